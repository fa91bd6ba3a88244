"""Score a policy: its true cost, what it breaks, and what could still be gained."""

from dataclasses import dataclass, replace

import numpy as np

from transcribe.ode.blame import Blame
from transcribe.ode.convexity import relaxation
from transcribe.ode.integration import IntegrationFailure, integrate
from transcribe.ode.run import Run
from transcribe.statement.model import Model
from transcribe.statement.orders import crossings, moved
from transcribe.statement.policy import Policy
from transcribe.verifier.cells import resolved_cells
from transcribe.verifier.faults import Cause, Fault
from transcribe.verifier.feasibility import objective_size, violations
from transcribe.verifier.multipliers import Multipliers
from transcribe.verifier.optimality import Gain, best_gain
from transcribe.verifier.phases import Phases
from transcribe.watch import Watch

LOOSEST = 0.1  # tolerance that can be asked for. A larger one says only that the answer is far off
_FINEST_VIOLATION = 1e-9  # the integrator's own error is not far below
_CAUTION = 1.5  # a search on a finite grid finds most of the gain, not all of it
_MINOR = 0.5  # of the tolerance
_HEADROOM = 1.02  # on the tightest tolerance, since solving again at it moves the answer a little
_NAMED = 4  # broken constraints: a longer list would bury the message
_BLAMED = 0.5  # of what is allowed: a constraint that is this near to failing is refined with the rest
_POINTS_A_PIECE = 8  # at which a constraint is checked, so that a piece that fails all along weighs as one
_JUST_PAST = 1e-8  # of the horizon: too little to change a cost, and more than rounding
_HEAVIEST = 1e6  # a blame's weight, which must stay finite


@dataclass(frozen=True, eq=False)
class Verdict:
    """`violation` and `optimality` are relative. What could not be measured is NaN."""

    objective: float
    violation: float
    optimality: float
    faults: tuple[Fault, ...]
    run: Run | None = None
    size: float = np.nan  # of the cost: what `tol` is relative to
    blame: Blame | None = None
    mismatch: float = 0.0  # between the solver's objective and this one
    tolerance: float = np.nan  # the tightest at which the answer passes; NaN where none is known to
    better: Policy | None = None  # confirmed, and in another valley
    rugged: str | None = None  # a held control, among whose choices local optima are likely
    endless: str | None = None  # a control that the better answer takes towards a side with no bound
    multipliers: Multipliers | None = None

    @property
    def passed(self) -> bool:
        return not self.faults

    @property
    def described(self) -> str:
        return "; ".join(fault.text for fault in self.faults)

    def finds(self, cause: Cause) -> bool:
        return any(fault.cause is cause for fault in self.faults)

    def subject(self, cause: Cause) -> str | None:
        return next((fault.subject for fault in self.faults if fault.cause is cause and fault.subject), None)

    @property
    def measured_tolerance(self) -> float:
        """The tightest tolerance that the cost and the constraints alone meet."""
        return float(np.max([self.mismatch, 0 if self.violation <= _FINEST_VIOLATION else self.violation]))

    def needing(self, tolerance: float, tol: float = 0.0) -> "Verdict":
        """After a further check, which passes from `tolerance` on. It is not rounded up past `tol`."""
        if tolerance <= self.tolerance:
            return self
        return replace(self, tolerance=float(np.max([self.tolerance, _rounded_up(tolerance, tol)])))

    def above(self, infimum: "Verdict", tol: float) -> "Verdict":
        """A measured answer, with its optimality from the verified bound that it approaches."""
        gap = max(self.objective - infimum.objective, 0) / infimum.size + infimum.optimality
        inherited = (replace(f, text=f"in the convexified problem, {f.text}") for f in infimum.faults)
        faults = (*self.faults, *inherited)
        verdict = replace(self, optimality=gap, faults=faults, tolerance=infimum.tolerance)
        return verdict.needing(float(np.max([self.measured_tolerance, _CAUTION * gap + self.mismatch])), tol)

    def adding(self, cause: Cause, text: str, lapses: float = np.nan) -> "Verdict":
        """`lapses` is the tolerance from which the fault is none. By default, it stands at any."""
        return replace(self.needing(lapses), faults=(*self.faults, Fault(cause, text)))

    def without(self, cause: Cause) -> "Verdict":
        return replace(self, faults=tuple(fault for fault in self.faults if fault.cause is not cause))

    @property
    def shortfall(self) -> float:
        return float(np.nansum([self.violation, self.optimality, self.mismatch]))


