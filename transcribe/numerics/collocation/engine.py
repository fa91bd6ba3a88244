"""Solve by collocation: transcribe, hand the NLP to a back end, estimate the error, refine."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from transcribe.errors import InputError
from transcribe.numerics.candidate import Blame, Candidate, Policy
from transcribe.numerics.collocation.equilibrium import solve_equilibrium
from transcribe.numerics.collocation.estimate import estimate
from transcribe.numerics.collocation.mesh import Mesh, edges_through
from transcribe.numerics.collocation.refinement import (
    excess_errors,
    first_mesh,
    refined_mesh,
    simulated,
    unflattened,
    uniform_mesh,
)
from transcribe.numerics.collocation.trajectory import Trajectory
from transcribe.numerics.collocation.transcription import Transcription
from transcribe.numerics.ipopt import NlpAnswer, Settings
from transcribe.numerics.nlp import Nlp
from transcribe.numerics.options import Options
from transcribe.numerics.switching import anchors_of, without_slivers
from transcribe.numerics.watch import Watch
from transcribe.statement.expression import walk
from transcribe.statement.model import Model
from transcribe.statement.signal import Signal

NlpSolver = Callable[[Nlp, Settings], NlpAnswer]
_MAX_PASSES = 14
_MAX_REFINED_INTERVALS = 5000
_COLD, _WARM = 1e-2, 1e-5


class Collocation:
    """An Engine. `capacity` is the most operations (stages × the model's size) that the back end takes."""

    def __init__(self, solve_nlp: NlpSolver, capacity: int, options: Options, watch: Watch) -> None:
        self.solve_nlp, self.capacity, self.options, self.watch = solve_nlp, capacity, options, watch

    def first(self, model: Model, start: Policy) -> Candidate:
        fixed = self._fixed_mesh(model, start.end) if self.options.intervals else None
        mesh = first_mesh(model, start, self.options)
        # A fine fixed mesh is reached from a coarse answer, in far fewer iterations than from the guess.
        if fixed is not None and fixed.degrees.sum() < 2 * mesh.degrees.sum():
            mesh = fixed
        self._require_room(model, int(mesh.degrees.sum()))
        tol = self.options.tol if mesh is fixed else max(self.options.tol, 1e-4)
        return self._solved(model, mesh, simulated(model, start, mesh), (), tol, ())

    def refined(self, model: Model, last: Candidate, tol: float, blame: Blame | None = None) -> Candidate:
        if self.options.intervals:
            return last if blame is not None or last.pinned else self._on_fixed_mesh(model, last)
        for _ in range(_MAX_PASSES):
            solution: Trajectory = last.memory
            errors = estimate(model, solution, last.pinned)
            last = replace(last, error_estimate=float(errors.cost.sum()))
            blamed = blame.per_interval(solution.mesh.edges) if blame else np.zeros(len(solution.mesh))
            excess, blame = excess_errors(errors, tol, blamed), None
            if excess.max() <= 1 and solution.tol <= tol and not solution.held_back:
                break
            mesh = unflattened(model, solution, errors, last.pinned)
            mesh = refined_mesh(model, solution, mesh, errors, excess, self.options)
            if (
                len(mesh) > _MAX_REFINED_INTERVALS
                or self._load(model, int(mesh.degrees.sum())) > self.capacity
            ):
                break
            following = self._solved(model, mesh, solution, last.pinned, tol, last.history)
            if not following.converged:
                return following
            last = following
        return last

    def switched(self, model: Model, last: Candidate, rounded: Policy, pinned: tuple[str, ...]) -> Candidate:
        base = last.memory.mesh if self.options.intervals else first_mesh(model, rounded, self.options)
        mesh = base.through(anchors_of(model, rounded, pinned).times)
        found = self._solved(
            model, mesh, simulated(model, rounded, mesh), pinned, self.options.tol, last.history
        )
        for _ in range(_MAX_PASSES):
            if not (found.converged and found.memory.held_back):
                break
            before = found
            found = self._solved(
                model, found.memory.mesh, found.memory, pinned, self.options.tol, found.history
            )
            if before.objective - found.objective < 0.01 * self.options.tol * abs(found.objective):
                return replace(found, memory=replace(found.memory, held_back=False))
        return found

    def _fixed_mesh(self, model: Model, end: float) -> Mesh:
        intervals, degree = self.options.intervals or 0, self.options.degree or 3
        self._require_room(model, intervals * degree)
        return uniform_mesh(model, end, intervals, degree, self.options.scheme)

    def _on_fixed_mesh(self, model: Model, last: Candidate) -> Candidate:
        mesh, tol = self._fixed_mesh(model, last.policy.end), self.options.tol
        if len(mesh) != last.intervals or last.memory.tol > tol:
            last = self._solved(model, mesh, last.memory, (), tol, last.history)
        if last.converged and mesh.flat.any() and last.memory.masses.size:
            mesh = unflattened(model, last.memory, estimate(model, last.memory, ()), ())
            if not mesh.flat.all():
                return self._solved(model, mesh, last.memory, (), tol, last.history)
        return last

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
        guess: Trajectory,
        pinned: tuple[str, ...],
        tol: float,
        history: tuple[float, ...],
    ) -> Candidate:
        self.watch.check()
        self.watch.report(f"{self.options.backend}: solving on {len(mesh)} intervals")
        if pinned:
            guess = replace(guess, policy=without_slivers(guess.policy, pinned))
            mesh = mesh.on(edges_through(mesh.edges, anchors_of(model, guess.policy, pinned).times))
        transcription = Transcription(model, mesh, guess, pinned)
        nlp, warm = transcription.nlp, guess.costates is not None
        cap = self.options.max_iterations
        settings = Settings(
            self.watch,
            tolerance=float(np.clip(tol / 1000, 1e-12, 1e-7)),
            barrier=_WARM if warm else _COLD,
            max_iterations=(200 if warm else 500) if cap is None else cap,
            verbose=self.options.verbose,
        )
        answer = self._answer(model, nlp, settings)
        if warm and cap is None and answer.outcome not in ("converged", "timeout"):
            answer = self._answer(
                model, replace(nlp, multipliers=None), replace(settings, barrier=_COLD, max_iterations=500)
            )
        size = transcription.builder.objective_size
        solution = replace(transcription.trajectory(answer.z, answer.multipliers), tol=tol)
        assert solution.costates is not None
        edges = solution.mesh.edges
        return Candidate(
            policy=solution.policy,
            objective=float(nlp.rows(answer.z)[0] * size),
            outcome=answer.outcome,
            message=answer.message,
            solver=answer.solver,
            history=(*history, *(cost * size for cost in answer.history)),
            costates={
                name: Signal(edges, rows)
                for name, rows in zip(model.state_names, solution.costates, strict=True)
            },
            pinned=pinned,
            intervals=len(mesh),
            memory=solution,
        )

    def _answer(self, model: Model, nlp: Nlp, settings: Settings) -> NlpAnswer:
        if model.population:
            return solve_equilibrium(nlp, set(model.population), self._counted, settings)
        return self._counted(nlp, settings)

    def _counted(self, nlp: Nlp, settings: Settings) -> NlpAnswer:
        answer = self.solve_nlp(nlp, settings)
        self.watch.count(answer.iterations)
        return answer
