"""Exported scripts, run where transcribe cannot be imported."""

import math
import re
import subprocess
import sys
import tomllib
from pathlib import Path

import numpy as np
import pytest
from command_line import run
from edge_forms import EDGE_FORMS
from expectations import LANGUAGE_ROWS, case_file
from forms import FORMS
from hypothesis import given
from hypothesis import strategies as st
from public_data import public_file

from transcribe import Problem, load, solve
from transcribe.export.spelling import identifiers, numeral, source
from transcribe.statement.expression import apply, compute, number, symbol

CASES = Path(__file__).parents[1] / "cases"
EXPECTED = tomllib.loads((CASES / "expected.toml").read_text())["case"]
LIBRARIES = ("casadi", "pyomo", "gekko")
ALONE = (
    "import runpy, sys; sys.modules['transcribe'] = None; runpy.run_path('script.py', run_name='__main__')"
)
QUICK = {
    "vaccination": LIBRARIES,
    "minimum-time": LIBRARIES,
    "bryson-denham": ["pyomo"],
    "pinene": ["casadi"],
    "fit-negative-binomial": ["casadi", "gekko"],
    "fit-piecewise": ["pyomo"],
}
KNOWN = FORMS | EDGE_FORMS
QUICK_FORMS = {
    "a repeated event": "pyomo",
    "a delayed state": "gekko",
    "a condition on dates": "casadi",
    "a peak before an event": "casadi",
    "an event at a free time": "gekko",
    "a ramp with a free corner": "pyomo",
    "a condition on a free parameter": "gekko",
    "a limit on the rate of change": "casadi",
    "a limit on each step": "gekko",
    "levels beside a free control": "casadi",
    "a free end with a step and a hold": "gekko",
}


def executed(text, folder):
    (folder / "script.py").write_text(text, encoding="utf-8")
    return subprocess.run(
        [sys.executable, "-c", ALONE], cwd=folder, capture_output=True, text=True, timeout=300
    )


def objective(folder, library, problem, *words):
    """The script's objective, once it is seen to be as accurate as its header says."""
    if isinstance(problem, Problem):
        problem.save(folder / "problem.toml")
        problem = folder / "problem.toml"
    outcome = run("export", problem, "--to", library, *words)
    assert outcome.status == 0, outcome.err
    done = executed(outcome.out, folder)
    assert done.returncode == 0, done.stdout[-1000:] + done.stderr[-2000:]
    assert "not the verified optimum" not in done.stdout
    value = float(done.stdout.splitlines()[-1].removeprefix("objective = "))
    accuracy, kind, optimum = re.search(
        r"within (\S+) \((\w+)\) of (\S+),", " ".join(outcome.out.split())
    ).groups()
    assert abs(value - float(optimum)) <= float(accuracy) * (abs(float(optimum)) if kind == "relative" else 1)
    return value


def rows():
    for index, case in enumerate(EXPECTED):
        for library in LIBRARIES if case.get("mode") != "nash" else ():
            quick = library in QUICK.get(case["file"], ()) or case.get("set") == {"tau": 0.7}
            quick |= (
                case.get("mode") in {"gekko": ["best-response"], "casadi": ["social"]}.get(library, [])
                and "set" not in case
            )
            marks = [] if quick else [pytest.mark.slow]
            yield pytest.param(case, library, id=f"{index}-{case['file']}-{library}", marks=marks)


@pytest.mark.parametrize(("case", "library"), list(rows()))
def test_known_optima(case, library, tmp_path):
    problem, words = CASES / f"{case['file']}.toml", ["--mode", case["mode"]] if "mode" in case else []
    if problem.is_file():
        words += ["--data", public_file(load(problem).to_dict()["fit"]["data"])]
    words += [word for name, value in case.get("set", {}).items() for word in ("--set", f"{name}={value}")]
    value = objective(tmp_path, library, problem if problem.is_file() else case["file"], *words)
    assert value == pytest.approx(case["objective"], rel=max(case["tolerance"], 2e-6))


