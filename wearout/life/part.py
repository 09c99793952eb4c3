"""A model of one part. It gives a new unit's curve at steady covariates; ages, load histories, time units and
warnings of extrapolation are added here, once for every kind."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from wearout.core.progress import checkpoint
from wearout.core.types import Bools, Floats, Ints, Json
from wearout.core.units import conversion
from wearout.data.life_data import LifeData
from wearout.life.curve import Curve, PiecewiseCurve, RescaledCurve
from wearout.life.damage import (
    CUMULATIVE,
    CycledExposureCurve,
    CycledHazardCurve,
    at_equivalent_ages,
    damage_ignored,
    equivalent_ages,
    is_ageing,
    no_scale,
)
from wearout.life.extrapolation import covariate_warnings, early_warnings, late_warnings, tail_warnings
from wearout.life.model import LifeModel, QueryRange, ScenarioWarning
from wearout.life.scenario_batch import ScenarioBatch
from wearout.life.training_range import LevelCheck, LevelGrouping, TrainingRange
from wearout.life.uncertainty import Perturbations
from wearout.terms.covariate import Categorical, Covariate
from wearout.terms.design import Columns, Design


@dataclass(frozen=True, kw_only=True, eq=False)
class PartModel(LifeModel):
    damage: str | None = None  # the rule for changing loads that its training chose, if it chose one

    @abstractmethod
    def steady_curve(self, covariates: Columns, scenarios: int, perturbations: Perturbations) -> Curve:
        """The life of a new unit whose covariates [scenarios] never change, in the model's own unit."""

    @property
    def has_scale(self) -> bool:
        """Whether covariates only stretch its steady curve in time, which cumulative exposure needs."""
        return False

    def curve(self, batch: ScenarioBatch, perturbations: Perturbations) -> Curve:
        segments = []
        for segment in range(batch.segments):
            checkpoint()
            segments.append(self.steady_curve(batch.during(segment), len(batch), perturbations))
        return self.joined_curve(batch, segments)

    def joined_curve(self, batch: ScenarioBatch, segments: Sequence[Curve]) -> Curve:
        """The remaining life, from the steady curve of each segment of the load history.

        In each segment the hazard is that of its own curve: at the unit's true age, or where damage accumulates, at
        its equivalent age.
        """
        factor = conversion(self.time_unit, batch.time_unit)
        age = batch.age[None, :, None] / factor
        if len(segments) == 1:
            curve = _from_age(segments[0], age)
        else:
            curve = self._changing_curve(batch, segments, age, batch.until / factor)
        return curve if factor == 1 else RescaledCurve(curve, factor)

    def _changing_curve(self, batch: ScenarioBatch, segments: Sequence[Curve], age: Floats, until: Floats) -> Curve:
        """`age` [1, scenarios, 1] and `until` [scenarios, segments - 1] are in the model's own unit."""
        accumulates = (batch.damage or self.damage) == CUMULATIVE and self._load_changes(batch).any()
        if accumulates and not self.has_scale:
            raise no_scale()
        curves = list(segments)
        if batch.share is not None:  # a cycle is one load for life, and takes the first segment's place
            cycled = CycledExposureCurve if accumulates else CycledHazardCurve
            curves[0] = cycled(segments, [share[None, :, None] for share in batch.share.T])
            if np.isinf(until).all():
                return _from_age(curves[0], age)

        changes = [each[None, :, None] for each in until.T]
        starts = [np.maximum(change, age) for change in [age, *changes]]
        if accumulates:
            ages = equivalent_ages(segments, changes, age)
        else:  # a segment that never begins is never evaluated, but needs a finite age
            ages = [np.where(np.isinf(start), 0.0, start) for start in starts]
        return PiecewiseCurve(list(map(_from_age, curves, ages)), [start - age for start in starts])

    def _load_changes(self, batch: ScenarioBatch) -> Bools:
        return batch.changes({covariate.column for covariate in self.covariates})

    def damage_warnings(self, batch: ScenarioBatch) -> list[ScenarioWarning]:
        """Where the two rules would give different answers, and neither was chosen."""
        if batch.segments == 1 or batch.damage or self.damage:
            return []
        matters = self._load_changes(batch)
        if matters.any():
            matters &= is_ageing(self.steady_curve(batch.during(0), len(batch), {}))
        warning = damage_ignored(in_training=False, has_scale=self.has_scale)
        return [ScenarioWarning(np.flatnonzero(matters), warning)] if matters.any() else []

    def describe(self) -> Json:
        return super().describe() | {"damage": self.damage}


def _from_age(curve: Curve, age: Floats) -> Curve:
    return curve.conditional_on(age) if np.count_nonzero(age) else curve


class ProportionalHazards(NamedTuple):
    """A fit in the terms of Cox's model: h(t | x) = h0(t)·exp(coefficients·x)."""

    coefficients: Floats  # of the design's matrix
    strata: Ints | None  # [rows]
    ties: str


