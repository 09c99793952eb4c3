import pytest

from tests.support.api import DATASHEET, refusal
from tests.support.planning import lives, loaded_lives

KINDS = ("weibull", "cox", "system", "environment")


@pytest.fixture(scope="module")
def models(service):
    """A stored model of each kind, named planned-KIND. All take a `load` and count in hours."""
    for family in ("weibull", "cox"):
        service.train(f"planned-{family}", loaded_lives(), family=family, covariates=["load"], time_unit="hours")
    service.train("planned-standard", lives(25), time_unit="hours")
    service.train("planned-field", lives(25, scale=700, seed=1), time_unit="hours")
    components = {"a": {"model": "planned-weibull"}, "b": {"model": "planned-cox"}}
    definitions = {
        "system": {"components": components, "structure": {"series": ["a", "b"]}},
        "environment": {
            "base": "planned-weibull",
            "environment": {"standard": "planned-standard", "field": "planned-field"},
        },
        "renamed": "planned-field",
    }
    for kind, definition in definitions.items():
        assert service.post(f"/v1/models/planned-{kind}/versions", json={"definition": definition}).status_code == 201


def asked(service, path, **body):
    answer = service.post(f"/v1/{path}", json=body)
    assert answer.ok, answer.text
    assert service.post(f"/v1/{path}", json=body).content == answer.content
    return answer.json()


@pytest.mark.usefixtures("models")
@pytest.mark.parametrize("kind", KINDS)
def test_every_route_takes_every_kind_of_model(service, kind):
    scenario = {"model": f"planned-{kind}", "covariates": {"load": 0.5}}
    query = {"time_unit": "days", "bounds": "wald"}
    version = {"name": f"planned-{kind}", "version": 1}

    plan = asked(service, "maintenance/replacement", planned_cost=1, failure_cost=9, **scenario | query)
    assert plan["optimal_age"]["lower"] < plan["optimal_age"]["estimate"] < 30
    forecast = asked(
        service, "maintenance/forecast", units=[{"age": 10, "count": 50}], horizons=[20], **scenario | query
    )
    failures = forecast["failures"]
    assert failures["lower"][0] < failures["estimate"][0] < forecast["spares"][0] <= failures["upper"][0]
    lighter = scenario | {"covariates": {"load": -0.5}}
    comparison = asked(service, "comparisons", baseline=scenario, candidate=lighter, **query)
    assert 1 < comparison["mttf_ratio"]["lower"] < comparison["mttf_ratio"]["estimate"]
    simulation = asked(service, "simulations", units=30, **scenario)
    assert simulation["data"]["load"] == [0.5] * 30
    assert [each["model"] for each in (plan, forecast, comparison["candidate"], simulation)] == [version] * 4


@pytest.mark.usefixtures("models")
def test_a_factor_has_a_joint_fit_where_both_models_have_tables(service):
    factor = asked(service, "environment-factors", standard="planned-standard", field="planned-field")
    assert factor["field"] == {"name": "planned-field", "version": 1}
    ratio = factor["proportional"]["hazard_ratio"]
    assert ratio["lower"] < (1000 / 700) ** 2.5 < ratio["upper"]
    for field in (DATASHEET, "planned-renamed"):
        assert asked(service, "environment-factors", standard="planned-standard", field=field)["proportional"] is None


@pytest.mark.usefixtures("models")
def test_only_a_fitted_version_has_survivors(service):
    table = loaded_lives()
    body = {"units": "survivors", "horizons": [100], "bounds": "none"}
    units = asked(service, "maintenance/forecast", model="planned-weibull", **body)["units"]
    rows = enumerate(zip(table["event"], table["load"], strict=True))
    expected = {f"row {row}": (1300, {"load": load}) for row, (failed, load) in rows if not failed}
    assert {unit["id"]: (unit["age"], unit["covariates"]) for unit in units} == expected
    for model in (DATASHEET, "planned-system"):
        answer = service.post("/v1/maintenance/forecast", json=body | {"model": model})
        assert refusal(answer) == (422, "invalid_request", "/units")


def test_a_forecast_is_drawn(service):
    body = {"model": DATASHEET, "units": [{"count": 1200}], "horizons": [300, 100], "replace": True, "replace_at": 80}
    drawn = service.post("/v1/maintenance/forecast.svg", json=body | {"sides": "upper"})
    assert drawn.headers["Content-Type"].startswith("image/svg+xml")
    for text in ("Forecast for 1,200 units", "Planned replacements", "95% upper prediction bound"):
        assert text in drawn.text
    assert service.post("/v1/maintenance/forecast.png", json=body | {"horizons": [0]}).content.startswith(b"\x89PNG")


def test_a_simulated_table_is_ready_to_train_on(service):
    data = asked(service, "simulations", model=DATASHEET, units=40, censoring={"failures": 12})["data"]
    assert service.train("planned-simulated", data)["data"]["failures"] == 12


@pytest.mark.parametrize(
    ("path", "body", "expected"),
    [
        (
            "maintenance/forecast",
            {"model": DATASHEET, "units": [{"count": 1e12}], "horizons": [1]},
            (413, "too_large", "/units"),
        ),
        (
            "comparisons",
            {"baseline": {"model": DATASHEET}, "candidate": {"model": "absent"}},
            (404, "not_found", "/candidate/model"),
        ),
        ("environment-factors", {"standard": DATASHEET, "field": "absent"}, (404, "not_found", "/field")),
    ],
)
def test_refusals_point_into_the_request(service, path, body, expected):
    assert refusal(service.post(f"/v1/{path}", json=body)) == expected
