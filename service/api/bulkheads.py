"""Lanes keep slow requests from taking every thread.

A request holds a thread from start to end. Each kind of slow request therefore has a lane with a fixed number of
places, and the server has more threads than all lanes have places. Small queries and health checks use no lane.
"""

import math
import time
from threading import Lock, Semaphore
from typing import Literal

from service.settings import Settings

BulkheadName = Literal["transfer", "compute", "upload", "registry", "queue", "wait"]

# In points of work, about 10 ns each, as the library announces them.
MOST_SMALL_WORK = 2e5  # a query with more gives way to small ones
MOST_WORK_WITHOUT_BULKHEAD = 1e6


class Bulkhead:
    """Of the requests that hold its `places`, `running` proceed; the others wait for at most `patience` seconds."""

    def __init__(self, places: int, running: int, patience: float) -> None:
        self._places, self._turns, self._patience = Semaphore(max(places, 1)), Semaphore(running), patience

    def enter(self) -> bool:
        if not self._places.acquire(blocking=False):
            return False
        if self._turns.acquire(timeout=self._patience):
            return True
        self._places.release()
        return False

    def leave(self) -> None:
        self._turns.release()
        self._places.release()


class LargeQueryThrottle:
    """Large queries rest while small ones keep coming, and so leave them most of the interpreter.

    Side by side, a small query would wait for the interpreter anew after each NumPy call, and take ten times as long.
    """

    _REST = 2.0  # seconds for each second of work
    _LEAST_OWED, _MOST_OWED = 0.03, 2.0  # seconds: so work goes in slices that are long beside a small query
    _GAP = 0.005  # seconds without a sign of a small query, after which there is taken to be none

    def __init__(self) -> None:
        self._resting, self._owed, self._last_small = Lock(), 0.0, -math.inf

    def claim(self) -> None:
        """A small query is at work."""
        self._last_small = time.monotonic()

    def give_way(self, worked: float) -> None:
        """A large query has used this many more seconds of the processor. While one rests, all do."""
        with self._resting:
            self._owed = min(self._owed + self._REST * worked, self._MOST_OWED)
            if self._owed >= self._LEAST_OWED:
                while self._owed > 0 and (now := time.monotonic()) < self._last_small + self._GAP:
                    time.sleep(self._GAP)
                    self._owed -= time.monotonic() - now


def bulkheads_for(settings: Settings) -> dict[BulkheadName, Bulkhead]:
    """The lanes take seven eighths of the threads."""
    threads, heavy = settings.api_threads, settings.max_heavy_requests
    return {
        "transfer": Bulkhead(threads // 12, running=threads, patience=0),
        "compute": Bulkhead(threads // 6, running=heavy, patience=30),
        "upload": Bulkhead(threads // 12, running=heavy, patience=60),
        "registry": Bulkhead(threads // 8, running=8, patience=5),
        "queue": Bulkhead(threads // 6, running=8, patience=5),
        "wait": Bulkhead(threads // 4, running=threads, patience=0),
    }
