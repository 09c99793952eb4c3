"""Splits a structure into gates whose members are independent. Only what shared parts entangle needs a diagram."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

from wearout.models.systems.structure.decision_diagram import (
    MOST_NODES,
    AtLeast,
    DiagramBudget,
    Formula,
    Joined,
    too_entangled,
)
from wearout.models.systems.structure.rules import PARALLEL, SERIES, DiagramRule, KOutOfNRule, Rule
from wearout.models.systems.structure.tree import Network, Node, Part, Standby, size

_MOST_DECIDED = 12  # nodes for each member of a k of n, past which a tally is quicker than a diagram


@dataclass(eq=False, slots=True)
class Gate:
    rule: Rule
    members: Sequence["Module"]
    copies: Sequence[int]


@dataclass(eq=False, slots=True)
class StandbyModule:
    members: Sequence["Module"]
    copies: Sequence[int]
    switch: float


Module = Part | Gate | StandbyModule


@dataclass(eq=False, slots=True)
class _DependentBlock:
    """A vote or network that cannot be evaluated alone; or a part that stands elsewhere too."""

    node: Node
    needed: int
    members: Sequence["Module | _DependentBlock"]
    copies: Sequence[int]
    loose: Counter[Part]  # how often each part stands in it that also stands outside


def decompose(root: Node, budget: DiagramBudget) -> Module:
    module = _Splitter(budget).split(root)
    assert not isinstance(module, _DependentBlock)
    return module


def parts_of(module: Module) -> list[Part]:
    return [module] if isinstance(module, Part) else [part for member in module.members for part in parts_of(member)]


class _Splitter:
    def __init__(self, budget: DiagramBudget) -> None:
        self.decided = cache(lambda formula, owners: DiagramRule(budget.diagram(formula, len(owners)), owners))

    def split(self, node: Node) -> Module | _DependentBlock:
        if isinstance(node, Part):
            return node if node.uses == 1 else _DependentBlock(node, 1, (), (), Counter([node]))
        members, copies = [self.split(member.node) for member in node.members], [each.copies for each in node.members]
        modules = [member for member in members if not isinstance(member, _DependentBlock)]
        if isinstance(node, Standby):
            return StandbyModule(modules, copies, node.switch) if sum(copies) > 1 else modules[0]
        if isinstance(node, Network):
            return self._settled(node, 1, members, copies)
        if len(modules) == len(members):
            return self._vote(node, node.needed, modules, copies)
        if 1 < node.needed < size(node.members):
            return self._settled(node, node.needed, members, copies)
        return self._by_clusters(node, node.needed > 1, members, copies)

    def _by_clusters(
        self, node: Node, series: bool, members: Sequence[Module | _DependentBlock], copies: Sequence[int]
    ) -> Module | _DependentBlock:
        """A series or parallel may be regrouped: members that share parts only with each other become a module."""
        free = [
            (each, count) for each, count in zip(members, copies, strict=True) if not isinstance(each, _DependentBlock)
        ]
        loose: list[Module | _DependentBlock] = []
        for cluster in _clusters([member for member in members if isinstance(member, _DependentBlock)]):
            settled = self._settled(node, len(cluster) if series else 1, cluster, [1] * len(cluster))
            if isinstance(settled, _DependentBlock):
                loose += cluster
            else:
                free.append((settled, 1))
        if free:
            modules, counts = zip(*free, strict=True)
            loose.append(self._vote(node, sum(counts) if series else 1, modules, counts))
        if len(loose) == 1:
            return loose[0]
        return self._settled(node, len(loose) if series else 1, loose, [1] * len(loose))

    def _vote(self, node: Node, needed: int, members: Sequence[Module], copies: Sequence[int]) -> Module:
        total = sum(copies)
        if total == 1:
            return members[0]
        if needed in (1, total):
            return Gate(PARALLEL if needed == 1 else SERIES, members, copies)
        if needed * (total - needed + 1) > _MOST_DECIDED * len(members) or total > 100:
            return Gate(KOutOfNRule(needed), members, copies)
        return self._decide(_DependentBlock(node, needed, members, copies, Counter()))

    def _settled(
        self, node: Node, needed: int, members: Sequence[Module | _DependentBlock], copies: Sequence[int]
    ) -> Module | _DependentBlock:
        seen = Counter[Part]()
        for member in members:
            if isinstance(member, _DependentBlock):
                seen.update(member.loose)
        loose = Counter({part: count for part, count in seen.items() if count < part.uses})
        tangle = _DependentBlock(node, needed, members, copies, loose)
        return tangle if loose else self._decide(tangle)

    def _decide(self, tangle: _DependentBlock) -> Gate:
        firsts: dict[Module, int] = {}  # the variable of each member's first copy
        owners: list[int] = []

        def variables(module: Module, copies: int) -> range:
            if module not in firsts:
                if len(owners) + copies > MOST_NODES:
                    raise too_entangled()
                firsts[module] = len(owners)
                owners.extend([len(firsts) - 1] * copies)
            return range(firsts[module], firsts[module] + copies)

        def formula(inner: _DependentBlock) -> Formula:
            if isinstance(inner.node, Part):
                return variables(inner.node, 1)[0]
            of: list[Any] = []
            for member, copies in zip(inner.members, inner.copies, strict=True):
                of += [formula(member)] if isinstance(member, _DependentBlock) else variables(member, copies)
            if isinstance(inner.node, Network):
                return Joined(tuple(of), inner.node.links)
            return AtLeast(inner.needed, tuple(of))

        rule = self.decided(formula(tangle), tuple(owners))
        return Gate(rule, list(firsts), list(Counter(owners).values()))


def _clusters(tangles: list[_DependentBlock]) -> list[list[_DependentBlock]]:
    """Those that share a part, directly or through others."""
    leaders = list(range(len(tangles)))

    def leader(index: int) -> int:
        while leaders[index] != index:
            leaders[index] = index = leaders[leaders[index]]
        return index

    holders: dict[Part, int] = {}
    for index, tangle in enumerate(tangles):
        for part in tangle.loose:
            leaders[leader(index)] = leader(holders.setdefault(part, index))
    clusters: dict[int, list[_DependentBlock]] = {}
    for index, tangle in enumerate(tangles):
        clusters.setdefault(leader(index), []).append(tangle)
    return list(clusters.values())
