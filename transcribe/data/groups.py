"""Several rows for one time: what tells them apart, and whether their sum can be trusted."""

import re
from collections import Counter
from collections.abc import Hashable, Sequence
from itertools import combinations

import numpy as np

from transcribe.data.body import TOTAL
from transcribe.data.dates import time_text
from transcribe.data.table import Row, Table, folded
from transcribe.errors import FieldError, quoted, some_of

_REPLICATE = re.compile(
    r"(rep|repl|replicate|replica|repeat|run|trial|sample|experiment)[ _.-]?(id|no|nr|number)?"
)
_LEVEL = re.compile(
    r"(area|region|location|geo\w*|admin\w*)[ _]?(type|level)|granularit[yeé]|niveau|maille|(gebiets)?ebene"
)
_MOST_LEVELS = 8
TAKEN_AS_REPLICATES = (
    "some times have several rows, which are taken as replicates. If they are parts of a total, add them "
    "with --sum. If they are replicates, say replicates = true in [fit]."
)


def are_replicates(table: Table, rows: list[Row], groups: list[int]) -> bool:
    """Rows that a column numbers as such, or that nothing tells apart and that are no mere copies."""
    if groups:
        return all(_REPLICATE.fullmatch(folded(table.header[column])) for column in groups)
    copies = Counter(tuple(row.cells) for row in rows)
    return min(copies.values()) == 1


def group_columns(rows: list[Row], times: Sequence[Hashable], candidates: Sequence[int]) -> list[int]:
    """The first of `candidates` that tell apart the rows of one time."""
    keys, found = list(times), []
    distinct, crowd = len(set(keys)), max(Counter(keys).values())
    for column in candidates:
        if distinct == len(rows):
            break
        cells = [row.cells[column] for row in rows]
        # A measurement tells rows apart too, but it has far more values than there are groups.
        if len(set(cells)) <= 2 * crowd:
            finer = list(zip(keys, cells, strict=True))
            if len(set(finer)) > distinct:
                keys, distinct = list(finer), len(set(finer))
                found.append(column)
    return found


def labels(rows: list[Row], groups: Sequence[int]) -> list[tuple[str, ...]]:
    return [tuple(row.cells[column] for column in groups) for row in rows]


def repeated(table: Table, rows: list[Row], times: np.ndarray, dated: bool, groups: list[int]) -> FieldError:
    counts = Counter(times.tolist())
    time = next(time for time, count in counts.items() if count > 1)
    first, second = (rows[k] for k in np.flatnonzero(times == time)[:2])
    cause = f"{time_text(time, dated)} has {counts[time]} rows"
    if groups:
        names = " and ".join(quoted(table.header[column]) for column in groups)
        column = next((column for column in groups if first.cells[column]), groups[0])
        example = f"{table.header[column]}={first.cells[column] or second.cells[column]}"
        cause += f", which differ in {names}. Keep one, as in --where {example[:80]}, or add them with --sum."
    else:
        cause += ". Remove the repeats, keep one with --where, or add them with --sum."
    cause += " If they are replicates, say replicates = true in [fit]."
    return FieldError(f"lines {first.line} and {second.line}", cause)


def sum_doubts(
    table: Table, rows: list[Row], times: np.ndarray, dated: bool, groups: list[int], values: np.ndarray
) -> list[str]:
    """Warnings on a sum that lacks a group, or counts one twice. `values` is one wanted column."""
    found = []
    members: dict[float, list[tuple[str, ...]]] = {}
    for time, label in zip(times.tolist(), labels(rows, groups), strict=True):
        members.setdefault(time, []).append(label)
    everyone = {label for present in members.values() for label in present}
    size = len(everyone) if groups else max(map(len, members.values()))
    counts = {time: len(set(present) if groups else present) for time, present in members.items()}
    if lacking := sorted(time for time, count in counts.items() if count < size):
        absent = sorted(everyone.difference(members[lacking[0]]))
        who = some_of([quoted("/".join(label)) for label in absent], 5)
        found.append(
            f"{len(lacking)} of {len(members)} times lack some of the {size} summed groups, so their sums are"
            f" of the rest. The first is {time_text(lacking[0], dated)}{f', without {who}' if who else ''}."
            " Check --where."
        )
    seen: dict[Hashable, int] = {}
    for row, time, label in zip(rows, times.tolist(), labels(rows, groups), strict=True):
        line = seen.setdefault((time, label or tuple(row.cells)), row.line)
        if line != row.line:
            found.append(f"lines {line} and {row.line} are of one time and group, and --sum adds both.")
            break
    for column in groups:
        if (code := _total_code([row.cells[column] for row in rows], times, values)) is not None:
            found.append(
                f"{table.field(column)}: {quoted(code)} looks like the total of the others, so --sum counts"
                " them twice. Keep it alone, or leave it out, with --where."
            )
    return found


def nested_levels(
    table: Table, rows: list[Row], times: np.ndarray, candidates: list[int], values: np.ndarray
) -> list[str]:
    """A warning where a column sorts the rows into levels, each of which covers the same ground."""
    at, sizes = np.unique(times, return_inverse=True)[1], np.abs(np.nan_to_num(values))
    for column in candidates:
        cells = [row.cells[column] for row in rows]
        if not 1 < len(counts := Counter(cells)) <= _MOST_LEVELS:
            continue
        sums = {code: np.bincount(at, sizes * [cell == code for cell in cells]) for code in counts}
        # Two sexes have like sums too, but not with one of them in more rows.
        alike = any(
            max(counts[a], counts[b]) > 1.2 * min(counts[a], counts[b])
            and np.count_nonzero(sums[a]) > 2
            and np.abs(sums[a] - sums[b]).sum() < 0.03 * sums[a].sum()
            for a, b in combinations(counts, 2)
        )
        if alike or _LEVEL.fullmatch(folded(table.header[column])):
            example = quoted(f"{table.header[column]}={cells[0]}")
            return [
                f"{table.field(column)}: {', '.join(map(quoted, counts))} look like nested levels, so --sum"
                f" counts the same cases more than once. Keep one level, as in --where {example}."
            ]
    return []


def _total_code(cells: list[str], times: np.ndarray, values: np.ndarray) -> str | None:
    """A code that is called a total, or is at nearly every time the sum over two to four levels."""
    numbers = {code: k for k, code in enumerate(dict.fromkeys(cells))}
    for code in numbers:
        if TOTAL.fullmatch(folded(code)):
            return code
    index, at = np.array([numbers[cell] for cell in cells]), np.unique(times, return_inverse=True)[1]
    sizes = np.abs(np.nan_to_num(values))
    largest = int(np.bincount(index, sizes).argmax())
    whole, part = np.bincount(at, sizes), np.bincount(at, sizes * (index == largest))
    whole, part = whole[whole > 0], part[whole > 0]
    for levels, slack in ((2, 0.02), (3, 0.003), (4, 0.002)):
        near = np.abs(part - whole / levels) <= slack * whole
        if len(numbers) >= 2**levels - 1 and len(near) > 2 and near.mean() > 0.9:
            return list(numbers)[largest]
    return None
