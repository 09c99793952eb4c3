"""Stores each job's record and payload in Redis. The record alone says what state a job is in.

A job is *open* while it is queued or running. A *delivery* is an RQ job that only carries our job's id to a worker, and
may be lost or doubled without harm: the worker must claim the job, and then holds it by a *lease*, a key that expires
unless it is renewed. An open job with neither a lease nor a waiting delivery is delivered again.

A record changes only in a transaction, together with the keys that follow from its status.
"""

import logging
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from enum import StrEnum
from typing import Any

import orjson
from redis import Redis, RedisError, ResponseError
from redis.client import Pipeline
from rq import Queue

from registry import Outage
from registry.timestamps import timestamp
from wearout.core.errors import Refusal
from wearout.core.types import Json
from wearout.models.version_files import to_json
from workers.payload import JobPayload, lost_payload

log = logging.getLogger(__name__)


class JobStatus(StrEnum):
    """The values are stored in Redis and served by the API."""

    QUEUED = "queued"
    RUNNING = "running"
    SUCCEEDED = "succeeded"
    FAILED = "failed"
    CANCELED = "canceled"


ENDED = (JobStatus.SUCCEEDED, JobStatus.FAILED, JobStatus.CANCELED)
KEPT_SECONDS = 30 * 24 * 3600
LEASE_SECONDS = 10
QUEUE = "wearout"
TASK = "workers.task.run"  # named in every queued delivery, so it must stay importable

ALL_JOBS = "wearout:jobs"  # sorted set of ids, by the microsecond of their creation
OPEN_JOBS = "wearout:open-jobs"  # set of ids
RUNNING_JOBS = "wearout:running-jobs"  # set of ids
OUTCOMES = "wearout:outcomes"  # hash: how many jobs have ended with each status
PROMOTIONS = "wearout:promotions"  # hash: how many jobs have ended with their version "promoted", and "refused"

_REQUEUED = {"status": JobStatus.QUEUED, "stage": "queued", "delivery": None}
# Every release has stored these, so a record without one is damaged.
_REQUIRED_FIELDS = {
    "id",
    "name",
    "status",
    "stage",
    "model",
    "error",
    "attempts",
    "committed",
    "delivery",
    "request_id",
    "created_at",
    "started_at",
    "ended_at",
}


@contextmanager
def redis_errors_as_outage() -> Iterator[None]:
    try:
        yield
    except RedisError as error:
        log.warning("The queue failed", extra={"cause": f"{type(error).__name__}: {error}"[:500]})
        is_full = "No space left" in str(error) or "maxmemory" in str(error)
        state = "has no room left" if is_full else "does not answer"
        raise Outage(f"The job queue (Redis) {state}. Try again shortly.") from None


