import csv
import io
import json

import numpy as np
import orjson
import pytest

from tests.support.tables import read
from wearout.data.export import as_columns, as_csv, digest
from wearout.data.life_data import pack, unpack

RISKY = ["=1+1", "+x", "-y", "@SUM(A1)", "007", "1E5", "3-4", "MAR-1", "'quoted"]
TABLES = {
    "exact": ({"time": [1.234, 0.1 + 0.2, 1e-12], "event": [1, 0, 1], "load": [1.25, 2.125, -3]}, ["load"], {}),
    "three decimals": ({"time": [540, 1.875, 2.125]}, [], {}),
    "intervals": ({"lower": [0, 2, 3], "upper": [1, None, 3], "count": [2, 3, 10**12]}, [], {}),
    "episodes": ({"unit": ["b", "a", "b"], "entry": [0, 0, 2], "time": [2, 3, 4], "event": [0, 1, 1]}, [], {}),
    "text": ({"time": [1] * 12, "=kind": [*RISKY, 'a,"b"', "Köln", "-40"]}, ["=kind"], {}),
    "codes": ({"time": [1, 2, 3], "code": ["007", "100", "200"]}, ["code"], {}),
    "covariates named like roles": (
        {"h": [1, 2], "n": [3, 4], "time": [5, 6], "count": [7, 8], "entry": [9, 9]},
        ["time", "count", "entry"],
        {"columns": {"time": "h", "count": "n", "entry": None}},
    ),
}


@pytest.fixture(params=TABLES.values(), ids=TABLES)
def data(request):
    table, covariates, more = request.param
    return read(table, covariates, **more)


def contents(data):
    covariates = {
        name: (c.levels, c.codes.tolist()) if hasattr(c, "levels") else c.tolist()
        for name, c in data.covariates.items()
    }
    unit = None if data.unit is None else data.unit.tolist()
    return [array.tolist() for array in (data.lower, data.upper, data.entry, data.count)], unit, covariates


def test_what_is_given_back_reads_the_same_with_no_options(data):
    as_json = orjson.loads(orjson.dumps(as_columns(data), option=orjson.OPT_SERIALIZE_NUMPY))
    for source in (as_csv(data), as_json):
        again = read(source, list(data.covariates))
        assert contents(again) == contents(data)
        assert digest(again) == digest(data)


def test_text_stays_text_in_a_spreadsheet():
    data = read({"time": [1] * 11, "=kind": [*RISKY, "12V", "Köln"]}, ["=kind"])
    written = as_csv(data)
    assert written.startswith("\ufeff".encode())
    cells = [row[-1] for row in csv.reader(io.StringIO(written.decode("utf-8-sig")))]
    assert cells == [f"'{text}" for text in ["=kind", *RISKY]] + ["12V", "Köln"]


def test_the_digest_changes_with_any_cell():
    table = {"time": [1, 2], "event": [1, 0], "x": [3, 4], "kind": ["a", "b"]}
    changes = [{}, {"time": [1, 3]}, {"event": [1, 1]}, {"x": [3, 5]}, {"kind": ["a", "c"]}, {"count": [1, 2]}]
    assert len({digest(read(table | change, ["x", "kind"])) for change in changes}) == len(changes)


def test_packing_keeps_the_rows(data):
    assert contents(unpack(pack(data))) == contents(data)


def test_numpy_alone_opens_a_packed_table():
    data = read({"time": [1, 2, 3], "kind": ["a", None, "b"]}, ["kind"], missing="drop", time_unit="km")
    arrays = np.load(io.BytesIO(pack(data)), allow_pickle=False)
    assert arrays["covariate_0"].tolist() == [0, 1]
    assert json.loads(arrays["about"].tobytes())["covariates"] == [{"name": "kind", "levels": ["a", "b"]}]
    again = unpack(pack(data))
    assert (again.time_unit, again.warnings) == ("km", data.warnings)
