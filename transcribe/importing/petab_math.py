"""PEtab's formulas, which its own library parses."""

from collections.abc import Container
from typing import Any

import sympy
from petab.v1.math import sympify_petab

from transcribe.errors import FieldError, quoted
from transcribe.importing.formula import TIME, ZERO, Formula, Uncovered, named, number, product
from transcribe.importing.network import reading
from transcribe.importing.operations import applied

_LONGEST = 20_000  # characters
_MATHML = {
    "StrictLessThan": "lt",
    "LessThan": "leq",
    "StrictGreaterThan": "gt",
    "GreaterThan": "geq",
    "Equality": "eq",
    "Unequality": "neq",
    "BooleanTrue": "true",
    "BooleanFalse": "false",
    "Pow": "power",
    "log": "ln",
}


def formula_in(text: str, field: str, taken: Container[str]) -> Formula:
    """`time` and `t` are the time, unless the model has `taken` them."""
    if len(text) > _LONGEST:
        raise FieldError(field, f"is over the limit of {_LONGEST} characters. Move it into the model.")
    with reading(field):
        try:
            parsed = sympify_petab(text.replace("**", "^"))
        except (ValueError, TypeError, ArithmeticError) as error:
            cause = str(error).rpartition("': ")[2][:120]
            raise FieldError(field, f"{quoted(text)} cannot be read ({cause}). Correct it.") from None
        return _formula(parsed).given({name: TIME for name in ("time", "t") if name not in taken})


def _formula(node: Any) -> Formula:
    if node.is_Symbol:
        return named(node.name)
    if node.is_Atom and node.is_number:
        if not node.is_extended_real:
            raise Uncovered("a value that is not a real number")
        return number(float(node))
    if node.is_Add:
        found = ZERO
        for term in node.as_ordered_terms():
            found = found - _formula(-term) if term.could_extract_minus_sign() else found + _formula(term)
        return found
    if node.is_Mul or (node.is_Pow and _divides(node)):
        factors = sympy.Mul.make_args(node)
        above = product([_formula(each) for each in factors if not _divides(each)])
        return above / product([_formula(each.base ** (-each.exp)) for each in factors if _divides(each)])
    kind = type(node).__name__
    args = [part for piece in node.args for part in piece] if kind == "Piecewise" else node.args
    return applied(_MATHML.get(kind, kind.lower()), *map(_formula, args))


def _divides(factor: Any) -> bool:
    return bool(factor.is_Pow and factor.exp.is_Number and factor.exp < 0)
