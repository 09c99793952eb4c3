"""Logs and warranty returns through the API, the command line and the library."""

import json

import pandas as pd
import pytest
from click.testing import CliRunner

import wearout
from service.cli import main
from tests.support.api import refusal

LOG = b"unit,date,event\nA,2024-04-10,CM\nB,2024-07-19,CM\nA,2024-09-07,PM\nB,2024-08-01,INSP\n"
UNITS = b"unit;start_date\nA;01.01.2024\nB;01.01.2024\nC;21.12.2024\n"
SPEC = {
    "layout": "events",
    "family": "exponential",
    "as_of": "2024-12-31",
    "event_values": {"failed": ["CM"], "survived": ["PM"], "ignored": ["INSP"]},
}
AGES = [100, 150, 115, 200, 165, 10]
MEAN_LIFE = sum(AGES) / 2  # the time in service over the failures


def form(units=UNITS, **spec):
    files = {"file": ("log.csv", LOG), "units": ("units.csv", units)}
    return {"files": files, "data": {"spec": json.dumps(SPEC | spec)}}


def test_a_form_trains_what_its_preview_shows_and_gives_the_lives_back(service):
    preview = service.post("/v1/data-previews", **form()).json()
    version = service.post("/v1/training-jobs?wait=60", **form(name="logged")).json()["model"]

    assert preview["read_as"]["time"] == service.get("/v1/models/logged/versions/1/data").json()["data"]["time"] == AGES
    assert preview["units"]["format"]["separator"] == ";"
    assert preview["data"] == version["data"]
    assert [(each["reason"], each["count"]) for each in version["data"]["conversion"]["left_out"]] == [("ignored", 1)]
    assert version["parameters"]["mttf"]["estimate"] == pytest.approx(MEAN_LIFE)
    assert "event_values ignores" in service.get("/v1/models/logged/versions/1/report").text


def test_a_preview_and_a_submission_name_the_same_row(service):
    body = SPEC | {"name": "refused", "data": {"unit": ["A"], "date": ["2024-04-10"], "event": ["CM"]}}
    body["units"] = [{"unit": "A", "start_date": "2024-01-01"}, {"unit": "B", "start_date": "2025-03-01"}]
    submitted = service.post("/v1/training-jobs", json=body)

    assert refusal(submitted) == (422, "invalid_data", "/units/1/start_date")
    assert service.post("/v1/data-previews", json=body).json()["error"]["errors"] == submitted.json()["errors"]


@pytest.mark.slow
def test_another_asset_list_is_another_request(service):
    def submit(units):
        return service.post("/v1/training-jobs", headers={"Idempotency-Key": "log"}, **form(units, name="twice"))

    assert submit(UNITS).json()["id"] == submit(UNITS).json()["id"]
    assert refusal(submit(UNITS + b"D;01.01.2024")) == (409, "conflict")


@pytest.mark.slow
def test_the_command_line_and_the_library(service, tmp_path):
    log, units = tmp_path / "orders.csv", tmp_path / "units.csv"
    log.write_bytes(LOG)
    units.write_bytes(UNITS)
    codes = "--event-value failed=CM --event-value failed=EM --event-value survived=PM --event-value ignored=INSP"
    options = f"--layout events --as-of 2024-12-31 --family exponential {codes}".split()
    result = CliRunner().invoke(main, ["train", str(log), "--units", str(units), "--url", service.url, *options])

    assert result.exit_code == 0, result.output
    assert "6 units: 2 failed" in result.stdout
    assert "event_values ignores: 1" in result.stdout
    model = wearout.fit(pd.read_csv(log, parse_dates=["date"]), units=units, **SPEC)
    assert model.summary.parameters.mttf.estimate == pytest.approx(MEAN_LIFE)
