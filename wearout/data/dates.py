"""Dates in the usual spellings, as seconds since 1970. All columns together decide the order of day and month."""

import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from wearout.core.types import Bools, Floats, Ints
from wearout.data.cells import SAMPLE, Column
from wearout.data.faults import Faults
from wearout.data.numbers import NO_VALUE, parse_numbers

MINUTE = 60.0
HOUR = 60 * MINUTE
DAY = 24 * HOUR

_MONTHS = (
    "january januar janner janvier enero",
    "february februar fevrier febrero",
    "march marz maerz mrz mars marzo",
    "april avril abril",
    "may mai mayo",
    "june juni juin junio",
    "july juli juillet julio",
    "august aout agosto",
    "september septembre septiembre setiembre",
    "october oktober octobre octubre",
    "november novembre noviembre",
    "december dezember decembre diciembre",
)
_ORDINAL = "(?:st|nd|rd|th|er)?"
_GAP = "(?:,? de |[-/., ]+)"
_WORD = "[a-zà-ÿ]{3,10}"
# Perhaps a weekday; then a, b and c, which are day, month and year in some order; then perhaps a time and its zone.
_DATE = (
    rf"^(?:(?:{_WORD}\.?,|(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*) )?"
    rf"(?P<a>\d{{1,4}}|{_WORD}){_ORDINAL}(?P<gap>{_GAP})(?P<b>\d\d?|{_WORD}){_ORDINAL}{_GAP}(?P<c>\d\d?|\d{{4}})\.?"
    # DB2 joins the time on with a dash, and SAS with a colon. DB2 and Oracle write it with points.
    r"(?:(?:[-t:]|,? +)(?P<hour>[01]?\d|2[0-4])[:.](?P<minute>[0-5]\d)"
    r"(?:[:.](?P<second>[0-5]\d)(?:[.,](?P<fraction>\d+))?)?"
    r"[ \x{202f}]?(?P<half>[ap]?)(?:\.? ?m\.?)?"
    r" ?(?:z|utc|gmt)?(?:(?P<sign>[-+])(?P<zone>\d\d):?(?P<zone_minute>\d\d)?)?)?$"
)
# 20240713 and 13JUL2024, and how to write them with dashes.
_WITHOUT_SEPARATORS = (
    (r"^(\d{4})(\d\d)(\d\d)($|[t ]\d\d?:)", r"\1-\2-\3\4"),
    (r"^(\d\d?)([a-z]{3})(\d{2,4})($|[: ])", r"\1-\2-\3\4"),
)
# A month or a year alone, and how to write its first day.
_WHOLE_MONTHS = (
    (r"^(\d{4})(?:[-/](\d\d?)|m?(\d\d))$", r"\1-\2\3-01"),
    (r"^(\d\d?)[-/.](\d{4})$", r"\2-\1-01"),
    (rf"^({_WORD}){_GAP}?(\d\d|\d{{4}})$", r"1-\1-\2"),
    (rf"^(\d{{4}}){_GAP}({_WORD})\.?$", r"1-\2-\1"),
)
_WHOLE_YEARS = ((r"^(\d{4})(?:[.,]0+)?$", r"\1-01-01"),)
# What databases and ERP systems write where a unit has no end date yet.
_NO_DATE = rf"{NO_VALUE}|0+|0+[-./]0+[-./]0+(?: [0:]+)?|9999[-./]?12[-./]?31.*|(?:31[-./]12|12[-./]31)[-./]9999.*"
# Spreadsheets hold a date as a serial number of days.
_SERIAL_OF_1970 = 25_569
_FIRST_SERIAL = 10_000  # in 1927; a smaller number is more likely a year or an age
_LAST_SERIAL = 80_000  # in 2119
_FIRST_YEAR = 1901  # 1900 and 9999 stand for no date
_LAST_YEAR = 9998
_CENTURY_PIVOT = 69  # as in POSIX, 69 is 1969 and 68 is 2068
_MOST_MONTH_SPELLINGS = 1000
_LATEST_WHOLE_PERIOD = (2200 - 1970) * 365 * DAY  # a larger number is more likely an age than a year


