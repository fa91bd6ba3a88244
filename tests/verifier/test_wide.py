"""Many controls: copies of one problem whose optimum is known, of which one is spoilt by a known cost."""

import numpy as np
import pytest
from unseen import problem, state

import transcribe
from transcribe.examples import age_structured
from transcribe.statement.policy import Policy
from transcribe.statement.problem import model_of
from transcribe.statement.signal import Signal
from transcribe.verifier.verdict import verify
from transcribe.watch import Watch

COPIES = 30


def judged(costs, levels):
    states = {f"x{k}": state(0, f"u{k}") for k in range(COPIES)}
    controls = {f"u{k}": {"min": -2, "max": 2} for k in range(COPIES)}
    ends = "+".join(f"final(x{k})" for k in range(COPIES))
    stated = problem(1, states, controls, f"integral({'+'.join(costs)}) - 2*({ends})")
    signals = {f"u{k}": Signal.steps([0, 1], [level]) for k, level in enumerate(levels)}
    return verify(model_of(stated), Policy(signals, {}, 1), None, 1e-6, Watch())


def test_one_control_of_many_is_off():
    costs, levels = [f"u{k}^2" for k in range(COPIES)], np.ones(COPIES)
    assert judged(costs, levels).passed
    levels[17] += 0.05
    verdict = judged(costs, levels)
    assert not verdict.passed and verdict.optimality == pytest.approx(0.05**2 / COPIES, rel=0.1)


def test_one_control_of_many_has_a_distant_well():
    costs = [f"u{k}^2" for k in range(COPIES)]
    costs[17] += " - 9*exp(-30*(u17 + 1)^2)"
    assert not judged(costs, np.ones(COPIES)).passed


def test_a_shared_limit_leaves_inexact_steps_no_doubt():
    """Its stiff rows hide a large residual from the preconditioner's norm."""
    assert transcribe.solve(age_structured(4)).verification.tolerance < 1e-7
