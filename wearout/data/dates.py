"""Dates in the usual spellings, as seconds since 1970. All columns together decide the order of day and month."""

import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from wearout.core.types import Bools, Floats
from wearout.data.cells import Column
from wearout.data.faults import Faults
from wearout.data.numbers import NO_VALUE, parse_numbers

DAY = 86_400.0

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
_ORDINAL, _GAP, _WORD = "(?:st|nd|rd|th|er)?", "(?:,? de |[-/., ]+)", "[a-zà-ÿ]{3,10}"
_DATE = (
    rf"^(?:(?:{_WORD}\.?,|(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*) )?"
    rf"(?P<a>\d{{1,4}}|{_WORD}){_ORDINAL}(?P<gap>{_GAP})(?P<b>\d\d?|{_WORD}){_ORDINAL}{_GAP}(?P<c>\d\d?|\d{{4}})\.?"
    # DB2 joins the time on with a dash, and SAS with a colon. DB2 and Oracle write it with points.
    r"(?:(?:[-t:]|,? +)(?P<hour>[01]?\d|2[0-4])[:.](?P<minute>[0-5]\d)"
    r"(?:[:.](?P<second>[0-5]\d)(?:[.,](?P<fraction>\d+))?)?"
    r"[ \x{202f}]?(?P<half>[ap]?)(?:\.? ?m\.?)?"
    r" ?(?:z|utc|gmt)?(?:(?P<sign>[-+])(?P<zone>\d\d):?(?P<zone_minute>\d\d)?)?)?$"
)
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
_SERIAL_OF_1970 = 25_569
_SERIALS = (10_000, 80_000)  # 1927 to 2119; a smaller number is more likely a year or an age
_YEARS = (1900, 9999)  # the year 9999 is no date
_LATEST_WHOLE_PERIOD = (2200 - 1970) * 365 * DAY  # a larger number is more likely an age than a year


@dataclass(frozen=True)
class Dates:
    """The moments between which each date lies, NaN where there is none. They differ for a whole month or year."""

    earliest: Floats
    latest: Floats

    @property
    def middle(self) -> Floats:
        return (self.earliest + self.latest) / 2


def timestamp_of(iso: str) -> float:
    moment = datetime.fromisoformat(iso)
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()


def read_dates(columns: Sequence[Column], faults: Faults) -> tuple[list[Dates], str | None]:
    """Each column's dates, and the order of day and month if that mattered."""
    parsed = [_DateParts.of(column) for column in columns]
    order = faults.table.format.date_order
    if order is None and any(dates.ambiguous.any() for dates in parsed):
        order = _infer_order(columns, parsed, faults)
    return [_column_dates(column, dates, order, faults) for column, dates in zip(columns, parsed, strict=True)], order


def _column_dates(column: Column, parsed: "_DateParts", order: str | None, faults: Faults) -> Dates:
    earliest = parsed.timestamps(order or "dmy")
    invalid = np.isnan(earliest) & ~column.empty
    if not invalid.any():
        return Dates(earliest, earliest)
    others = column[invalid]
    serial = _from_serial(parse_numbers(others, faults.table).values)
    periods = _whole_periods(others)
    latest = earliest.copy()
    earliest[invalid], latest[invalid] = np.fmin(serial, periods.earliest), np.fmin(serial, periods.latest)
    cause = "gives no day, so the middle of its month or year was taken. Give whole dates if lives are short."
    faults.warn_of_cells(column, earliest < latest, cause)

    invalid[invalid] = np.isnan(earliest[invalid]) & ~others.as_text().matches(_NO_DATE)
    faults.add(column, invalid & parsed.ambiguous, f"is no date in the order {order} (format.date_order).")
    faults.add(column, invalid, "is not a date. Write it as 2024-07-13.")
    return Dates(earliest, latest)


def _whole_periods(column: Column) -> Dates:
    """The cells that give only a month or a year. Each spelling is read once, as there are few."""
    cells = pc.utf8_lower(column.as_text().text)
    spellings = pc.unique(cells)
    earliest, latest = np.full((2, len(spellings)), np.nan)
    for months, patterns in ((1, _WHOLE_MONTHS), (12, _WHOLE_YEARS)):
        first_days = _replace_all(spellings, patterns)
        start = _DateParts.of(Column(column.name, text=pa.chunked_array([first_days]))).timestamps("dmy")
        found = pc.not_equal(first_days, spellings).to_numpy(zero_copy_only=False) & (start < _LATEST_WHOLE_PERIOD)
        following = start[found].astype("datetime64[s]").astype("datetime64[M]") + months
        earliest[found], latest[found] = start[found], following.astype("datetime64[s]").astype(float)
    indices = pc.index_in(cells, spellings).to_numpy()
    return Dates(earliest[indices], latest[indices])


def _replace_all(text: pa.ChunkedArray, patterns: Sequence[tuple[str, str]]) -> pa.ChunkedArray:
    for pattern, replacement in patterns:
        text = pc.replace_substring_regex(text, pattern, replacement)
    return text


