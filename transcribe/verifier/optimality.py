"""How much cheaper a nearby policy is. That gain is zero exactly at a local minimum.

The unknowns are deviations from the integrated trajectory. The Gauss equations are shifted by their own
defect along it, so "change nothing" is feasible and costs exactly what the integrator found. Unlike the
size of a gradient, the gain is in the units of `tol`, needs no multipliers from the solver, and means
the same on smooth, bang-bang, singular and constrained arcs.
"""

from dataclasses import dataclass, replace

import numpy as np

from transcribe.nlp.endpoints import add_endpoints
from transcribe.nlp.ipopt import NlpAnswer, Settings
from transcribe.nlp.outcome import Outcome
from transcribe.nlp.program import Nlp, NlpBuilder
from transcribe.nlp.with_casadi import solve
from transcribe.ode.integration import Run
from transcribe.ode.moving_time import following_time, input_data
from transcribe.ode.scales import (
    constraint_size,
    control_sizes,
    local_sizes,
    path_constraints,
    stays_positive,
    unknown_size,
)
from transcribe.statement.calculus import gradient
from transcribe.statement.expression import compute, names_in, substitute, symbol
from transcribe.statement.model import Constraint
from transcribe.verifier.cells import BUTCHER, Cells
from transcribe.verifier.feasibility import magnitudes, objective_size
from transcribe.watch import OutOfTime, Watch

_NEARBY = 0.3  # how far a positive state may fall, or the final time move, as a share of its size


@dataclass(frozen=True, eq=False)
class Gain:
    relative: float  # NaN where the search settled nothing
    profile: np.ndarray  # where in time the gain lies, by cell


def _state_scales(run: Run, controls: list[float]) -> np.ndarray:
    """A state's own size, or where it is all but zero, what could flow into it in a moment."""
    model, values, scales = run.model, run.at(run.times), local_sizes(run.model, run.states)
    sizes = dict(zip([*model.state_names, *model.control_names], [*scales, *controls], strict=True))
    pulls = {}
    for state in model.states:
        sources = sorted((names_in([state.rate]) & sizes.keys()) - {state.name})
        slopes = np.abs(np.nan_to_num(compute(gradient(state.rate, sources), values), posinf=0, neginf=0))
        pulls[state.name] = dict(zip(sources, 1e-2 * np.ptp(run.times) * slopes, strict=True))
    for _ in range(min(len(pulls), 6)):  # each round reaches one state further from the controls
        for name, inflows in pulls.items():
            reach = sum(pull * sizes[source] for source, pull in inflows.items())
            sizes[name] = np.where(sizes[name] < 1e-5 * reach, reach, sizes[name])
    return np.array([sizes[name] for name in model.state_names])


