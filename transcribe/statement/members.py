"""A problem's sets, and the members that an indexed key such as "S[a in age]" stands for."""

import itertools
import math
import re
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from transcribe.errors import FieldError, quoted, require_at_most, suggest
from transcribe.statement.parser import NAME
from transcribe.statement.schema import INDEXED, MAX_EXPANDED

MAX_MEMBERS = 1000
_BINDING = re.compile(rf"({NAME.pattern})\s+in\s+(\S+)")

Bound = Mapping[str, tuple[str, str]]  # each index's set and member
Places = list[tuple[str, int]]  # a set, and how far along it


def sets_named(key: str) -> list[str]:
    """The last word of each index: `age` of both "n[age]" and "n[a in age]"."""
    found = INDEXED.fullmatch(key)
    return [(part.split() or [""])[-1] for part in found[2].split(",")] if found else []


@dataclass(frozen=True)
class Axis:
    index: str | None
    over: str | None  # a set, or None for the one `member`
    member: str = ""


class Sets:
    def __init__(self, stated: Mapping[str, Any]) -> None:
        self.members = {name: _members(name, stated) for name in stated}
        self.places = {name: {m: k for k, m in enumerate(members)} for name, members in self.members.items()}

    def require(self, name: str, field: str) -> None:
        if name not in self.members:
            raise FieldError(field, f"{quoted(name)} is not one of [sets]. {suggest(name, self.members)}")

    def size(self, axes: list[Axis]) -> int:
        return math.prod(len(self.members[axis.over]) for axis in axes if axis.over)

    def holds(self, axis: Axis, member: str) -> bool:
        return member in self.places[axis.over] if axis.over else member == axis.member

    def axes(self, key: str, field: str, bound: Bound) -> tuple[str, list[Axis]]:
        """The key's name, and what each of its indices runs over."""
        if not (found := INDEXED.fullmatch(key)):
            return key, []
        axes = [self._axis(part.strip(), field, bound) for part in found[2].split(",")]
        indices = [axis.index for axis in axes if axis.index]
        if len({*indices}) < len(indices):
            raise FieldError(field, "uses one index twice. Name each, as in [a in age, b in age].")
        return found[1], axes

    def _axis(self, part: str, field: str, bound: Bound) -> Axis:
        if binding := _BINDING.fullmatch(part):
            self.require(binding[2], field)
            return Axis(binding[1], binding[2])
        if part in self.members:
            return Axis(None, part)
        if part in bound:
            return Axis(None, None, bound[part][1])
        if any(part in places for places in self.places.values()):
            return Axis(None, None, part)
        known = [*self.members, *itertools.chain(*self.members.values())]
        raise FieldError(field, f"{quoted(part)} is no set and no member of one. {suggest(part, known)}")

    def each(self, key: str, field: str, outer: Bound) -> Iterator[tuple[str, Bound, Places]]:
        """Each member's name, its indices, and its place along each set."""
        base, axes = self.axes(key, field, outer)
        require_at_most(MAX_EXPANDED, self.size(axes), "members", field)
        ranges = [self.members[axis.over] if axis.over else [axis.member] for axis in axes]
        for members in itertools.product(*ranges):
            along = [(axis.index, axis.over, m) for axis, m in zip(axes, members, strict=True) if axis.over]
            bound = {index: (over, member) for index, over, member in along if index}
            places = [(over, self.places[over][member]) for _, over, member in along]
            yield f"{base}[{','.join(members)}]" if axes else key, {**outer, **bound}, places


def _members(name: str, sets: Mapping[str, Any]) -> list[str]:
    """A count numbers its members from 1."""
    stated, field = sets[name], f"sets.{name}"
    count = stated if isinstance(stated, int) else len(stated)
    if not 1 <= count <= MAX_MEMBERS:
        raise FieldError(field, f"has {count} members. Give from 1 to {MAX_MEMBERS}.")
    members = [str(k + 1) for k in range(count)] if isinstance(stated, int) else [m.strip() for m in stated]
    for member, times in Counter(members).items():
        if not member or re.search(r"[][,]", member) or member in sets or _BINDING.fullmatch(member):
            remedy = "Use no comma, no bracket, no ' in ' and no set's name."
            raise FieldError(field, f"cannot have the member {quoted(member)}. {remedy}")
        if times > 1:
            raise FieldError(field, f"has {quoted(member)} twice. Remove one.")
    return members
