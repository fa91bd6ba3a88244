"""A message says how far an answer holds, and doing what it says gives `solved`."""

import json
import re
import tomllib
from math import sqrt, tanh
from pathlib import Path

import numpy as np
import pytest
from unseen import problem, state

import transcribe
from transcribe.cli.main import main
from transcribe.options import Options
from transcribe.runs.score import score
from transcribe.statement.expression import apply, symbol
from transcribe.statement.policy import Policy
from transcribe.statement.signal import Signal
from transcribe.statement.wording import quoted_expression

HARD = Path(__file__).parents[1] / "cases" / "hard"
DRIFT = {"x": state(0, "u")}
REGULATOR = problem(1, {"x": state(1, "u")}, {"u": {}}, "integral(x^2 + u^2)")


def solve(stated, **options):
    return transcribe.solve(stated, check=False, **options)


def hard(name, **keys):
    tables = tomllib.loads((HARD / f"{name}.toml").read_text())
    tables["controls"]["u"] |= keys
    return transcribe.Problem(**tables)


def offered(result, flag="--tol"):
    return float(re.search(rf"settle for {flag} (\S+)\.", result.message)[1])


def holds_as_it_says(result, asked=1e-6):
    tolerance = result.verification.tolerance
    assert result.status == "not_verified" and tolerance > asked
    assert f"holds to {tolerance:g}; {asked:g} was asked" in result.message
    return tolerance


def test_a_control_that_would_chatter_without_bound_is_given_bounds_and_a_hold():
    first = solve(hard("cubic-control"))
    assert first.status == "not_verified" and "--tol" not in first.message
    assert "Give controls.u a min and a max, and a hold" in first.message
    held = solve(hard("cubic-control", min=-1, max=1, hold=0.2))
    assert held.solved and sqrt(3) < held.objective < 3  # √3 is the cost if braking were free


def test_a_bounded_control_that_chatters_is_given_a_hold_or_a_tolerance():
    first = solve(hard("cubic-control", min=-0.5, max=0.5))
    holds_as_it_says(first)
    assert "give it a hold" in first.message
    assert solve(hard("cubic-control", min=-0.5, max=0.5, hold=0.2)).solved
    assert solve(hard("cubic-control", min=-0.5, max=0.5), tol=offered(first)).solved


def test_a_held_control_with_many_optima_is_warned_of():
    warnings = solve(hard("cubic-control", min=-2, max=2, hold=0.4)).warnings
    assert any("distant values of controls.u" in warning for warning in warnings)
    assert not solve(problem(1, DRIFT, {"u": {"hold": 0.25}}, "integral(u^2) - final(x)")).warnings


@pytest.mark.slow
def test_an_impulse_is_given_the_bound_that_it_lacks():
    first = solve(hard("nose-cone"), tol=1e-8)
    assert first.status == "not_verified" and "--tol" not in first.message
    assert "Give controls.u a min." in first.message
    assert solve(hard("nose-cone", min=-10), tol=1e-8).solved


def test_a_tolerance_that_is_out_of_reach_is_answered_with_one_that_is_not():
    stated = problem(1, {"x": state(1, "u")}, {"u": {}}, "integral(x^2 + u^2 + 1e7) - 1e7")  # rounding
    first = solve(stated, tol=1e-12)
    assert holds_as_it_says(first, 1e-12) < 1e-6
    second = solve(stated, tol=offered(first))
    assert second.solved and second.objective == pytest.approx(tanh(1), rel=1e-7)


@pytest.mark.parametrize("scheme", ["euler", "trapezoid"])
def test_a_fixed_mesh_is_left_out_or_settled_for(scheme):
    first = solve(REGULATOR, intervals=20, scheme=scheme)
    assert holds_as_it_says(first) >= abs(first.objective / tanh(1) - 1)
    assert "Leave out --intervals" in first.message and solve(REGULATOR).solved
    assert solve(REGULATOR, intervals=20, scheme=scheme, tol=offered(first)).solved


def test_the_tolerance_of_a_rounded_control_covers_its_distance_from_the_infimum():
    singular, infimum = {"power": 2, "tau": 0.3}, 0.5505195
    first = solve("confinement", set=singular, max_switches=6)
    assert holds_as_it_says(first) >= first.objective / infimum - 1
    second = solve("confinement", set=singular, max_switches=6, rounding_tol=offered(first, "--rounding-tol"))
    assert second.solved and second.verification.tolerance >= second.objective / infimum - 1
    assert "but for the rounding" in second.message


def test_the_tolerance_of_an_equilibrium_covers_its_exploitability():
    first = solve("mfg", intervals=40)
    assert holds_as_it_says(first) >= first.exploitability / first.objective
    second = solve("mfg", intervals=40, tol=offered(first))
    assert second.solved and second.verification.tolerance >= second.exploitability / second.objective


def test_the_tolerance_of_an_answer_that_is_far_off_is_not_understated():
    result = solve("confinement", convexify=False)
    assert result.verification.tolerance >= 1 - 1.28051113 / result.verification.objective


def test_a_solver_that_did_not_converge_has_no_tolerance():
    result = solve("van-der-pol", max_iterations=1)
    assert result.status == "not_converged" and result.verification.tolerance is None


