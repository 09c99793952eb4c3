"""Checked failure data: what every fit starts from."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Literal, Self

import numpy as np

from wearout.core.errors import ModelWarning
from wearout.core.types import Bools, Floats, Ints


@dataclass(frozen=True)
class Wanted:
    """How a model needs a covariate column read. Numbers must be greater than `above` and differ from `apart_from`."""

    kind: Literal["auto", "numeric", "categorical"] = "auto"
    above: float | None = None
    apart_from: float | None = None


@dataclass(frozen=True, eq=False)
class Category:
    """A column of levels: `codes` index `levels`, which are sorted and all occur in the training data."""

    codes: Ints
    levels: tuple[str, ...]

    def __getitem__(self, rows: Bools | Ints | slice) -> "Category":
        return Category(self.codes[rows], self.levels)


@dataclass(frozen=True, eq=False)
class LifeData:
    """Each row stands for `count` units, observed from age `entry`, that failed in (lower, upper].

    `lower == upper` is an exact failure, and an infinite `upper` a unit still working at `lower`.
    Always `0 <= entry <= lower <= upper` and `count >= 1`.
    `entry < upper`, except for a failure at age 0, where all three are 0. Only some families are given those.
    A survivor may have `entry == lower`: see `informative`.
    Rows with one `unit` code are consecutive stretches of one life; without `unit`, each row is its own.
    """

    lower: Floats
    upper: Floats
    entry: Floats
    count: Floats
    unit: Ints | None = None
    covariates: Mapping[str, Floats | Category] = field(default_factory=dict)
    time_unit: str | None = None
    warnings: tuple[ModelWarning, ...] = ()

    def __len__(self) -> int:
        return len(self.lower)

    def __getitem__(self, rows: Bools | Ints) -> Self:
        return replace(
            self,
            lower=self.lower[rows],
            upper=self.upper[rows],
            entry=self.entry[rows],
            count=self.count[rows],
            unit=None if self.unit is None else self.unit[rows],
            covariates={name: column[rows] for name, column in self.covariates.items()},
        )

    @property
    def failed(self) -> Bools:
        return np.isfinite(self.upper)

    @property
    def exact(self) -> Bools:
        return self.lower == self.upper

    @property
    def failed_at_zero(self) -> Bools:
        return self.upper == 0

    @property
    def informative(self) -> Bools:
        """All but the survivors that entered late and left at once: they count as units, but were never at risk."""
        return self.failed | (self.entry < self.lower) | (self.entry == 0)

    def at_risk(self) -> Self:
        """The informative rows, which are all that a fit may rest on."""
        informative = self.informative
        return self if informative.all() else self[informative]

    @property
    def last_seen(self) -> Floats:
        """The age at which each row's observation ended."""
        return np.where(self.failed, self.upper, self.lower)

    @property
    def failures(self) -> int:
        return int(self.count @ self.failed)

    @property
    def units(self) -> int:
        if self.unit is None:
            return int(self.count.sum())
        return int(self.count[np.unique(self.unit, return_index=True)[1]].sum())
