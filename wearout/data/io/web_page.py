"""The tables of an HTML page, which many systems export under the name of a workbook. Each counts as a sheet."""

import io
import re
from dataclasses import dataclass, field
from html.parser import HTMLParser
from itertools import islice
from typing import Any

from wearout.core.errors import Refusal
from wearout.core.limits import Limits
from wearout.data.cells import NESTED, Table
from wearout.data.io.grid import Document, Grid
from wearout.data.io.header import is_filled
from wearout.data.options import TableOptions

_CHARACTERS_AT_ONCE = 2**20
_MOST_COLSPAN = 1000  # as in a browser
_MOST_ROWSPAN = 65_534
_SECTIONS = {"thead", "tbody", "tfoot"}
_TABLE_PARTS = {"table", "tr", "td", "th", *_SECTIONS}
_BREAKS = {"br", "p", "div", "li", "hr"}
_SPACES = re.compile(r"[ \t\r\n\f]+")
_SPAN = re.compile(r"\s*\+?(\d{1,9})")
_NUMBER = re.compile(r"-?(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][-+]?\d+)?")
_DATE_OR_TIME = re.compile(r"\d:\d|\d[-/.](?:\d\d?|[^\W\d]+)[-/.]\d")
_HIDDEN = re.compile(r"display\s*:\s*none", re.IGNORECASE)

Attributes = dict[str, str | None]


def read_web_page(content: bytes, packed_size: int, options: TableOptions, limits: Limits) -> Table:
    document = Document(packed_size, options, limits)
    parser = _Parser(document, from_office=b"urn:schemas-microsoft-com:office" in content[:4000])
    try:
        _feed(parser, content)
    except Refusal:
        raise
    except (AssertionError, ValueError):  # how the parser meets a broken <![ or an endless &#number
        raise Refusal("invalid_data", f"Line {parser.getpos()[0]} is not valid HTML.") from None
    if parser.tables:
        detail = "The HTML ends within a table, so rows may be missing. Export it again, or save it as XLSX if whole."
        raise Refusal("invalid_data", detail)
    if not document.sheets:
        raise Refusal("invalid_data", "The file is a web page that holds no table. Save the table as XLSX.")
    return document.table()


def _feed(parser: HTMLParser, content: bytes) -> None:
    """In pieces, since one endless tag takes the parser much memory. It is not closed, which takes quadratic time."""
    text = io.TextIOWrapper(io.BytesIO(content), "utf-8")
    while piece := text.read(_CHARACTERS_AT_ONCE):
        before = parser.getpos()
        parser.feed(piece)
        if parser.getpos() == before and len(piece) == _CHARACTERS_AT_ONCE:
            raise Refusal("too_large", f"The HTML has a tag or script of more than {len(piece):,} characters.")


@dataclass
class _OpenTable:
    grid: Grid
    in_row: bool = False
    cell: Attributes | None = None  # of the cell that is open
    text: list[str] = field(default_factory=list)

    def start_row(self) -> None:
        self.grid.add_row(self.grid.row + 1)
        self.in_row = True

    def start_cell(self, attributes: Attributes) -> None:
        if not self.in_row:
            self.start_row()
        self.cell = attributes
        self.text = []

    def end_cell(self) -> None:
        if self.cell is None:
            return
        index = len(self.grid.cells)
        while index in self.grid.covered:
            index += 1
        width = min(_span(self.cell.get("colspan")) or 1, _MOST_COLSPAN)
        height = min(_span(self.cell.get("rowspan")) or _MOST_ROWSPAN, _MOST_ROWSPAN)  # 0 spans all rows below
        self.grid.add_cell(index, _value("".join(self.text), self.cell), width, height)
        self.cell = None


class _Parser(HTMLParser):
    """A cell or row ends where the next begins, whether or not it is closed."""

    def __init__(self, document: Document, from_office: bool) -> None:
        super().__init__()
        self.tables: list[_OpenTable] = []  # the innermost last
        self._document = document
        self._from_office = from_office
        self._hidden: list[str] = []  # an element whose text is not shown, and those of its kind within it

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        if tag == "table":
            if self.tables and self.tables[-1].cell is None:
                self._end_table()
            self.tables.append(_OpenTable(Grid(self._document)))
        elif tag in _TABLE_PARTS and self.tables:
            self._end_part(tag)
            if tag == "tr":
                self.tables[-1].start_row()
            elif tag not in _SECTIONS:
                self.tables[-1].start_cell(dict(attrs))
        elif self._is_hiding_tag(tag) or (not self._hidden and self._is_hidden(tag, dict(attrs))):
            self._hidden.append(tag)
        elif tag in _BREAKS:
            self._write("\n")  # not a space, which would make 5 and 700 one number
        elif tag == "sup":
            self._write("^")  # a footnote or a power is not one more digit

    def handle_endtag(self, tag: str) -> None:
        if tag in ("body", "html"):
            while self.tables and (self.tables[-1].cell is None or tag == "html"):
                self._end_table()
        elif tag == "table" and self.tables:
            self._end_table()
        elif tag in _TABLE_PARTS and self.tables:
            self._end_part(tag)
        elif self._is_hiding_tag(tag):
            self._hidden.pop()
        elif tag in _BREAKS:
            self._write("\n")

    def handle_data(self, data: str) -> None:
        self._write(_SPACES.sub(" ", data))

    def _is_hiding_tag(self, tag: str) -> bool:
        """Whether the tag is of the same kind as the hidden element that is open."""
        return bool(self._hidden) and tag == self._hidden[0]

    def _is_hidden(self, tag: str, attributes: Attributes) -> bool:
        """Pages hide keys to sort by. Excel hides the end of a text that is too long for its column."""
        hidden = "hidden" in attributes or bool(_HIDDEN.search(attributes.get("style") or ""))
        return tag in ("script", "style") or (tag in ("span", "div") and hidden and not self._from_office)

    def _write(self, text: str) -> None:
        if self.tables and self.tables[-1].cell is not None and not self._hidden:
            self.tables[-1].text.append(text)

    def _end_part(self, tag: str) -> None:
        table = self.tables[-1]
        table.end_cell()
        self._hidden.clear()
        if tag not in ("td", "th"):
            table.in_row = False
        if tag in _SECTIONS:
            table.grid.end_spans()

    def _end_table(self) -> None:
        self._end_part("table")
        grid = self.tables.pop().grid
        values = list(islice((cell for _, cells in grid.rows for cell in cells if is_filled(cell)), 2))
        if self.tables and len(values) < 2:  # it only frames the value of the cell that it is in
            self._write("".join(f"\n{value}\n" for value in values))
            return
        self._write(NESTED)
        if values:
            name = f"Table {len(self._document.sheets) + 1}"
            self._document.sheets.append(grid.sheet(name, visible=len(grid.rows) > 1))


def _span(written: str | None) -> int:
    number = _SPAN.match(written or "")
    return int(number[1]) if number else 1


def _value(text: str, attributes: Attributes) -> Any:
    """Excel and LibreOffice give the exact number beside the one shown. For a date or a duration it counts days."""
    exact = attributes.get("x:num") or attributes.get("sdval")
    if exact and _NUMBER.fullmatch(exact) and not _DATE_OR_TIME.search(text[:100]):
        return float(exact)
    return text.strip() or None
