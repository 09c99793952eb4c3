"""The ages (lower, upper] between which each row failed, and its age at entry.

A table gives them as one age and a status, as two ages, or as the dates on which units entered and left service.
"""

import time
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from wearout.core.types import Bools, Floats, Ints
from wearout.data.cells import Column
from wearout.data.dates import DAY, HOUR, MINUTE, Dates, read_dates, timestamp_of
from wearout.data.durations import duration_seconds, from_seconds, holds_durations
from wearout.data.faults import Faults
from wearout.data.numbers import read_numbers
from wearout.data.options import TableOptions
from wearout.data.roles import is_inspection_sheet
from wearout.data.rounding import midpoints, rounding_intervals
from wearout.data.status import Status, names_censored_failure, read_status

_SMALLEST = 1e-100
_LARGEST = 1e100
_LONGEST_IN_MINUTES = 60 * HOUR  # below 60:00, a duration could as well be minutes and seconds
_OPEN_END = -1  # what some programs write for the upper end of a survivor
_ALL_NINES = frozenset(10.0**digits - 1 for digits in range(4, 13))  # and what others write, from 9999 on
AT_AGE_ZERO = (
    "is a failure at age 0, which this fit cannot take. If ages are rounded, set resolution to their step, and "
    "rounding to down (completed steps) or nearest. If the unit was dead on arrival, use family kaplan_meier or cox. "
    "Otherwise, give its true age."
)
REPAIR_AT_AGE_ZERO = (
    "is a failure at age 0, which this fit cannot take. If ages are rounded, set resolution to their step, and "
    "rounding to down (completed steps) or nearest. Delete the row if the machine was repaired before it first ran."
)
_FAR_AHEAD = 10 * 365 * DAY
_SET_AS_OF = "as_of to the date on which the records were taken"


@dataclass(frozen=True)
class Ages:
    """As in `LifeData`, but `last_seen` is the age that the table gives, before any rounding is allowed for."""

    lower: Floats
    upper: Floats
    entry: Floats
    last_seen: Floats
    time_unit: str | None
    exact_as_given: Bools  # the failures for which the table gives one age
    start_date: Floats | None = None  # in days since 1970, if the ages come from dates
    ended_early: Bools | None = None  # likewise: the rows whose end date lies before the last day of the records


def read_ages(
    roles: Mapping[str, Column], options: TableOptions, faults: Faults, *, failures_at_zero: bool, intervals: bool
) -> Ages:
    """`failures_at_zero` and `intervals` say whether the fit takes those."""
    unit = options.time_unit or _implied_unit(roles)
    status = None
    if "event" in roles:
        status = read_status(roles["event"], options.event_values, faults)
        if "upper" not in roles:
            _check_one_age_is_enough(roles["event"], status, options, faults)

    date_step = start_date = ended_early = None
    if "upper" in roles:
        end = roles["upper"]
        lower, upper = _from_two_ages(roles["lower"], end, status, unit, faults)
    elif "time" in roles:
        end = roles["time"]
        lower, upper = _from_time(end, status, unit, faults)
    else:
        end = roles["end_date"]
        (started, ended), _ = read_dates([roles["start_date"], end], faults)
        lower, upper, date_step = _from_dates(roles["start_date"], end, started, ended, status, unit, options, faults)
        start_date, ended_early = started.middle / DAY, _ended_early(ended, options.as_of)
    last_seen = np.where(np.isinf(upper), lower, upper)
    exact = lower == upper

    if options.resolution is not None:
        lower, upper = allow_for_rounding(lower, upper, options.resolution, options.rounding)
    if date_step is not None:
        upper = np.where(exact & (last_seen == 0), np.maximum(upper, date_step), upper)
    if not failures_at_zero:
        faults.add(end, upper == 0, REPAIR_AT_AGE_ZERO if options.repairs else AT_AGE_ZERO)

    entry = np.zeros(len(lower))
    if "entry" in roles:
        entry = _read_entry(roles["entry"], lower, upper, unit, faults, ties=options.repairs)
        lower = np.maximum(lower, entry)
    ages = Ages(lower, upper, entry, last_seen, unit, exact, start_date, ended_early)
    _warn_of_all_nines(end, ages, faults)
    return ages if intervals else at_midpoints(ages, options)


