"""Profile likelihood: the best fit with one parameter held at each value, out to the 95 % threshold.

A point under the threshold is proof by itself. One above it proves nothing, since its fit may have stopped
short or be in the wrong valley. So an end is a converged fit on the threshold that no other start lowers.
"""

import contextlib
from collections.abc import Sequence
from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any

import numpy as np

from transcribe.fitting.estimate import Estimate
from transcribe.screening.descent import Descent, Goal, descended
from transcribe.screening.draws import drawn
from transcribe.screening.misfit import Misfit, Point
from transcribe.screening.space import Space
from transcribe.watch import OutOfTime, Watch

_FARTHEST = 100  # times the estimate, or a hundredth of it: past that a side counts as open
_KNEE, _KNEE_AT_ZERO = 1e-3, 0.1  # of a parameter's size
_INTEGRATION = 1e-8
_GAIN, _ITERATIONS = 3e-3, 60  # in χ²/2, that an inner fit may leave
_ON_TARGET = 0.02  # in the root of the rise: a hundredth of the interval's reach
_WELL_INSIDE = 0.1  # of the threshold: a fit there need go no further
_LOWERED = 0.9  # of the threshold: another start that gets under this reopens the end
_POINTS = 40  # on one side
_GROWTH, _LONGEST_STRIDE = 3, 1.0  # of the distance so far; and in a logarithm
_RETRIED = 0.05  # of the distance: from this near, a point that was too high is tried again
_OTHER_STARTS = 2
_HOPELESS = 4  # times its promise: a start that this would not bring under the threshold is left
_TENFOLD_STEPS = 6


class End(StrEnum):
    CLOSED = "closed"  # a verified crossing of the threshold
    OPEN = "open"  # still under it at a bound, or far out
    UNKNOWN = "unknown"  # the inner fits failed, or time ran out


@dataclass(eq=False)
class Profile:
    """By side, lower then upper. A limit is None unless its end is closed."""

    rises: dict[float, float]  # of χ² above its least, by value
    limits: list[float | None] = field(default_factory=lambda: [None, None])
    ends: list[End] = field(default_factory=lambda: [End.UNKNOWN, End.UNKNOWN])
    fitting: list[np.ndarray] = field(default_factory=list)  # the parameters at each of its points

    def to_dict(self) -> dict[str, Any]:
        values, sides = sorted(self.rises), ("lower", "upper")
        return dict(zip(sides, self.limits, strict=True)) | {
            "ends": {side: end.value for side, end in zip(sides, self.ends, strict=True)},
            "values": values,
            "rises": [self.rises[value] for value in values],
        }


