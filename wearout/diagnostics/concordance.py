"""Harrell's concordance, in O(n log n): how often the unit that failed first had been given the higher risk."""

import numpy as np

from wearout.core.types import Bools, Floats, Ints
from wearout.data.life_data import LifeData
from wearout.data.risk_sets import SAME_TIME, new_times

_SAME_RISK = 1e-11  # of the largest: equal rows may leave a matrix product with different rounding
_CACHED = 2**15


def concordance(data: LifeData, risk: Floats, strata: Ints | None = None) -> float | None:
    """Over the pairs of one stratum whose order is certain; equal risks count half. None if there is no such pair."""
    within, entered = np.flatnonzero(data.failed & ~data.exact), np.flatnonzero(data.entry)
    # Every row leaves a mark when it was last known to work, and takes it back for the time before its entry.
    # A failure is paired with all later marks. At one time, the kinds come in this order:
    # exact failures, the ends of intervals, survivals, entries.
    rows = np.concatenate([np.arange(len(data)), within, entered])
    time = np.concatenate([data.lower, data.upper[within], data.entry[entered] * (1 + SAME_TIME / 2)])
    kind = np.concatenate([np.where(data.exact, 0, 2), np.full(len(within), 1), np.full(len(entered), 3)])
    failing = np.concatenate([data.count * data.exact, data.count[within], np.zeros(len(entered))])
    marks = np.concatenate([data.count, np.zeros(len(within)), -data.count[entered]])
    stratum = np.zeros(len(rows), np.intp) if strata is None else strata[rows]
    # On a large table the time goes into gathering by an order, so each array is gathered once.
    sorted_strata = np.sort(stratum)
    new_stratum = _changes(sorted_strata)

    by_time = _sorted_by(time, stratum)
    moment = (np.cumsum(new_times(time[by_time], sorted_strata)) - 1) * 4 + kind[by_time]
    risk, failing, marks = risk[rows][by_time], failing[by_time], marks[by_time]
    by_risk = _sorted_by(risk, sorted_strata)
    new_level = new_stratum | _changes(risk[by_risk], _SAME_RISK * np.abs(risk).max())
    # Where time or risk is equal the two orders agree, so that such a pair is never counted as concordant.
    tied = np.flatnonzero(~new_level | np.append(~new_level[1:], False))
    equals, new_level = by_risk[tied], new_level[tied]
    by_risk[tied] = equals = equals[np.argsort(np.cumsum(new_level) * 4 * len(rows) + moment[equals])]
    place = np.empty(len(rows), np.int32)
    place[by_risk] = np.arange(len(rows))
    settled = np.argsort(moment * len(rows) + place, kind="stable")

    def pairs(order: Ints, begins: Bools) -> float:
        """Of a failure and a later mark in one group, but not at one moment."""
        first, second = failing[order], marks[order]
        return _pairs_within(first, second, begins) - _pairs_within(first, second, begins | _changes(moment[order]))

    if (comparable := pairs(settled, new_stratum)) <= 0:
        return None
    return (_inversions(place[settled], failing[settled], marks[settled]) + pairs(equals, new_level) / 2) / comparable


def _sorted_by(values: Floats, stratum: Ints) -> Ints:
    order = np.argsort(values)
    return order[np.argsort(stratum[order], kind="stable")] if stratum.any() else order


def _changes(values: Floats | Ints, tolerance: float = 0) -> Bools:
    return np.append(True, np.abs(np.diff(values)) > tolerance)


def _pairs_within(first: Floats, second: Floats, begins: Bools) -> float:
    """The sum of first[i]·second[j] over i before j in one run."""
    if begins.all():
        return 0.0
    before, starts = np.cumsum(first) - first, np.flatnonzero(begins)
    return float(second @ (before - np.repeat(before[starts], np.diff(starts, append=len(first)))))


def _inversions(places: np.ndarray, first: Floats, second: Floats) -> float:
    """The sum of first[i]·second[j] over i before j with places[i] > places[j], for a permutation.

    A stable split by each bit of the places in turn, from the highest, separates each pair once.
    """
    size = 1 << (len(places) - 1).bit_length()
    if size > _CACHED:
        high = places >= size // 2
        lower, upper = np.flatnonzero(~high), np.flatnonzero(high)
        across = np.cumsum(first * high)[lower] @ second[lower]
        below = _inversions(places[lower], first[lower], second[lower])
        return float(across) + below + _inversions(places[upper] - size // 2, first[upper], second[upper])
    padding = np.arange(len(places), size, dtype=places.dtype)
    places, first, second = np.append(places, padding), np.append(first, 0 * padding), np.append(second, 0 * padding)
    total = 0.0
    while (size := size // 2) > 0:
        high = (places & size) > 0
        lower = np.flatnonzero(~high)
        passed = (first * high).reshape(-1, 2 * size).cumsum(axis=1).take(lower)
        order = np.append(lower, np.flatnonzero(high))
        places, first, second = places.take(order), first.take(order), second.take(order)
        total += passed @ second[: len(lower)]
    return float(total)
