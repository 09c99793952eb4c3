"""Binary decision diagrams, built without recursion and within a budget of steps."""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import reverse_cuthill_mckee

from wearout.core.errors import Refusal
from wearout.core.types import Ints
from wearout.models.systems.structure.networks import IN, Link, decisions, walk

MOST_STEPS = 600_000  # for all the diagrams of one system
MOST_NODES = 200_000  # of one diagram

FAILED, WORKS = 0, 1
_FIRST_TRY = 20_000
_SMALL_GATE = 8
_BOTTOM = 10**9  # the level of the two ends


class AtLeast(NamedTuple):
    needed: int
    of: tuple["Formula", ...]


class Joined(NamedTuple):
    of: tuple[int, ...]
    links: tuple[Link, ...]


Formula = int | AtLeast | Joined  # a number is a variable


class DecisionDiagram(NamedTuple):
    """Nodes 0 and 1 are FAILED and WORKS. The others follow by variable, children first; the root is last."""

    variable: Ints
    low: Ints  # where a node leads if its variable has failed
    high: Ints

    def layers(self) -> list[tuple[int, slice]]:
        """Each variable that matters, with its nodes."""
        edges = [*(np.flatnonzero(np.diff(self.variable)) + 1).tolist(), len(self.variable)]
        return [(int(self.variable[start]), slice(start, end)) for start, end in pairwise(edges)]


