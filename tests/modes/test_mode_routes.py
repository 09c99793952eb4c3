"""A version with failure modes, through the HTTP API."""

import csv
import io
from xml.etree import ElementTree

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.modes.support import lives

ODD_NAME = '<b>seal</b>, "né" $kind'


@pytest.fixture(scope="module")
def version(service):
    table = {name: column.tolist() for name, column in lives().items() if name != "load"}
    table["mode"] = [ODD_NAME if mode == "seal" else mode for mode in table["mode"]]
    return service.train("by-mode", table, columns={"mode": "mode"})


def test_a_comparison_gives_the_gain_from_designing_a_mode_out(service, version):
    fixed = {"model": "by-mode", "without_modes": [ODD_NAME]}
    before, after = (service.post("/v1/predictions", json=each).json() for each in ({"model": "by-mode"}, fixed))

    found = service.post("/v1/comparisons", json={"baseline": {"model": "by-mode"}, "candidate": fixed}).json()

    ratio = after["results"][0]["mttf"]["estimate"] / before["results"][0]["mttf"]["estimate"]
    assert_allclose(found["mttf_ratio"]["estimate"], ratio, rtol=1e-6)
    assert 1 < found["mttf_ratio"]["lower"] < ratio  # the two sides share the fit of the mode that stays
    assert found["candidate"]["without_modes"] == [ODD_NAME]


def test_simulated_lives_without_a_mode_are_those_of_the_other(service, version):
    request = {"model": "by-mode", "units": 4000, "without_modes": [ODD_NAME]}

    times = np.array(service.post("/v1/simulations", json=request).json()["data"]["time"])

    shape, scale = (version["modes"]["wear"]["parameters"][name]["estimate"] for name in ("shape", "scale"))
    assert_allclose(np.mean((times / scale) ** shape), 1, atol=0.05)


def test_a_modes_name_stays_text_in_a_csv_answer(service, version):
    request = {"model": "by-mode", "times": [500], "outputs": ["incidence"], "bounds": "wald"}

    answer = service.post("/v1/predictions", json=request, headers={"Accept": "text/csv"})

    (row,) = csv.DictReader(io.StringIO(answer.content.decode("utf-8-sig")))
    (result,) = service.post("/v1/predictions", json=request).json()["results"]
    assert [float(row[f"incidence_{ODD_NAME}_500_upper"])] == result["incidence"][ODD_NAME]["upper"]


def test_the_stored_table_trains_to_the_same_modes(service, version):
    table = service.get("/v1/models/by-mode/versions/1/data").json()["data"]

    assert service.train("by-mode-again", table, columns={"mode": "mode"})["modes"] == version["modes"]


@pytest.mark.slow
def test_the_report_and_the_plots_name_each_mode(service, version):
    path = "/v1/models/by-mode/versions/1"
    (result,) = service.predict("by-mode", times=[500], outputs=["incidence"]).json()["results"]

    report = service.get(f"{path}/report", params={"time": 500}).text

    assert "Parameters of mode wear" in report and "<b>seal" not in report and "&lt;b&gt;seal" in report
    assert f"{100 * result['incidence']['wear']['estimate'][0]:#.3g}%" in report
    for plot in ("modes", "incidence"):
        drawn = ElementTree.fromstring(service.get(f"{path}/plots/{plot}.svg").content)
        assert {ODD_NAME, "wear"} <= {element.text for element in drawn.iterfind(".//{*}text")}
