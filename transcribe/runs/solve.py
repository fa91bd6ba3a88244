"""One problem, one back end, one record."""

from collections.abc import Callable, Mapping
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np

from transcribe.errors import InputError, Shortage
from transcribe.methods.backends import engine_for, require_known
from transcribe.methods.solvers import require_solver, try_solver
from transcribe.nlp.outcome import Unavailable
from transcribe.ode.guesses import guess_policy
from transcribe.ode.kernels import minding_memory
from transcribe.ode.run import Run
from transcribe.options import Options
from transcribe.records.controls import read_controls
from transcribe.records.record import Record, Seconds, SolverUsed, Verification, finite
from transcribe.records.sampling import sampled
from transcribe.runs.messages import message, warnings
from transcribe.runs.scenarios import scenarios_of
from transcribe.runs.sensitivities import with_sensitivities
from transcribe.solving.answer import Answer
from transcribe.solving.driver import OUT_OF_TIME, Driver
from transcribe.solving.games import responding, social
from transcribe.solving.searches import require_solvable, solve_model
from transcribe.statement.dormant import dormant_states, without_growth_from_nothing
from transcribe.statement.expression import compute
from transcribe.statement.model import Model
from transcribe.statement.observations import DataSummary, with_observations
from transcribe.statement.policy import Policy
from transcribe.statement.problem import Problem, model_of, naming
from transcribe.statement.signal import Signal
from transcribe.watch import OutOfTime, Progress, Watch

Strategy = str | Path | Record | Mapping[str, Signal]
_OUT_OF_MEMORY = "The machine ran out of memory. Close other programs, or use fewer intervals."


def checked_request(
    problem: Problem, options: Options, against: Strategy | None = None
) -> tuple[Model, DataSummary | None, dict[str, Signal]]:
    """The model, its data and the population's strategy. All that is wrong with a request shows here."""
    require_known(options.backend)
    require_solver(options)
    if problem.kind == "model":
        cause = "has no [objective] and no [fit], so there is nothing to solve."
        raise InputError(f"{problem.name}: {cause} Add one, or use simulate.")
    if problem.kind != "game" and (options.mode or against is not None):
        cause = "has no [game] table, so --mode and --against do not apply."
        raise InputError(f"{problem.name}: {cause} Leave them out.")
    if against is not None and options.mode != "best-response":
        raise InputError("against: is for a best response. Add --mode best-response.")
    if options.risk is not None:
        raise InputError("risk: is an option of solve, beside a fit to draw from. Add --params-from FIT.")
    if options.method and options.backend != "adjoint":
        raise InputError(f"method: {options.method} belongs to the adjoint solver. Add --backend adjoint.")
    with naming(problem):
        model, data = with_observations(problem) if problem.kind == "fit" else (model_of(problem), None)
    if options.forecast:
        from transcribe.fitting.forecast import require_in_reach

        require_in_reach(model, options.forecast)
    with naming(problem):
        require_solvable(model, options)
    model = without_growth_from_nothing(model)
    if against is None or isinstance(against, Mapping):
        return model, data, dict(against or {})
    return model, data, read_controls(against, sorted({*model.population.values()}), problem, model)


@np.errstate(all="ignore")  # a wild iterate overflows; the status says what came of it
def solve_problem(
    problem: Problem,
    options: Options,
    against: Strategy | None = None,
    warm: Policy | None = None,
    progress: Progress | None = None,
    priced: bool = False,
) -> Record:
    """Raises only for bad input. Any other failure is the record's status."""
    model, data, strategy = checked_request(problem, options, against)
    try_solver(options)
    options = replace(options, mode=options.mode or "nash") if problem.kind == "game" else options

    def posed(stated: Model) -> Model:
        if options.mode == "best-response":
            return responding(stated, strategy or guess_policy(model).controls)
        return social(stated) if options.mode else stated

    def found(record: Record, driver: Driver) -> Record:
        watch = driver.watch
        answer = solve_model(driver, model if options.mode == "nash" else posed(model), warm)
        record = _answered(record, answer, data, options, watch)
        # An equilibrium is no minimum of anyone's cost, so its multipliers are no derivatives.
        if priced and record.solved and data is None and options.mode != "nash":
            record = with_sensitivities(record, answer, problem, posed, watch)
            record = replace(record, seconds=replace(record.seconds, total=watch.elapsed))
        return record

    return recorded(blank_record(problem, asdict(options), strategy, data), options, found, progress)


