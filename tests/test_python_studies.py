"""`sweep`, `pareto`, `stress`, `verify` and `bench` as functions."""

import argparse
import inspect
import json
import math
import pickle
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from importlib import import_module
from statistics import NormalDist

import numpy as np
import pytest
from command_line import run
from scipy.stats import binomtest

import transcribe
from transcribe import InputError, Problem
from transcribe.api.studies import _SOLVING
from transcribe.jobs.turns import TURN
from transcribe.records.changes import CHANGES

# By Riccati's equation, the least of ∫ q x² + u² is √q tanh √q, and x is cosh(√q (1 − t)) / cosh √q.
REGULATOR = Problem(
    name="regulator",
    time={"end": 1},
    parameters={"q": 1},
    definitions={"effort": "integral(u^2)", "offset": "integral(x^2)"},
    states={"x": {"initial": 1, "rate": "u"}},
    controls={"u": {"min": -9, "max": 9}},
    objective={"minimize": "q*offset + effort"},
)


def least(q):
    return np.sqrt(q) * np.tanh(np.sqrt(q))


def drawn(figure):
    figure.draw_without_rendering()
    return figure.axes[0]


@pytest.fixture(scope="module")
def swept():
    return transcribe.sweep(REGULATOR, over={"q": np.array([1, 4, 9])}, workers=1)


def test_a_sweep_has_the_closed_form_in_its_frame_its_plot_and_its_results(swept):
    frame = swept.to_frame()
    assert swept.solved and frame["q"].tolist() == [1, 4, 9]
    assert frame["objective"].tolist() == pytest.approx(least(frame["q"]).tolist(), rel=1e-6)
    assert drawn(swept.plot()).lines[0].get_ydata() == pytest.approx(least([1, 4, 9]), rel=1e-6)
    assert swept[1]["x"] == pytest.approx(np.cosh(2 * (1 - swept[1]["t"])) / np.cosh(2), abs=1e-4)
    assert [result.objective for result in swept] == frame["objective"].tolist()
    assert pickle.loads(pickle.dumps(swept)).to_dict() == swept.to_dict()


def test_the_command_resumes_what_was_saved_and_the_function_what_the_command_wrote(swept, tmp_path):
    REGULATOR.save(tmp_path / "regulator.toml")
    swept.save(out := tmp_path / "out")
    assert json.loads((out / "results.json").read_text()) == swept.to_dict()
    assert "Resumed: 3 of" in run("sweep", tmp_path / "regulator.toml", "--over", "q=1,4,9", "--out", out).out
    again = transcribe.sweep(REGULATOR, {"q": [1, 4, 9]}, out=out, plot_format="svg")
    assert "<svg" in (out / "sweep.svg").read_text()
    assert "Resumed: 3 of" in repr(again) and again.to_dict() == swept.to_dict()
    again.save(out)
    assert len((out / "runs.jsonl").read_text().splitlines()) == 3


def test_saving_over_another_study_leaves_none_of_its_runs(swept, tmp_path):
    transcribe.sweep(REGULATOR, {"q": [2]}, out=tmp_path, workers=1)
    with pytest.raises(InputError, match="holds other results"):
        swept.save(tmp_path)
    swept.save(tmp_path, force=True)
    assert transcribe.sweep(REGULATOR, {"q": [1, 4, 9]}, out=tmp_path).to_dict() == swept.to_dict()


def test_a_failed_point_is_a_row():
    study = transcribe.sweep("vaccination", {"tau": [1e5]}, intervals=3, workers=1)
    assert not study.solved and study.to_frame()["status"].tolist() == ["not_verified"]


def test_a_front_has_the_closed_form(tmp_path):
    front = transcribe.pareto(REGULATOR, ["offset", "effort"], weights=(0.5, 0.8), points=2, workers=1)
    frame = front.to_frame()
    q = frame["weight"] / (1 - frame["weight"])
    assert (q * frame["offset"] + frame["effort"]).tolist() == pytest.approx(least([4, 1]), rel=1e-6)
    assert drawn(front.plot()).get_xlabel() == "offset" and front[0].integrals["offset"] == frame["offset"][0]
    front.save(tmp_path)
    assert (tmp_path / "front.csv").read_text().splitlines()[0].split(",") == list(frame)


@pytest.mark.slow
def test_a_benchmark_of_a_problem_in_memory(tmp_path):
    group = {"problems": [REGULATOR], "schemes": "trapezoid", "intervals": (8, 16)}
    study = transcribe.bench({"group": [group]}, workers=1)
    coarse, fine = study.to_frame()["objective"] - math.tanh(1)
    assert study.passed and coarse / fine == pytest.approx(4, rel=0.1)
    assert drawn(study.plot("convergence")).get_xlabel() == "intervals" and drawn(study.plot()).lines
    with pytest.raises(InputError, match="Did you mean 'convergence'"):
        study.plot("converge")
    study.save(tmp_path)
    assert json.loads((tmp_path / "results.json").read_text()) == study.to_dict()


