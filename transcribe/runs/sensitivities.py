"""What each limit of a solved problem costs, and how its objective moves with each fixed parameter."""

import math
from collections.abc import Callable
from dataclasses import replace

from transcribe.errors import InputError, some_of
from transcribe.ode.scales import path_constraints
from transcribe.records.record import Record, finite
from transcribe.solving.answer import Answer
from transcribe.solving.envelope import Envelope
from transcribe.statement.expression import walk
from transcribe.statement.model import Model
from transcribe.statement.problem import Problem, model_of
from transcribe.watch import OutOfTime, Watch

_STEP = 1e-6  # of a parameter: between the integrator's own error and the Lagrangian's curvature
_MOST_WORK = 200_000  # parameters × operations of the model, since each parameter costs one integration
_NAMED = 4


def limit_names(model: Model) -> dict[str, str]:
    """By field, the key in `prices`. A bound that the equations keep by themselves has none."""
    fields = [c.name for c in (*path_constraints(model), *model.terminal)]
    stated = [name for name in fields if name.startswith(("constraints.", "states.", "controls."))]
    return {name: name.removeprefix("constraints.") for name in stated}


def with_sensitivities(
    record: Record, answer: Answer, problem: Problem, posed: Callable[[Model], Model], watch: Watch
) -> Record:
    """`answer` solves `posed` of the model of `problem`."""
    model, varied = answer.model, problem.to_dict().get("scenarios", {})
    names = limit_names(model)
    own = record.problem.parameters.keys() - {*model.parameter_names, *varied}
    fixed = {name: value for name, value in problem.parameters.items() if name in own}
    if not (names or fixed):
        return record
    affordable = len(fixed) * len(walk([*model.rates, *model.integrals.values()])) <= _MOST_WORK
    try:
        envelope = Envelope(posed(model_of(problem)), answer, record.options["tol"], watch)
        slopes = {n: _slope(envelope, problem, posed, n, watch) if affordable else math.nan for n in fixed}
        found = envelope.multipliers
        prices = found.prices() if found else {}
        doubted = [name for name in found.doubtful(watch) if name in names] if found else []
    except OutOfTime:
        late = "The time limit left none for the prices and sensitivities."
        return replace(record, warnings=(*record.warnings, late))
    slopes = {name: model.sign * slope for name, slope in slopes.items()}
    objective = model.sign * answer.verdict.objective or math.nan
    return replace(
        record,
        prices={key: model.sign * prices.get(name, 0) + 0.0 for name, key in names.items()},
        sensitivities={name: finite(slope + 0.0) for name, slope in slopes.items()},
        elasticities={name: finite(slope * fixed[name] / objective + 0.0) for name, slope in slopes.items()},
        warnings=(*record.warnings, *_doubts(answer, doubted)),
    )


def _slope(
    envelope: Envelope, problem: Problem, posed: Callable[[Model], Model], name: str, watch: Watch
) -> float:
    """From above, or else from below: a horizon of whole periods gains a new one as it grows."""
    value = problem.parameters[name]
    for step in (_STEP * (abs(value) or 1), -_STEP * (abs(value) or 1)) if math.isfinite(value) else ():
        watch.check()
        try:
            rise = envelope.rise(posed(model_of(problem.with_parameters({name: value + step}))))
        except InputError:  # such as a start that is on its bound
            continue
        if math.isfinite(rise):
            return rise / step
    return math.nan


def _doubts(answer: Answer, doubted: list[str]) -> list[str]:
    causes = []
    if doubted:
        causes.append(f"{some_of(doubted, _NAMED)} only just binds, or only just does not")
    if answer.tied:
        causes.append("another optimum is almost as good, so the answer may jump to it")
    if any(control.levels for control in answer.model.controls):
        causes.append("the schedule of levels jumps, and they hold only while it stays the same")
    text = f"The derivatives in prices and sensitivities may not exist here: {'; '.join(causes)}."
    return [f"{text} Use sweep to see both sides."] if causes else []
