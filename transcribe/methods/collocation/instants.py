"""The NLP's variables at single instants, and the links between phases, which are stated there."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from transcribe.methods.collocation.mesh import Grid
from transcribe.nlp.program import Blend, Kernel, NlpBuilder
from transcribe.ode.moving_time import input_data
from transcribe.ode.run import ASIDE
from transcribe.phases.links import with_history
from transcribe.statement.clock import Clock
from transcribe.statement.expression import Expr, names_in, substitute, symbol
from transcribe.statement.model import Constraint, Model


def link_times(model: Model) -> list[float]:
    return [event.time.value for event in model.forms.events]


@dataclass(frozen=True, eq=False)
class Instants:
    builder: NlpBuilder
    model: Model
    grid: Grid
    clock: Clock
    x: np.ndarray
    u: Mapping[str, Blend]
    p: Mapping[str, np.ndarray]

    def at(self, times: ArrayLike, after: ArrayLike = True) -> tuple[dict[str, Any], dict[str, Any]]:
        """The variables and the data at `times`, on one side of any jump, without any history."""
        model, grid, times = self.model, self.grid, np.atleast_1d(times)
        near = times + np.where(after, ASIDE, -ASIDE) * np.ptp(grid.mesh.edges)
        nodes, weights = grid.reading(times, after)
        found: dict[str, Any] = {
            name: Blend(row[nodes], weights) for name, row in zip(model.state_names, self.x, strict=True)
        }
        controls = {**self.u, **{name: self.u[control] for name, control in model.population.items()}}
        if model.forms.events or model.jumps_at_end():
            found |= {name: grid.sampled(blend, times, near) for name, blend in controls.items()}
        for name, (source, lag) in model.forms.delayed.items():
            earlier = np.maximum(self.clock.shifted(times, -lag), model.start)
            if source in controls:
                found[name] = grid.sampled(controls[source], earlier, earlier + near - times)
            else:
                nodes, weights = grid.reading(earlier, after)
                found[name] = Blend(self.x[model.state_names.index(source), nodes], weights)
        return found | {**self.p}, input_data(model, times, near)

    def kernel(
        self,
        outputs: Sequence[Expr],
        times: np.ndarray,
        after: ArrayLike,
        data: Mapping[str, Any] | None = None,
    ) -> Kernel:
        variables, known = self.at(times, after)
        return self.builder.kernel(len(times), with_history(self.model, [*outputs]), variables, data or known)

    def add_links(self, sizes: np.ndarray, costates: np.ndarray) -> None:
        """`sizes` and `costates` are those of the states at each node."""
        alike: dict[tuple[Expr, ...], list[float]] = {}
        for event in self.model.forms.events:
            news = tuple(event.sets.get(name, symbol(name)) for name in self.model.state_names)
            alike.setdefault(news, []).append(event.time.value)
        for news, times in alike.items():
            kernel, nodes = self.kernel(news, np.array(times), False), self.grid.reading(times)[0][:, 0]
            rows = self.builder.rows(sizes[:, nodes], multiplier=costates[:, nodes])
            kernel.send(rows, kernel.output.T)
            self.builder.add(rows, self.x[:, nodes], -1.0)

    def hold_at_the_ends(self, constraint: Constraint, size: float) -> None:
        """On the initial state, and after all that happens at the end: no stage lies there."""
        model, names = self.model, names_in([constraint.excess])
        changed = {event.time.value: {*event.sets} for event in model.forms.events}
        known = {
            "t": model.start,
            **{name: float(value) for name, value in model.inputs_at(model.start).items()},
        }
        opening = substitute(
            [constraint.excess], known | {state.name: state.initial for state in model.states}
        )
        end = model.end.guess
        stepping = {name for name, signal in model.inputs.items() if signal(end) != signal(end, model.start)}
        first = names & changed.get(model.start, set()) or (
            names & {*model.state_names} and not names & {*self.u}
        )
        first = first and names_in(opening) & {*self.p, *self.u}
        last = not model.end.free and names & (changed.get(end, set()) | stepping | {*model.forms.delayed})
        sides = [(model.start, False)] * bool(first) + [(end, True)] * bool(last and model.jumps_at_end())
        for time, after in sides:
            times = np.array([time])
            kernel = self.kernel([constraint.excess], times, after, input_data(model, times))
            kernel.send(self.builder.rows(size, -np.inf), kernel.output[0, 0])
