"""Whether working parts join `in` to `out`, decided one part at a time."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence

IN, OUT = -1, -2

Link = tuple[int, int]
# The links that working parts have made among those not yet decided: from each, a mask of where it now leads.
_Bridges = frozenset[tuple[int, int]]
_OUT_BIT = 1


def useful_links(given: Iterable[Sequence[str]], names: Sequence[str]) -> tuple[Link, ...]:
    """The links that lie on some walk from in to out, with each name as its place in `names`."""
    places = {name: place for place, name in enumerate(names)} | {"in": IN, "out": OUT}
    links = dict.fromkeys((places[start], places[end]) for start, end in given if start != end)
    onward = [(start, end) for start, end in links if start != OUT and end != IN]
    fed, feeding = set(walk(onward, IN)), set(walk([(end, start) for start, end in onward], OUT))
    return tuple((start, end) for start, end in onward if start in fed and end in feeding)


def walk(links: Sequence[Link], start: int) -> Iterator[int]:
    """What can be reached from `start`, depth first."""
    following = defaultdict(list)
    for source, target in reversed(links):
        following[source].append(target)
    seen, pending = set(), [start]
    while pending:
        if (place := pending.pop()) not in seen:
            seen.add(place)
            yield place
            pending += following[place]


def decisions(links: Sequence[Link], parts: int, spend: Callable[[int], None]) -> list[list[tuple[int, int]]]:
    """For parts 0, 1, ... in turn, where each state leads if the part has failed, and if it works.

    A state is numbered among those of the next part, from 2; 0 is cut for good, and 1 joined. Histories that
    leave the same bridges are one state, so the work grows with the network's width and not with its paths.
    """
    onward, back = defaultdict[int, int](int), defaultdict(list)
    for start, end in links:
        onward[start] |= _OUT_BIT if end == OUT else 2 << end
        back[end].append(start)
    states: dict[_Bridges, int] = {frozenset(): 2}
    layers = []
    for part in range(parts):
        bit, later = 2 << part, -(4 << part) | _OUT_BIT
        sources = [source for source in back[part] if source > part or source == IN]
        following: dict[_Bridges, int] = {}
        layer = []
        for state in states:
            spend(1 + (len(state) + len(sources)) // 2)
            failed = dict(state)
            targets = (failed.pop(part, 0) | onward[part]) & later
            working = failed.copy()
            for source in [*sources, *(source for source, mask in failed.items() if mask & bit)]:
                working[source] = working.get(source, 0) | targets
            low, high = (_state(bridges, onward[IN], later, following) for bridges in (failed, working))
            layer.append((low, high))
        layers.append(layer)
        states = following
    return layers


def _state(bridges: dict[int, int], entries: int, later: int, known: dict[_Bridges, int]) -> int:
    fed = (bridges.pop(IN, 0) | entries) & later
    if fed & _OUT_BIT:
        return 1
    if not fed:
        return 0
    # A link adds nothing if it leads to what `in` feeds already, to its own start, or from what reaches `out`.
    open_ends = later & ~fed
    kept = [(IN, fed)]
    for source, mask in bridges.items():
        if mask := _OUT_BIT if mask & _OUT_BIT else mask & open_ends & ~(2 << source):
            kept.append((source, mask))
    return known.setdefault(frozenset(kept), len(known) + 2)
