import io
import json
import zipfile

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from tests.support.tables import options, read, refusal, workbook
from wearout.core.limits import Limits
from wearout.data.io.table import read_table

ROWS = [["time", "event"], [5, 1], [7, 0]]


def parquet(columns, **how):
    file = io.BytesIO()
    pq.write_table(pa.table(columns), file, compression="zstd", **how)
    return file.getvalue()


@pytest.mark.parametrize(
    "text",
    [
        "time,event\n5,1\n7,0",
        "# time, event\n5, 1\n7, 0\n\x1a",
        '"sep=:"\r\ntime:event\r\n5:1\r\n7:0\r\n',
        "time,event\r\r\n5,1\r\r\n7,0\r\r\n",
        "time,event\n5,1,,\n   \n7,0,\n",
        'time,note,event\n5, "a, b" ,1\n7,3" pipe,0\n',
        'time,"long\nnote",event\n5,"a\nb",1\n7,,0\n',
        'Rig "A; east, 2\nTime;14:30\nUnit;hours\n\ntime;event\n5;1\n7;0\n',
        "time;event;a, b, c\n5;1;1,2,3\n7;0;4,5,6\n",
        '{"data": [{"time": 5, "event": 1}, {"time": 7, "event": 0, "x": NaN}]}',
        '{"time": {"0": 5, "1": 7}, "event": {"0": 1, "1": 0}}',
        '{"time": 5, "event": 1}\r\n\r\n{"event": 0, "time": "7"}\r\n',
    ],
)
def test_awkward_but_clear_files(text):
    data = read(text)
    assert (data.lower.tolist(), data.failed.tolist()) == ([5, 7], [True, False])


def test_one_column_with_decimal_commas():
    assert read("Bench 3, left\ntime\n5,4\n7,25\n").lower.tolist() == [5.4, 7.25]


@pytest.mark.parametrize(
    ("source", "row"),
    [
        ("sep=,\nTitle\n\ntime,event\n5,1\n\nx,1\n", 7),
        ('time,note\r5,"a\rb"\rx,c\r', 4),
        ('{"time": 5}\n\n{"time": "x"}\n', 3),
        (workbook(a={"C3": "time", "C4": 5, "C6": "x"}), 6),
    ],
    ids=["titles", "a cell of two lines", "JSON Lines", "workbook"],
)
def test_rows_are_numbered_as_in_an_editor(source, row):
    [fault] = refusal(source).errors
    assert (fault["pointer"], fault["row"], fault["column"]) == ("/file", row, "time")


@pytest.mark.parametrize(
    ("source", "cause"),
    [
        ('time,note\n1,"open\n2,b\n3,c\n', "Row 2 has a quote"),
        ('time,note\n1,"\n2,b\n3,"\n4,d\n', "Row 2 has a quote"),
        ("time,event\n5,4,1\n", "Row 2 has 3 cells"),
        ("part,time\na,1\nb,2\nTotal,3\n", "format.last_row to 3"),
        ("time,event\n[h],-\n1,1\n2,1\n", "format.first_row to 3"),
        ('[{"time": 1},\n{"time": }]', "Line 2 is not valid JSON"),
        ("[" * 100_000, "nested too deeply"),
        ("time,site\n1,Köln\n".encode() + "2,Köln\n".encode("cp1252"), "Line 3 is not utf-8"),
        (b"\x89PNG\r\n\x1a\n\x00\x00\x00\rIHDR" + bytes(range(256)), "not text"),
        (b"", "no table"),
        (b"PK\x03\x04 and no more", "as a workbook"),
        (b"PAR1 and no more", "as Parquet"),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) else "bytes",
)
def test_files_that_would_be_misread(source, cause):
    error = refusal(source)
    assert cause in error.detail
    assert error.errors[0]["pointer"] == "/file"


def test_all_that_is_detected_can_be_set():
    file = "time:x\ntime:event\nh:-\n5:1\n7:0\nsum:1\n".encode("cp037")
    given = {"type": "csv", "encoding": "cp037", "separator": ":", "header_row": 2, "first_row": 4, "last_row": 5}
    assert read(file, format=given).lower.tolist() == [5, 7]


@pytest.mark.parametrize(
    "given", [{"encoding": "hex"}, {"encoding": "punycode"}, {"separator": '"'}, {"sheet": 0}, {"header_row": 0}]
)
def test_a_wrong_format_is_refused(given):
    refusal("time\n1\n", format=given, code="invalid_request")


@pytest.mark.parametrize(
    ("level", "encoding"),
    [
        ("Besançon", "cp1252"),
        ("Größe 3 – 20 °C", "cp1252"),
        ("Подшипник качения передний", "cp1251"),
        ("ベアリングの摩耗による故障", "cp932"),
        ("Köln", "utf-16-be"),
        ("Köln", "utf-32"),
    ],
)
def test_encodings(level, encoding):
    assert read(f"time;kind\n1;{level}\n".encode(encoding), ["kind"]).covariates["kind"].levels == (level,)


