import json
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from mlflow import MlflowClient

from registry import Author, Label, Registry
from tests.support.backend import files_of, lives_with_mean, mttf, register
from tests.support.processes import LIVES, eventually
from wearout.core.errors import Refusal

KNOWN = {"family": "exponential", "parameters": {"mttf": 500}}


def refusal(call, *arguments):
    with pytest.raises(Refusal) as caught:
        call(*arguments)
    return caught.value


def test_references_name_the_highest_a_number_or_an_alias(registry, name):
    register(registry, name, f"{name}-1", lives_with_mean(100), alias="champion")
    register(registry, name, f"{name}-2", lives_with_mean(200))

    for suffix, version, mean in [("", 2, 200), ("/1", 1, 100), ("/2", 2, 200), ("@champion", 1, 100)]:
        model, warnings = registry.resolve(name + suffix)
        assert (model.version, warnings) == ({"name": name, "version": version}, ())
        assert mttf(model) == pytest.approx(mean)


@pytest.mark.parametrize("latest", ["latest", "LATEST"])
def test_latest_is_the_highest_version_and_no_alias(registry, name, latest):
    for version in (1, 2):
        registry.register_definition(Label(name), KNOWN)
        assert registry.resolve(f"{name}@{latest}").model.version["version"] == version

    system = {"components": {"part": {"model": f"{name}@{latest}"}}, "structure": "part"}
    registry.register_definition(Label(f"{name}-system"), system)
    registry.register_definition(Label(name), KNOWN)

    assert registry.resolve(f"{name}-system").model.components["part"].model.version["version"] == 2
    assert refusal(registry.set_alias, name, latest, 1).code == "invalid_request"
    assert refusal(registry.delete_alias, name, latest).code == "not_found"


@pytest.mark.parametrize("suffix", ["x", "/0", "/2", "/99999999999999999999", "@other", "@v1"])
def test_what_is_not_there_is_not_found(registry, name, suffix):
    registry.register_definition(Label(name), KNOWN)
    assert refusal(registry.resolve, name + suffix).code == "not_found"


@pytest.mark.parametrize("text", ["", "a b", "a/", "a@", "a/1@b", "a'--", "../a", "a\n"])
def test_a_malformed_reference_is_refused(registry, text):
    assert refusal(registry.resolve, text).code == "invalid_request"
    assert refusal(registry.model, text).code == "not_found"


@pytest.mark.parametrize("alias", ["latest", "LATEST", "v12", "a b", "", "é"])
def test_an_alias_that_mlflow_would_refuse_is_refused_with_its_place(alias):
    assert refusal(Label, "pump", alias).errors[0]["pointer"] == "/alias"


def test_a_version_keeps_its_label_request_and_table(registry, tracking_uri, name):
    tags = {"part [no.]": "it's 100% \0 ünï", "mlflow.prompt.is_prompt": "true"}
    made = register(registry, name, name, tags=tags, description="x" * 9000, author=Author("train", "ab12"))

    later = Registry(tracking_uri)
    assert later.version(name, 1) == made
    assert (made["tags"], made["description"], made["request"]) == (tags, "x" * 9000, {"family": "exponential"})
    assert made["created_by"] == {"role": "train", "key_fingerprint": "ab12"}
    np.testing.assert_array_equal(later.training_data(name, 1).lower, LIVES["time"])


def test_the_run_shows_parameters_and_metrics(registry, tracking_uri, name):
    made = register(registry, name, name, lives_with_mean(100))
    run = MlflowClient(tracking_uri).get_run(made["run_id"])
    assert (run.info.status, run.data.params["family"]) == ("FINISHED", "exponential")
    assert run.data.metrics["parameter.mttf"] == pytest.approx(100)
    assert run.data.metrics["log_likelihood"] == pytest.approx(-10 * (np.log(100) + 1))


def test_a_job_gets_one_version_however_often_it_registers(tracking_uri, name):
    with ThreadPoolExecutor(3) as pool:
        made = list(pool.map(lambda _: register(Registry(tracking_uri), name, name, alias="champion"), range(3)))
    made.append(register(Registry(tracking_uri), name, name))

    assert {document["version"] for document in made} == {1}
    (only,) = Registry(tracking_uri).versions(name, 10)["items"]
    assert only["aliases"] == ["champion"]


def test_a_moved_alias_is_seen_here_at_once_and_elsewhere_soon(registry, tracking_uri, name):
    elsewhere = Registry(tracking_uri)
    for alias in ("champion", None):
        registry.register_definition(Label(name, alias), KNOWN)
    assert [each.resolve(f"{name}@champion").model.version["version"] for each in (registry, elsewhere)] == [1, 1]

    registry.set_alias(name, "champion", 2)
    assert registry.resolve(f"{name}@champion").model.version["version"] == 2
    eventually(lambda: elsewhere.resolve(f"{name}@champion").model.version["version"] == 2, seconds=2)

    registry.delete_alias(name, "champion")
    assert refusal(registry.resolve, f"{name}@champion").code == "not_found"
    assert refusal(registry.delete_alias, name, "champion").code == "not_found"


def test_a_warm_model_is_not_read_again(registry, service, name):
    hits = []
    registry.on_lookup = hits.append
    made = register(registry, name, name)
    first = registry.resolve(name).model
    (files_of(service.data_dir, made) / "version.json").unlink()
    assert registry.resolve(name).model is first
    assert hits == [False, True]


