"""A life distribution for many scenarios at once; and its conditional, rescaled, piecewise and floored forms.

A curve is given by its cumulative hazard H and its hazard h = dH/dt. Survival is S = exp(-H).
Every array here is [sets, scenarios, times], and any of the three axes may be 1 and broadcast.
The sets are parameter sets: `wearout.bounds` chooses them, and set 0 is the estimate.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from wearout.core.types import Floats
from wearout.numerics.quadrature import survival_area
from wearout.numerics.roots import first_crossing

FOREVER = np.full((1, 1, 1), np.inf)
AT_ONCE = np.full((1, 1, 1), 1e-300)  # a time just after 0
HALF_FAILED = np.full((1, 1, 1), np.log(2))  # H at the median

# As a share of the age: over a shorter span, the difference of two cumulative hazards loses its digits.
_SHORT_SPAN = 1e-6

_NOW = np.zeros((1, 1, 1))
_JUST_BEFORE = 1 - 1e-12  # a factor on the time of a step
# Besides a floor's breaks, the area that it takes away has panels that end at these multiples of the last.
_FLOOR_PANELS = np.append(np.linspace(0, 1, 17)[1:], np.geomspace(1.001, 30, 8))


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

    def mean_residual_life(self, age: Floats) -> Floats | None:
        """The mean of `conditional_on(age)`, if it has a closed form. That may fail far out, and is then not finite."""
        return None

    def log_time_scale(self) -> Floats:
        """[sets, scenarios, 1]: ln of a time that is proportional to the curve's scale, such as its median."""
        return np.log(self.inverse_cumulative_hazard(HALF_FAILED))

    def incidence(self, times: Floats, *, rough: bool = False) -> Mapping[str, Floats]:
        """For each of its model's `modes`, the chance of failing by it up to each time. All sets share the times.

        If `rough`, the modes' shares may be off by about a hundredth, which saves most of the work.
        """
        return {}

    def steps_at_zero(self) -> bool:
        """Whether S(0) < 1 in some scenario."""
        return self.is_step_function and bool(self.cumulative_hazard(np.zeros((1, 1, 1)))[0].any())

    def conditional_on(self, age: Floats) -> "Curve":
        """The remaining life of a unit that has survived to `age` [1, scenarios, 1]."""
        return ConditionalCurve(self, age)

    def breaks(self) -> Floats:
        """[scenarios, breaks]: the times, in any order, at which the curve steps or bends."""
        return np.empty((1, 0))

    def floor(self, start: Floats) -> "Curve | None":
        """The H that the data cannot rule out from the time `start` on, though a step curve may show none.

        It counts time from `start` [1, scenarios, 1]. None unless a parameter set raises it. Floors of windows do not
        add up, so a model applies one to its finished curve, by `with_floor`.
        """
        return None

    def without_floor(self) -> "Curve":
        """The curve that `with_floor` was given."""
        return self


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

    def mean(self) -> Floats:
        mean = self.new.mean_residual_life(self.age)
        return mean if mean is not None and np.isfinite(mean).all() else super().mean()

    def breaks(self) -> Floats:
        return self.new.breaks() - self.age[0]

    def floor(self, start: Floats) -> Curve | None:
        return self.new.floor(self.age + start)


class RescaledCurve(Curve):
    """The same curve in another time unit, `factor` of which make one of its own: H(t / factor)."""

    def __init__(self, curve: Curve, factor: Floats | float) -> None:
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

    def floor(self, start: Floats) -> Curve | None:
        floor = self.curve.floor(start / self.factor)
        return None if floor is None else RescaledCurve(floor, self.factor)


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

    def floor(self, start: Floats) -> Curve | None:
        floors = []
        for segment in self._segments:
            floor = segment.curve.floor(np.where(np.isinf(segment.start), 0.0, start - segment.start))
            if floor is None:
                return None
            floors.append(segment._replace(curve=floor, start=segment.start - start))
        return _GreatestFloor(floors)


class _GreatestFloor(Curve):
    """The floor of a load history: the failures that the data missed might all lie in its worst segment so far.

    Here each segment's curve is a floor that counts time from the start of the first.
    """

    def __init__(self, segments: Sequence[_Segment]) -> None:
        self._segments = segments

    def cumulative_hazard(self, times: Floats) -> Floats:
        greatest = np.zeros(1)
        for floor, start, length, _ in self._segments:
            own = floor.cumulative_hazard(np.minimum(times, start + length))
            greatest = np.maximum(greatest, np.where((length > 0) & (times > start), own, 0.0))
        return greatest

    def hazard(self, times: Floats) -> Floats:
        hazard = np.zeros(1)
        for floor, start, length, _ in self._segments:
            hazard = np.where((length > 0) & ((times > start) | (start == 0)), floor.hazard(times), hazard)
        return hazard

    def breaks(self) -> Floats:
        return self._segments[0].curve.breaks()


def with_floor(curve: Curve) -> Curve:
    """The curve, raised to its floor in the parameter sets that ask for that."""
    floor = curve.floor(_NOW)
    return curve if floor is None else FlooredCurve(curve, floor)


class FlooredCurve(Curve):
    """H(t) = max(the curve's, the floor's)."""

    is_step_function = True

    def __init__(self, curve: Curve, floor: Curve) -> None:
        self._curve = curve
        self._floor = floor

    def without_floor(self) -> Curve:
        return self._curve

    def cumulative_hazard(self, times: Floats) -> Floats:
        return np.maximum(self._curve.cumulative_hazard(times), self._floor.cumulative_hazard(times))

    def hazard(self, times: Floats) -> Floats:
        return np.maximum(self._curve.hazard(times), self._floor.hazard(times))

    def inverse_cumulative_hazard(self, cum_hazard: Floats) -> Floats:
        """The search for the floor's crossing is slow, and seldom needed."""
        at_once = self._floor.cumulative_hazard(AT_ONCE) >= cum_hazard
        time = np.where(at_once, 0.0, self._curve.inverse_cumulative_hazard(cum_hazard))
        is_sooner = self._floor.cumulative_hazard(time * _JUST_BEFORE) >= cum_hazard
        if not is_sooner.any():
            return time
        return np.where(is_sooner, first_crossing(self._floor.cumulative_hazard, cum_hazard), time)

    def restricted_mean(self, times: Floats) -> Floats:
        """The curve's own, less the area that the floor takes away, which is found by the midpoint rule."""
        breaks = self._floor.breaks()
        edges = np.hstack([breaks, breaks.max(axis=1, keepdims=True) * _FLOOR_PANELS])
        ends = np.where(np.isinf(times[0]), edges[:, -1:], times[0])
        unsorted = np.hstack([ends, edges])
        order = np.argsort(unsorted, axis=1)
        right_edges = np.take_along_axis(unsorted, order, axis=1)
        panel_of_end = np.argsort(order, axis=1)[None, :, : ends.shape[1]]
        widths = np.diff(right_edges, prepend=0)
        middles = (right_edges - widths / 2)[None]

        def area_under(heights: Floats) -> Floats:
            return np.take_along_axis(np.cumsum(heights * widths, axis=-1), panel_of_end, axis=-1)

        survival = np.exp(-self._curve.cumulative_hazard(middles))
        floored = np.minimum(survival, np.exp(-self._floor.cumulative_hazard(middles)))
        own_area = self._curve.restricted_mean(times)
        area = np.maximum(own_area - area_under(survival - floored), 0.0)
        # A curve without failures has no mean, but its floor ends all life where the data ends.
        return np.where(np.isinf(own_area) & (floored[..., -1:] == 0), area_under(floored), area)

    def breaks(self) -> Floats:
        return self._curve.breaks()
