"""Lognormal: ln T is normal with mean mu = ln scale and standard deviation sigma = 1 / shape."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.special import erfcx, log_ndtr, ndtri_exp

from wearout.core.types import Floats
from wearout.families.family import LocationScale, Shape


class Lognormal(LocationScale):
    parameter_names = (("mu", "sigma"),)
    cost = 3.0

    def cumulative_hazard(self, w: Floats, k: Shape) -> Floats:
        return 0.0 - log_ndtr(-k * w)

    def log_hazard(self, w: Floats, k: Shape) -> Floats:
        return np.log(k * _normal_hazard(k * w))

    def log_life(self, cumulative_hazard: Floats, k: Shape) -> Floats:
        return -ndtri_exp(-cumulative_hazard) / k

    def mean(self, k: Shape) -> Floats:
        return np.exp(0.5 / k**2)

    def first_hazard(self, k: Shape) -> Floats:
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
