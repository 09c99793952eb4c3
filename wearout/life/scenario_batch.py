"""Many scenarios as arrays: each a unit's age and the history of its covariates."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from wearout.core.caching import cached_property
from wearout.core.types import Bools, Floats, Ints


@dataclass(frozen=True, eq=False)
class ScenarioBatch:
    """Covariates are constant within each segment of a load history. Their values are already checked.

    A scenario with fewer segments than the others repeats its last, and its `until` is padded with infinity.
    The segments of a duty cycle all last for life, each for its `share` of the time, and its `until` is all padding.
    """

    covariates: Mapping[str, NDArray[Any]]  # [scenarios, segments]: floats, or objects where there is text
    age: Floats  # [scenarios]: the age that the unit has survived
    until: Floats  # [scenarios, segments - 1]: the ages at which the covariates change
    time_unit: str | None = None
    share: Floats | None = None  # [scenarios, segments], if any has a cycle; 1, 0, 0, … for one that has none
    damage: str | None = None  # one of `DAMAGE_RULES`; None leaves it to the model

    @classmethod
    def steady(
        cls, covariates: Mapping[str, NDArray[Any]], age: Floats, time_unit: str | None = None
    ) -> "ScenarioBatch":
        """Scenarios whose covariates [scenarios] never change."""
        one_segment = {name: values[:, None] for name, values in covariates.items()}
        return cls(one_segment, age, np.empty((len(age), 0)), time_unit)

    def __len__(self) -> int:
        return len(self.age)

    def __getitem__(self, scenarios: slice | Ints) -> "ScenarioBatch":
        covariates = {name: values[scenarios] for name, values in self.covariates.items()}
        share = None if self.share is None else self.share[scenarios]
        return replace(self, covariates=covariates, age=self.age[scenarios], until=self.until[scenarios], share=share)

    def followed_by(self, other: "ScenarioBatch") -> "ScenarioBatch":
        """The scenarios of both, which have the same columns, time unit and rule for damage."""
        first, second = (each._padded(max(self.segments, other.segments)) for each in (self, other))
        covariates = {name: np.vstack([values, second.covariates[name]]) for name, values in first.covariates.items()}
        has_cycles = self.share is not None or other.share is not None
        return replace(
            self,
            covariates=covariates,
            age=np.append(self.age, other.age),
            until=np.vstack([first.until, second.until]),
            share=np.vstack([first.share, second.share]) if has_cycles else None,  # type: ignore[list-item]
        )

    def _padded(self, segments: int) -> "ScenarioBatch":
        """With so many segments, and with shares even if it has no cycle."""
        more = ((0, 0), (0, segments - self.segments))
        share = np.eye(1, self.segments).repeat(len(self), axis=0) if self.share is None else self.share
        return replace(
            self,
            covariates={name: np.pad(values, more, "edge") for name, values in self.covariates.items()},
            until=np.pad(self.until, more, constant_values=np.inf),
            share=np.pad(share, more),
        )

    @property
    def renewed(self) -> "ScenarioBatch":
        """A new unit in each one's place. It has none of the past loads, and meets those that still lay ahead."""
        new = replace(self, age=np.zeros(len(self)))
        if not self.aged or self.segments == 1:
            return new
        is_over = self.until <= self.age[:, None]
        ahead = np.minimum(np.arange(self.segments) + is_over.sum(axis=1, keepdims=True), self.segments - 1)
        covariates = {name: np.take_along_axis(values, ahead, axis=1) for name, values in self.covariates.items()}
        until = np.sort(np.where(is_over, np.inf, self.until - self.age[:, None]), axis=1)
        return replace(new, covariates=covariates, until=until)

    def split(self, size: int) -> list["ScenarioBatch"]:
        """In order, `size` scenarios at a time."""
        if len(self) <= size:
            return [self]
        return [self[first : first + size] for first in range(0, len(self), size)]

    @property
    def segments(self) -> int:
        return self.until.shape[1] + 1

    @cached_property
    def aged(self) -> bool:
        """Whether any of the units is not new."""
        return bool(np.count_nonzero(self.age))

    @cached_property
    def spans(self) -> tuple[Floats, Floats]:
        """[scenarios, segments]: the ages at which what is left of each segment starts and ends."""
        age = self.age[:, None]
        edges = np.concatenate([age, np.maximum(self.until, age), age + np.inf], axis=1)
        start = edges[:, :-1] if self.share is None else np.where(self.share > 0, age, edges[:, :-1])
        return start, edges[:, 1:]

    @cached_property
    def is_ahead(self) -> Bools:
        """[scenarios, segments]: false for a segment that is over, or is only padding."""
        start, end = self.spans
        return start < end

    @cached_property
    def has_effect(self) -> Bools:
        """[scenarios, segments]: whether its load bears on the answer. Where damage accumulates, a past one does."""
        return self.is_ahead | (self.damage == "cumulative")

    def changes(self, columns: Iterable[str]) -> Bools:
        """[scenarios]: whether any of these covariates differs between two segments, past or future."""
        changes = np.zeros(len(self), bool)
        for column in columns:
            values = self.covariates[column]
            changes |= np.any(values != values[:, :1], axis=1)
        return changes

    @cached_property
    def by_row(self) -> Mapping[str, NDArray[Any]]:
        """The covariates as [scenarios · segments]: each scenario's segments in turn."""
        return {name: values.ravel() for name, values in self.covariates.items()}

    def with_unit(self, age: float) -> str:
        """An age, for a message."""
        return f"{age:.6g} {self.time_unit or ''}".strip()

    def during(self, segment: int) -> Mapping[str, NDArray[Any]]:
        """The covariates [scenarios] in one segment."""
        return self._by_segment[segment]

    @cached_property
    def _by_segment(self) -> list[dict[str, NDArray[Any]]]:
        return [
            {name: values[:, segment] for name, values in self.covariates.items()} for segment in range(self.segments)
        ]
