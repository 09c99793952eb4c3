"""A known shape and no covariates (Weibayes): the classical chi-square bounds, also where nothing failed.

With r failures, twice the cumulative hazard of all units together is χ²(2r). Where observation went on past the
last failure, the pessimistic side takes χ²(2r + 2), as though the next were just about to happen.
"""

import numpy as np
from scipy.special import gammaincinv, logsumexp

from wearout.core.errors import Refusal
from wearout.core.types import Floats
from wearout.life.uncertainty import DRAWS
from wearout.models.parametric.estimation import Estimation
from wearout.models.parametric.likelihood import Likelihood

NO_FAILURES_ADVICE = (
    'A lower bound can still be had from family weibull, by mle, with "fixed": {"shape": ...} set to a shape known '
    "from experience. That takes no covariates, so fit the units of each load or condition apart."
)

_NEVER = 1e4  # added to a log scale, it stands for a part that does not fail


def has_chi_square_bounds(likelihood: Likelihood) -> bool:
    sample = likelihood.sample
    exact = likelihood.family.proportional_hazards and not len(sample.intervals)
    return likelihood.fixed_shape is not None and likelihood.coefficients == 1 and (exact or not sample.failures)


def check_some_unit_ran(likelihood: Likelihood) -> None:
    if not len(likelihood.sample.right_censored):
        raise Refusal("no_finite_estimate", "No unit has run for any time, so the data says nothing about life.")


def without_failures(likelihood: Likelihood) -> Estimation:
    """The scale at which one failure would have been expected."""
    check_some_unit_ran(likelihood)
    one, more = _log_scales(likelihood, np.array([1.0, np.e]))
    return Estimation(np.array([one]), np.array([[one - more]]), -1.0)


def chi_square_draws(likelihood: Likelihood) -> Floats:
    sample, failures = likelihood.sample, likelihood.sample.failures
    went_on = sample.right_censored.log_time.max(initial=-np.inf) > sample.exact.log_time.max(initial=-np.inf)
    chances = np.arange(1, DRAWS + 1) / (DRAWS + 1)
    degrees = failures + (went_on & (chances >= 0.5))
    log_scales = _log_scales(likelihood, gammaincinv(np.maximum(degrees, 1), chances))
    return (log_scales + _NEVER / min(likelihood.fixed_shape or 1, 1) * (degrees == 0))[:, None]


def _log_scales(likelihood: Likelihood, totals: Floats) -> Floats:
    """The log scales at which the cumulative hazard of all units together is each of `totals`."""
    sample, family, shape = likelihood.sample, likelihood.family, likelihood.fixed_shape or 1.0
    log_times = np.concatenate([sample.exact.log_time, sample.right_censored.log_time, sample.left_truncated.log_time])
    counts = np.concatenate([sample.exact.count, sample.right_censored.count, -sample.left_truncated.count])
    if family.proportional_hazards:
        return (logsumexp(shape * log_times, b=counts) - np.log(totals)) / shape
    # Tabulate the total against the latest unit's own cumulative hazard, to which it is nearly proportional.
    latest = np.geomspace(1e-5 / np.abs(counts).sum(), 500, 400)
    grid = log_times.max() - family.inverse_cumulative_hazard(latest, shape)
    reached = [counts @ family.cumulative_hazard(log_times - log_scale, shape) for log_scale in grid]
    return np.interp(np.log(totals), np.log(reached), grid)
