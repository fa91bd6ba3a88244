"""What a statement may hold beyond ordinary differential equations."""

from collections.abc import Container, Mapping
from dataclasses import dataclass, field

from transcribe.statement.expression import Expr


@dataclass(frozen=True, eq=False)
class Event:
    name: str
    time: Expr  # in the free parameters
    sets: Mapping[str, Expr]  # each state's value after it, from the values just before
    every: float | None = None
    parts: tuple[str, ...] = ()  # of a link: the events that it composes, in their order


@dataclass(frozen=True, eq=False)
class Forms:
    """Each key of `switches`, `delayed`, `samples` and `peaks` is a name in the model's expressions.

    The model also has an input of that name, which is not its value: it stands in where structure is probed.
    """

    switches: Mapping[str, Expr] = field(default_factory=dict)  # 1 from this time on, and 0 before
    choices: Mapping[Expr, Expr] = field(default_factory=dict)  # a node that is 1 where this is not under 0
    events: tuple[Event, ...] = ()
    delayed: Mapping[str, tuple[str, float]] = field(default_factory=dict)  # a state or control, and its lag
    histories: Mapping[str, Expr] = field(default_factory=dict)  # in t and the free parameters
    samples: Mapping[str, tuple[Expr, Expr]] = field(default_factory=dict)  # an expression, and its time
    peaks: Mapping[str, Expr] = field(default_factory=dict)

    @property
    def named(self) -> list[str]:
        """Those that are present, as a user would call them."""
        present = {
            "a free time": self.switches,
            "a condition on free parameters": self.choices,
            "an event": self.events,
            "a delay": self.delayed,
            "at(…)": self.samples,
            "peak(…)": self.peaks,
        }
        return [name for name, entries in present.items() if entries]

    def lags(self, sources: Container[str] | None = None) -> set[float]:
        """At which these states or controls are read. By default, any."""
        return {lag for source, lag in self.delayed.values() if sources is None or source in sources}

    def __bool__(self) -> bool:
        return bool(self.named)
