"""The role `mode`."""

import pytest

from tests.support.tables import read
from wearout import Refusal

TABLE = {"time": [1, 2, 3, 4, 5, 6], "event": [1, 1, 0, 1, 1, 0], "mode": ["Wear", None, "none", "wear ", "Wear", None]}


def modes(data):
    column = data.further["mode"]
    return [column.levels[code] for code in column.codes]


def test_each_failure_has_a_mode_and_no_survivor_has():
    assert modes(read(TABLE, columns={"mode": "mode"})) == ["Wear", "unknown", "", "Wear", "Wear", ""]


def test_a_column_called_mode_is_not_the_role():
    assert not read(TABLE).further


def test_an_empty_cell_joins_a_mode_called_unknown():
    table = {"time": [1, 2], "event": [1, 1], "mode": ["Unknown", None]}

    assert read(table, columns={"mode": "mode"}).further["mode"].levels == ("", "Unknown")


def test_one_column_can_be_both_the_status_and_the_mode():
    table = {"time": [1, 2, 3], "cause": [2, 0, 1]}

    data = read(table, columns={"event": "cause", "mode": "cause"}, event_values={"failed": [1, 2], "survived": [0]})

    assert modes(data) == ["2", "", "1"]


@pytest.mark.parametrize("cell", [None, "Censored", "S", "0", "none", "still running"])
def test_without_a_status_a_mode_that_may_be_survival_is_refused(cell):
    table = {"time": [1, 2, 3], "cause": ["wear", cell, "crack"]}

    with pytest.raises(Refusal, match=r"Row 2.*columns\.event"):
        read(table, columns={"mode": "cause"})
    assert read(table, columns={"mode": "cause", "event": None}).failures == 3
