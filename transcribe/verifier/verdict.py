"""Score a policy: its true cost, what it breaks, and what could still be gained."""

from dataclasses import dataclass, replace

import numpy as np

from transcribe.ode.integration import IntegrationFailure, Run, integrate
from transcribe.ode.policy import Blame, Policy
from transcribe.statement.model import Model
from transcribe.verifier.cells import resolved_cells
from transcribe.verifier.faults import Cause, Fault
from transcribe.verifier.feasibility import objective_size, violations
from transcribe.verifier.optimality import nearby_gain
from transcribe.watch import Watch

_FINEST_VIOLATION = 1e-9  # the integrator's own error is not far below
_CAUTION = 1.5  # a search on a finite grid finds most of the gain, not all of it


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

    @property
    def passed(self) -> bool:
        return not self.faults

    @property
    def described(self) -> str:
        return "; ".join(fault.text for fault in self.faults)

    def finds(self, cause: Cause) -> bool:
        return any(fault.cause is cause for fault in self.faults)

    def adding(self, cause: Cause, text: str) -> "Verdict":
        return replace(self, faults=(*self.faults, Fault(cause, text)))

    def without(self, cause: Cause) -> "Verdict":
        return replace(self, faults=tuple(fault for fault in self.faults if fault.cause is not cause))

    @property
    def shortfall(self) -> float:
        return float(np.nansum([self.violation, self.optimality, self.mismatch]))


def measure(model: Model, policy: Policy, claimed: float | None, tol: float, watch: Watch) -> Verdict:
    """Cost and feasibility alone. Optimality is left NaN, and is not counted as a fault."""
    with watch.timing("verify"):
        try:
            return _measured(resolved_cells(model, policy).run, claimed, tol)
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
    with watch.timing("verify"):
        try:
            cells = resolved_cells(model, policy)
            verdict = _measured(cells.run, claimed, tol)
            if relaxed is not None:
                cells = replace(cells, run=integrate(relaxed, policy, cells.run.times))
        except IntegrationFailure as failure:
            return Verdict(np.nan, np.nan, np.nan, (Fault(Cause.UNDEFINED, str(failure)),))
        if not np.isfinite(verdict.objective):
            return verdict
        gain = nearby_gain(cells, tol / strictness, watch)
    optimality = gain.relative + max(verdict.objective - cells.run.objective, 0) / verdict.size
    if np.isnan(optimality):
        return verdict.adding(Cause.UNSETTLED, "the search for a better nearby answer did not settle")
    overstated = 0 if claimed is None else max(claimed - verdict.objective, 0) / verdict.size
    if _CAUTION * strictness * optimality + overstated <= tol:
        return replace(verdict, optimality=optimality)
    assert verdict.blame is not None
    weights = gain.profile / (gain.profile.sum() or 1) * strictness * optimality / tol
    blame = Blame(
        np.append(verdict.blame.times, cells.stage_times.mean(axis=1)),
        np.append(verdict.blame.weights, weights),
    )
    fault = f"a nearby answer is better by {optimality:.2g} (relative)"
    return replace(verdict, optimality=optimality, blame=blame).adding(Cause.IMPROVABLE, fault)


def _measured(run: Run, claimed: float | None, tol: float) -> Verdict:
    objective, size, found = run.objective, objective_size(run), violations(run)
    allowed = max(tol, _FINEST_VIOLATION)
    broken = [violation for violation in found if violation.worst > allowed]
    faults = [Fault(Cause.BROKEN, violation.describe(allowed)) for violation in broken[:4]]
    mismatch = 0.0 if claimed is None else abs(claimed - objective) / size
    if not np.isfinite(objective):
        faults.append(Fault(Cause.UNDEFINED, f"objective is {objective} at t = {run.policy.end:.6g}"))
    elif not mismatch <= tol:
        text = f"the solver's objective is off the integrated one by {mismatch:.2g} (relative)"
        faults.append(Fault(Cause.MISMATCH, text))
    timed = [
        (v.times[v.amounts > allowed / 2], v.amounts[v.amounts > allowed / 2])
        for v in broken
        if v.times is not None
    ]
    times, amounts = (np.concatenate([np.empty(0), *(pair[side] for pair in timed)]) for side in (0, 1))
    blame = Blame(times, np.minimum(amounts / allowed, 1e6) / 8)
    return Verdict(
        objective,
        found[0].worst if found else 0.0,
        np.nan,
        tuple(faults),
        run,
        size,
        blame,
        mismatch,
    )
