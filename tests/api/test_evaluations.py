"""Evaluations over HTTP."""

import re

import pandas as pd
import pytest

from tests.support.api import DATASHEET, form, refusal
from tests.support.processes import wearout
from wearout.core.limits import Limits

EARLY_FAILURES = {"time": [100, 200, 300]}


def test_a_file_is_read_as_training_reads_it(service):
    content = b"Stunden;Status\n500,5;defekt\n900;ok\n"
    spec = {
        "model": DATASHEET,
        "columns": {"time": "Stunden", "event": "Status"},
        "event_values": {"failed": ["defekt"], "survived": ["ok"]},
    }

    answer = service.post("/v1/evaluations", **form(content, spec)).json()

    assert (answer["observed"], answer["drift"]) == (1, False)
    assert answer["expected"] == pytest.approx(0.5005**2 + 0.9**2)


def test_drift_is_counted(service):
    def drifts():
        return float(re.search(r'wearout_evaluations_total{result="drift"} (.*)', service.get("/metrics").text)[1])

    before = drifts()
    service.post("/v1/evaluations", json={"model": DATASHEET, "data": EARLY_FAILURES})
    service.post("/v1/evaluations", json={"model": DATASHEET, "data": {"time": [900]}})

    assert drifts() == before + 1


@pytest.mark.parametrize(
    ("fields", "problem"),
    [
        ({"since": "last year"}, (422, "invalid_request", "/since")),
        ({"since": "2024-01-01"}, (422, "invalid_request", "/since")),
        ({"family": "cox"}, (422, "invalid_request", "/family")),
        ({"data": {"time": [5, 7], "event": [0, 0], "entry": [5, 7]}}, (422, "invalid_data", "/data")),
        ({"data": {"time": [1, 2, 3, 4]}}, (413, "too_large", "/data")),
    ],
)
def test_refusals(lone_api, fields, problem):
    answer = lone_api(limits=Limits(max_rows=3)).post(
        "/v1/evaluations", json={"model": DATASHEET, "data": EARLY_FAILURES} | fields
    )

    assert refusal(answer) == problem


@pytest.mark.slow
def test_a_failed_backtest_reaches_the_report_and_the_command_line(service, tmp_path):
    ends = ["2023-03-01", "2023-06-01", "2023-09-01", "2023-12-01", "2024-02-01", None]
    lives = {"start_date": ["2023-01-01"] * 6, "end_date": ends, "count": [2, 2, 2, 2, 80, 12]}
    options = {"as_of": "2024-03-01", "validate": {"backtest": ["2023-01-02", "2024-01-01"]}}
    version = service.train("backtested", lives, **options)
    pd.DataFrame(lives).to_csv(tmp_path / "lives.csv", index=False)

    report = service.get("/v1/models/backtested/versions/1/report").text
    arguments = ["backtested", str(tmp_path / "lives.csv"), "--as-of", "2024-03-01", "--since", "2024-01-01"]
    ran = wearout("evaluate", *arguments, "--fail-on-drift", url=service.url)

    assert [result["inside"] for result in version["diagnostics"]["backtest"]] == [None, False]
    assert "did not come true" in report and "80 (outside)" in report and "plots/backtest" in report
    assert ran.returncode == 3
    assert re.search(r"all +80 ", ran.stdout) and "failed_backtest" in ran.stdout