def measure(
    model: Model, policy: Policy, claimed: float | None, tol: float, watch: Watch, until: Watch | None = None
) -> Verdict:
    """Cost and feasibility alone. Optimality is left NaN, and is not counted as a fault.

    Once `until` runs out, the worst violation is sought no more closely.
    """
    with watch.timing("verify"):
        try:
            return _measured(resolved_cells(model, policy, until).run, claimed, tol)
        except IntegrationFailure as failure:
            return Verdict(np.nan, np.nan, np.nan, (Fault(Cause.UNDEFINED, str(failure)),))


def verify(
    model: Model,
    policy: Policy,
    claimed: float | None,
    tol: float,
    watch: Watch,
    relaxed: Model | None = None,
    strictness: float = 1.0,
) -> Verdict:
    """`claimed` is the solver's own objective. Optimality is judged on `relaxed`, where one is given:
    a concave cost makes nearly every bang-bang control a local minimum. `strictness` divides the
    tolerance on optimality alone.
    """
    watch.report("verifying")
    verdict = _in_its_order(model, policy, claimed, tol, watch, relaxed, strictness)
    gaps = Phases.of(model, policy).gaps if model.forms and verdict.passed else ()
    for move in crossings(model, policy, gaps, _JUST_PAST):
        other = _in_its_order(model, moved(policy, move), None, tol, watch, relaxed, strictness)
        gain = (verdict.objective - other.objective + other.optimality * other.size) / verdict.size
        if gain > tol and not other.finds(Cause.BROKEN):
            text = f"with a free time just past the one that it rests on, the gain is {gain:.2g} (relative)"
            better = other.better or moved(policy, move)
            verdict = replace(verdict, optimality=gain, blame=None, better=better)
            return verdict.adding(Cause.IMPROVABLE, text, gain)
    return verdict


def verified(model: Model, policy: Policy, claimed: float | None, tol: float, watch: Watch) -> Verdict:
    """The word on an answer from anywhere. Controls with levels are taken as they are."""
    relaxed = relaxation(model)
    return verify(model, policy, claimed, tol, watch, relaxed.model if relaxed else None)


def _in_its_order(
    model: Model,
    policy: Policy,
    claimed: float | None,
    tol: float,
    watch: Watch,
    relaxed: Model | None,
    strictness: float,
) -> Verdict:
    with watch.timing("verify"):
        try:
            cells = resolved_cells(model, policy, watch)
            watch.check()  # cells that were cut short must pass no answer
            verdict = _measured(cells.run, claimed, tol)
            if relaxed is not None:
                cells = replace(cells, run=integrate(relaxed, policy, cells.run.times))
        except IntegrationFailure as failure:
            return Verdict(np.nan, np.nan, np.nan, (Fault(Cause.UNDEFINED, str(failure)),))
        if not np.isfinite(verdict.objective):
            return verdict
        concave = max(verdict.objective - cells.run.objective, 0) / verdict.size
        overstated = 0 if claimed is None else max(claimed - verdict.objective, 0) / verdict.size
        # Such a gain neither fails the answer nor sets its tolerance.
        moot = min(verdict.measured_tolerance, (tol - overstated) / strictness) / _CAUTION - concave
        # And such a one is well inside the tolerance, or the smaller fault of an answer that fails anyway.
        failing = verdict.measured_tolerance * bool(verdict.faults)
        minor = max(failing, _MINOR * tol / strictness) / _CAUTION - concave
        gain = best_gain(cells, moot, minor, watch)
    if np.isnan(gain.relative):
        text = "the model has no slopes along this answer, so none can be checked"
        return verdict.adding(Cause.UNSETTLED, text)
    optimality, suspected = gain.relative + concave, gain.suspected + concave
    needed = max(verdict.measured_tolerance, _CAUTION * suspected + overstated)
    verdict = replace(verdict, optimality=optimality, tolerance=_rounded_up(needed, tol), rugged=gain.rugged)
    verdict = replace(verdict, multipliers=gain.multipliers)
    if _CAUTION * strictness * suspected + overstated <= tol:
        return verdict
    assert verdict.blame is not None
    weights = gain.profile / (gain.profile.sum() or 1) * strictness * suspected / tol
    blame = Blame(np.append(verdict.blame.times, cells.middles), np.append(verdict.blame.weights, weights))
    if not gain.settled and _CAUTION * strictness * optimality + overstated <= tol:
        text = f"a gain of {suspected:.2g} (relative) nearby could be neither confirmed nor ruled out"
        return replace(verdict, blame=blame, faults=(*verdict.faults, Fault(Cause.UNSETTLED, text)))
    faults = (*verdict.faults, *_improvable(gain, optimality))
    return replace(verdict, blame=blame, faults=faults, better=gain.elsewhere, endless=gain.endless)


