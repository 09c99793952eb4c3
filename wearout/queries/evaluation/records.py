"""A table whose rows are also a model's scenarios: each a unit of the age at which it entered, at its covariates."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, fields, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from wearout.bounds.random_effects import marginal_curve
from wearout.core.errors import Refusal
from wearout.core.progress import checkpoint
from wearout.core.types import Bools, Floats, Ints
from wearout.core.units import query_unit
from wearout.data.life_data import Category, LifeData
from wearout.life.curve import Curve
from wearout.life.load_histories import with_earlier_loads
from wearout.life.model import LifeModel
from wearout.life.scenario_batch import ScenarioBatch
from wearout.terms.covariate import Categorical, Covariate

_CHUNK = 2**16  # rows of a Weibull that are evaluated at once


@dataclass(frozen=True, eq=False, kw_only=True)
class Records(LifeData):
    loads: ScenarioBatch  # of each row; with its unit's earlier episodes too, if the model accumulates damage

    @classmethod
    def of(cls, model: LifeModel, data: LifeData, damage: str | None = None) -> Self:
        """`data` must hold the model's covariates. `damage` is as in a query."""
        for _, refusal in _unknown_levels(data, model.covariates):
            raise Refusal(refusal.code, f"{refusal.detail} Leave its rows out of the table.", at="/data")
        covariates = {each.column: _values(data.covariates[each.column]) for each in model.covariates}
        loads = ScenarioBatch.steady(covariates, data.entry, query_unit(data.time_unit, model.time_units))
        loads = with_earlier_loads(model, data, replace(loads, damage=damage), slice(None))
        return cls(**{each.name: getattr(data, each.name) for each in fields(LifeData)}, loads=loads)

    def __getitem__(self, rows: Bools | Ints | slice) -> Self:
        any_index: Any = rows
        return replace(super().__getitem__(any_index), loads=self.loads[any_index])

    @property
    def scenarios(self) -> ScenarioBatch:
        return replace(self.loads, age=self.entry)

    def in_chunks(self, model: LifeModel) -> Iterator[tuple[Self, Curve]]:
        """Some rows at a time, with the curve of their scenarios at the estimate."""
        size = max(1, int(_CHUNK / model.cost().per_point / self.loads.segments))
        for first in range(0, len(self), size):
            checkpoint()
            rows = self[first : first + size]
            if model.covariates or rows.entry.any():
                yield rows, marginal_curve(model, rows.scenarios)
            else:
                yield rows, _SharedCurve(marginal_curve(model, rows.scenarios[:1]))


class _SharedCurve(Curve):
    """One scenario's curve, for any number of scenarios that are all alike."""

    def __init__(self, curve: Curve) -> None:
        self._curve = curve
        self.is_step_function = curve.is_step_function

    def cumulative_hazard(self, times: Floats) -> Floats:
        return self._curve.cumulative_hazard(times.reshape(1, 1, -1)).reshape(times.shape)

    def hazard(self, times: Floats) -> Floats:
        return self._curve.hazard(times.reshape(1, 1, -1)).reshape(times.shape)

    def inverse_cumulative_hazard(self, cum_hazard: Floats) -> Floats:
        return self._curve.inverse_cumulative_hazard(cum_hazard.reshape(1, 1, -1)).reshape(cum_hazard.shape)


def answerable(data: LifeData, covariates: Iterable[Covariate]) -> Bools:
    """[rows]: whether a model with these covariates has a fit for each of the row's levels."""
    rows = np.ones(len(data), bool)
    for unknown, _ in _unknown_levels(data, covariates):
        rows &= ~unknown
    return rows


def _unknown_levels(data: LifeData, covariates: Iterable[Covariate]) -> Iterator[tuple[Bools, Refusal]]:
    """For each covariate that has any: their rows, and the refusal of the first."""
    for covariate in covariates:
        if not isinstance(covariate, Categorical):
            continue
        column = data.covariates[covariate.column]
        levels: Any
        if isinstance(column, Category):
            levels, codes = column.levels, column.codes
        else:  # in a system, another component takes it as a number
            levels, codes = np.unique(column, return_inverse=True)
        refusals = {}
        for code in np.flatnonzero(np.bincount(codes)).tolist():
            try:
                covariate.check(levels[code])
            except Refusal as refusal:
                refusals[code] = refusal
        if refusals:
            yield np.isin(codes, list(refusals)), next(iter(refusals.values()))


def _values(column: Floats | Category) -> NDArray[Any]:
    return np.array(column.levels, object)[column.codes] if isinstance(column, Category) else column
