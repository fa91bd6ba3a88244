"""Peaks, switches, events, delays, levels, sets and scenarios, on every solver and through every command."""

import itertools

import numpy as np
import pytest
from command_line import run
from edge_forms import EDGE_FORMS
from expectations import LANGUAGE_ROWS, case_file
from forms import FORMS
from scipy.integrate import solve_ivp
from scipy.optimize import brentq, minimize_scalar

import transcribe

BACKENDS = ("casadi", "pyomo", "gekko", "adjoint")
NAMES = [row["file"].removeprefix("language/") for row in LANGUAGE_ROWS]
SLOW = pytest.mark.slow


def file(name):
    return case_file("language", name)


def on_each_backend(names):
    return [
        pytest.param(name, backend, marks=[SLOW] * (backend != "casadi" or name == "incubation"))
        for name, backend in itertools.product(names, BACKENDS)
    ]


@pytest.mark.parametrize(("name", "backend"), on_each_backend(NAMES))
def test_row(name, backend):
    row = LANGUAGE_ROWS[NAMES.index(name)]
    result = transcribe.solve(file(name), backend=backend)
    assert result.objective == pytest.approx(row["objective"], rel=row["tolerance"])


@pytest.mark.parametrize(("name", "backend"), on_each_backend(FORMS))
def test_known_optimum(name, backend):
    problem, optimum = FORMS[name]
    assert transcribe.solve(problem, backend=backend).objective == pytest.approx(optimum, rel=2e-6)


def sir(beta, gamma, pieces):
    """The peak of I and the final S, under a constant control until the end of each piece."""
    state, start, peak = [0.99, 0.01], 0, 0
    for end, u in pieces:

        def rates(_, x, u=u):
            return [-beta * (1 - u) * x[0] * x[1], (beta * (1 - u) * x[0] - gamma) * x[1]]

        path = solve_ivp(rates, (start, end), state, "DOP853", rtol=1e-11, atol=1e-14, dense_output=True)
        state, start, peak = path.y[:, -1], end, max(peak, path.sol(np.linspace(start, end, 400))[1].max())
    return peak, state[0]


@pytest.mark.parametrize(("beta", "guess"), [(0.35, 2), (0.8, 55)])
def test_the_start_of_a_lockdown_from_a_far_guess(beta, guess):
    def infected(day):
        return 0.99 - sir(beta, 0.25, [(day, 0), (day + 20, 0.5), (100, 0)])[1]

    near = min(range(1, 60, 2), key=infected)
    best = minimize_scalar(infected, bounds=(near - 1, near + 1))
    values = {"beta": beta, "begin": {"guess": guess, "min": 0, "max": 60}}
    result = transcribe.solve(file("lockdown-start"), set=values)
    assert result.objective == pytest.approx(best.fun, rel=1e-6)
    assert result.parameters["begin"] == pytest.approx(best.x, abs=0.02)


@pytest.mark.parametrize(("beta", "budget"), [(0.45, 4), (0.5, 6)])
def test_the_least_peak_at_other_values(beta, budget):
    """Let I rise to the cap, and hold it there: S falls by gamma I a day, and u is 1 - gamma/(beta S)."""
    herd = 0.25 / beta

    def effort(cap):
        s = brentq(lambda s: 1 - s + herd * np.log(s / 0.99) - cap, herd, 0.99)
        return (s - herd - herd * np.log(s / herd)) / (0.25 * cap)

    cap = brentq(lambda cap: effort(cap) - budget, 0.02, 0.12)
    result = transcribe.solve(file("least-peak"), set={"beta": beta, "budget": budget})
    assert result.objective == pytest.approx(cap, rel=1e-5)


def test_tiers_against_every_schedule():
    tables = transcribe.load(file("tiers")).to_dict()
    tables["time"]["end"], tables["parameters"]["beta"], tables["controls"]["u"]["hold"] = 60, 0.45, 10
    costs = []
    for schedule in itertools.product([0, 0.5], repeat=6):
        peak, left = sir(0.45, 0.25, zip(range(10, 70, 10), schedule, strict=True))
        costs += [0.99 - left + 0.3 * sum(schedule)] * bool(peak <= 0.06)
    result = transcribe.solve(transcribe.Problem(**tables))
    assert result.objective == pytest.approx(min(costs), rel=1e-6)
    assert result.gap == pytest.approx(1 - result.relaxed_objective / result.objective) and result.gap > 0


def test_infeasible_is_said_once_every_schedule_is_tried():
    tables = transcribe.load(file("tiers")).to_dict()
    tables["constraints"] = {"half": "integral(u) == 1"}  # a period gives 0 or 3.5
    result = transcribe.solve(transcribe.Problem(**tables), check=False)
    assert result.status == "infeasible" and "Every schedule" in result.message


