"""Bounds from draws: the values that a given share of the draws lie beyond."""

import numpy as np

from wearout.core.types import Floats

_HAND = 256  # NumPy sorts this many values without a branch, several times as fast for each as it sorts more


def rank_of(tail: float, draws: int) -> int:
    """Which of the sorted draws, counted from 1 at either end, has this share beyond it."""
    return min(max(int(tail * (draws + 1) + 1e-6), 1), draws // 2 + 1)


def tails(draws: Floats, rank: int) -> Floats:
    """[2, ...]: the lower and upper order statistic along the first axis.

    The draws are dealt into hands, each hand is sorted, and only the ends of the hands are sorted together.
    """
    rows = draws.reshape(len(draws), -1).T
    count = -(-len(draws) // _HAND)
    size = -(-len(draws) // count)
    hands = np.empty((len(rows), count, size))
    hands[:, :, -1] = np.nan  # a hand that is one short has a blank, which sorts last
    for first in range(count):
        dealt = rows[:, first::count]
        hands[:, first, : dealt.shape[1]] = dealt
    hands.sort()
    depth = min(int(rank / count + 3.5 * (rank / count) ** 0.5) + 2, size)
    low, high = (np.sort(end.reshape(len(rows), count * depth)) for end in (hands[..., :depth], hands[..., -depth:]))
    lower, upper = low[:, rank - 1], high[:, -rank - (count * size - len(draws))]
    deep_enough = (hands[..., depth - 1] >= lower[:, None]) & (hands[..., -depth] <= upper[:, None])
    ends = np.array([lower, upper])
    if not deep_enough.all():
        unsure = ~deep_enough.all(axis=1)
        ends[:, unsure] = np.sort(rows[unsure])[:, [rank - 1, -rank]].T
    return ends.reshape(2, *draws.shape[1:])
