"""Integrate a problem under given controls. Nothing is optimised, so the status is never `solved`."""

from collections.abc import Mapping
from dataclasses import asdict, replace

import numpy as np

from transcribe.ode.guesses import guess_policy
from transcribe.ode.integration import IntegrationFailure, integrate
from transcribe.ode.run import Run
from transcribe.ode.scales import state_sizes, stays_positive
from transcribe.ode.stepping.methods import Stepping, stepped
from transcribe.ode.stepping.system import StepFailure
from transcribe.records.clocks import offset
from transcribe.records.record import Record, SolverUsed, Verification, policy_of
from transcribe.records.sampling import as_played, sample_times
from transcribe.runs.epidemic import Course, Epidemic
from transcribe.runs.given_policy import Given, given_policy
from transcribe.runs.solve import timed, with_final_values
from transcribe.statement.model import Model
from transcribe.statement.observations import with_observations
from transcribe.statement.problem import Problem, model_of, naming
from transcribe.statement.signal import Signal
from transcribe.verifier.feasibility import violations
from transcribe.watch import Watch

BACKEND = "simulate"
_BLOW_UP = 10  # times the largest true state: a fixed-step run that gets there is unstable, not inexact
_ROUGH = 0.01
_BROKEN = 1e-6


def fixed_step_run(problem: Problem, method: str, steps: int, inner: str | None = None) -> Run:
    """One fixed-step method and nothing else, for timing. Raises StepFailure where it cannot go on."""
    model = model_of(problem)
    with naming(problem):
        return stepped(model, given_policy(problem, model, None).policy, Stepping(method, steps, None, inner))


def epidemic_of(record: Record) -> Epidemic | None:
    """The epidemic under a record's policy, if it has one."""
    model, policy = model_of(record.problem), policy_of(record)
    return None if policy is None else Epidemic(model, as_played(model, record), policy)


def course_of(record: Record) -> Course | None:
    """The epidemic figures of any record that has an answer, by the adaptive integrator."""
    epidemic = epidemic_of(record)
    try:
        return epidemic.course(epidemic.followed()) if epidemic else None
    except IntegrationFailure:
        return None


def simulate_problem(problem: Problem, control: Given, stepping: Stepping) -> Record:
    """Raises only for bad input. Any other failure is the record's status."""
    watch = Watch()
    model, data = with_observations(problem) if problem.kind == "fit" else (model_of(problem), None)
    with naming(problem):
        given = given_policy(problem, model, control)
        policy, stored = given.policy, given.stored
        others: Mapping[str, Signal] = {}
        if stored and model.population and stored.options.get("mode") == "best-response":
            answered = stored.against or guess_policy(model_of(stored.problem)).controls
            others = {name: each.shifted(offset(stored, problem) or 0) for name, each in answered.items()}
        record = Record(
            problem,
            asdict(stepping) | {"mode": "best-response" if others else None},
            "error",
            "",
            BACKEND,
            SolverUsed(stepping.method),
            parameters={**problem.parameters, **policy.parameters},
            warnings=(*(data.warnings if data else ()), *(_doubts(problem, model, stored) if stored else ())),
            final_time=policy.end,
            simulation={"method": stepping.method, "controls": given.origins},
            data=asdict(data) if data else None,
            controls=policy.controls,
            against=others,
        )
        try:
            record = _simulated(record, Epidemic(model, as_played(model, record), policy), stepping, watch)
        except StepFailure as failure:
            record = replace(record, message=str(failure))
        except IntegrationFailure as failure:
            remedy = "Check that equation and the controls, or end sooner."
            record = replace(record, message=f"{failure}. {remedy}")
    return timed(record, watch)


def _doubts(problem: Problem, model: Model, stored: Record) -> list[str]:
    doubts = [] if stored.succeeded else [f"The controls come from a result that is {stored.status}."]
    fixed = {name: value for name, value in problem.parameters.items() if name not in model.parameter_names}
    then = {**fixed, **stored.parameters}
    differing = [f"{n} = {then[n]:zg} (here {now:zg})" for n, now in fixed.items() if then[n] != now]
    return doubts + [f"That result had {', '.join(differing[:6])}. Use --set to match it."] * bool(differing)


def _simulated(record: Record, epidemic: Epidemic, stepping: Stepping, watch: Watch) -> Record:
    model, policy, adaptive = epidemic.model, epidemic.policy, stepping.method == "adaptive"
    times = sample_times(model, policy) if adaptive else stepping.times(model, policy)
    with watch.timing("solve" if adaptive else "verify"):
        run = true = epidemic.followed()
    warnings, error, steps = list(record.warnings), None, None if adaptive else len(times) - 1
    if not adaptive:
        sizes = state_sizes(true.states if true.before is None else np.hstack([true.before, true.states]))
        with watch.timing("solve"):
            run = stepped(model, policy, stepping, _BLOW_UP * sizes.max())
        with watch.timing("verify"):
            exact = integrate(model, policy, np.append(times, true.times))
        misses = np.abs(run.states - exact.states[:, exact.index(times)]).max(axis=1)
        error = float((misses / sizes).max())
        warnings += _inaccuracies(run, error)
    found = violations(true)
    warnings += [f"{broken.describe(_BROKEN)}." for broken in found if broken.worst > _BROKEN][:8]
    scored = record.problem.kind != "model"
    if scored and not np.isfinite(run.objective + true.objective):
        message = f"The objective is not a number at t = {policy.end:.6g}. Check it, and the controls."
        return replace(record, message=message)
    values = run.at(times)
    how = "adaptively" if adaptive else f"by {stepping.method} in {steps} steps"
    verified = Verification(model.sign * true.objective if scored else None, found[0].worst if found else 0.0)
    figures = {"steps": steps, "error": error, **asdict(epidemic.course(run))}
    return replace(
        with_final_values(record, model, run),
        status="simulated",
        message=f"Integrated {how}. Nothing was optimised.",
        objective=model.sign * run.objective if scored else None,
        verification=verified,
        warnings=tuple(warnings),
        simulation={**(record.simulation or {}), **figures},
        trajectory={name: values[name] for name in ("t", *model.state_names, *model.control_names)},
    )


def _inaccuracies(run: Run, error: float) -> list[str]:
    found = []
    if error > _ROUGH:
        cause = f"The states are off the adaptive run by up to {error:.2g} of their size."
        found.append(f"{cause} Take more --steps.")
    negative = (run.states < -1e-12 * state_sizes(run.states)[:, None]) & stays_positive(run.model)[:, None]
    if negative.any():
        column, row = np.argwhere(negative.T)[0]
        found.append(
            f"{run.model.state_names[row]} turns negative at t = {run.times[column]:.6g}, which the "
            "equations do not allow. Take more --steps, or use --method semi-implicit."
        )
    return found