def test_a_costate_jumps_by_the_slope_of_the_event():
    result = transcribe.solve(FORMS["an event with sets"][0])
    for name, gain in (("x[mild]", 0.5), ("x[wild]", 3)):
        after = 2 * gain / (gain**2 + 1)
        expected = np.where(result["t"] < 1, gain * after, after)
        assert result[f"lambda_{name}"] == pytest.approx(expected, rel=1e-4)


def test_the_costate_of_a_delayed_state():
    result = transcribe.solve(FORMS["a delayed state"][0])
    assert result["lambda_x"] == pytest.approx(np.maximum(1.5 - result["t"], 1), rel=1e-4)


def test_the_published_switching_times_of_the_rocket():
    result = transcribe.solve(FORMS["three phases of a rocket"][0], tol=1e-8)
    found = [result.parameters["t1"], result.parameters["t2"], result.final_time]
    assert found == pytest.approx([13.751, 21.987, 42.887], abs=0.02)


def test_each_scenario_has_its_cost_and_the_worst_binds():
    result = transcribe.solve(file("three-scenarios"))
    assert np.mean([each["cost"] for each in result.scenarios]) == pytest.approx(result.objective, rel=1e-6)
    assert [each["parameters"] for each in result.scenarios] == [{"beta": b} for b in (0.3, 0.4, 0.5)]
    levels = result.controls["u"](np.arange(3.5, 98, 7))
    for number, each in enumerate(result.scenarios, 1):
        peak, left = sir(each["parameters"]["beta"], 0.2, zip(range(7, 99, 7), levels, strict=True))
        assert result[f"S[{number}]"][-1] == pytest.approx(left, rel=1e-6)
        assert bool(each["binding"]) == (peak > 0.04999)
    assert result.scenarios[-1]["binding"]


@pytest.mark.parametrize("name", [pytest.param(n, marks=[SLOW] * (n == "incubation")) for n in NAMES])
def test_a_stored_answer_is_simulated_verified_and_replayed(name, tmp_path):
    wanted = pytest.approx(LANGUAGE_ROWS[NAMES.index(name)]["objective"], rel=1e-4)
    stored = tmp_path / "result.json"
    stored.write_text(run("solve", file(name), "--json").out)
    assert run("simulate", file(name), "--control", stored, "--json").json["objective"] == wanted
    stepped = run("simulate", file(name), "--control", stored, "--method", "rk4", "--json")
    assert stepped.json["objective"] == wanted
    checked = run("verify", file(name), stored, "--json")
    assert checked.json["status"] == "solved" and checked.json["objective"] == wanted
    assert run("replay", stored).status == 0


def test_a_sweep_over_a_lag(tmp_path):
    tables = FORMS["a delayed control"][0].to_dict()
    tables["parameters"], tables["states"]["x"]["rate"] = {"lag": 1}, "delay(u, lag)"
    transcribe.Problem(**tables).save(tmp_path / "lag.toml")
    swept = run("sweep", tmp_path / "lag.toml", "--over", "lag=0,0.5,2,3", "--json").json
    assert [row["objective"] for row in swept["points"]] == pytest.approx([-0.625, -0.5, -0.125, 0], abs=1e-6)


@pytest.mark.parametrize("name", ["lockdown-start", "campaign", "two-delays", "tiers", "gradual"])
def test_what_cannot_take_a_form_says_so_before_solving(name):
    refused = run("solve", file(name), "--backend", "gekko-dynamic")
    assert refused.status == 2 and name in refused.err and not refused.out


@pytest.mark.parametrize(
    "name",
    [
        "the peak of a control",
        pytest.param("a peak at the start", marks=SLOW),
        pytest.param("a limit on the rate of change", marks=SLOW),
        pytest.param("a condition on a free parameter", marks=SLOW),
    ],
)
def test_gekkos_dynamic_mode_takes_what_needs_no_phases(name):
    """Its error is of the first order in its 100 steps."""
    problem, optimum = (FORMS | EDGE_FORMS)[name]
    result = transcribe.solve(problem, backend="gekko-dynamic", check=False)
    assert result.objective == pytest.approx(optimum, rel=1e-2)


def test_the_names_that_numbered_members_had_still_work(tmp_path):
    given = transcribe.simulate("age-structured", {"v_3": 0.01})
    assert given["v[3]"][0] == 0.01 and given["S_3"][-1] == given.final_state["S[3]"]
    (tmp_path / "plan.csv").write_text("t,v_0,v_1,v_2,v_3\n0,0,0,0,0.01\n180,0,0,0,0.01\n")
    assert transcribe.simulate("age-structured", tmp_path / "plan.csv").objective == pytest.approx(
        given.objective
    )


def test_too_many_periods_of_levels_are_refused_before_solving():
    tables = transcribe.load(file("tiers")).to_dict()
    tables["controls"]["u"]["hold"] = 0.1
    with pytest.raises(transcribe.InputError, match=r"daily: controls\.u\.hold"):
        transcribe.solve(transcribe.Problem(**tables | {"name": "daily"}))
