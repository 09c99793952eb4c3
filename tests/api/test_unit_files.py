"""Predictions and forecasts from an uploaded table, and as CSV. The answers of known models come from SciPy."""

import csv
import io
import json

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from scipy import stats

import wearout
from service.cli import main
from tests.support.api import DATASHEET, form, refusal

PREDICTIONS, FORECAST = "/v1/predictions", "/v1/maintenance/forecast"
AS_CSV = {"Accept": "text/csv"}
LIFE = stats.weibull_min(2, scale=1000)  # that of DATASHEET
HORIZON = {"model": DATASHEET, "horizons": [100]}
# Each lot has two failures, so its exponential fit is their mean.
LOTS = {"time": [1, 3, 10, 30, 100, 300, 1000, 3000], "lot": ["007", "007", "7", "7", "1.1", "1.1", "1.10", "1.10"]}


@pytest.fixture
def post(service):
    return lambda path, content, spec, headers=None: service.post(path, headers=headers, **form(content, spec))


def rows_of(answer):
    assert answer.headers["Content-Type"] == "text/csv; charset=utf-8", answer.text
    return list(csv.DictReader(io.StringIO(answer.content.decode("utf-8-sig"))))


def figures(rows, name):
    return [float(row[name]) for row in rows]


def written(frame, kind):
    file = io.BytesIO()
    match kind:
        case "csv":
            file.write(b"Fleet on 1 May\n\n" + frame.to_csv(sep=";", decimal=",", index=False).encode())
        case "xlsx":
            frame.to_excel(file, index=False)
        case "parquet":
            frame.to_parquet(file)
        case "jsonl":
            frame.to_json(file, orient="records", lines=True)
    return file.getvalue()


@pytest.mark.parametrize("kind", ["csv", "parquet", "jsonl", pytest.param("xlsx", marks=pytest.mark.slow)])
def test_a_file_is_answered_row_by_row(post, kind):
    ages = np.array([700.5, 0, 200.25])
    fleet = pd.DataFrame({"Serial": ["007", "@SUM(1)", "Zoë"], "note": ["a", "b", "c"], "Age": ages})
    spec = {"model": DATASHEET, "times": [500], "columns": {"id": "serial"}}

    answer = post(PREDICTIONS, written(fleet, kind), spec, AS_CSV)

    rows = rows_of(answer)
    assert answer.content.startswith(b"\xef\xbb\xbfid,")
    assert [row["id"] for row in rows] == ["'007", "'@SUM(1)", "Zoë"]
    assert figures(rows, "survival_500") == pytest.approx(LIFE.sf(ages + 500) / LIFE.sf(ages))
    assert float(rows[1]["quantile_0.1"]) == pytest.approx(LIFE.ppf(0.1))
    assert (rows[1]["mttf_lower"], rows[1]["warnings"]) == ("", "")
    results = post(PREDICTIONS, written(fleet, kind), spec).json()["results"]
    assert [result["id"] for result in results] == fleet["Serial"].tolist()


def test_a_file_has_the_answer_of_the_same_request_in_json(service, post, motorette):
    spec = {"model": "motorette@champion", "covariates": {"temp_c": 130}, "times": [900], "age": 50}
    scenarios = [{"id": "a", "age": 10, "covariates": {"temp_c": 190}}, {"id": "b"}]
    content = b"id,age,TEMP C\na,10,190\n\nb,,\n"

    assert (
        post(PREDICTIONS, content, spec).json()
        == service.post(PREDICTIONS, json=spec | {"scenarios": scenarios}).json()
    )

    answer = post(PREDICTIONS, content, spec, AS_CSV)
    assert answer.content == service.post(PREDICTIONS, json=spec | {"scenarios": scenarios}, headers=AS_CSV).content
    assert ["covariate_extrapolation" in row["warnings"].split() for row in rows_of(answer)] == [False, True]
    assert answer.headers["X-Model"] == "motorette/1"
    about = json.loads(answer.headers["X-Answer"])
    assert (about["bounds"], about["time_unit"]) == ("calibrated", "hours")
    assert any("temp_c" in warning["detail"] for warning in about["warnings"])


@pytest.mark.parametrize(
    "training", [{"covariates": [{"column": "lot", "type": "categorical"}]}, {"by": "lot", "pooling": "none"}]
)
def test_levels_stay_text(training):
    model = wearout.fit(LOTS, "exponential", **training)

    for content, means in {b"lot\n7\n007\n'007\n": [20, 2, 2], b"lot\n1.10\n": [2000]}.items():
        assert model.predict_frame(content, bounds="none")["mttf"].tolist() == pytest.approx(means)
    with pytest.raises(wearout.Refusal) as raised:
        model.predict_frame(b"lot\n7\n07\n")
    assert (raised.value.code, raised.value.errors[0]["row"]) == ("unknown_level", 3)


def test_a_level_that_is_a_number_may_be_written_as_in_training():
    table = b"time;size\n1;2,50\n3;2,50\n10;4,00\n30;4,00\n"
    model = wearout.fit(table, "exponential", [{"column": "size", "type": "categorical"}])

    assert model.predict_frame(table, bounds="none")["mttf"].tolist() == pytest.approx([2, 2, 20, 20])


def test_a_grid_names_its_rows(service, motorette):
    query = {"model": "motorette", "grid": {"temp_c": [170, 190.5]}, "outputs": ["mttf"]}

    rows = rows_of(service.post(PREDICTIONS, json=query, headers=AS_CSV))

    assert list(rows[0]) == ["id", "temp_c", "mttf", "mttf_lower", "mttf_upper", "warnings"]
    assert figures(rows, "temp_c") == [170, 190.5]


