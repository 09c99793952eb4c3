"""One sheet written as XLSX, XLS, XLSB or ODS, with merged ranges, errors and formulas."""

import io
import struct
import zipfile
from dataclasses import dataclass
from datetime import date, timedelta
from xml.sax.saxutils import escape

import openpyxl
import xlwt
from openpyxl.utils import range_boundaries

ERRORS = {"#DIV/0!": 7, "#VALUE!": 15, "#REF!": 23, "#NAME?": 29, "#NUM!": 36}
_RELATIONS = "http://schemas.openxmlformats.org/officeDocument/2006/relationships"


@dataclass(frozen=True)
class Xml:
    """A cell of an ODS file as it is written."""

    text: str


def _bounds(merged):
    """Top, bottom, left and right, from 0."""
    corners = map(range_boundaries, merged)
    return [(top - 1, bottom - 1, left - 1, right - 1) for left, top, right, bottom in corners]


def zipped(parts):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w") as archive:
        for name, content in parts.items():
            archive.writestr(name, content)
    return file.getvalue()


def rewritten(file, change):
    """An XLSX file with the XML of its first sheet changed."""
    with zipfile.ZipFile(io.BytesIO(file)) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    parts["xl/worksheets/sheet1.xml"] = change(parts["xl/worksheets/sheet1.xml"].decode())
    return zipped(parts)


def xlsx(rows, merged=()):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    file = io.BytesIO()
    book.save(file)
    # openpyxl would make an object of each merged cell.
    ranges = "".join(f'<mergeCell ref="{reference}"/>' for reference in merged)
    end = f"</sheetData><mergeCells>{ranges}</mergeCells>" if merged else "</sheetData>"
    return rewritten(file.getvalue(), lambda sheet: sheet.replace("</sheetData>", end))


def xls(rows, merged=()):
    book = xlwt.Workbook()
    sheet = book.add_sheet("Sheet")
    for row, cells in enumerate(rows):
        for column, cell in enumerate(cells):
            if cell in ERRORS:
                sheet.row(row).set_cell_error(column, ERRORS[cell])
            elif isinstance(cell, str) and cell.startswith("="):
                sheet.write(row, column, xlwt.Formula(cell[1:]))
            elif isinstance(cell, timedelta):
                sheet.write(row, column, cell / timedelta(1), xlwt.easyxf(num_format_str="[h]:mm:ss"))
            elif isinstance(cell, date):
                sheet.write(row, column, cell, xlwt.easyxf(num_format_str="yyyy-mm-dd hh:mm"))
            elif cell is not None:
                sheet.write(row, column, cell)
    for bounds in _bounds(merged):
        sheet.merged_ranges.append(bounds)
    file = io.BytesIO()
    book.save(file)
    return file.getvalue()