class _Neighbourhood:
    def __init__(self, cells: Cells) -> None:
        self.cells, run = cells, cells.run
        model, times, count = run.model, cells.stage_times.ravel(), len(cells.widths)
        self.builder = builder = NlpBuilder(objective_size(run) / len(times))
        self.running, self.sizes = run.at(times), magnitudes(run)
        index = run.index(np.append(np.column_stack([cells.edges[:-1], cells.stage_times]), cells.edges[-1]))
        self.control_sizes = control_sizes(model, self.running)
        base, scales = run.states[:, index], _state_scales(run, self.control_sizes)[:, index]
        # There is no bound above: a state that the control holds near zero must be free to leave it.
        lower = np.where(stays_positive(model)[:, None], base - _NEARBY * scales, -np.inf)
        x = builder.variables(base.T, scales.T, lower.T).T
        at_edges, ends = x[:, ::3], np.arange(1, 3 * count + 1).reshape(count, 3)
        self.unknowns = self._unknowns()
        middles = cells.edges[:-1] + cells.widths / 2
        constraints = path_constraints(model)
        # No stage lies at the final time, so a constraint on the states alone is repeated there.
        final = [
            c for c in constraints if not c.equality and names_in([c.excess]).isdisjoint(model.control_names)
        ]
        endpoints = add_endpoints(
            builder,
            replace(model, terminal=(*model.terminal, *final)),
            lambda when: at_edges[:, np.searchsorted(middles, when)],
            self.unknowns,
            scales[:, 0],
            run.final(),
            self.sizes,
            {},
        )
        self.moves = {name: self._moves(index) for index, name in enumerate(model.control_names)}
        states = dict(zip(model.state_names, x[:, ends[:, :2].ravel()], strict=True))
        edge_rows = self._add_at_breaks(at_edges, constraints)
        flows = [*model.rates, *model.integrals.values()]
        outputs = [*flows, *(constraint.excess for constraint in constraints)]
        data = input_data(model, times)
        if model.end.free:  # the last stretch between fixed dates takes up any change of the final time
            last = model.breaks(run.policy.end)[-2]
            data |= {
                "last#share": np.maximum(times - last, 0) / (run.policy.end - last),
                "last#end": run.policy.end,
            }
            data["last#rate"] = (times > last) / (run.policy.end - last)
            change = symbol("end#") - symbol("last#end")
            outputs = substitute(
                following_time(model, outputs), {"t": symbol("t@was") + change * symbol("last#share")}
            )
            outputs[: len(flows)] = [
                (1 + change * symbol("last#rate")) * flow for flow in outputs[: len(flows)]
            ]
        variables = {**states, **self.moves, **self.unknowns, "end#": self.unknowns["t"]}
        del variables["t"]
        offsets = {name: self.running[name] for name in self.moves}
        self.kernel = kernel = builder.kernel(len(times), outputs, variables, data, offsets)
        rates, integrands, excesses = np.split(kernel.output.T.reshape(-1, count, 2), [len(x), len(flows)])
        rows = builder.rows(np.maximum(scales[:, ends], scales[:, :-1:3, None]))
        builder.add(rows, x[:, ends], -1.0)
        builder.add(rows, at_edges[:, :-1, None], 1.0)
        kernel.send(rows[..., None], rates[:, :, None, :], cells.widths[:, None, None] * BUTCHER)
        for (row, factor), integrand in zip(endpoints.integral_rows.values(), integrands, strict=True):
            kernel.send(row, integrand, factor * cells.widths[:, None] / 2)
        limits = [endpoints.terminal_rows]
        for constraint, excess in zip(constraints, excesses, strict=True):
            size = np.full(excess.shape, constraint_size(constraint, self.running, self.sizes))
            limits.append(builder.rows(size, 0.0 if constraint.equality else -np.inf).ravel())
            kernel.send(limits[-1], excess.ravel())
        self.limits = np.concatenate([*limits, edge_rows])
        self.path_rows = np.array(limits[1:], dtype=int).reshape(-1, len(times))

    def _add_at_breaks(self, at_edges: np.ndarray, constraints: list[Constraint]) -> np.ndarray:
        """A constraint often binds just where a hold or an input steps, and no stage lies there."""
        cells, model = self.cells, self.cells.run.model
        middles = cells.edges[:-1] + cells.widths / 2
        edges = np.searchsorted(middles, model.breaks(cells.edges[-1]))
        sides, neighbours = np.append(edges[:-1], edges[1:]), np.append(edges[:-1], edges[1:] - 1)
        stages = np.append(2 * edges[:-1], 2 * edges[1:] - 1)
        kept = slice(-1 if model.end.free else None)
        values = cells.run.at(cells.edges[sides[kept]], middles[neighbours[kept]])
        variables = dict(zip(model.state_names, at_edges[:, sides[kept]], strict=True))
        variables |= {name: self.unknowns[name] for name in model.parameter_names}
        variables |= {name: moves[stages[kept]] for name, moves in self.moves.items()}
        limits = [
            c for c in constraints if not c.equality and (model.dates or any(u.hold for u in model.controls))
        ]
        kernel = self.builder.kernel(
            len(stages[kept]),
            [c.excess for c in limits],
            variables,
            values,
            {name: values[name] for name in self.moves},
        )
        sizes = [constraint_size(constraint, self.running, self.sizes) for constraint in limits]
        rows = self.builder.rows(np.broadcast_to(sizes, kernel.output.shape), -np.inf)
        kernel.send(rows, kernel.output)
        return rows.ravel()

    def _unknowns(self) -> dict[str, np.ndarray]:
        model, policy = self.cells.run.model, self.cells.run.policy
        unknowns = {}
        for unknown in model.parameters:
            value = policy.parameters[unknown.name]
            size = unknown_size(unknown, value)
            lower, upper = max(unknown.lower, value - 10 * size), min(unknown.upper, value + 10 * size)
            unknowns[unknown.name] = self.builder.variables(value, size, min(lower, value), max(upper, value))
        end, room = policy.end, _NEARBY * (policy.end - model.breaks(policy.end)[-2])
        later = model.breaks(end + room)
        latest = min(model.end.upper, later[np.searchsorted(later, end - 1e-6 * room)])
        lower, upper = min(end, max(model.end.lower, end - room)), max(end, latest)
        return unknowns | {"t": self.builder.variables(end, end - model.start, lower, upper)}

    def _moves(self, index: int) -> np.ndarray:
        """The variable of a control's deviation at each stage."""
        cells, model = self.cells, self.cells.run.model
        control, times = model.controls[index], cells.stage_times.ravel()
        owner = np.arange(len(times))
        if control.hold is not None:
            owner = np.searchsorted(model.hold_times(control, cells.edges[-1]), times)
        elif model.affine[index]:
            owner //= 2  # on a singular arc, a zigzag between stages would gain from the method's own error
        first, base = np.flatnonzero(np.diff(owner, prepend=-1)), self.running[control.name]
        lower = np.minimum(control.lower - np.minimum.reduceat(base, first), 0)
        upper = np.maximum(control.upper - np.maximum.reduceat(base, first), 0)
        return self.builder.variables(np.zeros(len(first)), self.control_sizes[index], lower, upper)[owner]


