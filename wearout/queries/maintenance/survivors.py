"""The units of a training table that are still in service, as a fleet to forecast."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from wearout.core.errors import Refusal
from wearout.core.types import Bools, Floats, Ints
from wearout.core.units import conversion
from wearout.data.life_data import Category, LifeData
from wearout.life.scenario_batch import ScenarioBatch
from wearout.queries.maintenance.fleet import Fleet
from wearout.terms.covariate import Covariate


def surviving_fleet(
    table: LifeData, covariates: Sequence[Covariate], time_unit: str | None, *, merged: bool = True
) -> tuple[Ints, Fleet]:
    """The first row of each entry, and the entries. If `merged`, rows of one age and like covariates make one."""
    rows = np.flatnonzero(_in_service(table))
    survivors = table[rows]
    columns = {covariate.column: _column(survivors, covariate) for covariate in covariates}
    keys = [survivors.lower, *(each.codes if isinstance(each, Category) else each for each in columns.values())]
    frame = pd.DataFrame(dict(enumerate(keys if merged else [rows])))
    entry_of = frame.groupby(list(frame), sort=False).ngroup().to_numpy()
    _, first = np.unique(entry_of, return_index=True)

    age = survivors.lower[first] * conversion(table.time_unit, time_unit)
    batch = ScenarioBatch.steady({name: _values(column[first]) for name, column in columns.items()}, age, time_unit)
    return rows[first], Fleet.running(batch, np.bincount(entry_of, survivors.count).astype(int))


def _in_service(table: LifeData) -> Bools:
    """[rows]: right-censored, the last episode of its unit, and neither replaced nor removed."""
    in_service = ~table.failed & table.ends_unit
    if "in_service" in table.further:
        in_service &= table.further["in_service"] == 1
    return in_service


def _column(survivors: LifeData, covariate: Covariate) -> Floats | Category:
    """The covariate's column, once the model is known to take its values."""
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
    return column


def _values(column: Floats | Category) -> NDArray[Any]:
    return np.array(column.levels, object)[column.codes] if isinstance(column, Category) else column
