"""A script's first guess and scaling: a verified answer, cut down to a few rows and digits."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from transcribe.export.outline import Outline
from transcribe.ode.integration import integrate
from transcribe.ode.scales import constraint_size, control_sizes, state_sizes, unknown_size
from transcribe.ode.timeline import ASIDE
from transcribe.phases.lowering import Lowering
from transcribe.statement.clock import Clock
from transcribe.statement.model import Constraint, Kind
from transcribe.statement.policy import Policy
from transcribe.verifier.feasibility import magnitudes, objective_size

NEGLIGIBLE = 1e-12  # an integral that stays under it is zero but for the solver's tolerance, and has no size
_ROWS = 25  # and two more for each event
_DIGITS, _FIT_DIGITS = 3, 8


@dataclass(frozen=True, eq=False)
class Sketch:
    times: np.ndarray
    curves: Mapping[str, np.ndarray]
    constants: Mapping[str, float]
    sizes: Mapping[str, float]
    constraint_sizes: Mapping[Constraint, float]  # of the outline's, but for those that arrive scaled
    cost_size: float


def rounded(values: np.ndarray | float, digits: int) -> np.ndarray:
    return np.vectorize(lambda value: float(f"{value:.{digits}g}"))(values)


def _telling_rows(times: np.ndarray, curves: np.ndarray, most: int) -> list[int]:
    """The few rows through which straight lines come closest to every curve."""
    rows = [0, len(times) - 1]
    while len(rows) < most:
        misses = np.max(
            [np.abs(np.interp(times, times[rows], curve[rows]) - curve) for curve in curves], axis=0
        )
        if misses.max() < 1e-3:
            break
        rows = sorted([*rows, int(misses.argmax())])
    return rows


def sketch_of(lowering: Lowering, policy: Policy, outline: Outline, mesh: np.ndarray) -> Sketch:
    """`policy` is the stated model's, and `mesh` is in the core's time."""
    model, core, inner = lowering.stated, lowering.core, lowering.policy
    links, aside = np.array([event.time.value for event in core.forms.events]), ASIDE * np.ptp(mesh)
    times = np.union1d(mesh, np.minimum(links + aside, mesh[-1]))
    real = np.minimum(Clock(core, inner).real(times), policy.end)
    integrands = {name: outline.folded(integrand) for name, integrand in outline.integrals.items()}
    run = integrate(replace(model, integrals={**model.integrals, **integrands}), policy, real)
    running, final, reach, indices = run.at(run.times), run.final(), magnitudes(run), run.index(real)
    values = inner.values(core, times) | policy.values(model, real)
    values |= zip(model.state_names, run.arriving[:, indices], strict=True)
    values |= zip(run.model.integrals, run.integrals[:, indices], strict=True)
    sizes = dict(zip(model.state_names, state_sizes(run.states), strict=True))
    sizes |= {name: reach[name] if reach[name] > NEGLIGIBLE else 1.0 for name in integrands}
    sizes |= zip(model.control_names, control_sizes(model, running), strict=True)
    sizes |= {control.name: control.upper for control in core.controls if control.name not in sizes}
    # An epidemic grows from very little, so a positive state must also be right where it is small.
    shapes = [values[name] / size for name, size in sizes.items()]
    shapes += [np.log(shape) / 5 for shape in shapes[: len(model.states)] if shape.min() > 1e-9]
    # A fit has rival minima, and reads small increments off large totals, so its start must be close.
    rows = (
        [*range(len(times))]
        if model.series
        else _telling_rows(times, np.array(shapes), _ROWS + 2 * len(links))
    )
    digits = _FIT_DIGITS if model.series else _DIGITS
    curves = {
        name: rounded(np.where(np.abs(values[name]) < 1e-12 * size, 0, values[name])[rows], digits)
        for name, size in sizes.items()
    }
    chosen = {**inner.parameters, **{name: final[name] for name in model.forms.peaks}}
    sizes |= {p.name: unknown_size(p, chosen[p.name]) for p in core.parameters}
    limits = {
        c: constraint_size(Constraint(c.name, outline.folded(c.left), outline.folded(c.right)), where, reach)
        for constraints, where in ((outline.path, running), (outline.terminal, final))
        for c in constraints
        if c.kind is not Kind.ORDER
    }
    return Sketch(
        rounded(times[rows], 6),
        curves,
        {p.name: float(np.clip(rounded(chosen[p.name], digits), p.lower, p.upper)) for p in core.parameters},
        {name: float(rounded(size, 1)) for name, size in sizes.items()},
        {constraint: float(rounded(size, 1)) for constraint, size in limits.items()},
        float(rounded(objective_size(run), 2)),
    )
