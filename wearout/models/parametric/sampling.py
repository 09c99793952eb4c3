"""Equally weighted, quasi-random draws from a likelihood taken as a density of its parameters.

Few failures bend the likelihood into a ridge along the shape. So the log shape is proposed from its Laplace marginal,
and the coefficients around their best values at that shape. Importance weights make the result exact, and
systematic resampling along a space-filling curve keeps the draws even.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from wearout.core.types import Floats
from wearout.life.uncertainty import DRAWS
from wearout.models.parametric.estimation import Estimation
from wearout.models.parametric.likelihood import Likelihood
from wearout.numerics.newton import maximise

_DEPTH = 11.0  # in log density: the ridge is followed until this far below its top
_MOST_STEPS = 80
_LEAST_EFFECTIVE = 200
_BATCH = 2**16

Prior = Callable[[Floats], Floats]


class _Slice(NamedTuple):
    """The likelihood at one shape."""

    log_shape: float
    log_mass: float
    mode: Floats
    cov_factor: Floats


def sample_posterior(likelihood: Likelihood, best: Estimation, log_prior: Prior, proposals: int) -> Floats | None:
    """Draws from the likelihood times a prior of the log shape, or None if that has no usable integral."""
    size = likelihood.coefficients
    scores = normal_points(len(best.parameters), proposals)
    stretch = 0.25 + 0.8 / (2 + likelihood.sample.failures - size)
    offsets = np.sinh(stretch * scores[:, :size]) / stretch  # tails heavier than the likelihood's
    log_density = -(scores[:, :size] ** 2 / 2 + np.log(np.cosh(stretch * scores[:, :size]))).sum(axis=1)
    if likelihood.fixed_shape:
        points = best.parameters + offsets @ best.cov_factor.T
    else:
        ridge = _ridge(likelihood, best, log_prior)
        if ridge is None:
            return None
        points, log_ridge = _along(ridge, ndtr(scores[:, -1]), offsets)
        log_density += log_ridge - log_prior(points[:, -1])
    batches = np.array_split(points, min(proposals, 1 + proposals * len(likelihood.sample) // _BATCH))
    log_weights = np.concatenate([likelihood.values(batch) for batch in batches]) - log_density
    log_weights[~np.isfinite(log_weights)] = -np.inf
    weights = np.exp(log_weights - log_weights.max())
    if not weights.sum() ** 2 >= _LEAST_EFFECTIVE * (weights @ weights):
        return None
    return points[np.searchsorted(np.cumsum(weights), weights.sum() * np.arange(1, DRAWS + 1) / (DRAWS + 1))]


@lru_cache(maxsize=8)
def normal_points(dimension: int, count: int) -> Floats:
    """Standard normal Sobol points, in Z order so that neighbours in the list are near each other."""
    from scipy.stats import qmc  # slow to import, and only training needs it

    cube = qmc.Sobol(dimension, rng=0).random(count) + 2.0**-31
    bits = [(cube[:, axis] * 2**depth).astype(int) % 2 for depth in range(8, 0, -1) for axis in range(dimension)]
    return ndtri(cube[np.lexsort(bits)])


def _ridge(likelihood: Likelihood, best: Estimation, log_prior: Prior) -> list[_Slice] | None:
    def slice_at(log_shape: float, start: Floats) -> _Slice | None:
        fixed = replace(likelihood, fixed_shape=float(np.exp(log_shape)))
        found = maximise(fixed.expand, start, tolerance=0.02)
        if found is None:
            return None
        cov_factor = np.linalg.inv(np.linalg.cholesky(found.expansion.information)).T
        log_mass = found.expansion.value + np.log(cov_factor.diagonal()).sum() + log_prior(np.array(log_shape))
        return _Slice(log_shape, float(log_mass), found.point, cov_factor)

    top = slice_at(best.parameters[-1], best.parameters[:-1])
    if top is None:
        return None
    ridge, spread = [top], best.cov_factor[-1, -1]
    for sign in (-1, 1):
        here, slope, step = top, best.cov_factor[:-1, -1] / spread, sign * min(spread / 2, 0.25)
        for _ in range(_MOST_STEPS):
            there = slice_at(here.log_shape + step, here.mode + slope * step)
            if there is None:
                return None
            ridge.append(there)
            if there.log_mass < max(each.log_mass for each in ridge) - _DEPTH:
                break
            here, slope, step = there, (there.mode - here.mode) / step, sign * min(1.15 * abs(step), 0.4)
        else:
            return None
    return sorted(ridge, key=lambda each: each.log_shape)


def _along(ridge: list[_Slice], chances: Floats, offsets: Floats) -> tuple[Floats, Floats]:
    """Points at these quantiles of the log shape and offsets from the ridge, and the log density that this adds."""
    from scipy.interpolate import CubicSpline, make_interp_spline  # as above

    grid, log_masses, modes, roots = map(np.array, zip(*ridge, strict=True))
    edges = np.linspace(grid[0], grid[-1], 1025)
    masses = np.exp(0.8 * CubicSpline(grid, log_masses - log_masses.max())((edges[1:] + edges[:-1]) / 2))
    cumulative = np.append(0, np.cumsum(masses)) / masses.sum()
    log_shapes = np.interp(chances, cumulative, edges)
    cells = np.searchsorted(cumulative[1:-1], chances)
    moved = np.zeros_like(offsets)
    log_scales = np.zeros(len(offsets))
    for axis, offset in enumerate(offsets.T):
        column = make_interp_spline(grid, roots[:, :, axis], k=1)(log_shapes)
        moved += column * offset[:, None]
        log_scales += np.log(column[:, axis])
    return np.column_stack([CubicSpline(grid, modes)(log_shapes) + moved, log_shapes]), np.log(
        masses[cells]
    ) - log_scales
