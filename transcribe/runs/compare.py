"""One problem on every back end, each from its own cold start."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from transcribe.errors import InputError
from transcribe.methods.backends import COMPARED, SOLVERS_OF, can_run, require_known
from transcribe.methods.solvers import try_solver, why_not
from transcribe.options import Options
from transcribe.records.record import Record
from transcribe.runs.reference import REFERENCE, comparison_tries, relative_gap, slack, solve_reference
from transcribe.runs.solve import Strategy, checked_request, solve_problem
from transcribe.statement.problem import Problem
from transcribe.watch import Progress


@dataclass(frozen=True, eq=False)
class Agreement:
    results: Sequence[Record]

    @property
    def reference(self) -> Record | None:
        """The adjoint solver's answer, or where that is not solved, the first one that is."""
        solved = [record for record in self.results if record.solved]
        return min(solved, key=lambda record: record.backend != REFERENCE, default=None)

    @property
    def _tol(self) -> float:
        """As it was asked. The reference's may be tighter."""
        return max(record.options["tol"] for record in self.results)

    def gap(self, record: Record) -> float | None:
        """How far the record's objective is from the reference's verified one, relative."""
        true = self.reference.verification.objective if self.reference else None
        if true is None or record.objective is None:
            return None
        return relative_gap(record.objective, true)

    @property
    def agree(self) -> bool:
        """Every back end that can run here is solved, at the same optimum."""
        ran = [record for record in self.results if record.status != "unavailable"]
        if self.reference is None or not all(record.solved for record in ran):
            return False
        return all(abs(self.gap(record) or 0) <= slack(self.results) for record in ran)

    @property
    def solver_note(self) -> str:
        """Which back ends were given the user's solver, where there is one and not all were."""
        given = [r.backend for r in self.results if any(map(r.options.get, ("solver", "solver_options")))]
        if len(given) in (0, len(self.results)):
            return ""
        return f"Your solver or solver options apply to {', '.join(given)} only. The rest ran as usual."

    def to_dict(self) -> dict[str, Any]:
        return {"agree": self.agree, "results": [record.to_dict() for record in self.results]}


def compare_backends(
    problem: Problem,
    options: Options,
    backends: Sequence[str] = COMPARED,
    against: Strategy | None = None,
    progress: Progress | None = None,
) -> list[Record]:
    """A solver and its options go to the back ends that can run it. The others keep their own."""
    each = []
    for name in backends:
        require_known(name)
        chosen = replace(options, backend=name, method=options.method if name == REFERENCE else None)
        runs = name in SOLVERS_OF and can_run(name, options.solver)
        each.append(chosen if runs else replace(chosen, solver=None, solver_options=None))
    if options.solver and not any(chosen.solver for chosen in each):
        raise InputError(f"solver: {why_not(' or '.join(backends), options.solver)}")
    if options.solver_options and not any(chosen.solver_options for chosen in each):
        raise InputError("solver_options: none of these back ends has an NLP solver. Leave them out.")
    for chosen in each:
        checked_request(problem, chosen, against)
        try_solver(chosen)
    solve = partial(solve_problem, problem, against=against, progress=progress, priced=True)
    return [
        solve_reference(solve, chosen, comparison_tries(chosen))
        if chosen.backend == REFERENCE and len(each) > 1
        else solve(chosen)
        for chosen in each
    ]
