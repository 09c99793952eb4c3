"""The gamma family: x = t / scale = e^w has the density x^(k - 1)·e^(-x) / Γ(k).

F(t) is the regularised incomplete gamma function P(k, x), and S(t) its complement Q(k, x).
"""

import numpy as np
from scipy.special import digamma, gammainc, gammaincc, gammainccinv, gammaincinv, gammaln, zeta

from wearout.core.types import Floats
from wearout.families.family import Derivatives, Family, Shape

_MOST_CUM_HAZARD = 600.0  # above it, S = e^-H is about to underflow
_LEAST_W = -600.0  # below it, x = e^w is about to underflow
_NEARLY_ALL_FAILED = 0.99  # above this F, 1 - F loses digits
_FRACTION_DEPTH = 6


class Gamma(Family):
    cost = 15.0

    def cumulative_hazard(self, w: Floats, k: Shape) -> Floats:
        w, shape = np.broadcast_arrays(w, k)
        x = np.exp(w)
        failure_probability = gammainc(shape, x)
        # For a tiny x, F = x^k / Γ(k + 1).
        early = w < _LEAST_W
        failure_probability[early] = np.exp(shape[early] * w[early] - gammaln(shape[early] + 1))
        cum_hazard = -np.log1p(-failure_probability)

        late = failure_probability > _NEARLY_ALL_FAILED
        cum_hazard[late] = -np.log(gammaincc(shape[late], x[late]))
        # Where S underflows, H = ln h - ln f.
        tail = (cum_hazard > _MOST_CUM_HAZARD) & np.isfinite(x)
        cum_hazard[tail] = np.log(_tail_hazard(x[tail], shape[tail])) - self.log_density(w[tail], shape[tail])
        return cum_hazard

    def log_hazard(self, w: Floats, k: Shape) -> Floats:
        """ln h = ln f + H."""
        w, shape = np.broadcast_arrays(w, k)
        cum_hazard = self.cumulative_hazard(w, k)
        log_hazard = self.log_density(w, k) + cum_hazard
        tail = cum_hazard > _MOST_CUM_HAZARD
        log_hazard[tail] = np.log(_tail_hazard(np.exp(w[tail]), shape[tail]))
        return log_hazard

    def log_density(self, w: Floats, k: Shape) -> Floats:
        return k * w - np.exp(w) - gammaln(k)

    def inverse_cumulative_hazard(self, cum_hazard: Floats, k: Shape) -> Floats:
        """Inverts F early in life and S late in life, so that neither is rounded to 1."""
        cum_hazard, shape = np.broadcast_arrays(cum_hazard, k)
        failure_probability = -np.expm1(-cum_hazard)
        late = cum_hazard > 1
        x = np.empty(cum_hazard.shape)
        x[~late] = gammaincinv(shape[~late], failure_probability[~late])
        x[late] = gammainccinv(shape[late], np.exp(-cum_hazard[late]))
        w_of_tiny_x = (np.log(failure_probability) + gammaln(shape + 1)) / shape
        return np.where(x > np.exp(_LEAST_W), np.log(x), w_of_tiny_x)

    def mean(self, k: Shape) -> Floats:
        return np.asarray(k)

    def starting_shape(self, log_time_sd: float) -> float:
        """The variance of ln T is about 1 / k² for a small k, and 1 / k for a large one."""
        return max(1 / log_time_sd, 1 / log_time_sd**2)

    def log_density_derivatives(self, w: Floats, k: float) -> Derivatives:
        x = np.exp(w)
        by_s = k * (w - digamma(k))
        trigamma = zeta(2, k)
        return Derivatives(
            self.log_density(w, k), w=k - x, s=by_s, ww=-x, ws=np.full_like(w, k), ss=by_s - k * k * trigamma
        )

    def cumulative_hazard_derivatives(self, w: Floats, k: float) -> Derivatives:
        # Q(k, x) has no closed derivative in k. Five-point central differences in s give ten digits.
        step = 2e-3 / np.sqrt(max(k, 1.0))
        shapes = k * np.exp(step * np.arange(-2, 3))
        down2, down1, cum_hazard, up1, up2 = self.cumulative_hazard(w, shapes[:, None])
        by_s = (8 * (up1 - down1) - (up2 - down2)) / (12 * step)
        by_ss = (16 * (up1 + down1) - (up2 + down2) - 30 * cum_hazard) / (12 * step**2)
        # ∂H/∂w is the hazard of ln T, exp(ln f + H), from which the other two follow.
        log_density = self.log_density_derivatives(w, k)
        hazard = np.exp(log_density.value + cum_hazard)
        by_ww = hazard * (log_density.w + hazard)
        by_ws = hazard * (log_density.s + by_s)
        return Derivatives(cum_hazard, w=hazard, s=by_s, ww=by_ww, ws=by_ws, ss=by_ss)


def _tail_hazard(x: Floats, k: Shape) -> Floats:
    """x·h(x) far out in the tail, from Legendre's continued fraction for the incomplete gamma function."""
    fraction = x - k + (2 * _FRACTION_DEPTH + 1)
    for depth in range(_FRACTION_DEPTH, 0, -1):
        fraction = x - k + 2 * depth - 1 + depth * (k - depth) / fraction
    return fraction
