"""What calamine leaves out of a sheet.

It reads #REF!, or a formula with no result, as an empty cell, which may mean "still working". These become text.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from itertools import chain, repeat
from typing import Any

NOT_CALCULATED = "#FORMULA NOT CALCULATED"
ERROR = "#ERROR!"

Bounds = tuple[int, int, int, int]  # top, left, bottom and right, counted from 0 and all included


@dataclass
class Corrections:
    """The text that ranges of cells should hold, and the merged ranges that calamine does not report."""

    texts: list[tuple[Bounds, str]] = field(default_factory=list)
    merged: list[Bounds] = field(default_factory=list)

    def set_cell(self, row: int, column: int, text: str) -> None:
        self.texts.append(((row, column, row, column), text))

    @property
    def cells(self) -> int:
        return sum((bottom - top + 1) * (right - left + 1) for (top, left, bottom, right), _ in self.texts)

    def applied(self, rows: Iterable[list[Any]], left: int, right: int) -> Iterator[list[Any]]:
        """`rows` start at the sheet's top and at column `left`. They are widened to `right`, and added to."""
        by_row: dict[int, list[tuple[int, int, str]]] = {}
        for (top, start, bottom, end), text in self.texts:
            for row in range(top, bottom + 1):
                by_row.setdefault(row, []).append((start - left, end + 1 - left, text))
        for row, cells in enumerate(chain(rows, repeat(None))):  # None is a row below those that calamine read
            if cells is None and not by_row:
                return
            cells = cells or []
            cells += [""] * (right + 1 - left - len(cells))
            for start, end, text in by_row.pop(row, ()):
                cells[start:end] = [text] * (end - start)
            yield cells
