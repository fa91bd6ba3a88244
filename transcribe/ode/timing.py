"""The times that a grid must contain, so that it steps over nothing that the model does in t.

Each function of t is looked at alone, so a factor that is zero for now hides nothing. The horizon is cut
until samples and interval bounds agree about it, and then every cut that a polynomial can do without is
taken out again.
"""

from collections.abc import Mapping, Sequence
from functools import lru_cache

import numpy as np
from numpy.polynomial import chebyshev

from transcribe.ode.enclosures import enclosure
from transcribe.statement.expression import Expr, compute, names_in, symbol, walk
from transcribe.statement.model import Model
from transcribe.statement.policy import Policy
from transcribe.statement.times import divided, merged_times

_DEGREE = 6  # about what one interval of a mesh can follow
_ROUGH = 3e-3  # of a function's range in a stretch: from here on, an error estimate sees the rest
_NEGLIGIBLE = 1e-7  # of a function's area: the tail of a pulse that may go unseen
_ROUNDING = 1e-13  # of a function's size
_SLACK = 2  # bounds this much wider than the samples may hide something
_PARTS = 4  # that a stretch is cut into: fewer rounds than halving, and rounds are what costs
_ROUNDS = 17  # down to 6e-11 of the horizon, under which two times count as one
_MOST_STRETCHES = 4096  # forcing that needs more is everywhere, so no step can miss it
_HIGHEST_PLAIN_POWER = 3  # a higher one can make a pulse, as sin(t)^100 does
_BISECTIONS = 50  # to the last digit of a kink's time

_POINTS = -np.cos(np.linspace(0, np.pi, 2 * _DEGREE + 1))  # every other one is interpolated
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(_POINTS[::2], _DEGREE))
_TO_POINTS = chebyshev.chebvander(_POINTS, _DEGREE) @ _TO_SERIES


def resolving_times(model: Model, policy: Policy) -> np.ndarray:
    """Sorted interior times, between which a polynomial follows each function of t in the model."""
    shapes = _shapes_of(model)
    if not shapes:
        return np.empty(0)
    # A state or a control has no one value, and any but zero shows where the pulse that it scales lies.
    values = {name: policy.parameters.get(name, 1.0) for name in sorted(names_in(shapes) - {"t"})}
    return _resolved(shapes, tuple(values.items()), model.start, policy.end).copy()


def timing_parameters(model: Model) -> list[str]:
    """The free parameters that place or shape a function of t."""
    used = names_in(_shapes_of(model))
    return [name for name in model.parameter_names if name in used]


def _shapes_of(model: Model) -> tuple[Expr, ...]:
    running = (*model.rates, *model.integrals.values(), *(c.excess for c in model.path))
    return _shapes(running, frozenset(model.parameter_names))


@lru_cache(maxsize=64)
def _shapes(running: tuple[Expr, ...], parameters: frozenset[str]) -> tuple[Expr, ...]:
    """The functions of t that are no plain polynomials, each taken up to where it meets another name."""
    timed: set[Expr] = {symbol("t")}
    bends: dict[Expr, frozenset[str]] = {}  # the operations since a function last met another name
    ends = list(running)
    for node in walk(running):
        if timed.isdisjoint(node.args):
            continue
        timed.add(node)
        varying = {arg for arg in node.args if not arg.is_number}
        own = frozenset([node.op] if _bends(node, timed) else [])
        if len(varying) == 1:
            bends[node] = bends.get(varying.pop(), frozenset()) | own
        elif node.op == "/" and own:
            reciprocal = 1 / node.args[1]
            bends[reciprocal] = bends.get(node.args[1], frozenset()) | own
            ends += [node.args[0], reciprocal]
        else:
            bends[node] = own
            ends += node.args
    # Of the functions that also hold a state or a control, only an exponential is sure to keep its place.
    bent = [node for node in dict.fromkeys(ends) if bends.get(node)]
    return tuple(node for node in bent if "exp" in bends[node] or names_in([node]) <= parameters | {"t"})


def _bends(node: Expr, timed: set[Expr]) -> bool:
    if node.op == "^":
        return not (node.args[1].is_number and node.args[1].value in range(_HIGHEST_PLAIN_POWER + 1))
    return node.args[1] in timed if node.op == "/" else node.op not in ("+", "-", "*", "neg")


@lru_cache(maxsize=64)
def _resolved(
    shapes: tuple[Expr, ...], fixed: tuple[tuple[str, float], ...], start: float, end: float
) -> np.ndarray:
    values = dict(fixed)
    edges = merged_times(start, end, *(_searched(shape, values, start, end) for shape in shapes))
    kinks = _kinks(shapes, values, _samples(edges).ravel()) if len(edges) > 2 else np.empty(0)
    return _thinned(shapes, values, merged_times(start, end, edges, kinks), kinks)[1:-1]


