"""Harrell's concordance: how often the unit that failed first had been given the higher risk.

    C = (concordant pairs + pairs tied in risk / 2) / comparable pairs

A pair is comparable if, within one stratum, one unit is known to have failed while the other was still at risk. It is
concordant if the one that failed has the higher risk.

Pairs are counted in O(n log n), from a list of events. A row exits (+count) when it was last known to work, and a late
entry is a negative exit (-count). So the units at risk after a failure are the sum of all later exits.
"""

from typing import NamedTuple

import numpy as np

from wearout.core.types import Bools, Floats, Ints
from wearout.data.life_data import LifeData
from wearout.data.risk_sets import SAME_TIME, new_times

_SAME_RISK = 1e-11  # as a share of the largest: equal rows may leave a matrix product with different rounding
_MOST_IN_CACHE = 2**15  # events whose arrays fit the processor's cache

# The kinds of event, in the order that they take at one time.
_KINDS = 4
_EXACT_FAILURE, _INTERVAL_END, _LAST_SEEN_WORKING, _ENTRY = range(_KINDS)


class _Events(NamedTuple):
    """Arrays of [events], sorted by stratum and time."""

    stratum: Ints
    moment: Ints  # rises with stratum, then time, then kind; events of one moment make no pair
    risk: Floats
    failures: Floats
    exits: Floats


def concordance(data: LifeData, risk: Floats, strata: Ints | None = None) -> float | None:
    """`risk` and `strata` are [rows]. None if no pair is comparable."""
    events = _events(data, risk, strata)
    size = len(events.moment)
    new_stratum = _run_starts(events.stratum)
    by_risk = _sorted_within_strata(events.risk, events.stratum)
    new_risk = new_stratum | _run_starts(events.risk[by_risk], _SAME_RISK * np.abs(events.risk).max())

    # A concordant pair is one that the order by time and the order by risk have opposite ways round. So each order
    # breaks its ties by the other, and a tie is never concordant. (A key of a·n + b, for b < n, sorts by a, then b.)
    is_tied = ~new_risk | np.append(~new_risk[1:], False)
    tied = by_risk[is_tied]
    new_tie = new_risk[is_tied]
    tied = tied[np.argsort(np.cumsum(new_tie) * _KINDS * size + events.moment[tied])]
    by_risk[is_tied] = tied
    risk_rank = np.empty(size, np.int32)
    risk_rank[by_risk] = np.arange(size)
    by_time = np.argsort(events.moment * size + risk_rank, kind="stable")

    comparable = _comparable_pairs(events, by_time, new_stratum)
    if comparable <= 0:
        return None
    concordant = _inversions(risk_rank[by_time], events.failures[by_time], events.exits[by_time])
    tied_in_risk = _comparable_pairs(events, tied, new_tie)
    return (concordant + tied_in_risk / 2) / comparable


def _events(data: LifeData, risk: Floats, strata: Ints | None) -> _Events:
    """One for each row at `lower`, then one for each failure's interval at its end, then one for each late entry."""
    intervals = np.flatnonzero(data.failed & ~data.exact)
    late = np.flatnonzero(data.entry)
    rows = np.concatenate([np.arange(len(data)), intervals, late])
    time = np.concatenate([data.lower, data.upper[intervals], data.entry[late] * (1 + SAME_TIME / 2)])
    kind_at_lower = np.where(data.exact, _EXACT_FAILURE, _LAST_SEEN_WORKING)
    kind = np.concatenate([kind_at_lower, np.full(len(intervals), _INTERVAL_END), np.full(len(late), _ENTRY)])
    failures = np.concatenate([np.where(data.exact, data.count, 0.0), data.count[intervals], np.zeros(len(late))])
    exits = np.concatenate([data.count, np.zeros(len(intervals)), -data.count[late]])
    stratum = np.zeros(len(rows), np.intp) if strata is None else strata[rows]

    order = _sorted_within_strata(time, stratum)
    stratum = np.sort(stratum)  # quicker than stratum[order]
    time_rank = np.cumsum(new_times(time[order], stratum)) - 1
    moment = time_rank * _KINDS + kind[order]
    return _Events(stratum, moment, risk[rows][order], failures[order], exits[order])


def _sorted_within_strata(values: Floats, stratum: Ints) -> Ints:
    order = np.argsort(values)
    if not stratum.any():
        return order
    return order[np.argsort(stratum[order], kind="stable")]


def _run_starts(values: Floats | Ints, tolerance: float = 0) -> Bools:
    """Which values differ from the one before."""
    return np.append(True, np.abs(np.diff(values)) > tolerance)


def _comparable_pairs(events: _Events, order: Ints, new_group: Bools) -> float:
    """The pairs of a failure and an exit at a later moment, in one group. `order` sorts by group, then by moment."""
    failures = events.failures[order]
    exits = events.exits[order]
    new_moment = new_group | _run_starts(events.moment[order])
    return _pairs_within_runs(failures, exits, new_group) - _pairs_within_runs(failures, exits, new_moment)


def _pairs_within_runs(failures: Floats, exits: Floats, new_run: Bools) -> float:
    """Σ failures[i]·exits[j], over i < j in one run."""
    if new_run.all():
        return 0.0
    earlier = np.cumsum(failures) - failures
    starts = np.flatnonzero(new_run)
    lengths = np.diff(starts, append=len(failures))
    earlier_in_run = earlier - np.repeat(earlier[starts], lengths)
    return float(exits @ earlier_in_run)


def _inversions(ranks: np.ndarray, failures: Floats, exits: Floats) -> float:
    """Σ failures[i]·exits[j], over i < j with ranks[i] > ranks[j]. The ranks are a permutation of 0 to n - 1.

    Divide and conquer: count the pairs of an event in the upper half of the ranks and a later one in the lower half,
    and then the pairs within each half.
    """
    size = 2 ** (len(ranks) - 1).bit_length()  # rounded up to a power of 2
    if size <= _MOST_IN_CACHE:
        return _inversions_by_level(ranks, failures, exits, size)
    half = size // 2
    is_upper = ranks >= half
    lower = np.flatnonzero(~is_upper)
    upper = np.flatnonzero(is_upper)
    across = np.cumsum(failures * is_upper)[lower] @ exits[lower]
    within_lower = _inversions(ranks[lower], failures[lower], exits[lower])
    within_upper = _inversions(ranks[upper] - half, failures[upper], exits[upper])
    return float(across) + within_lower + within_upper


def _inversions_by_level(ranks: np.ndarray, failures: Floats, exits: Floats, size: int) -> float:
    """The same, with all the groups of one level of the recursion at once, as the rows of a matrix.

    Events of no weight pad the ranks to `size`, a power of 2, so that the groups of a level are equally long.
    """
    padding = np.zeros(size - len(ranks))
    ranks = np.append(ranks, np.arange(len(ranks), size, dtype=ranks.dtype))
    failures = np.append(failures, padding)
    exits = np.append(exits, padding)
    total = 0.0
    while size > 1:
        half = size // 2
        is_upper = (ranks & half) > 0  # within its group
        lower = np.flatnonzero(~is_upper)
        upper = np.flatnonzero(is_upper)
        earlier_upper_failures = (failures * is_upper).reshape(-1, size).cumsum(axis=1).take(lower)
        order = np.append(lower, upper)  # each half of each group stays together, and in order of time
        ranks, failures, exits = ranks.take(order), failures.take(order), exits.take(order)
        total += earlier_upper_failures @ exits[: len(lower)]
        size = half
    return float(total)