class JobStore:
    def __init__(self, redis: Redis) -> None:
        self.redis: Any = redis  # its annotations cover the asynchronous client too, and so fit neither
        self.deliveries = Queue(QUEUE, connection=redis, serializer="json")

    def read(self, job_id: str) -> Json | None:
        """The job's record, or None if there is no such job. A job whose record is lost or unreadable has failed."""
        (text,) = self.redis.mget(_record_key(job_id))  # unlike GET, no error if the key holds another type
        record = _parse_record(text, job_id)
        if record is not None:
            return record
        if text or self.redis.sismember(OPEN_JOBS, job_id):
            return self._replacement_record(job_id)
        return None

    def read_many(self, job_ids: list[str]) -> list[Json | None]:
        """As `read`, with one call for all whose records are whole."""
        texts = self.redis.mget(list(map(_record_key, job_ids))) if job_ids else []
        return [_parse_record(text, job_id) or self.read(job_id) for text, job_id in zip(texts, job_ids, strict=True)]

    def payload(self, job_id: str) -> JobPayload:
        """Raises a `Refusal` if it is unreadable or gone, as it also is once the job has ended."""
        try:
            request, table = self.redis.hmget(_payload_key(job_id), "request", "table")
        except ResponseError as error:
            if "WRONGTYPE" not in str(error):
                raise
            raise lost_payload() from None
        return JobPayload.decode(request or b"", table or b"")

    def payload_sizes(self) -> list[int]:
        """The bytes of each open job. They are measured, as a running total would drift when a key is lost."""
        with self.redis.pipeline(transaction=False) as pipe:
            for job_id in self.redis.smembers(OPEN_JOBS):
                key = _payload_key(job_id.decode())
                pipe.hstrlen(key, "request")
                pipe.hstrlen(key, "table")
            replies = pipe.execute(raise_on_error=False)
        lengths = [0 if isinstance(reply, Exception) else reply for reply in replies]  # a key of another type
        requests, tables = lengths[0::2], lengths[1::2]
        return [request + table for request, table in zip(requests, tables, strict=True)]

    def depth(self) -> dict[str, int]:
        """How many jobs are queued, and how many running."""
        with self.redis.pipeline() as pipe:
            pipe.scard(OPEN_JOBS)
            pipe.scard(RUNNING_JOBS)
            open_jobs, running = pipe.execute()
        return {"queued": open_jobs - running, "running": running}

    def create(self, pipe: Any, payload: JobPayload, request_id: str | None) -> Json:
        """Add the writes of a new job to the caller's transaction, and return its record."""
        now = time.time()
        job_id = uuid.uuid4().hex
        record = _new_record(job_id, payload.label.name, request_id, now)
        pipe.set(_record_key(job_id), to_json(record))
        pipe.hset(_payload_key(job_id), mapping=payload.encode())
        pipe.sadd(OPEN_JOBS, job_id)
        pipe.zadd(ALL_JOBS, {job_id: int(now * 1e6)})
        self._deliver(pipe, job_id, at_front=False)
        return record

    def claim(self, job_id: str, delivery: str) -> Json | None:
        """Take the job for this delivery and return its record. None if it has ended, or another holds it."""

        def start(record: Json) -> Json | None:
            if self._is_leased(job_id):
                return None
            return {
                "status": JobStatus.RUNNING,
                "stage": "starting",
                "delivery": delivery,
                "attempts": record["attempts"] + 1,
                "started_at": timestamp(time.time()),
            }

        return self.change(job_id, start)

    def update(self, job_id: str, delivery: str, **changes: Any) -> bool:
        """Change a job and renew its lease. False if the delivery no longer holds it."""

        def change_if_held(record: Json) -> Json | None:
            return changes if record["delivery"] == delivery else None

        return self.change(job_id, change_if_held) is not None

    def release(self, job_id: str, delivery: str, *, counted: bool) -> None:
        """Put the job back at the head of the queue, if the delivery still holds it. `counted`: as an attempt."""

        def requeue_if_held(record: Json) -> Json | None:
            if record["delivery"] != delivery:
                return None
            attempts = record["attempts"] if counted else record["attempts"] - 1
            return _REQUEUED | {"attempts": attempts}

        self.change(job_id, requeue_if_held)

    def recover(self) -> None:
        """Deliver again each open job that is neither leased nor waiting in RQ."""
        with self.redis.pipeline() as pipe:
            pipe.smembers(OPEN_JOBS)
            pipe.lrange(self.deliveries.key, 0, -1)
            open_jobs, deliveries = pipe.execute()
        open_ids = {job_id.decode() for job_id in open_jobs}
        waiting_ids = {job_id_of(delivery.decode()) for delivery in deliveries}

        def requeue_unless_leased(record: Json) -> Json | None:
            return None if self._is_leased(record["id"]) else _REQUEUED

        for job_id in open_ids - waiting_ids:
            record = self.change(job_id, requeue_unless_leased)
            if record is not None:
                log.warning("Job requeued", extra={"job_id": job_id, "request_id": record["request_id"]})

    def forget_expired(self) -> None:
        """Records expire by themselves; this takes their ids off the list of jobs."""
        oldest_kept = (time.time() - KEPT_SECONDS) * 1e6
        for job_id in self.redis.zrangebyscore(ALL_JOBS, "-inf", oldest_kept, start=0, num=1000):
            if not self.redis.exists(_record_key(job_id.decode())):
                self.redis.zrem(ALL_JOBS, job_id)

    def change(self, job_id: str, decide: Callable[[Json], Json | None]) -> Json | None:
        """Change an open job in a transaction, and return its new record; None if it was left as it is.

        `decide` takes the record, and returns the fields to change or None. It is called again if another process
        changes the record meanwhile.
        """

        def transaction(pipe: Pipeline) -> Json | None:
            record = self.read(job_id)
            if record is None:
                return None
            if record["status"] in ENDED:
                # Ended yet listed as open, it replaces a lost record. Storing it frees the job's other keys.
                if self.redis.sismember(OPEN_JOBS, job_id):
                    log.warning("Job failed", extra={"job_id": job_id} | (record["error"] or {}))
                    self._write(pipe, record)
                return None
            changes = decide(record)
            if changes is None:
                return None
            return self._write(pipe, record | changes)

        return self.redis.transaction(transaction, _record_key(job_id), value_from_callable=True)

    def _write(self, pipe: Pipeline, record: Json) -> Json:
        """Store the record, and bring the job's other keys in line with its status."""
        job_id = record["id"]
        expiry = None
        pipe.multi()
        if record["status"] == JobStatus.RUNNING:
            pipe.sadd(RUNNING_JOBS, job_id)
            pipe.set(_lease_key(job_id), 1, ex=LEASE_SECONDS)
        elif record["status"] == JobStatus.QUEUED:
            pipe.srem(RUNNING_JOBS, job_id)
            pipe.delete(_lease_key(job_id))
            self._deliver(pipe, job_id, at_front=True)
        else:
            record = record | _ending_now()
            expiry = KEPT_SECONDS
            pipe.srem(RUNNING_JOBS, job_id)
            pipe.srem(OPEN_JOBS, job_id)
            pipe.delete(_payload_key(job_id), _lease_key(job_id))
            pipe.hincrby(OUTCOMES, record["status"])
            if promotion := record.get("promotion"):
                pipe.hincrby(PROMOTIONS, "promoted" if promotion["promoted"] else "refused")
        pipe.set(_record_key(job_id), to_json(record), ex=expiry)
        return record

    def _replacement_record(self, job_id: str) -> Json:
        """For a job whose record is lost: that of a failed job, with what its other keys still tell."""
        name = ""
        with suppress(Refusal):
            name = self.payload(job_id).label.name
        microseconds = self.redis.zscore(ALL_JOBS, job_id)
        created = microseconds / 1e6 if microseconds else time.time()
        refusal = Refusal(
            "internal_error",
            "The job's record in Redis is lost or unreadable. Look at the model's versions: "
            "if the job made none, submit it again, with a new Idempotency-Key if it had one.",
        )
        return _new_record(job_id, name, None, created) | _ending_now() | failure(refusal)

    def _is_leased(self, job_id: str) -> bool:
        return bool(self.redis.exists(_lease_key(job_id)))

    def _deliver(self, pipe: Pipeline, job_id: str, *, at_front: bool) -> None:
        self.deliveries.enqueue_call(
            TASK,
            args=[job_id],
            job_id=f"{job_id}-{uuid.uuid4().hex[:12]}",
            timeout=-1,  # the task times the fit alone, not its wait for the registry
            result_ttl=0,
            failure_ttl=3600,
            at_front=at_front,
            pipeline=pipe,
        )


