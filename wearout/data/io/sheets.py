"""The table among the sheets of a workbook, or of anything laid out like one, with its merged cells filled in."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import chain, islice
from typing import Any, NamedTuple

import numpy as np

from wearout.core.errors import Refusal
from wearout.core.limits import Limits
from wearout.data.cells import Table, name_key
from wearout.data.faults import listed, quoted
from wearout.data.io.header import (
    Header,
    Row,
    find_header,
    head_rows,
    is_filled,
    is_word,
    names_of,
    no_header,
    read_body,
    row_refusal,
)
from wearout.data.io.workbook_process import is_candidate_sheet
from wearout.data.options import TableOptions


class MergedRange(NamedTuple):
    """`top` and `bottom` are numbers of rows, `left` and `right` indexes into a row's cells. All four are included."""

    top: int
    left: int
    bottom: int
    right: int


def _fill_merged(rows: Iterable[Row], ranges: Iterable[MergedRange], width: int) -> Iterator[Row]:
    """The rows with each range's first cell copied into its others, as far as `width`.

    A row with no value of its own stays empty: a note merged down the margin must not make units of blank rows.
    """
    waiting = sorted((merged for merged in ranges if merged.left < width), reverse=True)
    values: dict[MergedRange, Any] = {}
    for row, cells in rows:
        if values:
            values = {merged: value for merged, value in values.items() if merged.bottom >= row}
        while waiting and waiting[-1].top <= row:
            merged = waiting.pop()
            has_value = merged.top == row and merged.left < len(cells)
            if merged.bottom >= row:
                values[merged] = cells[merged.left] if has_value else None
        if values and any(map(is_filled, cells)):
            cells = _with_values(row, cells, values, width)
        yield row, cells


def _with_names_merged_down(
    names: list[str], row: int, head: Sequence[Row], ranges: Iterable[MergedRange]
) -> list[str]:
    """The names in `row`, and in its blanks those that are merged down into it."""
    above = dict(head)
    taken = {name_key(name) for name in names}
    names = list(names)
    for merged in ranges:
        if merged.top < row <= merged.bottom and merged.left < len(names) and not names[merged.left]:
            for name in names_of(above.get(merged.top, ())[merged.left : merged.left + 1]):
                if name_key(name) not in taken:
                    names[merged.left] = name
    return names


def _check_rows_are_units(table: Table, ranges: Sequence[MergedRange], options: TableOptions) -> None:
    """Refuse rows that, once filled in, could pass for more or fewer units than they are."""
    if not len(table):
        return
    below = [merged for merged in ranges if merged.bottom >= table.rows[0] and merged.top <= table.rows[-1]]
    if below:
        _check_no_number_across(table, below, options)
        _check_no_row_merged_down(table, below)


def _check_no_number_across(table: Table, ranges: Sequence[MergedRange], options: TableOptions) -> None:
    """A footer such as the year would be an age. Text is refused when the column is read."""
    named = [index for index, column in enumerate(table.columns) if column.name]
    ends = {name_key(options.columns.get(role) or role) for role in ("lower", "upper")}
    if len(named) < 2 or {table.columns[index].key for index in named} == ends:
        return  # an age merged over both ends is an exact failure
    for merged in ranges:
        if merged.left <= named[0] and named[-1] <= merged.right and merged.top >= table.rows[0]:
            cell = table.columns[named[0]].cell(int(np.searchsorted(table.rows, merged.top)))
            if cell[:1].isdigit() and not is_word(cell):
                detail = (
                    f"Row {merged.top} has {quoted(cell)} merged across the table. "
                    "Delete it if it is a note, or else write out each cell."
                )
                raise row_refusal(merged.top, detail)


