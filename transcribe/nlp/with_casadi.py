"""An NLP in CasADi, solved by the IPOPT, Uno or SLEQP that CasADi ships.

Only each block's kernel is differentiated. The Jacobian and the Hessian are sparse products of those
small blocks, and every number is a parameter, so one built solver serves any start and any values.
"""

from collections import OrderedDict
from dataclasses import replace
from functools import lru_cache
from typing import Any

import casadi as ca
import numpy as np

from transcribe.nlp.apart import solve_apart
from transcribe.nlp.casadi_ipopt import build, bundled_options, minding_options, run
from transcribe.nlp.casadi_plugins import NAMES, bundled, solve_with_plugin
from transcribe.nlp.ipopt import NlpAnswer, Settings
from transcribe.nlp.processes import Crash
from transcribe.nlp.program import Nlp
from transcribe.ode.kernels import graph, lifted, minding_memory, symbols
from transcribe.statement.expression import Expr

CAPACITY = 8_000_000  # collocation points × operations of the model
_KEPT_VARIABLES = 30_000  # built solvers are kept up to this total size
_KEPT_SOLVERS = 64  # and to this number, since a small one has its overhead too
_ON_BOUND = 1e-4  # scaled slack under which a start rests on a bound: a barrier leaves it a little inside
_built: OrderedDict[tuple[Any, ...], Any] = OrderedDict()


@minding_memory()
def solve(nlp: Nlp, settings: Settings) -> NlpAnswer:
    if settings.solver not in NAMES:
        return _by_ipopt(nlp, settings)
    settings.watch.check()
    try:
        return solve_apart(NAMES[settings.solver], _by_plugin, nlp, settings)
    except Crash as crash:
        failed = NlpAnswer.of_error(str(crash), bundled(settings.solver))
        return replace(failed, z=nlp.guess, multipliers=np.eye(1, len(nlp.row_lower))[0])


def _stated(nlp: Nlp) -> tuple[list[Any], list[Any], dict[str, Any]]:
    """The kernels and the matrices, which shape a solver, and the numbers that it is called with."""
    matrices = [nlp.linear.tocsc()]
    kernels, numbers = [], []
    for block in nlp.blocks:
        outputs, constants = lifted(block.outputs)
        kernels.append((block.inputs, tuple(block.data), tuple(constants), outputs, block.points))
        matrices += [block.gather.tocsc(), block.scatter.tocsc()]
        data = np.array(list(block.data.values())).T
        numbers += [block.offset.ravel(), data.ravel(), list(constants.values())]
    arguments = {"x0": nlp.guess, "lbx": nlp.lower, "ubx": nlp.upper}
    arguments |= {"lbg": nlp.row_lower[1:], "ubg": nlp.row_upper[1:]}
    arguments["p"] = np.concatenate([*(matrix.data for matrix in matrices), *numbers])
    return kernels, matrices, arguments


@minding_memory()
def _by_plugin(nlp: Nlp, settings: Settings) -> NlpAnswer:
    kernels, matrices, arguments = _stated(nlp)
    return solve_with_plugin(nlp, *_assembled(kernels, matrices), arguments, settings)


def _by_ipopt(nlp: Nlp, settings: Settings) -> NlpAnswer:
    (kernels, matrices, arguments), options = _stated(nlp), bundled_options(settings)
    if nlp.multipliers is not None:
        push = options["bound_push"]
        names = ("bound_push", "bound_frac", "slack_bound_push", "slack_bound_frac", "mult_bound_push")
        options = {f"warm_start_{name}": push for name in names} | {"warm_start_init_point": "yes"} | options
    patterns = tuple((m.shape, m.indptr.tobytes(), m.indices.tobytes()) for m in matrices)
    key = (len(nlp.guess), tuple(kernels), patterns, repr(options))
    if (solver := _built.pop(key, None)) is None:
        problem, derivatives = _assembled(kernels, matrices)
        with minding_options(settings):
            solver = build(problem, options, **derivatives)
    _built[key] = solver
    while sum(size for size, *_ in _built) > _KEPT_VARIABLES or len(_built) > _KEPT_SOLVERS:
        _built.popitem(last=False)
    if nlp.multipliers is not None:
        arguments["lam_g0"] = nlp.multipliers[1:]
        arguments["lam_x0"] = _bound_multipliers(solver, nlp, arguments["p"])
    settings.watch.check()
    return run(solver, settings, **arguments)


