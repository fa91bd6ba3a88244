"""An NLP's rows as terms of an algebraic modelling library, point by point."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from transcribe.numerics.nlp import Nlp
from transcribe.statement.expression import ARITHMETIC, NUMPY, Expr, walk

Terms = list[tuple[float, Any]]  # coefficients, each with a variable, an expression or a number
_SHARED_SIZE = 12  # operations from which a repeated part is cheaper named than written out again
_LONG_SIZE = 150  # and from which any part is named, to keep equations short and shallow


@dataclass(frozen=True)
class Library:
    functions: Mapping[str, Callable[[Any], Any]]
    total: Callable[[Terms], Any]
    named: Callable[[Any], Any]  # a part that the library evaluates once


def translator(outputs: Sequence[Expr], library: Library) -> Callable[[Mapping[str, Any]], list[Any]]:
    """A function from the library's objects by name to `outputs` in that library."""
    nodes = walk(outputs)
    uses = Counter([*outputs, *(arg for node in nodes for arg in node.args)])
    position = {node: index for index, node in enumerate(nodes)}
    sizes: dict[Expr, int] = {}
    program = []
    for node in nodes:
        size = 1 + sum(sizes[arg] for arg in node.args)
        name_it = size > (_SHARED_SIZE if uses[node] > 1 else _LONG_SIZE)
        sizes[node] = 1 if name_it else size
        program.append((node, [position[arg] for arg in node.args], name_it))

    def translate(values: Mapping[str, Any]) -> list[Any]:
        known: list[Any] = []
        for node, places, name_it in program:
            args = [known[place] for place in places]
            if not args:
                result = node.value if node.is_number else values[node.name]
            elif all(type(arg) is float for arg in args):
                with np.errstate(all="ignore"):
                    result = float((ARITHMETIC.get(node.op) or NUMPY[node.op])(*map(np.float64, args)))
            else:
                result = (ARITHMETIC.get(node.op) or library.functions[node.op])(*args)
                result = library.named(result) if name_it else result
            known.append(result)
        return [known[position[output]] for output in outputs]

    return translate


def _terms(matrix: Any, items: Sequence[Any]) -> list[Terms]:
    pairs = list(zip(matrix.data.tolist(), (items[column] for column in matrix.indices), strict=True))
    return [pairs[first:last] for first, last in zip(matrix.indptr[:-1], matrix.indptr[1:], strict=True)]


def row_terms(nlp: Nlp, variables: Sequence[Any], library: Library) -> list[Terms]:
    """The terms of each row, the objective first."""
    items = list(variables)
    for block in nlp.blocks:
        translate, count = translator(block.outputs, library), len(block.inputs)
        inputs = [
            library.total([*terms, (1.0, offset)] if offset else terms) if terms else offset
            for terms, offset in zip(
                _terms(block.gather, variables), block.offset.ravel().tolist(), strict=True
            )
        ]
        for point in range(block.points):
            values = dict(zip(block.inputs, inputs[point * count : (point + 1) * count], strict=True))
            items += translate(values | {name: float(column[point]) for name, column in block.data.items()})
    return _terms(sparse.hstack([nlp.linear, *(block.scatter for block in nlp.blocks)], format="csr"), items)


def is_constant(terms: Terms) -> bool:
    """Whether fixed variables leave a row with nothing to choose. The verifier still checks it."""
    return all(isinstance(item, int | float) for _, item in terms)
