"""The reliability of one gate whose members are independent: series, parallel, k-out-of-n or a decision diagram.

Member i has survival Sᵢ and failure probability Fᵢ = 1 − Sᵢ, and stands for cᵢ independent copies. Probabilities
are held as cumulative hazards H = −ln S, which keep the digits of an F of 1e-30 and of an S that would underflow.

Many gates of one form are evaluated together. `members`, their Hᵢ, is [members, gates, points]; `copies` is
[members, gates, 1]; and a gate's own values are [gates, points].
"""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit

from wearout.core.caching import cached_property
from wearout.core.types import Bools, Floats, Ints
from wearout.models.systems.structure.decision_diagram import FAILED, WORKS, DecisionDiagram

INFINITE_H = 1e250  # stands for infinity, which could not be subtracted or multiplied by zero

_LN2 = np.log(2)
_NEAR_UNDERFLOW, _UNDERFLOW = 600.0, 700.0  # values of H, for exp(-H)
_LOG_NEGLIGIBLE = -50.0


def complement(cum_hazard: Floats) -> Floats:
    """−ln(1 − e^−H), which turns −ln S into −ln F, and back. Each form keeps its digits on one side of S = ½."""
    early = np.log(-np.expm1(-cum_hazard))
    late = np.log1p(-np.exp(-np.minimum(cum_hazard, _UNDERFLOW)))
    late[cum_hazard >= _UNDERFLOW] = 0.0
    return np.minimum(0.0 - np.where(cum_hazard < _LN2, early, late), INFINITE_H)  # unlike -x, 0 - x is never -0


class Rule(ABC):
    form: Hashable  # equal for rules that compute the same
    cost = 1.0  # for each member and point, in the units of `EvaluationCost`
    overhead = 1  # its calls on NumPy, roughly, in dozens

    @abstractmethod
    def cumulative_hazard(self, members: Floats, copies: Floats) -> Floats:
        """The gate's H."""

    @abstractmethod
    def log_birnbaum(self, members: Floats, copies: Floats) -> Floats:
        """ln I_B(i), where Birnbaum's importance I_B(i) = ∂S/∂Sᵢ is that of one copy of member i."""

    def partial_derivatives(self, members: Floats, copies: Floats, gate: Floats) -> Floats:
        """∂H/∂Hᵢ = cᵢ·I_B(i)·Sᵢ/S, given the gate's H. Only rounding could put I_B(i)·Sᵢ/S above 1."""
        return copies * np.exp(np.minimum(gate - members + self.log_birnbaum(members, copies), 0.0))

    def values_held(self, members: int) -> int:
        """How many values it holds at once, for each gate and point."""
        return members


class SeriesRule(Rule):
    """S = Π Sᵢ, so H = Σ Hᵢ; and I_B(i) is the product of the others' Sⱼ."""

    form = "series"
    cost = 0.2

    def cumulative_hazard(self, members: Floats, copies: Floats) -> Floats:
        return _sum_of_all(members, copies)

    def log_birnbaum(self, members: Floats, copies: Floats) -> Floats:
        return -_sum_of_others(members, copies)

    def partial_derivatives(self, members: Floats, copies: Floats, gate: Floats) -> Floats:
        return copies


class ParallelRule(Rule):
    """F = Π Fᵢ; and I_B(i) is the product of the others' Fⱼ."""

    form = "parallel"
    cost = 3.0

    def cumulative_hazard(self, members: Floats, copies: Floats) -> Floats:
        cum_hazard = complement(_sum_of_all(complement(members), copies))
        far = cum_hazard > _NEAR_UNDERFLOW
        if not far.any():
            return cum_hazard
        # There every Fᵢ rounds to 1, but S = Σ Sᵢ. The sum is taken relative to its largest term.
        least = members.min(axis=0)
        relative_survival = np.exp(np.maximum(least - members, _LOG_NEGLIGIBLE))
        return np.where(far, least - np.log(_sum_of_all(relative_survival, copies)), cum_hazard)

    def log_birnbaum(self, members: Floats, copies: Floats) -> Floats:
        return -_sum_of_others(complement(members), copies)


