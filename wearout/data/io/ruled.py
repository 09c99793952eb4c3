"""Tables drawn with bars and ruled lines, as SAP, psql, MySQL and Markdown write them. Quotes mean nothing there."""

import re
from collections.abc import Iterator
from itertools import islice, pairwise

from wearout.core.errors import Refusal
from wearout.data.io.header import Header, Row, row_refusal
from wearout.data.options import Format

BAR = "|"

_BETWEEN_CELLS = re.compile(r"(?<!\\)\|")  # Markdown writes a bar within a cell as \|
_ROW_COUNT = re.compile(r"\(\d+ \w+\)")  # psql's last line
_LETTER = re.compile(r"[^\W\d]")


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
    if len(cells) != len(bars) + 1 and all(line.startswith(BAR, place) for place in bars):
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
