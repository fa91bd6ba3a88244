"""Indexed entries, written out member by member. A member's name, such as S[old], is then an ordinary one."""

import itertools
import math
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

from transcribe.errors import FieldError, quoted, suggest
from transcribe.statement.parser import MAX_NESTING, NAME, tokens
from transcribe.statement.schema import INDEXED, MAX_EXPANDED, MAX_STATES, checked_tables

MAX_MEMBERS = 1000
MAX_TOKENS = 3_000_000  # of all expressions, once their sums are written out
_NAMING = ("parameters", "inputs", "definitions", "states", "controls")
_LISTS = ("times", "values", "levels", "at")  # a list is their ordinary value
_WORDS = ("between", "scale", "column")  # their text is no expression
_BY_COLUMN = ("variance", "likelihood", "dispersion", "sd", "columns")
_BINDING = re.compile(rf"({NAME.pattern})\s+in\s+(\S+)")
_OFFSET = re.compile(rf"({NAME.pattern})\s*([-+]\s*\d+)")

Bound = Mapping[str, tuple[str, str]]  # each index's set and member


def canonical(name: str) -> str:
    found = INDEXED.fullmatch(name)
    return f"{found[1]}[{','.join(part.strip() for part in found[2].split(','))}]" if found else name


def members_of(tables: Mapping[str, Any]) -> dict[str, list[str]]:
    """A count numbers its members from 1."""
    sets = {}
    for name, stated in tables.get("sets", {}).items():
        count = stated if isinstance(stated, int) else len(stated)
        if not 1 <= count <= MAX_MEMBERS:
            raise FieldError(f"sets.{name}", f"has {count} members. Give from 1 to {MAX_MEMBERS}.")
        members = (
            [str(k + 1) for k in range(count)] if isinstance(stated, int) else [m.strip() for m in stated]
        )
        for member in members:
            if (
                not member
                or re.search(r"[][,]", member)
                or member in tables["sets"]
                or _BINDING.fullmatch(member)
            ):
                raise FieldError(
                    f"sets.{name}",
                    f"cannot have the member {quoted(member)}. Use no comma, no bracket and no set's name.",
                )
        if len({*members}) < count:
            twice = next(member for member in members if members.count(member) > 1)
            raise FieldError(f"sets.{name}", f"has {quoted(twice)} twice. Remove one.")
        sets[name] = members
    return sets


@dataclass(frozen=True)
class _Axis:
    index: str | None
    over: str | None  # a set, or None for the one `member`
    member: str = ""


@lru_cache(maxsize=1024)
def _tokens(text: str, field: str) -> tuple[str, ...]:
    return tuple(tokens(text, field))


