"""Modular decomposition: a structure as a tree of gates whose members are independent.

A module is a block none of whose parts occurs outside it, so the rest of the system can treat it as one part. A
series, parallel or k-out-of-n of modules has a formula. A network, and the smallest module that holds all the
occurrences of a shared part, get a binary decision diagram.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

from wearout.models.systems.structure.decision_diagram import (
    MOST_NODES,
    AtLeast,
    Connected,
    DiagramBudget,
    Formula,
    diagram_too_large,
)
from wearout.models.systems.structure.rules import PARALLEL, SERIES, DiagramRule, KOutOfNRule, Rule
from wearout.models.systems.structure.tree import Network, Node, Part, Standby

# A k-out-of-n has a diagram of k·(n − k + 1) nodes. Within these limits that is quicker than `KOutOfNRule`.
_MOST_NODES_PER_MEMBER = 12
_LARGEST_N = 100


@dataclass(eq=False, slots=True)
class Gate:
    rule: Rule
    members: Sequence["Module"]
    copies: Sequence[int]  # of each member


@dataclass(eq=False, slots=True)
class StandbyModule:
    """It is no gate: its survival at one time depends on its members' at all earlier times."""

    members: Sequence["Module"]
    copies: Sequence[int]
    switch_reliability: float


Module = Part | Gate | StandbyModule


@dataclass(eq=False, slots=True)
class _DependentBlock:
    """A block that waits for a decision diagram: as a rule, because it shares a part with the rest of the system."""

    node: Node  # a shared part, a network, or else a k-out-of-n of `members`
    k: int
    members: Sequence["_Block"]
    copies: Sequence[int]
    shared: Counter[Part]  # the parts that also occur outside it, with their occurrences inside


_Block = Module | _DependentBlock


def decompose(root: Node, budget: DiagramBudget) -> Module:
    module = _Decomposer(budget).block(root)
    assert not isinstance(module, _DependentBlock)  # nothing lies outside the root
    return module


def parts_of(module: Module) -> list[Part]:
    if isinstance(module, Part):
        return [module]
    return [part for member in module.members for part in parts_of(member)]


