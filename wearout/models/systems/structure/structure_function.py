"""A tree of gates as arrays: all gates of one height and form are evaluated in one step."""

from collections import defaultdict
from collections.abc import Hashable
from typing import NamedTuple

import numpy as np

from wearout.core.types import Floats, Ints
from wearout.models.systems.structure.modules import Gate, Module, StandbyModule
from wearout.models.systems.structure.rules import DEAD, Rule
from wearout.models.systems.structure.tree import Part

Leaf = Part | StandbyModule

_MOST_AT_ONCE = 512  # members of a step's gates: more would not stay in cache


class _Step(NamedTuple):
    rule: Rule
    members: Ints  # [members, gates]: their rows
    copies: Floats  # [members, gates, 1]
    gates: slice


class StructureFunction:
    """Its tables are [rows, ...]: first the leaves, in the order given, then the gates, with the root last."""

    def __init__(self, root: Module, leaves: list[Leaf]) -> None:
        forms: dict[tuple[int, Hashable, int], list[Gate]] = defaultdict(list)

        def height(module: Module) -> int:
            if not isinstance(module, Gate):
                return 0
            level = 1 + max(map(height, module.members))
            forms[level, module.rule.form, len(module.members)].append(module)
            return level

        height(root)
        rows: dict[Module, int] = {leaf: row for row, leaf in enumerate(leaves)}
        self.steps = []
        for gates in (few for form in sorted(forms, key=lambda form: form[0]) for few in _in_turns(forms[form])):
            members = np.array([[rows[member] for member in gate.members] for gate in gates]).T
            copies = np.array([gate.copies for gate in gates], float).T[..., None]
            self.steps.append(_Step(gates[0].rule, members, copies, slice(len(rows), len(rows) + len(gates))))
            rows.update(zip(gates, range(len(rows), len(rows) + len(gates)), strict=True))
        self.leaves, self.rows = len(leaves), len(rows)
        self.cost = sum(step.rule.cost * step.members.size for step in self.steps)
        self.calls = sum(step.rule.calls for step in self.steps)
        self.width = max([self.rows, *(s.rule.width(len(s.members)) * s.members.shape[1] for s in self.steps)])

    def spent(self, leaves: Floats) -> Floats:
        """The table of cumulative hazards, from those of the leaves."""
        table = np.empty((self.rows, leaves[0].size))
        np.minimum(_flat(leaves), DEAD, out=table[: self.leaves])
        for step in self.steps:
            np.minimum(step.rule.spent(table[step.members], step.copies), DEAD, out=table[step.gates])
        return table.reshape(self.rows, *leaves.shape[1:])

    def slopes(self, spent: Floats) -> Floats:
        """∂H/∂H_i of each leaf, over all its copies."""
        shape, spent = spent.shape, _flat(spent)
        slopes = np.ones(spent.shape)
        for rule, members, copies, gates in reversed(self.steps):
            slopes[members] = slopes[gates] * rule.slopes(spent[members], copies, spent[gates])
        return slopes.reshape(shape)[: self.leaves]

    def log_birnbaum(self, spent: Floats) -> Floats:
        """The logarithm of ∂S/∂S_i, for one copy of each leaf."""
        shape, spent = spent.shape, _flat(spent)
        birnbaum = np.zeros(spent.shape)
        for rule, members, copies, gates in reversed(self.steps):
            birnbaum[members] = birnbaum[gates] + rule.log_birnbaum(spent[members], copies)
        return birnbaum.reshape(shape)[: self.leaves]


def leaves_of(module: Module) -> list[Leaf]:
    return [leaf for member in module.members for leaf in leaves_of(member)] if isinstance(module, Gate) else [module]


def _in_turns(gates: list[Gate]) -> list[list[Gate]]:
    size = max(64, _MOST_AT_ONCE // len(gates[0].members))
    return [gates[first : first + size] for first in range(0, len(gates), size)]


def _flat(table: Floats) -> Floats:
    return table.reshape(len(table), -1)
