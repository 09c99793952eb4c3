"""Corrections for Excel's binary formats, from their records as [MS-XLS] and [MS-XLSB] describe them."""

import io
import re
import struct
from collections.abc import Iterator
from zipfile import ZipFile

import olefile

from .corrections import ERROR, NOT_CALCULATED, Corrections
from .parts import part_names, related_parts

_ERRORS = {0: "#NULL!", 7: "#DIV/0!", 15: "#VALUE!", 23: "#REF!", 29: "#NAME?", 36: "#NUM!", 42: "#N/A"}

# Record types of XLS.
_FORMULA = 0x06
_EOF = 0x0A
_BOUND_SHEET = 0x85
_RECALC_ID = 0x1C1
_BOOL_ERR = 0x205
_BOF = 0x809
# A formula's result that is no number has this mark, and one of these types.
_NO_NUMBER = 0xFFFF
_ERROR_RESULT = 2
_EMPTY_RESULT = 3
# Bytes that such a cell must have. Most sheets lack them, and need not be gone through.
_XLS_ERROR_MARKERS = (
    re.compile(rb"\x05\x02[\x08\x09]\x00.{7}\x01", re.DOTALL),
    re.compile(rb"\xff\xff(?<=\x06\x00.{8}\x02.{5}\xff\xff)", re.DOTALL),
)
_XLS_EMPTY_RESULT_MARKER = re.compile(rb"\xff\xff(?<=\x06\x00.{8}\x03.{5}\xff\xff)", re.DOTALL)

# Record types of XLSB.
_ROW = 0
_CELL_ERROR = 3
_FORMULA_ERROR = 11
_SHEET = 156
_MERGE_CELL = 176
# Bytes that such a record must have. Most sheets lack them, and need not be gone through.
_XLSB_MARKERS = (
    re.compile(rb"\x03\x09..\x00\x00", re.DOTALL),
    re.compile(rb"\x0b(?:[\x13-\x7f]|[\x80-\xff]{1,3}.)..\x00\x00..\x00[\x00\x01]", re.DOTALL),
    re.compile(rb"\xb0\x01\x10"),
)


def xls_corrections(content: bytes) -> dict[int, Corrections]:
    with olefile.OleFileIO(io.BytesIO(content)) as file:
        stream = file.openstream("Workbook" if file.exists("Workbook") else "Book").read()
    workbook_records = list(_xls_records(stream, 0))
    calculated = any(kind == _RECALC_ID for kind, _ in workbook_records)
    markers = _XLS_ERROR_MARKERS if calculated else (*_XLS_ERROR_MARKERS, _XLS_EMPTY_RESULT_MARKER)
    if not any(marker.search(stream) for marker in markers):
        return {}
    starts = [struct.unpack_from("<I", stream, offset)[0] for kind, offset in workbook_records if kind == _BOUND_SHEET]
    return {index: _xls_sheet(stream, start, calculated) for index, start in enumerate(starts)}


def _xls_sheet(stream: bytes, start: int, calculated: bool) -> Corrections:
    found = Corrections()
    empty_results = []
    for kind, offset in _xls_records(stream, start):
        if kind == _BOOL_ERR:
            row, column, code, is_error = struct.unpack_from("<HH2xBB", stream, offset)
            if is_error:
                found.set_cell(row, column, _error_text(code))
        elif kind == _FORMULA:
            row, column, result, code, mark = struct.unpack_from("<HH2xBxB3xH", stream, offset)
            is_number = mark != _NO_NUMBER
            if not is_number and result == _EMPTY_RESULT:
                empty_results.append((row, column))
                continue
            calculated = True
            if not is_number and result == _ERROR_RESULT:
                found.set_cell(row, column, _error_text(code))
    # Writers that cannot calculate, such as xlwt, store the empty string for every result, and name no calculator.
    if not calculated:
        for row, column in empty_results:
            found.set_cell(row, column, NOT_CALCULATED)
    return found


def _xls_records(stream: bytes, offset: int) -> Iterator[tuple[int, int]]:
    """The kind of each record of a sheet and where its data starts, without those of the charts within it."""
    depth = 0
    while offset + 4 <= len(stream):
        kind, size = struct.unpack_from("<HH", stream, offset)
        if kind == _BOF:
            depth += 1
        elif kind == _EOF:
            depth -= 1
            if depth <= 0:
                return
        elif depth == 1:
            yield kind, offset + 4
        offset += 4 + size


def xlsb_corrections(archive: ZipFile) -> dict[int, Corrections]:
    workbook = archive.read(part_names(archive)["xl/workbook.bin"])
    related = related_parts(archive, "workbook.bin")
    ids = [_text(workbook, offset + 8) for kind, offset in _xlsb_records(workbook) if kind == _SHEET]
    parts = [related[relation] for relation in ids if relation]
    return {index: _xlsb_sheet(archive.read(part)) for index, part in enumerate(parts)}


def _xlsb_sheet(sheet: bytes) -> Corrections:
    found = Corrections()
    if not any(marker.search(sheet) for marker in _XLSB_MARKERS):
        return found
    row = 0
    for kind, offset in _xlsb_records(sheet):
        if kind == _ROW:
            [row] = struct.unpack_from("<I", sheet, offset)
        elif kind in (_CELL_ERROR, _FORMULA_ERROR):
            column, code = struct.unpack_from("<I4xB", sheet, offset)
            found.set_cell(row, column, _error_text(code))
        elif kind == _MERGE_CELL:
            top, bottom, left, right = struct.unpack_from("<4I", sheet, offset)
            found.merged.append((top, left, bottom, right))
    return found


def _xlsb_records(part: bytes) -> Iterator[tuple[int, int]]:
    """The kind of each record, and where its data starts."""
    offset = 0
    while offset < len(part):
        kind, offset = _varint(part, offset)
        size, offset = _varint(part, offset)
        yield kind, offset
        offset += size


def _varint(part: bytes, offset: int) -> tuple[int, int]:
    """A number of seven bits to a byte, the lowest first, and where it ends."""
    if part[offset] < 0x80:
        return part[offset], offset + 1
    rest, end = _varint(part, offset + 1)
    return part[offset] - 0x80 + (rest << 7), end


def _text(part: bytes, offset: int) -> str:
    [length] = struct.unpack_from("<i", part, offset)  # -1 for none
    return part[offset + 4 : offset + 4 + 2 * max(length, 0)].decode("utf-16-le")


def _error_text(code: int) -> str:
    """An error as Excel shows it."""
    return _ERRORS.get(code, ERROR)
