"""A model of one part: age, profiles, time units and extrapolation, on top of its curve at steady covariates."""

from abc import abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from wearout.core.errors import Caution
from wearout.core.progress import checkpoint
from wearout.core.types import Bools, Floats
from wearout.core.units import conversion
from wearout.life.curve import Chained, Curve, Rescaled
from wearout.life.model import Flag, LifeModel, Reach
from wearout.life.scenario_batch import Conditions
from wearout.life.uncertainty import Shifts
from wearout.terms.covariate import Covariate
from wearout.terms.design import Columns, Design


@dataclass(kw_only=True, eq=False)
class PartModel(LifeModel):
    @abstractmethod
    def steady_curve(self, covariates: Columns, scenarios: int, shifts: Shifts) -> Curve:
        """The life of a new unit whose covariates [scenarios] never change, in the model's own unit."""

    def curve(self, conditions: Conditions, shifts: Shifts) -> Curve:
        factor = conversion(self.time_unit, conditions.time_unit)
        age = conditions.age[None, :, None] / factor
        curve = self._from_age(conditions, 0, age, shifts)
        if conditions.stretches > 1:
            changes = [np.maximum(until[None, :, None] / factor, age) for until in conditions.until.T]
            later = [
                self._from_age(conditions, stretch, np.where(np.isinf(change), 0.0, change), shifts)
                for stretch, change in enumerate(changes, 1)
            ]
            curve = Chained([curve, *later], [change - age for change in [age, *changes]])
        return curve if factor == 1 else Rescaled(curve, factor)

    def _from_age(self, conditions: Conditions, stretch: int, age: Floats, shifts: Shifts) -> Curve:
        checkpoint()
        curve = self.steady_curve(conditions.during(stretch), len(conditions), shifts)
        return curve.after(age) if np.count_nonzero(age) else curve


@dataclass(kw_only=True, eq=False)
class RegressionModel(PartModel):
    """A part whose life depends on the terms of a design, which may have none."""

    design: Design

    @abstractmethod
    def last_observed(self, covariates: Columns) -> Floats | float:
        """The greatest age in the training data for these covariates, in the model's own unit."""

    @property
    def covariates(self) -> Sequence[Covariate]:
        return self.design.covariates

    def horizon(self, conditions: Conditions) -> Floats:
        last = self.last_observed(conditions.during(conditions.stretches - 1))
        return last * conversion(self.time_unit, conditions.time_unit) - conditions.age

    def flags(self, conditions: Conditions, reach: Reach) -> list[Flag]:
        outside = self._outside(conditions)
        flags = [Flag(rows.nonzero()[0], Caution(code="covariate_extrapolation", detail=why)) for rows, why in outside]
        horizon = self.horizon(conditions)
        late = reach.latest > horizon + 1e-12 * (np.abs(horizon) + conditions.age)
        if len(rows := late.nonzero()[0]):
            last = f"{(horizon + conditions.age)[rows].min():.6g} {conditions.time_unit or ''}".strip()
            detail = (
                f"A time or quantile lies past the last observed age, {last}. "
                "Out there the answer rests on the model's form, and the bounds take that form as true."
            )
            flags.append(Flag(rows, Caution(code="time_extrapolation", detail=detail)))
        resting = self.rests_on_tail(reach, horizon, late)
        if np.count_nonzero(resting):
            flags += self._tail_flags(conditions, horizon, resting)
        return flags

    def rests_on_tail(self, reach: Reach, horizon: Floats, late: Bools) -> Bools:
        """The scenarios that get `tail_extrapolation`: here, a mean past the data that nothing else has flagged."""
        return np.zeros_like(late) if reach.mean is None else (reach.mean > horizon) & ~late

    def _tail_flags(self, conditions: Conditions, horizon: Floats, resting: Bools) -> Iterator[Flag]:
        scenarios = resting.nonzero()[0]
        curve = self.curve(conditions[scenarios], {})
        observed = curve.restricted_mean(np.maximum(horizon[scenarios], 0)[None, :, None])
        shares = np.clip(np.nan_to_num(1 - observed / curve.mean(), nan=1.0), 0, 1).ravel()
        for place, share in enumerate(shares.tolist()):
            detail = (
                f"{100 * share:.3g}% of the mean life lies past the last observed age, where the curve is assumed, "
                "not seen. restricted_mean and quantiles within the data do not rest on that tail."
            )
            caution = Caution(code="tail_extrapolation", detail=detail, tail_share=share)
            yield Flag(scenarios[place : place + 1], caution)

    def _outside(self, conditions: Conditions) -> Iterator[tuple[Bools, str]]:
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
            stretches = map(conditions.during, range(conditions.stretches))
            broken = np.any([self.design.breaks_aliases(each, len(conditions)) for each in stretches], axis=0)
            for name, rows in zip(self.design.dropped, broken, strict=True):
                if rows.any():
                    yield (
                        rows,
                        f"The data could not show the effect of {name}, and here it matters. It is taken as zero.",
                    )
