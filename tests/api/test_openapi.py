import json
import re
from pathlib import Path

import pytest
import yaml

from tests.support.api import MOTORETTE_SPEC
from tests.support.openapi import SPEC, check
from tests.support.processes import sample

OPERATIONS = {
    operation["operationId"]: (method, path, operation)
    for path, methods in SPEC["paths"].items()
    for method, operation in methods.items()
}


def test_openapi_yaml_is_up_to_date(lone_api):
    committed = yaml.safe_load((Path(__file__).parents[2] / "openapi.yaml").read_text())

    assert committed == lone_api().get("/openapi.json").json, "Run: python -m service.api > openapi.yaml"


def try_example(service, name):
    """Sends what /docs fills in. The service's client holds the answer to its schema."""
    method, path, operation = OPERATIONS[name]
    in_path = {each["name"]: each["example"] for each in operation.get("parameters", ()) if each["in"] == "path"}
    request = operation.get("requestBody", {}).get("content", {}).get("application/json")
    if request:
        check(request["example"], request["schema"])
    answer = service.request(method, path.format(**in_path), json=request and request["example"])
    assert answer.ok, (name, answer.text)
    if name == "create_training_job":
        assert service.job(answer.json(), wait=60)["status"] == "succeeded"


def test_each_example_is_answered_and_none_changes_what_the_readme_asks(service, motorette):
    def state():
        asked = service.predict("motorette@champion", covariates={"temp_c": 130}, quantiles=[0.1])
        return asked.json(), service.get("/v1/models/motorette/versions").json()

    before = state()
    # A version is trained first and deleted last. A job's id has no example.
    places = {"create_training_job": -1, "delete_alias": 1, "delete_version": 2}
    with_examples = [name for name, (_, path, _) in OPERATIONS.items() if "{job_id}" not in path]

    for name in sorted(with_examples, key=lambda name: places.get(name, 0)):
        try_example(service, name)
        assert state() == before, name


def test_an_undeclared_field_fails_the_check_of_answers():
    answer = {"estimate": 1, "lower": None, "upper": None}
    check(answer, {"$ref": "#/components/schemas/Estimate"})

    with pytest.raises(AssertionError, match="median"):
        check(answer | {"median": 1}, {"$ref": "#/components/schemas/Estimate"})


@pytest.mark.parametrize(
    "options",
    [
        {"family": "auto", "validate": {"leave_out": "temp_c"}},
        {"family": "cox", "covariates": [{"column": "temp_c", "type": "categorical"}]},
        {"family": "kaplan_meier", "covariates": [], "strata": ["temp_c"]},
    ],
)
def test_each_kind_of_fit_is_shown_as_described(service, options):
    version = service.train("described", sample("motorettes"), **MOTORETTE_SPEC | options)

    check(version, {"$ref": "#/components/schemas/Version"})
    assert bool(version["diagnostics"]["leave_out"]) == ("validate" in options)


def test_the_docs_page_loads_only_its_own_files(lone_api):
    api = lone_api(api_keys="read:key")
    page = api.get("/docs")

    assert page.headers["Content-Security-Policy"].startswith("default-src 'self'")
    links = set(re.findall(r'(?:src|href)="(?!data:)([^"]+)"', page.text))
    assert len(links) == 4
    for link in links:
        with api.get(f"/{link}") as linked:
            assert linked.status_code == 200


def test_the_names_in_generated_clients_stay(lone_api):
    released = json.loads(Path(__file__).with_name("released_names.json").read_text())
    document = lone_api().get("/openapi.json").json
    operations = {operation["operationId"] for path in document["paths"].values() for operation in path.values()}

    assert document["components"]["schemas"].keys() >= set(released["schemas"])
    assert operations >= set(released["operations"])
