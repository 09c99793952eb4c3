"""HTML and XML that are saved under the name of a workbook."""

from dataclasses import asdict

import pytest

from tests.support.tables import options, read, refusal
from wearout.core.limits import Limits
from wearout.data.io.table import read_table

TABLE = "<table><tr><th>time<th>event<tr><td>5<td>1<tr><td>7<td>0</table>"


def cells(text, **request):
    """The rows as written, with the header. They are the same when the detected format is sent back."""
    content = text.encode() if isinstance(text, str) else text
    detected = read_table(content, options(**request)).format
    table = read_table(content, options(format=asdict(detected)))
    rows = [[column.cell(row) for column in table.columns] for row in range(len(table))]
    return [[column.name for column in table.columns], *rows]


def page(*rows):
    return "<table>" + "".join(f"<tr>{row}" for row in rows) + "</table>"


def cell(value, kind="String", attributes=""):
    return f'<Cell {attributes}><Data ss:Type="{kind}">{value}</Data></Cell>'


def sheet(*rows, name="log", after=""):
    body = "".join(row if row.startswith(("<Row", "<Column")) else f"<Row>{row}</Row>" for row in rows)
    return f'<Worksheet ss:Name="{name}"><Table>{body}</Table>{after}</Worksheet>'


def book(*parts):
    space = "urn:schemas-microsoft-com:office:spreadsheet"
    return f'<?xml version="1.0"?>\n<Workbook xmlns="{space}" xmlns:ss="{space}">{"".join(parts)}</Workbook>'


@pytest.mark.parametrize(
    "text",
    [
        TABLE,
        TABLE.upper().replace("TIME", "time").replace("EVENT", "event"),
        f"<!DOCTYPE html><html><head><style>td {{}}</style></head><body>{TABLE.removesuffix('</table>')}</body></html>",
        f'<?xml version="1.0"?><html><!-- {TABLE} --><script>"{TABLE}"</script>{TABLE}</html>',
        page("<td>Menu<td>Help", f"<td>{TABLE}"),
        page("<td>Rig<td>3", "<td>By<td>Ann") + TABLE + page("<td>Printed<td>2024"),
        page("<td colspan=2>Rig 3", "<td>time<td>event", f"<td>{page('<td>5')}<td>1", "<td>7<td>0"),
    ],
    ids=["unclosed cells", "capitals", "unclosed table", "comments", "nested", "among others", "a framed cell"],
)
def test_the_table_of_a_page_is_found(text):
    assert cells(text) == [["time", "event"], ["5", "1"], ["7", "0"]]


@pytest.mark.parametrize(
    ("written", "value"),
    [
        ("<td>&nbsp;R&amp;D&#33; <b>x</b>\n y&nbsp;", "R&D! x y"),
        ("<td>&nbsp;", ""),
        ("<td>5<br>700", "5\n700"),
        ("<td>54<sup>1</sup>", "54^1"),
        ('<td><span style="display: none"><span>00</span>5</span>5', "5"),
        ('<td x:num="1234.5678">1.235', "1234.5678"),
        ('<td sdval="0.25">25%', "0.25"),
        ("<td x:num>12", "12"),
        ('<td x:num="1.5">36:00:00', "36:00:00"),
        (f"<td>{page('<td>1<td>2')}", "[not a number or text]"),
    ],
)
def test_html_cells(written, value):
    assert cells(page("<td>time<td>x", f"<td>5{written}"))[1] == ["5", value]


def test_html_spans_fill_their_cells():
    rows = ["<td rowspan=2>a<td colspan=2>5", "<td>6<td rowspan=999999999999>9", "<td>b<td>7"]
    filled = cells(page("<td>site<td>lower<td>upper", *rows))
    assert filled[1:] == [["a", "5", "5"], ["a", "6", "9"], ["b", "7", "9"]]


def test_a_span_ends_with_its_section():
    text = "<table><thead><tr><th rowspan=2>time<th>event</thead><tbody><tr><td>5<td>1</tbody></table>"
    assert cells(text) == [["time", "event"], ["5", "1"]]


@pytest.mark.parametrize(
    "text",
    [
        '<meta charset="windows-1250">' + page("<td>time<td>site", "<td>5<td>Plzeň"),
        '<meta content="text/html; charset=ISO-8859-2">' + page("<td>time<td>site", "<td>5<td>Plzeň"),
        book(sheet(cell("time") + cell("site"), cell(5) + cell("Plzeň"))).replace("?>", ' encoding="cp1250"?>'),
    ],
    ids=["html", "older html", "xml"],
)
def test_a_declared_code_page_holds_unless_the_text_is_utf8(text):
    for content in (text.encode("cp1250"), text.encode()):
        assert cells(content)[1] == ["5", "Plzeň"]
        assert not read_table(content, options()).guessed_encoding


def test_one_of_several_tables_must_be_chosen():
    text = TABLE + TABLE.replace("7", "9")
    assert "format.sheet" in refusal(text).detail
    assert read(text, format={"sheet": 2}).lower.tolist() == [5, 9]


def test_a_table_that_goes_on_in_another_is_refused():
    text = TABLE + page("<td>9<td>0")
    assert "Join them" in refusal(text).detail
    assert read(text.replace("</table><table>", "")).lower.tolist() == [5, 7, 9]


