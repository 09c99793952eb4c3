"""A log of work orders and an asset list become lives."""

from collections import Counter

import numpy as np
import pandas as pd
import pytest

from tests.support.tables import warned
from wearout.core.errors import Refusal
from wearout.data.export import as_csv
from wearout.data.life_data import pack, unpack
from wearout.models.training import Training

TYPES = {"failed": ["CM"], "survived": ["PM"], "installed": ["IN"], "removed": ["OUT"], "ignored": ["INSP"]}
REQUEST = {"layout": "events", "as_of": "2024-12-31", "event_values": TYPES}
PUMPS = "unit,start_date,end_date\nA,2024-01-01,\nB,2024-02-01,2024-10-01\n"
METER = {"columns": {"time": "km"}, "as_of": None}
DAY_0 = np.datetime64("2020-01-01")


def read(log, units=PUMPS, **request):
    """The tables may be a file's text. A log without a header gets the usual one."""
    if isinstance(log, str):
        log = (log if log.startswith("unit") else f"unit,date,event\n{log}").encode()
    request = {name: value for name, value in (REQUEST | request).items() if value is not None}
    return Training.of(request).read(log, units=units.encode() if isinstance(units, str) else units)


def refusal(*arguments, **request):
    with pytest.raises(Refusal) as raised:
        read(*arguments, **request)
    return raised.value


def lives(data):
    """Each life's age and end: F for a failure, S if it is still in service, and R if it was replaced or removed."""
    ends = np.where(data.failed, "F", np.where(data.further["in_service"], "S", "R"))
    return [f"{age:g}{end}" for age, end in zip(data.last_seen, ends, strict=True)]


def left_out(data):
    return {entry["reason"]: entry["count"] for entry in data.conversion["left_out"]}


def test_planned_replacements_open_lives_and_assets_without_orders_are_survivors():
    data = read("A,2024-03-01,PM\nA,2024-01-11,CM\nA,2024-06-01,INSP")
    assert lives(data) == ["10F", "50R", "305S", "243R"]
    assert (data.further["start_date"] - 19723).tolist() == [0, 10, 60, 31]  # 2024-01-01 is day 19,723
    assert (data.time_unit, data.warnings, left_out(data)) == ("days", (), {"ignored": 1})
    assert unpack(pack(data)).conversion == data.conversion


@pytest.mark.parametrize("request_", [{}, {"family": "power_law"}, {"columns": {"mode": "cause"}}, METER])
def test_a_log_of_only_ignored_orders_leaves_each_listed_asset_a_survivor(request_):
    units = "unit,start_date,end_date,km\nA,2024-01-01,,365\nB,2024-02-01,2024-10-01,243\n"
    data = read("unit,date,km,event,cause\nA,2024-06-01,152,INSP,", units, **request_)
    assert (lives(data), left_out(data)) == (["365S", "243R"], {"ignored": 1})


def test_orders_at_one_moment_count_once_and_as_a_failure():
    data = read("A,2024-01-11,PM\nA,2024-01-11,CM\nA,2024-01-11,CM\nA,2024-01-21,OUT\nA,2024-01-21,IN")
    assert lives(data) == ["10F", "10R", "345S", "243R"]
    assert left_out(data) == {"repeated": 3}


def test_a_position_is_empty_before_its_installation_and_after_a_removal():
    data = read("A,2024-01-11,IN\nA,2024-01-21,CM\nA,2024-01-21,OUT\nA,2024-12-01,IN\nB,2024-02-11,OUT")
    assert lives(data) == ["10F", "30S", "10R"]


def test_a_failure_on_the_day_of_installation_is_one_within_a_day():
    log = "A,2024-01-01,CM\nB,2024-02-11,OUT\nB,2024-03-01,IN\nB,2024-03-01,CM"
    data = read(log, time_unit="hours")
    assert list(zip(data.lower[data.failed], data.upper[data.failed], strict=True)) == [(0, 24), (0, 24)]
    assert read(log, family="cox").lower[0] == 0.5


def test_orders_on_the_last_day():
    data = read("A,2024-12-31 14:00,CM\nB,2024-10-01 09:00,CM")
    assert lives(data) == ["365.583F", "0S", "243.375F"]
    assert left_out(data) == {"no_length": 1}


