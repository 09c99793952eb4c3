"""A table as it was written: cells that are numbers or text, and where each came from."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import timedelta
from numbers import Real
from typing import Any, Literal, Self

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from wearout.core.caching import cached_property
from wearout.core.errors import Refusal, pointer
from wearout.core.limits import Limits
from wearout.core.types import Bools, Floats, Ints
from wearout.data.io.workbook_process import duration_text
from wearout.data.levels import level_key, level_name
from wearout.data.options import Format

MOST_COLUMNS = 16_384  # a spreadsheet's width
SMALL_FILE = 20_000_000  # bytes that any file may unpack to
NESTED = "[not a number or text]"  # stands in for a list, an object or raw bytes
SEARCHED_COLUMNS = 200  # a search for a kind of column looks no further
SAMPLE = slice(1000)  # the rows that are enough to tell what a column holds
LONGEST_NAME = 1000
_MOST_COMPRESSION = 200  # unpacked size over packed size
_LARGEST_IN_DIGITS = 1e21  # from here on, a number is written with an exponent
_EXACT_INTEGERS = 2**53  # longer ones are serial numbers, which a float would round
_NO_TEXT = pa.scalar(None, pa.string())


@dataclass(frozen=True, eq=False)
class Column:
    """Each cell is in `numbers` if its source typed it as one, else in `text`, or in neither (NaN, null) if empty.

    Booleans and dates are held as text, so that one set of rules reads them from any source.
    """

    name: str
    numbers: Floats | None = None
    text: pa.ChunkedArray | None = None

    def __len__(self) -> int:
        return len(self.numbers if self.text is None else self.text)  # type: ignore[arg-type]

    def __getitem__(self, rows: Bools | Ints | slice) -> "Column":
        numbers = None if self.numbers is None else self.numbers[rows]
        if self.text is None:
            return Column(self.name, numbers)
        if isinstance(rows, slice):
            text = self.text[rows]
        elif rows.dtype == bool:
            text = self.text.filter(rows)
        else:
            text = self.text.take(rows)
        return Column(self.name, numbers, text)

    @cached_property
    def key(self) -> str:
        return name_key(self.name)

    @property
    def empty(self) -> Bools:
        if self.text is None:
            assert self.numbers is not None
            return np.isnan(self.numbers)
        no_text = self.text.is_null().to_numpy()
        return no_text if self.numbers is None else no_text & np.isnan(self.numbers)

    def cell(self, row: int) -> str:
        """One cell as text, "" if it is empty."""
        if self.numbers is not None and not np.isnan(self.numbers[row]):
            return _number_text(self.numbers[row])
        text = None if self.text is None else self.text[int(row)].as_py()
        return "" if text is None else text

    def as_text(self) -> "Column":
        """The column with its typed numbers written out."""
        if self.numbers is None:
            return self
        digits = pa.chunked_array([pa.array(self.numbers, from_pandas=True).cast(pa.string())])
        return Column(self.name, text=digits if self.text is None else pc.coalesce(self.text, digits))

    def matches(self, pattern: str) -> Bools:
        """Which cells are text that fits a regular expression whole, in any letter case."""
        if self.text is None:
            return np.zeros(len(self), bool)
        return pc.match_substring_regex(self.text, f"(?is)^(?:{pattern})$").fill_null(False).to_numpy()

    def distinct(self, most: int) -> tuple[Ints, list[str]] | None:
        """Each cell as an index into the spellings that occur ("" if empty), or None if there are over `most`."""
        codes = np.full(len(self), -1, np.intp)
        spellings: list[str] = []
        if self.numbers is not None:
            codes, values = pd.factorize(self.numbers)
            spellings = [_number_text(value) for value in values[: most + 1]]
        if self.text is not None:
            words = pc.unique(self.text).drop_null()
            found = pc.index_in(self.text, words).fill_null(-1).to_numpy()
            codes = np.where(found < 0, codes, found + len(spellings))
            spellings += words[: most + 1].to_pylist()
        if len(spellings) > most:
            return None
        empty = codes < 0
        if empty.any():
            codes[empty] = len(spellings)
            spellings.append("")
        return codes, spellings


@dataclass(frozen=True, eq=False)
class Table:
    """`rows` numbers each row as the user's editor does, or from 1 in a JSON table; `format` is how it was read."""

    columns: Sequence[Column]
    rows: Ints
    layout: Literal["records", "columns", "file"]
    format: Format = field(default_factory=Format)
    sheets: Sequence[str] = ()
    guessed_encoding: bool = False  # nothing in the file or the request told its code page
    part: Literal["data", "units"] = "data"  # the field of the request that it came in

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, rows: Bools | slice) -> Self:
        return replace(self, columns=[column[rows] for column in self.columns], rows=self.rows[rows])

    @property
    def pointer(self) -> str:
        return "/file" if self.layout == "file" and self.part == "data" else f"/{self.part}"

    @property
    def format_field(self) -> str:
        """The field of the request that says how this table is written."""
        return "format" if self.part == "data" else "units_format"

    def pointer_to(self, column: Column, row: int) -> str:
        """The JSON pointer to a cell within the request."""
        index = int(self.rows[row]) - 1
        if self.layout == "records":
            return self.pointer + pointer(index, column.name)
        if self.layout == "columns":
            return self.pointer + pointer(column.name, index)
        return self.pointer

    def find(self, name: str) -> Column | None:
        """The column of that name. Case and spaces count only where they tell two columns apart."""
        key = name_key(name)
        alike = [column for column in self.columns if column.key == key]
        if len(alike) <= 1:
            return alike[0] if alike else None
        exact = [column for column in alike if column.name == name]
        if len(exact) != 1:
            raise Refusal("invalid_data", f"{len(alike)} columns are named '{name}'. Rename one.", at=self.pointer)
        return exact[0]


