"""The outputs of a prediction, each read off the curve, for every kind of model."""

from collections.abc import Iterator, Sequence
from copy import copy

import numpy as np

from wearout.bounds.estimate import Estimate, joined
from wearout.bounds.propagator import UncertaintyPropagator, quantile_estimate
from wearout.core.progress import checkpoint
from wearout.core.types import Floats
from wearout.life.curve import Curve
from wearout.life.uncertainty import DRAWS

OVER_TIME = ("survival", "failure_probability", "hazard", "cumulative_hazard", "density", "restricted_mean")
OUTPUTS = (*OVER_TIME, "mttf", "quantiles")
DEFAULT_OUTPUTS = ("survival", "hazard", "mttf", "quantiles")

_MOST_VALUES = 2**21  # variants times points, evaluated at once
_LEVEL_VALUES = 4  # a quantile that is found as a root holds as much as this many times
_MEASURED_AS = {"survival": "cumulative_hazard", "failure_probability": "cumulative_hazard"}


class Outputs:
    """Each output is measured by the method of its name, or follows from one that is."""

    def __init__(self, names: Sequence[str], times: Floats, fractions: Floats) -> None:
        self.names, self.times, self.levels = names, times[None, None], -np.log1p(-fractions)[None, None]

    def of(self, spread: UncertaintyPropagator[Curve]) -> list[Estimate]:
        """For each name, [scenarios, times or quantiles]; the mean's is [scenarios, 1]."""
        variants = (
            DRAWS
            if spread.interval_spec.uses_draws
            else max(map(len, spread.interval_spec.perturbations.values()), default=1)
        )
        at_once = max(1, _MOST_VALUES // variants)
        if self.times.size + _LEVEL_VALUES * self.levels.size <= at_once:
            return self._at_once(spread)
        return [joined([part._at_once(spread)[0] for part in self._parts(name, at_once)], 1) for name in self.names]

    def _parts(self, name: str, at_once: int) -> Iterator["Outputs"]:
        """One output, at a few of its times or levels each."""
        axis, step = ("levels", max(1, at_once // _LEVEL_VALUES)) if name == "quantiles" else ("times", at_once)
        points = getattr(self, axis)
        for first in range(0, 1 if name == "mttf" else max(points.size, 1), step):
            part = copy(self)
            part.names = [name]
            setattr(part, axis, points[..., first : first + step])
            yield part

    def _at_once(self, spread: UncertaintyPropagator[Curve]) -> list[Estimate]:
        checkpoint()
        measures = {name: getattr(self, name) for name in map(_MEASURED_AS.get, self.names, self.names)}
        found = {}
        if spread.subject.is_step_function and measures.pop("quantiles", None):
            found["quantiles"] = quantile_estimate(spread, self.levels)
        if measures.pop("density", None):  # it alone has a peak along the scale
            found["density"] = spread.estimate(self.density)
        found.update(zip(measures, spread.estimates(list(measures.values())), strict=True))
        return [self._shown(name, found[_MEASURED_AS.get(name, name)]) for name in self.names]

    def cumulative_hazard(self, curve: Curve) -> Floats:
        return curve.cumulative_hazard(self.times)

    def hazard(self, curve: Curve) -> Floats:
        return curve.hazard(self.times)

    def density(self, curve: Curve) -> Floats:
        survival = np.exp(-curve.cumulative_hazard(self.times))
        return np.where(survival > 0, curve.hazard(self.times) * survival, 0.0)

    def restricted_mean(self, curve: Curve) -> Floats:
        return curve.restricted_mean(self.times)

    def mttf(self, curve: Curve) -> Floats:
        return curve.mean()

    def quantiles(self, curve: Curve) -> Floats:
        return curve.inverse_cumulative_hazard(self.levels)

    def _shown(self, name: str, measured: Estimate) -> Estimate:
        match name:
            case "survival":
                return measured.falling(lambda spent: np.exp(-spent))
            case "failure_probability":
                return measured.rising(lambda spent: -np.expm1(-spent))
            case "restricted_mean":
                return measured.rising(lambda mean: np.minimum(mean, self.times[0]))
        return measured