def allow_for_rounding(lower: Floats, upper: Floats, step: float, rounding: str) -> tuple[Floats, Floats]:
    """Each failure at one age becomes an interval. Survivors, and intervals that the table gives, stay."""
    survived = np.isinf(upper)
    exact = (lower == upper) & ~survived
    lower, upper = lower.copy(), upper.copy()
    lower[exact], upper[exact] = rounding_intervals(upper[exact], step, rounding, lower[survived])
    return lower, upper


def at_midpoints(ages: Ages, options: TableOptions) -> Ages:
    """Each interval that the reader made becomes one age again, for a fit that takes no intervals."""
    widened = ages.exact_as_given & (ages.lower < ages.upper)
    if not widened.any():
        return ages
    given, end, entry = ages.last_seen[widened], ages.upper[widened], ages.entry[widened]
    if options.resolution is None:  # these are the failures on the date of installation
        middle = (entry + end) / 2
    else:
        middle = midpoints(given, end, entry, options.resolution, options.rounding)
    lower, upper = ages.lower.copy(), ages.upper.copy()
    lower[widened] = upper[widened] = middle
    return replace(ages, lower=lower, upper=upper)


def _warn_of_all_nines(end: Column, ages: Ages, faults: Faults) -> None:
    """A failure at an age such as 99999, over twice any other age, is more likely a code."""
    oldest = ages.last_seen.max()
    if oldest not in _ALL_NINES:
        return
    others = ages.last_seen[ages.last_seen < oldest]
    if oldest > 2 * others.max(initial=0):
        cause = (
            "was read as a failure by that age, but may be a code. If the unit did not fail, give the age that it "
            "reached, with a survivor's status or an empty upper end."
        )
        faults.warn_of_cells(end, np.isfinite(ages.upper) & (ages.last_seen == oldest), cause)


def _read_entry(
    column: Column, lower: Floats, upper: Floats, unit: str | None, faults: Faults, *, ties: bool
) -> Floats:
    """The ages of left truncation. A survivor may enter at its last age, but a failure must come after entry.

    With `ties` it need not: a machine's second failure at one age enters there.
    """
    entry = read_age(column, unit, faults)
    entry = np.where(np.isnan(entry), 0, entry)
    right_censored = np.isinf(upper)
    too_late = np.where(right_censored, entry > lower, entry > upper if ties else (entry >= upper) & (entry > 0))
    faults.add(column, too_late, "is not before the age at which the row ends.")
    return entry


def _implied_unit(roles: Mapping[str, Column]) -> str | None:
    if "start_date" in roles:
        return "days"
    ages = (roles[role] for role in ("time", "lower", "upper") if role in roles)
    return "hours" if any(map(holds_durations, ages)) else None


def read_age(column: Column, unit: str | None, faults: Faults, *, may_be_open: bool = False) -> Floats:
    """NaN where the cell is empty."""
    if holds_durations(column):
        return _read_durations(column, unit, faults)
    ages = read_numbers(column, faults)
    if may_be_open:
        ages = np.where(ages == _OPEN_END, np.inf, ages)
    if not (ages.min(initial=np.inf) >= _SMALLEST and ages.max(initial=0) <= _LARGEST):
        faults.add(column, ages < 0, "is a negative age.")
        absurd = (ages > 0) & np.isfinite(ages) & ((ages < _SMALLEST) | (ages > _LARGEST))
        faults.add(column, absurd, f"is outside the ages that can be fitted, {_SMALLEST:g} to {_LARGEST:g}.")
    return ages


def _read_durations(column: Column, unit: str | None, faults: Faults) -> Floats:
    seconds = duration_seconds(column)
    ages = from_seconds(seconds, unit)
    unit_is_short = from_seconds(np.array(HOUR), unit) > 1
    if unit_is_short or np.nanmax(seconds) < _LONGEST_IN_MINUTES:
        cause = "was read as hours and minutes. Write h:mm:ss to be sure, since it could be minutes and seconds."
        faults.warn_of_cells(column, column.matches(r"\d+:\d\d"), cause)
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
        faults.warn_of_cells(column, names_censored_failure(column) & (status == Status.FAILED), cause)


def _from_one_age(age: Floats, status: Ints) -> tuple[Floats, Floats]:
    """(age, age) for an exact failure, (0, age) if left-censored, and (age, ∞) if right-censored."""
    left_censored = status == Status.FAILED_BEFORE
    lower = np.where(left_censored, 0, age) if left_censored.any() else age
    upper = np.where(_is_failure(status), age, np.inf)
    return lower, upper


