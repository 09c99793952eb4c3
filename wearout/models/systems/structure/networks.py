"""Two-terminal network reliability: whether working parts connect `in` to `out`.

The network is a directed graph whose vertices are parts, which can fail, and whose links cannot. Its decision
diagram is built by the frontier method. The parts are decided (failed or working) one at a time, and all that is
kept of the decided ones is which connections they have made among the rest. Outcomes that leave the same
connections are one state, so the work grows with the network's width and not with its number of paths.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence

IN, OUT = -1, -2  # the terminals; parts are numbered from 0

Link = tuple[int, int]  # from, to

# A set of vertices is a bit mask: bit 0 is OUT, and bit p + 1 is part p.
_OUT_BIT = 1
_PART_0_BIT = 2
# Pairs of a vertex (IN or an undecided part) and the mask of those that it leads to through working parts.
_State = frozenset[tuple[int, int]]
_DISCONNECTED, _CONNECTED, _FIRST_OPEN_STATE = 0, 1, 2


def useful_links(given: Iterable[Sequence[str]], names: Sequence[str]) -> tuple[Link, ...]:
    """The links that lie on some walk from in to out, with each name as its index in `names`."""
    vertex = {name: index for index, name in enumerate(names)} | {"in": IN, "out": OUT}
    distinct = dict.fromkeys((vertex[start], vertex[end]) for start, end in given if start != end)
    links = [(start, end) for start, end in distinct if start != OUT and end != IN]
    from_in = set(reachable(links, IN))
    to_out = set(reachable([(end, start) for start, end in links], OUT))
    return tuple((start, end) for start, end in links if start in from_in and end in to_out)


def reachable(links: Sequence[Link], start: int) -> Iterator[int]:
    """The vertices that can be reached from `start`, in depth-first order."""
    successors = defaultdict(list)
    for source, target in reversed(links):
        successors[source].append(target)
    seen = set()
    pending = [start]
    while pending:
        vertex = pending.pop()
        if vertex not in seen:
            seen.add(vertex)
            yield vertex
            pending += successors[vertex]


def state_transitions(links: Sequence[Link], parts: int, spend: Callable[[int], None]) -> list[list[tuple[int, int]]]:
    """For parts 0, 1, … in turn, and each state before it: the next state if the part has failed, and if it works.

    Next state 0 is disconnected and 1 connected, whatever the later parts do. The others are numbered from 2, in
    the order of the next part's list. `spend` is told the steps taken.
    """
    successors = defaultdict[int, int](int)  # as masks
    predecessors = defaultdict(list)
    for start, end in links:
        successors[start] |= _OUT_BIT if end == OUT else _PART_0_BIT << end
        predecessors[end].append(start)

    states: dict[_State, int] = {frozenset(): _FIRST_OPEN_STATE}
    layers = []
    for part in range(parts):
        part_bit = _PART_0_BIT << part
        undecided = -(part_bit << 1) | _OUT_BIT  # a negative power of 2 has all the higher bits set
        direct_sources = [source for source in predecessors[part] if source > part or source == IN]
        next_states: dict[_State, int] = {}
        layer = []
        for state in states:
            spend(1 + (len(state) + len(direct_sources)) // 2)
            if_failed = dict(state)
            targets = (if_failed.pop(part, 0) | successors[part]) & undecided
            # If the part works, whatever leads to it now leads to all its targets.
            if_working = if_failed.copy()
            indirect_sources = [source for source, mask in if_failed.items() if mask & part_bit]
            for source in direct_sources + indirect_sources:
                if_working[source] = if_working.get(source, 0) | targets
            low = _state_number(if_failed, successors[IN], undecided, next_states)
            high = _state_number(if_working, successors[IN], undecided, next_states)
            layer.append((low, high))
        layers.append(layer)
        states = next_states
    return layers


def _state_number(connections: dict[int, int], linked_from_in: int, undecided: int, known: dict[_State, int]) -> int:
    """Reduces the connections to those that can still matter, and adds the state to `known` if it is new."""
    reached = (connections.pop(IN, 0) | linked_from_in) & undecided
    if reached & _OUT_BIT:
        return _CONNECTED
    if not reached:
        return _DISCONNECTED
    unreached = undecided & ~reached
    kept = [(IN, reached)]
    for source, targets in connections.items():
        if targets & _OUT_BIT:  # then it does not matter where else it leads
            kept.append((source, _OUT_BIT))
            continue
        useful = targets & unreached & ~(_PART_0_BIT << source)
        if useful:
            kept.append((source, useful))
    return known.setdefault(frozenset(kept), _FIRST_OPEN_STATE + len(known))
