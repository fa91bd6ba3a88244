"""The answer to a control problem, as the terminal and the page both tell it."""

import numpy as np

from transcribe.records.record import Record
from transcribe.report.markup import Heading, Text
from transcribe.report.outcome import limit_blocks, outcome_blocks
from transcribe.report.plan import plan_blocks
from transcribe.report.reading import reading_of
from transcribe.report.worth import risk_blocks, worth_blocks


@np.errstate(all="ignore")  # a failed solve's iterate may overflow
def answer_blocks(record: Record, full: bool = False) -> list[Text]:
    """A fit and a simulation have tables of their own."""
    blocks: list[Text] = []
    if record.final_state and record.simulation is None and record.problem.kind != "fit":
        reading = reading_of(record)
        plan = "The plan" if record.solved else f"A plan that is no verified optimum ({record.status})"
        for heading, section in (
            (plan, plan_blocks(record, full)),
            ("What it achieves", outcome_blocks(reading, full)),
            ("Its limits", limit_blocks(reading, full)),
        ):
            blocks += [Heading(heading, 3), *section] if section else []
    return [*blocks, *risk_blocks(record), *worth_blocks(record, full)]
