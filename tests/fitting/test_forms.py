"""Fits with a delay, a free switch, an event or several regions, on synthetic data from closed forms."""

import numpy as np
import pytest
from command_line import run
from scipy.optimize import least_squares

import transcribe

TIMES = np.arange(1, 31) / 10
NOISE = 0.02 * np.random.default_rng(0).standard_normal((2, len(TIMES)))


def delayed(rate):
    """x' = -rate x(t - 1), with x = 1 before the start."""
    terms = [(-rate * np.maximum(TIMES - k + 1, 0)) ** k / [1, 2, 6][k - 1] for k in (1, 2, 3)]
    return 1 + sum(terms)


# name: (tables, the curve in its free parameters, their true values)
MODELS = {
    "delay": (
        {
            "parameters": {"k": {"guess": 0.3, "min": 0}},
            "states": {"x": {"initial": 1, "rate": "-k*delay(x, 1)"}},
        },
        delayed,
        [0.8],
    ),
    "switch": (
        {
            "parameters": {"k": {"guess": 0.3, "min": 0}, "day": {"guess": 0.5, "min": 0, "max": 3}},
            "states": {"x": {"initial": 1, "rate": "(k if t < day else -k)*x"}},
        },
        lambda k, day: np.exp(k * (day - np.abs(TIMES - day))),
        [0.6, 1.73],
    ),
    "event": (
        {
            "parameters": {"k": {"guess": 0.3, "min": 0}, "p": {"guess": 0.1, "min": 0, "max": 1}},
            "states": {"x": {"initial": 1, "rate": "k*x"}},
            "events": {"cull": {"at": 1.5, "set": {"x": "(1 - p)*x"}}},
        },
        lambda k, p: np.exp(k * TIMES) * np.where(TIMES >= 1.5, 1 - p, 1),
        [0.5, 0.4],
    ),
}


def fitted(name, folder):
    tables, curve, truth = MODELS[name]
    seen = curve(*truth) + NOISE[0]
    np.savetxt(folder / "x.csv", np.c_[TIMES, seen], delimiter=",", header="t,x", comments="")
    fit = {"data": str(folder / "x.csv"), "observe": {"x": "x"}, "likelihood": "normal", "sd": 0.02}
    best = least_squares(lambda values: (curve(*values) - seen) / 0.02, truth, xtol=1e-14, ftol=1e-14)
    return transcribe.Problem(**tables, fit=fit), best


@pytest.mark.parametrize(
    "backend", ["casadi", *(pytest.param(b, marks=pytest.mark.slow) for b in ("pyomo", "gekko", "adjoint"))]
)
@pytest.mark.parametrize("name", MODELS)
def test_estimates_and_errors_match_the_closed_form(name, backend, tmp_path):
    problem, best = fitted(name, tmp_path)
    result, names = transcribe.solve(problem, backend=backend), list(MODELS[name][0]["parameters"])
    errors = np.sqrt(np.diag(np.linalg.inv(best.jac.T @ best.jac)))
    assert [result.parameters[each] for each in names] == pytest.approx(best.x, rel=1e-4)
    assert [result.standard_errors[each] for each in names] == pytest.approx(errors, rel=0.02)


@pytest.mark.parametrize("name", MODELS)
def test_forecasts_and_profiles_take_the_form(name, tmp_path):
    result = transcribe.solve(fitted(name, tmp_path)[0], until=2.5, forecast=0.5, profile=True)
    (forecast,) = result.fit["forecast"].values()
    truth = MODELS[name][1](*MODELS[name][2])[-5:]
    assert forecast["mean"][-5:] == pytest.approx(truth, abs=0.06)
    for key in MODELS[name][0]["parameters"]:  # so little noise leaves a profile nearly a parabola
        ends = np.array([result.fit["profiles"][key][side] for side in ("lower", "upper")])
        assert (ends - result.parameters[key]) / result.standard_errors[key] == pytest.approx(
            [-2, 2], rel=0.15
        )


