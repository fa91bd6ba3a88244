"""Run a stored record again from its own statement and options, and measure what has drifted."""

import json
import math
from collections.abc import Iterator
from dataclasses import asdict, dataclass, replace
from pathlib import Path, PureWindowsPath
from typing import Any

import numpy as np

from transcribe.errors import InputError, located, quoted
from transcribe.ode.stepping.methods import Stepping
from transcribe.options import Options
from transcribe.records.record import FORMAT, MAX_RECORD_BYTES, Record, json_ready, record_file, record_from
from transcribe.runs.simulate import BACKEND, simulate_problem
from transcribe.runs.solve import solve_problem
from transcribe.runs.stored_solver import consented
from transcribe.statement.files import BUILT_IN
from transcribe.statement.problem import Problem, data_path, model_of, revised
from transcribe.statement.signal import Signal
from transcribe.statement.times import merged_times
from transcribe.text import read_text
from transcribe.watch import Progress

_SIMULATION_TOLERANCE = 1e-8
_DAMAGE = (LookupError, TypeError, ValueError, AttributeError, ArithmeticError, RecursionError, OSError)
_REMEDY = "Give a result.json or a comparison.json as `--out` wrote it, or its folder."


@dataclass(frozen=True)
class Drift:
    """One figure of the answer, then and now. A control has a distance but no single value."""

    name: str
    stored: float | None
    replayed: float | None
    relative: float
    allowed: float

    @property
    def changed(self) -> bool:
        return not self.relative <= self.allowed


@dataclass(frozen=True, eq=False)
class Replay:
    stored: Record
    replayed: Record
    drifts: list[Drift]

    @property
    def answer_changed(self) -> bool:
        return self.stored.status != self.replayed.status or any(drift.changed for drift in self.drifts)

    @property
    def checksums(self) -> list[str | None]:
        return [record.data["sha256"] if record.data else None for record in (self.stored, self.replayed)]

    @property
    def data_changed(self) -> bool:
        return len({*self.checksums}) > 1

    @property
    def unchanged(self) -> bool:
        return not (self.answer_changed or self.data_changed)

    @property
    def versions(self) -> dict[str, tuple[Any, Any]]:
        """Those that differ, as stored and as they are now."""
        old, new = ({**r.environment, "solver": r.solver.version} for r in (self.stored, self.replayed))
        return {name: (old.get(name), new.get(name)) for name in old | new if old.get(name) != new.get(name)}

    def to_dict(self) -> dict[str, Any]:
        verdicts = {key: getattr(self, key) for key in ("unchanged", "answer_changed", "data_changed")}
        found = {
            "status": [self.stored.status, self.replayed.status],
            "drift": [asdict(drift) | {"changed": drift.changed} for drift in self.drifts],
            "checksums": self.checksums,
            "versions": self.versions,
            "result": self.replayed.to_dict(),
        }
        return json_ready(verdicts | found)


def replay(
    source: str | Path, data: str | Path | None, progress: Progress | None, consent: Options
) -> list[Replay]:
    """One Replay for each record in `source`. `data` is where a fit's file is now."""
    comparison = Path(source, "comparison.json")
    path = comparison if comparison.is_file() else record_file(source)
    replays = []
    records = _stored(path)
    with located(path, InputError):
        hows = consented([how for _, how in records], consent)
    for (stored, _), how in zip(records, hows, strict=True):
        problem = _with_data(stored, path, data)
        if isinstance(how, Stepping):
            given = stored if stored.controls or model_of(problem).parameters else None
            again, tolerances = simulate_problem(problem, given, how), (_SIMULATION_TOLERANCE,) * 2
        else:
            if how.risk is None:
                again = solve_problem(problem, how, stored.against or None, progress=progress, priced=True)
            else:
                from transcribe.runs.risk import solve_again  # SciPy's optimisers are slow to import

                again = solve_again(stored, how, progress)
            # The cost is flat at an optimum, so an answer is only fixed to the root of its tolerance.
            tolerances = (10 * how.tol, 10 * math.sqrt(how.tol))
        replays.append(Replay(stored, again, list(_drifts(stored, again, *tolerances))))
    return replays


def _stored(path: Path) -> list[tuple[Record, Options | Stepping]]:
    """Every record with its options, all checked before any is run."""
    try:
        document = json.loads(read_text(path, MAX_RECORD_BYTES))
        documents = document["results"] if "results" in document and "format" not in document else [document]
        if not documents:
            raise ValueError("results is empty")
        return [_checked(entry, path) for entry in documents]
    except InputError as error:
        raise InputError(str(error) if str(error).startswith(str(path)) else f"{path}: {error}") from None
    except json.JSONDecodeError as error:
        raise InputError(f"{path}: is not JSON ({error}). {_REMEDY}") from None
    except _DAMAGE as error:
        raise InputError(f"{path}: a field is missing or damaged ({error}). {_REMEDY}") from None


