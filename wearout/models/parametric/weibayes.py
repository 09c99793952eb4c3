"""Weibayes: a known shape and no covariates, with the classical chi-square bounds, also where nothing failed.

Let T be the total cumulative hazard of all units; for a Weibull, T = Σ t^shape / scale^shape. With r failures, 2·T is
χ²(2r). Where observation went on past the last failure, the pessimistic bound takes χ²(2r + 2), as though the next
failure were just about to happen.
"""

import numpy as np
from scipy.special import gammaincinv, logsumexp

from wearout.core.errors import Refusal
from wearout.core.types import Floats
from wearout.life.uncertainty import DRAWS
from wearout.models.parametric.estimation import MaximumLikelihood
from wearout.models.parametric.likelihood import Likelihood

NO_FAILURES_ADVICE = (
    "For a lower bound (Weibayes), use family weibull with method mle, and set fixed.shape to a shape known from "
    "experience. That takes no covariates, so fit the units of each load or condition apart."
)

_NEVER_FAILS = 1e4  # added to a log scale, it makes H underflow to 0 at any age, if the shape is 1 or more

# The table of T, for a family without a closed form: its size, and about its least and greatest values.
_TABLE_POINTS = 400
_LEAST_TOTAL = 1e-5
_MOST_TOTAL = 500


def has_chi_square_bounds(likelihood: Likelihood) -> bool:
    """True of a Weibull without intervals, and of any family without failures, where the chance of none is e^-T."""
    if likelihood.fixed_shape is None or likelihood.coefficient_count > 1:
        return False
    sample = likelihood.sample
    return not sample.failures or (likelihood.family.proportional_hazards and not len(sample.intervals))


def check_some_unit_ran(likelihood: Likelihood) -> None:
    if not len(likelihood.sample.right_censored):
        raise Refusal("no_finite_estimate", "No unit has run for any time, so the data says nothing about life.")


def estimate_without_failures(likelihood: Likelihood) -> MaximumLikelihood:
    """The scale at which one failure would have been expected: T = 1, where the log-likelihood -T is -1.

    There is no maximum, and so no standard error. In its place stands the fall in the log scale that raises ln T by 1.
    """
    check_some_unit_ran(likelihood)
    log_scale, log_scale_at_e = _log_scales_at(likelihood, np.array([1.0, np.e]))
    return MaximumLikelihood(np.array([log_scale]), np.array([[log_scale - log_scale_at_e]]), log_likelihood=-1.0)


def chi_square_draws(likelihood: Likelihood) -> Floats:
    """[DRAWS, 1]: the log scale at which 2·T is each of the evenly spaced quantiles of χ²."""
    sample, shape = likelihood.sample, likelihood.fixed_shape
    assert shape is not None
    probabilities = np.arange(1, DRAWS + 1) / (DRAWS + 1)
    failures = np.full(DRAWS, sample.failures)
    last_failure = sample.exact.log_time.max(initial=-np.inf)
    if sample.right_censored.log_time.max(initial=-np.inf) > last_failure:
        failures[probabilities >= 0.5] += 1  # a large T is a short life, so this is the pessimistic half
    totals = gammaincinv(np.maximum(failures, 1), probabilities)  # half the quantile of χ²(2·failures)
    log_scales = _log_scales_at(likelihood, totals)
    # χ²(0) is 0, so without failures life has no upper bound.
    log_scales[failures == 0] += _NEVER_FAILS / min(shape, 1)
    return log_scales[:, None]


def _log_scales_at(likelihood: Likelihood, totals: Floats) -> Floats:
    """The log scales at which T = Σ count·(H(last age) - H(entry)) is each of `totals`."""
    sample, family, shape = likelihood.sample, likelihood.family, likelihood.fixed_shape
    assert shape is not None
    log_times = np.concatenate([sample.exact.log_time, sample.right_censored.log_time, sample.left_truncated.log_time])
    counts = np.concatenate([sample.exact.count, sample.right_censored.count, -sample.left_truncated.count])
    if family.proportional_hazards:
        # scale = (Σ count·t^shape / T)^(1 / shape)
        return (logsumexp(shape * log_times, b=counts) - np.log(totals)) / shape
    # Tabulate T against the oldest unit's own H, to which it is nearly proportional, and interpolate.
    oldest_cum_hazards = np.geomspace(_LEAST_TOTAL / np.abs(counts).sum(), _MOST_TOTAL, _TABLE_POINTS)
    log_scales = log_times.max() - family.inverse_cumulative_hazard(oldest_cum_hazards, shape)
    tabulated = [counts @ family.cumulative_hazard(log_times - log_scale, shape) for log_scale in log_scales]
    return np.interp(np.log(totals), np.log(tabulated), log_scales)
