"""CSV and its kin. Arrow reads a regular file; Python's reader takes ragged rows and cells of several lines.

A ruled table is drawn with bars and lines, as SAP, psql, MySQL and Markdown write it. Quotes mean nothing there.
"""

import csv
import io
import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice, pairwise

import numpy as np
import pyarrow as pa
import pyarrow.csv

from wearout.core.errors import Refusal
from wearout.core.limits import Limits
from wearout.data.cells import MOST_COLUMNS, Table, arrow_column, check_size, concatenate
from wearout.data.io.header import Header, Row, find_header, head_rows, no_header, read_body, row_refusal
from wearout.data.options import SEPARATORS, Format, TableOptions

_DECLARED = re.compile(rb'[ \t]*"?sep=([^\r\n"\w\x80-\xff])"?[ \t,;]*(?=[\r\n])', re.IGNORECASE)
_LINE_END = re.compile(rb"\r\n?|\n")
_ONE_COLUMN = "\x00"  # separates nothing, since text never holds it
_LONGEST_LINE = 2**20
_LINES_PAST_HEADER = 20  # at least these show how even the rows are
_MOST_LINES_OF_A_TITLE = 5  # a quote that is open for so long is taken as stray
_EVENNESS_OF_ONE_COLUMN = 0.4  # a separator must split at least this share of the rows as it splits the header
_BAR = "|"

_BETWEEN_CELLS = re.compile(r"(?<!\\)\|")  # Markdown writes a bar within a cell as \|
_ROW_COUNT = re.compile(r"\(\d+ \w+\)")  # psql's last line
_LETTER = re.compile(r"[^\W\d]")


def read_delimited(content: bytes, options: TableOptions, limits: Limits) -> Table:
    separator = options.format.separator
    if declared := _DECLARED.match(content):
        separator = separator or declared[1].decode()
        content = content[declared.end() :]
    if b"\r\r\n" in content[:_LONGEST_LINE]:  # CRLF written through a layer that added its own CR
        content = content.replace(b"\r\r\n", b"\n")
    lines = list(islice(_lines(content), head_rows(options) + _LINES_PAST_HEADER))
    separator, header = _detect_layout(lines, separator, options)
    table: Table | None
    if separator == _BAR and _is_ruled(lines, header.row):
        first = options.format.header_row or _first_header_row(lines, header.found_row)
        _, header = _detect_layout(lines, _BAR, replace(options, format=replace(options.format, header_row=first)))
        table = read_body(header, _ruled_rows(_lines(content), header, options.format), options, limits)
    else:
        table = _read_with_arrow(content, separator, header, options, limits)
    if table is None:
        table = read_body(header, _read_with_csv(content, separator, header), options, limits)
    written = replace(header.format(options), separator=None if separator == _ONE_COLUMN else separator)
    return replace(table, format=written)


def _detect_layout(lines: list[str], given: str | None, options: TableOptions) -> tuple[str, Header]:
    """The separator that yields the expected names, or else the evenest rows, and the header under it."""
    if given:
        separators = [given]
    else:
        separators = [separator for separator in SEPARATORS if any(separator in line for line in lines)]
        separators.append(_ONE_COLUMN)
    headers = {}
    scores = {}
    for separator in separators:
        head = _first_rows(_without_rulers(lines) if separator == _BAR else lines, separator)
        header = find_header(head, options)
        if header is not None and (given or separator == _ONE_COLUMN or len(header.names) > 1):
            evenness = _EVENNESS_OF_ONE_COLUMN if separator == _ONE_COLUMN else _evenness(head, header)
            headers[separator] = header
            # On a tie, commas are more likely to lie within cells than the other separators are.
            scores[separator] = (header.known, evenness, separator != ",", len(header.names))
    if not headers:
        raise no_header(options)
    best = max(scores, key=lambda separator: scores[separator])
    return best, headers[best]


def _evenness(head: list[Row], header: Header) -> float:
    """The share of the rows below the header that are as wide as it."""
    widths = [len(cells) for row, cells in head if row > header.row and cells]
    return widths.count(len(header.names)) / max(len(widths), 1)


def _lines(content: bytes) -> Iterator[str]:
    stream = io.TextIOWrapper(io.BytesIO(content), "utf-8")
    while line := stream.readline(_LONGEST_LINE):
        if len(line) == _LONGEST_LINE:
            raise Refusal("too_large", f"The file has a line of more than {_LONGEST_LINE:,} characters.")
        yield line


def _first_rows(lines: list[str], separator: str) -> list[Row]:
    """The first rows, read leniently: the separator may be wrong, and titles follow no rules."""
    head: list[Row] = []
    start = 0
    while start < len(lines):
        reader = csv.reader(lines[start : start + _MOST_LINES_OF_A_TITLE], delimiter=separator, skipinitialspace=True)
        try:
            cells = next(reader)
        except csv.Error:
            cells = []
        quote_is_closed = reader.line_num < _MOST_LINES_OF_A_TITLE and start + reader.line_num < len(lines)
        head.append((start + 1, cells[: MOST_COLUMNS + 1]))
        start += reader.line_num if quote_is_closed else 1
    return head


