"""Ages written as durations, such as 2623:54 or 36:30:00, and the times of day that look like them."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from wearout.core.errors import Refusal
from wearout.core.types import Floats
from wearout.core.units import conversion
from wearout.data.cells import SAMPLE, Column
from wearout.data.dates import DAY, HOUR, MINUTE
from wearout.data.numbers import NO_VALUE

_DURATION = (
    r"(?:(?P<days>\d{1,9}) days?,? )?"  # as Python and pandas write it
    r"(?P<hours>\d{1,15}):(?P<minutes>[0-5]\d)(?::(?P<seconds>[0-5]\d(?:\.\d+)?))?"
)
_SECONDS_IN = {"days": DAY, "hours": HOUR, "minutes": MINUTE, "seconds": 1}
_CLOCK = r"(?:[01]?\d|2[0-3]):[0-5]\d(?::[0-5]\d(?:[.,]\d+)?)?(?: ?[ap]\.?m\.?)?"
_CLOCK_IN_DIGITS = r"(?:[01]\d|2[0-3])[0-5]\d(?:[0-5]\d)?"  # 0815 or 081500


def holds_durations(column: Column) -> bool:
    """Whether all of its ages are durations: among plain numbers of unknown unit, one is a slip."""
    return _all_match(column, _DURATION)


def holds_times_of_day(column: Column) -> bool:
    in_digits = _all_match(column, _CLOCK_IN_DIGITS) and column.matches(r"0\d+").any()
    return bool(in_digits or _all_match(column, _CLOCK))


def duration_seconds(column: Column) -> Floats:
    """NaN where a cell is no duration."""
    parts = pc.extract_regex(column.text, f"(?i){_DURATION}")
    seconds = np.zeros(len(column))
    for part, length in _SECONDS_IN.items():
        digits = pc.utf8_lpad(pc.struct_field(parts, part), 1, "0")  # a part that is left out is 0
        seconds += length * digits.cast(pa.float64()).to_numpy()
    return seconds


def from_seconds(seconds: Floats, unit: str | None) -> Floats:
    try:
        return seconds / conversion(unit or "hours", "seconds")
    except Refusal as refusal:
        detail = f"Dates and durations cannot give ages in '{unit}'. Set time_unit to one such as hours or days."
        raise Refusal(refusal.code, detail, at="/time_unit") from None


def _all_match(column: Column, pattern: str) -> bool:
    """Whether some cells fit the pattern, and the rest are empty."""
    if column.text is None or not column[SAMPLE].matches(pattern).any():
        return False
    return bool((column.matches(f"{pattern}|{NO_VALUE}") | column.empty).all())
