"""How a gate's cumulative hazard follows from its members'.

A cumulative hazard H = -ln S keeps the digits of a failure probability of 1e-30, and of a survival that underflows.
Arrays are [members, gates, points], so that many gates of one form are evaluated together.
"""

from abc import ABC, abstractmethod
from collections.abc import Hashable

import numpy as np

from wearout.core.caching import cached_property
from wearout.core.types import Floats
from wearout.models.systems.structure.decision_diagram import DecisionDiagram

DEAD = 1e250  # stands for an infinite cumulative hazard, which could not be subtracted or multiplied by zero

_FAR = 600.0  # a cumulative hazard past which survival is about to underflow
_LN2 = np.log(2)


def complement(spent: Floats) -> Floats:
    """-ln(1 - exp(-H)): from -ln S to -ln F, and back."""
    early = spent < _LN2
    turned = np.where(early, np.log(-np.expm1(-spent)), np.log1p(-np.exp(-np.minimum(spent, 700.0))) * (spent < 700))
    return np.minimum(0.0 - turned, DEAD)


class Rule(ABC):
    cost = 1.0  # for each member, against a Weibull's cumulative hazard
    form: Hashable  # equal for rules that compute the same
    calls = 1  # roughly how often it calls on NumPy, in dozens

    @abstractmethod
    def spent(self, members: Floats, copies: Floats) -> Floats:
        """The gate's cumulative hazard, from its members' and the number of copies of each."""

    @abstractmethod
    def log_birnbaum(self, members: Floats, copies: Floats) -> Floats:
        """The logarithm of ∂S/∂S_i, for one copy of each member."""

    def slopes(self, members: Floats, copies: Floats, spent: Floats) -> Floats:
        """∂H/∂H_i, over all its copies: the share of each member's hazard that is the gate's."""
        return copies * np.exp(np.minimum(spent - members + self.log_birnbaum(members, copies), 0.0))

    def width(self, members: int) -> int:
        """How many values it holds at once, for each gate and point."""
        return members


class Series(Rule):
    form, cost = "series", 0.2

    def spent(self, members: Floats, copies: Floats) -> Floats:
        return _total(members, copies)

    def log_birnbaum(self, members: Floats, copies: Floats) -> Floats:
        return -_of_others(members, copies)

    def slopes(self, members: Floats, copies: Floats, spent: Floats) -> Floats:
        return copies


class Parallel(Rule):
    form, cost = "parallel", 3.0

    def spent(self, members: Floats, copies: Floats) -> Floats:
        spent = complement(_total(complement(members), copies))
        if (far := spent > _FAR).any():  # there, survival is the sum of the members'
            least = members.min(axis=0)
            spent = np.where(far, least - np.log(_total(np.exp(np.maximum(least - members, -50.0)), copies)), spent)
        return spent

    def log_birnbaum(self, members: Floats, copies: Floats) -> Floats:
        return -_of_others(complement(members), copies)


class Decided(Rule):
    """Any structure, by its decision diagram. `owners` gives the member that each variable is a copy of."""

    def __init__(self, diagram: DecisionDiagram, owners: tuple[int, ...]) -> None:
        self.diagram, self.owners = diagram, owners
        self.layers = [(owners[variable], nodes) for variable, nodes in diagram.layers()]
        self.form = np.concatenate([*diagram, owners]).tobytes(), len(owners)
        self._children = [np.array([diagram.low[nodes], diagram.high[nodes]]) for _, nodes in self.layers]
        self.calls = len(self.layers)
        self.cost = 3 + 8 * len(diagram.variable) / (max(owners) + 1)

    def spent(self, members: Floats, copies: Floats) -> Floats:
        working, failed = self._upward(self._branches(members))[-1]
        return np.where(failed < working, complement(-failed), -working)

    def log_birnbaum(self, members: Floats, copies: Floats) -> Floats:
        branches = self._branches(members)
        below = self._upward(branches)
        low, high = below[self.diagram.low], below[self.diagram.high]
        # What the variable decides at a node: a difference of survivals or of failures, whichever are the smaller.
        early = low[:, 1] < high[:, 0]
        more, less = np.where(early, low[:, 1], high[:, 0]), np.where(early, high[:, 1], low[:, 0])
        decided = more - complement(np.maximum(more - less, 0.0))
        reached, birnbaum = np.zeros_like(decided), np.full(members.shape, -DEAD)
        for (member, nodes), (parents, owners, sides, starts) in zip(self.layers[::-1], self._arrivals, strict=True):
            if len(parents):
                reached[nodes] = np.logaddexp.reduceat(reached[parents] + branches[sides, owners], starts)
            birnbaum[member] = np.logaddexp.reduce(reached[nodes] + decided[nodes])
        return birnbaum

    def width(self, members: int) -> int:
        return members + 2 * len(self.diagram.variable)

    @staticmethod
    def _branches(members: Floats) -> Floats:
        return -np.array([complement(members), members])

    def _upward(self, branches: Floats) -> Floats:
        """[nodes, 2, gates, points]: the logarithm of each node's survival, and of its failure probability."""
        below = np.zeros((len(self.diagram.variable), 2, *branches.shape[2:]))
        below[0, 0] = below[1, 1] = -DEAD
        for (member, nodes), children in zip(self.layers, self._children, strict=True):
            ways = below.take(children, axis=0)
            ways += branches[:, member, None, None]
            np.logaddexp(ways[0], ways[1], out=below[nodes])
        return below

    @cached_property
    def _arrivals(self) -> list[tuple[np.ndarray, ...]]:
        """For each layer from the root down, the edges that lead into its nodes, in the order of the nodes."""
        variable, low, high = self.diagram
        targets = np.concatenate([low, high])
        order = np.argsort(targets, kind="stable")
        firsts = np.searchsorted(targets[order], np.arange(len(variable) + 1))
        sides, parents = np.divmod(order, len(variable))
        owners = np.array(self.owners)[variable[parents]]
        spans = [(slice(firsts[nodes.start], firsts[nodes.stop]), firsts[nodes]) for _, nodes in self.layers[::-1]]
        return [(parents[edges], owners[edges], sides[edges], starts - starts[0]) for edges, starts in spans]


SERIES, PARALLEL = Series(), Parallel()


def _total(values: Floats, copies: Floats) -> Floats:
    return np.einsum("mgp,mg->gp", values, copies[..., 0])


def _of_others(values: Floats, copies: Floats) -> Floats:
    """The sum without one copy of each member. Subtracting it from the total would lose the small beside the large."""
    weighted, others = values * copies, values * (copies - 1)
    others[1:] += np.cumsum(weighted[:-1], axis=0)
    others[:-1] += np.cumsum(weighted[:0:-1], axis=0)[::-1]
    return others
