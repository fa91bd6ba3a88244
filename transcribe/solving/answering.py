"""The answer to any problem but a game: which search its forms call for."""

from dataclasses import replace

from transcribe.errors import FieldError
from transcribe.options import Options
from transcribe.solving.answer import Answer
from transcribe.solving.optimum import optimise, starts_for
from transcribe.solving.schedules import scheduled, verified_schedule
from transcribe.solving.starts import Start, starting_points
from transcribe.solving.strategy import Searcher
from transcribe.solving.windows import over_windows
from transcribe.statement.model import Model
from transcribe.statement.policy import Policy
from transcribe.verifier.verdict import Verdict, verified
from transcribe.watch import Watch

MAX_PERIODS = 400


def beyond_the_core(model: Model) -> list[str]:
    """Its forms, as a user would call them."""
    found = model.forms.named + ["levels"] * any(control.levels for control in model.controls)
    return found + ["a max_change"] * any(control.max_change for control in model.controls)


def require_solvable(model: Model, options: Options) -> None:
    for form in beyond_the_core(model)[:1]:
        if model.population:
            raise FieldError(
                "game", f"cannot have {form}. Remove it, or state the social optimum without [game]."
            )
        if options.backend == "gekko-dynamic":
            raise FieldError("backend", f"gekko-dynamic does not take {form}. Use --backend gekko.")
    if model.end.free and any(control.levels for control in model.controls):
        raise FieldError("time.end", "cannot be free with levels. Fix it, and sweep over it.")
    for control in model.controls:
        if control.levels and len(model.hold_times(control, model.end.guess)) >= MAX_PERIODS:
            cause = f"gives over {MAX_PERIODS} periods, the limit with levels. Lengthen it."
            raise FieldError(f"controls.{control.name}.hold", cause)


def answered(searcher: Searcher, model: Model, warm: Policy | None = None) -> Answer:
    """`warm` is a neighbouring problem's answer, to start from as well."""
    if (
        model.series
        and any(unknown.free for unknown in model.parameters)
        and searcher.engine.options.starts != 1
    ):
        answer = _fitted(searcher, model, warm)
    elif any(control.levels for control in model.controls):
        return scheduled(searcher, model, warm)
    elif model.is_core:
        answer = optimise(searcher, model, warm)
    else:
        answer = over_windows(searcher, model, starts_for(searcher, model, warm)(model))
    lone = searcher.attempts.lone_start() if answer.candidate.converged else None
    return replace(answer, tied=searcher.attempts.tied, warnings=(*answer.warnings, *filter(None, [lone])))


def _fitted(searcher: Searcher, model: Model, warm: Policy | None) -> Answer:
    from transcribe.solving.fits import screened_starts  # SciPy's optimisers are slow to import

    def begun(starts: list[Start]) -> Answer:
        return (
            optimise(searcher, model, starts=starts)
            if model.is_core
            else over_windows(searcher, model, starts)
        )

    model, starts, screening = screened_starts(searcher.engine, model, warm)
    answer = begun(starts)
    if answer.status in ("not_converged", "error") and all(start.close for start in starts):
        answer = begun(starting_points(model, 1, 0))
    return replace(answer, screening=screening)


def judged(model: Model, policy: Policy, claimed: float | None, tol: float, watch: Watch) -> Verdict:
    """The verifier's word on an answer from anywhere."""
    judge = verified_schedule if any(control.levels for control in model.controls) else verified
    return judge(model, policy, claimed, tol, watch)
