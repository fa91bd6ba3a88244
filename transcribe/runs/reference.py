"""The answer that others are measured against: who gives it, how tightly, and how long it may take."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

from transcribe.options import Options
from transcribe.records.record import Record

REFERENCE = "adjoint"

_AGREEMENT = 10  # times the tolerance
_TIGHTER = 100  # than the others, so that a gap shows their error and not the reference's
_TIGHTEST = 1e-9  # the verifier's own integration gives out soon after
_BENCHMARK_SECONDS = 60.0  # at least, however short the runs' own limit
_COMPARISON_SECONDS = 20.0  # that a person waits for digits which they did not ask for
_KNOWN_SECONDS = 10.0  # where a known value can stand in


@dataclass(frozen=True)
class Try:
    tol: float
    seconds: float | None


def _tighter(tol: float) -> float:
    return min(tol, max(float(f"{tol / _TIGHTER:.3g}"), _TIGHTEST))


def comparison_tries(options: Options) -> list[Try]:
    """A user who fixes the solver's mesh, method or iterations wants to see that very run."""
    asked = Try(options.tol, options.time_limit)
    fixed = options.intervals or options.method or options.max_iterations is not None
    if fixed or _tighter(asked.tol) == asked.tol:
        return [asked]
    return [Try(_tighter(asked.tol), min(_COMPARISON_SECONDS, asked.seconds or math.inf)), asked]


def benchmark_tries(tightest: float, limit: float, known: bool) -> list[Try]:
    """`tightest` and `limit` are those of the problem's runs. Their errors may be far under the first."""
    loose = min(tightest, Options.tol)
    if known:  # it is a better yardstick than an answer that is no tighter than the runs
        return [Try(_tighter(loose), _KNOWN_SECONDS)]
    tols = sorted({min(loose, _TIGHTEST), loose})
    return [Try(tol, max(limit, _BENCHMARK_SECONDS)) for tol in tols]


def solve_reference(solve: Callable[[Options], Record], options: Options, tries: Sequence[Try]) -> Record:
    """The first try that is solved, or else the last. Each starts cold, so that its record replays."""
    for attempt in tries:
        record = solve(replace(options, tol=attempt.tol, time_limit=attempt.seconds))
        if record.solved:
            # A replay on a slower machine must not inherit a limit that the user never set.
            return replace(record, options={**record.options, "time_limit": options.time_limit})
    return record


def slack(records: Sequence[Record]) -> float:
    """How far apart verified answers at one optimum may lie, relative."""
    # Where no control attains the infimum, each answer is above it by its own `optimality`.
    above = max(record.verification.optimality or 0 for record in records)
    return _AGREEMENT * max(record.options["tol"] for record in records) + above


def relative_gap(value: float, true: float) -> float:
    """Where the true value is all but zero, a millionth stands in for its size."""
    return (value - true) / max(abs(true), 1e-6 if abs(true) < 1e-9 else 0)
