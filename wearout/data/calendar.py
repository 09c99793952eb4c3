"""A dated table cut at a date: what was known by then, and what happened after it.

A date without a time is the midnight at which it begins. What happened at that very moment was known by then.
"""

from dataclasses import replace
from typing import TypeVar

import numpy as np

from wearout.core.errors import Refusal
from wearout.core.types import Floats
from wearout.core.units import conversion
from wearout.data.dates import DAY, timestamp_of
from wearout.data.life_data import LifeData

_Table = TypeVar("_Table", bound=LifeData)

_SAME_MOMENT = 1e-6  # days


def start_dates(data: LifeData, at: str) -> Floats:
    """[rows]: the day of each row's age 0. `at` points to the option that needs them."""
    start = data.further.get("start_date")
    if not isinstance(start, np.ndarray):
        detail = (
            "This needs a table with dates, to tell what happened when. Name columns.start_date and columns.end_date "
            "in place of ages, or use a layout with dates."
        )
        raise Refusal("invalid_request", detail, at=at)
    return start


def day_of(date: str) -> float:
    """In days since 1970."""
    return timestamp_of(date) / DAY


def ages_on(data: LifeData, day: float, at: str) -> Floats:
    """[rows]: each row's age on that day, in the table's unit; negative if its life began later."""
    per_day = conversion("days", data.time_unit)
    ages = (day - start_dates(data, at)) * per_day
    for own in (data.entry, data.lower, data.upper):  # so that rounding cannot put an event on the wrong side
        ages = np.where(np.abs(ages - own) < _SAME_MOMENT * per_day, own, ages)
    return ages


def after(data: _Table, ages: Floats) -> _Table:
    """The rows that went on past their `ages` [rows], each entering there at the earliest."""
    entry = np.maximum(data.entry, ages)
    return replace(data, entry=entry, lower=np.maximum(data.lower, entry))[data.last_seen > ages]
