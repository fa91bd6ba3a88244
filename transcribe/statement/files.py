"""Find and read problem files, the built-in ones included."""

import re
import tomllib
from pathlib import Path
from typing import Any

from transcribe.errors import InputError, quoted, suggest, warn
from transcribe.statement.problem import Problem, stated
from transcribe.text import decode, is_legacy, read_bytes

MAX_FILE_BYTES = 1_000_000
_MAX_KEY_PARTS = 100
_LONGEST_KEY = 60  # that a message repeats
_KEY = re.compile(r"(\w+(?:\[[^][]*\])?)\s*=")
_PACKAGE = Path(__file__).resolve().parents[1]
# A wheel carries the folder inside the package; a checkout has it beside.
BUILT_IN = _PACKAGE / "problems" if (_PACKAGE / "problems").is_dir() else _PACKAGE.parent / "problems"


def built_in_names() -> list[str]:
    return sorted(path.stem for path in BUILT_IN.glob("*.toml"))


def locate(problem: str | Path) -> Path:
    """The file of a built-in name or a path."""
    if isinstance(problem, str) and problem in built_in_names():
        return BUILT_IN / f"{problem}.toml"
    path = Path(problem)
    if not path.suffix and len(path.parts) <= 1 and len(str(path)) < 200 and not path.exists():
        hint = suggest(str(problem), built_in_names())
        raise InputError(f"'{problem}' is no built-in problem and no file. {hint}")
    return path


def _unquoted_key(text: str, error: ValueError) -> str | None:
    """The key at which TOML stopped, if it is one that needs quotes."""
    if not (place := re.search(r"line (\d+), column (\d+)", str(error))):
        return None
    line, column = text.split("\n")[int(place[1]) - 1], int(place[2]) - 1
    near = max(column - _LONGEST_KEY, 0)
    for key in _KEY.finditer(line, near, column + _LONGEST_KEY):
        if key.start() <= column < key.end(1) and (not key[1].isascii() or "[" in key[1]):
            return key[1]
    return None


def read_toml(path: Path) -> dict[str, Any]:
    content = read_bytes(path, MAX_FILE_BYTES)
    text = decode(content, path).replace("\u00a0", " ")  # text from a web page has no-break spaces
    if is_legacy(content) and (word := re.search(r"\w{0,30}[^\0-\x7f]\S{0,30}", text)):
        line = text.count("\n", 0, word.start()) + 1
        warn(
            f"{path}: is not UTF-8, and its code page cannot be told. It is read as Windows-1252, which"
            f" gives {quoted(word[0])} on line {line}. If that is garbled, save the file as UTF-8."
        )
    too_deep = InputError(f"{path}: is nested too deeply. Use the tables that `transcribe show` prints.")
    # The time that tomllib takes over a dotted key is quadratic in its length.
    keys = (line.partition("=")[0] for line in text.splitlines() if "=" in line or line.startswith("["))
    if any(key.count(".") > _MAX_KEY_PARTS and "," not in key and "#" not in key for key in keys):
        raise too_deep
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise too_deep from None
    except ValueError as error:
        hint = "Text and expressions go in straight quotes, and numbers take a decimal point."
        if text.lstrip().startswith("```"):
            hint = "Remove the ``` lines around it."
        elif re.search(r"Unescaped '\\'|Invalid hex value", str(error)):
            hint = "Write a path with / in place of \\, on Windows too."
        elif key := _unquoted_key(text, error):
            hint = f'A name with an index or a letter outside A to Z goes in quotes, as in "{key}" = ….'
        elif not text.isascii():
            hint += " Save the file as UTF-8."
        raise InputError(f"{path}: is not valid TOML: {error}. {hint}") from None


def load(problem: str | Path) -> Problem:
    """Read and check a built-in problem, by name, or a problem file, by path."""
    path = locate(problem)
    return stated(read_toml(path), str(problem), path.absolute().parent)
