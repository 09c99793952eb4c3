"""A life that is longer by a fixed time, such as a threshold before which none fails."""

import numpy as np

from wearout.core.types import Floats
from wearout.life.curve import Curve


class ShiftedCurve(Curve):
    """The life X + shift, for a shift [sets, scenarios, 1] that does not take it below 0."""

    def __init__(self, curve: Curve, shift: Floats) -> None:
        self.curve = curve
        self.shift = shift
        self.is_step_function = curve.is_step_function

    def cumulative_hazard(self, times: Floats) -> Floats:
        return self.curve.cumulative_hazard(np.maximum(times - self.shift, 0.0))

    def hazard(self, times: Floats) -> Floats:
        return np.where(times > self.shift, self.curve.hazard(np.maximum(times - self.shift, 0.0)), 0.0)

    def inverse_cumulative_hazard(self, cum_hazard: Floats) -> Floats:
        return np.maximum(self.curve.inverse_cumulative_hazard(cum_hazard) + self.shift, 0.0)

    def breaks(self) -> Floats:
        return self.curve.breaks() + self.shift[0]
