"""CSV and its kin. Arrow reads a regular file; Python's reader takes ragged rows and cells of several lines."""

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
BAR = "|"

_BETWEEN_CELLS = re.compile(r"(?<!\\)\|")  # Markdown writes a bar within a cell as \|
_ROW_COUNT = re.compile(r"\(\d+ \w+\)")  # psql's last line
_LETTER = re.compile(r"[^\W\d]")


def read_delimited(content: bytes, options: TableOptions, limits: Limits) -> Table:
    separator = options.format.separator
    if declared := _DECLARED.match(content):
        separator, content = separator or declared[1].decode(), content[declared.end() :]
    if b"\r\r\n" in content[:_LONGEST_LINE]:  # CRLF written through a layer that added its own CR
        content = content.replace(b"\r\r\n", b"\n")
    lines = list(islice(_lines(content), head_rows(options) + 20))
    separator, header = _detect_layout(lines, separator, options)
    table: Table | None
    if separator == BAR and is_ruled(lines, header.row):
        first = options.format.header_row or first_header_row(lines, header.found_row)
        _, header = _detect_layout(lines, BAR, replace(options, format=replace(options.format, header_row=first)))
        table = read_body(header, ruled_rows(_lines(content), header, options.format), options, limits)
    else:
        table = _read_with_arrow(content, separator, header, options, limits)
    if table is None:
        table = read_body(header, _read_with_csv(content, separator, header), options, limits)
    return replace(table, format=replace(header.format(options), separator=separator.strip(_ONE_COLUMN) or None))


def _detect_layout(lines: list[str], given: str | None, options: TableOptions) -> tuple[str, Header]:
    """The separator that yields the expected names, or else the evenest rows, and the header under it."""
    found = []
    for separator in [given] if given else [*(s for s in SEPARATORS if any(s in line for line in lines)), _ONE_COLUMN]:
        head = _first_rows(without_rulers(lines) if separator == BAR else lines, separator)
        header = find_header(head, options)
        if header is not None and (given or separator == _ONE_COLUMN or len(header.names) > 1):
            widths = [len(cells) for row, cells in head if row > header.row and cells]
            even = widths.count(len(header.names)) / max(len(widths), 1) if separator != _ONE_COLUMN else 0.4
            # On a tie, commas are more likely to lie within cells than the other separators are.
            found.append(((header.known, even, separator != ",", len(header.names)), separator, header))
    if not found:
        raise no_header(options)
    return max(found, key=lambda candidate: candidate[0])[1:]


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
        reader = csv.reader(lines[start : start + 5], delimiter=separator, skipinitialspace=True)
        try:
            cells = next(reader)
        except csv.Error:
            cells = []
        spanned = reader.line_num if 1 < reader.line_num < 5 and start + reader.line_num < len(lines) else 1
        head.append((start + 1, cells[: MOST_COLUMNS + 1]))
        start += spanned
    return head


def _read_with_arrow(
    content: bytes, separator: str, header: Header, options: TableOptions, limits: Limits
) -> Table | None:
    """The table, if each line is one whole row."""
    ends = [end.end() for end in islice(_LINE_END.finditer(content), header.row - 1, header.row)]
    partial = options.format.first_row or options.format.last_row
    if not ends or partial or content.count(b'"') % 2 or f'{separator} "'.encode() in content:
        return None
    start, width = ends[0], len(header.names)
    lines = content.count(b"\n", start) + content.count(b"\r", start) - content.count(b"\r\n", start)
    lines += not content.endswith((b"\n", b"\r"))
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

    row, separators = header.row, len(header.names) - 1
    try:
        for cells in csv.reader(lines(), delimiter=separator, skipinitialspace=True, strict=True):
            if len(spanned) > 1 and all(line.count(separator) == separators for line in spanned):
                raise csv.Error
            yield row, cells
            row += len(spanned)
            spanned.clear()
    except csv.Error:
        detail = f"Row {row} has a quote that is not closed where its cell ends, or a cell of over 131,072 characters."
        raise row_refusal(row, detail) from None


def without_rulers(lines: list[str]) -> list[str]:
    return ["\n" if _is_ruler(line) else line for line in lines]


def is_ruled(lines: list[str], header_row: int) -> bool:
    """Whether a ruler underlines the header, or the header has a bar at its start and there is a ruler at all."""
    framed = lines[header_row - 1].lstrip().startswith(BAR)
    return any(map(_is_ruler, lines if framed else lines[header_row : header_row + 1]))


def first_header_row(lines: list[str], header_row: int) -> int:
    """The header that was found may be that of a later page."""
    names = _BETWEEN_CELLS.split(lines[header_row - 1])
    return next(row for row, line in enumerate(lines, 1) if _stripped(_BETWEEN_CELLS.split(line)) == _stripped(names))


def ruled_rows(lines: Iterator[str], header: Header, given: Format) -> Iterator[Row]:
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
    return "--" in drawn or "==" in drawn or (drawn.startswith(BAR) and "-" in drawn)


def _cells(line: str, bars: list[int]) -> list[str]:
    """Where a cell holds a bar of its own, those that line up with the header's `bars` tell the columns."""
    cells = _BETWEEN_CELLS.split(line)
    if len(cells) != len(bars) + 1 and all(line.startswith(BAR, index) for index in bars):
        cells = [line[left + 1 : right] for left, right in pairwise([-1, *bars, len(line)])]
    return _stripped(cells)


def _stripped(cells: list[str]) -> list[str]:
    return [cell.strip().replace("\\|", BAR) for cell in cells]


def _without_digits(line: str) -> str:
    """Equal for the titles of all pages."""
    return re.sub(r"[\d\s]", "", line)


def _is_remark(line: str, names: list[str], bars: list[int]) -> bool:
    """Whether a line is words, perhaps boxed across the table, and not a piece of a row or a row in CSV."""
    text = line.strip()
    if text.startswith(BAR) and text.endswith(BAR) and len(line.rstrip()) > max(bars, default=0):
        text = text[1:-1]
    if BAR in text or not _LETTER.search(text):
        return False
    width = sum(map(bool, names))
    splits = (text.split(separator) for separator in ",;\t")
    return not any(len(cells) == width and any(cell.strip().isdigit() for cell in cells) for cells in splits)


def _broken_row(row: int, header_row: int) -> Refusal:
    detail = (
        f"Row {row} does not have the bars of the header in row {header_row}. "
        "Mend it, or delete that one line if it is not data."
    )
    return row_refusal(row, detail)