def _check_no_row_merged_down(table: Table, ranges: Sequence[MergedRange]) -> None:
    """A row merged downwards in all its cells is one unit if all rows are so. Otherwise it may be several alike."""
    down = [merged for merged in ranges if merged.bottom > merged.top]
    if not down:
        return
    starts = np.searchsorted(table.rows, [merged.top for merged in down])
    ends = np.searchsorted(table.rows, [merged.bottom for merged in down])
    empty = np.array([column.empty for column in table.columns])  # [columns, rows]
    merged_with_next = np.zeros_like(empty)
    for merged, start, end in zip(down, starts, ends, strict=True):
        merged_with_next[merged.left : merged.right + 1, start:end] = True
    used = ~empty.all(axis=0)
    next_is_used = np.isin(table.rows + 1, table.rows[used])
    tall = used & (empty | merged_with_next).all(axis=0) & ~next_is_used
    if tall.any() and (used & ~tall).any():
        row = int(table.rows[tall.argmax()])
        detail = (
            f"Row {row} is merged with the next in all its cells, so it may be one unit or more. "
            "Unmerge it and give each unit a row of its own, or delete it if it is a note."
        )
        raise row_refusal(row, detail)


def _with_values(row: int, cells: Sequence[Any], values: dict[MergedRange, Any], width: int) -> list[Any]:
    whole = [*cells, *[None] * (width - len(cells))]
    end = 0
    for merged in sorted(values, key=lambda merged: merged.left):
        if merged.left < end:
            raise row_refusal(row, f"Merged ranges overlap in row {row}. Unmerge them, and write out each cell.")
        end = min(merged.right + 1, width)
        whole[merged.left : end] = [values[merged]] * (end - merged.left)
    return whole


@dataclass(frozen=True)
class Sheet:
    """`rows` are read once. A merged range has its value in its first cell only, and None in the others.

    They are filled in after the header is found, so that a merged title or name counts once.
    """

    name: str
    rows: Iterable[Row]
    merged: Sequence[MergedRange] = ()
    visible: bool = True


def table_of_sheets(sheets: Sequence[Sheet], options: TableOptions, limits: Limits) -> Table:
    """The table in the sheet that `format.sheet` names, or else in the visible one that has the expected columns."""
    found: list[tuple[Sheet, Header]] = []
    for sheet in _candidates(sheets, options.format.sheet):
        rows = iter(sheet.rows)
        head = list(islice(rows, head_rows(options)))
        if header := find_header(head, options):
            names = _with_names_merged_down(header.names, header.row, head, sheet.merged)
            found.append((replace(sheet, rows=chain(head, rows)), replace(header, names=names)))
    if not found:
        raise no_header(options)
    sheet, header = _best_sheet(found)
    rows = _fill_merged(sheet.rows, sheet.merged, len(header.names))
    table = read_body(header, rows, options, limits)
    _check_rows_are_units(table, sheet.merged, options)
    written = replace(header.format(options), sheet=sheet.name)
    return replace(table, format=written, sheets=[sheet.name for sheet in sheets])


def _candidates(sheets: Sequence[Sheet], chosen: str | int | None) -> list[Sheet]:
    candidates = [
        sheet for index, sheet in enumerate(sheets, 1) if is_candidate_sheet(chosen, index, sheet.name, sheet.visible)
    ]
    if not candidates and chosen is not None:
        names = listed([sheet.name for sheet in sheets])
        detail = f"There is no sheet {quoted(str(chosen))}. The sheets are {names}."
        raise Refusal("invalid_data", detail, at="/format/sheet")
    return candidates


def _best_sheet(found: list[tuple[Sheet, Header]]) -> tuple[Sheet, Header]:
    most = max(header.known for _, header in found)
    best = [(sheet, header) for sheet, header in found if header.known == most]
    if len(best) > 1 and most > 0:
        names = listed([sheet.name for sheet, _ in best])
        detail = (
            f"The sheets {names} each have such a table, and only one is read. If they are parts of one table, "
            "such as its failures and its survivors, put them on one sheet. Otherwise choose one with format.sheet."
        )
        raise Refusal("invalid_data", detail, at="/format/sheet")
    return best[0]
