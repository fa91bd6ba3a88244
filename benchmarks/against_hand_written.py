"""Our Pyomo and Gekko back ends beside hand-written models of the same NLP, on `vaccination`."""

import tempfile
from pathlib import Path

import casadi as ca
import numpy as np
import pyomo.environ as pyo
from gekko import GEKKO
from measuring import header, ours, row, timed
from pyomo import dae

INITIAL = {"S": 1000, "I": 110, "R": 61}
SLOPES, _, WEIGHTS = (np.array(part) for part in ca.collocation_coeff(ca.collocation_points(3, "radau")))


def rates(S, I, R, u):
    incidence = 0.01 * S * I / (1 + 0.01 * S + 0.01 * I)
    return 490 - (0.5 + u) * S - incidence, incidence - 0.513 * I, 0.003 * I - 0.5 * R + u * S


def cost(S, I, R, u):
    return 100 * S + 100 * I + 5e4 * u**2


def in_pyomo(intervals):
    m = pyo.ConcreteModel()
    m.t = dae.ContinuousSet(bounds=(0, 30))
    m.x = pyo.Var(list(INITIAL), m.t, bounds=(0, None), initialize=lambda m, name, t: INITIAL[name])
    m.dx = dae.DerivativeVar(m.x, wrt=m.t)
    m.u = pyo.Var(m.t, bounds=(0, 0.9), initialize=0.45)
    pyo.TransformationFactory("dae.collocation").apply_to(m, nfe=intervals, ncp=3, scheme="LAGRANGE-RADAU")
    points = {t: (*(m.x[name, t] for name in INITIAL), m.u[t]) for t in list(m.t)[1:]}
    m.ode = pyo.ConstraintList()
    for t, point in points.items():
        for name, rate in zip(INITIAL, rates(*point), strict=True):
            m.ode.add(m.dx[name, t] == rate)
    for name, value in INITIAL.items():
        m.x[name, 0].fix(value)
    m.cost = pyo.Objective(
        expr=sum(30 / intervals * WEIGHTS[k % 3, 0] * cost(*p) for k, p in enumerate(points.values()))
    )
    with tempfile.TemporaryDirectory() as folder:
        m.write(str(Path(folder, "model.nl")))
        nl = ca.NlpBuilder()
        nl.import_nl(str(Path(folder, "model.nl")))
    options = {"expand": True, "print_time": False, "ipopt": {"print_level": 0, "sb": "yes"}}
    solver = ca.nlpsol("nl", "ipopt", {"x": ca.vertcat(*nl.x), "f": nl.f, "g": ca.vertcat(*nl.g)}, options)
    return float(solver(x0=nl.x_init, lbx=nl.x_lb, ubx=nl.x_ub, lbg=nl.g_lb, ubg=nl.g_ub)["f"])


def in_gekko(intervals):
    m, h, start = GEKKO(remote=False), 30 / intervals, list(INITIAL.values())
    for _ in range(intervals):
        nodes = [start, *([m.Var(value, lb=0) for value in INITIAL.values()] for _ in range(3))]
        for j in range(3):
            point = (*nodes[j + 1], m.Var(0.45, lb=0, ub=0.9))
            for i, rate in enumerate(rates(*point)):
                m.Equation(sum(float(SLOPES[k, j]) * nodes[k][i] for k in range(4)) == h * rate)
            m.Minimize(h * float(WEIGHTS[j, 0]) * cost(*point))
        start = nodes[-1]
    m.options.IMODE, m.options.SOLVER = 3, 3
    m.solve(disp=False)
    m.cleanup()
    return m.options.OBJFCNVAL


header("back end", "intervals", "ours (s)", "hand-written (s)", "ratio")
for backend, written, meshes in (("pyomo", in_pyomo, (100, 1000)), ("gekko", in_gekko, (100, 400))):
    for intervals in meshes:
        seconds, _, result = ours("vaccination", 3, backend=backend, intervals=intervals)
        theirs, objective = timed(lambda: written(intervals), 3)  # noqa: B023
        assert abs(objective / result.objective - 1) < 1e-7, (objective, result.objective)
        row(backend, intervals, seconds, theirs, seconds / theirs)