def test_xml_indexes_and_merged_cells():
    text = book(
        sheet(
            '<Row ss:Index="3">' + cell("site") + cell("lower") + cell("upper") + "</Row>",
            cell("a", attributes='ss:MergeDown="1"') + cell(5, "Number", 'ss:MergeAcross="1"'),
            cell(9, "Number", 'ss:Index="3"'),
            '<Row ss:Span="2"/>',
            "<Cell/>" + cell(7, "Number"),
        )
    )
    assert cells(text)[1:] == [["a", "5", "5"], ["a", "", "9"], ["", "7", ""]]
    assert read_table(text.encode(), options()).rows.tolist() == [4, 5, 9]


@pytest.mark.parametrize(
    ("written", "value"),
    [
        (cell("1.2340", "Number"), "1.234"),
        (cell("007"), "007"),
        (cell(1, "Boolean"), "true"),
        (cell("2024-07-13T00:00:00.000", "DateTime"), "2024-07-13T00:00:00.000"),
        (cell("#REF!", "Error"), "#REF!"),
        ('<Cell ss:Formula="=RC[-1]"/>', "#FORMULA NOT CALCULATED"),
        (cell("", attributes="ss:Formula='=\"\"'"), ""),
        ("<Cell><ss:Data><B>R</B>&amp;D</ss:Data><Comment><Data>7</Data></Comment></Cell>", "R&D"),
        (cell(1.5, "Number", 'ss:StyleID="hours"'), "36:00:00.000000"),
        (cell("1900-01-01T12:00:00.000", "DateTime", 'ss:StyleID="hours"'), "36:00:00.000000"),
        (cell("1900-04-18T07:54:00.000", "DateTime", 'ss:StyleID="hours"'), "2623:54:00.000000"),
    ],
)
def test_xml_cells(written, value):
    styles = '<Styles><Style ss:ID="hours"><NumberFormat ss:Format="[h]:mm"/></Style></Styles>'
    assert cells(book(styles, sheet(cell("time") + cell("x"), cell(5) + written)))[1] == ["5", value]


def test_the_visible_xml_sheet_with_the_table_is_read():
    hidden = "<WorksheetOptions><Visible>SheetHidden</Visible></WorksheetOptions>"
    old = sheet(cell("time"), cell(1), name="old", after=hidden)
    text = book(sheet(cell("Read me"), name="notes"), old, sheet(cell("time"), cell(5)))
    assert read(text).lower.tolist() == [5]
    assert read(text, format={"sheet": "old"}).lower.tolist() == [1]


@pytest.mark.parametrize(
    "text", [page("<td>time", "<td>1.234"), book(sheet(cell("time"), cell("1.234")))], ids=["html", "xml"]
)
def test_markup_does_not_tell_the_decimal_mark(text):
    assert "format.decimal" in refusal(text).detail
    assert read(text, format={"decimal": ","}).lower.tolist() == [1234]


REFUSED = {
    "rows may be missing": TABLE.removesuffix("<td>0</table>"),
    "ends within a table": TABLE.replace("<td>7", "<!-- <td>7"),
    "holds no table": "<html><frameset><frame src='sheet001.htm'></frameset></html>",
    "not an Excel 2003 workbook": "<NewDataSet><Table><time>5</time></Table></NewDataSet>",
    "DOCTYPE": book(sheet(cell("time"), cell("&a;"))).replace("?>", '?><!DOCTYPE Workbook [<!ENTITY a "5">]>'),
    "cut short": book(sheet(cell("time"), cell(5)))[:-30],
    "ss:Index cannot be '1'": book(sheet(cell("time") + cell("event", attributes='ss:Index="1"'))),
    "under a merged cell": book(sheet(cell("time"), cell(5, attributes='ss:MergeDown="1"'), cell(7))),
}


@pytest.mark.parametrize("cause", REFUSED)
def test_a_refusal_names_the_cause(cause):
    assert cause in refusal(REFUSED[cause]).detail


@pytest.mark.parametrize(
    "text",
    [
        page("<td>time" + "<td colspan=1000>" * 20),
        page("<td>time<td>x", "<td>1<td rowspan=0>" + "x" * 100_000, *["<td>1"] * 1000),
        page(*["<td colspan=1000>1"] * 2000),
        "<html><a " + "b " * 1_100_000,
        book(sheet(cell("time", attributes='ss:Index="999999999"'))),
        book(sheet(cell("time", attributes='ss:MergeAcross="999999999"'))),
        book(sheet('<Column ss:Span="999999999"/>')),
        book(sheet(*[cell(1, attributes='ss:Index="16000"')] * 1000)),
    ],
    ids=range(8),
)
def test_spans_and_indexes_cannot_grow_without_bound(text):
    refusal(text, code="too_large")


def test_limits():
    assert len(read(TABLE, (), Limits(max_rows=2, max_cells=4))) == 2
    assert "max_rows" in refusal(TABLE, (), Limits(max_rows=1), code="too_large").detail


def test_csv_may_begin_with_an_angle_bracket():
    assert read("<Rig 3>\ntime,note\n5,<b>\n").lower.tolist() == [5]
