"""transcribe doctor"""

import argparse
from importlib.util import find_spec
from typing import Any

from transcribe.api import solve
from transcribe.cli.terminal import OutputLost, Terminal
from transcribe.cli.usage import add, add_json
from transcribe.errors import InputError, shortage_of
from transcribe.methods.backends import BACKENDS, RUNS_PROGRAMS, SOLVERS_OF, can_run
from transcribe.methods.solvers import require_solver
from transcribe.options import IPOPT, Options
from transcribe.records.record import environment
from transcribe.report.summaries import solver_name
from transcribe.report.tables import aligned

_PROBLEM, _OPTIMUM = "vaccination", 2211319.6058  # from a boundary value solve of its optimality system
_LOOSE_TOL = 1e-2  # gekko-dynamic does not refine its grid, and the other solvers are slow on a fine one
_REINSTALL = "Install the tested versions, in the project's folder: pip install -c constraints.txt ."
_PROGRAMS = "Any AMPL program runs on pyomo. To check one: transcribe doctor --solver PROGRAM"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add(parser, "--solver PROGRAM", "check this AMPL program too; may be repeated", action="append")
    add_json(parser)


def _check(backend: str, solver: str | None, terminal: Terminal) -> dict[str, str]:
    """Solve an epidemic problem as a user would, and require a verified answer at its known optimum."""
    tol = _LOOSE_TOL if solver or backend == "gekko-dynamic" else Options.tol
    options: dict[str, Any] = {"backend": backend, "solver": solver, "tol": tol, "starts": 1}
    try:
        result = solve(_PROBLEM, time_limit=60, check=False, progress=terminal.progress, **options)
    except Exception as error:  # a dependency that does not fit can raise anything
        if isinstance(error, InputError | OutputLost) or shortage_of(error):
            raise
        note = f"{type(error).__name__}: {error}. {_REINSTALL}"
        return {"name": backend, "status": "failed", "solver": "-", "note": note}
    status, note = "ok", ""
    if result.status != "solved" or result.objective is None:
        status, note = "unavailable" if result.status == "unavailable" else "failed", result.message
    elif abs(result.objective / _OPTIMUM - 1) > 2 * tol:
        status = "failed"
        note = f"It found {result.objective:.9g}, and the optimum is {_OPTIMUM}. {_REINSTALL}"
    elif solver is None and result.solver.name == "APOPT":
        note = "Gekko's program for this platform has no IPOPT. For IPOPT, use casadi or pyomo."
    return {"name": backend, "status": status, "solver": solver_name(result), "note": note}


def run(arguments: argparse.Namespace, terminal: Terminal) -> int:
    programs = [str(Options(solver=name).solver) for name in arguments.solver or ()]
    for program in programs:
        if not any(can_run(backend, program) for backend in SOLVERS_OF):
            require_solver(Options(backend=RUNS_PROGRAMS, solver=program))
    programs = [name for name in programs if name != IPOPT and can_run(RUNS_PROGRAMS, name)]
    checks = {backend: _check(backend, None, terminal) for backend in BACKENDS}
    solvers = []
    for backend, names in SOLVERS_OF.items():
        for name in (*names, *(programs if backend == RUNS_PROGRAMS else ())):
            seen = name == IPOPT and checks[backend]["solver"].startswith("IPOPT")
            check = dict(checks[backend] if seen else _check(backend, name, terminal))
            solvers.append({"backend": check.pop("name"), "name": name, **check})
    dask = find_spec("distributed") is not None
    note = "Optional, for --scheduler." + ("" if dask else ' Run: pip install "dask[distributed]"')
    optional = {"name": "dask", "status": "ok" if dask else "absent", "solver": "-", "note": note}
    rows = [*checks.values(), optional]
    headed = [(list(rows[0]), rows), (["--backend", "--solver", "status", "solver", "note"], solvers)]
    tables = [aligned([header, *(list(row.values()) for row in body)]) for header, body in headed]
    versions = ", ".join(f"{name} {version or 'absent'}" for name, version in environment().items())
    document = {"checks": rows, "solvers": solvers, "environment": environment()}
    terminal.result("\n\n".join([*tables, _PROGRAMS, versions]), document)
    # A back end's other solvers are optional. A program that was asked about is not.
    needed = [*checks.values(), *(row for row in solvers if row["name"] in programs)]
    return 0 if all(check["status"] == "ok" for check in needed) else 1
