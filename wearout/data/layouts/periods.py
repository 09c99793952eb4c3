"""Periods as people write them (2025-03, Mar 25, Q1 2025, 2025-W07, Month 3), numbered so that ages are differences."""

import re
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import date

import numpy as np

from wearout.core.errors import Refusal
from wearout.core.types import Floats
from wearout.data.cells import Table, column_of
from wearout.data.dates import DAY, read_dates
from wearout.data.faults import Faults

_MONTHS_IN = {"month": 1, "quarter": 3, "year": 12}
_WORDS = {
    "month": "months?|mon|mo|m|monat|mois|mes",
    "quarter": "quarter|qtr|q|quartal|trimestre|t",
    "week": "week|wk|w|cw|kw|ww|woche|semaine|semana|s",
    "year": "year|yr|y|jahr|année|año",
    "period": "period|periode|période|periodo|p|",
}
_GAP = r"[-/.,' ]*"
_YEAR = r"(?P<year>(?:19|2[01])\d\d|\d\d)"
_AROUND = re.compile(r"^(?:returns?|returned|failures|claims|shipped)(?: in)?[ _:-]+|[ _]+(?:returns|failures|claims)$")
_YEARS = range(1900, 2200)
_MONDAY = 4  # 1970-01-05, in days since 1970
_LEAST_TO_TELL_QUARTERS = 3


@dataclass(frozen=True)
class Calendar:
    """Period i begins `offset` months after i whole periods from 1970; for weeks, `offset` days after."""

    period: str  # month, quarter, year or week; or "period", where the table only numbers them
    offset: int | None  # None where the periods have no place in the calendar

    def first_day(self, period: float) -> float:
        """In days since 1970."""
        assert self.offset is not None
        if self.period == "week":
            return 7 * period + self.offset
        month = np.datetime64(int(period) * _MONTHS_IN[self.period] + self.offset, "M")
        return float(month.astype("datetime64[D]").astype(int))

    def period_of(self, day: float) -> int:
        assert self.offset is not None
        if self.period == "week":
            return int(day - self.offset) // 7
        return int(_months(np.array([day]))[0] - self.offset) // _MONTHS_IN[self.period]


def read_periods(spellings: Sequence[str], shipped: int, table: Table, in_weeks: bool) -> tuple[Calendar, Floats]:
    """The kind of period, and each spelling's number; NaN for one that is no period of that kind.

    The first `shipped` spellings are the shipments', and decide the kind. With `in_weeks`, 202507 is a week.
    """
    words = [_AROUND.sub("", " ".join(spelling[:100].casefold().split())) for spelling in spellings]
    readings = []
    for order in [table.format.date_order] if table.format.date_order else ["dmy", "mdy"]:
        reading = _read_in_order(
            words, shipped, replace(table, format=replace(table.format, date_order=order)), in_weeks
        )
        if reading is not None:
            readings.append(reading)
    if not readings:
        detail = (
            "The dates are not whole weeks or months apart, so they cannot be read as periods. Write the periods as "
            "2025-03, 2025-Q1 or 2025-W07; or give each unit's own dates, with layout lives."
        )
        raise Refusal("invalid_data", detail, at="/columns/start_date")
    best, *others = sorted(readings, key=lambda reading: np.isnan(reading[1]).sum())
    for _, numbers in others:
        if np.isnan(numbers).sum() == np.isnan(best[1]).sum() and not np.array_equal(numbers, best[1], equal_nan=True):
            detail = 'The periods can be read in more than one order. Set format.date_order to "dmy" or "mdy".'
            raise Refusal("invalid_data", detail, at="/format/date_order")
    return best


def _read_in_order(words: list[str], shipped: int, table: Table, in_weeks: bool) -> tuple[Calendar, Floats] | None:
    """As `read_periods`, for one order of day and month. None if whole dates are spaced as no periods are."""
    parsed = [_named_period(word, in_weeks) for word in words]
    dated = _dated_periods(words, table)
    # A month's name without a year numbers it within one year.
    in_1970 = _dated_periods([f"{word} 1970" if word.rstrip(".").isalpha() else "" for word in words], table)
    for index, (with_year, without) in enumerate(zip(dated, in_1970, strict=True)):
        parsed[index] = (
            parsed[index] or with_year or (without and ("numbered month", _months(np.array(without[1])) + 1))
        )

    kinds = np.array([each[0] if each else "" for each in parsed])
    numbers = np.array([each[1] if each else np.nan for each in parsed], float)
    kind = next((kind for kind, _ in Counter(kinds[:shipped].tolist()).most_common() if kind), "numbered period")
    if kind in ("day", "month"):
        return _spaced_dates(np.where(np.isin(kinds, ["day", "month"]), numbers, np.nan), (kinds == "month").any())
    if not kind.startswith("numbered"):
        return Calendar(kind, _MONDAY if kind == "week" else 0), np.where(kinds == kind, numbers, np.nan)
    named = (each for each in (kind, *kinds.tolist()) if each.startswith("numbered") and each != "numbered period")
    kind = next(named, kind)
    fits = np.isin(kinds, [kind, "numbered period"])
    return Calendar(kind.removeprefix("numbered "), None), np.where(fits, numbers, np.nan)


