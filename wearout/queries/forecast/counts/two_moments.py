"""Quantiles of a count from its mean and variance in each of some parameter sets.

In each set the count is taken as the member of Panjer's class with those two moments: binomial if the variance is less
than the mean, Poisson if they are equal, and negative binomial if it is greater.
"""

import numpy as np
from scipy.special import betainc, pdtr

from wearout.core.progress import checkpoint
from wearout.core.types import Floats

_GREATEST_COUNT = 1e15  # a greater one has no limit
_ROUNDING = 1e-9


def mixture_quantiles(mean: Floats, variance: Floats, weights: Floats, levels: Floats) -> Floats:
    """[counts, levels]: the least n with P(N ≤ n) at least each level, by bisection. It may be infinite.

    `mean` and `variance` are [counts, sets], and the sets are mixed with these `weights`.
    """
    level = np.tile(levels, len(mean))
    mean = mean.repeat(len(levels), axis=0)
    variance = np.maximum(variance.repeat(len(levels), axis=0), _ROUNDING * mean)

    # Cantelli's inequality gives a count that every set stays within.
    limits = mean + np.sqrt(variance * (level / (1 - level))[:, None])
    high = np.ceil(np.fmin(limits, _GREATEST_COUNT).max(axis=1))
    low = np.full(len(high), -1.0)
    has_limit = _cdf(high, mean, variance) @ weights >= level - _ROUNDING
    while len(searching := np.flatnonzero(has_limit & (high - low > 1))):
        checkpoint()
        middle = np.ceil((low[searching] + high[searching]) / 2)
        is_reached = _cdf(middle, mean[searching], variance[searching]) @ weights >= level[searching] - _ROUNDING
        high[searching[is_reached]] = middle[is_reached]
        low[searching[~is_reached]] = middle[~is_reached]
    return np.where(has_limit, high, np.inf).reshape(-1, len(levels))


def _cdf(counts: Floats, mean: Floats, variance: Floats) -> Floats:
    """[counts, sets]: P(N ≤ n). A count without limit has no part below n."""
    n = np.broadcast_to(counts[:, None], mean.shape)
    size = mean**2 / np.abs(variance - mean)  # the binomial's number of trials, which need not be whole
    is_over = variance > mean * (1 + _ROUNDING)
    is_under = variance < mean * (1 - _ROUNDING)
    is_poisson = ~is_over & ~is_under
    has_more_trials = is_under & (n < size)

    cdf = np.ones(mean.shape)
    cdf[is_poisson] = pdtr(n[is_poisson], mean[is_poisson])
    cdf[is_over] = betainc(size[is_over], n[is_over] + 1, (mean / variance)[is_over])
    cdf[has_more_trials] = betainc(
        (size - n)[has_more_trials], n[has_more_trials] + 1, (variance / mean)[has_more_trials]
    )
    return np.nan_to_num(cdf)