SERIES = SeriesRule()
PARALLEL = ParallelRule()


def _sum_of_all(values: Floats, copies: Floats) -> Floats:
    return np.einsum("mgp,mg->gp", values, copies[..., 0])


def _sum_of_others(values: Floats, copies: Floats) -> Floats:
    """The sum without one copy of each member. Subtracting it from the total would lose the small beside the large."""
    weighted = values * copies
    others = values * (copies - 1)  # its own other copies
    others[1:] += np.cumsum(weighted[:-1], axis=0)  # the members before it
    others[:-1] += np.cumsum(weighted[:0:-1], axis=0)[::-1]  # and those after it
    return others


class _IncomingEdges(NamedTuple):
    """The edges that lead into one layer of a diagram, sorted by the node that they lead to."""

    parent: Ints  # [edges]
    member: Ints  # [edges]: that the parent tests
    side: Ints  # [edges]: 0 for low, 1 for high
    starts: Ints  # [nodes]: the first edge of each


class DiagramRule(Rule):
    """Any structure, by its binary decision diagram. `member_of` gives the member that each variable is a copy of.

    At a node that tests member i, S(node) = Fᵢ·S(low) + Sᵢ·S(high), and likewise F(node). Both are carried, as
    logarithms, since either may be too small to be had from the other.
    """

    def __init__(self, diagram: DecisionDiagram, member_of: tuple[int, ...]) -> None:
        self.diagram = diagram
        self.member_of = member_of
        self.layers = [(member_of[variable], nodes) for variable, nodes in diagram.layers()]
        self._children = [np.array([diagram.low[nodes], diagram.high[nodes]]) for _, nodes in self.layers]
        self.form = (np.concatenate([*diagram, member_of]).tobytes(), len(member_of))
        members = max(member_of) + 1
        self.cost = 3 + 8 * len(diagram.variable) / members
        self.overhead = len(self.layers)

    def cumulative_hazard(self, members: Floats, copies: Floats) -> Floats:
        log_survival, log_failure = self._node_probabilities(self._edge_probabilities(members))[-1]
        return np.where(log_failure < log_survival, complement(-log_failure), -log_survival)

    def log_birnbaum(self, members: Floats, copies: Floats) -> Floats:
        """I_B(i) = Σ P(the path from the root reaches the node)·(S(high) − S(low)), over the nodes that test i."""
        log_edge = self._edge_probabilities(members)
        log_survival, log_failure = self._node_probabilities(log_edge).swapaxes(0, 1)
        survival_high, survival_low = log_survival[self.diagram.high], log_survival[self.diagram.low]
        failure_high, failure_low = log_failure[self.diagram.high], log_failure[self.diagram.low]

        # S(high) − S(low) is also F(low) − F(high). The pair of smaller numbers loses fewer digits.
        by_failure = failure_low < survival_high
        larger = np.where(by_failure, failure_low, survival_high)
        smaller = np.where(by_failure, failure_high, survival_low)
        log_difference = larger - complement(np.maximum(larger - smaller, 0.0))

        log_reached = np.zeros_like(log_difference)
        log_birnbaum = np.full(members.shape, -INFINITE_H)
        for (member, nodes), edges in zip(reversed(self.layers), self._incoming_edges, strict=True):
            if len(edges.parent):  # the root has none
                by_edge = log_reached[edges.parent] + log_edge[edges.side, edges.member]
                log_reached[nodes] = np.logaddexp.reduceat(by_edge, edges.starts)
            log_birnbaum[member] = np.logaddexp.reduce(log_reached[nodes] + log_difference[nodes])
        return log_birnbaum

    def values_held(self, members: int) -> int:
        return members + 2 * len(self.diagram.variable)

    @staticmethod
    def _edge_probabilities(members: Floats) -> Floats:
        """[2, members, gates, points]: ln Fᵢ, of a low edge, and ln Sᵢ, of a high edge."""
        return -np.array([complement(members), members])

    def _node_probabilities(self, log_edge: Floats) -> Floats:
        """[nodes, 2, gates, points]: ln S and ln F of each node, from the terminals up."""
        log_node = np.zeros((len(self.diagram.variable), 2, *log_edge.shape[2:]))
        log_node[FAILED, 0] = -INFINITE_H
        log_node[WORKS, 1] = -INFINITE_H
        for (member, nodes), children in zip(self.layers, self._children, strict=True):
            terms = log_node.take(children, axis=0)  # [low and high, nodes, 2, gates, points]
            terms += log_edge[:, member, None, None]
            np.logaddexp(terms[0], terms[1], out=log_node[nodes])
        return log_node

    @cached_property
    def _incoming_edges(self) -> list[_IncomingEdges]:
        """For each layer, from the root down."""
        variable, low, high = self.diagram
        child = np.concatenate([low, high])
        by_child = np.argsort(child, kind="stable")
        first_edge = np.searchsorted(child[by_child], np.arange(len(variable) + 1))
        side, parent = np.divmod(by_child, len(variable))
        member = np.array(self.member_of)[variable[parent]]
        incoming = []
        for _, nodes in reversed(self.layers):
            edges = slice(first_edge[nodes.start], first_edge[nodes.stop])
            incoming.append(_IncomingEdges(parent[edges], member[edges], side[edges], first_edge[nodes] - edges.start))
        return incoming


