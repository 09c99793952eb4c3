"""A life distribution for many scenarios at once; and its conditional, rescaled and piecewise forms.

A curve is given by its cumulative hazard H and its hazard h = dH/dt. Survival is S = exp(-H).
Every array here is [sets, scenarios, times], and any of the three axes may be 1 and broadcast.
The sets are parameter sets: `wearout.bounds` chooses them, and set 0 is the estimate.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from wearout.core.types import Floats
from wearout.numerics.quadrature import survival_area
from wearout.numerics.roots import first_crossing

FOREVER = np.full((1, 1, 1), np.inf)
HALF_FAILED = np.full((1, 1, 1), np.log(2))  # H at the median

# As a share of the age: over a shorter span, the difference of two cumulative hazards loses its digits.
_SHORT_SPAN = 1e-6


class Curve(ABC):
    """A curve needs only its cumulative hazard and hazard. Override the rest where there is a closed form."""

    # If so, `hazard` is a smoothed rate. There may be a step at time 0, where units were dead on arrival.
    is_step_function = False

    @abstractmethod
    def cumulative_hazard(self, times: Floats) -> Floats: ...

    @abstractmethod
    def hazard(self, times: Floats) -> Floats: ...

    def inverse_cumulative_hazard(self, cum_hazard: Floats) -> Floats:
        """The first time at which H reaches each value. The quantile for a fraction p failed is at H = -ln(1 - p)."""
        return first_crossing(self.cumulative_hazard, cum_hazard)

    def quantile_bounds(self, cum_hazard: Floats, deviations: float) -> Floats | None:
        """[2, scenarios, values]: where a step function's own Wald band reaches each value of H, if it can say."""
        return None

    def restricted_mean(self, times: Floats) -> Floats:
        """∫ S from 0 to each time. The times may be infinite, and are the same for all sets."""
        median = self.inverse_cumulative_hazard(HALF_FAILED)[0]
        return survival_area(self.cumulative_hazard, self.hazard, times, median, self.breaks())

    def mean(self) -> Floats:
        """The mean time to failure, ∫ S from 0 to ∞."""
        return self.restricted_mean(FOREVER)

    def steps_at_zero(self) -> bool:
        """Whether S(0) < 1 in some scenario."""
        return self.is_step_function and bool(self.cumulative_hazard(np.zeros((1, 1, 1)))[0].any())

    def conditional_on(self, age: Floats) -> "Curve":
        """The remaining life of a unit that has survived to `age` [1, scenarios, 1]."""
        return ConditionalCurve(self, age)

    def breaks(self) -> Floats:
        """[scenarios, breaks]: the times, in any order, at which the curve steps or bends."""
        return np.empty((1, 0))


class ConditionalCurve(Curve):
    """The remaining life at age a: H(t | a) = H(a + t) - H(a), and h(t | a) = h(a + t)."""

    def __init__(self, new: Curve, age: Floats) -> None:
        self.new = new
        self.age = age
        self.is_step_function = new.is_step_function
        # A new unit still has any step at age 0 ahead of it.
        self._cum_hazard_at_age = np.where(age > 0, new.cumulative_hazard(age), 0.0)

    def cumulative_hazard(self, times: Floats) -> Floats:
        difference = np.maximum(self.new.cumulative_hazard(self.age + times) - self._cum_hazard_at_age, 0.0)
        is_short = times < _SHORT_SPAN * self.age
        if self.is_step_function or not is_short.any():
            return difference
        by_midpoint_rule = times * self.hazard(times / 2)
        return np.where(is_short, by_midpoint_rule, difference)

    def hazard(self, times: Floats) -> Floats:
        return self.new.hazard(self.age + times)

    def inverse_cumulative_hazard(self, cum_hazard: Floats) -> Floats:
        remaining = self.new.inverse_cumulative_hazard(self._cum_hazard_at_age + cum_hazard) - self.age
        keeps_its_digits = np.isfinite(remaining) & (remaining >= _SHORT_SPAN * self.age)
        if keeps_its_digits.all():
            return remaining
        return super().inverse_cumulative_hazard(cum_hazard)

    def breaks(self) -> Floats:
        return self.new.breaks() - self.age[0]


