"""The fixed-step methods: order, positivity, conservation and failure."""

import math

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from transcribe import InputError, Problem, load, simulate
from transcribe.ode.stepping.system import StepFailure
from transcribe.runs.simulate import fixed_step_run

ORDERS = [
    ("euler", None, 1),
    ("implicit-euler", "newton", 1),
    ("implicit-euler", "fixed-point", 1),
    ("rk4", None, 4),
    ("semi-implicit", None, 1),
]


def model(end=1, **rates):
    states = {name: {"initial": initial, "rate": rate} for name, (initial, rate) in rates.items()}
    return Problem(time={"end": end}, states=states)


@pytest.mark.parametrize(("method", "inner", "order"), ORDERS)
@settings(max_examples=5)
@given(rate=st.floats(1, 2), first=st.floats(0.05, 0.2))
def test_order_on_a_logistic_epidemic_with_a_varying_rate(method, inner, order, rate, first):
    flow = f"{rate}*(1 + t)*S*I"
    problem = model(S=(1 - first, f"-{flow}"), I=(first, flow))
    errors = []
    for steps in (40, 80):
        run = fixed_step_run(problem, method, steps, inner)
        exact = 1 / (1 + (1 / first - 1) * np.exp(-rate * (run.times + run.times**2 / 2)))
        errors.append(np.abs(run.states[1] - exact).max())
    assert np.log2(errors[0] / errors[1]) == pytest.approx(order, abs=0.15)


@pytest.mark.parametrize(("method", "inner", "order"), ORDERS)
def test_the_objective_keeps_the_order_across_a_jump(method, inner, order):
    problem = Problem(
        time={"end": 1},
        inputs={"k": {"times": [0, 0.31], "values": [1, 3]}},
        states={"x": {"initial": 1, "rate": "-k*x"}},
        objective={"minimize": "integral(x^2)"},
    )
    exact = (1 - np.exp(-0.62)) / 2 + np.exp(-0.62) * (1 - np.exp(-6 * 0.69)) / 6
    errors = [simulate(problem, method=method, inner=inner, steps=n).objective - exact for n in (64, 256)]
    assert np.log2(errors[0] / errors[1]) / 2 == pytest.approx(order, abs=0.2)


def test_one_semi_implicit_step_is_the_textbook_one():
    h, (s, e, i) = 240, (999_900, 0, 100)
    s /= 1 + h * 0.3e-6 * i
    e = (e + h * 0.3e-6 * s * i) / (1 + h * 0.25)
    i = (i + h * 0.25 * e) / (1 + h * 0.1)
    assert fixed_step_run(load("seir"), "semi-implicit", 1).states[:, 1] == pytest.approx(
        [s, e, i, h * 0.1 * i]
    )


WANING = Problem(
    time={"end": 500},
    parameters={"beta": 1},
    definitions={"N": "S + I + R"},
    states={
        "R": {"initial": 0, "rate": "0.2*I - R/30"},
        "S": {"initial": 99, "rate": "R/30 - beta*(1 + sin(t)/2)*I*S/N"},
        "I": {"initial": 1, "rate": "I*(beta*(1 + sin(t)/2)*S/N - 0.2)"},
    },
)


@pytest.mark.parametrize("problem", [*map(load, ("sir", "seir", "sitr", "sitrm")), WANING])
@settings(max_examples=15)
@given(beta=st.floats(0, 1000), steps=st.integers(1, 60))
@example(beta=5e-324, steps=1)
def test_semi_implicit_is_positive_and_conserves_at_any_step(problem, beta, steps):
    states = fixed_step_run(problem.with_parameters(beta=beta), "semi-implicit", steps).states
    assert states.min() >= 0
    assert states.sum(axis=0) == pytest.approx(states[:, 0].sum(), rel=1e-12)


@pytest.mark.parametrize(("method", "inner", "_"), ORDERS)
@settings(max_examples=4)
@given(beta=st.floats(0.1, 4))
def test_every_method_conserves_the_population(method, inner, _, beta):
    states = fixed_step_run(load("sitrm").with_parameters(beta=beta), method, 300, inner).states
    assert states.sum(axis=0) == pytest.approx(1000, rel=1e-10)
    assert states.min() >= 0


