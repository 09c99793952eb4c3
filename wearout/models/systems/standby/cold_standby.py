"""The lifetime of a cold standby: members are used in turn, and do not age while they wait.

Each change-over succeeds with probability p. With n members, the lifetime is a mixture of partial sums:

    X₁ + ... + Xₖ  with probability p^(k-1)·(1 - p), for k < n
    X₁ + ... + Xₙ  with probability p^(n-1)
"""

from collections.abc import Sequence
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from wearout.core.types import Floats
from wearout.life.curve import Curve
from wearout.models.systems.standby.sums import MOST_WORK, ConvolutionBudget, Lifetime, LifetimeSum, too_long

_LEAST_PROJECTED_WORK = 1e7  # a cheaper join says too little about the work to come
_MOST_GROWTH = 3  # in the work of a join, from one length of chain to twice that

_Order = tuple[int, ...]  # members, by their indices, in the order of use


class _Chain(NamedTuple):
    """Members that follow one another, each with the change-over after it."""

    complete: Lifetime  # given that every change-over succeeds
    success: float  # the probability of that
    interrupted: Lifetime | None  # given that one fails; None if none can
    work: float = 0.0  # of joining its two halves


def standby_lifetime(
    members: Sequence[Lifetime], copies: Sequence[int], switch: float, budget: ConvolutionBudget
) -> Lifetime:
    """With so many `copies` of each member in turn, and `switch` for p.

    Chains are joined by halves, and equal ones are computed once, so n copies take a few times log₂ n convolutions.
    """
    if switch == 0:
        return members[0]
    order = tuple(index for index, count in enumerate(copies) for _ in range(count))
    switched = order[:-1]  # no change-over follows the last member
    work_at_start = budget.work
    add = cache(partial(LifetimeSum, budget=budget))

    @cache
    def chain(indices: _Order) -> _Chain:
        if len(indices) == 1:
            member = members[indices[0]]
            return _Chain(member, switch, member if switch < 1 else None)
        head, tail = map(chain, _halves(indices))
        work_before = budget.work
        # The chain is interrupted in its head, or gets through that and is interrupted in its tail.
        in_tail = None if tail.interrupted is None else add(head.complete, tail.interrupted)
        interrupted = _mix(head.interrupted, 1 - head.success, in_tail, head.success * (1 - tail.success))
        complete = add(head.complete, tail.complete)
        work = budget.work - work_before
        if interrupted is not None and work > _LEAST_PROJECTED_WORK:
            # The mixture has a peak for each member, so a longer chain costs at least as much as this one.
            growth = np.clip(work / tail.work, 1, _MOST_GROWTH) if tail.work else 1
            work_to_come = work * growth * _count_longer_chains(indices, switched)
            if budget.work - work_at_start + work_to_come > MOST_WORK:
                raise too_long()
        return _Chain(complete, head.success * tail.success, interrupted, work)

    all_but_last = chain(switched)
    complete = add(all_but_last.complete, members[order[-1]])
    lifetime = _mix(all_but_last.interrupted, 1 - all_but_last.success, complete, all_but_last.success)
    assert lifetime is not None
    return lifetime


def count_convolutions(copies: Sequence[int], switch: float) -> int:
    """About how many `standby_lifetime` takes."""
    by_halves = len(copies) - 1 + sum(2 * count.bit_length() - 2 for count in copies)
    one_by_one = sum(copies) - 1
    per_join = 1 if switch == 1 else 2
    return min(by_halves, one_by_one) * per_join


def _halves(indices: _Order) -> tuple[_Order, _Order]:
    middle = len(indices) // 2
    return indices[:middle], indices[middle:]


def _count_longer_chains(indices: _Order, whole: _Order) -> int:
    """How many different chains, in the halving of `whole`, are longer than this one and hold all its members."""
    count = 0
    chains = {whole}
    while chains:
        longer = {chain for chain in chains if len(chain) > len(indices) and set(indices) <= set(chain)}
        count += len(longer)
        chains = {half for chain in longer for half in _halves(chain)}
    return count