@pytest.mark.parametrize(("name", "encoding"), [("Čas běhu", "cp1250"), ("Durée", "cp850"), ("Süre ğ", "cp1254")])
def test_a_mapped_name_tells_the_code_page(name, encoding):
    table = read_table(f"{name};x\n1;2\n".encode(encoding), options(columns={"time": name}))
    assert table.columns[0].name == name


def test_the_sheet_with_the_table_is_found():
    assert len(read(workbook(notes=[["Read me"], ["first"]], empty=[], log=ROWS))) == 2


def test_one_of_several_tables_must_be_chosen():
    file = workbook(old=ROWS[:2], New=ROWS)
    assert "format.sheet" in refusal(file).detail
    assert [len(read(file, format={"sheet": sheet})) for sheet in (1, "new")] == [1, 2]
    assert "'old', 'New'" in refusal(file, format={"sheet": "third"}).detail


@pytest.mark.parametrize(("cell", "shown"), [("#REF!", "#REF!"), ("=A2+1", "NOT CALCULATED")])
def test_a_broken_formula_is_not_an_empty_cell(cell, shown):
    assert shown in refusal(workbook(log=[["lower", "upper"], [1, cell]])).detail


@pytest.mark.parametrize("encoding", ["PLAIN", "DELTA_BYTE_ARRAY", "DELTA_LENGTH_BYTE_ARRAY"])
def test_parquet_with_columns_of_any_type(encoding):
    columns = {"time": [5, 7], "event": ["F", "S"], "raw": [b"\xff", b""], "list": [[1], [2]]}
    assert read(parquet(columns, use_dictionary=False, column_encoding={"event": encoding})).failures == 1


@pytest.mark.parametrize(
    "source",
    [
        {"time": [5, 7], "event": [1, 0]},
        [{"time": 5, "event": 1}] * 2,
        "time,event\n5,1\n7,0\n",
        "time,event\n5,1,\n7,0\n",
        '{"time": 5, "event": 1}\n' * 2,
        '[{"time": 5, "event": 1}, {"time": 7, "event": 1}]',
        workbook(log=ROWS),
        parquet({"time": [5, 7], "event": [1, 0]}),
    ],
    ids=["columns", "records", "csv", "ragged csv", "jsonl", "json", "xlsx", "parquet"],
)
def test_limits(source):
    assert len(read(source, (), Limits(max_rows=2, max_cells=4))) == 2
    assert "max_rows" in refusal(source, (), Limits(max_rows=1), code="too_large").detail
    assert "max_cells" in refusal(source, (), Limits(max_cells=3), code="too_large").detail


def test_a_workbook_that_unpacks_huge_is_refused():
    file = io.BytesIO(workbook(log=ROWS))
    refusal(file.getvalue(), (), Limits(max_unpacked_bytes=1000), code="too_large")
    with zipfile.ZipFile(file, "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/sharedStrings2.xml", b" " * 50_000_000)
    assert "times its size" in refusal(file.getvalue(), code="too_large").detail


@pytest.mark.parametrize("corner", ["XFD1048576", "AZ1000000"])
def test_a_sparse_giant_sheet_is_refused(corner):
    refusal(workbook(log={"A1": "time", "A2": 5, corner: 1}), code="too_large")


def test_parquet_that_unpacks_huge_is_refused_before_it_is_unpacked():
    repeated = pa.DictionaryArray.from_arrays(pa.array([0] * 100_000), ["x" * 500_000])  # 50 GB
    file = parquet({"time": [1] * 100_000, "note": repeated}, store_schema=False)
    assert len(file) < 10_000
    refusal(file, code="too_large")


@pytest.mark.parametrize("note", ["x" * 3000, "},{" * 1000], ids=["plain", "like the end of a record"])
def test_long_json_files_are_read_in_pieces(note):
    records = [{"time": row + 1, "note": note} for row in range(1500)] + [{"time": 1501, "count": 9}]
    for text in (json.dumps(records), "\n".join(map(json.dumps, records))):
        data = read(text)
        assert (data.lower.tolist(), data.units) == (list(range(1, 1502)), 1509)


def parquet_of(*columns):
    """From pairs of a name and cells, since names may repeat."""
    names, cells = zip(*columns, strict=True)
    return parquet(pa.table(list(cells), names=names))


