"""A model as a function of the choices alone: its values and its adjoint gradients."""

from collections.abc import Sequence
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from transcribe.methods.indirect.choices import Choices, Layout
from transcribe.methods.indirect.delays import Delays
from transcribe.methods.indirect.equations import (
    STAGES,
    driving_names,
    input_names,
    node_names,
    steps_of,
    without_stand_ins,
)
from transcribe.methods.indirect.prices import Rows
from transcribe.methods.indirect.probe import Probe, Triplets, joined, with_suffix
from transcribe.ode.guesses import simulated_guess
from transcribe.ode.kernels import call
from transcribe.ode.moving_time import following_time, input_data
from transcribe.ode.run import Run
from transcribe.ode.scales import constraint_size, control_sizes, cost_size, path_constraints, sizes_of
from transcribe.phases.links import with_history
from transcribe.statement.calculus import gradient
from transcribe.statement.expression import Expr, compute, names_in, substitute, suffixed, symbol
from transcribe.statement.model import BEFORE, Model, Series
from transcribe.statement.policy import Policy
from transcribe.statement.times import divided


def _rise(model: Model, excess: Expr) -> Expr:
    """The slope of `excess` in time, times the step's length."""
    (following,) = following_time(without_stand_ins(model), [excess])
    timed, *slopes = gradient(following, ["t", *model.state_names])
    rates, driving = with_history(model, model.rates), driving_names(model)
    rise = sum((slope * rate for slope, rate in zip(slopes, rates, strict=True)), timed) * symbol("step#")
    for name, slope in zip(driving, gradient(excess, driving), strict=True):
        # The parabola through the control at this end of the step, its middle and its other end.
        across = 4 * symbol(f"{name}#middle") - 3 * symbol(name) - symbol(f"{name}#other")
        rise += slope * symbol("forward#") * across
    return rise


@lru_cache(maxsize=1)
def _guess(model: Model, policy: Policy, cells: tuple[float, ...]) -> Run:
    """It is the same on each grid of steps that is tried."""
    return simulated_guess(model, policy, np.array(cells))


