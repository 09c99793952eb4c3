"""Training jobs as the API sees them. Every failure is a `Refusal`."""

import hashlib
import logging
import re
import shutil
import threading
import time
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

from redis import RedisError
from redis.client import Pipeline

from registry import Label, Outage, Registry
from wearout.data.life_data import LifeData
from wearout.data.packing import pack
from wearout.problems import Refusal
from wearout.types import Json
from workers.capacity import UPLOAD_SECONDS, Capacity
from workers.payload import JobPayload
from workers.server import connect
from workers.store import ALL, ENDED, KEPT_SECONDS, OUTCOMES, JobStatus, JobStore, reaching_redis
from workers.worker import count_live

log = logging.getLogger(__name__)

stopping = threading.Event()  # set when the process is told to stop, so that waiting clients get their answer

_SHOWN = ("id", "name", "status", "stage", "model", "error", "attempts", "request_id")
_TIMES = ("created_at", "started_at", "ended_at")
_LARGE_TABLE_BYTES = 10_000_000
_SPARE_BYTES = 32_000_000


class JobQueue:
    def __init__(
        self,
        redis_url: str,
        registry: Registry,
        max_queued: int = 1000,
        disk: Path | None = None,
        max_bytes: int = 2_000_000_000,
    ) -> None:
        """`disk` is where Redis and MLflow keep their files, if that is on this machine."""
        self._store = JobStore(connect(redis_url))
        self._capacity = Capacity(self._store, max_queued, max_bytes)
        self._registry, self._disk = registry, disk
        self.redis = self._store.redis
        # A large table takes a while to send and to reach the disk.
        self._slow_redis: Any = connect(redis_url, timeout=UPLOAD_SECONDS)

    @reaching_redis()
    def submit(
        self,
        label: Label,
        options: Json,
        data: LifeData,
        *,
        request_id: str | None = None,
        idempotency_key: str | None = None,
        fingerprint: str = "",
    ) -> Json:
        """Queue a job; or give the one that `idempotency_key` already made, if `fingerprint` is the same."""
        payload = JobPayload(label, options, pack(data))
        self._check_disk(len(payload.table))
        size = sum(map(len, payload.encode().values()))
        keys = [] if idempotency_key is None else [f"wearout:idempotency:{_digest(idempotency_key)}"]

        def attempt(pipe: Pipeline) -> Json:
            for key in keys:
                if first := self._first_use(key, fingerprint):
                    return first
            reservation.close()  # that of an earlier attempt
            reservation.enter_context(self._capacity.reserved(size))
            pipe.multi()
            record = self._store.create(pipe, payload, request_id)
            for key in keys:
                pipe.set(key, f"{record['id']}:{fingerprint}", ex=KEPT_SECONDS)
            return record

        redis = self._slow_redis if len(payload.table) > _LARGE_TABLE_BYTES else self.redis
        with ExitStack() as reservation:
            record = redis.transaction(attempt, *keys, value_from_callable=True)
        log.info("Job accepted", extra={"job_id": record["id"], "model": label.name})
        return self._seen(record)

    @reaching_redis()
    def get(self, job_id: str) -> Json:
        record = self._store.read(job_id) if re.fullmatch("[0-9a-f]{32}", job_id) else None
        if record is None:
            raise Refusal("not_found", f"There is no job {job_id[:200]!r}. Jobs are kept for 30 days after they end.")
        return self._seen(record)

    def wait(self, job_id: str, seconds: float) -> Json:
        """The job, once it has ended or `seconds` have passed."""
        began = time.monotonic()
        job = self.get(job_id)
        while job["status"] not in ENDED and (waited := time.monotonic() - began) < seconds:
            if stopping.wait(min(0.01 + waited / 30, 0.25, seconds - waited)):
                break
            try:
                job = self.get(job_id)
            except Outage:  # the job is safe, and an error would invite the caller to submit it again
                break
        return job

    @reaching_redis()
    def cancel(self, job_id: str) -> Json:
        """A running fit is stopped within about a second, and registers nothing."""
        self.get(job_id)
        self._store.change(job_id, lambda record: None if record["committed"] else {"status": JobStatus.CANCELED})
        job = self.get(job_id)
        if job["status"] != JobStatus.CANCELED:
            state = f"has {job['status']}" if job["status"] in ENDED else "is registering its version"
            raise Refusal("conflict", f"The job {state}, so it can no longer be canceled.")
        return job

    @reaching_redis()
    def list(self, limit: int, cursor: str | None = None) -> Json:
        """Newest first."""
        if cursor is not None and not re.fullmatch("[0-9]{1,17}", cursor):
            raise Refusal("invalid_request", "The cursor is not one that this list gave.", at="/cursor")
        below = f"({cursor}" if cursor else "+inf"
        page = self.redis.zrevrangebyscore(ALL, below, "-inf", start=0, num=limit + 1, withscores=True)
        records = (self._store.read(job_id.decode()) for job_id, _ in page[:limit])
        return {
            "items": [_shown(record) for record in records if record],
            "next_cursor": str(int(page[limit - 1][1])) if len(page) > limit else None,
        }

    @reaching_redis()
    def depth(self) -> dict[str, int]:
        return self._store.depth()

    @reaching_redis()
    def outcomes(self) -> dict[str, int]:
        """How many jobs have ever ended in each way."""
        counts: Any = self.redis.hmget(OUTCOMES, ENDED)
        return {status.value: int(count or 0) for status, count in zip(ENDED, counts, strict=True)}

    @reaching_redis()
    def live_workers(self) -> int:
        return count_live(self.redis)

    def answers(self, *, workers: bool) -> bool:
        """Whether Redis is up and, if asked, a worker too. Unlike the other methods, this logs no outage."""
        with suppress(RedisError):
            return count_live(self.redis) > 0 or not workers
        return False

    def _first_use(self, key: str, fingerprint: str) -> Json | None:
        job_id, _, first_fingerprint = (self.redis.get(key) or b"").decode().partition(":")
        if job_id and first_fingerprint != fingerprint:
            raise Refusal("conflict", f"This Idempotency-Key made job {job_id} from another body. Use a new key.")
        return self._store.read(job_id) if job_id else None

    def _check_disk(self, table_bytes: int) -> None:
        # Redis exits when it cannot write its log. The table goes there, into a rewrite of it, and into MLflow.
        if self._disk and shutil.disk_usage(self._disk).free < 3 * table_bytes + _SPARE_BYTES:
            raise Refusal("unavailable", "The disk is full, or nearly, so the job was not queued. Free some space.")

    def _seen(self, record: Json) -> Json:
        if record["status"] == JobStatus.SUCCEEDED:  # whoever learns of a new version may ask for it next
            self._registry.expire(record["name"])
        return _shown(record)


def _shown(record: Json) -> Json:
    return {key: record[key] for key in _SHOWN + _TIMES}


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode(errors="replace")).hexdigest()
