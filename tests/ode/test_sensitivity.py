"""The sensitivity equations, against central differences of the simulator and against closed forms."""

import numpy as np
import pytest

import transcribe
from transcribe.ode.integration import Method, integrate
from transcribe.ode.sensitivity import Sensitivities
from transcribe.statement.policy import Policy
from transcribe.statement.problem import model_of

TIMES = np.linspace(0, 4, 17)
RAMP = {"w": {"times": [0, 2, 4], "values": [1, 2, 0.5], "between": "linear"}}
METHODS = [Method(plugin, 2000, 1e-18) for plugin in ("erk", "rosenbrock")]
CULL = {"x": "(1 - p)*x", "y": "y + p*x*t"}
# The rate of x, and the events.
CASES = {
    "plain": ("k*x - x*y*w", {}),
    "event": ("k*x - x*y", {"e": {"at": 1.1, "every": 1.2, "set": CULL}}),
    "first and last instant": ("k*x - x*y", {"e": {"at": [0, 4], "set": CULL}}),
    "switch": ("(k if t < day else -k*y)*x", {}),
    "free event": ("k*x - x*y", {"e": {"at": "day", "every": 1, "set": {**CULL, "x": "x*w/3"}}}),
    "event and switch at once": ("(k if t < day else -y)*x", {"e": {"at": "day", "set": CULL}}),
    "two events at once": (
        "k*x - x*y",
        {"a": {"at": "day", "set": CULL}, "b": {"at": "day", "set": {"y": "x*y"}}},
    ),
    "delays": ("k*delay(x, 0.7) - x*delay(y, 1.13)", {}),
    "delay and switch": ("-delay((k if t < day else p)*x, 0.7)*y", {}),
    "delay and event": ("-k*delay(x, 0.7)*y", {"e": {"at": [0, 1.1], "set": CULL}}),
    "delay and free event": (
        "-k*delay(x, 0.7)*y",
        {"e": {"at": "day", "every": 1.4, "set": {"x": "x + p*delay(y, 0.45)"}}},
    ),
}


def modelled(rate, events):
    return model_of(
        transcribe.Problem(
            time={"end": 4},
            parameters={"k": {"guess": 0.6}, "p": {"guess": 0.3}, "day": {"guess": 1.37}},
            inputs=RAMP,
            states={
                "x": {"initial": "1 + p", "rate": rate, "history": "1 + k*t"},
                "y": {"initial": 0.2, "rate": "p*x - y"},
            },
            events=events,
            objective={"minimize": "final(x)"},
        )
    )


def simulated(model, values):
    run = integrate(model, Policy({}, dict(zip(model.parameter_names, values, strict=True)), 4), TIMES)
    return run.states[:, run.index(TIMES)]


@pytest.mark.parametrize("method", METHODS, ids=lambda method: method.plugin)
@pytest.mark.parametrize("name", CASES)
def test_derivatives_match_differences_of_the_simulator(name, method):
    model = modelled(*CASES[name])
    flow, values = Sensitivities(model, TIMES, 1e-8), np.array([0.6, 0.3, 1.37])
    flow.at(values * 1.4, method)  # nothing of it may be left behind
    table = flow.at(values, method)[:2]
    assert table[:, 0] == pytest.approx(simulated(model, values), rel=1e-5, abs=1e-6)
    for k, step in enumerate(1e-5 * np.eye(3), 1):
        slope = (simulated(model, values + step) - simulated(model, values - step)) / 2e-5
        assert table[:, k] == pytest.approx(slope, rel=1e-4, abs=1e-5)


@pytest.mark.parametrize("day", [0, 2, 4])
def test_a_free_event_on_an_observation_has_the_slope_of_the_value_after_it(day):
    """x = (1 + p) exp(k t), and from `day` on also p exp(k (t - day))."""
    model = modelled("k*x", {"e": {"at": "day", "set": {"x": "x + p"}}})
    table = Sensitivities(model, TIMES, 1e-9).at(np.array([0.6, 0.3, day]), METHODS[0])
    added = 0.3 * np.exp(0.6 * (TIMES - day)) * (day <= TIMES)
    assert table[0, 0] == pytest.approx(1.3 * np.exp(0.6 * TIMES) + added, rel=1e-7)
    assert table[0, 3] == pytest.approx(-0.6 * added, rel=1e-6, abs=1e-9)


@pytest.mark.parametrize("method", METHODS, ids=lambda method: method.plugin)
@pytest.mark.parametrize("name", ["plain", "first and last instant", "delays", "delay and event"])
def test_rows_of_parameters_are_followed_together(name, method):
    model, rows = modelled(*CASES[name]), np.array([[0.6, 0.3, 1], [0.2, 0.5, 1], [0.9, 0.1, 1]])
    table = Sensitivities(model, TIMES, 1e-8, varied=False).together(rows, method)
    for k, values in enumerate(rows):
        assert table[:2, k] == pytest.approx(simulated(model, values), rel=1e-5, abs=1e-6)


def test_a_blurred_jump_has_the_slope_of_its_own_values():
    flow = Sensitivities(modelled(*CASES["event and switch at once"]), TIMES, 1e-10, blur=0.05)
    values, step = np.array([0.6, 0.3, 1.47]), np.array([0, 0, 1e-5])
    early, now, late = (flow.at(values + k * step, METHODS[0]) for k in (-1, 0, 1))
    assert now[:, 3] == pytest.approx((late - early)[:, 0] / 2e-5, rel=1e-4, abs=1e-5)
