"""The studies of the Python interface. Each command of the same name calls its function."""

import inspect
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import asdict, fields
from pathlib import Path
from typing import Any

from transcribe.api import prepared
from transcribe.api.results import Result
from transcribe.api.study_results import BenchStudy, FrontStudy, StressStudy, SweepStudy
from transcribe.benchmark.runs import Benchmark, run_suite
from transcribe.benchmark.suite import DEFAULT, Selection, read_suite, suite_of
from transcribe.errors import InputError, suggest
from transcribe.jobs.runner import Runner
from transcribe.jobs.turns import TURN, taking_turn
from transcribe.jobs.venue import Venue
from transcribe.options import Options
from transcribe.records.changes import CHANGES, stored
from transcribe.records.identity import Identity, Question
from transcribe.records.record import Record
from transcribe.report.presentation import Destination
from transcribe.report.result_files import PAGE, RECORD_FILES, plot_names, record_files, record_view
from transcribe.runs.score import answer_in, free_values, score, scoring
from transcribe.runs.solve import checked_request
from transcribe.statement.problem import Problem
from transcribe.studies.given import whole
from transcribe.studies.pareto import POINTS, plan_front
from transcribe.studies.stress import DRAWS, stress_policy
from transcribe.studies.sweep import plan_sweep
from transcribe.watch import Progress

Stored = Result | str | Path
Formats = str | Sequence[str] | None
Names = str | Sequence[str] | None
_SOLVING = [field.name for field in fields(Options) if field.name not in ("risk", "forecast")]


def sweep(
    problem: Problem | str | Path,
    over: Mapping[str, Iterable[float]],
    *,
    against: Stored | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    out: str | Path | None = None,
    force: bool = False,
    plot_format: Formats = None,
    progress: Progress | None = None,
    **options: Any,
) -> SweepStudy:
    """Solve at each point of a grid. A failure does not raise: it is one of the rows."""
    with taking_turn(progress) as progress:
        _require_known(sweep, options, *CHANGES, *_SOLVING)
        place, venue = Destination(out, force, plot_format), Venue(workers, scheduler, force, progress)
        _require_sources(against=against)
        stated, rest = prepared(problem, options)
        plan = plan_sweep(stated, Options(**rest), over, against, fixed=options.get("set") or ())
        return SweepStudy._run(plan.run, plan.identity(), venue, place)


def pareto(
    problem: Problem | str | Path,
    integrals: Sequence[str] = (),
    *,
    points: int = POINTS,
    weights: Iterable[float] | None = None,
    against: Stored | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    out: str | Path | None = None,
    force: bool = False,
    plot_format: Formats = None,
    progress: Progress | None = None,
    **options: Any,
) -> FrontStudy:
    """The front between two named integrals, both minimised. A run that fails does not raise."""
    with taking_turn(progress) as progress:
        _require_known(pareto, options, *CHANGES, *_SOLVING)
        place, venue = Destination(out, force, plot_format), Venue(workers, scheduler, force, progress)
        _require_sources(against=against)
        stated, rest = prepared(problem, options)
        plan = plan_front(stated, Options(**rest), integrals, weights, points, against)
        return FrontStudy._run(plan.run, plan.identity(), venue, place)


def bench(
    suite: Mapping[str, Any] | str | Path = DEFAULT,
    *,
    backends: Names = None,
    solvers: Names = None,
    tags: Names = None,
    workers: int | None = None,
    scheduler: str | None = None,
    out: str | Path | None = None,
    force: bool = False,
    progress: Progress | None = None,
    **unknown: Any,
) -> BenchStudy:
    """Run a suite: "collection", a TOML file, or its tables as a dictionary, which may hold Problems."""
    with taking_turn(progress) as progress:
        _require_known(bench, unknown)
        place, venue = Destination(out, force), Venue(workers, scheduler, force, progress)
        chosen = Selection.checked(backends=backends, solvers=solvers, tags=tags)
        if isinstance(suite, str | Path):
            read = read_suite(suite, chosen)
        else:
            read = suite_of(suite, Path("suite"), chosen)

        def run(runner: Runner) -> Benchmark:
            benchmark = run_suite(read, runner)
            if progress and out is not None:
                progress("writing the report")
            return benchmark

        return BenchStudy._run(run, read.identity(), venue, place)


