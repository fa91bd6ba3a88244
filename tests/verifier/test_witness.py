"""What the verdict rests on: confirmed gains, a search of its own, and a tolerance that is true."""

import subprocess
import sys
from math import tanh

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import minimize
from unseen import problem, state

import transcribe
from transcribe.statement.policy import Policy
from transcribe.statement.problem import model_of
from transcribe.statement.signal import Signal
from transcribe.verifier.faults import Cause
from transcribe.verifier.kkt import Dynamics
from transcribe.verifier.newton_systems import NewtonSystems
from transcribe.verifier.quadratic import Programme, best_step
from transcribe.verifier.riccati import Riccati
from transcribe.verifier.verdict import measure, verify
from transcribe.watch import Watch

REGULATOR = model_of(problem(1, {"x": state(1, "u")}, {"u": {}}, "integral(x^2 + u^2)"))


def regulator(pieces):
    times = np.linspace(0, 1, pieces + 1)
    return Policy({"u": Signal.through(times, -np.sinh(1 - times) / np.cosh(1))}, {}, 1)


def test_the_verifier_imports_nothing_of_the_solvers():
    code = "import sys, transcribe.verifier.verdict; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout.split()
    assert "transcribe.verifier.witness" in loaded
    assert not [
        name
        for name in loaded
        if name.startswith(("transcribe.nlp", "transcribe.methods", "transcribe.phases"))
    ]


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("method", ["in time", "dense blocks", "minimum degree", "conjugate gradients"])
def test_the_search_agrees_with_a_dense_solver(seed, method, monkeypatch):
    if method == "minimum degree":
        monkeypatch.setattr(Riccati, "suits", lambda *_: False)
    states = {"in time": 1, "conjugate gradients": 90}.get(method, 13)
    random, inputs, count = np.random.default_rng(seed), 10, 25
    moments = random.permutation(count).astype(float)
    onward = (
        random.normal(size=(count, count))
        / 3
        * (moments[:, None] > moments)
        * (random.random((count, count)) < 0.4)
    )
    onward, roots = onward[inputs:], random.normal(size=(count, count))
    slopes, rows, limits = (
        random.normal(size=count),
        random.normal(size=(15, count)),
        random.uniform(0, 0.2, 15),
    )
    limits[0], equal, curvature = 0, np.arange(15) == 0, sparse.csr_array(roots @ roots.T / 5)
    dynamics = Dynamics(sparse.csr_array(onward), moments, states)
    systems = NewtonSystems(dynamics, sparse.csr_array(rows), lambda: curvature, states)
    systems.exact = method != "conjugate gradients"
    programme = Programme(
        dynamics,
        slopes,
        lambda _: curvature,
        sparse.csr_array(rows),
        limits,
        equal,
        equal,
        np.ones(15),
        np.ones(inputs),
        systems,
    )
    whole = np.linalg.inv(np.eye(count) - np.vstack([np.zeros((inputs, count)), onward]))[:, :inputs]
    dense = minimize(
        lambda z: (slopes + curvature @ whole @ z / 2) @ whole @ z,
        np.zeros(inputs),
        constraints=[
            {"type": "ineq", "fun": lambda z: (limits - rows @ whole @ z)[~equal]},
            {"type": "eq", "fun": lambda z: (limits - rows @ whole @ z)[equal]},
        ],
        tol=1e-12,
    )
    step = best_step(programme, Watch())
    assert abs(step.gain + dense.fun) <= step.doubt + 1e-9 < 0.05 * step.gain


def capped(error):
    """x'' = u under x ≤ 1, from 0 at a speed of 2. The cost is linear, and full braking just suffices."""
    states = {"x": state(0, "v", max=1), "v": state(2, "u")}
    stated = problem(3, states, {"u": {"min": -2, "max": 2}}, "integral(x)", "maximize")
    dip = [-error, error, error, -error]  # it loses 2 error/64 of the area, and ends at rest on the cap
    signal = Signal.steps([0, 1, 1.5, 1.75, 2, 2.25, 2.5, 3], [-2, 0, *dip, 0])
    return verify(model_of(stated), Policy({"u": signal}, {}, 3), None, 1e-6, Watch())


def test_no_gain_is_made_up_along_a_cap_with_a_linear_cost():
    assert capped(0).passed and capped(0).tolerance < 1e-8


def test_a_real_gain_along_that_cap_is_found():
    verdict = capped(1e-3)
    assert verdict.finds(Cause.IMPROVABLE)
    assert verdict.optimality == pytest.approx(1e-3 / 32 / (8 / 3), rel=0.2)


def test_a_kink_that_misleads_the_expansion_is_no_confirmed_gain():
    # Doing nothing is best, but the slope of abs at its kink says otherwise.
    model = model_of(problem(1, {"x": state(0, "u")}, {"u": {}}, "1 + integral(abs(u)) - final(x)/2"))
    verdict = verify(model, Policy({"u": Signal.steps([0, 1], [0])}, {}, 1), None, 1e-6, Watch())
    assert verdict.optimality == 0 and not verdict.finds(Cause.IMPROVABLE)


CAR = model_of(transcribe.load("minimum-time"))
ANSWERS = {
    "a coarse control": (REGULATOR, regulator(2), None),
    "a fine control": (REGULATOR, regulator(16), None),
    "an understated cost": (REGULATOR, regulator(16), tanh(1) * (1 - 3e-5)),
    "an overstated cost": (REGULATOR, regulator(4), tanh(1) * (1 + 3e-5)),
    "a broken constraint": (CAR, Policy({"u": Signal.steps([0, 0.9999, 1.9998], [1, -1])}, {}, 1.9998), None),
    "a slow car": (
        CAR,
        Policy({"u": Signal.steps([0, 1.01, 2.02], [1.01**-2, -(1.01**-2)])}, {}, 2.02),
        None,
    ),
}


@pytest.mark.parametrize("asked", [1e-10, 1e-6, 0.1])
@pytest.mark.parametrize("name", ANSWERS)
def test_the_tolerance_is_the_tightest_that_passes(name, asked):
    tolerance = verify(*ANSWERS[name], asked, Watch()).tolerance
    assert verify(*ANSWERS[name], tolerance, Watch()).passed
    assert not verify(*ANSWERS[name], tolerance / 2, Watch()).passed


def test_a_further_fault_raises_the_tolerance_or_voids_it():
    verdict = verify(REGULATOR, regulator(16), None, 1e-6, Watch())
    assert verdict.adding(Cause.IMPROVABLE, "", lapses=1.04e-3).tolerance == 1.1e-3
    assert np.isnan(verdict.adding(Cause.UNSETTLED, "").tolerance)
    assert np.isnan(measure(REGULATOR, regulator(16), None, 1e-6, Watch()).tolerance)


def test_the_record_gives_the_tolerance_of_an_answer_that_is_not_verified():
    first = transcribe.solve("van-der-pol", intervals=6, check=False)
    assert first.status == "not_verified"
    assert transcribe.solve("van-der-pol", intervals=6, tol=first.verification.tolerance, check=False).solved
