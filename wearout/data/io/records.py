"""Tables whose columns come named: JSON, JSON Lines and DataFrames."""

import io
import json
import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import chain
from typing import Any

import numpy as np
import orjson
import pandas as pd
import pyarrow as pa

from wearout.core.errors import Refusal, pointer
from wearout.core.limits import Limits
from wearout.data.cells import Column, Table, arrow_column, check_size, column_of, concatenate
from wearout.data.faults import quoted

_BYTES_AT_ONCE = 2_000_000
_LIST = re.compile(rb"\s*\[")
_BETWEEN_RECORDS = re.compile(rb"\}\s*,\s*\{")


@dataclass(frozen=True)
class _RepeatedKey:
    """A key that its JSON object has `earlier` times already. It heads another column of that name, as in CSV."""

    name: str
    earlier: int

    def __str__(self) -> str:
        return self.name


def read_object(source: Any, limits: Limits) -> Table:
    """A list of records, or columns: a DataFrame or an object of equal-length lists."""
    if isinstance(source, list | tuple):
        columns = list(_record_columns(source, limits).values())
        return Table(_merge_spellings(columns), np.arange(1, len(source) + 1), "records")
    if not isinstance(source, Mapping | pd.DataFrame):
        raise Refusal("invalid_data", "A table is a list of records or an object of equal-length columns.", at="/data")
    items = [(_name(name), values) for name, values in source.items()]
    for name, values in items:
        if not isinstance(values, list | tuple | range) and getattr(values, "ndim", 0) != 1:
            raise Refusal("invalid_data", f"Column {quoted(name)} must be a list.", at=pointer("data", name))
        if len(values) != len(items[0][1]):
            detail = f"Column {quoted(name)} has {len(values)} cells, but {quoted(items[0][0])} has {len(items[0][1])}."
            raise Refusal("invalid_data", detail, at=pointer("data", name))
    rows = len(items[0][1]) if items else 0
    check_size(rows, len(items), limits)
    return Table([_column(name, values) for name, values in items], np.arange(1, rows + 1), "columns")


def read_json(content: bytes, limits: Limits) -> Table:
    # Parsed, a value takes many times its two bytes, so count the values first.
    values = content.count(b",")
    containers = content.count(b"{") + content.count(b"[")
    if values > limits.max_cells or containers > 2 * limits.max_rows + 100:
        raise Refusal("too_large", "The file holds more values than the limits max_rows and max_cells allow.")
    if len(content) > _BYTES_AT_ONCE and _LIST.match(content):
        with suppress(orjson.JSONDecodeError):
            return _table_of_batches(_list_in_batches(content), limits)
    document = _parse(content)
    if isinstance(document, dict):
        document = _unwrap(document)
    return replace(read_object(document, limits), layout="file")


