"""Ages from the dates on which units went into service and came out."""

import time

import numpy as np

from wearout.core.types import Bools, Floats
from wearout.data.cells import Column
from wearout.data.dates import DAY, Dates, moment_of, read_dates
from wearout.data.faults import Faults

_FAR_AHEAD = 10 * 365 * DAY
_SET_AS_OF = "as_of to the date on which the records were taken"


def seconds_in_service(
    first: Column, last: Column, failed: Bools, as_of: str | None, faults: Faults
) -> tuple[Floats, Bools]:
    """Each row's age in seconds, and whether it has an end date. `failed` marks the rows whose status says so."""
    (start, end), _ = read_dates([first, last], faults)
    tomorrow = time.time() + DAY  # the records may come from a time zone that is ahead
    placeholder = _is_placeholder(end.earliest, tomorrow)
    in_service = np.isnan(end.earliest) | placeholder

    faults.add(first, np.isnan(start.earliest), "must be a date.")
    faults.add(last, (end.latest < start.earliest) | _ends_as_it_starts(start, end), "is before the start date.")
    faults.add(last, failed & in_service, "must be a past date, since the status says that the unit failed.")
    cause = f"lies in the future. Mend it; or if the unit is still working, empty it and set {_SET_AS_OF}."
    faults.add(last, (end.earliest > tomorrow) & ~placeholder, cause)
    if as_of is None or moment_of(as_of) > tomorrow:
        faults.add(last, placeholder, f"lies in the future, so the unit is still working. Set {_SET_AS_OF}.")
    if as_of is None:
        faults.add(last, in_service, "gives no end. Set as_of to the date on which such units were still working.")
        return _middle_age(start, end), ~in_service

    taken = moment_of(as_of)
    cause = f"is after as_of ({as_of}), which should be the day the records were taken."
    faults.add(first, in_service & (start.earliest >= taken + DAY), cause)
    faults.add(last, ~in_service & (end.earliest >= taken + DAY), cause)
    if taken > tomorrow and in_service.any():
        faults.warn(f"as_of ({as_of}) lies in the future, and units in service count as working until then.")
    taken_or_start = np.maximum(taken, start.earliest)  # a unit may have started later on that day
    end = Dates(
        np.where(in_service, taken_or_start, end.earliest),
        np.where(in_service, taken_or_start, np.minimum(end.latest, taken + DAY)),
    )
    return _middle_age(start, end), ~in_service


def _is_placeholder(end: Floats, tomorrow: float) -> Bools:
    """Databases write "no end yet" as the turn of a distant year, such as 2099-12-31 or 2100-01-01."""
    placeholder = end > tomorrow + _FAR_AHEAD
    days = (end[placeholder] // DAY).astype(np.int64).astype("datetime64[D]")
    placeholder[placeholder] = (days - 1).astype("datetime64[Y]") != (days + 1).astype("datetime64[Y]")
    return placeholder


def _ends_as_it_starts(start: Dates, end: Dates) -> Bools:
    """A month or a year does not include the moment at which the next begins."""
    return (end.latest == start.earliest) & (end.earliest < end.latest)


def _middle_age(start: Dates, end: Dates) -> Floats:
    """From the middle of the start to the middle of the end. Where that gives no age, half of the longest possible."""
    age = end.middle - start.middle
    return np.where(age > 0, age, (end.latest - start.earliest) / 2)
