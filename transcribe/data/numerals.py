"""Numbers as tables spell them: either decimal mark, grouped thousands, and words for a gap."""

import math
import re
from collections.abc import Iterable, Sequence

import numpy as np

from transcribe.errors import FieldError, quoted

_GAPS = {"", "na", "n/a", "#n/a", "n.a.", "nan", "<na>", "null", "none", "nd", "n.d.", "\\n", "missing"}
_DASHES = {"-", "--", "–", "—", ".", "..", "...", "…", ":", "?", "X", "x"}
_SENTINELS = {-99, -999, -9999, -99999}
_PLAIN = str.maketrans({"−": "-", "\xa0": " ", "\u202f": " ", "\u2009": " ", "’": "'"})
_MARKS = {"point": (".", ","), "comma": (",", ".")}
_NUMERALS = {
    style: re.compile(
        rf"[+-]?(?:(?:[1-9]\d{{0,2}}([{group} '])\d{{3}}(?:\1\d{{3}})*|\d+)(?:[{mark}]\d*)?|[{mark}]\d+)"
        r"(?:[eE][+-]?\d+)?",
        re.ASCII,
    )
    for style, (mark, group) in _MARKS.items()
}


class Stored(str):
    """A number that a workbook stores as one: it has a decimal point whatever the user's locale."""


def is_gap(cell: str) -> bool:
    return cell.lower() in _GAPS or cell in _DASHES


def is_number(cell: str) -> bool:
    return any(_read(cell, style) is not None for style in _MARKS)


def _read(cell: str, style: str) -> float | None:
    if cell.isascii() and cell.isdigit() and len(cell) < 300:  # most cells, and several times faster
        return float(cell)
    style = "point" if isinstance(cell, Stored) else style
    match = _NUMERALS[style].fullmatch(cell.translate(_PLAIN))
    if match is None:
        return None
    digits = match[0].replace(match[1], "") if match[1] else match[0]
    value = float(digits.replace(",", "."))
    return value if math.isfinite(value) else None


def read_numbers(
    cells: Sequence[str],
    lines: Sequence[int],
    column: str,
    decimal: str | None,
    context: Iterable[Iterable[str]],
    point_is_usual: bool,
) -> np.ndarray:
    """NaN for a gap. `context` holds wider and wider sets of cells, which may show the decimal mark."""
    styles = [decimal] if decimal else _MARKS
    readings = {style: [math.nan if is_gap(c) else _read(c, style) for c in cells] for style in styles}
    whole = {style: np.array(values) for style, values in readings.items() if None not in values}
    if not whole:
        raise _unreadable(cells, lines, column, readings)
    if len(whole) == 1:
        return whole.popitem()[1]
    differ = np.abs(whole["point"]) != np.abs(whole["comma"])
    differ &= ~np.isnan(whole["point"])
    if not differ.any():
        return whole["point"]
    first = int(differ.argmax())
    # Counts that pass a thousand, as in 998 then 1.204, would seem to collapse.
    collapses = np.any(np.abs(whole["point"][~differ]) > 10 * np.abs(whole["point"][differ]).min())
    dotted = "." in cells[first]
    for depth, others in enumerate(context):
        shown = _marks_shown(others)
        if len(shown) == 1 and not (depth and dotted and collapses and shown == {"point"}):
            return whole[shown.pop()]
    if point_is_usual and dotted and not collapses:
        return whole["point"]
    point, comma = whole["point"][first], whole["comma"][first]
    cause = f"{quoted(cells[first])} is {point:g} with a decimal point and {comma:g} with a decimal comma."
    raise FieldError(f"line {lines[first]}, {column}", f"{cause} Give --decimal point or --decimal comma.")


def _marks_shown(cells: Iterable[str]) -> set[str]:
    """The decimal marks of those cells that can be read in one way only."""
    marked = {cell for cell in cells if "." in cell or "," in cell}
    styles = ([style for style in _MARKS if _read(cell, style) is not None] for cell in marked)
    return {fitting[0] for fitting in styles if len(fitting) == 1}


def _unreadable(
    cells: Sequence[str], lines: Sequence[int], column: str, readings: dict[str, list[float | None]]
) -> FieldError:
    for cell, line in zip(cells, lines, strict=True):
        if not is_gap(cell) and not is_number(cell):
            cause = "is not a number. Write a plain number, or leave the cell blank."
            if cell.startswith("="):
                cause = "is a formula with no stored result. Open the file in a spreadsheet and save it."
            return FieldError(f"line {line}, {column}", f"{quoted(cell)} {cause}")
    style = min(readings, key=lambda style: readings[style].count(None))
    at = readings[style].index(None)
    remedy = "Correct it, or --decimal." if len(readings) == 1 else "Use one decimal mark in the column."
    cause = f"{quoted(cells[at])} is not a number with a decimal {style}. {remedy}"
    return FieldError(f"line {lines[at]}, {column}", cause)


def doubts(cells: Sequence[str], values: np.ndarray, column: str) -> list[str]:
    """Warnings on cells to which publishers give different meanings."""
    found = []
    if dashes := [cell for cell in cells if cell in _DASHES]:
        found.append(f"{column}: {quoted(dashes[0])} is read as a gap. If it means zero, write 0.")
    negative = set(values[values < 0])
    if negative and negative <= _SENTINELS:
        found.append(f"{column}: {min(negative):g} is read as a number. If it marks a gap, leave it blank.")
    return found
