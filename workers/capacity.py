"""Decides whether the queue has room for another job: by the number of jobs, their bytes, and Redis's memory.

A Redis at its `maxmemory` refuses the very writes that would empty it: a worker's claim, a job's end, a cancel. So new
jobs are refused well before that.
"""

import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass

from redis import RedisError

from wearout.core.errors import Refusal
from workers.server import info
from workers.store import JobStore

UPLOAD_SECONDS = 120  # the longest that a table may take to reach Redis

_RESERVATIONS = "wearout:arriving"  # sorted set: "bytes:token" of each job that is being written, by its start time
_RESULT_BYTES = 16_000  # a job's record grows by its version's document when it ends
_MAX_SPARE_BYTES = 32_000_000


@dataclass(frozen=True)
class Capacity:
    store: JobStore
    max_jobs: int
    max_bytes: int

    @contextmanager
    def reserve(self, size: int) -> Iterator[None]:
        """Hold room for a job of `size` bytes while it is written, so that concurrent submissions count one another."""
        self._check_ever_fits(size)
        if self.store.depth()["queued"] >= self.max_jobs:
            raise Refusal("unavailable", f"The queue is full, at {self.max_jobs} waiting jobs. Try again shortly.")
        reservation = f"{size}:{uuid.uuid4().hex}"
        arriving = self._add_reservation(reservation)
        try:
            self._check_fits_now(arriving)
            yield
        finally:
            with suppress(RedisError):  # the job may be queued by now, and then its caller must be told so
                self.store.redis.zrem(_RESERVATIONS, reservation)

    def _add_reservation(self, reservation: str) -> list[int]:
        """Returns the bytes of every reservation, this one included."""
        now = time.time()
        with self.store.redis.pipeline() as pipe:
            pipe.zremrangebyscore(_RESERVATIONS, 0, now - UPLOAD_SECONDS)  # left by a process that died
            pipe.zadd(_RESERVATIONS, {reservation: now})
            pipe.zrange(_RESERVATIONS, 0, -1)
            reservations = pipe.execute()[-1]
        return [int(each.split(b":")[0]) for each in reservations]

    def _check_ever_fits(self, size: int) -> None:
        """Refuse as `too_large` a job that even an empty queue could not take, as trying again would not help."""
        memory = info(self.store.redis, "memory")
        maxmemory = memory.get("maxmemory", 0)
        used_when_empty = memory.get("used_memory_startup", 0)
        if size > self.max_bytes:
            limit = f"the queue holds {self.max_bytes:,}. Raise WEAROUT_MAX_QUEUED_BYTES"
        elif not _has_room(maxmemory, used_when_empty, arriving=[size], stored=[]):
            limit = f"Redis needs room for it twice within its maxmemory of {maxmemory:,}. Raise that"
        else:
            return
        raise Refusal("too_large", f"The job takes {size:,} bytes, and {limit}, or join equal rows with a count.")

    def _check_fits_now(self, arriving: list[int]) -> None:
        stored = self.store.payload_sizes()
        if sum(stored) + sum(arriving) > self.max_bytes:
            raise Refusal("unavailable", f"The queue is full: it holds {self.max_bytes:,} bytes. Try again shortly.")

        memory = info(self.store.redis, "memory")
        maxmemory = memory.get("maxmemory", 0)
        used = memory.get("used_memory", 0) - memory.get("mem_not_counted_for_evict", 0)
        if not _has_room(maxmemory, used, arriving, stored):
            other_jobs = len(stored) + len(arriving) - 1
            advice = "Try again shortly." if other_jobs else "No job is waiting: free some, or raise it."
            state = f"it uses {used:,} bytes, and its maxmemory is {maxmemory:,}"
            raise Refusal("unavailable", f"The job queue (Redis) has no room for this job: {state}. {advice}")


def _has_room(maxmemory: int, used: int, arriving: list[int], stored: list[int]) -> bool:
    """Whether Redis can take the arriving jobs and then run all jobs. In bytes; `used` includes the stored jobs."""
    if maxmemory == 0:  # no limit, or none that the server shows
        return True
    sizes = arriving + stored
    largest_copy = max(sizes)  # Redis copies a table to send it to a worker
    results = len(sizes) * _RESULT_BYTES
    spare = min(maxmemory // 4, _MAX_SPARE_BYTES)  # for connections, workers' keys and other users
    return used + sum(arriving) + largest_copy + results + spare <= maxmemory
