"""What to take from a table, and the rows that a filter keeps."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from transcribe.data.table import Row, Table, folded
from transcribe.data.weeks import SYSTEMS
from transcribe.errors import FieldError, quoted, suggest

# The fields that an option of the command line, and a key of [fit], set as they are.
OPTIONS = ("time", "sum", "dates", "decimal", "sheet", "member", "weeks")
CHOICES = {"dates": ("day-first", "month-first"), "decimal": ("point", "comma"), "weeks": SYSTEMS}
_WHOLE = re.compile(r"0*(\d+?)(?:\.0+)?")


@dataclass(frozen=True)
class Selection:
    columns: Sequence[str]  # headers, in any letter case
    time: str | None = None  # None: the one column that holds times
    where: Mapping[str, Sequence[str]] = field(default_factory=dict)  # header: the codes to keep
    sum: bool = False  # add the rows of one time
    dates: str | None = None  # "day-first" or "month-first"
    decimal: str | None = None  # "point" or "comma"
    sheet: str | None = None
    # Keep each of several rows of one time. None: only where nothing shows them to be of different groups.
    replicates: bool | None = False
    member: str | None = None  # the file inside a zip archive
    weeks: str | None = None  # "iso" or "mmwr"
    numbered: bool = False  # the model counts time in codes such as 202011, which serve within one year

    def __post_init__(self) -> None:
        if not self.columns:
            raise FieldError("columns", "is empty. Name one with --column.")
        for key, choices in CHOICES.items():
            if (value := getattr(self, key)) not in (None, *choices):
                raise FieldError(key, f"{quoted(value)} is not known. Use {' or '.join(choices)}.")

    @property
    def headers(self) -> list[str]:
        times = [] if self.time is None else [self.time, *self.time.split(",")]
        return [*self.columns, *self.where, *times]


def filtered(
    table: Table, rows: list[Row], where: Mapping[str, Sequence[str]], warnings: list[str]
) -> list[Row]:
    kept = rows
    for name, codes in where.items():
        column = table.column(name, "Correct --where.")
        cells = [row.cells[column] for row in rows]
        present = list(dict.fromkeys(cells))
        listed = [str(code) for code in ([codes] if isinstance(codes, str) else codes)]
        listed = _rejoined(listed, present, table.field(column), warnings)
        wanted = {cell for code in listed for cell in _spellings(code, listed, present, table.field(column))}
        kept = [row for row in kept if row.cells[column] in wanted]
        # Merged cells and pivot tables give a code on the first row of its group only.
        if "" not in wanted and cells.count("") > len(cells) / 10:
            warnings.append(
                f"{table.field(column)} is blank in {cells.count('')} rows, which --where leaves out."
                " If a code stands for the rows below it too, repeat it on each."
            )
    if not kept:
        filters = " and ".join(f"{name}={','.join(map(str, codes))}" for name, codes in where.items())
        raise FieldError("--where", f"no row has {filters}. Loosen the filter.")
    return kept


def _rejoined(pieces: list[str], present: list[str], column: str, warnings: list[str]) -> list[str]:
    """The command line splits "Bristol, City of" at its comma. The column shows what belongs together."""
    whole = {tuple(map(folded, cell.split(","))): cell for cell in present if "," in cell}
    if not whole:
        return pieces
    known, longest = set(map(_bare, present)), max(map(len, whole))
    codes, at = [], 0
    while at < len(pieces):
        runs = (pieces[at : at + count] for count in range(min(longest, len(pieces) - at), 1, -1))
        run = next((run for run in runs if tuple(map(folded, run)) in whole), None)
        code = whole[tuple(map(folded, run))] if run else pieces[at]
        if run and known.issuperset(map(_bare, run)):
            warnings.append(
                f"{column} holds {quoted(code)} and each of its parts, and --where keeps the parts. For the"
                " whole, put it in double quotes."
            )
            run, code = None, pieces[at]
        codes.append(code)
        at += len(run) if run else 1
    return codes


def _spellings(code: str, listed: list[str], present: list[str], column: str) -> list[str]:
    """The cells that `code` stands for. Spreadsheets turn 09 into 9, so each finds the other."""
    alike = [cell for cell in present if _bare(cell) == _bare(code)]
    if not alike:
        hint = suggest(code, present[:5000])
        raise FieldError(column, f"no row has {quoted(code)}. Correct --where. {hint}")
    forms = {folded(cell) for cell in alike}
    if len(forms) > 1 and not forms <= set(map(folded, listed)):
        both = " and ".join(map(quoted, sorted(forms)))
        remedy = "If they are one code, list each in --where; if not, rename one."
        raise FieldError(column, f"holds {both}. {remedy}")
    return alike


def _bare(code: str) -> str:
    text = folded(code)
    whole = _WHOLE.fullmatch(text) if len(text) < 50 else None
    return whole[1] if whole else text
