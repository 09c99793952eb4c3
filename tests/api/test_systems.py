import math

import pytest

from tests.support.api import DATASHEET, refusal
from tests.support.processes import LIVES

ROUTE = "/v1/systems/reliability"


def pair(model, **fields):
    components = {"duty": {"model": model, "age": 10}, "assist": {"model": model}, "valve": {"model": DATASHEET}}
    return {"components": components, "structure": {"series": ["valve", {"parallel": ["duty", "assist"]}]}} | fields


def test_an_inline_system_gives_every_further_output(lone_api):
    outputs = ["survival", "importance", "cut_sets", "equivalent_weibull"]

    answer = lone_api().post(ROUTE, json={"system": pair(DATASHEET), "times": [0, 500], "outputs": outputs}).json

    (result,) = answer["results"]
    either = 1 - math.expm1(-0.25) * math.expm1(0.01**2 - 0.51**2)
    assert result["survival"] == {
        "estimate": pytest.approx([1, either * math.exp(-0.25)]),
        "lower": None,
        "upper": None,
    }
    assert result["importance"]["valve"]["birnbaum"] == pytest.approx([1, either])
    assert result["importance"]["valve"]["criticality"][0] is None
    assert result["cut_sets"] == [["valve"], ["assist", "duty"]]
    assert 0 < result["equivalent_weibull"]["max_error"] < 0.02
    assert answer["components"]["valve"] == {"name": None, "version": None, "bounds": "none"}


def test_a_stored_system_stays_pinned_and_keeps_its_versions(service):
    service.train("rig-pump", alias="champion")
    stored = service.post("/v1/models/rig/versions", json={"definition": pair("rig-pump@champion")})
    assert (stored.status_code, stored.json()["family"]) == (201, "system")
    before = service.post(ROUTE, json={"system": "rig", "times": [50]}).json()

    service.train("rig-pump", LIVES | {"time": [3 * time for time in LIVES["time"]]}, alias="champion")

    assert service.post(ROUTE, json={"system": "rig", "times": [50]}).json() == before
    assert service.predict("rig", times=[50]).json()["results"] == before["results"]
    assert before["model"] == {"name": "rig", "version": 1}
    assert before["components"]["duty"] == {"name": "rig-pump", "version": 1, "bounds": "calibrated"}
    inline = service.post(ROUTE, json={"system": pair("rig-pump@champion"), "times": [50]}).json()
    assert inline["components"]["duty"]["version"] == 2
    assert refusal(service.delete("/v1/models/rig-pump/versions/1"))[:2] == (409, "conflict")


def test_a_stored_system_is_a_component_like_any_other(service):
    service.post("/v1/models/skid/versions", json={"definition": pair(DATASHEET)})
    plant = {"components": {"skid": {"model": "skid"}}, "structure": {"series": [{"copies": 3, "of": "skid"}]}}

    answer = service.post(ROUTE, json={"system": plant, "times": [500]}).json()

    (one,) = service.predict("skid", times=[500]).json()["results"][0]["survival"]["estimate"]
    assert answer["results"][0]["survival"]["estimate"] == pytest.approx([one**3])
    assert answer["components"] == {"skid": {"name": "skid", "version": 1, "bounds": "none"}}


@pytest.mark.parametrize("nested", [False, True])
def test_a_stored_system_has_one_life_in_any_unit(service, nested):
    def series(**models):
        return {"components": {name: {"model": models[name]} for name in models}, "structure": {"series": [*models]}}

    def mttf(system, **query):
        answer = service.post(ROUTE, json={"system": system, "outputs": ["mttf"], **query}).json()
        return answer["results"][0]["mttf"]["estimate"]

    bare = {"family": "exponential", "parameters": {"mttf": 10}}
    mixed = series(a=series(inner=bare) if nested else bare, b=bare | {"time_unit": "days"})
    service.post("/v1/models/half-dated/versions", json={"definition": mixed})

    assert mttf("half-dated") == pytest.approx(5)
    assert mttf("half-dated", time_unit="hours") == pytest.approx(120)
    assert mttf(series(whole="half-dated"), time_unit="hours") == pytest.approx(120)
    assert mttf(mixed, time_unit="hours") == pytest.approx(9.6)


def test_faults_are_placed(service):
    def refused(system):
        return refusal(service.post(ROUTE, json={"system": system}))

    assert refused(pair("no-such-pump")) == (404, "not_found", "/system/components/duty/model")
    assert refused(pair(DATASHEET, structure="valve")) == (422, "invalid_request", "/system/components/duty")
    assert refused(DATASHEET) == (422, "invalid_request", "/system")
    unstorable = service.post("/v1/models/broken-rig/versions", json={"definition": pair(DATASHEET, structure="x")})
    assert refusal(unstorable) == (422, "invalid_request", "/definition/structure")
