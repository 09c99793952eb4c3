"""Confidence bounds on any quantity g that is computed from a model, by evaluating it at many parameter sets.

Wald              the delta method: link(g) ± r·|∇link(g)|, with r the normal quantile and the gradient taken in z
calibrated        order statistics of g over the fits' draws
likelihood ratio  the extremes of g over the likelihood region

The delta method sees no risk where a step curve has no step. So Wald bounds are widened to hold g with the curve raised
to its floor (`Curve.floor`). Draws raise the floor by themselves.

Where a fit has rival families, the bounds are the envelope of those in each.
"""

from collections.abc import Callable, Sequence
from itertools import accumulate, pairwise
from math import prod
from typing import Generic, TypeVar

import numpy as np
from scipy.special import ndtr, ndtri

from wearout.bounds.estimate import POSITIVE, Estimate, Link
from wearout.bounds.interval_spec import PROFILE_METHODS, IntervalSpec
from wearout.bounds.profile_likelihood import LikelihoodRegion
from wearout.core.caching import cached_property
from wearout.core.types import Floats
from wearout.life.curve import Curve
from wearout.life.uncertainty import STEP, Perturbations
from wearout.numerics.roots import first_crossing

Subject = TypeVar("Subject")

_LEAST_RADIUS = 1e-3  # of a likelihood region: at a one-sided confidence of 50% or less it would vanish
_MOST_SHIFT = 1.5  # standard deviations, by which draws are recentred


class UncertaintyPropagator(Generic[Subject]):
    """`build` makes the subject, usually a curve, at given perturbations. A measure of it gives g as [sets, ...]."""

    def __init__(self, interval_spec: IntervalSpec, build: Callable[[Perturbations], Subject]) -> None:
        self.interval_spec = interval_spec
        self.build = build

    @cached_property
    def subject(self) -> Subject:
        """At the parameter sets that the method needs."""
        return self.build(self.interval_spec.perturbations)

    @cached_property
    def _on_floors(self) -> Subject:
        return self.build(self.interval_spec.floor_perturbations)

    @cached_property
    def rivals(self) -> list["UncertaintyPropagator[Subject]"]:
        return [UncertaintyPropagator(rival, self.build) for rival in self.interval_spec.rivals]

    def estimate(self, measure: Callable[[Subject], Floats], link: Link = POSITIVE) -> Estimate:
        """The measure at the estimate, with its bounds. Each array is the measure's, less its first axis."""
        return self._own_estimate(measure, link).spanning(rival.estimate(measure, link) for rival in self.rivals)

    def estimates(self, measures: Sequence[Callable[[Subject], Floats]]) -> list[Estimate]:
        """Of several positive measures, each [sets, scenarios, its own length]."""
        by_family = [propagator._own_estimates(measures) for propagator in (self, *self.rivals)]
        return [own.spanning(others) for own, *others in zip(*by_family, strict=True)]

    def _own_estimate(self, measure: Callable[[Subject], Floats], link: Link = POSITIVE) -> Estimate:
        values = measure(self.subject)
        estimate, perturbed = values[0], values[1:]
        method, tail = self.interval_spec.method, self.interval_spec.tail
        if method == "none":
            return Estimate(estimate)
        if method in PROFILE_METHODS:
            linked = self._likelihood_ratio_bounds(lambda subject: link.forward(measure(subject)), estimate.shape)
            lower, upper = link.inverse(linked)
        elif not len(perturbed):  # the measure rests on no fit
            lower = upper = estimate
        elif self.interval_spec.uses_draws:
            rank = rank_of(tail, len(perturbed))
            if any(fit.is_summand for fit in self.interval_spec.fits):
                lower, upper = recentred_order_statistics(perturbed, rank, estimate)
            else:
                lower, upper = order_statistics(perturbed, rank)
        else:
            lower, upper = link.inverse(_delta_method(link.forward(perturbed), -ndtri(tail)))
        return self.widened_to_floors(self.around(estimate, lower, upper), measure)

    def widened_to_floors(self, bounded: Estimate, measure: Callable[[Subject], Floats]) -> Estimate:
        """Wald bounds that also hold the measure's values with step curves raised to their floors."""
        if bounded.lower is None or bounded.upper is None or not self._needs_floors:
            return bounded
        values = measure(self._on_floors)
        on_floors = Estimate(bounded.estimate, np.fmin.reduce(values), np.fmax.reduce(values))
        return bounded.spanning([on_floors])

    @property
    def _needs_floors(self) -> bool:
        return bool(self.interval_spec.floor_perturbations) and not self.interval_spec.uses_draws

    def _own_estimates(self, measures: Sequence[Callable[[Subject], Floats]]) -> list[Estimate]:
        if self.interval_spec.method != "wald" or self._needs_floors or not measures:
            return [self._own_estimate(measure) for measure in measures]
        values, split = side_by_side(measures, self.subject)
        return split(self._own_estimate(lambda _: values))

    def around(self, estimate: Floats, lower: Floats, upper: Floats) -> Estimate:
        """Bounds are widened to hold the estimate, unless that is only a convention."""
        if self.interval_spec.uses_draws and any(fit.assumed for fit in self.interval_spec.fits):
            return Estimate(estimate, lower, upper)
        return Estimate(estimate, np.minimum(lower, estimate), np.maximum(upper, estimate))

    def _likelihood_ratio_bounds(self, measure: Callable[[Subject], Floats], shape: tuple[int, ...]) -> Floats:
        """[2, *shape]. Each value has a search of its own."""
        radius = max(-ndtri(self.interval_spec.tail), _LEAST_RADIUS)
        fixed_shape = self.interval_spec.method == "likelihood_ratio_fixed_shape"
        region = LikelihoodRegion(self.interval_spec.fits, radius, fixed_shape=fixed_shape)
        size = prod(shape)

        def bounds_of(index: int) -> tuple[float, float]:
            return region.extremes(lambda perturbations: measure(self.build(perturbations)).reshape(-1, size)[:, index])

        bounds = np.array([bounds_of(index) for index in range(size)])
        return bounds.T.reshape(2, *shape)


