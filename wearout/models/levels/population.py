"""The population of levels: a bivariate normal distribution of their log scale a and log shape s.

    s = mean_log_shape + τ·e₁        a = μ + σ·(r·e₁ + e₂)        e₁ and e₂ are independent N(0, 1)

So σ is the spread of a at a given shape, and the two have the correlation r / √(1 + r²). The mean μ of a level is the
intercept plus β·x̄, at the centre x̄ of the level's terms. A vector of parameters holds the five below, and then β.
"""

from typing import NamedTuple, Self

import numpy as np

from wearout.core.types import Floats
from wearout.numerics.newton import QuadraticExpansion

INTERCEPT, MEAN_LOG_SHAPE, LOG_SIGMA, LOG_TAU, SLOPE = range(5)
OWN_PARAMETERS = 5
COEFFICIENTS = slice(OWN_PARAMETERS, None)

# The prior. It counts only where the levels are few or tell little.
_TYPICAL_SPREADS = np.array([1.0, 0.25])  # of σ and τ: the scales of their gamma distributions
_SPREAD_POWER = 1.5  # and their shape, which keeps a spread's estimate off 0
_LOG_SHAPE_SD = 1.5  # about a shape of 1
_SLOPE_SD = 1.0


class Population(NamedTuple):
    """Each field is a number, or an array that broadcasts against the values of a and s."""

    mean_log_scale: Floats  # μ
    mean_log_shape: Floats
    sigma: Floats
    tau: Floats
    slope: Floats  # r

    @classmethod
    def of(cls, parameters: Floats, centres: Floats) -> Self:
        """For levels with these `centres` x̄, [levels, terms]; μ is [levels, 1]."""
        mean_log_scale = parameters[INTERCEPT] + centres @ parameters[COEFFICIENTS]
        sigma, tau = np.exp(parameters[[LOG_SIGMA, LOG_TAU]])
        return cls(mean_log_scale[:, None], parameters[MEAN_LOG_SHAPE], sigma, tau, parameters[SLOPE])

    def log_scale_given(self, log_shape: Floats) -> Floats:
        """E[a | s]."""
        return self.mean_log_scale + self.sigma * self.slope * (log_shape - self.mean_log_shape) / self.tau

    def standardised(self, log_scale: Floats, log_shape: Floats) -> tuple[Floats, Floats]:
        """e₁ and e₂."""
        return (log_shape - self.mean_log_shape) / self.tau, (log_scale - self.log_scale_given(log_shape)) / self.sigma

    def log_density(self, log_scale: Floats, log_shape: Floats) -> Floats:
        e1, e2 = self.standardised(log_scale, log_shape)
        return -(e1**2 + e2**2) / 2 - np.log(2 * np.pi * self.sigma * self.tau)

    def derivatives(self, log_scale: Floats, log_shape: Floats, weights: Floats) -> tuple[Floats, Floats]:
        """Of `log_density` at [levels, nodes], in its five own parameters, with μ in the intercept's place.

        They are the score, [levels, nodes, 5], and the negative Hessian summed with the `weights`, [levels, 5, 5].
        For ln p = -(e₁² + e₂²)/2 - ln σ - ln τ, that is Σᵢ (∇eᵢ·∇eᵢᵀ + eᵢ·∇²eᵢ).
        """
        sigma, tau, slope = self.sigma, self.tau, self.slope
        e1, e2 = self.standardised(log_scale, log_shape)
        deviation = e2 + slope * e1  # (a - μ) / σ

        gradient_1 = np.zeros((*e1.shape, OWN_PARAMETERS))
        gradient_1[..., MEAN_LOG_SHAPE] = -1 / tau
        gradient_1[..., LOG_TAU] = -e1
        gradient_2 = -slope * gradient_1
        gradient_2[..., INTERCEPT] = -1 / sigma
        gradient_2[..., LOG_SIGMA] = -deviation
        gradient_2[..., SLOPE] = -e1

        score = -e1[..., None] * gradient_1 - e2[..., None] * gradient_2
        score[..., [LOG_SIGMA, LOG_TAU]] -= 1

        information = (gradient_1 * weights[..., None]).mT @ gradient_1
        information += (gradient_2 * weights[..., None]).mT @ gradient_2
        through_e1 = e1 - slope * e2  # e₂ holds -r·e₁
        for row, column, second_order in (
            (INTERCEPT, LOG_SIGMA, e2 / sigma),
            (LOG_SIGMA, LOG_SIGMA, e2 * deviation),
            (MEAN_LOG_SHAPE, LOG_TAU, through_e1 / tau),
            (LOG_TAU, LOG_TAU, through_e1 * e1),
            (MEAN_LOG_SHAPE, SLOPE, e2 / tau),
            (LOG_TAU, SLOPE, e2 * e1),
        ):
            information[:, row, column] += np.sum(weights * second_order, axis=1)
            information[:, column, row] = information[:, row, column]
        return score, information


def log_prior(parameters: Floats) -> QuadraticExpansion:
    """Flat in the intercept and β, normal in the mean log shape and r, and gamma in σ and τ."""
    normal, spreads = [MEAN_LOG_SHAPE, SLOPE], [LOG_SIGMA, LOG_TAU]
    precision = np.array([_LOG_SHAPE_SD, _SLOPE_SD]) ** -2
    relative_spreads = np.exp(parameters[spreads]) / _TYPICAL_SPREADS

    value = -precision @ parameters[normal] ** 2 / 2 + np.sum(_SPREAD_POWER * parameters[spreads] - relative_spreads)
    score = np.zeros(len(parameters))
    score[normal] = -precision * parameters[normal]
    score[spreads] = _SPREAD_POWER - relative_spreads
    curvature = np.zeros(len(parameters))
    curvature[normal] = precision
    curvature[spreads] = relative_spreads
    return QuadraticExpansion(float(value), score, np.diag(curvature))
