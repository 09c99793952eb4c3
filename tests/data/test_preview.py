import orjson

from tests.support.tables import options, read
from wearout.data.export import digest
from wearout.data.io.table import read_table
from wearout.data.life_data import ColumnSpec
from wearout.data.preview import PreviewSchema, preview

FILE = "Prüfstand 3\n\nEin;Aus;Last;Typ;Notiz\n01.03.2023;24.03.2023;2,5;A;\n01.03.2023;;3,5;b;\n".encode("cp1252")
REQUEST = {"columns": {"start_date": "ein", "end_date": "aus"}, "as_of": "2023-04-01"}


def shown(source, covariates=(), **request):
    asked = options(**request)
    answer = preview(read_table(source, asked), asked, dict.fromkeys(covariates, ColumnSpec()))
    answer = orjson.loads(orjson.dumps(answer, option=orjson.OPT_SERIALIZE_NUMPY))
    assert PreviewSchema().validate(answer) == {}
    return answer


def test_it_shows_how_the_file_was_read():
    answer = shown(FILE, ["last", "typ"], **REQUEST)
    detected = {key: value for key, value in answer["format"].items() if value}
    assert detected == {"type": "csv", "encoding": "cp1252", "separator": ";", "header_row": 3, "date_order": "dmy"}
    assert answer["roles"] == {"start_date": "Ein", "end_date": "Aus"}
    assert [column["type"] for column in answer["columns"]] == ["date", "date", "number", "text", "empty"]
    assert (answer["columns"][2]["decimal"], answer["columns"][3]["levels"]) == (",", ["A", "b"])
    assert answer["first_rows"][1] == {"row": 5, "cells": ["01.03.2023", "", "3,5", "b", ""]}
    assert answer["read_as"] == {"time": [23, 31], "event": [1, 0], "last": [2.5, 3.5], "typ": ["A", "b"]}
    assert (answer["data"]["failures"], answer["data"]["right_censored"], answer["error"]) == (1, 1, None)


def test_its_format_can_be_sent_back():
    answer = shown(FILE, **REQUEST)
    assert digest(read(FILE, format=answer["format"], **REQUEST)) == answer["data"]["sha256"]


def test_it_shows_the_columns_before_any_role_is_known():
    answer = shown(FILE)
    assert [(column["name"], column["type"]) for column in answer["columns"]][1:3] == [
        ("Aus", "date"),
        ("Last", "number"),
    ]
    assert (answer["roles"], answer["data"]) == ({}, None)
    assert "columns.time" in answer["error"]["detail"]


def test_it_lists_the_cells_that_training_would_refuse():
    answer = shown([{"time": 1}, {"time": "24O"}])
    assert answer["roles"] == {"time": "time"}
    assert answer["error"]["errors"][0]["pointer"] == "/data/1/time"
