"""The failure curve that the data shows without a model: the Kaplan-Meier estimate, or Turnbull's."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from wearout.core.types import Floats, Ints
from wearout.data.life_data import LifeData
from wearout.data.risk_sets import RiskSets, product_limit_steps

_Z95 = ndtri(0.975)

# Turnbull's iteration ends when no survival probability changes by the tolerance, or when its work is used up.
_TOLERANCE = 1e-9
_MOST_WORK = 30_000_000  # iterations times (distinct failure intervals + steps)
_FEWEST_ITERATIONS, _MOST_ITERATIONS = 100, 20_000
_MOST_HAZARD = 1 - 1e-9  # keeps S above 0, for the units that enter later
_TINY = 1e-300  # in place of a divisor of 0


class Empirical(NamedTuple):
    """By each `time`, the fraction `failed`. The rise to it came after `since`, or at `time` if the two are equal."""

    time: Floats
    failed: Floats
    lower: Floats | None  # 95% bounds; nan once all have failed
    upper: Floats | None
    since: Floats
    end: float  # the last age observed


def empirical_curve(data: LifeData) -> Empirical:
    """Turnbull's estimate, which has no bounds, if any failure is known only to an interval; or else Kaplan-Meier's."""
    if (data.failed & ~data.exact).any():
        return _turnbull(data)
    return _kaplan_meier(data)


def _kaplan_meier(data: LifeData) -> Empirical:
    """S = Π (1 - d/n) over the failure times so far, with d failures among n units at risk.

    H = -ln S has Greenwood's variance, V = Σ d / (n·(n - d)). The bounds are log-log: H·exp(±1.96·√V / H).
    """
    sets = RiskSets(data)
    increments, variances, all_fail = product_limit_steps(sets)
    cum_hazard = np.where(all_fail, np.inf, increments).cumsum()
    factor = np.exp(_Z95 * np.sqrt(variances.cumsum()) / cum_hazard)
    factor[np.isinf(cum_hazard)] = np.nan
    return Empirical(
        time=sets.step_time,
        failed=-np.expm1(-cum_hazard),
        lower=-np.expm1(-cum_hazard * (1 / factor)),
        upper=-np.expm1(-cum_hazard * factor),
        since=sets.step_time,
        end=float(sets.time[-1]),
    )


def _turnbull(data: LifeData) -> Empirical:
    """The nonparametric maximum likelihood estimate, by the EM algorithm on the hazard, which allows delayed entry.

    Step k has the hazard h[k], and S[k] = Π (1 - h[j]) over j < k is the survival just before it.

    E: A failure in one of the steps first ≤ k < stop is shared among them, as h[k]·S[k] / (S[first] - S[stop]).
    M: h[k] = the failures expected at step k / the units expected to be at risk there.
    """
    since, times = _innermost_intervals(data)
    steps = len(times)

    def steps_by(ages: Floats) -> Ints:
        return times.searchsorted(ages, "right")

    def total_by_step(step: Ints, weights: Floats) -> Floats:
        return np.bincount(step, weights, steps + 1)[:steps].astype(float, copy=False)

    failed = data.failed
    after_lower = steps_by(data.lower)
    first_of_row = np.where(data.exact, after_lower - 1, after_lower)
    first, stop, count = _merge_equal(first_of_row[failed], steps_by(data.upper[failed]), data.count[failed])
    entering = total_by_step(steps_by(data.entry), data.count)
    censored = total_by_step(after_lower[~failed], data.count[~failed])
    entered_less_censored = np.cumsum(entering - censored)

    hazard = 1 / np.arange(steps + 1, 1, -1)  # equal chances for each step, and for outliving them all
    survival = np.zeros(steps + 1)
    iterations = int(np.clip(_MOST_WORK // (len(count) + steps), _FEWEST_ITERATIONS, _MOST_ITERATIONS))
    for _ in range(iterations):
        previous = survival
        survival = np.append(1.0, np.cumprod(1 - hazard))
        if np.abs(survival - previous).max() < _TOLERANCE:
            break
        weights = count / np.maximum(survival[first] - survival[stop], _TINY)
        covering = np.cumsum(total_by_step(first, weights) - total_by_step(stop, weights))  # Σ over first ≤ k < stop
        failures = np.maximum(covering * hazard * survival[:-1], 0)
        at_risk = entered_less_censored - failures.cumsum() + failures
        hazard = np.minimum(failures / np.maximum(at_risk, _TINY), _MOST_HAZARD)
    return Empirical(times, 1 - survival[1:], lower=None, upper=None, since=since, end=float(data.last_seen.max()))


def _innermost_intervals(data: LifeData) -> tuple[Floats, Floats]:
    """The two ends of the only intervals in which Turnbull's curve can rise. At an exact time they are equal.

    Each runs from a left end (a row's `lower` or `entry`) to a right end (a failure's `upper`), with no end between.
    """
    just_before_exact = np.nextafter(data.lower[data.exact], 0)
    left_ends = np.unique(np.concatenate([data.lower[~data.exact], just_before_exact, data.entry]))
    right_ends = np.unique(data.upper[data.failed])
    nearest_left = left_ends.searchsorted(right_ends) - 1
    is_innermost = np.diff(nearest_left, prepend=-1) > 0
    left = left_ends[nearest_left[is_innermost]]
    right = right_ends[is_innermost]
    is_exact = np.nextafter(left, np.inf) == right
    return np.where(is_exact, right, left), right


def _merge_equal(first: Ints, stop: Ints, count: Floats) -> tuple[Ints, Ints, Floats]:
    """Each distinct pair of `first` and `stop`, with its total count."""
    base = stop.max() + 1
    keys, key_of_row = np.unique(first * base + stop, return_inverse=True)  # one key sorts faster than two
    return keys // base, keys % base, np.bincount(key_of_row, count).astype(float, copy=False)
