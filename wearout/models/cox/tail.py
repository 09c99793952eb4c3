"""The Weibull tail that carries a curve on past the last observed age."""

from collections.abc import Iterable

import numpy as np
from scipy.special import gammaincc, gammaln, hyp1f1

from wearout.core.errors import Refusal
from wearout.core.types import Floats
from wearout.data.life_data import LifeData
from wearout.families import FAMILIES
from wearout.models.parametric.estimation import estimate
from wearout.models.parametric.likelihood import Likelihood, Sample
from wearout.terms.design import declared_design
from wearout.terms.request import Effect

_FAR = 600.0  # a cumulative hazard whose exponential is about to overflow
_NUDGE = 1e-5


def tail_shape(data: LifeData, matrices: Iterable[Floats]) -> tuple[float, float]:
    """The Weibull shape, and its logarithm's standard error, with the first of the matrices that gives one.

    Failures at age 0 are a step of their own, and say nothing about ageing.
    """
    if (at_zero := data.failed_at_zero).any():
        data = data[~at_zero]
        matrices = (matrix[:, ~at_zero] for matrix in matrices)
    for matrix in matrices if data.failures else ():
        terms = declared_design([Effect(str(row)) for row in range(len(matrix))])
        try:
            best = estimate(Likelihood(FAMILIES["weibull"], Sample.of(data, matrix)), terms)
        except Refusal:
            continue
        return float(np.exp(best.parameters[-1])), float(best.cov_factor[-1, -1])
    return np.nan, np.nan


def tail_area(age: Floats, span: Floats, log_spent: Floats, shape: float, end: float) -> tuple[Floats, Floats, Floats]:
    """The mean time worked in the `span` after `age`, where the log cumulative hazard is `log_spent` at `end`.

    Then the slopes of that area in the log of the cumulative hazard, and in the log of the shape.
    """
    nudges = _NUDGE * np.array([[0, 1, -1, 0, 0], [0, 0, 0, 1, -1]])[..., None]
    shapes = shape * np.exp(nudges[1])
    areas = age * _area(log_spent + nudges[0] + shapes * np.log(age / end), span / age, shapes)
    return areas[0], (areas[1] - areas[2]) / (2 * _NUDGE), (areas[3] - areas[4]) / (2 * _NUDGE)


def _area(log_spent: Floats, span: Floats, shape: Floats) -> Floats:
    """From age 1. Each form is used where it is not a small difference of large numbers."""
    growth, power = shape * np.log1p(span), 1 / shape
    log_later = log_spent + growth
    gained = np.exp(log_later + np.log(-np.expm1(-growth)))
    endless = _remaining(log_spent, power)
    if np.isinf(span).all():
        return endless
    carried = (1 + span) * np.exp(-gained)
    late = endless - np.where(carried > 0, carried * _remaining(log_later, power), 0.0)
    spent, later = np.minimum(np.exp(log_spent), power), np.minimum(np.exp(log_later), power)
    early = carried * hyp1f1(1, 1 + power, later) - hyp1f1(1, 1 + power, spent)
    brief = span * np.where(gained > 0, -np.expm1(-gained) / gained, 1.0)
    return np.where(np.maximum(span, growth) < 1e-5, brief, np.where(later < power, early, late))


def _remaining(log_spent: Floats, power: Floats) -> Floats:
    """A Weibull's mean remaining life as a multiple of the age, by the incomplete gamma function."""
    spent = np.exp(log_spent)
    # For a steep tail, spent may underflow while its root, which the function rests on, is still large.
    upper = np.where(log_spent < -40, -np.expm1(power * log_spent - gammaln(1 + power)), gammaincc(power, spent))
    exact = np.exp(gammaln(1 + power) - power * log_spent + spent + np.log(upper))
    series = np.ones_like(spent)
    for order in range(6, 0, -1):
        series = 1 + series * (power - order) / spent
    return np.where(spent < _FAR, exact, power / spent * series)
