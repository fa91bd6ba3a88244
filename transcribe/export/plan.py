"""An export's phases, mesh, scaling and first guess, taken from a verified answer, and their accuracy."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from transcribe.errors import InputError
from transcribe.export.outline import Outline
from transcribe.export.sketch import Sketch, rounded, sketch_of
from transcribe.ode.convexity import relaxation
from transcribe.ode.guesses import guess_policy
from transcribe.ode.scales import path_constraints
from transcribe.options import Options
from transcribe.phases.lowering import Lowering, lower
from transcribe.phases.time_scaling import TimeScaling
from transcribe.records.record import Record, policy_of
from transcribe.runs.solve import Strategy, checked_request, solve_problem
from transcribe.solving.games import responding, social
from transcribe.statement.expression import Expr, number, symbol
from transcribe.statement.model import Model
from transcribe.statement.policy import Policy
from transcribe.statement.problem import Problem
from transcribe.statement.signal import SWITCH, Signal
from transcribe.statement.times import divided, merged_times

MAX_INTERVALS = 5000
_DEGREE = 3
_WORST_GAP = 1e-3  # on a mesh of our own choice

Mesh = tuple[np.ndarray, np.ndarray]  # knots, and the equal intervals between each and the next


class NotExported(Exception):
    """No script is written, since none could be vouched for."""


@dataclass(frozen=True, eq=False)
class Plan:
    """Its times are those of the lowering's core, in which every free time has a fixed place."""

    record: Record
    lowering: Lowering
    outline: Outline
    convexified: tuple[str, ...]  # the controls whose concave costs give way to chords
    knots: np.ndarray
    pieces: np.ndarray  # equal intervals between each knot and the next
    degree: int
    sketch: Sketch
    stepwise: tuple[str, ...]  # the controls that are constant on each interval
    scheduled: tuple[str, ...]  # those with levels, whose schedule is fixed
    optimum: float  # transcribe's own, in the user's sense
    accuracy: float = 1.0  # of the export's objective, relative to the sketch's cost_size

    @property
    def mesh(self) -> np.ndarray:
        return divided(self.knots, self.pieces)


@dataclass(frozen=True)
class Format:
    measure: Callable[[Plan], float | None]  # the optimum of what it exports, or None if IPOPT fails
    limits_steps: bool  # it limits the steps of a held control itself, and needs no state for that


def planned(
    problem: Problem,
    options: Options,
    form: Format,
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
    model, everyone = _single(stated, options.mode, strategy)
    record = solve_problem(
        problem, replace(options, intervals=None, degree=None), strategy or None, None, progress
    )
    scheduled = tuple(control.name for control in model.controls if control.levels)
    infimum = None if scheduled else record.relaxed_objective
    policy, optimum = policy_of(record), infimum or record.verification.objective
    if not record.solved or policy is None or optimum is None:
        raise NotExported(
            f"a script is measured against a verified answer, and this one is {record.status}. "
            f"{record.message}"
        )
    lowering, relaxed = _lowering(model, policy, form), relaxation(model)
    core, outline = lowering.core, Outline(problem, lowering, everyone)
    convexified, degree = relaxed.controls if relaxed else (), options.degree or _DEGREE
    # Along a path constraint, a bang-bang control needs its polynomial.
    pairs = () if path_constraints(core) else zip(core.controls, core.affine, strict=True)
    stepwise = tuple(c.name for c, affine in pairs if (affine or c.name in convexified) and c.hold is None)
    plans = []

    def reaches(meshes: Iterable[Mesh]) -> bool:
        for count, mesh in enumerate(meshes):
            sketch = sketch_of(lowering, policy, outline, divided(*mesh))
            plan = Plan(
                record, lowering, outline, convexified, *mesh, degree, sketch, stepwise, scheduled, optimum
            )
            found = form.measure(plan)
            gap = np.inf if found is None else abs(found - optimum) / sketch.cost_size
            plans.append(replace(plan, accuracy=gap + options.tol))
            if gap <= options.tol or (found is None and count):  # a finer mesh of its kind is only harder
                return gap <= options.tol
        return False

    any(map(reaches, _meshes(core, lowering.policy, options.intervals)))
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
    # Whatever a mode puts for these names, it also puts into what is reported.
    names = [
        *game.population,
        *(n for n, (source, _) in game.forms.delayed.items() if source in game.population),
    ]
    game = replace(game, reported={name: symbol(name) for name in names})
    model = social(game) if mode == "social" else responding(game, strategy or guess_policy(game).controls)
    given = {} if game.forms else {n: s for n, s in model.inputs.items() if n in game.population}
    steady = {name: number(float(s(model.start))) for name, s in given.items() if s.coefficients.size == 1}
    meanings = {name: meaning for name, meaning in model.reported.items() if meaning is not symbol(name)}
    return model, meanings | steady


def _lowering(model: Model, policy: Policy, form: Format) -> Lowering:
    """With a free final time scaled like any other. A schedule that is fixed needs no limit on its steps."""
    controls = tuple(
        replace(c, max_change=None) if c.levels or (c.hold and form.limits_steps) else c
        for c in model.controls
    )
    if model.end.free and model.is_core:
        policy = replace(policy, end=float(rounded(policy.end, 7)))
    lowering = lower(replace(model, controls=controls), policy)
    lowering.add(lowering.core.end.free, TimeScaling)
    return lowering


def _meshes(model: Model, policy: Policy, intervals: int | None) -> Iterator[Iterable[Mesh]]:
    """Each kind, the plainest first: even between switches, and then the solver's own graded mesh."""
    breaks, span = model.breaks(policy.end), policy.end - model.start

    def through(*groups: np.ndarray) -> np.ndarray:
        decimals = 7 - int(np.ceil(np.log10(span)))
        times = np.unique(np.round(np.concatenate([[model.start], *groups]), decimals))
        clear = np.abs(times[:, None] - breaks).min(axis=1) > 1e-5 * span
        return merged_times(
            model.start, policy.end, breaks, times[clear & (np.diff(times, prepend=-np.inf) > 1e-6 * span)]
        )

    def even(knots: np.ndarray, count: int) -> Mesh:
        return knots, np.maximum(np.round(np.diff(knots) / span * count), 1).astype(int)

    if intervals:
        yield [even(breaks, intervals)]
        return
    jumps = [signal.jumps(SWITCH) for signal in policy.controls.values()]
    knots = through(*(times for times in jumps if len(times) <= 20))
    yield (even(knots, count) for count in (25, 50, 100) if 2 * count > len(knots))
    graded = through(*(signal.edges for signal in policy.controls.values()))
    base = even(graded, 50)[1]
    yield ((graded, base * factor) for factor in (1, 2, 4, 8) if factor == 1 or factor * base.sum() <= 800)