@dataclass(frozen=True)
class Dates:
    """The times between which each date lies, NaN where there is none. They differ for a whole month or year."""

    earliest: Floats
    latest: Floats

    @property
    def middle(self) -> Floats:
        return (self.earliest + self.latest) / 2

    def __getitem__(self, rows: Ints | slice) -> "Dates":
        return Dates(self.earliest[rows], self.latest[rows])


def timestamp_of(iso: str) -> float:
    moment = datetime.fromisoformat(iso)
    if moment.tzinfo is None:
        moment = moment.replace(tzinfo=UTC)
    return moment.timestamp()


def read_dates(columns: Sequence[Column], faults: Faults, order: str | None = None) -> tuple[list[Dates], str | None]:
    """Each column's dates, and the order of day and month if that mattered. The table's own goes before `order`."""
    order = faults.table.format.date_order or order
    in_iso = [dates for column in columns if (dates := _iso_dates(column)) is not None]
    if len(in_iso) == len(columns):
        return in_iso, order
    parsed = [_DateParts.of(column) for column in columns]
    if order is None and any(dates.ambiguous.any() for dates in parsed):
        order = _infer_order(columns, parsed, faults)
    return [_column_dates(column, dates, order, faults) for column, dates in zip(columns, parsed, strict=True)], order


def _iso_dates(column: Column) -> Dates | None:
    """The quick way, for dates as programs write them; None if any cell is written otherwise."""
    if column.text is None or column.numbers is not None:
        return None
    try:
        column.text[SAMPLE].cast(pa.timestamp("us"))  # a cast that fails is slow, so let it fail early
        moments = column.text.cast(pa.timestamp("us")).to_numpy()
    except pa.ArrowInvalid:
        return None
    if ((moments < np.datetime64(f"{_FIRST_YEAR}")) | (moments >= np.datetime64(f"{_LAST_YEAR + 1}"))).any():
        return None
    seconds = (moments - np.datetime64(0, "us")) / np.timedelta64(1, "s")
    return Dates(seconds, seconds)


def _column_dates(column: Column, parsed: "_DateParts", order: str | None, faults: Faults) -> Dates:
    """Full dates first. The remaining cells may be serial numbers, whole months or years, or stand for no date."""
    earliest = parsed.timestamps(order or "dmy")
    remaining = np.isnan(earliest) & ~column.empty
    if not remaining.any():
        return Dates(earliest, earliest)
    cells = column[remaining]
    serial = _from_serial(parse_numbers(cells, faults.table).values)
    periods = _whole_periods(cells)
    latest = earliest.copy()
    earliest[remaining] = np.fmin(serial, periods.earliest)  # fmin takes the one that is not NaN
    latest[remaining] = np.fmin(serial, periods.latest)
    cause = "gives no day, so the middle of its month or year was taken. Give whole dates if lives are short."
    faults.warn_of_cells(column, earliest < latest, cause)

    invalid = np.zeros(len(column), bool)
    invalid[remaining] = np.isnan(earliest[remaining]) & ~cells.as_text().matches(_NO_DATE)
    faults.add(column, invalid & parsed.ambiguous, f"is no date in the order {order} (format.date_order).")
    faults.add(column, invalid, "is not a date. Write it as 2024-07-13.")
    return Dates(earliest, latest)


def _whole_periods(column: Column) -> Dates:
    """The cells that give only a month or a year. Each spelling is read once, as there are few."""
    cells = pc.utf8_lower(column.as_text().text)
    spellings = pc.unique(cells)
    earliest = np.full(len(spellings), np.nan)
    latest = np.full(len(spellings), np.nan)
    for months, patterns in ((1, _WHOLE_MONTHS), (12, _WHOLE_YEARS)):
        first_days = _replace_all(spellings, patterns)
        start = _DateParts.of(Column(column.name, text=pa.chunked_array([first_days]))).timestamps("dmy")
        found = pc.not_equal(first_days, spellings).to_numpy(zero_copy_only=False) & (start < _LATEST_WHOLE_PERIOD)
        following = start[found].astype("datetime64[s]").astype("datetime64[M]") + months
        earliest[found] = start[found]
        latest[found] = following.astype("datetime64[s]").astype(float)
    indices = pc.index_in(cells, spellings).to_numpy()
    return Dates(earliest[indices], latest[indices])


