"""transcribe doctor"""

import argparse
from importlib.util import find_spec

from transcribe.api import solve
from transcribe.cli.terminal import Terminal, add_json
from transcribe.methods.backends import BACKENDS
from transcribe.report.summaries import solver_name
from transcribe.report.tables import aligned

_PROBLEM, _OPTIMUM = "linear-quadratic", 0.380797077977  # tanh(1)/2


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_json(parser)


def run(arguments: argparse.Namespace, terminal: Terminal) -> int:
    checks = []
    for backend in BACKENDS:
        result = solve(
            _PROBLEM, backend=backend, tol=1e-3, time_limit=60, check=False, progress=terminal.progress
        )
        works = result.objective is not None and abs(result.objective / _OPTIMUM - 1) < 0.05
        note = "" if works else result.message
        if works and result.solver.name == "APOPT":
            note = "Gekko's program for this platform has no IPOPT. For IPOPT, use casadi or pyomo."
        status = "ok" if works else "unavailable" if result.status == "unavailable" else "failed"
        checks.append({"name": backend, "status": status, "solver": solver_name(result), "note": note})
    dask = find_spec("distributed") is not None
    note = "Optional, for --scheduler." + ("" if dask else ' Run: pip install "dask[distributed]"')
    rows = [*checks, {"name": "dask", "status": "ok" if dask else "absent", "solver": "-", "note": note}]
    versions = ", ".join(f"{name} {version or 'absent'}" for name, version in result.environment.items())
    table = aligned([list(rows[0]), *(list(row.values()) for row in rows)])
    terminal.result(f"{table}\n\n{versions}", {"checks": rows, "environment": result.environment})
    return 0 if all(check["status"] == "ok" for check in checks) else 1
