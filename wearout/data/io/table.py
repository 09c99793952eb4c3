"""The one way in for a table, whatever form it comes in."""

import re
from dataclasses import replace
from typing import Any

import numpy as np

from wearout.core.errors import Fault, Refusal
from wearout.core.limits import DEFAULT_LIMITS, Limits
from wearout.data.cells import Table
from wearout.data.io.archives import unpacked
from wearout.data.io.delimited import read_delimited
from wearout.data.io.encoding import as_utf8
from wearout.data.io.parquet import read_parquet
from wearout.data.io.records import read_json, read_json_lines, read_object
from wearout.data.io.web_page import read_web_page
from wearout.data.io.workbook import read_workbook
from wearout.data.io.xml_workbook import read_xml_workbook
from wearout.data.options import TableOptions

__all__ = ["Table", "read_asset_list", "read_table"]

_SIGNATURES = {b"PK\x03\x04": "xlsx", b"\xd0\xcf\x11\xe0": "xlsx", b"PAR1": "parquet"}
_JSON = re.compile(rb'\s*(\{\s*["}]|\[\s*[\[\]{])')
_JSON_LIST = re.compile(rb"\s*\[")
_JSON_LINES = re.compile(rb"\s*\{[^\r\n]*\}[ \t]*[\r\n]\s*\{")
_TAG = re.compile(rb"\s*<[!?a-zA-Z]")
_HTML = re.compile(rb"<(?:!doctype html|html|t[dh])[\s>]", re.IGNORECASE)
_XML = re.compile(rb"\s*<(?:\?xml|!DOCTYPE)")
_CLOSING_TAG = re.compile(rb"</[-\w:.]+>\s*\Z")
_FORMAT_FIELD = re.compile(r"\bformat\.(?=[a-z])")
_XML_WORKBOOK = re.compile(rb"<(?:\w+:)?Workbook[\s>]")


def read_table(
    source: Any, options: TableOptions, limits: Limits = DEFAULT_LIMITS, filename: str | None = None
) -> Table:
    """The cells of a JSON table, a DataFrame or a file's bytes, without empty rows and unnamed empty columns.

    A file's type is told from its content, since exports are often misnamed; `filename` only breaks a tie.
    """
    is_file = isinstance(source, bytes | bytearray | memoryview)
    try:
        table = _read_file(bytes(source), options, limits, filename or "") if is_file else read_object(source, limits)
    except Refusal as refusal:
        refusal.errors = _located_faults(refusal, is_file)
        raise
    written = replace(table.format, decimal=options.format.decimal, date_order=options.format.date_order)
    return _drop_empty(replace(table, format=written))


def read_asset_list(source: Any, options: TableOptions, limits: Limits = DEFAULT_LIMITS) -> Table | None:
    """A request's `units`, in any form that `read_table` takes; None if it has none."""
    if source is None:
        return None
    if options.layout != "events":
        raise Refusal("invalid_request", "An asset list goes only with layout events.", at="/units")
    try:
        return replace(read_table(source, replace(options, format=options.units_format), limits), part="units")
    except Refusal as refusal:
        detail = f"In units: {_FORMAT_FIELD.sub('units_format.', refusal.detail)}"
        errors = [fault | {"pointer": _within_units(fault["pointer"]), "detail": detail} for fault in refusal.errors]
        raise Refusal(refusal.code, detail, errors=errors) from None


def _within_units(pointer: str) -> str:
    return re.sub("^/(data|file)", "/units", pointer).replace("/format/", "/units_format/", 1)


def _located_faults(refusal: Refusal, is_file: bool) -> list[Fault]:
    """At least one fault, each pointing into the request. No pointer leads to within a file, even one of JSON."""
    if not refusal.errors:
        return [Fault(pointer="/file" if is_file else "/data", detail=refusal.detail)]
    if not is_file:
        return refusal.errors
    return [fault | {"pointer": "/file"} if fault["pointer"].startswith("/data") else fault for fault in refusal.errors]


def _read_file(content: bytes, options: TableOptions, limits: Limits, filename: str) -> Table:
    packed_size = len(content)
    content, filename = unpacked(content, filename, limits)
    kind = options.format.type or _SIGNATURES.get(content[:4])
    if kind == "xlsx":
        table = read_workbook(content, options, limits)
    elif kind == "parquet":
        table = read_parquet(content, packed_size, limits)
    else:
        return _read_text(content, packed_size, options, limits, filename)
    return replace(table, format=replace(table.format, type=kind))


def _read_text(content: bytes, packed_size: int, options: TableOptions, limits: Limits, filename: str) -> Table:
    mapped_names = [name for name in options.columns.values() if name]
    content, encoding = as_utf8(content, options.format.encoding, mapped_names)
    kind = options.format.type or _text_type(content, filename)
    if kind == "json":
        table = read_json(content, limits)
    elif kind == "jsonl":
        table = read_json_lines(content, limits)
    elif kind == "html":
        table = read_web_page(content, packed_size, options, limits)
    elif kind == "xml":
        table = read_xml_workbook(content, packed_size, options, limits)
    else:
        table = read_delimited(content, options, limits)
    written = replace(table.format, type=kind, encoding=encoding.name)
    return replace(table, format=written, guessed_encoding=encoding.guessed)


def _text_type(content: bytes, filename: str) -> str:
    if _TAG.match(content):
        return _markup_type(content)
    if not _JSON.match(content):
        return "csv"
    named_as_lines = filename.lower().endswith((".jsonl", ".ndjson")) and not _JSON_LIST.match(content)
    return "jsonl" if _JSON_LINES.match(content) or named_as_lines else "json"


def _markup_type(content: bytes) -> str:
    if _XML_WORKBOOK.search(content, 0, 4000):
        return "xml"
    if _HTML.search(content):
        return "html"
    # A title or a column's name may be in angle brackets too.
    return "xml" if _XML.match(content) or _CLOSING_TAG.search(content[-1000:]) else "csv"


def _drop_empty(table: Table) -> Table:
    table = replace(table, columns=[column for column in table.columns if column.name or not column.empty.all()])
    empty = np.ones(len(table), bool)
    for column in table.columns:
        empty &= column.empty
        if not empty.any():
            return table
    return table[~empty]