_MOST_FREQUENCIES = 48  # past these the characteristic function is below 1e-15, or the window has no more
_BISECTIONS = 20
_LEAST_LOG_FAILURE = -1e4  # a member that cannot have failed yet must still have odds that can be tilted
_WINDOW_DEVIATIONS, _WINDOW_MARGIN = 8, 14
_TINY = 1e-300  # keeps the sum of a geometric series from being 0/0


class _Tilted(NamedTuple):
    """The distribution of N under the tilt. Values of members are [members, gates, points]."""

    theta: Floats
    survival: Floats  # S̃ᵢ
    among_best: Bools  # whether member i is as reliable as the k-th best
    log_normaliser: Floats  # ln Mᵢ; less θ if it is among the best, so that large multiples of θ need not cancel
    log_untilt: Floats  # ln(Π Mᵢ·e^−θk)
    window: Floats  # N lies within this distance of k


class _FourierTerm(NamedTuple):
    """One frequency of the inversion P̃(N = k + d) = Σ weight·Re(char_fn·e^−iωd)."""

    weight: Floats
    omega: Floats
    member_char_fn: NDArray[np.complex128]  # F̃ᵢ + S̃ᵢ·e^iω
    char_fn: NDArray[np.complex128]  # of N − k


class KOutOfNRule(Rule):
    """S = P(N ≥ k), where N, the number of members that work, has a Poisson binomial distribution.

    Its probabilities come from its characteristic function, in time that does not grow with the copies. That gives
    about 13 digits near the mean of N and none in a far tail, so the mean is first moved to k by exponential tilting:

        S̃ᵢ = Sᵢ·e^θ / Mᵢ,  where Mᵢ = Fᵢ + Sᵢ·e^θ
        P(N = j) = Π Mᵢ·e^−θj·P̃(N = j)
    """

    cost = 80.0
    overhead = 60

    def __init__(self, k: int) -> None:
        self.k = k
        self.form = k

    def cumulative_hazard(self, members: Floats, copies: Floats) -> Floats:
        """Of S and F, the one that lies on the far side of k from the mean of N is summed, over d = 0, 1, ….

        θ > 0:  S = Π Mᵢ·e^−θk·Σ e^−θd·P̃(N = k + d)
        θ ≤ 0:  F = Π Mᵢ·e^−θk·e^θ·Σ e^θd·P̃(N = k − 1 − d)
        """
        tilted = self._tilted(members, copies)
        sums_survival = tilted.theta > 0
        tail = np.zeros(tilted.window.shape)
        for weight, omega, _, char_fn in self._fourier_terms(tilted, copies):
            # At one frequency, the sum over d is a geometric series with ratio e^−decay.
            decay = _TINY + np.abs(tilted.theta) + 1j * np.where(sums_survival, omega, -omega)
            first_term = char_fn * np.where(sums_survival, 1.0, np.exp(1j * omega))
            tail += weight * (first_term * np.expm1(-decay * tilted.window) / np.expm1(-decay)).real
        log_tail = tilted.log_untilt + np.minimum(tilted.theta, 0.0) + np.log(tail)
        return np.where(sums_survival, -log_tail, complement(-log_tail))

    def log_birnbaum(self, members: Floats, copies: Floats) -> Floats:
        """I_B(i) = P(exactly k − 1 of the others work) = Π Mⱼ·e^−θk·(e^θ / Mᵢ)·P̃(the same)."""
        tilted = self._tilted(members, copies)
        critical = np.zeros(members.shape)
        for weight, omega, member_char_fn, char_fn in self._fourier_terms(tilted, copies):
            critical += (weight * char_fn * np.exp(1j * omega) / member_char_fn).real
        remaining_theta = np.where(tilted.among_best, 0.0, tilted.theta)
        return tilted.log_untilt - tilted.log_normaliser + remaining_theta + np.log(critical)

    def values_held(self, members: int) -> int:
        return 4 * members

    def _tilted(self, members: Floats, copies: Floats) -> _Tilted:
        """The tilt adds θ to every log odds ln(Sᵢ/Fᵢ). It is chosen so that Σ S̃ᵢ = k − ½."""
        log_failure = np.maximum(-complement(members), _LEAST_LOG_FAILURE)
        log_odds = -members - log_failure

        # θ is near the tilt that gives the k-th best member even odds. Bisection finds its offset from that.
        kth_log_odds = self._kth_largest(log_odds, copies)
        centred = log_odds - kth_log_odds
        offset = np.zeros(kth_log_odds.shape)
        step = np.log(2 * copies.sum(axis=0)) + 1
        for _ in range(_BISECTIONS):
            step = step / 2
            mean = (copies * expit(centred + offset)).sum(axis=0)
            offset += np.where(mean < self.k - 0.5, step, -step)
        theta = offset - kth_log_odds
        tilted_log_odds = centred + offset
        survival = expit(tilted_log_odds)

        among_best = centred >= 0
        log_normaliser = np.where(
            among_best,
            np.logaddexp(0, -tilted_log_odds) - members,  # ln(Sᵢ / S̃ᵢ)
            np.logaddexp(0, tilted_log_odds) + log_failure,  # ln(Fᵢ / F̃ᵢ)
        )
        log_untilt = (copies * log_normaliser).sum(axis=0) + ((copies * among_best).sum(axis=0) - self.k) * theta
        deviation = np.sqrt((copies * survival * (1 - survival)).sum(axis=0))
        window = np.ceil(_WINDOW_DEVIATIONS * deviation + _WINDOW_MARGIN)
        return _Tilted(theta, survival, among_best, log_normaliser, log_untilt, window)

    def _kth_largest(self, values: Floats, copies: Floats) -> Floats:
        """[gates, points], with each member's value counted once for each copy."""
        descending = np.argsort(-values, axis=0)
        counts = np.take_along_axis(np.broadcast_to(copies, values.shape), descending, axis=0)
        rank = (np.cumsum(counts, axis=0) < self.k).sum(axis=0)
        member = np.take_along_axis(descending, rank[None], axis=0)
        return np.take_along_axis(values, member, axis=0)[0]

    def _fourier_terms(self, tilted: _Tilted, copies: Floats) -> Iterator[_FourierTerm]:
        """The inverse discrete Fourier transform over the window. A positive frequency stands for its negative too."""
        period = 2 * tilted.window + 1
        highest = int(min(_MOST_FREQUENCIES, np.nanmax(tilted.window, initial=0)))
        for frequency in range(highest + 1):
            omega = 2 * np.pi * frequency / period
            member_char_fn = 1 + tilted.survival * np.expm1(1j * omega)
            of_all_copies = member_char_fn**copies if copies.max() > 1 else member_char_fn
            char_fn = of_all_copies.prod(axis=0) * np.exp(-1j * self.k * omega)
            multiplicity = 2 if frequency else 1
            weight = np.where(frequency <= tilted.window, multiplicity / period, 0.0)
            yield _FourierTerm(weight, omega, member_char_fn, char_fn)
