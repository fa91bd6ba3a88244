"""Expected values are closed forms: a straight line is fitted, so every draw is exactly Gaussian."""

from datetime import date
from statistics import NormalDist

import numpy as np
import pytest
from public_data import public_file
from scipy.stats import binomtest, chi2

import transcribe
from transcribe import InputError, Problem
from transcribe.fitting.draws import Sampler
from transcribe.ode.integration import integrate
from transcribe.statement.observations import with_observations
from transcribe.statement.policy import Policy
from transcribe.studies.stress import can_stress, stress_policy

TIMES = np.arange(1.0, 11)
ERROR = 1 / np.sqrt(TIMES @ TIMES)  # of the slope, at unit variance
SPREAD = 15 * ERROR  # of x, after 10 days of the fit and 5 of the policy


def line_fit(folder, parameters=None, states=None, **tables):
    (folder / "line.csv").write_text("t,x\n" + "".join(f"{t},{2 * t}\n" for t in TIMES))
    problem = Problem(
        parameters=parameters or {"k": {"guess": 1}},
        states=states or {"x": {"initial": 0, "rate": "k"}},
        fit={"data": str(folder / "line.csv"), "time": "t", "observe": {"x": "x"}, "variance": {"x": 1}},
        **tables,
    )
    return transcribe.solve(problem)


def planned(fit, constraint="x <= cap", **values):
    problem = Problem(
        time={"end": 5},
        parameters={"k": 1, "cap": 25},
        states={"x": {"initial": 0, "rate": "k - u"}},
        controls={"u": {"min": 0, "max": 5}},
        constraints={"cap_on_x": constraint} if constraint else {},
        objective={"minimize": "integral(u^2) + 1"},
    )
    return transcribe.solve(problem, params_from=fit, set=values)


@pytest.fixture(scope="module")
def fit(tmp_path_factory):
    return line_fit(tmp_path_factory.mktemp("line"))


@pytest.mark.parametrize(("constraint", "margin"), [("x <= cap", 1), ("cap >= final(x)", 0)])
def test_the_share_exceeded_is_the_normal_tail(fit, constraint, margin):
    policy = planned(fit, constraint, cap=25 - margin * SPREAD)
    found = stress_policy(policy, fit, 300, values={"cap": 25}).to_dict()
    (figures,) = found["constraints"].values()
    test = binomtest(figures["exceeded"], 300, NormalDist().cdf(-margin))
    assert test.pvalue > 0.01
    assert figures["interval"] == pytest.approx(test.proportion_ci(method="wilson"))
    low, median, high = figures["worst_value"].values()
    assert (high - low) / 2 == pytest.approx(1.96 * SPREAD, rel=0.15)
    assert median == pytest.approx(25 - margin * SPREAD, abs=0.2 * SPREAD)
    assert (figures["limit"], found["any"]["share"], found["warnings"]) == (25, figures["share"], [])


def test_a_seed_repeats_its_draws(fit):
    policy = planned(fit)
    first, again, other = (stress_policy(policy, fit, 5, seed).to_dict()["constraints"] for seed in (1, 1, 2))
    assert first == again != other


def test_each_draw_ends_in_its_own_state(fit):
    for draw in Sampler(fit, ["x"]).draws(5, 0):
        assert draw.state["x"] == pytest.approx(10 * draw.parameters["k"])


def test_draws_keep_to_bounds_and_constraints(tmp_path):
    parameters = {"k": {"guess": 1, "max": 2.02}, "root": {"guess": 1}}
    fit = line_fit(tmp_path, parameters, constraints={"square": "root^2 == k", "floor": "final(x) >= 19.7"})
    k, root = np.array([[d.parameters["k"], d.parameters["root"]] for d in Sampler(fit, []).draws(40, 0)]).T
    assert 1.97 - 1e-5 <= k.min() < 1.98
    assert 2.01 < k.max() <= 2.02 + 1e-5
    assert root**2 == pytest.approx(k)


def test_an_undetermined_parameter_is_refused_only_where_it_matters(tmp_path):
    states = {"x": {"initial": 0, "rate": "k"}, "y": {"initial": 0, "rate": "unseen"}}
    fit = line_fit(tmp_path, {"k": {"guess": 1}, "unseen": {"guess": 1, "min": 0.5, "max": 2}}, states)
    found = stress_policy(planned(fit), fit, 5)
    assert any("From the fit: unseen is not determined" in warning for warning in found.warnings)
    for needed in ("unseen", "y"):
        with pytest.raises(InputError, match="do not determine unseen"):
            Sampler(fit, [needed])


def test_a_policy_planned_on_other_values_says_so(fit):
    assert "other values of k" in stress_policy(planned(fit, k=1.5), fit, 5).warnings[0]