class RescaledCurve(Curve):
    """The same curve in another time unit, `factor` of which make one of its own: H(t / factor)."""

    def __init__(self, curve: Curve, factor: float) -> None:
        self.curve = curve
        self.factor = factor
        self.is_step_function = curve.is_step_function

    def cumulative_hazard(self, times: Floats) -> Floats:
        return self.curve.cumulative_hazard(times / self.factor)

    def hazard(self, times: Floats) -> Floats:
        return self.curve.hazard(times / self.factor) / self.factor

    def inverse_cumulative_hazard(self, cum_hazard: Floats) -> Floats:
        return self.curve.inverse_cumulative_hazard(cum_hazard) * self.factor

    def quantile_bounds(self, cum_hazard: Floats, deviations: float) -> Floats | None:
        bounds = self.curve.quantile_bounds(cum_hazard, deviations)
        return None if bounds is None else bounds * self.factor

    def restricted_mean(self, times: Floats) -> Floats:
        return self.curve.restricted_mean(times / self.factor) * self.factor

    def mean(self) -> Floats:
        return self.curve.mean() * self.factor

    def breaks(self) -> Floats:
        return self.curve.breaks() * self.factor


class _Segment(NamedTuple):
    curve: Curve  # with time counted from `start`
    start: Floats  # infinite if it never begins
    length: Floats  # 0 if it never begins
    cum_hazard_before: Floats  # of all earlier segments


class PiecewiseCurve(Curve):
    """Segments that follow one another: H(t) = Σ H_k(the time spent in segment k by t).

    Segment k begins at `starts[k]` and ends where the next begins.
    """

    def __init__(self, curves: Sequence[Curve], starts: Sequence[Floats]) -> None:
        self.is_step_function = curves[0].is_step_function
        self._segments: list[_Segment] = []
        cum_hazard = np.zeros((1, 1, 1))
        for curve, start, end in zip(curves, starts, [*starts[1:], FOREVER], strict=True):
            length = np.where(np.isinf(start), 0.0, end - start)
            self._segments.append(_Segment(curve, start, length, cum_hazard))
            endless = np.isinf(length)
            over_its_length = curve.cumulative_hazard(np.where(endless, 0.0, length))
            cum_hazard = cum_hazard + np.where(endless, np.inf, over_its_length)

    def cumulative_hazard(self, times: Floats) -> Floats:
        total = np.zeros(1)
        for curve, start, length, _ in self._segments:
            gained = curve.cumulative_hazard(np.clip(times - start, 0, length))
            total = total + np.where(length > 0, gained, 0.0)  # one that never begins has no step at age 0 either
        return total

    def hazard(self, times: Floats) -> Floats:
        """That of the last segment to have begun."""
        hazard = np.zeros(1)
        for curve, start, length, _ in self._segments:
            has_begun = (length > 0) & ((times > start) | (start == 0))
            hazard = np.where(has_begun, curve.hazard(np.clip(times - start, 0, length)), hazard)
        return hazard

    def inverse_cumulative_hazard(self, cum_hazard: Floats) -> Floats:
        """Found in the last segment that begins below each value."""
        time = np.zeros(1)
        for curve, start, length, before in self._segments:
            has_begun = cum_hazard > before
            to_gain = np.where(has_begun, cum_hazard - before, 1.0)  # the 1 is a harmless stand-in
            time_in_segment = np.minimum(curve.inverse_cumulative_hazard(to_gain), length)
            time = np.where(has_begun, start + time_in_segment, time)
        return time

    def restricted_mean(self, times: Floats) -> Floats:
        """Σ S(start of segment k) · the restricted mean of segment k."""
        area = np.zeros(1)
        for curve, start, length, before in self._segments:
            time_in_segment = np.where(times > start, np.minimum(times - start, length), 0.0)
            own_area = np.exp(-before) * curve.restricted_mean(time_in_segment)
            area = area + np.where(np.isinf(before), 0.0, own_area)
        return area

    def breaks(self) -> Floats:
        within = [start[0] + np.minimum(curve.breaks(), length[0]) for curve, start, length, _ in self._segments]
        between = [segment.start[0] for segment in self._segments]
        return np.hstack([*within, *between])
