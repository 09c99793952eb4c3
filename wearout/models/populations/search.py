"""The local maxima of a population family's likelihood, by Newton's method from fixed starts.

These likelihoods may have several maxima, rise for ever towards a limit of the family, or be unbounded at a spike of
density. So each climb ends either at an interior maximum or on its way to a limit, and spikes are dropped.
"""

from contextlib import suppress
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from wearout.core.types import Floats
from wearout.models.parametric.likelihood import Sample
from wearout.models.populations.families import PopulationFamily, failure_log_ages
from wearout.models.populations.likelihood import Likelihood
from wearout.numerics.newton import Maximum, QuadraticExpansion, maximise

_LONGEST_STEP = 1.0  # in θ: a longer one might leap over the nearest maximum
_MOST_TRIALS = 120  # of one climb
_TOLERANCE = 1e-3  # standard errors
_MOST_ERROR = 30.0  # of θ: with more, the likelihood is flat, and the climb stopped on its way to a limit
_ACROSS_KINK = 0.1  # in θ: the step of the differences that stand in for the information there
_MOST_FAILED = 0.98


class Climb(NamedTuple):
    """Where one search ended."""

    theta: Floats
    log_likelihood: float
    information: Floats
    is_maximum: bool  # if not, it was heading for a limit of the family


class _RanOff(Exception):
    """The climb has left the family's interior, or has gone on too long."""


def climbs(family: PopulationFamily, sample: Sample) -> list[Climb]:
    """The distinct ends of the climbs from the family's starts, the highest first."""
    likelihood = Likelihood(family.curve, sample)
    ends = [_climb(family, likelihood, start) for start in family.starts(sample, _share_failed(sample))]
    distinct: list[Climb] = []
    for end in sorted(filter(None, ends), key=lambda each: -each.log_likelihood):
        if family.is_spurious(end.theta, sample):
            continue
        if not any(end.is_maximum == kept.is_maximum and are_close(family, end.theta, kept) for kept in distinct):
            distinct.append(end)
    return distinct


def are_close(family: PopulationFamily, theta: Floats, other: Climb) -> bool:
    """Whether θ lies within one standard error of the other's end."""
    gap = family.aligned(theta[None], other.theta)[0] - other.theta
    return bool(abs(gap @ other.information @ gap) < 1)


def refined(family: PopulationFamily, sample: Sample, rough: Climb) -> Maximum | None:
    """The maximum on the whole sample, from that on its binned form, whose information serves until the last step."""
    likelihood = Likelihood(family.curve, sample)
    if family.is_at_kink(rough.theta, sample):
        at_kink = _maximum_at_kink(likelihood, rough.theta)
        return at_kink if _is_peaked(at_kink.expansion.information) else None

    def expand(theta: Floats) -> QuadraticExpansion:
        return QuadraticExpansion(*likelihood.slope(theta), rough.information)

    maximum = maximise(expand, rough.theta, _limited_step, _TOLERANCE)
    if maximum is None:
        return None
    value, score, information = likelihood.expand(maximum.point)
    if not _is_peaked(information):
        return None
    step = np.linalg.solve(information, score)
    return Maximum(maximum.point + step, QuadraticExpansion(value + float(step @ score) / 2, 0 * score, information))


def _maximum_at_kink(likelihood: Likelihood, start: Floats) -> Maximum:
    """By Nelder and Mead's simplex, because Newton's method stalls there."""
    options = {"initial_simplex": start + _ACROSS_KINK * np.eye(len(start) + 1, len(start), -1), "fatol": 1e-6}
    theta = minimize(lambda at: -likelihood.values(at[None])[0], start, method="Nelder-Mead", options=options).x
    return Maximum(theta, likelihood.expand(theta, _ACROSS_KINK))


def _is_peaked(information: Floats) -> bool:
    return bool(np.isfinite(information).all() and np.linalg.eigvalsh(information)[0] > _MOST_ERROR**-2)


def _climb(family: PopulationFamily, likelihood: Likelihood, start: Floats) -> Climb | None:
    """None where the likelihood is 0 at the start."""
    trials: list[Maximum] = []

    def expand(theta: Floats) -> QuadraticExpansion:
        trials.append(Maximum(theta, likelihood.expand(theta)))
        return trials[-1].expansion

    def move(theta: Floats, step: Floats) -> Floats:
        if len(trials) > _MOST_TRIALS or not family.is_interior(theta[None])[0]:
            raise _RanOff
        return _limited_step(theta, step)

    maximum = None
    with suppress(_RanOff):
        maximum = maximise(expand, start, move, _TOLERANCE)
    end = maximum or max((each for each in trials if each.expansion.finite), key=_height, default=None)
    if end is None:
        return None
    if family.is_at_kink(end.point, likelihood.sample):
        maximum = end = _maximum_at_kink(likelihood, end.point)
    value, _, information = end.expansion
    is_maximum = maximum is not None and _is_peaked(information) and family.is_interior(end.point[None])[0]
    return Climb(end.point, float(value), information, bool(is_maximum))


def _height(trial: Maximum) -> float:
    return trial.expansion.value


def _limited_step(theta: Floats, step: Floats) -> Floats:
    return theta + step / max(np.abs(step).max() / _LONGEST_STEP, 1.0)


def _share_failed(sample: Sample) -> float:
    """1 - exp(-H) at the last failure, with Nelson and Aalen's H, and an interval's failures at its upper end."""
    log_ages, count = failure_log_ages(sample)

    def from_then_on(own_log_ages: Floats, own_count: Floats) -> Floats:
        order = np.argsort(own_log_ages)
        later = np.append(np.cumsum(own_count[order][::-1])[::-1], 0)
        return later[np.searchsorted(own_log_ages[order], log_ages)]

    # The lower end of each interval stands among the right-censored rows, so it is taken off them again.
    censored, truncated = sample.right_censored, sample.left_truncated
    at_risk = from_then_on(log_ages, count) + from_then_on(censored.log_time, censored.count)
    at_risk -= from_then_on(truncated.log_time, truncated.count)
    at_risk -= from_then_on(sample.interval_starts, sample.intervals.count)
    return min(float(-np.expm1(-np.sum(count / np.maximum(at_risk, count)))), _MOST_FAILED)
