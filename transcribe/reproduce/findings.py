"""What a reproduction finds. A verdict is always computed from the printed figure and ours."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from decimal import Decimal

import numpy as np

from transcribe.studies.pareto import Front

VERDICTS = AGREES, CLOSE, DIFFERS, NO_DATA, FAILED = "agrees", "close", "differs", "no data", "failed"
NEAR = 0.005  # relative: a figure this near the printed one is close
Row = Sequence[str | float | None]
Columns = Mapping[str, np.ndarray]


@dataclass(frozen=True)
class Check:
    figure: str
    printed: str
    ours: str
    verdict: str
    reason: str = ""  # for a difference, so it is empty where there is none
    value: float | None = None  # ours, unrounded


@dataclass(frozen=True)
class Listing:
    header: Sequence[str]
    rows: Sequence[Row]


@dataclass(frozen=True, eq=False)
class Curves:
    """A panel for each of `names`, against the column `along`, with a line for each run."""

    caption: str
    names: Sequence[str]
    runs: Mapping[str, Columns]
    along: str = "t"
    dots: Columns | None = None  # observations
    logarithmic: str = ""  # which of the axes x and y are


Finding = Check | Listing | Curves | Front | str


def claim(
    figure: str, printed: str, ours: str, holds: bool, reason: str, value: float | None = None
) -> Check:
    return Check(figure, printed, ours, AGREES if holds else DIFFERS, "" if holds else reason, value)


def number(figure: str, printed: str, ours: float | None, reason: str) -> Check:
    """It agrees if ours rounds to the printed digits."""
    if ours is None:
        return Check(figure, printed, "none", DIFFERS, reason)
    gap, unit = abs(ours - float(printed)), 10.0 ** int(Decimal(printed).as_tuple().exponent)
    verdict = AGREES if gap <= unit / 2 else CLOSE if gap <= NEAR * abs(float(printed)) else DIFFERS
    return Check(figure, printed, f"{ours:z.6g}", verdict, "" if verdict == AGREES else reason, float(ours))


def matching(figure: str, theirs: float, ours: float, tolerance: float, reason: str) -> Check:
    """Where the source prints a formula or a method, `theirs` is what that gives."""
    holds = abs(theirs - ours) <= tolerance * abs(ours)
    return claim(figure, f"gives {theirs:.8g}", f"{ours:z.8g}", holds, reason, float(ours))
