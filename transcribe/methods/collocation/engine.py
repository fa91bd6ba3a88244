"""Solve by collocation: transcribe, hand the NLP to a back end, estimate the error, refine."""

from dataclasses import dataclass, replace

import numpy as np

from transcribe.errors import InputError
from transcribe.methods.candidate import Candidate
from transcribe.methods.collocation.equilibrium import solve_equilibrium
from transcribe.methods.collocation.estimate import estimate
from transcribe.methods.collocation.first_mesh import first_guess, uniform_mesh
from transcribe.methods.collocation.logarithms import Logarithms, logarithms
from transcribe.methods.collocation.mesh import Mesh
from transcribe.methods.collocation.refinement import excess_errors, refined_mesh, reflattened
from transcribe.methods.collocation.singular_arcs import evened
from transcribe.methods.collocation.tether import in_short_steps, tethered
from transcribe.methods.collocation.trajectory import Trajectory
from transcribe.methods.collocation.transcription import Transcription
from transcribe.methods.switching import anchors_of, without_slivers
from transcribe.nlp.ipopt import NlpAnswer, NlpSolver, Settings
from transcribe.nlp.outcome import Outcome, Solver
from transcribe.nlp.program import Nlp
from transcribe.ode.guesses import simulated_guess
from transcribe.ode.policy import Blame, Policy
from transcribe.options import Options
from transcribe.statement.expression import walk
from transcribe.statement.model import Model
from transcribe.statement.signal import Signal
from transcribe.statement.times import divided
from transcribe.watch import OutOfTime, Watch

_MAX_PASSES = 14
_MAX_REFINED_INTERVALS = 5000
_COLD, _WARM = 1e-2, 1e-5


@dataclass(frozen=True, eq=False)
class _Memory:
    logarithms: Logarithms | None  # None where the stated variables were collocated
    solution: Trajectory


def _stays_level(logs: Logarithms | None, *trajectories: Trajectory) -> bool:
    """Whether no state that can grow exponentially moves by more than a factor of 20."""
    return logs is not None and all(
        np.ptp(each.states[logs.rows, :, 0], axis=1).max() < 3 for each in trajectories
    )