def _from_serial(days: Floats) -> Floats:
    days = np.where((_SERIALS[0] <= days) & (days <= _SERIALS[1]), days, np.nan)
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
    best, *tied = [order for order in orders if valid[order] == max(valid.values())]
    for other in tied:
        for column, one, another in zip(columns, readings[best], readings[other], strict=True):
            cause = f'can be read in more than one order. Set format.date_order to "{best}" or "{other}".'
            faults.add(column, (one != another) & (np.isfinite(one) | np.isfinite(another)), cause)
    _check_not_half_converted(columns, parsed, faults)
    faults.refuse_if_any()
    return best


def _check_not_half_converted(columns: Sequence[Column], parsed: list["_DateParts"], faults: Faults) -> None:
    """Opening dates in a foreign order, a spreadsheet swaps day and month where it can and leaves the rest text."""
    text = np.concatenate([dates.parts[:2, dates.ambiguous].max(axis=0) for dates in parsed])
    converted = np.concatenate([dates.parts[2, dates.explicit_order["ymd"]] for dates in parsed])
    if min(len(np.unique(text)), len(np.unique(converted))) >= 3 and converted.max() <= 12 < text.min():
        cause = (
            "is text, like every date past the 12th, so a spreadsheet may have swapped day and month in the others. "
            "Import the dates again, or set format.date_order if they are right."
        )
        for column, dates in zip(columns, parsed, strict=True):
            faults.add(column, dates.ambiguous, cause)


@dataclass(frozen=True)
class _DateParts:
    """The three parts of each date in the order written, and that order where the cell itself shows it."""

    parts: Floats
    explicit_order: dict[str, Bools]
    ambiguous: Bools
    short_with_dashes: bool
    seconds: Floats

    @classmethod
    def of(cls, column: Column) -> "_DateParts":
        text = pc.utf8_lower(column.as_text().text)  # 20240713 is a date too
        found = pc.extract_regex(_replace_all(text, _WITHOUT_SEPARATORS), _DATE)
        a, b, c = (_number(pc.struct_field(found, part)) for part in "abc")
        named_a, named_b = (_month(pc.struct_field(found, part)) for part in "ab")
        month_first, month_second = np.isfinite(named_a), np.isfinite(named_b)
        explicit_order = {"ymd": a > 99, "mdy": month_first, "dmy": month_second & (a <= 99)}
        parts = np.array([np.fmin(a, named_a), np.fmin(b, named_b), c])
        ambiguous = np.isfinite(parts).all(axis=0) & ~np.any(list(explicit_order.values()), axis=0)
        dashes = _part_equals(found, "gap", "-") & ambiguous & (c < 100)
        return cls(parts, explicit_order, ambiguous, bool(dashes.any()), _seconds_into_day(found))

    def timestamps(self, order: str) -> Floats:
        year, month, day = (
            np.select(
                list(self.explicit_order.values()),
                [self.parts[explicit_order.index(part)] for explicit_order in self.explicit_order],
                self.parts[order.index(part)],
            )
            for part in "ymd"
        )
        year = year + np.select([year < 69, year < 100], [2000, 1900], 0)  # as POSIX reads two digits
        valid = (_YEARS[0] < year) & (year < _YEARS[1]) & (month >= 1) & (month <= 12) & (day >= 1)
        months = np.where(valid, (year - 1970) * 12 + month - 1, 0).astype(np.int64).astype("datetime64[M]")
        first, following = (start.astype("datetime64[D]").astype(np.int64) for start in (months, months + 1))
        return np.where(valid & (day <= following - first), (first + day - 1) * DAY + self.seconds, np.nan)


def _seconds_into_day(found: pa.ChunkedArray) -> Floats:
    hour, minute, second, zone, zone_minute = (
        np.nan_to_num(_number(pc.struct_field(found, part)))
        for part in ("hour", "minute", "second", "zone", "zone_minute")
    )
    fraction = pc.binary_join_element_wise("0.", pc.struct_field(found, "fraction"), "").cast(pa.float64()).to_numpy()
    hour = np.select(
        [_part_equals(found, "half", "a") & (hour == 12), _part_equals(found, "half", "p") & (hour < 12)],
        [0, hour + 12],
        hour,
    )
    offset = np.where(_part_equals(found, "sign", "-"), -60, 60) * (60 * zone + zone_minute)
    return 3600 * hour + 60 * minute + second + fraction - offset


def _part_equals(found: pa.ChunkedArray, part: str, text: str) -> Bools:
    return pc.equal(pc.struct_field(found, part), text).fill_null(False).to_numpy()


def _number(text: pa.ChunkedArray) -> Floats:
    return pc.if_else(pc.ascii_is_decimal(text), text, None).cast(pa.float64()).to_numpy()


def _month(text: pa.ChunkedArray) -> Floats:
    """The number of the one month that each word names or begins, else NaN."""
    words = pc.unique(text.filter(pc.utf8_is_alpha(text)))[:1000]
    numbers = []
    for word in words.to_pylist():
        plain = "".join(letter for letter in unicodedata.normalize("NFD", word) if not unicodedata.combining(letter))
        months = [number for number, names in enumerate(_MONTHS, 1) if f" {plain}" in f" {names}"]
        numbers.append(months[0] if len(months) == 1 else np.nan)
    return np.array([*numbers, np.nan])[pc.index_in(text, words).fill_null(-1).to_numpy()]
