"""The cause of each failure: the role `mode`, which is kept in `LifeData.further`."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from wearout.core.limits import Limits
from wearout.core.types import Bools
from wearout.data.cells import Column
from wearout.data.covariates import read_covariate
from wearout.data.faults import Faults
from wearout.data.levels import level_key
from wearout.data.life_data import Category, ColumnSpec, LifeData
from wearout.data.status import may_name_survival

UNKNOWN = "unknown"  # the mode of a failure whose cell is empty


def read_modes(column: Column, failed: Bools, faults: Faults, limits: Limits) -> Category:
    """Level 0 is "", for the survivors, whatever their cells hold. The other levels are the modes of the failures."""
    written, _ = read_covariate(column, ColumnSpec("categorical"), faults, limits)
    assert isinstance(written, Category)
    unknown = next((level for level in written.levels if level_key(level) == UNKNOWN), UNKNOWN)
    names = [*written.levels, unknown]  # so that an empty cell's code, -1, finds it
    modes = list(dict.fromkeys(names[code] for code in np.unique(written.codes[failed] % len(names))))
    code_of_name = np.array([1 + modes.index(name) if name in modes else 0 for name in names], np.intp)
    return Category(np.where(failed, code_of_name[written.codes], 0), ("", *modes))


def with_modes_censored(data: LifeData, modes: Collection[str]) -> LifeData:
    """With the failures by these modes as survivors, at the middle of any interval. Without the role, none is known."""
    column = data.further.get("mode")
    if not isinstance(column, Category):
        return data
    keys = set(map(level_key, modes))
    censored = data.failed & np.array([level_key(level) in keys for level in column.levels])[column.codes]
    lower = np.where(censored, (data.lower + data.upper) / 2, data.lower)
    return replace(data, lower=lower, upper=np.where(censored, np.inf, data.upper))


def check_modes_are_failures(column: Column, modes: Category, faults: Faults) -> None:
    """For a table without a status, where every row is a failure: its modes may have been meant to tell survivors."""
    is_doubtful = np.array([may_name_survival(level) for level in modes.levels])
    cause = (
        "may mean that the unit did not fail, but the table has no status, so it would count as a failure. "
        "Name this column in columns.event too, and list its values in event_values; "
        "or set columns.event to null if all did fail."
    )
    faults.add(column, column.empty | is_doubtful[modes.codes], cause)
