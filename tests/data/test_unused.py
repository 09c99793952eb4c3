"""Unused columns that matter are warned of, ordinary ones are not, and following a warning reads the table rightly."""

from math import inf

import numpy as np
import pytest

from tests.support.fits import sample
from tests.support.tables import lives, read, warned

LIVES = {"time": [210, 340, 400, 520, 800, 950, 1200], "event": [1, 1, 0, 1, 0, 1, 0]}
COUNTS = [1, 1, 120, 2, 260, 2, 410]
ENTRIES = [0, 100, 0, 250, 300, 0, 800]
MODES = ["crack", "wear", "", "crack", "", "wear", ""]
REPAIRS = {"time": [90, 310, 500, 40, 220, 430, 480, 350, 510], "event": [1, 1, 0, 1, 1, 1, 0, 1, 0]}


@pytest.mark.parametrize(
    ("role", "cells", "names"),
    [
        ("count", COUNTS, ["qty", "Quantity", "No. of units", "n", "Anzahl", "Stückzahl", "Quantité", "cantidad"]),
        ("entry", ENTRIES, ["start_age", "Age at entry", "tstart", "Startalter", "âge d'entrée", "edad inicial"]),
        ("mode", MODES, ["mode", "Failure Mode", "cause", "Ausfallursache", "Mode de défaillance", "causa"]),
    ],
)
def test_a_column_that_looks_like_a_role_is_warned_of_until_the_role_is_null(role, cells, names):
    for name in names:
        warning = warned(read(LIVES | {name: cells}), "unused_column")

        assert f"'{name}'" in warning
        assert f"columns.{role}" in warning
        assert not read(LIVES | {name: cells}, columns={role: None}).warnings


def test_a_count_is_told_by_its_cells_under_any_name():
    assert "columns.count" in warned(read(LIVES | {"z": [1, 1, 120, 2, 260, 1, 410]}), "unused_column")


def test_naming_the_column_as_advised():
    table = LIVES | {"qty": COUNTS, "start_age": ENTRIES}

    data = read(table, columns={"count": "qty", "entry": "start_age"})

    assert (data.units, data.entry.tolist(), data.warnings) == (796, ENTRIES, ())


def test_fitting_one_mode_by_the_status():
    table = {"time": LIVES["time"], "mode": MODES}

    data = read(table, columns={"event": "mode"}, event_values={"failed": ["crack"], "survived": ["wear", None]})

    assert data.lower[data.failed].tolist() == [210, 520]


def test_a_column_used_as_a_covariate_is_not_unused():
    assert not read(LIVES | {"qty": COUNTS}, ["qty"]).warnings


@pytest.mark.parametrize("name", ["engine", "Serial No", "Maschine", "équipement", "asset_id"])
def test_an_id_that_repeats_down_rising_ages(name):
    warning = warned(read(REPAIRS | {name: list("AAABBBBCC")}), "unused_column")

    assert "they are not lives" in warning


def test_an_id_whose_rows_are_separate_lives():
    assert not read({"time": [300, 120, 410, 90, 520, 260, 75, 380, 200], "machine": list("AAABBBCCC")}).warnings


@pytest.mark.parametrize("cells", [list("ABABBAB"), [1, 2, 1, 1, 2, 1, 2], ["Left", "Right"] * 3 + ["Exact"]])
def test_a_column_that_could_be_a_status_where_all_rows_are_failures(cells):
    table = {"time": LIVES["time"], "code": cells}

    assert "columns.event" in warned(read(table), "unused_column")
    assert not read(table, columns={"event": None}).warnings
    assert not read(table | {"event": LIVES["event"]}).warnings


@pytest.mark.parametrize("seed", range(10))
def test_ordinary_columns_draw_no_warning(seed):
    rng = np.random.default_rng(seed)
    rows = int(rng.integers(8, 200))
    table = {
        "time": np.sort(1 + 1000 * rng.weibull(2, rows)).round(),
        "event": np.resize([1, 0, 1], rows),
        "No.": np.arange(1, rows + 1),
        "serial": [f"SN{number}" for number in rng.permutation(rows)],
        "voltage": rng.choice([12, 24, 48], rows),
        "frequency": rng.choice([50, 60], rows),
        "weight": rng.normal(20, 2, rows).round(1),
        "cycle count": rng.integers(1, 5000, rows),
        "start temperature": rng.integers(10, 30, rows),
        "operating mode": rng.choice(["auto", "manual"], rows),
        "batch": rng.integers(1, 5, rows),
        "supplier": rng.choice(["A", "B"], rows),
    }

    assert read(table).warnings == ()