def side_by_side(
    measures: Sequence[Callable[[Subject], Floats]], subject: Subject
) -> tuple[Floats, Callable[[Estimate], list[Estimate]]]:
    """The measures joined along their last axis, and a function that splits an estimate of the whole again.

    On small arrays NumPy's time goes into each call, so one pass over all of them is the quicker.
    """
    values = [measure(subject) for measure in measures]
    leading_shapes = {each.shape[:2] for each in values}
    if len(leading_shapes) > 1:
        sets, scenarios = np.broadcast_shapes(*leading_shapes)
        values = [np.broadcast_to(each, (sets, scenarios, each.shape[2])) for each in values]
    edges = accumulate([each.shape[2] for each in values], initial=0)
    columns = [slice(first, end) for first, end in pairwise(edges)]

    def split(whole: Estimate) -> list[Estimate]:
        estimate, lower, upper = whole
        assert lower is not None and upper is not None
        return [Estimate(estimate[:, own], lower[:, own], upper[:, own]) for own in columns]

    return np.concatenate(values, axis=2), split


def quantile_estimate(propagator: UncertaintyPropagator[Curve], cum_hazard: Floats) -> Estimate:
    """The times at which H reaches each value of `cum_hazard`, with bounds.

    A step function has no slope for the delta method. Its bounds are Brookmeyer and Crowley's: the times at which the
    upper and the lower bound of H reach the value.
    """
    curve = propagator.subject
    if not curve.is_step_function or propagator.interval_spec.method != "wald":
        return propagator.estimate(lambda curve: curve.inverse_cumulative_hazard(cum_hazard))

    def crossing_of(bound: str) -> Floats:
        def band(times: Floats) -> Floats:
            bounded = propagator.estimate(lambda curve: curve.cumulative_hazard(times))
            return getattr(bounded, bound)[None]

        return first_crossing(band, cum_hazard)[0]

    quantile = curve.inverse_cumulative_hazard(cum_hazard)[0]
    own_bounds = curve.quantile_bounds(cum_hazard, -ndtri(propagator.interval_spec.tail))
    if own_bounds is None:
        return propagator.around(quantile, crossing_of("upper"), crossing_of("lower"))
    bounded = propagator.around(quantile, *own_bounds)
    return propagator.widened_to_floors(bounded, lambda curve: curve.inverse_cumulative_hazard(cum_hazard))


def rank_of(tail: float, draws: int) -> int:
    """Which of the sorted draws, counted from 1 at either end, has the share `tail` beyond it."""
    rank = int(tail * (draws + 1) + 1e-6)  # a product that is whole but for rounding counts as whole
    return min(max(rank, 1), draws // 2 + 1)


def order_statistics(draws: Floats, rank: int) -> Floats:
    """[2, ...]: the `rank`-th least and greatest of [draws, ...]. NaN sorts last."""
    ordered = np.sort(draws, axis=0)
    return ordered[[rank - 1, -rank]]


def recentred_order_statistics(draws: Floats, rank: int, estimate: Floats) -> Floats:
    """`order_statistics`, widened to hold those that they would be if the estimate were the draws' median.

    Each fit's draws lean to a high hazard, as its own bounds need. In a sum of fits those biases add up, while the
    errors add only in squares, so the optimistic bound falls short. With Φ(z₀) for the share of draws below the
    estimate, a bound at the probability Φ(z) moves to Φ(z + z₀), where that is further out.
    """
    count = len(draws)
    share_below = 0.5 + ((draws < estimate).sum(axis=0) - (draws > estimate).sum(axis=0)) / (2 * count)
    shift = np.clip(ndtri(share_below), -_MOST_SHIFT, _MOST_SHIFT)
    tails = ndtr(ndtri(rank / (count + 1)) + np.array([shift, -shift]))
    from_below, from_above = np.clip(np.round(tails * (count + 1)), 1, rank).astype(int)
    return np.take_along_axis(np.sort(draws, axis=0), np.array([from_below - 1, count - from_above]), axis=0)


def _delta_method(values: Floats, deviations: float) -> Floats:
    """[2, ...]: g ± deviations·|∇g|, from g [1 + axes, ...] at the maximum and one `STEP` along each axis of z."""
    at_maximum, after_step = values[0], values[1:]
    differences = after_step - at_maximum
    if np.count_nonzero(np.isinf(at_maximum)):  # what no step changes, such as ln H at time 0, is certain
        differences[after_step == at_maximum] = 0.0
    sum_of_squares = np.einsum("i...,i...->...", differences, differences)
    margin = deviations / STEP * np.sqrt(sum_of_squares)
    return np.array([at_maximum - margin, at_maximum + margin])
