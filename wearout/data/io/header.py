"""Finding the column names below any titles, and reading the rows beneath them.

A header has one row, or two: groups over their sub-headings, beside single names that are merged down.
A merged cell has its text in its first cell and blanks in the others, in a workbook as in the CSV file saved from it.
"""

import re
from collections import Counter
from collections.abc import Iterable, Sequence, Set
from dataclasses import dataclass
from itertools import chain, islice, takewhile, zip_longest
from typing import Any

import numpy as np

from wearout.core.errors import Refusal
from wearout.core.limits import DEFAULT_LIMITS, Limits
from wearout.data.cells import LONGEST_NAME, Column, Table, check_size, column_of, concatenate, name_key
from wearout.data.faults import quoted
from wearout.data.levels import level_name
from wearout.data.options import Format, TableOptions
from wearout.data.roles import ROLE_NAMES

SEARCHED_ROWS = 100
_SEARCHED_CELLS = 30_000
_COMPARED_ROWS = 20  # below the header, to tell sub-headings from data
_CELLS_AT_ONCE = 200_000
_LEAST_ROWS_AT_ONCE = 200

Row = tuple[int, Sequence[Any]]  # its number in the file, and its cells
_ROLE_KEYS = frozenset(name_key(name) for name in ROLE_NAMES)
_WORD = re.compile(r"[\W\d]*(?![eE][-+]?\d|T\d\d:)[^\W\d]")  # has a letter, and is not 1e3 or a date with a time
_DIGIT = re.compile(r"\d")

Cells = Sequence[Any]


@dataclass(frozen=True)
class Header:
    """The data follow `row`. `known` counts the names that the request or a role would lead one to expect.

    A header of two rows is found again from `found_row`, which may be either.
    """

    row: int
    names: list[str]
    known: int
    found_row: int

    def format(self, options: TableOptions) -> Format:
        given = options.format
        return Format(header_row=self.found_row, first_row=given.first_row, last_row=given.last_row)


def find_header(head: Sequence[Row], options: TableOptions) -> Header | None:
    """Of a file's first rows, the one with most expected names (failing that, words), and any second row it has."""
    mapped = {name_key(name) for name in options.columns.values() if name}
    index = _header_index(head, options.format.header_row, mapped)
    if index is None:
        return None
    row, cells = head[index]
    if options.format.header_row is None:
        _check_is_not_data(row, cells, mapped)
    last_row, names = _whole_header(head, index, options.format.first_row, mapped)
    return Header(last_row, names, len(_words(names) & (mapped | _ROLE_KEYS)), row)


def _header_index(head: Sequence[Row], given: int | None, mapped: set[str]) -> int | None:
    """The row with most mapped names, then most names of roles, then most words; or the one `given`."""
    best = None
    best_score = (0, 0, 0, False)
    searched = 0
    for index, (row, cells) in enumerate(head):
        if given not in (None, row) or not any(map(is_filled, cells)):
            continue
        words = _words(cells)
        # Titles can be as wordy as a header, but are seldom followed by numbers.
        below = next((after for _, after in head[index + 1 :] if any(map(is_filled, after))), ())
        over_data = any(is_filled(cell) and not is_word(str(cell)) for cell in below)
        score = (len(words & mapped), len(words & _ROLE_KEYS), len(words), over_data)
        if best is None or score > best_score:
            check_size(0, len(cells), DEFAULT_LIMITS)
            best, best_score = index, score
        searched += len(cells)
        if searched > _SEARCHED_CELLS:
            break
    return best


