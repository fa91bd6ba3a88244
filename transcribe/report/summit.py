"""A curve's largest value from its rows alone, with no further integration."""

import numpy as np

from transcribe.ode.landmarks import Peak

_LEVEL = 1e-5  # of a peak: values this near to it are one plateau


def summit(times: np.ndarray, values: np.ndarray) -> Peak:
    """The largest value: between rows where the curve is smooth, and where a plateau begins."""
    row = int(np.argmax(values))
    top, first = float(values[row]), int(np.argmax(values >= values[row] - _LEVEL * abs(values[row])))
    if first < row - 3 and row < len(times) - 1:
        return Peak(float(times[first]), top)
    if 0 < row < len(times) - 1:
        offsets, drops = times[[row - 1, row + 1]] - times[row], values[[row - 1, row + 1]] - top
        slopes = drops / offsets
        bend = (slopes[1] - slopes[0]) / (offsets[1] - offsets[0])
        # Rows that are far from even stand at a jump, and a steep side at a corner.
        if bend < 0 and 0.02 < -offsets[0] / offsets[1] < 50 and -drops.min() < 0.01 * abs(top):
            slope = slopes[0] - bend * offsets[0]
            return Peak(float(times[row] - slope / (2 * bend)), float(top - slope**2 / (4 * bend)))
    return Peak(float(times[row]), top)
