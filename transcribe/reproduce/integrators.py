"""The four integrators of Isnard, Psalmon and Schall on SITR, by time, error and stability."""

import time
from collections.abc import Iterator, Mapping

import numpy as np

from transcribe.ode.stepping.system import StepFailure
from transcribe.reproduce.findings import Curves, Finding, Listing, Row, claim, matching
from transcribe.reproduce.laboratory import Laboratory, Source, misprinted, simulated
from transcribe.runs.simulate import fixed_step_run
from transcribe.statement.files import load
from transcribe.statement.problem import Problem

_STEPS = (100, 300, 1000)
_REPEATS = 5
# The method, its inner iteration, and its printed seconds at each of _STEPS.
_METHODS = {
    "Euler": ("euler", None, (0.002, 0.005, 0.018)),
    "RK4": ("rk4", None, (0.02, 0.037, 0.11)),
    "fixed point": ("implicit-euler", "fixed-point", (0.07, 0.16, 0.63)),
    "Newton": ("implicit-euler", "newton", (0.26, 0.99, 1.56)),
}


def _seconds(problem: Problem, label: str, steps: int) -> float:
    (method, inner, _), began = _METHODS[label], time.process_time()
    fixed_step_run(problem, method, steps, inner)
    return time.process_time() - began


def _stable(problem: Problem, label: str, steps: int) -> bool:
    """Whether the run gets through with no compartment under zero."""
    method, inner, _ = _METHODS[label]
    try:
        return bool(fixed_step_run(problem, method, steps, inner).states.min() >= -1e-9)
    except StepFailure:
        return False


def _ranked(values: Mapping[str, float]) -> str:
    return ", ".join(sorted(values, key=values.__getitem__))


def _time_and_error(_: Laboratory) -> Iterator[Finding]:
    yield (
        "The source gives no parameter values, so these are the built-in's. Fixed point and Newton are two "
        "ways to solve implicit Euler's equation. Its seconds are another machine's, so only their order is "
        "judged. The error is the largest gap from an adaptive run, relative to each state's size."
    )
    problem, rows, curves = load("sitr"), list[Row](), {}
    for label, (method, inner, printed) in _METHODS.items():
        runs = [simulated(problem, method=method, steps=steps, inner=inner) for steps in _STEPS]
        errors = [(run.simulation or {})["error"] for run in runs]
        seconds = [min(_seconds(problem, label, steps) for _ in range(_REPEATS)) for steps in _STEPS]
        curves[label] = {"steps": np.array(_STEPS), "error": np.array(errors), "seconds": np.array(seconds)}
        for steps, theirs, ours, error in zip(_STEPS, printed, seconds, errors, strict=True):
            stable = "yes" if _stable(problem, label, steps) else "no"
            rows.append([label, steps, theirs, float(f"{ours:.2g}"), float(f"{error:.3g}"), stable])
    for k, steps in enumerate(_STEPS):
        claimed = _ranked({label: entry[2][k] for label, entry in _METHODS.items()})
        found = _ranked({label: columns["seconds"][k] for label, columns in curves.items()})
        reason = "The order depends on the implementation: Newton's iterations are dearer, but fewer."
        yield claim(f"fastest first, at {steps} steps", claimed, found, claimed == found, reason)
    yield Listing(["method", "steps", "printed seconds", "our seconds", "error", "stable"], rows)
    yield Curves("Error and time on SITR", ["error", "seconds"], curves, "steps", None, "xy")


def _stability(_: Laboratory) -> Iterator[Finding]:
    yield "A run counts as stable if it gets through with no compartment under zero."
    problem = load("sitr")
    fewest = {
        label: next((steps + 1 for steps in range(_STEPS[0], 0, -1) if not _stable(problem, label, steps)), 1)
        for label in _METHODS
    }
    ours = ", ".join(f"{label} {fewest[label]}" for label in sorted(fewest, key=fewest.__getitem__))
    holds = fewest["RK4"] <= fewest["Euler"] <= min(fewest["fixed point"], fewest["Newton"])
    reason = "The order depends on the parameters, which the source does not give."
    yield claim("fewest steps that stay stable", "RK4, Euler, then the implicit", ours, holds, reason)
    steps = _STEPS[0]
    runs = {name: simulated(problem, method=m, steps=steps, inner=i) for name, (m, i, _) in _METHODS.items()}
    yield Curves(f"SITR in {steps} steps", "SITR", {label: run.trajectory for label, run in runs.items()})


def _deaths(_: Laboratory) -> Iterator[Finding]:
    problems = {"right": load("sitrm"), "as printed": misprinted("sitrm", "R", "alpha*I + eta*T")}
    curves = {}
    for label, problem in problems.items():
        path = simulated(problem).trajectory
        curves[label] = {**path, "population": np.sum([path[name] for name in "SITRM"], axis=0)}
    ours, theirs = (float(columns["population"][-1]) for columns in curves.values())
    reason = "It prints R′ = αI + ηT. The population is conserved only with γI."
    yield matching("the population of SITRM at the end", theirs, ours, 1e-9, reason)
    yield Curves("SITRM", [*"SITRM", "population"], curves)


SOURCE = Source(
    "Isnard, Psalmon and Schall: integrators for an epidemic with treatment",
    {"Time and error": _time_and_error, "Stability": _stability, "The model with deaths": _deaths},
)