def nearby_gain(cells: Cells, tol: float, watch: Watch) -> Gain:
    around = _Neighbourhood(cells)
    nlp, stages = around.builder.finish(), 2 * len(cells.widths)
    if not len(nlp.guess):
        return Gain(0.0, np.zeros(len(cells.widths)))
    now = nlp.rows(nlp.guess)
    equal = nlp.row_lower == nlp.row_upper
    upper = np.where(equal, now, np.maximum(nlp.row_upper, now))
    broken = np.abs(upper[around.limits] - nlp.row_upper[around.limits])
    nlp = replace(nlp, row_lower=np.where(equal, now, nlp.row_lower), row_upper=upper)
    relative = np.nan
    for barrier in (1e-6, 1e-9, 1e-3):
        settings = Settings(watch, float(np.clip(tol / 100, 1e-12, 1e-8)), barrier, max_iterations=100)
        answer = solve(nlp, settings)
        if answer.outcome == Outcome.TIMEOUT:
            raise OutOfTime
        then = nlp.rows(answer.z)
        gain = (now[0] - then[0]) / stages
        feasible = np.all(np.maximum(nlp.row_lower - then, then - upper)[1:] < 1e-8)
        if answer.outcome == Outcome.CONVERGED and gain > -tol:
            # A policy that breaks a constraint is cheaper than the optimum by about this price.
            relative = max(gain, 0) + np.abs(answer.multipliers[around.limits]) @ broken / stages
            break
        if feasible and gain > tol:  # not the best nearby policy, but proof enough
            relative = gain
            break
    return Gain(float(relative), _profile(around, nlp, answer, np.nan_to_num(relative)))


def _profile(around: _Neighbourhood, nlp: Nlp, answer: NlpAnswer, gain: float) -> np.ndarray:
    """Each cell's part in the gain: from the Hamiltonian, from a binding constraint's slack, and the rest."""
    cells, count = around.cells, len(around.cells.widths)
    if not around.kernel.variables:
        return np.zeros(count)
    block = nlp.blocks[-1]
    moved = block.arguments(answer.z)
    base = {name: around.running[name] for name in around.moves}
    change = compute(block.outputs, moved | base) - compute(block.outputs, moved)
    prices = (block.scatter.T @ answer.multipliers).reshape(2 * count, -1).T
    unused = np.abs(answer.multipliers * np.nan_to_num(nlp.row_upper - nlp.rows(nlp.guess), posinf=0))
    stages = np.abs(np.nansum(prices * change, axis=0)) + unused[around.path_rows].sum(axis=0)
    explained = stages.reshape(count, 2).sum(axis=1) / (2 * count)
    # On a singular arc the Hamiltonian is flat, and the gain lies where the control moved.
    moves = [
        (moved.get(name, base[name]) - base[name]) / size
        for name, size in zip(base, around.control_sizes, strict=True)
    ]
    rest = np.square(moves).reshape(-1, count, 2).sum(axis=(0, 2)) * cells.widths
    return explained + rest / (rest.sum() or 1) * max(gain - explained.sum(), 0.1 * gain)
