"""A stored policy, simulated as it stands on draws from a fit's uncertainty."""

import math
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from transcribe.errors import InputError, some_of
from transcribe.fitting.draws import BROKEN, TOLERANCE, Draw, Sampler, frequency
from transcribe.ode.integration import IntegrationFailure, integrate
from transcribe.ode.run import Run
from transcribe.ode.scales import path_constraints
from transcribe.records.changes import changed, without_scenarios
from transcribe.records.clocks import day, origin_of
from transcribe.records.continuation import Moment, carrying, moment_of, start_in
from transcribe.records.record import Record, json_ready, policy_of
from transcribe.report.summaries import title
from transcribe.statement.expression import compute
from transcribe.statement.policy import Policy
from transcribe.statement.problem import model_of
from transcribe.verifier.feasibility import violations

DRAWS = 200
MAX_DRAWS = 20_000
QUANTILES = (0.025, 0.5, 0.975)
_TIMES = 101


@dataclass(frozen=True, eq=False)
class Exposure:
    """One constraint over the draws. Its quantity is the side that varies, or else left − right."""

    name: str
    always: bool  # it holds at all times, rather than once
    limit: float
    planned: np.ndarray  # the quantity at the fit's estimates, by time
    drawn: np.ndarray  # by draw and time
    extremes: np.ndarray  # each draw's worst value of it
    excess: np.ndarray  # each draw's worst, relative to the limit; 0 where the constraint holds


@dataclass(frozen=True, eq=False)
class Stress:
    policy: Record
    fit: Record
    draws: int
    seed: int
    at: float  # the fit's time at which the policy begins
    failed: int  # draws that could not be simulated. They count as exceeding every constraint
    times: np.ndarray
    exposures: Sequence[Exposure]
    warnings: Sequence[str]

    @property
    def heading(self) -> str:
        return f"{title(self.policy)} on {self.draws} draws from {title(self.fit)}"

    def frequency(self, exposures: Sequence[Exposure]) -> dict[str, Any]:
        """How often any of these is exceeded."""
        count = self.failed + int(np.any([one.excess > BROKEN for one in exposures], axis=0).sum())
        return frequency(count, self.draws)

    def figures(self, exposure: Exposure) -> dict[str, Any]:
        over = exposure.excess[exposure.excess > BROKEN]
        worst = dict(zip(("low", "median", "high"), np.quantile(exposure.extremes, QUANTILES), strict=True))
        return self.frequency([exposure]) | {
            "limit": exposure.limit,
            "worst_value": worst,
            "median_excess": np.median(over) if over.size else None,
            "largest_excess": over.max() if over.size else None,
        }

    def to_dict(self) -> dict[str, Any]:
        document: dict[str, Any] = {"policy": self.policy.problem.name, "fit": self.fit.problem.name}
        document |= {name: getattr(self, name) for name in ("draws", "seed", "at", "failed", "warnings")}
        document["synthetic"] = (self.fit.data or {}).get("synthetic")
        document["any"] = self.frequency(self.exposures)
        document["constraints"] = {exposure.name: self.figures(exposure) for exposure in self.exposures}
        return json_ready(document)


def can_stress(policy: Record, fit: Record) -> bool:
    """Whether there is a verified policy, a constraint to exceed and an uncertainty to draw from."""
    return bool(policy.solved and policy.problem.kind != "fit" and _is_constrained(policy) and fit.fit)


def _is_constrained(policy: Record) -> bool:
    model = model_of(policy.problem)
    return bool(path_constraints(model) or model.terminal)


