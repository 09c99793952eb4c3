"""Equally weighted draws from a likelihood times a prior, by quasi-random importance sampling and resampling.

With few failures the likelihood is far from normal: the best coefficients β, and their errors, change with the log
shape s. So each proposal takes

    1. s from the Laplace approximation to its marginal density, tabulated along the profile likelihood;
    2. β = β̂(s) + L(s)·u, where β̂(s) and L(s)·L(s)ᵀ are the mode and covariance at that s, and u has heavy tails.

Importance weights, the target's density over the proposal's, then remove the approximation. Systematic resampling
along a space-filling curve keeps the draws even. No random number is used, so the same data gives the same draws.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from wearout.core.types import Floats
from wearout.life.uncertainty import DRAWS
from wearout.models.parametric.estimation import MaximumLikelihood, covariance_factor
from wearout.models.parametric.likelihood import Likelihood
from wearout.numerics.newton import maximise

_LEAST_EFFECTIVE_SIZE = 200
_VALUES_PER_BATCH = 2**16  # proposals times rows
_Z_ORDER_BITS = 8  # of each coordinate

# Tracing the profile, in steps of the log shape.
_PROFILE_DEPTH = 11.0  # it ends where the log marginal density is this far below its peak
_MOST_FIRST_STEP = 0.25
_STEP_GROWTH = 1.15
_LONGEST_STEP = 0.4
_MOST_STEPS = 80  # to each side
_MODE_TOLERANCE = 0.02  # standard errors; a proposal need not be exact

# The proposal of the log shape.
_SHAPE_CELLS = 1024
_TEMPERING = 0.8  # a power of the marginal density, which makes the proposal wider than its target

LogPrior = Callable[[Floats], Floats]  # of the log shape


class _ProfilePoint(NamedTuple):
    """The normal approximation to the likelihood of the coefficients, at one shape."""

    log_shape: float
    log_marginal: float  # the log shape's density, up to a constant
    mode: Floats  # [coefficients]
    cov_factor: Floats  # [coefficients, coefficients], upper triangular


def sample_posterior(
    likelihood: Likelihood, mle: MaximumLikelihood, log_prior: LogPrior, proposals: int
) -> Floats | None:
    """[DRAWS, free parameters], or None if the likelihood times the prior has no usable integral."""
    size = likelihood.coefficient_count
    z = normal_points(len(mle.parameters), proposals)
    offsets, log_proposal = _heavy_tailed(z[:, :size], likelihood.sample.failures)
    if likelihood.fixed_shape is not None:
        points = mle.parameters + offsets @ mle.cov_factor.T
    else:
        profile = _trace_profile(likelihood, mle, log_prior)
        if profile is None:
            return None
        log_shapes, log_shape_density = _propose_log_shapes(profile, ndtr(z[:, -1]))
        coefficients, log_jacobian = _propose_coefficients(profile, log_shapes, offsets)
        points = np.column_stack([coefficients, log_shapes])
        # Dividing the proposal's density by the prior is the same as multiplying the likelihood by it.
        log_proposal += log_shape_density - log_jacobian - log_prior(log_shapes)

    batch_count = min(proposals, 1 + proposals * len(likelihood.sample) // _VALUES_PER_BATCH)
    log_likelihoods = np.concatenate([likelihood.values(batch) for batch in np.array_split(points, batch_count)])
    return resample(points, log_likelihoods - log_proposal)


@lru_cache(maxsize=8)
def normal_points(dimension: int, count: int) -> Floats:
    """[count, dimension]: standard normal Sobol points, in Z order so that neighbours in the list lie close."""
    from scipy.stats import qmc  # slow to import, and only training needs it

    half_cell = 2.0**-31  # of the points' 30-bit grid; it keeps them off 0, whose normal quantile is infinite
    cube = qmc.Sobol(dimension, seed=np.random.default_rng(0)).random(count) + half_cell  # `rng` needs SciPy 1.15
    # Z order sorts by the coordinates' interleaved binary digits. `lexsort` takes the least significant first.
    digits = [
        (cube[:, axis] * 2**place).astype(int) % 2 for place in range(_Z_ORDER_BITS, 0, -1) for axis in range(dimension)
    ]
    return ndtri(cube[np.lexsort(digits)])


def _heavy_tailed(z: Floats, failures: float) -> tuple[Floats, Floats]:
    """u = sinh(a·z) / a for standard normal z [proposals, coefficients], and its log density up to a constant.

    The tails must be heavier than the likelihood's, so a grows as the failures per coefficient become few.
    """
    spare_failures = failures - z.shape[1]
    a = 0.25 + 0.8 / (2 + spare_failures)
    log_density = -(z**2 / 2 + np.log(np.cosh(a * z))).sum(axis=1)  # du/dz = cosh(a·z)
    return np.sinh(a * z) / a, log_density


def resample(points: Floats, log_weights: Floats) -> Floats | None:
    """Systematic resampling; None if the effective sample size (Σ weight)² / Σ weight² is too small."""
    log_weights = np.where(np.isfinite(log_weights), log_weights, -np.inf)
    weights = np.exp(log_weights - log_weights.max())
    total = weights.sum()
    if np.isnan(total) or total**2 < _LEAST_EFFECTIVE_SIZE * (weights @ weights):
        return None
    evenly_spaced = total * np.arange(1, DRAWS + 1) / (DRAWS + 1)
    return points[np.searchsorted(np.cumsum(weights), evenly_spaced)]


def _trace_profile(likelihood: Likelihood, mle: MaximumLikelihood, log_prior: LogPrior) -> list[_ProfilePoint] | None:
    """Points in order of log shape, from the estimate out to both tails. None if the density does not die away."""
    centre = _profile_point(likelihood, log_prior, mle.parameters[-1], mle.parameters[:-1])
    if centre is None:
        return None
    profile = [centre]
    log_shape_error = mle.cov_factor[-1, -1]
    for sign in (-1, 1):
        previous = centre
        step = sign * min(log_shape_error / 2, _MOST_FIRST_STEP)
        mode_slope = mle.cov_factor[:-1, -1] / log_shape_error  # dβ̂/ds, which predicts the next mode
        for _ in range(_MOST_STEPS):
            point = _profile_point(likelihood, log_prior, previous.log_shape + step, previous.mode + mode_slope * step)
            if point is None:
                return None
            profile.append(point)
            if point.log_marginal < max(each.log_marginal for each in profile) - _PROFILE_DEPTH:
                break
            mode_slope = (point.mode - previous.mode) / step
            step = sign * min(_STEP_GROWTH * abs(step), _LONGEST_STEP)
            previous = point
        else:
            return None
    return sorted(profile, key=lambda each: each.log_shape)


def _profile_point(
    likelihood: Likelihood, log_prior: LogPrior, log_shape: float, start: Floats
) -> _ProfilePoint | None:
    """Laplace's approximation: the marginal density is the likelihood at the mode, times det L, times the prior."""
    at_shape = replace(likelihood, fixed_shape=float(np.exp(log_shape)))
    maximum = maximise(at_shape.expand, start, tolerance=_MODE_TOLERANCE)
    if maximum is None:
        return None
    cov_factor = covariance_factor(maximum.expansion.information)
    log_marginal = maximum.expansion.value + np.log(cov_factor.diagonal()).sum() + log_prior(np.array(log_shape))
    return _ProfilePoint(log_shape, float(log_marginal), maximum.point, cov_factor)


