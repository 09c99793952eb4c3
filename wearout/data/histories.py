"""A unit's episodes, taken together as the history of its loads."""

from collections.abc import Iterable

import numpy as np

from wearout.core.types import Bools, Ints
from wearout.data.life_data import Category, LifeData

_ROUNDING = 1e-9  # as a share of the age

WHOLE_LIVES = (
    "With damage: cumulative, a unit's rows must cover its life from age 0 without a gap, since every earlier load "
    "counts. Add a row for the missing ages, with the load at that time and the same name in the column of "
    "columns.unit."
)


def in_order_of_age(data: LifeData) -> Ints:
    """The rows unit by unit, and each unit's from its first to its last."""
    if data.unit is None:
        return np.arange(len(data))
    step = np.diff(data.unit)
    if np.all((step > 0) | ((step == 0) & (np.diff(data.entry) > 0))):
        return np.arange(len(data))
    return np.lexsort((data.failed, data.lower, data.entry, data.unit))


def previous_episodes(data: LifeData) -> Ints:
    """[rows]: the row of the same unit that each one follows, or -1 for a unit's first."""
    previous = np.full(len(data), -1)
    if data.unit is not None:
        order = in_order_of_age(data)
        earlier, later = order[:-1], order[1:]
        previous[later] = np.where(data.unit[earlier] == data.unit[later], earlier, -1)
    return previous


def follows_a_gap(data: LifeData) -> Bools:
    """[rows]: whether it enters later than its unit's previous row ends, or later than 0 if it is the first."""
    previous = previous_episodes(data)
    covered = np.where(previous < 0, 0.0, data.lower[previous])
    return data.entry > covered * (1 + _ROUNDING)


def changes_within_units(data: LifeData, columns: Iterable[str]) -> bool:
    """Whether any of these covariates differs between two episodes of one unit."""
    if data.unit is None:
        return False
    for name in columns:
        column = data.covariates[name]
        values = column.codes if isinstance(column, Category) else column
        of_unit = np.empty(data.unit.max() + 1, values.dtype)
        of_unit[data.unit] = values  # that of any one of its rows
        if (of_unit[data.unit] != values).any():
            return True
    return False
