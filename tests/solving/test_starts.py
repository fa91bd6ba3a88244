import numpy as np
import pytest
from forms import FORMS
from unseen import problem, state

from transcribe.phases.lowering import lower
from transcribe.solving.starts import starting_points
from transcribe.statement.problem import model_of


def second_start(constraint):
    stated = problem(
        10,
        {"x": state(1, "-u*x")},
        {"u": {"min": 0, "max": 2}},
        "final(x)",
        constraints={"limit": constraint},
    )
    start = starting_points(model_of(stated), 3, 0)[1]
    return start.name, float(start.policy.controls["u"](5))


def test_a_start_spends_its_budget_and_no_more():
    assert second_start("integral(u) <= 3") == ("the budget", pytest.approx(0.3, abs=0.03))


@pytest.mark.parametrize("constraint", ["integral(u) <= 30", "integral(u) >= 3", "final(x) >= 0.5"])
def test_other_limits_leave_the_upper_bounds(constraint):
    assert second_start(constraint) == ("the upper bounds", 2)


@pytest.mark.parametrize("name", ["a limit on the rate of change", "levels against a peak"])
def test_a_further_start_enters_a_lowering_as_it_would_its_own(name):
    model = model_of(FORMS[name][0])
    first, *_, drawn = starting_points(model, 5, 0)
    found, own = drawn.lowered(lower(model, first.policy)).policy, lower(model, drawn.policy).policy
    times = np.linspace(model.start, own.end, 9)
    assert found.parameters == own.parameters and found.controls.keys() == own.controls.keys()
    assert all(np.array_equal(found.controls[key](times), own.controls[key](times)) for key in own.controls)