def stress(
    policy: Stored,
    fit: Stored,
    *,
    draws: int = DRAWS,
    seed: int = 0,
    set: Mapping[str, float | str] | None = None,
    at: Any = None,
    out: str | Path | None = None,
    force: bool = False,
    plot_format: Formats = None,
    progress: Progress | None = None,
    **unknown: Any,
) -> StressStudy:
    """Simulate a policy on draws from a fit's uncertainty, and count those that break a constraint."""
    with taking_turn(progress) as progress:
        _require_known(stress, unknown)
        place = Destination(out, force, plot_format)
        if not isinstance(set, Mapping | None):
            raise InputError("set: must map names to values, as in set={'capacity': 700}.")
        plan, fitted, values = _record("policy", policy), _record("fit", fit), dict(set or {})
        draws, seed = whole("draws", draws), whole("seed", seed)
        planned = Question(plan.problem, plan.options, data=plan.data)
        settings = {"set": values, "draws": draws, "seed": seed} | ({} if at is None else {"at": at})
        identity = Identity("stress", [planned, Question(fitted.problem, data=fitted.data)], settings)
        with place.held(identity, StressStudy._view.outputs) as folder:
            study = StressStudy(stress_policy(plan, fitted, draws, seed, values, progress, at), identity)
            if folder:
                folder.write(study._view.files(study._found))
    return study


def verify(
    problem: Problem | str | Path,
    control: Stored | None = None,
    *,
    tol: float | None = None,
    mode: str | None = None,
    against: Stored | None = None,
    out: str | Path | None = None,
    force: bool = False,
    plot_format: Formats = None,
    **changes: Any,
) -> Result:
    """Score a result or a CSV file. An answer that fails does not raise: its status is the verdict."""
    with TURN:
        _require_known(verify, changes, *CHANGES, "profile")  # the command has it too, to no effect
        place = Destination(out, force, plot_format)
        _require_sources(control=control, against=against)
        unset = prepared(problem, changes | dict.fromkeys(("set", "params_from", "at")))[0]
        fixed, parameters = free_values(unset, changes.get("set"))
        stated, options = prepared(problem, changes | {"set": fixed})[0], Options.named(tol=tol, mode=mode)
        model, data, strategy = checked_request(stated, options, against)
        policy = answer_in(stated, model, control, parameters)
        # By the answer itself: a file of the same name may hold another control next time.
        question = Question(stated, scoring(stated, options), strategy, asdict(data) if data else None)
        answer = {"controls": policy.controls, "parameters": {**stated.parameters, **policy.parameters}}
        outputs = [*plot_names(stated, optimised=False), PAGE, *RECORD_FILES]
        with place.held(Identity("verify", [question], answer), outputs) as folder:
            record = score(stated, options, policy, strategy or None)
            if folder:
                folder.write(record_view(record) | record_files(record))
    return Result.of(record)


def _require_known(study: Callable[..., object], keywords: Iterable[str], *further: str) -> None:
    """`further` are the keywords that it takes beyond those in its signature."""
    known = [*inspect.getfullargspec(study).kwonlyargs, *further]
    for name in keywords:
        if name not in known:
            raise InputError(f"'{name}' is not an option of {study.__name__}. {suggest(name, known)}")


def _require_sources(**sources: object) -> None:
    for name, source in sources.items():
        if not isinstance(source, Record | str | Path | None):
            raise InputError(f"{name}: must be a Result, or the path of one or of a CSV file.")


def _record(name: str, source: object) -> Record:
    if not isinstance(source, Record | str | Path):
        raise InputError(f"{name}: must be a Result or its path, not {type(source).__name__}.")
    return stored(source)
