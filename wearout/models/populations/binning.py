"""A short table whose likelihood is nearly that of a long one, for the many evaluations of a search or of draws.

Rows are binned by age, finely at both ends. Each bin becomes two rows with the count and the first three moments of its
log ages: the two-point Gauss rule, which is exact for a contribution that is cubic over the bin. Intervals are also
binned by their relative width, and get their bin's mean of it.
"""

from dataclasses import replace

import numpy as np
from scipy.special import log_expit, logit

from wearout.core.types import Floats, Ints
from wearout.models.parametric.likelihood import Rows, Sample
from wearout.numerics.quadrature import spaced

_LEAST_BINS = 10  # by rank; the cube root of the number of rows is added
_EVEN_BINS = 8  # by log age, so that no bin spans a wide gap between two populations
_WIDTH_EDGES = np.append(-1e300, np.arange(-6, 4, 0.5))  # in logit(lower / upper); the first parts the left-censored
_NO_SPREAD = 1e-12


def binned(sample: Sample) -> Sample:
    """Of a sample without terms. Equal rows are merged, and a part with few distinct rows loses nothing."""
    exact, censored, truncated = (_binned_rows(rows) for rows in sample.parts[:3])
    intervals, starts = _binned_intervals(sample.intervals, sample.interval_starts)
    # A `Sample`'s constant holds -Σ ln t of its exact rows, and the bins keep that sum.
    return replace(
        sample,
        exact=exact,
        right_censored=censored,
        left_truncated=truncated,
        intervals=intervals,
        interval_starts=starts,
    )


def _binned_rows(rows: Rows) -> Rows:
    log_time, index = np.unique(rows.log_time, return_inverse=True)
    count = np.bincount(index, rows.count).astype(float)
    if len(count) <= 2 * (_bins_by_rank(len(count)) + _EVEN_BINS):
        return _rows(log_time, count)
    return _gauss_rule(log_time, count, _age_bins(log_time))[0]


def _binned_intervals(rows: Rows, log_starts: Floats) -> tuple[Rows, Floats]:
    ends, index = np.unique(rows.log_time + 1j * np.nan_to_num(log_starts), return_inverse=True)  # sorts by both
    log_time, count = ends.real, np.bincount(index, rows.count).astype(float)
    log_starts = np.where(ends.imag < -1e300, -np.inf, ends.imag)
    if len(count) <= 8 * (_bins_by_rank(len(count)) + _EVEN_BINS):
        return _rows(log_time, count), log_starts
    log_odds = logit(np.exp(log_starts - log_time))
    cells = _age_bins(log_time) * (len(_WIDTH_EDGES) + 1) + np.searchsorted(_WIDTH_EDGES, log_odds)
    _, bins = np.unique(cells, return_inverse=True)
    short, bin_of_row = _gauss_rule(log_time, count, bins)
    mean_log_odds = np.bincount(bins, count * log_odds) / np.bincount(bins, count)
    return short, short.log_time + log_expit(mean_log_odds[bin_of_row])


def _bins_by_rank(rows: int) -> int:
    return _LEAST_BINS + round(rows ** (1 / 3))


def _age_bins(log_time: Floats) -> Ints:
    """The bin of each of these rising log ages, numbered from 0 without gaps."""
    even = np.searchsorted(log_time, np.linspace(log_time[0], log_time[-1], _EVEN_BINS, endpoint=False))
    by_rank = spaced(len(log_time), _bins_by_rank(len(log_time)))
    edges = np.unique([*by_rank, *even, 1])  # the first age stays as it is: a threshold must lie below it
    return np.repeat(np.arange(len(edges) - 1), np.diff(edges))


def _gauss_rule(log_time: Floats, count: Floats, bins: Ints) -> tuple[Rows, Ints]:
    """Two rows for each bin, or one if all its ages are equal; and the bin of each.

    With the variance v and the third central moment m, they lie at m/2v ± √((m/2v)² + v) from the mean.
    """
    total = np.bincount(bins, count)
    mean = np.bincount(bins, count * log_time) / total
    deviation = log_time - mean[bins]
    squares = count * deviation * deviation
    variance = np.bincount(bins, squares) / total
    has_spread = variance > _NO_SPREAD**2
    middle = np.bincount(bins, squares * deviation) / total / (2 * np.where(has_spread, variance, np.inf))
    radius = np.sqrt(middle**2 + variance)
    share_above = np.where(has_spread, (1 - middle / np.maximum(radius, _NO_SPREAD)) / 2, 0.0)
    log_times = np.append(mean + middle - radius, mean + middle + radius)
    counts = np.append(total * (1 - share_above), total * share_above)
    kept = np.flatnonzero(counts > 0)
    return _rows(log_times[kept], counts[kept]), kept % len(total)


def _rows(log_time: Floats, count: Floats) -> Rows:
    return Rows(log_time, count, np.ones((1, len(count))))
