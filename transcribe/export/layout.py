"""Where a script's forms lie on its mesh: phases, links, inputs and readings, and only those that it uses."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from transcribe.export.outline import PLACE
from transcribe.export.plan import Plan
from transcribe.methods.collocation.schemes import scheme
from transcribe.statement.expression import Expr, compute, names_in
from transcribe.statement.model import Constraint
from transcribe.statement.signal import Signal
from transcribe.statement.times import nearest, rounding_of

_THINNEST = 1e-11  # of the horizon: the length of a phase that has vanished, since a delay divides by it


class Layout:
    def __init__(self, plan: Plan) -> None:
        self._plan, self.rule = plan, scheme("radau", plan.degree)
        model, policy, outline = plan.lowering.core, plan.lowering.policy, plan.outline
        self.links = {float(self._on_knots([e.time.value])[0]): e.parts for e in model.forms.events}
        self.jumping = [name for name in outline.rates if any(name in e for e in outline.events.values())]
        self.samples = {n: self._on_knots([model.forms.samples[n][1].value])[0] for n in outline.samples}
        instant = outline.reads(outline.at_instants)
        used = instant | outline.reads(outline.running)
        self.delays = {name: reading for name, reading in outline.delays.items() if name in used}
        self.delayed_at_instants = [name for name in self.delays if name in instant]
        signals = {PLACE: Signal.through(plan.knots[[0, -1]], plan.knots[[0, -1]]), **model.inputs}
        given = used.difference(outline.definitions, self.samples)  # the model has stand-ins for those
        self.inputs = {name: self._table(signal) for name, signal in signals.items() if name in given}
        self.arguments = ["t", *outline.rates, *outline.bounds, *self.inputs, *self.delays, *self.samples]
        steps = {name: table["times"] for name, table in self.inputs.items() if table["steps"]}
        self.at_jumps = [constraint for constraint in outline.path if self._may_jump(constraint, [*steps])]
        stepping = outline.reads(constraint.excess for constraint in self.at_jumps) & steps.keys()
        jumps = np.concatenate([[model.start, *self.links], *(steps[name] for name in stepping)])
        self.jumps = np.unique(np.where(jumps < policy.end, np.maximum(jumps, model.start), model.start))
        # A free final time stops short of whatever happens there.
        self.stops_short = plan.lowering.stated.end.free
        if not self.stops_short and policy.end in jumps:
            self.jumps = np.append(self.jumps, policy.end)
        self.sided = bool(self.links or self.at_jumps or instant & {*steps, *self.delays})
        self.ends = self._moving_ends()
        # A delay is read at fixed places, so under one the free times stay where they are.
        self.fixed = {n: policy.parameters[n] for n in names_in(self.ends.values()) if self.delays}
        real = np.maximum.accumulate(compute([*self.ends.values()], policy.parameters))
        self.real_ends = real + _THINNEST * np.ptp(plan.knots) * np.cumsum(
            np.diff(real, prepend=-np.inf) == 0
        )
        self.schedules = {}
        for control in (control for control in model.controls if control.name in plan.scheduled):
            periods = np.array([model.start, *model.hold_times(control, policy.end), policy.end])
            self.schedules[control.name] = policy.controls[control.name]((periods[:-1] + periods[1:]) / 2)

    def _on_knots(self, times: Sequence[float] | np.ndarray) -> np.ndarray:
        """A script compares times exactly, so one that only rounding parts from a knot is that knot."""
        knots = self._plan.knots
        closest = knots[nearest(knots, times)]
        return np.where(np.abs(closest - times) <= rounding_of(knots[0], knots[-1]), closest, times)

    def _table(self, signal: Signal) -> dict[str, Any]:
        """An input as steps or straight lines. Any other is sampled where the script will read it."""
        edges, terms, mesh = signal.edges, signal.coefficients.shape[1], self._plan.mesh
        points = np.append(mesh[0], mesh[1:, None] - np.outer(np.diff(mesh), 1 - self.rule.nodes[1:]))
        if terms == 1:
            levels = signal((edges[:-1] + edges[1:]) / 2)
            return {"steps": True, "times": self._on_knots(edges[1:-1]), "levels": levels}
        if terms == 2 and not signal.jumps().size and len(edges) < len(points):
            return {"steps": False, "times": edges, "levels": signal(edges)}
        levels = signal(points, np.append(points[1], points[:-1]))
        return {
            "steps": False,
            "times": [float(f"{t:.12g}") for t in points],
            "levels": [float(f"{v:.10g}") for v in levels],
        }

    def _may_jump(self, constraint: Constraint, steps: list[str]) -> bool:
        """Whether it may bind at the start or just after a jump, where no collocation point is.

        A control has no value of its own there, so a constraint on one is left to the points.
        """
        outline, parameters = self._plan.outline, self._plan.lowering.core.parameter_names
        read = outline.reads([constraint.excess])
        chosen = read & {*outline.rates, *parameters} and read.isdisjoint([*outline.bounds, *self.delays])
        return bool(chosen and read & {*self.jumping, *steps, *outline.peaks} and not constraint.equality)

    def _moving_ends(self) -> dict[float, Expr]:
        """Between two fixed ends the clock is true, so an inner one counts only beside a free time."""
        ends = [*self._plan.lowering.ends.items()]
        return {
            place: time
            for k, (place, time) in enumerate(ends)
            if k in (0, len(ends) - 1) or not all(each.is_number for _, each in ends[k - 1 : k + 2])
        }
