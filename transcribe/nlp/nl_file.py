"""Solve an AMPL .nl file with CasADi's IPOPT: a large one in a process that can be stopped."""

import math
from pathlib import Path
from typing import Any

import casadi as ca
import numpy as np

from transcribe.nlp.apart import solve_apart
from transcribe.nlp.casadi_ipopt import build, bundled_options, minding_options, run
from transcribe.nlp.ipopt import NlpAnswer, Settings
from transcribe.ode.kernels import quietly

_SLOW_TO_READ = 300_000  # bytes from which reading and differentiating can overrun a time limit
_DENSE = 100  # entries of a row: more than any one interval gives
# One graph for each order of derivative, run once for each direction: writing all directions out costs as
# much as fifty iterations do.
_ONE_DIRECTION: dict[str, Any] = {"max_num_dir": 1}


def solve_nl(path: Path, settings: Settings) -> NlpAnswer:
    """The answer in the file's own order of variables and constraints."""
    if math.isinf(settings.watch.remaining) or path.stat().st_size < _SLOW_TO_READ:
        return _solved_here(path, settings)
    return solve_apart("The solver's process", _solved_here, path, settings, fresh=True)


def _jacobian(rows: Any, z: Any) -> Any:
    """Dense rows are differentiated apart: beside a dense column, each entry would cost a whole sweep."""
    dense = np.bincount(ca.jacobian_sparsity(rows, z).row(), minlength=rows.numel()) > _DENSE
    if dense.all() or not dense.any():
        return ca.jacobian(rows, z)
    groups = [np.flatnonzero(side).tolist() for side in (dense, ~dense)]
    stacked = ca.vertcat(*(ca.jacobian(rows[group], z) for group in groups))
    return stacked[np.argsort(groups[0] + groups[1]).tolist(), :]


def _solved_here(path: Path, settings: Settings) -> NlpAnswer:
    nl = ca.NlpBuilder()
    with quietly():
        nl.import_nl(str(path))
        read = ca.Function("read", [ca.vertcat(*nl.x)], [nl.f, ca.vertcat(*nl.g)])
        z = ca.MX.sym("z", len(nl.x))
        cost, rows = read.expand("read", _ONE_DIRECTION | {"der_options": _ONE_DIRECTION})(z)
        jacobian = ca.Function("jac_g", [z, ca.MX(0, 1)], [rows, _jacobian(rows, z)])
    with minding_options(settings):
        solver = build({"x": z, "f": cost, "g": rows}, bundled_options(settings), jac_g=jacobian)
    return run(solver, settings, x0=nl.x_init, lbx=nl.x_lb, ubx=nl.x_ub, lbg=nl.g_lb, ubg=nl.g_ub)