def test_lives_under_way_when_the_records_begin_enter_late():
    data = read("A,2024-01-11,CM\nA,2024-04-10,CM", observed_from="2024-03-01")
    assert lives(data) == ["90F", "265S", "243R"]
    assert data.entry.tolist() == [50, 0, 29]
    assert left_out(data) == {"not_observed": 1}
    assert "their assets' original parts" in warned(
        read("A,2024-04-10,CM", observed_from="2024-03-01"), "uncertain_reading"
    )


def test_a_log_that_begins_long_after_its_assets_is_noticed():
    log = "\n".join(f"A,2024-{month:02}-{month + 3:02},CM" for month in range(1, 13))
    assert "observed_from" in warned(read(log, "unit,start_date\nA,2015-01-01"), "uncertain_reading")
    assert not warned(read(log, "unit,start_date\nA,2023-12-10"), "uncertain_reading")


def test_without_an_asset_list_first_lives_are_left_out_with_a_warning():
    data = read("A,2024-01-11,CM\nA,2024-03-01,CM", None)
    assert lives(data) == ["50F", "305S"]
    assert "too short" in warned(data, "uncertain_reading")
    assert "1 lives whose start is unknown" in warned(data, "rows_dropped")


def test_the_log_may_repeat_each_assets_dates():
    log = "unit,date,event,start_date\nA,2024-01-11,CM,2024-01-01\nB,2024-12-05,INSP,2024-12-01\n"
    assert lives(read(log, None)) == ["10F", "355S", "30S"]
    assert "Row 4" in refusal(log + "A,2024-03-01,CM,2024-01-02", None).detail


PARTS = "unit,date,event,part\nA,2024-01-11,CM,seal\nB,2024-02-21,CM,shaft\nB,2024-03-01,INSP,\n"


def parts_of(data):
    part = data.covariates["part"]
    return [f"{part.levels[code]} {life}" for code, life in zip(part.codes, lives(data), strict=True)]


def test_every_asset_holds_every_part_unless_the_list_says_which():
    every = ["seal 10F", "seal 355S", "shaft 365S", "seal 243R", "shaft 20F", "shaft 223R"]
    assert parts_of(read(PARTS, by="part")) == every
    listed = "unit,part,start_date\nA,seal,2024-01-01\nA,belt,2024-12-01\nB,shaft,2024-02-01\n"
    assert parts_of(read(PARTS, listed, by="part")) == ["seal 10F", "seal 355S", "belt 30S", "shaft 20F", "shaft 314S"]
    assert "with this part" in refusal(PARTS + "A,2024-05-01,CM,shaft", listed, by="part").detail
    assert "`by`" in warned(read(PARTS), "unused_column")


def test_a_covariate_comes_from_the_order_that_put_the_part_in_or_from_the_list():
    log = "unit,date,event,load\nA,2024-01-11,CM,2\nA,2024-02-11,CM,3\n"
    units = "unit,start_date,load,size\nA,2024-01-01,1,7\nB,2024-01-01,5,9\n"
    data = read(log, units, covariates=["load", "size"])
    assert data.covariates["load"].tolist() == [1, 2, 3, 5]
    assert data.covariates["size"].tolist() == [7, 7, 7, 9]
    assert "2 lives that began with their asset" in refusal(log, covariates=["load"]).detail
    dropped = read(log, covariates=["load"], missing="drop")
    assert (dropped.covariates["load"].tolist(), left_out(dropped)) == ([2, 3], {"missing_covariate": 2})


def test_a_covariate_that_never_changes_within_an_asset_holds_for_its_first_life_too():
    log = "unit,date,event,load\nA,2024-01-11,CM,2\nA,2024-02-11,CM,2\nB,2024-03-01,CM,4\n"
    assert read(log, covariates=["load"]).covariates["load"].tolist() == [2, 2, 2, 4, 4]


def test_a_failures_mode_is_on_the_order_that_ends_it():
    log = "unit,date,event,cause\nA,2024-01-11,CM,wear\nA,2024-02-11,PM,due\nA,2024-03-01,CM,\n"
    mode = read(log, columns={"mode": "cause"}).further["mode"]
    assert [mode.levels[code] for code in mode.codes] == ["wear", "", "unknown", "", ""]


