"""A plan's NLP as AMPL's .nl file, with the names of its variables and rows in a .col and a .row file."""

import io
import math
import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import replace

import numpy as np
import pyomo.core as pyo
from pyomo.repn.plugins.nl_writer import NLWriter
from scipy import sparse

from transcribe.export.plan import Format, Plan
from transcribe.export.sketch import NEGLIGIBLE
from transcribe.methods.collocation.mesh import Mesh
from transcribe.methods.collocation.schemes import interpolation, scheme
from transcribe.methods.collocation.trajectory import Trajectory
from transcribe.methods.collocation.transcription import Transcription
from transcribe.nlp.ipopt import Settings
from transcribe.nlp.outcome import Outcome
from transcribe.nlp.with_casadi import solve
from transcribe.nlp.with_pyomo import model_of
from transcribe.ode.convexity import with_chords
from transcribe.ode.integration import integrate
from transcribe.ode.kernels import minding_memory
from transcribe.statement.expression import ZERO
from transcribe.statement.model import State
from transcribe.statement.orders import END
from transcribe.watch import Watch

_ORDINARY = (1e-2, 1e4)  # sizes that a solver takes as they are; any other variable counts in a power of ten
_BARRIER = 1e-6  # the start is close to the answer, and a large one would carry it to another local minimum


def _transcription(plan: Plan) -> Transcription:
    """Each integral is a state, so that it can be read at any time."""
    core, policy, edges = with_chords(plan.lowering.core, plan.convexified), plan.lowering.policy, plan.mesh
    totals = (State(name, ZERO, integrand) for name, integrand in core.integrals.items())
    model = replace(core, states=(*core.states, *totals), integrals={})
    flat = np.array([c.hold is not None or c.name in plan.stepwise for c in model.controls], dtype=bool)
    count, nodes = len(edges) - 1, scheme("radau", plan.degree).nodes
    mesh = Mesh("radau", edges, np.full(count, plan.degree), np.tile(flat, (count, 1)), asked=True)
    times = edges[:-1, None] + mesh.widths[:, None] * nodes
    run = integrate(model, policy, times.ravel())
    states = np.where(nodes > 0, run.arriving[:, run.index(times)], run.states[:, run.index(times)])
    integrals = states[len(core.states) :]
    integrals[np.abs(integrals).max(axis=(1, 2), initial=0) < NEGLIGIBLE] = 0
    # With costates the guess counts as an answer, so a smooth control has a value at each stage.
    guess = Trajectory(mesh, policy, states @ interpolation(nodes).T, costates=0 * states)
    return Transcription(model, mesh, guess, plan.scheduled, trusting=False)


@minding_memory()
def _optimum(plan: Plan) -> float | None:
    stated = _transcription(plan)
    answer = solve(replace(stated.nlp, multipliers=None), Settings(Watch(), barrier=_BARRIER))
    return stated.model.sign * stated.objective(answer.z) if answer.outcome is Outcome.CONVERGED else None


NL = Format(_optimum, limits_steps=False)


def _label(plan: Plan, name: str, *times: float) -> str:
    """One word. Where times are free, a time is a share of the scaled horizon."""
    word = re.sub(r"\s+", "_", "".join(letter if letter.isprintable() else " " for letter in name))
    start, end = plan.knots[[0, -1]]
    moments = [
        f"{100 * (t - start) / (end - start):.10g}%" if plan.lowering.ends else f"{t:.10g}" for t in times
    ]
    return f"{word}({'..'.join(moments)})" if times else word


