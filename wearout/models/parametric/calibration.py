"""Calibrated draws: parameter sets whose quantiles are bounds that keep their confidence level on few failures.

They are draws from the likelihood times a prior that is flat in the coefficients and the log shape. For a complete
or failure-censored (Type II) sample of a location-scale family, the quantiles of such draws are exact confidence
bounds. A time-censored (Type I) test is taken to lie half-way to its next failure, as χ²(2r + 1) lies between χ²(2r)
and χ²(2r + 2): the prior is multiplied by the square root of the hazard where the survivors stand.
"""

from dataclasses import replace

import numpy as np

from wearout.core.types import Floats, Ints
from wearout.data.life_data import LifeData
from wearout.life.uncertainty import DRAWS
from wearout.models.parametric.estimation import MaximumLikelihood
from wearout.models.parametric.likelihood import Likelihood, Rows, Sample
from wearout.models.parametric.sampling import LogPrior, normal_points, sample_posterior
from wearout.models.parametric.weibayes import chi_square_draws, has_chi_square_bounds

WALD_FROM_FAILURES = 200  # with so many, the likelihood is close to normal

_FEW_ROWS = 2_000
_MOST_WORK = 3_000_000  # rows, times the family's cost
_FEW_PROPOSALS = 4096
_MANY_PROPOSALS = 16384


def calibrated_draws(data: LifeData, matrix: Floats, likelihood: Likelihood, mle: MaximumLikelihood) -> Floats | None:
    """[DRAWS, free parameters]; None where the failures tell too little, or the table is too large to integrate."""
    if has_chi_square_bounds(likelihood):
        return chi_square_draws(likelihood)
    sample = likelihood.sample
    many_failures = data.failures >= WALD_FROM_FAILURES
    if many_failures and len(sample) > _FEW_ROWS:
        return _normal_draws(mle)
    free_parameters = len(mle.parameters)
    work = len(sample) * likelihood.family.cost
    if data.failures < free_parameters or work > _MOST_WORK:
        return None

    # A row that enters and fails at one age multiplies the likelihood by f / S = h, to the power of its count.
    pseudo_failure = _pseudo_failure(data, matrix, likelihood, mle.parameters)
    corrected = replace(
        sample,
        exact=_merged(sample.exact, pseudo_failure),
        left_truncated=_merged(sample.left_truncated, pseudo_failure),
        right_censored=_merged(sample.right_censored),
    )
    log_prior = _log_shape_prior(data, sample, free_parameters)
    proposals = _FEW_PROPOSALS if many_failures or work > _FEW_ROWS else _MANY_PROPOSALS
    return sample_posterior(replace(likelihood, sample=corrected), mle, log_prior, proposals)


def _normal_draws(mle: MaximumLikelihood) -> Floats:
    """θ̂ + L·z, for standard normal z."""
    z = normal_points(len(mle.parameters), _FEW_PROPOSALS)
    evenly_spaced = np.linspace(0, len(z) - 1, DRAWS).astype(int)
    return mle.parameters + z[evenly_spaced] @ mle.cov_factor.T


def _log_shape_prior(data: LifeData, sample: Sample, free_parameters: int) -> LogPrior:
    """The log prior of the log shape: flat, unless the likelihood would then have no finite integral.

    Only a failure with a known lower end, in a table with units seen from new, keeps the shape away from 0. If there
    are m fewer of those than parameters, the prior is tanh(sd·shape)^m, where sd is that of log ages spread evenly over
    those observed. It falls as shape^m, like Jeffreys' prior, once the shape is too small to show over those ages.
    """
    log_ages = np.concatenate([rows.log_time for rows in sample.parts])
    some_seen_from_new = np.any((data.entry == 0) & (data.last_seen > 0))
    if some_seen_from_new:
        informative_failures = int(data.count @ (data.failed & (data.lower > 0)))
        earliest = log_ages.min()
    else:
        informative_failures = 0
        earliest = np.median(sample.left_truncated.log_time if len(sample.left_truncated) else log_ages)
    shortfall = max(free_parameters - informative_failures, 0)
    log_age_sd = (log_ages.max() - earliest) / np.sqrt(12)
    return lambda log_shape: shortfall * np.log(np.tanh(log_age_sd * np.exp(log_shape)))


def _pseudo_failure(data: LifeData, matrix: Floats, likelihood: Likelihood, parameters: Floats) -> Rows:
    """The correction for Type I censoring: one row, at the leverage-weighted mean of the time-censored units.

    Failures are like Poisson counts of mean H, so a unit has the leverage H·xᵀ·(Σ H·x·xᵀ)⁻¹·x, and all of them sum to
    the number of coefficients p. If the time-censored units have the share q of that sum, the row counts p·√q / 2
    failures, and so fades as the sample nears completion. Firth's correction would count p·q / 2; the square root
    balances the misses of the lower and upper bounds better in simulation. Without such units there is no row.
    """
    last_rows = _last_row_of_each_unit(data)
    last_rows = last_rows[data.last_seen[last_rows] > 0]
    units = data[last_rows]
    terms = np.vstack([np.ones(len(units)), matrix[:, last_rows]])  # [coefficients, units]
    rows = Rows(np.log(units.last_seen), units.count, terms)

    coefficients, shape = likelihood.split(parameters[None])
    expected_failures = rows.count * likelihood.family.cumulative_hazard(rows.w(coefficients), shape)[0]
    information = (terms * expected_failures) @ terms.T
    leverage = expected_failures * (terms * (np.linalg.pinv(information) @ terms)).sum(axis=0)

    # A unit that was taken off test at the time of a failure is failure-censored.
    is_time_censored = ~units.failed & ~np.isin(units.lower, units.upper[units.exact])
    censored_leverage = leverage * is_time_censored
    if not censored_leverage.any():
        return rows[:0]
    weights = censored_leverage / censored_leverage.sum()
    count = np.sqrt(len(terms) * censored_leverage.sum()) / 2
    return Rows(np.array([rows.log_time @ weights]), np.array([count]), (terms @ weights)[:, None])


def _last_row_of_each_unit(data: LifeData) -> Ints:
    if data.unit is None:
        return np.arange(len(data))
    latest_first = np.argsort(-data.last_seen)
    _, first_of_each_unit = np.unique(data.unit[latest_first], return_index=True)
    return latest_first[first_of_each_unit]


def _merged(*parts: Rows) -> Rows:
    """The rows together. Equal ones become one with their counts summed, which is quicker to evaluate."""
    table = np.hstack([np.vstack([rows.log_time, rows.terms]) for rows in parts])
    distinct, index = np.unique(table, axis=1, return_inverse=True)
    counts = np.bincount(index.ravel(), np.concatenate([rows.count for rows in parts]))
    return Rows(log_time=distinct[0], count=counts.astype(float), terms=distinct[1:])
