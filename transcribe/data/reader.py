"""Observations from a file: one value a time for each wanted column."""

import hashlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from types import MappingProxyType

import numpy as np

from transcribe.data.body import require_notes, require_regular, time_column, timed_rows
from transcribe.data.dates import Stamp, read_dates, time_text
from transcribe.data.groups import group_columns, labels, repeated, sum_doubts
from transcribe.data.numerals import doubts, is_number, read_numbers
from transcribe.data.selection import Selection, filtered
from transcribe.data.table import Row, Table, folded, read_table
from transcribe.errors import FieldError, InputError
from transcribe.text import read_bytes

MAX_FILE_BYTES = 25_000_000
_REMEMBERED = 16


@dataclass(frozen=True, eq=False)
class Observations:
    times: np.ndarray  # rising; days since 1970-01-01 where `dated`, else the file's own numbers
    dated: bool
    values: Mapping[str, np.ndarray]  # by wanted name; NaN in a gap
    rows: np.ndarray  # how many of the file's rows each time uses
    rows_read: int  # below the header, and not blank
    warnings: tuple[str, ...]
    sha256: str

    @property
    def rows_used(self) -> int:
        return int(self.rows.sum())

    @property
    def rows_dropped(self) -> int:
        return self.rows_read - self.rows_used


_remembered: dict[tuple[str, str, str], Observations] = {}


def read_observations(path: str | Path, selection: Selection) -> Observations:
    """The selected series. A file is parsed once for as long as its content stays the same."""
    path = Path(path)
    content = read_bytes(path, MAX_FILE_BYTES)
    digest = hashlib.sha256(content).hexdigest()
    key = (digest, path.name, repr(selection))
    if key not in _remembered:
        if len(_remembered) >= _REMEMBERED:
            del _remembered[next(iter(_remembered))]
        with _naming(path):
            table = read_table(content, path, selection.headers, selection.sheet)
            _remembered[key] = _observations(table, selection, path.name, digest)
    return _remembered[key]


def read_columns(path: str | Path) -> dict[str, np.ndarray]:
    """Every named column of a table that has a number in each cell, in the file's own row order."""
    with _naming(path):
        table = read_table(read_bytes(Path(path), MAX_FILE_BYTES), path, (), None)
        named = [table.column(name, "") for name in table.header if name]
        rows, others, _ = timed_rows(table, named[0])
        require_regular(table, rows, others, [])
        rows = sorted(rows + [row for row in others if any(is_number(row.cells[k]) for k in named)])
        try:
            columns = {table.header[column]: _numbers(table, rows, column, None) for column in named}
        except FieldError as error:  # such a table is read with no options
            cause = error.cause.replace("Give --decimal point or --decimal comma", "Write a fourth decimal")
            raise FieldError(error.field, cause.replace(", or leave the cell blank", "")) from None
        for column, values in zip(named, columns.values(), strict=True):
            for k in np.flatnonzero(np.isnan(values)):
                raise FieldError(f"line {rows[k].line}, {table.field(column)}", "has no number. Give it one.")
    return columns


@contextmanager
def _naming(path: str | Path) -> Iterator[None]:
    try:
        yield
    except FieldError as error:
        raise InputError(f"{path}: {error}") from None


