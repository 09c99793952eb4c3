"""A covariate: a column that a query must supply, with what the model knows of it; and a number's transforms."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from wearout.core.caching import cached_property
from wearout.core.errors import Refusal
from wearout.core.fields import as_number
from wearout.core.types import Floats, Ints, Json
from wearout.data.levels import level_key
from wearout.data.life_data import Category, ColumnSpec

_KELVIN_PER_ELECTRONVOLT = 11604.518  # 1 / Boltzmann's constant
_ABSOLUTE_ZERO_CELSIUS = -273.15


class Transform(NamedTuple):
    """A function that a number may enter through. It takes values greater than `above`, other than `apart_from`."""

    apply: Callable[[Floats], Floats]
    above: float | None = None
    apart_from: float | None = None


TRANSFORMS = {
    "arrhenius": Transform(
        lambda celsius: _KELVIN_PER_ELECTRONVOLT / (celsius - _ABSOLUTE_ZERO_CELSIUS), above=_ABSOLUTE_ZERO_CELSIUS
    ),
    "log": Transform(np.log, above=0.0),
    "reciprocal": Transform(np.reciprocal, apart_from=0.0),
}


@dataclass(frozen=True)
class Numeric:
    """`low`, `median` and `high` describe the training data; a model from known parameters has none."""

    column: str
    low: float | None = None
    median: float | None = None
    high: float | None = None
    above: float | None = None
    apart_from: float | None = None

    @property
    def typical(self) -> float:
        if self.median is not None:
            return self.median
        zero_is_excluded = self.above == 0 or self.apart_from == 0
        return 1.0 if zero_is_excluded else 0.0

    def check(self, value: Any) -> None:
        number = float(value) if isinstance(value, bool) else as_number(value)
        if number is None:
            raise Refusal("invalid_request", f"{self.column} must be a finite number, not {_quoted(value)}.")
        if self.above is not None and number <= self.above:
            raise Refusal("invalid_request", f"{self.column} must be greater than {self.above:g}, not {number:g}.")
        if number == self.apart_from:
            raise Refusal("invalid_request", f"{self.column} enters as its reciprocal, so it cannot be {number:g}.")

    def encode(self, values: NDArray[Any]) -> Floats:
        return values.astype(float, copy=False)

    def describe(self) -> Json:
        return {"type": "numeric", "min": self.low, "max": self.high, "median": self.median}


@dataclass(frozen=True)
class Categorical:
    column: str
    levels: tuple[str, ...]
    reference: str

    @property
    def typical(self) -> str:
        return self.reference

    @cached_property
    def _codes(self) -> dict[str, int]:
        return {level_key(level): code for code, level in enumerate(self.levels)}

    @property
    def listed(self) -> str:
        """Its levels, for a message."""
        return ", ".join(self.levels)

    def check(self, value: Any) -> None:
        known = f"its levels are {self.listed}"
        if not isinstance(value, str | bool) and as_number(value) is None:
            raise Refusal("invalid_request", f"{self.column} must be a level, not {_quoted(value)}; {known}.")
        if level_key(value) not in self._codes:
            raise Refusal("unknown_level", f"{self.column} has no level {_quoted(value)}; {known}.")

    def encode(self, values: NDArray[Any] | Category) -> Ints:
        """Each value's place in `levels`."""
        if isinstance(values, Category):
            # A level that this model never saw cannot occur in rows that it is asked about.
            return np.array([self._codes.get(level_key(level), -1) for level in values.levels])[values.codes]
        cells = values.ravel().tolist()
        codes = {cell: self._codes[level_key(cell)] for cell in set(cells)}
        return np.fromiter(map(codes.__getitem__, cells), np.intp, len(cells)).reshape(values.shape)

    def describe(self) -> Json:
        return {"type": "categorical", "levels": list(self.levels), "reference": self.reference}


Covariate = Numeric | Categorical


def categorical(column: str, levels: Sequence[str], reference: str | None = None) -> Categorical:
    """The reference is the level so named, or else the first."""
    covariate = Categorical(column, tuple(levels), levels[0])
    if reference is None:
        return covariate
    covariate.check(reference)
    (code,) = covariate.encode(np.array([reference]))
    return Categorical(column, covariate.levels, levels[code])


def observed(column: str, values: Floats | Category, spec: ColumnSpec, reference: str | None = None) -> Covariate:
    """The covariate as a column of training data shows it."""
    if isinstance(values, Category):
        present = np.flatnonzero(np.bincount(values.codes))
        return categorical(column, [values.levels[code] for code in present], reference)
    # One partition gives all three, and is quicker than `np.median`.
    middle = len(values) // 2
    partitioned = np.partition(values, middle)
    median = partitioned[middle]
    if len(values) % 2 == 0:
        median = (median + partitioned[:middle].max()) / 2
    low = partitioned[: middle + 1].min()
    high = partitioned[middle:].max()
    return Numeric(column, float(low), float(median), float(high), spec.above, spec.apart_from)


def _quoted(value: Any) -> str:
    return "null" if value is None else repr(value)[:80]
