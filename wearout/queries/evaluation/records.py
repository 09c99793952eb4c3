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
from wearout.data.histories import changes_within_units, in_order_of_age, previous_episodes
from wearout.data.life_data import Category, LifeData
from wearout.life.curve import Curve
from wearout.life.model import LifeModel
from wearout.life.scenario_batch import ScenarioBatch
from wearout.terms.covariate import Categorical, Covariate

_CHUNK = 2**16  # rows of a Weibull that are evaluated at once
_MOST_HISTORY_CELLS = 10_000_000
_ROWS_PROBED = 1000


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
        loads = replace(loads, damage=damage)
        if changes_within_units(data, covariates) and _earlier_loads_matter(model, data, loads):
            loads = _with_earlier_loads(data, loads)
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
            yield rows, marginal_curve(model, rows.scenarios)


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


def _earlier_loads_matter(model: LifeModel, data: LifeData, steady: ScenarioBatch) -> bool:
    """Whether any part of the model accumulates damage: then a row's hazard depends on the load of the row before."""
    previous = previous_episodes(data)
    differs = np.any([values[:, 0] != values[previous, 0] for values in steady.covariates.values()], axis=0)
    rows = np.flatnonzero(differs & (previous >= 0))[:_ROWS_PROBED]
    two_loads = {name: np.hstack([values[previous[rows]], values[rows]]) for name, values in steady.covariates.items()}
    after_change = replace(steady[rows], covariates=two_loads, until=data.entry[rows, None])
    spans = (data.last_seen - data.entry)[None, rows, None]
    with_past, without = (model.curve(batch, {}).cumulative_hazard(spans) for batch in (after_change, steady[rows]))
    return not np.allclose(with_past, without, rtol=1e-6, atol=0, equal_nan=True)


def _with_earlier_loads(data: LifeData, steady: ScenarioBatch) -> ScenarioBatch:
    """Each row's segments are its unit's episodes up to its own. Ages that none covers have the load that follows."""
    order = in_order_of_age(data)
    place = np.argsort(order)  # of each row in that order
    is_first = previous_episodes(data)[order] < 0
    first_place = np.maximum.accumulate(np.where(is_first, np.arange(len(data)), 0))[place]
    segments = int((place - first_place).max()) + 1
    if len(data) * segments * len(steady.covariates) > _MOST_HISTORY_CELLS:
        detail = (
            f"Where damage accumulates, the rows ({len(data):,}) times the most episodes of a unit ({segments:,}) "
            f"times the covariates may be {_MOST_HISTORY_CELLS:,}. Join episodes of like load, or send fewer units."
        )
        raise Refusal("too_large", detail, at="/data")
    places = first_place[:, None] + np.arange(segments)
    episodes = order[np.minimum(places, place[:, None])]  # [rows, segments]
    until = np.where(places < place[:, None], data.lower[episodes], np.inf)[:, :-1]
    covariates = {name: values[episodes, 0] for name, values in steady.covariates.items()}
    return replace(steady, covariates=covariates, until=until)
