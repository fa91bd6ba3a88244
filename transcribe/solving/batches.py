"""The cost and the worst violation of thousands of schedules at once, by RK4 on arrays."""

import itertools
from dataclasses import replace

import numpy as np

from transcribe.ode.run import Run
from transcribe.ode.scales import bound_constraints, constraint_size
from transcribe.restating.chain import for_integrators
from transcribe.restating.held import Held
from transcribe.solving.timetables import Timetable
from transcribe.statement.expression import Expr, compute, substitute
from transcribe.statement.model import Constraint
from transcribe.verifier.feasibility import magnitudes, objective_size
from transcribe.watch import Watch

_FIRST_STEPS, _MOST_STEPS = 100, 3200  # over the horizon
_AGREES = 1e-5  # of the cost, with the adaptive integrator
_CHUNK = 8192  # schedules at a time: their arrays then stay in the processor's cache


class Batches:
    """`run` is of one schedule. It gives the sizes, the rest of the policy, and the test of the step."""

    def __init__(self, timetable: Timetable, run: Run, schedule: np.ndarray, watch: Watch) -> None:
        model, policy, self._timetable, self._watch = run.model, run.policy, timetable, watch
        limits = [*model.path, *bound_constraints(model, implied=False)]
        sizes, values = magnitudes(run), run.at(run.times)
        self._sizes = [constraint_size(c, values, sizes) for c in limits]
        self._sizes += [constraint_size(c, run.final(), sizes) for c in model.terminal]
        model = replace(model, path=tuple(limits))
        self._names: list[str] = []
        self._terminal, self._peaks = len(model.terminal), list(model.forms.peaks)
        for control in timetable.controls:
            held = Held(model, policy, replace(control, max_change=None))
            model, policy, self._names = held.model, held.policy, self._names + held.names
        self._model, self._policy = for_integrators(model, policy), policy
        self._limits = list(self._model.path[: len(limits)])
        self._steps, self.size = _FIRST_STEPS, objective_size(run)
        while (
            error := abs(self.judged(schedule[None])[0][0] - run.objective) / self.size
        ) > _AGREES or np.isnan(error):
            if self._steps >= _MOST_STEPS:
                break
            self._steps *= 2
        self.trusted = bool(error <= _AGREES)

    def judged(self, schedules: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each one's cost and worst violation. Both are infinite where the model is not defined."""
        parts = [self._chunk(schedules[k : k + _CHUNK]) for k in range(0, len(schedules), _CHUNK)]
        costs, worst = (np.concatenate(each) for each in zip(*parts, strict=True))
        defined = np.isfinite(costs + worst)
        return np.where(defined, costs, np.inf), np.where(defined, worst, np.inf)

    def _excess(self, constraints: list[Constraint], values: np.ndarray, sizes: list[float]) -> np.ndarray:
        equal = np.array([constraint.equality for constraint in constraints], dtype=bool)[:, None]
        return (np.where(equal, np.abs(values), values) / np.array(sizes)[:, None]).max(axis=0, initial=0)

    def _chunk(self, schedules: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        model, policy, count = self._model, self._policy, len(schedules)
        known = {
            **policy.parameters,
            **dict(zip(self._names, self._timetable.values(schedules).T, strict=True)),
            "": np.empty(count),
        }
        names, limits = [*model.state_names, *model.integrals], self._limits
        flows = [*model.rates, *model.integrals.values()]
        watched = [
            *(constraint.excess for constraint in limits),
            *(model.forms.watched[name] for name in self._peaks),
        ]
        x = np.vstack(
            [
                compute([state.initial for state in model.states], known),
                np.zeros((len(model.integrals), count)),
            ]
        )
        worst, peaks = np.zeros(count), np.full((len(self._peaks), count), -np.inf)
        for first, last in itertools.pairwise(model.breaks(policy.end)):
            self._watch.check()
            middle, steps = (
                (first + last) / 2,
                int(np.ceil(self._steps * (last - first) / (policy.end - model.start))),
            )
            level = {
                name: float(signal(middle))
                for name, signal in model.inputs.items()
                if signal.coefficients.shape[1] == 1
            }
            here, h = substitute([*flows, *watched], level), (last - first) / steps
            times = first + h / 2 * np.arange(2 * steps + 1)
            given = {
                name: each
                for name, each in policy.values(
                    replace(model, inputs={n: s for n, s in model.inputs.items() if n not in level}),
                    times,
                    middle,
                ).items()
                if name not in known
            }

            def at(
                expressions: list[Expr], state: np.ndarray, k: int, given: dict[str, np.ndarray] = given
            ) -> np.ndarray:
                return compute(
                    expressions,
                    known
                    | {name: each[k] for name, each in given.items()}
                    | dict(zip(names, state, strict=True)),
                )

            rates = here[: len(flows)]
            for k in range(0, 2 * steps + 1, 2):
                a, excess, heights = np.split(at(here, x, k), [len(flows), len(flows) + len(limits)])
                worst, peaks = (
                    np.maximum(worst, self._excess(limits, excess, self._sizes[: len(limits)])),
                    np.maximum(peaks, heights),
                )
                if k < 2 * steps:
                    b = at(rates, x + h / 2 * a, k + 1)
                    c = at(rates, x + h / 2 * b, k + 1)
                    x = x + h / 6 * (a + 2 * (b + c) + at(rates, x + h * c, k + 2))
        final = (
            policy.values(model, policy.end, model.start)
            | known
            | dict(zip([*names, *self._peaks], [*x, *peaks], strict=True))
        )
        terminal = list(model.terminal[: self._terminal])
        cost, *_ = ended = compute([model.objective, *(constraint.excess for constraint in terminal)], final)
        return cost, np.maximum(worst, self._excess(terminal, ended[1:], self._sizes[len(limits) :]))