def test_verify_offers_a_tolerance_at_which_the_file_passes(tmp_path, capsys):
    stated, control = tmp_path / "regulator.toml", tmp_path / "control.csv"
    stated.write_text(
        'time.end = 1\nstates.x = { initial = 1, rate = "u" }\ncontrols.u = {}\n'
        'objective.minimize = "integral(x^2 + u^2)"\n'
    )
    control.write_text(f"t,u\n0,{-tanh(1)}\n1,0\n")
    assert main(["verify", str(stated), str(control), "--json"]) == 1
    record = json.loads(capsys.readouterr().out)
    tolerance = record["verification"]["tolerance"]
    assert 1 < tolerance / (record["objective"] / tanh(1) - 1) < 2
    assert f"settle for --tol {tolerance:g}." in record["message"]
    assert main(["verify", str(stated), str(control), "--tol", str(tolerance)]) == 0


@pytest.mark.parametrize(("error", "tol"), [(0, 1e-6), (0, 2e-3), (1e-3, 1e-9)])
def test_the_tolerance_of_a_local_optimum_covers_the_better_one(error, tol):
    # The end has two wells, at x = ±1 or so, and the Hamiltonian has one. For a constant u, x ends at u.
    cost = np.polynomial.Polynomial([2, 0.005, -1.9, 0, 1])
    best, _, local = np.sort(cost.deriv().roots())
    objective = "2 + integral(u^2)/10 + 0.005*final(x) - 2*final(x)^2 + final(x)^4"
    stated = problem(1, DRIFT, {"u": {"min": -2, "max": 2}}, objective)
    policy = Policy({"u": Signal.steps([0, 1], [local + error])}, {}, 1)
    record = score(stated, Options(tol=tol), policy)
    assert "only a local optimum" in record.message and not record.solved
    assert 1 <= record.verification.tolerance / (1 - cost(best) / cost(local)) < 1.2
    assert score(stated, Options(tol=record.verification.tolerance), policy).solved


PLANE, FREE = {"x": state(0, "a"), "y": state(0, "b")}, {"a": {}, "b": {}}
REWARD = "integral(a^2 + b^2) - 3*final(x) - 4*final(y)"
# name: (the field, its expression, the problem around that, the optimum). A speed s costs s + s² − 5s.
NORMS = {
    "rate": (
        "states.fuel.rate",
        "sqrt(a^2 + b^2)",
        lambda norm: problem(1, {**PLANE, "fuel": state(0, norm)}, FREE, f"final(fuel) + {REWARD}"),
        -4,
    ),
    "running cost": (
        "objective",
        "(a^2 + b^2)^0.5",
        lambda norm: problem(1, PLANE, FREE, f"integral({norm}) + {REWARD}"),
        -4,
    ),
    "final cost": (
        "objective",
        "sqrt(final(x)^2 + final(y)^2)",
        lambda norm: problem(1, PLANE, FREE, f"{norm} + {REWARD}"),
        -4,
    ),
    "constraint": (
        "constraints.speed",
        "sqrt(a^2 + b^2)",
        lambda norm: problem(1, PLANE, FREE, REWARD, constraints={"speed": f"{norm} <= 1"}),
        -4,
    ),
}


@pytest.mark.parametrize("name", NORMS)
def test_a_norm_at_zero_is_named_and_its_remedy_works(name):
    field, norm, around, optimum = NORMS[name]
    result = solve(around(norm), starts=1)
    if name != "constraint" or not result.solved:  # a constraint can be rescued from its least violation
        assert result.status == "error" and f"{field} holds {norm}," in result.message
        result = solve(around(re.search("Write (.*), with a number", result.message)[1]), starts=1)
    assert result.solved and result.objective == pytest.approx(optimum, rel=1e-5)


def test_a_norm_that_is_zero_at_the_optimum_is_solved_once_it_is_smoothed():
    def around(norm):  # it rests until t = ½, and then goes at t − ½
        return problem(1, PLANE, FREE, f"1 + integral({norm} + a^2 + b^2 - 2*t*a)")

    first = solve(around("sqrt(a^2 + b^2)"))
    assert not first.solved and "objective holds sqrt(a^2 + b^2)," in first.message
    second = solve(around(re.search("Write (.*), with a number", first.message)[1]))
    assert second.solved and second.objective == pytest.approx(1 - 1 / 24, abs=1e-3)


def test_an_expression_is_quoted_with_the_brackets_that_it_needs_and_no_longer_than_a_line():
    x, y = symbol("x"), symbol("y")
    assert quoted_expression(-((x - (y - 1)) ** 2) / (2 * y)) == "-(x - (y - 1))^2/(2*y)"
    assert len(quoted_expression(apply("sqrt", sum(x**k for k in range(2, 200))))) < 100


def consumption(sense, utility, **control):
    """Nothing limits the last capital, so more consumption is always better."""
    return transcribe.Problem(
        time={"end": 10},
        states={"K": {"initial": 10, "rate": "0.5*K - c"}},
        controls={"c": control},
        objective={sense: f"integral(exp(-0.33*t)*{utility})"},
    )


@pytest.mark.parametrize(
    ("stated", "remedy"),
    [
        (consumption("maximize", "log(c)", min=0.01), "Give controls.c a max"),
        pytest.param(
            consumption("minimize", "(-log(-c))", max=-0.01), "Give controls.c a min", marks=pytest.mark.slow
        ),
    ],
)
def test_an_unbounded_problem_is_told_to_bound_its_control(stated, remedy):
    found = transcribe.solve(stated, check=False)
    assert not found.solved and remedy in found.message and "hold" not in found.message
