"""The limit on the periods of a control with levels."""

from transcribe.errors import FieldError
from transcribe.statement.model import Model

MAX_PERIODS = 400


def require_few_periods(model: Model) -> None:
    for control in model.controls:
        if control.levels and len(model.hold_times(control, model.end.guess)) >= MAX_PERIODS:
            cause = f"gives over {MAX_PERIODS} periods, the limit with levels. Lengthen it."
            raise FieldError(f"controls.{control.name}.hold", cause)