def _samples(edges: np.ndarray) -> np.ndarray:
    return edges[:-1, None] + np.diff(edges)[:, None] * (1 + _POINTS) / 2


def _heights(shapes: Sequence[Expr], values: Mapping[str, float], times: np.ndarray) -> np.ndarray:
    """NaN where a function is no number: the integrator names that, and no cut would mend it."""
    heights = compute(shapes, {**values, "t": times})
    return np.where(np.isfinite(heights), heights, np.nan)


def _area(heights: np.ndarray, widths: np.ndarray) -> float:
    """Between a function and the level at which it spends the most time."""
    middles = np.nan_to_num(heights[:, _DEGREE])
    order = np.argsort(middles)
    level = middles[order[np.searchsorted(np.cumsum(widths[order]), widths.sum() / 2)]]
    return float(np.abs(middles - level) @ widths)


def _searched(shape: Expr, values: Mapping[str, float], start: float, end: float) -> np.ndarray:
    """Edges so close that the samples between them show all of `shape`."""
    edges, ranges = np.array([start, end]), {name: (value, value) for name, value in values.items()}
    for _ in range(_ROUNDS):
        (heights,), widths = _heights([shape], values, _samples(edges)), np.diff(edges)
        low, high = enclosure(shape, {**ranges, "t": (edges[:-1], edges[1:])})
        with np.errstate(all="ignore"):
            seen = np.ptp(heights, axis=1)
            unseen = _NEGLIGIBLE * _area(heights, widths) / widths + _ROUNDING * np.abs(heights).max(axis=1)
            rough = np.abs(heights[:, ::2] @ _TO_POINTS.T - heights).max(axis=1) > _ROUGH * seen + unseen
            rough |= high - low > _SLACK * seen + unseen
        if not rough.any() or len(widths) + (_PARTS - 1) * rough.sum() > _MOST_STRETCHES:
            break
        edges = divided(edges, np.where(rough, _PARTS, 1))
    return edges


def _kinks(shapes: Sequence[Expr], values: Mapping[str, float], times: np.ndarray) -> np.ndarray:
    """Where the argument of an abs changes its sign."""
    found = [np.empty(0)]
    for inner in (node.args for node in walk(shapes) if node.op == "abs"):
        above = _heights(inner, values, times)[0] > 0
        before = np.flatnonzero(above[1:] != above[:-1])
        early, late = times[before], times[before + 1]
        for _ in range(_BISECTIONS if len(before) else 0):
            middle = (early + late) / 2
            same = (_heights(inner, values, middle)[0] > 0) == above[before]
            early, late = np.where(same, middle, early), np.where(same, late, middle)
        found.append(late)
    return np.concatenate(found)


def _thinned(
    shapes: Sequence[Expr], values: Mapping[str, float], edges: np.ndarray, kept: np.ndarray
) -> np.ndarray:
    """Join neighbours for as long as one polynomial still fits every sample of the search."""
    times, centres = _samples(edges), (edges[:-1] + edges[1:]) / 2
    heights = _heights(shapes, values, times)
    areas = np.array([_area(rows, np.diff(edges)) for rows in heights])[:, None]
    pinned = edges[np.searchsorted(centres, kept)]
    parity, idle = 0, 0
    while idle < 2 and len(edges) > 2:
        tried = np.arange(1 + parity, len(edges) - 1, 2)
        wider = np.delete(edges, tried)
        owner, widths = np.searchsorted(wider, centres) - 1, np.diff(wider)
        first = np.searchsorted(owner, np.arange(len(widths)))
        shares = 2 * (times - wider[owner, None]) / widths[owner, None] - 1
        with np.errstate(all="ignore"):
            series = _heights(shapes, values, _samples(wider)[:, ::2]) @ _TO_SERIES.T
            fitted = np.einsum("skd,kpd->skp", series[:, owner], chebyshev.chebvander(shares, _DEGREE))
            extremes = (rows.max(axis=2) for rows in (np.abs(fitted - heights), heights, -heights))
            error, high, low = (np.fmax.reduceat(rows, first, axis=1) for rows in extremes)
            allowed = _ROUGH * (high + low) + _NEGLIGIBLE * areas / widths + _ROUNDING * np.abs(high)
        rough = (error > allowed).any(axis=0)
        spare = tried[~rough[np.searchsorted(wider, edges[tried]) - 1] & ~np.isin(edges[tried], pinned)]
        edges, parity, idle = np.delete(edges, spare), 1 - parity, 0 if len(spare) else idle + 1
    return edges
