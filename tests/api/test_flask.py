"""The app is a plain Flask app: what an extension registers on it runs, on every route."""

import logging
import re

import pytest
from flask import got_request_exception, request
from flask.testing import FlaskClient

from service.api.bulkheads import Bulkhead
from service.api.endpoints import discover
from tests.support.api import DATASHEET, refusal
from wearout.core.errors import Refusal

QUERY = {"model": DATASHEET}
HEAVY = QUERY | {"times": list(range(1000)), "scenarios": [{}] * 40}
ENDPOINTS = [endpoint for routes in discover() for endpoint in routes.endpoints]


@pytest.fixture
def app(lone_api):
    app = lone_api(api_keys="read:key").application
    app.test_client_class = FlaskClient  # an extension's answers are not in openapi.yaml
    return app


def predict(app, body=QUERY):
    return app.test_client().post("/v1/predictions", json=body, headers={"Authorization": "Bearer key"})


def record_hooks(app):
    calls = []

    @app.before_request
    def before():
        calls.append("before")

    @app.errorhandler(Refusal)
    def on_refusal(error):
        calls.append("error")
        return {"rule": request.url_rule.rule}, 418

    @app.after_request
    def after(answer):
        calls.append("after")
        answer.headers["X-Extension"] = "ran"
        return answer

    @app.teardown_request
    def teardown(error):
        calls.append("teardown")

    return calls


def test_hooks_and_an_error_handler_run_on_every_route(app):
    calls = record_hooks(app)
    assert "/v1/predictions" in [endpoint.rule for endpoint in ENDPOINTS]

    for endpoint in ENDPOINTS:
        calls.clear()
        path = re.sub(r"<[^>]+>", "1", endpoint.rule)
        answer = app.test_client().open(f"{path}?unknown=1", method=endpoint.method)  # no key, and a wrong parameter

        assert calls == ["before", "error", "after", "teardown"], endpoint.rule
        assert (answer.status_code, answer.json) == (418, {"rule": endpoint.rule})
        assert answer.headers["X-Extension"] == "ran"
        assert answer.headers["X-Request-ID"]


def test_hooks_run_around_a_prediction_that_succeeds(app):
    calls = record_hooks(app)

    answer = predict(app)

    assert calls == ["before", "after", "teardown"]
    assert (answer.status_code, answer.headers["X-Extension"]) == (200, "ran")
    assert answer.json["results"]


def test_a_hook_may_answer_in_place_of_the_view_and_the_request_is_still_logged(app, caplog):
    app.before_request(lambda: ("Closed for maintenance.", 503))

    with caplog.at_level(logging.INFO, "service.api"):
        answer = predict(app)

    assert answer.text == "Closed for maintenance."
    (record,) = caplog.records
    assert (record.message, record.method, record.path, record.status) == ("request", "POST", "/v1/predictions", 503)


def test_a_bug_reaches_error_trackers_and_teardown(app):
    bug, seen = KeyError("bug"), []

    @app.before_request
    def fail():
        raise bug

    app.teardown_request(seen.append)
    with got_request_exception.connected_to(lambda _, exception, **__: seen.append(exception), app):
        assert refusal(predict(app)) == (500, "internal_error")

    assert seen == [bug, bug]


def test_a_request_leaves_its_bulkhead_though_a_hook_fails(app):
    only_place = app.extensions["wearout"].bulkheads["compute"] = Bulkhead(capacity=1, max_running=1, timeout=0)
    was_free = []

    @app.after_request
    def fail(answer):
        was_free.append(only_place.enter())
        raise KeyError("bug")

    assert predict(app, HEAVY).status_code == 500
    assert was_free and not any(was_free)
    assert only_place.enter()


@pytest.mark.parametrize("host", ["wearout_api:8000", "[::1]:8000", "api.example.:80"])
def test_flask_routes_the_host_names_that_deployments_use(app, host):
    assert app.test_client().get("/healthz", headers={"Host": host}).status_code == 200
