"""The outputs of a prediction, each read off the curve, for every kind of model."""

from collections.abc import Sequence

import numpy as np

from wearout.bounds.estimate import Estimate
from wearout.bounds.spread import Spread, life_estimate
from wearout.life.curve import Curve
from wearout.types import Floats

OVER_TIME = ("survival", "failure_probability", "hazard", "cumulative_hazard", "density", "restricted_mean")
OUTPUTS = (*OVER_TIME, "mttf", "quantiles")
DEFAULT_OUTPUTS = ("survival", "hazard", "mttf", "quantiles")

_MEASURED_AS = {"survival": "cumulative_hazard", "failure_probability": "cumulative_hazard"}


class Outputs:
    """Each output is measured by the method of its name, or follows from one that is."""

    def __init__(self, names: Sequence[str], times: Floats, fractions: Floats) -> None:
        self.names, self.times, self.levels = names, times[None, None], -np.log1p(-fractions)[None, None]

    def of(self, spread: Spread[Curve]) -> list[Estimate]:
        """For each name, [scenarios, times or quantiles]; the mean's is [scenarios, 1]."""
        measures = {name: getattr(self, name) for name in map(_MEASURED_AS.get, self.names, self.names)}
        found = {}
        if spread.subject.stepped and measures.pop("quantiles", None):
            found["quantiles"] = life_estimate(spread, self.levels)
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
        return curve.life(self.levels)

    def _shown(self, name: str, measured: Estimate) -> Estimate:
        match name:
            case "survival":
                return measured.falling(lambda spent: np.exp(-spent))
            case "failure_probability":
                return measured.rising(lambda spent: -np.expm1(-spent))
            case "restricted_mean":
                return measured.rising(lambda mean: np.minimum(mean, self.times[0]))
        return measured