@dataclass(frozen=True, kw_only=True, eq=False)
class RegressionModel(PartModel):
    """A part whose life depends on the terms of a design, which may have none."""

    design: Design
    training_range: TrainingRange | None = None  # None without data, and in versions that were stored without it

    @abstractmethod
    def last_observed(self, covariates: Columns) -> Floats | float:
        """The greatest age in the training data for these covariates, in the model's own unit."""

    @abstractmethod
    def log_risk(self, covariates: Columns, rows: int) -> Floats:
        """[rows]: the linear predictor, signed so that units with more of it fail sooner."""

    def first_observed(self, covariates: Columns) -> Floats | float:
        """The earliest entry in the training data for these covariates, in the model's own unit."""
        return 0.0 if self.training_range is None else self.training_range.first_age

    @property
    def is_accelerated(self) -> bool:
        """Whether it is an accelerated failure time model: covariates only stretch time, by exp(`log_scale`)."""
        return False

    @property
    def has_scale(self) -> bool:
        return self.is_accelerated

    def log_scale(self, covariates: Columns, rows: int) -> Floats:
        """[rows]: the logarithm of the time scale. It is constant unless the model `is_accelerated`."""
        return np.zeros(rows)

    def proportional_hazards(self, data: LifeData) -> ProportionalHazards | None:
        """Its form on its training table, if covariates multiply its hazard."""
        return None

    @property
    def stratified_by(self) -> Sequence[Categorical]:
        """The covariates whose combinations each have a baseline of their own."""
        return ()

    def stratum(self, covariates: Columns, rows: int) -> Ints:
        """[rows]: the number of each row's combination of `stratified_by`, or -1 if the training data lacked it."""
        return np.zeros(rows, np.intp)

    def has_stratum(self, covariates: Columns, rows: int) -> Bools:
        return self.stratum(covariates, rows) >= 0

    def groupings(self, covariates: Columns, rows: int) -> list[LevelGrouping]:
        """The rows by their strata, and by each other category. A stored `training_range` is in this order."""
        strata = self.stratified_by
        groupings = [LevelGrouping(strata, self.stratum(covariates, rows), are_strata=True)] if strata else []
        for each in self.design.kept_covariates:
            if isinstance(each, Categorical) and all(each.column != other.column for other in strata):
                groupings.append(LevelGrouping([each], each.encode(covariates[each.column])))
        return groupings

    @property
    def has_failures_at_zero(self) -> bool:
        """Whether survival at age 0 is below 1 for some covariates."""
        return False

    def at_equivalent_ages(self, data: LifeData) -> LifeData:
        """The table with each row at the ages at which the steady curve of its covariates gives its hazard."""
        if self.damage != CUMULATIVE or data.unit is None:
            return data
        return at_equivalent_ages(data, self.log_scale(data.covariates, len(data)))

    def expected_failures(self, data: LifeData) -> Floats:
        """[rows]: the Cox-Snell residual H(end) - H(entry) of one unit of each row of its training table.

        For a failure in an interval over which H gains d, it is the conditional mean: H(lower) + 1 - d / (e^d - 1).
        """
        data = self.at_equivalent_ages(data)
        curve = self.steady_curve(data.covariates, len(data), {})
        ages = np.column_stack([data.entry, data.lower, data.last_seen])
        at_entry, at_lower, at_upper = curve.cumulative_hazard(ages[None])[0].T
        gain = at_upper - at_lower
        within_interval = np.where(gain > 0, 1 - np.nan_to_num(gain / np.expm1(gain)), 0.0)
        return at_lower - at_entry + within_interval

    @property
    def covariates(self) -> Sequence[Covariate]:
        return self.design.covariates

    def horizon(self, batch: ScenarioBatch) -> Floats:
        last_observed = self.last_observed(batch.during(batch.segments - 1))
        return last_observed * conversion(self.time_unit, batch.time_unit) - batch.age

    def scenario_warnings(self, batch: ScenarioBatch, query_range: QueryRange) -> list[ScenarioWarning]:
        if self.damage and not batch.damage:
            batch = replace(batch, damage=self.damage)
        levels = self._level_checks(batch)
        first_age = self.first_observed(batch.during(0)) * conversion(self.time_unit, batch.time_unit)
        horizon = self.horizon(batch)
        rounding = 1e-12 * (np.abs(horizon) + batch.age)
        late = query_range.latest > horizon + rounding
        warnings = [
            *self.damage_warnings(batch),
            *covariate_warnings(self.design, self.training_range, batch, levels),
            *late_warnings(batch, horizon, late, query_range, levels),
            *early_warnings(first_age, batch, query_range, levels),
        ]
        if levels and all(warning["code"] != "few_failures" for warning in self.warnings):
            warned = np.zeros_like(late)
            warnings += [warning for level in levels for warning in level.few_failures(warned)]
        on_tail = self.rests_on_tail(query_range, horizon, late)
        if np.count_nonzero(on_tail):
            warnings += tail_warnings(self, batch, horizon, np.flatnonzero(on_tail))
        return warnings

    def rests_on_tail(self, query_range: QueryRange, horizon: Floats, late: Bools) -> Bools:
        """[scenarios] that get `tail_extrapolation`: a mean past the data, unless a time or quantile is `late` too."""
        if query_range.mean is None:
            return np.zeros_like(late)
        return (query_range.mean > horizon) & ~late

    def _level_checks(self, batch: ScenarioBatch) -> list[LevelCheck]:
        if self.training_range is None or not self.training_range.levels:
            return []
        groupings = self.groupings(batch.by_row, len(batch) * batch.segments)
        return [
            LevelCheck(batch, grouping, ranges, self.time_unit)
            for grouping, ranges in zip(groupings, self.training_range.levels, strict=True)
        ]
