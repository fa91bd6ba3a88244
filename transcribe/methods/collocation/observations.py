"""A fit on a mesh that has no edge at most observations.

Its states are smooth, so a few long polynomials follow them. Its costates jump at each observation, which
the NLP's multipliers smear. So they are found again here, and with them the true error in the cost.
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.polynomial import polynomial

from transcribe.methods.collocation.estimate import Estimate
from transcribe.methods.collocation.mesh import Mesh
from transcribe.methods.collocation.schemes import interpolation, scheme
from transcribe.methods.collocation.trajectory import Trajectory
from transcribe.statement.calculus import gradient
from transcribe.statement.expression import compute, names_in
from transcribe.statement.model import BEFORE, Model
from transcribe.statement.times import merged_times

_BACKWARDS = scheme("radau", 4)  # exact enough on a part of an interval, and stable where the model is stiff
_UNKNOWN = 1.0  # the error where the misfit has no slope


def skips_observations(model: Model, mesh: Mesh) -> bool:
    edges, end = mesh.edges, mesh.edges[-1]
    return bool(model.series) and len(merged_times(edges[0], end, edges, model.breaks(end))) > len(edges)


def is_driven_by_data(model: Model, errors: Estimate) -> bool:
    """Whether nothing but the observations gives a state a price."""
    priced = names_in([model.objective, *(c.excess for c in model.terminal), *model.integrals.values()])
    return priced.isdisjoint(model.state_names) and not (model.controls or errors.active.any())


@dataclass(frozen=True, eq=False)
class Resolved:
    solution: Trajectory  # the same states on a mesh through every observation, with costates that jump
    errors: np.ndarray  # in the cost, relative, for each of the first mesh's intervals


def resolved(model: Model, solution: Trajectory) -> Resolved:
    coarse, policy, count = solution.mesh, solution.policy, len(model.states)
    mesh = coarse.on(merged_times(model.start, policy.end, coarse.edges, model.breaks(policy.end)))
    middles, parents = mesh.middles[:, None], coarse.parents(mesh.middles)
    times = mesh.edges[1:, None] - mesh.widths[:, None] * _BACKWARDS.nodes[1:]
    values = policy.values(model, times, middles)
    values |= dict(zip(model.state_names, solution.sample(solution.states, times, middles), strict=True))
    slopes = compute([slope for rate in model.rates for slope in gradient(rate, model.state_names)], values)
    jacobians = np.nan_to_num(slopes, posinf=0, neginf=0).reshape(count, count, *times.shape)
    steps = _steps(mesh, jacobians)

    rising = polynomial.polyder(solution.states, axis=2) * 2 / coarse.widths[:, None]
    residual = np.nan_to_num(compute(model.rates, values) - solution.sample(rising, times, middles))
    made = np.einsum("kpab,akp,p,k->kb", steps, residual, _BACKWARDS.weights, mesh.widths, optimize=True)
    drift = np.zeros((len(mesh.edges), count))  # of the true states from these, at each edge
    for k, step in enumerate(steps[:, -1]):
        drift[k + 1] = drift[k] @ step + made[k]
    # The parameters make up for a drift to first order. Slopes from halfway see its square too.
    halfway = _swept(steps, _jumps(model, solution, mesh, drift / 2))
    errors = np.abs(np.bincount(parents, (halfway * made).sum(axis=1))) / solution.cost_size

    ends = _swept(steps, _jumps(model, solution, mesh, 0 * drift))
    costates = np.concatenate([ends.T[..., None], np.einsum("kpab,kb->akp", steps, ends)], axis=2)
    shares = np.linspace(0, 1, solution.states.shape[2])
    states = solution.sample(solution.states, mesh.edges[:-1, None] + mesh.widths[:, None] * shares, middles)
    states, costates = states @ interpolation(shares).T, costates @ interpolation(1 - _BACKWARDS.nodes).T
    fine = replace(solution, mesh=mesh, states=states, costates=costates)
    return Resolved(fine, np.nan_to_num(errors, nan=_UNKNOWN, posinf=_UNKNOWN))


def _jumps(model: Model, solution: Trajectory, mesh: Mesh, drift: np.ndarray) -> np.ndarray:
    """(edge, state): the misfit's slope in the state there."""

    def at(times: np.ndarray) -> dict[str, np.ndarray]:
        states = solution.sample(solution.states, times) + drift[np.searchsorted(mesh.middles, times)].T
        return solution.policy.values(model, times) | dict(zip(model.state_names, states, strict=True))

    jumps = np.zeros((len(mesh.edges), len(model.states)))
    for series in model.series:
        values = series.values(at)
        for suffix, times in (("", series.times), (BEFORE, series.before)):
            slopes = compute(gradient(series.loss, [name + suffix for name in model.state_names]), values)
            edges = np.searchsorted(mesh.middles, times)
            np.add.at(jumps, edges, np.nan_to_num(slopes.T, posinf=0, neginf=0))
    return jumps


def _steps(mesh: Mesh, jacobians: np.ndarray) -> np.ndarray:
    """(interval, stage, costate, its final value). `jacobians` is (rate, state, interval, stage)."""
    count, rule, stages = len(jacobians), _BACKWARDS, np.arange(len(_BACKWARDS.stages))
    first, derivative = np.split(np.kron(rule.difference, np.eye(count)), [count], axis=1)
    steps = np.empty((len(mesh), len(first), count))
    for k, width in enumerate(mesh.widths):
        system = derivative.copy()
        blocks = system.reshape(len(stages), count, len(stages), count)
        blocks[stages, :, stages] -= width * (rule.weights * jacobians[:, :, k]).T
        steps[k] = np.linalg.solve(system, -first)
    return steps.reshape(len(mesh), len(stages), count, count)


def _swept(steps: np.ndarray, jumps: np.ndarray) -> np.ndarray:
    """(interval, costate), at its end."""
    ends = jumps[1:].copy()
    for k in range(len(ends) - 1, 0, -1):
        ends[k - 1] += steps[k, -1] @ ends[k]
    return ends
