"""One table in any combination of forms is the same data, and no input raises anything but a refusal."""

import csv
import gzip
import html
import io
import json
import random
from contextlib import suppress
from datetime import date, timedelta

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.support.tables import options, read, workbook
from wearout.core.errors import Refusal
from wearout.data.export import as_csv
from wearout.data.io.table import read_table
from wearout.data.life_data import ColumnSpec
from wearout.data.preview import preview

AS_OF = date(2024, 7, 13)
DAYS = [54, 187, 1216, 240, 2440, 335, 1500, 800]
FAILED = [True, True, False, True, True, False, False, True]
LOADS = [2.5, 1250.75, -4, 0.125, 12000, 3, 7.5, 1234567.5]
SITES = ["Köln", "São Paulo", "Köln", "a, b; c|d", "São Paulo", "Köln", 'the "old" mill', "Köln"]
CODES = ["007", "012", "100", "007", "100", "012", "007", "007"]

STATUSES = [(1, 0), (True, False), ("yes", "no"), ("F", "S"), ("ja", "nein"), ("oui", "non"), ("fallo", "suspendido")]
DATES = ["%Y-%m-%d", "%d.%m.%Y", "%m/%d/%Y", "%d/%m/%y", "%d %b %Y", "%B %d, %Y", "%Y%m%d", "%Y-%m-%dT00:00:00Z"]
MARKS = [(".", ""), (".", ","), (".", "'"), (",", ""), (",", "."), (",", " "), (",", "\u00a0")]
ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"]
KINDS = ["csv"] * 12 + ["records", "columns", "json", "jsonl", "parquet", "frame", "xlsx", "html", "xml", "gzip"]


def untidy(text, rng):
    return rng.choice(["", " "]) + rng.choice([str, str.upper, str.lower])(text) + rng.choice(["", "  "])


def written_columns(kind, rng):
    """The table's cells in one choice of spellings, and the request that goes with it."""
    typed = kind not in ("csv", "html", "xml") and rng.random() < 0.5
    decimal, thousands = rng.choice(MARKS)

    def number(value):
        return value if typed else f"{value:,}".translate({ord(","): thousands, ord("."): decimal})

    status = rng.choice(STATUSES)
    columns = {
        "Zustand": [untidy(code, rng) if isinstance(code, str) else code for code in (status[not f] for f in FAILED)],
        "load": [number(load) for load in LOADS],
        "site": [untidy(site, rng) for site in SITES],
        "code": CODES,
    }
    if rng.random() < 0.5:
        columns["Durée"] = [number(days) for days in DAYS]
        return columns, {"columns": {"time": "Durée", "event": "Zustand"}}
    spelling = rng.choice([*DATES, "serial"])

    def day(value):
        if typed and kind in ("xlsx", "parquet", "frame"):
            return value
        return (value - date(1899, 12, 30)).days if spelling == "serial" else value.strftime(spelling)

    ends = [AS_OF - timedelta(37 * place * failed) for place, failed in enumerate(FAILED)]
    columns["start date"] = [day(end - timedelta(days)) for end, days in zip(ends, DAYS, strict=True)]
    columns["end_date"] = [day(end) if failed else None for end, failed in zip(ends, FAILED, strict=True)]
    return columns, {"columns": {"event": "Zustand"}, "as_of": AS_OF.isoformat()}


def as_grid(columns, rng):
    rows = [list(columns), *map(list, zip(*columns.values(), strict=True))]
    if rng.random() < 0.3:
        place = rng.randrange(len(columns) + 1)
        rows = [[*row[:place], None, *row[place:]] for row in rows]
    for _ in range(rng.randrange(3)):
        rows.insert(rng.randrange(len(rows) + 1), rng.choice([[], [None] * len(columns)]))
    return rng.sample([["Prüfstand 3, links"], ["Time", "14:30"], ["Operator", "Shift B"], []], rng.randrange(4)) + rows


def as_markup(kind, rows):
    row, cell, whole = {
        "html": ("<tr>{}", "<td>{}", "<table>{}</table>"),
        "xml": (
            "<Row>{}</Row>",
            "<Cell><Data>{}</Data></Cell>",
            "<Workbook><Worksheet><Table>{}</Table></Worksheet></Workbook>",
        ),
    }[kind]
    texts = [[html.escape("" if value is None else str(value)) for value in values] for values in rows]
    return whole.format("\n".join(row.format("".join(map(cell.format, values))) for values in texts))


