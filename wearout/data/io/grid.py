"""Laying the cells of HTML or XML out as sheets. A few bytes of a span or an index can stand for many cells."""

from typing import Any, NamedTuple

from wearout.core.errors import Refusal
from wearout.core.limits import Limits
from wearout.data.cells import Table, check_size, check_unpacked
from wearout.data.faults import quoted
from wearout.data.io.header import Row, head_rows, is_filled
from wearout.data.io.sheets import MergedRange, Sheet, table_of_sheets
from wearout.data.options import TableOptions

# About what each takes in memory, without its text.
_BYTES_OF_A_CELL = 40
_BYTES_OF_A_ROW = 150
_BYTES_OF_A_GRID = 1000


class Document:
    """The sheets of a file of `packed_size` bytes, held together to the limits on unpacking."""

    def __init__(self, packed_size: int, options: TableOptions, limits: Limits) -> None:
        self.sheets: list[Sheet] = []
        self._packed = packed_size
        self._options = options
        self._limits = limits
        self._size = 0

    def add_size(self, size: int) -> None:
        self._size += size
        check_unpacked(self._size, self._packed, self._limits)

    def check_shape(self, rows: int, columns: int) -> None:
        """Rows are counted exactly once the header is known."""
        check_size(max(rows - head_rows(self._options), 0), columns, self._limits)

    def table(self) -> Table:
        table = table_of_sheets(self.sheets, self._options, self._limits)
        index = table.sheets.index(table.format.sheet)
        if self._options.format.sheet is None and len(table):
            for later in self.sheets[index + 1 :]:
                _check_is_no_continuation(later, table)
        return table


class _Span(NamedTuple):
    merged: MergedRange
    size: int  # of its cells in one row


class Grid:
    """One sheet, written row by row and from left to right."""

    def __init__(self, document: Document) -> None:
        document.add_size(_BYTES_OF_A_GRID)
        self.rows: list[Row] = []
        self.cells: list[Any] = []  # of the last row
        self.covered: set[int] = set()  # columns in the last row that a cell above reaches down to
        self._document = document
        self._spans: list[_Span] = []
        self._merged: list[MergedRange] = []

    @property
    def row(self) -> int:
        return self.rows[-1][0] if self.rows else 0

    def add_row(self, row: int) -> None:
        self._merged += [span.merged for span in self._spans if span.merged.bottom < row]
        self._spans = [span for span in self._spans if span.merged.bottom >= row]
        self._document.add_size(_BYTES_OF_A_ROW + sum(span.size for span in self._spans))
        self._document.check_shape(len(self.rows), 0)
        self.covered = {index for merged, _ in self._spans for index in range(merged.left, merged.right + 1)}
        self.cells = []
        self.rows.append((row, self.cells))

    def add_cell(self, index: int, value: Any, width: int, height: int) -> None:
        gap = index - len(self.cells)
        text_size = len(value) if isinstance(value, str) else 0
        size = width * (_BYTES_OF_A_CELL + text_size)
        self._document.add_size(gap * _BYTES_OF_A_CELL + size)
        if gap or width > 1 or height > 1:
            self._document.check_shape(0, index + width)
        self.cells += [None] * gap + [value] + [None] * (width - 1)
        if width > 1 or height > 1:
            self._spans.append(_Span(MergedRange(self.row, index, self.row + height - 1, index + width - 1), size))

    def end_spans(self) -> None:
        """Let no cell reach below the last row."""
        self._merged += [merged._replace(bottom=self.row) for merged, _ in self._spans]
        self._spans = []

    def sheet(self, name: str, visible: bool) -> Sheet:
        self.end_spans()
        return Sheet(name, self.rows, self._merged, visible)


def _check_is_no_continuation(sheet: Sheet, table: Table) -> None:
    """Reports break a long table into pages. One that starts with data and no header would be lost."""
    first = next((cells for _, cells in sheet.rows if any(map(is_filled, cells))), [])
    if len(first) != len(table.columns):
        return
    last = [column.cell(len(table) - 1) for column in table.columns]
    pairs = [(str(new), old) for new, old in zip(first, last, strict=True) if is_filled(new) and is_filled(old)]
    numbers = [new for new, old in pairs if old[0].isdigit()]
    if numbers and all(number[:1].isdigit() for number in numbers):
        detail = (
            f"{quoted(sheet.name)} seems to hold more rows of {quoted(str(table.format.sheet))}. Join them into one "
            "table. Only if it holds other data, choose the table with format.sheet."
        )
        raise Refusal("invalid_data", detail, at="/format/sheet")
