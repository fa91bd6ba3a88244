"""The statement to second order around an integrated trajectory, as a sparse quadratic programme.

The unknowns are deviations, so "change nothing" costs exactly what the integrator found. The rows are: one
for each unknown that is no input, the cost, the path constraints, the end's constraints, and the orders.
"""

import numpy as np
from scipy import sparse

from transcribe.ode.growth import coupled_states
from transcribe.ode.scales import stays_positive
from transcribe.statement.expression import Expr, compute, substitute, suffixed, symbol
from transcribe.statement.model import BEFORE
from transcribe.statement.orders import END
from transcribe.verifier.blocks import Blocks
from transcribe.verifier.cells import BUTCHER, CHANGE, FIRST, LAST, POINTS, Cells
from transcribe.verifier.deviations import STRETCH, Deviations, Entries, entries, matrix
from transcribe.verifier.kkt import Dynamics
from transcribe.verifier.limits import Amounts, Limits
from transcribe.verifier.moves import FAR, Moves
from transcribe.verifier.newton_systems import NewtonSystems
from transcribe.verifier.quadratic import Programme, Step
from transcribe.verifier.room import nearby_rows, path_room

_UNEXPLAINED = 0.1  # of a gain, at least, is put down to wherever the control moved
_STEADY = 0.2  # of a state's growth rate: one that varies more across a cell is no exponential
_STEEPEST = 2  # e-folds in a cell: past that a state is stiff, and the plain method damps it rightly
_CLOSES = 0.99  # of a phase, at most, so that its cells keep a width


