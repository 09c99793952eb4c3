import socket
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import ExitStack
from itertools import islice
from threading import Barrier, Event
from types import SimpleNamespace

import pytest

from service.api import answers, bulkheads
from service.api.bulkheads import Bulkhead, LargeQueryThrottle
from tests.support.api import DATASHEET, refusal
from tests.support.processes import LIVES, Service, eventually
from tests.systems.support import copies, standby, system
from wearout.queries.predict import PredictionPlan

THREADS = 12  # so 3 clients may wait, 1 may upload and 2 may send heavy queries
HEAVY = {"model": DATASHEET, "times": list(range(1000)), "scenarios": [{}] * 40}
SPARES = system(standby(copies(50, "pump"), switch=0.9), pump=DATASHEET)


@pytest.fixture(scope="module")
def cramped(tmp_path_factory):
    """A service with few threads and no worker, so that jobs stay queued."""
    service = Service(tmp_path_factory.mktemp("cramped"), api_threads=THREADS, workers=0).start("/healthz")
    yield service
    service.stop()


def test_a_bulkhead_turns_away_those_who_find_no_place_or_wait_too_long():
    full, slow = Bulkhead(capacity=1, max_running=1, timeout=60), Bulkhead(capacity=2, max_running=1, timeout=0.01)
    for bulkhead in (full, slow):
        assert bulkhead.enter()
        assert not bulkhead.enter()
        bulkhead.leave()
        assert bulkhead.enter()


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
    api, at_work, finish, answer = lone_api(api_threads=THREADS), Barrier(3), Event(), PredictionPlan.answer

    def held(plan):
        if plan.query.times is not None:
            at_work.wait(30)
            finish.wait(30)
        return answer(plan)

    def ask(body):
        return api.application.test_client().post("/v1/predictions", json=body)

    monkeypatch.setattr(PredictionPlan, "answer", held)
    with ThreadPoolExecutor() as pool:
        heavy = [pool.submit(ask, HEAVY) for _ in range(2)]
        at_work.wait(30)
        third, small = ask(HEAVY), ask({"model": DATASHEET})
        finish.set()

    assert refusal(third) == (503, "unavailable")
    assert [answer.status_code for answer in (small, *(each.result() for each in heavy))] == [200, 200, 200]


@pytest.mark.parametrize(
    ("route", "small", "large"),
    [
        ("predictions", {"model": DATASHEET}, HEAVY),
        ("predictions", {"model": DATASHEET}, {"model": SPARES}),
        ("systems/reliability", {"system": system("pump", pump=DATASHEET)}, {"system": SPARES}),
        (
            "comparisons",
            {"baseline": {"model": DATASHEET}, "candidate": {"model": DATASHEET}},
            {"baseline": {"model": SPARES}},
        ),
        ("simulations", {"model": DATASHEET, "units": 10, "seed": 1}, {"units": 100_000}),
        ("maintenance/replacement", {"model": DATASHEET, "planned_cost": 1, "failure_cost": 9}, {"model": SPARES}),
        ("maintenance/forecast", {"model": DATASHEET, "units": [{"age": 1}], "horizons": [9]}, {"model": SPARES}),
    ],
)
def test_on_every_route_it_is_the_work_that_needs_a_bulkhead(lone_api, monkeypatch, route, small, large):
    monkeypatch.setattr(Bulkhead, "enter", lambda _: False)
    monkeypatch.setattr("service.api.context._MOST_SECONDS_WITHOUT_BULKHEAD", float("inf"))
    api = lone_api()

    assert api.post(f"/v1/{route}", json=small).status_code == 200
    assert refusal(api.post(f"/v1/{route}", json=small | large))[:2] == (503, "unavailable")


def test_a_long_answer_is_written_before_its_bulkhead_is_left(lone_api, monkeypatch):
    events, json_text = [], answers.json_text

    def watched(document):
        yield from json_text(document)
        events.append("written")

    monkeypatch.setattr(answers, "json_text", watched)
    monkeypatch.setattr(Bulkhead, "leave", lambda _: events.append("left"))

    with lone_api().post("/v1/predictions", json=HEAVY | {"scenarios": [{}] * 100}) as answer:
        assert events == ["written", "left"]
        assert len(answer.json["results"]) == 100
        assert len(answer.data) == answer.content_length > answers._MOST_BYTES_IN_MEMORY


def test_a_long_answer_without_a_place_on_disk_is_a_problem(lone_api, monkeypatch, tmp_path):
    api = lone_api()
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path / "missing"))

    assert refusal(api.post("/v1/predictions", json=HEAVY | {"scenarios": [{}] * 100})) == (503, "unavailable")


def test_a_body_is_refused_unparsed_if_parsing_would_fill_the_memory(lone_api):
    unclosed = b'{"scenarios": [' + b"{}," * 4_000_000
    answer = lone_api().post("/v1/predictions", data=unclosed, content_type="application/json")

    assert refusal(answer)[:2] == (413, "too_large")


def test_a_body_is_refused_unchecked_if_its_faults_would_fill_the_memory(lone_api):
    grid = {f"column {number}": 1 for number in range(300_000)}

    assert refusal(lone_api().post("/v1/predictions", json={"model": DATASHEET, "grid": grid}))[:2] == (
        413,
        "too_large",
    )


@pytest.mark.parametrize(("small_ones_until", "rest"), [(0, 0), (0.05, 0.05), (60, 0.2)])
def test_a_large_query_rests_twice_as_long_as_it_worked_while_small_ones_come(monkeypatch, small_ones_until, rest):
    throttle, clock = LargeQueryThrottle(), SimpleNamespace(now=0.0)

    def sleep(seconds):
        clock.now += seconds
        if clock.now < small_ones_until:
            throttle.note_small_query()

    monkeypatch.setattr(bulkheads, "time", SimpleNamespace(monotonic=lambda: clock.now, sleep=sleep))
    sleep(0)
    throttle.give_way(0.1)

    assert clock.now == pytest.approx(rest, abs=0.006)


def test_without_a_worker_the_service_lives_but_is_not_ready(cramped):
    assert refusal(cramped.get("/readyz")) == (503, "unavailable")
