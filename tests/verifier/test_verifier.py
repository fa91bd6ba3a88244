"""The verifier on answers that are wrong by a known amount."""

from math import tanh

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from unseen import UNSEEN, problem, state

import transcribe
from transcribe.ode.convexity import relaxation
from transcribe.statement.policy import Policy
from transcribe.statement.problem import model_of
from transcribe.statement.signal import Signal
from transcribe.verifier.verdict import verify
from transcribe.watch import Watch

REGULATOR = problem(1, {"x": state(1, "u")}, {"u": {}}, "integral(x^2 + u^2)")
TIMES = np.linspace(0, 1, 501)


def judged(stated, signal, claimed=None, end=None):
    model = model_of(stated)
    relaxed = relaxation(model)
    return verify(
        model,
        Policy({"u": signal}, {}, end or model.end.guess),
        claimed,
        1e-6,
        Watch(),
        relaxed and relaxed.model,
    )


def regulator(error=0.0):
    return Signal.through(TIMES, -np.sinh(1 - TIMES) / np.cosh(1) + error)


def test_the_closed_form_passes():
    verdict = judged(REGULATOR, regulator(), tanh(1))
    assert (
        verdict.passed
        and verdict.objective == pytest.approx(tanh(1), rel=1e-10)
        and verdict.optimality < 1e-9
    )


def test_a_right_control_with_a_wrong_objective_fails():
    assert (
        "off the integrated one by 3e-06"
        in judged(REGULATOR, regulator(), tanh(1) * (1 - 3e-6)).faults[0].text
    )


@settings(max_examples=15)
@given(st.floats(-2.7, -0.5), st.integers(1, 40))
def test_optimality_is_the_true_excess_of_a_perturbed_control(power, waves):
    verdict = judged(REGULATOR, regulator(10**power * np.sin(waves * np.pi * TIMES)))
    assert not verdict.passed
    assert verdict.optimality == pytest.approx(1 - tanh(1) / verdict.objective, rel=0.05)


@pytest.mark.parametrize(
    ("release", "passes"), [(46.713, True), (46.68, False), (46.75, False), (47.5, False)]
)
def test_a_switch_that_is_slightly_off_fails(release, passes):
    verdict = judged(transcribe.load("confinement"), Signal.steps([0, release, 90], [0, 0.32]))
    assert verdict.passed == passes
    assert verdict.optimality == pytest.approx(1 - 1.28051113 / verdict.objective, rel=0.3, abs=2e-8)


@pytest.mark.parametrize("level", [0, 1e-30, 1e-12])
def test_states_that_a_control_holds_at_zero_do_not_hide_its_gain(level):
    # z(1) = ∫u(1 − t), so the optimum is u = 1 − t which saves 1/6.
    states = {"y": state(0, "u"), "z": state(0, "y"), "big": state(1e6, "0")}
    stated = problem(1, states, {"u": {"min": 0, "max": 1}}, "1 + integral(u^2)/2 - final(z)")
    assert judged(stated, Signal.steps([0, 1], [level])).optimality == pytest.approx(1 / 6, rel=0.05)


@pytest.mark.parametrize("level", [2e-9, 1e-6])
def test_a_tiny_control_without_bounds_does_not_hide_its_gain(level):
    stated = problem(1, {"x": state(0, "u")}, {"u": {}}, "1 + integral(u^2)/2 - final(x)")
    assert judged(stated, Signal.steps([0, 1], [level])).optimality == pytest.approx(1 / 2, rel=0.05)


def test_a_broken_path_constraint_is_named_with_its_times():
    verdict = judged(transcribe.load("confinement-capacity"), Signal.steps([0, 365], [0.32]))
    peak = 1 - (1 + np.log(3.2 * (1 - 2e4 / 6.7e7))) / 3.2
    assert verdict.violation == pytest.approx(peak / 0.05 - 1, rel=1e-3)
    assert (
        verdict.faults[0].text.startswith("constraints.capacity is broken")
        and "from t = 2" in verdict.faults[0].text
    )


def test_bounds_end_constraints_holds_and_final_time_are_checked():
    car = transcribe.load("minimum-time")
    assert judged(car, Signal.steps([0, 1, 2], [1, -1]), end=2).passed
    assert "controls.u.m" in judged(car, Signal.steps([0, 0.5, 1], [4, -4]), end=1).faults[0].text
    assert "constraints.arrive" in judged(car, Signal.steps([0, 0.9, 1.8], [1, -1]), end=1.8).faults[0].text
    assert "better by" in judged(car, Signal.steps([0, 2, 4], [0.25, -0.25]), end=4).faults[0].text
    assert (
        "controls.u.hold" in judged(UNSEEN["held control"][0], Signal.through([0, 3], [0, 3])).faults[0].text
    )


@pytest.mark.parametrize("backend", ["casadi", "pyomo", "gekko", "gekko-dynamic", "adjoint"])
def test_too_coarse_a_mesh_is_not_verified(backend):
    result = transcribe.solve("vaccination", backend=backend, intervals=5, check=False)
    assert result.status == "not_verified" and result.verification.objective > 2211319.6058 * (1 + 1e-6)


@pytest.mark.parametrize("backend", ["casadi", "pyomo", "gekko", "gekko-dynamic", "adjoint"])
def test_an_iteration_cap_is_not_converged(backend):
    with pytest.raises(transcribe.SolveError, match="max-iterations") as raised:
        transcribe.solve("vaccination", backend=backend, max_iterations=2)
    assert raised.value.result.status == "not_converged"


@settings(max_examples=12)
@given(
    st.sampled_from(["vaccination", "van-der-pol", "fishing", "lockdown-budget"]),
    st.integers(2, 120),
    st.integers(1, 4),
)
def test_no_fixed_mesh_is_solved_outside_its_tolerance(name, intervals, degree):
    optimum = {
        "vaccination": 2211319.6058,
        "van-der-pol": 2.8672595,
        "fishing": 1.34408,
        "lockdown-budget": 0.5949025,
    }[name]
    result = transcribe.solve(name, intervals=intervals, degree=degree, tol=1e-4, check=False)
    error = abs(result.objective / optimum - 1)
    assert (
        error < 1.05e-4 if result.solved else max(error, result.verification.objective / optimum - 1) > 3e-5
    )
