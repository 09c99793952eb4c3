"""Threads rest while one answers quick requests, and no request waits for them."""

import json
import socket
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing
from http.client import HTTPConnection
from threading import Event, Thread

import pytest
from werkzeug.test import EnvironBuilder

from service.launcher import relay
from tests.support.api import DATASHEET
from tests.support.processes import Service

THREADS = 24
HEAD = b"POST /v1/predictions HTTP/1.1\r\nHost: localhost\r\nContent-Type: application/json\r\n"


class Pool:
    """Stands where the server's threads do, in front of an application that answers as its header says."""

    def __init__(self):
        self.relay = relay.Relay(self.app)

    @staticmethod
    def app(environ, start_response):
        start_response(environ["status"], environ["headers"])
        return environ["kind"]([b"{}"])

    def begin(self, path="/v1/predictions", status="200 OK", length="2", kind=iter):
        environ = EnvironBuilder(path, method="POST", json={}).get_environ()
        environ |= {"kind": kind, "status": status, "headers": [("Content-Length", length)] if length else []}
        return self.relay(environ, lambda *_: None)

    @staticmethod
    def end(answer):
        """An event that is set once the thread is free for another request."""
        free = Event()
        Thread(target=lambda: (answer.close(), free.set()), daemon=True).start()
        return free


@pytest.fixture
def patient(monkeypatch):
    monkeypatch.setattr(relay, "_PATIENCE", 3600)
    return Pool()


def test_a_thread_rests_while_another_is_at_work_until_that_takes_a_slow_request(patient):
    first, second = patient.begin(), patient.begin()
    resting = patient.end(second)

    assert not resting.wait(0.2)
    assert patient.end(first).wait(10)
    assert not resting.wait(0.1)
    patient.begin("/v1/training-jobs")
    assert resting.wait(10)


def test_a_whole_answer_ends_its_turn_at_once_unless_another_thread_is_at_work(patient):
    assert patient.begin(kind=list) == [b"{}"]
    assert patient.end(patient.begin()).wait(10)

    patient.begin()
    assert not patient.end(patient.begin(kind=list)).wait(0.2)


@pytest.mark.parametrize("answer", [{"status": "401 Unauthorized"}, {"length": "1000000"}, {"length": None}])
def test_no_thread_rests_on_an_answer_that_may_be_unfinished_or_long(patient, answer):
    patient.begin()

    assert patient.end(patient.begin(**answer)).wait(10)


def test_a_resting_thread_is_called_back_when_the_one_at_work_is_held_up(monkeypatch):
    monkeypatch.setattr(relay, "_PATIENCE", 0.3)
    pool = Pool()
    pool.begin()
    resting = pool.end(pool.begin())

    assert not resting.wait(0.1)
    assert resting.wait(10)


@pytest.fixture
def busy(tmp_path):
    """A service just after a stream of predictions on kept connections, with nearly all its threads at rest."""
    service = Service(tmp_path, api_threads=THREADS, workers=0).start("/healthz")

    def ask(client):
        with closing(HTTPConnection("127.0.0.1", service.settings["port"], timeout=20)) as connection:
            for time in range(100 * client, 100 * client + 100):
                body = json.dumps({"model": DATASHEET, "times": [time]})
                connection.request("POST", "/v1/predictions", body, {"Content-Type": "application/json"})
                assert json.load(connection.getresponse())["times"] == [time]

    try:
        with ThreadPoolExecutor(8) as clients:
            list(clients.map(ask, range(8)))
        yield service
    finally:
        assert service.stop() == 0


def test_stalled_senders_and_waiting_clients_hold_up_nobody(busy):
    job = busy.submit("queued")
    with ExitStack() as stalled, ThreadPoolExecutor() as clients:
        waits = [clients.submit(busy.job, job, 60) for _ in range(3)]
        for _ in range(THREADS // 2):
            connection = stalled.enter_context(socket.create_connection(("127.0.0.1", busy.settings["port"])))
            connection.send(HEAD + b"Content-Length: 99\r\n\r\n{")

        assert busy.post("/v1/predictions", json={"model": DATASHEET}, timeout=20).ok
        assert busy.get("/healthz", timeout=20).ok
        busy.delete(f"/v1/training-jobs/{job['id']}", timeout=20)

    assert [wait.result()["status"] for wait in waits] == ["canceled"] * 3
