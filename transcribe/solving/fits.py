"""A fit's starts: the best minima of a screening that every back end shares."""

from dataclasses import dataclass, replace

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


@dataclass(frozen=True)
class FitStartSettings:
    """What a back end takes over from the screening."""

    solved: int = 3  # minima at most
    held: float = 1e-6  # of a limit: the screening meets a relation far more closely
    grain: float = 10  # standard errors: a change of a parameter that plainly matters


SETTINGS = FitStartSettings()


def is_screened_whole(model: Model, screening: Screening) -> bool:
    """The screening keeps only to bounds and to relations between parameters. Others may happen to hold."""
    if not path_constraints(model) and len(relations(model)) == len(model.terminal):
        return True
    policies = [Policy({}, each.parameters, model.end.guess) for each in screening.minima[: SETTINGS.solved]]
    return not any(measure(model, each, None, SETTINGS.held, Watch()).faults for each in policies)


def screened_starts(
    engine: Engine, model: Model, warm: Policy | None
) -> tuple[Model, list[Start], Screening]:
    """Also the model, which now knows what change of each parameter matters."""
    options = engine.options
    screening = screened(model, options.starts, options.seed, engine.watch, warm.parameters if warm else None)
    minima, whole = screening.minima, is_screened_whole(model, screening)
    starts = [
        Start(f"screened minimum {rank}", Policy({}, minimum.parameters, model.end.guess), close=whole)
        for rank, minimum in enumerate(minima[: SETTINGS.solved], 1)
        if 2 * (minimum.objective - minima[0].objective) < RIVAL_RISE * screening.unit or not whole
    ]
    if not (starts and whole):
        starts += starting_points(model, 1, options.seed)
    grains = {name: SETTINGS.grain * error for name, error in screening.grains.items()}
    known = [replace(p, grain=grains.get(p.name, p.grain)) for p in model.parameters]
    return replace(model, parameters=tuple(known)), starts, screening
