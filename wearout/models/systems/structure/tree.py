"""Reads and checks a system's structure, into a tree whose leaves are physical parts.

A name that occurs twice is one `Part` in two places. `copies` are counted, not written out: one `Part` inside them
stands for as many independent ones.
"""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Any, NamedTuple

from marshmallow import Schema, fields

from wearout.core.errors import ErrorCode, Refusal, pointer, within
from wearout.core.fields import Number, Whole, as_number, load
from wearout.models.systems.structure.networks import Link, useful_links

MOST_LEVELS = 50
MOST_LISTED = 200_000  # names, gates and links in one structure
MOST_COPIES = 1_000_000
MOST_IN_STANDBY = 1000
LONGEST_NAME = 256

_LONGEST_PATH = 4 * MOST_LEVELS  # holds `copies` of `copies`, which add no level, to a limit too
_FORMS = "a component's name, or an object with one of series, parallel, k_of_n, network and standby"

Path = tuple[str | int, ...]  # to a place in the request


@dataclass(eq=False, slots=True)
class Part:
    name: str  # of its component
    copies: int | None  # how many it stands for, with nested `copies` multiplied; None outside any
    occurrences: int = 0  # in the tree; if more than 1, it is shared


class Member(NamedTuple):
    node: "Node"
    copies: int = 1


@dataclass(eq=False, slots=True)
class KOutOfN:
    """Works while at least k of its n members work. A series has k = n, and a parallel k = 1."""

    k: int
    members: list[Member]


@dataclass(eq=False, slots=True)
class Network:
    """Works while its working members connect `in` to `out`."""

    members: list[Member]
    links: tuple[Link, ...]  # an end is an index into `members`, or a terminal


@dataclass(eq=False, slots=True)
class Standby:
    """Cold standby: its members are used in turn, and do not age while they wait."""

    members: list[Member]
    switch_reliability: float


Node = Part | KOutOfN | Network | Standby


class _KOutOfNSchema(Schema):
    k = Whole(least=-(10**15), most=10**15, required=True)
    of = fields.Raw(required=True)


class _StandbySchema(Schema):
    of = fields.Raw(required=True)
    switch_reliability = Number(least=0, most=1, load_default=1.0)


_K_OUT_OF_N = _KOutOfNSchema()
_STANDBY = _StandbySchema()


class _Scope(NamedTuple):
    """Where one name means one part: the whole structure, or the inside of a `copies`."""

    parts: dict[str, tuple[Part, Path | None]]  # each with the standby member that it lies in
    copies: int | None = None
    standby_member: Path | None = None  # the one that is being read

    def multiplied(self, copies: int) -> int:
        """How many there are in the whole structure, of something that has `copies` here."""
        return copies if self.copies is None else copies * self.copies


def read_structure(structure: Any, names: Collection[str]) -> tuple[Node, list[Part]]:
    """The tree, and its parts in the order written. Faults are placed below /structure."""
    reader = _Reader(names)
    return reader.node(structure, ("structure",), _Scope({}), 0), reader.parts


