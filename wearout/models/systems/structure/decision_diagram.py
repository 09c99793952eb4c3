"""Reduced, ordered binary decision diagrams (BDDs) of structure functions.

A node stands for the pivotal (Shannon) decomposition of a function on one variable:

    φ(x) = xᵢ·φ(1ᵢ, x) + (1 − xᵢ)·φ(0ᵢ, x)

Its `high` child is φ(1ᵢ, x), where part i works, and its `low` child is φ(0ᵢ, x). Every path tests the variables in
one order, and a variable's place in that order is its level. The diagram's size depends on the order, and can be
exponential, so the steps of building it are limited.
"""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import reverse_cuthill_mckee

from wearout.core.errors import Refusal
from wearout.core.types import Ints
from wearout.models.systems.structure.networks import IN, Link, reachable, state_transitions

MOST_STEPS = 600_000  # for all the diagrams of one system
MOST_NODES = 200_000  # of one diagram

FAILED, WORKS = 0, 1  # the terminal nodes
FIRST_INNER_NODE = 2

_TERMINAL_LEVEL = 10**9  # below every variable
_FIRST_TRY_STEPS, _FIRST_TRY_STEPS_PER_VARIABLE = 20_000, 10
_SMALL_GATE = 8  # members


class AtLeast(NamedTuple):
    """True if `k` or more of its operands are."""

    k: int
    operands: tuple["Formula", ...]


class Connected(NamedTuple):
    """True if the working vertices of a network connect its two terminals."""

    variables: tuple[int, ...]  # of each vertex
    links: tuple[Link, ...]


Formula = int | AtLeast | Connected  # a number is a variable


class DecisionDiagram(NamedTuple):
    """Each array is [nodes]. After the terminals, nodes are grouped by variable, deepest first: the root is last."""

    variable: Ints  # -1 for a terminal
    low: Ints
    high: Ints

    def layers(self) -> list[tuple[int, slice]]:
        """Each variable that is tested, deepest first, with its nodes."""
        starts = (np.flatnonzero(np.diff(self.variable)) + 1).tolist()
        edges = [*starts, len(self.variable)]
        return [(int(self.variable[start]), slice(start, end)) for start, end in pairwise(edges)]


