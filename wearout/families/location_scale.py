"""The log-location-scale families: Weibull, exponential, lognormal and log-logistic."""

from abc import abstractmethod
from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np
from scipy.special import erfcx, expit, gamma, log_ndtr, ndtri_exp

from wearout.core.types import Floats
from wearout.families.family import Derivatives, Family, Shape


class LocationScale(Family):
    """A family in which z = k·w has one fixed distribution, so that it has a probability paper."""

    @abstractmethod
    def standard_cumulative_hazard(self, z: Floats) -> tuple[Floats, Floats, Floats]:
        """The value, and its first and second derivatives in z."""

    @abstractmethod
    def standard_log_density(self, z: Floats) -> tuple[Floats, Floats, Floats]:
        """The value, and its first and second derivatives in z."""

    def log_density(self, w: Floats, k: Shape) -> Floats:
        return self.standard_log_density(k * w)[0] + np.log(k)

    def cumulative_hazard_derivatives(self, w: Floats, k: float) -> Derivatives:
        z = k * w
        return _chain(z, k, *self.standard_cumulative_hazard(z))

    def log_density_derivatives(self, w: Floats, k: float) -> Derivatives:
        z = k * w
        jet = _chain(z, k, *self.standard_log_density(z))
        return jet._replace(value=jet.value + np.log(k), s=jet.s + 1)


def _chain(z: Floats, k: float, value: Floats, slope: Floats, bend: Floats) -> Derivatives:
    mixed = bend * z + slope
    return Derivatives(value, k * slope, z * slope, k * k * bend, k * mixed, z * mixed)


class Weibull(LocationScale):
    parameter_names: ClassVar[tuple[tuple[str, ...], ...]] = (("shape", "scale"), ("shape", "rate"))
    proportional_hazards = True

    def cumulative_hazard(self, w: Floats, k: Shape) -> Floats:
        return np.exp(k * w)

    def log_hazard(self, w: Floats, k: Shape) -> Floats:
        return k * w + np.log(k)

    def inverse_cumulative_hazard(self, cumulative_hazard: Floats, k: Shape) -> Floats:
        return np.log(cumulative_hazard) / k

    def mean(self, k: Shape) -> Floats:
        return gamma(1 + 1 / k)

    def standard_cumulative_hazard(self, z: Floats) -> tuple[Floats, Floats, Floats]:
        value = np.exp(z)
        return value, value, value

    def standard_log_density(self, z: Floats) -> tuple[Floats, Floats, Floats]:
        bend = -np.exp(z)
        return z + bend, 1 + bend, bend

    def parameters(self, log_scale: Any, log_shape: Any) -> dict[str, Any]:
        return {"shape": log_shape, "scale": log_scale, "rate": -np.exp(log_shape) * log_scale}

    def from_parameters(self, given: Mapping[str, float]) -> tuple[float, float]:
        if "rate" in given:
            return -np.log(given["rate"]) / given["shape"], np.log(given["shape"])
        return super().from_parameters(given)


class Exponential(Weibull):
    parameter_names = (("rate",), ("mttf",))
    fixed_shape = 1.0

    def parameters(self, log_scale: Any, log_shape: Any) -> dict[str, Any]:
        return {"rate": -log_scale, "mttf": log_scale}

    def from_parameters(self, given: Mapping[str, float]) -> tuple[float, float]:
        return -np.log(given["rate"]) if "rate" in given else np.log(given["mttf"]), 0.0


class Lognormal(LocationScale):
    parameter_names = (("mu", "sigma"),)
    cost = 3.0

    def cumulative_hazard(self, w: Floats, k: Shape) -> Floats:
        return 0.0 - log_ndtr(-k * w)

    def log_hazard(self, w: Floats, k: Shape) -> Floats:
        return np.log(k * _normal_hazard(k * w))

    def inverse_cumulative_hazard(self, cumulative_hazard: Floats, k: Shape) -> Floats:
        return -ndtri_exp(-cumulative_hazard) / k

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
    return np.sqrt(2 / np.pi) / erfcx(z / np.sqrt(2))


class LogLogistic(LocationScale):
    cost = 2.0

    def cumulative_hazard(self, w: Floats, k: Shape) -> Floats:
        return _softplus(k * w)

    def log_hazard(self, w: Floats, k: Shape) -> Floats:
        return np.log(k) - _softplus(-k * w)

    def inverse_cumulative_hazard(self, cumulative_hazard: Floats, k: Shape) -> Floats:
        return (cumulative_hazard + np.log(-np.expm1(-cumulative_hazard))) / k

    def mean(self, k: Shape) -> Floats:
        return np.where(k > 1, 1 / np.sinc(1 / k), np.inf)

    def standard_cumulative_hazard(self, z: Floats) -> tuple[Floats, Floats, Floats]:
        failed = expit(z)
        return _softplus(z), failed, failed * expit(-z)

    def standard_log_density(self, z: Floats) -> tuple[Floats, Floats, Floats]:
        value, slope, bend = self.standard_cumulative_hazard(z)
        return z - 2 * value, 1 - 2 * slope, -2 * bend


def _softplus(z: Floats) -> Floats:
    return np.maximum(z, 0) + np.log1p(np.exp(-np.abs(z)))
