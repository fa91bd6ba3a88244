"""The policies that a search starts from."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import count, islice

import numpy as np

from transcribe.ode.guesses import guess_policy, guessed_control, simulated_guess
from transcribe.options import Options
from transcribe.phases.lowering import Lowering
from transcribe.statement.expression import compute, names_in
from transcribe.statement.model import Control, Model, Unknown
from transcribe.statement.policy import Policy
from transcribe.statement.signal import Signal

_BUDGET_SAMPLES = 101


@dataclass(frozen=True)
class StartSettings:
    """How many starts a problem has by default, and how they are spread."""

    count: int = 3
    for_a_game: int = 2  # each costs a path from a best response, and a certificate
    # Of a control's range. From the very bottom a barrier creeps, and a product with it has no slope.
    least: float = 0.02
    within_budget: bool = True  # whether the start from the upper bounds is lowered to what budgets allow
    push: float = 1.0  # of an unbounded control whose guess is zero, which may leave states without a scale
    spread: float = 0.5  # of the logarithm of a parameter that is drawn near its guess
    knots: int = 4  # of a drawn control: enough to go out and come back, as most end constraints ask
    shorter: float = 2  # than the guess, for a drawn final time: one that is too short is infeasible
    longer: float = 10


SETTINGS = StartSettings()


@dataclass(frozen=True, eq=False)
class Start:
    name: str
    policy: Policy
    guessed: bool = False  # the states begin from their own guesses, where they have any
    close: bool = False  # it is all but a minimum

    def lowered(self, lowering: Lowering) -> "Start":
        return replace(self, policy=lowering.inward(self.policy))

    def within(self, end: Unknown) -> "Start":
        """A window of a free final time may not hold the start's own."""
        inside = end.lower <= self.policy.end <= end.upper
        return self if inside else replace(self, policy=replace(self.policy, end=end.guess))


# Starts are made for the model that is finally solved, whose horizon or cost may differ from the stated one.
Starts = Callable[[Model], list[Start]]


def _idle(model: Model, first: Policy) -> list[Control]:
    return [c for c in model.controls if not c.bounded and not first.controls[c.name].coefficients.any()]


def usual_count(model: Model) -> int:
    """Without a range or a parameter to spread them over, further starts are seldom worth their time."""
    if model.parameters or any(control.bounded for control in model.controls):
        return SETTINGS.count
    return 2 if model.terminal and _idle(model, guess_policy(model)) else 1


def usual_starts(model: Model, options: Options, warm: Policy | None, textbook: bool) -> Starts:
    """Those of a problem that is not screened. `textbook` says that the engine is on show from one guess."""

    def starts(posed: Model) -> list[Start]:
        # A fixed mesh asks for that one NLP, but a convexified problem is not that NLP anyway.
        convexified = posed.integrals != model.integrals or posed.rates != model.rates
        count = usual_count(posed) if convexified or not options.intervals else 1
        if model.population:
            count = 1 if textbook else min(count, SETTINGS.for_a_game)
        found = starting_points(posed, count := options.starts or count, options.seed)
        if warm is None:
            return found
        return [Start("the neighbour", warm), *(found[1:] if model.population or count == 1 else found)]

    return starts


def starting_points(model: Model, number: int, seed: int) -> list[Start]:
    """The stated guess, then constant controls across their range, then seeded draws."""
    chosen = model.controls or model.parameters or model.end.free
    return list(islice(_starts(model, np.random.default_rng(seed)), number if chosen else 1))


def _starts(model: Model, random: np.random.Generator) -> Iterator[Start]:
    first, bounded = guess_policy(model), [control for control in model.controls if control.bounded]
    yield Start("the guess", first, True)

    def at(share: float) -> dict[str, Signal]:
        return {c.name: guessed_control(model, c, c.lower + share * (c.upper - c.lower)) for c in bounded}

    def is_first(controls: dict[str, Signal]) -> bool:
        pairs = [(first.controls[name], signal) for name, signal in controls.items()]
        return all(np.allclose(a.coefficients, b.coefficients, atol=0) for a, b in pairs)

    push, idle = SETTINGS.push, _idle(model, first)
    pushed = {c.name: guessed_control(model, c, push if c.upper > push else -push) for c in idle}
    most = _affordable(model, replace(first, controls={**first.controls, **at(1.0)}))
    highest = "the upper bounds" if most == 1 else "the budget"
    shares = {"mid-range": 0.5, highest: most, "the lower bounds": SETTINGS.least}
    levels = [(name, at(share)) for name, share in shares.items() if not is_first(at(share))]
    levels = levels or ([("a push", {})] if pushed else [])
    for index in count(1):
        odd = index % 2 == 1
        parameters = {p.name: _drawn(p, random) for p in model.parameters}
        if levels:
            name, controls = levels.pop(0)
            controls = {**first.controls, **(pushed if index == 1 else {}), **controls}
            yield Start(name, Policy(controls, parameters, first.end), odd)
            continue
        end = _drawn_end(model, random)
        guesses = first.controls
        controls = {c.name: _drawn_control(model, c, guesses[c.name], end, random) for c in model.controls}
        yield Start(f"draw {index}", Policy(controls, parameters, end), odd)


def _affordable(model: Model, utmost: Policy) -> float:
    """The share of the horizon for which the budgets last under `utmost`.

    Far past a budget, the doses have often run out of people. Its slope then shows no way back.
    """
    spent = {name for name, rate in model.integrals.items() if names_in([rate]) & {*model.control_names}}
    budgets = [c.excess for c in model.terminal if not c.equality and set() < names_in([c.excess]) <= spent]
    if not (budgets and SETTINGS.within_budget):
        return 1.0
    run = simulated_guess(model, utmost, np.linspace(model.start, utmost.end, _BUDGET_SAMPLES))
    broken = compute(budgets, dict(zip(model.integrals, run.integrals, strict=True))).max(axis=0) > 0
    if broken[0] or not broken[-1]:
        return 1.0
    return float((run.times[broken.argmax()] - model.start) / (utmost.end - model.start))


def _drawn(unknown: Unknown, random: np.random.Generator) -> float:
    if np.isfinite(unknown.upper - unknown.lower):
        return float(random.uniform(unknown.lower, unknown.upper))
    value = unknown.guess * np.exp(random.normal(0, SETTINGS.spread)) if unknown.guess else random.normal()
    return float(np.clip(value, (unknown.lower + unknown.guess) / 2, (unknown.upper + unknown.guess) / 2))


def _drawn_end(model: Model, random: np.random.Generator) -> float:
    if not model.end.free:
        return model.end.guess
    lower, guess, upper = np.array([model.end.lower, model.end.guess, model.end.upper]) - model.start
    logs = np.log([max(lower, guess / SETTINGS.shorter), min(upper, guess * SETTINGS.longer)])
    return model.start + float(np.exp(random.uniform(*logs)))


def _drawn_control(
    model: Model, control: Control, guess: Signal, end: float, random: np.random.Generator
) -> Signal:
    """Straight lines through a few drawn values; without a range, within about the guess's own size of it."""
    times = np.linspace(model.start, end, SETTINGS.knots)
    if control.bounded:
        values = random.uniform(control.lower, control.upper, SETTINGS.knots)
    else:
        values = guess(times) + (np.abs(guess.coefficients).max() or 1) * random.normal(size=SETTINGS.knots)
        # Reflected, so that it does not rest on a bound where the model may be undefined.
        values = np.where(values < control.lower, 2 * control.lower - values, values)
        values = np.where(values > control.upper, 2 * control.upper - values, values)
    return replace(Signal.through(times, values), lower=control.lower, upper=control.upper)