def job_id_of(delivery: str) -> str:
    """A delivery's id is the job's id, a hyphen and a random suffix."""
    return delivery.split("-")[0]


def failure(refusal: Refusal) -> Json:
    """The changes that end a job with this refusal."""
    error = {"code": refusal.code, "detail": refusal.detail, "errors": refusal.errors}
    return {"status": JobStatus.FAILED, "error": error}


def _new_record(job_id: str, name: str, request_id: str | None, created: float) -> Json:
    return {
        "id": job_id,
        "name": name,
        "status": JobStatus.QUEUED,
        "stage": "queued",
        "model": None,
        "error": None,
        "attempts": 0,
        "committed": False,  # once true a version may exist, and the job can no longer be canceled
        "delivery": None,  # the one that holds the job
        "request_id": request_id,
        "created_at": timestamp(created),
        "started_at": None,
        "ended_at": None,
    }


def _ending_now() -> Json:
    return {"stage": "done", "ended_at": timestamp(time.time()), "delivery": None}


def _parse_record(text: bytes | None, job_id: str) -> Json | None:
    """None if the record is missing or damaged."""
    try:
        record = orjson.loads(text or b"")
        record["status"] = JobStatus(record["status"])
    except (ValueError, TypeError, KeyError):
        return None
    is_whole = record.keys() >= _REQUIRED_FIELDS and record["id"] == job_id and isinstance(record["attempts"], int)
    return record if is_whole else None


def _record_key(job_id: str) -> str:
    return f"wearout:job:{job_id}"


def _payload_key(job_id: str) -> str:
    return f"wearout:job:{job_id}:order"  # the key is part of the stored format


def _lease_key(job_id: str) -> str:
    return f"wearout:job:{job_id}:lease"
