"""Parquet files, whose few bytes can stand for a great many cells."""

from collections.abc import Iterator
from itertools import accumulate

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from wearout.core.errors import Refusal
from wearout.core.limits import Limits
from wearout.data.cells import NESTED, Column, Table, arrow_column, check_size, check_unpacked, concatenate

_BYTES_OF_A_CELL = 32  # what a cell may unpack to however well it packs, as in a constant column
_LEAST_BYTES_OF_A_VALUE = 8
_LEAST_ROWS_AT_ONCE = 16
_ROWS_AT_ONCE = 65_536
_BYTES_AT_ONCE = 200_000_000


def read_parquet(content: bytes, packed_size: int, limits: Limits) -> Table:
    """`packed_size` is the size of the file as it was sent, which may have been in an archive."""
    try:
        return _read(content, packed_size, limits)
    except Refusal:
        raise
    except (pa.ArrowException, OSError, ValueError, OverflowError) as error:
        raise Refusal("invalid_data", f"The file cannot be read as Parquet: {str(error)[:200]}") from None


def _read(content: bytes, packed_size: int, limits: Limits) -> Table:
    file = pq.ParquetFile(pa.BufferReader(content))
    metadata = file.metadata
    check_size(metadata.num_rows, metadata.num_columns, limits)

    def check(unpacked: int) -> None:
        check_unpacked(unpacked, packed_size, limits, metadata.num_rows * metadata.num_columns * _BYTES_OF_A_CELL)

    declared = sum(metadata.row_group(group).total_byte_size for group in range(metadata.num_row_groups))
    check(declared)
    row_bytes = sum(_value_size(metadata.schema.column(index)) for index in range(metadata.num_columns))
    check(metadata.num_rows * row_bytes)
    fields = list(file.schema_arrow)
    names = [field.name for field in fields if _is_flat(field)]
    check(_size_of_lists_read(metadata, set(names)))
    parts: list[list[Column]] = []
    rows = unpacked = 0
    for batch in _batches(content, list(dict.fromkeys(names)), metadata.num_columns, declared):
        batch.validate(full=True)
        flat = _flat_columns(batch, names)
        rows += batch.num_rows
        unpacked += sum(map(_unpacked_size, flat))
        check_size(rows, len(names), limits)
        check(unpacked)
        parts.append([arrow_column("", cells) for cells in flat])
    read = (concatenate(name, [part[index] for part in parts]) for index, name in enumerate(names))
    # A nested column is not unpacked, but keeps its place, so that asking for it is refused as in JSON.
    nested = pa.chunked_array([pa.repeat(NESTED, rows)]) if len(names) < len(fields) else None
    columns = [next(read) if _is_flat(field) else Column(field.name, text=nested) for field in fields]
    return Table(columns, np.arange(1, rows + 1), "file")


def _value_size(column: pq.ColumnSchema) -> int:
    return max(column.length, _LEAST_BYTES_OF_A_VALUE)


def _is_flat(field: pa.Field) -> bool:
    """A period of pandas counts as nested too: it is stored as its number since 1970, which would pass for a date."""
    # Arrow gives the field its extension type only once pandas has registered that.
    extension = getattr(field.type, "extension_name", None)
    is_period = extension == "pandas.period" or b"pandas.period" in (field.metadata or {}).values()
    return not (pa.types.is_nested(field.type) or is_period)


def _flat_columns(batch: pa.RecordBatch, names: list[str]) -> list[pa.Array]:
    """The columns in the order of `names`. Asked for a name, Arrow gives every column with that name or path."""
    by_name: dict[str, list[pa.Array]] = {}
    for field, cells in zip(batch.schema, batch.columns, strict=True):
        if _is_flat(field):
            by_name.setdefault(field.name, []).append(cells)
    return [by_name[name].pop(0) for name in names]


def _size_of_lists_read(metadata: pq.FileMetaData, names: set[str]) -> int:
    """Of the lists that Arrow unpacks unasked, because their path begins with a flat column's name."""
    size = 0
    for index in range(metadata.num_columns):
        column = metadata.schema.column(index)
        beginnings = accumulate(column.path.split("."), "{}.{}".format)
        if column.max_repetition_level and not names.isdisjoint(beginnings):
            values = sum(metadata.row_group(group).column(index).num_values for group in range(metadata.num_row_groups))
            size += values * _value_size(column)
    return size


def _batches(content: bytes, names: list[str], width: int, declared: int) -> Iterator[pa.RecordBatch]:
    """One long cell may be repeated in every row, so text stays a dictionary until its size is known."""
    source = pa.BufferReader(content)
    started = False
    try:
        file = pq.ParquetFile(source, read_dictionary=list(range(width)))
        for batch in file.iter_batches(_ROWS_AT_ONCE, columns=names, use_threads=False):
            started = True
            yield batch
    except (pa.ArrowNotImplementedError, OSError):
        if started:
            raise
        # Arrow makes no dictionary of delta-encoded text. No cell is longer than the file's declared size.
        rows = min(max(_BYTES_AT_ONCE // max(declared, 1), _LEAST_ROWS_AT_ONCE), _ROWS_AT_ONCE)
        yield from pq.ParquetFile(source).iter_batches(rows, columns=names, use_threads=False)


def _unpacked_size(cells: pa.Array) -> int:
    if not pa.types.is_dictionary(cells.type):
        return cells.nbytes
    return pc.sum(pc.binary_length(cells.dictionary).take(cells.indices)).as_py() or 0
