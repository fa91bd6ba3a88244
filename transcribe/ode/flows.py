"""Rates as sums of flows, so that what leaves one compartment can be recognised where it arrives."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

from transcribe.statement.expression import ONE, ZERO, Expr, symbol, walk

_MOST_TERMS = 2000  # a product that would expand to more is kept whole


@dataclass(frozen=True)
class Flow:
    """A product of powers of states, and of functions of them, such as S I / (S + I + R)."""

    powers: frozenset[tuple[Expr, float]] = frozenset()

    def __mul__(self, other: "Flow") -> "Flow":
        powers = dict(self.powers)
        for factor, power in other.powers:
            powers[factor] = powers.get(factor, 0) + power
        return Flow(frozenset((factor, power) for factor, power in powers.items() if power))

    def draws_on(self, state: str) -> bool:
        """Whether the flow is proportional to `state`, and so stops when that is empty."""
        return dict(self.powers).get(symbol(state), 0) >= 1

    def per(self, state: str) -> "Flow":
        return self * _power(symbol(state), -1)

    @property
    def expression(self) -> Expr:
        product = ONE
        # A set has no order of its own, and rounding must not change from run to run.
        for factor, power in sorted(self.powers, key=lambda pair: _spelling(pair[0])):
            product *= factor**power
        return product


Terms = dict[Flow, Expr]  # each flow's coefficient, in which no state appears


def _spelling(expression: Expr) -> list[tuple[str, str, float]]:
    return [(node.op, node.name, node.value) for node in walk([expression])]


def _power(factor: Expr, power: float) -> Flow:
    return Flow(frozenset({(factor, power)}))


def _added(terms: Terms, more: Sequence[tuple[Flow, Expr]]) -> Terms:
    total = dict(terms)
    for flow, coefficient in more:
        total[flow] = total.get(flow, ZERO) + coefficient
    return {flow: coefficient for flow, coefficient in total.items() if coefficient is not ZERO}


def expanded(expressions: Sequence[Expr], states: Collection[str]) -> list[Terms]:
    """Each expression as Σ coefficient × flow. A sum without states, such as 1 − u, stays whole."""
    known: dict[Expr, Terms] = {}
    varying: set[Expr] = set()
    for node in walk(expressions):
        if node.name in states or not varying.isdisjoint(node.args):
            varying.add(node)
            known[node] = _terms(node, [known[arg] for arg in node.args], varying)
        else:
            known[node] = _added({}, [(Flow(), node)])
    return [known[expression] for expression in expressions]


def _terms(node: Expr, parts: list[Terms], varying: set[Expr]) -> Terms:
    match node.op:
        case "+":
            return _added(parts[0], list(parts[1].items()))
        case "-" | "neg":
            return _added(parts[0] if node.op == "-" else {}, [(f, -c) for f, c in parts[-1].items()])
        case "*" if len(parts[0]) * len(parts[1]) <= _MOST_TERMS:
            return _added({}, [(f * g, c * d) for f, c in parts[0].items() for g, d in parts[1].items()])
        case "/" if node.args[1] in varying:
            return {flow * _power(node.args[1], -1): c for flow, c in parts[0].items()}
        case "/":
            return {flow: c / node.args[1] for flow, c in parts[0].items()}
        case "^" if node.args[1].is_number:
            return {_power(node.args[0], node.args[1].value): ONE}
    return {_power(node, 1): ONE}
