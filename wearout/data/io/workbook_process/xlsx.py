"""Errors and uncalculated formulas in XLSX. They become text in place, since a cell need not give its address."""

import io
import re
from collections.abc import Iterable, Iterator
from xml.etree import ElementTree
from zipfile import ZipFile

from .corrections import ERROR, NOT_CALCULATED, Bounds, Corrections
from .parts import attributes, part_names, related_parts

_PREFIX = rb"(?:[\w.-]++:)?+"
_FORMULA_END = rb"(?P<formula>(?:\s[^<>]*?)?)(?:/>|>[^<]*+</%bf>)\s*+" % _PREFIX
_VALUE_START = rb"<%bv(?:\s[^<>/]*+)?>" % _PREFIX
_CELL = re.compile(
    rb"<(?P<prefix>%b)c(?P<attributes>(?:\s[^<>]*+)?+)(?<!/)>\s*+" % _PREFIX
    + rb"(?:<%bf%b)?" % (_PREFIX, _FORMULA_END)
    + rb"(?P<stored><%bv(?:\s[^<>]*?)?(?:/>|>(?P<value>[^<]*+)</%bv>)\s*+)?" % (_PREFIX, _PREFIX)
    + rb"</%bc>" % _PREFIX
)
# These start with a letter that is rare in a sheet, which makes the search fast.
_ERROR_TYPE = re.compile(rb"""e(?<=["']e)["']""")
_FORMULA = re.compile(rb"f(?<=[<:]f)" + _FORMULA_END)
_NO_RESULT = re.compile(_FORMULA.pattern + rb"(?!%b[^<])" % _VALUE_START)
_RESULT_NOT_ZERO = re.compile(_FORMULA.pattern + _VALUE_START + rb"(?!0?<)")

_IS_ERROR = re.compile(rb"""\st\s*=\s*["']e["']""")
_IS_TEXT = re.compile(rb"""\st\s*=\s*["']str["']""")
_TYPE = re.compile(rb"""\st\s*=\s*["']\w*["']""")
_RECALCULATE = re.compile(rb"""fullCalcOnLoad\s*=\s*["'](?:1|true)""")
_ADDRESS = re.compile(rb"([A-Z]{1,3})\$?(\d+)")


def corrected(archive: ZipFile) -> tuple[bytes | None, dict[int, Corrections]]:
    """The file with such cells as text (None if it has none), and the ranges of uncalculated array formulas."""
    workbook = archive.read(part_names(archive)["xl/workbook.xml"])
    recalculate = bool(_RECALCULATE.search(workbook))
    changed, corrections = {}, {}
    for index, name in _sheet_parts(archive, workbook).items():
        sheet = archive.read(name)
        corrections[index] = Corrections()
        as_text = _with_formulas_as_text(_with_errors_as_text(sheet), recalculate, corrections[index])
        if as_text != sheet:
            changed[name] = as_text
    if not changed:
        return None, corrections
    file = io.BytesIO()
    with ZipFile(file, "w") as target:
        for name in dict.fromkeys(archive.namelist()):
            target.writestr(name, changed.pop(name) if name in changed else archive.read(name))
    return file.getvalue(), corrections


def _sheet_parts(archive: ZipFile, workbook: bytes) -> dict[int, str]:
    related = related_parts(archive, "workbook.xml")
    parts = {}
    for index, sheet in enumerate(ElementTree.fromstring(workbook).iterfind("{*}sheets/{*}sheet")):
        for name, value in sheet.items():
            if name.endswith("}id") and value in related:
                parts[index] = related[value]
    return parts


def _with_errors_as_text(sheet: bytes) -> bytes:
    cells = (_CELL.match(sheet, _tag_before(sheet, found.start())) for found in _ERROR_TYPE.finditer(sheet))
    errors = (cell for cell in cells if cell and _IS_ERROR.search(cell["attributes"]))
    return _rewritten(sheet, ((cell, cell["value"] or ERROR.encode()) for cell in errors))


def _with_formulas_as_text(sheet: bytes, recalculate: bool, corrections: Corrections) -> bytes:
    def texts() -> Iterator[tuple[re.Match[bytes], bytes]]:
        for cell in _uncalculated(sheet, recalculate):
            formula = attributes(cell["formula"] or b"")
            if formula.get(b"t") in (b"array", b"dataTable") and b"ref" in formula:
                corrections.texts.append((_bounds(formula[b"ref"]), NOT_CALCULATED))
            yield cell, NOT_CALCULATED.encode()

    return _rewritten(sheet, texts())


def _uncalculated(sheet: bytes, recalculate: bool) -> Iterator[re.Match[bytes]]:
    # Writers that cannot calculate, such as XlsxWriter, store 0 for every result and ask Excel to recalculate.
    zeros = recalculate and not _RESULT_NOT_ZERO.search(sheet)
    for formula in (_FORMULA if zeros else _NO_RESULT).finditer(sheet):
        cell = _CELL.match(sheet, _tag_before(sheet, _tag_before(sheet, formula.start())))
        if cell and not _is_empty_string(cell):
            yield cell


def _is_empty_string(cell: re.Match[bytes]) -> bool:
    return bool(cell["stored"] and not cell["value"] and _IS_TEXT.search(cell["attributes"]))


def _tag_before(sheet: bytes, at: int) -> int:
    return sheet.rfind(b"<", 0, at)


def _rewritten(sheet: bytes, texts: Iterable[tuple[re.Match[bytes], bytes]]) -> bytes:
    """The sheet with each of these cells replaced by its text."""
    output = bytearray()
    copied = 0  # bytes of the sheet
    for cell, text in texts:
        if cell.start() >= copied:  # a cell may have been found twice
            output += sheet[copied : cell.start()] + _text_cell(cell, text)
            copied = cell.end()
    return b"".join((output, sheet[copied:])) if copied else sheet


def _text_cell(cell: re.Match[bytes], text: bytes) -> bytes:
    prefix = cell["prefix"]
    kept = _TYPE.sub(b"", cell["attributes"])
    return b'<%bc%b t="str"><%bv>%b</%bv></%bc>' % (prefix, kept, prefix, text, prefix, prefix)


def _bounds(reference: bytes) -> Bounds:
    """Of a range such as B2:C9, or of one cell."""
    corners = _ADDRESS.findall(reference.upper())
    rows = [int(digits) - 1 for _, digits in corners]
    columns = [_column(letters) for letters, _ in corners]
    return min(rows), min(columns), max(rows), max(columns)


def _column(letters: bytes) -> int:
    number = 0
    for letter in letters:
        number = 26 * number + letter - ord("A") + 1
    return number - 1