@pytest.mark.parametrize("name", ["motorettes", "generator_fans"])
def test_published_tables_draw_no_warning(name):
    assert read(sample(name)).warnings == ()


def test_counts_is_a_name_for_count():
    assert read(LIVES | {"Counts": COUNTS}).units == 796
    assert read(LIVES | {"counts": COUNTS, "n": [2] * 7}, columns={"count": "n"}).units == 14
    assert read(LIVES | {"counts": COUNTS}, ["counts"]).units == 7


def test_a_weibull_plus_plus_sheet():
    exact = read("Number in State,State F or S,State End Time\n2,F,100\n30,S,250\n")
    inspected = read(
        "Number in State,Last Inspected,State F or S,State End Time\n2,0,F,100\n3,100,F,200\n9,200,S,250\n"
    )

    assert (lives(exact), exact.units) == ([(100, 100), (250, inf)], 32)
    assert (lives(inspected), inspected.units) == ([(0, 100), (100, 200), (250, inf)], 14)


def test_a_last_inspection_beside_exact_ages():
    table = LIVES | {"last inspection": [200, 300, 400, 500, 800, 900, 1200]}

    assert "columns.lower" in warned(read(table), "unused_column")
    assert lives(read(table, columns={"lower": "last inspection", "upper": "time"}))[1:3] == [(300, 340), (400, inf)]


@pytest.mark.parametrize(
    ("table", "columns"),
    [
        ("Failures,Suspensions\n110,900\n230,950\n370,\n", {"time": "Failures", "event": None}),
        ("time,Suspension time\n110,900\n230,950\n370,910\n", {}),
        ("time,failed,Qty suspended\n110,1,0\n230,1,3\n370,0,40\n", {"event": "failed"}),
        ("time,failures,removed\n110,2,1\n230,3,1\n370,1,40\n", {"count": "failures"}),
    ],
)
def test_survivors_in_a_column_of_their_own(table, columns):
    warning = warned(read(table, columns={"event": None} | columns), "unused_column")

    assert "rows of their own" in warning
    assert "columns.count" not in warning  # that would count the survivors as failures


def test_columns_that_only_sound_like_survivors():
    assert read(LIVES | {"censored at": [1200] * 7}).warnings == ()
    assert read({"time": LIVES["time"], "suspension": [1, 2, 3, 1, 2, 3, 1]}, columns={"event": None}).warnings == ()


@pytest.mark.parametrize(
    ("name", "cells"),
    [
        ("Weight (kg)", [2, 3, 2, 4, 3, 2, 2, 3]),
        ("Size", [1, 2, 3, 1, 2, 3, 1, 2]),
        ("Sample No", [1, 2, 3, 4, 1, 2, 3, 4]),
        ("Samples", [1, 2, 3, 4, 5, 6, 7, 8]),
        ("No.", [1, 2, 5, 9, 14, 22, 23, 40]),
        ("Motor", ["AC", "DC"] * 4),
    ],
)
def test_measurements_numberings_and_types_draw_no_warning(name, cells):
    table = {"time": [410, 620, 880, 1130, 1290, 1350, 1420, 1500], "event": [1, 0, 1, 1, 0, 1, 1, 0]}

    assert read(table | {name: cells}).warnings == ()


@pytest.mark.parametrize(
    ("name", "cells", "role"),
    [
        ("Fleet size", [1, 2, 4, 1, 3, 2, 6], "count"),
        ("Sample size", [1, 2, 4, 1, 3, 2, 6], "count"),
        ("Population", [1, 2, 4, 1, 3, 2, 6], "count"),
        ("Failed component", MODES, "mode"),
        ("Compressor", ["C1", "C2", "C1", "C2", "C1", "C2", "C1"], "unit"),
    ],
)
def test_further_names_of_roles(name, cells, role):
    assert f"columns.{role}" in warned(read(LIVES | {name: cells}), "unused_column")
