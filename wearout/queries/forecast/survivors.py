"""The units of a training table that are still in service, as a fleet to forecast."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from wearout.core.errors import Refusal
from wearout.core.types import Bools, Floats, Ints
from wearout.core.units import conversion
from wearout.data.life_data import Category, LifeData
from wearout.life.load_histories import with_earlier_loads
from wearout.life.model import LifeModel
from wearout.life.scenario_batch import ScenarioBatch
from wearout.queries.forecast.fleet import Fleet
from wearout.terms.covariate import Covariate

MOST_SURVIVORS_SHOWN = 10_000


def surviving_fleet(table: LifeData, model: LifeModel, time_unit: str | None, damage: str | None) -> tuple[Ints, Fleet]:
    """The first row of each entry, and the entries. Rows of one age and like loads make one entry.

    Repairable machines stay apart, as each has a history of its own; and so do named assets, if all can be shown.
    """
    rows = np.flatnonzero(_in_service(table))
    survivors = table[rows]
    for covariate in model.covariates:
        _check_column(survivors, covariate)
    columns = {each.column: _values(table.covariates[each.column]) for each in model.covariates}
    to_unit = conversion(table.time_unit, time_unit)
    by_row = replace(ScenarioBatch.steady(columns, table.entry * to_unit, time_unit), damage=damage)
    batch = replace(with_earlier_loads(model, table, by_row, rows), age=survivors.lower * to_unit)

    keys = [batch.age, *batch.until.T, *(each for values in batch.covariates.values() for each in values.T)]
    stay_apart = model.is_repairable or ("asset" in table.further and len(rows) <= MOST_SURVIVORS_SHOWN)
    frame = pd.DataFrame(dict(enumerate([rows] if stay_apart else keys)))
    entry_of = frame.groupby(list(frame), sort=False).ngroup().to_numpy()
    _, first = np.unique(entry_of, return_index=True)
    return rows[first], Fleet.running(batch[first], np.bincount(entry_of, survivors.count).astype(int))


def _in_service(table: LifeData) -> Bools:
    """[rows]: right-censored, the last episode of its unit, and neither replaced nor removed."""
    in_service = ~table.failed & table.ends_unit
    if "in_service" in table.further:
        in_service &= table.further["in_service"] == 1
    return in_service


def _check_column(survivors: LifeData, covariate: Covariate) -> None:
    """Refuse values that the model does not take."""
    column = survivors.covariates.get(covariate.column)
    if column is None:
        raise Refusal("invalid_request", f"The table of survivors has no column {covariate.column}.", at="/units")
    if isinstance(column, Category):
        to_check = _values(Category(np.unique(column.codes), column.levels))
    else:
        to_check = column[[column.argmin(), column.argmax(), np.abs(column).argmin()]] if len(column) else column
    try:
        for value in to_check.tolist():
            covariate.check(value)
    except Refusal as refusal:
        raise Refusal(refusal.code, f"Among the survivors, {refusal.detail}", at="/units") from None


def _values(column: Floats | Category) -> NDArray[Any]:
    return np.array(column.levels, object)[column.codes] if isinstance(column, Category) else column
