"""The warning of a wave after the horizon. Its figures are held against SciPy and closed forms."""

import math
import re

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import transcribe
from transcribe import Problem

NUMBER = r"(\d+(?:\.\d+)?(?:e[+-]\d+)?)"
SIR = {
    "S": {"initial": 0.999, "rate": "-(1 - u)*beta*S*I"},
    "I": {"initial": 0.001, "rate": "(1 - u)*beta*S*I - 0.1*I", "infected": True},
}


def warning(result):
    assert result.solved
    (found,) = [text for text in result.warnings if "horizon" in text] or [None]
    return found


def figures(text, pattern):
    return [float(word) for word in re.search(pattern.replace("#", NUMBER), text).groups()]


def planned(states=SIR, **tables):
    """The optimum is u = 0.25, whatever the states do."""
    usual = {
        "time": {"end": 20},
        "parameters": {"beta": 0.4},
        "controls": {"u": {"min": 0, "max": 1}},
        "objective": {"minimize": "integral((u - 0.25)^2) + 1"},
    }
    return transcribe.solve(Problem(states=states, **usual | tables))


def alone(rate, initial=1, **tables):
    return warning(planned({"x": {"initial": initial, "rate": rate, "infected": True}}, **tables))


def sir_peak(contact, state, start):
    """The time and the height, by SciPy."""

    def rates(_, y):
        return [-contact * y[0] * y[1], contact * y[0] * y[1] - 0.1 * y[1]]

    found = solve_ivp(rates, (start, 2000), state, events=lambda t, y: rates(t, y)[1], rtol=1e-10, atol=1e-14)
    return found.t_events[0][0], found.y_events[0][0][1]


def assert_peak(text, time, height):
    size, when = figures(text, "peak at # at t = #,")
    assert (size, when) == (pytest.approx(height, rel=5e-3), pytest.approx(time, abs=0.06))


def test_the_demo_only_puts_its_epidemic_off():
    result, people = transcribe.solve("confinement"), 6.7e7
    text, (S, I) = warning(result), (result.final_state[name] / people for name in "SI")
    time, height = sir_peak(0.32, [S, I], 90)
    assert_peak(text, time, people * height)
    assert figures(text, "peak of # inside") == pytest.approx([result["I"].max()], rel=5e-3)
    assert figures(text, "doubling time of #") == pytest.approx([math.log(2) / (0.32 * S - 0.1)], rel=5e-3)
    assert "longer horizon" in text and "final constraint or cost on final(I)" in text


@pytest.mark.parametrize("name", ["confinement-capacity", "lockdown-budget", "icu-policy", "mfg"])
def test_an_epidemic_that_is_over_or_handed_over_has_none(name):
    assert warning(transcribe.solve(name)) is None


@pytest.mark.parametrize("options", [{}, {"scheme": "legendre"}, {"set": {"T": 60}}])
def test_nor_has_one_that_is_held_at_a_cap(options):
    result = transcribe.solve(transcribe.load("confinement-capacity").with_parameters(T=100), **options)
    assert result.final_state["I"] == pytest.approx(0.05 * 6.7e7, rel=1e-2)
    assert warning(result) is None


def test_an_endemic_level_is_told_only_while_it_is_far_off():
    logistic = "(1 - u)*beta*x*(1 - x) - 0.1*x"
    assert alone(logistic, 0.01, time={"end": 60}) is None
    assert figures(alone(logistic, 0.001), "level off at #,") == pytest.approx([2 / 3], rel=1e-3)


def test_a_state_that_is_not_declared_infected_has_none():
    assert warning(planned({"I": {"initial": 1, "rate": "0.1*I"}})) is None


def test_a_fit_has_none(tmp_path):
    (tmp_path / "x.csv").write_text("t,x\n" + "".join(f"{t},{math.exp(0.3 * t)}\n" for t in range(1, 9)))
    fit = {"data": str(tmp_path / "x.csv"), "time": "t", "observe": {"x": "x"}}
    states = {"x": {"initial": 1, "rate": "r*x", "infected": True}}
    assert (
        warning(transcribe.solve(Problem(parameters={"r": {"guess": 0.2}}, states=states, fit=fit))) is None
    )


