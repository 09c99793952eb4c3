"""Weibull, H(t) = (t / scale)^shape = rate·t^shape, and the exponential, whose shape is 1."""

from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np
from scipy.special import gamma

from wearout.core.types import Floats
from wearout.families.family import LocationScale, Shape


class Weibull(LocationScale):
    parameter_names: ClassVar[tuple[tuple[str, ...], ...]] = (("shape", "scale"), ("shape", "rate"))
    proportional_hazards = True

    def cumulative_hazard(self, w: Floats, k: Shape) -> Floats:
        return np.exp(k * w)

    def log_hazard(self, w: Floats, k: Shape) -> Floats:
        return k * w + np.log(k)

    def log_life(self, cumulative_hazard: Floats, k: Shape) -> Floats:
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
