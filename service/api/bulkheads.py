"""How requests share one process, so that slow ones cannot starve quick ones.

Threads. A request holds a thread from start to end. Each kind of slow request therefore has a bulkhead, which caps the
threads that it may hold, and the server has more threads than all bulkheads together. Small queries and health checks
use no bulkhead.

CPU time. Python's global interpreter lock (GIL) lets one thread run at a time, so large queries are throttled while
small ones keep coming.
"""

import math
import time
from threading import Lock, Semaphore
from typing import Literal

from service.settings import Settings

BulkheadName = Literal["transfer", "compute", "upload", "registry", "queue", "wait"]


class Bulkhead:
    """Holds up to `capacity` requests. Of these, `max_running` proceed and the others wait for `timeout` seconds."""

    def __init__(self, capacity: int, max_running: int, timeout: float) -> None:
        self._admitted = Semaphore(max(capacity, 1))
        self._running = Semaphore(max_running)
        self._timeout = timeout

    def enter(self) -> bool:
        """False if the bulkhead is full, or the wait runs out."""
        if not self._admitted.acquire(blocking=False):
            return False
        if self._running.acquire(timeout=self._timeout):
            return True
        self._admitted.release()
        return False

    def leave(self) -> None:
        self._running.release()
        self._admitted.release()


def bulkheads_for(settings: Settings) -> dict[BulkheadName, Bulkhead]:
    """Together they hold at most seven eighths of the threads."""
    threads = settings.api_threads
    heavy = settings.max_heavy_requests
    return {
        "transfer": Bulkhead(threads // 12, max_running=threads, timeout=0),  # large bodies, while they arrive
        "compute": Bulkhead(threads // 6, max_running=heavy, timeout=30),  # large queries and plots
        "upload": Bulkhead(threads // 12, max_running=heavy, timeout=60),  # tables, while they are read or written
        "registry": Bulkhead(threads // 8, max_running=8, timeout=5),  # calls to MLflow
        "queue": Bulkhead(threads // 6, max_running=8, timeout=5),  # calls to Redis
        "wait": Bulkhead(threads // 4, max_running=threads, timeout=0),  # `?wait`, and draining refused bodies
    }


class LargeQueryThrottle:
    """Makes large queries sleep for two thirds of the time while small ones keep coming.

    Beside a large query, a small one waits for the GIL anew after each NumPy call, and takes ten times as long.
    """

    _SLEEP_PER_CPU_SECOND = 2.0
    _SHORTEST_SLEEP = 0.03  # seconds: so that work and sleep alternate in slices far longer than a small query
    _LONGEST_SLEEP = 2.0  # seconds
    _QUIET_SECONDS = 0.005  # without a small query for this long, the sleep ends early

    def __init__(self) -> None:
        self._lock = Lock()
        self._sleep_owed = 0.0  # seconds, for all large queries together
        self._last_small_query = -math.inf

    def note_small_query(self) -> None:
        self._last_small_query = time.monotonic()

    def give_way(self, cpu_seconds: float) -> None:
        """A large query has used this much more CPU time. It sleeps holding the lock, so the other large ones wait."""
        with self._lock:
            self._sleep_owed = min(self._sleep_owed + self._SLEEP_PER_CPU_SECOND * cpu_seconds, self._LONGEST_SLEEP)
            if self._sleep_owed < self._SHORTEST_SLEEP:
                return
            while self._sleep_owed > 0 and self._small_queries_keep_coming():
                before = time.monotonic()
                time.sleep(self._QUIET_SECONDS)
                self._sleep_owed -= time.monotonic() - before

    def _small_queries_keep_coming(self) -> bool:
        return time.monotonic() < self._last_small_query + self._QUIET_SECONDS