def test_a_long_answer_keeps_its_order(post):
    ages = np.arange(30_000) % 997
    content = "age\n" + "\n".join(map(str, ages))

    rows = rows_of(post(PREDICTIONS, content, {"model": DATASHEET, "times": [9], "outputs": ["hazard"]}, AS_CSV))

    assert figures(rows, "id") == list(range(2, 30_002))  # the rows' numbers
    np.testing.assert_allclose(figures(rows, "hazard_9"), 2 * (ages + 9) / 1000**2)


def test_a_fleet_is_forecast_in_the_files_order(post):
    content = b"id,age,Qty,usage_rate,start\nnew,0,10,2,40\nold,900,3,1,0\n"
    spec = HORIZON | {"columns": {"count": "Qty"}}
    risks = [LIFE.cdf(2 * 60), 1 - LIFE.sf(1000) / LIFE.sf(900)]

    rows = rows_of(post(FORECAST, content, spec, AS_CSV))

    assert [row["id"] for row in rows] == ["new", "old"]
    assert figures(rows, "failure_probability_100") == pytest.approx(risks)
    assert post(FORECAST, content, spec).json()["failures"]["estimate"] == pytest.approx([np.dot([10, 3], risks)])


def test_a_forecasts_warnings_stand_in_the_rows_that_they_concern(service, motorette):
    units = [{"covariates": {"temp_c": temp_c}} for temp_c in (190, 300, 170)]

    rows = rows_of(service.post(FORECAST, json=HORIZON | {"model": "motorette", "units": units}, headers=AS_CSV))

    assert ["covariate_extrapolation" in row["warnings"] for row in rows] == [False, True, False]


@pytest.mark.parametrize(
    ("content", "code", "mention"),
    [
        (b"id,Operating hours\na,5\n", "unused_column", "columns.age"),
        (b"id,age,qty\na,5,3\n", "unused_column", "columns.count"),
        (b"id,age\na,5\nb,\n", "uncertain_reading", "Row 3, column 'age'"),
    ],
)
def test_a_guess_is_a_warning_of_every_row(post, content, code, mention):
    answer = post(FORECAST, content, HORIZON, AS_CSV)

    assert {row["warnings"] for row in rows_of(answer)} == {code}
    assert mention in json.loads(answer.headers["X-Answer"])["warnings"][0]["detail"]


@pytest.mark.parametrize(
    ("cells", "row", "column"),
    [
        ("b,old,170,1", 5, "age"),
        ("b,-1,170,1", 5, "age"),
        ("b,1,hot,1", 5, "temp_c"),
        ("b,1,-300,1", 5, "temp_c"),
        ("b,1,,1", 5, "temp_c"),
        ("b,1,170,1.5", 5, "count"),
        ("a,1,170,1", 5, "id"),
        ("b,1,170,1\nTotal,,170,2", 6, "id"),
    ],
)
def test_a_bad_row_is_named_as_the_file_numbers_it(post, motorette, cells, row, column):
    answer = post(FORECAST, f"Our fleet\nid,age,temp_c,count\na,5,170,1\n\n{cells}\n", HORIZON | {"model": "motorette"})

    assert refusal(answer) == (422, "invalid_data", "/file")
    (fault,) = answer.json()["errors"]
    assert (fault["row"], fault["column"]) == (row, column)
    assert answer.json()["detail"].startswith(f"Row {row}, column '{column}'")


@pytest.mark.parametrize(
    ("content", "spec", "expected", "mention"),
    [
        (b"id,temp\na,170\n", {"model": "motorette"}, (422, "invalid_data", "/file"), "temp_c is missing"),
        (b"100\n200\n", {}, (422, "invalid_data", "/columns"), "columns.age"),
        (b"id,age\n", {}, (422, "invalid_data", "/file"), "no rows"),
        (b"id\na\n", {"columns": {"age": "hours"}}, (422, "invalid_data", "/columns/age"), "no column 'hours'"),
        (b"id\na\n", {"scenarios": [{}]}, (422, "invalid_request", "/scenarios"), "Unknown"),
        (b"id\n" + b"a\n" * 300, {"times": [1] * 10_000}, (413, "too_large", "/file"), "split the file"),
    ],
    ids=["covariate", "no header", "no rows", "mapping", "scenarios", "points"],
)
def test_a_file_that_does_not_suit_is_refused(post, motorette, content, spec, expected, mention):
    answer = post(PREDICTIONS, content, {"model": DATASHEET} | spec, AS_CSV)

    assert refusal(answer) == expected
    assert mention in answer.json()["detail"]


def test_the_commands_take_a_file(service, motorette, tmp_path):
    (tmp_path / "fleet.csv").write_text("tag,age,count\n007,100,40\nB,2000,12\n")
    arguments = ["motorette", "--file", str(tmp_path / "fleet.csv"), "--column", "id=tag", "-c", "temp_c=130"]

    def run(command, *more):
        result = CliRunner().invoke(main, [command, *arguments, *more], env={"WEAROUT_URL": service.url})
        assert result.exit_code == 0, result.output
        return result

    predicted = run("predict", "--times", "500")
    assert pd.read_csv(io.StringIO(predicted.stdout))["id"].tolist() == ["'007", "B"]
    assert "motorette/1" in predicted.stderr
    assert "Warning (covariate_extrapolation)" in predicted.stderr
    (spares,) = json.loads(run("forecast", "--horizons", "30000", "--json").stdout)["spares"]
    (line,) = (line for line in run("forecast", "-t", "30000").stdout.splitlines() if line.strip().startswith("by 30,"))
    assert line.split()[-1] == str(spares)
    assert run("forecast", "--horizons", "9", "--csv").stdout.startswith("id,failure_probability_9,")