def _from_time(column: Column, status: Ints | None, unit: str | None, faults: Faults) -> tuple[Floats, Floats]:
    """With no status, every row is an exact failure."""
    age = read_age(column, unit, faults)
    faults.add(column, np.isnan(age), "must be an age.")
    faults.add(column, np.isinf(age), "must be a finite age.")
    if status is None:
        return age, age
    return _from_one_age(age, status)


def _from_two_ages(
    first: Column, last: Column, status: Ints | None, unit: str | None, faults: Faults
) -> tuple[Floats, Floats]:
    lower = read_age(first, unit, faults)
    upper = read_age(last, unit, faults, may_be_open=True)
    no_lower = np.isnan(lower)
    no_upper = ~np.isfinite(upper)
    faults.add(first, np.isinf(lower), "must be a finite age.")
    faults.add(first, no_lower & no_upper, "must be an age, since the row has no upper end.")
    faults.add(first, lower > upper, "is past the row's upper end.")
    lower = np.where(no_lower, 0, lower)
    upper = np.where(no_upper, np.inf, upper)
    if status is None:
        return lower, upper

    # Where the status needs one age alone, it may stand in either column, or in both.
    has_one_age = no_upper | (lower == 0) | (lower == upper)
    if is_inspection_sheet(first, last):
        has_one_age |= status == Status.SURVIVED  # there, a survivor's age is always in the second column
        cause = (
            "was read as 0, so that the unit failed at any time before its end. Give 0, or its true last inspection."
        )
        faults.warn_of_cells(first, no_lower & (status == Status.FAILED), cause)
    needs_one_age = (status == Status.SURVIVED) | (status == Status.EXACT)
    needs_upper = (status == Status.FAILED) | (status == Status.INTERVAL)
    faults.add(
        last,
        needs_one_age & ~has_one_age,
        "contradicts the status: a survivor or an exact failure has one age, not an interval. Correct one of them.",
    )
    faults.add(
        last,
        needs_upper & no_upper,
        "contradicts the status, which says that the unit failed. Give the age by which it had failed.",
    )
    by_one_age = has_one_age & (needs_one_age | (status == Status.FAILED_BEFORE))
    one_lower, one_upper = _from_one_age(np.where(no_upper, lower, upper), status)
    return np.where(by_one_age, one_lower, lower), np.where(by_one_age, one_upper, upper)


def _from_dates(
    first: Column,
    last: Column,
    start: Dates,
    end: Dates,
    status: Ints | None,
    unit: str | None,
    options: TableOptions,
    faults: Faults,
) -> tuple[Floats, Floats, Floats]:
    """Lower, upper, and the step of each row's dates. With no status, just the rows with an end date are failures."""
    failed = np.zeros(len(last), bool) if status is None else _is_failure(status)
    step = from_seconds(_date_steps(start, end), unit)
    end = _not_before_start_on_its_day(start, end)
    seconds, ended = _seconds_in_service(first, last, start, end, failed, options.as_of, faults)
    _warn_of_epoch(first, start, faults)
    if options.as_of is not None and status is None and "event" not in options.columns:
        _warn_of_ends_on_as_of(last, end, options.as_of, faults)
    if status is None:
        status = np.where(ended, Status.FAILED, Status.SURVIVED)
    lower, upper = _from_one_age(from_seconds(seconds, unit), status)
    return lower, upper, step


def _ended_early(end: Dates, as_of: str | None) -> Bools:
    """Without `as_of`, the records end with their last date."""
    last = np.nan_to_num(end.earliest, nan=-np.inf).max() if as_of is None else timestamp_of(as_of)
    return end.latest < np.floor(last / DAY) * DAY


