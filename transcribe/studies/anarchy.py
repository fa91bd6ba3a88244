"""A game with no effort, at its Nash equilibrium and at its social optimum, side by side."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from typing import Any

from transcribe.errors import InputError
from transcribe.ode.stepping.methods import Stepping
from transcribe.ode.uncontrolled import idle_controls
from transcribe.options import Options
from transcribe.records.record import Record, json_ready
from transcribe.runs.epidemic import Course
from transcribe.runs.simulate import course_of, simulate_problem
from transcribe.runs.solve import checked_request, solve_problem
from transcribe.statement.problem import Problem, model_of
from transcribe.watch import Progress

LABELS = {"no-effort": "no effort", "nash": "Nash", "social": "social"}


@dataclass(frozen=True, eq=False)
class Outcome:
    """The figures of one record."""

    record: Record
    cost: float | None = None
    course: Course | None = None
    least: Mapping[str, float] | None = None  # of each control
    exploitability: float | None = None

    def to_dict(self) -> dict[str, Any]:
        record = self.record
        figures = {"status": record.status, "cost": self.cost, "exploitability": self.exploitability}
        details = {"least_controls": self.least, "final_state": record.final_state}
        course = asdict(self.course) if self.course else {}
        return json_ready({**figures, **details, **course, "record": record.to_dict()})


def outcome_of(record: Record) -> Outcome:
    """The figures of any record with a trajectory, whatever its status: an early iterate has them too."""
    if not record.trajectory:
        return Outcome(record)
    least = {name: float(record.trajectory[name].min()) for name in record.controls}
    return Outcome(record, record.verification.objective, course_of(record), least, record.exploitability)


@dataclass(frozen=True, eq=False)
class Anarchy:
    outcomes: Mapping[str, Outcome]  # no-effort, nash and social

    @property
    def cost_of_anarchy(self) -> float | None:
        """What each agent loses at the equilibrium, against the social optimum."""
        nash, social = self.outcomes["nash"], self.outcomes["social"]
        if nash.cost is None or social.cost is None:
            return None
        return model_of(nash.record.problem).sign * (nash.cost - social.cost)

    @property
    def faults(self) -> list[str]:
        failed = {mode: o.record for mode, o in self.outcomes.items() if not o.record.succeeded}
        found = [f"{mode} is {record.status}. {record.message}" for mode, record in failed.items()]
        nash = self.outcomes["nash"]
        # The planner could choose the equilibrium, so it cannot do worse.
        if (self.cost_of_anarchy or 0) < -10 * nash.record.options["tol"] * max(abs(nash.cost or 0), 1e-6):
            cause = "The equilibrium beats the social optimum, which is therefore only local."
            found.append(f"{cause} Raise --starts.")
        return found

    def to_dict(self) -> dict[str, Any]:
        modes = {mode: outcome.to_dict() for mode, outcome in self.outcomes.items()}
        faults, loss = self.faults, self.cost_of_anarchy
        return {"solved": not faults, "faults": faults, "cost_of_anarchy": loss, "modes": modes}


def compare_modes(problem: Problem, options: Options, progress: Progress | None = None) -> Anarchy:
    if problem.kind != "game":
        remedy = "Use solve, or see `transcribe show mfg` for a game."
        raise InputError(f"{problem.name}: has no [game] table. {remedy}")
    model = checked_request(problem, options)[0]
    records = {"no-effort": simulate_problem(problem, idle_controls(model), Stepping())}
    for mode in ("nash", "social"):
        records[mode] = solve_problem(problem, replace(options, mode=mode), progress=progress)

    def judged(record: Record) -> Outcome:
        if not record.succeeded:  # its figures would be mistaken for an answer
            return Outcome(record, exploitability=record.exploitability)
        outcome = outcome_of(record)
        if outcome.exploitability is not None:
            return outcome
        answering = Options(tol=options.tol, mode="best-response", time_limit=options.time_limit)
        response = solve_problem(problem, answering, record.controls, progress=progress)
        best = response.verification.objective
        if not response.solved or best is None or outcome.cost is None:
            return outcome
        return replace(outcome, exploitability=max(model.sign * (outcome.cost - best), 0.0))

    return Anarchy({mode: judged(record) for mode, record in records.items()})
