"""Errors and merged ranges in XLSB, from its records as [MS-XLSB] describes them."""

import re
import struct
from collections.abc import Iterator
from zipfile import ZipFile

from .corrections import Corrections, error_text
from .parts import part_names, related_parts

_ROW, _CELL_ERROR, _FORMULA_ERROR, _SHEET, _MERGE_CELL = 0, 3, 11, 156, 176
# Bytes that such a record must have. Most sheets lack them, and need not be gone through.
_SIGNS = (
    re.compile(rb"\x03\x09..\x00\x00", re.DOTALL),
    re.compile(rb"\x0b(?:[\x13-\x7f]|[\x80-\xff]{1,3}.)..\x00\x00..\x00[\x00\x01]", re.DOTALL),
    re.compile(rb"\xb0\x01\x10"),
)


def corrections(archive: ZipFile) -> dict[int, Corrections]:
    workbook = archive.read(part_names(archive)["xl/workbook.bin"])
    related = related_parts(archive, "workbook.bin")
    ids = [_text(workbook, at + 8) for kind, at in _records(workbook) if kind == _SHEET]
    parts = [related[relation] for relation in ids if relation]
    return {index: _of_sheet(archive.read(part)) for index, part in enumerate(parts)}


def _of_sheet(sheet: bytes) -> Corrections:
    found = Corrections()
    if not any(sign.search(sheet) for sign in _SIGNS):
        return found
    row = 0
    for kind, at in _records(sheet):
        if kind == _ROW:
            [row] = struct.unpack_from("<I", sheet, at)
        elif kind in (_CELL_ERROR, _FORMULA_ERROR):
            column, code = struct.unpack_from("<I4xB", sheet, at)
            found.set_cell(row, column, error_text(code))
        elif kind == _MERGE_CELL:
            top, bottom, left, right = struct.unpack_from("<4I", sheet, at)
            found.merged.append((top, left, bottom, right))
    return found


def _records(part: bytes) -> Iterator[tuple[int, int]]:
    """The kind of each record, and where its data starts."""
    at = 0
    while at < len(part):
        kind, at = _number(part, at)
        size, at = _number(part, at)
        yield kind, at
        at += size


def _number(part: bytes, at: int) -> tuple[int, int]:
    """A number of seven bits to a byte, the lowest first, and where it ends."""
    if part[at] < 0x80:
        return part[at], at + 1
    rest, end = _number(part, at + 1)
    return part[at] - 0x80 + (rest << 7), end


def _text(part: bytes, at: int) -> str:
    [length] = struct.unpack_from("<i", part, at)  # -1 for none
    return part[at + 4 : at + 4 + 2 * max(length, 0)].decode("utf-16-le")