def _improvable(gain: Gain, optimality: float) -> list[Fault]:
    rival = "another answer" if gain.elsewhere or gain.unbounded else "a nearby answer"
    faults = [Fault(Cause.IMPROVABLE, f"{rival} is better by {optimality:.2g} (relative)", gain.needled)]
    if gain.unbounded:
        cause = "since an ever taller and narrower pulse of it is ever better"
        text = f"controls.{gain.unbounded} grows without bound, {cause}"
        faults.append(Fault(Cause.UNBOUNDED, text, gain.unbounded))
    return faults


def _rounded_up(needed: float, tol: float) -> float:
    """To the digits that are shown, so that the figure passes as it is read."""
    if not 0 < needed < np.inf:
        return 0.0 if needed == 0 else np.nan
    digit = 10.0 ** (np.floor(np.log10(needed)) - 1)
    shown = float(f"{(np.floor(_HEADROOM * needed / digit) + 1) * digit:.1e}")
    return min(shown, tol) if needed <= tol else shown


def _measured(run: Run, claimed: float | None, tol: float) -> Verdict:
    objective, size, found = run.objective, objective_size(run), violations(run)
    allowed = max(tol, _FINEST_VIOLATION)
    broken = [violation for violation in found if violation.worst > allowed]
    faults = [Fault(Cause.BROKEN, violation.describe(allowed)) for violation in broken[:_NAMED]]
    mismatch = 0.0 if claimed is None else abs(claimed - objective) / size
    if not np.isfinite(objective):
        faults.append(Fault(Cause.UNDEFINED, f"objective is {objective} at t = {run.policy.end:.6g}"))
    elif not mismatch <= tol:
        text = f"the solver's objective is off the integrated one by {mismatch:.2g} (relative)"
        faults.append(Fault(Cause.MISMATCH, text))
    times = amounts = np.empty(0)
    for violation in broken:
        if violation.times is not None:
            near = violation.amounts > _BLAMED * allowed
            times = np.append(times, violation.times[near])
            amounts = np.append(amounts, violation.amounts[near])
    blame = Blame(times, np.minimum(amounts / allowed, _HEAVIEST) / _POINTS_A_PIECE)
    worst = found[0].worst if found else 0.0
    return Verdict(objective, worst, np.nan, tuple(faults), run, size, blame, mismatch)


def near_infimum(measured: Verdict, infimum: Verdict, tol: float, allowed: float) -> Verdict:
    """The word on a control that only approaches an infimum, as ever faster switching does on a singular arc.

    `infimum` is the verdict on the convexified problem, and `allowed` the gap to it, relative.
    """
    verdict = measured.above(infimum, tol)
    if not verdict.optimality > max(allowed, tol):
        return verdict
    text = f"the control is {verdict.optimality:.2g} (relative) above the infimum"
    return verdict.adding(Cause.ROUNDING, text, lapses=verdict.tolerance)


def as_stated(core: Verdict, stated: Verdict, tol: float) -> Verdict:
    """The word on optimality in a wider problem, with the cost and the constraints of the stated one."""
    if stated.run is None or core.run is None:
        return stated if stated.run is None else replace(stated, faults=(*stated.faults, *core.faults))
    own = [fault for fault in core.faults if fault.cause not in (Cause.BROKEN, Cause.MISMATCH)]
    faults = (*stated.faults, *own) or core.faults
    tolerance = float(np.max([core.tolerance, _rounded_up(stated.measured_tolerance, tol)]))
    blame = core.blame and Blame(core.blame.times, core.blame.weights * bool(core.faults))
    verdict = replace(stated, optimality=core.optimality, better=core.better)
    return replace(verdict, faults=faults, tolerance=tolerance, blame=blame)
