"""Calibrated draws: parameter sets whose quantiles are bounds that keep their confidence level on few failures.

They are draws from the likelihood times a probability-matching prior. For a complete sample of a location-scale
family, or one whose groups are each failure-censored (Type II), a prior that is flat in the coefficients and the log
shape gives exact confidence bounds. Time censoring (Type I) needs a correction: see `time_censoring_correction`.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from wearout.core.types import Bools, Floats
from wearout.data.life_data import Category, LifeData
from wearout.families.location_scale import LocationScale
from wearout.life.uncertainty import DRAWS
from wearout.models.parametric.estimation import MaximumLikelihood
from wearout.models.parametric.likelihood import Likelihood, Rows, Sample
from wearout.models.parametric.sampling import LogPrior, normal_points, sample_posterior
from wearout.models.parametric.thinning import thin
from wearout.models.parametric.weibayes import chi_square_draws, has_chi_square_bounds
from wearout.numerics.linear_algebra import leverages
from wearout.terms.design import Design

# With so many failures in all, and so many in every level, the likelihood is close to normal.
WALD_FROM_FAILURES = 200
_WALD_FROM_LEVEL_FAILURES = 20

FEW_ROWS = 2_000
_MOST_WORK = 100_000  # rows, times the family's cost
FEW_PROPOSALS = 4096
MANY_PROPOSALS = 16384


class Prior(NamedTuple):
    """The hazard at a pseudo-failure, to the power of its count, times a function of the shape."""

    pseudo_failure: Rows
    of_log_shape: LogPrior


PriorOf = Callable[[LifeData, Likelihood], Prior]


def is_nearly_normal(data: LifeData, design: Design) -> bool:
    """Whether Wald bounds will do. A number with two values, such as 0 and 1, has two levels."""
    if data.failures < WALD_FROM_FAILURES:
        return False
    failures = np.where(data.failed, data.count, 0.0)
    for covariate in design.covariates:
        values = data.covariates[covariate.column]
        if isinstance(values, Category):
            by_level = np.bincount(values.codes, failures)[np.bincount(values.codes) > 0]
        else:
            is_high = values == values.max()
            if not (is_high | (values == values.min())).all():
                continue
            by_level = np.bincount(is_high, failures)
        if by_level.min() < _WALD_FROM_LEVEL_FAILURES:
            return False
    return True


def calibrated_draws(
    data: LifeData,
    matrix: Floats,
    likelihood: Likelihood,
    mle: MaximumLikelihood,
    *,
    nearly_normal: bool,
    prior_of: PriorOf | None = None,
) -> Floats | None:
    """[DRAWS, free parameters]; None where the failures tell too little, or are too many to integrate.

    `prior_of` takes the place of the prior for lives.
    """
    if has_chi_square_bounds(likelihood):
        return chi_square_draws(likelihood)
    if nearly_normal and len(likelihood.sample) > FEW_ROWS:
        return normal_draws(mle)
    free_parameters = len(mle.parameters)
    if data.failures < free_parameters or np.count_nonzero(data.failed) * likelihood.family.cost > _MOST_WORK:
        return None

    rows, count = thin(data, matrix, likelihood, mle.parameters)
    thinned, matrix = replace(data[rows], count=count), matrix[:, rows]
    sample = Sample.of(thinned, matrix)

    def prior_for_lives(data: LifeData, likelihood: Likelihood) -> Prior:
        proper_prior = log_shape_prior(data, likelihood, free_parameters)
        is_last = (_is_last_row_of_unit(data) & (data.last_seen > 0))[rows]
        centre, power = time_censoring_correction(thinned[is_last], matrix[:, is_last], likelihood, mle.parameters)
        return Prior(centre, lambda log_shape: proper_prior(log_shape) + power * log_shape)

    pseudo_failure, log_prior = (prior_of or prior_for_lives)(data, likelihood)
    # A row that enters and fails at one age multiplies the likelihood by f / S = h, to the power of its count.
    corrected = replace(
        sample,
        exact=_merged(sample.exact, pseudo_failure),
        left_truncated=_merged(sample.left_truncated, pseudo_failure),
        right_censored=_merged(sample.right_censored),
    )
    is_costly = len(sample) * likelihood.family.cost > FEW_ROWS
    proposals = FEW_PROPOSALS if nearly_normal or is_costly else MANY_PROPOSALS
    return sample_posterior(replace(likelihood, sample=corrected), mle, log_prior, proposals)


def normal_draws(mle: MaximumLikelihood) -> Floats:
    """θ̂ + L·z, for standard normal z."""
    z = normal_points(len(mle.parameters), FEW_PROPOSALS)
    evenly_spaced = np.linspace(0, len(z) - 1, DRAWS).astype(int)
    return mle.parameters + z[evenly_spaced] @ mle.cov_factor.T


def log_shape_prior(data: LifeData, likelihood: Likelihood, free_parameters: int) -> LogPrior:
    """The log prior of the log shape: flat, unless the likelihood would then have no finite integral.

    Only a failure with a known lower end, in a table with units seen from new, keeps the shape away from 0. If there
    are m fewer of those than parameters, the prior is tanh(sd·shape)^m, where sd is that of log ages spread evenly over
    those observed. It falls as shape^m, like Jeffreys' prior, once the shape is too small to show over those ages.
    """
    sample = likelihood.sample
    log_ages = np.concatenate([rows.log_time for rows in sample.parts])
    some_seen_from_new = np.any((data.entry == 0) & (data.last_seen > 0))
    if some_seen_from_new:
        informative_failures = int(data.count @ (data.failed & (data.lower > 0)))
        earliest = log_ages.min()
    else:
        informative_failures = 0
        earliest = np.median(sample.left_truncated.log_time if len(sample.left_truncated) else log_ages)
    shortfall = max(free_parameters - informative_failures, 0)
    if not isinstance(likelihood.family, LocationScale):  # its coefficients do not spread as the shape falls
        shortfall = min(shortfall, 1)
    log_age_sd = (log_ages.max() - earliest) / np.sqrt(12)
    return lambda log_shape: shortfall * np.log(np.tanh(log_age_sd * np.exp(log_shape)))


def time_censoring_correction(
    data: LifeData, matrix: Floats, likelihood: Likelihood, parameters: Floats
) -> tuple[Rows, float]:
    """The prior's factor for Type I censoring, as a pseudo-failure and a further power of the shape.

    `data` has the last row of each unit.

    With c = -∂²l/∂w² for each unit, its leverage is c·xᵀ·(Σ c·x·xᵀ)⁻¹·x. The leverages sum to the number of
    coefficients p, and each time-censored unit multiplies the prior by

        h^(leverage·(1 - 1/2p)) · shape^(leverage/2p),    where h is the hazard of its log age.

    The whole leverage is the matching prior for the shape, and for a sum of many log rates. A single rate needs half a
    failure less, as χ²(2r + 1) lies between χ²(2r) and χ²(2r + 2). Since h is proportional to the shape, the second
    factor makes up what the shape loses by that. One row at the units' centre, with the same gradient in β, stands for
    all their hazards.

    A test that stops at m failures is exact for only m coefficients, and is as though time-censored for the others. So
    a failure-censored unit has h^(leverage·(1 - m/p)).
    """
    terms = np.vstack([np.ones(len(data)), matrix])  # [coefficients, units]
    units = Rows(np.log(data.last_seen), data.count, terms)
    failed = data.failed
    # A unit that was taken off test at the time of a failure is failure-censored.
    is_failure_censored = ~failed & np.isin(data.lower, data.upper[data.exact])
    stops = len(np.unique(data.lower[is_failure_censored]))
    shape_share = np.where(is_failure_censored, max(1 - stops / len(terms), 0), ~failed)
    hazard_share = np.where(is_failure_censored, shape_share, (1 - 1 / (2 * len(terms))) * shape_share)
    if not shape_share.any():
        return units[:0], 0.0

    coefficients, shapes = likelihood.split(parameters[None])
    family, shape = likelihood.family, np.asarray(shapes).item()
    w = units.w(coefficients[0])
    cum_hazard = family.cumulative_hazard_derivatives(w, shape)
    curvature = cum_hazard.ww.copy()
    curvature[failed] = -family.log_density_derivatives(w[failed], shape).ww
    curvature *= units.count
    leverage = leverages(terms, curvature)

    slopes = hazard_share * leverage * np.nan_to_num(cum_hazard.ww / cum_hazard.w)  # of the log prior, in w
    if not slopes.sum() > 0:
        return units[:0], 0.0
    weights = slopes / slopes.sum()
    centre = Rows(np.array([units.log_time @ weights]), np.ones(1), (terms @ weights)[:, None])
    at_centre = family.cumulative_hazard_derivatives(centre.w(coefficients[0]), shape)
    count = slopes.sum() / (at_centre.ww / at_centre.w)
    # The row's own h brings the shape to the power of its count.
    shape_power = shape_share @ leverage - count.item()
    return replace(centre, count=count), shape_power


def _is_last_row_of_unit(data: LifeData) -> Bools:
    if data.unit is None:
        return np.ones(len(data), bool)
    latest_first = np.argsort(-data.last_seen)
    _, first_of_each_unit = np.unique(data.unit[latest_first], return_index=True)
    is_last = np.zeros(len(data), bool)
    is_last[latest_first[first_of_each_unit]] = True
    return is_last


def _merged(*parts: Rows) -> Rows:
    """The rows together. Equal ones become one with their counts summed, which is quicker to evaluate."""
    table = np.hstack([np.vstack([rows.log_time, rows.terms]) for rows in parts])
    distinct, index = np.unique(table, axis=1, return_inverse=True)
    counts = np.bincount(index.ravel(), np.concatenate([rows.count for rows in parts]))
    return Rows(log_time=distinct[0], count=counts.astype(float), terms=distinct[1:])
