"""Roles are proposed, and never bound, by a guess."""

import pytest

from tests.data.test_preview import shown
from tests.support.tables import read
from wearout import Refusal

AGES = [120, 340, 560, 610, 700, 910, 950, 990]
FLAGS = [1, 1, 0, 1, 0, 1, 1, 0]
LETTERS = ["F" if flag else "S" for flag in FLAGS]
DATES = [f"2024-03-{day}" for day in range(13, 21)]


@pytest.mark.parametrize(
    ("ages", "status", "cells", "unit"),
    [
        ("hours", "failed", FLAGS, "hours"),
        ("Time to failure (h)", "State", LETTERS, "hours"),
        ("Laufzeit [km]", "ausgefallen", FLAGS, "km"),
        ("age", "is_failed", FLAGS, None),
    ],
)
def test_evident_roles_are_proposed_and_not_bound(ages, status, cells, unit):
    table = {"serial": list(range(8)), ages: AGES, status: cells, "volts": [5, 9] * 4}

    answer = shown(table)

    assert answer["proposal"] == {"columns": {"time": ages, "event": status}, "time_unit": unit, "doubts": []}
    assert (answer["roles"], answer["data"]) == ({}, None)
    with pytest.raises(Refusal) as refused:
        read(table)
    assert f"set columns.time to '{ages}' and columns.event to '{status}'" in refused.value.detail


@pytest.mark.parametrize(
    ("table", "doubted"),
    [
        ({"hours": AGES, "cycles": AGES, "failed": FLAGS}, "'cycles'"),
        ({"age": AGES, "followed": AGES[::-1], "failed": FLAGS}, "'followed'"),
        ({"hours": AGES, "status": FLAGS}, "'status'"),
        ({"hours": AGES, "censored": FLAGS}, "could mean failed or still working"),
        ({"hours": AGES, "failed": FLAGS, "overhauled": FLAGS[::-1]}, "'overhauled'"),
        ({"hours": AGES, "failed": FLAGS, "qty": [1, 1, 40, 1, 30, 1, 1, 9]}, "columns.count"),
        ({"hours": AGES, "failed": FLAGS, "date": DATES}, "meter reading"),
        ({"installed": ["2023-01-13"] * 8, "removed": DATES}, "every end date would count as a failure"),
    ],
)
def test_what_could_give_a_wrong_number_is_doubted(table, doubted):
    assert doubted in " ".join(shown(table)["proposal"]["doubts"])


@pytest.mark.parametrize("name", ["year", "hours per day", "Hours (per day)", "T", "repair hours"])
def test_other_numbers_are_not_proposed_as_ages(name):
    assert shown({name: AGES, "failed": FLAGS})["proposal"] is None


def test_what_the_request_settles_is_not_proposed():
    table = {"hours": AGES, "cycles": AGES, "failed": FLAGS}

    assert shown(table, ["cycles"], columns={"event": None}, time_unit="h")["proposal"]["columns"] == {"time": "hours"}
    assert shown(table, columns={"time": "cycles", "event": "failed"}, time_unit="cycles")["proposal"] is None
