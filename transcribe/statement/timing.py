"""Conditions and delays. Each becomes a name, whose meaning is kept here."""

import itertools

from transcribe.errors import FieldError
from transcribe.statement.calculus import gradient
from transcribe.statement.expression import ONE, ZERO, Expr, apply, names_in, number, substitute, symbol, walk
from transcribe.statement.signal import Signal

_T = symbol("t")
_TINY = 1e-200
_PARTIAL = ("log", "sqrt", "/", "^", "asin", "acos", "exp")  # these may be no number outside their branch
_LAG_DIGITS = 12  # so that 0.1 + 0.2 is one lag with 0.3


def delayed_name(source: str, lag: float) -> str:
    return f"delay({source}, {lag!r})"


class Timing:
    """`kinds` is the scope's own table, to which each new name is added."""

    def __init__(self, kinds: dict[str, str]) -> None:
        self._kinds = kinds
        self._names: dict[Expr, str] = {}
        self.switches: dict[str, Expr] = {}
        self.choices: dict[Expr, Expr] = {}
        self.lagged: dict[str, tuple[str, float]] = {}

    @property
    def signals(self) -> dict[str, Signal]:
        """The switches at fixed times."""
        return {name: Signal.rising(time.value) for name, time in self.switches.items() if time.is_number}

    def described(self, name: str) -> str | None:
        return "a condition on t" if name in self.switches else "delay(…)" if name in self.lagged else None

    def _after(self, time: Expr) -> Expr:
        name = self._names.setdefault(time, f"after#{len(self._names)}")
        self.switches[name], self._kinds[name] = time, "input"
        return symbol(name)

    def _at_least(self, excess: Expr, field: str) -> Expr:
        (slope,) = gradient(excess, ["t"])
        if slope is ZERO:
            (excess,) = substitute([excess], {"t": 0})
            if excess.is_number:
                return number(excess.value >= 0)
            node = (1 + (excess + _TINY) / (apply("abs", excess) + _TINY)) / 2
            self.choices[node] = excess
            return node
        if not slope.is_number:
            cause = "has a condition that is not linear in t. Compare t with a time, as in t < 2*T."
            raise FieldError(field, cause)
        time = -substitute([excess], {"t": 0})[0] / slope
        if time.is_number and not abs(time.value) < 1e100:
            return number((time.value < 0) == (slope.value > 0))
        return self._after(time) if slope.value > 0 else 1 - self._after(time)

    def compared(self, sign: str, excess: Expr, field: str) -> Expr:
        """1 where `excess` has that relation to zero. At its own time, a condition has its later value."""
        if sign == "==":
            if not excess.is_number:
                cause = "has == in a condition, which then holds for no time. For a jump, use [events]."
                raise FieldError(field, cause)
            return number(excess.value == 0)
        timed = "t" in names_in([excess])
        return self._at_least(excess, field) if sign == ">=" or timed else 1 - self._at_least(-excess, field)

    def chosen(self, condition: Expr, then: Expr, otherwise: Expr) -> Expr:
        if condition.is_number:
            return then if condition.value else otherwise
        fails = 1 - condition
        return condition * self._within(condition, then) + fails * self._within(fails, otherwise)

    def _within(self, holds: Expr, branch: Expr) -> Expr:
        """The branch with t held where it is defined, while it is switched off: 0 times NaN is NaN."""
        partial = [node for node in walk([branch]) if node.op in _PARTIAL]
        if "t" not in names_in(node.args[-1] if node.op == "/" else node for node in partial):
            return branch
        times = {name: self.switches[name] for name in sorted(names_in([holds]) & self.switches.keys())}
        if all(time.is_number for time in times.values()):
            known = sorted(time.value for time in times.values())
            probes = [*(time + side for time in known[:1] + known[-1:] for side in (-1, 1))]
            for probe in [*((a + b) / 2 for a, b in itertools.pairwise(known)), *probes]:
                switches = {name: float(probe >= time.value) for name, time in times.items()}
                if substitute([holds], switches)[0] is ONE:
                    return substitute([branch], {"t": holds * _T + (1 - holds) * probe})[0]
        elif len(times) == 1:
            ((name, time),) = times.items()
            side = 1 if substitute([holds], {name: 1})[0] is ONE else -1
            return substitute([branch], {"t": holds * _T + (1 - holds) * (time + side)})[0]
        return branch

    def delayed(self, expression: Expr, lag: float) -> Expr:
        """Each name that varies, `lag` earlier."""
        earlier = {"t": _T - lag}
        for name in sorted(names_in([expression]) - {"t"}) if lag else ():
            if name in self.switches:
                earlier[name] = self._after(self.switches[name] + lag)
            elif self._kinds[name] != "free parameter":
                source, before = self.lagged.get(name, (name, 0.0))
                total = float(f"{before + lag:.{_LAG_DIGITS}g}")
                earlier[name] = symbol(new := delayed_name(source, total))
                self.lagged[new], self._kinds[new] = (source, total), self._kinds[source]
        return substitute([expression], earlier)[0]