def _mix(first: Lifetime | None, first_weight: float, second: Lifetime | None, second_weight: float) -> Lifetime | None:
    """One or the other, in proportion to the weights. None stands for a case that cannot arise."""
    if first is None:
        return second
    if second is None or second_weight == 0:
        return first
    log_weights = np.log([first_weight, second_weight]) - np.log(first_weight + second_weight)
    return _MixedLifetime(first, second, log_weights)


class _MixedLifetime(Lifetime):
    def __init__(self, first: Lifetime, second: Lifetime, log_weights: Floats) -> None:
        estimate = _MixtureCurve([first.estimate, second.estimate], log_weights)
        super().__init__(estimate, first, second, cost=first.cost + second.cost + 3)  # 3 for the mixing itself
        self.log_weights = log_weights

    def _combine(self, curves: Sequence[Curve]) -> Curve:
        return _MixtureCurve(curves, self.log_weights)


class _MixtureCurve(Curve):
    """S = Σ wᵢ·Sᵢ, and h = Σ wᵢ·Sᵢ·hᵢ / S."""

    def __init__(self, curves: Sequence[Curve], log_weights: Floats) -> None:
        # Nested mixtures are flattened, or the hazard would evaluate each curve once for every level above it.
        self.curves: list[Curve] = []
        flat_log_weights: list[float] = []
        for curve, log_weight in zip(curves, log_weights, strict=True):
            if isinstance(curve, _MixtureCurve):
                self.curves.extend(curve.curves)
                flat_log_weights.extend(log_weight + curve.log_weights.ravel())
            else:
                self.curves.append(curve)
                flat_log_weights.append(log_weight)
        self.log_weights: Floats = np.reshape(flat_log_weights, (-1, 1, 1, 1))  # [curves, sets, scenarios, times]
        self.is_step_function = any(curve.is_step_function for curve in curves)

    def cumulative_hazard(self, times: Floats) -> Floats:
        cum_hazards = _stack([curve.cumulative_hazard(times) for curve in self.curves])
        failed = (np.exp(self.log_weights) * -np.expm1(-cum_hazards)).sum(axis=0)
        log_survival = np.logaddexp.reduce(self.log_weights - cum_hazards)
        return np.where(failed < 0.5, -np.log1p(-failed), -log_survival)  # from the lesser of F and S, for its digits

    def hazard(self, times: Floats) -> Floats:
        log_terms = self.log_weights - _stack([curve.cumulative_hazard(times) for curve in self.curves])
        survivor_shares = np.exp(log_terms - np.logaddexp.reduce(log_terms))  # wᵢ·Sᵢ / S
        hazards = _stack([curve.hazard(times) for curve in self.curves])
        return np.where(survivor_shares == 0, 0.0, survivor_shares * hazards).sum(axis=0)

    def breaks(self) -> Floats:
        return np.hstack([curve.breaks() for curve in self.curves])


def _stack(arrays: Sequence[Floats]) -> Floats:
    return np.array(np.broadcast_arrays(*arrays))


class StackedScenarios(Curve):
    """Curves of one scenario each, joined along the axis of scenarios."""

    def __init__(self, curves: Sequence[Curve]) -> None:
        self.curves = curves
        self.is_step_function = curves[0].is_step_function

    def cumulative_hazard(self, times: Floats) -> Floats:
        return np.concatenate([curve.cumulative_hazard(own) for curve, own in self._with_own_times(times)], axis=1)

    def hazard(self, times: Floats) -> Floats:
        return np.concatenate([curve.hazard(own) for curve, own in self._with_own_times(times)], axis=1)

    def breaks(self) -> Floats:
        rows = [curve.breaks()[0] for curve in self.curves]
        longest = max(map(len, rows))
        return np.array([np.pad(row, (0, longest - len(row))) for row in rows])

    def _with_own_times(self, times: Floats) -> list[tuple[Curve, Floats]]:
        """The scenarios of `times` are repeated if there are more curves than those."""
        return [(curve, times[:, [row % times.shape[1]]]) for row, curve in enumerate(self.curves)]