def _variables(plan: Plan, stated: Transcription) -> dict[int, tuple[str, str]]:
    """By index: the quantity and the name of each variable that stands for something in the statement."""
    grid, edges = stated.grid, plan.mesh
    found = {
        int(k): (name, _label(plan, "time.end" if name == END else name)) for name, k in stated.p.items()
    }
    early = np.isin(np.arange(len(grid.node_times)), grid.nodes_before[grid.linked])
    for name, indices in zip(stated.model.state_names, stated.x.tolist(), strict=True):
        for index, time, before in zip(indices, grid.node_times, early, strict=True):
            found[index] = name, _label(plan, name + ".before" * bool(before), time)
    for name, blend in stated.u.items():
        stages: dict[tuple[int, int], list[int]] = {}
        for stage, term in np.argwhere(blend.weights).tolist():
            stages.setdefault((int(blend.variables[stage, term]), term), []).append(stage)
        for (index, term), own in stages.items():
            first, last = grid.stage_intervals[[own[0], own[-1]]]
            if (blend.weights[own, term] < 1).any():  # a coefficient of a polynomial in Bernstein's basis
                found[index] = name, f"{_label(plan, name, edges[first], edges[last + 1])}#{term}"
            elif grid.mesh.flat[first, stated.model.control_names.index(name)]:
                found[index] = name, _label(plan, name, edges[first], edges[last + 1])
            else:
                found[index] = name, _label(plan, name, grid.stage_times[own[0]])
    return found


def _rows(plan: Plan, stated: Transcription) -> dict[int, str]:
    model, ends, times = stated.model, stated.endpoints, stated.grid.stage_times
    once = [*(f"{name}.initial" for name in model.state_names), *(c.name for c in model.terminal)]
    running = [*(f"{name}.rate" for name in model.state_names), *(c.name for c in stated.constraints)]
    found = dict(zip([*ends.initial_rows, *ends.terminal_rows], (_label(plan, n) for n in once), strict=True))
    for name, rows in zip(running, [*stated.defect_rows[0], *stated.path_rows], strict=True):
        found |= zip(rows.ravel(), (_label(plan, name, time) for time in times), strict=True)
    return found


def _lines(names: Iterable[str]) -> str:
    """A name that comes again is numbered."""
    counts, lines = Counter[str](), []
    for name in names:
        counts[name] += 1
        lines.append(name + f"#{counts[name]}" * (counts[name] > 1) + "\n")
    return "".join(lines)


def _unit(size: float) -> float:
    return 1.0 if _ORDINARY[0] <= size <= _ORDINARY[1] else 10.0 ** round(math.log10(size))


@minding_memory()
def nl_files(plan: Plan) -> list[str]:
    """The texts of the .nl, .col and .row files. The objective is the user's own, in value and in sense."""
    stated = _transcription(plan)
    nlp, variables, rows = stated.nlp, _variables(plan, stated), _rows(plan, stated)
    indices, sizes = stated.builder.columns
    # The NLP scales each variable by itself. A reader needs one unit for each quantity.
    quantities, names = zip(*(variables.get(k, (k, "auxiliary")) for k in indices.tolist()), strict=True)
    largest: dict[str | int, float] = {}
    for quantity, size in zip(quantities, sizes.tolist(), strict=True):
        largest[quantity] = max(largest.get(quantity, 0), size)
    units = np.array([_unit(plan.sketch.sizes.get(each, largest[each])) for each in quantities])
    factors, scaling = sizes / units, sparse.diags_array(units / sizes)
    model = model_of(
        replace(
            nlp,
            lower=nlp.lower * factors,
            upper=nlp.upper * factors,
            guess=nlp.guess * factors,
            linear=sparse.csr_array(nlp.linear @ scaling),
            blocks=tuple(replace(b, gather=sparse.csr_array(b.gather @ scaling)) for b in nlp.blocks),
        )
    )
    model.name, sign = "transcribe", stated.model.sign
    model.cost.expr = sign * stated.builder.objective_size * (model.cost.expr + float(nlp.constant))
    model.cost.sense = pyo.minimize if sign > 0 else pyo.maximize
    text = io.StringIO()
    written = NLWriter().write(model, text, linear_presolve=False, scale_model=False)
    columns = [name if unit == 1 else f"{name}/{unit:g}" for name, unit in zip(names, units, strict=True)]
    return [
        text.getvalue(),
        _lines(columns[variable.index()] for variable in written.variables),
        _lines([*(rows.get(row.index(), "auxiliary") for row in written.constraints), "objective"]),
    ]