def _bound_multipliers(solver: Any, nlp: Nlp, numbers: np.ndarray) -> np.ndarray:
    """What the rows' multipliers leave of the gradient, at the variables that rest on a bound."""
    assert nlp.multipliers is not None
    z, p = ca.DM(nlp.guess), ca.DM(numbers)
    jacobian, slope = solver.get_function("nlp_jac_g")(z, p)[1], solver.get_function("nlp_grad_f")(z, p)[1]
    left = -(slope + ca.mtimes(ca.DM(nlp.multipliers[1:]).T, jacobian).T).full().ravel()
    slack = np.where(left > 0, nlp.upper - nlp.guess, nlp.guess - nlp.lower)
    return np.nan_to_num(np.where(slack < _ON_BOUND, left, 0.0), posinf=0, neginf=0)


@lru_cache(maxsize=_KEPT_SOLVERS)
def _derivatives(
    inputs: tuple[str, ...], data: tuple[str, ...], constants: tuple[str, ...], outputs: tuple[Expr, ...]
) -> tuple[Any, Any, Any]:
    (v, by_name), (d, given), (c, fixed) = symbols(inputs), symbols(data), symbols(constants)
    values = graph(outputs, by_name | given | fixed)
    weights = ca.SX.sym("w", len(outputs))
    hessian = ca.hessian(ca.dot(weights, values), v)[0] if inputs else ca.SX(0, 0)
    return (
        ca.Function("values", [v, d, c], [ca.densify(values)]),
        ca.Function("jacobian", [v, d, c], [ca.sparsify(ca.cse(ca.jacobian(values, v)))]),
        ca.Function("hessian", [v, d, c, weights], [ca.sparsify(ca.cse(hessian))]),
    )


def _block_diagonal(function: Any, points: int, *arguments: Any) -> Any:
    pattern = ca.kron(ca.Sparsity.diag(points), function.sparsity_out(0))
    return ca.sparsity_cast(function.map(points)(*arguments), pattern)


def _assembled(kernels: list[tuple[Any, ...]], matrices: list[Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    height, width = matrices[0].shape
    counts = [matrix.nnz for matrix in matrices]
    for inputs, data, constants, _, points in kernels:
        counts += [points * len(inputs), points * len(data), len(constants)]
    z, p = ca.MX.sym("z", width), ca.MX.sym("p", sum(counts))
    factor, multipliers = ca.MX.sym("factor"), ca.MX.sym("multipliers", height - 1)
    parts = iter(ca.vertsplit(p, np.cumsum([0, *counts]).tolist()))
    linear, *maps = (
        ca.sparsity_cast(next(parts), ca.Sparsity(*m.shape, m.indptr.tolist(), m.indices.tolist()))
        for m in matrices
    )
    rows, jacobian, hessian = linear @ z, linear, ca.MX(width, width)
    for (*kernel, points), gather, scatter in zip(kernels, maps[::2], maps[1::2], strict=True):
        values, slopes, curvatures = _derivatives(*kernel)
        v = ca.reshape(gather @ z + next(parts), len(kernel[0]), points)
        arguments = (v, ca.reshape(next(parts), len(kernel[1]), points), ca.repmat(next(parts), 1, points))
        rows += scatter @ ca.vec(values.map(points)(*arguments))
        if slopes.nnz_out(0):
            jacobian += scatter @ (_block_diagonal(slopes, points, *arguments) @ gather)
        if curvatures.nnz_out(0):
            weights = ca.reshape(ca.densify(ca.vertcat(factor, multipliers).T @ scatter), -1, points)
            hessian += gather.T @ (_block_diagonal(curvatures, points, *arguments, weights) @ gather)
    objective, constraints = ca.vertsplit(ca.densify(rows), [0, 1, height])
    derivatives = {
        "jac_g": ca.Function("jac_g", [z, p], [constraints, jacobian[1:, :]]),
        "hess_lag": ca.Function("hess_lag", [z, p, factor, multipliers], [ca.triu(hessian)]),
    }
    return {"x": z, "p": p, "f": objective, "g": constraints}, derivatives
