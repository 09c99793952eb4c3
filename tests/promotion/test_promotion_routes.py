"""Promotion, the history of an alias and the filters of lists, as a caller sees them."""

import json
import re

import pytest

from service.app import create_app
from service.launcher.archive import back_up, restore
from service.launcher.data_dir import DataDir
from service.launcher.embedded_mlflow import open_store
from service.settings import Settings
from tests.support.api import DATASHEET, refusal
from tests.support.backend import EXPONENTIAL, files_of, lives_with_mean
from tests.support.processes import LIVES, wearout
from wearout import Client

PROMOTE = {"alias": "champion"}


def retrain(service, name, mean, **fields):
    return service.submit(name, lives_with_mean(mean), wait=60, **EXPONENTIAL, promote=PROMOTE, **fields)


def history(service, name, **options):
    items = service.get(f"/v1/models/{name}/aliases/champion/history", **options).json()["items"]
    return [(move["from_version"], move["to_version"], move["reason"]) for move in items]


def refused_count(service):
    return float(re.search(r'wearout_promotions_total\{result="refused"\} (.*)', service.get("/metrics").text)[1])


def define(service, name, **fields):
    return service.post(f"/v1/models/{name}/versions", json={"definition": DATASHEET} | fields)


def test_only_a_version_that_passes_gets_the_alias(service):
    before = refused_count(service)
    first, second, third = (retrain(service, "nightly", mean, alias="newest") for mean in (100, 125, 50))

    assert first["promotion"] == PROMOTE | {"promoted": True, "against": None, "change": None, "reasons": []}
    assert second["promotion"]["against"] == {"name": "nightly", "version": 1}
    assert second["model"]["aliases"] == ["champion", "newest"]
    assert (third["status"], third["model"]["aliases"]) == ("succeeded", ["newest"])
    assert (third["promotion"]["promoted"], third["promotion"]["change"]) == (False, pytest.approx(1.5))
    assert service.predict("nightly@champion").json()["model"]["version"] == 2
    assert service.predict("nightly@latest").json()["model"]["version"] == 3
    assert refused_count(service) == before + 1
    last, _ = service.get("/v1/models/nightly/aliases/champion/history").json()["items"]
    assert (last["reason"], last["job_id"], last["change"]) == ("promotion", second["id"], pytest.approx(0.2))
    assert second["started_at"] <= last["moved_at"] <= second["ended_at"]

    page = service.get("/v1/training-jobs?name=nightly&status=succeeded&limit=2").json()
    rest = service.get("/v1/training-jobs", params={"name": "nightly", "cursor": page["next_cursor"]}).json()
    assert (page["items"], rest) == ([third, second], {"items": [first], "next_cursor": None})
    assert service.get("/v1/training-jobs?name=nightly&status=failed").json()["items"] == []


def test_a_version_that_cannot_be_compared_is_not_promoted(service):
    damaged = define(service, "unreadable", alias="champion").json()
    for file in files_of(service.data_dir, damaged).glob("*.json"):
        file.write_text("{")
    assert [reason["code"] for reason in retrain(service, "unreadable", 100)["promotion"]["reasons"]] == [
        "not_compared"
    ]


@pytest.mark.parametrize(
    ("fields", "pointer"),
    [
        ({"promote": {}}, "/promote/alias"),
        ({"promote": {"alias": "latest"}}, "/promote/alias"),
        ({"promote": PROMOTE | {"max_change": -1}}, "/promote/max_change"),
        ({"promote": PROMOTE | {"forbid": ["poorfit"]}}, "/promote/forbid/0"),
        ({"promote": PROMOTE, "alias": "champion"}, "/alias"),
    ],
)
def test_a_faulty_rule_is_refused(service, fields, pointer):
    answer = service.post("/v1/training-jobs", json={"name": "faulty-rule", "data": LIVES} | fields)
    assert refusal(answer)[1:] == ("invalid_request", pointer)


