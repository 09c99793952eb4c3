"""The Python library's models: made, printed, plotted, saved and opened again."""

import io
import json
import pickle
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy import stats

import wearout
from tests.support.api import DATASHEET, MOTORETTE_SPEC

MOTORETTES = Path(__file__).parents[1] / "samples" / "motorettes.csv"
LIVES = {"time": [310, 580, 744, 1246, 1500, 1500], "event": [1, 1, 1, 1, 0, 0]}
KNOWN_LIFE = stats.weibull_min(2, scale=1000)  # that of DATASHEET


@pytest.fixture(scope="module")
def motorette():
    return wearout.fit(MOTORETTES, **MOTORETTE_SPEC)


def reopened(model, folder):
    model.save(folder / "model.wearout")
    return wearout.load(folder / "model.wearout")


def test_a_file_is_fitted_and_printed(motorette):
    lines = [line.split() for line in str(motorette).splitlines()]
    assert ["40", "units,", "17", "failures,", "23", "right-censored"] in lines
    row = next(line for line in lines if line[:1] == ["arrhenius(temp_c)"])
    assert row[1] == "0.8379"  # R's survreg
    assert "Warning (few_failures)" in str(wearout.fit(LIVES))


def test_levels_are_a_frame():
    table = {"time": [1, 3, 10, 30, 5], "event": [1, 1, 1, 1, 0], "part": ["007", "007", "7", "7", "spare"]}
    levels = wearout.fit(table, "exponential", by="part", pooling="none").levels

    assert levels["mttf"][["007", "7"]].tolist() == pytest.approx([2, 20])
    assert levels["error"].notna().tolist() == [False, False, True]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("options", "shown"),
    [
        ({"by": "part"}, "3 levels of part"),
        ({"columns": {"mode": "cause"}}, "wear (weibull, "),
        ({"family": "weibull_limited"}, "fraction"),
        ({"family": "power_law", "columns": {"unit": "part"}}, "power_law"),
    ],
    ids=["levels", "modes", "population", "repairable"],
)
def test_every_kind_is_printed_plotted_and_saved(tmp_path, options, shown):
    lives = KNOWN_LIFE.rvs(60, random_state=1)
    lives[-9:] = 5000  # these outlast the test
    table = pd.DataFrame({"time": lives, "event": lives < 5000, "part": list("abc") * 20})
    table["cause"] = np.where(table["event"], ["wear", "leak"] * 30, None)
    table = table[table["event"] | ~table.duplicated()]
    model = wearout.fit(table, **options)
    again = reopened(model, tmp_path)

    assert shown in str(again)
    assert again.plot().axes
    fleet = pd.DataFrame({"part": ["b"], "age": [100]})
    pd.testing.assert_frame_equal(again.predict_frame(fleet, [500]), model.predict_frame(fleet, [500]))


def test_a_frame_is_answered_under_its_index():
    fleet = pd.DataFrame({"age": [500, np.nan, 0], "note": ["a", None, "c"]}, index=["x", "y", "x"])

    found = wearout.define(DATASHEET).predict_frame(fleet, times=[500], quantiles=[0.1])

    assert found.index.equals(fleet.index)
    ages = np.array([500, 0, 0])
    np.testing.assert_allclose(found["survival_500"], KNOWN_LIFE.sf(ages + 500) / KNOWN_LIFE.sf(ages))
    assert found["quantile_0.1"].iloc[2] == pytest.approx(KNOWN_LIFE.ppf(0.1))
    assert found["mttf_lower"].isna().all()
    assert found["warnings"].iloc[0] == ["uncertain_reading"]
    assert "Row 2, column 'age'" in found.attrs["warnings"][0]["detail"]


def test_a_frame_has_each_rows_bounds_and_warnings(motorette):
    found = motorette.predict_frame(pd.DataFrame({"temp_c": [130, 190]}), [500], [0.1], confidence=0.9, bounds="wald")

    assert found["quantile_0.1_lower"][0] == pytest.approx(15199.39)  # R's survreg
    assert ["covariate_extrapolation" in codes for codes in found["warnings"]] == [True, False]


