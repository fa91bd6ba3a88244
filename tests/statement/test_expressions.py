import contextlib
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from transcribe import InputError
from transcribe.statement.calculus import gradient
from transcribe.statement.expression import FUNCTIONS, compute, symbol
from transcribe.statement.parser import parse
from transcribe.statement.terms import Term, term


def value(text, **values):
    return compute([parse(text, "field", symbol)], values)[0]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("-2^2", -4),
        ("2^3^2", 512),
        ("2**-1", 0.5),
        ("8/4/2", 1),
        ("8 - 4 - 2", 2),
        ("2*-3", -6),
        ("1_000 + .5 + 1. + 1e-1", 1001.6),
        ("min(2, 3) + 10*max(2, 3)", 32),
        ("2 × 3 − 2²", 2),
        ("lambda*gamma + E - I", 3),
    ],
)
def test_precedence_and_spelling(text, expected):
    assert value(text, gamma=2, E=4, I=7, **{"lambda": 3}) == pytest.approx(expected)


@pytest.mark.parametrize("function", FUNCTIONS)
def test_each_function_and_its_derivative(function):
    exact = getattr(math, "fabs" if function == "abs" else function)
    expression = parse(f"{function}(x/2)", "field", symbol)
    found, slope = compute([expression, *gradient(expression, ["x"])], {"x": 0.8})
    assert found == pytest.approx(exact(0.4))
    assert slope == pytest.approx((exact(0.4 + 1e-6) - exact(0.4 - 1e-6)) / 4e-6, rel=1e-8)


def test_a_long_sum_needs_no_recursion():
    expression = parse(" + ".join(f"{k}*x" for k in range(5000)), "field", symbol)
    assert compute([expression, *gradient(expression, ["x"])], {"x": 2}).tolist() == [
        4999 * 5000,
        4999 * 2500,
    ]


OPERATIONS = [
    lambda a, b: a + b,
    lambda a, b: a - b,
    lambda a, b: a * b,
    lambda a, b: a / (1 + b * b),
    lambda a, b: -a + (1 + b * b) ** -0.5,
]
TREES = st.recursive(
    st.sampled_from(["x", "y"]) | st.floats(-3, 3),
    lambda inner: st.tuples(st.sampled_from(OPERATIONS), inner, inner),
    max_leaves=12,
)


def applied(tree, **names):
    if isinstance(tree, tuple):
        return tree[0](applied(tree[1], **names), applied(tree[2], **names))
    return names.get(tree, tree)


@given(TREES)
def test_python_operators_mean_what_python_means(tree):
    expression = parse(str(term(applied(tree, x=Term("x"), y=Term("y")))), "field", symbol)
    found, slope = compute([expression, *gradient(expression, ["x"])], {"x": 0.7, "y": -1.3})
    assert found == pytest.approx(applied(tree, x=0.7, y=-1.3), rel=1e-9, abs=1e-9)
    assert slope == pytest.approx(np.imag(applied(tree, x=0.7 + 1e-20j, y=-1.3)) / 1e-20, rel=1e-8, abs=1e-8)


PIECES = [
    *"()+-*/^,.<=>[]'\" \n²",
    "x",
    "exp",
    "integral",
    "min",
    "1e999",
    "0",
    "2.5",
    "**",
    "__import__",
    "١",
]


@settings(max_examples=400)
@given(st.text(max_size=30) | st.lists(st.sampled_from(PIECES), max_size=12).map("".join))
def test_any_text_gives_an_expression_or_a_clear_error(text):
    with contextlib.suppress(InputError):
        assert parse(text, "field", symbol).op
