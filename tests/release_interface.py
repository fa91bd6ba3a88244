"""What a program can see of the transcribe that is importable. As a script, it stores that for a release.

PYTHONPATH=RELEASE:tests python tests/release_interface.py tests/releases/VERSION
"""

import argparse
import contextlib
import inspect
import json
import shutil
import sys
import tempfile
from importlib import import_module
from pathlib import Path

from command_line import run

import transcribe
from transcribe.cli.main import COMMANDS
from transcribe.examples import age_structured

GIVEN = Path(__file__).with_name("releases") / "given"
# In order: some read what earlier ones wrote.
RUNS = {
    "list": "list",
    "show": "show regulator.toml",
    "solve": "solve regulator.toml --set q=4 --tol 1e-4 --out solve",
    "fit": "solve decay.toml --until 9 --tol 1e-4 --out fit",
    "policy": "solve dosing.toml --params-from fit --tol 1e-4",
    "compare": "compare regulator.toml --backend casadi adjoint --tol 1e-3 --out compare",
    "game": "game crowd.toml --tol 1e-3 --out game",
    "growth": "growth decay-synthetic.csv --column cases --time t",
    "simulate": "simulate regulator.toml --control u=-t --method rk4 --steps 8 --out simulate",
    "stress": "stress policy.json --fit fit --draws 3",
    "branching": "branching --profile 0.3 --recovery 0.2 --runs 2",
    "verify": "verify regulator.toml control.csv --tol 1e-2 --out verify",
    "sweep": "sweep regulator.toml --over q=1,4 --tol 1e-4 --workers 1 --out sweep",
    "pareto": "pareto regulator.toml --weights 0.3,0.7 --points 2 --tol 1e-4 --workers 1 --out pareto",
    "bench": "bench suite.toml --workers 1 --out bench",
    "replay": "replay simulate",
    "reproduce": "reproduce integrators --out reproduce",
    "doctor": "doctor",
    "bad input": "solve missing.toml",
}
# Between them, these built-ins use every table of a problem file.
_PROBLEMS = "calibration icu-policy lockdown-pulse mfg-two-centres minimum-time sir sitr-treatment"
_SEEN = ("__call__", "__getitem__", "__iter__", "__len__", "_repr_html_")


def arguments():
    """By command: each flag, and each positional argument by its place."""
    found = {}
    for command, (module, _) in COMMANDS.items():
        parser = argparse.ArgumentParser(add_help=False)
        import_module(f"transcribe.cli.{module}").add_arguments(parser)
        places = (str(place) for place in range(1, 99))
        found[command] = {
            name: {"nargs": action.nargs, "required": action.required, "choices": list(action.choices or ())}
            for action in parser._actions
            for name in action.option_strings or [next(places)]
        }
    return found


def keys(document, path=""):
    """The path of every key. The entries of a list share one."""
    if isinstance(document, dict) and path != ".verdicts":  # a tally, which timings sway
        return {
            found for key, v in document.items() for found in (f"{path}.{key}", *keys(v, f"{path}.{key}"))
        }
    if isinstance(document, list):
        return {found for entry in document for found in keys(entry, f"{path}[]")}
    return set()


def _parameters(function):
    return [
        [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)]
        for p in inspect.signature(function).parameters.values()
    ]


def python_names():
    """The parameters of each documented function and method, and None for a plain attribute."""
    comparison = transcribe.compare(GIVEN / "regulator.toml", backends=["casadi"], tol=1e-3)
    result = comparison[0]
    objects = {
        "transcribe": transcribe,
        "problem": result.problem,
        "builder": transcribe.Problem.builder(),
        "result": result,
        "comparison": comparison,
        "control": result.controls["u"],
        "error": transcribe.SolveError(result),
    } | {f"result.{name}": getattr(result, name) for name in ("solver", "verification", "seconds")}
    found = {"age_structured": _parameters(age_structured), "Problem": _parameters(transcribe.Problem)}
    for label, thing in objects.items():
        for name in dir(thing):
            if name in _SEEN or not name.startswith("_"):
                value = getattr(thing, name)
                found[f"{label}.{name}"] = _parameters(value) if _is_written_in_python(value) else None
    return found


def _is_written_in_python(value):
    return inspect.isfunction(value) or inspect.ismethod(value)


def outcome_of(name):
    """One of RUNS, in the working directory."""
    return run(*RUNS[name].split(), "--json")


def _store(target):
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        shutil.copytree(GIVEN, scratch, dirs_exist_ok=True)
        outputs = {}
        for name in RUNS:
            outcome = outcome_of(name)
            outputs[name] = {"status": outcome.status, "keys": " ".join(sorted(keys(outcome.json)))}
            if name == "policy":
                Path("policy.json").write_text(outcome.out)
        saved = transcribe.solve("regulator.toml", tol=1e-4)
        saved.save("saved")
        for name in _PROBLEMS.split():
            Path("problems").mkdir(exist_ok=True)
            transcribe.load(name).save(f"problems/{name}.toml")
        _copy_lightly(Path(scratch), target)
    interface = {"arguments": arguments(), "outputs": outputs, "python": python_names()}
    interface["environment"] = saved.environment
    lines = [f"{json.dumps(part)}: {_one_a_line(entries)}" for part, entries in interface.items()]
    (target / "interface.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")


def _one_a_line(entries):
    return "{\n" + ",\n".join(f" {json.dumps(k)}: {json.dumps(v)}" for k, v in entries.items()) + "\n}"


def _copy_lightly(source, target):
    """Without pictures, reports or this machine's paths, and with few rows of each trajectory."""
    for file in source.rglob("*.*"):
        name = file.relative_to(source)
        report = file.stem in ("report", "results", "front")
        if file.suffix == ".png" or report or (GIVEN / name).exists():
            continue
        text = file.read_text()
        for place in (source, Path(transcribe.__file__).parents[1]):
            text = text.replace(str(place), "/elsewhere")
        if file.name == "trajectory.csv":
            header, *rows = text.splitlines(keepends=True)
            text = "".join([header, *rows[:-1:100], rows[-1]])
        elif file.suffix == ".json":
            text = json.dumps(json.loads(text)) + "\n"
        (target / name).parent.mkdir(parents=True, exist_ok=True)
        (target / name).write_text(text)


if __name__ == "__main__":
    _store(Path(sys.argv[1]).absolute())
