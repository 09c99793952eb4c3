"""Means over the posterior of a level's random effects, by Gauss-Hermite quadrature.

A level's estimate is its posterior's median, and its failures are skewed to the right. Over thousands of levels that
does not average out: a sum at the estimates falls short. So expected counts are posterior means.
"""

from collections.abc import Sequence
from functools import reduce
from itertools import product

import numpy as np
from numpy.polynomial.hermite_e import hermegauss

from wearout.core.types import Floats
from wearout.life.curve import Curve
from wearout.life.model import LifeModel
from wearout.life.scenario_batch import ScenarioBatch
from wearout.life.uncertainty import Perturbations, Uncertainty

_NODES, _WEIGHTS = hermegauss(3)


def quadrature(fits: Sequence[Uncertainty]) -> tuple[Perturbations, Floats]:
    """The parameter sets, and their weights [sets]. Without random effects, the estimate alone.

    All random effects take the same nodes, which is right for a sum of their hazards.
    """
    effects = [fit for fit in fits if fit.is_random_effect]
    if not effects:
        return {}, np.ones(1)
    dimension = effects[0].dimension
    nodes = np.array(list(product(_NODES, repeat=dimension)))
    weights = reduce(np.kron, [_WEIGHTS / _WEIGHTS.sum()] * dimension)
    return {fit.key: nodes for fit in effects}, weights


def marginal_curve(model: LifeModel, batch: ScenarioBatch) -> Curve:
    """The curve of one unit taken alone: at the estimate, but averaged over any random effects."""
    nodes, weights = quadrature(model.uncertainties)
    curve = model.curve(batch, nodes)
    return _AveragedCurve(curve, weights) if nodes else curve


class _AveragedCurve(Curve):
    """S = Σ wₖ·Sₖ over the parameter sets of a curve, and so h = Σ wₖ·Sₖ·hₖ / S."""

    def __init__(self, curve: Curve, weights: Floats) -> None:
        self._curve = curve
        self._weights = weights[:, None, None]
        self.is_step_function = curve.is_step_function

    def cumulative_hazard(self, times: Floats) -> Floats:
        cum_hazard = self._curve.cumulative_hazard(times)
        least = cum_hazard.min(axis=0, keepdims=True)  # taken out, so that S cannot underflow
        return least - np.log1p(np.sum(self._weights * np.expm1(least - cum_hazard), axis=0, keepdims=True))

    def hazard(self, times: Floats) -> Floats:
        cum_hazard = self._curve.cumulative_hazard(times)
        shares = self._weights * np.exp(cum_hazard.min(axis=0) - cum_hazard)
        return np.average(self._curve.hazard(times), axis=0, weights=shares, keepdims=True)