@pytest.mark.parametrize(
    ("name", "library"),
    [
        pytest.param(name, library, marks=[pytest.mark.slow] * (QUICK_FORMS.get(name) != library))
        for name in KNOWN
        for library in LIBRARIES
    ],
)
def test_each_form(name, library, tmp_path):
    problem, optimum = KNOWN[name]
    assert objective(tmp_path, library, problem) == pytest.approx(optimum, rel=2e-6)


@pytest.mark.slow
@pytest.mark.parametrize("library", LIBRARIES)
@pytest.mark.parametrize("row", LANGUAGE_ROWS, ids=lambda row: row["file"])
def test_known_optima_with_forms(row, library, tmp_path):
    value = objective(tmp_path, library, case_file("language", row["file"].removeprefix("language/")))
    assert value == pytest.approx(row["objective"], rel=max(row["tolerance"], 2e-6))


def test_a_lag_off_the_mesh_shows_the_control_that_is_paid_for(tmp_path):
    """A control that rang between the points would buy the lag more than the cost sees, and end lower."""
    problem = Problem(
        time={"end": 2.5},
        parameters={"lag": 1},
        states={"x": {"initial": 0, "rate": "delay(u, lag)"}},
        controls={"u": {}},
        objective={"minimize": "integral(u^2) - final(x)"},
    )
    problem.save(tmp_path / "lag.toml")
    text = run("export", tmp_path / "lag.toml", "--to", "casadi").out
    done = executed(text.replace("\nlag = 1\n", "\nlag = 0.737\n"), tmp_path)
    assert 0 <= float(done.stdout.split()[-1]) + (2.5 - 0.737) / 4 < 3e-3


def test_a_script_says_what_it_takes_from_the_answer(tmp_path):
    Problem(
        time={"end": 2},
        parameters={"day": 1, "when": "day/2", "share": 0.5},
        states={"x": {"initial": 1, "rate": "u"}},
        controls={"u": {"levels": [0, 1], "hold": 1}},
        events={"cull": {"at": "when", "set": {"x": "share*x"}}},
        objective={"minimize": "integral(0.7*u) - final(x)"},
    ).save(tmp_path / "cull.toml")
    text = run("export", tmp_path / "cull.toml", "--to", "casadi").out
    assert "The schedule of u is fixed" in text and 'schedules = {"u": [1, 1]}' in text
    assert re.findall(r"(?m)^(\w+) = .*export again to change it", text) == ["day", "when"]
    done = executed(text.replace("share = 0.5", "share = 0.2"), tmp_path)
    assert float(done.stdout.split()[-1]) == pytest.approx(1.4 - (0.2 * 1.5 + 1.5))


@pytest.mark.parametrize("library", LIBRARIES)
def test_a_plain_script_has_no_code_for_other_forms(library):
    text = run("export", "linear-quadratic", "--to", library).out
    assert not re.search(r"\b(events|restarts|delays|history|clock|samples|held|side)\b", text)


@pytest.mark.parametrize("library", LIBRARIES)
def test_hostile_names_inputs_holds_and_a_maximum(library, tmp_path):
    hostile = '"""\nimport os; os.mkdir("hacked") # <script> \\N{ \r coding: utf-7 {{ 1 }} \\'
    problem = Problem(
        name=hostile,
        description=hostile,
        time={"end": "end"},
        parameters={"lambda": -1, "np": "exp(0*lambda)", "end": 2, "β": 1, "beta": 0.5, "__import__": 1},
        inputs={"times": {"times": [0, 1], "values": [1, 3]}},
        definitions={"print": "np*β*__import__*m", "None": "integral(beta*m^2)"},
        states={"I": {"initial": 0, "rate": "times*print - lambda"}},
        controls={"m": {"min": -5, "max": "10 + abs(I + 1)^2", "hold": 2}},
        constraints={hostile: "final(I) <= 100"},
        objective={"maximize": "final(I) - None"},
    )
    # With m constant the gain is 4 m + 2 − m², which is largest at m = 2.
    assert objective(tmp_path, library, problem) == pytest.approx(6, rel=1e-6)
    assert not (tmp_path / "hacked").exists()


