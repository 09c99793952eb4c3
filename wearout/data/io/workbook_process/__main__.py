"""Each sheet gives an object that describes it and then, if it may be the one meant, a list for each row."""

import contextlib
import io
import resource
import sys
import zipfile
from collections.abc import Iterator
from typing import Any

import orjson
from python_calamine import CalamineSheet, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from . import TOO_LARGE, UNREADABLE, binary, duration_text, is_candidate_sheet, ods, xlsx
from .corrections import Corrections
from .parts import part_names

_LEAST_CELL_BYTES = 5


def _prepare(content: bytes) -> tuple[bytes, dict[int, Corrections]]:
    """The file to give calamine, and the corrections to what it will read, by the sheet's index."""
    if not content.startswith(b"PK"):
        return content, binary.xls_corrections(content)
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        parts = part_names(archive)
        if "xl/workbook.xml" in parts:
            corrected, corrections = xlsx.corrected(archive)
            return corrected or content, corrections
        if "xl/workbook.bin" in parts:
            return content, binary.xlsb_corrections(archive)
        return content, ods.corrections(archive)


def _ranges_and_rows(sheet: CalamineSheet, corrections: Corrections) -> tuple[list[list[int]], Iterator[list[Any]]]:
    """The merged ranges and the rows: from row 1, so that rows keep their numbers, and from the first used column."""
    rows = sheet.iter_rows() if sheet.start else iter(())
    used = [sheet.start[1], sheet.end[1]] if sheet.start and sheet.end else []
    columns = used + [column for bounds, _ in corrections.texts for column in bounds[1::2]]
    first = min(columns, default=0)
    if corrections.texts:
        margin = [""] * (used[0] - first if used else 0)
        rows = corrections.applied((margin + cells for cells in rows), first, max(columns))
    ranges = corrections.merged or [(*start, *end) for start, end in sheet.merged_cell_ranges or ()]
    # Rows count from 1, and columns from the first that is used.
    merged = [
        [top + 1, left - first, bottom + 1, right - first] for top, left, bottom, right in ranges if left >= first
    ]
    return merged, rows


def _write(value: Any) -> int:
    return sys.stdout.buffer.write(orjson.dumps(value, default=duration_text, option=orjson.OPT_APPEND_NEWLINE))


def _write_sheets(content: bytes, chosen: str | int | None, most_bytes: int) -> int:
    content, all_corrections = _prepare(content)
    workbook = CalamineWorkbook.from_filelike(io.BytesIO(content))
    sheets = [pair for pair in enumerate(workbook.sheets_metadata) if pair[1].typ == SheetTypeEnum.WorkSheet]
    written = 0
    for position, (index, metadata) in enumerate(sheets, 1):
        visible = metadata.visible == SheetVisibleEnum.Visible
        if not is_candidate_sheet(chosen, position, metadata.name, visible):
            written += _write({"name": metadata.name, "visible": visible, "merged": []})
            continue
        corrections = all_corrections.get(index, Corrections())
        if corrections.cells * _LEAST_CELL_BYTES > most_bytes:
            return TOO_LARGE
        merged, rows = _ranges_and_rows(workbook.get_sheet_by_name(metadata.name), corrections)
        written += _write({"name": metadata.name, "visible": visible, "merged": merged})
        for cells in rows:
            written += _write([None if cell == "" else cell for cell in cells])
            if written > most_bytes:
                return TOO_LARGE
    return 0


def _main(chosen: str | int | None, most_bytes: int, memory: int, seconds: int) -> int:
    for kind, limit in ((resource.RLIMIT_AS, memory), (resource.RLIMIT_CPU, seconds), (resource.RLIMIT_CORE, 0)):
        with contextlib.suppress(ValueError, OSError):  # a tighter limit holds already, or the system has none
            resource.setrlimit(kind, (limit, limit))
    try:
        return _write_sheets(sys.stdin.buffer.read(), chosen, most_bytes)
    except MemoryError:
        return TOO_LARGE
    except BaseException as error:  # a panic in calamine is not an Exception
        return TOO_LARGE if "limit exceeded" in str(error) else UNREADABLE


if __name__ == "__main__":
    sys.exit(_main(*orjson.loads(sys.argv[1])))
