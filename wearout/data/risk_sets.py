"""Risk sets, sums over them, and the Kaplan-Meier estimate.

A step is one failure time t of one stratum. Its risk set R(t) holds the stratum's rows with entry < t ≤ time, so each
row is at risk for a run of consecutive steps. No sum here is a difference of two running totals: relative risks span
many orders of magnitude, and a difference would lose the small ones.
"""

from collections.abc import Iterator
from itertools import pairwise
from math import ceil
from typing import NamedTuple

import numpy as np
from scipy.special import digamma, polygamma

from wearout.core.types import Bools, Floats, Ints
from wearout.data.life_data import LifeData

SAME_TIME = 1e-13  # times this close, as 0.1 + 0.2 is to 0.3, differ only by rounding


class _HalfRuns(NamedTuple):
    """Runs of steps that each reach from a step to the edge of its block of `width` steps."""

    width: int
    rows: Ints
    steps: Ints  # [rows]
    direction: int  # 1 if the edge lies after the step, -1 if before


class RiskSets:
    """Exact failures and survivors, sorted by stratum and time. Row k here is row `order[k]` of the data."""

    def __init__(self, data: LifeData, strata: Ints | None = None) -> None:
        self.order = np.argsort(data.lower)
        self.stratum = np.zeros(len(data), np.intp)
        if strata is not None:
            self.order = self.order[np.argsort(strata[self.order], kind="stable")]
            self.stratum = strata[self.order]
        self.time = data.lower[self.order]
        self.entry = data.entry[self.order]
        self.count = data.count[self.order]
        self.failed = data.failed[self.order]
        self.failures = self.count * self.failed

        is_new_time = new_times(self.time, self.stratum)
        first_rows = np.flatnonzero(is_new_time)
        failures_by_time = np.add.reduceat(self.failures, first_rows)
        is_step = failures_by_time > 0
        self._step_rows = first_rows[is_step]
        self.step_time = self.time[self._step_rows]
        self.step_failures = failures_by_time[is_step]
        self.step_stratum = self.stratum[self._step_rows]
        time_of_row = np.cumsum(is_new_time) - 1
        self.last_step = np.cumsum(is_step)[time_of_row] - 1  # [rows]: for a failure, its own

        # Stratum k has the rows from row_edges[k] to row_edges[k + 1], and likewise the steps.
        stratum_numbers = np.arange(self.stratum[-1] + 2)
        self.row_edges = np.searchsorted(self.stratum, stratum_numbers)
        self.step_edges = np.searchsorted(self.step_stratum, stratum_numbers)
        self._left_before_first_step = np.flatnonzero(self.last_step < self.step_edges[self.stratum])
        self._entered_after_first_step, self._half_runs = self._late_entries()

    @property
    def steps(self) -> int:
        return len(self.step_time)

    @property
    def strata(self) -> int:
        return len(self.row_edges) - 1

    def as_data(self, rows: slice = slice(None)) -> LifeData:
        """These of the sorted rows, without covariates."""
        time = self.time[rows]
        upper = np.where(self.failed[rows], time, np.inf)
        return LifeData(time, upper, self.entry[rows], self.count[rows])

    def at_risk(self, values: Floats, join: np.ufunc = np.add) -> Floats:
        """[steps]: Σ values[i] over the rows i of R(t); with `np.maximum`, the greatest positive value.

        Rows that are there from the first step are summed backwards in time. Late entries are added block by block.
        """
        from_start = values
        if len(self._entered_after_first_step):
            from_start = values.copy()
            from_start[self._entered_after_first_step] = 0
        running = np.empty_like(values)
        for start, end in pairwise(self.row_edges.tolist()):
            join.accumulate(from_start[start:end][::-1], out=running[start:end][::-1])
        totals = running.take(self._step_rows)

        for width, rows, steps, direction in self._half_runs:
            by_step = np.zeros(ceil(self.steps / width) * width)
            join.at(by_step, steps, values[rows])
            _accumulate_within_blocks(by_step, width, direction, join)
            join(totals, by_step[: self.steps], out=totals)
        return totals

    def while_at_risk(self, values: Floats) -> Floats:
        """[rows]: Σ values[t] over the steps t at which each row is at risk."""
        totals = np.append(self.accumulated(values), 0.0).take(self.last_step)
        totals[self._left_before_first_step] = 0
        totals[self._entered_after_first_step] = 0
        for width, rows, steps, direction in self._half_runs:
            by_step = np.append(values, np.zeros(-self.steps % width))
            _accumulate_within_blocks(by_step, width, -direction, np.add)
            totals[rows] += by_step[steps]
        return totals

    def accumulated(self, values: Floats) -> Floats:
        """Running totals of [..., steps], begun anew in each stratum."""
        totals = np.empty_like(values)
        for start, end in pairwise(self.step_edges.tolist()):
            values[..., start:end].cumsum(axis=-1, out=totals[..., start:end])
        return totals

    def _late_entries(self) -> tuple[Ints, list[_HalfRuns]]:
        """The rows that miss their stratum's first step, and the runs of steps for which they are at risk."""
        rows = np.flatnonzero(self.entry)
        if not len(rows):
            return rows, []
        # Complex numbers sort by their real part and then their imaginary one: here, by stratum and then age.
        entries = self.stratum[rows] + 1j * self.entry[rows] * (1 + SAME_TIME)
        first = np.searchsorted(self.step_stratum + 1j * self.step_time, entries, "right")
        last = self.last_step[rows]
        first = np.where(self.failed[rows], np.minimum(first, last), first)  # a failure is in its own risk set
        is_late = first > self.step_edges[self.stratum[rows]]
        has_run = is_late & (first <= last)
        return rows[is_late], list(_halved_runs(rows[has_run], first[has_run], last[has_run]))


