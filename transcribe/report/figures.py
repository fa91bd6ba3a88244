"""The look that every plot shares. Figures are made without pyplot, so nothing needs a screen."""

import io
import warnings
from typing import Any

import numpy as np
from matplotlib import dates, rc_context
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from transcribe.report.tables import one_line

# Okabe and Ito's colours, which stay apart under colour blindness.
COLOURS = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#D55E00", "#56B4E9", "#000000", "#999933")
GREY, RED = "#888888", "#C1121F"
_FIRST_DAY, _LAST_DAY = -700_000, 2_900_000  # from 1970: the years that Python can write
_HANDLE, _LETTER = 0.6, 0.07  # inches of a legend's entry
_DASHES = ("-", (0, (5, 2)), (0, (2, 2)), (0, (1, 2)))


class Plot(Figure):
    """A notebook shows it as a picture, even where pyplot has never been imported."""

    def _repr_png_(self) -> bytes:
        return png(self)


def plain(text: str) -> str:
    """A user's text as a label: a $ would start a formula, and a leading _ would hide it."""
    text = one_line(text)
    text = text if len(text) <= 90 else text[:89] + "…"
    return "\u200b" * text.startswith("_") + text.replace("$", r"\$")


def style(index: int) -> dict[str, Any]:
    """Lines that coincide stay visible: each is thinner and more broken than the one under it."""
    colour, width = COLOURS[index % len(COLOURS)], (2.4, 1.9, 1.5, 1.3)[index % 4]
    return {"color": colour, "linestyle": _DASHES[index % 4], "linewidth": width}


class Clock:
    """Times as dates, where t = 0 has one."""

    def __init__(self, origin: Any) -> None:
        self._zero = None if origin is None else float(dates.date2num(np.datetime64(str(origin))))

    def __call__(self, times: ArrayLike) -> np.ndarray:
        return np.asarray(times, dtype=float) + (self._zero or 0)

    def label(self, panel: Any) -> None:
        first, last = panel.get_xlim()
        if self._zero is not None and first > _FIRST_DAY and last < _LAST_DAY:
            locator = dates.AutoDateLocator(minticks=3, maxticks=7)
            panel.xaxis.set_major_locator(locator)
            panel.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))
            return
        if zero := self._zero:
            panel.xaxis.set_major_formatter(lambda value, _: f"{value - zero:zg}")
        panel.set_xlabel("t")


def panels(count: int, title: str, columns: int = 3) -> tuple[Figure, list[Any]]:
    columns = 2 if count == 4 else min(count, columns)
    rows = -(-count // columns)
    size = (max(7.0, 4.0 * columns), 0.9 + (3.3 if rows == 1 else 2.6) * rows)
    figure = Plot(figsize=size, layout="constrained")
    figure.suptitle(plain(title))
    axes = [figure.add_subplot(rows, columns, index + 1) for index in range(count)]
    for panel in axes:
        panel.grid(alpha=0.25)
        panel.spines[["top", "right"]].set_visible(False)
        panel.ticklabel_format(useOffset=False, scilimits=(-3, 5))
    return figure, axes


def shared_legend(figure: Figure, fewest: int = 2) -> Figure:
    entries: dict[str, Any] = {}
    for handles, labels in (panel.get_legend_handles_labels() for panel in figure.axes):
        entries.update(zip(labels, handles, strict=True))
    if len(entries) >= fewest:
        fitting = int(figure.get_figwidth() / (_HANDLE + _LETTER * max(map(len, entries))))
        columns = int(np.clip(fitting, 1, min(len(entries), 5)))
        if sum(_HANDLE + _LETTER * len(label) for label in entries) < 0.9 * figure.get_figwidth():
            columns = len(entries)
        figure.legend(entries.values(), entries, loc="outside lower center", ncols=columns, frameon=False)
    return figure


def _written(figure: Figure, form: str, **settings: Any) -> bytes:
    content = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # a name in a script that the font lacks is drawn as boxes
        figure.savefig(content, format=form, **settings)
    return content.getvalue()


def png(figure: Figure) -> bytes:
    return _written(figure, "png", dpi=110)


def saved(figure: Figure, form: str) -> bytes:
    if form == "png":
        return png(figure)
    # With no date, so that a rerun gives the same file, and with fonts that journals take.
    with rc_context({"pdf.fonttype": 42, "svg.hashsalt": "transcribe"}):
        return _written(figure, form, metadata={"Date" if form == "svg" else "CreationDate": None})
