from dataclasses import asdict

import pytest

from tests.support.tables import options, read, refusal
from wearout.data.io.table import read_table

SAP = """\
01.12.2026      Equipment list, plant 3      1
------------------------------
|Text    |      time|event   |
|----------------------------|
|"Big    |     54,00|1       |
|a|b     |  1.187,50|1       |
------------------------------

\f01.12.2026      Equipment list, plant 3      2
------------------------------
|Text    |      time|event   |
|----------------------------|
|12" pipe|    500,00|0       |
------------------------------
"""
LISTS = {
    "SAP": SAP,
    "SAP without closing rulers": "List 1\n|time|event|\n------\n|54|1|\n|1187.5|1|\nList 2\n|time |event|\n|500|0|\n",
    "Markdown": "# Rig\n\n| time | event | x |\n|-:|:-:|-|\n| 54 | 1 | a \\| b |\n|1187.5|1||\n|500|0||\n\nBy Ann.\n",
    "psql": " time   | event\n--------+-------\n     54 | 1\n 1187.5 | 1\n    500 | 0\n(3 rows)\n",
    "MySQL": "+--+--+\n| time | event |\n+--+--+\n|54|1|\n|1187.5|1|\n|500|0|\n+--+--+\n3 rows in set (0.00 sec)\n",
    "grid": "+--+--+\n|time|event|\n+==+==+\n|54|1|\n+--+--+\n|1187.5|1|\n+--+--+\n|500|0|\n+--+--+\n",
}


@pytest.mark.parametrize("end", ["\n", "\r\n"])
@pytest.mark.parametrize("name", LISTS)
def test_ruled_lists(name, end):
    file = LISTS[name].replace("\n", end).encode()
    for given in ({}, asdict(read_table(file, options()).format)):
        data = read(file, format=given)
        assert (data.lower.tolist(), data.failed.tolist()) == ([54, 1187.5, 500], [True, True, False])


def test_rows_keep_their_numbers_and_cells_their_quotes_and_bars():
    table = read_table(SAP.encode(), options())
    assert table.rows.tolist() == [5, 6, 13]
    assert table.find("Text").text.to_pylist() == ['"Big', "a|b", '12" pipe']


def test_a_list_is_split_before_its_names_are_known():
    table = read_table(SAP.replace("time", "Zeit").replace("event", "Ausf.").encode(), options())
    assert ([column.name for column in table.columns], len(table)) == (["Text", "Zeit", "Ausf."], 3)


def test_rows_of_totals_keep_their_stars():
    table = read_table(b"|  |time|\n---------\n|  |   5|\n|* |   5|\n|**|   5|\n", options())
    assert table.columns[0].text.to_pylist() == [None, "*", "**"]


@pytest.mark.parametrize("line", ["|c|9", "|c|9|1", "|c|9|", "|c", "|c|", "|c|9|12|4|", "9 12", "c;9;12"])
@pytest.mark.parametrize("above", ["|b|7|8|", "-------"])
def test_a_broken_row_is_not_dropped(above, line):
    start = f"|id|lower|upper|\n-------\n|a|5|6|\n{above}\n"
    [fault] = refusal(f"{start}{line}\n").errors
    assert fault["row"] == 5
    assert read(f"{start}|c|9|12|\n").upper[-1] == 12


def test_words_among_the_rows_are_refused_until_deleted():
    text = "|time|\n------\n|5|\nand so on\n|7|\n"
    assert "Row 4 does not have its" in refusal(text).detail
    assert read(text.replace("and so on\n", "")).lower.tolist() == [5, 7]


def test_lines_outside_the_chosen_rows_are_not_checked():
    text = "|time|\n------\n|1|2|\n|5|\n|7|\n|a|b|\n"
    assert read(text, format={"first_row": 4, "last_row": 5}).lower.tolist() == [5, 7]


@pytest.mark.parametrize(
    "text", ['Report\n------\ntime|note\n5|"a|b"\n7\n', "+-----+\n| Rig |\n+-----+\ntime,note\n5,a\n7,b\n"]
)
def test_a_ruled_title_leaves_csv_as_it_is(text):
    assert read(text).lower.tolist() == [5, 7]
