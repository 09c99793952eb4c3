"""A column called Time that may give the time of day, and not an age."""

from collections.abc import Mapping
from contextlib import suppress

from wearout.core.errors import Refusal
from wearout.data.cells import Column, Table
from wearout.data.dates import holds_dates, read_dates
from wearout.data.durations import duration_seconds, holds_durations, holds_times_of_day
from wearout.data.faults import Faults, listed, quoted

_SEARCHED_COLUMNS = 200
_SAMPLE = slice(1000)


def check_time_is_an_age(table: Table, roles: Mapping[str, Column]) -> None:
    """Refuse clock times beside two columns of dates, unless they are the spans between those dates."""
    time = roles["time"]
    if not holds_times_of_day(time):
        return
    dates = [roles[role] for role in ("start_date", "end_date") if role in roles]
    if len(dates) < 2:
        dates = date_columns(table)[:2]
    if len(dates) < 2 or _is_span(time, dates, table):
        return
    names = listed([date.name for date in dates])
    detail = (
        f"Column {quoted(time.name)} may be a time of day, beside the dates in {names}. "
        "To take ages from the dates, name them in columns.start_date and columns.end_date. "
        "Only if it does hold ages, name it in columns.time."
    )
    raise Refusal("invalid_data", detail, at="/columns")


def doubt_time_is_an_age(time: Column, table: Table, faults: Faults) -> None:
    """Warn of clock times beside a single date, as in a log."""
    if holds_times_of_day(time) and len(dates := date_columns(table)) == 1:
        faults.warn(
            f"Column {quoted(time.name)} was read as ages, but may be the time of day on the date in "
            f"{quoted(dates[0].name)}. If it does hold ages, name it in columns.time."
        )


def date_columns(table: Table) -> list[Column]:
    return [column for column in table.columns[:_SEARCHED_COLUMNS] if holds_dates(column[_SAMPLE])]


def _is_span(time: Column, dates: list[Column], table: Table) -> bool:
    if not holds_durations(time):
        return False
    with suppress(Refusal):  # dates that cannot be read confirm nothing
        (start, end), _ = read_dates(dates, Faults(table))
        error = abs(abs(end.middle - start.middle) - duration_seconds(time))
        return bool((error <= 60).any() and not (error > 60).any())
    return False