def test_meter_readings():
    log = "unit,km,event\nA,900,PM\nA,400,CM\n"
    assert lives(read(log, "unit,km\nA,1000\nB,700\n", **METER)) == ["400F", "500R", "100S", "700S"]
    late = read(log, "unit,km,since\nA,1000,300\nB,700,\n", columns={"time": "km", "entry": "since"})
    assert late.entry.tolist() == [300, 0, 0, 0]


def test_both_tables_decide_the_order_of_day_and_month():
    assert lives(read("A,25/03/2024,CM", "unit,start_date\na,01/03/2024\n")) == ["24F", "281S"]


@pytest.mark.parametrize(
    ("log", "units", "request_", "pointer", "words"),
    [
        ("A,2024-05-01,CM\nB,2024-01-31,CM", PUMPS, {}, "/file", "Row 3, column 'date': '2024-01-31' is before its"),
        ("B,2024-10-02,PM", PUMPS, {}, "/file", "Row 2, column 'date': '2024-10-02' is after its asset was retired"),
        ("A,2025-01-01,CM", PUMPS, {}, "/file", "is after as_of"),
        ("A,2024-05-01,INSP\nC,2024-05-01,CM", PUMPS, {}, "/file", "Row 3, column 'unit': 'C' is not in the asset"),
        (",2024-05-01,CM", PUMPS, {}, "/file", "must name an asset"),
        ("A,2024-05-01,EM", PUMPS, {}, "/file", "Row 2, column 'event': 'EM' is not listed in event_values"),
        ("A,2024-05-01,CM", PUMPS, {"event_values": None}, "/file", "not a known type of order"),
        ("A,2024-05-01,CM\nA,soon,CM", PUMPS, {}, "/file", "Row 3, column 'date': 'soon' is not a date"),
        ("A,2024-05-01,OUT\nA,2024-06-01,CM", PUMPS, {}, "/file", "Row 3, column 'unit': 'A' has an order that comes"),
        (
            "A,2024-05-01,CM",
            PUMPS + "a,2024-03-01,",
            {},
            "/units",
            "Row 4 of units, column 'unit': 'a' is listed",
        ),
        ("A,2024-05-01,CM", PUMPS + "C,2024-03-01,2024-02-01", {}, "/units", "Row 4 of units"),
        ("A,2024-05-01,CM", [{"unit": "A", "start_date": "x"}], {}, "/units/0/start_date", "Row 1 of units"),
        ("A,2024-05-01,CM", {"unit": ["A"], "start_date": []}, {}, "/units/start_date", "In units:"),
        ("A,2024-05-01,CM", "pump,start_date\nA,2024-01-01", {}, "/columns/unit", "no column 'unit' in units"),
        ("A,2024-05-01,CM", PUMPS, {"as_of": None}, "/as_of", "have no end"),
        ("A,2024-05-01,INSP", None, {}, "/event_values/ignored", "Every order"),
        ("unit,date,event,part\nA,2024-05-01,INSP,x", PUMPS, {"by": "part"}, "/event_values/ignored", "Every order"),
        ("unit,km,event\nA,900,CM", "unit,km\nA,800", METER, "/file", "Row 2, column 'km': '900' is above"),
        ("unit,km,event\nA,900,CM", None, METER, "/units", "current meter reading"),
        ("unit,km,event\nA,0,CM", "unit,km\nA,800", METER, "/file", "failure at age 0"),
        ("unit,km,event\nA,9,CM", "unit,km\nA,80\nB,30\nTotal,110", METER, "/units", "totals"),
        ("unit,km,date,event\nA,5,2024-02-01,CM\nA,9,2024-01-01,CM", "unit,km\nA,80", METER, "/file", "backwards"),
        ("A,2024-05-01,CM", PUMPS, {"layout": None}, "/event_values/installed", "only with layout events"),
        ("A,2024-05-01,CM", PUMPS, {"layout": None, "event_values": None}, "/units", "only with layout events"),
    ],
)
def test_what_cannot_be_true_is_refused_with_its_place(log, units, request_, pointer, words):
    (fault, *_) = refusal(log, units, **request_).errors
    assert fault["pointer"] == pointer
    assert words in fault["detail"]


