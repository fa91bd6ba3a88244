"""Pontryagin's condition: where another value of the controls, however far off, lowers the Hamiltonian."""

from dataclasses import dataclass

import numpy as np

from transcribe.ode.scales import state_sizes
from transcribe.statement.calculus import gradient
from transcribe.statement.expression import ZERO, Expr, compute, names_in, substitute, suffixed, symbol
from transcribe.verifier.cells import BUTCHER
from transcribe.verifier.expansion import Expansion
from transcribe.verifier.moves import Lever

POINT = 2  # of each cell: the stage nearest to its middle
SHORTER = 0.5 ** (np.arange(1, 15) / 2)  # times a change. A whole period of it may overshoot, and less not
_EVEN = np.linspace(0, 1, 41)  # across a control's range. A well narrower than their gaps can be missed
_ORDINARY = 4  # sizes to either side: the range of a control without bounds
_GRADED = 10 ** np.arange(-2, 6.1, 0.5)  # sizes to either side, for what is very near or very far
_JOINT = 64  # seeded samples of all controls at once, for a gain that needs two of them
_BEYOND = 0.25  # of the range, to either side, are clipped, so that its corners are sampled too
_ZOOMS = 12  # halvings towards a well's bottom, which leave 1e-7 of a sample's error
_UNSEEN = 0.25  # of a change: the expansion has already claimed one that it predicts more closely
_BRIEFEST = 1e-3  # of the horizon: a value that saves the whole cost sooner is no better for being taller
_EVER_FURTHER = np.array([1, 10, 1e2, 1e4])  # times a change: if each is better, the control runs away
_DEEPER = 2  # times the last depth, to count as better: a well that levels off has a bottom
_SLACK = 1e-9  # relative: the rounding in a constraint that a sample meets
_ROUNDING = 1e-12  # of the Hamiltonian
_ALL = slice(None)  # of the levers


@dataclass(frozen=True, eq=False)
class Wells:
    """For each stretch in which some controls are chosen once, the change with the least Hamiltonian."""

    levers: list[Lever]
    owner: np.ndarray  # each cell's stretch
    changes: np.ndarray  # (lever, stretch)
    gaps: np.ndarray  # what each change saves to first order, as a share of the cost
    merits: np.ndarray  # that saving, for each unit by which it throws the states off their course
    runaway: str | None  # a control in which the Hamiltonian has no least value
    endless: str | None  # one in which it falls for ever, be it too slowly for a pulse to gain
    shorter: np.ndarray  # (SHORTER, stretch): whether a part of a held control's change saves too

    @property
    def visitor(self) -> str | None:
        """The free control that changes most, in its own sizes."""
        moved = np.abs(self.changes) @ self.gaps / [lever.sizes.min() for lever in self.levers]
        control = self.levers[int(np.argmax(moved))].control
        return control.name if control.hold is None else None


def wells(expansion: Expansion, multipliers: np.ndarray) -> list[Wells]:
    """Of the free controls together, and of each held one, which can only change for a whole period."""
    levers = [lever for lever in expansion.moves.levers if lever.control.max_change is None]  # those may jump
    model = expansion.model
    affine = {name for name, is_affine in zip(model.control_names, model.affine, strict=True) if is_affine}
    groups = [[lever for lever in levers if lever.control.hold is None]]
    groups += [[lever] for lever in levers if lever.control.hold is not None]
    plain = affine - names_in([constraint.excess for constraint in model.path if constraint.equality])
    groups = [group for group in groups if len(group) > 1 or any(u.control.name not in plain for u in group)]
    weights = expansion.flow_weights(multipliers)[:, POINT - 1] if groups else np.empty(0)
    found = [_Landscape(expansion, group, weights).lowest() for group in groups]
    return [well for well in found if well is not None]


def _summands(flow: Expr) -> list[Expr]:
    """So that one control of many is tried on its own few terms."""
    found, waiting = list[Expr](), [flow]
    while waiting:
        node = waiting.pop()
        found, waiting = (found, [*waiting, *node.args]) if node.op == "+" else ([*found, node], waiting)
    return found


