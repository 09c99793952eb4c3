"""A fleet as arrays, and its division into groups of like entries.

In a large fleet, costly work is done for one representative of each group.
"""

import heapq
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from wearout.core.types import Floats, Ints, Json
from wearout.life.scenario_batch import ScenarioBatch

_ARRAYS = ("count", "usage_rate", "start", "longest_span")
_ROUNDING = 1e-9  # of the time between planned replacements


@dataclass(frozen=True, eq=False)
class Fleet:
    """Each entry is one scenario of the `batch`, and stands for `count` identical units. Arrays are [entries]."""

    batch: ScenarioBatch
    count: Ints
    usage_rate: Floats  # ageing for each unit of horizon
    start: Floats  # the horizon at which it enters service
    longest_span: Floats  # the ageing after which nothing counts, as at the end of a warranty; may be infinite
    replace_at: float | None = None  # the age of planned replacement

    @classmethod
    def running(cls, batch: ScenarioBatch, count: Ints) -> "Fleet":
        """Units that are in service now and for ever, and age as the horizon does."""
        entries = len(count)
        return cls(batch, count, np.ones(entries), np.zeros(entries), np.full(entries, np.inf))

    def __len__(self) -> int:
        return len(self.count)

    def __getitem__(self, entries: slice | Ints) -> "Fleet":
        return replace(self, batch=self.batch[entries], **{name: getattr(self, name)[entries] for name in _ARRAYS})

    def followed_by(self, other: "Fleet") -> "Fleet":
        batch = self.batch.followed_by(other.batch)
        arrays: Json = {name: np.append(getattr(self, name), getattr(other, name)) for name in _ARRAYS}
        return replace(self, batch=batch, **arrays)

    def split(self, size: int) -> Iterator["Fleet"]:
        """In order, `size` entries at a time."""
        return (self[first : first + size] for first in range(0, len(self), size))

    @property
    def has_schedule(self) -> bool:
        """Whether any unit starts, stops counting or is replaced at a set time."""
        return self.replace_at is not None or bool(self.start.any() or np.isfinite(self.longest_span).any())

    def spans(self, horizons: Floats) -> Floats:
        """[1, entries, horizons]: how much each unit ages by each horizon, as far as that counts."""
        ageing = self.usage_rate[:, None] * (horizons - self.start[:, None])
        return np.clip(ageing, 0.0, self.longest_span[:, None], out=ageing)[None]

    def scheduled(self, horizons: Floats) -> Ints:
        """[entries, horizons]: the planned replacements of a unit that never fails. One at the horizon counts."""
        assert self.replace_at is not None
        spans = self.spans(horizons)[0]
        first_due = np.maximum(self.replace_at - self.batch.age, 0.0)[:, None]
        due = 1 + np.floor((spans - first_due) / self.replace_at + _ROUNDING)
        return np.where(spans > 0, np.clip(due, 0, 1e15), 0).astype(int)

    def ages_passed(self, horizon: float) -> tuple[Floats, Floats]:
        """[entries]: the start and length of the window of age that a unit passes through if it does not fail.

        With a planned replacement, the window holds the ages of the new parts too.
        """
        age, span = self.batch.age, self.spans(np.array([horizon]))[0, :, 0]
        if self.replace_at is None:
            return age, span
        is_replaced = age + span > self.replace_at
        oldest = np.where(age < self.replace_at, self.replace_at, np.minimum(span, self.replace_at))
        return np.where(is_replaced, 0.0, age), np.where(is_replaced, oldest, span)

    @property
    def renewed(self) -> "Fleet":
        """The same fleet with every unit at age 0."""
        return replace(self, batch=self.batch.renewed)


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
