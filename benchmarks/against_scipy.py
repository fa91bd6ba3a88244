"""The ICU fit on casadi beside SciPy's least_squares on solve_ivp, at equal accuracy.

First from the guess alone. Then our default fit, beside as many of SciPy's starts as find the lowest minimum
nine times in ten. Its starts are the guess, and then draws that are a factor of two or so from it.

    python benchmarks/against_scipy.py [FILE]

FILE has the columns date, icu and deaths. Without it, the built-in's synthetic series is used.
"""

import math
import sys
import time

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
    return np.concatenate([(y[k] - s.seen) / s.deviations for k, s in ((5, icu), (6, deaths))])


GUESS, *BOUNDS = np.array([(p.guess, p.lower, p.upper) for p in model.parameters]).T
DRAWS = 24


def with_scipy(tolerance, start=GUESS):
    return least_squares(residuals, start, bounds=BOUNDS, x_scale=GUESS, args=(tolerance,))


seconds, _, result = ours(problem, 3, starts=1)
nearest = result.verification.objective
# SciPy gets the loosest integration that is as accurate as our tolerance.
tolerance = next(t for t in 10.0 ** np.arange(-5, -13, -1) if abs(with_scipy(t).cost / nearest - 1) < 1e-6)
theirs, found = timed(lambda: with_scipy(tolerance), 1)
header("method", "objective", "seconds", "ratio")
row("casadi from the guess, build and solve", f"{result.objective:.6f}", seconds, 1.0)
row(f"SciPy from the guess, LSODA at {tolerance:g}", f"{found.cost:.6f}", theirs, theirs / seconds)

default = ours(problem, 1)[2]
random, began, hits = np.random.default_rng(0), time.perf_counter(), 0
for _ in range(DRAWS):
    start = np.clip(GUESS * np.exp(random.normal(0, 0.7, len(GUESS))), BOUNDS[0] + 1e-3, BOUNDS[1] - 1e-3)
    hits += with_scipy(tolerance, start).cost < default.objective * (1 + 1e-4)
each = (time.perf_counter() - began) / DRAWS
needed = (
    0
    if found.cost < default.objective * (1 + 1e-4)
    else math.ceil(math.log(0.1) / math.log(1 - (hits or 0.5) / (DRAWS + 1e-9)))
)
total = default.seconds.total
row("casadi by default, with verification and uncertainty", f"{default.objective:.6f}", total, 1.0)
row(
    f"SciPy from the guess and {needed} draws ({hits} of {DRAWS} find it)",
    "",
    theirs + needed * each,
    (theirs + needed * each) / total,
)
