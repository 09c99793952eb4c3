"""A life distribution for many scenarios at once, and the ways in which curves are aged, rescaled and joined.

Every array here has three axes, any of which may be 1 and broadcast: [variants, scenarios, times].
A variant is one set of parameter values; `wearout.bounds` chooses them, and variant 0 is the estimate.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np

from wearout.core.types import Floats
from wearout.numerics.quadrature import survival_area
from wearout.numerics.roots import first_crossing

FOREVER = np.full((1, 1, 1), np.inf)
HALF_FAILED = np.full((1, 1, 1), np.log(2))


class Curve(ABC):
    """A curve needs only its cumulative hazard and hazard. Override the rest where there is a closed form.

    A stepped curve may step at time 0, where units were dead on arrival.
    """

    is_step_function = False

    @abstractmethod
    def cumulative_hazard(self, times: Floats) -> Floats: ...

    @abstractmethod
    def hazard(self, times: Floats) -> Floats: ...

    def inverse_cumulative_hazard(self, levels: Floats) -> Floats:
        """The first time at which the cumulative hazard reaches each level."""
        return first_crossing(self.cumulative_hazard, levels)

    def quantile_bounds(self, levels: Floats, deviations: float) -> Floats | None:
        """[2, scenarios, levels]: where a stepped curve's own Wald band reaches each level, if it can say."""
        return None

    def restricted_mean(self, times: Floats) -> Floats:
        """The area under survival up to each time. The times may be infinite, and are the same for all variants."""
        return survival_area(
            self.cumulative_hazard, self.hazard, times, self.inverse_cumulative_hazard(HALF_FAILED)[0], self.breaks()
        )

    def mean(self) -> Floats:
        return self.restricted_mean(FOREVER)

    def steps_at_zero(self) -> bool:
        return self.is_step_function and bool(self.cumulative_hazard(np.zeros((1, 1, 1)))[0].any())

    def conditional_on(self, age: Floats) -> "Curve":
        """The remaining life of a unit that has survived to `age` [1, S, 1]."""
        return ConditionalCurve(self, age)

    def breaks(self) -> Floats:
        """[scenarios, breaks]: the times, in any order, at which the curve steps or bends."""
        return np.empty((1, 0))


class ConditionalCurve(Curve):
    _BRIEF = 1e-6  # of the age: over a shorter span, the difference of two cumulative hazards loses its digits

    def __init__(self, new: Curve, age: Floats) -> None:
        self.new, self.age, self.is_step_function = new, age, new.is_step_function
        self.spent = np.where(age > 0, new.cumulative_hazard(age), 0.0)

    def cumulative_hazard(self, times: Floats) -> Floats:
        gained = np.maximum(self.new.cumulative_hazard(self.age + times) - self.spent, 0.0)
        brief = times < self._BRIEF * self.age
        if self.is_step_function or not brief.any():
            return gained
        return np.where(brief, times * self.hazard(times / 2), gained)

    def hazard(self, times: Floats) -> Floats:
        return self.new.hazard(self.age + times)

    def inverse_cumulative_hazard(self, levels: Floats) -> Floats:
        remaining = self.new.inverse_cumulative_hazard(self.spent + levels) - self.age
        sound = np.isfinite(remaining) & (remaining >= self._BRIEF * self.age)
        return remaining if sound.all() else super().inverse_cumulative_hazard(levels)

    def breaks(self) -> Floats:
        return self.new.breaks() - self.age[0]


class RescaledCurve(Curve):
    """The same curve on a clock that reads `factor` for each unit of its own."""

    def __init__(self, curve: Curve, factor: float) -> None:
        self.curve, self.factor, self.is_step_function = curve, factor, curve.is_step_function

    def cumulative_hazard(self, times: Floats) -> Floats:
        return self.curve.cumulative_hazard(times / self.factor)

    def hazard(self, times: Floats) -> Floats:
        return self.curve.hazard(times / self.factor) / self.factor

    def inverse_cumulative_hazard(self, levels: Floats) -> Floats:
        return self.curve.inverse_cumulative_hazard(levels) * self.factor

    def quantile_bounds(self, levels: Floats, deviations: float) -> Floats | None:
        bounds = self.curve.quantile_bounds(levels, deviations)
        return None if bounds is None else bounds * self.factor

    def restricted_mean(self, times: Floats) -> Floats:
        return self.curve.restricted_mean(times / self.factor) * self.factor

    def mean(self) -> Floats:
        return self.curve.mean() * self.factor

    def breaks(self) -> Floats:
        return self.curve.breaks() * self.factor


class PiecewiseCurve(Curve):
    """Stretches that follow one another. Stretch k begins at `starts[k]` and ends where the next begins."""

    def __init__(self, segments: Sequence[Curve], starts: Sequence[Floats]) -> None:
        self.is_step_function = segments[0].is_step_function
        self.links = []
        spent = np.zeros((1, 1, 1))
        for segment, start, end in zip(segments, starts, [*starts[1:], FOREVER], strict=True):
            span = np.where(np.isinf(start), 0.0, end - start)
            self.links.append((segment, start, span, spent))
            spent = spent + np.where(
                np.isinf(span), np.inf, segment.cumulative_hazard(np.where(np.isinf(span), 0.0, span))
            )

    def cumulative_hazard(self, times: Floats) -> Floats:
        total = np.zeros(1)
        for segment, start, span, _ in self.links:
            gained = segment.cumulative_hazard(np.clip(times - start, 0, span))
            total = total + np.where(span > 0, gained, 0.0)  # one that never begins has no step at age 0 either
        return total

    def hazard(self, times: Floats) -> Floats:
        hazard = np.zeros(1)
        for segment, start, span, _ in self.links:
            in_force = (span > 0) & ((times > start) | (start == 0))
            hazard = np.where(in_force, segment.hazard(np.clip(times - start, 0, span)), hazard)
        return hazard

    def inverse_cumulative_hazard(self, levels: Floats) -> Floats:
        life = np.zeros(1)
        for segment, start, span, spent in self.links:
            begun = levels > spent
            life = np.where(
                begun,
                start + np.minimum(segment.inverse_cumulative_hazard(np.where(begun, levels - spent, 1.0)), span),
                life,
            )
        return life

    def restricted_mean(self, times: Floats) -> Floats:
        area = np.zeros(1)
        for segment, start, span, spent in self.links:
            inside = np.where(times > start, np.minimum(times - start, span), 0.0)
            area = area + np.where(np.isinf(spent), 0.0, np.exp(-spent) * segment.restricted_mean(inside))
        return area

    def breaks(self) -> Floats:
        parts = [start[0] + np.minimum(segment.breaks(), span[0]) for segment, start, span, _ in self.links]
        return np.hstack([*parts, *(start[0] for _, start, _, _ in self.links)])