def test_stress_gives_the_normal_tail(tmp_path):
    times = np.arange(1.0, 11)
    (tmp_path / "line.csv").write_text("t,x\n" + "".join(f"{t},{2 * t}\n" for t in times))
    table = {"data": str(tmp_path / "line.csv"), "time": "t", "observe": {"x": "x"}, "variance": {"x": 1}}
    fit = transcribe.solve(
        Problem(parameters={"k": {"guess": 1}}, states={"x": {"initial": 0, "rate": "k"}}, fit=table)
    )
    problem = Problem(
        time={"end": 5},
        parameters={"k": 1, "cap": 25},
        states={"x": {"initial": 0, "rate": "k - u"}},
        controls={"u": {"min": 0, "max": 5}},
        constraints={"room": "x <= cap"},
        objective={"minimize": "integral(u^2)"},
    )
    policy, spread = transcribe.solve(problem, params_from=fit), 15 / math.sqrt(times @ times)
    study = transcribe.stress(policy, fit=fit, draws=200, set={"cap": 25 + spread})
    (row,) = study.to_frame().to_dict("records")
    assert binomtest(row["exceeded"], 200, NormalDist().cdf(-1)).pvalue > 0.01
    assert row["share_low"] < row["share"] == study.share < row["share_high"]
    assert (row["worst_high"] - row["worst_low"]) / 2 == pytest.approx(1.96 * spread, rel=0.2)
    assert "room" in drawn(study.plot()).get_title()
    study.save(tmp_path / "out")
    assert json.loads((tmp_path / "out" / "stress.json").read_text()) == study.to_dict()


def test_verify_scores_a_result_and_a_file_and_does_not_raise(swept, tmp_path):
    result = transcribe.verify(REGULATOR, swept[1], set={"q": 4})
    assert result.solved and result.objective == pytest.approx(least(4), rel=1e-6)
    (tmp_path / "u.csv").write_text("t,u\n0,-1\n1,-1\n")
    result = transcribe.verify(REGULATOR, tmp_path / "u.csv")
    assert (result.status, result.objective) == ("not_verified", pytest.approx(4 / 3))
    assert result.to_frame()["x"].tolist() == pytest.approx((1 - result["t"]).tolist(), abs=1e-9)


def test_a_free_parameter_that_is_set_is_judged():
    problem = Problem(
        time={"end": 1},
        parameters={"k": 1},
        states={"x": {"initial": 0, "rate": "k"}},
        objective={"minimize": "(final(x) - 2)^2 + 1"},
    )
    assert [transcribe.verify(problem, free=["k"], set={"k": k}).solved for k in (2, 3)] == [True, False]


@pytest.mark.parametrize("name", ["sweep", "pareto", "stress", "verify", "bench"])
def test_every_option_of_the_command_is_a_keyword(name):
    import_module(f"transcribe.cli.{name}").add_arguments(parser := argparse.ArgumentParser())
    keywords = {*inspect.signature(getattr(transcribe, name)).parameters}
    keywords |= {*CHANGES, *_SOLVING} if "problem" in keywords else set()
    assert {action.dest for action in parser._actions} - {"help", "json", "file"} <= keywords


@pytest.mark.parametrize(
    ("name", "arguments", "keywords", "cause"),
    [
        ("sweep", [REGULATOR, ["q"]], {}, "over: must map"),
        ("sweep", [REGULATOR, {}], {}, "a sweep has from 1"),
        *(
            ("sweep", [REGULATOR, {"q": values}], {}, "q: must be a list")
            for values in (1, "1,2", [], [math.nan], [[1]], [None], np.array(1))
        ),
        ("sweep", [REGULATOR, {"q": range(10**12)}], {}, "more than 10000"),
        ("sweep", [REGULATOR, {"qq": [1]}], {}, "Did you mean 'q'"),
        ("sweep", [REGULATOR, {"q": [1]}], {"set": {"q": 2}}, "given twice"),
        ("sweep", [REGULATOR, {"q": [1]}], {"worker": 1}, "Did you mean 'workers'"),
        ("sweep", [REGULATOR, {"q": [1]}], {"workers": 1.5}, "workers: must be a whole"),
        ("sweep", [REGULATOR, {"q": [1]}], {"workers": 1, "scheduler": "x"}, "Leave one out"),
        ("sweep", [REGULATOR, {"q": [1]}], {"out": 1}, "out: must be"),
        ("sweep", [REGULATOR, {"q": [1]}], {"plot_format": "svg"}, "Add --out"),
        ("sweep", [REGULATOR, {"q": [1]}], {"plot_format": "gif"}, "'gif' is not known"),
        ("pareto", [REGULATOR, "effort"], {}, "list of two names"),
        ("pareto", [REGULATOR], {"points": 2.5}, "points: must be a whole"),
        ("pareto", [REGULATOR], {"weights": [2]}, "each from 0 to 1"),
        ("stress", [REGULATOR, "fit"], {}, "policy: must be a Result"),
        ("stress", ["a", "b"], {"draw": 5}, "Did you mean 'draws'"),
        ("verify", [REGULATOR], {}, "is missing"),
        ("verify", [REGULATOR, {"u": 1}], {}, "control: must be a Result"),
        ("verify", [REGULATOR, "u.csv"], {"backend": "gekko"}, "not an option of verify"),
        ("bench", [3], {}, "suite: must be a table"),
        ("bench", [{"group": {"problems": [1]}}], {}, "problems: must be a table"),
    ],
)
def test_bad_input(name, arguments, keywords, cause):
    with pytest.raises(InputError, match=cause):
        getattr(transcribe, name)(*arguments, **keywords)


def test_a_script_needs_no_main_guard(tmp_path):
    script = "import transcribe\nprint(transcribe.sweep('r.toml', {'q': [1, 2]}, workers=2).solved)"
    (tmp_path / "script.py").write_text(script)
    REGULATOR.save(tmp_path / "r.toml")
    assert subprocess.check_output([sys.executable, "script.py"], cwd=tmp_path, text=True) == "True\n"


def test_a_study_waits_for_its_turn():
    with ThreadPoolExecutor(1) as pool, TURN:
        study = pool.submit(transcribe.sweep, REGULATOR, {})  # refused as soon as it has the turn
        with pytest.raises(TimeoutError):
            study.result(timeout=1)
    assert isinstance(study.exception(), transcribe.InputError)