def test_an_event_is_seen_by_the_observation_at_its_time(tmp_path):
    """3 × 0.1 is not 0.3 in binary."""
    np.savetxt(tmp_path / "x.csv", np.c_[TIMES, 100 * TIMES], delimiter=",", header="t,x", comments="")
    problem = transcribe.Problem(
        parameters={"dose": {"guess": 5, "min": 0}},
        states={"x": {"initial": 0, "rate": 0}},
        events={"e": {"at": 0.1, "every": 0.1, "set": {"x": "x + dose"}}},
        fit={"data": str(tmp_path / "x.csv"), "observe": {"x": "x"}, "likelihood": "normal", "sd": 1},
    )
    result = transcribe.solve(problem)
    assert result.parameters["dose"] == pytest.approx(10, rel=1e-7)
    assert result.standard_errors["dose"] == pytest.approx(1 / np.linalg.norm(10 * TIMES), rel=1e-6)


def test_a_fit_stands_where_a_rate_has_no_derivative_at_the_start(tmp_path):
    seen = TIMES**2.5 / 2.5
    np.savetxt(tmp_path / "y.csv", np.c_[TIMES, seen], delimiter=",", header="t,y", comments="")
    problem = transcribe.Problem(
        parameters={"n": {"guess": 1.3, "min": 1}},
        states={"y": {"initial": 0, "rate": "t^n"}},
        fit={"data": str(tmp_path / "y.csv"), "observe": {"y": "y"}, "likelihood": "normal", "sd": 0.1},
    )
    assert transcribe.solve(problem, starts=1).parameters["n"] == pytest.approx(1.5, rel=1e-4)


def test_regions_are_fitted_jointly_from_a_long_table(tmp_path):
    def curves(values):
        return np.outer(values[1:], np.exp(values[0] * TIMES))

    seen = curves([0.4, 1, 3]) + NOISE
    rows = [f"{t},{dep},{seen[k, j]}" for j, t in enumerate(TIMES) for k, dep in enumerate(["01", "2A"])]
    (tmp_path / "long.csv").write_text("\n".join(["t,dep,cases", *rows, "1,99,5"]))
    problem = transcribe.Problem(
        sets={"region": ["01", "2A"]},
        parameters={"k": {"guess": 0.1}, "seed[region]": {"guess": 2, "min": 0}},
        states={"x[r in region]": {"initial": "seed[r]", "rate": "k*x[r]"}},
        fit={
            "data": str(tmp_path / "long.csv"),
            "by": {"region": "dep"},
            "observe": {"cases[r in region]": "x[r]"},
            "noise": "gaussian",
        },
    )
    best = least_squares(lambda values: (curves(values) - seen).ravel(), [0.4, 1, 3], xtol=1e-14)
    result = transcribe.solve(problem)
    assert [result.parameters[n] for n in ("k", "seed[01]", "seed[2A]")] == pytest.approx(best.x, rel=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize(
    "form",
    [
        {"events": {"gift": {"at": 0.5, "set": {"y": "y + 0.1"}}}},
        {"definitions": {"flow": "k*delay(1 - u, 0.25)"}},
        {"definitions": {"flow": "k*(1 - u)*(2 if t < 0.5 else 0)"}},
        {"constraints": {"cap": "peak(y) <= 0.25"}},
        {"constraints": {"cap": "at(y, 0.75) <= 0.25"}},
        {"scenarios": {"k": [0.3, 0.5]}},
    ],
)
def test_a_plan_with_no_margin_fails_in_half_of_the_draws(form, tmp_path):
    """y grows with k, so the plan that just meets the cap at the estimate fails wherever k is above it."""
    fit = transcribe.solve(fitted("event", tmp_path)[0])
    k = fit.parameters["k"]
    tables = {
        "time": {"end": 1},
        "parameters": {"k": k},
        "definitions": {"flow": "k*(1 - u)"},
        "states": {"y": {"initial": 0, "rate": "flow"}},
        "controls": {"u": {"min": 0, "max": 1}},
        "constraints": {"cap": "y <= 0.25"},
        "objective": {"minimize": "integral(u^2)"},
    }
    plan = transcribe.solve(
        transcribe.Problem(**tables | form | ({"scenarios": {"k": [0.3, k]}} if "scenarios" in form else {}))
    )
    fit.save(tmp_path / "fit")
    plan.save(tmp_path / "plan")
    stressed = run("stress", tmp_path / "plan", "--fit", tmp_path / "fit", "--draws", 60, "--json").json
    assert 0.3 < stressed["any"]["share"] < 0.7 and not stressed["failed"]
