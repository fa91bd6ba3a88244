"""The lab handout on optimal confinement. It prints no results, so its methods are what is checked."""

import math
from collections.abc import Iterator
from itertools import pairwise

import numpy as np
from scipy.optimize import brentq

from transcribe.jobs.runner import Runner
from transcribe.options import Options
from transcribe.records.record import Record
from transcribe.reproduce.findings import Curves, Finding, Listing, Row, claim, matching, number
from transcribe.reproduce.laboratory import (
    GRADIENT,
    TIME_LIMIT,
    Laboratory,
    RunFailed,
    Source,
    cost,
    simulated,
)
from transcribe.statement.files import load
from transcribe.statement.problem import Problem
from transcribe.studies.pareto import WEIGHTED, plan_front

_WEIGHTS = (0.1, 0.5, 0.7, 0.95)
_SAME = 1e-4  # relative: what a classroom method is asked to reach
_HANDOUT = {**GRADIENT, "convexify": False, "starts": 3}
_CONCAVE = "The cost is concave in u, so a descent stops on the bounds with its switches misplaced."


def _weighted(tau: float) -> Problem:
    return load("confinement").with_parameters(tau=tau)


def _lockdown(record: Record) -> tuple[float, int]:
    """The days with u under half of α, and how often u crosses that level."""
    times, locked = record.trajectory["t"], record.trajectory["u"] < record.parameters["alpha"] / 2
    return float(np.diff(times) @ locked[:-1]), int(np.count_nonzero(np.diff(locked)))


def _constant_controls(_: Laboratory) -> Iterator[Finding]:
    problem = load("confinement")
    levels = {"u = α": "alpha", "u = α/100": "alpha/100"}
    runs = {label: simulated(problem, {"u": u}, method="rk4", steps=900) for label, u in levels.items()}
    free = runs["u = α"]
    yield number("R₀", "3.2", (free.simulation or {})["r0"], "R₀ is α/β.")
    drift = float(np.abs(sum(free.trajectory[name] for name in "SIR") / problem.parameters["N"] - 1).max())
    yield claim("S + I + R", "constant", f"varies by {drift:.1g}", drift < 1e-12, "RK4 keeps a sum.", drift)
    yield Curves("Constant controls, by RK4", "SIR", {label: r.trajectory for label, r in runs.items()})


def _gradient_method(laboratory: Laboratory) -> Iterator[Finding]:
    yield (
        "The handout's projected gradient runs on the cost as written, from its three starts. The built-in "
        "counts I as a share of the population. Our figure is the verified optimum."
    )
    histories = {}
    for tau in _WEIGHTS:
        best = cost(laboratory.solved(_weighted(tau)))
        found = laboratory.attempted(_weighted(tau), **_HANDOUT)
        yield matching(f"least cost at τ = {tau}", cost(found), best, _SAME, _CONCAVE)
        steps = np.arange(len(found.history)) + 1
        histories[f"τ = {tau}"] = {"iteration": steps, "cost": np.array(found.history)}
    yield Curves("The gradient method, from its best start", ["cost"], histories, "iteration")


def _optima(laboratory: Laboratory) -> Iterator[Finding]:
    runs = {f"τ = {tau}": laboratory.solved(_weighted(tau)) for tau in _WEIGHTS}
    yield Curves("The optimal controls and states", "uSIR", {k: r.trajectory for k, r in runs.items()})
    runs["τ = 0.5, I in persons"] = laboratory.solved(_weighted(0.5).with_parameters(unit=1))
    rows: list[Row] = []
    for label, run in runs.items():
        rows.append([label, cost(run), *_lockdown(run), ", ".join(f"{x:.4g}" for x in run.other_solutions)])
    yield Listing(["", "cost", "days of lockdown", "switches", "other local minima"], rows)
    yield "In persons, as the handout counts I, the burden outweighs the restriction at any ordinary τ."


