"""Log-logistic: S(t) = 1 / (1 + (t / scale)^shape). Its mean is infinite unless the shape is above 1."""

import numpy as np
from scipy.special import expit

from wearout.core.types import Floats
from wearout.families.family import LocationScale, Shape


class LogLogistic(LocationScale):
    cost = 2.0

    def cumulative_hazard(self, w: Floats, k: Shape) -> Floats:
        return _softplus(k * w)

    def log_hazard(self, w: Floats, k: Shape) -> Floats:
        return np.log(k) - _softplus(-k * w)

    def log_life(self, cumulative_hazard: Floats, k: Shape) -> Floats:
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
