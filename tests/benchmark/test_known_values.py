"""One set of runs is judged again by each known value, since a folder resumes whatever the suite knows."""

import csv
import math
from dataclasses import replace

import pytest
from browser import HOSTILE, opened

import transcribe
from transcribe.benchmark.findings import findings

TRUE = math.tanh(1)  # the least of the integral of x² + u², where x′ = u from x = 1
MODEL = 'time.end = 1\nstates.x = { initial = 1, rate = "u" }\ncontrols.u = {}\n'
OBJECTIVES = {"least": 'minimize = "integral(x^2 + u^2)"', "most": 'maximize = "-integral(x^2 + u^2)"'}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("known")
    for name, objective in OBJECTIVES.items():
        (folder / f"{name}.toml").write_text(f"{MODEL}objective.{objective}")
    return folder


def bench(folder, cost, **keywords):
    problems = [
        {"problem": folder / "least.toml", "known": cost, "known_tol": 1e-9, "tags": ["both", HOSTILE]},
        {
            "problem": folder / "most.toml",
            "known": -cost,
            "known_tol": 1e-9,
            "tags": "both",
            "source": HOSTILE,
        },
    ]
    suite = {"group": {"problems": problems, "backends": ["casadi", "adjoint"]}}
    return transcribe.bench(suite, workers=1, out=folder / "out", **keywords)


def column(study, name):
    return {row[name] for row in study.to_dict()["runs"]}


@pytest.mark.slow
def test_the_adjoint_answer_serves_where_it_reaches_the_known_value(folder):
    study = bench(folder, TRUE)
    assert study.passed and column(study, "reference") == {"adjoint"}
    assert column(study, "beside_known") == {"same"}
    assert max(column(study, "control_error")) < 1e-2
    assert "No answer was called solved at a value worse" in repr(study)

    with (folder / "out/rates.csv").open(newline="", encoding="utf-8") as file:
        rates = {(row["tag"], row["solver"]): (row["solved"], row["rate"]) for row in csv.DictReader(file)}
    assert (rates["both", "casadi"], rates[f"'{HOSTILE}", "adjoint"]) == (("2", "1.0"), ("1", "1.0"))
    with (folder / "out/profiles.csv").open(newline="", encoding="utf-8") as file:
        ratios = [float(row["ratio"]) for row in csv.DictReader(file) if row["tag"] == "both"]
    assert len(ratios) == 4 and sorted(ratios)[:2] == [1, 1]
    page = opened(folder / "out/report.html")
    assert page.self_contained and page.all("p")[0].text == "4 runs: 4 solved, 0 failed."
    assert sum(HOSTILE in cell.text for cell in page.all("td")) == 3


def test_an_answer_that_is_worse_than_the_known_value_fails_and_is_no_reference(folder):
    study = bench(folder, 0.8 * TRUE)
    assert not study.passed and column(study, "status") == {"disagrees"}
    assert (column(study, "reference"), column(study, "control_error")) == ({"known"}, {None})
    assert [abs(gap) for gap in study.to_frame()["verified_gap"]] == pytest.approx([0.25] * 4, abs=1e-5)
    assert (column(study, "beside_known"), column(study, "warned")) == ({"worse"}, {False})
    assert "With no warning: casadi on least" in " ".join(study.to_dict()["findings"])
    assert {rate["rate"] for rate in study.to_dict()["rates"]} == {0}

    benchmark = study._found
    warned = [replace(run, record=replace(run.record, warnings=("Other optima.",))) for run in benchmark.runs]
    assert warned[0].outcome == "failed" and warned[0].message.endswith("It warned: Other optima.")
    assert findings(replace(benchmark, runs=warned))[-1].text.endswith("Each came with a warning.")


@pytest.mark.slow
def test_beating_the_known_value_is_no_failure(folder):
    study = bench(folder, 1.1 * TRUE)
    assert study.passed and column(study, "beside_known") == {"better"}
    assert "beats the known value on least and most" in " ".join(study.to_dict()["findings"])


@pytest.mark.slow
def test_the_known_value_serves_where_the_adjoint_solver_fails(monkeypatch):
    monkeypatch.setattr("transcribe.runs.reference._KNOWN_SECONDS", 1e-6)
    problem = {"problem": "linear-quadratic", "known": TRUE / 2}
    study = transcribe.bench({"group": {"problems": [problem]}}, workers=1)
    (row,) = study.to_dict()["runs"]
    assert study.passed and (row["reference"], row["reference_status"]) == ("known", "timeout")
    assert row["reference_objective"] == TRUE / 2 and abs(row["verified_gap"]) < 1e-6
    assert "known value" in repr(study)


@pytest.mark.slow
def test_another_equilibrium_is_never_better():
    problem = {"problem": "mfg", "known": 300}
    (row,) = transcribe.bench({"group": {"problems": [problem]}}, workers=1).to_dict()["runs"]
    assert (row["outcome"], row["beside_known"], row["reference"]) == ("failed", "other", "known")