def _propose_log_shapes(profile: list[_ProfilePoint], probabilities: Floats) -> tuple[Floats, Floats]:
    """These quantiles of a histogram of the tempered marginal density, and its log density there up to a constant."""
    from scipy.interpolate import CubicSpline  # slow to import, and only training needs it

    knots = np.array([point.log_shape for point in profile])
    log_marginals = np.array([point.log_marginal for point in profile])
    log_marginal = CubicSpline(knots, log_marginals - log_marginals.max())
    edges = np.linspace(knots[0], knots[-1], _SHAPE_CELLS + 1)
    heights = np.exp(_TEMPERING * log_marginal((edges[1:] + edges[:-1]) / 2))
    cumulative = np.append(0, np.cumsum(heights)) / heights.sum()
    cells = np.searchsorted(cumulative[1:-1], probabilities)
    return np.interp(probabilities, cumulative, edges), np.log(heights[cells])


def _propose_coefficients(profile: list[_ProfilePoint], log_shapes: Floats, offsets: Floats) -> tuple[Floats, Floats]:
    """β̂(s) + L(s)·u, [proposals, coefficients], and ln det L(s). Both are interpolated along the profile."""
    from scipy.interpolate import CubicSpline, make_interp_spline  # slow to import, and only training needs it

    knots = np.array([point.log_shape for point in profile])
    modes = np.array([point.mode for point in profile])
    cov_factors = np.array([point.cov_factor for point in profile])
    deviations = np.zeros_like(offsets)
    log_determinant = np.zeros(len(offsets))
    # One column of L at a time: a whole matrix for each proposal could fill the memory.
    for axis, offset in enumerate(offsets.T):
        column = make_interp_spline(knots, cov_factors[:, :, axis], k=1)(log_shapes)
        deviations += column * offset[:, None]
        log_determinant += np.log(column[:, axis])
    return CubicSpline(knots, modes)(log_shapes) + deviations, log_determinant
