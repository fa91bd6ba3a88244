"""An NLP's rows as terms of an algebraic modelling library, point by point."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence, Set
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
from scipy import sparse

from transcribe.nlp.program import Nlp
from transcribe.nlp.scaled import Scaled, Terms
from transcribe.statement.expression import ARITHMETIC, NUMPY, Expr, walk

_SHARED_SIZE = 12  # operations from which a repeated part is cheaper named than written out again
_LONG_SIZE = 150  # and from which any part is named, to keep equations short and shallow


@dataclass(frozen=True)
class Library:
    functions: Mapping[str, Callable[[Any], Any]]
    total: Callable[[Terms], Any]
    named: Callable[[Any], Any]  # a part that the library evaluates once


def translator(
    outputs: Sequence[Expr], library: Library, steady: Set[str] = frozenset()
) -> Callable[[Mapping[str, Any]], list[Any]]:
    """A function from the library's objects by name to `outputs` in that library.

    The names in `steady` mean the same at every call, so what depends on them alone is stated once.
    """
    nodes = walk(outputs)
    uses = Counter([*outputs, *(arg for node in nodes for arg in node.args)])
    position = {node: index for index, node in enumerate(nodes)}
    varying: set[Expr] = set()
    for node in nodes:
        if (node.op == "symbol" and node.name not in steady) or not varying.isdisjoint(node.args):
            varying.add(node)
            uses.update(arg for arg in node.args if arg not in varying)
    sizes: dict[Expr, int] = {}
    program = []
    for index, node in enumerate(nodes):
        size = 1 + sum(sizes[arg] for arg in node.args)
        name_it = size > (_SHARED_SIZE if uses[node] > 1 else _LONG_SIZE)
        sizes[node] = 1 if name_it else size
        program.append((index, node, [position[arg] for arg in node.args], name_it))
    known: list[Any] = [None] * len(nodes)

    def translate(values: Mapping[str, Any]) -> list[Any]:
        nonlocal program
        for index, node, places, name_it in program:
            args = [known[place] for place in places]
            if not args:
                result = node.value if node.is_number else values[node.name]
            elif type(args[0]) is float and type(args[-1]) is float:
                with np.errstate(all="ignore"):
                    result = float((ARITHMETIC.get(node.op) or NUMPY[node.op])(*map(np.float64, args)))
            else:
                result = (ARITHMETIC.get(node.op) or library.functions[node.op])(*args)
                result = library.named(result) if name_it else result
            known[index] = result
        if len(program) == len(nodes):
            program = [step for step in program if step[1] in varying]
        return [known[position[output]] for output in outputs]

    return translate


def _scaling(library: Library) -> Library:
    """The library, on `Scaled` items."""

    def total(terms: Terms) -> Scaled:
        factor, item = terms[0] if len(terms) == 1 else (1.0, library.total(terms))
        return Scaled(factor, item, library.total)

    def through(function: Callable[[Any], Any]) -> Callable[[Scaled], Scaled]:
        return lambda part: total([(1.0, function(part.whole))])

    functions = {name: through(function) for name, function in library.functions.items()}
    return Library(functions, total, lambda part: total([(part.factor, library.named(part.item))]))


def _terms(matrix: Any, items: Sequence[Any]) -> list[Terms]:
    selected = [items[column] for column in matrix.indices.tolist()]
    pairs = list(zip(matrix.data.tolist(), selected, strict=True))
    return [pairs[first:last] for first, last in pairwise(matrix.indptr.tolist())]


def row_terms(nlp: Nlp, variables: Sequence[Any], library: Library) -> list[Terms]:
    """The terms of each row, the objective first."""
    items, factors, library = list(variables), [1.0] * len(variables), _scaling(library)
    for block in nlp.blocks:
        count, columns = len(block.inputs), list(range(len(variables)))
        spelled = list(zip(_terms(block.gather, columns), block.offset.ravel().tolist(), strict=True))
        steady = {
            name
            for k, name in enumerate(block.inputs)
            if block.points > 1 and spelled[k::count] == [spelled[k]] * block.points
        }
        translate = translator(block.outputs, library, steady)
        for point in range(block.points):
            values = {name: float(column[point]) for name, column in block.data.items()}
            inputs = spelled[point * count : (point + 1) * count]
            for name, (terms, offset) in zip(block.inputs, inputs, strict=True):
                if not point or name not in steady:
                    stated = [(weight, variables[column]) for weight, column in terms]
                    stated += [(1.0, offset)] if offset else []
                    values[name] = library.total(stated) if terms else offset
            for output in translate(values):
                scaled = isinstance(output, Scaled)
                items.append(output.item if scaled else output)
                factors.append(output.factor if scaled else 1.0)
    matrix = sparse.hstack([nlp.linear, *(block.scatter for block in nlp.blocks)], format="csr")
    matrix.data = matrix.data * np.array(factors)[matrix.indices]
    return _terms(matrix, items)


def is_constant(terms: Terms) -> bool:
    """Whether fixed variables leave a row with nothing to choose. The verifier still checks it."""
    return all(isinstance(item, int | float) for _, item in terms)