def test_every_route_leaves_its_move_in_the_history(service):
    path = "/v1/models/moves/aliases/champion"
    define(service, "moves", alias="champion")
    service.train("moves", alias="champion", **EXPONENTIAL)
    for expected in (1, None):
        assert refusal(service.put(path, json={"version": 1, "expected_version": expected})) == (409, "conflict")
    assert service.put(path, json={"version": 1, "expected_version": 2, "note": "Rolled back"}).ok
    assert service.put(path, json={"version": 1}).ok  # no move
    assert service.delete(path).ok
    assert service.delete("/v1/models/moves/versions/1").ok
    assert service.put(path, json={"version": 2, "expected_version": None}).ok

    moves = [(None, 2, "set"), (1, None, "deleted"), (2, 1, "set"), (1, 2, "training"), (None, 1, "definition")]
    assert history(service, "moves") == moves
    page = service.get(f"{path}/history?limit=3").json()
    assert page["items"][2]["note"] == "Rolled back"
    assert history(service, "moves", params={"cursor": page["next_cursor"]}) == moves[3:]
    assert refusal(service.get(f"{path}/history?cursor=x"))[1:] == ("invalid_request", "/cursor")
    for absent in ("moves/aliases/other", "absent/aliases/champion"):
        assert refusal(service.get(f"/v1/models/{absent}/history")) == (404, "not_found")


def test_models_are_found_by_a_part_of_their_name(service):
    for name in ("a-Sought_1", "b-sought-1", "c-sought_1"):
        define(service, name, tags={"sought": name[0]})

    def found(**query):
        page = service.get("/v1/models", params=query | {"limit": 1}).json()
        rest = found(**query | {"cursor": page["next_cursor"]}) if page["next_cursor"] else []
        return [model["name"][0] for model in page["items"]] + rest

    assert found(search="SOUGHT") == ["a", "b", "c"]
    assert found(search="sought_1") == ["a", "c"]
    assert found(search="sought", tag="sought:b") == ["b"]
    assert found(search="sought_", tag="sought:b") == found(search="%") == found(search="it's") == []


@pytest.mark.slow
def test_the_client_and_the_command_promote(service, tmp_path):
    model = Client(service.url).train("commanded", LIVES, promote=PROMOTE)
    assert model.summary["promotion"]["promoted"]

    (table := tmp_path / "commanded.json").write_text(json.dumps(lives_with_mean(10)))
    ran = wearout("train", table, "--promote", "champion", "--max-change", 0.5, "--json", url=service.url)
    assert (ran.returncode, json.loads(ran.stdout)["promotion"]["promoted"]) == (3, False)
    assert "--max-change is 0.5" in ran.stderr


@pytest.mark.slow
def test_the_history_names_the_key_and_outlives_redis_and_a_restore(start_service, tmp_path):
    service = start_service(api_keys="train:trainer,admin:boss", workers=1)
    trainer, boss = ({"Authorization": f"Bearer {key}"} for key in ("trainer", "boss"))
    path = "/v1/models/kept/aliases/champion/history"
    body = {"name": "kept", "data": LIVES, "promote": PROMOTE}
    assert refusal(service.post("/v1/training-jobs", json=body, headers=trainer)) == (403, "forbidden")
    author = retrain(service, "kept", 100, headers=boss)["model"]["created_by"]
    service.delete("/v1/models/kept/aliases/champion", headers=boss)
    before = service.get(path, headers=trainer).json()
    assert author["role"] == "admin"
    assert [move["moved_by"] for move in before["items"]] == [author, author]

    data = DataDir(tmp_path / "restored")
    back_up(DataDir(service.data_dir), tmp_path / "backup.zip")
    restore(tmp_path / "backup.zip", data)
    app = create_app(Settings(redis_url=f"unix://{tmp_path}/none.sock", tracking_uri=open_store(data))).test_client()
    assert app.get(path).json == before
    assert app.put(path.removesuffix("/history"), json={"version": 1}).status_code == 200
    assert app.get(path).json["items"][1:] == before["items"]
