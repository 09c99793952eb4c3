"""The curve of a parametric family."""

import numpy as np

from wearout.core.types import Floats
from wearout.families.family import Family
from wearout.life.curve import Curve

_LONG_AXIS = 100


class FamilyCurve(Curve):
    def __init__(self, family: Family, log_scale: Floats, shape: Floats) -> None:
        self.family, self.log_scale, self.shape = family, log_scale, shape

    def cumulative_hazard(self, times: Floats) -> Floats:
        return self.family.cumulative_hazard(self._by_scale(np.subtract, np.log(times)), self.shape)

    def hazard(self, times: Floats) -> Floats:
        log_times = np.log(times)
        hazard = np.exp(self.family.log_hazard(self._by_scale(np.subtract, log_times), self.shape) - log_times)
        if np.count_nonzero(times) == times.size:
            return hazard
        first = np.exp(np.log(self.family.first_hazard(self.shape)) - self.log_scale)
        return np.where(times > 0, hazard, first)

    def inverse_cumulative_hazard(self, levels: Floats) -> Floats:
        return np.exp(self._by_scale(np.add, self.family.log_life(levels, self.shape)))

    def mean(self) -> Floats:
        return np.exp(self.log_scale + np.log(self.family.mean(self.shape)))

    def _by_scale(self, operation: np.ufunc, logs: Floats) -> Floats:
        """`logs` with the log scale. NumPy is quickest with a long axis innermost, and later steps keep the layout."""
        variants, scenarios, _ = self.log_scale.shape
        if variants <= _LONG_AXIS < scenarios and logs.shape[-1] < scenarios:
            return operation(np.atleast_2d(logs).mT, self.log_scale.mT, order="C").mT
        return operation(logs, self.log_scale, order="F" if variants > _LONG_AXIS else "C")