class _Decomposer:
    """Works from the parts up. A block stays dependent until it holds every occurrence of its shared parts."""

    def __init__(self, budget: DiagramBudget) -> None:
        @cache  # modules of one form share a diagram
        def diagram_rule(formula: Formula, member_of: tuple[int, ...]) -> DiagramRule:
            return DiagramRule(budget.build(formula, len(member_of)), member_of)

        self.diagram_rule = diagram_rule

    def block(self, node: Node) -> _Block:
        if isinstance(node, Part):
            if node.occurrences == 1:
                return node
            return _DependentBlock(node, k=1, members=(), copies=(), shared=Counter([node]))
        members = [self.block(member.node) for member in node.members]
        copies = [member.copies for member in node.members]
        modules = [member for member in members if not isinstance(member, _DependentBlock)]
        if isinstance(node, Standby):  # whose members may share nothing, so are all modules
            return StandbyModule(modules, copies, node.switch_reliability) if sum(copies) > 1 else modules[0]
        if isinstance(node, Network):
            return self._of_dependent(node, 1, members, copies)
        if len(modules) == len(members):
            return self._of_independent(node, node.k, modules, copies)
        if 1 < node.k < sum(copies):
            return self._of_dependent(node, node.k, members, copies)
        return self._regrouped(node, members, copies, is_series=node.k > 1)

    def _of_independent(self, node: Node, k: int, members: Sequence[Module], copies: Sequence[int]) -> Module:
        """A k-out-of-n of modules."""
        n = sum(copies)
        if n == 1:
            return members[0]
        if k == 1:
            return Gate(PARALLEL, members, copies)
        if k == n:
            return Gate(SERIES, members, copies)
        if k * (n - k + 1) > _MOST_NODES_PER_MEMBER * len(members) or n > _LARGEST_N:
            return Gate(KOutOfNRule(k), members, copies)
        return self._diagram_gate(_DependentBlock(node, k, members, copies, Counter()))

    def _of_dependent(self, node: Node, k: int, members: Sequence[_Block], copies: Sequence[int]) -> _Block:
        """A network, or a k-out-of-n with shared parts. It is a module if none of them occurs outside it."""
        inside = Counter[Part]()
        for member in members:
            if isinstance(member, _DependentBlock):
                inside.update(member.shared)
        shared = Counter({part: count for part, count in inside.items() if count < part.occurrences})
        block = _DependentBlock(node, k, members, copies, shared)
        return block if shared else self._diagram_gate(block)

    def _regrouped(self, node: Node, members: Sequence[_Block], copies: Sequence[int], *, is_series: bool) -> _Block:
        """A series or parallel is associative, so members that share parts only with each other become a module."""

        def k_of(n: int) -> int:
            return n if is_series else 1

        def joined(blocks: Sequence[_Block]) -> _Block:
            return self._of_dependent(node, k_of(len(blocks)), blocks, [1] * len(blocks))

        modules: list[Module] = []
        module_copies: list[int] = []
        dependent: list[_DependentBlock] = []
        for member, count in zip(members, copies, strict=True):
            if isinstance(member, _DependentBlock):
                dependent.append(member)
            else:
                modules.append(member)
                module_copies.append(count)

        blocks: list[_Block] = []
        for cluster in _clusters(dependent):
            block = joined(cluster)
            if isinstance(block, _DependentBlock):
                blocks += cluster
            else:
                modules.append(block)
                module_copies.append(1)
        if modules:
            blocks.append(self._of_independent(node, k_of(sum(module_copies)), modules, module_copies))
        return blocks[0] if len(blocks) == 1 else joined(blocks)

    def _diagram_gate(self, block: _DependentBlock) -> Gate:
        """The gate's members are the modules and shared parts inside the block. Each copy of one is a variable."""
        first_variable: dict[Module, int] = {}  # of each member
        member_of: list[int] = []  # for each variable

        def variables_of(module: Module, copies: int) -> range:
            if module not in first_variable:
                if len(member_of) + copies > MOST_NODES:
                    raise diagram_too_large()
                member = len(first_variable)
                first_variable[module] = len(member_of)
                member_of.extend([member] * copies)
            return range(first_variable[module], first_variable[module] + copies)

        def formula_of(inner: _DependentBlock) -> Formula:
            if isinstance(inner.node, Part):
                return variables_of(inner.node, 1)[0]
            operands: list[Any] = []
            for member, copies in zip(inner.members, inner.copies, strict=True):
                if isinstance(member, _DependentBlock):
                    operands.append(formula_of(member))
                else:
                    operands.extend(variables_of(member, copies))
            if isinstance(inner.node, Network):
                return Connected(tuple(operands), inner.node.links)
            return AtLeast(inner.k, tuple(operands))

        formula = formula_of(block)
        rule = self.diagram_rule(formula, tuple(member_of))
        return Gate(rule, members=list(first_variable), copies=list(Counter(member_of).values()))


def _clusters(blocks: list[_DependentBlock]) -> list[list[_DependentBlock]]:
    """The sets of blocks that share a part, directly or through others, by union-find."""
    parent = list(range(len(blocks)))

    def find(index: int) -> int:
        while parent[index] != index:
            parent[index] = parent[parent[index]]
            index = parent[index]
        return index

    first_holder: dict[Part, int] = {}
    for index, block in enumerate(blocks):
        for part in block.shared:
            other = first_holder.setdefault(part, index)
            parent[find(index)] = find(other)
    clusters: dict[int, list[_DependentBlock]] = {}
    for index, block in enumerate(blocks):
        clusters.setdefault(find(index), []).append(block)
    return list(clusters.values())
