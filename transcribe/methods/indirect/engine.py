"""Solve by a gradient method on adjoint gradients, refining the steps and the controls' pieces."""

from dataclasses import dataclass, replace
from importlib.metadata import version

import numpy as np

from transcribe.errors import InputError
from transcribe.methods.candidate import Candidate
from transcribe.methods.indirect.choices import Layout
from transcribe.methods.indirect.descent import Divergence, IterationCap, Method, Search
from transcribe.methods.indirect.equilibrium import MAX_UNKNOWNS, implicit_iteration, projected_iteration
from transcribe.methods.indirect.grids import MAX_STEPS, on_cells, split_where_blamed, steps_needed
from transcribe.methods.indirect.gss1 import gss1
from transcribe.methods.indirect.least_squares import gauss_newton, levenberg_marquardt
from transcribe.methods.indirect.projected_gradient import projected_gradient
from transcribe.methods.indirect.quasi_newton import quasi_newton
from transcribe.methods.indirect.shooting import Shooting
from transcribe.methods.switching import anchors_of, without_slivers
from transcribe.nlp.outcome import Outcome, Solver
from transcribe.ode.policy import Blame, Policy
from transcribe.ode.scales import path_constraints
from transcribe.options import Options
from transcribe.statement.model import Model
from transcribe.statement.signal import Signal
from transcribe.statement.times import about_evenly, divided
from transcribe.watch import OutOfTime, Watch

_METHODS: dict[str, Method] = {
    "quasi-newton": quasi_newton,
    "projected-gradient": projected_gradient,
    "gss1": gss1,
    "gauss-newton": gauss_newton,
    "levenberg-marquardt": levenberg_marquardt,
}
_FOR_NASH: dict[str, tuple[str, Method]] = {
    "quasi-newton": ("implicit projected iteration", implicit_iteration),
    "projected-gradient": ("projected iteration", projected_iteration),
}
_CELLS = {"projected-gradient": 360, "gss1": 2000}  # these two treat the control as values on a fine grid
_MAX_ENTRIES = 5_000_000  # steps × (states + choices of a step)


@dataclass(frozen=True, eq=False)
class _Memory:
    layout: Layout
    tol: float
    prices: np.ndarray


