"""Workbooks in the XML of Excel 2003 (SpreadsheetML)."""

import re
from contextlib import suppress
from datetime import datetime, timedelta
from typing import Any
from xml.parsers import expat

from wearout.core.errors import Refusal
from wearout.core.limits import Limits
from wearout.data.cells import Table
from wearout.data.faults import quoted
from wearout.data.io.grid import Document, Grid
from wearout.data.io.workbook_process import duration_text
from wearout.data.io.workbook_process.corrections import NOT_CALCULATED
from wearout.data.options import TableOptions

_DEEPEST = 100
_SHEET = ["Workbook", "Worksheet"]
_COLUMN = [*_SHEET, "Table", "Column"]
_ROW = [*_SHEET, "Table", "Row"]
_CELL = [*_ROW, "Cell"]
_DATA = [*_CELL, "Data"]  # a comment on a cell has Data too, but deeper
_VISIBLE = [*_SHEET, "WorksheetOptions", "Visible"]
_STYLE = ["Workbook", "Styles", "Style"]
_DURATION = re.compile(r"\[(?:h+|m+|s+)\]", re.IGNORECASE)
_WHOLE = re.compile(r"\s*\d{1,9}\s*")


def read_xml_workbook(content: bytes, packed_size: int, options: TableOptions, limits: Limits) -> Table:
    document = Document(packed_size, options, limits)
    reader = _Reader(document)
    parser = expat.ParserCreate("utf-8")  # whatever the file declares, it is UTF-8 by now
    parser.buffer_text = True
    parser.StartDoctypeDeclHandler = _refuse_doctype
    parser.StartElementHandler = reader.start
    parser.EndElementHandler = reader.end
    parser.CharacterDataHandler = reader.write
    try:
        parser.Parse(content.lstrip(), True)
    except expat.ExpatError as error:
        raise Refusal("invalid_data", f"The XML is damaged or cut short: {error}.") from None
    return document.table()


def _refuse_doctype(*_: Any) -> None:
    """Only a DOCTYPE can define entities, which may grow without bound or name other files."""
    raise Refusal("invalid_data", "XML with a DOCTYPE is not read. Save the table as XLSX.")


class _Reader:
    def __init__(self, document: Document) -> None:
        self._document = document
        self._path: list[str] = []
        self._attributes: dict[str, dict[str, str]] = {}  # of the latest element of each name
        self._text: list[str] = []
        self._type: str | None = None  # of the open cell's data
        self._duration_styles: set[str | None] = set()
        self._start_sheet()

    def start(self, tag: str, attributes: dict[str, str]) -> None:
        name = _unprefixed(tag)
        path = self._path
        path.append(name)
        own = {_unprefixed(key): value for key, value in attributes.items()}
        self._attributes[name] = own
        if path[0] != "Workbook" or len(path) > _DEEPEST:
            detail = f"The file is XML ({quoted(tag)}), but not an Excel 2003 workbook. Save the table as XLSX."
            raise Refusal("invalid_data", detail)
        if path in (_CELL, _VISIBLE):
            self._text = []
            self._type = None
        elif path == _DATA:
            self._type = own.get("Type")
        elif path == _ROW:
            self._start_row(own)
        elif path == _COLUMN:
            self._add_columns(own)
        elif path == _SHEET:
            self._start_sheet()
        elif path[:3] == _STYLE:
            if _DURATION.search(own.get("Format", "")) or own.get("Parent", "") in self._duration_styles:
                self._duration_styles.add(self._attributes["Style"].get("ID", ""))
        elif name == "Sup":
            self.write("^")  # a footnote or a power is not one more digit

    def write(self, text: str) -> None:
        if self._path[: len(_DATA)] == _DATA or self._path == _VISIBLE:
            self._text.append(text)

    def end(self, _: str) -> None:
        if self._path == _CELL:
            self._add_cell(self._attributes["Cell"])
        elif self._path == _VISIBLE:
            self._visible = "Hidden" not in "".join(self._text)
        elif self._path == _SHEET:
            name = self._attributes["Worksheet"].get("Name") or f"Sheet{len(self._document.sheets) + 1}"
            self._document.sheets.append(self._grid.sheet(name, self._visible))
        self._path.pop()

    def _start_sheet(self) -> None:
        self._grid = Grid(self._document)
        self._visible = True
        self._next_row = 1
        self._column_styles: list[str | None] = []

    def _add_columns(self, column: dict[str, str]) -> None:
        styles = self._column_styles
        first = self._number(column, "Index", least=len(styles) + 1)
        last = first + self._number(column, "Span", least=0)
        self._document.check_shape(0, last)
        styles += [None] * (first - 1 - len(styles))
        styles += [column.get("StyleID")] * (last - first + 1)

    def _start_row(self, row: dict[str, str]) -> None:
        self._grid.add_row(self._number(row, "Index", least=self._next_row))
        self._next_row = self._grid.row + 1 + self._number(row, "Span", least=0)

    def _add_cell(self, cell: dict[str, str]) -> None:
        index = self._number(cell, "Index", least=len(self._grid.cells) + 1) - 1
        width = self._number(cell, "MergeAcross", least=0) + 1
        height = self._number(cell, "MergeDown", least=0) + 1
        text = "".join(self._text).strip()
        if text and index in self._grid.covered:
            raise Refusal("invalid_data", f"Row {self._grid.row} has a value under a merged cell. Unmerge the cells.")
        if text:
            value = _typed(text, self._type, self._is_duration(cell, index))
        else:
            value = NOT_CALCULATED if "Formula" in cell and self._type != "String" else None
        self._grid.add_cell(index, value, width, height)

    def _is_duration(self, cell: dict[str, str], index: int) -> bool:
        of_column = self._column_styles[index] if index < len(self._column_styles) else None
        style = cell.get("StyleID") or self._attributes["Row"].get("StyleID") or of_column
        return style in self._duration_styles

    def _number(self, attributes: dict[str, str], name: str, least: int) -> int:
        """An index or a span, which is `least` if it is left out."""
        written = attributes.get(name)
        if written is None:
            return least
        if not _WHOLE.fullmatch(written) or int(written) < least:
            detail = f"The XML is damaged near row {self._grid.row}: ss:{name} cannot be {quoted(written)} there."
            raise Refusal("invalid_data", detail)
        return int(written)


def _unprefixed(name: str) -> str:
    return name.rpartition(":")[2]


def _typed(text: str, kind: str | None, is_duration: bool) -> Any:
    """A cell that does not fit its type stays text, as do dates and errors such as #REF!."""
    with suppress(ValueError, OverflowError, TypeError):
        if kind == "Number" and "_" not in text:
            return duration_text(timedelta(days=float(text))) if is_duration else float(text)
        if kind == "DateTime" and is_duration:
            return duration_text(_since_day_zero(datetime.fromisoformat(text)))
    if kind == "Boolean":
        return {"1": "true", "0": "false"}.get(text, text)
    return text


def _since_day_zero(moment: datetime) -> timedelta:
    """Excel writes a duration as a date, in a calendar that has a 29 February 1900."""
    leap_day = timedelta(days=1 if moment >= datetime(1900, 3, 1) else 0)
    return moment - datetime(1899, 12, 31) + leap_day
