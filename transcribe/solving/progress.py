"""Whether refining still pays."""

import math

_PROGRESS = 0.5  # of the least error so far: a step that leaves more is a stall
_STALLS = 3  # in a row: a junction can take this many steps to find its place
_GROWTH = 2  # of the grid, over stalls: where so many more intervals bring nothing, rounding is the limit


class Progress:
    def __init__(self) -> None:
        self.stalls, self._least, self._intervals, self._grown = 0, math.inf, math.inf, False

    def note(self, error: float | None, intervals: int | None) -> None:
        if error is None:
            return
        if error < _PROGRESS * self._least:
            self.stalls, self._intervals = 0, intervals or math.inf
        else:
            self.stalls += 1
        self._least = min(self._least, error)
        self._grown = self.stalls > 1 and (intervals or 0) > _GROWTH * self._intervals

    @property
    def pays(self) -> bool:
        return self.stalls <= _STALLS and not self._grown