class _Expander:
    def __init__(self, tables: Mapping[str, Any]) -> None:
        self.tables, self.sets, self.work = tables, members_of(tables), 0
        self.places = {
            name: {member: k for k, member in enumerate(members)} for name, members in self.sets.items()
        }
        self.shapes: dict[str, list[list[_Axis]]] = {}
        self.plain: set[str] = set()
        for table in _NAMING:
            for key in tables.get(table, {}):
                base, axes = self.axes(key, f"{table}.{key}")
                self.shapes.setdefault(base, []).append(axes) if axes else self.plain.add(base)
            sizes = [self.size(self.axes(key, table)[1]) for key in tables.get(table, {})]
            limit = MAX_STATES if table in ("states", "controls") else MAX_EXPANDED
            if max(sizes, default=0) > limit or sum(size for size in sizes if size > 1) > limit:
                raise FieldError(
                    table,
                    f"has {sum(sizes)} entries with its sets, over the limit of {limit}. Use fewer members.",
                )
        for key in tables.get("game", {}).get("population", {}):
            base, axes = self.axes(key, "game.population")
            self.shapes.setdefault(base, []).append(axes)

    def size(self, axes: list[_Axis]) -> int:
        return math.prod(len(self.sets[axis.over]) for axis in axes if axis.over)

    def axes(self, key: str, field: str, bound: Bound | None = None) -> tuple[str, list[_Axis]]:
        found = INDEXED.fullmatch(key)
        axes = []
        for part in (part.strip() for part in found[2].split(",")) if found else ():
            index, over = binding.groups() if (binding := _BINDING.fullmatch(part)) else (None, part)
            if over in self.sets:
                axes.append(_Axis(index, over))
            elif bound and part in bound:
                axes.append(_Axis(None, None, bound[part][1]))
            elif index is None and any(part in places for places in self.places.values()):
                axes.append(_Axis(None, None, part))
            else:
                raise FieldError(field, f"{quoted(over)} is not one of [sets]. {suggest(over, self.sets)}")
        return found[1] if found else key, axes

    def each(self, key: str, field: str, outer: Bound) -> Iterator[tuple[str, Bound, list[tuple[str, int]]]]:
        """Each member's name, its indices, and its place along each set."""
        base, axes = self.axes(key, field, outer)
        if self.size(axes) > MAX_EXPANDED:
            raise FieldError(
                field, f"has {self.size(axes)} members, over the limit of {MAX_EXPANDED}. Use fewer."
            )
        for members in itertools.product(
            *(self.sets[axis.over] if axis.over else [axis.member] for axis in axes)
        ):
            along = [
                (axis, axis.over, member) for axis, member in zip(axes, members, strict=True) if axis.over
            ]
            bound = {axis.index: (over, member) for axis, over, member in along if axis.index}
            places = [(over, self.places[over][member]) for _, over, member in along]
            yield f"{base}[{','.join(members)}]" if axes else key, {**outer, **bound}, places

    def entries(
        self, stated: Mapping[str, Any], field: str, outer: Bound, merging: bool = False
    ) -> dict[str, Any]:
        """An entry for one member has the last word over one for its whole set."""
        found: dict[str, Any] = {}
        general: set[str] = set()
        for key in sorted(stated, key=lambda key: self._is_one_member(key, field, outer)):
            for name, bound, places in self.each(key, f"{field}.{key}", outer):
                if places and name in general:
                    raise FieldError(f"{field}.{key}", f"states {name} a second time. Remove one of them.")
                general |= {name} if places else set()
                value = self.value(stated[key], f"{field}.{key}", bound, places)
                mergeable = merging and isinstance(value, dict) and isinstance(found.get(name), dict)
                found[name] = found[name] | value if mergeable else value
        return found

    def _is_one_member(self, key: str, field: str, outer: Bound) -> bool:
        axes = self.axes(key, f"{field}.{key}", outer)[1]
        return bool(axes) and not any(axis.over for axis in axes)

    def value(
        self, value: Any, field: str, bound: Bound, places: list[tuple[str, int]], key: str = ""
    ) -> Any:
        if key == "set" and isinstance(value, Mapping):
            return self.entries(value, field, bound)
        if isinstance(value, Mapping):
            return {
                name: self.value(each, f"{field}.{name}", bound, places, name) for name, each in value.items()
            }
        if (
            isinstance(value, list)
            and places
            and (key not in _LISTS or (value and isinstance(value[0], list)))
        ):
            over, place = places[0]
            if len(value) != len(self.sets[over]):
                raise FieldError(
                    field,
                    f"has a list of {len(value)}, and {over} has {len(self.sets[over])} members. Give one "
                    "for each.",
                )
            if len(places) > 1 and key not in _LISTS and not isinstance(value[place], list):
                raise FieldError(
                    field,
                    f"has {len(places)} indices. Give a list of lists, with a row for each member of {over}.",
                )
            return self.value(value[place], field, bound, places[1:], key)
        if isinstance(value, list):
            return [self.value(each, field, bound, []) for each in value]
        return self.text(value, field, bound) if isinstance(value, str) and key not in _WORDS else value

    def text(self, text: str, field: str, bound: Bound) -> str:
        words = _tokens(text, field)
        written = self.written(words, field, bound, 0)
        return text if tuple(written) == words else " ".join(written)

    def written(self, words: tuple[str, ...], field: str, bound: Bound, depth: int) -> list[str]:
        self.work += len(words)
        if self.work > MAX_TOKENS or depth > MAX_NESTING:
            raise FieldError(
                field, f"takes the sums past the limit of {MAX_TOKENS} terms and signs. Use fewer members."
            )
        found, k = [], 0
        while k < len(words):
            word, k = words[k], k + 1
            if word == "sum" and words[k : k + 1] == ("(",):
                body, loops, k = self.generator(words, k, field)
                found += self.summed(body, loops, field, bound, depth)
            elif word.endswith("]") and len(word) > 1:
                found.append(self.member(word, field, bound))
            elif word in bound and word not in self.plain:
                if not bound[word][1].isdigit():
                    raise FieldError(
                        field, f"uses the index {word} as a number. Put it in brackets, as in x[{word}]."
                    )
                found.append(bound[word][1])
            elif word in self.shapes and word not in self.plain and words[k : k + 1] != ("(",):
                raise FieldError(
                    field,
                    f"'{word}' needs an index. Write {word}[a], or sum({word}[a] for a in "
                    f"{self._over(word)}).",
                )
            else:
                found.append(word)
        return found

    def _over(self, base: str) -> str:
        return next((axis.over for axes in self.shapes[base] for axis in axes if axis.over), "a set")

    def generator(
        self, words: tuple[str, ...], opening: int, field: str
    ) -> tuple[tuple[str, ...], list[tuple[str, str]], int]:
        """The body and the loops of the sum that opens there, and where it has ended."""
        depth, first = 0, None
        for k in range(opening, len(words)):
            depth += (words[k] == "(") - (words[k] == ")")
            if first is None and depth == 1 and words[k] == "for" and words[k + 2 : k + 3] == ("in",):
                first = k
            if not depth:
                loops = [words[at : at + 4] for at in range(first or k, k, 4)]
                if first and (k - first) % 4 == 0 and all(loop[::2] == ("for", "in") for loop in loops):
                    return words[opening + 1 : first], [(loop[1], loop[3]) for loop in loops], k + 1
                break
        raise FieldError(field, "has a sum that cannot be read. Write it as in sum(x[b] for b in age).")

    def summed(
        self, body: tuple[str, ...], loops: list[tuple[str, str]], field: str, bound: Bound, depth: int
    ) -> list[str]:
        for _, over in loops:
            if over not in self.sets:
                raise FieldError(field, f"{quoted(over)} is not one of [sets]. {suggest(over, self.sets)}")
        if math.prod(len(self.sets[over]) for _, over in loops) * len(body) > MAX_TOKENS:
            self.work = MAX_TOKENS
        found = []
        for members in itertools.product(*(self.sets[over] for _, over in loops)):
            inner = {index: (over, member) for (index, over), member in zip(loops, members, strict=True)}
            found += ["+", "(", *self.written(body, field, {**bound, **inner}, depth + 1), ")"]
        return ["(", *found[1:], ")"]

    def member(self, word: str, field: str, bound: Bound) -> str:
        base, _, listed = word[:-1].partition("[")
        if base not in self.shapes:
            cause = (
                "has no index. Remove it."
                if base in self.plain
                else f"is not known. {suggest(base, self.shapes)}"
            )
            raise FieldError(field, f"in {quoted(word)}, '{base}' {cause}")
        members = [self.picked(part.strip(), word, field, bound) for part in listed.split(",")]
        for axes in self.shapes[base]:
            pairs = zip(axes, members, strict=False)
            if len(axes) == len(members) and all(
                m in self.places[a.over] if a.over else m == a.member for a, m in pairs
            ):
                return f"{base}[{','.join(members)}]"
        axes = self.shapes[base][0]
        if len(axes) != len(members):
            raise FieldError(
                field,
                f"{quoted(word)} has {len(members)} indices, and {base} takes {len(axes)}. Correct that.",
            )
        axis, wrong = next(
            (a, m)
            for a, m in zip(axes, members, strict=True)
            if m not in self.places.get(a.over or "", [a.member])
        )
        hint = suggest(wrong, [*bound, *self.sets.get(axis.over or "", [axis.member])])
        remedy = f' To name an index, state the entry as in "x[a in {axis.over}]".' * (
            not bound and axis.over is not None
        )
        raise FieldError(
            field, f"in {quoted(word)}, {quoted(wrong)} is no member of {axis.over or base}. {hint}{remedy}"
        )

    def picked(self, part: str, word: str, field: str, bound: Bound) -> str:
        if part in bound:
            return bound[part][1]
        if not ((offset := _OFFSET.fullmatch(part)) and offset[1] in bound):
            return part
        over, member = bound[offset[1]]
        place = self.places[over][member] + int(offset[2].replace(" ", ""))
        if not 0 <= place < len(self.sets[over]):
            raise FieldError(
                field, f"{quoted(word)} is past the end of {over} at {member}. Use a matrix of weights."
            )
        return self.sets[over][place]

    def fit(self, stated: Mapping[str, Any]) -> dict[str, Any]:
        """Each observed member gets the keys of its column. `by` becomes the member's own rows."""
        fit = {key: value for key, value in stated.items() if key not in (*_BY_COLUMN, "increments")}
        by, observe, rows = fit.pop("by", {}), {}, {}
        for over in by.keys() - self.sets.keys():
            raise FieldError("fit.by", f"{quoted(over)} is not one of [sets]. {suggest(over, self.sets)}")
        known = set()
        for key, text in stated["observe"].items():
            indexed = INDEXED.fullmatch(key)
            over_sets = indexed and all(
                part.split()[-1:] and part.split()[-1] in self.sets for part in indexed[2].split(",")
            )
            base = indexed[1] if indexed and over_sets else key
            for name, bound, places in (
                self.each(key, f"fit.observe.{key}", {}) if over_sets else [(key, {}, [])]
            ):
                observe[name] = self.value(text, f"fit.observe.{key}", bound, places)
                rows[name] = {by[over]: [self.sets[over][place]] for over, place in places if over in by}
                own = {"columns": base} if places and all(over in by for over, _ in places) else {}
                for option in _BY_COLUMN:
                    given = stated.get(option)
                    if isinstance(given, Mapping) and not (option == "sd" and "column" in given):
                        given = next((given[each] for each in (name, key, base) if each in given), None)
                    if given is not None:
                        own[option] = (
                            given
                            if option in ("columns", "likelihood")
                            else self.value(given, f"fit.{option}", bound, places)
                        )
                for option, value in own.items():
                    fit.setdefault(option, {})[name] = value
                if not {name, key, base}.isdisjoint(stated.get("increments", ())):
                    fit.setdefault("increments", []).append(name)
                known |= {name, key, base}
        for option in (*_BY_COLUMN, "increments"):
            named = stated[option] if isinstance(stated.get(option), Mapping | list) else ()
            for name in [name for name in named if name not in known and (option, name) != ("sd", "column")]:
                raise FieldError(f"fit.{option}", f"'{name}' is not observed. {suggest(name, known)}")
        if by and not any(rows.values()):
            raise FieldError(
                "fit.by", f'joins no observed column. Index one, as in "cases[r in {next(iter(by))}]".'
            )
        return fit | {"observe": observe, "rows": rows}