def _named_period(word: str, in_weeks: bool) -> tuple[str, float] | None:
    """The kind and the number of a quarter, a week, a year, or a period that is only numbered."""
    if re.fullmatch(r"\d{4}", word) and int(word) in _YEARS:
        return "year", int(word) - 1970
    for period, names in _WORDS.items():
        if found := re.fullmatch(rf"(?:{names})[._ ]*(\d{{1,3}})(?:[.,]0+)?", word):
            return f"numbered {period}", int(found[1])
    if "fy" in word and (quarter := _with_year(re.sub("fy ?", " ", word).strip(), _WORDS["quarter"], "[1-4]")):
        return "numbered quarter", 4 * quarter[0] + quarter[1]  # a fiscal year may begin in any month
    if quarter := _with_year(word, _WORDS["quarter"], "[1-4]"):
        return "quarter", 4 * (quarter[0] - 1970) + quarter[1] - 1
    week_words = _WORDS["week"] + ("|" if in_weeks and re.fullmatch(r"\d{4}-?\d\d", word) else "")
    if week := _with_year(word, week_words, r"\d\d?"):
        with suppress(ValueError):  # the year has no such week
            return "week", ((date.fromisocalendar(*week, 1) - date(1970, 1, 1)).days - _MONDAY) // 7
    return None


def _with_year(word: str, names: str, digits: str) -> tuple[int, int] | None:
    """The year and the number in such as 2025-Q1, Q1/25, 1Q25 and 1st quarter 2025."""
    number = f"(?P<number>{digits})"
    for pattern in (
        rf"{_YEAR}{_GAP}(?:{names}){_GAP}{number}",
        rf"(?:{names})[. ]*{number}[-/.,' ]+{_YEAR}",
        rf"{number}(?:st|nd|rd|th|er|e|\.)? ?(?:{names}){_GAP}{_YEAR}",
    ):
        if found := re.fullmatch(pattern, word):
            year = int(found["year"])
            return year if year in _YEARS else 2000 + year, int(found["number"])
    return None


def _dated_periods(words: list[str], table: Table) -> list[tuple[str, float] | None]:
    """For each whole date or month, "day" or "month" and its first day since 1970."""
    faults = Faults(replace(table, columns=[], rows=np.arange(len(words))))  # what is no date is judged later
    (dates,), _ = read_dates([column_of("", words)], faults)
    first_days, lengths = dates.earliest // DAY, (dates.latest - dates.earliest) / DAY
    return [
        ("month" if length else "day", first_day) if length <= 31 else None
        for first_day, length in zip(first_days.tolist(), lengths.tolist(), strict=True)
    ]


def _spaced_dates(days: Floats, names_months: bool) -> tuple[Calendar, Floats] | None:
    """Spreadsheets hold a period as one of its days. The spacing of the days tells which period that is."""
    distinct = np.unique(days[~np.isnan(days)])
    months = _months(distinct)
    day_of_month = distinct - months.astype("datetime64[M]").astype("datetime64[D]").astype(int)
    ends_month = _months(distinct + 1) > months
    starts_or_ends = ((day_of_month == 0) | ends_month).all()
    if names_months or starts_or_ends or np.ptp(day_of_month) == 0:
        step = np.gcd.reduce(months - months[0]) if len(set(months)) >= _LEAST_TO_TELL_QUARTERS else 1
        period = next(period for period in ("year", "quarter", "month") if step % _MONTHS_IN[period] == 0)
        length = _MONTHS_IN[period]
        # The last day of a quarter stands for that quarter.
        offset = int(months[0] + ends_month.all()) % length
        numbers = (_months(np.nan_to_num(days)) - offset) // length
        return Calendar(period, offset), np.where(np.isnan(days), np.nan, numbers)
    if not (np.diff(distinct) % 7).any():
        return Calendar("week", int(distinct[0] % 7)), days // 7
    return None


def _months(days: Floats) -> np.ndarray:
    """Whole months since 1970."""
    return days.astype(np.int64).astype("datetime64[D]").astype("datetime64[M]").astype(np.int64)
