"""The least of a sparse quadratic under linear constraints, by the verifier's own interior-point method.

The result carries its own error: the duality gap and both residuals. A search that stalls can therefore
overstate a gain, and cannot hide one.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from transcribe.verifier.kkt import Dynamics, NotConvex
from transcribe.verifier.newton_systems import NewtonSystems
from transcribe.watch import Watch

_RESOLUTION = 2e-12  # of the cost: under the integrator's own error
_ACCURACY = 0.03  # of the gain: the verdict's margin is far wider
_ITERATIONS = 60  # most searches need 10 to 20
_PATIENCE = 12  # iterations that do not halve the doubt: rounding, or a saddle, has the upper hand
# The duality gap to begin with. The first suits an answer near its optimum. From one that is far off, the
# search can jam against its bounds, and needs the wide one. From a shallow valley, it needs the narrow one.
_FIRST_GAP, _WIDE_GAP, _NARROW_GAP = 1e-5, 1e-1, 1e-9
_STALLED = 1e-9  # of the cost: so much doubt may come from inexact steps, so they are made exact
_JAMMED = 1e-3  # of the cost: so much doubt is no rounding
_FIRST_SLACK = 0.01  # of the first gap: a multiplier that starts too small blocks every step
_FEASIBLE = 1e-6  # a row's excess, up to which a step's gain is real
_TO_BOUNDARY = 0.995  # of the way, at most, in one step
_GAP_PER_RESIDUAL = 1e-3  # a gap that closes long before the slopes vanish pins the search to its bounds
_STIFFEST = 1e10  # a constraint's weight in the factorisation: more would drown the curvature in rounding
# Damping makes a step convex. It starts high, while the multipliers and so the curvature are still unknown.
_FIRST_DAMPING, _LEAST_DAMPING, _MOST_DAMPING = 1e-1, 1e-11, 1e14
_EASE, _EASE_WARILY, _STIFFEN = 30, 3, 10  # its factors: while all is convex, once it was not, and then
_STALE = 0.02  # a change of the multipliers, as a share of them, for which the curvature is found anew
_SMALL_PRICE = 0.01  # multipliers under this add no curvature to speak of
_LAST_RENEWAL = 25  # the iteration after which the curvature stays, since multipliers need not be unique


@dataclass(frozen=True, eq=False)
class Programme:
    """Minimise slopes · w + ½ wᵀ curvature w, where w obeys `dynamics` and rows @ w ≤ limits."""

    dynamics: Dynamics
    slopes: np.ndarray
    curvature: Callable[[np.ndarray], sparse.csr_array]  # of the Lagrangian, from the rows' multipliers
    rows: sparse.csr_array
    limits: np.ndarray
    equal: np.ndarray  # the rows that must meet their limits
    bending: np.ndarray  # the rows whose multipliers enter the curvature
    row_shares: np.ndarray  # each one's weight: the share of the horizon that it stands for
    input_shares: np.ndarray
    systems: NewtonSystems


@dataclass(frozen=True, eq=False)
class Step:
    moves: np.ndarray  # each stage's w
    multipliers: np.ndarray
    gain: float
    doubt: float  # how much more there may be to gain


def best_step(programme: Programme, watch: Watch) -> Step:
    """Where "change nothing" is feasible, a loss means that the search left the valley: it is doubt."""
    may_stay = not (np.any(programme.limits < 0) or programme.limits[programme.equal].any())
    with np.errstate(all="ignore"):
        step = _Search(programme, _FIRST_GAP, watch).run()
        if not programme.systems.exact and step.doubt > max(_STALLED, abs(step.gain)):
            programme.systems.exact = True
            step = _Search(programme, _FIRST_GAP, watch).run()
        if step.doubt > max(_JAMMED, abs(step.gain)):
            step = min(step, _Search(programme, _WIDE_GAP, watch).run(), key=lambda step: step.doubt)
        if may_stay and step.gain + step.doubt < -_RESOLUTION:
            step = _Search(programme, _NARROW_GAP, watch).run()
    if may_stay and step.gain + step.doubt < 0:
        return Step(step.moves, step.multipliers, 0.0, step.doubt - step.gain)
    return step


class _Search:
    """Mehrotra's predictor and corrector."""

    def __init__(self, programme: Programme, gap: float, watch: Watch) -> None:
        self.programme, self.limits, self.loose = programme, programme.limits, ~programme.equal
        self.watch, self.columns = watch, programme.rows.T
        self.shares = shares = programme.row_shares
        self.weights = self.loose * shares / (shares @ self.loose or 1)  # each row's part in the gap
        self.moves = np.zeros_like(programme.slopes)
        # An equality has a slack of 0, and no bound on its multiplier.
        self.slacks = self.loose * np.maximum(self.limits, _FIRST_SLACK * gap)
        self.prices = gap * self.weights / (self.slacks + ~self.loose)
        self.curved_at = self.prices * 0
        self.curvature = programme.curvature(self.curved_at)
        steepness = np.abs(programme.dynamics.reduced(programme.slopes)).sum()
        self.damping, self.ease = _FIRST_DAMPING * np.clip(steepness, _LEAST_DAMPING, 1), _EASE

    def run(self) -> Step:
        programme, inputs = self.programme, self.programme.dynamics.inputs
        best, halved, since = Step(self.moves, self.prices, 0.0, np.inf), np.inf, 0
        for iteration in range(_ITERATIONS):
            if iteration <= _LAST_RENEWAL:
                self._renew()
            prices, bent = self.prices, self.curvature @ self.moves
            pull = programme.dynamics.reduced(programme.slopes + bent + self.columns @ prices)
            excess = programme.rows @ self.moves + self.slacks - self.limits
            gain = -float(np.vdot(programme.slopes + bent / 2, self.moves))
            residual = float(np.vdot(np.abs(pull), np.maximum(np.abs(self.moves[:inputs]), 1)))
            doubt = float(self.slacks @ self.prices + np.abs(self.prices) @ np.abs(excess)) + residual
            if gain > best.gain + best.doubt and np.abs(excess).max(initial=0) < _FEASIBLE:
                best, halved = Step(self.moves, prices, gain, doubt), np.inf  # the last bound was too hopeful
            elif doubt < best.doubt:
                best = Step(self.moves, prices, gain, doubt)
            halved, since = (doubt, 0) if doubt < halved / 2 else (halved, since + 1)
            if doubt <= _ACCURACY * abs(gain) + _RESOLUTION or since > _PATIENCE or not np.isfinite(doubt):
                break
            slopes = np.zeros_like(self.moves)
            slopes[:inputs] = pull
            if not self._advance(slopes, excess, _GAP_PER_RESIDUAL * residual):
                break
        return best

    def _renew(self) -> None:
        prices = self.prices * self.programme.bending
        if np.abs(prices - self.curved_at).sum() > _STALE * (np.abs(prices).sum() + _SMALL_PRICE):
            self.curved_at, self.curvature = prices, self.programme.curvature(prices)

    def _advance(self, slopes: np.ndarray, excess: np.ndarray, least_gap: float) -> bool:
        """One step, with as much damping as makes it convex."""
        while self.damping < _MOST_DAMPING:
            self.watch.check()
            try:
                self._step(slopes, excess, least_gap)
            except NotConvex:
                self.damping, self.ease = self.damping * _STIFFEN, _EASE_WARILY
            else:
                self.damping = max(self.damping / self.ease, _LEAST_DAMPING)
                return True
        return False

    def _step(self, slopes: np.ndarray, excess: np.ndarray, least_gap: float) -> None:
        slacks, prices = self.slacks, np.where(self.loose, self.prices, 1.0)
        stiffness = 1 / (slacks / prices + 1 / (_STIFFEST * np.maximum(self.shares, np.abs(self.prices))))
        damping = self.damping * self.programme.input_shares
        minimiser = self.programme.systems.factorised(self.curvature, stiffness, damping, self.watch)

        def towards(products: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray, float]:
            """The step after which slack × multiplier is `products`, and how much of it stays inside."""
            wanted = products / prices - slacks
            moves = minimiser(slopes + self.columns @ (stiffness * (excess + wanted)))
            by_prices = stiffness * (self.programme.rows @ moves + excess + wanted)
            by_slacks = wanted - slacks * by_prices / prices
            fall = np.maximum(-by_slacks / slacks, -by_prices / prices)[self.loose].max(initial=0)
            return moves, by_slacks, by_prices, min(1.0, _TO_BOUNDARY / fall) if fall > 0 else 1.0

        moves, by_slacks, by_prices, length = towards(np.zeros_like(slacks))
        if gap := slacks @ prices:
            reached = (slacks + length * by_slacks) @ (prices + length * by_prices)
            aim = max(gap * (reached / gap) ** 3, min(gap, least_gap))
            moves, by_slacks, by_prices, length = towards(aim * self.weights - length * by_slacks * by_prices)
        self.moves = self.moves + length * moves
        self.slacks, self.prices = slacks + length * by_slacks, self.prices + length * by_prices