class Collocation:
    """An Engine. `capacity` is the most operations (stages × the model's size) that the back end takes."""

    def __init__(self, solve_nlp: NlpSolver, capacity: int, options: Options, watch: Watch) -> None:
        self.solve_nlp, self.capacity, self.options, self.watch = solve_nlp, capacity, options, watch

    def first(self, model: Model, start: Policy) -> Candidate:
        """Even a fixed mesh is reached from a coarse answer, in far fewer iterations than from the guess."""
        if self.options.intervals:
            self._require_room(model, self.options.intervals * (self.options.degree or 3))
        tol, logs = max(self.options.tol, 1e-4), logarithms(model)
        found = self._tethered(model, start, tol) if model.series else None
        found = found or self._from_simulation(model, logs, start, (), tol)
        if (
            logs
            and found.outcome not in (Outcome.CONVERGED, Outcome.TIMEOUT)
            and self.options.max_iterations is None
        ):
            return self._from_simulation(model, None, start, (), tol)
        return found

    def _tethered(self, model: Model, start: Policy, tol: float) -> Candidate | None:
        """A fit that is first held near its start."""
        cost = simulated_guess(model, start, np.empty(0)).objective
        if not (model.parameters and 0 < cost < np.inf) or self.options.max_iterations is not None:
            return None
        held = tethered(model, start, 0.03 * cost)
        near = self._from_simulation(held, logarithms(held), start, (), max(tol, 1e-2))
        found = self._continued(model, near.memory.solution.mesh, near, tol) if near.converged else near
        return found if found.converged else None

    def _continued(self, model: Model, mesh: Mesh, last: Candidate, tol: float) -> Candidate:
        if not (model.series and model.parameters) or self.options.max_iterations is not None:
            return self._solved(model, mesh, last.memory, last.pinned, tol, last.history)

        def briefly(stated: Model, before: Candidate) -> Candidate:
            start = replace(before.memory, logarithms=before.memory.logarithms and logarithms(stated))
            return self._solved(stated, mesh, start, (), tol, before.history, patient=False)

        return in_short_steps(model, last, briefly)

    def refined(self, model: Model, last: Candidate, tol: float, blame: Blame | None = None) -> Candidate:
        if self.options.intervals:
            return last if blame is not None or last.pinned else self._on_fixed_mesh(model, last)
        return self._evened(model, self._adapted(model, last, tol, blame), tol)

    def _adapted(self, model: Model, last: Candidate, tol: float, blame: Blame | None = None) -> Candidate:
        for _ in range(_MAX_PASSES):
            logs, solution = last.memory.logarithms, last.memory.solution
            inner = logs.model if logs else model
            errors = estimate(inner, solution, last.pinned)
            mesh = solution.mesh.through(model.breaks(last.policy.end))
            if model.series and len(mesh) > len(solution.mesh):
                # A rough fit: it does its wandering on the small mesh, until that follows the states.
                rough = errors.states > 3e-3
                if rough.any() and 2 * len(solution.mesh) < len(mesh):
                    mesh = solution.mesh.on(divided(solution.mesh.edges, 1 + rough))
            else:
                last = replace(last, error_estimate=float(errors.cost.sum()))
                blamed = blame.per_interval(solution.mesh.edges) if blame else np.zeros(len(solution.mesh))
                excess, blame = excess_errors(errors, tol, blamed), None
                if excess.max() <= 1 and solution.tol <= tol and not solution.held_back:
                    break
                mesh = reflattened(inner, solution.mesh, errors, last.pinned)
                mesh = refined_mesh(inner, solution, mesh, errors, excess, self.options)
            if len(mesh) > max(_MAX_REFINED_INTERVALS, len(model.breaks(last.policy.end)) * 1.2):
                break
            if self._load(model, int(mesh.degrees.sum())) > self.capacity:
                break
            following = self._continued(model, mesh, last, tol)
            if (
                logs
                and following.outcome not in (Outcome.CONVERGED, Outcome.TIMEOUT)
                and self.options.max_iterations is None
            ):
                # A state that is driven to zero has no logarithm.
                following = self._solved(
                    model, mesh, _Memory(None, logs.undone(solution)), last.pinned, tol, last.history
                )
            if not following.converged:
                return following
            last = following
        return last

    def _evened(self, model: Model, last: Candidate, tol: float) -> Candidate:
        """Once its junctions are found, a singular arc gets even intervals if that costs nothing."""
        solution = last.memory.solution
        mesh = evened(model, solution, anchors_of(model, last.policy, last.pinned).times)
        if mesh is None or not last.converged:
            return last
        even = self._solved(model, mesh, last.memory, last.pinned, tol, last.history)
        if not (even.converged and abs(even.objective - last.objective) < 0.2 * tol * solution.cost_size):
            return last
        return replace(even, error_estimate=last.error_estimate)

    def switched(self, model: Model, last: Candidate, rounded: Policy, pinned: tuple[str, ...]) -> Candidate:
        tol, fixed = self.options.tol, last.memory.solution.mesh if self.options.intervals else None
        found = self._from_simulation(model, last.memory.logarithms, rounded, pinned, tol, fixed)
        found = replace(found, history=last.history + found.history)
        for _ in range(_MAX_PASSES):
            before, solution = found, found.memory.solution
            if not (found.converged and solution.held_back):
                break
            found = self._solved(model, solution.mesh, found.memory, pinned, tol, found.history)
            if before.objective - found.objective < 0.01 * tol * abs(found.objective):
                settled = replace(found.memory.solution, held_back=False)
                return replace(found, memory=replace(found.memory, solution=settled))
        return found

    def _from_simulation(
        self,
        model: Model,
        logs: Logarithms | None,
        start: Policy,
        pinned: tuple[str, ...],
        tol: float,
        mesh: Mesh | None = None,
    ) -> Candidate:
        inner = logs.model if logs else model
        guess = first_guess(inner, start, self.options)
        mesh = guess.mesh if mesh is None else mesh
        mesh = mesh.through(anchors_of(model, start, pinned).times) if pinned else mesh
        self._require_room(model, int(mesh.degrees.sum()))
        return self._solved(model, mesh, _Memory(logs, guess), pinned, tol, ())

    def _on_fixed_mesh(self, model: Model, last: Candidate) -> Candidate:
        """The textbook NLP: the stated variables on a uniform mesh."""
        options, logs, solution = self.options, last.memory.logarithms, last.memory.solution
        mesh = uniform_mesh(
            model, last.policy.end, options.intervals or 0, options.degree or 3, options.scheme
        )
        # On a fine mesh, each point that must leave or reach a bound costs part of an iteration.
        if mesh.degrees.sum() > 12 * solution.mesh.degrees.sum() and not any(model.affine):
            closer = self._adapted(model, last, 1e-8)
            last, solution = (closer, closer.memory.solution) if closer.converged else (last, solution)
        if any(model.affine):  # the coarse answer shows where constraints come into play
            shaped = reflattened(
                model, solution.mesh, estimate(logs.model if logs else model, solution, ()), ()
            )
            mesh = replace(mesh, flat=shaped.on(mesh.edges).flat)
        start = _Memory(None, logs.undone(solution) if logs else solution)
        return self._solved(model, mesh, start, (), options.tol, last.history)

    def _load(self, model: Model, stages: int) -> int:
        return stages * (len(walk([*model.rates, *model.integrals.values()])) + 4 * len(model.states))

    def _require_room(self, model: Model, stages: int) -> None:
        if (load := self._load(model, stages)) > self.capacity:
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
        tol: float,
        history: tuple[float, ...],
        patient: bool = True,
    ) -> Candidate:
        # A build cannot be interrupted. With less time left than the fastest would take, none is begun.
        if self.watch.remaining < 5e-7 * self._load(model, int(mesh.degrees.sum())):
            raise OutOfTime
        self.watch.report(f"{self.options.backend}: solving on {len(mesh)} intervals")
        logs, guess = start.logarithms, start.solution
        if pinned:
            guess = replace(guess, policy=without_slivers(guess.policy, pinned))
            mesh = mesh.through(anchors_of(model, guess.policy, pinned).times)
            mesh = replace(mesh, flat=mesh.flat | np.isin(model.control_names, pinned))
        warm = guess.costates is not None
        transcription = Transcription(logs.model if logs else model, mesh, guess, pinned)
        nlp = transcription.nlp
        cap = self.options.max_iterations
        # A bang-bang control has no curvature to keep it from the barrier's pull.
        tolerance = float(
            np.clip(
                tol / (1000 if any(model.affine) else 100 if self.options.intervals and warm else 5),
                1e-12,
                1e-5,
            )
        )
        settings = Settings(
            self.watch,
            tolerance=tolerance,
            barrier=(_WARM if any(model.affine) else max(tolerance / 11, 3e-7)) if warm else _COLD,
            max_iterations=(500 if not warm else 200 if patient else 50) if cap is None else cap,
            verbose=self.options.verbose,
        )
        answer = self._answer(model, nlp, settings)
        if warm and patient and cap is None and answer.outcome not in (Outcome.CONVERGED, Outcome.TIMEOUT):
            cold = replace(settings, barrier=_COLD, max_iterations=500)
            answer = self._answer(model, replace(nlp, multipliers=None), cold)
        size = transcription.builder.objective_size
        solution = replace(
            transcription.trajectory(answer.z, answer.multipliers), tol=tol, barrier=tolerance / 2
        )
        costates = (logs.undone(solution) if logs else solution).costates
        assert costates is not None
        return Candidate(
            policy=solution.policy,
            objective=float(nlp.rows(answer.z)[0] * size),
            outcome=answer.outcome,
            message=answer.message,
            solver=answer.solver,
            history=(*history, *((cost + nlp.constant) * size for cost in answer.history)),
            costates={
                name: Signal(solution.mesh.edges, rows)
                for name, rows in zip(model.state_names, costates, strict=True)
            },
            pinned=pinned,
            intervals=len(mesh),
            tame=answer.convex and not warm and _stays_level(logs, guess, solution),
            memory=_Memory(logs, solution),
        )

    def _answer(self, model: Model, nlp: Nlp, settings: Settings) -> NlpAnswer:
        if model.population:
            return solve_equilibrium(nlp, set(model.population), self._counted, settings)
        return self._counted(nlp, settings)

    def _counted(self, nlp: Nlp, settings: Settings) -> NlpAnswer:
        room = 1e-6 * np.minimum(nlp.upper - nlp.lower, 1)
        if not np.all(np.isfinite(nlp.rows(np.clip(nlp.guess, nlp.lower + room, nlp.upper - room)))):
            message = (
                "The equations are NaN or infinite at the start. Give a guess, or bounds, that avoid that."
            )
            return NlpAnswer(
                nlp.guess, np.eye(1, len(nlp.row_lower))[0], Outcome.ERROR, message, Solver("none", ""), 0
            )
        answer = self.solve_nlp(nlp, settings)
        self.watch.count(answer.iterations)
        return answer
