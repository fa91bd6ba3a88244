"""Solve by a gradient method on adjoint gradients, refining the steps and the controls' pieces."""

from dataclasses import dataclass, replace
from importlib.metadata import version

import numpy as np

from transcribe.errors import InputError
from transcribe.methods.candidate import Candidate, Memory
from transcribe.methods.engine import Discretisation, Effort, Engine, Proposal
from transcribe.methods.indirect.catalogue import DEFAULT, METHODS, Method
from transcribe.methods.indirect.choices import Layout
from transcribe.methods.indirect.descent import Divergence, IterationCap, Search
from transcribe.methods.indirect.equations import STAGES
from transcribe.methods.indirect.grids import MAX_STEPS, on_cells, split_where_blamed, steps_needed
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

_MAX_ENTRIES = 5_000_000  # steps × (states + choices of a step)
_CURVED_CELLS, _FLAT_CELLS = 24, 48  # to begin with: a constant piece follows less
_FIRST_STEPS = 200  # in all, before their error is known
_RESIZES = 4  # descents in one run: the steps and the scaling must suit the answer, not only the start
_RESCALE = 10  # the factor by which the cost must change for its first size to mislead
_FINEST_STEPS = 1 / 100  # of the user's tolerance: the steps need be no better, however tight a descent is
_DESCENT_SHARE = 1 / 1000  # of the tolerance: a gradient method's last change understates what is left
_FEWEST_ITERATIONS, _MOST_ITERATIONS = 500, 20_000
_WORK = 4e6  # iterations × steps: fewer iterations where each is dear, so that a hopeless run ends
_MISSED = 1e-3  # a violation that is no rounding of the augmented Lagrangian


@dataclass(frozen=True, eq=False)
class _Memory(Memory):
    layout: Layout
    tol: float
    prices: np.ndarray


class Indirect(Engine):
    def __init__(self, options: Options, watch: Watch) -> None:
        super().__init__(options, watch)
        self.method = METHODS[options.method] if options.method else DEFAULT
        self.textbook = self.method.textbook

    def first(self, model: Model, start: Policy, effort: Effort) -> Candidate:
        return self._solved(model, self._layout(model, start, ()), start, effort, None)

    def continued(
        self, model: Model, last: Candidate, grid: Discretisation | None, effort: Effort
    ) -> Candidate:
        if isinstance(grid, Layout):
            return self._solved(model, grid, last.policy, effort, last)
        return self.switched(model, last, without_slivers(last.policy, last.pinned), last.pinned, effort)

    def switched(
        self, model: Model, last: Candidate, rounded: Policy, pinned: tuple[str, ...], effort: Effort
    ) -> Candidate:
        layout, anchors = self._layout(model, rounded, pinned), anchors_of(model, rounded, pinned)
        found = self._solved(model, layout, rounded, effort, last)
        ends = found.recalled(_Memory).layout.cells[np.searchsorted(layout.cells, anchors.times)]
        return replace(found, held_back=anchors.held_back(ends))

    def finer(self, model: Model, last: Candidate, tol: float, blame: Blame | None) -> Proposal:
        memory = last.recalled(_Memory)
        if blame is None or self.options.intervals:
            return Proposal(memory.layout if blame or tol < memory.tol else None)
        layout = split_where_blamed(memory.layout, blame)
        if self.method.first_order:
            cells = memory.layout.cells
            layout = on_cells(memory.layout, divided(cells, np.full(len(cells) - 1, 2)))
        return Proposal(layout if len(layout.steps) <= self.method.max_steps else None)

    def _layout(self, model: Model, policy: Policy, pinned: tuple[str, ...]) -> Layout:
        method = self.method.running(model, pinned)
        followed = bool(path_constraints(model))  # along a constraint, a bang-bang control is smooth
        degrees = tuple(0 if affine and not followed else method.degree for affine in model.affine)
        count = self.options.intervals or method.cells or (_CURVED_CELLS if any(degrees) else _FLAT_CELLS)
        if (
            count > MAX_STEPS
            or count * (len(model.states) + len(STAGES) * len(model.controls)) > _MAX_ENTRIES
        ):
            raise InputError(
                f"intervals: {count} is over the adjoint solver's limit of {MAX_STEPS}, or too many for "
                "this model. Use fewer."
            )
        cells = about_evenly(anchors_of(model, policy, pinned).times, count)
        steps = divided(cells, np.full(len(cells) - 1, max(1, _FIRST_STEPS // len(cells))))
        return Layout(cells, steps, degrees, pinned)

    def _resolved(
        self, model: Model, layout: Layout, policy: Policy, effort: Effort, prices: np.ndarray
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
            parts = steps_needed(
                shooting.at(shooting.choices.start), known, max(effort.tol, self.options.tol * _FINEST_STEPS)
            )
            if parts.max() == 1 or parts.sum() > max(MAX_STEPS, len(parts)):
                break
            layout = replace(layout, steps=divided(layout.steps, parts))
        affordable = np.clip(_WORK / len(parts), _FEWEST_ITERATIONS, _MOST_ITERATIONS)
        cap = effort.iterations(self.options, _MOST_ITERATIONS if self.method.cells else int(affordable))
        start, tol = shooting.choices.start, effort.tol * _DESCENT_SHARE
        return Search(shooting, start, known, tol, cap, self.watch, self.options.step), parts.max() == 1

    def _solved(
        self, model: Model, layout: Layout, policy: Policy, effort: Effort, last: Candidate | None
    ) -> Candidate:
        method, history = self.method.running(model, layout.pinned), list(last.history) if last else []
        prices = last.recalled(_Memory).prices if last else np.empty(0)
        following, accurate = self._resolved(model, layout, policy, effort, prices)
        for _ in range(_RESIZES):
            search = following
            outcome, message = (
                self._searched(search, method) if accurate else (Outcome.NOT_CONVERGED, _TOO_STIFF)
            )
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
            following, accurate = self._resolved(model, layout, policy, effort, prices)
            if (
                len(following.shooting.layout.steps) == len(steps)
                and 1 / _RESCALE < following.shooting.size / shooting.size < _RESCALE
            ):
                break
        sweep = shooting.at(z)
        costates = sweep.backward(prices)[1].T
        return Candidate(
            policy=policy,
            objective=sweep.cost,
            outcome=outcome,
            message=message,
            solver=Solver(method.name, version("epi-transcribe")),
            history=tuple(history),
            costates={
                name: Signal.through(layout.steps, row)
                for name, row in zip(model.state_names, costates, strict=False)
            },
            pinned=layout.pinned,
            intervals=len(layout.cells) - 1,
            hopeless=outcome is Outcome.NOT_CONVERGED,
            memory=_Memory(layout, effort.tol, prices),
        )

    def _searched(self, search: Search, method: Method) -> tuple[Outcome, str]:
        if len(search.z) + len(search.multipliers) > method.max_unknowns:
            return (
                Outcome.NOT_CONVERGED,
                "The equilibrium needs too many unknowns for this back end. Use casadi.",
            )
        try:
            with self.watch.timing("solve"):
                if not search.cap:
                    raise IterationCap
                if len(search.z):
                    method.descend(search)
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
        if not search.violation(search.shooting.at(search.z)) < _MISSED:
            return Outcome.INFEASIBLE, "The method found no point that meets the constraints."
        return Outcome.CONVERGED, ""


_TOO_STIFF = (
    f"RK4 cannot follow these equations in {MAX_STEPS} steps: they are stiff, or not defined. "
    "Use a collocation back end."
)