def _whole_header(head: Sequence[Row], index: int, first_row: int | None, mapped: set[str]) -> tuple[int, list[str]]:
    """The header's last row, and its names."""
    row, cells = head[index]
    names = names_of(cells)
    after = [cells for _, cells in head[index + 1 : index + 1 + _COMPARED_ROWS]]
    both = _with_row_below(cells, after[0], after[1:], mapped) if after else None
    if both:
        next_row = head[index + 1][0]
        gained = len(_words(both) & mapped) > len(_words(names) & mapped)
        lost = (_words(names) - _words(both)) & (mapped | _ROLE_KEYS)
        # A request that sets the first row may have been written for the names in the upper row alone.
        if first_row is None or gained or (first_row > next_row + 1 and not lost):
            return next_row, both
    if index > 0:
        _, above = head[index - 1]
        both = _with_row_above(above, cells, after, mapped)
        if both:
            return row, both
    return row, names


def _words(cells: Sequence[Any]) -> set[str]:
    return {name_key(cell) for cell in cells if is_word(cell)}


def _check_is_not_data(row: int, cells: Sequence[Any], mapped: set[str]) -> None:
    """A file without a header would lose its first unit, once the request named the columns after that unit's cells."""
    names = names_of(cells)
    if _is_numbering(names):
        return  # as pandas numbers columns that have no names
    for name in names:
        if name_key(name) in mapped and name[:1].isdigit() and not is_word(name):
            detail = (
                f"Row {row} has {quoted(name)} for a name, so it looks like data. Add a row of names above the data. "
                f"Only if row {row} does hold the names, set format.header_row to {row}."
            )
            raise Refusal("invalid_data", detail, at="/format/header_row")


def no_header(options: TableOptions) -> Refusal:
    if options.format.header_row is None:
        return Refusal("invalid_data", f"The file has no table in its first {SEARCHED_ROWS} rows.")
    return Refusal("invalid_data", f"Row {options.format.header_row} holds no column names.", at="/format/header_row")


def row_refusal(row: int, detail: str) -> Refusal:
    return Refusal("invalid_data", detail, errors=[{"pointer": "/file", "detail": detail, "row": row}])


def head_rows(options: TableOptions) -> int:
    return options.format.header_row + _COMPARED_ROWS if options.format.header_row else SEARCHED_ROWS


