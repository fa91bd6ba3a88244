"""A fit's states and their derivatives in the parameters, by one call of a library's integrator."""

from typing import Any

import casadi as ca
import numpy as np

from transcribe.ode.guesses import guess_policy
from transcribe.ode.kernels import graph, quietly, symbols
from transcribe.ode.moving_time import following_time, input_data
from transcribe.restating.chain import for_screening
from transcribe.screening.readings import Reader, Reading
from transcribe.statement.model import Model
from transcribe.statement.times import merged_times

_LEAST_STEPS = 40  # over the horizon, so that a quiet start does not step over what follows
# Steps over the horizon. An explicit method that needs more has met a stiff model, or an absurd guess.
_EXPLICIT, _IMPLICIT = ("erk", 2000), ("rosenbrock", 4000)
_SHARE = 8  # one gap between observations may take this many times its share of those
_FLOOR = 1e-9  # of the least initial state, times the tolerance: an epidemic can regrow from little
_UNSEEN = 2.0**-200  # the derivatives are carried this much smaller, so that only the states set the steps


class Tangent:
    def __init__(self, model: Model, tolerance: float, with_slopes: bool = True) -> None:
        model = for_screening(model, guess_policy(model)) if model.forms else model
        self._model, self._tolerance = model, tolerance
        self._varied = len(model.parameters) if with_slopes else 0
        self._times = model.breaks(model.end.guess)
        self._readers = [Reader(model, series, self._times) for series in model.series]
        self._built: dict[bool, Any] = {}

    def readings(self, values: np.ndarray, stiff: bool) -> list[Reading] | None:
        """None where the equations cannot be followed. `stiff` chooses the implicit method."""
        given = np.array(values, dtype=float)
        if (table := self._table(given, stiff)) is None:
            return None
        slopes = table[:, 1:].transpose(2, 0, 1) / _UNSEEN
        return [reader.read(given, table[:, 0].T, slopes) for reader in self._readers]

    def predicted(self, rows: np.ndarray, stiff: bool) -> list[np.ndarray]:
        """By series, as (mean and spread, row, time). NaN for a row that cannot be followed."""
        states = np.full((len(rows), len(self._model.states), len(self._times)), np.nan)
        for k, values in enumerate(rows):
            if (table := self._table(np.array(values, dtype=float), stiff)) is not None:
                states[k] = table[:, 0].T
        lost = np.isnan(states[:, 0, :1])
        return [np.where(lost, np.nan, reader.predicted(rows, states)) for reader in self._readers]

    def _table(self, given: np.ndarray, stiff: bool) -> np.ndarray | None:
        """As (time, the value and each derivative, state)."""
        if stiff not in self._built:
            self._built[stiff] = self._function(*(_IMPLICIT if stiff else _EXPLICIT))
        buffer, trigger = self._built[stiff].buffer()
        table = np.full((len(self._times), 1 + self._varied, len(self._model.states)), np.nan)
        buffer.set_arg(0, given.data)
        buffer.set_res(0, table.data)
        try:
            with quietly():
                trigger()
        except RuntimeError:
            return None
        return None if buffer.ret() or not np.isfinite(table).all() else table

    def _function(self, plugin: str, steps: int) -> Any:
        model, times = self._model, self._times
        pieces = merged_times(times[0], times[-1], model.dates)
        middles = (pieces[:-1] + pieces[1:]) / 2
        data = input_data(model, middles) if model.inputs else {"t": middles}
        del data["t"]
        (x, states), (p, parameters) = symbols(model.state_names), symbols(model.parameter_names)
        (u, inputs), t = symbols(list(data)), ca.SX.sym("t")
        rates = graph(following_time(model, model.rates), states | parameters | inputs | {"t": t})
        sizes = np.abs(model.initial_guess)
        options = {
            "reltol": self._tolerance
            / np.sqrt(1 + self._varied),  # the error is a mean over the derivatives too
            "abstol": self._tolerance * _FLOOR * sizes[sizes > 0].min(initial=1),
            "max_step_size": np.ptp(times) / _LEAST_STEPS,
            "max_num_steps": int(steps * min(1, _SHARE * np.diff(times).max() / np.ptp(times)))
            + _LEAST_STEPS,
        }
        if data:
            options["control_group_size"] = np.histogram((times[:-1] + times[1:]) / 2, pieces)[0].tolist()
        slopes = ca.SX.sym("slopes", x.numel(), self._varied)
        moving = ca.jacobian(rates, x) @ slopes + _UNSEEN * ca.jacobian(rates, p)[:, : self._varied]
        system = {
            "x": ca.veccat(x, slopes),
            "p": p,
            "u": u,
            "t": t,
            "ode": ca.cse(ca.densify(ca.veccat(rates, moving))),
        }
        flow = ca.integrator("flow", plugin, system, times[0], times[1:], options)
        first = graph([state.initial for state in model.states], parameters)
        initial = ca.Function(
            "initial",
            [p],
            [ca.densify(ca.horzcat(first, _UNSEEN * ca.jacobian(first, p)[:, : self._varied]))],
        )
        chosen, given = ca.MX.sym("p", p.numel()), {"u": np.array(list(data.values()))} if data else {}
        start = ca.vec(initial(chosen))
        table = ca.horzcat(start, flow(x0=start, p=chosen, **given)["xf"])
        return ca.Function("tangent", [chosen], [ca.densify(table)])
