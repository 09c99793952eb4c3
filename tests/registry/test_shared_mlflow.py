"""What other people do in the same MLflow, on a SQLite store and through a server."""

import os
import subprocess
import sys
from collections import Counter

import pytest
import sqlalchemy
from mlflow import MlflowClient
from mlflow.store.model_registry.dbmodels.models import SqlModelVersion
from requests import Session

from registry import Label, Outage, Registry
from registry.index import OVERVIEW
from registry.listing import Cursor
from service.app import create_app
from service.settings import Settings
from tests.pages.reading import words
from tests.support.backend import lives_with_mean, mttf, register
from tests.support.mlflow_server import Mlflow
from wearout.core.errors import Refusal

KNOWN = {"family": "exponential", "parameters": {"mttf": 500}}


@pytest.fixture(scope="module", params=["sqlite", pytest.param("server", marks=pytest.mark.slow)])
def store(request, tmp_path_factory):
    """Its tracking URI and its folder."""
    folder = tmp_path_factory.mktemp("mlflow")
    if request.param == "sqlite":
        uri = f"sqlite:///{folder}/mlflow.db"
        MlflowClient(uri, uri).create_experiment("wearout", (folder / "artifacts").as_uri())
        yield uri, folder
    else:
        server = Mlflow(folder).start()
        yield server.url, folder
        server.end()


@pytest.fixture
def other(store):
    """Another user's client."""
    client = MlflowClient(store[0], store[0])
    yield client
    for model in client.search_registered_models(max_results=1000):
        client.delete_registered_model(model.name)


@pytest.fixture
def registry(store, other):
    return Registry(store[0])


@pytest.fixture
def api(store, other, tmp_path):
    return create_app(Settings(redis_url=f"unix://{tmp_path}/none.sock", tracking_uri=store[0])).test_client()


@pytest.fixture
def motor(registry, name):
    return register(registry, "motor", name, lives_with_mean(100))


def has_files(store, version):
    return any(store[1].glob(f"**/{version['run_id']}/**/table.npz"))


def refusal(call, *arguments):
    with pytest.raises(Refusal) as caught:
        call(*arguments)
    assert not isinstance(caught.value, Outage)
    return caught.value


def names(page):
    return [model["name"] for model in page["items"]]


def all_names(registry, limit, cursor=None, tags=()):
    page = registry.models(limit, cursor, tags)
    return names(page) + (all_names(registry, limit, page["next_cursor"], tags) if page["next_cursor"] else [])


def test_a_copy_answers_and_is_listed_under_its_own_name(registry, other, motor):
    other.copy_model_version("models:/motor/1", "motor-prod")
    other.copy_model_version("models:/motor/1", "motor")

    for name, version in [("motor-prod", 1), ("motor", 1), ("motor", 2), ("motor-prod", 1)]:
        model = registry.resolve(f"{name}/{version}").model
        assert (model.version, mttf(model)) == ({"name": name, "version": version}, pytest.approx(100))
        assert registry.version(name, version)["name"] == name
    assert names(registry.models(9)) == ["motor", "motor-prod"]


@pytest.mark.parametrize(("first", "last"), [("motor", "copy"), ("copy", "motor")])
def test_files_go_with_their_last_version(store, registry, other, motor, first, last):
    other.copy_model_version("models:/motor/1", "copy")

    registry.delete_version(first, 1)
    assert mttf(Registry(store[0]).resolve(last).model) == pytest.approx(100)
    assert len(registry.training_data(last, 1)) == 12

    registry.delete_version(last, 1)
    assert not has_files(store, motor)


def test_a_copy_outlives_the_whole_model_it_came_from(store, registry, other, motor):
    other.copy_model_version("models:/motor/1", "copy")
    other.delete_registered_model("motor")

    assert mttf(registry.resolve("copy").model) == pytest.approx(100)
    registry.delete_version("copy", 1)
    assert not has_files(store, motor)


