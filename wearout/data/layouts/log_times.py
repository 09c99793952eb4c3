"""When a log's orders happened, and when its assets began and ended, by date or by meter; and checks of their sequence.

A moment is a meter reading, or else a date in seconds since 1970.
"""

import time
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from wearout.core.types import Bools, Floats, Ints
from wearout.data.ages import read_age
from wearout.data.dates import DAY, Dates, timestamp_of
from wearout.data.durations import holds_durations
from wearout.data.layouts.log_columns import Source
from wearout.data.options import TableOptions
from wearout.data.totals import check_no_totals

_BACKWARDS = "the meter runs backwards. If it was changed or reset, add the old meter's last reading to the later ones."


@dataclass(frozen=True)
class Times:
    """`moment` is [orders], and the other arrays are [rows of the asset list], as `Positions` describes them."""

    moment: Floats
    start: Floats
    observed_from: Floats
    end: Floats
    retired: Bools
    time_unit: str | None


def read_times(orders: Source, assets: Source, dates: Mapping[str, Dates], row: Ints, options: TableOptions) -> Times:
    """`row` is each order's row in the asset list."""
    retired = _check_dates(orders, assets, dates, row, options)
    if "time" in orders.roles:
        return _by_meter(orders, assets, dates, retired, row, options)
    return _by_date(assets, dates, retired, row, options)


def _check_dates(orders: Source, assets: Source, dates: Mapping[str, Dates], row: Ints, options: TableOptions) -> Bools:
    """Refuse dates out of sequence, and tell which assets are retired."""
    tomorrow = time.time() + DAY  # the records may come from a time zone that is ahead
    last, too_late = tomorrow, "lies in the future."
    if options.as_of is not None:
        last = (timestamp_of(options.as_of) // DAY + 1) * DAY
        too_late = f"is after as_of ({options.as_of}), which should be the day the records were taken."
        if last > tomorrow + DAY:
            orders.faults.warn(f"as_of ({options.as_of}) lies in the future, and parts count as working until then.")
    start, end = _service_dates(assets, dates)
    if "start_date" in dates:
        assets.faults.add(assets.roles["start_date"], start.earliest >= last, too_late)
    if "end_date" in dates:
        assets.faults.add(assets.roles["end_date"], _precedes(end, start), "is before the start date.")
    assets.faults.refuse_if_any()
    if "date" in dates:
        date, column = dates["date"], orders.roles["date"]
        orders.faults.add(column, np.isnan(date.earliest), "must be a date.")
        orders.faults.add(column, date.earliest >= last, too_late)
        if "start_date" in dates:
            orders.faults.add(column, _precedes(date, start[row]), "is before its asset was installed.")
        if "end_date" in dates:
            orders.faults.add(column, _precedes(end[row], date), "is after its asset was retired.")
        orders.faults.refuse_if_any()
    return end.earliest < min(last, tomorrow)  # a later date is a plan, or stands for none


def _service_dates(assets: Source, dates: Mapping[str, Dates]) -> tuple[Dates, Dates]:
    unknown = np.full(len(assets.table), np.nan)
    return dates.get("start_date", Dates(unknown, unknown)), dates.get("end_date", Dates(unknown, unknown))


def _precedes(one: Dates, other: Dates) -> Bools:
    """Whether one date is over before the other begins. A date with no clock time lasts its whole day."""
    before = one.latest <= other.earliest
    earliest, latest, following = one.earliest[before], one.latest[before], other.earliest[before]
    length = np.where(earliest < latest, 0, np.where(latest % DAY == 0, DAY, 1))
    before[before] = latest + length <= following
    return before


def _by_date(assets: Source, dates: Mapping[str, Dates], retired: Bools, row: Ints, options: TableOptions) -> Times:
    start, end = _service_dates(assets, dates)
    as_of = np.nan if options.as_of is None else timestamp_of(options.as_of)
    first, last = start.middle, np.where(retired, np.fmin(end.middle, as_of + DAY), as_of)
    # Within a day or a month, an order may seem to come before the start or after the end.
    moment = np.fmax(dates["date"].middle, first[row])
    latest_moment = np.nan_to_num(first, nan=-np.inf)
    np.maximum.at(latest_moment, row, moment)
    last = np.where(last < latest_moment, latest_moment, last)
    observed_from = -np.inf if options.observed_from is None else timestamp_of(options.observed_from)
    return Times(moment, first, np.full(len(first), observed_from), last, retired, options.time_unit or "days")


def _by_meter(
    orders: Source, assets: Source, dates: Mapping[str, Dates], retired: Bools, row: Ints, options: TableOptions
) -> Times:
    time_unit = options.time_unit or ("hours" if holds_durations(orders.roles["time"]) else None)

    def read(source: Source) -> Floats:
        reading = read_age(source.roles["time"], time_unit, source.faults)
        source.faults.add(source.roles["time"], ~np.isfinite(reading), "must be a meter reading.")
        return reading

    size = len(assets.table)
    now = read(assets) if "time" in assets.roles else np.full(size, np.nan)
    entry = np.full(size, -np.inf)
    if "entry" in assets.roles:
        given = read_age(assets.roles["entry"], time_unit, assets.faults)
        assets.faults.add(assets.roles["entry"], given > now, "is above the asset's current meter reading.")
        entry = np.where(given > 0, given, entry)
    if "time" in assets.roles:
        check_no_totals(assets.table, {}, now, np.ones(size), assets.faults)
    assets.faults.refuse_if_any()

    moment, column = read(orders), orders.roles["time"]
    orders.faults.add(column, moment > now[row], f"is above its asset's current meter reading: {_BACKWARDS}")
    if "date" in dates:
        order = np.lexsort((moment, dates["date"].middle, row))
        backwards = np.zeros(len(order), bool)
        backwards[order[1:]] = (np.diff(row[order]) == 0) & (np.diff(moment[order]) < 0)
        orders.faults.add(column, backwards, f"is below the reading on an earlier date: {_BACKWARDS}")
    orders.faults.refuse_if_any()
    return Times(moment, np.zeros(size), entry, now, retired, time_unit)