def test_numpy_and_pandas_values_are_taken():
    frame = pd.DataFrame(LIVES | {"sealed": [True, False] * 3, "rig": [1, 1, 2, 2, 1, 2]})
    model = wearout.fit(frame, covariates=frame.columns[2:], family="exponential")
    expected = model.predict({"sealed": True, "rig": 1}, [100], bounds="wald").mttf

    row = frame[["sealed", "rig"]].iloc[0]
    assert model.predict(row, pd.Series([100]), bounds="wald", confidence=np.float64(0.95)).mttf == expected
    scenarios = [{"id": np.int64(7), "covariates": row}]
    assert model.predict(scenarios=scenarios, bounds="wald").results[0].mttf == expected
    assert model.predict_frame(frame, bounds="wald")["mttf"][0] == pytest.approx(expected.estimate)


def test_a_forecast_of_a_frame_goes_by_its_index():
    fleet = pd.DataFrame({"age": [0, 900], "count": np.array([10, 3], np.int32)}, index=["new", "old"])
    risks = [KNOWN_LIFE.cdf(100), 1 - KNOWN_LIFE.sf(1000) / KNOWN_LIFE.sf(900)]

    found = wearout.define(DATASHEET).forecast(fleet, horizons=np.array([100]))

    assert found.failures.estimate == pytest.approx([np.dot([10, 3], risks)])
    assert [unit.id for unit in found.units] == ["old", "new"]
    assert found.frame["failure_probability_100"].to_dict() == pytest.approx(dict(zip(fleet.index, risks, strict=True)))


def test_a_saved_model_forecasts_its_survivors(tmp_path):
    model = reopened(wearout.fit(LIVES, "exponential"), tmp_path)
    expected = 2 * stats.expon(scale=sum(LIVES["time"]) / 4).cdf(100)

    assert model.forecast(horizons=[100]).failures.estimate == pytest.approx([expected])
    assert model.forecast([{"count": 2}], horizons=[100]).failures.estimate == pytest.approx([expected])


def test_replacement_of_a_known_part():
    plan = wearout.define(DATASHEET).replacement(planned_cost=np.int64(1), failure_cost=9)

    # At the optimum, the cost rate is (failure_cost - planned_cost) · h(T).
    assert plan.cost_rate.estimate == pytest.approx(8 * 2 * plan.optimal_age.estimate / 1000**2, rel=1e-4)


def test_evaluation_of_a_known_part():
    found = wearout.define(DATASHEET).evaluate(pd.DataFrame(LIVES))

    assert found.observed == 4
    assert found.expected == pytest.approx(-KNOWN_LIFE.logsf(LIVES["time"]).sum())


def test_a_system_of_a_fit_and_a_definition(motorette):
    parts = {"motor": {"model": motorette, "covariates": {"temp_c": 190}}, "valve": DATASHEET}
    found = wearout.system(parts, {"series": ["motor", "valve"]}).predict(times=[900], bounds="wald")

    motor = motorette.predict({"temp_c": 190}, [900]).survival.estimate
    np.testing.assert_allclose(found.survival.estimate, motor * KNOWN_LIFE.sf(900))


def test_a_system_has_its_own_outputs():
    line = wearout.system(dict.fromkeys("abc", DATASHEET), {"series": ["a", {"parallel": ["b", "c"]}]})

    found = line.predict(times=[900], outputs=["importance", "cut_sets"])

    assert found.cut_sets == [["a"], ["b", "c"]]
    assert found.importance.a.birnbaum == pytest.approx([1 - KNOWN_LIFE.cdf(900) ** 2])


def test_components_of_one_fit_move_together_even_from_a_file(tmp_path):
    part = wearout.fit(LIVES)
    pair = wearout.system({"a": part, "b": reopened(part, tmp_path)}, {"series": ["a", "b"]})

    alone, both = (model.predict(times=[400], bounds="wald").survival for model in (part, pair))
    np.testing.assert_allclose(both.lower, alone.lower**2, rtol=1e-4)


