"""Observations from a file: one value a time for each wanted column."""

import hashlib
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from types import MappingProxyType

import numpy as np

from transcribe.data import groups
from transcribe.data.body import require_notes, require_regular, timed_rows
from transcribe.data.clock import time_of
from transcribe.data.cycles import require_one_cycle, require_own_years
from transcribe.data.dates import time_text
from transcribe.data.numerals import doubts, is_number, read_numbers
from transcribe.data.selection import Selection, filtered
from transcribe.data.table import Row, Table, read_table
from transcribe.data.times import dated_times, require_plain
from transcribe.data.wide import is_wide, lengthened
from transcribe.errors import FieldError, located
from transcribe.text import is_legacy, read_bytes

MAX_FILE_BYTES = 25_000_000
_REMEMBERED = 128
_table = lru_cache(maxsize=1)(read_table)  # each member of a set selects its own rows of one table


@dataclass(frozen=True, eq=False)
class Observations:
    # Rising, and equal only for replicates; days since 1970-01-01 where `dated`, else the file's own numbers.
    times: np.ndarray
    dated: bool
    values: Mapping[str, np.ndarray]  # by wanted name; NaN in a gap
    rows: np.ndarray  # how many of the file's rows each time uses: 0 where all are gaps
    rows_read: int  # below the header, and not blank
    warnings: tuple[str, ...]
    sha256: str
    unit: str | None = None  # "month", "iso" or "mmwr", where each row is of a month or a week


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
        with located(path), _minding_code_page(content, selection):
            table = _table(content, path, tuple(selection.headers), selection.sheet, selection.member)
            _remembered[key] = _observations(table, selection, path.name, digest)
    return _remembered[key]


def read_columns(path: str | Path, wanted: Collection[str] = ()) -> dict[str, np.ndarray]:
    """Columns that have a number in each cell, in the file's own row order: all, or those among `wanted`."""
    with located(path):
        table = read_table(read_bytes(Path(path), MAX_FILE_BYTES), path, [*wanted], None)
        asked, headers = {name.lower() for name in wanted}, [name for name in table.header if name]
        headers = [name for name in headers if name.lower() in asked] or headers
        named = [table.column(name, "") for name in headers]
        rows, others, _ = timed_rows(table, named[0])
        require_regular(table, rows, others, [])
        rows = sorted(rows + [row for row in others if any(is_number(row.cells[k]) for k in named)])
        # These are no counts, so 12.345 beside 180 is no sign of grouped thousands.
        plain = table.separator in (",", " ") and not any("," in cell for row in rows for cell in row.cells)
        decimal = "point" if plain else None
        try:
            columns = {table.header[column]: _numbers(table, rows, column, decimal) for column in named}
        except FieldError as error:  # such a table is read with no options
            cause = error.cause.replace("Give --decimal point or --decimal comma", "Write a fourth decimal")
            raise FieldError(error.field, cause.replace(", or leave the cell blank", "")) from None
        for column, values in zip(named, columns.values(), strict=True):
            for k in np.flatnonzero(np.isnan(values)):
                raise FieldError(table.field(column, rows[k].line), "has no number. Give it one.")
    return columns


@contextmanager
def _minding_code_page(content: bytes, selection: Selection) -> Iterator[None]:
    """A name that is not found may be there, in a code page other than the one that was guessed."""
    try:
        yield
    except FieldError as error:
        asked = f"{selection.headers}{selection.where}"
        if asked.isascii() or content.startswith((b"PK", b"\x1f\x8b")) or not is_legacy(content):
            raise
        hint = "The file is not UTF-8, and was read as Windows-1252: if letters are garbled, save it as UTF-8"
        raise FieldError(error.field, f"{error.cause} {hint}.") from None


def _observations(table: Table, selection: Selection, file: str, digest: str) -> Observations:
    warnings: list[str] = []
    if table.rows and is_wide(table, selection):
        table, selection = lengthened(table, selection, warnings)
    wanted = {name: table.column(name, "Name it with --column NAME=HEADER.") for name in selection.columns}
    filters = [table.column(name, "Correct --where.") for name in selection.where]
    if not table.rows:
        raise FieldError("table", "has no row below its header. Add the observations.")
    time, calendar = time_of(table, wanted.values(), selection, warnings)
    timed, others, dated = timed_rows(table, time, calendar)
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
    if calendar:
        times = np.array([calendar.day(row) for row in rows], dtype=float)
        require_own_years(times, rows, spare)
    elif dated:
        times = dated_times(table, timed, rows, time, spare, selection, warnings)
    else:
        times = _numbers(table, rows, time, selection.decimal)
        require_plain(times, table, time, warnings)
        require_one_cycle(times, table, rows, time, spare, warnings)

    distinct, at = np.unique(times, return_inverse=True)
    if len(distinct) < len(times):
        apart, unsaid = groups.group_columns(rows, times.tolist(), spare), selection.replicates is None
        if selection.sum:
            first = next(iter(values.values()))
            warnings += groups.nested_levels(table, rows, times, spare, first)
            warnings += groups.sum_doubts(table, rows, times, dated, apart, first)
        elif selection.replicates or (unsaid and groups.are_replicates(table, rows, apart)):
            warnings += [] if selection.replicates or apart else [groups.TAKEN_AS_REPLICATES]
            distinct, at = np.sort(times), np.argsort(np.argsort(times, kind="stable"))
        else:
            raise groups.repeated(table, rows, times, dated, apart)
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
        sums[name] = _frozen(np.where(given > 0, total, np.nan))
    return Observations(
        times=_frozen(distinct),
        dated=dated,
        values=MappingProxyType(sums),
        rows=_frozen(counts),
        rows_read=len(table.rows),
        warnings=tuple(f"{file}: {warning}" for warning in warnings),
        sha256=digest,
        unit=calendar.unit if calendar else None,
    )


def _numbers(table: Table, rows: list[Row], column: int, decimal: str | None) -> np.ndarray:
    context = (
        (row.cells[column] for row in table.rows),
        (cell for row in (table.source or table).rows for cell in row.cells),
    )
    cells, lines = [row.cells[column] for row in rows], [row.line for row in rows]
    return read_numbers(cells, lines, table.field(column), decimal, context, table.separator in (",", " "))


def _frozen(array: np.ndarray) -> np.ndarray:
    """Callers share a remembered result, so none may change it."""
    array.flags.writeable = False
    return array
