"""The system's cumulative hazard H from its leaves' Hᵢ, and its derivatives, through the tree of gates.

H is computed from the leaves up. Derivatives follow from the root down, by the chain rule for modules: a leaf's
importance to the system is its importance to its gate, times the gate's to the system.
"""

from collections import defaultdict
from collections.abc import Hashable, Iterator
from typing import NamedTuple

import numpy as np

from wearout.core.types import Floats, Ints
from wearout.models.systems.structure.modules import Gate, Module, StandbyModule
from wearout.models.systems.structure.rules import INFINITE_H, Rule
from wearout.models.systems.structure.tree import Part

Leaf = Part | StandbyModule

# A stage takes as many gates as have this many members in all, to stay in cache; but not so few that calls dominate.
_MEMBERS_PER_STAGE = 512
_LEAST_GATES_PER_STAGE = 64


class _Stage(NamedTuple):
    """Gates of one height and form, which are evaluated in one call."""

    rule: Rule
    member_rows: Ints  # [members, gates]
    copies: Floats  # [members, gates, 1]
    gate_rows: slice


class StructureFunction:
    """Its tables are [rows, ...]: a row for each leaf, in the order given, then for each gate, with the root last."""

    def __init__(self, root: Module, leaves: list[Leaf]) -> None:
        row_of: dict[Module, int] = {leaf: row for row, leaf in enumerate(leaves)}
        self.stages = []
        for gates in _gates_by_stage(root):
            member_rows = np.array([[row_of[member] for member in gate.members] for gate in gates]).T
            copies = np.array([gate.copies for gate in gates], float).T[..., None]
            start, stop = len(row_of), len(row_of) + len(gates)
            row_of.update(zip(gates, range(start, stop), strict=True))
            self.stages.append(_Stage(gates[0].rule, member_rows, copies, slice(start, stop)))
        self.leaf_count = len(leaves)
        self.row_count = len(row_of)

        # These three are as in `Rule`, for the whole tree.
        self.cost = sum(stage.rule.cost * stage.member_rows.size for stage in self.stages)
        self.overhead = sum(stage.rule.overhead for stage in self.stages)
        self.values_held = self.row_count
        for stage in self.stages:
            member_count, gate_count = stage.member_rows.shape
            self.values_held = max(self.values_held, stage.rule.values_held(member_count) * gate_count)

    def cumulative_hazards(self, leaves: Floats) -> Floats:
        """The table of H, [rows, ...], from the leaves' [leaves, ...]."""
        table = np.empty((self.row_count, leaves[0].size))
        np.minimum(_two_dimensional(leaves), INFINITE_H, out=table[: self.leaf_count])
        for rule, member_rows, copies, gate_rows in self.stages:
            np.minimum(rule.cumulative_hazard(table[member_rows], copies), INFINITE_H, out=table[gate_rows])
        return table.reshape(self.row_count, *leaves.shape[1:])

    def partial_derivatives(self, table: Floats) -> Floats:
        """[leaves, ...]: ∂H/∂Hᵢ, with all the copies of leaf i changing together, from the table of H."""
        cum_hazard = _two_dimensional(table)
        derivatives = np.ones(cum_hazard.shape)
        for rule, member_rows, copies, gate_rows in reversed(self.stages):
            within_gate = rule.partial_derivatives(cum_hazard[member_rows], copies, cum_hazard[gate_rows])
            derivatives[member_rows] = derivatives[gate_rows] * within_gate
        return derivatives.reshape(table.shape)[: self.leaf_count]

    def log_birnbaum(self, table: Floats) -> Floats:
        """[leaves, ...]: ln(∂S/∂Sᵢ), for one copy of leaf i, from the table of H."""
        cum_hazard = _two_dimensional(table)
        log_birnbaum = np.zeros(cum_hazard.shape)
        for rule, member_rows, copies, gate_rows in reversed(self.stages):
            log_birnbaum[member_rows] = log_birnbaum[gate_rows] + rule.log_birnbaum(cum_hazard[member_rows], copies)
        return log_birnbaum.reshape(table.shape)[: self.leaf_count]


def leaves_of(module: Module) -> list[Leaf]:
    if not isinstance(module, Gate):
        return [module]
    return [leaf for member in module.members for leaf in leaves_of(member)]


def _gates_by_stage(root: Module) -> Iterator[list[Gate]]:
    """By height, so that a gate comes after its members."""
    alike: dict[tuple[int, Hashable, int], list[Gate]] = defaultdict(list)

    def visit(module: Module) -> int:
        """Files the module's gates in `alike`, and returns its height."""
        if not isinstance(module, Gate):
            return 0
        height = 1 + max(map(visit, module.members))
        alike[height, module.rule.form, len(module.members)].append(module)
        return height

    visit(root)
    for key in sorted(alike, key=lambda key: key[0]):
        gates = alike[key]
        per_stage = max(_LEAST_GATES_PER_STAGE, _MEMBERS_PER_STAGE // len(gates[0].members))
        for first in range(0, len(gates), per_stage):
            yield gates[first : first + per_stage]


def _two_dimensional(table: Floats) -> Floats:
    return table.reshape(len(table), -1)