def name_key(name: str) -> str:
    """Equal for spellings of one column name. Exports put an apostrophe before a name that looks like a formula."""
    return level_key(name[:LONGEST_NAME]).replace("_", "").replace("\u200b", "").lstrip("'\ufeff#")


def check_size(rows: int, columns: int, limits: Limits) -> None:
    if columns > MOST_COLUMNS:
        raise Refusal("too_large", f"The table has more than {MOST_COLUMNS:,} columns.")
    if rows > limits.max_rows:
        raise Refusal("too_large", f"The table has more than {limits.max_rows:,} rows (the limit max_rows).")
    if rows * columns > limits.max_cells:
        raise Refusal("too_large", f"The table has more than {limits.max_cells:,} cells (the limit max_cells).")


def check_unpacked(size: int, packed_size: int, limits: Limits, allowance: int = 0) -> None:
    """Refuse a file that unpacks to `size` bytes, if that is past the limit or far past what real tables do.

    `allowance` is the number of bytes that the format may unpack to however small the file is.
    """
    if size > limits.max_unpacked_bytes:
        detail = f"The file unpacks to more than {limits.max_unpacked_bytes:,} bytes (the limit max_unpacked_bytes)."
        raise Refusal("too_large", detail)
    if size > allowance + SMALL_FILE + _MOST_COMPRESSION * packed_size:
        detail = f"The file unpacks to more than {_MOST_COMPRESSION} times its size. Send it as plain CSV"
        raise Refusal("too_large", f"{detail}, after filling in every cell of any merged range.")


def column_of(name: str, values: Sequence[Any]) -> Column:
    """A column of Python values of any mix of types."""
    kinds = set(map(type, values)) - {type(None)}
    try:
        if kinds <= {str}:
            return arrow_column(name, pa.array(values, pa.string()))
        if kinds <= {int, float}:
            return arrow_column(name, pa.array(values, pa.float64()))
    except (pa.ArrowException, OverflowError, UnicodeError):
        pass  # a very long integer or half a surrogate pair, which the slow way below keeps as text
    cells = [_number_or_text(value) for value in values]
    numbers = np.array([cell if type(cell) is float else np.nan for cell in cells])
    text = arrow_column(name, pa.array([cell if type(cell) is str else None for cell in cells], pa.string())).text
    return Column(name, None if np.isnan(numbers).all() else numbers, text)


def arrow_column(name: str, values: pa.Array | pa.ChunkedArray) -> Column:
    """A column of Arrow values of any type. Text is trimmed, and blank text is empty."""
    kind = values.type
    if pa.types.is_dictionary(kind):
        return arrow_column(name, values.cast(kind.value_type))
    if pa.types.is_duration(kind):
        return column_of(name, values.to_pylist())
    if pa.types.is_float32(kind) or pa.types.is_decimal(kind):  # by way of its digits, so that 0.1 stays 0.1
        return arrow_column(name, values.cast(pa.string()).cast(pa.float64()))
    if pa.types.is_integer(kind) or pa.types.is_floating(kind):
        with suppress(pa.ArrowInvalid):  # integers that a float would round are kept as text
            return Column(name, values.cast(pa.float64()).to_numpy(zero_copy_only=False))
    try:
        text = pc.utf8_trim_whitespace(values.cast(pa.string()))
    except (pa.ArrowInvalid, pa.ArrowNotImplementedError):
        text = pc.if_else(values.is_null(), _NO_TEXT, NESTED)
    text = pc.if_else(pc.equal(text, ""), _NO_TEXT, text)
    return Column(name, text=text if isinstance(text, pa.ChunkedArray) else pa.chunked_array([text]))


def concatenate(name: str, parts: Sequence[Column]) -> Column:
    """Pieces of one column, end to end."""
    numbers = text = None
    if any(part.numbers is not None for part in parts):
        arrays = [np.full(len(part), np.nan) if part.numbers is None else part.numbers for part in parts]
        numbers = np.concatenate(arrays)
    if numbers is None or any(part.text is not None for part in parts):
        chunks: list[pa.Array] = []
        for part in parts:
            chunks += [pa.nulls(len(part), pa.string())] if part.text is None else part.text.chunks
        text = pa.chunked_array(chunks, pa.string())
    return Column(name, numbers, text)


def _number_text(number: float) -> str:
    return level_name(float(number)) if abs(number) < _LARGEST_IN_DIGITS else repr(float(number))


def _number_or_text(value: Any) -> float | str | None:
    if isinstance(value, str):
        return value.encode(errors="replace").decode()
    if value is None or value is pd.NA or value is pd.NaT:
        return None
    if isinstance(value, bool | np.bool_):
        return str(value).lower()
    if isinstance(value, int | np.integer) and not -_EXACT_INTEGERS <= value <= _EXACT_INTEGERS:
        return str(value) if abs(int(value)) < 1e308 else np.inf
    if isinstance(value, timedelta):
        return duration_text(value)
    if isinstance(value, Real):
        return float(value)
    return NESTED if isinstance(value, list | dict | tuple) else str(value)
