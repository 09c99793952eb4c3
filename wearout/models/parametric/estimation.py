"""Maximum likelihood, and the tests of a regression against the same family without its terms."""

from collections.abc import Sequence
from dataclasses import replace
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

_ENDLESS_SHAPE = (
    "The likelihood keeps rising as the shape or scale runs off. That happens when every unit entered late, or "
    f"when no more have failed at later inspections than at earlier ones. {FIX_THE_SHAPE}"
)
_ENDLESS_SCALE = (
    "The likelihood keeps rising as the scale runs off. That happens when every unit entered late, or when all the "
    "units of a level, or at one end of a range, failed at age 0. With exact failure times, use family cox."
)


class Estimation(NamedTuple):
    parameters: Floats
    cov_factor: Floats  # upper triangular, with root·rootᵀ the covariance; so only its last column moves the shape
    log_likelihood: float


def estimate(likelihood: Likelihood, design: Design, without_failures: Sequence[Factor] = ()) -> Estimation:
    check_maximum_exists(likelihood, design, without_failures)
    maximum = _maximum(likelihood)
    if maximum is None or _on_plateau(likelihood, maximum):
        raise Refusal("no_finite_estimate", _ENDLESS_SCALE if likelihood.fixed_shape else _ENDLESS_SHAPE)
    cov_factor = np.linalg.inv(np.linalg.cholesky(maximum.expansion.information)).T
    return Estimation(maximum.point, np.triu(cov_factor), maximum.expansion.value)


def model_tests(likelihood: Likelihood, fitted: Estimation) -> Json | None:
    """The likelihood-ratio, Wald and score tests that all terms are zero. The Wald test is on the `aft` scale."""
    df = likelihood.coefficients - 1
    if not df:
        return None
    slopes, cov_factor = fitted.parameters[1 : 1 + df], fitted.cov_factor[1 : 1 + df]
    wald = chi_square_test(slopes @ np.linalg.solve(cov_factor @ cov_factor.T, slopes), df)
    null = _maximum(replace(likelihood, sample=likelihood.sample.without_terms()))
    if null is None:
        return {"likelihood_ratio": None, "wald": wald, "score": None}
    _, score, information = likelihood.expand(np.insert(null.point, 1, np.zeros(df)))
    concave = np.isfinite(information).all() and np.linalg.eigvalsh(information).min() > 0
    return {
        "likelihood_ratio": chi_square_test(2 * (fitted.log_likelihood - null.expansion.value), df),
        "wald": wald,
        "score": chi_square_test(score @ np.linalg.solve(information, score), df) if concave else None,
    }


def _on_plateau(likelihood: Likelihood, maximum: Maximum) -> bool:
    """Whether rounding has stopped a climb towards a limit. Even one failure gives errors of about 1, not 30."""
    errors = np.sqrt(np.linalg.inv(maximum.expansion.information).diagonal())
    shape = likelihood.fixed_shape or np.exp(maximum.point[-1])
    return errors[0] * min(shape, 1) > 1000 or errors[likelihood.coefficients :].sum() > 30


def _maximum(likelihood: Likelihood) -> Maximum | None:
    return maximise(likelihood.expand, _start(likelihood), likelihood.move)


def _start(likelihood: Likelihood) -> Floats:
    """No effects, a shape from the spread of the log times, and a scale that expects about the failures seen."""
    sample, family = likelihood.sample, likelihood.family
    seen = (sample.exact, sample.right_censored, sample.intervals)
    log_times = np.concatenate([rows.log_time for rows in seen])
    counts = np.concatenate([rows.count for rows in seen])
    shape = likelihood.fixed_shape or family.starting_shape(max(log_times.std(), 1e-9))
    # Weigh the times as a Weibull would, so that no late row starts far out in the tail.
    power = shape if family.proportional_hazards else min(shape, 1 / max(log_times.std(), 1e-9))
    latest = log_times.max()
    typical = latest + np.log(counts @ np.exp(power * (log_times - latest)) / counts.sum()) / power
    failed = sample.failures / counts.sum()
    start = np.zeros(likelihood.coefficients + (likelihood.fixed_shape is None))
    start[0] = typical - family.inverse_cumulative_hazard(np.array([failed]), shape)[0]
    start[likelihood.coefficients :] = np.log(shape)
    return start
