"""Problems of the size of a study. Their optima come from benchmarks/large/by_hand.py, on the stated mesh."""

import runpy
from pathlib import Path

import pytest

import transcribe

pytestmark = pytest.mark.slow
LARGE = runpy.run_path(Path(__file__).parents[1] / "benchmarks/large/large.py")


def solved(folder, kind, size, seed, backend="casadi"):
    (folder / "large.toml").write_text(LARGE["toml"](LARGE["problem"](kind, size, seed)))
    return transcribe.solve(folder / "large.toml", backend=backend).objective


@pytest.mark.parametrize("backend", ["casadi", "pyomo", "gekko", "adjoint"])
@pytest.mark.parametrize(
    ("kind", "size", "seed", "optimum"),
    [
        ("lags", 180, 1, 23.99408),  # 0.25 days
        ("pulses", 104, 1, 7.013821),  # 1.75 days
    ],
)
def test_lags_and_pulses_on_every_back_end(kind, size, seed, optimum, backend, tmp_path):
    assert solved(tmp_path, kind, size, seed, backend) == pytest.approx(optimum, abs=1e-4)


@pytest.mark.parametrize(
    ("kind", "size", "seed", "optimum"),
    [
        ("seasons", 10, 1, 23.18990),  # 5 days
        ("ring", 100, 1, 17.65232),  # 10 days
        ("provinces", 107, 1, 0.1031672),  # 7 days
    ],
)
def test_many_states_or_seasons(kind, size, seed, optimum, tmp_path):
    assert solved(tmp_path, kind, size, seed) == pytest.approx(optimum, rel=2e-5)