class Profiler:
    """`rivals` are the parameters of other minima."""

    def __init__(self, estimate: Estimate, rivals: Sequence[np.ndarray], seed: int, watch: Watch) -> None:
        self.estimate, self.watch = estimate, watch
        # A parameter at zero has no size of its own to go by.
        guesses = np.abs([unknown.guess for unknown in estimate.model.parameters])
        at_zero = [estimate.resting.get(name) == "lower" for name in estimate.names]
        floors = np.where(at_zero, np.minimum(estimate.found.errors, guesses), 0)
        self._sizes = np.maximum(estimate.sizes, floors)
        self.space = Space(estimate.model, np.where(at_zero, _KNEE_AT_ZERO, _KNEE) * self._sizes)
        self.misfit = Misfit(estimate.model, self.space, _INTEGRATION, watch)
        self._random, self._rivals, self._base = np.random.default_rng(seed), [], None
        with contextlib.suppress(OutOfTime):
            self._base = self.misfit.anyhow(self.space.coordinates(estimate.values))
            points = [self.misfit.anyhow(self.space.coordinates(values)) for values in rivals]
            self._rivals = [point for point in points if point]

    def _rise(self, point: Point) -> float:
        assert self._base is not None
        return 2 * (point.cost - self._base.cost) / self.estimate.noise

    def _held(self, index: int, at: float, near: Point, z: np.ndarray | None = None) -> Descent | None:
        """The best fit with one coordinate `at`: from `z`, or else from where the rows at `near` lead."""
        space, threshold = self.space, self.estimate.threshold
        free, trials = space.free & (np.arange(len(near.z)) != index), [near.z if z is None else z]
        if z is None and free.any():
            matrix, moved = near.squared.matrix, near.z.copy()
            damped = np.vstack([matrix[:, free], _WELL_INSIDE * np.sqrt(near.unit) * np.eye(free.sum())])
            pushed = np.append(matrix[:, index] * (at - near.z[index]), np.zeros(free.sum()))
            moved[free] -= np.linalg.lstsq(damped, pushed)[0]
            trials.insert(0, moved)

        def enough(point: Point, promised: float) -> bool:
            rise, hope = self._rise(point), 2 * _HOPELESS * promised / self.estimate.noise
            hopeless = z is not None and rise - hope > threshold
            return hopeless or rise < _WELL_INSIDE * threshold

        for trial in trials:
            allowed = space.allowed(np.where(np.arange(len(trial)) == index, at, trial), free)
            if allowed is not None and (point := self.misfit.at(allowed, near.stiff)):
                goal = Goal(_GAIN * min(1, self.estimate.noise / point.unit), _ITERATIONS)
                return descended(self.misfit, point, goal, free, enough)
        return None

    def _lowered(self, index: int, crossing: Point) -> Point | None:
        """A better fit at the same value, from another start."""
        assert self._base is not None
        starts = [point.z for point in (self._base, *self._rivals)]
        starts += [drawn(self.space, crossing.z, self._random, False) for _ in range(_OTHER_STARTS)]
        for z in starts if self.space.free.sum() > 1 else ():
            found = self._held(index, crossing.z[index], crossing, z)
            if found and self._rise(found.point) < _LOWERED * self.estimate.threshold:
                return found.point
        return None

    def _room(self, index: int, direction: int) -> float:
        space, values = self.space, self.estimate.values.copy()
        centre, size = space.coordinates(values)[index], self._sizes[index]
        falling = direction < 0 and space.logs[index]
        values[index] += -values[index] * (1 - 1 / _FARTHEST) if falling else direction * _FARTHEST * size
        far = np.clip(space.coordinates(values), space.lower, space.upper)[index]
        return max(direction * float(far - centre), 0)

    def _side(self, profile: Profile, index: int, side: int) -> None:
        assert self._base is not None
        space, direction, target = self.space, 2 * side - 1, np.sqrt(self.estimate.threshold)
        centre, room = self._base.z[index], self._room(index, direction)
        # Another minimum that fits as well belongs to the interval, so the search goes on from there.
        fitting = [p for p in (self._base, *self._rivals) if self._rise(p) < self.estimate.threshold]
        inside, outside = max(fitting, key=lambda point: direction * point.z[index]), None
        retried = np.inf

        def place(point: Point) -> tuple[float, float]:
            """Its distance, and the root of its rise, which is about linear in that."""
            return direction * (point.z[index] - centre), float(np.sqrt(max(self._rise(point), 0)))

        def note(point: Point) -> None:
            profile.rises[float(space.values(point.z)[index])] = self._rise(point)
            profile.fitting.append(space.values(point.z))

        note(inside)
        error = self.estimate.found.errors[index] / space.stretch(self._base.z)[index]
        stride = min(error, _LONGEST_STRIDE / 2)
        for _ in range(_POINTS):
            reached, low = place(inside)
            if reached >= room:
                profile.ends[side] = End.OPEN
                return
            if outside and outside[0] - reached < min(_RETRIED * outside[0], retried / _GROWTH**2):
                stride, outside = (retried := outside[0] - reached), None
            if outside:
                share = (target - low) / (outside[1] - low)
                stride = (outside[0] - reached) * float(np.clip(share, 0.1, 0.9))
            distance = min(reached + stride, room)
            found = self._held(index, centre + direction * distance, inside)
            root = place(found.point)[1] if found else np.inf
            if found and found.converged and abs(root - target) < _ON_TARGET:
                if (lower := self._lowered(index, found.point)) is None:
                    note(found.point)
                    z = found.point.z.copy()
                    slope = (root - low) / (distance - reached)
                    if slope > 0:
                        z[index] += direction * float(np.clip((target - root) / slope, -stride, stride))
                    profile.limits[side], profile.ends[side] = float(space.values(z)[index]), End.CLOSED
                    return
                found, root = Descent(lower, False), place(lower)[1]
            if found is None or root > target:
                outside = (distance, min(root, _GROWTH * target))
                continue
            retried = retried if outside else np.inf
            inside, gain = found.point, (root - low) / (distance - reached)
            note(inside)
            stride = min((target - root) / gain if gain > 0 else np.inf, (_GROWTH - 1) * distance)
            stride = min(stride, _LONGEST_STRIDE) if space.logs[index] else stride

    def profile(self, index: int) -> Profile:
        self.watch.report(f"profiling {self.estimate.names[index]}")
        profile = Profile({float(self.estimate.values[index]): 0.0})
        with contextlib.suppress(OutOfTime):
            for side in (0, 1) if self._base else ():
                self._side(profile, index, side)
        return profile

    def tenfold_fits(self, index: int, threshold: float) -> bool:
        """Whether ten times the estimate is allowed, and raises χ² by less than `threshold`."""
        point = self._base
        values = self.estimate.values.copy()
        unknown = self.estimate.model.parameters[index]
        far = 10 * values[index]
        if point is None or not far or not unknown.lower <= far <= unknown.upper:
            return False
        with contextlib.suppress(OutOfTime):
            for value in np.geomspace(values[index], far, _TENFOLD_STEPS + 1)[1:]:
                values[index] = value
                found = self._held(index, self.space.coordinates(values)[index], point)
                if found is None or self._rise(found.point) > 2 * threshold:
                    return False
                point = found.point
            return self._rise(point) < threshold
        return False
