"""The log-location-scale families: Weibull, exponential, lognormal and log-logistic.

In each, z = (ln t - mu) / sigma has one standard distribution. Here mu = ln scale and sigma = 1 / k, so z = k·w.
"""

from abc import abstractmethod
from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np
from scipy.special import erfcx, expit, gamma, gammaincc, log_ndtr, ndtri_exp

from wearout.core.types import Floats
from wearout.families.family import Derivatives, Family, Shape

_LEAST_CUM_HAZARD, _MOST_CUM_HAZARD = 1e-300, 600  # at which a Weibull's closed forms keep their digits


class LocationScale(Family):
    """A family in which z has one distribution, of density φ, whatever the shape. So it has a probability paper."""

    @abstractmethod
    def standard_cumulative_hazard(self, z: Floats) -> tuple[Floats, Floats, Floats]:
        """H(z), and its first and second derivatives in z."""

    @abstractmethod
    def standard_log_density(self, z: Floats) -> tuple[Floats, Floats, Floats]:
        """ln φ(z), and its first and second derivatives in z."""

    def log_density(self, w: Floats, k: Shape) -> Floats:
        """ln(t·f(t)) = ln φ(z) + ln k."""
        log_phi, _, _ = self.standard_log_density(k * w)
        return log_phi + np.log(k)

    def cumulative_hazard_derivatives(self, w: Floats, k: float) -> Derivatives:
        z = k * w
        return _chain_rule(z, k, *self.standard_cumulative_hazard(z))

    def log_density_derivatives(self, w: Floats, k: float) -> Derivatives:
        z = k * w
        log_phi = _chain_rule(z, k, *self.standard_log_density(z))
        return log_phi._replace(value=log_phi.value + np.log(k), s=log_phi.s + 1)


def _chain_rule(z: Floats, k: float, value: Floats, first: Floats, second: Floats) -> Derivatives:
    """From derivatives in z = k·w to those in w and s = ln k, by ∂z/∂w = k and ∂z/∂s = z."""
    mixed = second * z + first
    return Derivatives(value, w=k * first, s=z * first, ww=k * k * second, ws=k * mixed, ss=z * mixed)


class Weibull(LocationScale):
    """H(t) = (t / scale)^shape = rate·t^shape = e^z; z has the smallest extreme value distribution."""

    parameter_names: ClassVar[tuple[tuple[str, ...], ...]] = (("shape", "scale"), ("shape", "rate"))
    proportional_hazards = True

    def cumulative_hazard(self, w: Floats, k: Shape) -> Floats:
        return np.exp(k * w)

    def log_hazard(self, w: Floats, k: Shape) -> Floats:
        return k * w + np.log(k)

    def inverse_cumulative_hazard(self, cum_hazard: Floats, k: Shape) -> Floats:
        return np.log(cum_hazard) / k

    def mean(self, k: Shape) -> Floats:
        return gamma(1 + 1 / k)

    def mean_residual_life(self, w: Floats, k: Shape) -> Floats:
        """Γ(1 + 1/k)·Q(1/k, H)·e^H, with Q the regularised upper incomplete gamma function."""
        cum_hazard = np.exp(k * w)
        mean = gamma(1 + 1 / k) * gammaincc(1 / k, cum_hazard) * np.exp(cum_hazard)
        underflows = (cum_hazard < _LEAST_CUM_HAZARD) & (w > -np.inf)  # H no longer tells the age
        return np.where((cum_hazard > _MOST_CUM_HAZARD) | underflows, np.nan, mean)

    def standard_cumulative_hazard(self, z: Floats) -> tuple[Floats, Floats, Floats]:
        cum_hazard = np.exp(z)
        return cum_hazard, cum_hazard, cum_hazard

    def standard_log_density(self, z: Floats) -> tuple[Floats, Floats, Floats]:
        """ln φ(z) = z - e^z."""
        log_survival = -np.exp(z)
        return z + log_survival, 1 + log_survival, log_survival

    def parameters(self, log_scale: Any, log_shape: Any) -> dict[str, Any]:
        return {"shape": log_shape, "scale": log_scale, "rate": -np.exp(log_shape) * log_scale}

    def from_parameters(self, given: Mapping[str, float]) -> tuple[float, float]:
        if "rate" in given:
            return -np.log(given["rate"]) / given["shape"], np.log(given["shape"])
        return super().from_parameters(given)


