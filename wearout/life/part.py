"""A model of one part. It gives a new unit's curve at steady covariates; ages, load histories, time units and
warnings of extrapolation are added here, once for every kind."""

from abc import abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from wearout.core.errors import ModelWarning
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
from wearout.life.model import LifeModel, QueryRange, ScenarioWarning
from wearout.life.scenario_batch import ScenarioBatch
from wearout.life.training_range import LevelCheck, LevelGrouping, TrainingRange
from wearout.life.uncertainty import Perturbations
from wearout.terms.covariate import Categorical, Covariate
from wearout.terms.design import Columns, Design

_NEGLIGIBLE_START = 0.01  # unobserved ages at the start pass, up to this share of the nearest time that is asked
_UNTESTED_CORNER = (
    "Each covariate is within its trained range, but no unit was observed near this combination of them. "
    "The answer takes their effects to combine there as fitted: confirm that the part fails in the same way."
)
_LEAST_TAIL_SHARE = 0.01  # of the mean: a lesser one is not worth a warning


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
        warnings = [*self.damage_warnings(batch), *self._covariate_warnings(batch, levels)]
        horizon = self.horizon(batch)
        rounding = 1e-12 * (np.abs(horizon) + batch.age)
        late = query_range.latest > horizon + rounding
        if np.count_nonzero(late):
            warnings.append(_past_the_data(batch, horizon, late))
        warnings += self._early_warnings(batch, query_range, levels)
        if levels:
            warnings += self._level_warnings(query_range, horizon, late, levels)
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

    def _covariate_warnings(self, batch: ScenarioBatch, levels: Sequence[LevelCheck]) -> Iterator[ScenarioWarning]:
        """From the plainest cause to the most hidden. One that follows from an earlier one is left out."""
        outside = dict(self._outside_ranges(batch))
        aliases = list(self._aliases_broken(batch))
        yield from outside.values()
        yield from aliases
        known = self.training_range
        if known is None or not (levels or known.leverage):
            return

        warned = np.zeros((1 + len(known.numeric), len(batch)), bool)  # of a dropped term, and then of each number
        for scenarios, _ in aliases:
            warned[:, scenarios] = True
        for row, column in enumerate(known.numeric, start=1):
            if column in outside:
                warned[row, outside[column].scenarios] = True
        if known.numeric:
            for level in levels:
                yield from level.outside_ranges(known.numeric, warned[1:])

        if known.leverage is not None:
            exceeded = known.leverage.is_exceeded(batch.by_row, len(batch) * batch.segments)
            if np.count_nonzero(exceeded):
                in_corner = np.any(exceeded.reshape(len(batch), -1) & batch.has_effect, axis=1)
                in_corner &= ~warned.any(axis=0)
                if in_corner.any():
                    yield _covariate_extrapolation(in_corner, _UNTESTED_CORNER)

    def _early_warnings(
        self, batch: ScenarioBatch, query_range: QueryRange, levels: Sequence[LevelCheck]
    ) -> Iterator[ScenarioWarning]:
        """Where the answer starts before the earliest entry: that of all units, or else of its own level."""
        first_age = self.first_observed(batch.during(0)) * conversion(self.time_unit, batch.time_unit)
        late_entries = [level for level in levels if np.count_nonzero(level.ranges.first_age)]
        if not np.count_nonzero(first_age) and not late_entries:
            return
        negligible = _NEGLIGIBLE_START * query_range.nearest
        early = first_age > batch.age + negligible
        if early.any():
            detail = (
                f"No unit was observed before age {batch.with_unit(np.where(early, first_age, 0).max())}. Until then "
                "a distribution rests on its form, and a step curve takes it that none fails. "
                "Ask with that `age` or a later one."
            )
            yield ScenarioWarning(np.flatnonzero(early), ModelWarning(code="time_extrapolation", detail=detail))
        for level in late_entries:
            yield from level.before_first_age(query_range.furthest, negligible, early)

    def _level_warnings(
        self, query_range: QueryRange, horizon: Floats, late: Bools, levels: Sequence[LevelCheck]
    ) -> Iterator[ScenarioWarning]:
        """Where the scenario's own level was observed too briefly, or seldom failed, though the others make up."""
        # A mean past all of the data has `tail_extrapolation`.
        furthest = query_range.furthest
        furthest = np.where(furthest > horizon, query_range.latest, furthest)
        warned = late.copy()
        for level in levels:
            yield from level.past_last_age(furthest, warned)
        if all(warning["code"] != "few_failures" for warning in self.warnings):
            warned = np.zeros_like(late)
            for level in levels:
                yield from level.few_failures(warned)

    def _outside_ranges(self, batch: ScenarioBatch) -> Iterator[tuple[str, ScenarioWarning]]:
        """Each with its column."""
        covariates, low, high = self.design.ranges
        values = np.array([batch.covariates[each.column] for each in covariates], float, ndmin=3)
        outside = (values < low) | (values > high)  # [covariates, scenarios, segments]
        if not np.count_nonzero(outside):
            return
        outside &= batch.has_effect
        for covariate, scenarios in zip(covariates, np.any(outside, axis=2), strict=True):
            if scenarios.any():
                detail = (
                    f"{covariate.column} is outside its trained range, {covariate.low:.6g} to {covariate.high:.6g}. "
                    "The answer takes the fitted relation to hold there: confirm that the part fails in the same way."
                )
                yield covariate.column, _covariate_extrapolation(scenarios, detail)

    def _aliases_broken(self, batch: ScenarioBatch) -> Iterator[ScenarioWarning]:
        """Where a scenario separates a dropped term from the terms that it repeated in training."""
        if not len(self.design.aliases):
            return
        by_segment = [self.design.breaks_aliases(batch.during(each), len(batch)) for each in range(batch.segments)]
        for term, scenarios in zip(self.design.dropped, np.array(by_segment).max(axis=0), strict=True):
            if scenarios.any():
                detail = f"The data could not show the effect of {term}, and here it matters. It is taken as zero."
                yield _covariate_extrapolation(scenarios, detail)