def _record(kind, data=b""):
    start = bytes([kind]) if kind < 128 else bytes([kind % 128 + 128, kind // 128])
    return start + bytes([len(data)]) + data


def _wide(text):
    return struct.pack("<I", len(text)) + text.encode("utf-16-le")


def _xlsb_cell(column, cell):
    start = struct.pack("<II", column, 0)
    if cell == "#DIV/0!":  # as the result of a formula
        return _record(11, start + struct.pack("<BHIBBI", ERRORS[cell], 0, 2, 0x1C, ERRORS[cell], 0))
    if cell in ERRORS:
        return _record(3, start + bytes([ERRORS[cell]]))
    if isinstance(cell, str):
        return _record(6, start + _wide(cell))
    return _record(5, start + struct.pack("<d", cell))


def xlsb(rows, merged=()):
    """Of text, numbers and errors only."""
    size = struct.pack("<4I", 0, len(rows) - 1, 0, max(map(len, rows)) - 1)
    sheet = _record(129) + _record(148, size) + _record(145)
    for row, cells in enumerate(rows):
        sheet += _record(0, struct.pack("<IIH3xI", row, 0, 300, 0))
        sheet += b"".join(_xlsb_cell(column, cell) for column, cell in enumerate(cells) if cell is not None)
    sheet += _record(146) + _record(177, struct.pack("<I", len(merged)))
    sheet += b"".join(_record(176, struct.pack("<4I", *bounds)) for bounds in _bounds(merged))
    sheet += _record(178) + _record(130)
    listed = _record(156, struct.pack("<II", 0, 1) + _wide("rId1") + _wide("Sheet"))
    book = _record(131) + _record(143) + listed + _record(144) + _record(157, bytes(26)) + _record(132)
    relations = (
        '<Relationships xmlns="http://schemas.openxmlformats.org/package/2006/relationships">'
        f'<Relationship Id="rId1" Type="{_RELATIONS}/{{}}" Target="{{}}"/></Relationships>'
    )
    parts = {
        "_rels/.rels": relations.format("officeDocument", "xl/workbook.bin"),
        "xl/workbook.bin": book,
        "xl/_rels/workbook.bin.rels": relations.format("worksheet", "worksheets/sheet1.bin"),
        "xl/worksheets/sheet1.bin": sheet,
    }
    return zipped(parts)


def _ods_value(cell):
    """A cell's attributes as LibreOffice writes them."""
    if cell in ERRORS:
        return 'table:formula="of:=1/0" office:value-type="string" office:string-value="" calcext:value-type="error"'
    if isinstance(cell, str):
        return 'office:value-type="string"'
    if isinstance(cell, bool):
        return f'office:value-type="boolean" office:boolean-value="{str(cell).lower()}"'
    if isinstance(cell, date):
        return f'office:value-type="date" office:date-value="{cell.isoformat()}"'
    if isinstance(cell, timedelta):
        minutes, seconds = divmod(int(cell.total_seconds()), 60)
        return f'office:value-type="time" office:time-value="PT{minutes // 60:02}H{minutes % 60:02}M{seconds:02}S"'
    return f'office:value-type="float" office:value="{cell}"'


def _ods_cell(cell, span):
    if isinstance(cell, Xml):
        return cell.text
    if cell is None:
        return f"<table:table-cell{span}/>"
    if isinstance(cell, str) and cell.startswith("="):
        return f'<table:table-cell table:formula="of:{cell}"/>'
    return f"<table:table-cell {_ods_value(cell)}{span}><text:p>{escape(str(cell))}</text:p></table:table-cell>"


def ods(rows, merged=(), repeats=None):
    """`repeats` says how often a row occurs, by its index in `rows`."""
    span = ' table:number-rows-spanned="{}" table:number-columns-spanned="{}"'
    spans = {(top, left): span.format(end - top + 1, right - left + 1) for top, end, left, right in _bounds(merged)}
    table = ""
    for row, cells in enumerate(rows):
        table += f'<table:table-row table:number-rows-repeated="{(repeats or {}).get(row, 1)}">'
        table += "".join(_ods_cell(cell, spans.get((row, column), "")) for column, cell in enumerate(cells or [None]))
        table += "</table:table-row>"
    spaces = " ".join(
        f'xmlns:{name}="urn:oasis:names:tc:opendocument:xmlns:{name}:1.0"' for name in ("office", "table", "text")
    )
    calcext = 'xmlns:calcext="urn:org:documentfoundation:names:experimental:calc:xmlns:calcext:1.0"'
    content = (
        f"<office:document-content {spaces} {calcext}><office:body><office:spreadsheet>"
        f'<table:table table:name="Sheet">{table}</table:table>'
        "</office:spreadsheet></office:body></office:document-content>"
    )
    manifest = '<manifest:manifest xmlns:manifest="urn:oasis:names:tc:opendocument:xmlns:manifest:1.0"/>'
    kind = "application/vnd.oasis.opendocument.spreadsheet"
    return zipped({"mimetype": kind, "META-INF/manifest.xml": manifest, "content.xml": content})
