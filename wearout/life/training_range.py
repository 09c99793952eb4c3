"""Where the training data lay, and the warnings of a scenario that lies elsewhere though each covariate is in range.

That is hidden extrapolation. It is found by leverage, and by the ages, covariates and failures of each level.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple, Self

import numpy as np

from wearout.core.caching import cached_property
from wearout.core.errors import ModelWarning, WarningCode
from wearout.core.types import Bools, Floats, Ints
from wearout.core.units import conversion
from wearout.data.life_data import LifeData
from wearout.life.model import ScenarioWarning
from wearout.life.scenario_batch import ScenarioBatch
from wearout.terms.covariate import Categorical, Numeric
from wearout.terms.design import Columns, Design, whitened_design

FEW_FAILURES = 10  # for a fit, or for a stratum, which has a baseline of its own
FAILURES_PER_TERM = 5  # for each coefficient, and so for a level that has one

_MARGIN = 3  # see `LevelRanges.limits`
_ROUNDING = 1e-6  # as a share of a leverage
_BLOCK = 8192  # rows
_MOST_LEVELS_NAMED = 20  # more share one message, so that a fleet's summary stays short


class LevelGrouping(NamedTuple):
    """Rows by the levels of one category, or by their strata."""

    covariates: Sequence[Categorical]
    codes: Ints  # [rows]
    are_strata: bool = False

    @property
    def name(self) -> str:
        columns = " and ".join(covariate.column for covariate in self.covariates)
        return f"{'stratum' if self.are_strata else 'level'} of {columns}"

    def level_of(self, columns: Columns, row: int) -> str:
        codes = [each.encode(columns[each.column][row : row + 1])[0] for each in self.covariates]
        return ", ".join(each.levels[code] for each, code in zip(self.covariates, codes, strict=True))


@dataclass(frozen=True, eq=False)
class LevelRanges:
    """What was observed of each level of one `LevelGrouping`. Arrays are [levels], or [numeric covariates, levels]."""

    units: Floats
    failures: Floats
    first_age: Floats
    last_age: Floats
    low: Floats
    high: Floats

    @classmethod
    def of(cls, data: LifeData, codes: Ints, numeric: Sequence[str]) -> Self:
        units = np.bincount(codes, data.count).astype(float)

        def extreme(operation: np.ufunc, values: Floats) -> Floats:
            found = np.empty(len(units))
            found[codes] = values  # start from any one of the level's rows
            operation.at(found, codes, values)
            return found

        columns = [np.asarray(data.covariates[column]) for column in numeric]
        return cls(
            units=units,
            failures=np.bincount(codes, data.count * data.failed).astype(float),
            first_age=extreme(np.minimum, data.entry),
            last_age=extreme(np.maximum, data.last_seen),
            low=np.reshape([extreme(np.minimum, values) for values in columns], (-1, len(units))),
            high=np.reshape([extreme(np.maximum, values) for values in columns], (-1, len(units))),
        )

    def with_unlimited_level(self) -> "LevelRanges":
        """With one more level at the end, of which no check warns."""

        def with_last(values: Floats, last: float) -> Floats:
            return np.insert(values, values.shape[-1], last, axis=-1)

        return LevelRanges(
            units=with_last(self.units, 1),
            failures=with_last(self.failures, np.inf),
            first_age=with_last(self.first_age, 0),
            last_age=with_last(self.last_age, np.inf),
            low=with_last(self.low, -np.inf),
            high=with_last(self.high, np.inf),
        )

    @cached_property
    def limits(self) -> tuple[Floats, Floats]:
        """`low` and `high`, each moved out by 3/n of the range between them, for a level of n units.

        A sample falls short of each end of its population by about 1/n of its range, and seldom by 3/n.
        """
        margin = _MARGIN * (self.high - self.low) / self.units
        return self.low - margin, self.high + margin


@dataclass(frozen=True, eq=False)
class Leverage:
    """The hat value of terms x is (1 + |z|²) / rows, where z is x whitened. No mixture of rows exceeds their greatest.

    Powers and knots are left out, or values between two tested ones could exceed it. The numeric terms are also
    judged alone, because the rows of a rare level have a leverage that would hide any corner of theirs.
    """

    design: Design  # its numeric terms come first
    numeric_terms: int
    greatest: Floats  # [2]: |z|² over the training rows, of the numeric terms and of all

    @classmethod
    def of(cls, fitted: Design, data: LifeData) -> Self | None:
        """None with fewer than two covariates, which have no corner."""
        if len(fitted.kept_covariates) < 2:
            return None
        straight = [term for term in fitted.kept_terms if all(each.power == 1 and each.knot is None for each in term)]
        numeric = [term for term in straight if all(factor.level is None for factor in term)]
        others = [term for term in straight if term not in numeric]
        design, matrix = whitened_design(fitted.kept_covariates, (*numeric, *others), data)
        numeric_terms = int(design.kept[: len(numeric)].sum())
        return cls(design, numeric_terms, np.max(_squared_lengths(matrix, numeric_terms), axis=1))

    def is_exceeded(self, columns: Columns, rows: int) -> Bools:
        """[rows]"""
        if rows > _BLOCK:
            used = [each.column for each in self.design.covariates]
            blocks = [slice(first, min(first + _BLOCK, rows)) for first in range(0, rows, _BLOCK)]
            parts = [({name: columns[name][block] for name in used}, block.stop - block.start) for block in blocks]
            return np.concatenate([self.is_exceeded(*part) for part in parts])
        of_numeric, of_all = _squared_lengths(self.design.matrix(columns, rows), self.numeric_terms)
        most_of_numeric, most_of_all = self.greatest * (1 + _ROUNDING)
        return (of_numeric > most_of_numeric) | (of_all > most_of_all)


def _squared_lengths(matrix: Floats, numeric_terms: int) -> tuple[Floats, Floats]:
    """Each [rows]: |z|² of the numeric terms, and of all. It overwrites the matrix, which may be large."""
    squares = np.square(matrix, out=matrix)
    return squares[:numeric_terms].sum(axis=0), squares.sum(axis=0)


@dataclass(frozen=True, eq=False)
class TrainingRange:
    """Ages are in the model's own unit."""

    first_age: float
    numeric: tuple[str, ...]  # the columns of each `LevelRanges.low` and `high`
    levels: tuple[LevelRanges, ...]  # one for each of the model's groupings
    leverage: Leverage | None

    @classmethod
    def of(cls, design: Design, groupings: Sequence[LevelGrouping], data: LifeData) -> Self:
        numeric = tuple(each.column for each in design.kept_covariates if isinstance(each, Numeric))
        levels = tuple(LevelRanges.of(data, grouping.codes, numeric) for grouping in groupings)
        return cls(float(data.entry.min()), numeric, levels, Leverage.of(design, data))


