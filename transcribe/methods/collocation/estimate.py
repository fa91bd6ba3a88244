"""How wrong a collocation solution is, interval by interval, judged between its nodes."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.polynomial import legendre, polynomial

from transcribe.methods.collocation.delays import projected, real_edges
from transcribe.methods.collocation.mesh import Mesh
from transcribe.methods.collocation.path_rows import is_bounded_between, is_continuous
from transcribe.methods.collocation.shared_limits import CURVED, FLAT, marginal, sharers
from transcribe.methods.collocation.trajectory import Trajectory
from transcribe.ode.peaks import vertices
from transcribe.ode.scales import constraint_size, logarithmic, path_constraints, sizes_of, state_sizes
from transcribe.phases.links import with_history
from transcribe.statement.calculus import gradient, weighted_sum
from transcribe.statement.expression import Expr, compute, names_in, symbol
from transcribe.statement.model import Model

# Lobatto points, since a polynomial that is clipped is often clipped only near its ends.
_TOP = np.eye(16)[-1]
SAMPLES = np.concatenate([[-1], legendre.legroots(legendre.legder(_TOP)).real, [1]])
WEIGHTS = 2 / (15 * 16 * legendre.legval(SAMPLES, _TOP) ** 2)
# From values at the samples to their integral from the interval's start, per unit of width.
_RUNNING_SUM = (
    legendre.legval(SAMPLES, legendre.legint(np.linalg.inv(legendre.legvander(SAMPLES, 15)), lbnd=-1)) / 2
)
_TERM = 1e-11  # of the largest coefficient: anything less is rounding
_PROMINENT = 1e-6  # of a limit: a smaller peak wastes nothing


@dataclass(frozen=True, eq=False)
class Estimate:
    """Errors are relative. Each array has one entry, or one column, an interval."""

    dynamics: np.ndarray  # in the cost, from the residual of the equations weighted by the costates
    controls: np.ndarray  # in the cost, from what each control could still gain
    slack: np.ndarray  # in the cost, from constraints that bind at a node and not between
    states: np.ndarray
    carried: np.ndarray  # in the states at its end, where that is carried on to a constraint
    violation: np.ndarray
    active: np.ndarray  # (constraint, interval): it binds somewhere
    binding: np.ndarray  # (constraint, interval): it binds at every stage
    clear: np.ndarray  # no constraint comes near binding, here or next door
    touches: np.ndarray  # the times at which a constraint that is bounded between nodes peaks at its limit
    wishes: np.ndarray  # (control, interval, sample): where the Hamiltonian would put each control
    roles: dict[int, np.ndarray]  # by control that shares a limit: FLAT or CURVED where that binds, or else 0

    @property
    def cost(self) -> np.ndarray:
        return self.dynamics + self.controls.sum(axis=0) + self.slack


@lru_cache(maxsize=16)
def _control_derivatives(model: Model) -> tuple[list[str], list[Expr]]:
    terms = [*model.rates, *model.integrals.values(), *(c.excess for c in path_constraints(model))]
    weights = [f"weight#{index}" for index in range(len(terms))]
    names = [*model.control_names, *_delayed_controls(model)]
    slopes = gradient(weighted_sum(terms, weights), names)
    return weights, slopes + [gradient(slope, [name])[0] for slope, name in zip(slopes, names, strict=True)]


def _delayed_controls(model: Model) -> dict[str, tuple[str, float]]:
    return {name: each for name, each in model.forms.delayed.items() if each[0] in model.control_names}


def _sampled(coefficients: np.ndarray) -> np.ndarray:
    return coefficients @ polynomial.polyvander(SAMPLES, coefficients.shape[-1] - 1).T


def _with_neighbours(values: np.ndarray, combine: np.ufunc) -> np.ndarray:
    padded = np.concatenate([values[..., :1], values, values[..., -1:]], axis=-1)
    return combine(combine(padded[..., :-2], padded[..., 1:-1]), padded[..., 2:])


def _peaks(mesh: Mesh, excess: np.ndarray, watched: np.ndarray) -> np.ndarray:
    """The times of the maxima that stand out. `excess` is (constraint, interval, sample)."""
    times = (mesh.middles[:, None] + mesh.widths[:, None] * SAMPLES / 2)[:, 1:].ravel()
    times[len(SAMPLES) - 2 :: len(SAMPLES) - 1] = mesh.edges[1:]
    found = [np.empty(0)]
    for values, wanted in zip(excess, watched, strict=True):
        low, values = _with_neighbours(values.min(axis=1), np.minimum), values[:, 1:].ravel()
        top = 1 + np.flatnonzero((values[1:-1] > values[:-2]) & (values[1:-1] >= values[2:]))
        owner = top // (len(SAMPLES) - 1)
        top = top[wanted[owner] & (values[top] - low[owner] > _PROMINENT)]
        found.append(np.where(np.isin(times[top], mesh.free), times[top], vertices(times, values, top)[0]))
    return np.concatenate(found)


def estimate(model: Model, solution: Trajectory, pinned: tuple[str, ...]) -> Estimate:
    assert solution.costates is not None and solution.densities is not None and solution.masses is not None
    mesh, size = solution.mesh, solution.cost_size
    half = mesh.widths[:, None] / 2
    states, costates = _sampled(solution.states), _sampled(solution.costates)
    values = solution.policy.values(model, mesh.middles[:, None] + half * SAMPLES, mesh.middles[:, None])
    values |= dict(zip(model.state_names, states, strict=True))
    real = real_edges(model, solution.policy, mesh.edges)
    if delayed := model.forms.delayed:
        values |= {
            name: projected(values[source], SAMPLES, real, lag) for name, (source, lag) in delayed.items()
        }
        values |= dict(
            zip(delayed, compute(with_history(model, [*map(symbol, delayed)]), values), strict=True)
        )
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
    violation = (overshoot / limits).max(axis=0, initial=0)
    bounded = np.array([is_bounded_between(model, c, mesh.asked) for c in constraints], dtype=bool)[:, None]
    # Bernstein bounds waste room inside an interval, unless a free edge has gone to the point of contact.
    ends = np.isin(mesh.edges, mesh.free)
    contact = (ends[:-1] | ends[1:]) & mesh.flat.all(axis=1)
    unused = np.where(contact, masses * room * limits, solution.inner_masses * (np.abs(excess) @ WEIGHTS / 2))
    unused *= active & ~binding & bounded
    touching = bounded & np.array([is_continuous(model, c) for c in constraints], dtype=bool)[:, None]
    along = _with_neighbours(active, np.logical_and) & ~mesh.flat.all(axis=1)
    touches = _peaks(
        mesh, excess / limits[..., None], _with_neighbours(active, np.logical_or) & touching & ~along
    )

    ending = ((compute(model.rates, corrected) - compute(model.rates, values) + residual) * half) @ WEIGHTS
    scales = np.where(logs, 1.0, state_sizes(states.reshape(len(states), -1)))[:, None]
    at_end = not names_in([c.excess for c in model.terminal]) <= {*model.parameter_names}
    at_end |= bool(constraints) and model.jumps_at_end()
    reaches = np.logical_or.accumulate(active.any(axis=0)[::-1])[::-1] | at_end
    carried = (
        np.minimum(np.nan_to_num(np.abs(ending) / scales).max(axis=0), state_error.max(axis=0)) * reaches
    )

    names, derivatives = _control_derivatives(model)
    weights = dict(zip(names, [*costates, *factors, *_sampled(solution.densities)], strict=True))
    slopes, curvatures = np.split(np.nan_to_num(compute(derivatives, values | weights)), 2)
    pace = (np.diff(real) / mesh.widths)[:, None]
    for row, (source, lag) in enumerate(_delayed_controls(model).values(), len(model.controls)):
        for table in (slopes, curvatures):  # what a control will do, one lag later
            table[model.control_names.index(source)] += (
                projected(table[row] / pace, SAMPLES, real, -lag) * pace
            )
    roles: dict[int, np.ndarray] = {}
    for row, constraint in enumerate(constraints):
        if not (shared := sharers(model, constraint)):
            continue
        levels = np.array([values[model.control_names[k]] for k in shared]) @ WEIGHTS / 2
        chosen, following = marginal(model, shared, levels)
        for k, own in zip(shared, following, strict=True):
            roles[k] = np.maximum(roles.get(k, 0), active[row] * np.where(own, CURVED, FLAT))
        # The multiplier is not unique where an arc ends, so take the one that suits the marginal control.
        uses, own = (
            compute(gradient(constraint.excess, model.control_names), values),
            (chosen, range(len(mesh))),
        )
        with np.errstate(all="ignore"):
            change = np.nan_to_num(slopes[own] / uses[own], posinf=0, neginf=0)
        slopes[: len(uses)] -= change * active[row, :, None] * uses
        if mesh.averaged:  # an excess is made up within its interval, so it counts squared
            overshoot[row], unused[row] = overshoot[row] ** 2 / limits[row], 0
    gains, wishes = np.zeros((len(model.controls), len(mesh))), np.zeros(slopes[: len(model.controls)].shape)
    for index, control in enumerate(model.controls):
        u, slope, curvature = values[control.name], slopes[index], np.maximum(curvatures[index], 0)
        with np.errstate(over="ignore"):
            wishes[index] = u - slope / (curvature + 1e-100)
        if control.name in pinned or control.hold is not None:
            continue
        # The Hamiltonian alone does not see what states and constraints cost, so it overrates a
        # move. The control is unlikely to be wrong by more than it varies nearby.
        variation = _with_neighbours(u.max(axis=1), np.maximum) - _with_neighbours(u.min(axis=1), np.minimum)
        if model.affine[index]:  # along an arc, by no more than its last term
            coefficients = solution.policy.controls[control.name].coefficients
            terms = np.abs(coefficients) > _TERM * np.abs(coefficients).max()
            top = np.abs(
                coefficients[np.arange(len(mesh)), terms.shape[1] - 1 - terms[:, ::-1].argmax(axis=1)]
            )
            variation = np.where(mesh.flat[:, index], variation, np.minimum(variation, top))
        move = np.clip(
            np.clip(wishes[index], control.lower, control.upper) - u, -variation[:, None], variation[:, None]
        )
        gains[index] = (-(slope + curvature * move / 2) * move * half) @ WEIGHTS
        if model.affine[index]:  # where a constraint sets the control, the Hamiltonian says nothing of it
            limited = [
                control.name in names_in([e]) or not names_in([e]) & {*model.control_names} for e in excesses
            ]
            gains[
                index, _with_neighbours(active, np.logical_or)[limited].any(axis=0) & ~mesh.flat[:, index]
            ] = 0
    return Estimate(
        dynamics=dynamics / size,
        controls=np.maximum(gains / size - solution.barrier * mesh.degrees / mesh.degrees.sum(), 0),
        slack=(masses * overshoot + unused).sum(axis=0) / size,
        states=state_error.max(axis=0),
        carried=carried,
        violation=violation,
        active=active,
        binding=binding,
        clear=_with_neighbours(near, np.logical_or).sum(axis=0) == 0,
        touches=touches,
        wishes=wishes,
        roles=roles,
    )
