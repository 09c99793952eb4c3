import time

import pytest

from service.access import check, roles_by_key
from service.api.callers import fingerprint
from service.api.endpoints import discover
from service.settings import Settings, SetupError
from tests.support.api import DATASHEET, refusal
from tests.support.processes import LIVES

KEYS = "read:reader-key,train:trainer-key,admin:admin:key"
READER, TRAINER, ADMIN = ({"Authorization": f"Bearer {key}"} for key in ("reader-key", "trainer-key", "admin:key"))
QUERY = {"model": DATASHEET}


def test_only_health_and_the_reference_are_open():
    rules = {endpoint.rule for routes in discover() for endpoint in routes.endpoints if endpoint.role is None}

    assert rules == {"/healthz", "/readyz", "/openapi.json", "/docs", "/docs/<asset>"}


@pytest.mark.parametrize("header", [None, "Bearer", "Bearer reader-ke", "Bearer é", "reader-key", "Basic é", "Basic !"])
def test_a_stranger_is_challenged(lone_api, header):
    answer = lone_api(api_keys=KEYS).get("/metrics", headers={"Authorization": header} if header else {})

    assert refusal(answer) == (401, "unauthorized")
    assert answer.headers["WWW-Authenticate"].startswith("Basic ")


def test_basic_is_taken_for_reading_only(lone_api):
    api = lone_api(api_keys=KEYS)

    assert api.get("/metrics", auth=("anyone", "admin:key")).status_code == 200
    answer = api.post("/v1/predictions", json=QUERY, auth=("anyone", "admin:key"))
    assert refusal(answer) == (401, "unauthorized")
    assert answer.headers["WWW-Authenticate"] == 'Bearer realm="wearout"'


@pytest.mark.parametrize(
    ("key", "method", "path", "body"),
    [
        (READER, "POST", "/v1/training-jobs", {"name": "m", "data": LIVES}),
        (READER, "DELETE", "/v1/training-jobs/0", None),
        (READER, "POST", "/v1/models/m/versions", {"definition": DATASHEET}),
        (TRAINER, "POST", "/v1/training-jobs", {"name": "m", "data": LIVES, "alias": "champion"}),
        (TRAINER, "POST", "/v1/models/m/versions", {"definition": DATASHEET, "alias": "champion"}),
        (TRAINER, "PUT", "/v1/models/m/aliases/champion", {"version": 1}),
        (TRAINER, "DELETE", "/v1/models/m/aliases/champion", None),
        (TRAINER, "DELETE", "/v1/models/m/versions/1", None),
    ],
)
def test_a_role_that_is_too_low_is_forbidden(lone_api, key, method, path, body):
    assert refusal(lone_api(api_keys=KEYS).open(path, method=method, json=body, headers=key)) == (403, "forbidden")


def test_each_role_does_its_work_and_versions_and_logs_name_the_key_without_showing_it(start_service):
    service = start_service(api_keys=KEYS, workers=1, log_level="debug")

    version = service.train("pump", headers=TRAINER | {"X-Request-ID": "erp-17"})

    assert version["created_by"] == {"role": "train", "key_fingerprint": fingerprint("trainer-key")}
    assert service.put("/v1/models/pump/aliases/champion", json={"version": 1}, headers=ADMIN).ok
    assert service.post("/v1/predictions", json={"model": "pump@champion"}, headers=READER).ok
    assert len({line["pid"] for line in service.logs() if line["request_id"] == "erp-17"}) > 1  # API and worker
    assert fingerprint("reader-key") in service.log_path.read_text()
    assert not any(key in service.log_path.read_text() for key in ("reader-key", "trainer-key", "admin:key"))


def test_each_key_has_its_own_rate(lone_api):
    api = lone_api(api_keys=KEYS, rate_limit=0.01)

    assert api.post("/v1/predictions", json=QUERY, headers=READER).status_code == 200
    answer = api.post("/v1/predictions", json=QUERY, headers=READER)
    assert refusal(answer) == (429, "rate_limited")
    assert 50 < int(answer.headers["Retry-After"]) <= 100
    assert api.post("/v1/predictions", json=QUERY, headers=TRAINER).status_code == 200
    assert api.get("/healthz", headers=READER).status_code == 200


def test_a_token_bucket_fills_again(lone_api):
    api = lone_api(rate_limit=5)
    while api.post("/v1/predictions", json={}).status_code != 429:
        pass

    time.sleep(0.21)

    assert api.post("/v1/predictions", json=QUERY).status_code == 200


@pytest.mark.parametrize(
    ("settings", "headers", "status"),
    [
        ({}, {"Host": "127.0.0.1:8000", "Origin": "http://127.0.0.1:8000"}, 200),
        ({}, {"Host": "[::1]:8000"}, 200),
        ({}, {"Host": "LOCALHOST"}, 200),
        ({}, {"Host": "other.example"}, 403),
        ({}, {"Host": "127.0.0.1.other.example"}, 403),
        ({}, {"Host": "other.example@localhost"}, 403),
        ({}, {"Origin": "http://other.example"}, 403),
        ({}, {"Origin": "http://localhost:3000"}, 403),
        ({}, {"Origin": "null"}, 403),
        ({"allowed_hosts": ("Plm.example",)}, {"Host": "plm.example:8000"}, 200),
        ({"allow_public_without_keys": True}, {"Host": "other.example"}, 200),
        ({"allow_public_without_keys": True}, {"Origin": "http://other.example"}, 403),
        ({"allow_public_without_keys": True, "allowed_hosts": ("plm.example",)}, {"Host": "other.example"}, 403),
        ({"api_keys": KEYS}, {"Host": "other.example"}, 200),
    ],
)
def test_without_keys_foreign_hosts_and_origins_are_refused(lone_api, settings, headers, status):
    assert lone_api(**settings).get("/healthz", headers=headers).status_code == status


def test_a_public_address_needs_keys_or_leave():
    with pytest.raises(SetupError, match="WEAROUT_API_KEYS"):
        check(Settings(host="0.0.0.0"))
    check(Settings(host="0.0.0.0", api_keys=KEYS))
    check(Settings(host="0.0.0.0", allow_public_without_keys=True))


def test_keys_are_read_from_a_file(tmp_path):
    (tmp_path / "keys").write_bytes(b"read:one\r\nadmin:two, admin:three\n")

    assert roles_by_key(Settings(api_keys_file=tmp_path / "keys")) == {"one": "read", "two": "admin", "three": "admin"}


@pytest.mark.parametrize(
    "text", ["", " ,\n", "s3cret", "root:s3cret", "read:", "read:s3cret,admin:s3cret", "read:s3cret é"]
)
def test_faulty_keys_stop_the_start_and_are_not_quoted(tmp_path, text):
    (tmp_path / "keys").write_text(text, "utf-8")

    with pytest.raises(SetupError) as raised:
        check(Settings(api_keys_file=tmp_path / "keys"))

    assert "s3cret" not in str(raised.value)
