"""Two API replicas and two workers that share only Redis and an MLflow server on PostgreSQL."""

import json
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import psutil
import pytest
from prometheus_client.parser import text_string_to_metric_families

from tests.cluster.compose import new_cluster
from tests.faults.harm import kill
from tests.support.promotion import RIVAL_MEANS, assert_consistent, ended, submit_promotion

pytestmark = pytest.mark.slow

MOTORETTES = (Path(__file__).parents[1] / "samples/motorettes.csv").read_bytes()
SPEC = {
    "columns": {"time": "hours", "event": "failed"},
    "covariates": [{"column": "temp_c", "transform": "arrhenius"}],
    "time_unit": "hours",
}


@pytest.fixture(scope="module")
def cluster():
    with new_cluster() as cluster:
        cluster.start()
        yield cluster


def submit(replica, name, wait=60, headers=None, **fields):
    form = {
        "files": {"file": ("motorettes.csv", MOTORETTES)},
        "data": {"spec": json.dumps(SPEC | fields | {"name": name})},
    }
    answer = replica.post(f"/v1/training-jobs?wait={wait}", headers=headers, **form)
    assert answer.ok, answer.text
    return answer.json()


def ask(replica, model):
    answer = replica.post("/v1/predictions", json={"model": model, "covariates": {"temp_c": 130}})
    assert answer.ok, answer.text
    return answer.json()


def test_a_version_trained_through_one_replica_answers_the_same_on_the_other(cluster):
    one, other = cluster.replicas
    job = submit(one, "shared", tags={"part": "M'1 %"}, description="Größe")

    assert job["status"] == "succeeded", job["error"]
    assert other.get(f"/v1/training-jobs/{job['id']}").json() == job
    assert ask(other, "shared") == ask(one, "shared")
    assert other.get("/v1/models/shared/versions/1").json() == job["model"]
    assert len(other.get("/v1/models/shared/versions/1/data").json()["data"]["temp_c"]) == 40
    assert [model["name"] for model in other.get("/v1/models", params={"tag": "part:M'1 %"}).json()["items"]] == [
        "shared"
    ]


def test_an_alias_move_reaches_both_replicas(cluster):
    one, other = cluster.replicas
    submit(one, "moved", alias="champion")
    submit(other, "moved", family="lognormal")
    assert [ask(replica, "moved@champion")["model"]["version"] for replica in (one, other)] == [1, 1]

    assert one.put("/v1/models/moved/aliases/champion", json={"version": 2}).status_code == 200

    assert ask(one, "moved@champion")["model"]["version"] == 2
    time.sleep(2)
    assert ask(other, "moved@champion") == ask(one, "moved/2")


def test_racing_jobs_get_one_version_each_from_both_workers(cluster):
    with ThreadPoolExecutor(8) as pool:
        jobs = list(pool.map(lambda n: submit(cluster.replicas[n % 2], "raced"), range(8)))

    assert sorted(job["model"]["version"] for job in jobs) == list(range(1, 9))
    for worker in ("worker-1", "worker-2"):
        assert any(job["request_id"] in cluster.log(worker) for job in jobs)


def test_promotions_from_both_workers_agree_with_the_history_though_one_is_killed(cluster):
    one, other = cluster.replicas
    jobs = [ended(one, submit_promotion(one, "promoted", 100))]
    jobs += [submit_promotion(api, "promoted", mean) for api, mean in zip((one, other), RIVAL_MEANS, strict=True)]
    assert sorted(assert_consistent(other, "promoted", jobs)) == [False, True, True]

    jobs.append(job := submit_promotion(one, "promoted", 100))
    while one.get(f"/v1/training-jobs/{job['id']}").json()["stage"] not in ("promoting", "done"):
        pass
    workers = [psutil.Process(cluster.processes[name].pid) for name in ("worker-1", "worker-2")]
    kill([horse.pid for worker in workers for horse in worker.children()])
    assert assert_consistent(other, "promoted", jobs)[-1]


def test_racing_moves_through_both_replicas_form_one_chain(cluster):
    path = "/v1/models/chained/aliases/champion"
    for _ in range(6):
        definition = {"family": "exponential", "parameters": {"mttf": 500}}
        cluster.replicas[0].post("/v1/models/chained/versions", json={"definition": definition})

    def race(**fields):
        with ThreadPoolExecutor(6) as pool:
            answers = pool.map(lambda n: cluster.replicas[n % 2].put(path, json={"version": n} | fields), range(1, 7))
            return sorted(answer.status_code for answer in answers)

    assert race(expected_version=None) == [200] + [409] * 5
    assert race() == [200] * 6
    moves = cluster.replicas[1].get(f"{path}/history").json()["items"]
    assert [move["from_version"] for move in moves] == [move["to_version"] for move in moves[1:]] + [None]
    assert {(move["to_version"], move["reason"]) for move in moves} == {(n, "set") for n in range(1, 7)}
    assert cluster.replicas[0].get("/v1/models/chained").json()["aliases"] == {"champion": moves[0]["to_version"]}


def test_an_idempotency_key_holds_across_replicas(cluster):
    first, second = (submit(replica, "once", headers={"Idempotency-Key": "order-7"}) for replica in cluster.replicas)

    assert first["id"] == second["id"]
    assert len(cluster.replicas[0].get("/v1/models/once/versions").json()["items"]) == 1


def test_metrics_add_up_over_the_processes_of_a_replica(cluster):
    replica, fresh = cluster.replicas[0], {"Connection": "close"}  # so that both processes get requests
    for _ in range(40):
        replica.get("/docs", headers=fresh)

    for _ in range(10):
        families = text_string_to_metric_families(replica.get("/metrics", headers=fresh).text)
        counts = [s for family in families for s in family.samples if s.name == "wearout_http_requests_total"]
        assert [sample.value for sample in counts if sample.labels["route"] == "/docs"] == [40]


def test_replicas_and_workers_keep_no_store_of_their_own(cluster):
    submit(cluster.replicas[0], "stateless")

    assert list((cluster.root / "mlflow/artifacts").rglob("MLmodel"))
    for name in ("api-1", "api-2", "worker-1", "worker-2"):
        kept = {path.name for path in (cluster.root / name).rglob("*")}
        assert not kept & {"MLmodel", "mlflow.db", "mlruns", "wearout-data"}
        assert "for-tests" not in cluster.log(name)
        assert "for-redis" not in cluster.log(name)
