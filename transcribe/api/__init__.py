"""The Python interface. Its keywords are the command line's options."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from transcribe.api.results import Comparison, Result, SolveError
from transcribe.errors import InputError, suggest
from transcribe.jobs.turns import TURN, taking_turn
from transcribe.methods.backends import COMPARED
from transcribe.ode.stepping.methods import Stepping
from transcribe.options import Options
from transcribe.records.changes import CHANGES, changed, stored
from transcribe.runs.compare import compare_backends
from transcribe.runs.given_policy import Given
from transcribe.runs.simulate import simulate_problem
from transcribe.runs.solve import solve_problem
from transcribe.statement.files import load
from transcribe.statement.problem import Problem
from transcribe.watch import Progress


def prepared(problem: Problem | str | Path, keywords: dict[str, Any]) -> tuple[Problem, dict[str, Any]]:
    """The problem with the changes among `keywords`, and the other keywords."""
    if not isinstance(problem, Problem | str | Path):
        cause = f"must be a Problem, a name or a path, not {type(problem).__name__}"
        raise InputError(f"problem: {cause}. A builder needs .build().")
    stated = problem if isinstance(problem, Problem) else load(problem)
    return changed(stated, keywords), {name: value for name, value in keywords.items() if name not in CHANGES}


def solve(
    problem: Problem | str | Path,
    *,
    against: Result | str | Path | None = None,
    check: bool = True,
    progress: Progress | None = None,
    **options: Any,
) -> Result:
    """Solve and verify. Unless `check` is false, an answer that is not `solved` raises SolveError."""
    with taking_turn(progress) as progress:
        stated, rest = prepared(problem, options)
        chosen, fit = Options.named(**rest), options.get("params_from")
        if chosen.risk is None or fit is None or against is not None:
            result = Result.of(solve_problem(stated, chosen, against, progress=progress, priced=True))
        else:
            from transcribe.runs.risk import solve_at_risk  # SciPy's optimisers are slow to import

            fixed = options.get("set") or ()
            result = Result.of(solve_at_risk(stated, chosen, stored(fit), options.get("at"), fixed, progress))
    if check and not result.solved:
        raise SolveError(result)
    return result


def compare(
    problem: Problem | str | Path,
    *,
    backends: Sequence[str] = COMPARED,
    against: Result | str | Path | None = None,
    progress: Progress | None = None,
    **options: Any,
) -> Comparison:
    """Solve on each back end. A failure does not raise: it is one of the results."""
    with taking_turn(progress) as progress:
        stated, rest = prepared(problem, options)
        if isinstance(backends, str) or not backends or "backend" in rest:
            raise InputError("backends: give a list of names, as in backends=['casadi', 'gekko'].")
        chosen = list(dict.fromkeys(backends))
        records = compare_backends(stated, Options.named(**rest), chosen, against, progress)
    return Comparison([Result.of(record) for record in records])


def simulate(
    problem: Problem | str | Path,
    control: Given = None,
    *,
    method: str = "adaptive",
    steps: int | None = None,
    step: float | None = None,
    inner: str | None = None,
    check: bool = True,
    **changes: Any,
) -> Result:
    """Integrate under `control`: values or expressions by name, a CSV file or a result.

    Unless `check` is false, a run that does not reach the end raises SolveError.
    """
    with TURN:
        stated, rest = prepared(problem, changes)
        steps = rest.pop("intervals", None) if steps is None else steps
        for name in rest:
            known = ("control", "method", "steps", "step", "inner", "check", *CHANGES)
            raise InputError(f"'{name}' is not an option of simulate. {suggest(name, known)}")
        result = Result.of(simulate_problem(stated, control, Stepping(method, steps, step, inner)))
    if check and not result.succeeded:
        raise SolveError(result)
    return result
