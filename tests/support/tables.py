"""Reading a table as a request would, and writing the files to read."""

import io

import openpyxl
import pytest

from wearout.core.errors import Refusal
from wearout.core.fields import load
from wearout.core.limits import DEFAULT_LIMITS
from wearout.data.io.table import read_table
from wearout.data.life_data import ColumnSpec
from wearout.data.options import TableOptions, TableOptionsSchema
from wearout.data.reader import life_data


def options(**request):
    return TableOptions.of(load(TableOptionsSchema(), request))


def read(source, covariates=(), limits=DEFAULT_LIMITS, **request):
    """`source` may be a file's text; `covariates` are names, or names with their `ColumnSpec`."""
    specs = covariates if isinstance(covariates, dict) else dict.fromkeys(covariates, ColumnSpec())
    source = source.encode() if isinstance(source, str) else source
    return life_data(read_table(source, options(**request), limits), options(**request), specs, limits)


def refusal(source, *arguments, code="invalid_data", **request):
    with pytest.raises(Refusal) as raised:
        read(source, *arguments, **request)
    assert raised.value.code == code
    return raised.value


def lives(data):
    """Each row's (lower, upper)."""
    return list(zip(data.lower.tolist(), data.upper.tolist(), strict=True))


def warned(data, code):
    """The text of the warnings with that code."""
    return " ".join(warning["detail"] for warning in data.warnings if warning["code"] == code)


def workbook(**sheets):
    """An XLSX file whose sheets are lists of rows, or cells by address."""
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        if isinstance(rows, dict):
            for address, value in rows.items():
                sheet[address] = value
        else:
            for row in rows:
                sheet.append(row)
    file = io.BytesIO()
    book.save(file)
    return file.getvalue()