@pytest.mark.parametrize("problem", [model(x=(1, "-y"), y=(0, "x")), model(x=(-1, "-x"))])
def test_a_model_with_no_semi_implicit_form_is_refused(problem):
    with pytest.raises(InputError, match=r"states\.x.*no semi-implicit form"):
        fixed_step_run(problem, "semi-implicit", 10)


def test_stiffness_stops_the_explicit_methods_only():
    stiff = model(x=(1, "-1e4*x"))
    assert fixed_step_run(stiff, "implicit-euler", 10).states[0, -1] == pytest.approx(
        1001.0**-10, rel=1e-9, abs=0
    )
    with pytest.raises(StepFailure, match=r"fixed-point iteration does not converge.*t = 0 .*--inner newton"):
        fixed_step_run(stiff, "implicit-euler", 10, "fixed-point")
    with pytest.raises(StepFailure, match="blows up at t = "):
        fixed_step_run(stiff, "rk4", 100)


def test_newton_reports_a_step_with_no_solution():
    with pytest.raises(StepFailure, match="newton iteration does not converge"):
        fixed_step_run(model(0.9, x=(1, "x^2")), "implicit-euler", 1)


def series(t, lag):
    """x' = x(t - lag) from x(0) = 1, with x = 0 before."""
    return sum((t - k * lag) ** k / math.factorial(k) for k in range(int(t / lag) + 1))


FORMS = {
    "events at the first and last instant, and two at once": (
        {
            "states": {"x": {"initial": 1, "rate": "-x"}},
            "events": {
                "a": {"at": [0, 0.77, 2], "set": {"x": "x + 1"}},
                "b": {"at": 0.77, "set": {"x": "2*x"}},
            },
            "objective": {"minimize": "final(x) + at(x, 0.77) + peak(x)"},
        },
        (4 * np.exp(-0.77) + 2) * (np.exp(-1.23) + 2) + 1,
    ),
    "a delay of a state that jumps": (
        {
            "states": {"x": {"initial": 1, "history": 0, "rate": "delay(x, 0.23)"}},
            "events": {"dose": {"at": 0.1, "set": {"x": "x + 3"}}},
            "objective": {"minimize": "final(x) + final(delay(x, 0.23))"},
        },
        sum(series(t, 0.23) + 3 * series(t - 0.1, 0.23) for t in (2, 1.77)),
    ),
}


@pytest.mark.parametrize(("method", "inner", "order"), ORDERS)
@pytest.mark.parametrize("name", FORMS)
def test_order_with_events_and_delays(name, method, inner, order):
    tables, exact = FORMS[name]
    problem = Problem(time={"end": 2}, **tables)
    coarse, fine = (abs(fixed_step_run(problem, method, n, inner).objective - exact) for n in (64, 256))
    assert np.log2(coarse / fine) / 2 == pytest.approx(order, abs=0.2)


def test_no_step_is_longer_than_a_lag():
    problem = Problem(time={"end": 2}, states={"x": {"initial": 1, "history": 0, "rate": "delay(x, 0.1)"}})
    result = simulate(problem, method="rk4", steps=1)
    assert result.simulation["steps"] == 20
    assert result.final_state["x"] == pytest.approx(series(2, 0.1), rel=1e-5)


@pytest.mark.parametrize("how", [{}, {"method": "rk4", "steps": 50}])
@pytest.mark.parametrize(("rate", "day", "top"), [("-x", 0, 1), ("x", 0.33, np.exp(0.33)), ("x", 1, np.e)])
def test_a_peak_may_be_the_value_before_an_event(rate, day, top, how):
    states, events = {"x": {"initial": 1, "rate": rate}}, {"cull": {"at": day, "set": {"x": "x/100"}}}
    result = simulate(Problem(time={"end": 1}, states=states, events=events), **how)
    assert result.simulation["peaks"]["x"] == pytest.approx({"time": day, "value": top}, rel=1e-7)
