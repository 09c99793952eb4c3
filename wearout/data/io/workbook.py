"""XLSX, XLS, XLSB and ODS workbooks, read by `workbook_process` within limits on its memory and time."""

import io
import json
import subprocess
import sys
import zipfile
from pathlib import Path
from typing import Any

import orjson

from wearout.core.errors import Refusal
from wearout.core.limits import Limits
from wearout.data.cells import SMALL_FILE, Table, check_unpacked
from wearout.data.io import workbook_process
from wearout.data.io.sheets import MergedRange, Sheet, table_of_sheets
from wearout.data.options import TableOptions

_UNREADABLE = "The file cannot be read as a workbook. It may be damaged, protected by a password, or another archive."
# A CSV file is no way out: its merged cells are empty, and its numbers are rounded as they were displayed.
_TOO_LARGE = "A sheet unpacks to far more than its file holds. Delete stray cells far from the table."
# What the process may use: a fixed part, and a part in proportion to the bytes that the file unpacks to.
_OUTPUT_PER_BYTE = 4
_BASE_MEMORY = 300_000_000
_MEMORY_PER_BYTE = 8
_BASE_SECONDS = 10
_BYTES_PER_SECOND = 2_000_000
# Runs the package without importing wearout. This folder comes last on the path, lest numbers.py hide Python's own.
_PROGRAM = "import runpy, sys; sys.path.append(sys.argv[2]); runpy.run_module('workbook_process', run_name='__main__')"


def read_workbook(content: bytes, options: TableOptions, limits: Limits) -> Table:
    return table_of_sheets(_sheets(content, options.format.sheet, limits), options, limits)


def _sheets(content: bytes, chosen: str | int | None, limits: Limits) -> list[Sheet]:
    """All sheets, with the rows of those that may be meant."""
    unpacked = _unpacked_size(content, limits)
    most_bytes = min(limits.max_unpacked_bytes, SMALL_FILE + _OUTPUT_PER_BYTE * unpacked)
    memory = _BASE_MEMORY + _MEMORY_PER_BYTE * unpacked
    seconds = _BASE_SECONDS + unpacked // _BYTES_PER_SECOND
    arguments = json.dumps([chosen, most_bytes, memory, seconds])
    command = [sys.executable, "-P", "-c", _PROGRAM, arguments, str(Path(__file__).parent)]
    ended = subprocess.run(command, input=content, capture_output=True, check=False)
    if ended.returncode == workbook_process.UNREADABLE:
        raise Refusal("invalid_data", _UNREADABLE)
    if ended.returncode == workbook_process.TOO_LARGE or ended.returncode < 0:
        raise Refusal("too_large", _TOO_LARGE)
    ended.check_returncode()
    return _parse_sheets(ended.stdout)


def _parse_sheets(output: bytes) -> list[Sheet]:
    """A line with a JSON object begins a sheet, and each line with a list is one of its rows."""
    described: list[tuple[dict[str, Any], list[bytes]]] = []
    for line in io.BytesIO(output):
        if line.startswith(b"{"):
            lines: list[bytes] = []
            described.append((orjson.loads(line), lines))
        else:
            lines.append(line)
    return [_sheet(lines, **about) for about, lines in described]


def _sheet(lines: list[bytes], name: str, visible: bool, merged: list[list[int]]) -> Sheet:
    rows = enumerate(map(orjson.loads, lines), 1)
    return Sheet(name, rows, [MergedRange(*bounds) for bounds in merged], visible)


def _unpacked_size(content: bytes, limits: Limits) -> int:
    """As the file declares it. One that lies gets too little memory to unpack."""
    if not content.startswith(b"PK"):
        return 4 * len(content)  # XLS is not packed, but is terser than XML
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            size = sum(entry.file_size for entry in archive.infolist())
    except (zipfile.BadZipFile, ValueError, NotImplementedError):
        raise Refusal("invalid_data", _UNREADABLE) from None
    check_unpacked(size, len(content), limits)
    return size
