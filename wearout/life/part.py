"""A model of one part: age, profiles, time units and extrapolation, on top of its curve at steady covariates."""

from abc import abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from wearout.core.errors import ModelWarning
from wearout.core.progress import checkpoint
from wearout.core.types import Bools, Floats, Ints
from wearout.core.units import conversion
from wearout.data.life_data import LifeData
from wearout.life.curve import Curve, PiecewiseCurve, RescaledCurve
from wearout.life.model import LifeModel, QueryRange, ScenarioWarning
from wearout.life.scenario_batch import ScenarioBatch
from wearout.life.uncertainty import Perturbations
from wearout.terms.covariate import Categorical, Covariate
from wearout.terms.design import Columns, Design


@dataclass(frozen=True, kw_only=True, eq=False)
class PartModel(LifeModel):
    @abstractmethod
    def steady_curve(self, covariates: Columns, scenarios: int, perturbations: Perturbations) -> Curve:
        """The life of a new unit whose covariates [scenarios] never change, in the model's own unit."""

    def curve(self, conditions: ScenarioBatch, perturbations: Perturbations) -> Curve:
        segments = []
        for segment in range(conditions.segments):
            checkpoint()
            segments.append(self.steady_curve(conditions.during(segment), len(conditions), perturbations))
        return self.joined_curve(conditions, segments)

    def joined_curve(self, conditions: ScenarioBatch, segments: Sequence[Curve]) -> Curve:
        """The remaining life, from the steady curve of each segment of the load history.

        In each segment the hazard is that of its own curve at the unit's true age.
        """
        factor = conversion(self.time_unit, conditions.time_unit)
        age = conditions.age[None, :, None] / factor
        if len(segments) == 1:
            curve = _from_age(segments[0], age)
        else:
            changes = [np.maximum(until[None, :, None] / factor, age) for until in conditions.until.T]
            # A segment that never begins is never evaluated, but needs a finite age.
            ages = [age, *(np.where(np.isinf(change), 0.0, change) for change in changes)]
            starts = [change - age for change in [age, *changes]]
            curve = PiecewiseCurve(list(map(_from_age, segments, ages)), starts)
        return curve if factor == 1 else RescaledCurve(curve, factor)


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

    @abstractmethod
    def last_observed(self, covariates: Columns) -> Floats | float:
        """The greatest age in the training data for these covariates, in the model's own unit."""

    @abstractmethod
    def log_risk(self, covariates: Columns, rows: int) -> Floats:
        """[rows]: the linear predictor, signed so that units with more of it fail sooner."""

    @property
    def is_accelerated(self) -> bool:
        """Whether it is an accelerated failure time model: covariates only stretch time, by exp(`log_scale`)."""
        return False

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

    def has_stratum(self, covariates: Columns, rows: int) -> Bools:
        """[rows]: whether the training data had each row's combination of `stratified_by`."""
        return np.ones(rows, bool)

    @property
    def has_failures_at_zero(self) -> bool:
        """Whether survival at age 0 is below 1 for some covariates."""
        return False

    def expected_failures(self, data: LifeData) -> Floats:
        """[rows]: the Cox-Snell residual H(end) - H(entry) of one unit of each row of its training table.

        For a failure in an interval over which H gains d, it is the conditional mean: H(lower) + 1 - d / (e^d - 1).
        """
        curve = self.steady_curve(data.covariates, len(data), {})
        ages = np.column_stack([data.entry, data.lower, data.last_seen])
        at_entry, at_lower, at_upper = curve.cumulative_hazard(ages[None])[0].T
        gain = at_upper - at_lower
        within_interval = np.where(gain > 0, 1 - np.nan_to_num(gain / np.expm1(gain)), 0.0)
        return at_lower - at_entry + within_interval

    @property
    def covariates(self) -> Sequence[Covariate]:
        return self.design.covariates

    def horizon(self, conditions: ScenarioBatch) -> Floats:
        last = self.last_observed(conditions.during(conditions.segments - 1))
        return last * conversion(self.time_unit, conditions.time_unit) - conditions.age

    def scenario_warnings(self, conditions: ScenarioBatch, reach: QueryRange) -> list[ScenarioWarning]:
        outside = self._outside(conditions)
        flags = [
            ScenarioWarning(rows.nonzero()[0], ModelWarning(code="covariate_extrapolation", detail=why))
            for rows, why in outside
        ]
        horizon = self.horizon(conditions)
        late = reach.latest > horizon + 1e-12 * (np.abs(horizon) + conditions.age)
        if len(rows := late.nonzero()[0]):
            last = f"{(horizon + conditions.age)[rows].min():.6g} {conditions.time_unit or ''}".strip()
            detail = (
                f"A time or quantile lies past the last observed age, {last}. "
                "Out there the answer rests on the model's form, and the bounds take that form as true."
            )
            flags.append(ScenarioWarning(rows, ModelWarning(code="time_extrapolation", detail=detail)))
        resting = self.rests_on_tail(reach, horizon, late)
        if np.count_nonzero(resting):
            flags += self._tail_flags(conditions, horizon, resting)
        return flags

    def rests_on_tail(self, reach: QueryRange, horizon: Floats, late: Bools) -> Bools:
        """The scenarios that get `tail_extrapolation`: here, a mean past the data that nothing else has flagged."""
        return np.zeros_like(late) if reach.mean is None else (reach.mean > horizon) & ~late

    def _tail_flags(self, conditions: ScenarioBatch, horizon: Floats, resting: Bools) -> Iterator[ScenarioWarning]:
        scenarios = resting.nonzero()[0]
        curve = self.curve(conditions[scenarios], {})
        observed = curve.restricted_mean(np.maximum(horizon[scenarios], 0)[None, :, None])
        shares = np.clip(np.nan_to_num(1 - observed / curve.mean(), nan=1.0), 0, 1).ravel()
        for place, share in enumerate(shares.tolist()):
            detail = (
                f"{100 * share:.3g}% of the mean life lies past the last observed age, where the curve is assumed, "
                "not seen. restricted_mean and quantiles within the data do not rest on that tail."
            )
            warning = ModelWarning(code="tail_extrapolation", detail=detail, tail_share=share)
            yield ScenarioWarning(scenarios[place : place + 1], warning)

    def _outside(self, conditions: ScenarioBatch) -> Iterator[tuple[Bools, str]]:
        advice = "The answer takes the fitted relation to hold there: confirm that the part fails in the same way."
        ranged, low, high = self.design.ranges
        values = np.array([conditions.covariates[each.column] for each in ranged], float, ndmin=3)
        outside = (values < low) | (values > high)
        if np.count_nonzero(outside):
            outside[:, :, :-1] &= conditions.until > conditions.age[:, None]  # a stretch that is over does not matter
            for covariate, rows in zip(ranged, np.logical_or.reduce(outside, axis=2), strict=True):
                if rows.any():
                    trained = f"{covariate.low:.6g} to {covariate.high:.6g}"
                    yield rows, f"{covariate.column} is outside its trained range, {trained}. {advice}"
        if len(self.design.aliases):
            segments = map(conditions.during, range(conditions.segments))
            broken = np.any([self.design.breaks_aliases(each, len(conditions)) for each in segments], axis=0)
            for name, rows in zip(self.design.dropped, broken, strict=True):
                if rows.any():
                    yield (
                        rows,
                        f"The data could not show the effect of {name}, and here it matters. It is taken as zero.",
                    )
