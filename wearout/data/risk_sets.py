"""Who is at risk at each failure time, and sums over those sets.

A step is one failure time of one stratum. Each row is at risk for a run of consecutive steps. No sum here is a
difference of two running totals: risks span many orders of magnitude, and a difference would lose the small ones.
"""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np
from scipy.special import digamma, polygamma

from wearout.core.types import Bools, Floats, Ints
from wearout.data.life_data import LifeData

SAME_TIME = 1e-13  # times this close, as 0.1 + 0.2 is to 0.3, differ only by rounding


class RiskSets:
    """Exact failures and survivors, sorted by stratum and time. Row k here is row `order[k]` of the data."""

    def __init__(self, data: LifeData, strata: Ints | None = None) -> None:
        self.order = np.argsort(data.lower)
        self.stratum = np.zeros(len(data), np.intp)
        if strata is not None:
            self.order = self.order[np.argsort(strata[self.order], kind="stable")]
            self.stratum = strata[self.order]
        self.time, self.entry, self.count = data.lower[self.order], data.entry[self.order], data.count[self.order]
        self.failed = data.failed[self.order]
        self.failures = self.count * self.failed

        new = new_times(self.time, self.stratum)
        starts = np.flatnonzero(new)
        failing = np.add.reduceat(self.failures, starts)
        self._step_rows = starts[failing > 0]
        self.step_time, self.step_failures = self.time[self._step_rows], failing[failing > 0]
        self.step_stratum = self.stratum[self._step_rows]
        self.last = np.cumsum(failing > 0)[np.cumsum(new) - 1] - 1  # a row's last step; a failure's own

        each = np.arange(self.stratum[-1] + 2)
        self.row_edges, self.step_edges = np.searchsorted(self.stratum, each), np.searchsorted(self.step_stratum, each)
        self._idle = np.flatnonzero(self.last < self.step_edges[self.stratum])  # left before the first failure
        self._late, self._runs = self._late_entries()

    @property
    def steps(self) -> int:
        return len(self.step_time)

    def as_data(self, rows: slice = slice(None)) -> LifeData:
        """These of the sorted rows, without covariates."""
        time = self.time[rows]
        return LifeData(time, np.where(self.failed[rows], time, np.inf), self.entry[rows], self.count[rows])

    def at_risk(self, values: Floats, join: np.ufunc = np.add) -> Floats:
        """[steps]: the sum of the rows' values over each risk set; with `np.maximum`, the greatest positive one."""
        from_start, running = values, np.empty_like(values)
        if len(self._late):
            from_start = values.copy()
            from_start[self._late] = 0
        for start, end in pairwise(self.row_edges.tolist()):
            join.accumulate(from_start[start:end][::-1], out=running[start:end][::-1])
        totals = running.take(self._step_rows)
        for width, rows, ends, direction in self._runs:
            blocks = np.zeros(-(-self.steps // width) * width)
            join.at(blocks, ends, values[rows])
            join(totals, _within_blocks(blocks, width, direction, join)[: self.steps], out=totals)
        return totals

    def while_at_risk(self, values: Floats) -> Floats:
        """[rows]: the sum of the steps' values over the time that each row is at risk."""
        totals = np.append(self.accumulated(values), 0.0).take(self.last)
        totals[self._idle] = totals[self._late] = 0
        for width, rows, ends, direction in self._runs:
            blocks = np.append(values, np.zeros(-self.steps % width))
            totals[rows] += _within_blocks(blocks, width, -direction, np.add)[ends]
        return totals

    def accumulated(self, values: Floats) -> Floats:
        """Running totals along the steps, begun anew in each stratum."""
        totals = np.empty_like(values)
        for start, end in pairwise(self.step_edges.tolist()):
            values[..., start:end].cumsum(axis=-1, out=totals[..., start:end])
        return totals

    def _late_entries(self) -> tuple[Ints, list[tuple[int, Ints, Ints, int]]]:
        entered = np.flatnonzero(self.entry)
        if not len(entered):
            return entered, []
        # Complex numbers sort by their real part, then by their imaginary one.
        wanted = self.stratum[entered] + 1j * self.entry[entered] * (1 + SAME_TIME)
        first = np.searchsorted(self.step_stratum + 1j * self.step_time, wanted, "right")
        first = np.where(self.failed[entered], np.minimum(first, self.last[entered]), first)
        late = first > self.step_edges[self.stratum[entered]]
        seen = late & (first <= self.last[entered])
        return entered[late], list(_halved_runs(entered[seen], first[seen], self.last[entered[seen]]))


def new_times(time: Floats, stratum: Ints) -> Bools:
    """For sorted rows: which begin a new time or a new stratum."""
    return np.append(True, (time[1:] > time[:-1] * (1 + SAME_TIME)) | (stratum[1:] != stratum[:-1]))


def _halved_runs(rows: Ints, first: Ints, last: Ints) -> Iterator[tuple[int, Ints, Ints, int]]:
    """Cut each run where its ends' highest differing bit turns, so that both halves reach the edge of a block.

    Each item is a block width, the rows, the outer ends of their halves, and the way from there to the edge.
    """
    levels = np.frexp(first ^ last)[1]
    for level in np.flatnonzero(np.bincount(levels)).tolist():
        chosen = np.flatnonzero(levels == level)
        width = 2 ** max(level - 1, 0)
        yield width, rows[chosen], first[chosen], 1
        if level:
            yield width, rows[chosen], last[chosen], -1


def _within_blocks(values: Floats, width: int, direction: int, join: np.ufunc) -> Floats:
    """Accumulate in place, forwards or backwards, within each block."""
    blocks = values.reshape(-1, width)[:, ::direction]
    join.accumulate(blocks, axis=1, out=blocks)
    return values


def product_limit_steps(sets: RiskSets) -> tuple[Floats, Floats, Bools]:
    """With Greenwood's variance. A step to zero is given the rise of its failures taken one at a time."""
    at_risk, failures = sets.at_risk(sets.count), sets.step_failures
    fatal = failures >= at_risk
    rises, variances = -np.log1p(-failures / at_risk), failures / at_risk / (at_risk - failures)
    rises[fatal] = digamma(failures[fatal] + 1) - digamma(1)
    variances[fatal] = polygamma(1, 1) - polygamma(1, failures[fatal] + 1)
    return rises, variances, fatal
