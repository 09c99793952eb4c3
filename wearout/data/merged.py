"""Merged cells: a merged range holds its value in every cell."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

from wearout.data.header import Row, filled
from wearout.problems import Refusal


class MergedRange(NamedTuple):
    """`top` and `bottom` are numbers of rows, `left` and `right` indexes into a row's cells. All four are included."""

    top: int
    left: int
    bottom: int
    right: int


def fill_merged(rows: Iterable[Row], ranges: Iterable[MergedRange], width: int) -> Iterator[Row]:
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
        if values and any(map(filled, cells)):
            cells = _with_values(row, cells, values, width)
        yield row, cells


def _with_values(row: int, cells: Sequence[Any], values: dict[MergedRange, Any], width: int) -> list[Any]:
    whole = [*cells, *[None] * (width - len(cells))]
    end = 0
    for merged in sorted(values, key=lambda merged: merged.left):
        if merged.left < end:
            raise Refusal("invalid_data", f"Merged ranges overlap in row {row}. Unmerge them.")
        end = min(merged.right + 1, width)
        whole[merged.left : end] = [values[merged]] * (end - merged.left)
    return whole
