import pytest

from service.app import create_app
from service.settings import Settings
from tests.pages.reading import BROWSER, words
from tests.support.api import DATASHEET
from tests.support.backend import files_of


@pytest.fixture
def without_redis(service, tmp_path):
    """A second API on the service's registry, with nothing cached and no Redis."""
    servers = {"redis_url": f"unix://{tmp_path}/none.sock", "tracking_uri": f"sqlite:///{service.data_dir}/mlflow.db"}
    return create_app(Settings(**servers)).test_client()


def test_it_lists_models_aliases_and_failed_jobs(service):
    service.train("0-front", alias="champion")
    service.submit("0-front", {"time": [1, 2], "event": [0, 0]}, wait=60)

    text = words(service.get("/"))

    assert "0-front champion → 1 Version 1 Weibull by maximum likelihood 10 of 12 units" in text
    assert "0-front Job failed No unit failed" in text and "succeeded" not in text


def test_search_keeps_the_models_whose_names_hold_the_text(service):
    for name in ("0-Gearbox", "0-seal"):
        service.post(f"/v1/models/{name}/versions", json={"definition": DATASHEET}).raise_for_status()

    found = words(service.get("/?search=gear"))

    assert "0-Gearbox" in found and "0-seal" not in found
    assert "No model's name holds “<%>”" in words(service.get("/", params={"search": "<%>"}))
    assert "0-seal" in words(service.get("/?search="))


def test_older_versions_are_a_link_away(service):
    for _ in range(4):
        service.post("/v1/models/0-older/versions", json={"definition": DATASHEET}).raise_for_status()

    front, own = service.get("/"), service.get("/?model=0-older")

    assert 'href="/?model=0-older"' in front.text
    assert "0-older/versions/1/report" in own.text and "0-older/versions/1/report" not in front.text


def test_pages_open_while_redis_is_down(service, without_redis):
    service.train("0-no-redis")

    front = without_redis.get("/")

    assert front.status_code == 200
    assert "0-no-redis" in words(front) and "The jobs cannot be listed just now" in words(front)
    assert "B10 life" in without_redis.get("/v1/models/0-no-redis/versions/1/report").text


def test_a_damaged_version_is_listed_with_its_fault(service, without_redis):
    (files_of(service.data_dir, service.train("0-damaged")) / "version.json").unlink()

    front = without_redis.get("/")
    report = without_redis.get("/v1/models/0-damaged/versions/1/report", headers=BROWSER)

    assert (front.status_code, report.status_code) == (200, 503)
    assert "version.json is missing" in words(front) and "version.json is missing" in words(report)
