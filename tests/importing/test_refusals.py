"""The manual lists whatever the importer says that it does not cover."""

import ast
from pathlib import Path

ROOT = Path(__file__).parents[2]
PLACE_OF_WORDS = {"Uncovered": 0, "refusal": 1}


def _words(node):
    callee = getattr(node, "func", None)
    place = PLACE_OF_WORDS.get(getattr(callee, "id", None) or getattr(callee, "attr", None))
    if place is None:
        return []
    parts = getattr(node.args[place], "values", [node.args[place]])
    return [part.value.strip(" ,") for part in parts if isinstance(part, ast.Constant)]


def test_each_refusal_is_in_the_manual():
    manual = (ROOT / "docs" / "importing.md").read_text(encoding="utf-8")
    sources = [file.read_text(encoding="utf-8") for file in (ROOT / "transcribe" / "importing").glob("*.py")]
    phrases = [words for source in sources for node in ast.walk(ast.parse(source)) for words in _words(node)]
    assert "an algebraic rule" in phrases
    assert [words for words in phrases if words not in manual] == []
