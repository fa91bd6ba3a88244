"""A model as a function of the choices alone: its values, adjoint gradients and tangent Jacobian."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from transcribe.methods.indirect.choices import Choices, Layout
from transcribe.methods.indirect.equations import STAGES, carried_names, input_names, steps_of
from transcribe.methods.indirect.prices import Rows
from transcribe.ode.guesses import simulated_guess
from transcribe.ode.kernels import call
from transcribe.ode.moving_time import following_time, input_data
from transcribe.ode.scales import constraint_size, control_sizes, cost_size, path_constraints, sizes_of
from transcribe.statement.calculus import gradient
from transcribe.statement.expression import ZERO, Expr, compute, names_in, symbol
from transcribe.statement.model import BEFORE, Model, Series
from transcribe.statement.policy import Policy
from transcribe.statement.times import divided


class _Probe:
    """An expression read off a sweep at many places. `places` index the sweep's flat record."""

    def __init__(
        self, expression: Expr, places: Mapping[str, Any], data: Mapping[str, Any], mute: Sequence[str] = ()
    ) -> None:
        used = names_in([expression])
        self.expression, self.data = expression, data
        self.count = max(np.size(place) for place in places.values())
        self.places = {
            name: np.broadcast_to(place, self.count) for name, place in places.items() if name in used
        }
        self.varied = [name for name in self.places if name not in mute]
        self.slopes = gradient(expression, self.varied)

    @cached_property
    def bends(self) -> dict[tuple[str, str], Expr]:
        """The second derivatives that are not zero."""
        return {
            (name, other): bend
            for name, slope in zip(self.varied, self.slopes, strict=True)
            for other, bend in zip(self.varied, gradient(slope, self.varied), strict=True)
            if bend is not ZERO
        }

    def read(self, expressions: Sequence[Expr], record: np.ndarray) -> np.ndarray:
        values = {**self.data, **{name: record[place] for name, place in self.places.items()}}
        return compute(expressions, {**values, "": np.empty(self.count)})


def _rise(model: Model, excess: Expr) -> Expr:
    """The slope of `excess` in time, times the step's length."""
    timed, *slopes = gradient(following_time(model, [excess])[0], ["t", *model.state_names])
    rise = sum((slope * rate for slope, rate in zip(slopes, model.rates, strict=True)), timed) * symbol(
        "step#"
    )
    for name, slope in zip(model.control_names, gradient(excess, model.control_names), strict=True):
        # The parabola through the control at this end of the step, its middle and its other end.
        rise += (
            slope
            * symbol("forward#")
            * (4 * symbol(f"{name}#middle") - 3 * symbol(name) - symbol(f"{name}#other"))
        )
    return rise