def written(kind, rng):
    if kind == "gzip":
        content, request = written(rng.choice(["csv", "json", "parquet", "html"]), rng)
        return gzip.compress(content, mtime=0), request
    columns, request = written_columns(kind, rng)
    columns = {untidy(name, rng): columns[name] for name in rng.sample(list(columns), len(columns))}
    records = [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
    if kind in ("records", "columns", "frame"):
        return {"records": records, "columns": columns, "frame": pd.DataFrame(columns)}[kind], request
    if kind == "parquet":
        return pd.DataFrame(columns).to_parquet(), request
    if kind == "xlsx":
        return workbook(notes=[["About this file"]], log=as_grid(columns, rng)), request
    if kind in ("html", "xml"):
        return as_markup(kind, as_grid(columns, rng)).encode(rng.choice(ENCODINGS)), request
    end, text = rng.choice(["\n", "\r\n", "\r"]), io.StringIO()
    if kind == "csv":
        separator = rng.choice(",;\t|")
        text.write(rng.choice(["", f"sep={separator}{end}"]))
        quoting = rng.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL])
        csv.writer(text, delimiter=separator, lineterminator=end, quoting=quoting).writerows(as_grid(columns, rng))
    else:
        documents = records if kind == "jsonl" else [rng.choice([records, columns])]
        text.write(end.join(json.dumps(document, ensure_ascii=False) for document in documents))
    return text.getvalue().encode(rng.choice(ENCODINGS)), request


@pytest.mark.parametrize("first", range(0, 200, 50))
def test_any_combination_of_forms_is_the_same_data(first):
    for seed in range(first, first + 50):
        rng = random.Random(seed)
        source, request = written(rng.choice(KINDS), rng)
        data = read(source, ["load", "site", "code"], **request)
        site, code = data.covariates["site"], data.covariates["code"]
        assert data.lower.tolist() == DAYS, seed
        assert data.upper.tolist() == np.where(FAILED, DAYS, np.inf).tolist(), seed
        assert data.covariates["load"].tolist() == LOADS, seed
        assert [site.levels[place].lower() for place in site.codes] == [name.lower() for name in SITES], seed
        assert (len(site.levels), [code.levels[place] for place in code.codes]) == (4, CODES), seed


def read_or_refuse(source, wanted, **request):
    """A preview runs the whole reader. What is accepted must keep `LifeData`'s promises."""
    asked = options(**request)
    with suppress(Refusal):
        if preview(read_table(source, asked), asked, wanted)["error"] is None:
            data = read(source, wanted, **request)
            assert np.isfinite(data.lower).all()
            assert ((data.entry >= 0) & (data.entry <= data.lower) & (data.lower <= data.upper)).all()
            assert ((data.entry < data.upper) & (data.count >= 1)).all()
            assert as_csv(data)


def damaged(content, rng):
    content = bytearray(content)
    for _ in range(rng.choice([1, 1, 3, 20])):
        place = rng.randrange(len(content) + 1)
        junk = rng.choice([b"", rng.randbytes(1), rng.randbytes(9), b'"', b"\n", b",", b"-", b"e999", b"\\ud800"])
        content[place : place + rng.choice([0, len(junk), len(junk), 30])] = junk
    return bytes(content)


@pytest.mark.parametrize(
    ("kind", "files"),
    [("csv", 100), ("json", 40), ("jsonl", 40), ("parquet", 60), ("xlsx", 15), ("html", 40), ("xml", 40), ("gzip", 20)],
)
def test_a_damaged_file_is_read_or_refused(kind, files):
    rng = random.Random(kind)
    for _ in range(files):
        content, request = written(kind, rng)
        read_or_refuse(damaged(content, rng), dict.fromkeys(["load", "site"], ColumnSpec()), **request)


STARTS = [b"", b"PK\x03\x04", b"PAR1", b"\xff\xfe", b"sep=", b'[{"', b"time,event\n"]
STARTS += [b"\x1f\x8b", b"<table><td>", b"<Workbook>", b"|time|\n|---|\n"]


@settings(derandomize=True, deadline=None, database=None)
@given(st.sampled_from(STARTS), st.binary())
def test_arbitrary_bytes_are_read_or_refused(start, rest):
    read_or_refuse(start + rest, {})


TRICKY = ["1,234", "1.5", "007", "inf", "-", "F", "true", "1e999", "01/02/03", "2024-02-30", "1:00:00", "\ud800", "٣"]
CELLS = (
    st.none() | st.integers(0, 3) | st.integers() | st.floats() | st.text(max_size=4) | st.sampled_from([*TRICKY, []])
)


@settings(derandomize=True, deadline=None, database=None)
@given(
    st.sampled_from([("time",), ("lower", "upper"), ("start_date", "end_date")]).flatmap(
        lambda ages: st.lists(
            st.fixed_dictionaries(
                dict.fromkeys([*ages, "x"], CELLS),
                optional=dict.fromkeys(["event", "count", "entry", "unit"], CELLS),
            ),
            max_size=3,
        )
    ),
    st.sampled_from(["auto", "numeric", "categorical"]),
)
def test_arbitrary_records_are_read_or_refused(records, kind):
    read_or_refuse(records, {"x": ColumnSpec(kind)}, missing="drop", as_of="2024-01-01")
