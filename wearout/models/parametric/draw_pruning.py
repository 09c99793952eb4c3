"""Calibrated bounds of one part, from the outer quarter or so of its draws.

In each scenario a draw of a parametric fit is a point in a plane, its scale and shape, and only points far from the
middle can set a bound. An ellipse fences the middle off. A measure that only rises or only falls with the scale has
no peak or dip, so inside the fence it stays within its values on the fence. If the bounds that the outer draws give
lie beyond those values, they are the bounds of all the draws. If not, all the draws are evaluated.
"""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
from scipy.special import ndtri

from wearout.bounds.estimate import Estimate
from wearout.bounds.interval_spec import IntervalSpec
from wearout.bounds.propagator import UncertaintyPropagator, order_statistics, rank_of, side_by_side
from wearout.core.types import Floats
from wearout.life.curve import Curve
from wearout.life.scenario_batch import ScenarioBatch
from wearout.life.uncertainty import DRAWS
from wearout.models.kind import evaluating_every_set
from wearout.models.parametric.model import FamilyCurve, ParametricModel

_POSTS = 64
_ANGLES = np.arange(_POSTS) * 2 * np.pi / _POSTS
_CIRCLE = 1.02 * np.array([np.cos(_ANGLES), np.sin(_ANGLES)])  # a little wide, for what lies between two posts
_MARGIN = 0.15  # standard deviations: the fence stands this far inside where the bounds are expected


def pruning_propagator(
    model: ParametricModel, interval_spec: IntervalSpec, conditions: ScenarioBatch
) -> UncertaintyPropagator[Curve]:
    """Under a load history a draw has a scale for each segment, so it is no point in a plane."""
    if interval_spec.uses_draws and conditions.segments == 1:
        return PrunedDraws(model, interval_spec, conditions)
    return evaluating_every_set(model, interval_spec, conditions)


class PrunedDraws(UncertaintyPropagator[Curve]):
    """Give `estimates` only measures that move one way with the scale. The density does not."""

    def __init__(self, model: ParametricModel, interval_spec: IntervalSpec, conditions: ScenarioBatch) -> None:
        super().__init__(interval_spec, partial(model.curve, conditions))
        self._rank = rank_of(interval_spec.tail, DRAWS)
        steady = model.steady_curve(conditions.during(0), len(conditions), interval_spec.perturbations)
        outer = self._outer_curve(steady)
        self.subject = model.joined_curve(conditions, [steady])
        self._outer = None if outer is None else model.joined_curve(conditions, [outer])

    def estimates(self, measures: Sequence[Callable[[Curve], Floats]]) -> list[Estimate]:
        if self._outer is not None and measures:
            values, apart = side_by_side(measures, self._outer)
            posts = values[1 : 1 + _POSTS]
            lower, upper = order_statistics(values[1 + _POSTS :], self._rank)
            if ((lower <= posts.min(axis=0)) & (posts.max(axis=0) <= upper)).all():
                return apart(self.around(values[0], lower, upper))
        return super().estimates(measures)

    def _outer_curve(self, curve: FamilyCurve) -> FamilyCurve | None:
        # In the shape, and the shape times the log scale, draws from few failures lie far more like an ellipse.
        log_scale, shape = curve.log_scale.T[0], curve.shape.T[0]
        origin = log_scale[:, :1]
        points = np.empty((len(log_scale), 2, log_scale.shape[1]))
        points[:, 0], points[:, 1] = shape, shape * (log_scale - origin)
        outer = self._outer_points(points)
        if outer is None or not outer[:, 0].min() > 0:
            return None
        shape = outer[:, 0]
        return FamilyCurve(curve.family, (origin + outer[:, 1] / shape).T[:, :, None], shape.T[:, :, None])

    def _outer_points(self, points: Floats) -> Floats | None:
        """[scenarios, 2, variants]: the estimate, the fence's posts, and the draws outside it."""
        draws = points[:, :, 1:]
        middle = draws.sum(axis=2, keepdims=True) / DRAWS
        offsets = draws - middle
        covariance = np.vecdot(offsets[:, None], offsets[:, :, None]) / DRAWS
        if not 0 < covariance.max() < np.inf:  # this curve is certain, or its scale overflows
            return None
        variances, axes = np.linalg.eigh(covariance)
        spreads = np.sqrt(np.maximum(variances, 1e-12 * variances[:, 1:]))[:, None]  # a fixed shape has none
        scores = (axes / spreads).mT @ offsets
        distances = scores[:, 0] ** 2 + scores[:, 1] ** 2
        # On the short side of skewed draws a bound lies further in, by Cornish and Fisher's term.
        normal, skew = -ndtri(self.interval_spec.tail), np.abs(np.vecdot(scores, distances[:, None])).max() / DRAWS
        radius = normal - skew * (normal**2 - 1) / 6 - _MARGIN
        if not radius > 1:  # most draws would lie outside
            return None
        outer = [own.compress(outside, axis=1) for own, outside in zip(draws, distances > radius**2, strict=True)]
        # Where a scenario has fewer outer draws than it needs or than another has, the middle fills their places.
        kept = middle.repeat(max(*(own.shape[1] for own in outer), 2 * self._rank), axis=2)
        for places, own in zip(kept, outer, strict=True):
            places[:, : own.shape[1]] = own
        return np.concatenate([points[:, :, :1], middle + (radius * spreads * axes) @ _CIRCLE, kept], axis=2)