@pytest.mark.parametrize("source", ["runs:/{run_id}/model", "models:/motor/1"])
def test_files_stay_for_a_version_registered_by_hand(store, registry, other, motor, source):
    other.create_registered_model("theirs")
    other.create_model_version("theirs", source.format(**motor), motor["run_id"] if "run_id" in source else None)
    registry.delete_version("motor", 1)
    assert has_files(store, motor)


def test_a_repeated_job_does_not_take_a_copy_for_its_double(registry, other, motor, name):
    other.copy_model_version("models:/motor/1", "a-copy")
    assert registry.finish_registering(Label("motor"), name) == motor
    assert names(registry.models(9)) == ["a-copy", "motor"]


def test_a_definition_holds_the_version_it_pins_and_not_its_copies(registry, other, motor):
    other.copy_model_version("models:/motor/1", "copy")
    registry.register_definition(Label("plant"), "motor/1")

    assert refusal(registry.delete_version, "motor", 1).code == "conflict"
    registry.delete_version("copy", 1)
    other.rename_registered_model("motor", "engine")
    assert refusal(registry.delete_version, "engine", 1).code == "conflict"


def test_a_renamed_model_answers_under_its_new_name(registry, other, motor):
    registry.set_alias("motor", "champion", 1)
    registry.resolve("motor@champion")
    other.rename_registered_model("motor", "engine")

    assert registry.resolve("engine@champion").model.version == {"name": "engine", "version": 1}
    assert refusal(registry.model, "motor").code == "not_found"


@pytest.mark.parametrize("odd", ["my motor", 'it\'s "odd" <b>%?#\\', "möteur", "x" * 200])
def test_an_odd_name_spoils_only_itself(api, registry, other, odd):
    for name in ("motor", "pump"):
        registry.register_definition(Label(name, tags={"site": "north"}), KNOWN)
    other.rename_registered_model("motor", odd)

    errors = {model["name"]: model.get("error") for model in api.get("/v1/models").json["items"]}
    front = api.get("/")

    assert errors["pump"] is None and "Rename the model" in errors[odd]["detail"]
    assert front.status_code == 200 and "Rename the model" in words(front)
    assert "pump site: north Version 1" in words(front) and "<b>" not in front.text
    assert all_names(registry, 1) == all_names(registry, 1, tags=["site:north"]) == sorted([odd, "pump"])


def test_a_foreign_version_under_our_name_spoils_only_itself(api, registry, other, motor):
    other.create_model_version("motor", "s3://theirs/model")

    assert [model["latest_version"] for model in api.get("/v1/models").json["items"]] == [1]
    assert [each["version"] for each in api.get("/v1/models/motor/versions").json["items"]] == [1]
    assert "motor Version 1" in words(api.get("/"))
    assert registry.resolve("motor").model.version["version"] == 1
    assert "not a wearout model" in refusal(registry.resolve, "motor/2").detail
    assert refusal(registry.delete_version, "motor", 2).code == "not_found"


@pytest.mark.parametrize("fate", ["never there", "collected"])
def test_a_version_without_its_run_says_so_and_can_be_deleted(store, api, registry, other, motor, fate):
    if fate == "collected":
        run_id = registry.register_definition(Label("motor"), KNOWN)["run_id"]
        other.delete_run(run_id)
        command = [sys.executable, "-m", "mlflow", "gc", "--run-ids", run_id]
        command += ["--backend-store-uri", f"sqlite:///{store[1]}/mlflow.db"]
        subprocess.run(command, env=os.environ | {"MLFLOW_TRACKING_URI": store[0]}, check=True)
    else:
        other.create_model_version("motor", "s3://theirs/model", tags={"wearout": "true"})

    lost, whole = api.get("/v1/models/motor/versions").json["items"]
    answer = api.post("/v1/predictions", json={"model": "motor/2"})

    assert "no run" in lost["error"]["detail"] and "error" not in whole
    assert (answer.status_code, answer.json["detail"]) == (404, lost["error"]["detail"])
    assert names(api.get("/v1/models").json) == ["motor"]
    assert "no run" in words(api.get("/"))
    assert api.delete("/v1/models/motor/versions/2").status_code == 204