class Indirect:
    """An Engine."""

    def __init__(self, options: Options, watch: Watch) -> None:
        self.options, self.watch, self.method = options, watch, options.method or "quasi-newton"

    def first(self, model: Model, start: Policy) -> Candidate:
        self._require_suitable(model)
        return self._solved(model, self._layout(model, start, ()), start, max(self.options.tol, 1e-4), None)

    def refined(self, model: Model, last: Candidate, tol: float, blame: Blame | None = None) -> Candidate:
        layout = last.memory.layout
        if blame is None and last.memory.tol <= tol:
            return last
        if blame is not None and not self.options.intervals:
            finer = split_where_blamed(layout, blame)
            if self.method == "gss1":  # its error is that of its Euler steps, everywhere
                finer = on_cells(layout, divided(layout.cells, np.full(len(layout.cells) - 1, 2)))
            if len(finer.steps) > MAX_STEPS * (5 if self.method == "gss1" else 1):
                return last
            layout = finer
        return self._solved(model, layout, last.policy, tol, last)

    def switched(self, model: Model, last: Candidate, rounded: Policy, pinned: tuple[str, ...]) -> Candidate:
        found = last
        for _ in range(12):
            layout, before = self._layout(model, rounded, pinned), found
            found = self._solved(model, layout, rounded, self.options.tol, before)
            ends = found.policy.controls[pinned[0]].edges[
                np.searchsorted(layout.cells, anchors_of(model, rounded, pinned).times)
            ]
            stalled = (
                before is not last
                and before.objective - found.objective < 0.01 * self.options.tol * abs(found.objective)
            )
            if not found.converged or stalled or not anchors_of(model, rounded, pinned).held_back(ends):
                break
            rounded = without_slivers(found.policy, pinned)
        return found

    def _method(self, model: Model, layout: Layout) -> tuple[str, Method]:
        """What really runs, and its name."""
        if model.population:
            return _FOR_NASH[self.method]
        if self.method == "gss1" and layout.pinned:  # a sweep cannot move a switch
            return "gss1, then quasi-newton on the switch times", quasi_newton
        return self.method, _METHODS[self.method]

    def _require_suitable(self, model: Model) -> None:
        plain = not (model.terminal or path_constraints(model) or model.parameters or model.end.free)
        if model.population and (
            self.method not in _FOR_NASH or not (plain or self.method == "quasi-newton")
        ):
            cause = "cannot find this game's equilibrium"
        elif self.method in ("gauss-newton", "levenberg-marquardt") and not model.series:
            cause = "is for fits"
        elif self.method == "gss1" and (not plain or model.series):
            cause = "takes no constraints, free parameters or free final time"
        else:
            return
        raise InputError(f"method: {self.method} {cause}. Leave it out to use the default.")

    def _layout(self, model: Model, policy: Policy, pinned: tuple[str, ...]) -> Layout:
        smooth = 0 if self.method == "gss1" else 1 if self.method == "projected-gradient" else 2
        followed = bool(path_constraints(model))  # along a constraint, a bang-bang control is smooth
        degrees = tuple(0 if affine and not followed else smooth for affine in model.affine)
        count = self.options.intervals or _CELLS.get(self.method, 24 if any(degrees) else 48)
        if count > MAX_STEPS or count * (len(model.states) + 3 * len(model.controls)) > _MAX_ENTRIES:
            raise InputError(
                f"intervals: {count} is over the adjoint solver's limit of {MAX_STEPS}, or too many for "
                "this model. Use fewer."
            )
        anchors = anchors_of(model, policy, pinned).times
        cells = about_evenly(anchors, count)
        return Layout(
            cells, divided(cells, np.full(len(cells) - 1, max(1, 200 // len(cells)))), degrees, pinned
        )

    def _resolved(
        self, model: Model, layout: Layout, policy: Policy, tol: float, prices: np.ndarray
    ) -> tuple[Search, bool]:
        """A search on steps that suit this policy, and whether the limit on steps allowed that.

        `prices` are the constraints' multipliers in units of cost, if they are known.
        """
        while True:
            self.watch.check()
            shooting = Shooting(model, layout, policy)
            known = (
                prices / shooting.size
                if len(prices) == len(shooting.equality)
                else np.zeros(len(shooting.equality))
            )
            parts = steps_needed(shooting.at(shooting.choices.start), known, max(tol, self.options.tol / 100))
            if parts.max() == 1 or parts.sum() > max(MAX_STEPS, len(parts)):
                break
            layout = replace(layout, steps=divided(layout.steps, parts))
        cap = self.options.max_iterations
        if cap is None:  # fewer where each is dear, so that a hopeless run ends
            cap = 20_000 if self.method in _CELLS else int(np.clip(4e6 / len(parts), 500, 20_000))
        return Search(
            shooting, shooting.choices.start, known, tol / 1000, cap, self.watch, self.options.step
        ), parts.max() == 1

    def _solved(
        self, model: Model, layout: Layout, policy: Policy, tol: float, last: Candidate | None
    ) -> Candidate:
        history = list(last.history) if last else []
        following, accurate = self._resolved(
            model, layout, policy, tol, last.memory.prices if last else np.empty(0)
        )
        for _ in range(4):  # the steps and the scaling must suit the answer, not only the start
            search = following
            outcome, message = self._searched(search) if accurate else (Outcome.NOT_CONVERGED, _TOO_STIFF)
            shooting, z = search.shooting, search.z
            history, prices, policy = (
                history + search.history,
                search.multipliers * shooting.size,
                shooting.choices.policy(z),
            )
            cells, steps = (
                shooting.choices.moved(times, z) for times in (layout.cells, shooting.layout.steps)
            )
            layout = replace(layout, cells=cells, steps=steps)
            if outcome != Outcome.CONVERGED:
                break
            following, accurate = self._resolved(model, layout, policy, tol, prices)
            if (
                len(following.shooting.layout.steps) == len(steps)
                and 0.1 < following.shooting.size / shooting.size < 10
            ):
                break
        sweep = shooting.at(z)
        costates = sweep.backward(prices)[1].T
        return Candidate(
            policy=policy,
            objective=sweep.cost,
            outcome=outcome,
            message=message,
            solver=Solver(self._method(model, layout)[0], version("epi-transcribe")),
            history=tuple(history),
            costates={
                name: Signal.through(layout.steps, row)
                for name, row in zip(model.state_names, costates, strict=False)
            },
            pinned=layout.pinned,
            intervals=len(layout.cells) - 1,
            retry=outcome != Outcome.NOT_CONVERGED,
            memory=_Memory(layout, tol, prices),
        )

    def _searched(self, search: Search) -> tuple[Outcome, str]:
        model = search.shooting.model
        if (
            model.population
            and self.method == "quasi-newton"
            and len(search.z) + len(search.multipliers) > MAX_UNKNOWNS
        ):
            return (
                Outcome.NOT_CONVERGED,
                "The equilibrium needs too many unknowns for this back end. Use casadi.",
            )
        try:
            with self.watch.timing("solve"):
                if not search.cap:
                    raise IterationCap
                if len(search.z):
                    self._method(model, search.shooting.layout)[1](search)
        except IterationCap:
            return (
                Outcome.NOT_CONVERGED,
                f"The method stopped at its cap of {search.cap} iterations. Raise --max-iterations, or use "
                "a collocation back end, which copes better with ill conditioning.",
            )
        except Divergence:
            return (
                Outcome.NOT_CONVERGED,
                "The method diverged, so the problem may be unbounded. Bound the controls.",
            )
        except OutOfTime:
            return Outcome.TIMEOUT, "The method ran out of time."
        if not search.violation(search.shooting.at(search.z)) < 1e-3:
            return Outcome.INFEASIBLE, "The method found no point that meets the constraints."
        return Outcome.CONVERGED, ""


_TOO_STIFF = (
    f"RK4 cannot follow these equations in {MAX_STEPS} steps: they are stiff, or not defined. "
    "Use a collocation back end."
)
