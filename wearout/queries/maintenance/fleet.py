"""A fleet, and its clusters of like entries."""

import heapq
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from wearout.core.types import Floats, Ints
from wearout.life.scenario_batch import ScenarioBatch


@dataclass(frozen=True, eq=False)
class Fleet:
    """Each entry stands for `count` identical units."""

    conditions: ScenarioBatch
    count: Ints
    usage_rate: Floats

    def __len__(self) -> int:
        return len(self.count)

    def __getitem__(self, entries: slice | Ints) -> "Fleet":
        return Fleet(self.conditions[entries], self.count[entries], self.usage_rate[entries])

    def spans(self, horizons: Floats) -> Floats:
        """[1, entries, horizons]: how much each unit ages by each horizon."""
        return np.outer(self.usage_rate, horizons)[None]

    @property
    def renewed(self) -> "Fleet":
        return replace(self, conditions=replace(self.conditions, age=np.zeros(len(self))))


class Grouping(NamedTuple):
    leaders: Ints  # [groups]: the member nearest its group's centre
    group: Ints  # [entries]

    def total(self, values: Floats | Ints) -> Floats:
        return np.bincount(self.group, values).astype(float)


def grouped(traits: Floats, counts: Ints, weights: Floats, most: int) -> Grouping:
    """Split the most scattered group across its widest trait until there are `most`. `traits` is [traits, entries].

    `weights` say whose scatter matters. They have no say in who leads, or the riskier of two would always do so.
    """
    entries = np.arange(len(weights))

    def measured(members: Ints) -> tuple[float, int, Ints, Ints]:
        """Its scatter, negated for the heap; its leader; and its two halves."""
        values, shares = traits[:, members], weights[members]
        values -= values[:, :1].copy()  # so that equal traits have no scatter at all
        centre = values @ counts[members] / counts[members].sum()
        leader = members[((values - centre[:, None]) ** 2).sum(axis=0).argmin()]
        values -= (values @ shares / shares.sum())[:, None]
        scatter = values**2 @ shares
        above = values[scatter.argmax()] > 0
        divisible = 0 < above.sum() < len(members)
        return -scatter.sum() * divisible, leader, members[above], members[~above]

    heap = [measured(entries)]
    while len(heap) < most and heap[0][0] < 0:
        for half in heapq.heappop(heap)[2:]:
            heapq.heappush(heap, measured(half))
    group = np.empty_like(entries)
    for number, (_, _, above, below) in enumerate(heap):
        group[above] = group[below] = number
    return Grouping(np.array([leader for _, leader, _, _ in heap]), group)
