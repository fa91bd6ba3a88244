"""Solve by collocation: transcribe on one mesh, and hand the NLP to a back end."""

from dataclasses import dataclass, replace

import numpy as np

from transcribe.errors import InputError
from transcribe.methods.candidate import Candidate, Memory
from transcribe.methods.collocation.delays import aligned, real_edges
from transcribe.methods.collocation.equilibrium import solve_equilibrium
from transcribe.methods.collocation.estimate import Estimate, estimate
from transcribe.methods.collocation.first_mesh import FIXED_DEGREE, first_guess, fixed_mesh
from transcribe.methods.collocation.logarithms import Logarithms, logarithms
from transcribe.methods.collocation.mesh import Mesh
from transcribe.methods.collocation.observations import is_driven_by_data, resolved, skips_observations
from transcribe.methods.collocation.refinement import next_mesh
from transcribe.methods.collocation.settings import settings_for
from transcribe.methods.collocation.trajectory import Trajectory
from transcribe.methods.collocation.transcription import Transcription
from transcribe.methods.engine import Asked, Discretisation, Effort, Engine, Way
from transcribe.methods.switching import anchors_of, without_slivers
from transcribe.nlp.ipopt import NlpAnswer, NlpSolver, Settings
from transcribe.nlp.outcome import Outcome, Solver
from transcribe.nlp.program import Nlp
from transcribe.ode.blame import Blame
from transcribe.ode.growth import growing_states
from transcribe.ode.guesses import reach_of
from transcribe.ode.run import Run
from transcribe.options import Options
from transcribe.statement.expression import walk
from transcribe.statement.model import Model
from transcribe.statement.policy import Policy
from transcribe.watch import OutOfTime, Watch

_MAX_REFINED_INTERVALS = 5000  # beyond those that dates and observations force
_STATE_LOAD = 4  # operations that a state's defect row costs at a stage
_BUILD_SECONDS = 5e-7  # for each operation, on the fastest back end
_OUTBREAK = np.log(20)  # a state that moves by this factor can give rise to rival optima
_DISTANT = 12  # times the stages: from there, a fixed mesh costs more iterations than a refined start does
_ALL_BUT_FEASIBLE = 1e-3  # of a scaled row: such an iterate still shows its arcs and its errors
# An error that grows by this factor on a finer mesh, and past this size, is one that the NLP made use of.
_WORSE, _RINGING = 30, 1e-4
_RANG = "The control rings, to profit from the mesh's error. Give it a min and a max."
_NOT_FINITE = "The equations are NaN or infinite at the start. Give a guess, or bounds, that avoid that."
_MOST_READINGS = 30  # enough to cross the horizon, and then to halve the stride down to the tolerance
_SETTLED = 0.1  # of the root of the tolerance, since what a time has yet to move counts squared
_INSIDE = 1e-6  # of a variable's range: IPOPT never evaluates closer to a bound at its start


@dataclass(frozen=True, eq=False)
class _Memory(Memory):
    logarithms: Logarithms | None  # None where the stated variables were collocated
    solution: Trajectory
    errors: Estimate | None = None  # of a converged answer on a mesh that may be refined

    def posed(self, model: Model) -> Model:
        return self.logarithms.model if self.logarithms else model

    @property
    def stated(self) -> Trajectory:
        return self.logarithms.undone(self.solution) if self.logarithms else self.solution


def _stays_level(logs: Logarithms | None, *trajectories: Trajectory) -> bool:
    return logs is not None and all(
        np.ptp(each.states[logs.rows, :, 0], axis=1).max() < _OUTBREAK for each in trajectories
    )


def _load(model: Model, stages: int) -> int:
    return stages * (len(walk([*model.rates, *model.integrals.values()])) + _STATE_LOAD * len(model.states))


