"""The studies of the Python interface. Each command of the same name calls its function."""

import inspect
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import asdict, fields, replace
from pathlib import Path
from typing import Any

from transcribe.api import prepared
from transcribe.benchmark.report import FILES as BENCH_FILES
from transcribe.benchmark.runs import run_suite
from transcribe.benchmark.suite import DEFAULT, Selection, read_suite, suite_of
from transcribe.errors import InputError, quoted, suggest
from transcribe.jobs.turns import TURN, Progress, taking_turn
from transcribe.jobs.venue import Venue
from transcribe.options import Options
from transcribe.records.changes import CHANGES, stored
from transcribe.records.folder import JOURNAL, OutputFolder, output_folder
from transcribe.records.identity import Identity, Question
from transcribe.records.record import Record
from transcribe.report.presentation import PLOT_FORMATS, Presentation
from transcribe.report.result_files import (
    PAGE,
    RECORD_FILES,
    STRESS_FILES,
    plot_names,
    record_files,
    record_view,
)
from transcribe.result import Result
from transcribe.runs.score import score, scoring
from transcribe.runs.solve import checked_request
from transcribe.runs.submitted import answer_in, free_values
from transcribe.statement.problem import Problem
from transcribe.studies.given import whole
from transcribe.studies.pareto import POINTS, plan_front
from transcribe.studies.stress import DRAWS, stress_policy
from transcribe.studies.study_files import FRONT_FILES, SWEEP_FILES
from transcribe.studies.sweep import plan_sweep
from transcribe.study_results import BenchStudy, FrontStudy, StressStudy, SweepStudy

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
        _require_sources(out, against=against)
        stated, rest = prepared(problem, options)
        venue = Venue(workers, scheduler, force, progress)
        plan = plan_sweep(stated, Options(**rest), over, against, fixed=options.get("set") or ())
        with (
            _folder(out, plan.identity(), [JOURNAL, *SWEEP_FILES], force, plot_format) as folder,
            venue.running(folder) as runner,
        ):
            study = SweepStudy(plan.run(runner), plan.identity(), runner)
            if folder:
                folder.write(study._files())
    return study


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
        _require_sources(out, against=against)
        stated, rest = prepared(problem, options)
        venue = Venue(workers, scheduler, force, progress)
        plan = plan_front(stated, Options(**rest), integrals, weights, points, against)
        with (
            _folder(out, plan.identity(), [JOURNAL, *FRONT_FILES], force, plot_format) as folder,
            venue.running(folder) as runner,
        ):
            study = FrontStudy(plan.run(runner), plan.identity(), runner)
            if folder:
                folder.write(study._files())
    return study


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
        _require_sources(out)
        venue = Venue(workers, scheduler, force, progress)
        chosen = Selection.checked(backends=backends, solvers=solvers, tags=tags)
        read = (
            read_suite(suite, chosen)
            if isinstance(suite, str | Path)
            else suite_of(suite, Path("suite"), chosen)
        )
        with (
            _folder(out, read.identity(), [JOURNAL, *BENCH_FILES], force) as folder,
            venue.running(folder) as runner,
        ):
            study = BenchStudy(run_suite(read, runner), runner)
            if folder and progress:
                progress("writing the report")
            if folder:
                folder.write(study._files())
    return study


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
        _require_sources(out)
        if not isinstance(set, Mapping | None):
            raise InputError("set: must map names to values, as in set={'capacity': 700}.")
        plan, fitted, values = _record("policy", policy), _record("fit", fit), dict(set or {})
        draws, seed = whole("draws", draws), whole("seed", seed)
        questions = [
            Question(plan.problem, plan.options, data=plan.data),
            Question(fitted.problem, data=fitted.data),
        ]
        settings = {"set": values, "draws": draws, "seed": seed} | ({} if at is None else {"at": at})
        identity = Identity("stress", questions, settings)
        with _folder(out, identity, STRESS_FILES, force, plot_format) as folder:
            study = StressStudy(stress_policy(plan, fitted, draws, seed, values, progress, at), identity)
            if folder:
                folder.write(study._files())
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
        _require_sources(out, control=control, against=against)
        unset = prepared(problem, changes | dict.fromkeys(("set", "params_from", "at")))[0]
        fixed, parameters = free_values(unset, changes.get("set"))
        stated, options = prepared(problem, changes | {"set": fixed})[0], Options.named(tol=tol, mode=mode)
        model, data, strategy = checked_request(stated, options, against)
        policy = answer_in(stated, model, control, parameters)
        # By the answer itself: a file of the same name may hold another control next time.
        identity = Identity(
            "verify",
            [Question(stated, scoring(stated, options), strategy, None if data is None else asdict(data))],
            {"controls": policy.controls, "parameters": {**stated.parameters, **policy.parameters}},
        )
        outputs = [*plot_names(stated, optimised=False), PAGE, *RECORD_FILES]
        with _folder(out, identity, outputs, force, plot_format) as folder:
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


def _require_sources(out: object, **sources: object) -> None:
    if not isinstance(out, str | Path | None):
        raise InputError(f"out: must be a folder's path, not {quoted(out)}.")
    for name, source in sources.items():
        if not isinstance(source, Record | str | Path | None):
            raise InputError(f"{name}: must be a Result, or the path of one or of a CSV file.")


def _record(name: str, source: object) -> Record:
    if not isinstance(source, Record | str | Path):
        raise InputError(f"{name}: must be a Result or its path, not {type(source).__name__}.")
    return stored(source)


@contextmanager
def _folder(
    out: str | Path | None, identity: Identity, outputs: Collection[str], force: bool, formats: Formats = None
) -> Iterator[OutputFolder | None]:
    """Inside it, each plot is written in `formats` too."""
    asked = list(formats) if isinstance(formats, list | tuple) else [formats] * (formats is not None)
    for form in asked:
        if form not in PLOT_FORMATS:
            raise InputError(f"plot_format: {quoted(form)} is not known. {suggest(str(form), PLOT_FORMATS)}")
    if asked and out is None:
        raise InputError("--plot-format: is for the plots that --out writes. Add --out DIR.")
    others = tuple(sorted({*map(str, asked)} - {"png"}))
    vectors = [
        str(Path(name).with_suffix(f".{form}"))
        for name in outputs
        if name.endswith(".png")
        for form in others
    ]
    with (
        replace(Presentation.current(), plot_formats=others).applied(),
        nullcontext() if out is None else output_folder(out, identity, [*outputs, *vectors], force) as folder,
    ):
        yield folder