class _Landscape:
    """Changes are (lever, sample, stretch), and heights (sample, stretch)."""

    def __init__(self, expansion: Expansion, levers: list[Lever], weights: np.ndarray) -> None:
        cells, limits = expansion.cells, expansion.limits
        self.levers, self.names, self.limits = levers, [lever.control.name for lever in levers], limits
        self.first, self.owner = np.flatnonzero(levers[0].opens), np.cumsum(levers[0].opens) - 1
        self.values = {n: np.broadcast_to(v, cells.times.shape)[:, POINT] for n, v in cells.values.items()}
        self.base = np.array([self.values[name][self.first] for name in self.names])
        self.lower = np.array([[lever.control.lower] for lever in levers]) - self.base
        self.upper = np.array([[lever.control.upper] for lever in levers]) - self.base
        self.terms = self._terms(weights / BUTCHER[-1, POINT - 1])  # the stage's share of its cell
        self.level = compute([sum(self.terms, ZERO)], self.values)[0]
        slopes = gradient(sum(self.terms, ZERO), self.names)
        self.slopes = np.add.reduceat(np.nan_to_num(compute(slopes, self.values).T), self.first)
        self.curvatures = np.zeros((len(self.first), len(levers), len(levers)))
        for row, slope in enumerate(slopes):
            columns = np.flatnonzero(np.isin(self.names, [*names_in([slope])]))
            bends = compute(gradient(slope, [self.names[k] for k in columns]), self.values).T
            bends = np.nan_to_num(bends, posinf=0, neginf=0)
            self.curvatures[:, row, columns] = np.add.reduceat(bends, self.first)
        self.deepest = np.add.reduceat(cells.widths, self.first) / (_BRIEFEST * cells.span)
        self.mixed = [k for k, c in enumerate(limits.path) if not names_in([c.excess]).isdisjoint(self.names)]

    def _terms(self, weights: np.ndarray) -> list[Expr]:
        """Those that hold the controls. A delayed one also acts a lag later, in the cell that lies there."""
        cells, model, values = self.limits.cells, self.limits.cells.run.model, self.values
        flows = enumerate([*model.rates, *model.integrals.values()])
        values |= {f"weight#{k}": column for k, column in enumerate(weights.T)}
        whole = [symbol(f"weight#{k}") * part for k, flow in flows for part in _summands(flow)]
        terms, now = [term for term in whole if not names_in([term]).isdisjoint(self.names)], dict(values)
        delayed = model.forms.delayed.items()
        for lag in model.forms.lags(self.names):
            own = {n: source for n, (source, by) in delayed if by == lag and source in self.names}
            later = np.searchsorted(cells.edges[1:-1], now["t"] + lag)
            values |= {f"{name}@{lag}": value[later] for name, value in now.items()}
            values[f"share#{lag}"] = (now["t"] + lag < cells.edges[-1]) * cells.widths / cells.widths[later]
            ahead = suffixed([term for term in whole if not names_in([term]).isdisjoint(own)], f"@{lag}", own)
            ahead = substitute(ahead, {name: symbol(source) for name, source in own.items()})
            terms += [symbol(f"share#{lag}") * term for term in ahead]
        return terms

    def lowest(self) -> Wells | None:
        count, (low, high) = len(self.levers), self._ordinary()
        searches = [self._along(row) for row in range(count)] + ([self._across()] if count > 1 else [])
        samples, scores = (np.stack(part, axis=-2) for part in zip(*searches, strict=True))
        if np.all(scores == np.inf):
            return None
        changes = self._picked(samples, scores) * (scores < np.inf).any(axis=0)
        unbounded = ~np.isfinite(self.upper - self.lower)
        spacing = np.maximum((high - low) * _EVEN[1], np.abs(changes) / 2 * unbounded)
        compass = np.hstack([np.zeros((count, 1)), np.eye(count), -np.eye(count)])[..., None]
        for zoom in range(1, _ZOOMS + 1):
            samples = self._inside(changes[:, None] + compass * spacing[:, None] / 2**zoom)
            changes = self._picked(samples, self._scores(self._heights(samples)))
        heights = self._heights(changes[:, None])
        gaps = np.where(self._unseen(changes[:, None], heights) & (heights < 0), -heights, 0)[0]
        merits = np.nan_to_num(gaps / (self._kicks(changes) + _ROUNDING))
        parts = changes[:, None] * SHORTER[: 0 if self.levers[0].control.hold is None else None, None]
        shorter = np.zeros(parts.shape[1:], dtype=bool)
        if shorter.size:
            heights = self._heights(parts)
            shorter = self._unseen(parts, heights) & (heights < 0)
        runaway, endless = (self._runaway(changes, merits, deeper) for deeper in (_DEEPER, 1 - _SLACK))
        return Wells(self.levers, self.owner, changes, gaps, merits, runaway, endless, shorter)

    def _along(self, row: int) -> tuple[np.ndarray, np.ndarray]:
        """The best change of one lever that the expansion has not seen, and its score."""
        own, line = slice(row, row + 1), self._line(row)
        heights = self._heights(line, own)
        scores = self._scores(heights)
        around = np.pad(scores, ((1, 1), (0, 0)), constant_values=np.inf)
        bottoms = (scores <= around[:-2]) & (scores <= around[2:])
        scores = np.where(bottoms & self._unseen(line, heights, own), scores, np.inf)
        change = np.zeros(self.base.shape)
        change[own] = self._picked(line, scores)
        return self._inside(change[:, None])[:, 0], scores.min(axis=0)

    def _across(self) -> tuple[np.ndarray, np.ndarray]:
        """The same of all levers at once."""
        low, high = self._ordinary()
        shares = np.random.default_rng(0).uniform(-_BEYOND, 1 + _BEYOND, (len(self.levers), _JOINT, 1))
        samples = self._inside(low[:, None] + (high - low)[:, None] * shares)
        heights = self._heights(samples)
        scores = np.where(self._unseen(samples, heights), self._scores(heights), np.inf)
        return self._picked(samples, scores), scores.min(axis=0)

    def _kicks(self, changes: np.ndarray) -> np.ndarray:
        cells, rates = self.limits.cells, self.limits.cells.run.model.rates
        changed = self.values | dict(zip(self.names, (self.base + changes)[:, self.owner], strict=True))
        kicks = np.abs(compute(rates, changed) - compute(rates, self.values)) * cells.widths
        return np.add.reduceat(1 / state_sizes(cells.run.states) @ kicks, self.first)

    def _ordinary(self) -> tuple[np.ndarray, np.ndarray]:
        reach = np.array([[np.inf if u.control.bounded else _ORDINARY * u.sizes.min()] for u in self.levers])
        return np.maximum(self.lower, -reach), np.minimum(self.upper, reach)

    def _inside(self, changes: np.ndarray) -> np.ndarray:
        return np.clip(changes, self.lower[:, None], self.upper[:, None])

    def _line(self, row: int) -> np.ndarray:
        low, high = (side[row] for side in self._ordinary())
        graded = self.levers[row].sizes.min() * np.concatenate([-_GRADED, [0], _GRADED])
        graded = graded[(graded > self.lower[row].min()) & (graded < self.upper[row].max())]
        offsets = np.vstack([low + (high - low) * _EVEN[:, None], graded[:, None] + 0 * low])
        return np.clip(np.sort(offsets, axis=0), self.lower[row], self.upper[row])[None]

    def _heights(self, changes: np.ndarray, own: slice = _ALL) -> np.ndarray:
        """The Hamiltonian's rise. Infinite where the model is undefined or a mixed constraint breaks."""
        limits, controls = self.limits, (self.base[own, None] + changes)[..., self.owner]
        values = self.values | dict(zip(self.names[own], controls, strict=True))
        moved = sum((term for term in self.terms if not names_in([term]).isdisjoint(self.names[own])), ZERO)
        level = self.level if own is _ALL else compute([moved], self.values)[0]
        total, *excesses = compute([moved, *(limits.path[k].excess for k in self.mixed)], values)
        with np.errstate(invalid="ignore"):
            rise = np.where(np.isfinite(total), total - level, np.inf)
        for k, excess in zip(self.mixed, excesses, strict=True):
            amount = np.abs(excess) if limits.path[k].equality else excess
            met = amount / limits.path_sizes[k] <= np.abs(limits.broken.along[k, :, POINT]) + _SLACK
            rise[~met] = np.inf
        return np.nan_to_num(np.add.reduceat(rise, self.first, axis=-1), nan=np.inf, posinf=np.inf)

    def _scores(self, heights: np.ndarray) -> np.ndarray:
        """The heights, but of those that are deep enough the shallowest is best."""
        shallowest = self.deepest * (self.deepest / np.minimum(heights, -self.deepest) - 1)
        return np.where(heights < -self.deepest, shallowest, heights)

    def _unseen(self, changes: np.ndarray, heights: np.ndarray, own: slice = _ALL) -> np.ndarray:
        """Where the expansion, which sees a convex parabola and nothing past a constraint, expects less."""
        bend = (changes.T @ self.curvatures[:, own, own] * changes.T).sum(axis=2).T / 2
        expected = np.einsum("isk,ki->sk", changes, self.slopes[:, own]) + np.maximum(bend, 0)
        finite = np.isfinite(heights)
        beyond = finite & (self._heights(changes / 2, own) == np.inf) if self.mixed else False
        with np.errstate(invalid="ignore"):
            rounding = _ROUNDING * np.abs(np.add.reduceat(self.level, self.first))
            lower = expected - heights > _UNSEEN * np.abs(heights) + rounding
            return np.asarray(beyond | finite & lower)

    @staticmethod
    def _picked(samples: np.ndarray, scores: np.ndarray) -> np.ndarray:
        return samples[:, np.argmin(scores, axis=0), np.arange(scores.shape[1])]

    def _runaway(self, changes: np.ndarray, merits: np.ndarray, deeper: float) -> str | None:
        """A control that, at each step towards a side with no bound, deepens the well by this factor."""
        stretch = int(np.argmax(merits))
        for row, lever in enumerate(self.levers):
            bound = lever.control.upper if changes[row, stretch] > 0 else lever.control.lower
            if lever.control.hold is not None or np.isfinite(bound) or not changes[row, stretch]:
                continue
            further = np.repeat(changes[:, None], len(_EVER_FURTHER), axis=1)
            further[row] *= _EVER_FURTHER[:, None]
            heights = self._heights(self._inside(further))[:, stretch]
            if np.all(heights[1:] < deeper * heights[:-1]):
                return lever.control.name if merits[stretch] else None
        return None