class Collocation(Engine):
    """`capacity` is the most operations (stages × the model's size) that the back end takes."""

    newton = True

    def __init__(self, solve_nlp: NlpSolver, capacity: int, options: Options, watch: Watch) -> None:
        super().__init__(options, watch)
        self.solve_nlp, self.capacity = solve_nlp, capacity

    def takes(self, way: Way, model: Model, last: Candidate | None) -> bool:
        logs = logarithms(model) if last is None else last.recalled(_Memory).logarithms
        return logs is not None or not way.logarithms

    def simulated(self, model: Model, start: Policy, way: Way) -> Run:
        logs = logarithms(model) if way.logarithms else None
        return first_guess(model, logs.model if logs else model, start, self.options, way)[1]

    def first(self, model: Model, start: Policy, effort: Effort) -> Candidate:
        """Even a fixed mesh is reached from a coarse answer, in far fewer iterations than from the guess."""
        if self.options.intervals:
            self._require_room(model, self.options.intervals * (self.options.degree or FIXED_DEGREE))
        memory = self._simulated(model, start, effort)
        return self._solved(model, memory.solution.mesh, memory, (), effort, ())

    def continued(
        self, model: Model, last: Candidate, grid: Discretisation | None, effort: Effort
    ) -> Candidate:
        memory = last.recalled(_Memory)
        mesh = grid if isinstance(grid, Mesh) else memory.solution.mesh
        if effort.way.logarithms:  # of this model, which a proximal term may have changed
            memory = replace(memory, logarithms=logarithms(model))
        else:
            memory = replace(memory, logarithms=None, solution=memory.stated)
        may_ring = not mesh.asked and not all(c.bounded or c.hold for c in model.controls)
        mesh = replace(mesh, calm=True) if may_ring and effort.way.restart else mesh
        found = self._solved(model, mesh, memory, last.pinned, effort, last.history)
        allowed = max(_RINGING, _WORSE * (last.error_estimate or np.inf))
        if may_ring and not mesh.calm and (found.error_estimate or 0) > allowed:
            return replace(found, outcome=Outcome.NOT_CONVERGED, message=_RANG, underway=False)
        return found

    def switched(
        self, model: Model, last: Candidate, rounded: Policy, pinned: tuple[str, ...], effort: Effort
    ) -> Candidate:
        memory = self._simulated(model, rounded, effort)
        mesh = (last.recalled(_Memory) if self.options.intervals else memory).solution.mesh
        mesh = mesh.through(anchors_of(model, rounded, pinned).times)
        return self._solved(model, mesh, memory, pinned, effort, last.history)

    def finer(self, model: Model, last: Candidate, tol: float, blame: Blame | None) -> Discretisation | None:
        memory = last.recalled(_Memory)
        if memory.errors is None:
            return None
        solution = replace(memory.solution, held_back=last.held_back)
        posed = memory.posed(model)
        mesh = next_mesh(model, posed, solution, memory.errors, last.pinned, tol, blame, self.options)
        if mesh is None or len(mesh) > _MAX_REFINED_INTERVALS + len(model.breaks(last.policy.end)):
            return None
        return mesh if _load(model, mesh.stages) <= self.capacity else None

    def asked(self, model: Model, last: Candidate) -> Asked | None:
        memory = last.recalled(_Memory)
        if not self.options.intervals or last.pinned or memory.solution.mesh.asked:
            return None
        mesh = fixed_mesh(model, memory.posed(model), memory.solution, self.options)
        # On a fine mesh, each point that must leave or reach a bound costs part of an iteration.
        return Asked(mesh, mesh.stages > _DISTANT * memory.solution.mesh.stages and not any(model.affine))

    def _simulated(self, model: Model, start: Policy, effort: Effort) -> _Memory:
        logs = logarithms(model) if effort.way.logarithms else None
        posed = logs.model if logs else model
        guess = first_guess(model, posed, start, self.options, effort.way)[0]
        if growing_states(model).any() and model.controls:
            guess = replace(guess, reach=reach_of(posed))
        self._require_room(model, guess.mesh.stages)
        return _Memory(logs, guess)

    def _require_room(self, model: Model, stages: int) -> None:
        if (load := _load(model, stages)) > self.capacity:
            raise InputError(
                f"intervals: {stages} collocation points make {load:.2g} operations, over the limit of "
                f"{self.capacity:.2g} for {self.options.backend}. Use fewer intervals or a smaller model."
            )

    def _solved(
        self,
        model: Model,
        mesh: Mesh,
        start: _Memory,
        pinned: tuple[str, ...],
        effort: Effort,
        history: tuple[float, ...],
    ) -> Candidate:
        """Where times move under a delay, the NLP is solved again from its answer until they stay."""
        mesh, before = aligned(model, mesh), 0.0
        for _ in range(_MOST_READINGS):
            found, edges = self._solved_once(model, mesh, start, pinned, effort), mesh.edges
            last, start, history = start.solution, found.recalled(_Memory), (*history, *found.history)
            mesh, drift = start.solution.mesh, start.solution.drift
            if not found.converged or drift < _SETTLED * np.sqrt(effort.tol):
                break
            now = real_edges(model, found.policy, mesh.edges).mean()
            moved = now - real_edges(model, last.policy, edges).mean()
            turned, before = moved * before < 0, moved
            stride = min(last.stride, drift) / 2 if turned else last.stride
            start = replace(start, solution=replace(start.solution, stride=stride))
        return replace(found, history=history)

    def _solved_once(
        self, model: Model, mesh: Mesh, start: _Memory, pinned: tuple[str, ...], effort: Effort
    ) -> Candidate:
        # A build cannot be interrupted. With less time left than the fastest would take, none is begun.
        if self.watch.remaining < _BUILD_SECONDS * _load(model, mesh.stages):
            raise OutOfTime
        self.watch.report(f"{self.options.backend}: solving on {len(mesh)} intervals")
        logs, guess = start.logarithms, start.solution
        if pinned:
            guess = replace(guess, policy=without_slivers(guess.policy, pinned))
            mesh = mesh.through(anchors_of(model, guess.policy, pinned, mesh.free).times)
            mesh = replace(mesh, flat=mesh.flat | np.isin(model.control_names, pinned))
        warm = guess.costates is not None
        trusting = warm and not effort.way.restart
        transcription = Transcription(start.posed(model), mesh, guess, pinned, trusting)
        nlp, size = transcription.nlp, transcription.builder.objective_size
        settings = settings_for(model, mesh, warm, effort, self.options, self.watch)
        answer = self._answer(model, replace(nlp, multipliers=None) if effort.way.restart else nlp, settings)
        solution = transcription.trajectory(answer.z, answer.multipliers)
        converged = answer.outcome is Outcome.CONVERGED
        underway = not converged and answer.iterations >= settings.max_iterations > 0
        underway = underway and warm and not mesh.asked and nlp.violation(answer.z) < _ALL_BUT_FEASIBLE
        reached = effort.tol if converged else np.inf
        memory = _Memory(logs, replace(solution, tol=reached, barrier=settings.tolerance / 2))
        if underway or (converged and not mesh.asked):
            memory = replace(memory, errors=estimate(start.posed(model), memory.solution, pinned))
        priced = memory.stated
        if memory.errors and skips_observations(model, mesh) and is_driven_by_data(model, memory.errors):
            exact = resolved(start.posed(model), memory.solution)
            memory = replace(memory, errors=replace(memory.errors, dynamics=exact.errors))
            priced = replace(memory, solution=exact.solution).stated
        assert priced.costates is not None
        return Candidate(
            policy=solution.policy,
            objective=transcription.objective(answer.z),
            outcome=answer.outcome,
            message=answer.message,
            solver=answer.solver,
            history=tuple((cost + nlp.constant) * size for cost in answer.history),
            costates=priced.signals(model, priced.costates),
            pinned=pinned,
            held_back=solution.held_back,
            error_estimate=float(memory.errors.cost.sum()) if memory.errors else None,
            intervals=len(mesh),
            underway=underway,
            tame=answer.convex and not warm and _stays_level(logs, guess, solution),
            memory=memory,
        )

    def _answer(self, model: Model, nlp: Nlp, settings: Settings) -> NlpAnswer:
        if model.population:
            return solve_equilibrium(nlp, set(model.population), self._counted, settings)
        return self._counted(nlp, settings)

    def _counted(self, nlp: Nlp, settings: Settings) -> NlpAnswer:
        room = _INSIDE * np.minimum(nlp.upper - nlp.lower, 1)
        if not np.all(np.isfinite(nlp.rows(np.clip(nlp.guess, nlp.lower + room, nlp.upper - room)))):
            multipliers = np.eye(1, len(nlp.row_lower))[0]
            return NlpAnswer(nlp.guess, multipliers, Outcome.ERROR, _NOT_FINITE, Solver("none", ""), 0)
        answer = self.solve_nlp(nlp, settings)
        self.watch.count(answer.iterations)
        return answer