class Shooting:
    """Outputs, in order: the objective, the losses of a fit, and the scaled constraints."""

    def __init__(self, model: Model, layout: Layout, policy: Policy) -> None:
        self.model, self.layout, self.steps = model, layout, steps_of(model)
        guess = simulated_guess(model, policy, layout.cells)
        running, final = guess.at(guess.times), guess.final()
        self.choices = choices = Choices(model, layout, policy, control_sizes(model, running))
        sizes = sizes_of(
            running, dict(zip(model.integrals, np.abs(np.diff(guess.integrals)).sum(axis=1), strict=True))
        )
        self.size = cost_size(model, guess.objective, final, sizes)
        if (
            guess.objective == 0 and model.terminal
        ):  # a guess that costs nothing says nothing of the cost's size
            self.size = 1.0
        count, names = choices.count, carried_names(model)
        self.forward, self.backward = self.steps.forward.mapaccum(count), self.steps.backward.mapaccum(count)
        self._middles = (layout.steps[:-1] + layout.steps[1:]) / 2
        self.first_steps = np.searchsorted(self._middles, layout.cells[:-1])  # of each cell
        stage_times = layout.steps[:-1, None] + np.diff(layout.steps)[:, None] * STAGES
        data = input_data(model, stage_times, self._middles[:, None])
        self.inputs = (
            np.array([data[name] for name in input_names(model)]).reshape(-1, count, 3).transpose(1, 2, 0)
        )
        # The flat record of a sweep holds the states at each node, then the choices of each step.
        self._nodes = np.arange((count + 1) * len(names)).reshape(count + 1, -1)
        self._chosen = self._nodes.size + np.arange(count * choices.width).reshape(count, -1)
        self.parameter_places = dict(
            zip(model.parameter_names, self._chosen[0, 2 + 3 * len(model.controls) :], strict=True)
        )
        self.initial = [state.initial for state in model.states]
        self.initial_slopes = [
            slope for value in self.initial for slope in gradient(value, model.parameter_names)
        ]
        last = np.array([count - 1])
        self.probes = [self._probe(model.objective, last, 1)]
        self.probes += [self.observing(series, series.loss) for series in model.series]
        self.constraints = slice(sum(probe.count for probe in self.probes), None)
        self.rows: list[Rows] = []
        # Where in `rows` each cubic's coefficients begin, and whether it may jump between cells.
        self.hulls: list[tuple[int, bool]] = []
        for constraint in model.terminal:
            size = constraint_size(constraint, final, sizes)
            self._limit(constraint.excess, last, 1, constraint.equality, size)
        for constraint in path_constraints(model):
            self._limit_throughout(
                constraint.excess, constraint.equality, constraint_size(constraint, running, sizes)
            )
        self.shares = np.concatenate([np.empty(0), *(np.diff(rows.edges) for rows in self.rows)])
        self.equality = np.repeat(
            np.array([rows.equality for rows in self.rows], dtype=bool),
            [len(rows.edges) - 1 for rows in self.rows],
        )

    def _limit(self, excess: Expr, steps: np.ndarray, side: int, equality: bool, size: float) -> None:
        times = self.layout.steps
        edges = np.append(times[0], times[steps + 1]) if side else np.append(times[steps], times[-1])
        self.probes.append(self._probe(excess / size, steps, side))
        self.rows.append(Rows((edges - times[0]) / np.ptp(times), equality, size))

    def _limit_throughout(self, excess: Expr, equality: bool, size: float) -> None:
        model, cells, every = self.model, self.layout.cells, np.arange(self.choices.count)
        # More equations than a piece has coefficients would leave it no way to bend.
        ends = np.searchsorted(self._middles, divided(cells, np.full(len(cells) - 1, 2))[1:]) - 1
        self._limit(excess, np.unique(ends.clip(0)) if equality else every, 1, equality, size)
        mixed = not names_in([excess]).isdisjoint([*model.control_names, *model.population])
        if not equality and not (mixed and model.population):  # a game's dense system has no room for them
            # With these two, the cubic through a step's values and slopes keeps to the constraint throughout.
            self.hulls.append((len(self.rows) - 1, mixed))
            self._limit(excess + _rise(model, excess) / 3, every, 0, False, size)
            self._limit(excess - _rise(model, excess) / 3, every, 1, False, size)
        if mixed:  # a control may jump where a piece starts
            self._limit(excess, self.first_steps, 0, equality, size)

    def _probe(self, expression: Expr, steps: np.ndarray, side: int) -> _Probe:
        """`expression` at the start (side 0) or the end (1) of the given steps."""
        model, chosen = self.model, self._chosen[steps].T
        places = dict(zip(carried_names(model), self._nodes[steps + side].T, strict=True))
        for suffix, stage in (("", 2 * side), ("#middle", 1), ("#other", 2 - 2 * side)):
            names = [name + suffix for name in model.control_names]
            places |= dict(zip(names, chosen[2 + stage * len(names) :], strict=False))
        places |= {"t": chosen[side], **self.parameter_places}
        places |= {name: places[control] for name, control in model.population.items()}
        data = input_data(model, self.layout.steps[steps + side], self._middles[steps])
        data |= {"step#": np.diff(self.layout.steps)[steps], "forward#": 1 - 2 * side}
        return _Probe(following_time(model, [expression])[0], places, data, list(model.population))

    def observing(self, series: Series, expression: Expr) -> _Probe:
        """`expression` at each observation."""
        places, data = dict(self.parameter_places), dict(series.columns)
        for suffix, times in (("", series.times), (BEFORE, series.before)):
            nodes = self._nodes[np.searchsorted(self._middles, times)].T
            places |= {name + suffix: row for name, row in zip(self.model.state_names, nodes, strict=False)}
            data |= {name + suffix: value for name, value in input_data(self.model, times).items()}
        return _Probe(expression, places, data)

    def at(self, z: np.ndarray) -> "Sweep":
        return Sweep(self, z)