class DiagramBudget:
    """The steps that one system has taken. They are counted, not timed, so that a request has one outcome."""

    def __init__(self, spent: int) -> None:
        self.spent = spent

    def diagram(self, formula: Formula, variables: int) -> DecisionDiagram:
        """No one order of the variables suits every structure, so two take turns on a growing allowance."""
        first = _FIRST_TRY + 10 * variables
        brief = [(first, _as_written), (first, _by_nearness), (4 * first, _as_written)]
        for allowance, order in [*brief, (MOST_STEPS // 2, _by_nearness), (MOST_STEPS, _as_written)]:
            builder = _Builder(order(formula, variables), min(allowance, MOST_STEPS - self.spent))
            try:
                diagram = builder.finished(builder.build(formula))
            except _Exhausted:
                continue
            finally:
                self.spent += builder.steps
            if len(diagram.variable) <= MOST_NODES:
                return diagram
        raise too_entangled()


def too_entangled() -> Refusal:
    detail = (
        f"The shared parts and networks are too entangled: their decision diagrams may take {MOST_STEPS:,} steps to "
        f"build, and each may have {MOST_NODES:,} nodes. Share fewer parts, or narrow the network."
    )
    return Refusal("too_large", detail, at="/structure")


def _as_written(formula: Formula, variables: int) -> list[int]:
    def depth_first(formula: Formula) -> Iterator[int]:
        if isinstance(formula, int):
            yield formula
        elif isinstance(formula, Joined):
            yield from (formula.of[place] for place in walk(formula.links, IN) if place >= 0)
        else:
            for inner in formula.of:
                yield from depth_first(inner)

    return list(dict.fromkeys([*depth_first(formula), *range(variables)]))


def _by_nearness(formula: Formula, variables: int) -> list[int]:
    """Keeps together the variables that a link or a small gate joins."""
    pairs, vertices, pending = [(0, 0)], variables, [(formula, -1)]
    while pending:
        inner, gate = pending.pop()
        if isinstance(inner, Joined):
            pairs += [(inner.of[start], inner.of[end]) for start, end in inner.links if min(start, end) >= 0]
        elif isinstance(inner, AtLeast):
            pending += [(each, vertices if len(inner.of) <= _SMALL_GATE else -1) for each in inner.of]
            pairs += [(vertices, gate)] * (gate >= 0)
            vertices += 1
        elif gate >= 0:
            pairs.append((inner, gate))
    graph = coo_array((np.ones(len(pairs)), np.array(pairs, np.int32).T), shape=(vertices, vertices)).tocsr()
    order = reverse_cuthill_mckee(graph)[::-1]
    return order[order < variables].tolist()


class _Exhausted(Exception):
    pass


class _Builder:
    def __init__(self, order: list[int], allowance: int) -> None:
        self.order, self.allowance, self.steps = order, allowance, 0
        self.levels = {variable: level for level, variable in enumerate(order)}
        self.nodes = [(_BOTTOM, FAILED, FAILED), (_BOTTOM, WORKS, WORKS)]  # level, low, high
        self.depths = [-1, -1]  # the deepest level below each node
        self.unique: dict[tuple[int, int, int], int] = {}
        self.chosen: dict[tuple[int, int, int], int] = {}

    def build(self, formula: Formula) -> int:
        if isinstance(formula, int):
            return self._node(self.levels[formula], FAILED, WORKS)
        if isinstance(formula, Joined):
            return self._network(formula)
        members = sorted(map(self.build, formula.of), key=self.depths.__getitem__, reverse=True)
        at_least = [WORKS] + [FAILED] * formula.needed
        for done, member in enumerate(members, 1):
            fewest = max(1, formula.needed - (len(members) - done))
            for count in range(min(done, formula.needed), fewest - 1, -1):
                at_least[count] = self._choose(member, at_least[count], at_least[count - 1])
        return at_least[-1]

    def finished(self, root: int) -> DecisionDiagram:
        used = {FAILED, WORKS, root}
        for node in range(root, WORKS, -1):
            if node in used:
                used.update(self.nodes[node][1:])
        kept = sorted(used, key=lambda node: (-self.nodes[node][0], node))
        level, low, high = np.array([self.nodes[node] for node in kept]).T
        renumbered = np.empty(len(self.nodes), np.intp)
        renumbered[kept] = np.arange(len(kept))
        variable = np.concatenate([[-1, -1], np.array(self.order)[level[2:]]])
        return DecisionDiagram(variable, renumbered[low], renumbered[high])

    def _network(self, network: Joined) -> int:
        levels = sorted(self.levels[variable] for variable in network.of)
        turn_of = {level: turn for turn, level in enumerate(levels)}
        turns = {place: turn_of[self.levels[variable]] for place, variable in enumerate(network.of)}
        links = [(turns.get(start, start), turns.get(end, end)) for start, end in network.links]
        below = [FAILED, WORKS]
        for level, layer in reversed(list(zip(levels, decisions(links, len(levels), self._spend), strict=True))):
            below = [FAILED, WORKS, *(self._node(level, below[low], below[high]) for low, high in layer)]
        return below[2]

    def _choose(self, *question: int) -> int:
        """The node for: the second if the first has failed, else the third."""
        nodes, chosen = self.nodes, self.chosen
        answers: list[int] = []
        pending: list[tuple[int | None, tuple[int, ...]]] = [(None, question)]
        while pending:
            level, (test, low, high) = pending.pop()
            if level is not None:
                working = answers.pop()
                answers[-1] = chosen[test, low, high] = self._node(level, answers[-1], working)
            elif test <= WORKS or low == high:
                answers.append(high if test else low)
            elif low == FAILED and high == WORKS:
                answers.append(test)
            elif (test, low, high) in chosen:
                answers.append(chosen[test, low, high])
            else:
                self._spend(1)
                top = min(nodes[test][0], nodes[low][0], nodes[high][0])
                sides = [nodes[node][1:] if nodes[node][0] == top else (node, node) for node in (test, low, high)]
                if_failed, if_working = zip(*sides, strict=True)
                pending += [(top, (test, low, high)), (None, if_working), (None, if_failed)]
        self._spend(1)
        return answers[0]

    def _node(self, level: int, low: int, high: int) -> int:
        if low == high:
            return low
        key = (level, low, high)
        node = self.unique.setdefault(key, len(self.nodes))
        if node == len(self.nodes):
            self.nodes.append(key)
            self.depths.append(max(level, self.depths[low], self.depths[high]))
        return node

    def _spend(self, steps: int) -> None:
        self.steps += steps
        if self.steps > self.allowance:
            raise _Exhausted