def blank_record(
    problem: Problem,
    options: Mapping[str, Any],
    against: Mapping[str, Signal],
    data: DataSummary | None = None,
) -> Record:
    record = Record(problem, options, "error", "", options["backend"], parameters=dict(problem.parameters))
    record = replace(record, against=against)
    return record if data is None else replace(record, data=asdict(data), warnings=data.warnings)


def recorded(
    record: Record, options: Options, found: Callable[[Record, Driver], Record], progress: Progress | None
) -> Record:
    """What `found` makes of the record, or else why it could not."""
    watch, driver = Watch(options.time_limit, progress), None
    try:
        driver = Driver.of(engine_for(options, watch))
        watch.restart()  # importing a library is not part of solving with it
        with minding_memory():
            record = found(record, driver)
    except Unavailable as error:
        record = replace(record, status="unavailable", message=str(error))
    except OutOfTime:
        record = timed(replace(record, status="timeout", message=OUT_OF_TIME), watch)
    except (Shortage, MemoryError) as error:
        text = str(error) if isinstance(error, Shortage) else _OUT_OF_MEMORY
        record = timed(replace(record, message=text, shortage=True), watch)
    return replace(record, attempts=tuple(map(asdict, driver.log.attempts if driver else ())))


def _answered(
    record: Record, answer: Answer, data: DataSummary | None, options: Options, watch: Watch
) -> Record:
    built, verified = watch.elapsed, watch.seconds["verify"]
    if data is None or answer.status != "solved" or not (answer.model.parameters or options.forecast):
        return timed(described(record, answer, message(answer, options), watch.iterations), watch, built)
    from transcribe.fitting.uncertainty import with_uncertainty  # SciPy's optimisers are slow to import
    from transcribe.fitting.untouched import with_guesses_kept

    answer, best = with_guesses_kept(answer, record.problem, options.tol, watch)
    built += watch.seconds["verify"] - verified  # which `timed` takes off again
    record = described(record, answer, message(answer, options), watch.iterations)
    return timed(with_uncertainty(record, answer, best, data, options, watch), watch, built)


def timed(record: Record, watch: Watch, until: float | None = None) -> Record:
    solve, verify = watch.seconds["solve"], watch.seconds["verify"]
    build = (until or watch.elapsed) - solve - verify
    return replace(record, seconds=Seconds(build, solve, verify, watch.elapsed))


def described(record: Record, answer: Answer, text: str, iterations: int) -> Record:
    """`record` with everything that `answer` tells, in the sense of the user's own objective."""
    model, candidate, verdict, sign = answer.model, answer.candidate, answer.verdict, answer.model.sign
    policy, relaxed = candidate.policy, answer.relaxed_objective
    # The solver never saw the equations of these states, so it does not know their costates.
    dormant = dormant_states(model)
    costates = {name: signal for name, signal in candidate.costates.items() if name not in dormant}
    record = replace(
        record,
        status=answer.status,
        message=text,
        solver=SolverUsed(candidate.solver.name, candidate.solver.version, iterations),
        objective=finite(sign * candidate.objective),
        verification=Verification(
            finite(sign * verdict.objective),
            finite(verdict.violation),
            finite(verdict.optimality),
            finite(verdict.tolerance) if candidate.converged else None,
        ),
        relaxed_objective=None if relaxed is None else finite(sign * relaxed),
        gap=finite(answer.gap),
        exploitability=answer.exploitability,
        parameters={**record.parameters, **policy.parameters},
        warnings=(*record.warnings, *warnings(answer)),
        final_time=policy.end,
        initial_costates={name: float(sign * signal(model.start)) for name, signal in costates.items()},
        switch_times={name: policy.controls[name].jumps().tolist() for name in candidate.pinned},
        other_solutions=tuple(sign * other.objective for other in answer.others),
        intervals=candidate.intervals,
        error_estimate=finite(candidate.error_estimate),
        history=tuple(sign * cost for cost in candidate.history),
        controls=dict(policy.controls),
    )
    if verdict.run is None:
        return record
    return replace(with_final_values(record, model, verdict.run), trajectory=sampled(model, policy, costates))


def with_final_values(record: Record, model: Model, run: Run) -> Record:
    final = run.final()
    state = {name: float(final[name]) for name in model.state_names}
    totals = dict(zip(model.reported, compute([*model.reported.values()], final).tolist(), strict=True))
    return replace(record, final_state=state, integrals=totals, scenarios=scenarios_of(record.problem, run))