class Exponential(Weibull):
    """H(t) = rate·t = t / mttf: the Weibull of shape 1."""

    parameter_names = (("rate",), ("mttf",))
    fixed_shape = 1.0

    def parameters(self, log_scale: Any, log_shape: Any) -> dict[str, Any]:
        return {"rate": -log_scale, "mttf": log_scale}

    def from_parameters(self, given: Mapping[str, float]) -> tuple[float, float]:
        if "rate" in given:
            return -np.log(given["rate"]), 0.0
        return np.log(given["mttf"]), 0.0


class Lognormal(LocationScale):
    """S(t) = Φ(-z): ln T is normal with mean mu and standard deviation sigma."""

    parameter_names = (("mu", "sigma"),)
    cost = 3.0

    def cumulative_hazard(self, w: Floats, k: Shape) -> Floats:
        return 0.0 - log_ndtr(-k * w)  # never -0.0, whichever zero SciPy gives

    def log_hazard(self, w: Floats, k: Shape) -> Floats:
        return np.log(k * _normal_hazard(k * w))

    def inverse_cumulative_hazard(self, cum_hazard: Floats, k: Shape) -> Floats:
        return -ndtri_exp(-cum_hazard) / k

    def mean(self, k: Shape) -> Floats:
        return np.exp(0.5 / k**2)

    def hazard_at_zero(self, k: Shape) -> Floats:
        return np.zeros_like(k)

    def standard_cumulative_hazard(self, z: Floats) -> tuple[Floats, Floats, Floats]:
        hazard = _normal_hazard(z)
        return -log_ndtr(-z), hazard, hazard * (hazard - z)

    def standard_log_density(self, z: Floats) -> tuple[Floats, Floats, Floats]:
        return -(z * z + np.log(2 * np.pi)) / 2, -z, np.broadcast_to(-1.0, z.shape)

    def parameters(self, log_scale: Any, log_shape: Any) -> dict[str, Any]:
        return {"mu": log_scale, "sigma": -log_shape}

    def from_parameters(self, given: Mapping[str, float]) -> tuple[float, float]:
        return given["mu"], -np.log(given["sigma"])


def _normal_hazard(z: Floats) -> Floats:
    """φ(z) / Φ(-z), the inverse Mills ratio, in a form that holds where both underflow."""
    return np.sqrt(2 / np.pi) / erfcx(z / np.sqrt(2))


class LogLogistic(LocationScale):
    """S(t) = 1 / (1 + (t / scale)^shape), so H = ln(1 + e^z); z has the logistic distribution."""

    cost = 2.0

    def cumulative_hazard(self, w: Floats, k: Shape) -> Floats:
        return _log1p_exp(k * w)

    def log_hazard(self, w: Floats, k: Shape) -> Floats:
        return np.log(k) - _log1p_exp(-k * w)

    def inverse_cumulative_hazard(self, cum_hazard: Floats, k: Shape) -> Floats:
        """z = ln(e^H - 1) = H + ln(1 - e^-H)."""
        return (cum_hazard + np.log(-np.expm1(-cum_hazard))) / k

    def mean(self, k: Shape) -> Floats:
        """(π / k) / sin(π / k), and infinite unless k > 1."""
        return np.where(k > 1, 1 / np.sinc(1 / k), np.inf)

    def standard_cumulative_hazard(self, z: Floats) -> tuple[Floats, Floats, Floats]:
        failure_probability = expit(z)
        return _log1p_exp(z), failure_probability, failure_probability * expit(-z)

    def standard_log_density(self, z: Floats) -> tuple[Floats, Floats, Floats]:
        """ln φ(z) = z - 2·H(z)."""
        cum_hazard, first, second = self.standard_cumulative_hazard(z)
        return z - 2 * cum_hazard, 1 - 2 * first, -2 * second


def _log1p_exp(z: Floats) -> Floats:
    """ln(1 + e^z), without overflow."""
    return np.maximum(z, 0) + np.log1p(np.exp(-np.abs(z)))
