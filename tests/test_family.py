"""Seeded epidemic problems, against the best weekly policy that plain shooting finds."""

import family
import pytest

import transcribe

# A cap with a linear cost, doses, a budget, a final limit, holds, and two groups.
QUICK = {"casadi": (1, 3, 9, 11, 13, 18, 19, 21, 26, 29, 60, 103), "pyomo": (4, 9), "gekko": (4, 26)}
SEEDS = {"casadi": 200, "pyomo": 20, "gekko": 20}
BOUND_ERROR = 1e-5


def cases():
    for backend, count in SEEDS.items():
        for seed in sorted({*range(count), *QUICK[backend]}):
            marks = [] if seed in QUICK[backend] else [pytest.mark.slow]
            yield pytest.param(seed, backend, marks=marks)


@pytest.mark.parametrize(("seed", "backend"), list(cases()))
def test_solved_and_no_dearer_than_a_weekly_policy(seed, backend):
    result = transcribe.solve(family.stated(seed), backend=backend)
    assert result.objective <= family.stored_bound(seed) * (1 + BOUND_ERROR)
    if backend != "casadi":
        assert result.objective == pytest.approx(transcribe.solve(family.stated(seed)).objective, rel=1e-5)


def test_the_stored_bounds_are_those_of_plain_shooting():
    assert family.plain_bound(family.problem(9)) == pytest.approx(family.stored_bound(9), rel=1e-5)