def random_history(rng, as_of, observed_from):
    """Orders, assets, and the lives that they were written from, as (part, entry, age, end). Times are in days."""
    orders, assets, true = [], [], Counter()
    for asset in range(12):
        installed = int(rng.integers(0, 500))
        retired = int(rng.integers(installed + 1, as_of)) if rng.random() < 0.3 else None
        assets.append((f"P{asset}", installed, retired))
        end = retired or as_of
        for part in ("seal", "shaft"):
            start = installed
            while start is not None:
                stop = min(start + int(rng.integers(1, 400)), end)
                kind = rng.choice(["CM", "PM", "OUT"], p=[0.6, 0.3, 0.1]) if stop < end else None
                if stop > observed_from:
                    outcome = "F" if kind == "CM" else "R" if kind or retired else "S"
                    true[part, max(observed_from - start, 0), f"{stop - start}{outcome}"] += 1
                if kind is None:
                    break
                repeats = ["CM", "PM", "IN"] if kind == "CM" else [kind]
                also = rng.choice([*repeats, "INSP"], rng.integers(0, 3))
                orders += [(f"P{asset}", part, stop, each) for each in (kind, *also)]
                start = stop
                if kind == "OUT":
                    start = stop + 9 if stop + 9 < end and rng.random() < 0.7 else None
                    orders += [(f"P{asset}", part, start, "IN")] if start else []
    log = pd.DataFrame(orders, columns=["unit", "part", "date", "event"]).sample(frac=1, random_state=rng)
    return log, pd.DataFrame(assets, columns=["unit", "start_date", "end_date"]), true


@pytest.mark.parametrize("seed", [0, 1, 2, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(3, 48))])
def test_a_random_history_written_as_a_log_gives_its_lives_back(seed):
    rng = np.random.default_rng(seed)
    observed_from = 300 * (seed % 2)
    log, assets, true = random_history(rng, 1000, observed_from)
    if seed % 3 == 0:  # by meters that count the days since each asset's installation
        installed = assets.set_index("unit").start_date
        log["days"] = log.pop("date") - log.unit.map(installed)
        assets["days"] = assets.end_date.astype(float).fillna(1000) - assets.start_date
        assets["since"] = np.clip(observed_from - assets.start_date, 0, assets.days)
        request = {"columns": {"time": "days", "entry": "since"}}
    else:
        request = {"observed_from": str(DAY_0 + observed_from)}
    spelling = ["%Y-%m-%d", "%d.%m.%Y", "%b %d, %Y", "%Y-%m-%d 00:00:00"][seed % 4]
    for table in (log, assets):
        for name in {"date", "start_date", "end_date"}.intersection(table):
            table[name] = (DAY_0 + pd.to_timedelta(table[name].astype(float), "D")).dt.strftime(spelling)

    data = read(log.to_csv(index=False), assets, by="part", as_of=str(DAY_0 + 1000), **request)
    part = data.covariates["part"]
    assert Counter(zip((part.levels[code] for code in part.codes), data.entry, lives(data), strict=True)) == true
    again = Training.of({"by": "part"}).read(as_csv(data))
    assert (again.lower.tolist(), again.upper.tolist()) == (data.lower.tolist(), data.upper.tolist())
    assert again.further["in_service"].tolist() == data.further["in_service"].tolist()
    assert not warned(again, "unused_column")


def test_in_a_table_of_lives_a_survivor_that_ended_before_the_records_is_not_in_service():
    table = "start_date,end_date,event\n2024-01-01,2024-01-11,1\n2024-01-01,2024-01-21,0\n2024-01-01,2024-01-31,0\n"
    assert lives(Training.of({}).read(table.encode())) == ["10F", "20R", "30S"]
    later = Training.of({"as_of": "2024-02-10"}).read(f"{table}2024-01-01,,0".encode())
    assert lives(later) == ["10F", "20R", "30R", "40S"]
    named = Training.of({"columns": {"in_service": "on"}}).read(
        {"time": [1, 2, 3], "event": [1, 0, 0], "on": [1, 0, 1]}
    )
    assert lives(named) == ["1F", "2R", "3S"]
