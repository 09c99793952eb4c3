"""The Weibull tail that carries a step curve on past the last observed age τ: H(t) = H(τ)·(t/τ)^k."""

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

_NEAR_OVERFLOW = 600.0  # a cumulative hazard whose exponential barely fits in a float
_DIFFERENCE_STEP = 1e-5


def tail_shape(data: LifeData, matrices: Iterable[Floats]) -> tuple[float, float]:
    """k and the standard error of ln k, from a Weibull regression on the first matrix [terms, rows] that allows one.

    Failures at age 0 are a step of their own, and say nothing about ageing.
    """
    at_zero = data.failed_at_zero
    if at_zero.any():
        data = data[~at_zero]
        matrices = (matrix[:, ~at_zero] for matrix in matrices)
    if not data.failures:
        return np.nan, np.nan
    for matrix in matrices:
        design = declared_design([Effect(str(row)) for row in range(len(matrix))])
        try:
            best = estimate(Likelihood(FAMILIES["weibull"], Sample.of(data, matrix)), design)
        except Refusal:
            continue
        return float(np.exp(best.parameters[-1])), float(best.cov_factor[-1, -1])
    return np.nan, np.nan


def tail_area(
    age: Floats, span: Floats, log_cum_hazard: Floats, shape: float, end: float
) -> tuple[Floats, Floats, Floats]:
    """The restricted mean over the `span` after `age`, where ln H is `log_cum_hazard` at the age `end`.

    Then its derivatives in ln H and in ln k, by central differences.
    """
    hazard_steps = _DIFFERENCE_STEP * np.array([0, 1, -1, 0, 0])[:, None]
    shape_steps = _DIFFERENCE_STEP * np.array([0, 0, 0, 1, -1])[:, None]
    shapes = shape * np.exp(shape_steps)
    at_age = log_cum_hazard + hazard_steps + shapes * np.log(age / end)
    areas = age * _restricted_mean(at_age, span / age, shapes)
    by_log_cum_hazard = (areas[1] - areas[2]) / (2 * _DIFFERENCE_STEP)
    by_log_shape = (areas[3] - areas[4]) / (2 * _DIFFERENCE_STEP)
    return areas[0], by_log_cum_hazard, by_log_shape


def _restricted_mean(log_h_start: Floats, span: Floats, shape: Floats) -> Floats:
    """∫ exp(H(1) - H(u)) du from 1 to 1 + span, for a Weibull with ln H(1) = `log_h_start`.

    Of three forms, each is used where it is not a small difference of large numbers.
    """
    inverse_shape = 1 / shape
    to_infinity = _mean_residual_life(log_h_start, inverse_shape)
    if np.isinf(span).all():
        return to_infinity
    log_growth = shape * np.log1p(span)
    log_h_end = log_h_start + log_growth
    gained = np.exp(log_h_end + np.log(-np.expm1(-log_growth)))
    end_weight = (1 + span) * np.exp(-gained)  # the age at the end, times the chance of reaching it

    # Late in life: the mean residual life at the start, less that at the end.
    past_end = np.where(end_weight > 0, end_weight * _mean_residual_life(log_h_end, inverse_shape), 0.0)
    late = to_infinity - past_end
    # Early in life: ∫ S from 0 to t is t·S(t)·M(1, 1 + 1/k, H(t)), where M is Kummer's function.
    h_start = np.minimum(np.exp(log_h_start), inverse_shape)
    h_end = np.minimum(np.exp(log_h_end), inverse_shape)
    early = end_weight * hyp1f1(1, 1 + inverse_shape, h_end) - hyp1f1(1, 1 + inverse_shape, h_start)
    # Over a brief span the hazard is constant.
    brief = span * np.where(gained > 0, -np.expm1(-gained) / gained, 1.0)

    is_brief = np.maximum(span, log_growth) < 1e-5
    return np.where(is_brief, brief, np.where(h_end < inverse_shape, early, late))


def _mean_residual_life(log_cum_hazard: Floats, inverse_shape: Floats) -> Floats:
    """A Weibull's, as a multiple of the age: Γ(1 + 1/k)·H^(-1/k)·e^H·Q(1/k, H), with Q the upper incomplete gamma."""
    cum_hazard = np.exp(log_cum_hazard)
    log_gamma = gammaln(1 + inverse_shape)
    # For a steep tail, H may underflow while H^(1/k), which Q rests on, is still large.
    first_order_q = -np.expm1(inverse_shape * log_cum_hazard - log_gamma)
    q = np.where(log_cum_hazard < -40, first_order_q, gammaincc(inverse_shape, cum_hazard))
    exact = np.exp(log_gamma - inverse_shape * log_cum_hazard + cum_hazard + np.log(q))

    asymptotic_series = np.ones_like(cum_hazard)
    for order in range(6, 0, -1):
        asymptotic_series = 1 + asymptotic_series * (inverse_shape - order) / cum_hazard
    return np.where(cum_hazard < _NEAR_OVERFLOW, exact, inverse_shape / cum_hazard * asymptotic_series)
