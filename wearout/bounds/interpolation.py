"""Costly bounds for many scenarios, interpolated between those of a few representatives.

Wald bounds are cheap, so every scenario has its estimate g and its Wald margin m on the scale of ln g. A costly bound
is g·exp(k·m), and k changes only slowly from one scenario to the next. So k is computed for representatives, and
interpolated for the others by linear radial basis functions of ln g, ln m and the log age.
"""

from collections.abc import Sequence

import numpy as np
from scipy.spatial.distance import cdist

from wearout.bounds.estimate import Estimate
from wearout.core.progress import checkpoint
from wearout.core.types import Floats, Ints

_SAME_PLACE = 1e-5  # in features that each span 0 to 1; Wald margins have about six digits
_SCENARIOS_AT_ONCE = 2048


class BoundsInterpolator:
    """Estimates here are of positive quantities, as [scenarios, values]."""

    def __init__(self, wald: Sequence[Estimate], ages: Floats, most_representatives: int) -> None:
        self._features = _features(wald, ages)
        self.representatives = _farthest_points(self._features, most_representatives)

    def interpolate(self, wald: Sequence[Estimate], exact: Sequence[Estimate]) -> list[Estimate]:
        """For all scenarios, from their `wald` bounds and the `exact` ones of the representatives.

        All outputs go in one pass, as most of the time goes into the distances between scenarios.
        """
        estimate, wald_lower, wald_upper = map(np.hstack, zip(*wald, strict=True))
        exact_estimate, *exact_ends = map(np.hstack, zip(*exact, strict=True))
        exact_bounds = np.array(exact_ends)  # [2, representatives, values]
        margin = _margin(Estimate(estimate, wald_lower, wald_upper))
        known = np.log(exact_bounds / exact_estimate) / margin[self.representatives]
        multiples = np.hsplit(self._interpolated(np.hstack(list(known))), 2)

        bounds = []
        for own, multiple, exact_bound in zip((wald_lower, wald_upper), multiples, exact_bounds, strict=True):
            bound = estimate * np.exp(multiple * margin)
            # An estimate of 0 or infinity has no ratio to its bound.
            bound = np.where(np.isnan(bound) | np.isinf(np.log(estimate)), own, bound)
            bound[self.representatives] = exact_bound
            bounds.append(bound)
        edges = np.cumsum([each.estimate.shape[1] for each in wald])[:-1]
        lower = np.hsplit(np.minimum(bounds[0], estimate), edges)
        upper = np.hsplit(np.maximum(bounds[1], estimate), edges)
        return [Estimate(own.estimate, *ends) for own, *ends in zip(wald, lower, upper, strict=True)]

    def _interpolated(self, known: Floats) -> Floats:
        """From [representatives, values] to [scenarios, values].

        Where a value is not finite at every representative, each scenario takes that of its nearest one.
        """
        knots = self._features[self.representatives]
        is_smooth = np.isfinite(known).all(axis=0)
        # f(x) = c + Σ weightᵢ·|x - xᵢ|, with Σ weightᵢ = 0. Along a line, that is linear interpolation.
        system = np.pad(cdist(knots, knots), (0, 1), constant_values=1.0)
        system[-1, -1] = 0.0
        solution = np.linalg.solve(system, np.pad(known[:, is_smooth], [(0, 1), (0, 0)]))
        weights, constant = solution[:-1], solution[-1]

        result = np.empty((len(self._features), known.shape[1]))
        for first in range(0, len(result), _SCENARIOS_AT_ONCE):
            checkpoint()
            rows = slice(first, first + _SCENARIOS_AT_ONCE)
            distances = cdist(self._features[rows], knots)
            result[rows] = known[distances.argmin(axis=1)]
            result[rows, is_smooth] = constant + distances @ weights
        return result


def _margin(wald: Estimate) -> Floats:
    """m; or 1 where Wald bounds have no finite width."""
    assert wald.lower is not None and wald.upper is not None
    margin = np.log(wald.upper / wald.lower) / 2
    return np.where(np.isfinite(margin) & (margin > 0), margin, 1.0)


def _features(wald: Sequence[Estimate], ages: Floats) -> Floats:
    """[scenarios, features]: ln g and ln m at the first and last value of each estimate, and the log age.

    The age counts in itself, because at a small shape a bound changes fast near age 0 though the estimate does not.
    Each feature is scaled to span 1 at most.
    """
    first_and_last = [0, -1]
    columns = []
    for output in wald:
        if output.estimate.size:
            columns += [output.estimate[:, first_and_last], _margin(output)[:, first_and_last]]
    features = np.log(np.column_stack([*columns, ages]))
    is_finite = np.isfinite(features)
    least = features.min(axis=0, where=is_finite, initial=np.inf)
    span = features.max(axis=0, where=is_finite, initial=-np.inf) - least
    # A span that is mere rounding is not blown up.
    return np.where(is_finite, (features - least) / np.maximum(span, 1.0), -1.0)


def _farthest_points(features: Floats, most: int) -> Ints:
    """Farthest-point sampling: each next scenario is the one furthest from all before, so the extremes come first."""
    chosen = [0]
    distances = np.full(len(features), np.inf)
    while len(chosen) < most:
        distances = np.minimum(distances, cdist(features[chosen[-1:]], features)[0])
        if distances.max() < _SAME_PLACE:
            break
        chosen.append(int(distances.argmax()))
    return np.array(chosen)