@pytest.fixture(scope="module")
def dated(tmp_path_factory):
    """The fit from 1 March, and the same fit of its first six days."""
    full = line_fit(tmp_path_factory.mktemp("dated"), time={"origin": date(2020, 3, 1)})
    return full, transcribe.solve(full.problem, until=6)


def median_peak(stress):
    return stress.to_dict()["constraints"]["constraints.cap_on_x"]["worst_value"]["median"]


def test_a_plan_begins_on_its_own_day_of_a_longer_fit(dated):
    """x is 12 on day 6 and rises to the cap of 20. Begun on day 10, it would rise from 20 to 28."""
    full, early = dated
    policy = planned(early, cap=20)
    own, moved = (stress_policy(policy, full, 20, at=at) for at in (None, 10))
    assert (own.at, own.warnings, median_peak(own)) == (6, [], pytest.approx(20, abs=SPREAD))
    assert median_peak(moved) == pytest.approx(28, abs=SPREAD)
    assert "planned from 2020-03-07, and --at begins it on 2020-03-11" in moved.warnings[1]


def test_a_plan_that_begins_after_the_fit_is_refused(dated):
    full, early = dated
    with pytest.raises(InputError, match=r"starts on 2020-03-11, and .* to 2020-03-07"):
        stress_policy(planned(full), early, 5)


@pytest.mark.slow
def test_a_risk_is_kept_from_the_plans_own_day(dated):
    """x ends at 11 k less 5 u, where 11 days have passed since 1 March."""
    full, early = dated
    plan = transcribe.solve(planned(early, cap=20).problem, params_from=full, risk=0.1)
    highest = (20 + 5 * plan.controls["u"](2.5)) / 11
    assert 1 - NormalDist(2, ERROR).cdf(highest) == pytest.approx(0.095, abs=0.015)


def test_with_no_dates_the_doubt_is_named(fit):
    policy = planned(transcribe.solve(fit.problem, until=6))
    assert "begun at the fit's end, t = 10" in stress_policy(policy, fit, 5).warnings[1]
    assert not stress_policy(policy, fit, 5, at=6).warnings


def test_changed_data_are_refused(tmp_path):
    fit = line_fit(tmp_path)
    (tmp_path / "line.csv").write_text("t,x\n1,1\n2,5\n")
    with pytest.raises(InputError, match=r"line\.csv: has changed"):
        Sampler(fit, [])


def test_what_cannot_be_stressed(fit):
    policy, free = planned(fit), planned(fit, None)
    assert can_stress(policy, fit)
    for arguments, cause in (
        ((free, fit), "no constraint"),
        ((fit, policy), "is a fit"),
        ((policy, policy), "not a solved fit"),
    ):
        assert not can_stress(*arguments)
        with pytest.raises(InputError, match=cause):
            stress_policy(*arguments)


@pytest.fixture(scope="module")
def icu_fit():
    return transcribe.solve("calibration")


@pytest.mark.slow
def test_draws_follow_a_curved_valley(icu_fit):
    """Straight Gaussian draws raise χ² by about 26 here."""
    model, _ = with_observations(icu_fit.problem)
    policies = [Policy({}, draw.parameters, 238) for draw in Sampler(icu_fit, []).draws(60, 0)]
    rises = [2 * (integrate(model, policy, [], 1e-8).objective - icu_fit.objective) for policy in policies]
    assert np.median(rises) == pytest.approx(chi2.median(8), rel=0.3)


def test_icu_policy_goes_on_from_the_fit(icu_fit):
    """With no restriction it is the fitted model run for longer, and its defaults are that fit's values."""
    tables = icu_fit.problem.with_parameters(icu_fit.parameters).to_dict()
    del tables["fit"]
    tables["time"]["end"] = icu_fit.final_time + 112
    longer = transcribe.simulate(Problem(**tables)).final_state
    carried = transcribe.simulate("icu-policy", {"u": 0}, params_from=icu_fit).final_state
    assert carried == pytest.approx(longer, rel=1e-7)
    assert transcribe.simulate("icu-policy", {"u": 0}).final_state == pytest.approx(longer, rel=1e-3)


def test_icu_policy_is_weekly_and_fills_the_beds():
    policy = transcribe.solve("icu-policy")
    assert policy["H"].max() == pytest.approx(700, rel=1e-4)
    assert np.round(policy.controls["u"].jumps(1e-6), 9) % 7 == pytest.approx(0)


@pytest.mark.slow
@pytest.mark.parametrize("real", [False, True])
def test_icu_policy_on_every_back_end(icu_fit, real):
    fit = transcribe.solve("calibration", data=public_file("occitanie_2020.csv")) if real else icu_fit
    comparison = transcribe.compare("icu-policy", params_from=fit)
    assert comparison.agree
    assert all(result.solved for result in comparison)
