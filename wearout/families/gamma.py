"""Gamma: t / scale has the density x^(shape - 1)·e^(-x) / Γ(shape)."""

import numpy as np
from scipy.special import digamma, gammainc, gammaincc, gammainccinv, gammaincinv, gammaln, zeta

from wearout.core.types import Floats
from wearout.families.family import Derivatives, Family, Shape

_UNDERFLOW = 600.0  # a cumulative hazard past which survival is about to underflow
_TINY = -600.0  # a w below which t / scale is


class Gamma(Family):
    cost = 15.0

    def cumulative_hazard(self, w: Floats, k: Shape) -> Floats:
        w, shape = np.broadcast_arrays(w, k)
        x = np.exp(w)
        failed = gammainc(shape, x)
        early = w < _TINY
        failed[early] = np.exp(shape[early] * w[early] - gammaln(shape[early] + 1))
        value = -np.log1p(-failed)
        late = failed > 0.99
        value[late] = -np.log(gammaincc(shape[late], x[late]))
        far = (value > _UNDERFLOW) & np.isfinite(x)
        value[far] = np.log(_far_hazard(x[far], shape[far])) - self.log_density(w[far], shape[far])
        return value

    def log_hazard(self, w: Floats, k: Shape) -> Floats:
        w, shape = np.broadcast_arrays(w, k)
        spent = self.cumulative_hazard(w, k)
        value, far = self.log_density(w, k) + spent, spent > _UNDERFLOW
        value[far] = np.log(_far_hazard(np.exp(w[far]), shape[far]))
        return value

    def log_density(self, w: Floats, k: Shape) -> Floats:
        return k * w - np.exp(w) - gammaln(k)

    def inverse_cumulative_hazard(self, cumulative_hazard: Floats, k: Shape) -> Floats:
        level, shape = np.broadcast_arrays(cumulative_hazard, k)
        failed, late = -np.expm1(-level), level > 1
        x = np.empty(level.shape)
        x[~late] = gammaincinv(shape[~late], failed[~late])
        x[late] = gammainccinv(shape[late], np.exp(-level[late]))
        return np.where(x > np.exp(_TINY), np.log(x), (np.log(failed) + gammaln(shape + 1)) / shape)

    def mean(self, k: Shape) -> Floats:
        return np.asarray(k)

    def starting_shape(self, spread: float) -> float:
        return max(1 / spread, 1 / spread**2)

    def log_density_derivatives(self, w: Floats, k: float) -> Derivatives:
        x, by_shape = np.exp(w), k * (w - digamma(k))
        return Derivatives(
            self.log_density(w, k), k - x, by_shape, -x, np.full_like(w, k), by_shape - k * k * zeta(2, k)
        )

    def cumulative_hazard_derivatives(self, w: Floats, k: float) -> Derivatives:
        # The incomplete gamma function has no closed derivative in its shape; five points give ten digits.
        step = 2e-3 / np.sqrt(max(k, 1.0))
        least, less, value, more, most = self.cumulative_hazard(w, k * np.exp(step * np.arange(-2, 3))[:, None])
        by_shape = (8 * (more - less) - (most - least)) / (12 * step)
        bend = (16 * (more + less) - (most + least) - 30 * value) / (12 * step**2)
        density = self.log_density_derivatives(w, k)
        hazard = np.exp(density.value + value)
        return Derivatives(
            value, hazard, by_shape, hazard * (density.w + hazard), hazard * (density.s + by_shape), bend
        )


def _far_hazard(x: Floats, k: Shape) -> Floats:
    """x·h(x) far out in the tail, from Legendre's continued fraction for the incomplete gamma function."""
    fraction = x - k + 13
    for depth in range(6, 0, -1):
        fraction = x - k + 2 * depth - 1 + depth * (k - depth) / fraction
    return fraction