def _replace_all(text: pa.ChunkedArray, patterns: Sequence[tuple[str, str]]) -> pa.ChunkedArray:
    for pattern, replacement in patterns:
        text = pc.replace_substring_regex(text, pattern, replacement)
    return text


def _from_serial(days: Floats) -> Floats:
    days = np.where((days >= _FIRST_SERIAL) & (days <= _LAST_SERIAL), days, np.nan)
    return np.round((days - _SERIAL_OF_1970) * DAY, 3)


def holds_dates(column: Column) -> bool:
    filled = ~column.empty & ~column.matches(_NO_DATE)
    return bool(filled.any() and column.matches(_DATE)[filled].all())


def _infer_order(columns: Sequence[Column], parsed: list["_DateParts"], faults: Faults) -> str:
    """The order under which most cells are dates. A tie between readings that differ is a fault."""
    # Only with dashes is a two-digit year commonly written first.
    orders = ["dmy", "mdy", "ymd"] if any(dates.short_with_dashes for dates in parsed) else ["dmy", "mdy"]
    readings = {order: [dates.timestamps(order) for dates in parsed] for order in orders}
    valid = {order: sum(np.isfinite(timestamps).sum() for timestamps in readings[order]) for order in orders}
    most_valid = max(valid.values())
    best, *tied = [order for order in orders if valid[order] == most_valid]
    for other in tied:
        for column, one, another in zip(columns, readings[best], readings[other], strict=True):
            cause = f'can be read in more than one order. Set format.date_order to "{best}" or "{other}".'
            faults.add(column, (one != another) & (np.isfinite(one) | np.isfinite(another)), cause)
    _check_not_half_converted(columns, parsed, faults)
    faults.refuse_if_any()
    return best


def _check_not_half_converted(columns: Sequence[Column], parsed: list["_DateParts"], faults: Faults) -> None:
    """Opening dates in a foreign order, a spreadsheet swaps day and month where it can and leaves the rest text."""
    text_days = np.concatenate([dates.parts[:2, dates.ambiguous].max(axis=0) for dates in parsed])
    converted_days = np.concatenate([dates.parts[2, dates.explicit_order["ymd"]] for dates in parsed])
    enough_to_tell = len(np.unique(text_days)) >= 3 and len(np.unique(converted_days)) >= 3
    if enough_to_tell and converted_days.max() <= 12 < text_days.min():
        cause = (
            "is text, like every date past the 12th, so a spreadsheet may have swapped day and month in the others. "
            "Import the dates again, or set format.date_order if they are right."
        )
        for column, dates in zip(columns, parsed, strict=True):
            faults.add(column, dates.ambiguous, cause)


