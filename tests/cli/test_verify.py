import math

import numpy as np
import pytest
from command_line import run
from scipy.integrate import solve_ivp

# The least of ∫ (x − 1)², where x = a t, is 1/4 at a = 3/2.
SLOPE = """
time.end = 1
parameters.a = { guess = 1 }
states.x = { initial = 0, rate = "a" }
objective.minimize = "integral((x - 1)^2)"
"""


def table(tmp_path, **columns):
    np.savetxt(
        tmp_path / "u.csv", np.transpose(list(columns.values())), delimiter=",", header=",".join(columns)
    )
    return tmp_path / "u.csv"


def test_the_closed_form_is_solved_and_names_no_solver(tmp_path):
    t = np.linspace(0, 1, 101)
    control = table(tmp_path, t=t, u=-(np.sinh(1 - t) + np.cosh(1 - t) / 2) / np.cosh(1))
    outcome = run("verify", "linear-quadratic", control, "--json", "--out", tmp_path / "out")
    record = outcome.json
    assert (outcome.status, record["status"], record["backend"]) == (0, "solved", "verify")
    assert record["solver"] == {"name": None, "version": None, "iterations": 0}
    assert record["objective"] == pytest.approx(math.tanh(1) / 2, rel=1e-8)
    assert run("verify", "linear-quadratic", tmp_path / "out").status == 0
    edited = table(tmp_path, t=[0, 1], u=[0, 0])
    assert "other results" in run("verify", "linear-quadratic", edited, "--out", tmp_path / "out").err


def test_doing_nothing_gets_its_true_cost(tmp_path):
    outcome = run("verify", "vaccination", table(tmp_path, t=[0, 30], u=[0, 0]), "--json")
    assert (outcome.status, outcome.json["status"]) == (1, "not_verified")
    assert outcome.json["objective"] == pytest.approx(2938887.29, rel=1e-8)


def test_a_control_past_its_bound_is_not_clipped(tmp_path):
    outcome = run("verify", "vaccination", table(tmp_path, t=[0, 30], u=[2, 2]))
    assert outcome.status == 1
    assert "controls.u.max" in outcome.out


@pytest.mark.parametrize(("release", "status"), [(46.713, 0), (48, 1)])
def test_only_the_best_release_day_passes(tmp_path, release, status):
    control = table(tmp_path, t=[0, release, release, 90], u=[0, 0, 0.32, 0.32])
    assert run("verify", "confinement", "--tol", 1e-6, control).status == status


def test_a_local_optimum_is_not_solved(tmp_path):
    control = table(tmp_path, t=[0, 90], u=[0.32, 0.32])
    outcome = run("verify", "confinement", control, "--set", "tau=0.7", "--json")
    assert outcome.json["status"] == "not_verified"
    assert "reaches 1.69043" in outcome.json["message"]


def test_no_effort_is_exploitable_by_what_a_best_response_gains(tmp_path):
    def rates(_, y):
        return [-0.2 * y[0] * y[1], (0.2 * y[0] - 0.1) * y[1]]

    escaped = solve_ivp(rates, (0, 360), [0.99, 0.01], rtol=1e-11, atol=1e-14).y[0, -1] / 0.99
    record = run("verify", "mfg", table(tmp_path, t=[0, 360], beta=[0.2, 0.2]), "--json").json
    assert record["status"] == "not_verified"
    assert record["exploitability"] == pytest.approx(300 * (1 - escaped) - 217.232770, rel=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize(
    "problem",
    ["mfg", "mfg --mode social", "mfg --mode best-response", "minimum-time", "lockdown-pulse", "calibration"],
)
def test_our_own_results_pass(tmp_path, problem):
    name, *options = problem.split()
    (tmp_path / "result.json").write_text(run("solve", name, *options, "--json").out)
    assert run("verify", name, tmp_path / "result.json", *options).status == 0


def test_a_free_parameter_stays_free(tmp_path):
    problem = tmp_path / "slope.toml"
    problem.write_text(SLOPE)
    assert run("verify", problem, "--set", "a=1.5", "--json").json["objective"] == pytest.approx(0.25)
    assert [run("verify", problem, "--set", f"a={a}").status for a in (1.5, 1.4, "x")] == [0, 1, 2]
    assert "--set NAME=VALUE" in run("verify", problem).err


def test_bad_input_is_named(tmp_path):
    assert "FILE: is missing" in run("verify", "vaccination").err
    assert "whole horizon" in run("verify", "vaccination", table(tmp_path, t=[0, 29], u=[0, 0])).err
    assert "no [game]" in run("verify", "vaccination", tmp_path / "u.csv", "--mode", "nash").err