def test_the_cache_is_bounded(tracking_uri, name):
    small, hits = Registry(tracking_uri, cache_bytes=1), []
    small.on_lookup = hits.append
    for _ in range(2):
        small.register_definition(Label(name), KNOWN)
    for version in (1, 1, 2, 1):
        small.resolve(f"{name}/{version}")
    assert hits == [False, True, False, False]


def test_a_definition_stays_pinned_and_holds_its_parts(registry, tracking_uri, name):
    register(registry, name, f"{name}-1", lives_with_mean(100))
    stored = registry.register_definition(Label(f"{name}-copy"), name)
    register(registry, name, f"{name}-2", lives_with_mean(200))

    later = Registry(tracking_uri)
    assert stored["pins"][name]["version"] == 1
    assert mttf(later.resolve(f"{name}-copy").model) == pytest.approx(100)
    assert later.resolve(f"{name}/1").model.version == {"name": name, "version": 1}
    assert refusal(later.training_data, f"{name}-copy", 1).code == "not_found"

    held = refusal(registry.delete_version, name, 1)
    assert held.code == "conflict"
    assert f"{name}-copy/1" in held.detail
    registry.delete_version(f"{name}-copy", 1)
    registry.delete_version(name, 1)


def test_definitions_cannot_be_piled_up_without_end(registry, name):
    registry.register_definition(Label(name), KNOWN)
    for _ in range(8):
        registry.register_definition(Label(name), name)
    assert "8 levels deep" in refusal(registry.register_definition, Label(name), name).detail


def test_a_deleted_version_goes_and_its_number_is_never_used_again(registry, service, name):
    made = register(registry, name, name, alias="champion")
    registry.resolve(f"{name}/1")
    assert refusal(registry.delete_version, name, 1).code == "conflict"

    registry.delete_alias(name, "champion")
    registry.delete_version(name, 1)
    assert not files_of(service.data_dir, made).exists()
    assert refusal(registry.resolve, f"{name}/1").code == "not_found"
    assert refusal(registry.model, name).code == "not_found"
    assert name not in [model["name"] for model in registry.models(1000)["items"]]
    assert registry.register_definition(Label(name), KNOWN)["version"] == 2


def test_a_model_made_anew_behind_our_back_is_not_taken_for_the_cached_one(registry, tracking_uri, name):
    register(registry, name, f"{name}-1", lives_with_mean(100))
    registry.resolve(f"{name}/1")
    MlflowClient(tracking_uri, tracking_uri).delete_registered_model(name)
    register(Registry(tracking_uri), name, f"{name}-2", lives_with_mean(200))
    eventually(lambda: mttf(registry.resolve(f"{name}/1").model) == pytest.approx(200), seconds=2)


def test_other_models_in_mlflow_are_left_alone(registry, tracking_uri, name):
    client = MlflowClient(tracking_uri, tracking_uri)
    client.create_registered_model(name)
    client.create_model_version(name, "elsewhere")
    assert refusal(registry.resolve, name).code == "not_found"
    assert refusal(registry.register_definition, Label(name), KNOWN).code == "conflict"
    assert name not in [model["name"] for model in registry.models(1000)["items"]]


def test_lists_come_in_pages_and_filter_by_tag(registry, name):
    for suffix, site in [("a", "it's"), ("b", "north"), ("c", "it's"), ("c", "north"), ("c", "north")]:
        registry.register_definition(Label(name + suffix, tags={"test": name, "site": site}), KNOWN)

    first = registry.models(2, tags=[f"test:{name}"])
    rest = registry.models(2, first["next_cursor"], [f"test:{name}"])
    assert [model["name"][-1] for model in first["items"] + rest["items"]] == ["a", "b", "c"]
    assert (rest["items"][0]["latest_version"], rest["next_cursor"]) == (3, None)
    assert [model["name"][-1] for model in registry.models(9, tags=[f"test:{name}", "site:it's"])["items"]] == [
        "a",
        "c",
    ]

    first = registry.versions(f"{name}c", 2)
    rest = registry.versions(f"{name}c", 2, first["next_cursor"])
    assert [each["version"] for each in first["items"] + rest["items"]] == [3, 2, 1]
    assert rest["next_cursor"] is None
    assert refusal(registry.versions, f"{name}c", 2, "1 OR 1").code == "invalid_request"


@pytest.mark.parametrize(
    ("file", "harm", "said"),
    [
        ("version.json", lambda path: path.write_text(path.read_text().replace("exponential", "weibull")), "checksum"),
        ("version.json", lambda path: path.write_text("{"), "JSON"),
        ("arrays.npz", lambda path: path.write_bytes(path.read_bytes()[:-1]), "checksum"),
        ("checksums.json", lambda path: path.unlink(), "missing"),
        ("version.json", lambda path: path.write_text(json.dumps({"format_version": 2})), "format_version 2"),
    ],
)
def test_a_version_that_cannot_be_read_says_why_and_harms_no_other(service, tracking_uri, name, file, harm, said):
    harm(files_of(service.data_dir, register(Registry(tracking_uri), name, f"{name}-1")) / file)
    register(Registry(tracking_uri), name, f"{name}-2", lives_with_mean(200))

    later = Registry(tracking_uri)
    detail = refusal(later.resolve, f"{name}/1").detail
    assert f"{name}/1" in detail
    assert said in detail
    assert mttf(later.resolve(name).model) == pytest.approx(200)
    assert len(later.versions(name, 10)["items"]) == 2
    later.delete_version(name, 1)
