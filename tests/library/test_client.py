"""`wearout.Client`, against a real service."""

import datetime

import numpy as np
import pandas as pd
import pytest
import requests

import wearout
from tests.support.api import DATASHEET

LIVES = pd.DataFrame({"time": [100, 200, 300, 400], "event": [True, True, False, True], "lot": ["007", "7"] * 2})
MEAN = 1000 / 3  # of the exponential fit: the total time over the failures


@pytest.fixture
def client(service):
    return wearout.Client(service.url)


@pytest.mark.slow
def test_a_trained_version_comes_back_as_a_local_model(client, tmp_path):
    first = client.train("client-pump", LIVES, "exponential", ["lot"], alias="champion")
    LIVES.to_csv(tmp_path / "lives.csv")
    client.train("client-pump", tmp_path / "lives.csv", "exponential")

    assert first.predict({"lot": "007"}).mttf.estimate == pytest.approx(400)
    assert client.model("client-pump").predict().mttf.estimate == pytest.approx(MEAN)
    references = ["client-pump@champion", "client-pump/1", "client-pump@latest"]
    assert [client.model(reference).summary.version for reference in references] == [1, 1, 2]
    first.save(tmp_path / "pump.wearout")
    assert str(wearout.load(tmp_path / "pump.wearout")).startswith("client-pump/1: exponential")

    parts = {"pump": {"model": "client-pump"}, "valve": {"model": DATASHEET}}
    definition = {"components": parts, "structure": {"series": ["pump", "valve"]}}
    client.call("POST", "/v1/models/client-line/versions", json={"definition": definition})
    survival = client.model("client-line").predict(times=[100], bounds="none").survival.estimate
    assert survival == pytest.approx([np.exp(-100 / MEAN - 0.1**2)])

    for reference in ("client-pump@none", "client-pump/9", "client-none"):
        with pytest.raises(wearout.Refusal) as raised:
            client.model(reference)
        assert raised.value.code == "not_found"


def test_a_refusal_names_the_row(client):
    with pytest.raises(wearout.Refusal, match="Row 2, column 'time'") as raised:
        client.train("client-bad", LIVES.assign(time=[1, "soon", 3, 4]))
    assert (raised.value.code, raised.value.errors[0]["row"]) == ("invalid_data", 2)


@pytest.mark.slow
def test_a_lost_answer_makes_no_second_version(client, monkeypatch):
    send = requests.Session.request
    posts = []

    def losing_the_first_answer(session, method, url, **options):
        answer = send(session, method, url, **options)
        if method == "POST":
            posts.append(answer)
            if len(posts) == 1:
                raise requests.ConnectionError
        return answer

    monkeypatch.setattr(requests.Session, "request", losing_the_first_answer)
    dates = pd.DataFrame({"start_date": pd.to_datetime(["2024-01-01"] * 2), "end_date": ["2024-01-11", None]})
    model = client.train("client-retried", dates, "exponential", as_of=datetime.date(2024, 1, 21))

    assert len(posts) == 2
    assert len(client.call("GET", "/v1/models/client-retried/versions")["items"]) == 1
    assert model.predict().mttf.estimate == pytest.approx(30, rel=0.05)


@pytest.mark.slow
def test_a_failed_job_is_a_refusal(client):
    with pytest.raises(wearout.Refusal) as raised:
        client.train("client-failed", {"time": [5, 5, 5]})
    assert raised.value.code == "no_finite_estimate"
