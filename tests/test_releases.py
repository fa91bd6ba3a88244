"""The two promises: what worked with a release still works, and what it stored still opens.

`release_interface.py` made each folder of `releases/` with the real release. Never edit one.
"""

import json
import math
import shutil
import tomllib
from dataclasses import replace
from importlib import import_module
from pathlib import Path

import pytest
from release_interface import GIVEN, RUNS, arguments, keys, outcome_of, python_names

import transcribe
from transcribe import Result

RELEASES = sorted(path.parent for path in GIVEN.parent.glob("*/interface.json"))
STUDIES = ("sweep", "pareto", "bench")


@pytest.fixture(params=RELEASES, ids=lambda path: path.name)
def release(request, tmp_path, monkeypatch):
    """Its interface. The working directory is a copy of its folders, on a machine with its libraries."""
    for source in (GIVEN, request.param):
        shutil.copytree(source, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    interface = json.loads(Path("interface.json").read_text())
    versions = interface["environment"] | {"epi-transcribe": "99.0"}
    monkeypatch.setattr("transcribe.records.record._environment", versions.items)
    return interface


def holds(whole, part):
    """Keys may have been added. A data file's path is the machine's."""
    if isinstance(part, dict):
        return all(key in whole and holds(whole[key], value) for key, value in part.items() if key != "path")
    return whole == part


def test_every_command_and_flag_is_still_there(release):
    now = arguments()
    for command, flags in release["arguments"].items():
        for flag, then in flags.items():
            found = now[command][flag]
            assert found["nargs"] == then["nargs"] and found["required"] <= then["required"], (command, flag)
            assert not found["choices"] or {*found["choices"]} >= {*then["choices"]} > set(), (command, flag)
        assert [flag for flag, found in now[command].items() if found["required"] and flag not in flags] == []


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[pytest.mark.slow] * (name == "reproduce")) for name in RUNS]
)
def test_each_command_keeps_its_keys_and_knows_its_folder(release, name):
    fit = Path("fit/result.json")  # its data are here now
    fit.write_text(fit.read_text().replace("/elsewhere", Path.cwd().as_posix()))
    journal = Path(name, "runs.jsonl")
    stored = journal.read_text() if name in STUDIES else None
    outcome, then = outcome_of(name), release["outputs"][name]
    assert outcome.status == then["status"], outcome.err
    assert {*then["keys"].split()} - keys(outcome.json) == set()
    if name in STUDIES:
        assert journal.read_text() == stored  # nothing ran again


def test_an_interrupted_sweep_goes_on(release):
    journal = Path("sweep/runs.jsonl")
    first = journal.read_text().splitlines(keepends=True)[0]
    journal.write_text(first)
    kept, made = outcome_of("sweep").json["results"]
    assert holds(kept, json.loads(first)["value"])
    assert made["objective"] == pytest.approx(2 * math.tanh(2), rel=1e-4)
    assert outcome_of("sweep").json["results"] == [kept, made]


def test_another_request_is_still_refused(release):
    Path("regulator.toml").write_text(Path("regulator.toml").read_text().replace("-9", "-8"))
    for name in ("solve", "compare", "simulate", "verify", *STUDIES):
        assert "holds other results" in outcome_of(name).err


def test_a_saved_result_is_saved_again_whatever_options_came_since(release):
    result = transcribe.solve("regulator.toml", tol=1e-4)
    for _ in ("the release's folder", "ours"):
        with pytest.raises(transcribe.InputError, match="holds other results"):
            replace(result, options={**result.options, "later": 1}).save("saved")
        replace(result, options={**result.options, "later": None}, trajectory={}, history=()).save("saved")


def test_the_documented_python_is_still_there(release):
    now = python_names()
    for name, then in release["python"].items():
        assert name in now
        if then is not None:
            positional = [parameter for parameter in then if "POSITIONAL" in parameter[1]]
            assert now[name][: len(positional)] == positional, name
            added = [parameter for parameter in now[name] if parameter not in then]
            assert len(now[name]) - len(added) == len(then), name
            assert all(default or kind.startswith("VAR") for _, kind, default in added), name


def test_every_keyword_of_solve_is_still_taken(release):
    options = json.loads(Path("saved/result.json").read_text())["options"]
    data = {"data": "decay-synthetic.csv", "column": {"cases": "cases"}, "time": "t", "since": 0, "until": 9}
    unset = dict.fromkeys(("where", "sum", "dates", "decimal", "sheet", "increments", "params_from"))
    result = transcribe.solve("decay.toml", set={"I_0": 500, "k": 1}, free=["k"], **options, **data, **unset)
    assert result.parameters["k"] == pytest.approx(0.3, abs=0.02)


def test_its_problem_files_open_whole(release):
    for path in [*Path("problems").glob("*.toml"), *Path().glob("[!s]*.toml")]:
        assert holds(transcribe.load(path).to_dict(), tomllib.loads(path.read_text())), path


def test_its_records_open_whole(release):
    paths = list(Path().rglob("result.json"))
    assert len(paths) >= 10
    for path in paths:
        result, stored = Result.load(path), json.loads(path.read_text())
        assert holds(result.to_dict(), stored), path
        header = path.with_name("trajectory.csv").read_text().splitlines()[0]
        assert list(result.trajectory) == header.split(",")
        assert result["t"][-1] == stored["final_time"]


@pytest.mark.parametrize(
    ("module", "names"),
    [
        ("api", "solve compare simulate prepared Result Comparison SolveError"),
        ("result", "Result Comparison SolveError"),
        ("study_api", "sweep pareto bench stress verify"),
        ("study_results", "Study SweepStudy FrontStudy StressStudy BenchStudy"),
    ],
)
def test_the_released_import_paths_still_work(module, names):
    found = vars(import_module(f"transcribe.{module}"))
    for name in names.split():
        assert found[name].__name__ == name and found[name] is getattr(transcribe, name, found[name])
