"""Cold standby: the members' lives add up, for as long as the switch works."""

from collections.abc import Callable, Sequence
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from wearout.core.types import Floats
from wearout.life.curve import Curve
from wearout.models.systems.standby.sums import MOST_WORK, ConvolutionBudget, Lifetime, LifetimeSum, too_long

_WORTH_A_FORECAST = 1e7
_MOST_GROWTH = 3  # in the work of a join, from one length of run to twice that


class _Run(NamedTuple):
    """Members that follow one another, and the switch after the last of them."""

    whole: Lifetime  # if every switching works
    through: float  # the chance of that
    cut_short: Lifetime | None  # if one does not
    work: float = 0.0  # of joining its two halves


def standby_lifetime(
    members: Sequence[Lifetime], copies: Sequence[int], switch: float, budget: ConvolutionBudget
) -> Lifetime:
    """Runs are joined by halves, so that n copies take a few times log n convolutions."""
    if switch == 0:
        return members[0]
    add = cache(partial(LifetimeSum, budget=budget))

    @cache
    def run(places: tuple[int, ...]) -> _Run:
        if len(places) == 1:
            return _Run(members[places[0]], switch, members[places[0]] if switch < 1 else None)
        first, then = map(run, _halves(places))
        before = budget.work
        later = then.cut_short and add(first.whole, then.cut_short)
        cut_short = _either(first.cut_short, 1 - first.through, later, first.through * (1 - then.through))
        whole, work = add(first.whole, then.whole), budget.work - before
        if cut_short and work > _WORTH_A_FORECAST:
            # A life that may be cut short has a peak for each member, so a longer run costs at least as much.
            growth = np.clip(work / (then.work or work), 1, _MOST_GROWTH)
            if budget.work - start + work * growth * _longer_runs(places, tuple(earlier)) > MOST_WORK:
                raise too_long()
        return _Run(whole, first.through * then.through, cut_short, work)

    start = budget.work
    *earlier, last = (place for place, count in enumerate(copies) for _ in range(count))
    whole, through, cut_short, _ = run(tuple(earlier))
    life = _either(cut_short, 1 - through, add(whole, members[last]), through)
    assert life is not None
    return life


def _halves(places: tuple[int, ...]) -> tuple[tuple[int, ...], tuple[int, ...]]:
    return places[: len(places) // 2], places[len(places) // 2 :]


def _longer_runs(places: tuple[int, ...], whole: tuple[int, ...]) -> int:
    """How many different runs within the `whole` are longer than this one, and hold all its members."""
    found, runs = 0, {whole}
    while runs := {run for run in runs if len(run) > len(places) and set(places) <= set(run)}:
        found += len(runs)
        runs = {half for run in runs for half in _halves(run)}
    return found


def count_convolutions(copies: Sequence[int], switch: float) -> int:
    """About how many `standby_lifetime` takes."""
    by_halves = len(copies) - 1 + sum(2 * count.bit_length() - 2 for count in copies)
    return min(by_halves, sum(copies) - 1) * (1 if switch == 1 else 2)


def _either(one: Lifetime | None, weight: float, other: Lifetime | None, other_weight: float) -> Lifetime | None:
    if one is None or other is None or other_weight == 0:
        return one or other
    return _Either(one, other, np.log([weight, other_weight]) - np.log(weight + other_weight))


class _Either(Lifetime):
    def __init__(self, one: Lifetime, other: Lifetime, log_shares: Floats) -> None:
        super().__init__(
            _Mixture([one.estimate, other.estimate], log_shares), one, other, cost=one.cost + other.cost + 3
        )
        self.log_shares = log_shares

    def _from(self, curves: Sequence[Curve]) -> Curve:
        return _Mixture(curves, self.log_shares)


class _Mixture(Curve):
    def __init__(self, curves: Sequence[Curve], log_shares: Floats) -> None:
        # A mixture of mixtures is opened, or its hazard would evaluate each curve once for every level above it.
        self.curves: list[Curve] = []
        shares: list[float] = []
        for curve, share in zip(curves, log_shares, strict=True):
            self.curves += curve.curves if isinstance(curve, _Mixture) else [curve]
            shares.extend(share + curve.log_shares.ravel() if isinstance(curve, _Mixture) else [share])
        self.log_shares: Floats = np.reshape(shares, (-1, 1, 1, 1))
        self.is_step_function = any(curve.is_step_function for curve in curves)

    def cumulative_hazard(self, times: Floats) -> Floats:
        spent = _each(self.curves, lambda curve: curve.cumulative_hazard(times))
        failed = (np.exp(self.log_shares) * -np.expm1(-spent)).sum(axis=0)
        return np.where(failed < 0.5, -np.log1p(-failed), -np.logaddexp.reduce(self.log_shares - spent))

    def hazard(self, times: Floats) -> Floats:
        alive = self.log_shares - _each(self.curves, lambda curve: curve.cumulative_hazard(times))
        shares = np.exp(alive - np.logaddexp.reduce(alive))
        return np.where(shares == 0, 0.0, shares * _each(self.curves, lambda curve: curve.hazard(times))).sum(axis=0)

    def breaks(self) -> Floats:
        return np.hstack([curve.breaks() for curve in self.curves])


class StackedScenarios(Curve):
    """Curves of one scenario each."""

    def __init__(self, curves: Sequence[Curve]) -> None:
        self.curves, self.is_step_function = curves, curves[0].is_step_function

    def cumulative_hazard(self, times: Floats) -> Floats:
        return np.concatenate([curve.cumulative_hazard(own) for curve, own in self._shared_out(times)], axis=1)

    def hazard(self, times: Floats) -> Floats:
        return np.concatenate([curve.hazard(own) for curve, own in self._shared_out(times)], axis=1)

    def breaks(self) -> Floats:
        each = [curve.breaks()[0] for curve in self.curves]
        return np.array([np.pad(breaks, (0, max(map(len, each)) - len(breaks))) for breaks in each])

    def _shared_out(self, times: Floats) -> list[tuple[Curve, Floats]]:
        return [(curve, times[:, [row % times.shape[1]]]) for row, curve in enumerate(self.curves)]


def _each(curves: Sequence[Curve], measure: Callable[[Curve], Floats]) -> Floats:
    return np.array(np.broadcast_arrays(*map(measure, curves)))
