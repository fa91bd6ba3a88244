"""No grid steps over what a model does in t."""

from math import pi, sqrt

import numpy as np
import pytest
from unseen import problem, state

from transcribe.ode.integration import integrate
from transcribe.ode.timing import resolving_times
from transcribe.statement.policy import Policy
from transcribe.statement.problem import model_of

# Each in z = (t − centre)/width, with its area in z.
PULSES = {
    "exp(-Z^2)": sqrt(pi),
    "exp(-Z*Z/2)": sqrt(2 * pi),
    "exp(-abs(Z))": 2,
    "1/cosh(Z)^2": 2,
    "1/(1 + Z^8)": pi / 4 / np.sin(pi / 8),
    "tanh(Z + 1) - tanh(Z - 1)": 4,
    "1/(1 + exp(-Z - 2)) - 1/(1 + exp(-Z + 2))": 4,
    "1 - abs(Z) + abs(1 - abs(Z))": 2,
    "2^(-Z^2)": sqrt(pi / np.log(2)),
}


def forced(rate, **parameters):
    free = {name: {"guess": value} for name, value in parameters.items()}
    stated = problem(365, {"x": state(1, rate)}, {}, "final(x)", parameters=free | {"spare": {"guess": 1}})
    return model_of(stated), Policy({}, {**parameters, "spare": 1}, 365)


def rise(model, policy):
    return integrate(model, policy, []).states[0, -1] - 1


@pytest.mark.parametrize("shape", PULSES)
@pytest.mark.parametrize(("centre", "width"), [(60, 0.05), (301.7, 1e-3), (182.5, 1)])
def test_a_pulse_is_integrated_whole(shape, centre, width):
    model, policy = forced(f"({shape.replace('Z', f'((t - {centre})/{width})')})/{width}")
    assert rise(model, policy) == pytest.approx(PULSES[shape], rel=1e-6)
    assert len(resolving_times(model, policy)) < 40


@pytest.mark.parametrize(
    "rate",
    ["p*PULSE", "(x - 1)*PULSE", "sin(t/50)/(1 + p*PULSE)", "(1 - p)^PULSE", "exp(x - ((t - c)/0.01)^2)"],
)
def test_a_pulse_is_found_behind_a_zero_and_at_a_free_time(rate):
    times = resolving_times(*forced(rate.replace("PULSE", "exp(-((t - c)/0.01)^2)"), p=0, c=77.7))
    assert np.count_nonzero(np.abs(times - 77.7) < 0.05) >= 3


def test_every_pulse_of_a_train_is_found():
    # A period holds 7 e^(−k) I₀(k), which is 7/√(2πk) for large k.
    assert rise(*forced("exp(1e6*(cos(2*pi*(t - 3)/7) - 1))")) == pytest.approx(
        52 * 7 / sqrt(2e6 * pi), rel=1e-6
    )


def test_fast_forcing_is_followed():
    assert rise(*forced("cos(20*t)")) == pytest.approx(np.sin(7300) / 20, rel=1e-6)


@pytest.mark.parametrize(
    ("rate", "most"),
    [
        ("-x", 0),
        ("t^2*x/1e9", 0),
        ("exp(-t/100)", 0),
        ("abs(t - 100)", 1),
        ("tanh(t - 60)", 9),
        ("sqrt(t)", 6),
    ],
)
def test_a_tame_model_gets_few_times(rate, most):
    assert len(resolving_times(*forced(rate))) <= most
