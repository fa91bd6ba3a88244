"""What one run gives in each of a problem's scenarios."""

from typing import Any

from transcribe.ode.run import Run
from transcribe.ode.scales import path_constraints
from transcribe.statement.expression import compute
from transcribe.statement.problem import Problem, core_tables, scope_of
from transcribe.statement.scenarios import in_scenario
from transcribe.verifier.feasibility import violations

_BINDING = 1e-4  # of its limit: a constraint this near to it binds


def scenarios_of(problem: Problem, run: Run) -> tuple[dict[str, Any], ...]:
    stated = core_tables(problem).get("scenarios")
    if not stated:
        return ()
    imposed = {constraint.name for constraint in (*path_constraints(run.model), *run.model.terminal)}
    near = {each.name for each in violations(run) if each.amounts.max() > -_BINDING} & imposed
    final, meanings, rows = run.final(), scope_of(problem).meanings, []
    for number, weight in enumerate(stated["weights"], 1):
        cost = in_scenario(stated["cost"], number)
        read = [meanings[in_scenario(name, number)] for name in stated["varied"]]
        read += [run.model.reported.get(cost, meanings[cost])] if cost in meanings else []
        values = compute(read, final).tolist()
        parameters = dict(zip(stated["varied"], values, strict=False))
        own = values[-1] if cost in meanings else None
        binding = sorted(name for name in near if f"[{number}]" in name or f",{number}]" in name)
        rows.append({"parameters": parameters, "weight": weight, "cost": own, "binding": binding})
    return tuple(rows)
