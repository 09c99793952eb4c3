"""The queue and its records on a real Redis, with the test in the worker's place."""

import json
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import pytest

from registry import Label, Registry
from tests.support.backend import EXPONENTIAL, read
from tests.support.processes import free_port
from wearout.core.errors import Refusal
from wearout.queries.promotion.rule import PromotionRule
from workers import JobQueue
from workers.server import connect
from workers.store import KEPT_SECONDS, JobStore, job_id_of

NO_REGISTRY = Registry("http://127.0.0.1:1")  # no job here gets as far as to need it


@pytest.fixture(scope="module")
def redis_url(start_redis):
    return start_redis()


@pytest.fixture
def jobs(redis_url):
    connect(redis_url).flushall()
    return JobQueue(redis_url, NO_REGISTRY, max_queued=5)


@pytest.fixture
def store(jobs):
    return JobStore(jobs.redis)


def submit(jobs, **options):
    return jobs.submit(Label("pump"), EXPONENTIAL, read(), **options)


def code_of(call, *arguments, **options):
    with pytest.raises(Refusal) as caught:
        call(*arguments, **options)
    return caught.value.code


def waiting(store):
    return [job_id_of(delivery) for delivery in store.deliveries.job_ids]


def test_a_job_waits_with_its_payload(jobs, store):
    job = submit(jobs, request_id="abc")
    assert (job["status"], job["request_id"], job["model"]) == ("queued", "abc", None)
    assert jobs.wait(job["id"], 0.05) == job
    assert jobs.depth() == {"queued": 1, "running": 0}
    assert (store.payload(job["id"]).label, waiting(store)) == (Label("pump"), [job["id"]])
    assert code_of(jobs.get, job["id"] + ":order") == "not_found"


def test_an_idempotency_key_makes_one_job_even_in_a_race(jobs):
    with ThreadPoolExecutor(8) as pool:
        made = list(pool.map(lambda _: submit(jobs, idempotency_key="k", fingerprint="a"), range(8)))
    assert len({job["id"] for job in made}) == jobs.depth()["queued"] == 1
    assert code_of(submit, jobs, idempotency_key="k", fingerprint="b") == "conflict"


def test_a_full_queue_refuses_new_jobs_but_not_repeats(jobs):
    first = submit(jobs, idempotency_key="k")
    for _ in range(4):
        submit(jobs)
    assert code_of(submit, jobs) == "unavailable"
    assert submit(jobs, idempotency_key="k") == first
    jobs.cancel(first["id"])
    assert submit(jobs)["status"] == "queued"


def test_the_bytes_of_waiting_and_running_jobs_are_capped(jobs, store, redis_url):
    first = submit(jobs, idempotency_key="k")
    (size,) = store.payload_sizes()
    capped = JobQueue(redis_url, NO_REGISTRY, max_bytes=2 * size)
    store.claim(submit(capped)["id"], "first")
    assert code_of(submit, capped) == "unavailable"
    assert submit(capped, idempotency_key="k") == first
    jobs.cancel(first["id"])
    assert submit(capped)["status"] == "queued"
    assert code_of(submit, JobQueue(redis_url, NO_REGISTRY, max_bytes=size - 1)) == "too_large"


def test_submissions_at_once_do_not_pass_the_cap_together(store, redis_url):
    capped = JobQueue(redis_url, NO_REGISTRY, max_bytes=10_000_000)
    data = read({"time": [1, 2] * 50_000})  # 3.2 MB

    def offer(_):
        with suppress(Refusal):
            capped.submit(Label("pump"), EXPONENTIAL, data)

    with ThreadPoolExecutor(16) as pool:
        list(pool.map(offer, range(16)))
    assert 1 <= len(store.payload_sizes()) <= 3


def test_a_server_that_others_have_filled_says_so(start_redis):
    jobs = JobQueue(start_redis("--maxmemory", "12000000"), NO_REGISTRY)
    for place in range(85):
        jobs.redis.set(f"other:{place}", bytes(100_000))
    with pytest.raises(Refusal, match="No job is waiting") as caught:
        submit(jobs)
    assert caught.value.code == "unavailable"


