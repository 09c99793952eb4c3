import json
from contextlib import closing
from http.client import HTTPConnection

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from service.api.bodies import nesting
from service.settings import Settings
from tests.support.api import DATASHEET, form, refusal

JSON = {"Content-Type": "application/json"}
QUERY = json.dumps({"model": DATASHEET})


def depth(value):
    if not isinstance(value, list | dict):
        return 0
    return 1 + max(map(depth, value.values() if isinstance(value, dict) else value), default=0)


tricky_text = st.text('[]{}"\\aé')


@settings(derandomize=True, database=None, max_examples=200, deadline=None)
@given(st.recursive(tricky_text, lambda inner: st.lists(inner) | st.dictionaries(tricky_text, inner), max_leaves=12))
def test_nesting_counts_brackets_outside_text_only(value):
    assert nesting(json.dumps(value).encode()) == depth(value)


@pytest.mark.parametrize(
    "body",
    [
        b"",
        b"{",
        b"null",
        b"[]",
        b'{"model": "m", "age": NaN}',
        b'{"model": "m", "age": 1e999}',
        b'{"model": "\\ud800"}',
        b'{"model": "\xff"}',
        QUERY.encode("utf-16"),
    ],
)
def test_what_is_not_a_json_object_is_refused(lone_api, body):
    assert refusal(lone_api().post("/v1/predictions", data=body, headers=JSON)) == (422, "invalid_request", "")


def test_a_byte_order_mark_is_passed_over(lone_api):
    assert lone_api().post("/v1/predictions", data=QUERY.encode("utf-8-sig"), headers=JSON).status_code == 200


@pytest.mark.parametrize("kind", [None, "text/plain", "application/x-www-form-urlencoded", "multipart/form-data"])
def test_another_content_type_is_refused(lone_api, kind):
    answer = lone_api().post("/v1/predictions", data=QUERY, content_type=kind)

    assert refusal(answer) == (422, "invalid_request", "")
    assert "application/json" in answer.json["detail"]


@pytest.mark.parametrize("levels", [Settings.max_nesting, 100_000])
def test_deep_nesting_is_refused(lone_api, levels):
    body = '{"model": ' + "[" * levels + "]" * levels + "}"

    assert refusal(lone_api().post("/v1/predictions", data=body, headers=JSON)) == (413, "too_large", "")


def test_a_body_may_reach_its_limit_but_not_pass_it(lone_api):
    api = lone_api(max_query_bytes=500)

    assert api.post("/v1/predictions", data=QUERY.ljust(500), headers=JSON).status_code == 200
    for size in (501, 5000):
        assert refusal(api.post("/v1/predictions", data=QUERY.ljust(size), headers=JSON)) == (413, "too_large")


def test_a_chunked_body_is_read_and_held_to_the_limit(service):
    def post(padding):
        return service.post("/v1/predictions", data=iter([QUERY.encode(), b" " * padding]), headers=JSON)

    assert post(10).status_code == 200
    assert refusal(post(Settings.max_query_bytes)) == (413, "too_large")


@pytest.mark.parametrize("sent", [0, 60_000_000])
def test_a_refusal_reaches_a_client_whether_it_first_sends_all_or_nothing(service, sent):
    with closing(HTTPConnection("127.0.0.1", service.settings["port"], timeout=30)) as connection:
        connection.request("POST", "/v1/predictions", b" " * sent, JSON | {"Content-Length": "60000000"})

        assert connection.getresponse().status == 413


def test_unknown_fields_and_query_parameters_are_named(lone_api):
    api = lone_api()

    assert refusal(api.post("/v1/predictions", json={"model": DATASHEET, "a/b": 1}))[1:] == ("invalid_request", "/a~1b")
    assert refusal(api.post("/v1/predictions?times=1", json={"model": DATASHEET}))[1:] == ("invalid_request", "/times")


@pytest.mark.parametrize("query", ["wait=61", "wait=-1", "wait=nan", "wait=", "wait=true", "wait=1&wait=2", "wait=%ff"])
def test_a_bad_query_parameter_is_refused(lone_api, query):
    assert refusal(lone_api().get(f"/v1/training-jobs/0?{query}")) == (422, "invalid_request", "/wait")


@pytest.mark.parametrize(
    ("parts", "pointer"),
    [
        ({"files": {"spec": (None, "{}")}}, "/file"),
        ({"files": {"file": ("a.csv", b"time\n1"), "name": (None, "pump")}}, "/name"),
        ({"files": [("file", ("a.csv", b"time\n1")), ("file", ("b.csv", b"time\n2"))]}, "/file"),
        ({"files": {"file": ("a.csv", b"time\n1"), "spec": (None, "name=pump")}}, "/spec"),
        (form(b"time\n1", {"data": []}), "/data"),
        ({"data": b"--x\r\nbroken", "headers": {"Content-Type": "multipart/form-data; boundary=x"}}, "/file"),
    ],
)
def test_a_faulty_form_names_its_part(service, parts, pointer):
    assert refusal(service.post("/v1/data-previews", **parts)) == (422, "invalid_request", pointer)


def test_nesting_that_is_allowed_is_refused_as_any_wrong_field(lone_api):
    body = '{"model": "pump", "times": ' + "[" * 500 + "]" * 500 + "}"

    answer = lone_api(max_nesting=600).post("/v1/predictions", data=body, headers=JSON)

    assert refusal(answer) == (422, "invalid_request", "/times/0")
