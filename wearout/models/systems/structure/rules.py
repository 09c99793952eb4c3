"""How a gate's cumulative hazard follows from its members'.

A cumulative hazard H = -ln S keeps the digits of a failure probability of 1e-30, and of a survival that underflows.
Arrays are [members, gates, points], so that many gates of one form are evaluated together.
"""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit

from wearout.core.caching import cached_property
from wearout.core.types import Bools, Floats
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


class SeriesRule(Rule):
    form, cost = "series", 0.2

    def spent(self, members: Floats, copies: Floats) -> Floats:
        return _total(members, copies)

    def log_birnbaum(self, members: Floats, copies: Floats) -> Floats:
        return -_of_others(members, copies)

    def slopes(self, members: Floats, copies: Floats, spent: Floats) -> Floats:
        return copies


class ParallelRule(Rule):
    form, cost = "parallel", 3.0

    def spent(self, members: Floats, copies: Floats) -> Floats:
        spent = complement(_total(complement(members), copies))
        if (far := spent > _FAR).any():  # there, survival is the sum of the members'
            least = members.min(axis=0)
            spent = np.where(far, least - np.log(_total(np.exp(np.maximum(least - members, -50.0)), copies)), spent)
        return spent

    def log_birnbaum(self, members: Floats, copies: Floats) -> Floats:
        return -_of_others(complement(members), copies)


class DiagramRule(Rule):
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


SERIES, PARALLEL = SeriesRule(), ParallelRule()


def _total(values: Floats, copies: Floats) -> Floats:
    return np.einsum("mgp,mg->gp", values, copies[..., 0])


def _of_others(values: Floats, copies: Floats) -> Floats:
    """The sum without one copy of each member. Subtracting it from the total would lose the small beside the large."""
    weighted, others = values * copies, values * (copies - 1)
    others[1:] += np.cumsum(weighted[:-1], axis=0)
    others[:-1] += np.cumsum(weighted[:0:-1], axis=0)[::-1]
    return others


_WAVES = 48  # past these the generating function is below 1e-15, or the window has no more
_HALVINGS = 20

Waves = NDArray[np.complex128]


class _Tilted(NamedTuple):
    tilt: Floats  # the logarithm of the factor
    norms: Floats  # ln(F + S·factor) of each member, less the tilt for those of the best k
    best: Bools  # whether a member is among the best k
    log_undo: Floats  # turns the tilted probability that exactly k work into the true one
    working: Floats
    window: Floats  # the tilted count lies within this distance of k


class KOutOfNRule(Rule):
    cost, calls = 80.0, 60

    def __init__(self, needed: int) -> None:
        self.form = self.needed = needed

    def spent(self, members: Floats, copies: Floats) -> Floats:
        tilted = self._tilted(members, copies)
        rarely_works, steps = tilted.tilt > 0, tilted.window
        tail = np.zeros(steps.shape)
        for weight, turn, _, whole in self._waves(tilted, copies):
            # The counts on the rarer side of k are a geometric series away from it.
            step = 1e-300 + np.abs(tilted.tilt) + 1j * np.where(rarely_works, turn, -turn)
            first = np.where(rarely_works, 1.0, np.exp(1j * turn))
            tail += weight * (whole * first * np.expm1(-step * steps) / np.expm1(-step)).real
        rarer = -(tilted.log_undo + np.minimum(tilted.tilt, 0.0) + np.log(tail))
        return np.where(rarely_works, rarer, complement(rarer))

    def log_birnbaum(self, members: Floats, copies: Floats) -> Floats:
        tilted = self._tilted(members, copies)
        on_the_edge = np.zeros(members.shape)  # that exactly k - 1 of the others work
        for weight, turn, factors, whole in self._waves(tilted, copies):
            on_the_edge += (weight * whole * np.exp(1j * turn) / factors).real
        return tilted.log_undo - tilted.norms + np.where(tilted.best, 0.0, tilted.tilt) + np.log(on_the_edge)

    def width(self, members: int) -> int:
        return 4 * members

    def _tilted(self, members: Floats, copies: Floats) -> _Tilted:
        # A member that cannot have failed yet must still have odds that can be tilted.
        log_failed = -np.minimum(complement(members), 1e4)
        odds = -members - log_failed
        order = np.argsort(-odds, axis=0)
        running = np.cumsum(np.take_along_axis(np.broadcast_to(copies, odds.shape), order, 0), axis=0)
        kth = np.take_along_axis(odds, np.take_along_axis(order, (running < self.needed).sum(axis=0)[None], 0), 0)[0]
        odds = odds - kth
        reach = np.log(2 * copies.sum(axis=0)) + 1
        nudge = np.zeros(kth.shape)
        for _ in range(_HALVINGS):
            reach = reach / 2
            nudge += np.where((copies * expit(odds + nudge)).sum(axis=0) < self.needed - 0.5, reach, -reach)
        working, best, tilt = expit(odds + nudge), odds >= 0, nudge - kth
        norms = np.where(best, np.logaddexp(0, -odds - nudge) - members, np.logaddexp(0, odds + nudge) + log_failed)
        log_undo = (copies * norms).sum(axis=0) + ((copies * best).sum(axis=0) - self.needed) * tilt
        spread = np.sqrt((copies * working * (1 - working)).sum(axis=0))
        return _Tilted(tilt, norms, best, log_undo, working, np.ceil(8 * spread + 14))

    def _waves(self, tilted: _Tilted, copies: Floats) -> Iterator[tuple[Floats, Floats, Waves, Waves]]:
        """Each frequency's weight and angle, each member's generating function there, and that of the count less k."""
        period = 2 * tilted.window + 1
        for wave in range(int(min(_WAVES, np.nanmax(tilted.window, initial=0))) + 1):
            turn = 2 * np.pi * wave / period
            factors = 1 + tilted.working * np.expm1(1j * turn)
            whole = (factors**copies if copies.max() > 1 else factors).prod(axis=0) * np.exp(-1j * self.needed * turn)
            yield (2 if wave else 1) * (wave <= tilted.window) / period, turn, factors, whole
