from math import inf

import pytest

from tests.support.tables import lives, read, refusal, warned


@pytest.mark.parametrize(
    "codes",
    [
        (1, 0),
        (True, False),
        ("1.0", "0,0"),
        ("TRUE", " false "),
        ("Yes", "no"),
        ("Y", "N"),
        ("F", "S"),
        ("T", "F"),
        ("S", "N"),
        ("V", "F"),
        ("Failed", "right-censored"),
        ("ja", "nein"),
        ("WAHR", "FALSCH"),
        ("ausgefallen", "in Betrieb"),
        ("oui", "non"),
        ("défaillant", "censuré"),
        ("Sí", "No"),
        ("fallo", "suspendido"),
    ],
)
def test_usual_codes(codes):
    assert read({"time": [1, 2], "event": list(codes)}).failed.tolist() == [True, False]


@pytest.mark.parametrize("codes", [(1, 2), (1, -1), ("A", "B"), (1, None), ("F", "N"), ("S", "no"), (0.5, 1)])
def test_other_codes_need_event_values(codes):
    table = {"time": [1, 2], "event": list(codes)}
    assert "event_values" in refusal(table).detail
    data = read(table, event_values={"failed": [codes[1]], "survived": [codes[0]]})
    assert data.failed.tolist() == [False, True]


def test_listed_codes_match_however_a_file_spells_them():
    data = read("time;event\n1;2,0\n2; ok \n3;TRUE\n", event_values={"failed": [2, 1], "survived": ["OK"]})
    assert data.failed.tolist() == [True, False, True]


def test_a_code_that_is_not_listed_is_a_fault():
    error = refusal({"time": [1, 2, 3], "event": [1, 2, 3]}, event_values={"failed": [1], "survived": [2]})
    assert [fault["row"] for fault in error.errors] == [3]


def test_a_code_cannot_be_listed_twice():
    refusal({"time": [1]}, event_values={"failed": ["a"], "survived": ["A"]}, code="invalid_request")


@pytest.mark.parametrize("name", ["censored", "Is Suspended", "zensiert", "censuré", "survived", "still_running"])
@pytest.mark.parametrize("codes", [(0, 1), ("no", "yes"), (False, True), ("F", "T")])
def test_yes_under_a_name_for_survival_is_asked_about(name, codes):
    assert "event_values" in refusal({"time": [1, 2], name: list(codes)}, columns={"event": name}).detail


def test_words_are_clear_under_any_name():
    data = read({"time": [1, 2], "censoring": ["F", "S"]}, columns={"event": "censoring"})
    assert data.failed.tolist() == [True, False]


@pytest.mark.parametrize(
    ("name", "cells"),
    [
        ("status", [1, 2]),
        ("Zustand", ["A", "B"]),
        ("d", [0, 1]),
        ("x", ["F", "S"]),
        ("remark", ["seal leak", "suspended"]),
        ("mark", ["x", None]),
        ("failure date", ["2024-01-01", None]),
    ],
)
def test_an_unmapped_status_is_not_read_as_all_failed(name, cells):
    table = {"time": [1, 2], name: cells}
    assert f"'{name}' looks like a status" in refusal(table).detail
    assert read(table, columns={"event": None}).failures == 2


def test_without_any_status_all_failed():
    assert read({"time": [1, 2], "serial": ["a", "b"], "cooled": [0, 1]}, ["cooled"]).failures == 2


def test_event_values_without_a_status_column_are_refused():
    assert "columns.event" in refusal({"time": [1, 2], "c": [3, 4]}, event_values={"failed": [3]}).detail


@pytest.mark.parametrize("codes", [["F", "C"], ["Failed", "RunOut"], ["failure", "run-out"], ["Exact", "Right"]])
def test_codes_of_test_laboratories(codes):
    assert lives(read({"time": [5, 7], "event": codes})) == [(5, 5), (7, inf)]


def test_c_alone_may_mean_complete():
    assert "event_values" in refusal({"time": [5, 7], "event": ["C", "C"]}).detail


@pytest.mark.parametrize("codes", [["Left", "Right"], ["links", "rechts"], ["gauche", "droite"]])
def test_left_and_right_beside_one_age(codes):
    assert lives(read({"time": [5, 7], "event": codes})) == [(0, 5), (7, inf)]


@pytest.mark.parametrize(
    ("lower", "upper"),
    [
        ([None, 7, 2, 4], [5, None, 3, 4]),
        ([5, 7, 2, 4], [None, None, 3, None]),
        ([None, None, 2, None], [5, 7, 3, 4]),
        ([5, 7, 2, 4], [5, 7, 3, 4]),
    ],
)
def test_kinds_of_censoring_beside_two_ages(lower, upper):
    table = {"lower": lower, "upper": upper, "event": ["Left", "Right", "Interval", "Exact"]}

    assert lives(read(table)) == [(0, 5), (7, inf), (2, 3), (4, 4)]


def test_an_interval_needs_two_ages():
    assert "columns.lower" in refusal({"time": [5, 7], "event": ["Interval", "Right"]}).detail


def test_a_code_for_found_failed():
    table = {"time": [5, 7, 9], "event": ["K1", "K0", "K2"]}
    codes = {"failed_before": ["K1"], "survived": ["K0"], "failed": ["K2"]}

    assert "failed_before" in refusal(table).detail
    assert lives(read(table, event_values=codes)) == [(0, 5), (7, inf), (9, 9)]


def test_left_listed_as_an_exact_failure_is_doubted():
    data = read({"time": [5, 7], "event": ["Left", "Right"]}, event_values={"failed": ["Left"], "survived": ["Right"]})

    assert "failed_before" in warned(data, "uncertain_reading")


@pytest.mark.parametrize("name", ["CNSR", "c", "In Use", "still_fitted", "Bestanden", "i.O.", "Test OK", "Success"])
def test_a_name_under_which_1_may_be_a_survivor_warns_until_the_codes_are_given(name):
    table = {"time": [100, 200], name: [1, 0]}
    columns = {"event": name}

    corrected = read(table, columns=columns, event_values={"failed": [0], "survived": [1]})

    assert "'1' was read as failed" in warned(read(table, columns=columns), "uncertain_reading")
    assert (corrected.failed.tolist(), corrected.warnings) == ([False, True], ())
    assert read(table | {name: ["F", "S"]}, columns=columns).warnings == ()
