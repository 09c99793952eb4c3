"""Keeps a stream of small requests on one thread.

granian gives each request to any free thread. Side by side, threads hand the interpreter over at every NumPy call and
keep changing cores, which nearly doubles the cost of a small prediction. So a thread that ends a quick request while
another is at one rests, and takes no more. Resting threads are called back when the one at work is held up or takes a
slow request.

A thread rests as its answer is closed. granian has sent all of it by then, provided that its length was given.
"""

import time
from collections.abc import Iterable
from functools import partial
from threading import Condition, Lock, Thread
from typing import Any
from wsgiref.types import StartResponse, WSGIApplication, WSGIEnvironment

from werkzeug.wsgi import ClosingIterator

from service.api.bodies import SMALL_BODY_BYTES, may_be_large

_PATIENCE = 0.02  # seconds: a request that is still at work this long after it was seen counts as held up
_CALLED_BACK = 8  # threads at a time, in case those that come next are held up too
_LONGEST_REST = 60  # seconds; granian then ends the threads that it has no use for


class Relay:
    def __init__(self, app: WSGIApplication) -> None:
        self._app, self._lock = app, Lock()
        self._begun, self._called = Condition(self._lock), Condition(self._lock)
        self._at_work: set[object] = set()
        Thread(target=self._watch, name="relay", daemon=True).start()

    def __call__(self, environ: WSGIEnvironment, start_response: StartResponse) -> Iterable[bytes]:
        if not _is_quick(environ):
            with self._lock:
                self._called.notify(0 if self._at_work else 1)
            return self._app(environ, start_response)

        turn, may_rest = object(), False

        def start(status: str, headers: list[tuple[str, str]], *error: Any) -> Any:
            nonlocal may_rest
            # A refused body may be unread, and hold up its connection; a long answer would stay in memory.
            length = float(dict(headers).get("Content-Length", "inf"))
            may_rest = status.startswith("200") and length <= SMALL_BODY_BYTES
            return start_response(status, headers, *error)

        with self._lock:
            self._at_work.add(turn)
            self._begun.notify()
        answer = self._app(environ, start)
        if type(answer) is list and self._at_work == {turn}:  # granian sends a list more cheaply, but never closes it
            self._end(turn, may_rest=False)
            return answer
        return ClosingIterator(answer, partial(self._end, turn, may_rest))

    def _end(self, turn: object, may_rest: bool) -> None:
        with self._lock:
            self._at_work.discard(turn)
            if may_rest and self._at_work:
                self._called.wait(_LONGEST_REST)

    def _watch(self) -> None:
        while True:
            with self._lock:
                seen = set(self._begun.wait_for(lambda: self._at_work))
            time.sleep(_PATIENCE)
            with self._lock:
                if seen & self._at_work:
                    self._at_work -= seen
                    self._called.notify(_CALLED_BACK)


def _is_quick(environ: WSGIEnvironment) -> bool:
    match environ["REQUEST_METHOD"], environ["PATH_INFO"]:
        case "POST", "/v1/predictions":
            return not may_be_large(environ)
        case "GET", "/healthz":
            return "CONTENT_LENGTH" not in environ and not may_be_large(environ)
    return False
