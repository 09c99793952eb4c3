"""What a model is asked about: many scenarios, as arrays."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from wearout.core.caching import cached_property
from wearout.core.types import Floats, Ints


@dataclass(frozen=True, eq=False)
class ScenarioBatch:
    """Scenarios whose covariates hold over one or more stretches of age. Their values are already checked.

    A scenario with fewer stretches than the others repeats its last, and its `until` is padded with infinity.
    """

    covariates: Mapping[str, NDArray[Any]]  # [scenarios, stretches]: floats, or objects where there is text
    age: Floats  # [scenarios]
    until: Floats  # [scenarios, stretches - 1]: the ages at which the covariates change
    time_unit: str | None = None

    @classmethod
    def steady(
        cls, covariates: Mapping[str, NDArray[Any]], age: Floats, time_unit: str | None = None
    ) -> "ScenarioBatch":
        """Scenarios whose covariates [scenarios] never change."""
        columns = {name: values[:, None] for name, values in covariates.items()}
        return cls(columns, age, np.empty((len(age), 0)), time_unit)

    def __len__(self) -> int:
        return len(self.age)

    def __getitem__(self, scenarios: slice | Ints) -> "ScenarioBatch":
        covariates = {name: values[scenarios] for name, values in self.covariates.items()}
        return replace(self, covariates=covariates, age=self.age[scenarios], until=self.until[scenarios])

    def split(self, size: int) -> list["ScenarioBatch"]:
        """In order, `size` scenarios at a time."""
        return [self] if len(self) <= size else [self[first : first + size] for first in range(0, len(self), size)]

    @property
    def segments(self) -> int:
        return self.until.shape[1] + 1

    @cached_property
    def aged(self) -> bool:
        return bool(np.count_nonzero(self.age))

    def during(self, segment: int) -> Mapping[str, NDArray[Any]]:
        return self._by_stretch[segment]

    @cached_property
    def _by_stretch(self) -> list[dict[str, NDArray[Any]]]:
        return [{name: values[:, at] for name, values in self.covariates.items()} for at in range(self.segments)]
