"""The curves of a Weibull with a threshold, of a limited failure population and of a mixture of two populations.

Parameters are [sets, 1, 1], or [sets, scenarios, 1] once a curve is conditional on an age.
"""

from abc import abstractmethod

import numpy as np
from scipy.special import expit, gammainc, log_expit

from wearout.core.types import Floats
from wearout.families import FAMILIES
from wearout.life.curve import Curve
from wearout.life.shifted import ShiftedCurve
from wearout.models.parametric.model import FamilyCurve


class DensityCurve(Curve):
    """A curve that also gives what a likelihood needs of it."""

    @abstractmethod
    def log_density(self, times: Floats) -> Floats:
        """ln f(t), for times above 0."""


class WeibullCurve(FamilyCurve, DensityCurve):
    def __init__(self, log_scale: Floats, shape: Floats) -> None:
        super().__init__(FAMILIES["weibull"], log_scale, shape)

    def log_density(self, times: Floats) -> Floats:
        log_times = np.log(times)
        z = self.shape * (log_times - self.log_scale)
        return z - np.exp(z) + np.log(self.shape) - log_times


class ThresholdCurve(ShiftedCurve, DensityCurve):
    """The three-parameter Weibull: H(t) = ((t - threshold) / scale)^shape, and 0 until the threshold, its `shift`."""

    curve: WeibullCurve

    def log_density(self, times: Floats) -> Floats:
        return self.curve.log_density(times - self.shift)

    def restricted_mean(self, times: Floats) -> Floats:
        """min(t, threshold) + the Weibull's mean · P(1 / shape, H(t)), with P the regularised incomplete gamma."""
        share_of_mean = gammainc(1 / self.curve.shape, self.cumulative_hazard(times))
        return np.minimum(times, self.shift) + self.curve.mean() * share_of_mean

    def breaks(self) -> Floats:
        return self.shift[0]


class LimitedCurve(DensityCurve):
    """F(t) = fraction · G(t), where G is the curve of the units that can fail. The others never do."""

    def __init__(self, defective: Curve, log_odds: Floats) -> None:
        """`log_odds` is the logit of the fraction."""
        self.defective = defective
        self.log_odds = log_odds

    def cumulative_hazard(self, times: Floats) -> Floats:
        return _mixed_cumulative_hazard(self.log_odds, self.defective.cumulative_hazard(times), np.zeros(1))

    def hazard(self, times: Floats) -> Floats:
        """That of the defective units, times their share among the survivors."""
        share = expit(self.log_odds - self.defective.cumulative_hazard(times))
        return _weighted(share, self.defective.hazard(times))

    def log_density(self, times: Floats) -> Floats:
        assert isinstance(self.defective, DensityCurve)
        return log_expit(self.log_odds) + self.defective.log_density(times)

    def inverse_cumulative_hazard(self, cum_hazard: Floats) -> Floats:
        share_of_defective = -np.expm1(-cum_hazard) / expit(self.log_odds)
        is_reached = share_of_defective < 1
        own_cum_hazard = -np.log1p(-np.where(is_reached, share_of_defective, 0.5))  # the 0.5 is a harmless stand-in
        return np.where(is_reached, self.defective.inverse_cumulative_hazard(own_cum_hazard), np.inf)

    def restricted_mean(self, times: Floats) -> Floats:
        return expit(self.log_odds) * self.defective.restricted_mean(times) + expit(-self.log_odds) * times

    def mean(self) -> Floats:
        return np.full_like(self.log_odds, np.inf)

    def conditional_on(self, age: Floats) -> Curve:
        """Survivors are a limited population too. This form keeps its digits where H has levelled off."""
        return LimitedCurve(self.defective.conditional_on(age), self.log_odds - self.defective.cumulative_hazard(age))


class MixtureCurve(DensityCurve):
    """F(t) = weight · F₁(t) + (1 - weight) · F₂(t)."""

    def __init__(self, first: WeibullCurve, second: WeibullCurve, log_odds: Floats) -> None:
        """`log_odds` is the logit of the weight."""
        self.first = first
        self.second = second
        self.log_odds = log_odds

    def cumulative_hazard(self, times: Floats) -> Floats:
        first, second = self.first.cumulative_hazard(times), self.second.cumulative_hazard(times)
        return _mixed_cumulative_hazard(self.log_odds, first, second)

    def hazard(self, times: Floats) -> Floats:
        """Each population's, times its share among the survivors."""
        gap = self.second.cumulative_hazard(times) - self.first.cumulative_hazard(times)
        log_odds = self.log_odds + np.nan_to_num(gap)  # both H may have overflowed
        first = _weighted(expit(log_odds), self.first.hazard(times))
        return first + _weighted(expit(-log_odds), self.second.hazard(times))

    def log_density(self, times: Floats) -> Floats:
        first = log_expit(self.log_odds) + self.first.log_density(times)
        second = log_expit(-self.log_odds) + self.second.log_density(times)
        return _log_sum(first, second)

    def mean(self) -> Floats:
        return expit(self.log_odds) * self.first.mean() + expit(-self.log_odds) * self.second.mean()


def _mixed_cumulative_hazard(log_odds: Floats, first: Floats, second: Floats) -> Floats:
    """-ln(w·exp(-first) + (1 - w)·exp(-second)), for w = expit(log_odds): from F while that is small, then from S."""
    failed = -(expit(log_odds) * np.expm1(-first) + expit(-log_odds) * np.expm1(-second))
    is_early = failed < 0.99
    if is_early.all():
        return -np.log1p(-failed)
    from_survival = -np.logaddexp(log_expit(log_odds) - first, log_expit(-log_odds) - second)
    return np.where(is_early, -np.log1p(-failed), from_survival)


def _log_sum(first: Floats, second: Floats) -> Floats:
    """ln(e^first + e^second), in a third of the time that `np.logaddexp` takes."""
    return np.maximum(first, second) + np.log1p(np.exp(-np.minimum(np.abs(first - second), 50.0)))


def _weighted(share: Floats, hazard: Floats) -> Floats:
    """A population that has died out adds nothing, though its hazard may be infinite."""
    return np.where(share > 0, share * hazard, 0.0)
