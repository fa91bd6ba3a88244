"""An SBML file, read with no entities and no network, and its MathML."""

import itertools
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any
from xml.parsers import expat

import libsbml

from transcribe.errors import FieldError, quoted
from transcribe.importing.formula import TIME, Formula, Uncovered, named, number
from transcribe.importing.network import refusal
from transcribe.importing.operations import applied
from transcribe.text import read_text

MAX_BYTES = 20_000_000
_DEEPEST = 250  # libSBML recurses, and would crash
_DECLARATION = '<?xml version="1.0" encoding="UTF-8"?>'
_PACKAGE = re.compile(r"http://www\.sbml\.org/sbml/level3/version\d+/(\w+)/version\d+")
_LEVEL_2_DRAWINGS = "http://projects.eml.org/bcb/sbml/"  # layout and render, inside an annotation
# Whether a package can change the equations. A file's own `required` decides only for the others.
_REQUIRED = dict.fromkeys(("arrays", "comp", "distrib", "dyn", "multi", "qual", "spatial"), True)
_REQUIRED |= dict.fromkeys(("fbc", "groups", "layout", "render"), False)
_DESCRIPTIVE = re.compile("[Pp]ort|[Uu]ncert")  # elements of a package that change no equation
_HARMLESS = (range(10307, 10310), range(10401, 10405), range(10801, 10806))  # SBO terms, annotations, notes
_DERIVATIVE = "en.wikipedia.org/wiki/Derivative"  # marks a function that stands for rateOf before level 3.2
_OPERATORS = {
    libsbml.AST_PLUS: "plus",
    libsbml.AST_MINUS: "minus",
    libsbml.AST_TIMES: "times",
    libsbml.AST_DIVIDE: "divide",
    libsbml.AST_POWER: "power",
    libsbml.AST_FUNCTION_DELAY: "delay",  # a file may give these two any name
    libsbml.AST_FUNCTION_RATE_OF: "rateOf",
}


def _is_left_out(tag: str, declared: Mapping[str, bool]) -> bool:
    """Whether an element belongs to a package. One that changes the equations is refused."""
    space, _, name = tag.rpartition(" ")
    if not ((known := _PACKAGE.fullmatch(space)) or space in declared):
        return space.startswith(_LEVEL_2_DRAWINGS)
    package = known[1] if known else space
    if _REQUIRED.get(package, declared.get(space, True)) and not _DESCRIPTIVE.search(name):
        raise refusal(name, f"the package {quoted(package)}", "Flatten the model to core SBML.")
    return True


def _core_of(xml: bytes) -> str:
    """Without the elements of packages, whose faults libSBML takes for the model's. Line numbers stay."""
    parser, declared = expat.ParserCreate(namespace_separator=" "), dict[str, bool]()
    left_out = [False]  # for each open element
    cuts = [0]  # what is kept and what is left out take turns

    def doctype(*_: object) -> None:
        raise FieldError("DOCTYPE", "may define entities, which are never read. Remove it: SBML needs none.")

    def opened(tag: str, attributes: dict[str, str]) -> None:
        if len(left_out) > _DEEPEST:
            raise FieldError("XML", f"is nested past the limit of {_DEEPEST} levels. Split its formulas.")
        if len(left_out) == 1:
            if tag.split()[-1] != "sbml":
                raise FieldError("XML", f"holds {quoted(tag.split()[-1])}, not sbml. Give an SBML file.")
            for key, on in attributes.items():
                if key.endswith(" required"):
                    declared[key.split()[0]] = on in ("true", "1")
        left_out.append(left_out[-1] or _is_left_out(tag, declared))
        cut(left_out[-1])

    def closed(_: str) -> None:
        cut(left_out.pop())

    def cut(leaving_out: bool) -> None:
        if leaving_out == len(cuts) % 2:
            cuts.append(parser.CurrentByteIndex)

    parser.StartDoctypeDeclHandler = doctype
    parser.StartElementHandler, parser.EndElementHandler = opened, closed
    try:
        parser.Parse(xml, True)
    except expat.ExpatError as error:
        raise FieldError("XML", f"cannot be read ({error}). Export the model as SBML again.") from None
    parts = [xml[start:end].decode() for start, end in itertools.pairwise([*cuts, len(xml)])]
    return "".join("\n" * part.count("\n") if k % 2 else part for k, part in enumerate(parts))


def read_document(path: Path) -> Any:
    """The model lives only as long as its document."""
    text = _DECLARATION + re.sub(r"^\s*<\?xml\s[^>]*\?>", "", read_text(path, MAX_BYTES))
    document = libsbml.readSBMLFromString(_core_of(text.encode()))
    for error in map(document.getError, range(document.getNumErrors())):
        of_package = error.getPackage() not in ("", "core")
        harmless = of_package or any(error.getErrorId() in ids for ids in _HARMLESS)
        if error.getSeverity() >= libsbml.LIBSBML_SEV_ERROR and not harmless:
            cause = f"is not valid SBML ({error.getShortMessage().rstrip('.')})"
            raise FieldError(f"line {error.getLine()}", f"{cause}. Correct it, or export the model again.")
    if document.getModel() is None:
        raise FieldError("sbml", "holds no model. Export it again.")
    return document


def formula_of(node: Any, model: Any, local: Mapping[str, Formula]) -> Formula:
    """The model's functions are written out. `local` are names with a meaning of their own here."""
    if node is None:
        raise Uncovered("no formula")
    kind = node.getType()
    if kind == libsbml.AST_NAME_TIME:
        return TIME
    if kind == libsbml.AST_NAME:
        return local.get(node.getName(), named(node.getName()))
    if kind == libsbml.AST_REAL_E:  # libSBML's own product of the two is rounded twice
        return number(float(f"{node.getMantissa():.17f}e{node.getExponent()}"))
    if node.isNumber() or kind == libsbml.AST_NAME_AVOGADRO:
        return number(node.getValue())
    args = [formula_of(child, model, local) for child in _operands(node)]
    if kind != libsbml.AST_FUNCTION:
        return applied(_OPERATORS.get(kind) or str(node.getName()), *args)
    function = model.getFunctionDefinition(node.getName())
    if function is None or function.getNumArguments() != len(args):
        raise Uncovered(f"an undefined function, {node.getName()} of {len(args)} arguments")
    if _DERIVATIVE in function.getAnnotationString():
        return applied("rateOf", *args)
    bound = {function.getArgument(k).getName(): arg for k, arg in enumerate(args)}
    return formula_of(function.getBody(), model, bound)


def _operands(node: Any) -> list[Any]:
    """libSBML turns a long sum or product into a deep one, which is undone here."""
    kind, found = node.getType(), [node.getChild(k) for k in range(node.getNumChildren())]
    while kind in (libsbml.AST_PLUS, libsbml.AST_TIMES) and found and found[0].getType() == kind:
        found[:1] = [found[0].getChild(k) for k in range(found[0].getNumChildren())]
    return found
