"""A catalogue over HTTP and from the command line: its list of levels, report, plots, residuals and survivors."""

import csv
import html
import io
import re
from xml.etree import ElementTree

import mlflow
import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import wearout
from service.cli import main
from tests.pages.reading import BROWSER, words
from tests.support.api import form, refusal
from tests.support.catalogues import catalogue
from wearout.plots.wording import number

ODD_NAMES = ["10.001/A", "007", "=1+1", '<b>"x", y&z</b>', "轴承 $a$"]
UNFAILED = "spare"


def export():
    table, _, _ = catalogue(29, 14, watched=1.5, seed=3)
    with_most_failures = table.groupby("part")["event"].sum().nlargest(len(ODD_NAMES)).index
    table["part"] = table["part"].replace(dict(zip(with_most_failures, ODD_NAMES, strict=True)))
    return pd.concat([table, pd.DataFrame({"part": UNFAILED, "time": [0.2, 0.3], "event": False})], ignore_index=True)


EXPORT = export()
COUNTS = EXPORT.groupby("part")["event"].agg(units="size", failures="sum")


class Catalogue:
    def __init__(self, service, pooling):
        self.service, self.pooling, self.name = service, pooling, f"catalogue-{pooling}"
        self.document = service.train(self.name, EXPORT.to_dict("list"), by="part", pooling=pooling)

    def get(self, path, **query):
        return self.service.get(f"/v1/models/{self.name}/versions/1/{path}", params=query)

    def b10(self, part):
        answer = self.service.predict(self.name, covariates={"part": part}, quantiles=[0.1]).json()
        return [values[0] for values in answer["results"][0]["quantiles"].values()]


@pytest.fixture(scope="module", params=["partial", pytest.param("none", marks=pytest.mark.slow)])
def parts(service, request):
    return Catalogue(service, request.param)


def listed(page):
    return [html.unescape(name) for name in re.findall(r'<tr><th><a href="[^"]*part=[^"]*">(.*?)</a>', page.text)]


def texts(plot):
    assert plot.ok, plot.text
    return [element.text for element in ElementTree.fromstring(plot.content).iterfind(".//{*}text")]


def test_the_pages_hold_each_level_once_with_its_counts(parts):
    first = parts.get("levels", limit=20, sort="-failures").json()
    second = parts.get("levels", limit=20, sort="-failures", cursor=first["next_cursor"]).json()

    found = [(each["level"], each["units"], each["failures"]) for each in first["items"] + second["items"]]
    assert found == list(COUNTS.sort_values("failures", ascending=False, kind="stable").itertuples(name=None))
    assert (first["total"], second["next_cursor"]) == (parts.document["levels"]["count"], None) == (30, None)


def test_levels_are_searched_and_sorted_by_a_parameter(parts):
    assert [each["level"] for each in parts.get("levels", search="1 /a").json()["items"]] == ["10.001/A"]
    by_shape = parts.get("levels", sort="-shape").json()["items"]
    shapes = [each["parameters"]["shape"]["estimate"] for each in by_shape if not each["error"]]
    assert shapes == sorted(shapes, reverse=True)
    assert (by_shape[-1]["error"] is not None) == (parts.pooling == "none")
    assert refusal(parts.get("levels", sort="price")) == (422, "invalid_request", "/sort")


def test_the_csv_keeps_names_as_text_and_is_the_librarys_table(parts):
    rows = list(csv.DictReader(io.StringIO(parts.get("levels", format="csv", limit=1).content.decode("utf-8-sig"))))
    model = wearout.Client(parts.service.url).model(parts.name)

    assert {"'007", "'=1+1", *ODD_NAMES[3:]} <= {row["level"] for row in rows}
    np.testing.assert_array_equal([float(row["scale_upper"] or "nan") for row in rows], model.levels["scale_upper"])
    assert re.search(r"10\.001/A +{failures}/{units} ".format(**COUNTS.loc["10.001/A"]), str(model))


@pytest.mark.slow
def test_the_report_pages_through_the_levels_with_their_predicted_lives(parts):
    first, second = (parts.get("report", sort="b10", page=page) for page in (1, 2))

    names = listed(first) + listed(second)
    assert len(listed(first)) == 25 and sorted(names) == list(COUNTS.index)
    lives = [parts.b10(name) for name in names[:3]]
    assert lives == sorted(lives)
    assert "{} {} to {}".format(*map(number, lives[0])) in words(first)
    assert "<b>" not in first.text + second.text
    assert listed(parts.get("report", search="SPARE")) == [UNFAILED]
    assert refusal(parts.get("report", page="0")) == (422, "invalid_request", "/page")
    assert [text for text in texts(parts.get("plots/levels.svg")) if text in names][:20] == names[:20]


@pytest.mark.slow
def test_a_level_has_its_own_figures_and_plots(parts):
    page = parts.get("report", part="10.001/a")

    estimate, lower, upper = map(number, parts.b10("10.001/A"))
    assert f"B10 life {estimate} time units {lower} to {upper}" in words(page)
    assert "{failures} failures among {units} units".format(**COUNTS.loc["10.001/A"]) in words(page)
    assert '"part": "10.001/A"' in words(page)
    for kind in ("probability", "residuals"):
        assert any("part = 10.001/A" in text for text in texts(parts.get(f"plots/{kind}.svg", part="10.001/A")))


