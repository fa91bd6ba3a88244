"""Building a solver costs more than solving with it, so problems of one shape share one."""

from math import tanh

import casadi as ca
import pytest

import transcribe


def test_the_built_solver_is_reused_across_parameter_values(monkeypatch):
    built, nlpsol = [], ca.nlpsol
    monkeypatch.setattr(ca, "nlpsol", lambda *arguments: built.append(arguments[0]) or nlpsol(*arguments))

    def least_cost(weight):
        tables = transcribe.load("linear-quadratic").to_dict()
        tables["objective"]["minimize"] = f"integral({weight}*(0.625*x^2 + 0.5*x*u + 0.5*u^2))"
        return transcribe.solve(transcribe.Problem(**tables), intervals=37).objective

    assert least_cost(0.7) == pytest.approx(0.7 * tanh(1) / 2)
    assert built
    built.clear()
    assert least_cost(0.3) == pytest.approx(0.3 * tanh(1) / 2)
    assert not built
