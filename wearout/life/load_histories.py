"""The rows of a table as scenarios, each with the loads that its unit went through before, where those matter."""

from dataclasses import replace

import numpy as np

from wearout.core.errors import Refusal
from wearout.core.types import Ints
from wearout.core.units import conversion
from wearout.data.histories import changes_within_units, in_order_of_age, previous_episodes
from wearout.data.life_data import LifeData
from wearout.life.model import LifeModel
from wearout.life.scenario_batch import ScenarioBatch

_MOST_HISTORY_CELLS = 10_000_000
_ROWS_PROBED = 1000


def with_earlier_loads(model: LifeModel, data: LifeData, steady: ScenarioBatch, rows: Ints | slice) -> ScenarioBatch:
    """The scenarios of these `rows`. `steady` has every row of the table at its own covariates and age of entry."""
    if changes_within_units(data, steady.covariates) and _earlier_loads_matter(model, data, steady):
        return _with_earlier_loads(data, steady, rows)
    return steady[rows]


def _earlier_loads_matter(model: LifeModel, data: LifeData, steady: ScenarioBatch) -> bool:
    """Whether any part of the model accumulates damage: then a row's hazard depends on the load of the row before."""
    previous = previous_episodes(data)
    differs = np.any([values[:, 0] != values[previous, 0] for values in steady.covariates.values()], axis=0)
    rows = np.flatnonzero(differs & (previous >= 0))[:_ROWS_PROBED]
    two_loads = {name: np.hstack([values[previous[rows]], values[rows]]) for name, values in steady.covariates.items()}
    after_change = replace(steady[rows], covariates=two_loads, until=steady.age[rows, None])
    spans = ((data.last_seen - data.entry) * conversion(data.time_unit, steady.time_unit))[None, rows, None]
    with_past, without = (model.curve(batch, {}).cumulative_hazard(spans) for batch in (after_change, steady[rows]))
    return not np.allclose(with_past, without, rtol=1e-6, atol=0, equal_nan=True)


def _with_earlier_loads(data: LifeData, steady: ScenarioBatch, rows: Ints | slice) -> ScenarioBatch:
    """Each row's segments are its unit's episodes up to its own. Ages that none covers have the load that follows."""
    order = in_order_of_age(data)
    place = np.argsort(order)[rows]  # of each row in that order
    is_first = previous_episodes(data)[order] < 0
    first_place = np.maximum.accumulate(np.where(is_first, np.arange(len(data)), 0))[place]
    segments = int((place - first_place).max(initial=0)) + 1
    if len(place) * segments * len(steady.covariates) > _MOST_HISTORY_CELLS:
        detail = (
            f"The table is too large for damage: cumulative. Its rows ({len(place):,}) × the most rows of one unit "
            f"({segments:,}) × the covariates may be at most {_MOST_HISTORY_CELLS:,}. Merge a unit's successive rows "
            "of equal load, or send fewer units."
        )
        raise Refusal("too_large", detail, at="/data")
    places = first_place[:, None] + np.arange(segments)
    episodes = order[np.minimum(places, place[:, None])]  # [rows, segments]
    until = np.where(places < place[:, None], data.lower[episodes], np.inf)[:, :-1]
    until *= conversion(data.time_unit, steady.time_unit)
    covariates = {name: values[episodes, 0] for name, values in steady.covariates.items()}
    return replace(steady[rows], covariates=covariates, until=until)