def _read_with_arrow(
    content: bytes, separator: str, header: Header, options: TableOptions, limits: Limits
) -> Table | None:
    """The table, if each line is one whole row; otherwise None."""
    header_end = next(islice(_LINE_END.finditer(content), header.row - 1, None), None)
    if header_end is None or options.format.first_row or options.format.last_row:
        return None
    has_open_quote = content.count(b'"') % 2 == 1
    if has_open_quote or f'{separator} "'.encode() in content:  # Arrow keeps a quote that follows a space
        return None
    start = header_end.end()
    width = len(header.names)
    lines = content.count(b"\n", start) + content.count(b"\r", start) - content.count(b"\r\n", start)
    if not content.endswith((b"\n", b"\r")):
        lines += 1
    check_size(lines, width, limits)
    names = [str(index) for index in range(width)]
    try:
        batches = pyarrow.csv.open_csv(
            pa.BufferReader(pa.py_buffer(content)[start:]),
            pyarrow.csv.ReadOptions(column_names=names, use_threads=False, block_size=4 * _LONGEST_LINE),
            pyarrow.csv.ParseOptions(delimiter=separator.replace(_ONE_COLUMN, "\x1f"), ignore_empty_lines=False),
            pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string()), check_utf8=False),
        )
        parts = [[arrow_column("", cells) for cells in batch.columns] for batch in batches]
    except pa.ArrowException:
        return None
    columns = [concatenate(name, [part[index] for part in parts]) for index, name in enumerate(header.names)]
    return Table(columns, np.arange(lines) + header.row + 1, "file") if len(columns[0]) == lines else None


def _read_with_csv(content: bytes, separator: str, header: Header) -> Iterator[Row]:
    """The rows from the header on. A stray quote must not swallow the rows that follow it."""
    padding = re.compile(f'" +(?={re.escape(separator)}|$)')
    spanned: list[str] = []

    def lines() -> Iterator[str]:
        for line in islice(_lines(content), header.row - 1, None):
            spanned.append(line)
            yield padding.sub('"', line) if '" ' in line else line

    row = header.row
    separators = len(header.names) - 1
    try:
        for cells in csv.reader(lines(), delimiter=separator, skipinitialspace=True, strict=True):
            if len(spanned) > 1 and all(line.count(separator) == separators for line in spanned):
                raise csv.Error  # each of these lines is a whole row, so the quote that joins them is stray
            yield row, cells
            row += len(spanned)
            spanned.clear()
    except csv.Error:
        detail = f"Row {row} has a quote that is not closed where its cell ends, or a cell of over 131,072 characters."
        raise row_refusal(row, detail) from None


def _without_rulers(lines: list[str]) -> list[str]:
    return ["\n" if _is_ruler(line) else line for line in lines]


def _is_ruled(lines: list[str], header_row: int) -> bool:
    """Whether a ruler underlines the header, or the header has a bar at its start and there is a ruler at all."""
    framed = lines[header_row - 1].lstrip().startswith(_BAR)
    return any(map(_is_ruler, lines if framed else lines[header_row : header_row + 1]))


def _first_header_row(lines: list[str], header_row: int) -> int:
    """The header that was found may be that of a later page."""
    names = _BETWEEN_CELLS.split(lines[header_row - 1])
    return next(row for row, line in enumerate(lines, 1) if _stripped(_BETWEEN_CELLS.split(line)) == _stripped(names))


def _ruled_rows(lines: Iterator[str], header: Header, given: Format) -> Iterator[Row]:
    """The rows below the header, without rulers and each page's title and header. Any other line is refused.

    What lies outside the outer bars counts as a cell, so a row that is cut short lacks one.
    """
    titles = {_without_digits(line) for line in islice(lines, header.found_row - 1) if _LETTER.search(line)}
    header_lines = list(islice(lines, header.row - header.found_row + 1))
    bars = [bar.start() for bar in _BETWEEN_CELLS.finditer(header_lines[0])]
    header_rows = [_cells(line, bars) for line in header_lines]
    names = header_rows[0]
    among_rows = False
    for row, line in enumerate(lines, header.row + 1):
        if given.last_row and row > given.last_row:
            return
        if row < (given.first_row or 0) or not line.strip() or _is_ruler(line):
            among_rows = False
            continue
        cells = _cells(line, bars)
        if len(cells) == len(names):
            among_rows = True
            if cells not in header_rows:
                yield row, cells
        elif _without_digits(line) in titles or _ROW_COUNT.fullmatch(line.strip()):
            among_rows = False
        elif (among_rows and not line.startswith("\f")) or not _is_remark(line, names, bars):
            raise _broken_row(row, header.found_row)


def _is_ruler(line: str) -> bool:
    drawn = line.strip()
    if drawn.strip("-=+|: "):
        return False
    return "--" in drawn or "==" in drawn or (drawn.startswith(_BAR) and "-" in drawn)


def _cells(line: str, bars: list[int]) -> list[str]:
    """Where a cell holds a bar of its own, those that line up with the header's `bars` tell the columns."""
    cells = _BETWEEN_CELLS.split(line)
    if len(cells) != len(bars) + 1 and all(line.startswith(_BAR, index) for index in bars):
        cells = [line[left + 1 : right] for left, right in pairwise([-1, *bars, len(line)])]
    return _stripped(cells)


def _stripped(cells: list[str]) -> list[str]:
    return [cell.strip().replace("\\|", _BAR) for cell in cells]


def _without_digits(line: str) -> str:
    """Equal for the titles of all pages."""
    return re.sub(r"[\d\s]", "", line)


def _is_remark(line: str, names: list[str], bars: list[int]) -> bool:
    """Whether a line is words, perhaps boxed across the table, and not a piece of a row or a row in CSV."""
    text = line.strip()
    if text.startswith(_BAR) and text.endswith(_BAR) and len(line.rstrip()) > max(bars, default=0):
        text = text[1:-1]
    if _BAR in text or not _LETTER.search(text):
        return False
    width = sum(map(bool, names))
    splits = (text.split(separator) for separator in ",;\t")
    return not any(len(cells) == width and any(cell.strip().isdigit() for cell in cells) for cells in splits)


def _broken_row(row: int, header_row: int) -> Refusal:
    detail = (
        f"Row {row} does not have its | separators as the header in row {header_row} does. Correct it, or delete that "
        "one line if it is not data."
    )
    return row_refusal(row, detail)
