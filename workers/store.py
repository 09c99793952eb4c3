"""Each job's record in Redis: the one truth about it, changed only in transactions.

RQ only delivers a job's id to a worker. A delivery may be lost or doubled without harm: a worker must claim the job,
and holds it by a short lease. An open job with neither a lease nor a delivery waiting is delivered again.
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
from registry.catalog import timestamp
from registry.stored import to_json
from wearout.problems import Refusal
from wearout.types import Json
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

ALL, OPEN, RUNNING = "wearout:jobs", "wearout:open-jobs", "wearout:running-jobs"
OUTCOMES = "wearout:outcomes"
_QUEUED = {"status": JobStatus.QUEUED, "stage": "queued", "delivery": None}
# Those that every release has stored.
_FIELDS = {"id", "name", "status", "stage", "model", "error", "attempts", "committed", "delivery", "request_id"}
_FIELDS |= {"created_at", "started_at", "ended_at"}


@contextmanager
def reaching_redis() -> Iterator[None]:
    try:
        yield
    except RedisError as error:
        log.warning("The queue failed", extra={"cause": f"{type(error).__name__}: {error}"[:500]})
        full = any(sign in str(error) for sign in ("No space left", "maxmemory"))
        state = "has no room left" if full else "does not answer"
        raise Outage(f"The job queue (Redis) {state}. Try again shortly.") from None


class JobStore:
    def __init__(self, redis: Redis) -> None:
        self.redis: Any = redis  # its annotations cover the asynchronous client too, and so fit neither
        self.deliveries = Queue(QUEUE, connection=redis, serializer="json")

    def read(self, job_id: str) -> Json | None:
        """None if there is no such job. One whose record is lost or unreadable has failed."""
        (text,) = self.redis.mget(_key(job_id))  # unlike GET, no error if the key holds another type
        if record := _parsed(text, job_id):
            return record
        return self._stand_in(job_id) if text or self.redis.sismember(OPEN, job_id) else None

    def payload(self, job_id: str) -> JobPayload:
        """Refuses if it is gone, as it also is once the job has ended."""
        try:
            request, table = self.redis.hmget(_key(job_id, "order"), "request", "table")
        except ResponseError as error:
            if "WRONGTYPE" not in str(error):
                raise
            raise lost_payload() from None
        return JobPayload.decode(request or b"", table or b"")

    def payload_sizes(self) -> list[int]:
        """The bytes of each open job. They are measured, as a running total would drift when a key is lost."""
        with self.redis.pipeline(transaction=False) as pipe:
            for job_id in self.redis.smembers(OPEN):
                key = _key(job_id.decode(), "order")
                pipe.hstrlen(key, "request").hstrlen(key, "table")
            lengths = [each if isinstance(each, int) else 0 for each in pipe.execute(raise_on_error=False)]
        return [request + table for request, table in zip(lengths[::2], lengths[1::2], strict=True)]

    def depth(self) -> dict[str, int]:
        with self.redis.pipeline() as pipe:
            open_jobs, running = pipe.scard(OPEN).scard(RUNNING).execute()
        return {"queued": open_jobs - running, "running": running}

    def create(self, pipe: Any, payload: JobPayload, request_id: str | None) -> Json:
        now = time.time()
        job_id = uuid.uuid4().hex
        record = _new_record(job_id, payload.label.name, request_id, now)
        pipe.set(_key(job_id), to_json(record))
        pipe.hset(_key(job_id, "order"), mapping=payload.encode())
        pipe.sadd(OPEN, job_id)
        pipe.zadd(ALL, {job_id: int(now * 1e6)})
        self._deliver(pipe, job_id, at_front=False)
        return record

    def claim(self, job_id: str, delivery: str) -> Json | None:
        """Take the job for this delivery, unless it has ended or another holds it."""

        def take(record: Json) -> Json | None:
            if self._is_held(record):
                return None
            attempt = {"delivery": delivery, "attempts": record["attempts"] + 1}
            return attempt | {"status": JobStatus.RUNNING, "stage": "starting", "started_at": timestamp(time.time())}

        return self.change(job_id, take)

    def update(self, job_id: str, delivery: str, **changes: Any) -> bool:
        """Change a job and renew its lease. False if the delivery no longer holds it."""
        return self.change(job_id, lambda record: changes if record["delivery"] == delivery else None) is not None

    def release(self, job_id: str, delivery: str, *, counted: bool) -> None:
        """Put the job back at the head of the queue, if the delivery still holds it."""

        def give_back(record: Json) -> Json | None:
            attempts = record["attempts"] if counted else record["attempts"] - 1
            return _QUEUED | {"attempts": attempts} if record["delivery"] == delivery else None

        self.change(job_id, give_back)

    def recover(self) -> None:
        """Deliver again each open job that is neither held nor waiting in RQ."""
        with self.redis.pipeline() as pipe:
            pipe.smembers(OPEN).lrange(self.deliveries.key, 0, -1)
            open_ids, waiting = pipe.execute()
        for job_id in {each.decode() for each in open_ids} - {job_of(each.decode()) for each in waiting}:
            if record := self.change(job_id, lambda record: None if self._is_held(record) else _QUEUED):
                log.warning("Job requeued", extra={"job_id": job_id, "request_id": record["request_id"]})

    def forget_expired(self) -> None:
        """Records expire by themselves; this takes them off the list."""
        for job_id in self.redis.zrangebyscore(ALL, "-inf", (time.time() - KEPT_SECONDS) * 1e6, start=0, num=1000):
            if not self.redis.exists(_key(job_id.decode())):
                self.redis.zrem(ALL, job_id)

    def change(self, job_id: str, decide: Callable[[Json], Json | None]) -> Json | None:
        """Apply the changes that `decide` gives for an open job, with all that follows from its new status."""

        def attempt(pipe: Pipeline) -> Json | None:
            record = self.read(job_id)
            if record is None:
                return None
            if record["status"] in ENDED:
                if self.redis.sismember(OPEN, job_id):
                    log.warning("Job failed", extra={"job_id": job_id} | (record["error"] or {}))
                    self._write(pipe, record)  # a stand-in, which frees what the job held
                return None
            if (changes := decide(record)) is None:
                return None
            return self._write(pipe, record | changes)

        return self.redis.transaction(attempt, _key(job_id), value_from_callable=True)

    def _write(self, pipe: Pipeline, record: Json) -> Json:
        job_id = record["id"]
        pipe.multi()
        (pipe.sadd if record["status"] == JobStatus.RUNNING else pipe.srem)(RUNNING, job_id)
        if record["status"] in ENDED:
            record |= {"stage": "done", "ended_at": timestamp(time.time()), "delivery": None}
            pipe.delete(_key(job_id, "order"), _key(job_id, "lease"))
            pipe.srem(OPEN, job_id)
            pipe.hincrby(OUTCOMES, record["status"])
        elif record["status"] == JobStatus.RUNNING:
            pipe.set(_key(job_id, "lease"), 1, ex=LEASE_SECONDS)
        else:
            pipe.delete(_key(job_id, "lease"))
            self._deliver(pipe, job_id, at_front=True)
        pipe.set(_key(job_id), to_json(record), ex=KEPT_SECONDS if record["status"] in ENDED else None)
        return record

    def _stand_in(self, job_id: str) -> Json:
        """The record of a failed job, from what the other keys still tell."""
        name = ""
        with suppress(Refusal):
            name = self.payload(job_id).label.name
        microseconds = self.redis.zscore(ALL, job_id)
        record = _new_record(job_id, name, None, microseconds / 1e6 if microseconds else time.time())
        detail = (
            "The job's record in Redis is lost or unreadable. Look at the model's versions: "
            "if the job made none, submit it again, with a new Idempotency-Key if it had one."
        )
        ended = {"stage": "done", "ended_at": timestamp(time.time())}
        return record | ended | failure(Refusal("internal_error", detail))

    def _is_held(self, record: Json) -> bool:
        return bool(self.redis.exists(_key(record["id"], "lease")))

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


def job_of(delivery: str) -> str:
    return delivery.partition("-")[0]


def failure(refusal: Refusal) -> Json:
    """The changes that end a job with this refusal."""
    error = {"code": refusal.code, "detail": refusal.detail, "errors": refusal.errors}
    return {"status": JobStatus.FAILED, "error": error}


def _new_record(job_id: str, name: str, request_id: str | None, created: float) -> Json:
    return dict.fromkeys(("model", "error", "started_at", "ended_at", "delivery")) | {
        "id": job_id,
        "name": name,
        "status": JobStatus.QUEUED,
        "stage": "queued",
        "attempts": 0,
        "committed": False,  # once true a version may exist, and the job can no longer be canceled
        "request_id": request_id,
        "created_at": timestamp(created),
    }


def _parsed(text: bytes | None, job_id: str) -> Json | None:
    """The record, if it is whole."""
    with suppress(ValueError, TypeError, KeyError):
        record = orjson.loads(text or b"")
        record["status"] = JobStatus(record["status"])
        if record["id"] == job_id and isinstance(record["attempts"], int) and record.keys() >= _FIELDS:
            return record
    return None


def _key(job_id: str, *part: str) -> str:
    return ":".join(("wearout:job", job_id, *part))
