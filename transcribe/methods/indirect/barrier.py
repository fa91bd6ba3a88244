"""One smooth function of z whose minimum, as `level` and `softness` fall, is the constrained one.

A bound has a logarithmic barrier. A constraint's row has one on its slack, and an augmented Lagrangian ties
the slack to the row, so a start need not be feasible and rows may repeat one another. The best slack has a
closed form. Each term is weighted by its share of the horizon, so `level` means the same on every grid.
"""

from dataclasses import dataclass

import numpy as np

from transcribe.methods.indirect.shooting import Shooting, Sweep


class Walls:
    """The finite bounds on z."""

    def __init__(self, shooting: Shooting) -> None:
        choices, self._count = shooting.choices, len(shooting.choices.start)
        bounds = np.concatenate([choices.lower, choices.upper])
        self._finite = np.flatnonzero(np.isfinite(bounds))
        self._index, self._bounds = self._finite % self._count, bounds[self._finite]
        self._inward = np.where(self._finite < self._count, 1.0, -1.0)
        self.shares = choices.share[self._index]
        self.spans = np.minimum(choices.upper - choices.lower, np.sqrt(choices.share))[self._index]

    def inward(self, move: np.ndarray) -> np.ndarray:
        return self._inward * move[self._index]

    def room(self, z: np.ndarray) -> np.ndarray:
        return self._inward * (z[self._index] - self._bounds)

    def kept_off(self, z: np.ndarray, room: np.ndarray) -> np.ndarray:
        """The nearest point that has this much room."""
        box = np.repeat([-np.inf, np.inf], self._count)
        box[self._finite] = self._bounds + self._inward * np.maximum(room, np.spacing(np.abs(self._bounds)))
        return np.clip(z, box[: self._count], box[self._count :])

    def summed(self, values: np.ndarray) -> np.ndarray:
        return np.bincount(self._index, values, self._count)

    def push(self, forces: np.ndarray) -> np.ndarray:
        return self.summed(self._inward * forces)


@dataclass(frozen=True, eq=False)
class Point:
    z: np.ndarray
    sweep: Sweep
    room: np.ndarray  # at each wall
    slack: np.ndarray  # of each row
    prices: np.ndarray  # the merit's derivative by each row
    merit: float  # infinite where the model is not defined


@dataclass(frozen=True, eq=False)
class Barrier:
    """All is in units of the cost's size."""

    shooting: Shooting
    walls: Walls
    level: float  # about what each bound or constraint that binds adds to the cost
    softness: float  # how far a constraint gives for a unit change of its price
    centre: np.ndarray  # the prices at which the rows do not give

    @property
    def give(self) -> np.ndarray:
        return self.softness / self.shooting.shares

    def at(self, z: np.ndarray, sweep: Sweep | None = None) -> Point:
        shooting, give, room = self.shooting, self.give, self.walls.room(z)
        sweep, product = sweep or shooting.at(z), self.level * self.softness
        with np.errstate(all="ignore"):
            # The slack and give × price have this product, and differ by `pressed`.
            pressed = sweep.excess + give * self.centre
            larger = (np.abs(pressed) + np.sqrt(pressed**2 + 4 * product)) / 2
            slack, given = np.where(pressed > 0, [product / larger, larger], [larger, product / larger])
            prices = np.where(shooting.equality, pressed, given) / give
            logs = shooting.shares @ np.where(shooting.equality, 0, np.log(slack))
            logs += self.walls.shares @ np.log(room)
            merit = sweep.cost / shooting.size + give @ (prices**2 - self.centre**2) / 2 - self.level * logs
        slack = np.where(shooting.equality, 0, slack)
        return Point(z, sweep, room, slack, prices, float(merit) if np.isfinite(merit) else np.inf)
