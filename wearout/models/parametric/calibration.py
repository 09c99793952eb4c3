"""Draws of the parameters whose quantiles are bounds that keep their promise on few failures.

They integrate the likelihood under a prior that is flat in the coefficients and the log shape, which is exact for
complete and failure-stopped samples of a location-scale family. A test stopped by the clock is taken to lie half-way
to its next failure: the prior is multiplied by the square root of the hazard where the survivors stand.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from wearout.core.types import Floats
from wearout.data.life_data import LifeData
from wearout.life.uncertainty import DRAWS
from wearout.models.parametric.estimation import Estimation
from wearout.models.parametric.likelihood import Likelihood, Rows, Sample
from wearout.models.parametric.sampling import normal_points, sample_posterior
from wearout.models.parametric.weibayes import chi_square_draws, has_chi_square_bounds

WALD_FROM_FAILURES = 200

_SMALL = 2_000  # rows, times the family's cost
_LARGEST = 3_000_000


def calibrated_draws(data: LifeData, matrix: Floats, likelihood: Likelihood, best: Estimation) -> Floats | None:
    """[DRAWS, parameters], or None where the failures tell too little."""
    if has_chi_square_bounds(likelihood):
        return chi_square_draws(likelihood)
    sample, free = likelihood.sample, len(best.parameters)
    work = len(sample) * likelihood.family.cost
    if data.failures >= WALD_FROM_FAILURES and work > _SMALL * likelihood.family.cost:
        scores = normal_points(free, 4096)
        return best.parameters + scores[np.linspace(0, len(scores) - 1, DRAWS).astype(int)] @ best.cov_factor.T
    if data.failures < free or work > _LARGEST:
        return None
    half = _half_failures(data, matrix, likelihood, best.parameters)
    exact, left_truncated = (_merged(rows, half) for rows in (sample.exact, sample.left_truncated))
    weighted = replace(
        sample, exact=exact, left_truncated=left_truncated, right_censored=_merged(sample.right_censored)
    )
    proposals = 16384 if data.failures < WALD_FROM_FAILURES and work <= _SMALL else 4096
    return sample_posterior(replace(likelihood, sample=weighted), best, _shape_prior(data, sample, free), proposals)


def _shape_prior(data: LifeData, sample: Sample, parameters: int) -> Callable[[Floats], Floats]:
    """The log prior of the log shape: flat, unless the likelihood would then have no finite integral.

    Only a failure with a known lower end, among units seen from new, keeps the shape away from 0. Where those are
    too few, the prior falls as Jeffreys' does once the shape is too small to show over the ages observed.
    """
    seen_from_new = np.any((data.entry == 0) & (data.last_seen > 0))
    missing = max(parameters - seen_from_new * (data.count @ (data.failed & (data.lower > 0))), 0)
    log_ages = np.concatenate([rows.log_time for rows in sample.parts])
    earliest = (
        log_ages.min()
        if seen_from_new
        else np.median(sample.left_truncated.log_time if len(sample.left_truncated) else log_ages)
    )
    window = (log_ages.max() - earliest) / np.sqrt(12)
    return lambda log_shape: missing * np.log(np.tanh(window * np.exp(log_shape)))


def _half_failures(data: LifeData, matrix: Floats, likelihood: Likelihood, parameters: Floats) -> Rows:
    """One row, at the centre of the units that the clock stopped, counting up to a half for each coefficient.

    They weigh by their leverage, so the row fades as the sample nears completion. Firth's correction would scale the
    halves by their share of all leverage; its square root balances the two sides' misses better in simulation.
    """
    last_rows = np.arange(len(data))  # of each unit
    if data.unit is not None:
        order = np.argsort(-data.last_seen)
        last_rows = order[np.unique(data.unit[order], return_index=True)[1]]
    last_rows = last_rows[data.last_seen[last_rows] > 0]
    data = data[last_rows]
    terms = np.vstack([np.ones(len(data)), matrix[:, last_rows]])
    rows = Rows(np.log(data.last_seen), data.count, terms)
    coefficients, shape = likelihood.split(parameters[None])
    hazard = rows.count * likelihood.family.cumulative_hazard(rows.offsets(coefficients), shape)[0]
    leverage = hazard * (terms * (np.linalg.pinv((terms * hazard) @ terms.T) @ terms)).sum(axis=0)
    by_clock = leverage * (~data.failed & ~np.isin(data.lower, data.upper[data.exact]))
    if not by_clock.any():
        return rows[:0]
    weights, count = by_clock / by_clock.sum(), np.sqrt(len(terms) * by_clock.sum()) / 2
    return Rows(np.array([rows.log_time @ weights]), np.array([count]), (terms @ weights)[:, None])


def _merged(*parts: Rows) -> Rows:
    """The rows together, with equal ones as one."""
    table = np.hstack([np.vstack([rows.log_time, rows.terms]) for rows in parts])
    distinct, places = np.unique(table, axis=1, return_inverse=True)
    counts = np.bincount(places.ravel(), np.concatenate([rows.count for rows in parts]))
    return Rows(distinct[0], counts.astype(float), distinct[1:])
