"""A script's mesh, scaling and first guess, taken from a verified answer, and the accuracy that they give."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from transcribe.errors import InputError
from transcribe.export.outline import Outline
from transcribe.export.plain_radau import Sketch, plain_optimum, stepwise_controls
from transcribe.ode.convexity import relaxation
from transcribe.ode.guesses import guess_policy
from transcribe.ode.integration import integrate
from transcribe.ode.run import Run
from transcribe.ode.scales import (
    constraint_size,
    control_sizes,
    path_constraints,
    state_sizes,
    unknown_size,
)
from transcribe.options import Options
from transcribe.records.record import Record, policy_of
from transcribe.runs.solve import Strategy, checked_request, solve_problem
from transcribe.solving.games import responding, social
from transcribe.solving.searches import beyond_the_core
from transcribe.statement.expression import Expr, number, symbol
from transcribe.statement.model import Constraint, Model
from transcribe.statement.policy import Policy
from transcribe.statement.problem import Problem
from transcribe.statement.signal import Signal
from transcribe.statement.times import divided, merged_times
from transcribe.verifier.feasibility import magnitudes, objective_size

MAX_INTERVALS = 5000
_DEGREE = 3
_SKETCH_ROWS = 25
_DIGITS, _FIT_DIGITS = 3, 8
_WORST_GAP = 1e-3  # on a mesh of our own choice

Mesh = tuple[np.ndarray, np.ndarray]  # knots, and the equal intervals between each and the next


class NotExported(Exception):
    """No script is written, since none could be vouched for."""


@dataclass(frozen=True, eq=False)
class Plan:
    record: Record
    model: Model
    target: Model  # with chords for its concave costs
    outline: Outline
    convexified: tuple[str, ...]
    stepwise: tuple[str, ...]
    knots: np.ndarray
    pieces: np.ndarray  # equal intervals between each knot and the next
    degree: int
    sketch: Sketch
    optimum: float  # transcribe's own, in the user's sense
    accuracy: float  # of the script's objective, relative to the sketch's cost_size

    def size_of(self, constraint: Constraint) -> float:
        return self.sketch.constraint_sizes[self.outline.folded([constraint.excess])[0]]


def planned(
    problem: Problem,
    options: Options,
    against: Strategy | None,
    progress: Callable[[str], None] | None = None,
) -> Plan:
    if problem.kind == "game":
        if options.mode == "nash":
            raise InputError(
                "mode: a Nash equilibrium is not one minimisation, so no script states it. Export --mode "
                "social, or --mode best-response --against a solved equilibrium."
            )
        options = replace(options, mode=options.mode or "best-response")
    if (options.intervals or 0) > MAX_INTERVALS:
        raise InputError(f"intervals: a script has at most {MAX_INTERVALS}. Give fewer.")
    stated, _, strategy = checked_request(problem, options, against)
    for form in beyond_the_core(stated)[:1]:
        raise InputError(
            f"{problem.name}: has {form}, which no export states. Use solve, and replay to repeat it."
        )
    model, everyone = _single(stated, options.mode, strategy)
    if model.end.free and (model.inputs.keys() - everyone.keys() or any(c.hold for c in model.controls)):
        raise InputError(
            f"{problem.name}: time.end: is free, and a script's mesh cannot then follow inputs or holds. "
            "Fix it at the final time that `solve` finds."
        )
    record = solve_problem(
        problem, replace(options, intervals=None, degree=None), strategy or None, None, progress
    )
    policy, optimum = policy_of(record), record.relaxed_objective or record.verification.objective
    if not record.solved or policy is None or optimum is None:
        raise NotExported(
            f"a script is measured against a verified answer, and this one is {record.status}. "
            f"{record.message}"
        )
    outline, relaxed, degree = Outline(problem, model, everyone), relaxation(model), options.degree or _DEGREE
    integrands = dict(zip(outline.integrals, outline.folded([*outline.integrals.values()]), strict=True))
    watched = replace(model, integrals={**model.integrals, **integrands})

    target, controls = (relaxed.model, relaxed.controls) if relaxed else (model, ())
    stepwise, plans = stepwise_controls(target), []

    def reaches(meshes: Iterable[Mesh]) -> bool:
        for count, (knots, pieces) in enumerate(meshes):
            mesh = divided(knots, pieces)
            sketch = _sketch(integrate(watched, policy, mesh), mesh, outline)
            found = plain_optimum(target, mesh, degree, sketch)
            gap = np.inf if found is None else abs(model.sign * found - optimum) / sketch.cost_size
            shape = (stepwise, knots, pieces, degree, sketch)
            plans.append(Plan(record, model, target, outline, controls, *shape, optimum, gap + options.tol))
            if gap <= options.tol or (found is None and count):  # a finer mesh of its kind is only harder
                return gap <= options.tol
        return False

    any(map(reaches, _meshes(model, policy, options.intervals)))
    best = min(plans, key=lambda plan: plan.accuracy)
    if not best.accuracy < (np.inf if options.intervals else _WORST_GAP + options.tol):
        raise NotExported(
            "plain collocation does not reach the verified optimum on the meshes tried. Give other "
            "--intervals or --degree."
        )
    return best


def _single(game: Model, mode: str | None, strategy: Mapping[str, Signal]) -> tuple[Model, dict[str, Expr]]:
    """The one minimisation that a mode means, and what the population does, where an expression says it."""
    if mode is None:
        return game, {}
    if mode == "social":
        return social(game), {name: symbol(control) for name, control in game.population.items()}
    model = responding(game, strategy or guess_policy(game).controls)
    steady = [name for name in game.population if model.inputs[name].coefficients.size == 1]
    return model, {name: number(float(model.inputs[name](model.start))) for name in steady}


def _rounded(values: np.ndarray | float, digits: int) -> np.ndarray:
    return np.vectorize(lambda value: float(f"{value:.{digits}g}"))(values)


def _meshes(model: Model, policy: Policy, intervals: int | None) -> Iterator[Iterable[Mesh]]:
    """Each kind, the plainest first: even between switches, and then the solver's own graded mesh."""
    end = float(_rounded(policy.end, 7)) if model.end.free else policy.end
    breaks, span = model.breaks(end), end - model.start

    def through(*groups: np.ndarray) -> np.ndarray:
        decimals = 7 - int(np.ceil(np.log10(span)))
        times = np.unique(np.round(np.concatenate([[model.start], *groups]), decimals))
        clear = np.abs(times[:, None] - breaks).min(axis=1) > 1e-5 * span
        return merged_times(
            model.start, end, breaks, times[clear & (np.diff(times, prepend=-np.inf) > 1e-6 * span)]
        )

    def even(knots: np.ndarray, count: int) -> Mesh:
        return knots, np.maximum(np.round(np.diff(knots) / span * count), 1).astype(int)

    if intervals:
        yield [even(breaks, intervals)]
        return
    jumps = [signal.jumps(0.1) for signal in policy.controls.values()]
    knots = through(*(times for times in jumps if len(times) <= 20))
    yield (even(knots, count) for count in (25, 50, 100) if 2 * count > len(knots))
    graded = through(*(signal.edges for signal in policy.controls.values()))
    base = even(graded, 50)[1]
    yield ((graded, base * factor) for factor in (1, 2, 4, 8) if factor == 1 or factor * base.sum() <= 800)


