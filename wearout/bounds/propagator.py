"""Bounds on whatever is measured on a curve, or on anything else that is built from shifted models."""

from collections.abc import Callable, Sequence
from itertools import accumulate, pairwise
from math import prod
from typing import Generic, TypeVar

import numpy as np
from scipy.special import ndtri

from wearout.bounds.estimate import POSITIVE, Estimate, Link
from wearout.bounds.interval_spec import PROFILE_METHODS, IntervalSpec
from wearout.bounds.profile_likelihood import Region
from wearout.core.caching import cached_property
from wearout.core.types import Floats
from wearout.life.curve import Curve
from wearout.life.uncertainty import STEP, Perturbations
from wearout.numerics.roots import first_crossing

Subject = TypeVar("Subject")


class UncertaintyPropagator(Generic[Subject]):
    """`build` makes the subject under shifts; each measure of it gives an array whose first axis is the variants."""

    def __init__(self, interval_spec: IntervalSpec, build: Callable[[Perturbations], Subject]) -> None:
        self.interval_spec, self.build = interval_spec, build

    @cached_property
    def subject(self) -> Subject:
        return self.build(self.interval_spec.perturbations)

    def estimate(self, measure: Callable[[Subject], Floats], scale: Link = POSITIVE) -> Estimate:
        values = measure(self.subject)
        estimate, method, tail = values[0], self.interval_spec.method, self.interval_spec.tail
        if method == "none":
            return Estimate(estimate)
        if method in PROFILE_METHODS:
            lower, upper = scale.inverse(
                self._profiled(lambda subject: scale.forward(measure(subject)), estimate.shape)
            )
        elif len(values) == 1:
            lower = upper = estimate
        elif self.interval_spec.uses_draws:
            lower, upper = order_statistics(values[1:], rank_of(tail, len(values) - 1))
        else:
            lower, upper = scale.inverse(_delta(scale.forward(values[1:]), -ndtri(tail)))
        return self.around(estimate, lower, upper)

    def estimates(self, measures: Sequence[Callable[[Subject], Floats]]) -> list[Estimate]:
        """Of several positive measures, each [variants, scenarios, its own number]."""
        if self.interval_spec.method != "wald" or not measures:
            return [self.estimate(measure) for measure in measures]
        values, apart = side_by_side(measures, self.subject)
        return apart(self.estimate(lambda _: values))

    def around(self, estimate: Floats, lower: Floats, upper: Floats) -> Estimate:
        """Bounds are widened to hold the estimate, unless that is only a convention."""
        if self.interval_spec.uses_draws and any(fit.assumed for fit in self.interval_spec.fits):
            return Estimate(estimate, lower, upper)
        return Estimate(estimate, np.minimum(lower, estimate), np.maximum(upper, estimate))

    def _profiled(self, measure: Callable[[Subject], Floats], shape: tuple[int, ...]) -> Floats:
        fixed_shape = self.interval_spec.method == "likelihood_ratio_fixed_shape"
        region = Region(self.interval_spec.fits, max(-ndtri(self.interval_spec.tail), 1e-3), fixed_shape=fixed_shape)

        size = prod(shape)

        def extremes(at: int) -> tuple[float, float]:
            return region.extremes(lambda perturbations: measure(self.build(perturbations)).reshape(-1, size)[:, at])

        return np.array([extremes(at) for at in range(size)]).T.reshape(2, *shape)


def side_by_side(
    measures: Sequence[Callable[[Subject], Floats]], subject: Subject
) -> tuple[Floats, Callable[[Estimate], list[Estimate]]]:
    """The measures as one array, since small arrays cost by the call; and what parts its estimate again."""
    values = [measure(subject) for measure in measures]
    if len({each.shape[:2] for each in values}) > 1:
        shape = np.broadcast_shapes(*(each.shape[:2] for each in values))
        values = [np.broadcast_to(each, (*shape, each.shape[2])) for each in values]
    spans = list(pairwise(accumulate([each.shape[2] for each in values], initial=0)))

    def apart(whole: Estimate) -> list[Estimate]:
        estimate, lower, upper = whole
        assert lower is not None and upper is not None
        return [Estimate(estimate[:, first:end], lower[:, first:end], upper[:, first:end]) for first, end in spans]

    return np.concatenate(values, axis=2), apart


def quantile_estimate(spread: UncertaintyPropagator[Curve], levels: Floats) -> Estimate:
    """The times at which the cumulative hazard reaches `levels`."""
    if not spread.subject.is_step_function or spread.interval_spec.method != "wald":
        return spread.estimate(lambda curve: curve.inverse_cumulative_hazard(levels))

    # A step has no slope for the delta method, so the bounds are where the curve's own bounds reach the level.
    def crossing(side: int) -> Floats:
        def band(times: Floats) -> Floats:
            return np.array([spread.estimate(lambda curve: curve.cumulative_hazard(times))[side]])

        return first_crossing(band, levels)[0]

    life = spread.subject.inverse_cumulative_hazard(levels)[0]
    own = spread.subject.quantile_bounds(levels, -ndtri(spread.interval_spec.tail))
    lower, upper = (crossing(2), crossing(1)) if own is None else own
    return Estimate(life, np.minimum(lower, life), np.maximum(upper, life))


def _delta(values: Floats, deviations: float) -> Floats:
    """From a centre and one step along each axis. What no step moves, such as survival at time 0, is certain."""
    centre, stepped = values[0], values[1:]
    slopes = stepped - centre
    if np.count_nonzero(np.isinf(centre)):
        slopes[stepped == centre] = 0.0
    margin = deviations / STEP * np.sqrt(np.einsum("i...,i...->...", slopes, slopes))
    return np.array([centre - margin, centre + margin])


def rank_of(tail: float, draws: int) -> int:
    """Which of the sorted draws, counted from 1 at either end, has the share `tail` beyond it."""
    rank = int(tail * (draws + 1) + 1e-6)  # a product that is whole but for rounding counts as whole
    return min(max(rank, 1), draws // 2 + 1)


def order_statistics(draws: Floats, rank: int) -> Floats:
    """[2, ...]: the `rank`-th least and greatest of [draws, ...]. NaN sorts last."""
    ordered = np.sort(draws, axis=0)
    return ordered[[rank - 1, -rank]]
