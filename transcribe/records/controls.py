"""Controls that a user brings: from a stored result or a CSV file."""

import re
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from transcribe.data import read_columns
from transcribe.errors import InputError, suggest
from transcribe.records.clocks import day, offset, origin_in
from transcribe.records.record import Record, names_record, read_record
from transcribe.statement.model import Model
from transcribe.statement.problem import Problem
from transcribe.statement.sets import respelled
from transcribe.statement.signal import Signal


def read_controls(
    source: str | Path | Record, names: Iterable[str], problem: Problem, model: Model
) -> dict[str, Signal]:
    """The named controls, in the problem's time. They must cover the model's horizon, unless that is free."""
    label, days = "the result" if isinstance(source, Record) else str(source), None
    if isinstance(source, Record) or names_record(source):
        record = source if isinstance(source, Record) else read_record(source)
        days = offset(record, problem)
        found = {name: signal.shifted(days or 0) for name, signal in record.controls.items()}
    else:
        found = _from_table(Path(source), list(names))
    controls = {}
    for name in names:
        if (own := respelled(name, found)) not in found:
            raise InputError(f"{label}: has no control '{name}'. {suggest(name, found)}")
        controls[name] = found[own]
        first, last = found[own].edges[[0, -1]]
        start, end = model.start, last if model.end.free else model.end.guess
        if max(first - start, end - last) > 1e-6 * (end - start):
            origin = origin_in(problem) if days else None
            times = [day(origin, time).removeprefix("t = ") for time in (first, last, start, end)]
            subject = name if days else "t"
            cause = "{} runs from {} to {}, and the problem from {} to {}".format(subject, *times)
            other = ", or move the problem to those days with --at or in [time]" * bool(days)
            raise InputError(f"{label}: {cause}. Give the control over the whole horizon{other}.")
    return controls


def _from_table(path: Path, names: list[str]) -> dict[str, Signal]:
    columns = read_columns(path, ["t", "time", *names, *(re.sub(r"\[(\d+)\]$", r"_\1", n) for n in names)])

    def column(name: str) -> np.ndarray | None:
        alike = [header for header in columns if header.lower() == name.lower()]
        return columns.get(name, columns[alike[0]] if len(alike) == 1 else None)

    times = next((found for found in map(column, ("t", "time")) if found is not None), None)
    if times is None:
        raise InputError(f"{path}: has no column 't'. Put the times in a column of that name.")
    if np.all(np.diff(times) <= 0):  # newest first: the two rows of a jump are then reversed too
        columns, times = {header: values[::-1] for header, values in columns.items()}, times[::-1]
    order = np.argsort(times, kind="stable")
    if not np.all(np.isfinite(times)) or len(np.unique(times)) < 2:
        cause = "needs two different times or more, and no blank cell."
        raise InputError(f"{path}: t: {cause} Complete the column.")
    found = {}
    for name in names:
        values = column(respelled(name, columns))
        if values is None:
            raise InputError(f"{path}: has no column '{name}'. Put that control in a column of its name.")
        for time in times[~np.isfinite(values)]:
            raise InputError(f"{path}: {name}: is blank at t = {time:g}. Fill it in, or remove the row.")
        found[name] = Signal.through(times[order], values[order])
    return found
