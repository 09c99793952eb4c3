"""Run as a script: reads a workbook from standard input and writes its cells as lines of JSON.

calamine lays a sheet out as a full rectangle and aborts if that does not fit, so two cells in opposite corners of a
5 kB file would end a server. Here they end only this process, at the memory it was given. It imports nothing of
wearout, so that it starts in a few hundredths of a second.

Each sheet gives an object that describes it and then, if it may be the one meant, a list for each row.
"""

import contextlib
import io
import re
import resource
import sys
import zipfile
from datetime import timedelta
from typing import Any

import orjson
from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

UNREADABLE, TOO_LARGE = 3, 4

_ERROR = re.compile(rb'(<(?:\w+:)?c [^<>]*)t="e"')
_UNCALCULATED = re.compile(rb'<c((?: [rs]="\w+")*)(?: t="n")?><f[^<>]*(?:/>|>[^<]*</f>)(?:<v ?/>|<v></v>)?</c>')


def duration_text(span: timedelta) -> str:
    minutes, seconds = divmod(span.total_seconds(), 60)
    return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"


def may_be_meant(chosen: str | int | None, position: int, name: str, visible: bool) -> bool:
    """Whether a sheet is the one chosen by name or position or, with none chosen, is visible."""
    if isinstance(chosen, str):
        return chosen.strip().casefold() == name.strip().casefold()
    return visible if chosen is None else chosen == position


def _with_errors_as_text(content: bytes) -> bytes:
    """calamine reads #REF!, or a formula with no result, as an empty cell, which may mean "still working"."""
    if not content.startswith(b"PK"):
        return content
    mended = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(content)) as source:
        changed = {}
        for name in source.namelist():
            if name.startswith("xl/worksheets/") and name.endswith(".xml"):
                sheet = source.read(name)
                if b't="e"' in sheet or b"<f>" in sheet:
                    sheet = _UNCALCULATED.sub(rb'<c\1 t="str"><v>#FORMULA NOT CALCULATED</v></c>', sheet)
                    changed[name] = _ERROR.sub(rb'\1t="str"', sheet)
        if not changed:
            return content
        with zipfile.ZipFile(mended, "w") as target:
            for name in dict.fromkeys(source.namelist()):
                target.writestr(name, changed.pop(name) if name in changed else source.read(name))
    return mended.getvalue()


def _write(value: Any) -> int:
    return sys.stdout.buffer.write(orjson.dumps(value, default=duration_text, option=orjson.OPT_APPEND_NEWLINE))


def _write_sheets(content: bytes, chosen: str | int | None, most_bytes: int) -> int:
    workbook = CalamineWorkbook.from_filelike(io.BytesIO(_with_errors_as_text(content)))
    sheets = [sheet for sheet in workbook.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
    written = 0
    for position, about in enumerate(sheets, 1):
        visible = about.visible == SheetVisibleEnum.Visible
        if not may_be_meant(chosen, position, about.name, visible):
            written += _write({"name": about.name, "visible": visible, "merged": []})
            continue
        sheet = workbook.get_sheet_by_name(about.name)
        first = sheet.start[1] if sheet.start else 0
        merged = [
            (t + 1, le - first, b + 1, r - first) for (t, le), (b, r) in sheet.merged_cell_ranges or () if le >= first
        ]
        written += _write({"name": about.name, "visible": visible, "merged": merged})
        for cells in sheet.iter_rows() if sheet.start else ():  # from row 1, so that rows keep their numbers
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
