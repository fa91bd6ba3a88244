"""A general branching process: the first cases of an outbreak, while susceptibles are plentiful."""

import heapq
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import brentq
from scipy.special import exprel, logsumexp

from transcribe.errors import FieldError

MAX_CASES = 1_000_000
_CELLS = 100_000


@dataclass(frozen=True, eq=False)
class Outbreak:
    """The cases in order of infection, the index case first."""

    times: np.ndarray
    ends: np.ndarray  # of each infectious period
    parents: np.ndarray  # the index of each case's infector; -1 for the index case
    extinct: bool  # else the cap or the time limit stopped it


class Branching:
    """A case of age a infects at rate profile(a), until it recovers at rate `recovery` or is `max_age` old.

    `profile` takes an array of ages. It is held constant on each cell of a fine grid, where every
    integral has a closed form: a smooth profile is good to about 1e-7, and one with jumps to 1e-4.
    """

    def __init__(
        self, profile: Callable[[np.ndarray], ArrayLike], recovery: float = 0.0, max_age: float = math.inf
    ) -> None:
        if not (recovery == 0 or 1e-100 < recovery < 1e100):
            raise FieldError("recovery", f"is {recovery:g}. Give a finite rate of 0 or more.")
        life = min(1 / recovery if recovery else math.inf, max_age)
        if not (max_age > 1e-100 and life < 1e100):
            raise FieldError("max_age", f"is {max_age:g}. Give an age above 0, and finite if recovery is 0.")
        self.recovery, self.max_age = recovery, max_age
        # Cells widen with age, since the rate of a dying outbreak depends on the rare, very old cases.
        scale, horizon = life / 1e3, min(max_age, 1e6 * life)
        self._ages = scale * np.sinh(np.linspace(0, math.asinh(horizon / scale), _CELLS + 1))
        self._widths = np.diff(self._ages)
        middles = self._ages[:-1] + self._widths / 2
        with np.errstate(all="ignore"):
            rates = np.broadcast_to(np.asarray(profile(middles), dtype=float), middles.shape)
        for k in np.flatnonzero(~((rates >= 0) & (rates < 1e100)))[:1]:
            cause = f"is {rates[k]:g} at age {middles[k]:g}. Keep it finite and not negative up to max_age."
            raise FieldError("profile", cause)
        self._births = rates * self._widths
        self._born = np.append(0, np.cumsum(self._births))  # expected by each age, if still infectious

    def _log_offspring(self, discount: float, survival: float = 0.0) -> float:
        """log ∫ profile(a) exp(−(recovery + discount) a − survival ∫₀ᵃ profile) da."""
        active, decay = self._births > 0, self.recovery + discount
        across = (decay * self._widths + survival * self._births)[active]
        start = (decay * self._ages + survival * self._born)[:-1][active]
        logs = np.log(self._births[active]) + np.log(exprel(-np.abs(across))) - start - np.minimum(across, 0)
        return float(logsumexp(logs)) if active.any() else -math.inf

    @property
    def r0(self) -> float:
        """The mean number of infections by one case."""
        return math.exp(self._log_offspring(0))

    @property
    def malthusian_rate(self) -> float:
        """The exponential rate of mean incidence: the root of the Euler-Lotka equation."""
        if not self._births.any():
            return -math.inf
        unit = reach = 1 / self._ages[-1]
        while self._log_offspring(reach) > 0 or self._log_offspring(-reach) < 0:
            reach *= 8
        return float(brentq(self._log_offspring, -reach, reach, xtol=1e-12 * unit, maxiter=500))

    @property
    def extinction_probability(self) -> float:
        """The chance that the line of one case dies out: the least root of q = E[q^offspring]."""
        if self._log_offspring(0) <= 0:
            return 1.0
        if self._log_offspring(0, 1) >= 0:  # a case with no offspring is too rare to tell from rounding
            return 0.0
        # By parts, and divided by 1 − q, the equation loses its other root at q = 1.
        return 1 - float(brentq(lambda survival: self._log_offspring(0, survival), 0, 1, xtol=1e-14))

    def simulate(self, seed: int, max_cases: int = 10_000, until: float = math.inf) -> Outbreak:
        """One outbreak from one case at t = 0, complete up to the time at which it stops."""
        if not 1 <= max_cases <= MAX_CASES:
            raise FieldError("max_cases", f"is {max_cases}. Give a number from 1 to {MAX_CASES}.")
        if seed < 0 or not until >= 0:
            raise FieldError("seed" if seed < 0 else "until", "must be 0 or more. Correct it.")
        random = np.random.default_rng(seed)
        times: list[float] = []
        ends: list[float] = []
        parents: list[int] = []
        # Only each case's next infection waits here: its time, the case, and its point on `_born`.
        waiting = [(0.0, -1, 0.0)]
        while waiting and len(times) < max_cases and waiting[0][0] <= until:
            time, parent, reached = heapq.heappop(waiting)
            period = random.exponential(1 / self.recovery) if self.recovery else math.inf
            times.append(time)
            ends.append(time + min(period, self.max_age))
            parents.append(parent)
            for case, passed in [(len(times) - 1, 0.0)] + [(parent, reached)] * (parent >= 0):
                point = passed + random.exponential()
                due = times[case] + np.interp(point, self._born, self._ages, right=math.inf)
                if due < ends[case]:
                    heapq.heappush(waiting, (float(due), case, point))
        return Outbreak(np.array(times), np.array(ends), np.array(parents), extinct=not waiting)
