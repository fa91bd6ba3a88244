"""Where a request's files go, and what it asks of them beyond their content. No answer depends on it.

The command and the formats are ambient, so that the functions which draw need no keyword for them.
"""

from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from contextvars import ContextVar
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

from transcribe.errors import InputError, quoted, suggest
from transcribe.records.folder import OutputFolder, output_folder
from transcribe.records.identity import Identity

PLOT_FORMATS = ("png", "svg", "pdf")
COMMAND = ContextVar("command", default="")  # as it was typed
VECTOR_FORMATS = ContextVar[tuple[str, ...]]("formats", default=())  # beside PNG, which scripts count on

Value = TypeVar("Value")


@contextmanager
def setting(variable: ContextVar[Value], value: Value) -> Iterator[None]:
    token = variable.set(value)
    try:
        yield
    finally:
        variable.reset(token)


@dataclass(frozen=True)
class Destination:
    out: str | Path | None
    force: bool
    formats: str | Sequence[str] | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.out, str | Path | None):
            raise InputError(f"out: must be a folder's path, not {quoted(self.out)}.")

    @contextmanager
    def held(self, identity: Identity, outputs: Collection[str]) -> Iterator[OutputFolder | None]:
        """The folder, if there is one. Inside it, each plot is written in `formats` too."""
        out, formats = self.out, self.formats
        asked = list(formats) if isinstance(formats, list | tuple) else [formats] * (formats is not None)
        for form in asked:
            if form not in PLOT_FORMATS:
                hint = suggest(str(form), PLOT_FORMATS)
                raise InputError(f"plot_format: {quoted(form)} is not known. {hint}")
        if asked and out is None:
            raise InputError("--plot-format: is for the plots that --out writes. Add --out DIR.")
        others = tuple(sorted({*map(str, asked)} - {"png"}))
        plots = [name.removesuffix("png") for name in outputs if name.endswith(".png")]
        names = [*outputs, *(plot + form for plot in plots for form in others)]
        holding = nullcontext() if out is None else output_folder(out, identity, names, self.force)
        with setting(VECTOR_FORMATS, others), holding as folder:
            yield folder