def _observations(table: Table, selection: Selection, file: str, digest: str) -> Observations:
    warnings: list[str] = []
    wanted = {name: table.column(name, "Name it with --column NAME=HEADER.") for name in selection.columns}
    filters = [table.column(name, "Correct --where.") for name in selection.where]
    if not table.rows:
        raise FieldError("table", "has no row below its header. Add the observations.")
    if selection.time is None:
        time = time_column(table, wanted.values())
    else:
        time = table.column(selection.time, "Name the column of times with --time.")
    timed, others, dated = timed_rows(table, time)
    require_regular(table, timed, others, warnings)
    kept = {row.line for row in filtered(table, timed + others, selection.where, warnings)}
    notes = [row for row in others if row.line in kept]
    require_notes(table, notes, timed[-1].line, time, wanted.values(), warnings)
    rows = [row for row in timed if row.line in kept]
    values = {}
    for name, column in wanted.items():
        values[name] = _numbers(table, rows, column, selection.decimal)
        if np.isnan(values[name]).all():
            raise FieldError(table.field(column), "has no value in these rows. Check --column and --where.")
        warnings += doubts([row.cells[column] for row in rows], values[name], table.field(column))

    spare = [k for k in [*filters, *range(len(table.header))] if k != time and k not in wanted.values()]
    if dated:
        # Rows that the filter leaves out still show the order of day and month.
        lines = {row.cells[time]: row.line for row in reversed(timed)}
        stamps = read_dates(dict(reversed(lines.items())), table.field(time), selection.dates)
        times = _days(rows, [stamps[row.cells[time]] for row in rows], spare, selection.sum, warnings)
    else:
        times = _numbers(table, rows, time, selection.decimal)
        if "date" in folded(table.header[time]) and times.min() > 10_000:
            warnings.append(f"{table.field(time)} is read as plain numbers. Write dates as 2020-03-18.")

    distinct, at = np.unique(times, return_inverse=True)
    if len(distinct) < len(times):
        groups = group_columns(rows, times.tolist(), spare)
        if not selection.sum:
            raise repeated(table, rows, times, dated, groups)
        warnings += sum_doubts(table, rows, times, dated, groups, next(iter(values.values())))
    counts = np.bincount(at, np.any([~np.isnan(column) for column in values.values()], axis=0)).astype(int)
    sums = {}
    for name, cells in values.items():
        given, total = np.bincount(at, ~np.isnan(cells)), np.bincount(at, np.nan_to_num(cells))
        if not np.isfinite(total).all():
            raise FieldError(table.field(wanted[name]), "has a sum past 1e308. Change its unit.")
        if len(partial := distinct[(given > 0) & (given < np.bincount(at))]):
            warnings.append(
                f"{table.field(wanted[name])} is blank for some of the summed groups at {len(partial)} times,"
                f" so those sums are of the rest. The first is {time_text(partial[0], dated)}."
            )
        sums[name] = _frozen(np.where(given > 0, total, np.nan)[counts > 0])
    return Observations(
        times=_frozen(distinct[counts > 0]),
        dated=dated,
        values=MappingProxyType(sums),
        rows=_frozen(counts[counts > 0]),
        rows_read=len(table.rows),
        warnings=tuple(f"{file}: {warning}" for warning in warnings),
        sha256=digest,
    )


def _numbers(table: Table, rows: list[Row], column: int, decimal: str | None) -> np.ndarray:
    context = ((row.cells[column] for row in table.rows), (cell for row in table.rows for cell in row.cells))
    cells, lines = [row.cells[column] for row in rows], [row.line for row in rows]
    return read_numbers(cells, lines, table.field(column), decimal, context, table.separator in (",", " "))


def _days(
    rows: list[Row], stamps: list[Stamp], spare: list[int], add: bool, warnings: list[str]
) -> np.ndarray:
    """Dates, where a series has one row a day: its clock then tells only when it was published."""
    days = [stamp.day for stamp in stamps]
    daily = len(set(stamps)) == len(set(days))
    if add and not daily:  # groups may report at different hours
        groups = group_columns(rows, stamps, spare)
        distinct = len(set(stamps)) == len(rows)
        daily = distinct or len(set(zip(days, labels(rows, groups), strict=True))) == len(rows)
    if daily:
        if all(stamp.zone == 0 and 21 / 24 <= stamp.clock <= 23 / 24 for stamp in stamps):
            warnings.append(
                "dates are read as written, in UTC. If they mean local midnight, they are a day early."
            )
        return np.array(days, dtype=float)
    warnings.append("some days have several timestamps, so each time is read with its fraction of a day.")
    # One zone throughout, so that a change to summer time neither stretches nor folds the hours.
    zone = min(stamps, key=lambda stamp: stamp[:2]).zone or 0
    shifts = [0 if stamp.zone is None else zone - stamp.zone for stamp in stamps]
    return np.array(days) + np.round((np.array([stamp.clock for stamp in stamps]) + shifts) * 864e5) / 864e5


def _frozen(array: np.ndarray) -> np.ndarray:
    """Callers share a remembered result, so none may change it."""
    array.flags.writeable = False
    return array