def test_jobs_are_listed_newest_first_in_pages(jobs):
    ids = [submit(jobs)["id"] for _ in range(3)]
    first = jobs.list(2)
    rest = jobs.list(2, first["next_cursor"])
    assert [job["id"] for job in first["items"] + rest["items"]] == ids[::-1]
    assert rest["next_cursor"] is None
    assert code_of(jobs.list, 2, "nan") == "invalid_request"


def test_a_canceled_job_is_never_run_and_is_kept_for_30_days(jobs, store):
    job_id = submit(jobs)["id"]
    assert jobs.cancel(job_id)["status"] == jobs.cancel(job_id)["status"] == "canceled"
    assert store.claim(job_id, "first") is None
    assert store.payload_sizes() == []
    assert not jobs.redis.exists(f"wearout:job:{job_id}:order")
    assert jobs.outcomes() == {"succeeded": 0, "failed": 0, "canceled": 1}
    assert jobs.redis.ttl(f"wearout:job:{job_id}") == pytest.approx(KEPT_SECONDS, abs=60)


def test_a_job_that_has_begun_to_register_cannot_be_canceled(jobs, store):
    job_id = submit(jobs)["id"]
    store.claim(job_id, "first")
    store.update(job_id, "first", committed=True)
    store.release(job_id, "first", counted=True)
    assert code_of(jobs.cancel, job_id) == "conflict"


def test_only_the_holder_of_a_job_can_change_it(jobs, store):
    job_id = submit(jobs)["id"]
    assert store.claim(job_id, "first")
    assert store.claim(job_id, "second") is None
    assert jobs.depth() == {"queued": 0, "running": 1}

    jobs.redis.delete(f"wearout:job:{job_id}:lease")  # as when it runs out
    assert store.claim(job_id, "second")["attempts"] == 2
    assert not store.update(job_id, "first", stage="registering")
    assert store.update(job_id, "second", stage="fitting")


def test_a_lost_delivery_is_made_again_and_no_other(jobs, store):
    lost, held, queued = (submit(jobs)["id"] for _ in range(3))
    jobs.redis.lpop(store.deliveries.key, 2)
    store.claim(held, "first")
    store.recover()
    assert waiting(store) == [lost, queued]


def test_a_filter_goes_on_where_its_search_stopped(jobs, monkeypatch):
    monkeypatch.setattr("workers.queue._MOST_SEARCHED", 2)
    monkeypatch.setattr("workers.queue._SEARCH_BATCH", 1)
    ids = [submit(jobs)["id"] for _ in range(4)]
    jobs.cancel(ids[1])
    first = jobs.list(9, status="canceled")
    rest = jobs.list(9, first["next_cursor"], status="canceled")
    assert (first["items"], rest) == ([], {"items": [jobs.get(ids[1])], "next_cursor": None})


def test_only_a_job_with_promote_needs_a_newer_worker(jobs, store):
    for rule, format_version in ((None, 1), (PromotionRule("champion", 0.1, ["poor_fit"]), 2)):
        payload = store.payload(submit(jobs, promote=rule)["id"])
        assert (payload.promote, json.loads(payload.encode()["request"])["format_version"]) == (rule, format_version)


def test_a_payload_of_a_later_format_is_refused(jobs, store):
    job_id = submit(jobs)["id"]
    jobs.redis.hset(f"wearout:job:{job_id}:order", "request", '{"format_version": 3}')
    assert code_of(store.payload, job_id) == "unsupported"


def test_without_redis_everything_is_unavailable():
    jobs = JobQueue(f"redis://127.0.0.1:{free_port()}", NO_REGISTRY)
    assert {code_of(submit, jobs), code_of(jobs.list, 1), code_of(jobs.live_workers)} == {"unavailable"}
