"""A user's own solver: a function from a Problem to columns, which the verifier then scores."""

import hashlib
import inspect
import re
import sys
import time
from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass, replace
from importlib import metadata, util
from importlib.machinery import PathFinder
from pathlib import Path
from typing import Any

import numpy as np

from transcribe.errors import InputError, quoted, suggest
from transcribe.jobs.solves import Request
from transcribe.methods.backends import BACKENDS
from transcribe.records.record import COSTATE, Record, Seconds, SolverUsed
from transcribe.runs.given_policy import policy_from
from transcribe.runs.score import score
from transcribe.runs.solve import checked_request
from transcribe.statement.signal import Signal

GROUP = "transcribe.solvers"
_TARGET = re.compile(r"\w+(\.\w+)*:\w+(\.\w+)*")


@dataclass(frozen=True)
class Plugin:
    name: str
    target: str  # module:function
    version: str | None  # of its distribution, or the start of its file's checksum
    folder: Path | None = None  # where the module lies, unless it is installed

    def load(self) -> Callable[..., Any]:
        if self.folder:
            sys.path.insert(0, str(self.folder))
        return metadata.EntryPoint(self.name, self.target, GROUP).load()


def find_plugin(name: str, folder: Path) -> Plugin:
    """Found but not imported: if the import crashes, that is a row of the benchmark."""
    registered = {point.name: point for point in metadata.entry_points(group=GROUP)}
    if name in registered:
        point = registered[name]
        return Plugin(name, point.value, point.dist.version if point.dist else None)
    if not _TARGET.fullmatch(name):
        hint = suggest(name, [*BACKENDS, *registered])
        raise InputError(f"{quoted(name)} is no back end, and not module:function. {hint}")
    package, *inner = name.partition(":")[0].split(".")
    beside = PathFinder.find_spec(package, [str(folder)])
    spec = beside or util.find_spec(package)
    for part in inner:
        spec = spec and PathFinder.find_spec(part, list(spec.submodule_search_locations or ()))
    if spec is None:
        raise InputError(f"the module of '{name}' is not found. Put it beside the suite, or install it.")
    source = Path(spec.origin).read_bytes() if spec.origin and Path(spec.origin).is_file() else None
    version = None if source is None else hashlib.sha256(source).hexdigest()[:8]
    return Plugin(name, name, version, folder if beside else None)


def run_plugin(plugin: Plugin, request: Request) -> Record:
    function, problem, options = plugin.load(), request.problem, request.options
    wanted = inspect.signature(function).parameters
    given = asdict(options) | {"mode": options.mode or "nash" if problem.kind == "game" else None}
    keywords = {name: value for name, value in given.items() if name in wanted and value is not None}
    began = time.perf_counter()
    returned = function(problem, **keywords)
    seconds = time.perf_counter() - began
    if not hasattr(returned, "keys"):
        remedy = "Return a dictionary with 't' and each control."
        raise InputError(f"{plugin.name}: returned {quoted(returned)}. {remedy}")
    model, columns = checked_request(problem, options)[0], _Columns(plugin.name, dict(returned))
    controls = {name: columns.signal(name) for name in model.control_names}
    costates = {n: columns.signal(COSTATE + n) for n in model.state_names if COSTATE + n in returned}
    parameters = {name: columns.number(name) for name in model.parameter_names if name in returned}
    answer = Record(problem, {}, "", "", plugin.name, controls=controls)
    policy = policy_from(problem, model, answer, parameters, "Return it under its name.").policy
    claimed = columns.number("objective") if "objective" in returned else None
    # The benchmark's reference shows a local optimum, and a search of ours would count in the peak memory.
    record = score(problem, options, policy, None, claimed, costates, rivals=False)
    if options.time_limit and seconds > options.time_limit:
        record = replace(record, status="timeout")
    iterations = int(columns.number("iterations")) if "iterations" in returned else 0
    taken = Seconds(0.0, seconds, record.seconds.verify, seconds + record.seconds.total)
    return replace(record, solver=SolverUsed(plugin.name, plugin.version, iterations), seconds=taken)


@dataclass(frozen=True)
class _Columns:
    source: str
    returned: Mapping[str, Any]

    def _array(self, name: str) -> np.ndarray:
        if name not in self.returned:
            raise InputError(f"{self.source}: returned no '{name}'. {suggest(name, map(str, self.returned))}")
        try:
            return np.asarray_chkfinite(np.asarray(self.returned[name], dtype=float)).ravel()
        except (TypeError, ValueError):
            raise InputError(f"{self.source}: {name}: holds something that is no finite number.") from None

    def number(self, name: str) -> float:
        values = self._array(name)
        if len(values) != 1:
            raise InputError(f"{self.source}: {name}: has {len(values)} values. Return one number.")
        return float(values[0])

    def signal(self, name: str) -> Signal:
        times, values = self._array("t"), self._array(name)
        moves = np.diff(times) > 0
        if np.any(np.diff(times) < 0) or not moves.any():
            raise InputError(f"{self.source}: t: must rise. Return two times or more, in order.")
        if len(values) == len(times):
            return Signal.through(times, values)
        if len(values) == len(times) - 1:
            return Signal.steps(np.append(times[:-1][moves], times[-1]), values[moves])
        cause = f"has {len(values)} values for {len(times)} times."
        raise InputError(f"{self.source}: {name}: {cause} Return one a time, or one an interval.")
