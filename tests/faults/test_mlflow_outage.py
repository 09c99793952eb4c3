"""An MLflow server that dies, or hangs."""

import time

import pytest

from tests.faults.harm import assert_one_version_each, reach, submit_with_mean
from tests.support.mlflow_server import Mlflow
from tests.support.processes import Service, eventually

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def mlflow(tmp_path_factory):
    server = Mlflow(tmp_path_factory.mktemp("mlflow")).start()
    yield server
    server.end()


@pytest.fixture(scope="module")
def victim(tmp_path_factory, mlflow):
    service = Service(tmp_path_factory.mktemp("victim"), tracking_uri=mlflow.url).start()
    yield service
    service.stop()


def codes(answer):
    return [warning["code"] for warning in answer.json()["warnings"]]


@pytest.mark.parametrize("fault", ["down", "hanging"])
def test_cached_versions_serve_others_are_refused_and_jobs_wait(victim, mlflow, fault):
    victim.train(fault, alias="champion")
    victim.train(f"{fault}-cold")
    before = victim.predict(f"{fault}@champion").json()

    with getattr(mlflow, fault)():
        job, unwanted = (submit_with_mean(victim, f"{fault}-new", mean) for mean in (100, 200))
        time.sleep(2)
        by_alias = victim.post("/v1/predictions", json={"model": f"{fault}@champion"}, timeout=4)
        by_number = victim.post("/v1/predictions", json={"model": f"{fault}/1"}, timeout=4)
        cold = victim.post("/v1/predictions", json={"model": f"{fault}-cold"}, timeout=8)

        assert by_alias.json()["results"] == by_number.json()["results"] == before["results"]
        assert "stale_reference" in codes(by_alias)
        assert "stale_reference" not in codes(by_number)
        assert (cold.status_code, "Retry-After" in cold.headers) == (503, True)
        assert victim.get("/readyz", timeout=8).status_code == 503
        reach(victim, job, "waiting_for_registry")
        assert victim.delete(f"/v1/training-jobs/{unwanted['id']}").json()["status"] == "canceled"

    assert_one_version_each(victim, f"{fault}-new", {100: job})
    eventually(lambda: "stale_reference" not in codes(victim.predict(f"{fault}@champion")))


def test_a_file_lost_from_the_server_is_called_missing(victim, mlflow):
    made = victim.train("lost")
    (arrays,) = mlflow.folder.glob(f"**/{made['run_id']}/**/arrays.npz")
    arrays.unlink()
    assert "arrays.npz is missing" in victim.predict("lost").json()["detail"]