def _pareto(_: Laboratory) -> Iterator[Finding]:
    weights = (0.01, 0.1, 0.3, 0.5, 0.7, 0.8, 0.85, 0.95)
    plan = plan_front(load("confinement"), Options(time_limit=TIME_LIMIT), weights=weights, points=7)
    front = plan.run(Runner())
    yield front
    if front.failed:
        raise RunFailed(front.failed[0].record)
    sums = np.array([point.values for point in front.points if point.method == WEIGHTED])
    # A point above the chord between two sums is the least for no weight at all.
    missed = sum(p.values[1] > 1.001 * np.interp(p.values[0], *sums.T) for p in front.points)
    left, right = max(pairwise(sums[:, 0]), key=lambda pair: pair[1] - pair[0])
    reason = f"The front is not convex: the optimum jumps from a restriction of {right:.3g} to {left:.3g}."
    ours = f"{missed} of {len(front.points)}"
    yield claim("points of the front that no τ gives", "none", ours, not missed, reason, missed)


def _gekko(laboratory: Laboratory) -> Iterator[Finding]:
    problem = load("confinement")
    runs = {
        "converged": laboratory.solved(problem),
        "gradient": laboratory.attempted(problem, **_HANDOUT),
        "gradient, convexified": laboratory.attempted(problem, **GRADIENT, tol=1e-3),
        "Gekko dynamic": laboratory.attempted(problem, backend="gekko-dynamic", convexify=False),
        "Gekko dynamic, convexified": laboratory.attempted(problem, backend="gekko-dynamic"),
        "Gekko, collocation": laboratory.solved(problem, backend="gekko"),
    }
    best = cost(runs["converged"])
    reasons = {
        "Gekko dynamic": _CONCAVE,
        "Gekko dynamic, convexified": "Its first value is the guess, and each leaks into the step before.",
        "Gekko, collocation": "It solves the same NLP as the converged run, so this is a fault.",
    }
    for label, reason in reasons.items():
        yield matching(f"least cost by {label}", cost(runs[label]), best, _SAME, reason)
    rows: list[Row] = [
        [label, r.status, r.objective, cost(r), f"{cost(r) / best - 1:.1e}", _lockdown(r)[1]]
        for label, r in runs.items()
    ]
    header = ["at τ = 0.5", "status", "its own cost", "verified cost", "above the optimum", "switches"]
    yield Listing(header, rows)
    del runs["Gekko, collocation"]
    columns = {label: {"t": r.trajectory["t"], label: r.trajectory["u"]} for label, r in runs.items()}
    yield Curves("The control u by each method", list(runs), columns)


def _capacity(laboratory: Laboratory) -> Iterator[Finding]:
    yield (
        "The richer model caps the prevalence, and asks for the least restriction. Its answer is known in "
        "closed form: nothing until I reaches the cap, then u = βN/S until herd immunity."
    )
    problem = load("confinement-capacity")
    alpha, beta, cap, size, first = (problem.parameters[n] for n in ("alpha", "beta", "cap", "N", "I_0"))
    herd, start = beta / alpha, 1 - first / size
    reached = brentq(lambda s: 1 - s + herd * math.log(s / start) - cap, herd, start)
    exact = alpha * (reached - herd) / (beta * cap) - math.log(reached / herd) / cap
    found = laboratory.solved(problem)
    yield matching("least restriction, by the closed form", exact, cost(found), _SAME, "This is a fault.")
    runs = {"optimum": found.trajectory, "no control": simulated(problem).trajectory}
    yield Curves("Prevalence under a cap", "uSI", runs)


SOURCE = Source(
    "The lab handout: an SIR model and the optimal confinement",
    {
        "Item 3: constant controls": _constant_controls,
        "Item 5: the gradient method": _gradient_method,
        "Item 6: the optimum for several τ": _optima,
        "Item 7a: the Pareto diagram": _pareto,
        "Item 7b: Gekko": _gekko,
        "Item 7c: a richer model": _capacity,
    },
)