class LevelCheck:
    """A batch against the ranges of one grouping. Arrays are [scenarios, segments], unless they say otherwise.

    A check leaves out the scenarios that are already `warned` of its cause, and adds its own to them.
    """

    def __init__(
        self, batch: ScenarioBatch, grouping: LevelGrouping, ranges: LevelRanges, time_unit: str | None
    ) -> None:
        self.batch = batch
        self.grouping = grouping
        self.ranges = ranges
        self.codes = grouping.codes.reshape(len(batch), -1)
        self.to_batch_unit = conversion(time_unit, batch.time_unit)

    def outside_ranges(self, numeric: Sequence[str], warned: Bools) -> Iterator[ScenarioWarning]:
        """`warned` is [numeric covariates, scenarios]."""
        low, high = self.ranges.limits
        values = np.array([self.batch.covariates[column] for column in numeric], float)
        outside = (values < low[:, self.codes]) | (values > high[:, self.codes])
        if not np.count_nonzero(outside):
            return
        for index, column in enumerate(numeric):
            yield from self._warnings(
                outside[index],
                warned[index],
                "covariate_extrapolation",
                f"This {self.grouping.name} was not observed at such a value of {column}. The answer assumes that the "
                "relation fitted to the others holds for it too: confirm that it fails in the same way.",
                partial(self._describe_range, index),
            )

    def _describe_range(self, index: int, code: int) -> str:
        return f"from {self.ranges.low[index, code]:.6g} to {self.ranges.high[index, code]:.6g}"

    def past_last_age(self, furthest: Floats, warned: Bools) -> Iterator[ScenarioWarning]:
        """`furthest` [scenarios] is the latest time from now that the answer looks at."""
        reached = (self.batch.age + furthest)[:, None]
        last_age = self.ranges.last_age[self.codes] * (self.to_batch_unit * (1 + 1e-12))
        is_past = reached > last_age
        if not np.count_nonzero(is_past):
            return
        start, end = self.batch.spans
        yield from self._warnings(
            is_past & (end > last_age) & (reached >= start),
            warned,
            "time_extrapolation",
            f"The answer goes past the last age at which this {self.grouping.name} was observed. The estimate and "
            "bounds assume that it then ages as the others did.",
            lambda code: f"to age {self.batch.with_unit(self.ranges.last_age[code] * self.to_batch_unit)}",
        )

    def before_first_age(self, furthest: Floats, negligible: Floats, warned: Bools) -> Iterator[ScenarioWarning]:
        """A `negligible` [scenarios] span of unobserved ages passes."""
        start, end = self.batch.spans
        first_age = self.ranges.first_age[self.codes] * self.to_batch_unit
        is_reached = start < (self.batch.age + furthest)[:, None]
        yield from self._warnings(
            (np.minimum(first_age, end) > start + negligible[:, None]) & is_reached,
            warned,
            "time_extrapolation",
            f"The answer starts before the first age at which this {self.grouping.name} was observed. The estimate "
            "and bounds assume that until then it ages as the others did.",
            lambda code: f"from age {self.batch.with_unit(self.ranges.first_age[code] * self.to_batch_unit)}",
        )

    def few_failures(self, warned: Bools) -> Iterator[ScenarioWarning]:
        needed = FEW_FAILURES if self.grouping.are_strata else FAILURES_PER_TERM
        has_few = self.ranges.failures[self.codes] < needed
        if not np.count_nonzero(has_few):
            return
        yield from self._warnings(
            has_few,
            warned,
            "few_failures",
            f"This {self.grouping.name} has fewer than the {needed} failures that a reliable estimate needs. Decide "
            "by the bounds, not by the estimate.",
            lambda code: f"with {self.ranges.failures[code]:.0f} failed of {self.ranges.units[code]:.0f}",
        )

    def _warnings(
        self, found: Bools, warned: Bools, code: WarningCode, detail: str, observed: Callable[[int], str]
    ) -> Iterator[ScenarioWarning]:
        """One for each level, which says how it was `observed`. A scenario goes by its first segment `found`."""
        found = found & (self.batch.is_ahead if code == "time_extrapolation" else self.batch.has_effect)
        scenarios = np.flatnonzero(found.any(axis=1) & ~warned)
        if not len(scenarios):
            return
        warned[scenarios] = True
        if len(self.ranges.units) > _MOST_LEVELS_NAMED:
            yield ScenarioWarning(scenarios, ModelWarning(code=code, detail=detail))
            return
        rows = scenarios * self.batch.segments + found[scenarios].argmax(axis=1)
        levels = self.grouping.codes[rows]
        for level, first in zip(*np.unique(levels, return_index=True), strict=True):
            name = self.grouping.level_of(self.batch.by_row, rows[first])
            named = f"{detail} The data has {name} {observed(level)}."
            yield ScenarioWarning(scenarios[levels == level], ModelWarning(code=code, detail=named))
