"""A service on a small Redis, which others fill and tamper with."""

import pytest

from tests.faults.harm import assert_one_version_each, frozen, kill, reach, submit_with_mean, versions
from tests.support.backend import EXPONENTIAL, writes_held
from tests.support.processes import Service, eventually
from workers.server import connect

MAXMEMORY = 12_000_000


@pytest.fixture(scope="module")
def redis_url(start_redis):
    return start_redis("--maxmemory", str(MAXMEMORY))


@pytest.fixture
def redis(redis_url):
    with connect(redis_url) as client:
        yield client
        client.delete("other")


@pytest.fixture(scope="module")
def service(redis_url, tmp_path_factory):
    running = Service(tmp_path_factory.mktemp("shared"), redis_url=redis_url, workers=1).start()
    yield running
    running.stop()


def offer(service, name, rows):
    """A job of 32 bytes a row."""
    return service.post("/v1/training-jobs", json={"name": name, "data": {"time": [1, 2] * (rows // 2)}} | EXPONENTIAL)


def assert_failed_once(service, redis, job):
    eventually(lambda: redis.scard("wearout:open-jobs") == 0)
    ended = service.job(job)
    assert (ended["status"], ended["error"]["code"]) == ("failed", "internal_error")
    assert ended["attempts"] <= 1
    assert "lost or unreadable" in ended["error"]["detail"]
    assert ended in service.get("/v1/training-jobs").json()["items"]
    assert redis.keys(f"wearout:job:{job['id']}:*") == []


def test_a_filled_queue_refuses_in_time_and_drains(service, redis):
    redis.setrange("other", 2_000_000, "x")
    refusals_before = redis.info("errorstats").get("errorstat_OOM")
    workers = service.pids(": worker")
    with frozen(workers):
        jobs = []
        for rows in (20_000, 2):  # the small jobs take what room the large ones leave
            while (answer := offer(service, "filler", rows)).ok:
                jobs.append(answer.json())
            assert (answer.status_code, "Retry-After" in answer.headers) == (503, True)
            assert "no room for this job" in answer.json()["detail"]
        assert len(jobs) >= 4
        assert service.delete(f"/v1/training-jobs/{jobs.pop()['id']}").json()["status"] == "canceled"
        kill(workers)  # so a new one must register

    assert {service.job(job, wait=60)["status"] for job in jobs} == {"succeeded"}
    assert offer(service, "filler", 20_000).ok
    eventually(lambda: redis.scard("wearout:open-jobs") == 0)
    assert redis.info("errorstats").get("errorstat_OOM") == refusals_before


def test_a_job_that_can_never_fit_is_told_so(service):
    answer = offer(service, "huge", 150_000)
    assert (answer.status_code, "Retry-After" in answer.headers) == (413, False)
    assert "maxmemory of 12,000,000" in answer.json()["detail"]


def test_jobs_wait_while_others_leave_no_memory(service, redis):
    with frozen(service.pids(": worker")):
        job = submit_with_mean(service, "patient", 100)
        redis.config_set("maxmemory", 1)
    try:
        assert offer(service, "patient", 2).status_code in (413, 503)
        eventually(lambda: any("maxmemory" in line.get("cause", "") for line in service.logs()))
    finally:
        redis.config_set("maxmemory", MAXMEMORY)
    assert_one_version_each(service, "patient", {100: job})


def flip_a_byte(redis, key):
    table = bytearray(redis.hget(f"{key}:order", "table"))
    table[table.index(b"lower.npy") + 200] ^= 1
    redis.hset(f"{key}:order", "table", bytes(table))


DAMAGE = {
    "order-lost": lambda redis, key: redis.delete(f"{key}:order"),
    "order-of-another-type": lambda redis, key: redis.set(f"{key}:order", "x"),
    "request-cut": lambda redis, key: redis.hset(f"{key}:order", "request", '{"format_ver'),
    "request-hollow": lambda redis, key: redis.hset(f"{key}:order", "request", '{"format_version": 1}'),
    "table-lost": lambda redis, key: redis.hdel(f"{key}:order", "table"),
    "table-changed": flip_a_byte,
    "record-lost": lambda redis, key: redis.delete(key),
    "record-cut": lambda redis, key: redis.set(key, '{"id'),
    "record-hollow": lambda redis, key: redis.set(key, '{"status": "queued"}'),
    "record-of-another-type": lambda redis, key: (redis.delete(key), redis.rpush(key, "x")),
}


@pytest.mark.parametrize("damage", DAMAGE)
def test_a_damaged_job_fails_once_and_blocks_nothing(service, redis, damage):
    failed_before = int(redis.hget("wearout:outcomes", "failed") or 0)
    with frozen(service.pids(": worker")):
        job = submit_with_mean(service, damage, 100)
        DAMAGE[damage](redis, f"wearout:job:{job['id']}")
        behind = submit_with_mean(service, damage, 200)
    assert_one_version_each(service, damage, {200: behind})
    assert_failed_once(service, redis, job)
    assert service.job(job)["name"] == damage
    assert int(redis.hget("wearout:outcomes", "failed")) == failed_before + 1


@pytest.mark.slow
@pytest.mark.parametrize("field", [None, "data", "status"])
def test_a_damaged_delivery_is_made_again(service, redis, field):
    name = f"delivery-{field}".lower()
    with frozen(service.pids(": worker")):
        job = submit_with_mean(service, name, 100)
        (key,) = redis.keys(f"rq:job:{job['id']}*")
        redis.hset(key, field, "x") if field else redis.delete(key)
    assert_one_version_each(service, name, {100: job})


@pytest.mark.slow
def test_a_job_that_loses_its_request_after_registering_names_its_version(service, redis):
    with writes_held(service.data_dir):
        job = submit_with_mean(service, "registered", 100)
        reach(service, job, "registering")
        redis.delete(f"wearout:job:{job['id']}:order")
        redis.execute_command("CLIENT PAUSE", 30_000, "WRITE")
    eventually(lambda: versions(service, "registered") == [1])
    kill(service.pids(job["id"]))
    redis.client_kill_filter(_type="normal")  # or the job's last write, already sent, would go through
    redis.execute_command("CLIENT UNPAUSE")

    assert "made version 1" in service.job(job, wait=60)["error"]["detail"]
    assert versions(service, "registered") == [1]


@pytest.mark.slow
def test_jobs_run_on_a_server_that_forbids_info_and_config(start_redis, start_service):
    url = start_redis("--user", "default", "on", "nopass", "~*", "&*", "+@all", "-@admin", "-@dangerous")
    assert start_service(redis_url=url, workers=1).train("managed")["version"] == 1