def new_times(time: Floats, stratum: Ints) -> Bools:
    """For sorted rows: which begin a new time or a new stratum."""
    is_later = time[1:] > time[:-1] * (1 + SAME_TIME)
    return np.append(True, is_later | (stratum[1:] != stratum[:-1]))


def _halved_runs(rows: Ints, first: Ints, last: Ints) -> Iterator[_HalfRuns]:
    """Each run from step `first` to step `last` as two halves, as in a disjoint sparse table.

    The cut is where the highest bit in which the two differ turns, so both halves reach the edge of a block.
    """
    highest_bits = np.frexp(first ^ last)[1]  # 0 for a run of one step
    for bit in np.flatnonzero(np.bincount(highest_bits)).tolist():
        chosen = np.flatnonzero(highest_bits == bit)
        width = 2 ** max(bit - 1, 0)
        yield _HalfRuns(width, rows[chosen], first[chosen], 1)
        if bit:
            yield _HalfRuns(width, rows[chosen], last[chosen], -1)


def _accumulate_within_blocks(values: Floats, width: int, direction: int, join: np.ufunc) -> None:
    """In place, forwards or backwards."""
    blocks = values.reshape(-1, width)[:, ::direction]
    join.accumulate(blocks, axis=1, out=blocks)


def product_limit_steps(sets: RiskSets) -> tuple[Floats, Floats, Bools]:
    """Kaplan-Meier's steps in H = -ln S, their variances, and which take S to zero. Each is [steps].

    With d failures among n at risk, H rises by -ln(1 - d/n), with Greenwood's variance d / (n·(n - d)).
    Where d = n both are infinite, and are replaced by Nelson-Aalen's for one failure at a time: Σ 1/k and Σ 1/k².
    """
    at_risk = sets.at_risk(sets.count)
    failures = sets.step_failures
    to_zero = failures >= at_risk
    with np.errstate(divide="ignore", invalid="ignore"):
        rises = -np.log1p(-failures / at_risk)
        variances = failures / at_risk / (at_risk - failures)
    rises[to_zero] = digamma(failures[to_zero] + 1) - digamma(1)
    variances[to_zero] = polygamma(1, 1) - polygamma(1, failures[to_zero] + 1)
    return rises, variances, to_zero
