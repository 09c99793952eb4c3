import socket
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import ExitStack
from itertools import islice
from threading import Barrier, Event

import pytest

from service.api.lanes import Lane
from tests.support.api import DATASHEET, refusal
from tests.support.processes import LIVES, Service, eventually
from wearout.prediction.predict import Plan

THREADS = 12  # so 3 clients may wait, 1 may upload and 2 may send heavy queries
HEAVY = {"model": DATASHEET, "times": list(range(1000))}


@pytest.fixture(scope="module")
def cramped(tmp_path_factory):
    """A service with few threads and no worker, so that jobs stay queued."""
    service = Service(tmp_path_factory.mktemp("cramped"), api_threads=THREADS, workers=0).start("/healthz")
    yield service
    service.stop()


def test_a_lane_turns_away_those_who_find_no_place_or_wait_too_long():
    full, slow = Lane(places=1, running=1, patience=60), Lane(places=2, running=1, patience=0.01)
    for lane in (full, slow):
        assert lane.enter()
        assert not lane.enter()
        lane.leave()
        assert lane.enter()


def test_waiting_clients_leave_threads_for_others(cramped):
    job = cramped.submit("queued")
    with ThreadPoolExecutor(2 * THREADS) as pool:
        waits = [pool.submit(cramped.job, job, 60) for _ in range(2 * THREADS)]
        turned_away = list(islice(as_completed(waits, timeout=30), 2 * THREADS - 3))

        assert cramped.predict(DATASHEET).ok
        assert cramped.get("/healthz").ok
        assert cramped.delete(f"/v1/training-jobs/{job['id']}").json()["status"] == "canceled"

    assert [wait.result()["status"] for wait in waits if wait not in turned_away] == ["canceled"] * 3


def test_uploads_that_stall_hold_up_only_other_large_bodies(cramped):
    head = b"POST /v1/data-previews HTTP/1.1\r\nHost: localhost\r\nContent-Length: 99999\r\n\r\n{"
    large = {"data": {"time": list(range(1, 10_000))}}
    with ExitStack() as stalled:
        for _ in range(2 * THREADS):
            stalled.enter_context(socket.create_connection(("127.0.0.1", cramped.settings["port"]))).send(head)
        eventually(lambda: not cramped.post("/v1/data-previews", json=large).ok)

        busy = cramped.post("/v1/data-previews", json=large)
        assert refusal(busy) == (503, "unavailable")
        assert busy.headers["Retry-After"]
        assert cramped.post("/v1/data-previews", json={"data": LIVES}).ok
        assert cramped.post("/v1/predictions", json=HEAVY).ok
        assert cramped.get("/healthz").ok
    eventually(lambda: cramped.post("/v1/data-previews", json=large).ok)


def test_heavy_queries_at_work_turn_away_their_like_but_not_a_small_one(lone_api, monkeypatch):
    api, at_work, finish, answer = lone_api(api_threads=THREADS), Barrier(3), Event(), Plan.answer

    def held(plan):
        if "times" in plan.query:
            at_work.wait(30)
            finish.wait(30)
        return answer(plan)

    def ask(body):
        return api.application.test_client().post("/v1/predictions", json=body)

    monkeypatch.setattr(Plan, "answer", held)
    with ThreadPoolExecutor() as pool:
        heavy = [pool.submit(ask, HEAVY) for _ in range(2)]
        at_work.wait(30)
        third, small = ask(HEAVY), ask({"model": DATASHEET})
        finish.set()

    assert refusal(third) == (503, "unavailable")
    assert [answer.status_code for answer in (small, *(each.result() for each in heavy))] == [200, 200, 200]


def test_without_a_worker_the_service_lives_but_is_not_ready(cramped):
    assert refusal(cramped.get("/readyz")) == (503, "unavailable")