@pytest.mark.parametrize(("part", "code"), [("never seen", "unknown_level"), (UNFAILED, "no_finite_estimate")])
def test_only_pooling_answers_for_a_level_without_failures(parts, part, code):
    answers = [parts.get(path, part=part) for path in ("report", "plots/survival.svg", "baseline")]

    if parts.pooling == "partial":
        assert all(answer.ok for answer in answers)
        assert ("never saw this level" in words(answers[0])) == (part != UNFAILED)
    else:
        assert {refusal(answer)[:2] for answer in answers} == {(422, code)}
        page = parts.service.get(f"/v1/models/{parts.name}/versions/1/report?part={part}", headers=BROWSER)
        assert answers[0].json()["detail"] in words(page)


def test_the_residuals_of_a_level_are_those_of_its_rows(parts):
    rows = parts.get("residuals", level="007").json()["items"]

    own = EXPORT[EXPORT["part"] == "007"]
    (level,) = parts.get("levels", search="007").json()["items"]
    shape, scale = (level["parameters"][name]["estimate"] for name in ("shape", "scale"))
    assert [row["row"] for row in rows] == list(own.index)
    assert [row["cox_snell"] for row in rows] == pytest.approx(list((own["time"] / scale) ** shape))
    assert parts.get("residuals").ok == (parts.pooling == "partial")


@pytest.mark.slow
def test_separate_fits_are_ranked_where_they_have_the_category(service):
    sites = np.where(EXPORT["part"] == "10.001/A", "north", "south")
    table = EXPORT.assign(site=sites)[EXPORT["part"].isin(ODD_NAMES)].to_dict("list")
    service.train("catalogue-sites", table, by="part", pooling="none", covariates=["site"])
    path = "/v1/models/catalogue-sites/versions/1"

    assert sorted(listed(service.get(f"{path}/report?site=south"))) == sorted(ODD_NAMES)
    assert set(texts(service.get(f"{path}/plots/levels.svg?site=south"))) & set(ODD_NAMES) == set(ODD_NAMES[1:])


def test_a_version_without_by_has_no_levels(service):
    service.train("no-catalogue")

    path = "/v1/models/no-catalogue/versions/1/levels"
    assert service.get(path).json()["items"] == []
    assert service.get(path, headers={"Accept": "text/csv"}).text == "level,units,failures,error\n"


def test_a_preview_counts_the_levels_and_shows_only_the_first(service):
    lines = ["part,time,event", *(f"{part:05},{1 + part},1" for part in range(300))]

    preview = service.post("/v1/data-previews", **form("\n".join(lines), {"by": "part"})).json()

    column = preview["columns"][0]
    assert (column["type"], column["level_count"]) == ("text", 300)
    assert column["levels"] == [f"{part:05}" for part in range(100)]


@pytest.mark.slow
def test_the_command_line_lists_the_levels_with_most_failures(service, tmp_path):
    EXPORT.to_csv(tmp_path / "cli-parts.csv", index=False)
    options = ["--by", "part", "--pooling", "none", "--url", service.url]

    result = CliRunner().invoke(main, ["train", str(tmp_path / "cli-parts.csv"), *options])

    assert result.exit_code == 0, result.output
    assert re.search(r"30 levels of part, pooling: none; \d could not be fitted", result.stdout)
    assert COUNTS["failures"].idxmax() in result.stdout
    assert result.stderr.count("fitting levels") <= 1


@pytest.mark.slow
def test_mlflow_shows_the_levels_and_predicts_for_any_name(parts):
    client = mlflow.MlflowClient(f"sqlite:///{parts.service.data_dir}/mlflow.db")
    run = client.get_run(parts.document["run_id"])
    found = mlflow.pyfunc.load_model(f"{run.info.artifact_uri}/model").predict(pd.DataFrame({"part": ODD_NAMES}))

    assert (run.data.params["by"], run.data.params["pooling"]) == ("part", parts.pooling)
    assert run.data.metrics["levels.count"] == 30
    assert list(found["quantile_0.1"]) == pytest.approx([parts.b10(name)[0] for name in ODD_NAMES])


@pytest.mark.slow
@pytest.mark.parametrize("pooling", ["partial", "none"])
def test_the_survivors_of_a_log_are_forecast_by_part(service, pooling):
    orders = ["A,seal,2024-04-10", "B,seal,2024-07-19", "A,seal,2024-09-07", "A,belt,2024-05-01", "C,belt,2024-11-01"]
    files = {
        "file": ("log.csv", "\n".join(["unit,part,date", *orders])),
        "units": ("units.csv", "unit,start_date\nA,2024-01-01\nB,2024-01-01\nC,2024-01-01\n"),
    }
    spec = {"name": f"logged-{pooling}", "layout": "events", "as_of": "2024-12-31", "family": "exponential"}
    request = form(b"", spec | {"by": "part", "pooling": pooling}) | {"files": files}
    assert service.post("/v1/training-jobs?wait=60", **request).json()["status"] == "succeeded"

    query = {"model": spec["name"], "units": "survivors", "horizons": [100]}
    levels = service.post("/v1/maintenance/forecast", json=query).json()["levels"]

    expected = {each["level"]: each["failures"]["estimate"][0] for each in levels}
    assert {each["level"]: each["units"] for each in levels} == {"belt": 3, "seal": 3}
    alone = {part: 3 * -np.expm1(-100 * failures / (3 * 365)) for part, failures in (("belt", 2), ("seal", 3))}
    if pooling == "none":
        assert expected == pytest.approx(alone, rel=1e-3)
    else:  # each is drawn towards the other
        assert 1 < expected["seal"] / expected["belt"] < alone["seal"] / alone["belt"]
