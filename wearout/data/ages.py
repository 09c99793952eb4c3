"""The ages between which each row failed, from any of the forms a table can give them in."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from wearout.core.caching import cached_property
from wearout.core.types import Bools, Floats, Ints
from wearout.data.assignment import is_inspection_sheet
from wearout.data.cells import Column
from wearout.data.durations import duration_seconds, from_seconds, holds_durations
from wearout.data.faults import Faults
from wearout.data.numbers import read_numbers
from wearout.data.options import TableOptions
from wearout.data.service_dates import seconds_in_service
from wearout.data.status import Status, names_censored_failure, read_status

_SMALLEST, _LARGEST = 1e-100, 1e100
_OPEN_END = -1  # what some programs write for the upper end of a survivor
_AT_AGE_ZERO = (
    "is a failure at age 0, which only the families kaplan_meier, cox and exponential (by mle) take. For another, "
    "give its true age, or give the first age that could have been recorded and a status of Left (failed before)."
)


@dataclass(frozen=True)
class Ages:
    """As in `LifeData`."""

    lower: Floats
    upper: Floats
    entry: Floats
    time_unit: str | None

    @cached_property
    def last_seen(self) -> Floats:
        return np.where(np.isinf(self.upper), self.lower, self.upper)


def read_ages(roles: Mapping[str, Column], options: TableOptions, faults: Faults, failures_at_zero: bool) -> Ages:
    status = read_status(roles["event"], options.event_values, faults) if "event" in roles else None
    unit = options.time_unit or _implied_unit(roles)
    if "upper" in roles:
        end = roles["upper"]
        lower, upper = _from_two_ages(roles["lower"], end, status, unit, faults)
    else:
        end = roles["time"] if "time" in roles else roles["end_date"]
        if "event" in roles and status is not None:
            _check_one_age_is_enough(roles["event"], status, options, faults)
        if "time" in roles:
            age = _read_age(end, unit, faults)
            faults.add(end, np.isnan(age), "must be an age.")
            faults.add(end, np.isinf(age), "must be a finite age.")
        else:
            failed = np.zeros(len(end), bool) if status is None else _is_failure(status)
            seconds, ended = seconds_in_service(roles["start_date"], end, failed, options.as_of, faults)
            age = from_seconds(seconds, unit)
            status = np.where(ended, Status.FAILED, Status.SURVIVED) if status is None else status
        lower, upper = (age, age) if status is None else _from_one_age(age, status)
    if not failures_at_zero:
        faults.add(end, upper == 0, _AT_AGE_ZERO)
    if "entry" not in roles:
        return Ages(lower, upper, np.zeros(len(lower)), unit)
    entry = _read_age(roles["entry"], unit, faults)
    entry = np.where(np.isnan(entry), 0, entry)
    late = np.where(np.isinf(upper), entry > lower, (entry >= upper) & (entry > 0))
    faults.add(roles["entry"], late, "is not before the age at which the row ends.")
    return Ages(np.maximum(lower, entry), upper, entry, unit)


def _implied_unit(roles: Mapping[str, Column]) -> str | None:
    if "start_date" in roles:
        return "days"
    ages = (roles[role] for role in ("time", "lower", "upper") if role in roles)
    return "hours" if any(map(holds_durations, ages)) else None


def _read_age(column: Column, unit: str | None, faults: Faults, *, may_be_open: bool = False) -> Floats:
    """NaN where the cell is empty."""
    if holds_durations(column):
        return _read_durations(column, unit, faults)
    ages = read_numbers(column, faults)
    if may_be_open:
        ages = np.where(ages == _OPEN_END, np.inf, ages)
    if not (ages.min() >= _SMALLEST and ages.max() <= _LARGEST):
        faults.add(column, ages < 0, "is a negative age.")
        absurd = (ages > 0) & np.isfinite(ages) & ((ages < _SMALLEST) | (ages > _LARGEST))
        faults.add(column, absurd, f"is outside the ages that can be fitted, {_SMALLEST:g} to {_LARGEST:g}.")
    return ages


def _read_durations(column: Column, unit: str | None, faults: Faults) -> Floats:
    seconds = duration_seconds(column)
    ages = from_seconds(seconds, unit)
    unit_is_short = from_seconds(np.array(3600.0), unit) > 1
    if unit_is_short or np.nanmax(seconds) < 60 * 3600:
        cause = "was read as hours and minutes. Write h:mm:ss to be sure, since it could be minutes and seconds."
        faults.doubt(column, column.matches(r"\d+:\d\d"), cause)
    return ages


def _is_failure(status: Ints) -> Bools:
    return (status != Status.SURVIVED) & (status != Status.UNKNOWN)


def _check_one_age_is_enough(column: Column, status: Ints, options: TableOptions, faults: Faults) -> None:
    cause = "needs the two ages between which the unit failed. Name them in columns.lower and columns.upper."
    faults.add(column, status == Status.INTERVAL, cause)
    if options.event_values is not None and column.text is not None:
        cause = (
            "was read as a failure at exactly its age, as event_values.failed says. List a unit that was found failed "
            "under event_values.failed_before, and give an interval in columns.lower and columns.upper."
        )
        faults.doubt(column, names_censored_failure(column) & (status == Status.FAILED), cause)


def _from_one_age(age: Floats, status: Ints) -> tuple[Floats, Floats]:
    found_failed = status == Status.FAILED_BEFORE
    lower = np.where(found_failed, 0, age) if found_failed.any() else age
    return lower, np.where(_is_failure(status), age, np.inf)


def _from_two_ages(
    first: Column, last: Column, status: Ints | None, unit: str | None, faults: Faults
) -> tuple[Floats, Floats]:
    lower = _read_age(first, unit, faults)
    upper = _read_age(last, unit, faults, may_be_open=True)
    no_lower, no_upper = np.isnan(lower), ~np.isfinite(upper)
    faults.add(first, np.isinf(lower), "must be a finite age.")
    faults.add(first, no_lower & no_upper, "must be an age, since the row has no upper end.")
    faults.add(first, lower > upper, "is past the row's upper end.")
    lower, upper = np.where(no_lower, 0, lower), np.where(no_upper, np.inf, upper)
    if status is None:
        return lower, upper

    # Where the status needs one age alone, it may stand in either column, or in both.
    has_one_age = no_upper | (lower == 0) | (lower == upper)
    if is_inspection_sheet(first, last):
        has_one_age |= status == Status.SURVIVED  # there, a survivor's age is always in the second column
        cause = (
            "was read as 0, so that the unit failed at any time before its end. Give 0, or its true last inspection."
        )
        faults.doubt(first, no_lower & (status == Status.FAILED), cause)
    needs_one_age = (status == Status.SURVIVED) | (status == Status.EXACT)
    needs_upper = (status == Status.FAILED) | (status == Status.INTERVAL)
    faults.add(last, needs_one_age & ~has_one_age, "contradicts the status, which allows the row one age only.")
    faults.add(last, needs_upper & no_upper, "contradicts the status: a failure has an upper end.")
    by_one_age = has_one_age & (needs_one_age | (status == Status.FAILED_BEFORE))
    one_lower, one_upper = _from_one_age(np.where(no_upper, lower, upper), status)
    return np.where(by_one_age, one_lower, lower), np.where(by_one_age, one_upper, upper)
