"""A table's labels, matched to a set's members as a reader would match them."""

import re
import unicodedata
from collections.abc import Sequence

from transcribe.data.numerals import is_number
from transcribe.data.table import folded
from transcribe.errors import FieldError, quoted

_COUNTER = re.compile(r"(?:[VX]|Var|Column ?|Unnamed: )?(\d+)", re.IGNORECASE)


def bare(label: str) -> str:
    """Without case, accents or punctuation. A break between digits stays, since 1-14 is not 11-4."""
    letters = "".join(c for c in unicodedata.normalize("NFD", folded(label)) if not unicodedata.combining(c))
    words = " ".join(re.findall(r"[^\W_]+", letters))
    words = re.sub(r"^x(?=\d)", "", words)  # R writes 0-4 as X0.4
    return re.sub(r"(?<!\d) | (?!\d)", "", words) or label


def places(labels: Sequence[str], members: Sequence[str]) -> list[int] | None:
    """Of each member among the labels, by the strictest spelling in which they name every one once."""
    for spelled in (str, folded) if only_count(labels) else (str, folded, bare):
        given, wanted = [*map(spelled, labels)], [*map(spelled, members)]
        if sorted(given) == sorted({*wanted}) and len(given) == len(wanted):
            return [given.index(member) for member in wanted]
    return None


def names_any(labels: Sequence[str], members: Sequence[str]) -> bool:
    """A number that is a member too may be one by chance."""
    return not {bare(label) for label in labels if not is_number(label)}.isdisjoint(map(bare, members))


def only_count(labels: Sequence[str]) -> bool:
    """As pandas and R number the rows and columns that have no names."""
    counts = [int(found[1]) if (found := _COUNTER.fullmatch(label[:20])) else None for label in labels]
    return counts in ([*range(len(labels))], [*range(1, len(labels) + 1)])


def order(labels: Sequence[str], members: Sequence[str], what: str) -> list[int] | None:
    """None where the labels name no member. To name only some is a fault."""
    found = places(labels, members)
    if found is None and names_any(labels, members) and not only_count(labels):
        given = {*map(bare, labels)}
        lacking = [member for member in members if bare(member) not in given]
        cause = f"but not {quoted(lacking[0])}" if lacking else "but not one for one"
        raise FieldError(what, f"name some members, {cause}. Name each one once, as the set spells it.")
    return found
