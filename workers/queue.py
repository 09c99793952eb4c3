"""Submits, shows, lists and cancels training jobs, for the API. Every failure is a `Refusal`."""

import hashlib
import logging
import re
import shutil
import threading
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from redis import RedisError
from redis.client import Pipeline

from registry import Label, Outage, Registry
from wearout.core.errors import Refusal
from wearout.core.types import Json
from wearout.data.life_data import LifeData, pack
from wearout.queries.promotion.rule import PromotionRule
from workers.capacity import UPLOAD_SECONDS, Capacity
from workers.payload import JobPayload
from workers.server import connect
from workers.store import (
    ALL_JOBS,
    ENDED,
    KEPT_SECONDS,
    OUTCOMES,
    PROMOTIONS,
    JobStatus,
    JobStore,
    redis_errors_as_outage,
)
from workers.worker import count_live_workers

log = logging.getLogger(__name__)

stopping = threading.Event()  # set when the process is told to stop, so that waiting clients get their answer

_PUBLIC_FIELDS = (
    "id",
    "name",
    "status",
    "stage",
    "model",
    "promotion",
    "error",
    "attempts",
    "request_id",
    "created_at",
    "started_at",
    "ended_at",
)
_MOST_SEARCHED = 10_000  # jobs that a filter looks at for one page
_SEARCH_BATCH = 200
_LARGE_TABLE_BYTES = 10_000_000
_SPARE_DISK_BYTES = 32_000_000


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
        self._registry = registry
        self._disk = disk
        self.redis = self._store.redis
        # A large table takes a while to send and to reach the disk.
        self._upload_redis: Any = connect(redis_url, timeout=UPLOAD_SECONDS)

    @redis_errors_as_outage()
    def submit(
        self,
        label: Label,
        options: Json,
        data: LifeData,
        *,
        promote: PromotionRule | None = None,
        request_id: str | None = None,
        idempotency_key: str | None = None,
        fingerprint: str = "",
    ) -> Json:
        """Queue a job; or give the one that `idempotency_key` already made, if `fingerprint` is the same."""
        payload = JobPayload(label, options, pack(data), promote)
        self._check_disk(len(payload.table))
        key = None if idempotency_key is None else _idempotency_key_in_redis(idempotency_key)
        record = self._earlier_job(key, fingerprint)  # a repeat needs no room
        if record is None:
            with self._capacity.reserve(payload.size()):
                record = self._create(payload, request_id, key, fingerprint)
        log.info("Job accepted", extra={"job_id": record["id"], "model": label.name})
        return self._report(record)

    @redis_errors_as_outage()
    def get(self, job_id: str) -> Json:
        record = self._store.read(job_id) if re.fullmatch("[0-9a-f]{32}", job_id) else None
        if record is None:
            raise Refusal("not_found", f"There is no job {job_id[:200]!r}. Jobs are kept for 30 days after they end.")
        return self._report(record)

    def wait(self, job_id: str, seconds: float) -> Json:
        """The job, once it has ended or `seconds` have passed."""
        began = time.monotonic()
        job = self.get(job_id)
        while job["status"] not in ENDED:
            waited = time.monotonic() - began
            if waited >= seconds:
                break
            pause = min(0.01 + waited / 30, 0.25)  # poll often at first, as most jobs are short
            if stopping.wait(min(pause, seconds - waited)):
                break
            try:
                job = self.get(job_id)
            except Outage:  # the job is safe, and an error would invite the caller to submit it again
                break
        return job

    @redis_errors_as_outage()
    def cancel(self, job_id: str) -> Json:
        """A running fit is stopped within about a second, and registers nothing."""

        def cancel_unless_committed(record: Json) -> Json | None:
            return None if record["committed"] else {"status": JobStatus.CANCELED}

        self.get(job_id)  # refuses an unknown id
        self._store.change(job_id, cancel_unless_committed)
        job = self.get(job_id)
        if job["status"] != JobStatus.CANCELED:
            state = f"has {job['status']}" if job["status"] in ENDED else "is registering its version"
            raise Refusal("conflict", f"The job {state}, so it can no longer be canceled.")
        return job

    @redis_errors_as_outage()
    def list(self, limit: int, cursor: str | None = None, status: str | None = None, name: str | None = None) -> Json:
        """A page of jobs, newest first. A cursor is the creation time of the last job that has been looked at."""
        if cursor is not None and not re.fullmatch("[0-9]{1,17}", cursor):
            raise Refusal("invalid_request", "The cursor is not one that this list gave.", at="/cursor")
        items: list[Json] = []
        jobs = self._jobs_before(cursor, batch=_SEARCH_BATCH if status or name else limit + 1)
        for looked_at, (created, record) in enumerate(jobs):
            is_wanted = record and status in (None, record["status"]) and name in (None, record["name"])
            if looked_at == _MOST_SEARCHED or (is_wanted and len(items) == limit):
                return {"items": items, "next_cursor": cursor}
            if record and is_wanted:
                items.append(_public_fields(record))
            cursor = created
        return {"items": items, "next_cursor": None}

    @redis_errors_as_outage()
    def depth(self) -> dict[str, int]:
        return self._store.depth()

    @redis_errors_as_outage()
    def outcomes(self) -> dict[str, int]:
        """How many jobs have ever ended in each way."""
        counts: Any = self.redis.hmget(OUTCOMES, ENDED)
        return {status.value: int(count or 0) for status, count in zip(ENDED, counts, strict=True)}

    @redis_errors_as_outage()
    def promotions(self) -> dict[str, int]:
        """How many versions have ever been promoted, and how many refused."""
        results = ("promoted", "refused")
        counts: Any = self.redis.hmget(PROMOTIONS, results)
        return {result: int(count or 0) for result, count in zip(results, counts, strict=True)}

    @redis_errors_as_outage()
    def live_workers(self) -> int:
        return count_live_workers(self.redis)

    def answers(self, *, workers: bool) -> bool:
        """Whether Redis is up and, if asked, a worker too. Unlike the other methods, this logs no outage."""
        try:
            live_workers = count_live_workers(self.redis)
        except RedisError:
            return False
        return live_workers > 0 or not workers

    def _jobs_before(self, cursor: str | None, batch: int) -> Iterator[tuple[str, Json | None]]:
        """Newest first, each job's cursor and its record, which is None once it has expired."""
        while True:
            below = f"({cursor}" if cursor else "+inf"  # to Redis, "(" means that the bound is excluded
            found = self.redis.zrevrangebyscore(ALL_JOBS, below, "-inf", start=0, num=batch, withscores=True)
            cursors = [str(int(created)) for _, created in found]
            yield from zip(cursors, self._store.read_many([job_id.decode() for job_id, _ in found]), strict=True)
            if len(found) < batch:
                return
            cursor = cursors[-1]

    def _create(self, payload: JobPayload, request_id: str | None, key: str | None, fingerprint: str) -> Json:
        """Write the job and its idempotency key together. Submissions that race with one key make one job."""

        def transaction(pipe: Pipeline) -> Json:
            earlier = self._earlier_job(key, fingerprint)
            if earlier is not None:
                return earlier
            pipe.multi()
            record = self._store.create(pipe, payload, request_id)
            if key is not None:
                pipe.set(key, f"{record['id']}:{fingerprint}", ex=KEPT_SECONDS)
            return record

        redis = self._upload_redis if len(payload.table) > _LARGE_TABLE_BYTES else self.redis
        watched = [] if key is None else [key]
        return redis.transaction(transaction, *watched, value_from_callable=True)

    def _earlier_job(self, key: str | None, fingerprint: str) -> Json | None:
        """The record of the job that this idempotency key has already made, if any."""
        stored = None if key is None else self.redis.get(key)
        if not stored:
            return None
        job_id, _, earlier_fingerprint = stored.decode().partition(":")
        if earlier_fingerprint != fingerprint:
            raise Refusal("conflict", f"This Idempotency-Key made job {job_id} from another body. Use a new key.")
        return self._store.read(job_id)

    def _check_disk(self, table_bytes: int) -> None:
        # Redis exits when it cannot write its log. The table goes there, into a rewrite of it, and into MLflow.
        needed = 3 * table_bytes + _SPARE_DISK_BYTES
        if self._disk and shutil.disk_usage(self._disk).free < needed:
            raise Refusal("unavailable", "The disk is full, or nearly, so the job was not queued. Free some space.")

    def _report(self, record: Json) -> Json:
        """The job for a caller. One who learns of a new version may ask for it next, so the cache must not hide it."""
        if record["status"] == JobStatus.SUCCEEDED:
            self._registry.expire(record["name"])
        return _public_fields(record)


def _public_fields(record: Json) -> Json:
    return {key: record.get(key) for key in _PUBLIC_FIELDS}


def _idempotency_key_in_redis(idempotency_key: str) -> str:
    digest = hashlib.sha256(idempotency_key.encode(errors="replace")).hexdigest()
    return f"wearout:idempotency:{digest}"
