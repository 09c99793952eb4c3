"""Partial pooling: the population of levels by penalised marginal likelihood, and then each level's posterior.

The population's own uncertainty is normal, from the information at its estimate. It moves each level's posterior as it
moves that posterior's mean, to first order. So levels are correlated through the population.
"""

from collections.abc import Iterator
from itertools import count, pairwise
from typing import NamedTuple

import numpy as np

from wearout.core.errors import Refusal
from wearout.core.types import Bools, Floats, Ints
from wearout.data.life_data import LifeData
from wearout.families.location_scale import LocationScale
from wearout.models.levels.likelihood import LevelLikelihoods
from wearout.models.levels.population import LOG_TAU, MEAN_LOG_SHAPE, SLOPE, log_prior
from wearout.models.levels.posterior import LevelPosteriors
from wearout.models.levels.quantile_map import QuantileMaps
from wearout.models.parametric.estimation import covariance_factor
from wearout.models.parametric.likelihood import Sample
from wearout.models.trainer import OnStage
from wearout.numerics.newton import QuadraticExpansion, maximise

_ROWS_AT_ONCE = 16_384
_LEVELS_AT_ONCE = 512
_FIRST_SPREADS = np.log([0.5, 0.2])  # σ and τ
_LOG_NO_SPREAD = np.log(1e-5)  # τ, where the shape is fixed
_TOLERANCE = 0.02  # standard errors
_QUADRATURE_ERROR = 0.003  # in the log-likelihood of one level
_SURVIVOR_WEIGHT = 1e-3  # in a level's centre, beside a failure's 1

_NO_MAXIMUM = (
    "The pooled fit did not converge: the data is too sparse to estimate how much the levels differ. Fix the shape "
    "with `fixed`, use fewer covariates, or fit the levels apart with pooling: none."
)


class PooledEstimate(NamedTuple):
    parameters: Floats  # of the population: see `population`
    cov_factor: Floats  # [parameters, free parameters]: L
    centres: Floats  # [levels, terms]: x̄
    posteriors: QuantileMaps
    sensitivity: Floats  # [levels, 2, free parameters]: of a level's two normal scores to the population's z
    log_likelihood: float  # marginal


def estimate_population(
    family: LocationScale, data: LifeData, codes: Ints, matrix: Floats, start: Floats, on_stage: OnStage, *, fixed: bool
) -> PooledEstimate:
    """`codes` [rows] number the levels from 0, and `matrix` is the design's.

    `start` is one fit for all: its intercept, coefficients and log shape. With `fixed`, every level keeps that shape.
    """
    parameters = np.concatenate([start[[0, -1]], _FIRST_SPREADS, [0.0], start[1:-1]])
    free: Bools = np.ones(len(parameters), bool)
    if fixed:
        parameters[LOG_TAU] = _LOG_NO_SPREAD
        free[[MEAN_LOG_SHAPE, LOG_TAU, SLOPE]] = False
    centres = _centres(data, codes, matrix)
    groups = list(_groups(family, data, codes, matrix, centres, parameters))
    rounds = count(1)

    def expand(free_parameters: Floats) -> QuadraticExpansion:
        on_stage(f"fitting the population, round {next(rounds)}")
        parameters[free] = free_parameters
        parts = [log_prior(parameters), *(group.integrals(parameters).expansion for group in groups)]
        value, score, information = (np.sum(each, axis=0) for each in zip(*parts, strict=True))
        return QuadraticExpansion(float(value), score[free], information[np.ix_(free, free)])

    noise = _QUADRATURE_ERROR * len(centres)
    maximum = maximise(expand, parameters[free], _short_step, _TOLERANCE, noise)
    if maximum is None:
        raise Refusal("no_finite_estimate", _NO_MAXIMUM)
    parameters[free] = maximum.point
    cov_factor = np.zeros((len(parameters), len(maximum.point)))
    cov_factor[free] = covariance_factor(maximum.expansion.information)

    sensitivities: list[Floats] = []
    maps: list[QuantileMaps] = []
    for group in groups:
        on_stage(f"fitting levels: {sum(map(len, sensitivities)):,} of {len(centres):,}")
        sensitivities.append(group.integrals(parameters).sensitivity @ cov_factor)
        maps.append(group.quantile_maps())
    posteriors = QuantileMaps(*map(np.concatenate, zip(*maps, strict=True)))
    log_likelihood = maximum.expansion.value - log_prior(parameters).value
    if fixed:
        posteriors.log_shape.fill(start[-1])
        parameters[LOG_TAU] = -np.inf
    return PooledEstimate(parameters, cov_factor, centres, posteriors, np.concatenate(sensitivities), log_likelihood)


def _short_step(point: Floats, step: Floats) -> Floats:
    """No parameter moves by more than 1, so that each level's posterior is found again near where it was."""
    return point + step / max(1, np.abs(step).max())


def _centres(data: LifeData, codes: Ints, matrix: Floats) -> Floats:
    """[levels, terms]: the mean terms of each level's failures. Its scale there depends least on β."""
    weights = data.count * np.where(data.failed, 1, _SURVIVOR_WEIGHT)
    totals = np.bincount(codes, weights)
    sums = np.reshape([np.bincount(codes, weights * term) for term in matrix], (-1, len(totals)))
    return (sums / totals).T


def _groups(
    family: LocationScale, data: LifeData, codes: Ints, matrix: Floats, centres: Floats, parameters: Floats
) -> Iterator[LevelPosteriors]:
    """Runs of levels that are worked on together: enough to hide NumPy's overhead, few enough to keep arrays small."""
    order = np.argsort(codes, kind="stable")
    first_rows = np.append(0, np.bincount(codes).cumsum())
    run = first_rows[:-1] // _ROWS_AT_ONCE + np.arange(len(centres)) // _LEVELS_AT_ONCE
    _, first_levels = np.unique(run, return_index=True)
    for first, end in pairwise([*first_levels, len(centres)]):
        rows = order[first_rows[first] : first_rows[end]]
        own, levels = data[rows], codes[rows] - first
        terms = np.vstack([matrix[:, rows] - centres[codes[rows]].T, levels])
        likelihoods = LevelLikelihoods(family, Sample.of(own, terms), end - first)
        units = np.bincount(levels, own.count).astype(float)
        yield LevelPosteriors(likelihoods, centres[first:end], units, parameters)
