"""A dated table cut at a date: what was known by then, and what happened after it.

A date without a time is the midnight at which it begins. What happened at that very moment was known by then.
"""

from dataclasses import replace
from typing import TypeVar

import numpy as np

from wearout.core.errors import Refusal
from wearout.core.types import Floats
from wearout.core.units import conversion
from wearout.data.covariates import without_unused_levels
from wearout.data.dates import DAY, timestamp_of
from wearout.data.life_data import Category, LifeData

_Table = TypeVar("_Table", bound=LifeData)

_SAME_MOMENT = 1e-6  # days
_PERIOD_SLACK = 5  # days: a period's last day stands for its end, and months differ in length


def require_dates(data: LifeData, at: str) -> None:
    """`at` points to the option that needs them."""
    if "start_date" not in data.further:
        detail = (
            "This needs a table with dates, to tell what happened when. Name columns.start_date and columns.end_date "
            "in place of ages, or use a layout with dates."
        )
        raise Refusal("invalid_request", detail, at=at)


def check_within_records(data: LifeData, date: str, as_of: str | None, at: str) -> None:
    """Refuse a date that has no records before it, or none after."""
    require_dates(data, at)
    first, last = float(_start_dates(data).min()), last_day(data, as_of)
    if not first < day_of(date) < last - _SAME_MOMENT:
        span = " to ".join(str(np.datetime64(int(day + _SAME_MOMENT), "D")) for day in (first, last))
        detail = (
            f"The records run from {span}, so {date} leaves nothing to fit or to forecast. Give a date within that "
            "range."
        )
        raise Refusal("invalid_request", detail, at=at)


def day_of(date: str) -> float:
    """In days since 1970."""
    return timestamp_of(date) / DAY


def last_day(data: LifeData, as_of: str | None) -> float:
    """The end of the records."""
    if as_of is not None:
        return day_of(as_of)
    return float(np.max(_start_dates(data) + data.last_seen * conversion(data.time_unit, "days")))


def ages_on(data: LifeData, day: float) -> Floats:
    """[rows]: each row's age on that day, in the table's unit; negative if its life began later.

    Warranty returns are known only by whole periods, so for them the day is moved back to the end of one.
    """
    if data.conversion and "period" in data.conversion:
        period = conversion(data.conversion["period"], "days")
        end = last_day(data, None)
        day = end - period * np.ceil((end - day - min(_PERIOD_SLACK, period / 6)) / period)
    per_day = conversion("days", data.time_unit)
    ages = (day - _start_dates(data)) * per_day
    for own in (data.entry, data.lower, data.upper):  # so that rounding cannot put an event on the wrong side
        ages = np.where(np.abs(ages - own) < _SAME_MOMENT * per_day, own, ages)
    return ages


def after(data: _Table, ages: Floats) -> _Table:
    """The rows that went on past their `ages` [rows], each entering there at the earliest."""
    entry = np.maximum(data.entry, ages)
    return replace(data, entry=entry, lower=np.maximum(data.lower, entry))[data.last_seen > ages]


def known_at(data: LifeData, day: float) -> LifeData:
    """The table as it stood on that day. A failure is known from the end of its interval."""
    ages = ages_on(data, day)
    goes_on = data.last_seen > ages
    further: dict[str, Floats | Category] = {}
    if isinstance(modes := data.further.get("mode"), Category):
        # A later mode must not show, even in the list of modes. Level 0 is the survivors'.
        used, codes = np.unique(np.append(0, np.where(goes_on, 0, modes.codes)), return_inverse=True)
        further["mode"] = Category(codes[1:], tuple(modes.levels[code] for code in used))
    lower, upper = np.where(goes_on, ages, data.lower), np.where(goes_on, np.inf, data.upper)
    known = replace(data, lower=lower, upper=upper, further=further, warnings=())[data.entry <= ages]
    unit = None if known.unit is None else np.unique(known.unit, return_inverse=True)[1]
    return replace(without_unused_levels(known), unit=unit)


def _start_dates(data: LifeData) -> Floats:
    start = data.further["start_date"]
    assert isinstance(start, np.ndarray)
    return start