@pytest.mark.parametrize(
    "others",
    [
        [("id", [1, 2]), ("id", [3, 4])],
        [("id", ["a", "b"]), ("x", [8, 9]), ("id", [[1], [2]])],
        [("a", [{"b": 1}, {"b": 2}])],
        [("a", [{"b": [1, 2], "c": 3}] * 2), ("z", [{"time": 1}] * 2)],
    ],
    ids=["repeated", "flat and nested", "a path like a name", "lists within"],
)
def test_each_parquet_column_holds_its_own_cells(others):
    file = parquet_of(others[0], ("a.b", [30, 40]), ("time", [5, 7]), *others[1:], ("event", [1, 0]))
    data = read(file, ["a.b"])
    assert (data.lower.tolist(), data.failed.tolist()) == ([5, 7], [True, False])
    assert data.covariates["a.b"].tolist() == [30, 40]


def test_a_nested_parquet_column_cannot_be_used():
    file = parquet_of(("time", [5, 7]), ("load", [{"kN": 1}, {"kN": 2}]))
    assert "column 'load': '[not a number or text]'" in refusal(file, ["load"]).detail


def test_a_huge_list_with_a_flat_columns_name_is_not_unpacked():
    lists = pa.ListArray.from_arrays([0, 3_000_000], pa.nulls(3_000_000, pa.int8()))
    refusal(parquet_of(("time", [5]), ("x", [1]), ("x", lists)), code="too_large")


@pytest.mark.parametrize(
    "source",
    [
        "x,time,x\n1,5,2\n3,7,4\n",
        parquet_of(("x", [1, 3]), ("time", [5, 7]), ("x", [2, 4])),
        pd.DataFrame([[1, 5, 2], [3, 7, 4]], columns=["x", "time", "x"]),
        '{"x": [1, 3], "time": [5, 7], "x": [2, 4]}',
        '[{"x": 1, "time": 5, "at": "12:30"}, {"x": 3, "time": 7, "x": 4}]',
        '[{"x": 1, "time": 5, "note": "' + "a" * 2_100_000 + '"}, {"x": 3, "time": 7, "x": 4}]',
        '{"x": 1, "time": 5}\n{"x": 3, "time": 7, "x": 4}\n',
    ],
    ids=["csv", "parquet", "frame", "json columns", "json records", "long json", "jsonl"],
)
def test_a_repeated_name_is_refused_only_if_it_is_used(source):
    assert read(source).lower.tolist() == [5, 7]
    assert "2 columns are named 'x'" in refusal(source, ["x"]).detail


def test_rows_under_a_repeated_json_key_are_not_lost():
    assert read('{"time": {"0": 5, "0": 7}}').lower.tolist() == [5, 7]
    assert '"data" twice' in refusal('{"data": [{"time": 5}], "data": [{"time": 7}]}').detail


@pytest.mark.parametrize(
    ("content", "asked", "guessed"),
    [
        (b"time;site\n1;Bonn\n", {}, False),
        ("time;site\n1;Köln\n".encode(), {}, False),
        ("time;site\n1;Köln\n".encode("utf-16"), {}, False),
        ("time;site\n1;Köln\n".encode("cp1252"), {}, True),
        ("time;site\n1;Köln\n".encode("cp1252"), {"format": {"encoding": "cp1252"}}, False),
        ("Čas běhu;site\n1;Plzeň\n".encode("cp1250"), {"columns": {"time": "Čas běhu"}}, False),
        ("Durée;site\n1;Plzeň\n".encode("cp1250"), {"columns": {"time": "Durée"}}, True),
        ("<table><tr><td>time<td>site<tr><td>1<td>Köln</table>".encode("cp1252"), {}, True),
    ],
)
def test_a_guessed_code_page_is_marked(content, asked, guessed):
    assert read_table(content, options(**asked)).guessed_encoding is guessed


def test_joined_exports_are_not_advised_an_encoding():
    """In any one code page, Köln would be two levels."""
    first, second = "time,site\n1,Köln\n", "2,Köln\n"
    detail = refusal(first.encode() + second.encode("cp1252"), ["site"]).detail
    assert "format.encoding" not in detail
    assert "save each as UTF-8" in detail
    assert read(first + second, ["site"]).covariates["site"].levels == ("Köln",)


@pytest.mark.parametrize(("encoding", "given"), [("cp1250", {"encoding": "utf-8"}), ("utf-32-le", {})])
def test_setting_the_encoding_as_advised(encoding, given):
    file = "time,site\n1,Plzeň\n".encode(encoding)
    assert "format.encoding" in refusal(file, format=given).detail
    assert read(file, ["site"], format={"encoding": encoding}).covariates["site"].levels == ("Plzeň",)


def test_a_json_list_is_read_whatever_its_file_is_called():
    assert len(read_table(b'[\n{"time": 5},\n{"time": 7}\n]', options(), filename="lives.jsonl")) == 2