@pytest.mark.parametrize("family", ["weibull", "cox"])
def test_a_saved_fit_answers_to_the_last_digit(tmp_path, family):
    model = wearout.fit(MOTORETTES, family, **MOTORETTE_SPEC)
    again = reopened(reopened(model, tmp_path), tmp_path)

    fleet = pd.DataFrame({"temp_c": [170, 200], "age": [0, 100]})
    pd.testing.assert_frame_equal(again.predict_frame(fleet), model.predict_frame(fleet), check_exact=True)
    assert str(again) == str(model)
    with zipfile.ZipFile(tmp_path / "model.wearout") as archive:
        assert sorted(archive.namelist()) == ["arrays.npz", "checksums.json", "table.npz", "version.json"]
        assert json.loads(archive.read("version.json"))["request"]["time_unit"] == "hours"


def test_a_saved_system_carries_its_parts(tmp_path, motorette):
    inner = wearout.system({"a": motorette, "b": DATASHEET}, {"parallel": ["a", "b"]})
    outer = wearout.system({"pair": reopened(inner, tmp_path), "c": motorette}, {"series": ["pair", "c"]})

    query = {"covariates": {"temp_c": 190}, "times": [30], "time_unit": "days", "outputs": ["survival"]}
    before, after = (model.predict(**query, bounds="wald").survival for model in (outer, reopened(outer, tmp_path)))
    assert [end.tolist() for end in after.values()] == [end.tolist() for end in before.values()]
    assert "Components: pair, c" in str(outer)


def test_a_damaged_or_foreign_file_is_refused(tmp_path, motorette):
    path = tmp_path / "model.wearout"
    motorette.save(path)
    changed = io.BytesIO()
    with zipfile.ZipFile(path) as archive, zipfile.ZipFile(changed, "w") as copy:
        for name in archive.namelist():
            copy.writestr(name, archive.read(name).replace(b"hours", b"weeks"))
    cases = {changed.getvalue(): "checksum", path.read_bytes()[:500]: "damaged", pickle.dumps({}): "not a saved"}

    for content, cause in cases.items():
        path.write_bytes(content)
        with pytest.raises(wearout.Refusal, match=cause):
            wearout.load(path)


@pytest.mark.slow
def test_a_saved_model_plots_its_training_table(tmp_path):
    figure = reopened(wearout.fit(LIVES), tmp_path).plot("probability", confidence=0.9)

    assert isinstance(figure, Figure)
    assert LIVES["time"][:4] in [np.round(line.get_xdata()).tolist() for line in figure.axes[0].lines]
    assert figure._repr_png_().startswith(b"\x89PNG")
    with pytest.raises(wearout.Refusal, match=r"The kinds are: .*probability"):
        wearout.define(DATASHEET).plot("weibull")


@pytest.mark.parametrize(
    ("call", "hint"),
    [
        (lambda frame: wearout.fit(frame, duration_col="time", event_col="event"), r'columns=\{"event": \.\.\.\}'),
        (lambda frame: wearout.fit(frame, "time", "event"), "second argument is the family"),
        (lambda frame: wearout.fit(frame.time, frame.event), "second argument is the family"),
        (lambda frame: wearout.fit(frame).predict(frame), "predict_frame"),
        (lambda frame: wearout.fit(frame).print_summary(), r"print\(model\)"),
        (lambda frame: wearout.WeibullFitter, "wearout.fit"),
        (lambda frame: wearout.system({"a": "pump@champion"}, "a"), "client.model"),
    ],
)
def test_a_habit_from_elsewhere_gets_a_hint(call, hint):
    with pytest.raises((wearout.Refusal, AttributeError), match=hint):
        call(pd.DataFrame(LIVES))


@pytest.mark.slow
def test_the_public_names_load_no_server():
    code = "import sys, wearout; [getattr(wearout, name) for name in dir(wearout)]; print(*dir(wearout), *sys.modules)"
    ran = subprocess.run([sys.executable, "-c", code], cwd=Path(__file__).parents[2], capture_output=True, text=True)

    names = set(ran.stdout.split())
    assert {"fit", "define", "system", "load", "Client", "Model", "Result", "Refusal"} <= names
    assert not {"flask", "mlflow", "redis", "matplotlib"} & names
