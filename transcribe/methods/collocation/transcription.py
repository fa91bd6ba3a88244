"""A model on a mesh, as an NLP, and that NLP's answer as a trajectory."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from transcribe.methods.collocation.controls import Shape, control_variables
from transcribe.methods.collocation.delays import Delays
from transcribe.methods.collocation.endpoints import add_endpoints
from transcribe.methods.collocation.instants import Instants, link_times
from transcribe.methods.collocation.knots import Knots
from transcribe.methods.collocation.mesh import Grid, Mesh
from transcribe.methods.collocation.path_rows import impose, needs_starts
from transcribe.methods.collocation.trajectory import Trajectory
from transcribe.methods.switching import anchors_of
from transcribe.nlp.program import Blend, Kernel, NlpBuilder
from transcribe.ode import scales
from transcribe.ode.history import History
from transcribe.ode.moving_time import following_time, input_data
from transcribe.ode.run import ASIDE
from transcribe.statement.clock import Clock
from transcribe.statement.expression import Expr, compute, names_in, substitute, symbol
from transcribe.statement.model import Constraint, Model
from transcribe.statement.policy import Policy
from transcribe.statement.signal import Signal

# A state's bounds are variable bounds only to keep iterates sensible, so they sit this share of its
# local size outside the true ones. A bound that can be active is also a row, which gives its multiplier.
_MARGIN = 1e-2
_NO_COST = 1e-6  # the most that `cost_size` gives a cost of zero
_FEW = 4  # controls and limits
_STEEPEST = 10  # a defect is judged against no less than its interval's largest state over this


class Transcription:
    def __init__(
        self, model: Model, mesh: Mesh, guess: Trajectory, pinned: tuple[str, ...], trusting: bool
    ) -> None:
        self.model, self.mesh, self.guess, self.pinned = model, mesh, guess, pinned
        self.trusting = trusting and not mesh.asked
        self.grid = grid = Grid(mesh, link_times(model))
        self.anchors = anchors_of(model, guess.policy, pinned, mesh.free)
        self._delays: Delays | None = None
        self.constraints = scales.path_constraints(model)
        history = guess.history(model) if model.forms.delayed else None
        states = self._guessed_states(history)
        states = np.where(scales.stays_positive(model)[:, None], np.abs(states), states)
        self.running = guess.policy.values(model, grid.stage_times, grid.stage_middles)
        self.running |= dict(zip(model.state_names, states[:, grid.stage_nodes], strict=True))
        self.running |= history.delayed(grid.stage_times, grid.stage_middles) if history else {}
        final, self.sizes, self.cost_size = self._measured(guess.policy, grid, states, self.running, history)
        if guess.reach:
            self.cost_size = max(self.cost_size, guess.reach.cost)
        if guess.costates is None and not _NO_COST < self.cost_size < np.inf:
            self.cost_size = 1.0  # a guess that happens to cost nothing says nothing of the cost's size
        # With the cost worth the number of stages, each stage's gradient is of order one.
        # With many controls and limits it is worth more, or their barriers would outweigh it.
        crowd = max((len(model.controls) + len(self.constraints)) / _FEW, 1) if model.is_wide else 1
        self.builder = NlpBuilder(self.cost_size / len(grid.stage_times) / crowd)
        node_sizes = self._add_variables(states)
        clock, end = Clock(model, guess.policy), self.knots.index[-1]
        self.instants = instants = Instants(self.builder, model, grid, clock, self.x, self.u, self.p)
        self.endpoints = add_endpoints(instants, end, node_sizes[:, 0], final, self.sizes, guess.multipliers)
        if model.forms.events:
            costates = 0 * states
            if guess.costates is not None:
                costates = guess.sample(guess.costates, grid.node_times, grid.node_times + ASIDE)
            instants.add_links(node_sizes, costates)
        self._add_dynamics(node_sizes)
        self.nlp = self.builder.finish(with_multipliers=guess.costates is not None, guiding=self.x)

    def _guessed_states(self, history: History | None) -> np.ndarray:
        """At each node. No polynomial holds those before a link at the start, or after one at the end."""
        model, grid, guess, policy = self.model, self.grid, self.guess, self.guess.policy
        states, after = guess.sample(guess.states, grid.node_times), grid.edge_nodes[:-1][grid.linked[:-1]]
        middles = self.mesh.middles[grid.linked[:-1]]
        states[:, after] = guess.sample(guess.states, grid.node_times[after], middles)
        if grid.linked[0]:
            states[:, 0] = compute([state.initial for state in model.states], policy.parameters)
        if grid.linked[-1]:
            sets = max(model.forms.events, key=lambda event: event.time.value).sets
            side = policy.end, model.start
            before = policy.values(model, *side) | dict(zip(model.state_names, states[:, -2], strict=True))
            before |= history.delayed(*side) if history else {}
            news = [sets.get(name, symbol(name)) for name in model.state_names]
            states[:, -1] = np.nan_to_num(compute(news, before))
        return states

    def _measured(
        self, policy: Policy, grid: Grid, states: np.ndarray, running: dict[str, Any], history: History | None
    ) -> tuple[dict[str, Any], dict[str, float], float]:
        """The final values, the size of each name, and the size of the cost."""
        model = self.model

        def at(times: Any, near: Any = None) -> dict[str, Any]:
            nodes, weights = grid.reading(times)
            named = dict(zip(model.state_names, (states[:, nodes] * weights).sum(axis=-1), strict=True))
            named |= history.delayed(times, times + ASIDE * (policy.end - model.start)) if history else {}
            return policy.values(model, times, near) | named

        integrands = np.nan_to_num(compute(list(model.integrals.values()), running), posinf=0, neginf=0)
        totals = dict(zip(model.integrals, integrands @ grid.stage_weights, strict=True))
        volumes = dict(zip(model.integrals, abs(integrands) @ grid.stage_weights, strict=True))
        final = at(policy.end, model.start) | totals
        for name, (read, time) in model.forms.samples.items():
            final[name] = compute([read], at(np.clip(time.value, model.start, policy.end)))[0]
        unsampled = {name: values for name, values in running.items() if name not in model.forms.samples}
        sizes = scales.sizes_of(unsampled, final, volumes)
        cost = compute([model.objective], final)[0] + sum(series.misfit(at) for series in model.series)
        return final, sizes, scales.cost_size(model, cost, final, sizes)

    def _add_variables(self, states: np.ndarray) -> np.ndarray:
        model, grid, guess, builder = self.model, self.grid, self.guess, self.builder
        leverage = None
        if guess.costates is not None:
            leverage = np.abs(guess.sample(guess.costates, grid.node_times)) / self.cost_size
        sizes = scales.local_sizes(model, states, leverage)
        if guess.reach and (logs := scales.logarithmic(model)).any():
            sizes = np.where(logs[:, None], sizes, np.maximum(sizes, guess.reach.states[:, None]))
        lower = np.array([[state.lower] for state in model.states])
        lower = np.where(scales.stays_positive(model)[:, None], np.maximum(lower, 0), lower) - _MARGIN * sizes
        upper = np.array([[state.upper] for state in model.states]) + _MARGIN * sizes
        self.x = builder.variables(states.T, sizes.T, lower.T, upper.T).T
        # An equality along the path, or an agent's optimality, needs a value of its own at each stage.
        spare = not (any(constraint.equality for constraint in self.constraints) or model.population)
        shape = Shape(calm=spare and (guess.costates is None or self.mesh.calm), trusting=self.trusting)
        self.u = {}
        for index, size in enumerate(scales.control_sizes(model, self.running)):
            name = model.control_names[index]
            stated, own = guess.policy.controls[name], replace(shape, pinned=name in self.pinned)
            self.u[name] = control_variables(builder, model, grid, index, stated, size, self.anchors, own)
        self.p = {}
        for unknown in model.parameters:
            value = guess.policy.parameters[unknown.name]
            size = scales.unknown_size(unknown, value)
            self.p[unknown.name] = builder.variables(value, size, unknown.lower, unknown.upper)
        self.knots = Knots(builder, model, self.anchors, self.mesh, self.cost_size)
        return sizes

    def objective(self, z: np.ndarray) -> float:
        """Without the junctions' toll."""
        knots = self.builder.unscaled(z, np.zeros(len(self.nlp.row_lower)))[0][self.knots.index]
        return float(self.nlp.rows(z)[0] * self.builder.objective_size - self.knots.toll(knots))

    def _kernel(
        self,
        flows: list[Expr],
        others: list[Expr],
        nodes: np.ndarray,
        stages: np.ndarray,
        controls: Mapping[str, Blend],
    ) -> Kernel:
        """The outputs at `nodes`, each in the interval of its stage. Flows stretch with a moving phase."""
        model, times, middles = self.model, self.grid.node_times[nodes], self.grid.stage_middles[stages]
        variables = {**dict(zip(model.state_names, self.x[:, nodes], strict=True)), **controls, **self.p}
        variables |= {name: controls[control] for name, control in model.population.items()}
        outputs, data = [*flows, *others], input_data(model, times, middles)
        data |= {name: slopes[stages] for name, slopes in self._delays.data.items()} if self._delays else {}
        if self.anchors.movable:
            phase = self.anchors.phase(middles)
            variables |= {"phase#start": self.knots.index[phase], "phase#end": self.knots.index[phase + 1]}
            data["phase#width"] = np.diff(self.anchors.times)[phase]
            data["phase#elapsed"] = times - self.anchors.times[phase]
            stretch = (symbol("phase#end") - symbol("phase#start")) / symbol("phase#width")
            time = symbol("phase#start") + stretch * symbol("phase#elapsed")
            outputs = substitute(following_time(model, outputs), {"t": time})
            outputs[: len(flows)] = [stretch * flow for flow in outputs[: len(flows)]]
        return self.builder.kernel(len(nodes), outputs, variables, data)

    def _read(self, expressions: list[Expr]) -> list[Expr]:
        return self._delays.rewritten(expressions) if self._delays else expressions

    def _add_at_starts(self, constraint: Constraint, size: float) -> np.ndarray:
        grid, firsts = self.grid, self.grid.first_stages
        starts = self.mesh.edges[:-1], self.mesh.middles
        controls = {name: grid.sampled(blend, *starts) for name, blend in self._varying.items()}
        kernel = self._kernel([], self._read([constraint.excess]), grid.edge_nodes[:-1], firsts, controls)
        rows = self.builder.rows(np.full(len(firsts), size), -np.inf)
        kernel.send(rows, kernel.output[:, 0])
        return rows

    def _add_dynamics(self, node_sizes: np.ndarray) -> None:
        model, grid, builder, guess = self.model, self.grid, self.builder, self.guess
        flows, limits = [*model.rates, *model.integrals.values()], [c.excess for c in self.constraints]
        every = np.arange(len(grid.stage_nodes))
        self._varying = self.u
        if model.forms.delayed:
            present = partial(self._kernel, [], nodes=grid.stage_nodes, stages=every, controls=self.u)
            delays = Delays(builder, model, grid, guess.policy, self.running, [*flows, *limits], present)
            delays.read(self.anchors, self.knots.index, self.p, guess.stride)
            self._delays, self._varying = delays, {**self.u, **delays.variables}
        flows, limits = self._read(flows), self._read(limits)
        self.kernel = kernel = self._kernel(flows, limits, grid.stage_nodes, every, self._varying)
        rates, integrands, excesses = np.split(kernel.output.T, [len(model.states), len(flows)])
        self.defect_rows = []
        for group in grid.groups:
            rule, widths = group.scheme, self.mesh.widths[group.intervals, None, None]
            ends = group.nodes[:, 1:]
            costates = 0.0 if guess.costates is None else guess.sample(guess.costates, grid.node_times[ends])
            least = node_sizes[:, group.nodes].max(axis=2, keepdims=True) / _STEEPEST
            sizes = np.maximum(node_sizes[:, ends], least)
            rows = builder.rows(sizes, multiplier=costates)  # (state, interval, row)
            builder.add(rows[..., None], self.x[:, group.nodes][:, :, None, :], -rule.difference)
            kernel.send(rows[..., None], rates[:, group.stages][:, :, None, :], widths * rule.slopes)
            self.defect_rows.append(rows)
        for (row, factor), integrand in zip(self.endpoints.integral_rows.values(), integrands, strict=True):
            kernel.send(row, integrand, factor * grid.stage_weights)
        self.start_rows: dict[int, tuple[np.ndarray, np.ndarray]] = {}  # by constraint: stages, and rows
        jumping = {name for event in model.forms.events for name in event.sets}
        linked = np.flatnonzero(grid.linked[:-1] * (grid.groups[0].scheme.stages[0] > 0))
        self.path_rows = np.zeros(excesses.shape, dtype=int)
        for index, (constraint, excess) in enumerate(zip(self.constraints, excesses, strict=True)):
            density = 0.0
            if guess.masses is not None:
                density = (guess.masses[index] / guess.mesh.widths)[guess.mesh.parents(grid.stage_middles)]
            size = scales.constraint_size(constraint, self.running, self.sizes)
            lower = 0.0 if constraint.equality else -np.inf
            self.path_rows[index] = builder.rows(size, lower, multiplier=density * grid.stage_weights)
            starts = None
            if needs_starts(model, grid, constraint):
                self.start_rows[index] = grid.first_stages, self._add_at_starts(constraint, size)
            elif jumping & names_in([constraint.excess]) and not constraint.equality and len(linked):
                starts = self.instants.kernel([constraint.excess], self.mesh.edges[linked], True)
                rows = builder.rows(np.full(len(linked), size), -np.inf)
                self.start_rows[index] = grid.first_stages[linked], rows
                starts.send(rows, starts.output[:, 0])
            impose(kernel, model, grid, constraint, self.path_rows[index], excess, starts)
            if not constraint.equality:
                self.instants.hold_at_the_ends(constraint, size)
        if self._delays and guess.costates is not None:
            builder.guess_multipliers(self._delays.rows, self._delays.sources, kernel)

    def trajectory(self, z: np.ndarray, multipliers: np.ndarray) -> Trajectory:
        model, grid, count = self.model, self.grid, len(self.model.states)
        values, multipliers = self.builder.unscaled(z, multipliers)
        anchors, knots = self.anchors, values[self.knots.index]
        edges = np.interp(self.mesh.edges, anchors.times, knots)
        mesh = replace(self.mesh, edges=edges, free=self.knots.settled(knots))
        controls = {}
        for control, flat in zip(model.controls, mesh.flat.T, strict=True):
            blend = self.u[control.name]
            levels = (values[blend.variables] * blend.weights).sum(axis=1)
            coefficients = grid.through_stages(levels[None])[0]
            coefficients[flat] = levels[grid.first_stages[flat], None] * np.eye(1, coefficients.shape[1])
            coefficients = coefficients[:, :1] if flat.all() else coefficients
            controls[control.name] = Signal(mesh.edges, coefficients, control.lower, control.upper)
        parameters = {name: float(values[index]) for name, index in self.p.items()}
        policy = Policy(controls, parameters, float(mesh.edges[-1]))
        weights = self.kernel.weights(multipliers).T
        masses = multipliers[self.path_rows]
        inside = np.diff(grid.stage_intervals, append=-1) == 0
        inner_masses = np.add.reduceat(np.abs(masses) * inside, grid.first_stages, axis=1)
        for index, (stages, rows) in self.start_rows.items():
            masses[index, stages] += multipliers[rows]
        weights = weights / grid.stage_weights
        states, costates = values[self.x], []
        for group, rows in zip(grid.groups, self.defect_rows, strict=True):
            rule, inner = group.scheme, weights[:count, group.stages]
            nodes = rule.nodes[rule.stages]
            if rule.stages[0] > 0:
                # The multipliers also give the costate at the interval's start, and most exactly there.
                start = -multipliers[rows] @ rule.difference[:, :1]
                nodes, inner = np.append(0, nodes), np.concatenate([start, inner], axis=2)
            costates.append((nodes, inner))
        ends = self.endpoints
        endpoint = {"initial": multipliers[ends.initial_rows], "terminal": multipliers[ends.terminal_rows]}
        endpoint |= {name: factor * multipliers[row] for name, (row, factor) in ends.integral_rows.items()}
        moved = Grid(mesh, link_times(model)) if self.anchors.movable else grid
        running = policy.values(model, moved.stage_times, moved.stage_middles)
        running |= dict(zip(model.state_names, states[:, grid.stage_nodes], strict=True))
        table = grid.polynomials([(group.scheme.nodes, states[:, group.nodes]) for group in grid.groups])
        history = Trajectory(mesh, policy, table).history(model) if self._delays else None
        running |= history.delayed(moved.stage_times, moved.stage_middles) if history else {}
        integrands = self.kernel.values(values, self.kernel.outputs[count : count + len(model.integrals)])
        return Trajectory(
            mesh,
            policy,
            states=self._with_first_slopes(table, running, mesh),
            costates=grid.polynomials(costates),
            densities=grid.through_stages(weights[count + len(model.integrals) :]),
            masses=np.add.reduceat(masses, grid.first_stages, axis=1),
            least_masses=np.minimum.reduceat(np.abs(masses), grid.first_stages, axis=1),
            inner_masses=inner_masses,
            multipliers=endpoint,
            quadratures=np.add.reduceat(integrands * grid.stage_weights, grid.first_stages, axis=1),
            cost_size=self._measured(policy, moved, states, running, history)[2],
            held_back=self.knots.held_back(knots),
            drift=self._delays.drift(values) if self._delays else 0.0,
        )

    def _with_first_slopes(self, table: np.ndarray, running: dict[str, Any], mesh: Mesh) -> np.ndarray:
        grid = self.grid
        rule = grid.groups[0].scheme
        if rule.stages[0] > 0:
            return table
        # These schemes also fix the first slope: add the multiple of Π(s − node) that gives it.
        bubble = np.polynomial.polynomial.polyfromroots(2 * rule.nodes - 1)
        powers = np.arange(len(rule.nodes) + 1)
        table, slope_at_start = np.pad(table, ((0, 0), (0, 0), (0, 1))), -powers * (-1.0) ** powers
        wanted = compute(self.model.rates, running)[:, grid.first_stages] * mesh.widths / 2
        multiple = np.nan_to_num(wanted - table @ slope_at_start) / (bubble @ slope_at_start)
        return table + multiple[..., None] * bubble