def tail_warnings(
    model: LifeModel, batch: ScenarioBatch, horizon: Floats, scenarios: Ints
) -> Iterator[ScenarioWarning]:
    """The tail's share of the mean is 1 - (restricted mean to the horizon) / mean."""
    curve = model.curve(batch[scenarios], {})
    within_data = curve.restricted_mean(np.maximum(horizon[scenarios], 0)[None, :, None])
    shares = np.clip(np.nan_to_num(1 - within_data / curve.mean(), nan=1.0), 0, 1).ravel()
    for index in np.flatnonzero(shares >= _LEAST_TAIL_SHARE).tolist():
        share = float(shares[index])
        detail = (
            f"{100 * share:.3g}% of the mean life lies past the last observed age, where the curve is assumed, "
            "not seen. restricted_mean and quantiles within the data do not rest on that tail."
        )
        warning = ModelWarning(code="tail_extrapolation", detail=detail, tail_share=share)
        yield ScenarioWarning(scenarios[index : index + 1], warning)


def _covariate_extrapolation(scenarios: Bools, detail: str) -> ScenarioWarning:
    return ScenarioWarning(np.flatnonzero(scenarios), ModelWarning(code="covariate_extrapolation", detail=detail))


def _past_the_data(batch: ScenarioBatch, horizon: Floats, late: Bools) -> ScenarioWarning:
    last_observed = (horizon + batch.age)[late].min()
    detail = (
        f"A time or quantile lies past the last observed age, {batch.with_unit(last_observed)}. "
        "Out there the answer rests on the model's form, and the bounds take that form as true."
    )
    return ScenarioWarning(np.flatnonzero(late), ModelWarning(code="time_extrapolation", detail=detail))
