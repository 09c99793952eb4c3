"""Errors, uncalculated formulas, long durations and merged ranges in ODS. calamine too knows only these prefixes."""

import re
from bisect import bisect_left
from collections.abc import Iterator
from datetime import timedelta
from itertools import chain, pairwise
from zipfile import ZipFile

from . import duration_text
from .corrections import ERROR, NOT_CALCULATED, Corrections
from .parts import attributes

_TAG = rb"""(?:[^"'>]++|"[^"]*+"|'[^']*+')*+"""  # a formula may hold a bare >
_TABLE = re.compile(rb"<table:table[\s>]")
_ROW = re.compile(rb"<table:table-row(?=[\s/>])(%b)>" % _TAG)
_CELL = re.compile(rb"<table:(?:covered-)?table-cell(%b)>" % _TAG)
_NOTE = re.compile(rb"<office:annotation[\s>].*?</office:annotation>", re.DOTALL)
_PARAGRAPH = re.compile(rb"<text:p(?:\s[^<>]*)?>([^<]*)|<text:p\s*/>")
_ROWS_REPEATED = re.compile(rb"""number-rows-repeated\s*=\s*["'](\d+)""")
_COLUMNS_REPEATED = re.compile(rb"""number-columns-repeated\s*=\s*["'](\d+)""")
_DURATION = re.compile(rb"(-?)P(?:0+Y)?(?:0+M)?(?:(\d+)D)?(?:T(?:(\d+)H)?(?:(\d+)M)?(?:([\d.]+)S)?)?")
_SHOWN_ERROR = re.compile(r"#[A-Z/0]+[!?]|#N/A|Err:\d+")
_VALUES = {b"office:value", b"office:string-value", b"office:date-value", b"office:boolean-value"}
# What a cell to be corrected must have, each with a pattern for what follows. Only rows with these are gone through.
_MARKERS = {
    b"s-spanned": b"",
    b'calcext:value-type="error"': b"",
    b"office:time-value": rb'(?!="PT(?:[01]\d|2[0-3])H[0-5]\dM[0-5]\dS")',  # calamine reads a time of day
    b"table:formula": rb"(?!%b><text:p(?:/>|>[^#E]))" % _TAG,  # no result, or perhaps an error
}


def corrections(archive: ZipFile) -> dict[int, Corrections]:
    content = archive.read("content.xml")
    markers = _marker_offsets(content)
    if not markers:
        return {}
    markers.append(len(content))  # so that there is always a next one
    starts = [table.start() for table in _TABLE.finditer(content)]
    ends = [*starts[1:], len(content)]
    return {index: _of_table(content, start, ends[index], markers) for index, start in enumerate(starts)}


def _marker_offsets(content: bytes) -> list[int]:
    offsets = []
    for start, rest in _MARKERS.items():
        if start in content:  # much faster than the pattern
            offsets += [found.start() for found in re.finditer(start + rest, content)]
    return sorted(offsets)


def _of_table(content: bytes, start: int, end: int, markers: list[int]) -> Corrections:
    found = Corrections()
    row = 0
    for tag, row_end in _with_ends(_ROW, content, start, end):
        marker = markers[bisect_left(markers, tag.start())]
        if marker >= end:
            break
        rows = range(row, row + _repeats(_ROWS_REPEATED, tag[1]))
        if marker < row_end:
            _correct_row(content, tag.end(), row_end, markers, rows, found)
        row = rows.stop
    return found


def _correct_row(content: bytes, start: int, end: int, markers: list[int], rows: range, found: Corrections) -> None:
    column = 0
    for tag, cell_end in _with_ends(_CELL, content, start, end):
        columns = range(column, column + _repeats(_COLUMNS_REPEATED, tag[1]))
        if markers[bisect_left(markers, tag.start())] < cell_end:
            _correct_cell(attributes(tag[1]), content[tag.end() : cell_end], rows, columns, found)
        column = columns.stop


def _correct_cell(cell: dict[bytes, bytes], inside: bytes, rows: range, columns: range, found: Corrections) -> None:
    text = _text(cell, inside)
    if text:
        found.texts.append(((rows[0], columns[0], rows[-1], columns[-1]), text))
    if text == NOT_CALCULATED and b"table:number-matrix-rows-spanned" in cell:
        bottom = rows[0] + int(cell[b"table:number-matrix-rows-spanned"]) - 1
        right = columns[0] + int(cell.get(b"table:number-matrix-columns-spanned", 1)) - 1
        found.texts.append(((rows[0], columns[0], bottom, right), text))
    height = int(cell.get(b"table:number-rows-spanned", 1))
    width = int(cell.get(b"table:number-columns-spanned", 1))
    has_value = text or b"office:value-type" in cell  # empty ranges may be repeated to the end of the sheet
    if height * width > 1 and has_value:
        found.merged += [(row, column, row + height - 1, column + width - 1) for row in rows for column in columns]


def _text(cell: dict[bytes, bytes], inside: bytes) -> str | None:
    """What the cell should read as, if calamine would misread it."""
    paragraph = _PARAGRAPH.search(_NOTE.sub(b"", inside))
    shown = (paragraph[1] or b"").decode() if paragraph else ""
    is_formula = b"table:formula" in cell
    # Programs other than LibreOffice store an error as 0 or as nothing, and only show it.
    if cell.get(b"calcext:value-type") == b"error" or (is_formula and _SHOWN_ERROR.fullmatch(shown)):
        return shown or ERROR
    if b"office:time-value" in cell:
        return _duration(cell[b"office:time-value"])
    if is_formula and not paragraph and not cell.keys() & _VALUES:
        return NOT_CALCULATED
    return None


def _duration(written: bytes) -> str | None:
    parts = _DURATION.fullmatch(written)
    if parts is None:
        return None
    days, hours, minutes, seconds = (float(part or 0) for part in parts.groups()[1:])
    span = timedelta(days=days, hours=hours, minutes=minutes, seconds=round(seconds, 3))  # as calamine rounds XLSX
    return duration_text(-span if parts[1] else span)


def _with_ends(tag: re.Pattern[bytes], content: bytes, start: int, end: int) -> Iterator[tuple[re.Match[bytes], int]]:
    """Each such tag, and where the next one starts."""
    for found, following in pairwise(chain(tag.finditer(content, start, end), [None])):
        if found:
            yield found, following.start() if following else end


def _repeats(pattern: re.Pattern[bytes], tag: bytes) -> int:
    found = pattern.search(tag)
    return int(found[1]) if found else 1
