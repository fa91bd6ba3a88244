"""Solve by descent on adjoint derivatives, refining the steps and the controls' pieces."""

from dataclasses import dataclass, replace
from importlib.metadata import version

import numpy as np

from transcribe.errors import InputError
from transcribe.methods.candidate import Candidate, Memory
from transcribe.methods.engine import Discretisation, Effort, Engine
from transcribe.methods.indirect import grids
from transcribe.methods.indirect.catalogue import DEFAULT, METHODS, Method
from transcribe.methods.indirect.choices import Layout
from transcribe.methods.indirect.descent import Divergence, IterationCap, Outgrown, Search
from transcribe.methods.indirect.equations import STAGES
from transcribe.methods.indirect.grids import MAX_STEPS
from transcribe.methods.indirect.prices import Prices
from transcribe.methods.indirect.shooting import Shooting
from transcribe.methods.switching import anchors_of, without_slivers
from transcribe.nlp.outcome import Outcome, Solver
from transcribe.ode.blame import Blame
from transcribe.ode.integration import sketched
from transcribe.ode.scales import path_constraints
from transcribe.ode.timing import resolving_times
from transcribe.options import Options
from transcribe.statement.model import Model
from transcribe.statement.policy import Policy
from transcribe.statement.signal import Signal
from transcribe.statement.times import about_evenly, divided, merged_times
from transcribe.watch import OutOfTime, Watch

_MAX_ENTRIES = 5_000_000  # steps × (states + choices of a step)
_CURVED_CELLS, _FLAT_CELLS = 24, 48  # to begin with: a constant piece follows less
_FIRST_STEPS = 200  # in all, before their error is known
_RESIZES = 4  # descents in one run: the steps and the scaling must suit the answer, not only the start
_RESCALE = 10  # the factor by which the cost must change for its first size to mislead
_FINEST_STEPS = 1 / 100  # of the user's tolerance: the steps need be no better, however tight a descent is
_DESCENT_SHARE = 1 / 1000  # of the tolerance: a gradient method's last change understates what is left
_MISSED = 1e-3  # a violation that is no rounding of the augmented Lagrangian
_STEPS_STAND = 2  # times the error that new steps may have: a little more is not worth another descent
_LEFT_OVER = 1e-3  # of its tolerance: what a finished descent is likely to have left
_PROMISED = 0.1  # of the verifier's blame: a barrier at that level lets a junction cross a cell
_SWITCHES_PROMISE = 1e-3  # of the cost: about what a coarse grid loses on a switch


