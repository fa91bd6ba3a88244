"""Rows of text, aligned for a terminal or made safe for a spreadsheet."""

import csv
import io
import json
import re
import textwrap
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

_NUMBERS = re.compile(r"\[\n[-+\d.,enul \n]*\]")


def one_line(text: str) -> str:
    """A user's text without line breaks or terminal escapes."""
    return "".join(" " if unicodedata.category(c) in ("Cc", "Zl", "Zp") else c for c in text)


def figure(value: float | None, form: str = ".9g") -> str:
    return "-" if value is None or value != value else format(value + 0, form)  # -0.0 + 0 is 0.0


def amount(value: float | None, digits: int = 5) -> str:
    """Persons are written out, and other numbers rounded."""
    whole = value is not None and 10.0 ** (digits - 1) <= abs(value) < 1e9
    return figure(value, ".0f" if whole else f".{digits}g")


def percent(share: float | None, digits: int = 4) -> str:
    return "-" if share is None else f"{100 * share:z.{digits}g} %"


def paragraph(text: str, prefix: str = "") -> str:
    indent = " " * len(prefix)
    wrapper = textwrap.TextWrapper(100, prefix, indent, break_long_words=False, break_on_hyphens=False)
    return wrapper.fill(one_line(text))


def aligned(rows: Sequence[Sequence[str]], numeric: Iterable[int] = ()) -> str:
    """Columns two spaces apart. Those in `numeric` are set to the right."""
    cells, right = [[one_line(cell) for cell in row] for row in rows], set(numeric)
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    sides = [str.rjust if k in right else str.ljust for k in range(len(widths))]
    lines = ("  ".join(sides[k](cell, widths[k]) for k, cell in enumerate(row)) for row in cells)
    return "\n".join(map(str.rstrip, lines))


def csv_text(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> str:
    """CSV in which text that a spreadsheet would take for a formula gets a leading apostrophe."""

    def safe(cell: Any) -> Any:
        if isinstance(cell, str) and (cell.lstrip()[:1] in ("=", "+", "-", "@") or cell[:1] in ("\t", "\r")):
            return f"'{cell}"
        return cell + 0.0 if isinstance(cell, float) else cell

    text = io.StringIO()
    csv.writer(text).writerows([safe(cell) for cell in row] for row in (header, *rows))
    return text.getvalue()


def rows_csv(rows: Sequence[Mapping[str, Any]], header: Sequence[str] = ()) -> str:
    """Of rows with the same keys. `header` is needed where there may be none."""
    cells = [["; ".join(cell) if isinstance(cell, list) else cell for cell in row.values()] for row in rows]
    return csv_text(header or list(rows[0]), cells)


def json_text(document: Any) -> str:
    """Strict JSON, indented, with each list of numbers on one line."""
    text = json.dumps(document, indent=2, allow_nan=False)
    return _NUMBERS.sub(lambda found: "".join(found[0].split()).replace(",", ", "), text) + "\n"
