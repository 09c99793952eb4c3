"""The three population families, each as a function from a parameter vector θ to a curve.

θ is unbounded and free of the time unit, and is chosen to make the likelihood close to normal. It is counted from the
`Landmarks` of the training table. Arrays of θ are [sets, parameters]. What θ means is part of the stored format.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar, NamedTuple, Self

import numpy as np
from scipy.special import expit, log_expit, logit

from wearout.core.types import Bools, Floats
from wearout.models.parametric.likelihood import Sample
from wearout.models.populations.curves import DensityCurve, LimitedCurve, MixtureCurve, ThresholdCurve, WeibullCurve

_LEAST_SHAPE, _MOST_SHAPE = 0.02, 1000.0
# In log odds, beyond which a share has run off. The first is for one at which the family becomes the plain Weibull.
_AS_WEIBULL, _MOST_LOG_ODDS = 10.0, 25.0
_NEAR_KINK = 0.01  # in θ
_LEAST_LOG_AGE_SD = 1e-3


class Landmarks(NamedTuple):
    """The ages of a table from which θ is counted."""

    first_failure: float  # the earliest age by which a unit is known to have failed
    typical_failure: float  # the geometric mean of those ages
    log_age_sd: float  # their standard deviation, in logarithms
    last_observed: float

    @classmethod
    def of(cls, sample: Sample) -> Self:
        log_ages, count = failure_log_ages(sample)
        mean = np.average(log_ages, weights=count)
        sd = np.sqrt(np.average((log_ages - mean) ** 2, weights=count))
        last = max(log_ages.max(), sample.right_censored.log_time.max(initial=-np.inf))
        first, typical, last = np.exp([log_ages.min(), mean, last]).tolist()
        return cls(first, typical, max(float(sd), _LEAST_LOG_AGE_SD), last)


def failure_log_ages(sample: Sample) -> tuple[Floats, Floats]:
    """The log ages of the failures, with an interval at its upper end; and their counts."""
    exact, intervals = sample.exact, sample.intervals
    return np.append(exact.log_time, intervals.log_time), np.append(exact.count, intervals.count)


@dataclass(frozen=True)
class PopulationFamily(ABC):
    name: ClassVar[str]
    parameter_names: ClassVar[tuple[str, ...]]
    # A parameter is weakly determined if its upper bound is more than so many times its lower.
    widest_ratios: ClassVar[dict[str, float]]
    as_weibull: ClassVar[tuple[float, ...]]  # the values of the last parameter that make it the plain Weibull
    feature: ClassVar[str]  # what it adds to the plain Weibull, for messages
    cost: ClassVar[float]  # the time to evaluate it, as a multiple of a Weibull's
    has_closed_quantiles: ClassVar[bool] = True

    landmarks: Landmarks

    @abstractmethod
    def curve(self, theta: Floats, scenarios: int = 1) -> DensityCurve: ...

    @abstractmethod
    def parameters(self, theta: Floats) -> Floats:
        """[sets, parameters]: those of `parameter_names`."""

    @abstractmethod
    def starts(self, sample: Sample, failed: float) -> Floats:
        """Where to search from. `failed` is a rough share of units that fail by the last observed age."""

    @abstractmethod
    def log_prior(self, theta: Floats) -> Floats:
        """[sets]: the log density of θ by which the likelihood is multiplied for draws, up to a constant."""

    @abstractmethod
    def is_interior(self, theta: Floats) -> Bools:
        """[sets]: false where θ has run off towards a limit of the family."""

    def is_spurious(self, theta: Floats, sample: Sample) -> bool:
        """Whether one θ [parameters] owes its likelihood to a spike of density on a few failures."""
        return False

    def is_at_kink(self, theta: Floats, sample: Sample) -> bool:
        """Whether one θ lies where the likelihood has no second derivative."""
        return False

    def aligned(self, theta: Floats, reference: Floats) -> Floats:
        """Of the θ that give the same curve, the one nearest to `reference` [parameters]."""
        return theta


class Threshold(PopulationFamily):
    """θ = (ln shape, ln H at the typical failure, logit(threshold / first failure))."""

    name = "weibull_threshold"
    parameter_names = ("shape", "scale", "threshold")
    widest_ratios: ClassVar[dict[str, float]] = {"threshold": 4.0}
    as_weibull = (0.0,)
    feature = "an age before which none can fail"
    cost = 2.0

    def curve(self, theta: Floats, scenarios: int = 1) -> ThresholdCurve:
        log_shape, log_cum_hazard, log_odds = _columns(theta, scenarios)
        shape = np.exp(log_shape)
        threshold = self.landmarks.first_failure * expit(log_odds)
        log_scale = np.log(self.landmarks.typical_failure - threshold) - log_cum_hazard / shape
        return ThresholdCurve(WeibullCurve(log_scale, shape), threshold)

    def parameters(self, theta: Floats) -> Floats:
        shifted = self.curve(theta)
        return _joined(shifted.curve.shape, np.exp(shifted.curve.log_scale), shifted.shift)

    def starts(self, sample: Sample, failed: float) -> Floats:
        """Thresholds from far below the first failure to just below it, in standard deviations of the log ages."""
        gaps = self.landmarks.log_age_sd * np.array([6.0, 1.5, 0.3, 0.03])
        shapes = np.array([6.0, 3.0, 1.8, 1.3]).clip(max=1.3 / -np.expm1(-self.landmarks.log_age_sd))
        log_cum_hazard = np.full(len(gaps), np.log(-np.log1p(-failed / 2)))
        return np.column_stack([np.log(shapes), log_cum_hazard, logit(np.exp(-gaps).clip(min=0.05))])

    def log_prior(self, theta: Floats) -> Floats:
        """Flat in the log shape, the log scale and the threshold."""
        return -theta[:, 0] + _log_uniform(theta[:, 2])

    def is_interior(self, theta: Floats) -> Bools:
        return _is_usual_shape(theta[:, 0]) & (theta[:, 2] > -_AS_WEIBULL) & (theta[:, 2] < _MOST_LOG_ODDS)

    def is_spurious(self, theta: Floats, sample: Sample) -> bool:
        """At a shape below 1, the density of an exact first failure grows without limit as the threshold nears it."""
        first_exact = np.exp(sample.exact.log_time.min(initial=np.inf))
        return bool(theta[0] < 0 and np.isclose(first_exact, self.landmarks.first_failure, rtol=1e-12, atol=0))

    def is_at_kink(self, theta: Floats, sample: Sample) -> bool:
        """At a shape below 2, there is one where the threshold passes an age of inspection, removal or entry."""
        ages = np.exp(np.append(sample.right_censored.log_time, sample.left_truncated.log_time))
        log_odds = logit(ages[ages < self.landmarks.first_failure] / self.landmarks.first_failure)
        return bool(theta[0] < np.log(2) and (np.abs(log_odds - theta[2]) < _NEAR_KINK).any())


class Limited(PopulationFamily):
    """θ = (ln shape, logit q, logit((fraction - q) / (1 - q))), where q = F at the typical failure.

    The data tells q well, even where it cannot tell the fraction from the scale.
    """

    name = "weibull_limited"
    parameter_names = ("shape", "scale", "fraction")
    widest_ratios: ClassVar[dict[str, float]] = {"fraction": 4.0}
    as_weibull = (1.0,)
    feature = "units that never fail"
    cost = 3.0

    def curve(self, theta: Floats, scenarios: int = 1) -> LimitedCurve:
        return LimitedCurve(*self._parts(theta, scenarios))

    def _parts(self, theta: Floats, scenarios: int = 1) -> tuple[WeibullCurve, Floats]:
        """The curve of the units that can fail, and the logit of their fraction."""
        log_shape, failed_odds, later_odds = _columns(theta, scenarios)
        shape = np.exp(log_shape)
        # The Weibull's H at the typical failure is ln(fraction / (fraction - q)).
        cum_hazard = np.logaddexp(0.0, failed_odds - log_expit(later_odds))
        log_scale = np.log(self.landmarks.typical_failure) - np.log(cum_hazard) / shape
        return WeibullCurve(log_scale, shape), later_odds + cum_hazard

    def parameters(self, theta: Floats) -> Floats:
        weibull, log_odds = self._parts(theta)
        return _joined(weibull.shape, np.exp(weibull.log_scale), expit(log_odds))

    def starts(self, sample: Sample, failed: float) -> Floats:
        """From a population in which all that can fail have done so, to one in which few have."""
        later = (failed * np.array([0.5, 1.0, 4.0])).clip(max=[0.5, 0.8, 0.95])
        log_shapes = np.log(np.array([1.3, 1.0, 0.8]) / self.landmarks.log_age_sd)
        return np.column_stack([log_shapes, np.full(len(later), logit(failed / 2)), logit(later)])

    def log_prior(self, theta: Floats) -> Floats:
        """Jeffreys' prior for q; flat in the log shape, and in q / fraction, by which F bends from a Weibull's."""
        _, failed_odds, later_odds = theta.T
        log_fraction = np.logaddexp(log_expit(failed_odds), log_expit(-failed_odds) + log_expit(later_odds))
        log_slope = _log_uniform(failed_odds) + _log_uniform(later_odds) - 2 * log_fraction  # of q / fraction, in θ₃
        return _log_uniform(failed_odds) / 2 + log_slope

    def is_interior(self, theta: Floats) -> Bools:
        has_usual_shares = (np.abs(theta[:, 1:]) < _MOST_LOG_ODDS).all(axis=1) & (theta[:, 2] < _AS_WEIBULL)
        return _is_usual_shape(theta[:, 0]) & has_usual_shares


class Mixture(PopulationFamily):
    """θ = (ln shape, location) of each population, and the logit of the first's weight.

    A location is ln(scale / typical failure), in standard deviations of the failures' log ages.
    """

    name = "weibull_mixture"
    parameter_names = ("shape_1", "scale_1", "shape_2", "scale_2", "weight_1")
    widest_ratios: ClassVar[dict[str, float]] = dict.fromkeys(parameter_names, 10.0)
    as_weibull = (0.0, 1.0)
    feature = "two populations"
    cost = 5.0
    has_closed_quantiles = False

    _FEWEST_FAILURES = 1.5  # that a population must account for
    _SPIKE_FAILURES = 10.0  # with fewer, its shape may be at most `_SPIKE_RATIO` times the other's
    _SPIKE_RATIO = 8.0
    _SHAPE_PRIOR = (np.log(2.0), 1.5)  # the mean and standard deviation of a log shape

    def curve(self, theta: Floats, scenarios: int = 1) -> MixtureCurve:
        columns = _columns(theta, scenarios)
        first, second = (
            WeibullCurve(np.log(self.landmarks.typical_failure) + self.landmarks.log_age_sd * place, np.exp(log_shape))
            for log_shape, place in (columns[:2], columns[2:4])
        )
        return MixtureCurve(first, second, columns[4])

    def parameters(self, theta: Floats) -> Floats:
        curve = self.curve(np.where(theta[:, 1:2] <= theta[:, 3:4], theta, _swapped(theta)))
        first, second = ((each.shape, np.exp(each.log_scale)) for each in (curve.first, curve.second))
        return _joined(*first, *second, expit(curve.log_odds))

    def starts(self, sample: Sample, failed: float) -> Floats:
        """A run of the failures, in order of age, is taken as one population, and the other units as the other."""
        log_ages, count = failure_log_ages(sample)
        order = np.argsort(log_ages)
        places = (log_ages[order] - np.log(self.landmarks.typical_failure)) / self.landmarks.log_age_sd
        shares = count[order] / count.sum()
        edges = np.append(0, np.cumsum(shares))
        runs = [(0.0, end) for end in (0.01, 0.05, 0.15, 0.3, 0.5, 0.7, 0.85, 0.96)]
        runs += [(0.1, 0.4), (0.3, 0.7), (0.6, 0.9), (0.1, 0.9)]
        starts = []
        for start, end in runs:
            within = np.diff(np.clip(edges, start, end))
            weight = failed * (end - start)
            first = self._matching_moments(places, within, 1.0)
            second = self._matching_moments(places, (shares - within).clip(min=0), (failed - weight) / (1 - weight))
            starts.append([*first, *second, logit(weight)])
        return np.array(starts)

    def _matching_moments(self, places: Floats, weights: Floats, failed: float) -> tuple[float, float]:
        """The log shape and location of a Weibull whose first failures, the share `failed`, lie about there."""
        mean = np.average(places, weights=weights)
        sd = max(np.sqrt(np.average((places - mean) ** 2, weights=weights)), 0.15)
        log_shape = np.log(1.1 / (sd * self.landmarks.log_age_sd))
        return min(log_shape, np.log(_MOST_SHAPE / 2)), mean - sd / 1.1 * np.log(-np.log1p(-0.45 * failed))

    def log_prior(self, theta: Floats) -> Floats:
        """Wide normal densities for the log shapes and log scales, and Jeffreys' prior for the weight."""
        mean, sd = self._SHAPE_PRIOR
        log_range = np.log(self.landmarks.last_observed / self.landmarks.first_failure) / self.landmarks.log_age_sd
        z = np.hstack([(theta[:, [0, 2]] - mean) / sd, theta[:, [1, 3]] / max(log_range, 3.0)])
        return -(z**2).sum(axis=1) / 2 + _log_uniform(theta[:, 4]) / 2

    def is_interior(self, theta: Floats) -> Bools:
        has_usual_scales = (np.abs(theta[:, [1, 3]]) * self.landmarks.log_age_sd < 40).all(axis=1)
        return _is_usual_shape(theta[:, [0, 2]]).all(axis=1) & has_usual_scales & (np.abs(theta[:, 4]) < _MOST_LOG_ODDS)

    def is_spurious(self, theta: Floats, sample: Sample) -> bool:
        """A population that is much narrower than the other must account for more than a chance cluster."""
        curve = self.curve(theta[None])
        log_ages, count = failure_log_ages(sample)
        ages, starts = np.exp(log_ages)[None, None], np.exp(sample.interval_starts)[None, None]
        exact = len(sample.exact)

        def log_chances(own: WeibullCurve) -> Floats:
            before, after = own.cumulative_hazard(starts), own.cumulative_hazard(ages[..., exact:])
            return np.append(own.log_density(ages[..., :exact]), np.log(-np.expm1(before - after)) - before)

        log_odds = theta[4] + np.nan_to_num(log_chances(curve.first) - log_chances(curve.second))
        failures = count @ expit(log_odds if theta[0] > theta[2] else -log_odds)  # of the narrower
        is_narrow = abs(theta[0] - theta[2]) > np.log(self._SPIKE_RATIO)
        return bool(failures < (self._SPIKE_FAILURES if is_narrow else self._FEWEST_FAILURES))

    def aligned(self, theta: Floats, reference: Floats) -> Floats:
        swapped = _swapped(theta)
        return np.where(((theta - swapped) @ reference)[:, None] >= 0, theta, swapped)


POPULATION_FAMILIES: dict[str, type[PopulationFamily]] = {
    family.name: family for family in (Threshold, Limited, Mixture)
}


def _columns(theta: Floats, scenarios: int) -> Floats:
    """[parameters, sets, scenarios, 1]"""
    return np.repeat(theta.T[:, :, None, None], scenarios, axis=2)


def _joined(*parameters: Floats) -> Floats:
    return np.column_stack([each.ravel() for each in parameters])


def _swapped(theta: Floats) -> Floats:
    """The same mixture with its populations' labels exchanged."""
    return theta[:, [2, 3, 0, 1, 4]] * [1, 1, 1, 1, -1]


def _log_uniform(log_odds: Floats) -> Floats:
    """The log density of the logit of a share that is uniform."""
    return log_expit(log_odds) + log_expit(-log_odds)


def _is_usual_shape(log_shape: Floats) -> Bools:
    return (np.log(_LEAST_SHAPE) < log_shape) & (log_shape < np.log(_MOST_SHAPE))
