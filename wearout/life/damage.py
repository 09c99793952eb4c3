"""Life under loads that change, by each of the two rules that `damage` names.

    none         the hazard at each age is the one that the present load gives at that age
    cumulative   Nelson's cumulative exposure: S(t) = S₀(ε(t)), with the exposure ε(t) = ∫₀ᵗ du / scale(x(u))

Under the second, a unit goes on from a change of load along the new load's curve, from its equivalent age: the age
at which a unit that had always had the new load would have the same exposure.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from wearout.core.errors import ModelWarning, Refusal
from wearout.core.types import Bools, Floats
from wearout.data.histories import in_order_of_age, previous_episodes
from wearout.data.life_data import LifeData
from wearout.life.curve import Curve, RescaledCurve

NONE, CUMULATIVE = DAMAGE_RULES = ("none", "cumulative")

_MOST_LOG_RATIO = 300  # of two scales: it keeps an equivalent age finite at the wildest draws
_TWO_CUM_HAZARDS = np.array([[[0.1, 1.0]]])


def equivalent_ages(curves: Sequence[Curve], changes: Sequence[Floats], age: Floats) -> list[Floats]:
    """For each segment, [sets, scenarios, 1]: the age on its own steady curve at which what is left of it begins.

    The load `changes` at these ages, and the unit is now at `age`; each is [1, scenarios, 1]. A change at the
    equivalent age a leads to a·scale_after / scale_before. A segment that never begins gets 0.
    """
    log_scales = [curve.log_time_scale() for curve in curves]
    start = at_start = np.zeros_like(age)
    ages = [age]
    for change, before, after in zip(changes, log_scales, log_scales[1:], strict=False):
        begins = np.isfinite(change)
        change = np.where(begins, change, start)
        at_start = (at_start + change - start) * _ratio(after - before)
        start = change
        ages.append(np.where(begins, at_start + np.maximum(age - start, 0), 0.0))
    return ages


def _ratio(log_ratio: Floats) -> Floats:
    return np.exp(np.clip(log_ratio, -_MOST_LOG_RATIO, _MOST_LOG_RATIO))


class CycledExposureCurve(RescaledCurve):
    """A duty cycle under cumulative exposure: the same curve, with 1 / scale = Σ share_k / scale_k.

    Each share is [1, scenarios, 1]. The curves are a new unit's, and smooth.
    """

    def __init__(self, curves: Sequence[Curve], shares: Sequence[Floats]) -> None:
        first = curves[0].log_time_scale()
        rates = [share * _ratio(first - curve.log_time_scale()) for curve, share in zip(curves, shares, strict=True)]
        super().__init__(curves[0], 1 / sum(rates))

    def restricted_mean(self, times: Floats) -> Floats:
        """Each parameter set has its own factor, and the quadrature needs times that all of them share."""
        return Curve.restricted_mean(self, times)

    def breaks(self) -> Floats:
        return self.curve.breaks() * np.asarray(self.factor)[0]


class CycledHazardCurve(Curve):
    """A duty cycle without damage: h(t) = Σ share_k·h_k(t). Each share is [1, scenarios, 1]."""

    def __init__(self, curves: Sequence[Curve], shares: Sequence[Floats]) -> None:
        self._curves = curves
        self._shares = shares
        self.is_step_function = curves[0].is_step_function

    def _averaged(self, values: Sequence[Floats]) -> Floats:
        total = np.zeros(1)
        for share, value in zip(self._shares, values, strict=True):
            total = total + share * np.where(share > 0, value, 0.0)  # padding adds nothing, even where it is infinite
        return total

    def cumulative_hazard(self, times: Floats) -> Floats:
        return self._averaged([curve.cumulative_hazard(times) for curve in self._curves])

    def hazard(self, times: Floats) -> Floats:
        return self._averaged([curve.hazard(times) for curve in self._curves])

    def conditional_on(self, age: Floats) -> Curve:
        return CycledHazardCurve([curve.conditional_on(age) for curve in self._curves], self._shares)

    def breaks(self) -> Floats:
        each = [curve.breaks() for curve in self._curves]
        if all(np.array_equal(breaks, each[0]) for breaks in each):
            return each[0]
        scenarios = max(map(len, each))
        return np.hstack([np.broadcast_to(breaks, (scenarios, breaks.shape[1])) for breaks in each])

    def floor(self, start: Floats) -> Curve | None:
        floors = [floor for curve in self._curves if (floor := curve.floor(start)) is not None]
        return CycledHazardCurve(floors, self._shares) if len(floors) == len(self._curves) else None


def is_ageing(curve: Curve) -> Bools:
    """[scenarios]: whether the hazard changes with age. If it does not, the two rules agree."""
    early, late = curve.inverse_cumulative_hazard(_TWO_CUM_HAZARDS)[0].T
    return ~np.isclose(late, 10 * early, rtol=1e-9, atol=0) | np.isinf(early)


def at_equivalent_ages(data: LifeData, log_scale: Floats) -> LifeData:
    """The table with each episode moved to its equivalent ages, given the log scale [rows] at each one's load.

    The hazard of a row is then that of its steady curve. Ages that no row covers count at the load that follows them.
    """
    previous = previous_episodes(data)
    gap = np.maximum(data.entry - np.where(previous < 0, 0.0, data.lower[previous]), 0)
    rate = _ratio(np.median(log_scale) - log_scale)
    order = in_order_of_age(data)
    gained = pd.Series(((gap + data.last_seen - data.entry) * rate)[order])
    exposure = np.empty(len(data))  # at the end of each row
    exposure[order] = gained.groupby(np.cumsum(previous[order] < 0)).cumsum()
    entry = np.where(previous < 0, 0.0, exposure[previous]) / rate + gap
    return replace(data, entry=entry, lower=entry + (data.lower - data.entry), upper=entry + (data.upper - data.entry))


def no_scale() -> Refusal:
    detail = (
        "damage: cumulative needs an accelerated failure time model, such as a Weibull or a lognormal with "
        "covariates. This model is not one; nor is any Cox model. Fit a parametric family, or set damage: none if "
        "earlier loads leave no damage."
    )
    return Refusal("unsupported", detail, at="/damage")


def damage_ignored(*, in_training: bool, has_scale: bool) -> ModelWarning:
    subject = "Loads change within lives, and the fit" if in_training else "The load changes, and the answer"
    verb = "train with" if in_training else "set"
    advice = f"{verb} damage: cumulative" if has_scale else "fit a parametric family with damage: cumulative"
    detail = (
        f"{subject} assumes that the hazard depends on the present load alone, as if earlier loads had left no "
        f"damage. If wear accumulates, {advice}. If it does not, {verb} damage: none, which ends this warning."
    )
    return ModelWarning(code="damage_ignored", detail=detail)
