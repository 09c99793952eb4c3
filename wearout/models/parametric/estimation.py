"""Maximum likelihood by Newton's method, and the tests of a regression against the same family without its terms."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from wearout.core.errors import Refusal
from wearout.core.types import Floats, Json
from wearout.models.parametric.existence import FIX_THE_SHAPE, check_maximum_exists
from wearout.models.parametric.likelihood import Likelihood
from wearout.numerics.inference import chi_square_test
from wearout.numerics.newton import Maximum, maximise
from wearout.terms.design import Design
from wearout.terms.expansion import Factor

_MONOTONE_WITH_FREE_SHAPE = (
    "The fit does not converge: the shape or scale tends to zero or infinity. That happens when no unit was observed "
    f"from new, or when the share found failed is no higher at later inspections than at earlier ones. {FIX_THE_SHAPE}"
)
_MONOTONE_WITH_FIXED_SHAPE = (
    "The fit does not converge: the scale tends to zero or infinity. That happens when no unit was observed from new, "
    "or when all the units of a level, or at one end of a covariate's range, failed at age 0. With exact failure "
    "times, use family cox."
)

# Standard errors beyond these mean a flat likelihood: even one failure gives errors of about 1.
_MOST_INTERCEPT_ERROR = 1000
_MOST_LOG_SHAPE_ERROR = 30
_LEAST_LOG_TIME_SD = 1e-9


class MaximumLikelihood(NamedTuple):
    parameters: Floats  # the free ones: β, and the log shape unless it is fixed
    cov_factor: Floats  # L, with L·Lᵀ their covariance; upper triangular, so only its last column moves the shape
    log_likelihood: float


def estimate(likelihood: Likelihood, design: Design, without_failures: Sequence[Factor] = ()) -> MaximumLikelihood:
    """Refuses where there is no finite maximum, and then names the levels `without_failures` if they are the cause."""
    check_maximum_exists(likelihood, design, without_failures)
    maximum = _maximise(likelihood)
    if maximum is None or on_plateau(likelihood, maximum):
        detail = _MONOTONE_WITH_FREE_SHAPE if likelihood.fixed_shape is None else _MONOTONE_WITH_FIXED_SHAPE
        raise Refusal("no_finite_estimate", detail)
    return at_maximum(maximum)


def at_maximum(maximum: Maximum) -> MaximumLikelihood:
    cov_factor = np.triu(covariance_factor(maximum.expansion.information))  # without the inverse's rounding
    return MaximumLikelihood(maximum.point, cov_factor, maximum.expansion.value)


def covariance_factor(information: Floats) -> Floats:
    """The upper triangular L with L·Lᵀ = information⁻¹."""
    return np.linalg.inv(np.linalg.cholesky(information)).T


def model_tests(likelihood: Likelihood, mle: MaximumLikelihood) -> Json | None:
    """Three χ² tests that every coefficient b but the intercept is zero; None without terms.

    Likelihood ratio: 2·(l - l0), where l0 is the maximum without terms. Wald: bᵀ·Cov(b)⁻¹·b, on the `aft` scale.
    Score: Uᵀ·I⁻¹·U, with the full model's score U and information I at the maximum without terms.
    """
    df = likelihood.coefficient_count - 1
    if not df:
        return None
    slopes = mle.parameters[1 : 1 + df]
    cov_factor = mle.cov_factor[1 : 1 + df]
    wald = chi_square_test(slopes @ np.linalg.solve(cov_factor @ cov_factor.T, slopes), df)

    null = _maximise(Likelihood(likelihood.family, likelihood.sample.intercept_only(), likelihood.fixed_shape))
    if null is None:
        return {"likelihood_ratio": None, "wald": wald, "score": None}
    _, score, information = likelihood.expand(np.insert(null.point, 1, np.zeros(df)))
    concave = np.isfinite(information).all() and np.linalg.eigvalsh(information).min() > 0
    return {
        "likelihood_ratio": chi_square_test(2 * (mle.log_likelihood - null.expansion.value), df),
        "wald": wald,
        "score": chi_square_test(score @ np.linalg.solve(information, score), df) if concave else None,
    }


def on_plateau(likelihood: Likelihood, maximum: Maximum) -> bool:
    """Whether this is no peak, but where rounding stopped a climb towards a limit."""
    errors = np.sqrt(np.linalg.inv(maximum.expansion.information).diagonal())
    shape = likelihood.fixed_shape
    if shape is None:
        if errors[-1] > _MOST_LOG_SHAPE_ERROR:
            return True
        shape = np.exp(maximum.point[-1])
    # A small shape spreads the log times, and the intercept's error with them, by 1 / shape.
    return errors[0] * min(shape, 1) > _MOST_INTERCEPT_ERROR


def _maximise(likelihood: Likelihood) -> Maximum | None:
    return maximise(likelihood.expand, starting_point(likelihood), likelihood.take_step)


def starting_point(likelihood: Likelihood) -> Floats:
    """No effects, a shape from the scatter of the log times, and a scale that expects about the failures seen."""
    sample, family = likelihood.sample, likelihood.family
    parts = (sample.exact, sample.right_censored, sample.intervals)
    log_times = np.concatenate([rows.log_time for rows in parts])
    counts = np.concatenate([rows.count for rows in parts])
    log_time_sd = max(log_times.std(), _LEAST_LOG_TIME_SD)
    shape = family.starting_shape(log_time_sd) if likelihood.fixed_shape is None else likelihood.fixed_shape

    # The power mean of the times weighs them as a Weibull would, so that no late row starts far out in the tail.
    power = shape if family.proportional_hazards else min(shape, 1 / log_time_sd)
    latest = log_times.max()
    log_mean_time = latest + np.log(counts @ np.exp(power * (log_times - latest)) / counts.sum()) / power
    # At that time, let H be the number of failures for each unit.
    cum_hazard = np.array([sample.failures / counts.sum()])
    coefficients = np.zeros(likelihood.coefficient_count)
    coefficients[0] = log_mean_time - family.inverse_cumulative_hazard(cum_hazard, shape)[0]
    return np.append(coefficients, np.log(shape)) if likelihood.fixed_shape is None else coefficients
