"""Dehaj's thesis on optimal vaccination. Each of its equations is run as printed, beside the right one."""

from collections.abc import Callable, Iterator
from types import SimpleNamespace

import numpy as np
from scipy.integrate import solve_ivp

from transcribe.records.record import Record
from transcribe.reproduce.findings import Curves, Finding, claim, matching
from transcribe.reproduce.laboratory import Laboratory, Source, cost, misprinted, simulated
from transcribe.statement.files import load
from transcribe.statement.signal import Signal

_STEPS = 3000
_SAME = 1e-4
# The terms of λ₂′ in λ₁ and λ₂, from those two, the incidence's slope in I, and the rate of leaving I.
Coupling = Callable[[float, float, float, float], float]
_ADJOINTS: dict[str, tuple[Coupling, str]] = {
    "Theorem 3.4.2": (lambda l1, l2, slope, leave: l1 * slope - l2 * (slope - leave), "This is a fault."),
    "the optimality system": (
        lambda l1, l2, slope, leave: l1 * (slope - leave),
        "This copy loses the term in λ₂, and puts μ + α + γ with λ₁.",
    ),
    "the scheme of 3.5.1": (
        lambda l1, l2, slope, leave: l1 * (slope - leave) - l2 * slope,
        "This copy puts μ + α + γ with λ₁ instead of λ₂.",
    ),
}


def _slopes(p: SimpleNamespace, s: float, i: float) -> tuple[float, float]:
    """Of the incidence, in S and in I: the source's Λ₁ and Λ₂."""
    factor = p.beta / (1 + p.alpha_1 * s + p.alpha_2 * i) ** 2
    return factor * i * (1 + p.alpha_2 * i), factor * s * (1 + p.alpha_1 * s)


def _initial_costate(optimum: Record, coupling: Coupling) -> float:
    """λ₂(0), backwards along the optimum. λ₃ is zero throughout, in every copy."""
    p, path = SimpleNamespace(**optimum.parameters), optimum.trajectory

    def rates(t: float, costates: np.ndarray) -> list[float]:
        (l1, l2), (s, i, u) = costates, (float(np.interp(t, path["t"], path[name])) for name in "SIu")
        by_s, by_i = _slopes(p, s, i)
        return [
            -p.A_1 + l1 * (p.mu + u + by_s) - l2 * by_s,
            -p.A_2 + coupling(l1, l2, by_i, p.mu + p.alpha + p.gamma),
        ]

    return float(solve_ivp(rates, (p.T, 0), [0, 0], rtol=1e-8, atol=1e-8).y[1, -1])


def _single_pass(optimum: Record) -> Signal:
    """The printed loop with its misprints mended: step k forwards is paired with step k backwards."""
    p = SimpleNamespace(**optimum.parameters)
    h, leave = p.T / _STEPS, p.mu + p.alpha + p.gamma
    s, i = (float(optimum.trajectory[name][0]) for name in "SI")
    l1, l2, controls = 0.0, 0.0, [0.0]
    for _ in range(_STEPS - 1):
        u, old_s, old_i = controls[-1], s, i
        for _ in range(5):  # each implicit equation contracts by about h a round
            force = p.beta * old_i / (1 + p.alpha_1 * s + p.alpha_2 * old_i)
            s = (old_s + h * p.A) / (1 + h * (p.mu + u + force))
            i = old_i / (1 + h * (leave - p.beta * s / (1 + p.alpha_1 * s + p.alpha_2 * i)))
        by_s, by_i = _slopes(p, s, i)
        l1 = (l1 + h * (p.A_1 + l2 * by_s)) / (1 + h * (p.mu + u + by_s))
        l2 = (l2 + h * (p.A_2 - l1 * by_i)) / (1 + h * (leave - by_i))
        controls.append(min(max(l1 * s / p.tau, 0), p.u_max))
    return Signal.steps(np.linspace(0, p.T, _STEPS + 1), controls)


def _figures(laboratory: Laboratory) -> Iterator[Finding]:
    yield "The source prints curves only. It gives no horizon and no largest rate: 30 and 0.9 are ours."
    problem = load("vaccination")
    optimum, idle = laboratory.solved(problem), simulated(problem, {"u": 0})
    first, week, later = np.interp([0, 7, 15], optimum.trajectory["t"], optimum.trajectory["S"])
    ours, steady = f"{first:.0f}, {week:.0f}, {later:.0f}", abs(later - week) < 0.1 * (first - week)
    reason = "The source gives neither its horizon nor its largest rate."
    yield claim("S on days 0, 7 and 15", "falls for a week, then is steady", ours, steady, reason)
    runs = {f"optimum, cost {cost(optimum):.0f}": optimum, f"no control, cost {cost(idle):.0f}": idle}
    yield Curves("Figures 3.1 to 3.4", "SIRu", {label: run.trajectory for label, run in runs.items()})


def _gss1(laboratory: Laboratory) -> Iterator[Finding]:
    problem = load("vaccination")
    optimum = laboratory.solved(problem)
    swept = laboratory.solved(problem, backend="adjoint", method="gss1")
    once = simulated(problem, {"u": _single_pass(optimum)})
    reason = "It makes one pass, and pairs the state at t with the adjoint at T − t."
    yield matching("least cost by GSS1 in one pass, as printed", cost(once), cost(optimum), _SAME, reason)
    yield matching("least cost by GSS1, iterated", cost(swept), cost(optimum), _SAME, "This is a fault.")
    runs = {"optimum": optimum, "GSS1, iterated": swept, "GSS1, one pass": once}
    yield Curves("GSS1 beside the optimum", "uI", {label: run.trajectory for label, run in runs.items()})


def _errata(laboratory: Laboratory) -> Iterator[Finding]:
    optimum = laboratory.solved(load("vaccination"))
    for place, (coupling, reason) in _ADJOINTS.items():
        theirs, ours = _initial_costate(optimum, coupling), optimum.initial_costates["I"]
        yield matching(f"λ₂(0) by the adjoint of {place}", theirs, ours, 1e-3, reason)
    p, costates = SimpleNamespace(**optimum.parameters), optimum.initial_costates
    u, s = (float(optimum.trajectory[name][0]) for name in "uS")
    slope = p.tau * u - (costates["S"] - costates["R"]) * s
    reason = "The sign conditions are those of a maximum, and this is a minimum."
    yield matching(f"u(0), where ∂H/∂u = {slope:.4g}", 0 if slope <= 0 else p.u_max, u, _SAME, reason)
    wrong = simulated(misprinted("vaccination", "S", "A - (mu + u)*S + incidence"), optimum)
    reason = "The scheme adds the incidence to S instead of taking it away."
    yield matching("the optimum's cost by the scheme for S", cost(wrong), cost(optimum), _SAME, reason)


SOURCE = Source(
    "Dehaj, after Laarabi, Labriji, Rachik and Kaddar (2012): optimal vaccination",
    {"With and without vaccination": _figures, "GSS1": _gss1, "The printed equations": _errata},
)
