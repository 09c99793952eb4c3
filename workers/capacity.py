"""Whether the queue has room for another job.

A Redis at its `maxmemory` refuses the very writes that would empty it: a worker's claim, a job's end, a cancel. So new
jobs are refused well before that.
"""

import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass

from redis import RedisError

from wearout.problems import Refusal
from workers.server import info
from workers.store import JobStore

UPLOAD_SECONDS = 120  # the longest that a table may take to reach Redis

_ARRIVING = "wearout:arriving"  # "bytes:token" of each job on its way in, by when it set out
_RESULT_BYTES = 16_000  # a job's record grows by its version's document when it ends
_MOST_SPARE_BYTES = 32_000_000


@dataclass(frozen=True)
class Capacity:
    store: JobStore
    max_jobs: int
    max_bytes: int

    @contextmanager
    def reserved(self, size: int) -> Iterator[None]:
        """Hold room for a job of `size` bytes while it is written, so that submissions at once count one another."""
        redis = self.store.redis
        self._check_ever_fits(size)
        if self.store.depth()["queued"] >= self.max_jobs:
            raise Refusal("unavailable", f"The queue is full, at {self.max_jobs} waiting jobs. Try again shortly.")
        token, now = f"{size}:{uuid.uuid4().hex}", time.time()
        with redis.pipeline() as pipe:
            pipe.zremrangebyscore(_ARRIVING, 0, now - UPLOAD_SECONDS)  # left by a process that died
            *_, tokens = pipe.zadd(_ARRIVING, {token: now}).zrange(_ARRIVING, 0, -1).execute()
        try:
            self._check_fits_now([int(each.partition(b":")[0]) for each in tokens])
            yield
        finally:
            with suppress(RedisError):  # the job may be in, and then its caller must hear so
                redis.zrem(_ARRIVING, token)

    def _check_ever_fits(self, size: int) -> None:
        memory = info(self.store.redis, "memory")
        if size > self.max_bytes:
            limit = f"the queue holds {self.max_bytes:,}. Raise WEAROUT_MAX_QUEUED_BYTES"
        elif _exceeds(memory, memory.get("used_memory_startup", 0), [size], []):
            limit = f"Redis needs room for it twice within its maxmemory of {memory['maxmemory']:,}. Raise that"
        else:
            return
        raise Refusal("too_large", f"The job takes {size:,} bytes, and {limit}, or join equal rows with a count.")

    def _check_fits_now(self, arriving: list[int]) -> None:
        stored = self.store.payload_sizes()
        if sum(stored) + sum(arriving) > self.max_bytes:
            raise Refusal("unavailable", f"The queue is full: it holds {self.max_bytes:,} bytes. Try again shortly.")
        memory = info(self.store.redis, "memory")
        used = memory.get("used_memory", 0) - memory.get("mem_not_counted_for_evict", 0)
        if _exceeds(memory, used, arriving, stored):
            advice = "Try again shortly." if stored or arriving[1:] else "No job is waiting: free some, or raise it."
            state = f"it uses {used:,} bytes, and its maxmemory is {memory['maxmemory']:,}"
            raise Refusal("unavailable", f"The job queue (Redis) has no room for this job: {state}. {advice}")


def _exceeds(memory: dict[str, int], used: int, arriving: list[int], stored: list[int]) -> bool:
    """Whether the server, with `used` bytes taken, would lack the memory to take the arriving jobs and run them all."""
    limit = memory.get("maxmemory", 0)
    sizes = arriving + stored
    copy = max(sizes)  # Redis copies a table to send it to a worker
    spare = min(limit // 4, _MOST_SPARE_BYTES)  # for connections, workers' keys and other users
    return 0 < limit < used + sum(arriving) + copy + len(sizes) * _RESULT_BYTES + spare