def read_body(header: Header, rows: Iterable[Row], options: TableOptions, limits: Limits) -> Table:
    """The rows after the header, gathered a batch at a time. A short row ends in empty cells."""
    width = len(header.names)
    first = max(options.format.first_row or 0, header.row + 1)
    last = options.format.last_row or np.inf
    body = (row for row in takewhile(lambda row: row[0] <= last, rows) if row[0] >= first)
    batch_size = max(_CELLS_AT_ONCE // width, _LEAST_ROWS_AT_ONCE)
    row_numbers: list[list[int]] = []  # by batch
    pieces: list[list[Column]] = [[] for _ in header.names]  # by column, then by batch
    while batch := list(islice(body, batch_size)):
        row_numbers.append([row for row, _ in batch])
        check_size(sum(map(len, row_numbers)), width, limits)
        by_row = [cells if len(cells) == width else _fit_to_header(row, cells, header) for row, cells in batch]
        by_column = zip(*by_row, strict=True)
        for column_pieces, cells in zip(pieces, by_column, strict=True):
            column_pieces.append(column_of("", cells))
    columns = [concatenate(name, column_pieces) for name, column_pieces in zip(header.names, pieces, strict=True)]
    return Table(columns, np.fromiter(chain.from_iterable(row_numbers), np.intp), "file")


def _fit_to_header(row: int, cells: Sequence[Any], header: Header) -> list[Any]:
    width = len(header.names)
    if any(map(is_filled, cells[width:])):
        detail = (
            f"Row {row} has {len(cells)} cells, but the header in row {header.row} has {width}. "
            "Quote cells that hold the separator, such as numbers with a decimal comma. "
            "If the separator or the row of names is another, set format.separator or format.header_row."
        )
        raise row_refusal(row, detail)
    return [*cells[:width], *[None] * (width - len(cells))]


def is_filled(cell: Any) -> bool:
    return cell is not None and bool(str(cell).strip())


def is_word(cell: Any) -> bool:
    return isinstance(cell, str) and bool(_WORD.match(cell))


def names_of(cells: Cells) -> list[str]:
    return [level_name(cell)[:LONGEST_NAME] if is_filled(cell) else "" for cell in cells]


def _with_row_below(header: Cells, below: Cells, data: Sequence[Cells], mapped: Set[str]) -> list[str] | None:
    """The names, if the row below holds sub-headings. A row of data has numbers, or words that recur."""
    upper, lower = _side_by_side(header, below)
    groups = _groups(upper, lower)
    indices = [index for index, name in enumerate(lower) if name]
    if not any(groups) or not all(_is_heading(below[index], _column(data, index)) for index in indices):
        return None
    # A lone word under a name is mostly its unit of measure.
    for index in indices:
        if (
            upper[index]
            and not groups[index]
            and _name_priority(upper[index], mapped) >= _name_priority(lower[index], mapped)
        ):
            lower[index] = ""
    return _combine_rows(upper, lower, groups, mapped)


def _with_row_above(above: Cells, header: Cells, data: Sequence[Cells], mapped: Set[str]) -> list[str] | None:
    """The names, if the row above holds groups. It may be a title all the same, so it mostly fills in blanks."""
    upper, lower = _side_by_side(above[: len(header)], header)
    if not any(name and lower[index] for index, name in enumerate(upper)):
        return None
    groups = _groups(upper, lower)
    for index, name in enumerate(upper):
        if name and not lower[index] and name_key(name) not in mapped and not _may_name(name, _column(data, index)):
            upper[index] = ""
    if not all(is_word(name) for name in upper if name):  # as in "Time, 14:30"
        upper = [""] * len(upper)
    return _combine_rows(upper, lower, groups, mapped)


def _side_by_side(upper: Cells, lower: Cells) -> tuple[list[str], list[str]]:
    pairs = list(zip_longest(names_of(upper), names_of(lower), fillvalue=""))
    return [name for name, _ in pairs], [name for _, name in pairs]


def _column(data: Sequence[Cells], index: int) -> list[str]:
    return [name for name in names_of([cells[index] for cells in data if index < len(cells)]) if name]


def _groups(upper: list[str], lower: list[str]) -> list[str]:
    """Each column's group: a name that stands over two or more sub-headings."""
    groups = [""] * len(upper)
    for index in range(1, len(upper)):
        if lower[index - 1] and lower[index] and not upper[index]:
            groups[index - 1] = groups[index] = upper[index - 1] or groups[index - 1]
    return groups


def _is_heading(cell: Any, column: list[str]) -> bool:
    """Whether a cell is unlike those below it."""
    if not is_word(cell) or name_key(cell) in map(name_key, column):
        return False
    return not _DIGIT.search(cell) or not all(map(is_word, column))


def _may_name(name: str, column: list[str]) -> bool:
    """Whether a word may name the column. A title must not give a role to the row numbers that pandas or R write."""
    if not column:
        return False
    return not (name_key(name) in _ROLE_KEYS and _is_numbering(column))


def _is_numbering(cells: list[str]) -> bool:
    """Whether the cells count up from 0 or from 1."""
    return any(cells == [str(first + index) for index in range(len(cells))] for first in (0, 1))


def _name_priority(name: str, mapped: Set[str]) -> tuple[bool, bool]:
    return name_key(name) in mapped, name_key(name) in _ROLE_KEYS


def _combine_rows(upper: list[str], lower: list[str], groups: list[str], mapped: Set[str]) -> list[str]:
    """A sub-heading has its group before it where it occurs twice, or where the request spells it so."""
    names = [sub_heading or single for single, sub_heading in zip(upper, lower, strict=True)]
    uses = Counter(names)
    singles = {name_key(single) for single, sub_heading in zip(upper, lower, strict=True) if not sub_heading}
    not_found = mapped - {name_key(name) for name in names}
    for index, group in enumerate(groups):
        name = names[index]
        in_full = f"{group} {name}"
        if group and (uses[name] > 1 or name_key(name) in singles or name_key(in_full) in not_found):
            names[index] = in_full
    return names
