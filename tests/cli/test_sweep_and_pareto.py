import csv
import math

import numpy as np
import pytest
from command_line import run
from scipy.integrate import solve_ivp
from scipy.optimize import minimize_scalar

from transcribe import load
from transcribe.jobs.runner import Runner
from transcribe.options import Options
from transcribe.records.record import Record
from transcribe.studies.pareto import Front, Point, plan_front

# By Riccati's equation, the least of ∫ q x² + u² is √q tanh(√q T).
REGULATOR = """
time = { end = "T" }
parameters = { T = 1, q = 1, reach = 9, unit = 1 }
definitions = { effort = "integral(u^2)", offset = "unit*integral(x^2)" }
states.x = { initial = 1, rate = "u" }
controls.u = { min = "-reach", max = "reach" }
objective.minimize = "q*offset + effort"
"""


@pytest.fixture
def regulator(tmp_path):
    (tmp_path / "regulator.toml").write_text(REGULATOR)
    return tmp_path / "regulator.toml"


def rows_of(path):
    with path.open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def test_a_grid_has_the_closed_form_on_any_number_of_workers(regulator, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    words = ("sweep", regulator, "--over", "q=1,4", "--over", "T=0.5:1.5:3", "--json")
    one, two = (run(*words, "--workers", count) for count in (1, 2))
    assert one.status == 0
    points = one.json["points"]
    assert [(p["q"], p["T"]) for p in points] == [(q, T) for q in (1, 4) for T in (0.5, 1, 1.5)]
    for point, record in zip(points, one.json["results"], strict=True):
        root = math.sqrt(point["q"])
        assert point["objective"] == pytest.approx(root * math.tanh(root * point["T"]), rel=1e-6)
        assert (record["parameters"]["q"], record["final_time"]) == (point["q"], point["T"])
    assert [r["controls"] for r in one.json["results"]] == [r["controls"] for r in two.json["results"]]
    assert list(tmp_path.iterdir()) == [regulator]


def test_a_resumed_sweep_continues_its_chain_of_warm_starts(regulator, tmp_path):
    words = ("sweep", regulator, "--over", "q=1:4:4", "--intervals", 12, "--out", tmp_path / "out", "--json")
    whole = run(*words).json["results"]
    journal = tmp_path / "out/runs.jsonl"
    journal.write_text("".join(journal.read_text().splitlines(keepends=True)[:2]))
    resumed = run(*words).json["results"]
    assert resumed[:2] == whole[:2]
    assert [r["controls"] for r in resumed] == [r["controls"] for r in whole]
    assert "holds other results" in run(*words, "--set", "T=2").err


def test_a_point_that_fails_stays_visible(regulator, tmp_path):
    regulator.write_text(REGULATOR + 'constraints.home = "final(x) <= 0"\n')
    outcome = run("sweep", regulator, "--over", "reach=2,0.5,3", "--out", tmp_path / "out")
    assert outcome.status == 1
    assert "reach = 0.5: infeasible" in outcome.out
    assert [row["status"] for row in rows_of(tmp_path / "out/results.csv")] == [
        "solved",
        "infeasible",
        "solved",
    ]
    assert (tmp_path / "out/sweep.png").is_file()


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("sweep confinement --over tua=1,2", "Did you mean 'tau'"),
        ("sweep confinement --over tau=0:1", "start:stop:count"),
        ("sweep confinement --over tau=nan", "start:stop:count"),
        ("sweep confinement --over tau=0:1:99999999999", "past the limits"),
        ("sweep confinement --over tau=0:1:999 T=1:9:999", "998001 points"),
        ("sweep confinement --over tau=0,1 --set tau=1", "given twice"),
        ("sweep confinement --over T=9,-1", "at T = -1"),
        ("sweep confinement --over T=9 --workers 0", "--workers"),
        ("pareto vaccination", "two named integrals"),
        ("pareto confinement burden restrition", "Did you mean 'restriction'"),
        ("pareto confinement --points 3 burden burden", "two different"),
        ("pareto confinement --weights 0.5,2", "from 0 to 1"),
        ("pareto mfg", "--mode social"),
    ],
)
def test_bad_input_is_named(words, cause):
    outcome = run(*words.split())
    assert outcome.status == 2
    assert cause in outcome.err


@pytest.mark.parametrize("unit", [1, 1e6])
def test_weighted_sums_have_the_closed_form_in_any_unit(regulator, unit):
    front = plan_front(load(regulator).with_parameters(unit=unit), Options(), points=3).run(Runner())
    assert front.solved
    sums = [point for point in front.points if point.weight is not None]
    assert len(sums) == 3
    for point in sums:
        root = math.sqrt(unit * (1 - point.weight) / point.weight)
        if root < 9:  # the bound on u is then idle
            assert point.record.objective == pytest.approx(point.weight * root * math.tanh(root), rel=1e-5)
    assert front.points[0].values[0] < 1e-3 < 1 < front.points[-1].values[0]


def test_dominated_repeated_and_unsolved_points_are_not_on_the_front():
    problem, names = load("confinement"), ("a", "b")

    def point(a, b, status="solved"):
        return Point(names, Record(problem, {"tol": 1e-6}, status, "", "casadi", integrals={"a": a, "b": b}))

    runs = [point(2, 3), point(3, 1), point(1, 3), point(3 + 1e-9, 1 - 1e-9), point(0, 0, "not_verified")]
    front = Front(names, runs)
    assert [found.values for found in front.points] == [(1, 3), (3, 1)]
    assert not front.solved


def least_burden(restriction):
    """Of one lockdown of the length that this buys, by a search over its first day."""
    days = restriction / (0.32**2 / 2)

    def burden(first):
        state = [1 - 2e4 / 6.7e7, 2e4 / 6.7e7, 0]
        for span, u in (((0, first), 0.32), ((first, first + days), 0), ((first + days, 90), 0.32)):
            state = solve_ivp(
                lambda _, y, u=u: [-u * y[0] * y[1], (u * y[0] - 0.1) * y[1], y[1]],
                span,
                state,
                rtol=1e-10,
                atol=1e-14,
            ).y[:, -1]
        return state[2]

    return minimize_scalar(burden, bounds=(15, 50), method="bounded").fun


def test_constraints_find_the_stretch_of_confinement_that_sums_miss(tmp_path):
    outcome = run(
        "pareto", "confinement", "--weights", "0.7,0.95", "--points", 3, "--out", tmp_path, "--json"
    )
    assert outcome.status == 0
    none, middle, lockdown = outcome.json["front"]
    assert 0.05 * none["burden"] == pytest.approx(0.47015771, rel=1e-5)
    assert 0.7 * lockdown["restriction"] + 0.3 * lockdown["burden"] == pytest.approx(1.69043768, rel=1e-5)
    assert middle["method"] == "epsilon-constraint"
    assert middle["burden"] == pytest.approx(least_burden(middle["restriction"]), rel=1e-5)
    assert middle["burden"] > np.mean([none["burden"], lockdown["burden"]])  # above the chord
    assert len(rows_of(tmp_path / "front.csv")) == 3
    assert (tmp_path / "front.png").is_file()


def test_a_front_whose_runs_all_fail_says_so(regulator, tmp_path):
    outcome = run("pareto", regulator, "--points", 2, "--max-iterations", 0, "--out", tmp_path / "out")
    assert outcome.status == 1
    assert "2 not solved" in outcome.out
    assert [row["role"] for row in rows_of(tmp_path / "out/results.csv")] == ["failed"] * 2
    assert rows_of(tmp_path / "out/front.csv") == []