def _not_before_start_on_its_day(start: Dates, end: Dates) -> Dates:
    """An end with no clock time, on the day of a start that has one, is at age 0 and not at the midnight before."""
    if (end.earliest % DAY > 0).any():
        return end
    same_day = (end.earliest == end.latest) & (end.earliest == start.earliest // DAY * DAY)
    return Dates(np.where(same_day, start.earliest, end.earliest), np.where(same_day, start.earliest, end.latest))


def _date_steps(start: Dates, end: Dates) -> Floats:
    """In seconds: a day for an end with no clock time, else the longest unit in which all the spans are whole."""
    spans = end.earliest - start.earliest
    spans = spans[np.isfinite(spans)]
    clock_step = next((step for step in (DAY, HOUR, MINUTE) if not (spans % step).any()), 1.0)
    return np.where(end.earliest % DAY == 0, DAY, clock_step)


def _seconds_in_service(
    first: Column, last: Column, start: Dates, end: Dates, failed: Bools, as_of: str | None, faults: Faults
) -> tuple[Floats, Bools]:
    """Each row's age in seconds, and whether it has an end date. `failed` marks the rows whose status says so."""
    tomorrow = time.time() + DAY  # the records may come from a time zone that is ahead
    placeholder = _is_placeholder(end.earliest, tomorrow)
    in_service = np.isnan(end.earliest) | placeholder

    faults.add(first, np.isnan(start.earliest), "must be a date.")
    faults.add(last, (end.latest < start.earliest) | _ends_as_it_starts(start, end), "is before the start date.")
    faults.add(last, failed & in_service, "must be a past date, since the status says that the unit failed.")
    cause = f"lies in the future. Correct it; or if the unit is still working, empty it and set {_SET_AS_OF}."
    faults.add(last, (end.earliest > tomorrow) & ~placeholder, cause)
    if as_of is None or timestamp_of(as_of) > tomorrow:
        faults.add(last, placeholder, f"lies in the future, so the unit is still working. Set {_SET_AS_OF}.")
    if as_of is None:
        faults.add(last, in_service, "gives no end date. Set as_of to the date on which such units were still working.")
        return _middle_age(start, end), ~in_service

    cutoff = timestamp_of(as_of)
    cause = f"is after as_of ({as_of}), which should be the day the records were taken."
    faults.add(first, in_service & (start.earliest >= cutoff + DAY), cause)
    faults.add(last, ~in_service & (end.earliest >= cutoff + DAY), cause)
    if cutoff > tomorrow and in_service.any():
        faults.warn(f"as_of ({as_of}) lies in the future, and units in service count as working until then.")
    in_service_until = np.maximum(cutoff, start.earliest)  # a unit may have started later on that day
    end = Dates(
        np.where(in_service, in_service_until, end.earliest),
        np.where(in_service, in_service_until, np.minimum(end.latest, cutoff + DAY)),
    )
    return _middle_age(start, end), ~in_service


def _warn_of_epoch(column: Column, start: Dates, faults: Faults) -> None:
    """Databases show a missing date as 1970-01-01. It is in doubt if all other units started much later."""
    at_epoch = start.latest == 0
    if at_epoch.any() and not at_epoch.all() and start.earliest[~at_epoch].min() > _FAR_AHEAD:
        faults.warn_of_cells(
            column, at_epoch, "was read as a true date, but may stand for a missing one. If so, correct it."
        )


def _warn_of_ends_on_as_of(column: Column, end: Dates, as_of: str, faults: Faults) -> None:
    """Reports often give the day of the export as the end of every unit that is still working."""
    on_that_day = end.earliest // DAY == timestamp_of(as_of) // DAY
    if on_that_day.sum() > 1:
        cause = (
            "is the day of as_of, and was read as a failure. If such units are still working, empty these cells. "
            "Otherwise, set columns.event to null."
        )
        faults.warn_of_cells(column, on_that_day, cause)


def _is_placeholder(end: Floats, tomorrow: float) -> Bools:
    """Databases write "no end yet" as the turn of a distant year, such as 2099-12-31 or 2100-01-01."""
    placeholder = end > tomorrow + _FAR_AHEAD
    days = (end[placeholder] // DAY).astype(np.int64).astype("datetime64[D]")
    year_of_day_before = (days - 1).astype("datetime64[Y]")
    year_of_day_after = (days + 1).astype("datetime64[Y]")
    placeholder[placeholder] = year_of_day_before != year_of_day_after
    return placeholder


def _ends_as_it_starts(start: Dates, end: Dates) -> Bools:
    """A month or a year does not include the moment at which the next begins."""
    return (end.latest == start.earliest) & (end.earliest < end.latest)


def _middle_age(start: Dates, end: Dates) -> Floats:
    """From the middle of the start to the middle of the end. Where that gives no age, half of the longest possible."""
    age = end.middle - start.middle
    return np.where(age > 0, age, (end.latest - start.earliest) / 2)
