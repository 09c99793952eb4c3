"""The RQ worker. It forks a work horse for each job, holds the job's lease, and puts back what was dropped."""

import ctypes
import os
import signal
import sys
import threading
import time
from contextlib import suppress
from contextvars import ContextVar
from types import FrameType
from typing import Any

from redis import Redis, RedisError
from rq import Queue, Worker
from rq.exceptions import DequeueTimeout
from rq.executions import Execution
from rq.job import Job
from rq.worker import WorkerStatus
from setproctitle import setproctitle

from registry import Outage, Registry
from wearout.problems import Refusal
from workers import task
from workers.server import check_server, connect
from workers.store import LEASE_SECONDS, JobStore, failure, job_of, reaching_redis

_LIVE = "wearout:live-workers"
_BEAT_SECONDS = 1
_RECOVER_SECONDS = 2
_NICENESS = 3  # of a horse: a fit yields to predictions, yet still moves on a busy machine
_PR_SET_PDEATHSIG = 1

# The id of the request that the running code serves. It follows a job from the API into its worker's log.
request_id: ContextVar[str | None] = ContextVar("request_id", default=None)


def count_live(redis: Any) -> int:
    return int(redis.zcount(_LIVE, redis.time()[0] - LEASE_SECONDS // 2, "+inf"))


def work(redis_url: str, registry: Registry, *, job_timeout: float, drain_seconds: float) -> None:
    """Run jobs until SIGTERM or SIGINT, through any outage of Redis. Raises `UnfitRedis`."""
    shift = _Shift(registry, job_timeout, drain_seconds)
    for stop_signal in (signal.SIGTERM, signal.SIGINT):
        signal.signal(stop_signal, shift.end)
    registry.warm_up()
    task.warm_up()
    while shift.ends_at is None:
        with suppress(Outage), reaching_redis():
            check_server(redis_url)  # each time, as it may have been down at the start, or replaced since
            _TrainingWorker(connect(redis_url), shift).work(logging_level="ERROR")
        if shift.ends_at is None:
            time.sleep(1)


class _Shift:
    """What lasts when RQ's worker gives up on Redis and another takes its place."""

    def __init__(self, registry: Registry, job_timeout: float, drain_seconds: float) -> None:
        self.registry, self.job_timeout, self._drain_seconds = registry, job_timeout, drain_seconds
        self.ends_at: float | None = None

    def end(self, _signal: int, _frame: FrameType | None) -> None:
        """A running job gets a while to finish; after a second signal, none."""
        self.ends_at = time.monotonic() + (self._drain_seconds if self.ends_at is None else 0)

    @property
    def is_over(self) -> bool:
        return self.ends_at is not None and time.monotonic() >= self.ends_at


class _TrainingWorker(Worker):
    def __init__(self, redis: Redis, shift: _Shift) -> None:
        self._store, self._shift = JobStore(redis), shift
        self._recovered_at = 0.0
        self._worker_pid = os.getpid()
        queues = [self._store.deliveries]
        super().__init__(queues, connection=redis, serializer="json", job_monitoring_interval=_BEAT_SECONDS)

    @property
    def dequeue_timeout(self) -> int:
        return _BEAT_SECONDS

    def dequeue_job_and_maintain_ttl(self, timeout: int | None, max_idle_time: int | None = None) -> Any:
        """The next delivery, or None to stop. RQ's own would wait for Redis to return even when told to stop."""
        with suppress(Outage), reaching_redis():
            self.set_state(WorkerStatus.IDLE)
            while self._shift.ends_at is None:
                self._beat()
                if self.should_run_maintenance_tasks:
                    self.run_maintenance_tasks()
                with suppress(DequeueTimeout):
                    return Queue.dequeue_any(self.queues, timeout, self.connection, serializer="json")
        return None

    def _install_signal_handlers(self) -> None:
        """RQ's own need Redis, and may raise at any line. The shift's only set a flag."""

    def subscribe(self) -> None:
        """No commands are sent to workers: one sees at its next beat that its job was canceled."""

    def procline(self, message: str) -> None:
        """Keep the name that the process was given."""

    def _beat(self) -> None:
        redis = self._store.redis
        now = redis.time()[0]
        with redis.pipeline() as pipe:  # one write to the disk
            self.heartbeat(pipeline=pipe)
            pipe.zadd(_LIVE, {self.name: now}).zremrangebyscore(_LIVE, 0, now - LEASE_SECONDS).execute()
        if time.monotonic() - self._recovered_at > _RECOVER_SECONDS:
            self._recovered_at = time.monotonic()
            self._store.recover()
            self._store.forget_expired()

    def register_death(self) -> None:
        self._store.redis.zrem(_LIVE, self.name)
        super().register_death()

    def execute_job(self, job: Job, queue: Queue) -> None:
        job_id = job_of(job.id)
        claimed = self._store.claim(job_id, job.id)
        if claimed is None:
            queue.intermediate_queue.remove(job.id)
            job.delete()
            return
        request_id.set(claimed["request_id"])
        task.current.set(task.Attempt(claimed, self._store, self._shift.registry, self._shift.job_timeout))
        self._shift.registry.disconnect()
        try:
            super().execute_job(job, queue)
        finally:
            if self.horse_pid and not self.is_horse:
                self.kill_horse()
                self.wait_for_horse()
            # This does nothing once the job has ended. A stop on request is not the job's fault.
            self._store.release(job_id, job.id, counted=not self._shift.is_over)
            request_id.set(None)

    def kill_horse(self, sig: signal.Signals = signal.SIGKILL) -> None:
        """By its id: RQ's kills the horse's process group, which just after the fork is still the worker's."""
        with suppress(ProcessLookupError):
            os.kill(self.horse_pid, sig)

    def main_work_horse(self, job: Job, queue: Queue) -> None:
        die_with(self._worker_pid)
        os.nice(_NICENESS)
        setproctitle(f"wearout: job {job_of(job.id)}")
        super().main_work_horse(job, queue)

    def maintain_heartbeats(self, job: Job, execution: Execution) -> None:
        held = True
        with suppress(RedisError):  # the fit goes on, and its horse waits for Redis to return
            held = self._store.update(job_of(job.id), job.id)
            super().maintain_heartbeats(job, execution)
            self._beat()
        if not held or self._shift.is_over:
            self.kill_horse()

    def handle_work_horse_killed(self, job: Job, retpid: int, ret_val: int, rusage: Any) -> None:
        if ret_val and os.WIFSIGNALED(ret_val) and os.WTERMSIG(ret_val) == signal.SIGALRM:
            detail = f"The fit took more than {self._shift.job_timeout:g} s. Send less, or raise WEAROUT_JOB_TIMEOUT."
            outcome = failure(Refusal("timeout", detail))
            if self._store.update(job_of(job.id), job.id, **outcome):
                task.log_end(task.current.get().job, outcome)


def die_with(parent: int) -> None:
    """End this process when its parent ends, even by `kill -9`. Call first thing after a fork.

    Only on Linux does this outlast an exec.
    """
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
    else:
        threading.Thread(target=_watch, args=(parent,), daemon=True).start()
    if os.getppid() != parent:
        os._exit(1)


def _watch(parent: int) -> None:
    while os.getppid() == parent:
        time.sleep(0.5)
    os._exit(1)
