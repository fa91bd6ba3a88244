"""GSS1: a damped forward-backward sweep with implicit Euler steps, one variable at a time."""

from functools import lru_cache
from typing import Any

import casadi as ca
import numpy as np

from transcribe.methods.indirect.descent import Search
from transcribe.methods.indirect.equations import carried_names, costate_names, hamiltonian
from transcribe.ode.kernels import call, graph, symbols
from transcribe.statement.calculus import gradient
from transcribe.statement.expression import Expr, compute, symbol
from transcribe.statement.model import Model

_NEWTON_STEPS = 3  # on a state's own equation, from one short step away. A costate's is linear
_MOST_DAMPING = 0.5  # the mean of the old control and the new, as in the usual sweep
_RECOVERY = 1.05  # of the damping at each sweep that contracts: slow, since a halving follows each that fails
_FLAT = 1e-100  # the curvature given to a Hamiltonian that is affine, so that the control goes to a bound
_SETTLED = 1e-2  # of the tolerance: a damped step understates the way that is left


def _gauss_seidel(names: list[str], rates: list[Expr], given: list[str], newton_steps: int) -> Any:
    """One step: each variable solves its own implicit equation, with the others at their latest values."""
    (old, values), (known, fixed) = symbols(names), symbols(["step width", *given])
    values |= fixed
    for index, (name, rate) in enumerate(zip(names, rates, strict=True)):
        defect = symbol(name) - symbol("old value") - symbol("step width") * rate
        update = symbol(name) - defect / gradient(defect, [name])[0]
        for _ in range(newton_steps):
            values[name] = graph([update], values | {"old value": old[index]})
    return ca.Function("sweep", [old, known], [ca.vertcat(*(values[name] for name in names))])


@lru_cache(maxsize=4)
def _sweeps(model: Model) -> tuple[Any, Any]:
    given, names = ["t", *model.inputs, *model.control_names], carried_names(model)
    forward = _gauss_seidel(names, [*model.rates, *model.integrals.values()], given, _NEWTON_STEPS)
    costate_rates = gradient(hamiltonian(model), names)
    return forward, _gauss_seidel(costate_names(model), costate_rates, [*given, *names], 1)


def gss1(search: Search) -> None:
    model, choices, steps = search.shooting.model, search.shooting.choices, search.shooting.schedule.times
    forward, backward = (step.mapaccum(choices.count) for step in _sweeps(model))
    names, middles = carried_names(model), (steps[:-1] + steps[1:]) / 2
    first = np.append(compute([state.initial for state in model.states], {}), np.zeros(len(model.integrals)))
    slopes = gradient(hamiltonian(model), model.control_names)
    curvatures = [gradient(slope, [name])[0] for slope, name in zip(slopes, model.control_names, strict=True)]
    columns = 2 + len(model.controls) + np.arange(len(model.controls))  # the controls at each step's middle
    damping, last_change = _MOST_DAMPING, np.inf
    while True:
        controls = choices.per_step(search.z)[:, columns]
        given = np.column_stack([np.diff(steps), middles, *model.inputs_at(middles).values(), controls])
        states = np.vstack([first, *call(forward, first, given)])
        final = {"t": steps[-1], **model.inputs_at(steps[-1], choices.schedule.near[-1])}
        final |= dict(zip(names, states[-1], strict=True))
        cost, *ending = compute([model.objective, *gradient(model.objective, names)], final)
        (costates,) = call(backward, np.array(ending), np.hstack([given, states[1:]])[::-1])
        values = {"t": middles, **model.inputs_at(middles)}
        values |= dict(zip(model.control_names, controls.T, strict=True))
        values |= dict(zip([*names, *costate_names(model)], [*states[1:].T, *costates[::-1].T], strict=True))
        # Summed over each piece, Newton's step on H is the minimiser where H is quadratic in the control.
        sums = np.zeros((2, choices.count, choices.width))
        derivatives = compute([*slopes, *curvatures], values).reshape(2, len(columns), -1)
        sums[:, :, columns] = derivatives.transpose(0, 2, 1)
        slope, curvature = (choices.gather @ (part * np.diff(steps)[:, None]).ravel() for part in sums)
        with np.errstate(all="ignore"):
            move = search.clipped(search.z - slope / np.maximum(curvature * choices.scale, _FLAT)) - search.z
        change = float(np.linalg.norm(move))
        if not np.isfinite(change) or (damping * change) ** 2 < _SETTLED * search.tol:
            return
        damping = damping / 2 if change > last_change else min(damping * _RECOVERY, _MOST_DAMPING)
        last_change = change
        search.accept(search.z + damping * move, cost)
