"""The failure curve that the data shows by itself."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from wearout.core.types import Floats
from wearout.data.life_data import LifeData
from wearout.data.risk_sets import RiskSets, product_limit_steps

_WORK = 30_000_000  # rows times rounds, in Turnbull's estimate
_SETTLED = 1e-9


class Empirical(NamedTuple):
    """By each `time`, the fraction `failed`. The rise to it came after `since`, or at `time` if the two are equal."""

    time: Floats
    failed: Floats
    lower: Floats | None  # 95% bounds; nan once all have failed
    upper: Floats | None
    since: Floats
    end: float  # the last age observed


@np.errstate(all="ignore")
def empirical_curve(data: LifeData) -> Empirical:
    """Kaplan-Meier's with Greenwood's log-log bounds; with failures in intervals, Turnbull's, which has none."""
    if (data.failed & ~data.exact).any():
        return _turnbull(data)
    sets = RiskSets(data)
    rises, variances, fatal = product_limit_steps(sets)
    spent = np.where(fatal, np.inf, rises).cumsum()
    margin = np.where(np.isinf(spent), np.nan, np.exp(ndtri(0.975) * np.sqrt(variances.cumsum()) / spent))
    failed, lower, upper = -np.expm1(-spent * [np.ones_like(margin), 1 / margin, margin])
    return Empirical(sets.step_time, failed, lower, upper, sets.step_time, float(sets.time[-1]))


def _turnbull(data: LifeData) -> Empirical:
    """By expectation and maximisation of the hazard at each end of an interval, which allows delayed entry."""
    times = np.unique(data.upper[data.failed])
    # A time matters only if some row begins to allow a failure since the time before.
    begins = np.unique(np.concatenate([data.lower[~data.exact], np.nextafter(data.lower[data.exact], 0), data.entry]))
    latest = begins.searchsorted(times) - 1
    matters = np.diff(latest, prepend=-1) > 0
    times, since = times[matters], begins[latest[matters]]
    size = len(times)

    def passed(ages: Floats) -> np.ndarray:
        return times.searchsorted(ages, "right")

    first, past = passed(data.lower) - data.exact, passed(data.upper)
    spans, row = np.unique((first * (size + 1) + past)[data.failed], return_inverse=True)
    (first_of, past_of), count = np.divmod(spans, size + 1), np.bincount(row, data.count[data.failed])
    joined = np.bincount(passed(data.entry), data.count, size + 1)
    present = np.cumsum(joined - np.bincount(first[~data.failed], data.count[~data.failed], size + 1))[:size]

    hazard, survival = 1 / np.arange(size + 1, 1, -1), np.zeros(size + 1)
    for _ in range(int(np.clip(_WORK // (len(spans) + size), 100, 20_000))):
        before, survival = survival, np.append(1.0, np.cumprod(1 - hazard))
        if np.abs(survival - before).max() < _SETTLED:
            break
        share = count / np.maximum(survival[first_of] - survival[past_of], 1e-300)
        covering = np.cumsum(np.bincount(first_of, share, size + 1) - np.bincount(past_of, share, size + 1))[:size]
        failing = np.maximum(covering * hazard * survival[:-1], 0)
        hazard = np.minimum(failing / np.maximum(present - failing.cumsum() + failing, 1e-300), 1 - 1e-9)
    since = np.where(np.nextafter(since, np.inf) == times, times, since)
    return Empirical(times, 1 - survival[1:], None, None, since, float(data.last_seen.max()))
