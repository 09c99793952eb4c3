"""Tests of a fit that compare the failures observed with those expected, up to or between levels of the fitted H.

Under the model, failures come as a Poisson process of rate 1 in each unit's cumulative hazard H, while it is observed.
A failure within an interval is shared out over that interval, as the model would place it.
"""

from collections.abc import Callable
from typing import NamedTuple, Self

import numpy as np
from scipy.special import gammainc, ndtri, xlogy

from wearout.core.types import Floats, Ints, Json
from wearout.data.life_data import LifeData
from wearout.numerics.inference import chi_square_test

_CERTAIN_FAILURE = 30.0  # a rise in cumulative hazard that nothing survives
_NARROW = 1e-7  # an interval over which H rises by a smaller share of itself is an exact time

_EARLY_RANKS = np.array([1, 2, 3, 5, 8, 13, 21, 34, 55])
_EARLY_SHARE = 0.2  # of the failures
_LEAST_P_VALUE = 1e-300

_FAILURES_PER_GROUP = 5
_MOST_GROUPS = 12


class CumulativeHazards(NamedTuple):
    """A table's rows by their fitted cumulative hazards."""

    at_lower: Floats  # [rows]: at the last age that each is known to have survived
    units: Floats  # [rows]: their counts
    exact_failures: Floats  # [rows]: the count, where it failed at a known time
    late_rows: Ints
    at_entry: Floats  # [late rows]
    interval_rows: Ints
    increments: Floats  # [interval rows]: the rise of H over the interval

    @classmethod
    def of(cls, data: LifeData, cum_hazard: Callable[[Floats, Ints | slice], Floats]) -> Self:
        """`cum_hazard` gives H for the chosen rows, from the ages of all and that choice."""
        at_lower = cum_hazard(data.lower, slice(None))
        inexact = np.flatnonzero(data.failed & ~data.exact)
        increments = np.minimum(cum_hazard(data.upper, inexact) - at_lower[inexact], _CERTAIN_FAILURE)
        is_wide = increments > _NARROW * at_lower[inexact]
        exact_failures = np.where(data.failed, data.count, 0.0)
        exact_failures[inexact[is_wide]] = 0
        late = np.flatnonzero(data.entry)
        at_entry = cum_hazard(data.entry, late)
        return cls(at_lower, data.count, exact_failures, late, at_entry, inexact[is_wide], increments[is_wide])

    @property
    def at_upper(self) -> Floats:
        """[interval rows]"""
        return self.at_lower[self.interval_rows] + self.increments

    def failures(self) -> tuple[Floats, Floats]:
        """The H by which each row that failed had done so, and the counts of those rows."""
        exact = np.flatnonzero(self.exact_failures)
        return np.append(self.at_lower[exact], self.at_upper), self.units[np.append(exact, self.interval_rows)]

    def up_to(self, levels: Floats) -> tuple[Floats, Floats]:
        """[levels] each: the failures observed up to these rising levels of H, and those expected, Σ min(H, level).

        In an interval over which H rises by D, of which x lies below the level, a failure came before the level with
        probability P = (1 - e^-x) / (1 - e^-D), and met P - x / (e^D - 1) of H on the way.
        """
        below = np.flatnonzero(self.at_lower <= levels[-1])
        observed = self.exact_failures[below] @ (self.at_lower[below, None] <= levels)
        expected = self.units[below] @ np.minimum(self.at_lower[below, None], levels)
        expected += (self.units.sum() - self.units[below].sum()) * levels
        expected -= self.units[self.late_rows] @ np.minimum(self.at_entry[:, None], levels)

        count, increments = self.units[self.interval_rows], self.increments[:, None]
        within = np.clip(levels - self.at_lower[self.interval_rows, None], 0, increments)
        probability = np.expm1(-within) / np.expm1(-increments)
        return observed + count @ probability, expected + count @ (probability - within / np.expm1(increments))


def early_failures(rows: CumulativeHazards) -> Json | None:
    """Do the first failures come too soon, as where a weak population fails before the rest wear out?

    At the first, second, third, fifth, ... failure, p is the Poisson chance of so many by then. The least p is
    multiplied by their number (Bonferroni). The statistic is the χ² of one degree of freedom that has this p-value.
    """
    at_failure, count = rows.failures()
    ranks = _EARLY_RANKS[_EARLY_SHARE * count.sum() >= _EARLY_RANKS]
    if not len(ranks):
        return None
    first = np.argpartition(at_failure, min(ranks[-1], len(count) - 1))[: ranks[-1]]
    levels = _at_ranks(at_failure[first], count[first], ranks)
    levels = levels[levels > 0]  # a failure at age 0 has no chance under any continuous life, so it is a rounded one
    if not len(levels):
        return None
    observed, expected = rows.up_to(levels)
    p_value = np.clip(len(levels) * gammainc(observed, np.maximum(expected, 0)).min(), _LEAST_P_VALUE, 1)
    return chi_square_test(ndtri(p_value / 2) ** 2, df=1)


def grouped_fit(rows: CumulativeHazards, parameters: int) -> Json | None:
    """The Poisson deviance 2·Σ (O·ln(O / E) - O + E), over spans of age with about equal numbers of failures.

    The parameters were fitted to the ages and not to the groups, so they are taken to use one degree of freedom fewer.
    """
    at_failure, count = rows.failures()
    groups = min(int(count.sum()) // _FAILURES_PER_GROUP, _MOST_GROUPS)
    edges = _at_ranks(at_failure, count, count.sum() * np.arange(1, groups) / groups)
    levels = np.union1d(edges, max(at_failure.max(), rows.at_lower.max()))
    if len(levels) <= parameters:
        return None
    observed, expected = np.diff(rows.up_to(levels), prepend=0.0)
    deviance = 2 * np.sum(xlogy(observed, observed / expected) - observed + expected, where=expected > 0)
    return chi_square_test(deviance, df=len(levels) - parameters + 1)


def _at_ranks(values: Floats, count: Floats, ranks: Floats | Ints) -> Floats:
    """The distinct values that stand at these ranks, counted from 1, when each is repeated by its count."""
    order = np.argsort(values)
    return np.unique(values[order[np.searchsorted(np.cumsum(count[order]), ranks)]])
