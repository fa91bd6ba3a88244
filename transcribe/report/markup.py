"""Headings, paragraphs and tables for a terminal, Markdown and LaTeX, in which a user's text stays text."""

import re
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass

from transcribe.report.tables import aligned, one_line, paragraph

_LONG_CELL = 60  # characters; LaTeX wraps only a column that has a width
_LATEX = str.maketrans(
    {character: f"\\{character}" for character in "&%$#_{}"}
    # At the start of a row, the line break before it would take these for its own arguments.
    | {character: f"{{{character}}}" for character in "[]*"}
    | {
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        '"': r"\texttt{\char34}",
        "`": r"\textasciigrave{}",
    }
)


@dataclass(frozen=True)
class Heading:
    text: str
    level: int = 2


@dataclass(frozen=True)
class Paragraph:
    text: str
    failed: bool = False
    wraps: bool = False  # in a terminal


@dataclass(frozen=True)
class Table:
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    numeric: Collection[int] = ()  # the columns that are set to the right
    failed: Collection[int] = ()  # the rows that stand out

    def without_blank_columns(self) -> "Table":
        kept = [k for k in range(len(self.header)) if any(row[k] for row in self.rows)]
        header, *rows = ([row[k] for k in kept] for row in (self.header, *self.rows))
        return Table(header, rows, [place for place, k in enumerate(kept) if k in self.numeric], self.failed)


Text = Heading | Paragraph | Table


def text_table(table: Table) -> str:
    return aligned([table.header, *table.rows], table.numeric)


def terminal_text(blocks: Iterable[Text]) -> str:
    """A blank line parts two blocks, but for a heading from its own, and for a remark from what it is on."""
    text, before = "", None
    for block in blocks:
        remark = isinstance(block, Paragraph) and isinstance(before, Paragraph)
        text += "" if before is None else "\n" if remark or isinstance(before, Heading) else "\n\n"
        if isinstance(block, Table):
            text += text_table(block)
        elif isinstance(block, Heading):
            text += one_line(block.text)
        else:
            text += paragraph(block.text) if block.wraps else one_line(block.text)
        before = block
    return text


def markdown_text(text: str) -> str:
    escaped = re.sub(r"[\\`*_\[\]|#~$]", r"\\\g<0>", one_line(text).strip())
    return escaped.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")


def markdown_table(table: Table) -> str:
    """Failed rows are bold."""

    def line(row: Sequence[str], bold: bool = False) -> str:
        cells = [f"**{cell}**" if bold and cell else cell for cell in map(markdown_text, row)]
        return f"| {' | '.join(cells)} |\n"

    rule = line(["---:" if k in table.numeric else "---" for k in range(len(table.header))])
    body = "".join(line(row, k in table.failed) for k, row in enumerate(table.rows))
    return line(table.header) + rule + body


def latex_table(table: Table) -> str:
    """A tabular that needs no package. Failed rows are bold."""

    def line(row: Sequence[str], bold: bool = False) -> str:
        cells = [one_line(cell).translate(_LATEX) for cell in row]
        return " & ".join(f"\\textbf{{{cell}}}" if bold else cell for cell in cells) + " \\\\\n"

    def column(k: int) -> str:
        if k in table.numeric:
            return "r"
        return r"p{0.45\linewidth}" if any(len(row[k]) > _LONG_CELL for row in table.rows) else "l"

    columns = "".join(map(column, range(len(table.header))))
    body = "".join(line(row, k in table.failed) for k, row in enumerate(table.rows))
    parts = [f"\\begin{{tabular}}{{{columns}}}\n", line(table.header), body, "\\end{tabular}\n"]
    return "\\hline\n".join(parts)
