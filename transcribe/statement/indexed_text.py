"""An expression for one member: its indices filled in, and its sums written out."""

import itertools
import math
import re
from collections.abc import Mapping
from functools import lru_cache

from transcribe.errors import FieldError, quoted, suggest
from transcribe.statement.members import Axis, Bound, Sets
from transcribe.statement.parser import MAX_LENGTH, MAX_NESTING, NAME, tokens

MAX_TOKENS = 3_000_000  # of all expressions, once their sums are written out
SHARED_SUM = "sum[in "  # how the name of a sum that members share begins
_SHORT_SUM = 8  # terms: up to this many are simply repeated
_OFFSET = re.compile(rf"({NAME.pattern})\s*([-+]\s*\d+)")

Words = tuple[str, ...]
Loops = tuple[tuple[str, str], ...]  # an index, and its set


@lru_cache(maxsize=1024)
def _words(text: str, field: str) -> Words:
    return tuple(tokens(text, field))


class Writer:
    """`shapes` has the axes of each key of an indexed name, and `plain` the names without any."""

    def __init__(self, sets: Sets, shapes: Mapping[str, list[list[Axis]]], plain: set[str]) -> None:
        self._sets, self._shapes, self._plain = sets, shapes, plain
        self._work = 0
        self._shared: dict[tuple[Words, Loops], str] = {}
        self.definitions: dict[str, str] = {}  # of the shared sums

    def text(self, text: str, field: str, bound: Bound) -> str:
        words = _words(text, field)
        written = self._written(words, field, bound, 0)
        return text if tuple(written) == words else _joined(written, field)

    def _require_room(self, count: int, field: str) -> None:
        if self._work + count > MAX_TOKENS:
            raise _too_many(field)

    def _written(self, words: Words, field: str, bound: Bound, depth: int) -> list[str]:
        if depth > MAX_NESTING:
            raise FieldError(field, f"nests sums past the limit of {MAX_NESTING}. Use [definitions].")
        self._require_room(len(words), field)
        self._work += len(words)
        found, k = [], 0
        while k < len(words):
            word, k = words[k], k + 1
            called = words[k : k + 1] == ("(",)
            if word == "sum" and called:
                body, loops, k = _generator(words, k, field)
                found += self._sum(body, loops, field, bound, depth)
            elif word.endswith("]") and len(word) > 1:
                found.append(self._member(word, field, bound))
            else:
                found.append(word if called or word in self._plain else self._bare(word, field, bound))
        return found

    def _bare(self, word: str, field: str, bound: Bound) -> str:
        if word in bound:
            if not bound[word][1].isdigit():
                remedy = f"Put it in brackets, as in x[{word}]."
                raise FieldError(field, f"uses the index {word} as a number. {remedy}")
            return bound[word][1]
        if word in self._shapes:
            over = next((axis.over for axes in self._shapes[word] for axis in axes if axis.over), "a set")
            remedy = f"Write {word}[a], or sum({word}[a] for a in {over})."
            raise FieldError(field, f"'{word}' needs an index. {remedy}")
        return word

    def _sum(self, body: Words, loops: Loops, field: str, bound: Bound, depth: int) -> list[str]:
        for _, over in loops:
            self._sets.require(over, field)
        count = math.prod(len(self._sets.members[over]) for _, over in loops)
        outer = bound.keys() - {index for index, _ in loops}
        if count <= _SHORT_SUM or not bound or not outer.isdisjoint(NAME.findall(" ".join(body))):
            repeats = math.prod(len(self._sets.members[over]) for over, _ in bound.values())
            if repeats * count * len(body) >= MAX_TOKENS:  # said now, not when most members are written
                raise _too_many(field)
            return self._terms(body, loops, field, bound, depth)
        # It is the same for every member. Written out for each, it would cost the square of their number.
        if (body, loops) not in self._shared:
            text = _joined(self._terms(body, loops, field, {}, depth), field)
            where = re.sub(r"\[[^]]*\]|[^\w.]", "", field)
            self._shared[body, loops] = name = f"{SHARED_SUM}{where} {len(self._shared) + 1}]"
            self.definitions[name] = text
        return [self._shared[body, loops]]

    def _terms(self, body: Words, loops: Loops, field: str, bound: Bound, depth: int) -> list[str]:
        sets, found = [self._sets.members[over] for _, over in loops], []
        self._require_room(math.prod(map(len, sets)) * len(body), field)
        for members in itertools.product(*sets):
            inner = {index: (over, member) for (index, over), member in zip(loops, members, strict=True)}
            found += ["+", "(", *self._written(body, field, {**bound, **inner}, depth + 1), ")"]
            if len(found) > MAX_LENGTH:
                raise _too_long(field)
        return ["(", *found[1:], ")"]

    def _member(self, word: str, field: str, bound: Bound) -> str:
        base, _, listed = word[:-1].partition("[")
        if base in self._plain and base not in self._shapes:
            raise FieldError(field, f"in {quoted(word)}, '{base}' has no index. Remove it.")
        if base not in self._shapes:
            hint = suggest(base, self._shapes)
            raise FieldError(field, f"in {quoted(word)}, '{base}' is not known. {hint}")
        members = [self._picked(part.strip(), word, field, bound) for part in listed.split(",")]
        for axes in self._shapes[base]:
            if len(axes) == len(members) and all(map(self._sets.holds, axes, members)):
                return f"{base}[{','.join(members)}]"
        raise FieldError(field, self._mismatch(word, base, members, bound))

    def _mismatch(self, word: str, base: str, members: list[str], bound: Bound) -> str:
        axes = self._shapes[base][0]
        if len(axes) != len(members):
            form = f"{base}[{', '.join(axis.over or axis.member for axis in axes)}]"
            return f"{quoted(word)} has the wrong number of indices. Give {len(axes)}, as {form} has."
        axis, wrong = next(pair for pair in zip(axes, members, strict=True) if not self._sets.holds(*pair))
        hint = suggest(wrong, [*bound, *(self._sets.members[axis.over] if axis.over else [axis.member])])
        if axis.over and not bound:
            hint += f' To name an index, state the entry as in "x[a in {axis.over}]".'
        return f"in {quoted(word)}, {quoted(wrong)} is no member of {axis.over or base}. {hint}"

    def _picked(self, part: str, word: str, field: str, bound: Bound) -> str:
        if part in bound:
            return bound[part][1]
        if not ((offset := _OFFSET.fullmatch(part)) and offset[1] in bound):
            return part
        over, member = bound[offset[1]]
        place = self._sets.places[over][member] + float(re.sub(r"\s", "", offset[2]))
        if not 0 <= place < len(self._sets.members[over]):
            remedy = f"Give {member} an entry of its own."
            raise FieldError(field, f"{quoted(word)} is past the end of {over} at {member}. {remedy}")
        return self._sets.members[over][int(place)]