def test_a_wave_many_horizons_away():
    assert_peak(warning(planned(time={"end": 4})), *sir_peak(0.3, [0.999, 0.001], 0))


def test_scenarios_are_not_added_up():
    text = warning(planned(scenarios={"beta": [0.1, 0.4, 0.3]}))
    assert "I[2] would" in text and "largest of 2 separate" in text
    assert_peak(text, *sir_peak(0.3, [0.999, 0.001], 0))


def test_the_members_of_a_set_are():
    new = "(1 - u)*beta*S[a]*sum(I[b] for b in age)"
    states = {
        "S[a in age]": {"initial": 0.999 / 4, "rate": f"-{new}"},
        "I[a in age]": {"initial": 0.001 / 4, "rate": f"{new} - 0.1*I[a]", "infected": True},
    }
    text = warning(planned(states, sets={"age": 4}))
    assert "I[1] + I[2] + … + I[4] would" in text
    assert_peak(text, *sir_peak(0.3, [0.999, 0.001], 0))


def test_a_free_end_and_a_peak_in_the_cost():
    cost = {"minimize": "integral((u - 0.25)^2) + (final(t) - 15)^2 + 1e-9*peak(I) + 1"}
    text = warning(planned(time={"end": {"guess": 10, "min": 5, "max": 18}}, objective=cost))
    assert figures(text, "horizon, t = #,") == pytest.approx([15], rel=1e-3)
    assert_peak(text, *sir_peak(0.3, [0.999, 0.001], 0))


def test_inputs_and_conditions_go_on_as_they_are_stated():
    inputs = {"r": {"times": [0, 30], "values": [0.1, -0.1]}}
    assert_peak(alone("r*x", inputs=inputs), 30, math.exp(3))
    assert_peak(alone("(0.1 if t < 33 else -0.1)*x"), 33, math.exp(3.3))


def test_repeated_events_go_on():
    events = {"cull": {"at": 3, "every": 6, "set": {"x": "x/2"}}}
    assert alone("0.1*x", events=events) is None  # each cycle ends lower
    assert figures(alone("0.2*x", events=events), "peak of # inside") == pytest.approx(
        [math.exp(4) / 8], rel=5e-3
    )


def test_a_peak_at_a_jump_is_the_value_just_before_it():
    events = {"cull": {"at": 3, "every": 30, "set": {"x": "x/100"}}}
    assert_peak(alone("0.2*x*(1 if t < 35 else -1)", events=events), 33, math.exp(6.6) / 100)


def test_a_delay_keeps_its_past():
    # By the method of steps, x' = x(t − 10)/10 from a past of 1 is a finite sum.
    exact = sum((5 - k) ** k / math.factorial(k) for k in range(6))
    assert figures(alone("0.1*delay(x, 10)"), "reach # by t = #") == pytest.approx([exact, 40], rel=5e-3)


def test_a_continuation_that_blows_up_is_followed_as_far_as_it_goes():
    size, time = figures(alone("x^2", 1 / 30), "reach # by t = # and still grow")
    assert 20 < time < 30 and size == pytest.approx(1 / (30 - time), rel=5e-3)
    assert "size is unknown" in alone("x*(0.1 + sqrt(20.01 - t)/100)")


def test_a_game_is_told_of_a_final_cost():
    result = transcribe.solve("mfg", set={"T": 20})
    assert "add a final cost" in warning(result)
    assert_peak(warning(result), *sir_peak(result["beta"][-1], [result["S"][-1], result["I"][-1]], 20))


def test_a_verified_control_counts_only_up_to_the_end(tmp_path):
    np.savetxt(tmp_path / "u.csv", [[0, 0.25], [21, 0.25], [22, 1]], delimiter=",", header="t,u", comments="")
    text = warning(transcribe.verify(planned().problem, tmp_path / "u.csv"))
    assert_peak(text, *sir_peak(0.3, [0.999, 0.001], 0))
