"""Calibrated bounds of one part, from the outer quarter or so of its draws.

A calibrated bound is an order statistic of a measure over the draws, and only draws far from their mean can set it.

1. In each scenario a draw is a point in a plane: its shape and its scale. An ellipse is laid around the draws' mean.
2. The measure is evaluated at the draws outside the ellipse, and at a ring of points on it.
3. A measure that is monotone in the scale has no peak or dip, so inside the ellipse it stays within its range on the
   ring. If both order statistics of the outer draws lie beyond that range, they are those of all the draws.
4. If not, all the draws are evaluated. So the ellipse's size affects the speed, and not the answer.
"""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
from scipy.special import ndtri

from wearout.bounds.estimate import Estimate
from wearout.bounds.interval_spec import IntervalSpec
from wearout.bounds.propagator import UncertaintyPropagator, order_statistics, rank_of, side_by_side
from wearout.core.types import Bools, Floats
from wearout.life.curve import Curve
from wearout.life.scenario_batch import ScenarioBatch
from wearout.life.uncertainty import DRAWS
from wearout.models.kind import evaluating_every_set
from wearout.models.parametric.model import FamilyCurve, ParametricModel

_RING_POINTS = 64
_ANGLES = np.arange(_RING_POINTS) * 2 * np.pi / _RING_POINTS
_UNIT_RING = 1.02 * np.array([np.cos(_ANGLES), np.sin(_ANGLES)])  # a little wide, for what lies between two points
_MARGIN = 0.15  # standard deviations: the ellipse lies this far inside where the bounds are expected
_LEAST_RADIUS = 1  # standard deviations: most draws lie outside a smaller ellipse, so it would save little
_LEAST_VARIANCE_RATIO = 1e-12  # of the ellipse's two axes; with a fixed shape, the draws lie on a line


def pruning_propagator(
    model: ParametricModel, interval_spec: IntervalSpec, batch: ScenarioBatch
) -> UncertaintyPropagator[Curve]:
    """Under a load history a draw has a scale for each segment, so it is no point in a plane."""
    if interval_spec.uses_draws and batch.segments == 1:
        return PrunedDraws(model, interval_spec, batch)
    return evaluating_every_set(model, interval_spec, batch)


class PrunedDraws(UncertaintyPropagator[Curve]):
    """Give `estimates` only measures that are monotone in the scale. The density is not."""

    def __init__(self, model: ParametricModel, interval_spec: IntervalSpec, batch: ScenarioBatch) -> None:
        super().__init__(interval_spec, partial(model.curve, batch))
        self._rank = rank_of(interval_spec.tail, DRAWS)
        whole = model.steady_curve(batch.during(0), len(batch), interval_spec.perturbations)
        self.subject = model.joined_curve(batch, [whole])
        pruned = self._pruned_curve(whole)
        self._pruned = None if pruned is None else model.joined_curve(batch, [pruned])
        self.rivals = [pruning_propagator(model, rival, batch) for rival in interval_spec.rivals]

    def _own_estimates(self, measures: Sequence[Callable[[Curve], Floats]]) -> list[Estimate]:
        if self._pruned is not None and measures:
            values, split = side_by_side(measures, self._pruned)
            on_ring = values[1 : 1 + _RING_POINTS]
            lower, upper = order_statistics(values[1 + _RING_POINTS :], self._rank)
            beyond_ring = (lower <= on_ring.min(axis=0)) & (on_ring.max(axis=0) <= upper)
            if beyond_ring.all():
                return split(self.around(values[0], lower, upper))
        return super()._own_estimates(measures)

    def _pruned_curve(self, curve: FamilyCurve) -> FamilyCurve | None:
        """The curve whose parameter sets are the estimate, the ring and the outer draws; None if pruning won't do."""
        log_scale = curve.log_scale[:, :, 0].T  # [scenarios, sets]
        shape = curve.shape[:, :, 0].T  # [1, sets]
        estimated_log_scale = log_scale[:, :1]
        # In these two coordinates, draws from few failures lie far more like an ellipse than in the parameters.
        points = np.empty((len(log_scale), 2, log_scale.shape[1]))
        points[:, 0] = shape
        points[:, 1] = shape * (log_scale - estimated_log_scale)

        kept = self._pruned_points(points)
        if kept is None:
            return None
        shape = kept[:, 0]
        if not shape.min() > 0:  # the ring has left the possible shapes
            return None
        log_scale = estimated_log_scale + kept[:, 1] / shape
        return FamilyCurve(curve.family, log_scale.T[:, :, None], shape.T[:, :, None])

    def _pruned_points(self, points: Floats) -> Floats | None:
        """From the estimate and all the draws to the estimate, the ring and the outer draws: [scenarios, 2, sets]."""
        estimate, draws = points[:, :, :1], points[:, :, 1:]
        mean = draws.sum(axis=2, keepdims=True) / DRAWS
        deviations = draws - mean
        covariance = np.vecdot(deviations[:, None], deviations[:, :, None]) / DRAWS  # [scenarios, 2, 2]
        if not 0 < covariance.max() < np.inf:  # this curve is certain, or its scale overflows
            return None

        # Along the principal axes, in standard deviations, the ellipse is a circle of Mahalanobis distance.
        variances, axes = np.linalg.eigh(covariance)  # the lesser variance first
        variances = np.maximum(variances, _LEAST_VARIANCE_RATIO * variances[:, 1:])
        sds = np.sqrt(variances)[:, None]
        standardised = (axes / sds).mT @ deviations
        squared_distances = standardised[:, 0] ** 2 + standardised[:, 1] ** 2  # [scenarios, draws]
        radius = self._radius(standardised, squared_distances)
        if not radius > _LEAST_RADIUS:
            return None

        ring = mean + (radius * sds * axes) @ _UNIT_RING
        outer = self._outer_draws(draws, squared_distances > radius**2, mean)
        return np.concatenate([estimate, ring, outer], axis=2)

    def _radius(self, standardised: Floats, squared_distances: Floats) -> float:
        """In standard deviations: just short of the nearest that a bound is expected to lie.

        On the short side of draws with skewness g, the Cornish-Fisher expansion puts it at z - g·(z² - 1) / 6, where z
        is the normal quantile. For g stands the largest |E[u·|u|²]| of a standardised coordinate u in any scenario.
        """
        z = -ndtri(self.interval_spec.tail)
        skewness = np.abs(np.vecdot(standardised, squared_distances[:, None])).max() / DRAWS
        return z - skewness * (z**2 - 1) / 6 - _MARGIN

    def _outer_draws(self, draws: Floats, is_outer: Bools, mean: Floats) -> Floats:
        """[scenarios, 2, count]. The mean pads each scenario to the longest, and to enough for both bounds."""
        by_scenario = [own.compress(chosen, axis=1) for own, chosen in zip(draws, is_outer, strict=True)]
        longest = max(outer.shape[1] for outer in by_scenario)
        padded = mean.repeat(max(longest, 2 * self._rank), axis=2)
        for scenario, outer in enumerate(by_scenario):
            padded[scenario, :, : outer.shape[1]] = outer
        return padded