def _generator(words: Words, opening: int, field: str) -> tuple[Words, Loops, int]:
    """The body and the loops of the sum that opens there, and where it has ended."""
    depth, first = 0, None
    for k in range(opening, len(words)):
        depth += (words[k] == "(") - (words[k] == ")")
        if first is None and depth == 1 and words[k] == "for" and words[k + 2 : k + 3] == ("in",):
            first = k
        if not depth:
            loops = [words[at : at + 4] for at in range(first or k, k, 4)]
            if first and (k - first) % 4 == 0 and all(loop[::2] == ("for", "in") for loop in loops):
                return words[opening + 1 : first], tuple((loop[1], loop[3]) for loop in loops), k + 1
            break
    raise FieldError(field, "has a sum that cannot be read. Write it as in sum(x[b] for b in age).")


def _too_many(field: str) -> FieldError:
    cause = f"takes the expressions past the limit of {MAX_TOKENS} terms and signs."
    return FieldError(field, f"{cause} Use fewer members.")


def _too_long(field: str) -> FieldError:
    cause = f"is over the limit of {MAX_LENGTH} characters with its sums written out."
    return FieldError(field, f"{cause} Move an inner sum to an indexed entry of [definitions].")


def _joined(words: list[str], field: str) -> str:
    if len(text := " ".join(words)) > MAX_LENGTH:
        raise _too_long(field)
    return text