class Shooting:
    """Outputs, in order: the objective, the losses of a fit, and the scaled constraints."""

    def __init__(self, model: Model, layout: Layout, policy: Policy) -> None:
        self.model, self.layout, self._bare = model, layout, without_stand_ins(model)
        guess = _guess(model, policy, tuple(layout.cells))
        running, final = guess.at(guess.times), guess.final()
        self.choices = choices = Choices(model, layout, policy, control_sizes(model, running))
        totals = np.abs(np.diff(guess.integrals)).sum(axis=1)
        sizes = sizes_of(running, dict(zip(model.integrals, totals, strict=True)))
        self.size = cost_size(model, guess.objective, final, sizes)
        if guess.objective == 0 and model.terminal:
            self.size = 1.0  # a guess that costs nothing says nothing of the cost's size
        self.schedule = schedule = choices.schedule
        count, times = choices.count, schedule.times
        self.steps = steps_of(model, count > len(schedule.timed))
        self.first_steps = schedule.nodes(layout.cells[:-1])  # of each cell, among those of the grid
        stage_times = times[:-1, None] + np.diff(times)[:, None] * STAGES
        data = input_data(self._bare, stage_times, schedule.near[:, None])
        kinds = np.repeat(schedule.kinds[:, None], 3, axis=1)
        self.inputs = np.stack([*(data[name] for name in input_names(model)), kinds], axis=2, dtype=float)
        # The flat record of a sweep holds what is carried at each node, then the choices of each step.
        self.nodes = np.arange((count + 1) * len(node_names(model))).reshape(count + 1, -1)
        self._chosen = self.nodes.size + np.arange(count * choices.width).reshape(count, -1)
        self.delays = Delays(choices, self.nodes, self._chosen)
        self.parameter_places = self.delays.parameters
        self.initial = [state.initial for state in model.states]
        self.initial_slopes = [slope for x in self.initial for slope in gradient(x, model.parameter_names)]
        self.probes = [self._ending(model.objective)]
        self.probes += [self.observing(series, series.loss) for series in model.series]
        self.constraints = slice(sum(probe.count for probe in self.probes), None)
        self.rows: list[Rows] = []
        # Where in `rows` each cubic's coefficients begin, and the steps at whose start it may jump.
        self.hulls: list[tuple[int, np.ndarray]] = []
        for constraint in model.terminal:
            size = constraint_size(constraint, final, sizes)
            self._limit_once(self._ending(constraint.excess / size), constraint.equality, size)
        for constraint in path_constraints(model):
            size = constraint_size(constraint, running, sizes)
            self._limit_throughout(constraint.excess, constraint.equality, size)
        self.shares = np.concatenate([np.empty(0), *(np.diff(rows.edges) for rows in self.rows)])
        self.equality = np.array([rows.equality for rows in self.rows for _ in rows.edges[1:]], dtype=bool)

    def _limit_once(self, probe: Probe, equality: bool, size: float) -> None:
        self.probes.append(probe)
        self.rows.append(Rows(np.array([0.0, 1.0]), equality, size))

    def _limit(self, excess: Expr, steps: np.ndarray, side: int, equality: bool, size: float) -> None:
        """`steps` count those of the grid."""
        times = self.layout.steps
        edges = np.append(times[0], times[steps + 1] if side else times[np.append(steps[1:], -1)])
        self.probes.append(self._probe(excess / size, self.schedule.timed[steps], side))
        self.rows.append(Rows((edges - times[0]) / np.ptp(times), equality, size))

    def _limit_throughout(self, excess: Expr, equality: bool, size: float) -> None:
        model, schedule, cells = self.model, self.schedule, self.layout.cells
        read, every = names_in([excess]), np.arange(len(schedule.timed))
        (excess,) = with_history(model, [excess])
        # More equations than a piece has coefficients would leave it no way to bend.
        ends = schedule.nodes(divided(cells, np.full(len(cells) - 1, 2))[1:]) - 1
        self._limit(excess, np.unique(ends.clip(0)) if equality else every, 1, equality, size)
        mixed = not read.isdisjoint([*model.control_names, *model.population])
        # A control may jump where a piece starts, a state at a link, and a delayed value a lag after either.
        linked = schedule.nodes([e.time.value for e in model.forms.events if not read.isdisjoint(e.sets)])
        jumps = self.first_steps if mixed else np.intersect1d(linked, every)
        if not read.isdisjoint(model.forms.delayed):
            jumps = self.first_steps if equality else every
        if not equality and not (mixed and model.population):  # a game's dense system has no room for them
            # With these two, the cubic through a step's values and slopes keeps to the constraint throughout.
            self.hulls.append((len(self.rows) - 1, jumps))
            self._limit(excess + _rise(model, excess) / 3, every, 0, False, size)
            self._limit(excess - _rise(model, excess) / 3, every, 1, False, size)
        if len(jumps):
            self._limit(excess, jumps, 0, equality, size)
        last = self.choices.count - 1
        for step in [0] * schedule.opening + [last] * model.jumps_at_end():
            self._limit_once(self._probe(excess / size, np.array([step]), 1), equality, size)

    def _names(self, steps: np.ndarray, side: Any) -> tuple[dict[str, Any], dict[str, Any]]:
        """The places and the data of what runs in time, at the start (side 0) or the end (1) of `steps`."""
        model, schedule, driving = self.model, self.schedule, driving_names(self.model)
        places = dict(zip(node_names(model), self.nodes[steps + side].T, strict=True))
        for suffix, stage in (("", 2 * side), ("#middle", 1), ("#other", 2 - 2 * side)):
            for column, name in enumerate(driving, 2):
                places[name + suffix] = self._chosen[steps, column + stage * len(driving)]
        places["t"] = self._chosen[steps, side]
        places |= {name: places[control] for name, control in model.population.items()}
        data = input_data(self._bare, schedule.times[steps + side], schedule.near[steps])
        return places, data | {"step#": np.diff(schedule.times)[steps], "forward#": 1 - 2 * side}

    def _probe(self, expression: Expr, steps: np.ndarray, side: int) -> Probe:
        (places, data), (timed,) = self._names(steps, side), following_time(self._bare, [expression])
        return Probe(timed, places | self.parameter_places, data, self.model.population)

    def _at_instants(self, expression: Expr, times: dict[str, ArrayLike], data: dict[str, Any]) -> Probe:
        """The names that end in each key of `times` are read at those times, after any link."""
        places, mute = dict(self.parameter_places), list[str]()
        for suffix, instants in times.items():
            own, given = self._names(*self.schedule.after(instants))
            places, data = places | with_suffix(own, suffix), data | with_suffix(given, suffix)
            mute += with_suffix(self.model.population, suffix)
        return Probe(expression, places, data, mute)

    def _ending(self, expression: Expr) -> Probe:
        """`expression` in the final values and the samples."""
        model, used = self.model, names_in([expression])
        samples = {name: sample for name, sample in model.forms.samples.items() if name in used}
        stated = [expression, *(read for read, _ in samples.values())]
        final, *reads = following_time(self._bare, with_history(model, stated))
        names = model.parameter_names
        values = {n: suffixed([read], f"@{n}", names)[0] for n, read in zip(samples, reads, strict=True)}
        times: dict[str, ArrayLike] = {f"@{name}": time.value for name, (_, time) in samples.items()}
        return self._at_instants(substitute([final], values)[0], {"": self.layout.steps[-1], **times}, {})

    def observing(self, series: Series, expression: Expr) -> Probe:
        """`expression` at each observation."""
        (expression,) = with_history(self.model, [expression])
        return self._at_instants(expression, {"": series.times, BEFORE: series.before}, series.columns)

    def at(self, z: np.ndarray) -> "Sweep":
        return Sweep(self, z)


