"""How wrong a collocation solution is, interval by interval, judged between its nodes."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.polynomial import legendre, polynomial

from transcribe.methods.collocation.trajectory import Trajectory
from transcribe.ode.scales import constraint_size, logarithmic, path_constraints, sizes_of, state_sizes
from transcribe.statement.calculus import gradient, weighted_sum
from transcribe.statement.expression import Expr, compute, names_in
from transcribe.statement.model import Model

# Lobatto points, since a polynomial that is clipped is often clipped only near its ends.
_TOP = np.eye(16)[-1]
SAMPLES = np.concatenate([[-1], legendre.legroots(legendre.legder(_TOP)), [1]])
WEIGHTS = 2 / (15 * 16 * legendre.legval(SAMPLES, _TOP) ** 2)
# From values at the samples to their integral from the interval's start, per unit of width.
_RUNNING_SUM = (
    legendre.legval(SAMPLES, legendre.legint(np.linalg.inv(legendre.legvander(SAMPLES, 15)), lbnd=-1)) / 2
)


@dataclass(frozen=True, eq=False)
class Estimate:
    """Errors are relative. Each array has one entry, or one column, an interval."""

    dynamics: np.ndarray  # in the cost, from the residual of the equations weighted by the costates
    controls: np.ndarray  # in the cost, from what each control could still gain
    slack: np.ndarray  # in the cost, from constraints that bind at a node and not between
    states: np.ndarray
    violation: np.ndarray
    active: np.ndarray  # (constraint, interval): it binds somewhere
    binding: np.ndarray  # (constraint, interval): it binds at every stage
    clear: np.ndarray  # no constraint comes near binding, here or next door
    wishes: np.ndarray  # (control, interval, sample): where the Hamiltonian would put each control

    @property
    def cost(self) -> np.ndarray:
        return self.dynamics + self.controls.sum(axis=0) + self.slack


@lru_cache(maxsize=16)
def _control_derivatives(model: Model) -> tuple[list[str], list[Expr]]:
    terms = [*model.rates, *model.integrals.values(), *(c.excess for c in path_constraints(model))]
    weights = [f"weight#{index}" for index in range(len(terms))]
    slopes = gradient(weighted_sum(terms, weights), model.control_names)
    return weights, slopes + [
        gradient(slope, [name])[0] for slope, name in zip(slopes, model.control_names, strict=True)
    ]


def _sampled(coefficients: np.ndarray) -> np.ndarray:
    return coefficients @ polynomial.polyvander(SAMPLES, coefficients.shape[-1] - 1).T


def _with_neighbours(values: np.ndarray, combine: np.ufunc) -> np.ndarray:
    padded = np.concatenate([values[..., :1], values, values[..., -1:]], axis=-1)
    return combine(combine(padded[..., :-2], padded[..., 1:-1]), padded[..., 2:])


def estimate(model: Model, solution: Trajectory, pinned: tuple[str, ...]) -> Estimate:
    assert solution.costates is not None and solution.densities is not None and solution.masses is not None
    mesh, size = solution.mesh, solution.cost_size
    half = mesh.widths[:, None] / 2
    states, costates = _sampled(solution.states), _sampled(solution.costates)
    values = solution.policy.values(model, mesh.middles[:, None] + half * SAMPLES, mesh.middles[:, None])
    values |= dict(zip(model.state_names, states, strict=True))
    residual = compute(model.rates, values) - _sampled(polynomial.polyder(solution.states, axis=2)) / half
    residual = np.nan_to_num(residual, nan=1e30, posinf=1e30, neginf=-1e30)
    factors = [solution.multipliers[name] for name in model.integrals]
    integrands = np.nan_to_num(compute(list(model.integrals.values()), values), nan=1e30)
    quadrature = (
        np.tensordot(factors, (integrands * half) @ WEIGHTS - solution.quadratures, 1) if factors else 0
    )
    dynamics = np.abs(((costates * residual).sum(axis=0) * half) @ WEIGHTS + quadrature)
    drift = 2 * half * (residual @ _RUNNING_SUM)
    state_error = np.abs(drift).max(axis=2) / state_sizes(states.reshape(len(states), -1))[:, None]
    logs = logarithmic(
        model
    )  # an error in a logarithm is relative to the state's value there, not to its peak
    heights = states[logs].max(axis=2)
    state_error[logs] = np.abs(drift[logs]).max(axis=2) * np.maximum(
        np.exp(heights - heights.max(axis=1, keepdims=True)), 1e-2
    )

    constraints = path_constraints(model)
    excesses = [constraint.excess for constraint in constraints]
    sizes = sizes_of(values) if constraints else {}
    limits = np.array([constraint_size(constraint, values, sizes) for constraint in constraints]).reshape(
        -1, 1
    )
    corrected = values | dict(zip(model.state_names, states + drift, strict=True))
    excess = np.nan_to_num(compute(excesses, corrected))
    equalities = np.array([constraint.equality for constraint in constraints], dtype=bool)
    excess[equalities] = np.abs(excess[equalities])
    masses = np.abs(solution.masses)
    worth = limits / (
        size * mesh.widths / np.ptp(mesh.edges)
    )  # of a multiplier, against its interval's share
    # An interior-point solver leaves no multiplier at zero. A true one is larger than its slack.
    room = np.maximum(-excess.max(axis=2), 0) / limits
    active, binding = (mass * worth > np.maximum(room, 1e-5) for mass in (masses, solution.least_masses))
    near = active | (room <= 0.003 * np.minimum(1, np.ptp(excess, axis=(1, 2))[:, None] / limits))
    overshoot = np.maximum(excess.max(axis=2), 0)
    unused = np.abs(excess) @ WEIGHTS / 2 * (active & ~binding & any(model.affine))

    names, derivatives = _control_derivatives(model)
    weights = dict(zip(names, [*costates, *factors, *_sampled(solution.densities)], strict=True))
    slopes, curvatures = np.split(np.nan_to_num(compute(derivatives, values | weights)), 2)
    gains, wishes = np.zeros((len(model.controls), len(mesh))), np.zeros(slopes.shape)
    for index, control in enumerate(model.controls):
        u, slope, curvature = values[control.name], slopes[index], np.maximum(curvatures[index], 0)
        with np.errstate(over="ignore"):
            wishes[index] = u - slope / (curvature + 1e-100)
        if control.name in pinned or control.hold is not None:
            continue
        # The Hamiltonian alone does not see what states and constraints cost, so it overrates a
        # move. The control is unlikely to be wrong by more than it varies nearby.
        variation = _with_neighbours(u.max(axis=1), np.maximum) - _with_neighbours(u.min(axis=1), np.minimum)
        move = np.clip(
            np.clip(wishes[index], control.lower, control.upper) - u, -variation[:, None], variation[:, None]
        )
        gains[index] = (-(slope + curvature * move / 2) * move * half) @ WEIGHTS
        if model.affine[index]:  # where a constraint sets the control, the Hamiltonian says nothing of it
            limited = [
                control.name in names_in([e]) or not names_in([e]) & {*model.control_names} for e in excesses
            ]
            gains[index, binding[limited].any(axis=0)] = 0
    return Estimate(
        dynamics=dynamics / size,
        controls=np.maximum(gains / size - solution.barrier * mesh.degrees / mesh.degrees.sum(), 0),
        slack=(masses * (overshoot + unused)).sum(axis=0) / size,
        states=state_error.max(axis=0),
        violation=(overshoot / limits).max(axis=0, initial=0),
        active=active,
        binding=binding,
        clear=_with_neighbours(near, np.logical_or).sum(axis=0) == 0,
        wishes=wishes,
    )
