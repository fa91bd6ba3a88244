"""A table with one column a date, turned into one with one row a date."""

from dataclasses import replace

from transcribe.data.body import require_regular
from transcribe.data.dates import is_date
from transcribe.data.numerals import is_gap, is_number
from transcribe.data.selection import Selection, filtered
from transcribe.data.table import Row, Table, folded, header_times
from transcribe.errors import FieldError, quoted

MAX_VALUES = 1_000_000
_TIME = "dates of the header"


def is_wide(table: Table, selection: Selection) -> bool:
    times = header_times(table.header)
    # A long table may have dates for headers too, as with one column for each release of the data.
    columns = (table.column(name, "") for name in selection.columns if table.has(name))
    return len(times) > 1 and not any(k in times or any(map(is_date, table.rows[0].cells)) for k in columns)


def lengthened(table: Table, selection: Selection, warnings: list[str]) -> tuple[Table, Selection]:
    """The selected rows as a long table, and what to take from that."""
    times = header_times(table.header)
    _require_plain_header(table, times)
    name, *more = dict.fromkeys(selection.columns)
    if more:
        both = f"{quoted(name)} and {quoted(more[0])}"
        cause = f"has one column a date, so the file holds one series, not {both}."
        raise FieldError("header", f"{cause} Observe one, or join a set to the rows with by in [fit].")
    header = [folded(cell) for cell in table.header]
    rows = [
        row
        for row in table.rows
        if not row.is_comment
        and any(not is_gap(row.cells[k]) for k in times)
        and (row.line not in table.widths or any(is_number(row.cells[k]) for k in times))
        and not all(folded(cell) == title for cell, title in zip(row.cells, header, strict=False))
    ]
    if not rows:
        raise FieldError("table", "has no value under its dates. Add the observations.")
    require_regular(table, rows, [], warnings)
    rows = filtered(table, rows, selection.where, warnings)
    if len(rows) * len(times) > MAX_VALUES:
        cause = f"has {len(rows)} rows of {len(times)} dates, over the limit of {MAX_VALUES} values."
        raise FieldError("table", f"{cause} Keep fewer with --where.")
    labels = [k for k in range(len(header)) if k not in times]
    labels.sort(key=lambda k: not any(table.column(key, "") == k for key in selection.where))
    for k in labels if selection.sum else ():
        present = {folded(row.cells[k]) for row in rows}
        if len(present) > 1 and folded(name) in present:
            warnings.append(
                f"{quoted(name)} only names the series, and --sum adds all {len(rows)} rows. For that one"
                f" alone, give --where {quoted(f'{table.header[k]}={name}')}."
            )
    titles = [f"{table.header[k]} (label)" if header[k] == folded(name) else table.header[k] for k in labels]
    long = []
    for row in rows:
        cells = [row.cells[k] for k in labels]
        long += [Row(row.line, [time, row.cells[column], *cells]) for column, time in times.items()]
    lengthy = Table([_TIME, name, *titles], long, table.separator, {}, source=table)
    return lengthy, replace(selection, time=_TIME, where={})


def _require_plain_header(table: Table, times: dict[int, str]) -> None:
    seen = set()
    for column in range(min(times), max(times) + 1):
        if column not in times and (table.header[column] or any(row.cells[column] for row in table.rows)):
            raise FieldError(table.field(column), "stands among dates, and is none. Correct its header.")
        if column in times and times[column] in seen:
            raise FieldError(table.field(column), "stands twice in the header. Keep one column a date.")
        seen.add(times.get(column))
