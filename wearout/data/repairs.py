"""Tables of repairs: a row is a failure of a machine at its running age, or the end of its observation.

They become `LifeData` in counting-process form. A row covers (entry, time], from the machine's row before it, so a
second failure at one age has `entry == time`. Rows are in order of machine and age, each has a count of 1, and each
machine's last row is a survivor at the age that it reached.
"""

from collections.abc import Collection, Mapping
from dataclasses import replace

import numpy as np

from wearout.core.errors import Refusal
from wearout.core.types import Bools, Floats, Ints
from wearout.data.ages import Ages
from wearout.data.cells import SEARCHED_COLUMNS, Column
from wearout.data.episodes import ages_are_cumulative, successive_rows, unit_codes
from wearout.data.faults import Faults, quoted
from wearout.data.life_data import LifeData

_MOST_REPEATS = 1_000_000  # rows that counts may add
_LEAST_STEPS_JUDGED = 4  # from one row of a machine to its next; fewer may be out of order by chance


def check_one_machine_is_meant(unused: Collection[Column]) -> None:
    """Guard the rule that without `unit` all rows are of one machine."""
    for column in list(unused)[:SEARCHED_COLUMNS]:
        codes = unit_codes(column)
        if 1 < codes.max() + 1 < np.count_nonzero(codes >= 0):
            detail = (
                f"No column is named as the machine's id, but column {quoted(column.name)} could be one. Name the "
                "machines' column in columns.unit, or set columns.unit to null if all rows are of one machine."
            )
            raise Refusal("invalid_data", detail, at="/columns/unit")


def read_machines(roles: Mapping[str, Column], ages: Ages, count: Floats, faults: Faults) -> tuple[Ints, Ages]:
    """Each row's machine, once its rows are known to make a history; and the ages, with no end before a failure."""
    machine = np.zeros(len(count), np.intp)
    if "unit" in roles:
        faults.add(roles["unit"], roles["unit"].empty, "must name a machine.")
        machine = unit_codes(roles["unit"])
    failed = np.isfinite(ages.upper)
    age_column = roles.get("time") or roles.get("upper") or roles["end_date"]
    faults.add(
        age_column,
        failed & (ages.lower < ages.upper),
        "must be the exact age of a failure: repairs cannot be left- or interval-censored.",
    )
    if "count" in roles:
        _check_counts(roles["count"], count, failed, faults)
    faults.refuse_if_any()

    age = ages.last_seen
    order = np.lexsort((ages.entry, ~failed, age, machine))
    previous = _previous_rows(machine, order)
    follows = previous >= 0
    same_age = follows & (age[previous] == age)
    after_end = follows & ~failed[previous] & (ages.entry < age[previous]) & ~same_age
    if "unit" in roles:
        advice = "Delete a row that is only an inspection; and where observation began again, give that age as entry."
    else:
        advice = "Without columns.unit, all rows are of one machine."
    cause = f"comes after the end of this machine's observation, which is its row without a failure. {advice}"
    faults.add(age_column, after_end, cause)
    if "entry" in roles:
        unobserved = failed & (ages.entry >= ages.upper) & ~same_age
        faults.add(roles["entry"], unobserved, "is not before the failure. Delete a failure that began the record.")
    faults.refuse_if_any()

    _warn_of_missing_ends(machine, age, failed, faults)
    return machine, with_ends_after_failures(machine, ages, order)


def with_ends_after_failures(machine: Ints, ages: Ages, order: Ints) -> Ages:
    """A rounded failure stands at the middle of its step, which may lie past the end that follows it in `order`."""
    previous = _previous_rows(machine, order)
    ends_later = (previous >= 0) & np.isinf(ages.upper)
    return replace(ages, lower=np.where(ends_later, np.maximum(ages.lower, ages.lower[previous]), ages.lower))


def _check_counts(column: Column, count: Floats, failed: Bools, faults: Faults) -> None:
    """A count is of the failures at one age."""
    faults.add(
        column,
        failed & (count == 0),
        "counts no failures, in a row whose status is failed. Delete the row, or make it the end of observation.",
    )
    cause = (
        "is above 1 in a row without a failure. Here a count is the number of failures at one age, so give each "
        "machine its own row for the end of observation."
    )
    faults.add(column, ~failed & (count > 1), cause)
    repeats = np.cumsum(np.maximum(count - 1, 0))
    cause = f"is too many: counts may add {_MOST_REPEATS:,} failures to a table of repairs."
    faults.add(column, (count > 1) & (repeats > _MOST_REPEATS), cause)


def _previous_rows(machine: Ints, order: Ints) -> Ints:
    """[rows]: the machine's row before each in this order, or -1."""
    previous = np.full(len(machine), -1)
    previous[order[1:]] = np.where(machine[order[1:]] == machine[order[:-1]], order[:-1], -1)
    return previous


def _warn_of_missing_ends(machine: Ints, age: Floats, failed: Bools, faults: Faults) -> None:
    machines = machine.max() + 1
    without_end = machines - len(np.unique(machine[~failed]))
    if without_end > 1:
        faults.warn(
            f"{without_end:,} of {machines:,} machines have no row that ends their observation, so it was taken to end "
            "at their last failure. If they ran on, the rate is too high: add a row with event 0 at the age that each "
            "has reached, also for machines that never failed."
        )
    if without_end == machines:
        is_judged = len(successive_rows(machine)[0]) >= _LEAST_STEPS_JUDGED
        if is_judged and not ages_are_cumulative(machine, age, failed):
            faults.warn(
                "The times were read as each machine's running age, but are not in order. "
                "If they are times between failures, add them up."
            )


def whole_machines(machine: Ints, rows: Bools) -> Bools:
    """All rows of each machine that has one of these. To leave out only some would lose failures or time."""
    return np.bincount(machine, rows)[machine] > 0


def repair_histories(events: LifeData) -> LifeData:
    """The counting-process form of rows that each give a machine, an age, and the age from which it was observed."""
    assert events.unit is not None
    order = np.lexsort((events.entry, ~events.failed, events.lower, events.unit))
    machine, failed = events.unit[order], events.failed[order]
    lacks_end = failed & np.append(machine[1:] != machine[:-1], True)
    # A row is repeated for each of its failures, and once more to end a history that ends in one.
    repeats = np.where(failed, events.count[order], 1).astype(np.intp) + lacks_end
    is_added_end = np.zeros(repeats.sum(), bool)
    is_added_end[np.cumsum(repeats)[lacks_end] - 1] = True

    data = events[np.repeat(order, repeats)]
    assert data.unit is not None
    previous_age = np.append(0.0, np.where(data.unit[1:] == data.unit[:-1], data.lower[:-1], 0.0))
    return replace(
        data,
        upper=np.where(is_added_end, np.inf, data.upper),
        entry=np.maximum(data.entry, previous_age),
        count=np.ones(len(data)),
    )
