"""A fleet as arrays, and its division into groups of like entries.

In a large fleet, costly work is done for one representative of each group.
"""

import heapq
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from wearout.core.types import Floats, Ints
from wearout.life.scenario_batch import ScenarioBatch


@dataclass(frozen=True, eq=False)
class Fleet:
    """Each entry is one scenario of the `batch`, and stands for `count` identical units."""

    batch: ScenarioBatch
    count: Ints
    usage_rate: Floats  # ageing for each unit of horizon

    def __len__(self) -> int:
        return len(self.count)

    def __getitem__(self, entries: slice | Ints) -> "Fleet":
        return Fleet(self.batch[entries], self.count[entries], self.usage_rate[entries])

    def split(self, size: int) -> Iterator["Fleet"]:
        """In order, `size` entries at a time."""
        return (self[first : first + size] for first in range(0, len(self), size))

    def spans(self, horizons: Floats) -> Floats:
        """[1, entries, horizons]: how much each unit ages by each horizon."""
        return np.outer(self.usage_rate, horizons)[None]

    @property
    def renewed(self) -> "Fleet":
        """The same fleet with every unit at age 0."""
        return replace(self, batch=replace(self.batch, age=np.zeros(len(self))))


class Grouping(NamedTuple):
    representatives: Ints  # [groups]: the entry nearest each group's centre
    group_of: Ints  # [entries]

    @classmethod
    def singletons(cls, entries: int) -> "Grouping":
        return cls(np.arange(entries), np.arange(entries))

    def sum_by_group(self, values: Floats | Ints) -> Floats:
        return np.bincount(self.group_of, values).astype(float)


class _Group(NamedTuple):
    """Groups sort by their first two fields, so a heap gives the most scattered first."""

    negative_scatter: float  # 0 if it cannot be split
    representative: int
    upper_half: Ints
    lower_half: Ints


def divisive_clustering(features: Floats, counts: Ints, weights: Floats, most_groups: int) -> Grouping:
    """Split the most scattered group at the mean of its most scattered feature, until there are `most_groups`.

    `features` are [features, entries]. Scatter is the sum of squares about the mean, both with `weights`. A group's
    centre is weighted by `counts` instead, or the riskier of two entries would always represent them.
    """

    def describe(members: Ints) -> _Group:
        values = features[:, members]
        values -= values[:, :1].copy()  # so that equal features have no scatter at all, even by rounding
        centre = values @ counts[members] / counts[members].sum()
        squared_distances = ((values - centre[:, None]) ** 2).sum(axis=0)
        representative = members[squared_distances.argmin()]

        own_weights = weights[members]
        values -= (values @ own_weights / own_weights.sum())[:, None]
        scatter = values**2 @ own_weights  # [features]
        above_mean = values[scatter.argmax()] > 0
        can_split = 0 < above_mean.sum() < len(members)
        return _Group(-scatter.sum() if can_split else 0.0, representative, members[above_mean], members[~above_mean])

    entries = np.arange(len(weights))
    heap = [describe(entries)]
    while len(heap) < most_groups and heap[0].negative_scatter < 0:
        widest = heapq.heappop(heap)
        heapq.heappush(heap, describe(widest.upper_half))
        heapq.heappush(heap, describe(widest.lower_half))

    group_of = np.empty_like(entries)
    for number, group in enumerate(heap):
        group_of[group.upper_half] = number
        group_of[group.lower_half] = number
    return Grouping(np.array([group.representative for group in heap]), group_of)
