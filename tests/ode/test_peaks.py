"""Peaks between the rows of a curve, against closed forms."""

import numpy as np
import pytest

from transcribe.ode.peaks import contenders, highest, vertices, waves


def test_a_parabola_is_found_exactly_from_uneven_rows():
    times = np.array([0, 0.3, 1.1, 1.4, 3])
    where, height = vertices(times, 5 - (times - 1) ** 2, [1, 2])
    assert where == pytest.approx([0.3, 1]) and height == pytest.approx([4.51, 5])  # row 1 is no peak


def test_each_wave_counts_and_no_ripple():
    times = np.linspace(0, 15, 3001)
    values = np.exp(-times / 10) * np.cos(times - 1) + 1e-4 * np.sin(300 * times)
    assert times[waves(values)] == pytest.approx(1 - np.arctan(0.1) + 2 * np.pi * np.arange(3), abs=0.05)


def test_a_lower_row_contends_where_its_peak_may_be_the_higher():
    assert contenders(np.array([0, 0.9, 0.9, 0, 1, 0, 0.2, 0])).tolist() == [1, 2, 4]


def test_a_plateau_peaks_where_it_begins():
    times = np.linspace(0, 10, 101)
    assert highest(times, np.minimum(times, 4) - 1e-9 * (times - 7) ** 2).time == pytest.approx(4)
