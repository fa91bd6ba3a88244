"""fatrop beside IPOPT on one stage-ordered NLP of `vaccination`, and our own build and solve of that mesh."""

import time

import casadi as ca
import numpy as np
from measuring import header, ours, row

START = [1, 0.11, 0.061]  # in thousands


def stage(intervals):
    """One interval: its start, its collocation states and controls, and the next start."""
    slopes, _, weights = ca.collocation_coeff(ca.collocation_points(3, "radau"))
    x, w, following, h = ca.SX.sym("x", 3), ca.SX.sym("w", 12), ca.SX.sym("next", 3), 30 / intervals
    states = ca.reshape(w[:9], 3, 3)
    rows, cost = [following - states[:, 2]], 0
    for j in range(3):
        (S, I, R), u = ca.vertsplit(1000 * states[:, j]), w[9 + j]
        incidence = 0.01 * S * I / (1 + 0.01 * S + 0.01 * I)
        rates = ca.vertcat(
            490 - (0.5 + u) * S - incidence, incidence - 0.513 * I, 0.003 * I - 0.5 * R + u * S
        )
        rows.append(ca.horzcat(x, states) @ slopes[:, j] - h * rates / 1000)
        cost += 30 * weights[j] * (100 * S + 100 * I + 5e4 * u**2) / 2e6
    return ca.Function("stage", [x, w, following], [ca.vertcat(*rows), cost])


def seconds(plugin, n):
    began = time.perf_counter()
    z = ca.MX.sym("z", 15 * n + 3)
    table = ca.reshape(z[:-3], 15, n)
    rows, costs = stage(n).map(n)(table[:3, :], table[3:, :], ca.horzcat(table[:3, 1:], z[-3:]))
    rows = ca.vertcat(ca.vec(rows)[:12], z[:3] - START, ca.vec(rows)[12:])
    options = {"print_time": False, plugin: {"print_level": 0}}
    if plugin == "fatrop":
        options |= {"structure_detection": "manual", "N": n, "equality": [True] * rows.numel()}
        options |= {"nx": [3] * (n + 1), "nu": [12] * n + [0], "ng": [12] + [9] * (n - 1) + [0]}
    else:
        options["ipopt"] |= {"sb": "yes", "mumps_pivot_order": 6}
    solver = ca.nlpsol("nlp", plugin, {"x": z, "f": ca.sum2(costs), "g": rows}, options)
    built = time.perf_counter()
    guess = np.append(np.tile(START * 4 + [0.45] * 3, n), START)
    upper = np.append(np.tile([np.inf] * 12 + [0.9] * 3, n), [np.inf] * 3)
    solver(x0=guess, lbx=0, ubx=upper, lbg=0, ubg=0)
    assert solver.stats()["success"]
    return built - began, time.perf_counter() - built


header("intervals", "IPOPT build", "solve", "fatrop build", "solve", "fatrop ÷ IPOPT", "ours, on IPOPT")
for intervals in (20, 100, 1000):
    ipopt, fatrop = (
        np.median([seconds(name, intervals) for _ in range(3)], axis=0) for name in ("ipopt", "fatrop")
    )
    row(
        intervals, *ipopt, *fatrop, fatrop.sum() / ipopt.sum(), ours("vaccination", 3, intervals=intervals)[0]
    )