def _telling_rows(times: np.ndarray, curves: np.ndarray) -> list[int]:
    """The few rows through which straight lines come closest to every curve."""
    rows = [0, len(times) - 1]
    while len(rows) < _SKETCH_ROWS:
        misses = np.max(
            [np.abs(np.interp(times, times[rows], curve[rows]) - curve) for curve in curves], axis=0
        )
        if misses.max() < 1e-3:
            break
        rows = sorted([*rows, int(misses.argmax())])
    return rows


def _sketch(run: Run, mesh: np.ndarray, outline: Outline) -> Sketch:
    model, policy = run.model, run.policy
    running, reach = run.at(run.times), magnitudes(run)
    values = run.at(mesh) | dict(zip(model.integrals, run.integrals[:, run.index(mesh)], strict=True))
    sizes = dict(zip(model.state_names, state_sizes(run.states), strict=True))
    sizes |= {name: reach[name] if reach[name] > 1e-12 else 1.0 for name in model.integrals}
    sizes |= dict(zip(model.control_names, control_sizes(model, running), strict=True))
    # An epidemic grows from very little, so a positive state must also be right where it is small.
    shapes = [values[name] / size for name, size in sizes.items()]
    shapes += [np.log(shape) / 5 for shape in shapes[: len(model.states)] if shape.min() > 1e-9]
    # A fit has rival minima, and reads small increments off large totals, so its start must be close.
    rows = list(range(len(mesh))) if model.series else _telling_rows(mesh, np.array(shapes))
    digits = _FIT_DIGITS if model.series else _DIGITS
    curves = {
        name: _rounded(np.where(np.abs(values[name]) < 1e-12 * size, 0, values[name])[rows], digits)
        for name, size in sizes.items()
    }
    sizes |= {p.name: unknown_size(p, policy.parameters[p.name]) for p in model.parameters}
    sizes["t"] = policy.end - model.start

    def folded(constraints: list[Constraint]) -> list[Constraint]:
        return [
            Constraint(c.name, outline.folded([c.left])[0], outline.folded([c.right])[0]) for c in constraints
        ]

    # The solver's form of each constraint and the script's differ in what they call an integral.
    limits = {
        constraint.excess: float(_rounded(constraint_size(constraint, where, reach), 1))
        for constraints, where in (
            ([*path_constraints(model), *folded(outline.path)], running),
            ([*model.terminal, *folded(outline.terminal)], run.final()),
        )
        for constraint in constraints
    }
    return Sketch(
        _rounded(mesh[rows], 6),
        curves,
        {
            p.name: float(np.clip(_rounded(policy.parameters[p.name], digits), p.lower, p.upper))
            for p in model.parameters
        },
        {name: float(_rounded(size, 1)) for name, size in sizes.items()},
        limits,
        float(_rounded(objective_size(run), 2)),
    )
