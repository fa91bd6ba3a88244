"""Arrays of times: merged, divided, and grouped into spans."""

import numpy as np
from numpy.typing import ArrayLike


def rounding_of(start: float, end: float) -> float:
    """Two times of this horizon that are no further apart are one."""
    return 1e-11 * max(end - start, abs(start), abs(end))


def merged_times(start: float, end: float, *groups: ArrayLike) -> np.ndarray:
    """start, the times of `groups` between, and end, in order. Times equal but for rounding count once."""
    slack = rounding_of(start, end)
    inner = np.sort(np.concatenate([np.empty(0), *map(np.ravel, groups)]))
    inner = inner[(inner > start + slack) & (inner < end - slack)]
    return np.concatenate([[start], inner[:1], inner[1:][inner[1:] - inner[:-1] > slack], [end]])


def nearest(grid: np.ndarray, times: ArrayLike) -> np.ndarray:
    """The row of `grid` for each of `times`."""
    return np.asarray(np.searchsorted((grid[:-1] + grid[1:]) / 2, times))


def owners_and_ranks(counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For counts[k] parts of each k, in order: whose part each is, and its place among them."""
    owner = np.repeat(np.arange(len(counts)), counts)
    return owner, np.arange(len(owner)) - (np.cumsum(counts) - counts)[owner]


def divided(edges: np.ndarray, pieces: np.ndarray) -> np.ndarray:
    """`edges` with the k-th gap cut into pieces[k] equal parts."""
    owner, rank = owners_and_ranks(pieces)
    return np.append(edges[owner] + np.diff(edges)[owner] * rank / pieces[owner], edges[-1])


def about_evenly(anchors: np.ndarray, count: int) -> np.ndarray:
    """Edges through every anchor, no further apart than `count` equal parts would be."""
    pieces = np.ceil(count * np.diff(anchors) / np.ptp(anchors) - 1e-6)
    return divided(anchors, np.maximum(pieces, 1).astype(int))


def stretches(edges: np.ndarray, chosen: np.ndarray) -> list[tuple[float, float]]:
    """The spans that runs of chosen intervals cover. A gap that is short beside them does not part two."""
    spans: list[tuple[float, float]] = []
    for first, last in edges[np.flatnonzero(np.diff(chosen, prepend=False, append=False))].reshape(-1, 2):
        while spans and first - spans[-1][1] < 0.1 * max(last - first, spans[-1][1] - spans[-1][0]):
            first = spans.pop()[0]
        spans.append((float(first), float(last)))
    return spans