class _Reader:
    def __init__(self, names: Collection[str]) -> None:
        self.names = names
        self.listed = 0
        self.parts: list[Part] = []

    def node(self, given: Any, at: Path, scope: _Scope, level: int) -> Node:
        if isinstance(given, str):
            return self._part(given, at, scope)
        if level >= MOST_LEVELS:
            raise _fault(f"A structure may be nested {MOST_LEVELS} deep.", at)
        if isinstance(given, dict) and "copies" in given:
            raise _fault('copies must be inside a list, as in {"series": [{"copies": 12, "of": "bolt"}]}.', at)
        if not isinstance(given, dict) or len(given) != 1:
            raise _fault(f"A structure is {_FORMS}.", at)
        ((form, inside),) = given.items()
        at = (*at, form)
        if form in ("series", "parallel"):
            members = self._members(inside, at, scope, level)
            return KOutOfN(_member_count(members) if form == "series" else 1, members)
        if form == "k_of_n":
            return self._k_out_of_n(inside, at, scope, level)
        if form == "standby":
            return self._standby(inside, at, scope, level)
        if form == "network":
            return self._network(inside, at, scope)
        raise _fault(f"A structure is {_FORMS}.", at)

    def _k_out_of_n(self, given: Any, at: Path, scope: _Scope, level: int) -> KOutOfN:
        gate = _loaded(_K_OUT_OF_N, given, at)
        members = self._members(gate["of"], (*at, "of"), scope, level)
        n = _member_count(members)
        if not 1 <= gate["k"] <= n:
            raise _fault(f"k counts the members that must work, so it is from 1 to {n}.", (*at, "k"))
        return KOutOfN(gate["k"], members)

    def _standby(self, given: Any, at: Path, scope: _Scope, level: int) -> Standby:
        standby = _loaded(_STANDBY, given, at)
        members = self._members(standby["of"], (*at, "of"), scope, level, in_standby=True)
        if _member_count(members) > MOST_IN_STANDBY:
            raise _fault(f"A standby may have {MOST_IN_STANDBY:,} members.", (*at, "of"), "too_large")
        return Standby(members, standby["switch_reliability"])

    def _part(self, name: str, at: Path, scope: _Scope) -> Part:
        if name not in scope.parts:
            if name not in self.names:
                raise _fault(f"There is no component {name[:LONGEST_NAME]!r}.", at)
            self.parts.append(Part(name, scope.copies))
            scope.parts[name] = (self.parts[-1], scope.standby_member)
        part, standby_member = scope.parts[name]
        if standby_member != scope.standby_member:
            detail = f"{name!r} is in a standby and elsewhere too: a cold spare cannot also be at work."
            raise _fault(f"{detail} Give the other part a name of its own.", at)
        part.occurrences += 1
        return part

    def _members(self, given: Any, at: Path, scope: _Scope, level: int, *, in_standby: bool = False) -> list[Member]:
        self._check_list(given, at, "members")
        members = []
        for index, each in enumerate(given):
            place = (*at, index)
            copies = 1
            inner = scope._replace(standby_member=place) if in_standby else scope
            while isinstance(each, dict) and "copies" in each:
                count = _copies(each, place, inner)
                inner = _Scope({}, inner.multiplied(count))
                copies *= count
                each = each["of"]
                place = (*place, "of")
                if len(place) > _LONGEST_PATH:
                    raise _fault(f"A structure may be nested {MOST_LEVELS} deep.", place)
            members.append(Member(self.node(each, place, inner, level + 1), copies))
        return members

    def _network(self, given: Any, at: Path, scope: _Scope) -> Network:
        self._check_list(given, at, "links")
        parts: dict[str, Part] = {}
        for index, link in enumerate(given):
            if not (isinstance(link, list) and len(link) == 2 and all(isinstance(end, str) for end in link)):
                raise _fault('A link is two names, such as ["in", "pump"].', (*at, index))
            if link == ["in", "out"]:
                raise _fault("A link straight from in to out makes a network that cannot fail.", (*at, index))
            for end, name in enumerate(link):
                if name in ("in", "out"):
                    if name in self.names:
                        raise _fault(f"{name!r} is an end of the network; rename the component.", (*at, index, end))
                elif name not in parts:
                    parts[name] = self._part(name, (*at, index, end), scope)
        links = useful_links(given, list(parts))
        if not links:
            raise _fault("No path leads from in to out. Links have a direction: list a two-way link both ways.", at)
        return Network([Member(part) for part in parts.values()], links)

    def _check_list(self, given: Any, at: Path, what: str) -> None:
        if not isinstance(given, list) or not given:
            raise _fault(f"Must be a list of one or more {what}.", at)
        self.listed += len(given)
        if self.listed > MOST_LISTED:
            raise _fault(f"A structure may list {MOST_LISTED:,} members and links in all.", at, "too_large")


def _member_count(members: list[Member]) -> int:
    return sum([member.copies for member in members])


def _copies(given: dict[str, Any], at: Path, scope: _Scope) -> int:
    if given.keys() != {"copies", "of"}:
        raise _fault('Copies are written {"copies": 12, "of": STRUCTURE}.', at)
    count = as_number(given["copies"])
    if count is None or not count.is_integer() or count < 1:
        raise _fault("Must be a whole number, at least 1.", (*at, "copies"))
    if scope.multiplied(int(count)) > MOST_COPIES:
        raise _fault(f"There may be {MOST_COPIES:,} copies of a part, nested ones multiplied.", (*at, "copies"))
    return int(count)


def _loaded(schema: Schema, given: Any, at: Path) -> Any:
    with within(*at):
        return load(schema, given)


def _fault(detail: str, at: Path, code: ErrorCode = "invalid_request") -> Refusal:
    return Refusal(code, detail, at=pointer(*at))
