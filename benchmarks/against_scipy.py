"""The ICU fit on casadi beside SciPy's least_squares on solve_ivp, at equal accuracy.

    python benchmarks/against_scipy.py [FILE]

FILE has the columns date, icu and deaths. Without it, the built-in's synthetic series is used.
"""

import sys

import numpy as np
from measuring import header, ours, row, timed
from scipy.integrate import solve_ivp
from scipy.optimize import least_squares

import transcribe
from transcribe.records.changes import changed
from transcribe.statement.observations import with_observations

N, ALPHA, F, ETA_S, ETA_A, ETA_M = 5.893e6, 0.3649, 0.1, 0.2165, 0.2718, 0.2843
problem = changed(transcribe.load("calibration"), {"data": sys.argv[1] if len(sys.argv) > 1 else None})
model = with_observations(problem)[0]
icu, deaths = model.series


def residuals(values, tolerance):
    theta_c, theta_d, t_c, t_d, lambda_h, lambda_d, chi, h_0 = values
    m_0 = h_0 * (chi + lambda_h) / ETA_M
    e_0 = (chi + ETA_M) / (F * ALPHA) * m_0
    mild, severe = (1 - F) * ALPHA / (chi + ETA_A) * e_0, F * ALPHA / (chi + ETA_S) * e_0
    tau = (chi + ALPHA) * e_0 / (N * (severe + mild))

    def rates(t, y):
        S, E, I_s, I_a, M, H, _ = y
        level = (
            1 + (theta_c - 1) * (1 + np.tanh(t - t_c)) / 2 + (theta_d - theta_c) * (1 + np.tanh(t - t_d)) / 2
        )
        new, onset = tau * level * S * (I_s + I_a), ALPHA * E
        infectious = F * onset - ETA_S * I_s, (1 - F) * onset - ETA_A * I_a
        return -new, new - onset, *infectious, F * onset - ETA_M * M, ETA_M * M - lambda_h * H, lambda_d * H

    first = [N, e_0, severe, mild, m_0, h_0, 0]
    y = solve_ivp(rates, (0, icu.times[-1]), first, "LSODA", icu.times, rtol=tolerance, atol=tolerance).y
    return np.concatenate([(y[k] - s.seen) / np.sqrt(s.variance) for k, s in ((5, icu), (6, deaths))])


def with_scipy(tolerance):
    guess, *bounds = np.array([(p.guess, p.lower, p.upper) for p in model.parameters]).T
    return least_squares(residuals, guess, bounds=bounds, x_scale=guess, args=(tolerance,))


seconds, _, result = ours(problem, 3)
best = result.verification.objective
# SciPy gets the loosest integration that is as accurate as our tolerance.
tolerance = next(t for t in 10.0 ** np.arange(-5, -13, -1) if abs(with_scipy(t).cost / best - 1) < 1e-6)
theirs, found = timed(lambda: with_scipy(tolerance), 3)
header("method", "objective", "seconds", "ratio")
row("casadi, build and solve", f"{result.objective:.6f}", seconds, 1.0)
row(f"SciPy, LSODA at {tolerance:g}", f"{found.cost:.6f}", theirs, theirs / seconds)
row("casadi, with verification and uncertainty", "", result.seconds.total, "")