class DiagramBudget:
    """The steps that one system's diagrams have taken. They are counted, not timed, so a request has one outcome."""

    def __init__(self, steps: int) -> None:
        self.steps = steps

    def build(self, formula: Formula, variables: int) -> DecisionDiagram:
        """No one order of the variables suits every structure, so two are tried in turn, with more and more steps."""
        first_try = _FIRST_TRY_STEPS + _FIRST_TRY_STEPS_PER_VARIABLE * variables
        attempts = [
            (_depth_first_order, first_try),
            (_cuthill_mckee_order, first_try),
            (_depth_first_order, 4 * first_try),
            (_cuthill_mckee_order, MOST_STEPS // 2),
            (_depth_first_order, MOST_STEPS),
        ]
        for ordering, most_steps in attempts:
            builder = _Builder(ordering(formula, variables), min(most_steps, MOST_STEPS - self.steps))
            try:
                diagram = builder.diagram(builder.node_of(formula))
            except _OutOfSteps:
                continue
            finally:
                self.steps += builder.steps
            if len(diagram.variable) <= MOST_NODES:
                return diagram
        raise diagram_too_large()


def diagram_too_large() -> Refusal:
    detail = (
        f"The structure is too complex to compute exactly: its decision diagrams may take {MOST_STEPS:,} steps to "
        f"build, and each may have {MOST_NODES:,} nodes. Share fewer parts, or narrow the network."
    )
    return Refusal("too_large", detail, at="/structure")


def _depth_first_order(formula: Formula, variables: int) -> list[int]:
    """The variables as they are first met in reading the formula, or in walking a network from `in`."""

    def met(formula: Formula) -> Iterator[int]:
        if isinstance(formula, int):
            yield formula
        elif isinstance(formula, Connected):
            yield from (formula.variables[vertex] for vertex in reachable(formula.links, IN) if vertex >= 0)
        else:
            for operand in formula.operands:
                yield from met(operand)

    return list(dict.fromkeys([*met(formula), *range(variables)]))


def _cuthill_mckee_order(formula: Formula, variables: int) -> list[int]:
    """An order that keeps together the variables that a link or a small gate joins.

    It is taken on a graph whose vertices are the variables and, numbered after them, the gates.
    """
    edges = [(0, 0)]  # a loop, so that the list is never empty
    vertices = variables
    pending: list[tuple[Formula, int | None]] = [(formula, None)]  # each with the small gate that holds it
    while pending:
        operand, parent = pending.pop()
        if isinstance(operand, Connected):
            between_parts = [(start, end) for start, end in operand.links if start >= 0 and end >= 0]
            edges += [(operand.variables[start], operand.variables[end]) for start, end in between_parts]
            continue
        if isinstance(operand, AtLeast):
            vertex = vertices
            vertices += 1
            small_gate = vertex if len(operand.operands) <= _SMALL_GATE else None
            pending += [(each, small_gate) for each in operand.operands]
        else:
            vertex = operand
        if parent is not None:
            edges.append((vertex, parent))
    graph = coo_array((np.ones(len(edges)), np.array(edges, np.int32).T), shape=(vertices, vertices)).tocsr()
    order = reverse_cuthill_mckee(graph)[::-1]
    return order[order < variables].tolist()


class _OutOfSteps(Exception):
    pass


class _Builder:
    """One attempt at a diagram, in one order of the variables. A node is an index into `nodes`."""

    def __init__(self, order: list[int], most_steps: int) -> None:
        self.order = order
        self.most_steps = most_steps
        self.steps = 0
        self.level_of = {variable: level for level, variable in enumerate(order)}
        self.nodes = [(_TERMINAL_LEVEL, FAILED, FAILED), (_TERMINAL_LEVEL, WORKS, WORKS)]  # level, low, high
        self.deepest_level = [-1, -1]  # of the variables at or below each node
        self.unique_table: dict[tuple[int, int, int], int] = {}  # the inverse of `nodes`
        self.computed_table: dict[tuple[int, int, int], int] = {}  # the results of `_ite`

    def node_of(self, formula: Formula) -> int:
        if isinstance(formula, int):
            return self._node(self.level_of[formula], FAILED, WORKS)
        if isinstance(formula, Connected):
            return self._connected(formula)
        return self._at_least(formula)

    def diagram(self, root: int) -> DecisionDiagram:
        """The nodes that can be reached from `root`, numbered anew."""
        used = {FAILED, WORKS, root}
        for node in range(root, WORKS, -1):  # a node is always made after its children
            if node in used:
                used.update(self.nodes[node][1:])
        deepest_first = sorted(used, key=lambda node: (-self.nodes[node][0], node))
        level, low, high = np.array([self.nodes[node] for node in deepest_first]).T
        renumbered = np.empty(len(self.nodes), np.intp)
        renumbered[deepest_first] = np.arange(len(deepest_first))
        variable = np.concatenate([[-1, -1], np.array(self.order)[level[FIRST_INNER_NODE:]]])
        return DecisionDiagram(variable, renumbered[low], renumbered[high])

    def _at_least(self, formula: AtLeast) -> int:
        """Operands are added in turn: at least j = ite(new one, at least j − 1 of the old, at least j of the old)."""
        # Deepest first, so that each new operand goes on top of what is built already.
        operands = sorted(map(self.node_of, formula.operands), key=self.deepest_level.__getitem__, reverse=True)
        k = formula.k
        at_least = [WORKS] + [FAILED] * k  # by j, of no operands
        for added, operand in enumerate(operands, 1):
            remaining = len(operands) - added
            fewest = max(1, k - remaining)  # a smaller j can no longer reach k
            for j in range(min(added, k), fewest - 1, -1):
                at_least[j] = self._ite(operand, at_least[j - 1], at_least[j])
        return at_least[k]

    def _connected(self, network: Connected) -> int:
        """Each state of the frontier method becomes a node, from the last part up."""
        levels = sorted(self.level_of[variable] for variable in network.variables)
        rank = {level: index for index, level in enumerate(levels)}
        renumbered = {vertex: rank[self.level_of[variable]] for vertex, variable in enumerate(network.variables)}
        links = [(renumbered.get(start, start), renumbered.get(end, end)) for start, end in network.links]
        layers = state_transitions(links, len(levels), self._spend)
        node_of_state = [FAILED, WORKS]
        for level, layer in zip(reversed(levels), reversed(layers), strict=True):
            nodes = [self._node(level, node_of_state[low], node_of_state[high]) for low, high in layer]
            node_of_state = [FAILED, WORKS, *nodes]
        return node_of_state[FIRST_INNER_NODE]

    def _ite(self, condition: int, then: int, otherwise: int) -> int:
        """If-then-else, ite(f, g, h) = f·g + (1 − f)·h, by pivoting on the topmost variable of the three.

        The recursion is written with a stack, since a diagram may be deeper than Python's own. A task with no level
        is a call; one with a level makes that call's node, from the results of its two inner calls.
        """
        nodes = self.nodes
        computed = self.computed_table
        results: list[int] = []
        tasks: list[tuple[int | None, tuple[int, ...]]] = [(None, (condition, then, otherwise))]
        while tasks:
            level, (f, g, h) = tasks.pop()
            if level is not None:
                high = results.pop()
                low = results.pop()
                computed[f, g, h] = node = self._node(level, low, high)
                results.append(node)
            elif f == FAILED:
                results.append(h)
            elif f == WORKS or g == h:
                results.append(g)
            elif g == WORKS and h == FAILED:
                results.append(f)
            elif (f, g, h) in computed:
                results.append(computed[f, g, h])
            else:
                self._spend(1)
                top = min(nodes[f][0], nodes[g][0], nodes[h][0])
                # A node that does not test the pivot is its own low and high.
                children = [nodes[node][1:] if nodes[node][0] == top else (node, node) for node in (f, g, h)]
                lows, highs = zip(*children, strict=True)
                tasks += [(top, (f, g, h)), (None, highs), (None, lows)]
        self._spend(1)
        return results[0]

    def _node(self, level: int, low: int, high: int) -> int:
        """The two rules of reduction: no node has equal children, and no two nodes are equal."""
        if low == high:
            return low
        key = (level, low, high)
        node = self.unique_table.setdefault(key, len(self.nodes))
        if node == len(self.nodes):
            self.nodes.append(key)
            self.deepest_level.append(max(level, self.deepest_level[low], self.deepest_level[high]))
        return node

    def _spend(self, steps: int) -> None:
        self.steps += steps
        if self.steps > self.most_steps:
            raise _OutOfSteps
