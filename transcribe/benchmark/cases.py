"""A suite, spelt out: each case is one solver, with all its settings, on one problem."""

from collections.abc import Mapping
from dataclasses import dataclass, fields

from transcribe.benchmark.entries import Entry
from transcribe.benchmark.plugins import Plugin
from transcribe.jobs.solves import Request
from transcribe.options import Options
from transcribe.records.identity import Identity
from transcribe.runs.reference import REFERENCE

DYNAMIC = "gekko-dynamic"  # it has a scheme of its own, and never refines its mesh
# A group's lists, and the option that each of them sets.
AXES = {
    "schemes": "scheme",
    "degrees": "degree",
    "intervals": "intervals",
    "tols": "tol",
    "methods": "method",
}
_ELSEWHERE = (*AXES.values(), "backend", "solver", "solver_options", "mode", "time_limit", "verbose")
OTHER_OPTIONS = [field.name for field in fields(Options) if field.name not in _ELSEWHERE]


@dataclass(frozen=True)
class NlpSolver:
    name: str  # as the suite writes it
    checksum: str | None = None  # of a program, so that a new build does not resume the old one's runs


@dataclass(frozen=True, eq=False)
class Case:
    entry: Entry
    backend: str
    request: Request
    plugin: Plugin | None
    repeats: int
    nlp_solver: NlpSolver | None = None  # None is the back end's usual one

    @property
    def problem(self) -> str:
        return self.entry.label

    @property
    def scheme(self) -> str | None:
        """None where no scheme of ours is at work."""
        return None if self.plugin or self.backend in (REFERENCE, DYNAMIC) else self.request.options.scheme

    @property
    def family(self) -> str:
        """The solver, with every option but the mesh and the tolerance: one line of a diagram."""
        options, usual = self.request.options, Options(starts=self.entry.starts)
        words = [self.backend, self.nlp_solver and self.nlp_solver.name, options.method]
        if options.scheme != usual.scheme or (self.scheme and (options.intervals or options.degree)):
            words.append(options.scheme)
        words.append(f"degree {options.degree}" if options.degree else None)
        given = {name: getattr(options, name) for name in OTHER_OPTIONS}
        changed = [(name, value) for name, value in given.items() if value != getattr(usual, name)]
        changed += sorted((options.solver_options or {}).items())
        return " ".join(map(str, filter(None, words + [f"{name}={value}" for name, value in changed])))

    @property
    def solver(self) -> str:
        options = self.request.options
        mesh = f", {options.intervals} intervals" if options.intervals else ""
        return self.family + mesh + (f", tol {options.tol:g}" if options.tol != Options.tol else "")


@dataclass(frozen=True, eq=False)
class Suite:
    name: str
    description: str
    cases: list[Case]

    @property
    def entries(self) -> Mapping[str, Entry]:
        return {case.problem: case.entry for case in self.cases}

    def identity(self) -> Identity:
        """Tags, sources and known values are left out: the same runs are judged again by the new ones."""
        cases = [
            {
                "problem": case.problem,
                "solver": case.solver,
                "repeats": case.repeats,
                "plugin": (p := case.plugin) and (p.name, p.target, p.version, p.folder),
            }
            | ({"program": s.checksum} if (s := case.nlp_solver) and s.checksum else {})
            for case in self.cases
        ]
        return Identity("bench", [case.request.question for case in self.cases], {"cases": cases})