def expanded(tables: Mapping[str, Any]) -> Mapping[str, Any]:
    """The tables without sets. A fit gains `rows`: each observed member's own filter."""
    if "sets" not in tables:
        if "by" in tables.get("fit", {}):
            raise FieldError(
                "fit.by", 'joins a set to a column, and there is none. Add [sets], as in region = ["a", "b"].'
            )
        for table in _NAMING:
            for key in filter(INDEXED.fullmatch, tables.get(table, {})):
                raise FieldError(
                    f"{table}.{key}",
                    'has an index, and there is no [sets]. Add one, as in age = ["young", "old"].',
                )
        return tables
    expander, found = _Expander(tables), {key: value for key, value in tables.items() if key != "sets"}
    for table in (*_NAMING, "events", "constraints", "objective"):
        if table in tables:
            found[table] = expander.entries(tables[table], table, {}, merging=table in ("states", "controls"))
    if "scenarios" in tables:
        found["scenarios"] = {canonical(name): values for name, values in tables["scenarios"].items()}
    if "game" in tables:
        found["game"] = {"population": expander.entries(tables["game"]["population"], "game.population", {})}
    if "fit" not in tables:
        return checked_tables(found, expanded=True)
    found["fit"] = expander.fit(tables["fit"])
    rows, found = found["fit"].pop("rows"), checked_tables(found, expanded=True)
    return found | {"fit": found["fit"] | {"rows": rows}}
