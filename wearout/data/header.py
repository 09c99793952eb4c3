"""Finding the row of column names below any titles, and the table beneath it."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import chain, islice, takewhile
from typing import Any

import numpy as np

from wearout.data.assignment import ROLE_NAMES
from wearout.data.cells import Column, Table, check_size, column_of, joined, name_key
from wearout.data.levels import level_name
from wearout.data.options import Format, TableOptions
from wearout.limits import DEFAULT_LIMITS, Limits
from wearout.problems import Refusal

SEARCHED_ROWS = 100
_SEARCHED_CELLS = 30_000
_LONGEST_NAME = 1000
_CELLS_AT_ONCE = 200_000
_WORD = re.compile(r"[\W\d]*(?![eE][-+]?\d|T\d\d:)[^\W\d]")  # has a letter, and is not 1e3 or a date with a time

Row = tuple[int, Sequence[Any]]  # its number in the file, and its cells


@dataclass(frozen=True)
class Header:
    """`known` counts the names that the request or a role would lead one to expect."""

    row: int
    names: list[str]
    known: int

    def format(self, options: TableOptions) -> Format:
        return Format(header_row=self.row, first_row=options.format.first_row, last_row=options.format.last_row)


def find_header(head: Sequence[Row], options: TableOptions) -> Header | None:
    """Of a file's first rows, the one with most expected names; failing that, with most words."""
    expected = {name_key(name) for name in ROLE_NAMES}
    mapped = {name_key(name) for name in options.columns.values() if name}
    best, best_score, searched = None, (0, 0, 0, False), 0
    for place, (row, cells) in enumerate(head):
        if options.format.header_row not in (None, row) or not any(map(filled, cells)):
            continue
        words = {name_key(cell) for cell in cells if isinstance(cell, str) and _WORD.match(cell)}
        # Titles can be as wordy as a header, but are seldom followed by numbers.
        below = next((after for _, after in head[place + 1 :] if any(map(filled, after))), ())
        over_data = any(filled(cell) and not _WORD.match(str(cell)) for cell in below)
        score = (len(words & mapped), len(words & expected), len(words), over_data)
        if best is None or score > best_score:
            check_size(0, len(cells), DEFAULT_LIMITS)
            names = [level_name(cell)[:_LONGEST_NAME] if filled(cell) else "" for cell in cells]
            best, best_score = Header(row, names, len(words & (mapped | expected))), score
        if (searched := searched + len(cells)) > _SEARCHED_CELLS:
            break
    return best


def no_header(options: TableOptions) -> Refusal:
    if options.format.header_row is None:
        return Refusal("invalid_data", f"The file has no table in its first {SEARCHED_ROWS} rows.")
    return Refusal("invalid_data", f"Row {options.format.header_row} holds no column names.", at="/format/header_row")


def head_rows(options: TableOptions) -> int:
    return options.format.header_row or SEARCHED_ROWS


def table_below(header: Header, rows: Iterable[Row], options: TableOptions, limits: Limits) -> Table:
    """The rows after the header, gathered a batch at a time. A short row ends in empty cells."""
    width, first, last = len(header.names), options.format.first_row or 0, options.format.last_row or np.inf
    body = (row for row in takewhile(lambda row: row[0] <= last, rows) if row[0] >= max(first, header.row + 1))
    numbers: list[list[int]] = []
    parts: list[list[Column]] = [[] for _ in header.names]
    while batch := list(islice(body, max(_CELLS_AT_ONCE // width, 200))):
        numbers.append([row for row, _ in batch])
        check_size(sum(map(len, numbers)), width, limits)
        even = [cells if len(cells) == width else _evened(row, cells, header) for row, cells in batch]
        for some, cells in zip(parts, zip(*even, strict=True), strict=True):
            some.append(column_of("", cells))
    columns = [joined(name, some) for name, some in zip(header.names, parts, strict=True)]
    return Table(columns, np.fromiter(chain.from_iterable(numbers), np.intp), "file")


def filled(cell: Any) -> bool:
    return cell is not None and bool(str(cell).strip())


def _evened(row: int, cells: Sequence[Any], header: Header) -> list[Any]:
    width = len(header.names)
    if any(map(filled, cells[width:])):
        detail = (
            f"Row {row} has {len(cells)} cells, but the header in row {header.row} has {width}. "
            "Quote cells that hold the separator, or set format.separator or format.header_row."
        )
        raise Refusal("invalid_data", detail, errors=[{"pointer": "/file", "detail": detail, "row": row}])
    return [*cells[:width], *[None] * (width - len(cells))]