def _checked(document: dict[str, Any], path: Path) -> tuple[Record, Options | Stepping]:
    if document["format"] != FORMAT:
        cause = f"is {quoted(document['format'])}, and this version reads {FORMAT}."
        raise InputError(f"format: {cause} Upgrade transcribe.")
    record = record_from(document, str(path), path.absolute().parent)
    texts = [record.status, record.backend, *(record.data[key] for key in ("sha256", "path") if record.data)]
    numbers = [record.relaxed_objective, record.verification.objective]
    if not all(isinstance(text, str) for text in texts) or not isinstance(document["environment"], dict):
        raise ValueError("status, backend, data and environment")
    if not all(number is None or isinstance(number, int | float) for number in numbers):
        raise ValueError("an objective is not a number")
    signals = (*record.controls.values(), *record.against.values())
    if not all(signal.coefficients.size and np.isfinite(signal(signal.edges)).all() for signal in signals):
        raise ValueError("a control is not a number")
    if record.against and not record.against.keys() >= {*model_of(record.problem).population.values()}:
        raise ValueError("against lacks a control")
    if record.backend == BACKEND:
        return record, Stepping(*(record.options[name] for name in ("method", "steps", "step", "inner")))
    if record.options.get("backend") != record.backend:
        cause = f"{quoted(record.backend)} has no solve or simulation to run again."
        raise InputError(f"backend: {cause} Replay a result of solve, compare or simulate.")
    return record, replace(Options.named(**record.options), verbose=False)


def _with_data(stored: Record, path: Path, given: str | Path | None) -> Problem:
    """The stored problem, with its data where they were, beside the record, or among the built-ins'."""
    problem, last = stored.problem, data_path(stored.problem)
    if last is None or not stored.data:
        if given is not None:
            raise InputError(f"{path}: is not a fit, so it takes no data. Leave out --data.")
        return problem
    tables, name = problem.to_dict(), PureWindowsPath(stored.data["path"]).name  # which splits at / too
    places = [Path(given)] if given else [last, path.with_name(name), BUILT_IN / tables["fit"]["data"]]
    found = next((place for place in places if given or place.is_file()), None)
    if found is None:
        cause = f"{stored.data['path']} is no longer there."
        raise InputError(f"{path}: fit.data: {cause} Give the file with --data.")
    tables["fit"]["data"] = str(found.absolute())
    return revised(problem, tables)


def _drifts(stored: Record, again: Record, tight: float, loose: float) -> Iterator[Drift]:
    def drift(name: str, old: float | None, new: float | None, allowed: float, floor: float) -> Drift:
        if old is None or new is None:
            return Drift(name, old, new, math.inf, allowed)
        return Drift(name, old, new, abs(new - old) / max(abs(old), floor), allowed)

    # Where no control attains the infimum, two answers may each be anywhere within the rounding tolerance.
    rounding = 0 if again.relaxed_objective is None else again.verification.optimality or 0
    objectives = {
        "objective": (stored.objective, again.objective, tight + rounding),
        "verified objective": (stored.verification.objective, again.verification.objective, tight + rounding),
        "relaxed objective": (stored.relaxed_objective, again.relaxed_objective, tight),
    }
    for name, (old, new, allowed) in objectives.items():
        if (old, new) != (None, None):
            yield drift(name, old, new, allowed, 1e-6)
    model = model_of(again.problem)
    guesses = {unknown.name: unknown.guess for unknown in model.parameters}
    for name, value in again.parameters.items():
        # An estimate that rests on zero has no size of its own.
        floor = 1e-3 * abs(guesses.get(name, 0)) or 1e-9
        moved = drift(name, stored.parameters.get(name), value, loose, floor)
        if name in guesses or moved.relative:
            yield moved
    if model.end.free and (stored.final_time or again.final_time):
        yield drift("final time", stored.final_time, again.final_time, loose, 1e-9)
    for name, value in again.final_state.items():
        size = float(np.abs(again.trajectory[name]).max())
        yield drift(f"final {name}", stored.final_state.get(name), value, loose, size or 1e-9)
    for name in [] if again.backend == BACKEND else again.controls:
        earlier = stored.controls.get(name)
        distance = math.inf if earlier is None else _distance(earlier, again.controls[name])
        yield Drift(f"control {name}", None, None, distance, loose)


def _distance(old: Signal, new: Signal) -> float:
    """The mean gap between two controls, relative to their largest value."""
    first, last = new.edges[[0, -1]]
    edges = merged_times(first, last, old.edges, new.edges, np.linspace(first, last, 500))
    values = np.array([signal((edges[:-1] + edges[1:]) / 2) for signal in (old, new)])
    return float(np.average(np.ptp(values, axis=0), weights=np.diff(edges)) / max(np.abs(values).max(), 1e-6))
