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
_STATED_BY_GEKKO = ("a condition on free parameters", "peak(…)")  # its dynamic mode needs no phases for these


def _refused_in_equilibrium(model: Model) -> dict[str, object]:
    """Each is lowered to a choice that the agent would share with the population, or to no smooth one."""
    forms = model.forms
    times = [*(event.time for event in forms.events), *(time for _, time in forms.samples.values())]
    return {
        "a free time": forms.switches or not all(time.is_number for time in times),
        "a condition on free parameters": forms.choices,
        "peak(…)": forms.peaks,
        "levels": any(control.levels for control in model.controls),
        "a max_change": any(control.max_change for control in model.controls),
        "a free end beside an event, a delay or at(…)": model.end.free and forms,
    }


def require_solvable(model: Model, options: Options) -> None:
    if model.population and options.mode in (None, "nash"):
        for form in (form for form, present in _refused_in_equilibrium(model).items() if present):
            remedy = "Remove it, or use --mode social or best-response."
            raise FieldError("game", f"a Nash equilibrium cannot have {form}. {remedy}")
    if options.backend == "gekko-dynamic":
        named = model.forms.named + ["levels"] * any(control.levels for control in model.controls)
        for form in (form for form in named if form not in _STATED_BY_GEKKO):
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