@dataclass(frozen=True, eq=False)
class _Memory(Memory):
    layout: Layout
    tol: float
    prices: Prices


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
        found = self._solved(model, replace(layout, promise=_SWITCHES_PROMISE), rounded, effort, last)
        middles = (layout.cells[:-1] + layout.cells[1:]) / 2
        ends = found.recalled(_Memory).layout.cells[np.searchsorted(middles, anchors.times)]
        return replace(found, held_back=anchors.held_back(ends))

    def finer(self, model: Model, last: Candidate, tol: float, blame: Blame | None) -> Discretisation | None:
        memory = last.recalled(_Memory)
        if blame is None or self.options.intervals:
            return memory.layout if blame or tol < memory.tol else None
        promise = _PROMISED * blame.weights.sum() * self.options.tol
        layout = replace(grids.split_where_blamed(memory.layout, blame), promise=promise)
        if self.method.first_order:
            cells = memory.layout.cells
            layout = grids.on_cells(memory.layout, divided(cells, np.full(len(cells) - 1, 2)))
        return layout if len(layout.steps) <= self.method.max_steps else None

    def _layout(self, model: Model, policy: Policy, pinned: tuple[str, ...]) -> Layout:
        method = self.method.running(model, pinned)
        followed = bool(path_constraints(model))  # along a constraint, a bang-bang control is smooth
        degrees = tuple(0 if affine and not followed else method.degree for affine in model.affine)
        count = self.options.intervals or method.cells or (_CURVED_CELLS if any(degrees) else _FLAT_CELLS)
        width = len(model.states) + len(STAGES) * len(model.controls)
        if count > MAX_STEPS or count * width > _MAX_ENTRIES:
            raise InputError(
                f"intervals: {count} is over the adjoint solver's limit of {MAX_STEPS}, or too many for "
                "this model. Use fewer."
            )
        features = np.empty(0) if self.options.intervals else resolving_times(model, policy)
        fixed = merged_times(model.start, policy.end, anchors_of(model, policy, pinned).times, features)
        cells = about_evenly(fixed, count)
        steps = divided(cells, np.full(len(cells) - 1, max(1, _FIRST_STEPS // len(cells))))
        return Layout(cells, steps, degrees, pinned)

    def _steps_tol(self, effort: Effort) -> float:
        return max(effort.tol, self.options.tol * _FINEST_STEPS)

    def _resolved(
        self, model: Model, layout: Layout, policy: Policy, effort: Effort, prices: Prices
    ) -> tuple[Shooting, bool]:
        """Steps that suit this policy, and whether the limit on steps allowed that."""
        layout = grids.with_required_steps(model, grids.with_images(model, layout, policy), policy)
        while True:
            self.watch.check()
            shooting = Shooting(model, layout, policy)
            known = prices.on(shooting.rows) / shooting.size
            parts = grids.steps_needed(shooting.at(shooting.choices.start), known, self._steps_tol(effort))
            if parts.max() == 1 or parts.sum() > max(MAX_STEPS, len(parts)):
                return shooting, parts.max() == 1
            layout = replace(layout, steps=divided(layout.steps, parts))

    def _search(
        self, shooting: Shooting, method: Method, effort: Effort, prices: Prices, promise: float | None
    ) -> Search:
        cap = effort.iterations(self.options, method.patience.iterations(shooting.choices.count))
        start, known = shooting.choices.start, prices.on(shooting.rows) / shooting.size
        tol = effort.tol * _DESCENT_SHARE
        return Search(shooting, start, known, tol, cap, self.watch, self.options.step, promise)

    def _solved(
        self, model: Model, layout: Layout, policy: Policy, effort: Effort, last: Candidate | None
    ) -> Candidate:
        running, history = self.method.running(model, layout.pinned), list(last.history) if last else []
        prices = last.recalled(_Memory).prices if last else Prices()
        promise = max(layout.promise, _LEFT_OVER * last.recalled(_Memory).tol) if last else None
        following, accurate = self._resolved(model, layout, policy, effort, prices)
        for _ in range(_RESIZES):
            shooting, method = following, running.on(following)
            search = self._search(shooting, method, effort, prices, promise)
            outcome, message = self._descend(search, method) if accurate else _failure(_TOO_STIFF)
            history, promise, z = history + search.history, 0.0, search.z
            prices = Prices.of(shooting.rows, search.multipliers * shooting.size)
            policy, sweep = shooting.choices.policy(z), shooting.at(z)
            cells = shooting.choices.moved(layout.cells, z)
            steps = shooting.choices.moved(shooting.layout.steps, z)
            layout = Layout(cells, steps, layout.degrees, layout.pinned)
            if message == _OUTGROWN:
                promise, prices = None, Prices()
                following, accurate = self._resolved(model, layout, policy, effort, prices)
                continue
            if outcome != Outcome.CONVERGED:
                break
            enough = len(grids.with_required_steps(model, layout, policy).steps) == len(steps)
            allowed = _STEPS_STAND * self._steps_tol(effort)
            enough &= grids.steps_needed(sweep, search.multipliers, allowed).max() == 1
            if enough and _alike(abs(sweep.cost), shooting.size):
                break
            following, accurate = self._resolved(model, layout, policy, effort, prices)
            if enough and _alike(following.size, shooting.size):
                break
        hopeless = (
            message in (_TOO_LARGE, _UNBOUNDED)
            or (message == _TOO_STIFF and _is_stiff(model, policy))
            or (len(search.history) >= search.cap and method.patience.overdrawn(shooting.choices.count))
        )
        costates = sweep.split(sweep.backward(search.multipliers * shooting.size)[1])[0].T
        times = shooting.choices.moved(shooting.schedule.times, z)
        return Candidate(
            policy=policy,
            objective=sweep.cost,
            outcome=outcome,
            message=message,
            solver=Solver(method.name, version("epi-transcribe")),
            history=tuple(history),
            costates={name: Signal.through(times, costates[k]) for k, name in enumerate(model.state_names)},
            pinned=layout.pinned,
            intervals=len(layout.cells) - 1,
            hopeless=hopeless,
            memory=_Memory(layout, effort.tol, prices),
        )

    def _descend(self, search: Search, method: Method) -> tuple[Outcome, str]:
        if len(search.z) + len(search.multipliers) > method.max_unknowns:
            return _failure(_TOO_LARGE)
        try:
            with self.watch.timing("solve"):
                if not search.cap:
                    raise IterationCap
                if len(search.z):
                    method.descend(search)
        except IterationCap:
            return _failure(
                f"The method stopped at its cap of {search.cap} iterations. Raise --max-iterations, or use "
                "a collocation back end, which copes better with ill conditioning."
            )
        except Divergence:
            return _failure(_UNBOUNDED)
        except Outgrown:
            return _failure(_OUTGROWN)
        except OutOfTime:
            return Outcome.TIMEOUT, "The method ran out of time."
        if not search.violation(search.shooting.at(search.z)) < _MISSED:
            return Outcome.INFEASIBLE, "The method found no point that meets the constraints."
        return Outcome.CONVERGED, ""


def _failure(message: str) -> tuple[Outcome, str]:
    return Outcome.NOT_CONVERGED, message


def _alike(one: float, other: float) -> bool:
    return 1 / _RESCALE < one / other < _RESCALE


def _is_stiff(model: Model, policy: Policy) -> bool:
    """Whether RK4's failure is down to the equations, and not to a wild guess."""
    return not (model.parameters or model.end.free) and sketched(model, policy, np.empty(0)) is not None


_TOO_LARGE = "The equilibrium needs too many unknowns for this back end. Use casadi."
_UNBOUNDED = "The method diverged, so the problem may be unbounded. Bound the controls."
_OUTGROWN = (
    "The cost kept growing, so the problem may be unbounded. Bound the controls, or give them a guess."
)
_TOO_STIFF = (
    f"RK4 cannot follow these equations in {MAX_STEPS} steps: they are stiff, or not defined. "
    "Use a collocation back end."
)
