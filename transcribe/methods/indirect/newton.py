"""One primal-dual Newton step on a barrier function, and the search along it."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from transcribe.methods.indirect.barrier import Barrier, Point
from transcribe.methods.indirect.curvature import Chain, Expansion
from transcribe.watch import Watch

_KEPT = 0.01  # of a slack or a multiplier, after one step: neither may reach zero
_SUFFICIENT = 0.1  # of the promised gain: a step that gives less has left the quadratic model's range
_HALVINGS = 30  # a billionth of Newton's step is lost in rounding
_CORRECTIONS = 4  # each is a forward sweep, and an iteration costs about ten
_CORRECTED = 0.5  # a correction that leaves more of the merit's rise is not converging
_DAMPING_FACTOR = 4  # finds the least damping to within this, in few factorisations
_NEARBY = 0.1  # in z, a tenth of the controls' size: how far gains are looked for where the model is flat
_ROUNDING = 1e-14  # of the merit


@dataclass(frozen=True, eq=False)
class Iterate:
    point: Point
    prices: np.ndarray  # of the rows. They lead those of the point, which jump when the barrier changes
    forces: np.ndarray  # of the walls
    damping: float = 0.0  # added to the Hessian's diagonal
    left: float = np.inf  # what there was to gain before the step that led here
    length: float = 0.0  # of that step, as a share of Newton's


class Newton:
    """The factorised system at one iterate. It raises FloatingPointError where that is not finite."""

    def __init__(self, barrier: Barrier, chain: Chain, now: Iterate, watch: Watch) -> None:
        self.barrier, self.now, here, walls = barrier, now, now.point, barrier.walls
        size, equality = barrier.shooting.size, barrier.shooting.equality
        self.stiffness = 1 / (barrier.give + here.slack / np.where(equality, 1, now.prices))
        self.expansion = Expansion(chain, here.sweep, now.prices * size)
        self.matrix = self.expansion.hessian(self.stiffness * size) / size
        self.matrix[np.diag_indices(len(here.z))] += walls.summed(now.forces / here.room)
        self.slope = self.expansion.slope / size + self.expansion.pulled(here.prices - now.prices)
        self.slope -= walls.push(barrier.level * walls.shares / here.room)
        if not (np.isfinite(self.matrix).all() and np.isfinite(self.slope).all()):
            raise FloatingPointError
        self.damping = now.damping
        while not self._factorised():
            watch.check()
            self.damping = max(_DAMPING_FACTOR * self.damping, barrier.level)

    def _factorised(self) -> bool:
        damped = self.matrix.copy()
        damped[np.diag_indices(len(damped))] += self.damping
        self._factor, failed = linalg.lapack.dpotrf(damped.T, lower=1, clean=0, overwrite_a=1)
        return not failed

    def _against(self, slope: np.ndarray) -> np.ndarray:
        return -linalg.lapack.dpotrs(self._factor, slope, lower=1)[0]

    def stepped(self) -> Iterate:
        barrier, now, here, walls = self.barrier, self.now, self.now.point, self.barrier.walls
        step = self._against(self.slope)
        gain, change, moved = float(-self.slope @ step), self.expansion.along(step), walls.inward(step)
        # A row may be broken by as much again as it now gives.
        allowed = (1 - _KEPT) * here.slack + barrier.give * np.abs(here.prices)
        bounded = ~barrier.shooting.equality
        overshoot = np.concatenate([-moved / ((1 - _KEPT) * here.room), change[bounded] / allowed[bounded]])
        reach = 1 / overshoot.max(initial=1)
        point, length = self._searched(step, gain, reach)
        left = gain + _NEARBY * self.damping * float(np.linalg.norm(step))  # damping hides a slope
        if gain < barrier.level and self.damping > now.damping and (escape := self._off_saddle()):
            point, left = escape, max(left, here.merit - escape.merit)
        prices = here.prices + self.stiffness * change
        forces = (barrier.level * walls.shares - now.forces * moved) / here.room
        prices = np.where(bounded, np.maximum(prices, _KEPT * now.prices), prices)
        trusted = length >= min(reach, 1 / 2)
        damping = self.damping / _DAMPING_FACTOR if trusted else max(2 * self.damping, barrier.level)
        return Iterate(point, prices, np.maximum(forces, _KEPT * now.forces), damping, left, length)

    def _searched(self, step: np.ndarray, gain: float, reach: float) -> tuple[Point, float]:
        """The whole step is tried first, cut off at the walls: often only a few entries go too far."""
        here = self.now.point
        for length in dict.fromkeys([1.0, *_halved(reach)]):
            wanted = here.merit - _SUFFICIENT * min(length, reach) * gain
            if found := self._reaching(length * step, wanted + _ROUNDING * max(abs(here.merit), 1)):
                return found, length
        return here, 0.0

    def _off_saddle(self) -> Point | None:
        """Where there is no slope, as at a control of zero that enters squared, only curvature leads down."""
        (curvature,), direction = linalg.eigh(self.matrix, subset_by_index=(0, 0))
        step = np.copysign(1, -self.slope @ direction[:, 0]) * direction[:, 0]
        for length in _halved(_NEARBY):
            gain = -_SUFFICIENT * curvature * length**2 / 2
            if gain < self.barrier.level:
                break
            if found := self._reaching(length * step, self.now.point.merit - gain):
                return found
        return None

    def _reaching(self, step: np.ndarray, wanted: float) -> Point | None:
        """The step's end, if its merit is as low as `wanted` once it is bent to follow the constraints."""
        barrier, here = self.barrier, self.now.point

        def after(move: np.ndarray) -> Point:
            return barrier.at(barrier.walls.kept_off(here.z + move, _KEPT * here.room))

        trial = after(step)
        for _ in range(_CORRECTIONS if len(here.prices) else 0):
            if not wanted < trial.merit < np.inf:
                break
            error = trial.sweep.excess - here.sweep.excess - self.expansion.along(trial.z - here.z)
            bent = after(step + self._against(self.expansion.pulled(self.stiffness * error)))
            if not bent.merit - here.merit < _CORRECTED * (trial.merit - here.merit):
                break
            trial = bent
        return trial if trial.merit <= wanted else None


def _halved(length: float) -> Iterator[float]:
    return (length / 2**count for count in range(_HALVINGS))