def test_a_deleted_experiment_is_named_until_it_is_restored(registry, other, motor):
    experiment = other.get_experiment_by_name("wearout").experiment_id
    other.delete_experiment(experiment)
    try:
        assert f"restore --experiment-id {experiment}" in refusal(registry.check).detail
        assert "was deleted" in refusal(registry.register_definition, Label("pump"), KNOWN).detail
        assert mttf(registry.resolve("motor").model) == pytest.approx(100)
    finally:
        other.restore_experiment(experiment)
    assert registry.register_definition(Label("pump"), KNOWN)["version"] == 1


def test_the_list_shows_the_same_without_its_tag(store, registry, other):
    label = Label("pump", description="Für \0 it's", tags={"a:b": "c"})
    registry.register_definition(label, KNOWN | {"time_unit": "hours"})
    tagged = registry.models(9)
    assert tagged["items"][0].items() >= {"tags": {"a:b": "c"}, "family": "exponential", "time_unit": "hours"}.items()

    for edited in ("{", "[]", '{"tags": 1}'):
        other.set_model_version_tag("pump", "1", OVERVIEW, edited)
        assert registry.models(9) == tagged
    other.delete_model_version_tag("pump", "1", OVERVIEW)
    assert registry.models(9) == tagged


def copies(registry, other, wanted):
    registry.register_definition(Label("seed", tags={"site": "north"}), KNOWN)
    for name in wanted:
        other.copy_model_version("models:/seed/1", name)
    other.delete_registered_model("seed")


@pytest.mark.parametrize("tags", [(), ["site:north"]])
def test_pages_skip_and_repeat_nothing_while_models_come_and_go(registry, other, tags):
    copies(registry, other, "bcdeefghi")
    for limit in (1, 2, 3, 8):
        assert all_names(registry, limit, tags=tags) == list("bcdefghi")
    cursor = registry.models(4, tags=tags)["next_cursor"]

    other.copy_model_version("models:/b/1", "a")
    assert all_names(registry, 2, cursor, tags) == list("fghi")
    for gone in "abce":
        other.delete_registered_model(gone)
        assert all_names(registry, 2, cursor, tags) == list("fghi")


def test_a_cursor_is_checked_and_may_be_a_name(registry, other):
    copies(registry, other, "abc")
    assert all_names(registry, 1, "a") == all_names(registry, 1, str(Cursor("a", "no token"))) == ["b", "c"]
    for cursor in ("~", "~é", "~WzFd"):
        assert refusal(registry.models, 1, cursor).errors[0]["pointer"] == "/cursor"


def test_pages_reach_past_many_foreign_models(registry, other):
    copies(registry, other, "abyz")
    for number in range(110):
        other.create_registered_model(f"m{number}")
    assert Cursor.parse(registry.models(2)["next_cursor"]).by_versions
    assert all_names(registry, 1) == all_names(registry, 2) == list("abyz")


@pytest.fixture
def work(monkeypatch):
    """Counts the versions that this process loads from a database, and its HTTP requests."""
    counts, send = Counter(), Session.send

    def loaded(*_):
        counts["versions"] += 1

    def counted(*arguments, **options):
        counts["requests"] += 1
        return send(*arguments, **options)

    monkeypatch.setattr(Session, "send", counted)
    sqlalchemy.event.listen(SqlModelVersion, "load", loaded)
    yield counts
    sqlalchemy.event.remove(SqlModelVersion, "load", loaded)


def test_a_page_and_a_delete_do_not_load_everything(store, registry, other, work):
    copies(registry, other, [f"m{number:02}" for number in range(20)] + ["m00"] * 20)

    work.clear()
    cold = Registry(store[0])
    cold.models(5, cold.models(5)["next_cursor"])
    assert work.total() > 0 and work["versions"] <= 13 and work["requests"] <= 4

    work.clear()
    cold.delete_version("m00", 7)
    its_own = 21  # MLflow's client reads the model's versions once, to see that it is no prompt
    assert work.total() > 0 and work["versions"] <= its_own + 10 and work["requests"] <= 12
