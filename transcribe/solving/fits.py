"""A fit's starts: the best minima of a screening that every back end shares."""

from dataclasses import replace

from transcribe.methods.engine import Engine
from transcribe.ode.scales import path_constraints
from transcribe.screening.findings import Screening
from transcribe.screening.search import screened
from transcribe.screening.space import relations
from transcribe.solving.starts import Start, starting_points
from transcribe.statement.model import Model
from transcribe.statement.policy import Policy
from transcribe.verifier.verdict import measure
from transcribe.watch import Watch

RIVAL_RISE = 12.0  # of χ²: three times the 95 % threshold, since a model's own error blurs that
_MOST_SOLVED = 3
_HELD = 1e-6  # of a limit: the screening meets a relation far more closely
_PLAINLY = 10  # standard errors


def is_screened_whole(model: Model, screening: Screening) -> bool:
    """The screening keeps only to bounds and to relations between parameters. Others may happen to hold."""
    if not path_constraints(model) and len(relations(model)) == len(model.terminal):
        return True
    policies = [Policy({}, each.parameters, model.end.guess) for each in screening.minima[:_MOST_SOLVED]]
    return not any(measure(model, each, None, _HELD, Watch()).faults for each in policies)


def screened_starts(
    engine: Engine, model: Model, warm: Policy | None
) -> tuple[Model, list[Start], Screening]:
    """Also the model, which now knows what change of each parameter matters."""
    options = engine.options
    screening = screened(model, options.starts, options.seed, engine.watch, warm.parameters if warm else None)
    minima, whole = screening.minima, is_screened_whole(model, screening)
    starts = [
        Start(f"screened minimum {rank}", Policy({}, minimum.parameters, model.end.guess), close=whole)
        for rank, minimum in enumerate(minima[:_MOST_SOLVED], 1)
        if 2 * (minimum.objective - minima[0].objective) < RIVAL_RISE * screening.unit or not whole
    ]
    if not (starts and whole):
        starts += starting_points(model, 1, options.seed)
    grains = screening.grains
    known = [replace(p, grain=_PLAINLY * grains[p.name]) if p.name in grains else p for p in model.parameters]
    return replace(model, parameters=tuple(known)), starts, screening
