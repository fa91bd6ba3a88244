"""Times as a reader wants them: dates where t = 0 has one."""

import datetime
from contextlib import suppress
from dataclasses import dataclass

from transcribe.records.clocks import origin_of
from transcribe.records.record import Record
from transcribe.statement.problem import model_of

_SHORT = 10  # days: on a shorter horizon the hour matters


@dataclass(frozen=True)
class When:
    origin: datetime.date | None
    start: float
    end: float

    @classmethod
    def of(cls, record: Record) -> "When":
        model = model_of(record.problem)
        end = model.end.guess if record.final_time is None else record.final_time
        return cls(origin_of(record), model.start, end)

    def bare(self, time: float, digits: int = 4) -> str:
        length = self.end - self.start
        if self.origin is not None:
            with suppress(OverflowError, ValueError):  # past the years that can be written
                midnight = datetime.datetime.combine(self.origin, datetime.time())
                moment = midnight + datetime.timedelta(minutes=round(1440 * time))
                return moment.isoformat(" ", "minutes") if length < _SHORT else moment.date().isoformat()
        # A horizon from 2020 to 2021 needs more digits than one from 0 to 1.
        digits += len(f"{max(abs(self.start), abs(self.end)) / length:.0f}") - 1
        return f"{float(f'{time:z.{digits}g}'):.12g}"

    def __call__(self, time: float, digits: int = 4) -> str:
        return "t = " * (self.origin is None) + self.bare(time, digits)

    def at(self, time: float, digits: int = 4) -> str:
        return f"{'at' if self.origin is None else 'on'} {self(time, digits)}"

    def span(self, first: float, last: float) -> str:
        return self(first) + f" to {self.bare(last)}" * (self.bare(first) != self.bare(last))
