"""Tables in counting-process form: a unit has several rows, each an episode (entry, time] of its life."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from wearout.core.types import Bools, Floats, Ints
from wearout.data.ages import Ages
from wearout.data.cells import Column
from wearout.data.faults import Faults
from wearout.data.life_data import Category

REPAIRS_ARE_NOT_LIVES = (
    "If these are repairs of one machine at its running age, they are not lives: "
    "use family power_law. Only if each repair puts in a new part, "
    "give each row the time since that machine's previous failure."
)
_IN_ORDER_RATIO = 9  # steps in one direction for each step in the other
_UNIT_OF_MEASURE = r"h|hrs?|s|min|d|km|mi|(?:hour|minute|second|day|week|month|year|cycle|mile)s?|stunden|heures|horas"


def read_units(roles: Mapping[str, Column], ages: Ages, count: Floats, faults: Faults) -> Ints:
    """Units numbered in order of appearance, once each one's rows are known to follow one another."""
    column = roles["unit"]
    faults.add(column, column.empty, "must name a unit.")
    faults.refuse_if_any()
    unit = unit_codes(column)
    order = np.lexsort((np.isfinite(ages.upper), ages.lower, ages.entry, unit))
    earlier, later = order[:-1], order[1:]
    same_unit = unit[earlier] == unit[later]

    def later_rows(wrong: Bools) -> Bools:
        """The second row of each pair (earlier, later) of one unit that is `wrong`."""
        where = np.zeros(len(unit), bool)
        where[later] = wrong & same_unit
        return where

    after_failure = later_rows(np.isfinite(ages.upper[earlier]))
    overlapping = later_rows(ages.entry[later] < ages.lower[earlier])
    if after_failure.any() or overlapping.any():
        advice = _advice(column, unit, ages)
        faults.add(column, after_failure, f"has already failed in another row. {advice}")
        faults.add(column, overlapping, f"has another row that overlaps this one. {advice}")
    differing = later_rows(count[earlier] != count[later])
    faults.add(roles.get("count", column), differing, "differs from the count in the unit's other rows.")
    faults.refuse_if_any()
    return unit


def unit_codes(column: Column) -> Ints:
    """Equal for cells that name one unit, in order of appearance; -1 where empty."""
    if column.text is None:
        return pd.factorize(column.numbers)[0]
    return pd.factorize(pc.utf8_lower(column.as_text().text).to_pandas())[0]


def successive_rows(unit: Ints) -> tuple[Ints, Ints]:
    """Each pair of a row and its unit's next row down the table."""
    order = np.argsort(unit, kind="stable")
    earlier, later = order[:-1], order[1:]
    same_unit = (unit[earlier] == unit[later]) & (unit[later] >= 0)
    return earlier[same_unit], later[same_unit]


def ages_are_cumulative(unit: Ints, age: Floats, failed: Bools) -> bool:
    """Whether each unit's ages look like readings of one clock: in order down the table, or ending in a survivor."""
    earlier, later = successive_rows(unit)
    rising = int((age[later] > age[earlier]).sum())
    falling = int((age[later] < age[earlier]).sum())
    in_order = max(rising, falling) > _IN_ORDER_RATIO * min(rising, falling)
    return in_order or count_recurrent_histories(unit, age, failed) >= 2


def count_recurrent_histories(unit: Ints, age: Floats, failed: Bools) -> int:
    """How many units have failures and then one later row as a survivor; 0 if any unit goes on after such a row."""
    by_age = np.lexsort((~failed, age))  # on a tie, the failure comes first
    unit, age, failed = unit[by_age], age[by_age], failed[by_age]
    earlier, later = successive_rows(unit)
    if not failed[earlier].all():
        return 0
    return int((~failed[later] & (age[later] > age[earlier])).sum())


def _advice(column: Column, unit: Ints, ages: Ages) -> str:
    if column.matches(_UNIT_OF_MEASURE).all():
        return "The column seems to hold a unit of measure; if so, set columns.unit to null."
    rule = "Each row of a unit covers the ages from its entry to its time, and only its last row may be a failure."
    if ages_are_cumulative(unit, ages.lower, np.isfinite(ages.upper)):
        return f"{rule} {REPAIRS_ARE_NOT_LIVES} Then give each life a name of its own in this column."
    return f"{rule} {REPAIRS_ARE_NOT_LIVES} Once each row is the life of a new part, set columns.unit to null."


def asset_names(column: Column) -> Category:
    """As they are written, so that an answer can name the asset that it concerns."""
    codes, names = column.distinct(len(column) + 1) or (np.empty(0, np.intp), [])
    return Category(codes, tuple(names))
