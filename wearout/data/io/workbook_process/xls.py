"""Errors and uncalculated formulas in XLS, from its records as [MS-XLS] describes them."""

import io
import re
import struct
from collections.abc import Iterator

import olefile

from .corrections import NOT_CALCULATED, Corrections, error_text

_FORMULA, _EOF, _BOUND_SHEET, _RECALC_ID, _BOOL_ERR, _BOF = 0x06, 0x0A, 0x85, 0x1C1, 0x205, 0x809
_ERROR_RESULT, _EMPTY_RESULT = 2, 3
# Bytes that such a cell must have. Most sheets lack them, and need not be gone through.
_ERROR_SIGNS = (
    re.compile(rb"\x05\x02[\x08\x09]\x00.{7}\x01", re.DOTALL),
    re.compile(rb"\xff\xff(?<=\x06\x00.{8}\x02.{5}\xff\xff)", re.DOTALL),
)
_EMPTY_RESULT_SIGN = re.compile(rb"\xff\xff(?<=\x06\x00.{8}\x03.{5}\xff\xff)", re.DOTALL)


def corrections(content: bytes) -> dict[int, Corrections]:
    with olefile.OleFileIO(io.BytesIO(content)) as file:
        stream = file.openstream("Workbook" if file.exists("Workbook") else "Book").read()
    about = list(_records(stream, 0))
    calculated = any(kind == _RECALC_ID for kind, _ in about)
    signs = _ERROR_SIGNS if calculated else (*_ERROR_SIGNS, _EMPTY_RESULT_SIGN)
    if not any(sign.search(stream) for sign in signs):
        return {}
    starts = [struct.unpack_from("<I", stream, at)[0] for kind, at in about if kind == _BOUND_SHEET]
    return {index: _of_sheet(stream, start, calculated) for index, start in enumerate(starts)}


def _of_sheet(stream: bytes, start: int, calculated: bool) -> Corrections:
    found = Corrections()
    empty_results = []
    for kind, at in _records(stream, start):
        if kind == _BOOL_ERR:
            row, column, code, is_error = struct.unpack_from("<HH2xBB", stream, at)
            if is_error:
                found.set_cell(row, column, error_text(code))
        elif kind == _FORMULA:
            row, column, result, code, mark = struct.unpack_from("<HH2xBxB3xH", stream, at)
            is_number = mark != 0xFFFF
            if not is_number and result == _EMPTY_RESULT:
                empty_results.append((row, column))
                continue
            calculated = True
            if not is_number and result == _ERROR_RESULT:
                found.set_cell(row, column, error_text(code))
    # Writers that cannot calculate, such as xlwt, store the empty string for every result, and name no calculator.
    if not calculated:
        for row, column in empty_results:
            found.set_cell(row, column, NOT_CALCULATED)
    return found


def _records(stream: bytes, at: int) -> Iterator[tuple[int, int]]:
    """The kind of each record of a sheet and where its data starts, without those of the charts within it."""
    depth = 0
    while at + 4 <= len(stream):
        kind, size = struct.unpack_from("<HH", stream, at)
        if kind == _BOF:
            depth += 1
        elif kind == _EOF:
            depth -= 1
            if depth <= 0:
                return
        elif depth == 1:
            yield kind, at + 4
        at += 4 + size
