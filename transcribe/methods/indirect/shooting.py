"""A model as a function of the choices alone: its values, adjoint gradients and tangent Jacobian."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from transcribe.methods.indirect.choices import Choices, Layout
from transcribe.methods.indirect.equations import STAGES, carried_names, input_names, steps_of
from transcribe.ode.guesses import simulated_guess
from transcribe.ode.kernels import call
from transcribe.ode.moving_time import following_time, input_data
from transcribe.ode.policy import Policy
from transcribe.ode.scales import constraint_size, control_sizes, cost_size, path_constraints, sizes_of
from transcribe.statement.calculus import gradient
from transcribe.statement.expression import Expr, compute, names_in, symbol
from transcribe.statement.model import BEFORE, Model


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

    def read(self, expressions: Sequence[Expr], record: np.ndarray) -> np.ndarray:
        values = {**self.data, **{name: record[place] for name, place in self.places.items()}}
        return compute(expressions, {**values, "": np.empty(self.count)})


class Shooting:
    """Outputs, in order: the objective, the weighted residuals of a fit, and the scaled constraints."""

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
        stage_times = layout.steps[:-1, None] + np.diff(layout.steps)[:, None] * STAGES
        data = input_data(model, stage_times, self._middles[:, None])
        self.inputs = (
            np.array([data[name] for name in input_names(model)]).reshape(-1, count, 3).transpose(1, 2, 0)
        )
        # The flat record of a sweep holds the states at each node, then the choices of each step.
        self._nodes = np.arange((count + 1) * len(names)).reshape(count + 1, -1)
        self._chosen = self._nodes.size + np.arange(count * choices.width).reshape(count, -1)
        self._parameters = dict(
            zip(model.parameter_names, self._chosen[0, 2 + 3 * len(model.controls) :], strict=True)
        )
        self.initial = [state.initial for state in model.states]
        self.initial_slopes = [
            slope for value in self.initial for slope in gradient(value, model.parameter_names)
        ]
        last = np.array([count - 1])
        self.probes = [self._probe(model.objective, last, 1), *self._residual_probes()]
        self.residuals = slice(1, sum(probe.count for probe in self.probes))
        self.constraints, equalities = slice(self.residuals.stop, None), []
        for constraint in model.terminal:
            self.probes.append(
                self._probe(constraint.excess / constraint_size(constraint, final, sizes), last, 1)
            )
            equalities.append(constraint.equality)
        for constraint in path_constraints(model):
            probes = self._path_probes(
                constraint.excess / constraint_size(constraint, running, sizes), constraint.equality
            )
            self.probes += probes
            equalities += [constraint.equality] * sum(probe.count for probe in probes)
        self.equality = np.array(equalities, dtype=bool)

    def _path_probes(self, excess: Expr, equality: bool) -> list[_Probe]:
        model, every = self.model, np.arange(self.choices.count)
        probes = [self._probe(excess, every, 1)]
        if not names_in([excess]).isdisjoint([*model.control_names, *model.population]):
            # A control may jump where a piece starts.
            return [*probes, self._probe(excess, np.searchsorted(self._middles, self.layout.cells[:-1]), 0)]
        if equality:
            return probes
        # With these two, the cubic through a step's values and slopes keeps to the constraint throughout.
        timed, *slopes = gradient(following_time(model, [excess])[0], ["t", *model.state_names])
        drift = (
            sum((slope * rate for slope, rate in zip(slopes, model.rates, strict=True)), timed)
            * symbol("step#")
            / 3
        )
        return [*probes, self._probe(excess + drift, every, 0), self._probe(excess - drift, every, 1)]

    def _probe(self, expression: Expr, steps: np.ndarray, side: int) -> _Probe:
        """`expression` at the start (side 0) or the end (1) of the given steps."""
        model, chosen = self.model, self._chosen[steps].T
        places = dict(zip(carried_names(model), self._nodes[steps + side].T, strict=True))
        places |= dict(zip(model.control_names, chosen[2 + 2 * side * len(model.controls) :], strict=False))
        places |= {"t": chosen[side], **self._parameters}
        places |= {name: places[control] for name, control in model.population.items()}
        data = input_data(model, self.layout.steps[steps + side], self._middles[steps])
        data["step#"] = np.diff(self.layout.steps)[steps]
        return _Probe(following_time(model, [expression])[0], places, data, list(model.population))

    def _residual_probes(self) -> list[_Probe]:
        probes = []
        for series in self.model.series:
            places, data = (
                dict(self._parameters),
                {"seen#": series.seen, "deviation#": np.sqrt(series.variance)},
            )
            for suffix, times in (("", series.times), (BEFORE, series.before)):
                nodes = self._nodes[np.searchsorted(self._middles, times)].T
                places |= {
                    name + suffix: row for name, row in zip(self.model.state_names, nodes, strict=False)
                }
                data |= {name + suffix: value for name, value in input_data(self.model, times).items()}
            probes.append(_Probe((series.expression - symbol("seen#")) / symbol("deviation#"), places, data))
        return probes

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
        self.residuals, self.excess = self.outputs[shooting.residuals], self.outputs[shooting.constraints]
        with np.errstate(all="ignore"):
            self.cost = float(self.outputs[0] + self.residuals @ self.residuals / 2)

    @cached_property
    def _partials(self) -> tuple[np.ndarray, ...]:
        """(output, place in the record, derivative) triplets."""
        rows, places, slopes, first = [np.empty(0, int)], [np.empty(0, int)], [np.empty(0)], 0
        for probe in self.shooting.probes:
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

    def backward(self, multipliers: np.ndarray | None = None) -> tuple[np.ndarray, np.ndarray]:
        """The gradient in z of cost + multipliers·excess, and the costates at each node."""
        shooting = self.shooting
        weights = np.concatenate(
            [[1], self.residuals, 0 * self.excess if multipliers is None else multipliers]
        )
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
        shooting, (count, width), carried = self.shooting, self.chosen.shape, self.states.shape[1]
        (local,) = call(shooting.steps.tangent.map(count), self.states[:-1], self.chosen, shooting.inputs)
        local, spread = local.reshape(count, carried, carried + width), shooting.choices.spread
        pushes = (
            sparse.bsr_array((local[:, :, carried:].copy(), np.arange(count), np.arange(count + 1))) @ spread
        )
        moves = np.vstack([self._initial_slopes @ spread[:width], pushes.toarray()]).reshape(
            count + 1, carried, -1
        )
        for step in range(count):
            moves[step + 1] += local[step, :, :carried] @ moves[step]
        rows, places, slopes = self._partials
        reading = sparse.csc_array((slopes, (rows, places)), shape=(len(self.outputs), len(self._record)))
        by_states, by_choices = reading[:, : self.states.size], reading[:, self.states.size :]
        return by_states @ moves.reshape(self.states.size, -1) + (by_choices @ spread).toarray()
