"""The verifier follows the statement, so it refuses the answer to a lowering that is wrong."""

from dataclasses import replace

import numpy as np
import pytest
from forms import FORMS
from hypothesis import given, settings
from hypothesis import strategies as st
from unseen import problem, state

import transcribe
from transcribe.ode.guesses import guess_policy
from transcribe.ode.integration import integrate
from transcribe.phases import lowering
from transcribe.statement.expression import number, symbol
from transcribe.statement.problem import model_of
from transcribe.statement.signal import Signal
from transcribe.statement.times import divided
from transcribe.verifier.cells import Cells, resolved_cells
from transcribe.verifier.expansion import Expansion
from transcribe.verifier.limits import Limits


def with_forms(model, **changes):
    return replace(model, forms=replace(model.forms, **changes))


def smaller_jumps(model):
    def smaller(event):
        return replace(event, sets={name: 0.1 * symbol(name) + 0.9 * new for name, new in event.sets.items()})

    return with_forms(model, events=tuple(map(smaller, model.forms.events)))


def later_switches(model):
    return with_forms(model, switches={name: time + 0.05 for name, time in model.forms.switches.items()})


# The problem, and what is done to it on its way to the solver.
FAULTS = {
    "a repeated event": smaller_jumps,
    "an event at a free time": smaller_jumps,
    "an input with free times and values": later_switches,
    "a condition on a free parameter": lambda model: with_forms(
        model, choices={node: excess + 9 for node, excess in model.forms.choices.items()}
    ),
    "a value at a free time": lambda model: with_forms(
        model, samples={name: (read, 0.9 * time) for name, (read, time) in model.forms.samples.items()}
    ),
    "a delayed state": lambda model: with_forms(
        model, delayed={name: (source, 0.9 * lag) for name, (source, lag) in model.forms.delayed.items()}
    ),
    "a delay, a history and an event": lambda model: with_forms(model, histories={"x": number(1)}),
    "a peak before an event": lambda model: with_forms(
        model, peaks={name: 0.9 * read for name, read in model.forms.peaks.items()}
    ),
    # This one has the right cost, and is feasible. It is just not optimal.
    "a free end that passes an event": lambda model: replace(
        model, controls=tuple(replace(control, upper=0.99) for control in model.controls)
    ),
}


@pytest.mark.parametrize("name", FAULTS)
def test_a_fault_in_the_lowering_is_refused(name, monkeypatch):
    honest = lowering.Lowering.__init__

    def faulty(self, model, policy, stated):
        honest(self, FAULTS[name](model), policy, stated)

    monkeypatch.setattr(lowering.Lowering, "__init__", faulty)
    assert transcribe.solve(FORMS[name][0], tol=1e-4, starts=1, check=False).status == "not_verified"


def test_a_limit_on_the_rate_that_is_too_tight_is_refused(monkeypatch):
    honest = lowering.RateLimit
    monkeypatch.setattr(lowering, "RateLimit", lambda m, p, u: honest(m, p, replace(u, max_change=0.9)))
    result = transcribe.solve(FORMS["a limit on the rate of change"][0], tol=1e-4, check=False)
    assert result.status == "not_verified" and result.verification.optimality == pytest.approx(0.1, rel=0.3)


@settings(max_examples=8)
@given(lag=st.floats(0.21, 1.3), day=st.floats(0.3, 2.1), seed=st.integers(0, 99))
def test_the_expansion_has_the_slopes_of_the_simulator(lag, day, seed):
    """Every form at once. The slope along a random step is checked by central differences."""
    stated = problem(
        {"guess": 3.0173, "min": 2, "max": 4},
        {
            "x": state(
                "p", f"-x*delay(y, {lag}) + (u if t < s + 0.3137 else delay(u, 0.5171)^2)", history="p + t"
            ),
            "y": state(1, "x - y"),
        },
        {"u": {"guess": "0.5 + 0.1*t"}},
        "integral(u^2 + x*y) + at(x*t, s/2) + final(y*delay(x, 0.4391))",
        parameters={"p": {"guess": 0.7}, "s": {"guess": day + np.pi / 1000}},
        events={"e": {"at": "s", "every": 1.1131, "set": {"x": "p*x + y/3"}}},
    )
    model = model_of(stated)
    line = Signal.ramps([0, 3.0173], [0.5], [0.8])
    policy = replace(guess_policy(model), controls={"u": line})
    edges = resolved_cells(model, policy).edges
    cells = Cells.of(model, policy, divided(edges, np.full(len(edges) - 1, 4)))
    expansion = Expansion(cells, limits := Limits(cells))
    step = np.random.default_rng(seed).normal(size=expansion.moves.inputs)
    step[len(expansion.moves.dials) :] = step[-1]
    up, down = (integrate(model, expansion.moves.made(by * step), []).objective for by in (1e-6, -1e-6))
    slope = expansion.programme.dynamics.reduced(expansion.programme.slopes) @ step
    assert slope == pytest.approx((up - down) / 2e-6 / limits.size, rel=1e-5, abs=1e-5)