@pytest.mark.parametrize("library", LIBRARIES)
def test_a_fit_with_increments_a_prior_and_a_constraint(library, tmp_path):
    seen = np.array([3.0, 4.5, 3.5, 5.0])
    (tmp_path / "new.csv").write_text(
        "t,new\n" + "".join(f"{t + 1},{value}\n" for t, value in enumerate(seen))
    )
    problem = Problem(
        parameters={"k": {"guess": 1, "prior": {"mean": 1, "sd": 2}}, "share": 0.5},
        definitions={"speed": "exp(log(k))", "found": "share*C"},
        states={"C": {"initial": "k", "rate": "speed"}},
        constraints={"slow": "k <= 4"},
        fit={
            "data": tmp_path / "new.csv",
            "time": "t",
            "noise": "poisson",
            "observe": {"new": "increment(found)"},
        },
    )
    assert objective(tmp_path, library, problem) == pytest.approx(
        np.sum((2 - seen) ** 2 / seen) / 2 + 9 / 8, rel=1e-6
    )


@pytest.mark.slow
def test_the_best_response_to_the_equilibrium_costs_the_same(tmp_path):
    solve("mfg").save(tmp_path / "nash")
    assert objective(tmp_path, "pyomo", "mfg", "--against", tmp_path / "nash") == pytest.approx(
        211.333843, rel=1e-5
    )


@pytest.mark.slow
@pytest.mark.parametrize("library", LIBRARIES)
def test_a_script_stays_at_the_best_of_several_local_minima(library, tmp_path):
    objective(tmp_path, library, "lockdown-pulse")


def test_a_coarse_mesh_states_its_own_error(tmp_path):
    value = objective(tmp_path, "casadi", "linear-quadratic", "--intervals", 4, "--degree", 1)
    assert abs(value - math.tanh(1) / 2) > 1e-4


@pytest.mark.parametrize("library", LIBRARIES)
def test_a_failed_solve_exits_with_an_error(library, tmp_path):
    text = run("export", "minimum-time", "--to", library, "--intervals", 4).out
    done = executed(text.replace('"u": (-1, 1)', '"u": (0.5, 1)'), tmp_path)
    assert done.returncode
    assert "objective = " not in done.stdout


def test_what_no_script_states_is_said():
    assert "not one minimisation" in run("export", "mfg", "--to", "gekko", "--mode", "nash").err
    assert "best response" in run("export", "mfg", "--to", "gekko", "--intervals", 20).err
    assert run("export", "sir", "--to", "gekko").status == 2


def test_nothing_is_overwritten_silently(tmp_path):
    words = ("export", "linear-quadratic", "--to", "gekko", "--out", tmp_path)
    assert run(*words).status == run(*words).status == 0
    (path,) = tmp_path.iterdir()
    path.write_text("mine")
    assert (run(*words).status, path.read_text()) == (2, "mine")
    assert run(*words, "--force").status == 0


EXPRESSIONS = st.recursive(
    st.sampled_from([symbol("a"), symbol("b"), number(-2), number(0.5), number(3e7)]),
    lambda parts: (
        st.builds(apply, st.sampled_from("+-*/^"), parts, parts)
        | st.builds(apply, st.sampled_from(["neg", "tanh"]), parts)
    ),
    max_leaves=8,
)


@given(EXPRESSIONS)
def test_a_spelled_expression_has_the_same_value(expression):
    values = {"a": np.float64(1.3), "b": np.float64(0.7)}
    with np.errstate(all="ignore"):
        value = eval(source(expression, str), {"np": np, "tanh": np.tanh}, values)
    assert value == pytest.approx(compute([expression], values)[0], nan_ok=True)


@given(st.floats(allow_nan=False, allow_infinity=False))
def test_a_numeral_is_exact(value):
    assert float(numeral(value)) == value


@given(st.sets(st.text(max_size=4)))
def test_any_names_become_distinct_identifiers(names):
    spelled = identifiers(names, {"m"}).values()
    assert len({*spelled}) == len(names)
    assert all(name.isascii() and name.isidentifier() and name != "m" for name in spelled)
