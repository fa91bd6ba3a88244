"""A suite's problems: each with its label, and with what the suite knows of it."""

import numbers
import sys
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from transcribe.benchmark.fields import at, names, table_with
from transcribe.errors import InputError, quoted
from transcribe.jobs.solves import Request
from transcribe.options import Options
from transcribe.statement.files import built_in_names, load
from transcribe.statement.problem import Problem

_KEYS = {
    "problem": str | Path | Problem,
    "set": dict,
    **dict.fromkeys(("name", "mode", "source", "known_from"), str),
    **dict.fromkeys(("tags", "known", "known_tol"), object),
}


@dataclass(frozen=True)
class Known:
    """The best known objective, in the problem's own sense."""

    value: float
    tol: float  # its relative accuracy
    origin: str | None


@dataclass(frozen=True, eq=False)
class Entry:
    label: str  # no other problem of the suite has it
    request: Request
    tags: tuple[str, ...] = ()
    source: str | None = None
    known: Known | None = None

    @property
    def is_equilibrium(self) -> bool:
        return self.request.problem.kind == "game" and self.request.options.mode in (None, "nash")

    @property
    def starts(self) -> int | None:
        """All back ends share a fit's screening, so it compares nothing. A known optimum needs it, though."""
        return 1 if self.request.problem.kind == "fit" and self.known is None else None


def enter(given: Any, folder: Path, entries: dict[str, Entry]) -> str:
    """Add a group's problem to `entries`, and give its label. What one group tells of it holds in all."""
    table = table_with({"problem": given} if isinstance(given, str | Path | Problem) else given, _KEYS)
    label, request = _labelled(table, folder)
    earlier = entries.get(label, Entry(label, request))
    if earlier.request.question.digest != request.question.digest:
        remedy = 'Write { problem = "…", name = "…" }.'
        raise InputError(f"two different problems are called {quoted(label)}. {remedy}")
    with at(label):
        known, tags = _known(table), names(table, "tags") if table.get("tags") != [] else []
        if known and earlier.known and known != earlier.known:
            raise InputError("known: differs from what an earlier table gives. Give it once.")
    tags = list(dict.fromkeys([*earlier.tags, *tags]))
    source = earlier.source or table.get("source")
    entries[label] = Entry(label, earlier.request, tuple(tags), source, earlier.known or known)
    return label


def _labelled(table: Mapping[str, Any], folder: Path) -> tuple[str, Request]:
    if "problem" not in table:
        raise InputError('problem: is missing. Write { problem = "mfg", mode = "social" }.')
    source, changes = table["problem"], table.get("set", {})
    problem = (source if isinstance(source, Problem) else _loaded(source, folder)).with_parameters(changes)
    request = Request.checked(problem, Options(mode=table.get("mode")))
    notes = [table.get("mode"), *(f"{name} = {value}" for name, value in changes.items())]
    notes = [] if "name" in table else notes
    if request.data and request.data["synthetic"]:
        notes.append("synthetic data")
    remark = f" ({', '.join(filter(None, notes))})" if any(notes) else ""
    return (table.get("name") or problem.name) + remark, request


def _loaded(source: str | Path, folder: Path) -> Problem:
    is_word = isinstance(source, str) and source.replace("-", "").isalnum()
    named = source in built_in_names() or (is_word and not (folder / str(source)[:200]).exists())
    return load(source if named else folder / source)


def _known(table: Mapping[str, Any]) -> Known | None:
    if "known" not in table:
        for key in sorted(table.keys() & {"known_tol", "known_from"}):
            raise InputError(f"{key}: describes a value that is missing. Add it, as in known = 1.25.")
        return None
    value, tol = table["known"], table.get("known_tol", Options.tol)
    if not _is_number(value):
        raise InputError(f"known: must be a finite number, not {quoted(value)}.")
    if not (_is_number(tol) and 0 < tol < 1):
        raise InputError(f"known_tol: must be a number between 0 and 1, such as 1e-6, not {quoted(tol)}.")
    return Known(float(value), float(tol), table.get("known_from"))


def _is_number(value: Any) -> bool:
    real = isinstance(value, numbers.Real) and not isinstance(value, bool)
    return real and abs(value) <= sys.float_info.max