class Expansion:
    """`radius` shrinks what counts as nearby, and `leash` widens it for what has no bounds."""

    def __init__(self, cells: Cells, limits: Limits, radius: float = 1.0, leash: float = 1.0) -> None:
        self.cells, self.limits, self.radius = cells, limits, radius
        self.model, self.moves = cells.run.model, (moves := Moves(cells, leash))
        self._deviations = deviations = Deviations(moves)
        self._cost = deviations.count  # the rows before it are numbered as their unknowns are
        counts = [self._cost + 1, limits.own.along.size, len(limits.terminal), len(moves.phases.orders)]
        ends = np.cumsum(counts).tolist()
        self._path, self._terminal, self._orders = (np.arange(*ends[k : k + 2]) for k in range(3))
        self._shape, self._linear = (ends[-1], deviations.count), list[Entries]()
        self._blocks = Blocks(deviations, ends[-1])
        self._add_flows()
        self._add_start()
        self._add_links()
        self._add_path()
        self._add_end()
        self._add_series()
        self.programme = self._assembled()
        self._columns = self.programme.rows.T

    @property
    def defined(self) -> bool:
        programme = self.programme
        finite = np.isfinite(programme.rows.data).all() and np.isfinite(programme.slopes).all()
        return bool(finite and programme.dynamics.defined)

    def _spread(self, values: np.ndarray, missing: float = 0.0) -> np.ndarray:
        """From the programme's rows to all of the expansion's."""
        full = np.full(self._shape[0], missing)
        full[self._kept] = values[: len(self._kept)]
        return full

    def prices(self, multipliers: np.ndarray, missing: float = 0.0) -> Amounts:
        """The multipliers of the problem's own constraints."""
        full = self._spread(multipliers, missing)
        return Amounts(full[self._path].reshape(self.limits.own.along.shape), full[self._terminal])

    def order_prices(self, multipliers: np.ndarray) -> np.ndarray:
        return self._spread(multipliers)[self._orders]

    def held_back(self, step: Step) -> float:
        """What the step may have left untaken because `radius` is under 1."""
        return self.confined(step) * (1 / self.radius - 1)

    def confined(self, step: Step) -> float:
        """The part of the gain that comes from going as far as counts as nearby."""
        return self._price(step, self._nearby)

    def leashed(self, step: Step) -> float:
        """The part of the gain that comes from moving something without bounds as far as was allowed."""
        return self._price(step, self._nearby & self._far)

    def _price(self, step: Step, rows: np.ndarray) -> float:
        limits = self.programme.limits
        pressed = rows & (self.programme.rows @ step.moves > limits / 2)
        return float(step.multipliers[pressed] @ limits[pressed])

    def _lagrangian(self, multipliers: np.ndarray) -> np.ndarray:
        """The multiplier of each of the expansion's rows."""
        programme, full = self.programme, self._spread(multipliers)
        slopes = programme.slopes + self._columns @ (multipliers * programme.bending)
        full[self.moves.inputs : self._cost], full[self._cost] = programme.dynamics.costates(slopes), 1
        return full

    def flow_weights(self, multipliers: np.ndarray) -> np.ndarray:
        """(cell, stage, flow): the Lagrangian's slope in each rate and integrand."""
        shape = (len(self.cells.widths), len(BUTCHER), len(self.model.states) + len(self.model.integrals))
        return self._blocks.weights(self._lagrangian(multipliers))[: np.prod(shape)].reshape(shape)

    def _curvature(self, multipliers: np.ndarray) -> sparse.csr_array:
        self._last_curvature = self._blocks.curvature(self._lagrangian(multipliers))
        return self._last_curvature

    def profile(self, step: Step) -> np.ndarray:
        """Each cell's part in the gain: from a slack that it uses up, from the Hamiltonian, and the rest."""
        opening, widths = self.moves.opening, self.cells.widths

        def by_cell(cells: np.ndarray, values: np.ndarray) -> np.ndarray:
            return np.bincount(cells + 1, values, len(widths) + 1)[1:]

        pulled = np.zeros(len(step.moves))
        pulled[: len(opening)] = step.moves[: len(opening)] * (opening >= 0)
        explained = by_cell(self._row_cells, np.abs(step.multipliers * self.programme.limits) * ~self._nearby)
        explained += np.abs(by_cell(opening, (pulled * (self._last_curvature @ pulled))[: len(opening)])) / 2
        # On a singular arc the Hamiltonian is flat, and the gain lies where the control moved.
        squares = pulled[: len(opening)] ** 2
        rest = by_cell(opening, squares) * widths if self.moves.levers else np.ones(len(widths))
        unexplained = max(step.gain - explained.sum(), _UNEXPLAINED * abs(step.gain))
        return explained + rest / (rest.sum() or 1) * unexplained

    def _add_flows(self) -> None:
        """One step of the Radau method across each cell.

        Where a state grows or decays exponentially, so do its deviations, and that part is taken exactly
        (Lawson's way). While an epidemic is small, a linear cost leaves many policies equally good, and any
        error in those slopes would count as a gain.
        """
        cells, model, deviations = self.cells, self.model, self._deviations
        flows = [*model.rates, *model.integrals.values()]
        flows = [(1 + symbol(STRETCH)) * flow for flow in flows] if self.moves.phases.free else flows
        outputs = np.arange(cells.times[:, 1:].size * len(flows)).reshape(len(cells.widths), -1, len(flows))
        rates, integrands = np.split(outputs, [len(model.states)], axis=2)
        states, sums = deviations.states[deviations.nodes], deviations.integrals
        growth, widths = _growth(cells)[:, None], cells.widths[:, None, None]
        carried = np.exp(POINTS[1:, None] * widths * growth)
        # (cell, stage, from stage, state)
        mixing = widths[..., None] * BUTCHER[..., None] * carried[:, :, None] / carried[:, None]
        self._linear += [
            entries(states[:, 1:], states[:, :1], carried),
            entries(states[:, 1:, None], states[:, None, 1:], -mixing * growth[:, None]),
            entries(sums[1:], sums[:-1], 1.0),
        ]
        self._blocks.add(
            flows,
            {"": deviations.along(stages=True)},
            {name: value[:, 1:] if np.ndim(value) else value for name, value in cells.values.items()},
            entries(states[:, 1:, None], rates[:, None], mixing),
            entries(sums[:, None], integrands, (cells.widths[:, None] * BUTCHER[-1])[..., None]),
        )

    def _add_start(self) -> None:
        deviations = self._deviations
        if self.moves.dials:
            outputs = [*(state.initial for state in self.model.states), *self.moves.phases.free.values()]
            sent = entries(np.append(deviations.states[0], deviations.ends), np.arange(len(outputs)), 1.0)
            points = {"": deviations.beside(self.model.start, False)}
            self._blocks.add(outputs, points, self.cells.run.policy.parameters, sent)

    def _add_links(self) -> None:
        run, deviations, names = self.cells.run, self._deviations, self.model.state_names
        links: dict[int, list[Expr]] = {}
        for edge, (_, event) in zip(deviations.firings.tolist(), run.timeline.firings, strict=True):
            news = [event.sets.get(name, symbol(name)) for name in names]
            links[edge] = substitute(news, dict(zip(names, links.get(edge, ()), strict=False)))
        alike: dict[tuple[Expr, ...], list[int]] = {}
        for edge, news in links.items():
            alike.setdefault(tuple(news), []).append(edge)
        for outputs, edges in alike.items():
            points = deviations.beside(self.cells.edges[edges], False)
            rows, when = deviations.states[deviations.after[edges]], (points.times, points.near)
            values = run.at(*when) | run.timeline.model.inputs_at(*when)
            values |= run.history.delayed(*when) if run.history else {}
            self._blocks.add(outputs, {"": points}, values, entries(rows.ravel(), np.arange(rows.size), 1.0))

    def _add_path(self) -> None:
        limits, outputs = self.limits, [constraint.excess for constraint in self.limits.path]
        if self.moves.phases.free:  # a control that is stretched changes more slowly
            slopes = [symbol(c.name + CHANGE) for c in self.model.controls if c.hold is None]
            outputs = substitute(outputs, {slope.name: slope / (1 + symbol(STRETCH)) for slope in slopes})
        rows = self._path.reshape(len(outputs), self.cells.times.size).T
        sent = entries(rows, np.arange(rows.size).reshape(rows.shape), 1 / limits.path_sizes)
        self._blocks.add(outputs, {"": self._deviations.along(stages=False)}, self.cells.values, sent)

    def _add_end(self) -> None:
        model, run, deviations = self.model, self.cells.run, self._deviations
        ending = deviations.beside(run.policy.end, True)
        points = {"": ending, FIRST: deviations.beside(model.start, False), LAST: ending}
        values, readings = dict(self.cells.ending), {}
        for name, (read, time) in model.forms.samples.items():
            points[f"@{name}"] = own = deviations.beside(run.timeline.moments[time], True)
            values |= {f"{key}@{name}": value for key, value in run.at(own.times, own.near).items()}
            (readings[name],) = suffixed([read], f"@{name}", model.parameter_names)
        orders = self.moves.phases.orders
        outputs = substitute([model.objective, *(c.excess for c in self.limits.terminal + orders)], readings)
        rows = np.concatenate([[self._cost], self._terminal, self._orders])
        sizes = np.concatenate([[self.limits.size], self.limits.terminal_sizes, np.ones(len(orders))])
        self._blocks.add(outputs, points, values, entries(rows, np.arange(len(rows)), 1 / sizes))

    def _add_series(self) -> None:
        beside = self._deviations.beside
        for series in self.model.series:
            sent = entries(self._cost, np.arange(len(series.times)), 1 / self.limits.size)
            points = {"": beside(series.times, True), BEFORE: beside(series.before, True)}
            self._blocks.add([series.loss], points, series.values(self.cells.run.at), sent)

    def _assembled(self) -> Programme:
        cells, moves, limits, deviations = self.cells, self.moves, self.limits, self._deviations
        whole = self._blocks.slopes() + matrix(self._linear, self._shape)
        added, orders, policy = limits.added(cells), moves.phases.orders, cells.run.policy
        gaps = compute([order.excess for order in orders], {**policy.parameters, END: policy.end})
        tied = np.array([order.equality for order in orders], dtype=bool)
        along = path_room(limits, deviations, added.along)
        closing = np.where(tied, 0, _CLOSES * np.maximum(-gaps, 0))
        room = np.concatenate([along.ravel(), -added.at_end, closing])
        path_equal = np.broadcast_to(limits.path_equal, along.shape).ravel()
        equal = np.concatenate([path_equal, limits.terminal_equal, tied])
        owners = np.broadcast_to(np.arange(len(cells.widths))[:, None], along.shape).ravel()
        exists = np.isfinite(room)
        self._kept = self._cost + 1 + np.flatnonzero(exists)
        stated, near = whole[self._kept], nearby_rows(deviations)
        points = np.append(np.arange(along.size) % len(POINTS), [1] * (len(room) - along.size))
        starts = np.repeat(points[exists] == 0, np.diff(stated.indptr))
        stated.data[starts] = np.nan_to_num(stated.data[starts], posinf=0, neginf=0)  # no stage lies there
        room, reach = np.append(room[exists], near.room), np.append(np.full(exists.sum(), np.inf), near.reach)
        owners = np.append(owners, [-1] * (len(exists) - along.size))
        self._row_cells = np.append(owners[exists], near.cells).astype(int)
        self._nearby, self._far = self.radius * reach < room, reach >= FAR
        shares, bending = np.append(moves.shares, 1), np.arange(len(room)) < exists.sum()
        states = len(self.model.states)
        dynamics = Dynamics(whole[moves.inputs : self._cost], deviations.moments, states)
        coupled = coupled_states(self.model) if dynamics.wide else states
        rows = sparse.vstack([stated, near.rows], format="csr")
        generic = np.random.default_rng(0).random(len(room))
        return Programme(
            dynamics,
            whole[self._cost : self._cost + 1].toarray()[0],
            self._curvature,
            rows,
            np.minimum(room, self.radius * reach),
            np.append(equal[exists], np.zeros(len(near.room), dtype=bool)),
            bending,
            shares[self._row_cells],
            shares[moves.opening],
            NewtonSystems(dynamics, rows, lambda: self._blocks.curvature(self._lagrangian(generic)), coupled),
        )


def _growth(cells: Cells) -> np.ndarray:
    """(cell, state): its exponential rate, or 0 where it has none."""
    model = cells.run.model
    with np.errstate(all="ignore"):
        rates = compute(model.rates, cells.values) / [cells.values[name] for name in model.state_names]
        mean = rates[..., 1:] @ BUTCHER[-1]
        steady = (np.ptp(rates, axis=2) < _STEADY * np.abs(mean)) & (np.abs(mean) * cells.widths < _STEEPEST)
    return np.where(steady & stays_positive(model)[:, None], mean, 0).T