def read_json_lines(content: bytes, limits: Limits) -> Table:
    check_size(max(content.count(b"\n"), content.count(b"\r")) // 2, 0, limits)  # every other line may be empty
    return _table_of_batches(_lines_in_batches(content), limits)


def _list_in_batches(content: bytes) -> Iterator[dict[int, Any]]:
    """Records by row, a few megabytes at a time. A cut that falls within a record leaves a piece that is not JSON."""
    start = content.index(b"[") + 1
    row = 1
    while True:
        cut = _BETWEEN_RECORDS.search(content, start + _BYTES_AT_ONCE)
        piece = b"[" + (content[start : cut.start()] + b"}]" if cut else content[start:])
        records = orjson.loads(piece)
        if _may_have_lost_keys(records, piece):
            records = _parse_slowly(piece, 1)
        yield dict(enumerate(records, row))
        if cut is None:
            return
        start = cut.end() - 1
        row += len(records)


def _lines_in_batches(content: bytes) -> Iterator[dict[int, Any]]:
    stream = io.TextIOWrapper(io.BytesIO(content), "utf-8")
    first = 1
    while lines := stream.readlines(_BYTES_AT_ONCE):
        if max(map(len, lines)) > _BYTES_AT_ONCE:
            raise Refusal("too_large", f"The file has a line of more than {_BYTES_AT_ONCE:,} characters.")
        yield _line_records(lines, first)
        first += len(lines)


def _line_records(lines: list[str], first: int) -> dict[int, Any]:
    with suppress(orjson.JSONDecodeError):
        records = {row: orjson.loads(line) for row, line in enumerate(lines, first) if line.strip()}
        if not _may_have_lost_keys(list(records.values()), "".join(lines).encode()):
            return records
    return {row: _parse_slowly(line, row) for row, line in enumerate(lines, first) if line.strip()}


def _table_of_batches(batches: Iterator[dict[int, Any]], limits: Limits) -> Table:
    rows: list[int] = []
    parts: dict[Any, list[Column]] = {}
    for records in batches:
        for row, record in records.items():
            if not isinstance(record, dict):
                raise Refusal("invalid_data", f"Row {row} must be an object of column names and values.")
        columns = _record_columns(list(records.values()), limits)
        check_size(len(rows) + len(records), len(parts.keys() | columns), limits)
        for key in columns:
            if key not in parts:
                parts[key] = [_empty_column(len(rows))] if rows else []
        for key, earlier in parts.items():
            earlier.append(columns[key] if key in columns else _empty_column(len(records)))
        rows += records
    whole = [concatenate(_name(key), pieces) for key, pieces in parts.items()]
    return Table(_merge_spellings(whole), np.array(rows, np.intp), "file")


def _empty_column(rows: int) -> Column:
    return column_of("", [None] * rows)


def _parse(text: bytes) -> Any:
    with suppress(orjson.JSONDecodeError):
        document = orjson.loads(text)
        if not _may_have_lost_keys(document, text):
            return document
    return _parse_slowly(text, 1)


def _may_have_lost_keys(document: Any, text: bytes) -> bool:
    """orjson keeps only the last of a repeated key. Each key has a colon, so a lost one shows in their count."""
    colons = np.count_nonzero(np.frombuffer(text, np.uint8) == ord(":"))  # several times quicker than text.count
    if type(document) is list and colons == sum(len(record) for record in document if type(record) is dict):
        return False
    try:
        return colons != orjson.dumps(document).count(b":")
    except orjson.JSONEncodeError:  # nested deeper than it writes
        return True


def _with_repeats(pairs: list[tuple[str, Any]]) -> dict[Any, Any]:
    members: dict[Any, Any] = dict(pairs)
    if len(members) == len(pairs):
        return members
    members.clear()
    seen: Counter[str] = Counter()
    for name, value in pairs:
        members[_RepeatedKey(name, seen[name]) if seen[name] else name] = value
        seen[name] += 1
    return members


def _parse_slowly(text: bytes | str, first_line: int) -> Any:
    """Python's own parser is slower, but shows repeated keys and takes the NaN that Python writes."""
    try:
        return json.loads(text, object_pairs_hook=_with_repeats)
    except json.JSONDecodeError as error:
        line = first_line if isinstance(text, str) else error.lineno
        raise Refusal(
            "invalid_data", f"Line {line} is not valid JSON: {error.msg}, at character {error.colno}."
        ) from None
    except (ValueError, RecursionError):
        raise Refusal("invalid_data", "The JSON is nested too deeply or has a number that is too long.") from None


def _unwrap(document: dict[Any, Any]) -> Any:
    """The table within an envelope such as {"data": [...]}, or in pandas' default {"column": {"row": cell}}."""
    inner = document.get("data")
    if isinstance(inner, dict) or (isinstance(inner, list) and inner and isinstance(inner[0], dict)):
        if _RepeatedKey("data", 1) in document:
            raise Refusal("invalid_data", 'The file has the key "data" twice. Put all rows under one.')
        return inner
    columns = list(document.values())
    if all(isinstance(cells, dict) and cells.keys() == columns[0].keys() for cells in columns):
        return {name: [cells[row] for row in columns[0]] for name, cells in document.items()}
    return document


def _record_columns(records: Sequence[Any], limits: Limits) -> dict[Any, Column]:
    check_size(len(records), 0, limits)
    for index, record in enumerate(records):
        if type(record) is not dict and not isinstance(record, Mapping):
            detail = f"Row {index + 1} must be an object of column names and values."
            raise Refusal("invalid_data", detail, at=pointer("data", index))
    names = dict.fromkeys(chain.from_iterable(records))
    check_size(len(records), len(names), limits)
    return {name: column_of(_name(name), [record.get(name) for record in records]) for name in names}


def _merge_spellings(columns: list[Column]) -> list[Column]:
    """Records that spell a key in different ways fill one column, unless some record uses two of the spellings."""
    spellings: dict[str, list[Column]] = {}
    for column in columns:
        spellings.setdefault(column.key, []).append(column)
    merged = []
    for alike in spellings.values():
        merged += alike if len(alike) == 1 else _as_one_column(alike)
    return merged


def _as_one_column(alike: list[Column]) -> list[Column]:
    """One column with each row's filled cell; or `alike` unchanged, if a row has several."""
    filled = ~np.array([column.empty for column in alike])  # [columns, rows]
    if filled.sum(axis=0).max(initial=0) != 1:
        return alike
    rows = filled.shape[1]
    end_to_end = concatenate(alike[0].name, alike)
    return [end_to_end[filled.argmax(axis=0) * rows + np.arange(rows)]]


def _name(name: Any) -> str:
    return str(name).encode(errors="replace").decode()


def _column(name: str, values: Any) -> Column:
    if not hasattr(values, "dtype"):
        return column_of(name, list(values))
    if str(values.dtype) in ("float64", "Float64"):
        # A copy: the model keeps its training table, and the caller may go on to change the frame.
        return Column(name, np.array(values, np.float64))
    # Arrow would give a period as its number since 1970, which passes for a spreadsheet's date.
    if values.dtype != object and not isinstance(values.dtype, pd.PeriodDtype):
        with suppress(pa.ArrowException):  # a type that Arrow lacks
            return arrow_column(name, pa.array(values, from_pandas=True))
    return column_of(name, values.tolist())
