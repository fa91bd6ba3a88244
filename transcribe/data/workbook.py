"""The cells of an xlsx workbook, as text."""

import datetime
import io
import warnings
import zipfile
from typing import Any

from transcribe.data.numerals import Stored
from transcribe.errors import FieldError, quoted, suggest

MAX_UNPACKED_BYTES = 50_000_000
MAX_CELLS = 5_000_000


def read_sheets(content: bytes, sheet: str | None) -> dict[str, list[list[str]]]:
    """The rows of the named sheet, or else of each visible one."""
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            # zipfile unpacks no more than a member declares, so the declared sizes are a true bound.
            if sum(member.file_size for member in archive.infolist()) > MAX_UNPACKED_BYTES:
                limit = f"{MAX_UNPACKED_BYTES / 1e6:g} MB"
                raise FieldError("workbook", f"unpacks to over the limit of {limit}. Save the sheet as CSV.")
            parts = (archive.read(name) for name in archive.namelist() if "worksheets/" in name)
            computed = any(b"</f>" in part or b":f>" in part for part in parts)
        values = _values(content, sheet, results=True)
        formulas = _values(content, sheet, results=False) if computed else values
    except FieldError:
        raise
    except Exception as error:  # a damaged workbook raises nearly anything, from zlib to the XML parser
        cause = f"cannot be read as xlsx ({quoted(str(error))}). Unpack it, or save it as xlsx or CSV."
        raise FieldError("workbook", cause) from None
    return {
        name: [list(map(_text, *pair)) for pair in zip(rows, formulas[name], strict=True)]
        for name, rows in values.items()
    }


def _values(content: bytes, sheet: str | None, results: bool) -> dict[str, list[list[Any]]]:
    import openpyxl  # slow to import, and most files are text

    with warnings.catch_warnings(action="ignore"):  # they concern styles and extensions
        book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=results)
        pages = [page for page in book.worksheets if page.sheet_state == "visible"]
        if sheet is not None:
            pages = [page for page in book.worksheets if page.title.strip().lower() == sheet.strip().lower()]
            if not pages:
                hint = suggest(sheet, book.sheetnames)
                raise FieldError("--sheet", f"none is named {quoted(sheet)}. {hint}")
        sheets: dict[str, list[list[Any]]] = {}
        cells = 0
        for page in pages:
            page.reset_dimensions()  # some writers declare a wrong size, which would cut the table short
            rows = sheets[page.title] = []
            for row in page.iter_rows():
                cells += len(row) + 1
                if cells > MAX_CELLS:
                    raise FieldError("workbook", f"is over the limit of {MAX_CELLS} cells. Make it smaller.")
                # A formula whose result is empty text has that type; one never computed has none.
                rows.append(["" if c.value is None and c.data_type == "str" else c.value for c in row])
    return sheets


def _text(value: Any, formula: Any) -> str:
    if value is None:  # an uncomputed formula is kept, so that it cannot pass for a blank
        return "" if formula is None else str(formula)
    if isinstance(value, datetime.date):
        return value.isoformat()
    return Stored(value) if type(value) in (int, float) else str(value).strip()
