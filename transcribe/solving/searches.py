"""Which search a problem's forms call for, and which problems none of them takes."""

from transcribe.errors import FieldError
from transcribe.options import Options
from transcribe.solving.answer import Answer
from transcribe.solving.driver import Driver
from transcribe.solving.games import over_equilibria
from transcribe.solving.orders import over_orders
from transcribe.solving.schedules import over_schedules
from transcribe.statement.model import Model
from transcribe.statement.policy import Policy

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


def solve_model(driver: Driver, model: Model, warm: Policy | None = None) -> Answer:
    """`warm` is a neighbouring problem's answer, to start from as well."""
    if model.population:
        return driver.answer(model, over_equilibria, warm)
    if any(control.levels for control in model.controls):
        return driver.answer(model, over_schedules, warm)
    return driver.answer(model, Driver.optimum if model.is_core else over_orders, warm)
