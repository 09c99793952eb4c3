"""A system's structure: checked once, into a tree whose leaves are physical parts."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Any, NamedTuple

from marshmallow import Schema, fields

from wearout.core.errors import ErrorCode, Refusal, pointer, within
from wearout.core.fields import Number, Whole, as_number, load
from wearout.models.systems.structure.networks import useful_links

MOST_LEVELS = 50
MOST_PLACES = 200_000  # names, gates and links in one structure
MOST_COPIES = 1_000_000
MOST_IN_STANDBY = 1000

_FORMS = "a component's name, or an object with one of series, parallel, k_of_n, network and standby"

Path = tuple[str | int, ...]


@dataclass(eq=False, slots=True)
class Part:
    """One physical part, wherever its name stands; inside `copies`, the pattern of as many."""

    name: str
    copies: int | None  # None outside `copies`
    uses: int = 0


class Member(NamedTuple):
    node: "Node"
    copies: int = 1


@dataclass(eq=False, slots=True)
class KOutOfN:
    """Works while `needed` members work: all in series, one in parallel."""

    needed: int
    members: list[Member]


@dataclass(eq=False, slots=True)
class Network:
    members: list[Member]
    links: tuple[tuple[int, int], ...]  # between places in `members`, and `networks.IN` and `OUT`


@dataclass(eq=False, slots=True)
class Standby:
    members: list[Member]
    switch: float


Node = Part | KOutOfN | Network | Standby


class _VoteSchema(Schema):
    k = Whole(least=-(10**15), most=10**15, required=True)
    of = fields.Raw(required=True)


class _StandbySchema(Schema):
    of = fields.Raw(required=True)
    switch_reliability = Number(least=0, most=1, load_default=1.0)


_VOTE, _STANDBY = _VoteSchema(), _StandbySchema()


class _Scope(NamedTuple):
    """Where one name means one part: the whole structure, or the inside of a `copies`."""

    parts: dict[str, tuple[Part, Path | None]]  # each with the standby member that it lies in
    copies: int | None = None
    spare: Path | None = None


def read_structure(structure: Any, names: Collection[str]) -> tuple[Node, list[Part]]:
    """The tree, and its parts in the order written. Faults are placed below /structure."""
    reader = _Reader(names)
    return reader.node(structure, ("structure",), _Scope({}), 0), reader.parts


class _Reader:
    def __init__(self, names: Collection[str]) -> None:
        self.names, self.places = names, 0
        self.parts: list[Part] = []

    def node(self, given: Any, at: Path, scope: _Scope, level: int) -> Node:
        if isinstance(given, str):
            return self._part(given, at, scope)
        if level >= MOST_LEVELS:
            raise _fault(f"A structure may be nested {MOST_LEVELS} deep.", at)
        if isinstance(given, dict) and "copies" in given:
            raise _fault('copies stands inside a list, as in {"series": [{"copies": 12, "of": "bolt"}]}.', at)
        if not isinstance(given, dict) or len(given) != 1:
            raise _fault(f"A structure is {_FORMS}.", at)
        ((form, inside),) = given.items()
        at = (*at, form)
        if form in ("series", "parallel"):
            members = self._members(inside, at, scope, level)
            return KOutOfN(size(members) if form == "series" else 1, members)
        if form == "k_of_n":
            vote = _loaded(_VOTE, inside, at)
            members = self._members(vote["of"], (*at, "of"), scope, level)
            if not 1 <= vote["k"] <= size(members):
                raise _fault(f"k counts the members that must work, so it is from 1 to {size(members)}.", (*at, "k"))
            return KOutOfN(vote["k"], members)
        if form == "standby":
            standby = _loaded(_STANDBY, inside, at)
            members = self._members(standby["of"], (*at, "of"), scope, level, spares=True)
            if size(members) > MOST_IN_STANDBY:
                raise _fault(f"A standby may have {MOST_IN_STANDBY:,} members.", (*at, "of"), "too_large")
            return Standby(members, standby["switch_reliability"])
        if form == "network":
            return self._network(inside, at, scope)
        raise _fault(f"A structure is {_FORMS}.", at)

    def _part(self, name: str, at: Path, scope: _Scope) -> Part:
        if name not in scope.parts:
            if name not in self.names:
                raise _fault(f"There is no component {name[:256]!r}.", at)
            self.parts.append(Part(name, scope.copies))
            scope.parts[name] = (self.parts[-1], scope.spare)
        part, spare = scope.parts[name]
        if spare != scope.spare:
            detail = f"{name!r} is in a standby and elsewhere too: a cold spare cannot also be at work."
            raise _fault(f"{detail} Give the other part a name of its own.", at)
        part.uses += 1
        return part

    def _members(self, given: Any, at: Path, scope: _Scope, level: int, *, spares: bool = False) -> list[Member]:
        self._count(given, at, "members")
        members = []
        for index, each in enumerate(given):
            place, copies = (*at, index), 1
            inner = scope._replace(spare=place) if spares else scope
            while isinstance(each, dict) and "copies" in each:
                count = _copies(each, place, inner)
                inner = _Scope({}, count * (inner.copies or 1))
                each, place, copies = each["of"], (*place, "of"), copies * count
                if len(place) > 4 * MOST_LEVELS:
                    raise _fault(f"A structure may be nested {MOST_LEVELS} deep.", place)
            members.append(Member(self.node(each, place, inner, level + 1), copies))
        return members

    def _network(self, given: Any, at: Path, scope: _Scope) -> Network:
        self._count(given, at, "links")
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
        return Network([*map(Member, parts.values())], links)

    def _count(self, given: Any, at: Path, what: str) -> None:
        if not isinstance(given, list) or not given:
            raise _fault(f"Must be a list of one or more {what}.", at)
        self.places += len(given)
        if self.places > MOST_PLACES:
            raise _fault(f"A structure may list {MOST_PLACES:,} members and links in all.", at, "too_large")


def size(members: list[Member]) -> int:
    return sum([member.copies for member in members])


def _copies(given: dict[str, Any], at: Path, scope: _Scope) -> int:
    if given.keys() != {"copies", "of"}:
        raise _fault('Copies are written {"copies": 12, "of": STRUCTURE}.', at)
    count = as_number(given["copies"])
    if count is None or not count.is_integer() or count < 1:
        raise _fault("Must be a whole number, at least 1.", (*at, "copies"))
    if count * (scope.copies or 1) > MOST_COPIES:
        raise _fault(f"There may be {MOST_COPIES:,} copies of a part, nested ones multiplied.", (*at, "copies"))
    return int(count)


def _loaded(schema: Schema, given: Any, at: Path) -> Any:
    with within(*at):
        return load(schema, given)


def _fault(detail: str, at: Path, code: ErrorCode = "invalid_request") -> Refusal:
    return Refusal(code, detail, at=pointer(*at))
