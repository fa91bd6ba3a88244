"""One HTML file that opens offline: no script, no link, and its pictures inside it."""

import base64
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from jinja2 import Environment, PackageLoader, StrictUndefined
from matplotlib.figure import Figure

from transcribe.report.figures import png
from transcribe.report.markup import Heading, Paragraph, Table


@dataclass(frozen=True)
class Verdict:
    text: str
    good: bool


@dataclass(frozen=True)
class Code:
    text: str
    folded_under: str = ""


@dataclass(frozen=True)
class Equations:
    lines: Sequence[tuple[str, Sequence[str]]]  # a label, and clauses in MathML, which are not escaped again
    flowing: bool = False  # several to a line


@dataclass(frozen=True)
class Picture:
    figure: Figure | bytes  # or its PNG, where that is drawn already
    caption: str

    @property
    def address(self) -> str:
        content = self.figure if isinstance(self.figure, bytes) else png(self.figure)
        return "data:image/png;base64," + base64.b64encode(content).decode()


Block = Heading | Paragraph | Table | Picture | Verdict | Code | Equations

_LOADER = PackageLoader("transcribe.report", "")
_TEMPLATES = Environment(loader=_LOADER, autoescape=True, trim_blocks=True, undefined=StrictUndefined)


def html_page(title: str, blocks: Iterable[Block], whole: bool = True) -> str:
    """Unless `whole`, it is a part of another page, such as a notebook."""
    named = [(type(block).__name__, block) for block in blocks]
    text = _TEMPLATES.get_template("page.html.jinja").render(title=title, blocks=named, whole=whole)
    return text.encode("utf-8", "replace").decode()  # a file's name may hold bytes that are no text