def stress_policy(
    policy: Record,
    fit: Record,
    draws: int = DRAWS,
    seed: int = 0,
    values: Mapping[str, Any] | None = None,
    progress: Callable[[str], None] | None = None,
    at: Any = None,
) -> Stress:
    """`values` sets parameters of the policy's problem, and has the last word over the draws."""
    plan, unvaried = _checked_plan(policy, draws, seed), without_scenarios(policy.problem, fit.parameters)

    def followed(draw: Draw) -> Run:
        problem = changed(carrying(unvaried, draw.parameters, draw.state), {"set": values})
        model = model_of(problem)
        return integrate(model, plan, np.linspace(model.start, plan.end, _TIMES), TOLERANCE)

    stated = model_of(without_scenarios(policy.problem))
    carried = unvaried.parameters.keys() - {*stated.parameter_names, *(values or ())}
    moment = moment_of(fit, policy.problem, at) if fit.solved else Moment(np.nan, {})
    sampler = Sampler(fit, carried | set(stated.state_names), moment.time)
    try:
        planned = followed(Draw(dict(fit.parameters), dict(moment.state)))
    except IntegrationFailure as failure:
        cause = f"at this fit's estimates, {failure}."
        raise InputError(f"policy: {cause} Solve it with --params-from.") from None
    times = planned.times
    drawn, measured = [], []
    for draw in sampler.draws(draws, seed):
        drawn.append(draw)
        if progress:
            progress(f"draw {len(drawn)} of {draws}")
        try:
            measured.append(_measured(followed(draw), times))
        except (IntegrationFailure, InputError):  # such as a start outside the policy's bounds
            continue
    if not measured:
        raise InputError("policy: none of the draws can be simulated. Check its equations and its bounds.")
    exposures = []
    for name, (limit, curve, _, _) in _measured(planned, times).items():
        _, curves, extremes, excess = map(np.array, zip(*(one[name] for one in measured), strict=True))
        exposures.append(Exposure(name, curve.size > 1, limit, curve, curves, extremes, excess))
    failed = draws - len(measured)
    warnings = _other_values(policy, {**fit.parameters, **moment.state}, carried, values or {})
    warnings += _other_start(policy, fit, moment, guessed=at is None and bool(warnings))
    warnings += sampler.doubts(drawn)
    warnings += [f"{failed} draws could not be simulated. They count as exceeding."] * bool(failed)
    warnings += [f"From the fit: {warning}" for warning in fit.warnings]
    return Stress(policy, fit, draws, seed, moment.time, failed, times, exposures, warnings)


def _checked_plan(policy: Record, draws: int, seed: int) -> Policy:
    name, plan = policy.problem.name, policy_of(policy)
    if not 2 <= draws <= MAX_DRAWS:
        raise InputError(f"draws: {draws} is past the limits. Give a number from 2 to {MAX_DRAWS}.")
    if seed < 0:
        raise InputError(f"seed: is {seed}. Give a whole number from 0.")
    if policy.problem.kind == "fit":
        raise InputError(f"policy: {name} is a fit. Give the policy's result first, and the fit after --fit.")
    if not policy.succeeded or plan is None:
        raise InputError(f"policy: that result of {name} is {policy.status}. Solve it first.")
    if policy.options.get("mode") == "best-response":
        raise InputError(f"policy: a best response of {name} moves no population. Use another --mode.")
    if not _is_constrained(policy):
        raise InputError(f"policy: {name} has no constraint to exceed. Add one under [constraints].")
    return plan


def _measured(run: Run, times: np.ndarray) -> dict[str, tuple[float, np.ndarray, float, float]]:
    """For each constraint: its limit, its quantity, that at its worst, and the relative excess there."""
    excess, found = {violation.name: violation.worst for violation in violations(run)}, {}
    along, once = (path_constraints(run.model), run.at(times)), (run.model.terminal, run.final())
    for constraints, values in (along, once):
        for constraint in constraints:
            left, right = compute([constraint.left, constraint.right], values).reshape(2, -1)
            if constraint.right.is_number or constraint.left.is_number:
                quantity, limit = (left, right[0]) if constraint.right.is_number else (right, left[0])
            else:
                quantity, limit = left - right, 0.0
            worst = np.argmax(np.abs(left - right) if constraint.equality else left - right)
            found[constraint.name] = (float(limit), quantity, quantity[worst], excess[constraint.name])
    return found


def _other_start(policy: Record, fit: Record, moment: Moment, guessed: bool) -> list[str]:
    """`guessed`: no time was given, and the policy was not made from the fit's values at this one."""
    own, origin = start_in(fit, policy.problem), origin_of(fit)
    if own is None:
        text = (
            "The policy and the fit share no calendar, so the policy is begun at the fit's end, "
            f"{day(origin, moment.time)}. If it was planned from another time, give that with --at."
        )
        return [text] * guessed
    text = (
        f"The policy was planned from {day(origin, own)}, and --at begins it on {day(origin, moment.time)}. "
        "Leave out --at to keep it on its own days."
    )
    return [text] * (not math.isclose(own, moment.time, abs_tol=1e-9))


def _other_values(
    policy: Record, fitted: Mapping[str, float], carried: set[str], kept: Collection[str]
) -> list[str]:
    stated = model_of(policy.problem)
    planned = {name: policy.parameters[name] for name in sorted(carried & policy.parameters.keys())}
    planned |= dict(zip(stated.state_names, stated.initial_guess, strict=True))
    checked = {name: value for name, value in planned.items() if name in fitted and name not in kept}
    differing = [n for n in checked if not math.isclose(checked[n], fitted[n], rel_tol=1e-4, abs_tol=1e-12)]
    text = f"The policy was planned with other values of {some_of(differing, 8)} than this fit's."
    return [f"{text} The draws use the fit's. To keep one, give it with --set."] * bool(differing)