@dataclass(frozen=True)
class _DateParts:
    """A column's dates split into numbers, before the order of day, month and year is known."""

    parts: Floats  # [3, rows], in the order written
    explicit_order: dict[str, Bools]  # for each order, the rows that show it by a month's name or a leading full year
    ambiguous: Bools  # the rows that show no order
    short_with_dashes: bool  # whether any ambiguous date is like 24-07-13
    seconds: Floats  # from midnight UTC

    @classmethod
    def of(cls, column: Column) -> "_DateParts":
        text = pc.utf8_lower(column.as_text().text)  # 20240713 is a date too
        found = pc.extract_regex(_replace_all(text, _WITHOUT_SEPARATORS), _DATE)
        first, second, third = (_number(pc.struct_field(found, part)) for part in "abc")
        month_first = _month(pc.struct_field(found, "a"))
        month_second = _month(pc.struct_field(found, "b"))
        explicit_order = {
            "ymd": first > 99,
            "mdy": np.isfinite(month_first),
            "dmy": np.isfinite(month_second) & (first <= 99),
        }
        parts = np.array([np.fmin(first, month_first), np.fmin(second, month_second), third])
        ambiguous = np.isfinite(parts).all(axis=0) & ~np.any(list(explicit_order.values()), axis=0)
        short_with_dashes = _part_equals(found, "gap", "-") & ambiguous & (third < 100)
        return cls(parts, explicit_order, ambiguous, bool(short_with_dashes.any()), _seconds_into_day(found))

    def timestamps(self, order: str) -> Floats:
        """Seconds since 1970, with ambiguous dates read in `order`. NaN where the calendar has no such date."""
        year, month, day = (self._part(letter, order) for letter in "ymd")
        year = year + np.select([year < _CENTURY_PIVOT, year < 100], [2000, 1900], 0)
        valid = (year >= _FIRST_YEAR) & (year <= _LAST_YEAR) & (month >= 1) & (month <= 12) & (day >= 1)
        months_since_1970 = np.where(valid, (year - 1970) * 12 + month - 1, 0).astype(np.int64)
        month_start = _first_day(months_since_1970)
        days_in_month = _first_day(months_since_1970 + 1) - month_start
        return np.where(valid & (day <= days_in_month), (month_start + day - 1) * DAY + self.seconds, np.nan)

    def _part(self, letter: str, order: str) -> Floats:
        """Each row's year, month or day, for the letter y, m or d."""
        by_own_order = [self.parts[own.index(letter)] for own in self.explicit_order]
        return np.select(list(self.explicit_order.values()), by_own_order, self.parts[order.index(letter)])


def _first_day(months_since_1970: Ints) -> Ints:
    """In days since 1970."""
    return months_since_1970.astype("datetime64[M]").astype("datetime64[D]").astype(np.int64)


def _seconds_into_day(found: pa.ChunkedArray) -> Floats:
    def number(part: str) -> Floats:
        return np.nan_to_num(_number(pc.struct_field(found, part)))

    hour = number("hour")
    is_midnight_hour = _part_equals(found, "half", "a") & (hour == 12)
    is_afternoon = _part_equals(found, "half", "p") & (hour < 12)
    hour = np.select([is_midnight_hour, is_afternoon], [0, hour + 12], hour)
    fraction = pc.binary_join_element_wise("0.", pc.struct_field(found, "fraction"), "").cast(pa.float64()).to_numpy()
    zone_sign = np.where(_part_equals(found, "sign", "-"), -1, 1)
    zone_offset = zone_sign * (HOUR * number("zone") + MINUTE * number("zone_minute"))
    return HOUR * hour + MINUTE * number("minute") + number("second") + fraction - zone_offset


def _part_equals(found: pa.ChunkedArray, part: str, text: str) -> Bools:
    return pc.equal(pc.struct_field(found, part), text).fill_null(False).to_numpy()


def _number(text: pa.ChunkedArray) -> Floats:
    return pc.if_else(pc.ascii_is_decimal(text), text, None).cast(pa.float64()).to_numpy()


def _month(text: pa.ChunkedArray) -> Floats:
    """The number of the one month that each word names or begins, else NaN."""
    words = pc.unique(text.filter(pc.utf8_is_alpha(text)))[:_MOST_MONTH_SPELLINGS]
    numbers = []
    for word in words.to_pylist():
        plain = "".join(letter for letter in unicodedata.normalize("NFD", word) if not unicodedata.combining(letter))
        months = [number for number, names in enumerate(_MONTHS, 1) if f" {plain}" in f" {names}"]
        numbers.append(months[0] if len(months) == 1 else np.nan)
    numbers.append(np.nan)  # at index -1, for a cell that is no word
    return np.array(numbers)[pc.index_in(text, words).fill_null(-1).to_numpy()]