class Sweep:
    """The forward integration for one z, ready for a backward one."""

    def __init__(self, shooting: Shooting, z: np.ndarray) -> None:
        self.shooting, model = shooting, shooting.model
        self.record = np.append(np.zeros(shooting.nodes.size), shooting.choices.per_step(z))
        self.states, self.chosen = self.split(self.record)
        self._p = {name: self.record[place] for name, place in shooting.parameter_places.items()}
        self.states[0, : len(model.states)] = compute(shooting.initial, self._p)
        self.reads = shooting.delays.reads(self.record)
        with np.errstate(all="ignore"):
            for first, last in self.reads.spans:
                self.reads.fill(self.record, first, last, self.record)
                given = self.states[first], self.chosen[first:last], shooting.inputs[first:last]
                self.states[first + 1 : last + 1] = call(shooting.steps.repeated(last - first)[0], *given)[0]
        self.outputs = np.concatenate([probe.values(self.record) for probe in shooting.probes])
        self.excess = self.outputs[shooting.constraints]
        with np.errstate(all="ignore"):
            self.cost = float(self.outputs[: shooting.constraints.start].sum())

    def split(self, record: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Views of what is laid out as the record: a row for each node, and a row for each step."""
        nodes = self.shooting.nodes
        return record[: nodes.size].reshape(nodes.shape), record[nodes.size :].reshape(len(nodes) - 1, -1)

    @cached_property
    def _partials(self) -> Triplets:
        return self._triplets(self.shooting.probes)

    def _triplets(self, probes: Sequence[Probe]) -> Triplets:
        """(output, place in the record, derivative)."""
        firsts = np.cumsum([0, *(probe.count for probe in probes)])
        return joined(p.slopes(self.record, firsts[k] + np.arange(p.count)) for k, p in enumerate(probes))

    @cached_property
    def _initial_slopes(self) -> np.ndarray:
        """∂(initial state)/∂(the first step's choices). A fit's initial state moves with its parameters."""
        model, slopes = self.shooting.model, np.zeros((self.states.shape[1], self.chosen.shape[1]))
        given = compute(self.shooting.initial_slopes, self._p).reshape(len(model.states), -1)
        slopes[: len(given), self.shooting.choices.parameter_columns] = given
        return slopes

    @cached_property
    def initial_moves(self) -> np.ndarray:
        """∂(initial state)/∂z."""
        return self._initial_slopes @ self.shooting.choices.spread[: self.chosen.shape[1]]

    def reading(self, probes: Sequence[Probe] | None = None) -> sparse.csr_array:
        """∂outputs/∂record, or the same for other `probes`."""
        rows, places, slopes = self._triplets(probes) if probes else self._partials
        count = sum(probe.count for probe in probes or self.shooting.probes)
        return sparse.csr_array((slopes, (rows, places)), shape=(count, len(self.record)))

    def _weights(self, multipliers: np.ndarray) -> np.ndarray:
        return np.append(np.ones(self.shooting.constraints.start), multipliers)

    def second_partials(self, multipliers: np.ndarray, adjoint: np.ndarray) -> sparse.csr_array:
        """∂²/∂record² of the weighted outputs, and of the initial and delayed values at their prices."""
        shooting, weights, names = self.shooting, self._weights(multipliers), list(self._p)
        places = np.array(list(shooting.parameter_places.values()), dtype=int)
        curved = [
            (*divmod(index, len(names)), second, bend)
            for index, slope in enumerate(shooting.initial_slopes)
            if not slope.is_number
            for second, bend in enumerate(gradient(slope, names))
        ]
        state, first, second = np.array([entry[:3] for entry in curved], dtype=int).reshape(-1, 3).T
        bends = compute([entry[3] for entry in curved], self._p)
        parts = [(places[first], places[second], adjoint[state] * bends)]
        for probe in shooting.probes:
            own, weights = np.split(weights, [probe.count])
            parts.append(probe.bends(self.record, own))
        rows, columns, values = joined([*parts, self.reads.bends(self.record, adjoint)])
        entries = np.nan_to_num(values, posinf=0, neginf=0), (rows, columns)
        return sparse.csr_array(entries, shape=(len(self.record),) * 2)

    def backward(self, multipliers: np.ndarray | None = None) -> tuple[np.ndarray, np.ndarray]:
        """The gradient of cost + multipliers·excess in z, and in the record: there, the costates."""
        shooting, (rows, places, slopes) = self.shooting, self._partials
        weights = self._weights(0 * self.excess if multipliers is None else multipliers)
        with np.errstate(all="ignore"):
            adjoint = np.bincount(places, slopes * weights[rows], len(self.record)).astype(float)
            costates, pulled = self.split(adjoint)
            for first, last in self.reads.spans[::-1]:
                parts = self.states, self.chosen, shooting.inputs, costates
                given = (part[first:last][::-1] for part in parts)
                found = call(shooting.steps.repeated(last - first)[1], costates[last], *given)
                costates[first:last] = found[0][::-1]
                pulled[first:last] += found[1][::-1]
                self.reads.pull(adjoint, first, last)
            if shooting.delays.moving:
                slots, places, slopes = self.reads.slopes(self.record, timing=True)
                adjoint += np.bincount(places, slopes * adjoint[slots], len(adjoint))
            pulled[0] += costates[0] @ self._initial_slopes
        return shooting.choices.gather @ pulled.ravel(), adjoint

    @cached_property
    def spread(self) -> sparse.csr_array:
        """∂(every step's choices)/∂(what is carried at every node, then z)."""
        own, size = self.shooting.choices.spread, self.states.size
        direct = sparse.block_diag([sparse.eye_array(size), own], format="csr")
        slots, places, slopes = self.reads.slopes(self.record)
        delayed = sparse.csr_array((slopes, (slots - size, places)), shape=(own.shape[0], len(self.record)))
        return sparse.csr_array(direct[size:] + delayed @ direct)