class Sweep:
    """The forward integration for one z, ready for a backward one."""

    def __init__(self, shooting: Shooting, z: np.ndarray) -> None:
        self.shooting, model = shooting, shooting.model
        self.chosen = shooting.choices.per_step(z)
        self._p = dict(zip(model.parameter_names, self.chosen[0, 2 + 3 * len(model.controls) :], strict=True))
        first = np.append(compute(shooting.initial, self._p), np.zeros(len(model.integrals)))
        self.states = np.vstack([first, *call(shooting.forward, first, self.chosen, shooting.inputs)])
        self._record = np.concatenate([self.states.ravel(), self.chosen.ravel()])
        self.outputs = np.concatenate([p.read([p.expression], self._record)[0] for p in shooting.probes])
        self.excess = self.outputs[shooting.constraints]
        with np.errstate(all="ignore"):
            self.cost = float(self.outputs[: shooting.constraints.start].sum())

    @cached_property
    def _partials(self) -> tuple[np.ndarray, ...]:
        return self._triplets(self.shooting.probes)

    def _triplets(self, probes: Sequence[_Probe]) -> tuple[np.ndarray, ...]:
        """(output, place in the record, derivative)."""
        rows, places, slopes, first = [np.empty(0, int)], [np.empty(0, int)], [np.empty(0)], 0
        for probe in probes:
            rows.append(np.tile(first + np.arange(probe.count), len(probe.varied)))
            places += [probe.places[name] for name in probe.varied]
            slopes.append(probe.read(probe.slopes, self._record).ravel())
            first += probe.count
        return tuple(np.concatenate(part) for part in (rows, places, slopes))

    @cached_property
    def _initial_slopes(self) -> np.ndarray:
        """∂(initial state)/∂(the first step's choices). A fit's initial state moves with its parameters."""
        model, slopes = self.shooting.model, np.zeros((self.states.shape[1], self.chosen.shape[1]))
        given = compute(self.shooting.initial_slopes, self._p).reshape(len(model.states), -1)
        slopes[: len(given), 2 + 3 * len(model.controls) :] = given
        return slopes

    @cached_property
    def initial_moves(self) -> np.ndarray:
        """∂(initial state)/∂z."""
        return self._initial_slopes @ self.shooting.choices.spread[: self.chosen.shape[1]]

    @cached_property
    def reading(self) -> sparse.csr_array:
        """∂outputs/∂record."""
        rows, places, slopes = self._partials
        return sparse.csr_array((slopes, (rows, places)), shape=(len(self.outputs), len(self._record)))

    def _weights(self, multipliers: np.ndarray) -> np.ndarray:
        return np.append(np.ones(self.shooting.constraints.start), multipliers)

    def second_partials(self, multipliers: np.ndarray, first_costate: np.ndarray) -> sparse.csr_array:
        """∂²/∂record² of the weighted outputs, and of the initial state at its price."""
        shooting, weights, names = self.shooting, self._weights(multipliers), list(self._p)
        places = np.array(list(shooting.parameter_places.values()), dtype=int)
        curved = [
            (*divmod(index, len(names)), second, bend)
            for index, slope in enumerate(shooting.initial_slopes)
            if not slope.is_number
            for second, bend in enumerate(gradient(slope, names))
        ]
        state, first, second = np.array([entry[:3] for entry in curved], dtype=int).reshape(-1, 3).T
        rows, columns = [places[first]], [places[second]]
        values = [first_costate[state] * compute([entry[3] for entry in curved], self._p)]
        for probe in shooting.probes:
            own, weights = np.split(weights, [probe.count])
            rows += [probe.places[name] for name, _ in probe.bends]
            columns += [probe.places[name] for _, name in probe.bends]
            values.append((probe.read(list(probe.bends.values()), self._record) * own).ravel())
        entries = (
            np.nan_to_num(np.concatenate(values), posinf=0, neginf=0),
            (np.concatenate(rows), np.concatenate(columns)),
        )
        return sparse.csr_array(entries, shape=(len(self._record),) * 2)

    def backward(self, multipliers: np.ndarray | None = None) -> tuple[np.ndarray, np.ndarray]:
        """The gradient in z of cost + multipliers·excess, and the costates at each node."""
        shooting = self.shooting
        weights = self._weights(0 * self.excess if multipliers is None else multipliers)
        rows, places, slopes = self._partials
        with np.errstate(all="ignore"):
            direct = np.bincount(places, slopes * weights[rows], len(self._record))
        kicks = direct[: self.states.size].reshape(self.states.shape)
        reversed_in_time = (
            part[::-1] for part in (self.states[:-1], self.chosen, shooting.inputs, kicks[:-1])
        )
        costates, pulled = call(shooting.backward, kicks[-1], *reversed_in_time)
        pulled[-1] += costates[-1] @ self._initial_slopes
        slope = shooting.choices.gather @ (pulled[::-1].ravel() + direct[self.states.size :])
        return slope, np.vstack([costates[::-1], kicks[-1]])

    def jacobian(self) -> np.ndarray:
        """∂outputs/∂z, from the tangent model."""
        return self._along(self.reading)

    def linearised(self, series: Series, expression: Expr) -> tuple[np.ndarray, np.ndarray]:
        """`expression` at each observation, and its derivatives in z."""
        probe = self.shooting.observing(series, expression)
        rows, places, slopes = self._triplets([probe])
        reading = sparse.csr_array((slopes, (rows, places)), shape=(probe.count, len(self._record)))
        return probe.read([expression], self._record)[0], self._along(reading)

    def _along(self, reading: sparse.csr_array) -> np.ndarray:
        by_states, by_choices = reading[:, : self.states.size], reading[:, self.states.size :]
        return by_states @ self._moves + (by_choices @ self.shooting.choices.spread).toarray()

    @cached_property
    def _moves(self) -> np.ndarray:
        shooting, (count, width), carried = self.shooting, self.chosen.shape, self.states.shape[1]
        (local,) = call(shooting.steps.tangent.map(count), self.states[:-1], self.chosen, shooting.inputs)
        local, spread = local.reshape(count, carried, carried + width), shooting.choices.spread
        pushes = (
            sparse.bsr_array((local[:, :, carried:].copy(), np.arange(count), np.arange(count + 1))) @ spread
        )
        moves = np.vstack([self.initial_moves, pushes.toarray()]).reshape(count + 1, carried, -1)
        for step in range(count):
            moves[step + 1] += local[step, :, :carried] @ moves[step]
        return moves.reshape(self.states.size, -1)
