"""Runs the RQ worker: it claims each job, forks a process for it, renews its lease, and requeues dropped jobs.

RQ calls the forked process a work horse. What the horse does is in `task`.
"""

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
from wearout.core.errors import Refusal
from workers import task
from workers.server import check_server, connect
from workers.store import LEASE_SECONDS, JobStore, failure, job_id_of, redis_errors_as_outage

_LIVE_WORKERS = "wearout:live-workers"  # sorted set of names, by the time of the last heartbeat
_HEARTBEAT_SECONDS = 1
_RECOVER_SECONDS = 2  # between searches for dropped jobs
_NICENESS = 3  # of a work horse: a fit yields to predictions, yet still moves on a busy machine
_PR_SET_PDEATHSIG = 1  # from Linux's prctl.h

# The id of the request that the running code serves. It follows a job from the API into its worker's log.
request_id: ContextVar[str | None] = ContextVar("request_id", default=None)


def count_live_workers(redis: Any) -> int:
    """The workers that have sent a heartbeat within half a lease."""
    now, _ = redis.time()  # the server's clock, as those of the workers' machines may differ
    return int(redis.zcount(_LIVE_WORKERS, now - LEASE_SECONDS // 2, "+inf"))


def work(redis_url: str, registry: Registry, *, job_timeout: float, drain_seconds: float) -> None:
    """Run jobs until SIGTERM or SIGINT, through any outage of Redis. Raises `UnfitRedis`."""
    graceful_stop = _GracefulStop(drain_seconds)
    for stop_signal in (signal.SIGTERM, signal.SIGINT):
        signal.signal(stop_signal, graceful_stop.request)
    registry.warm_up()
    task.warm_up()
    while not graceful_stop.is_requested:  # RQ's worker gives up when Redis is down, so start another
        with suppress(Outage), redis_errors_as_outage():
            check_server(redis_url)  # each time, as it may have been down at the start, or replaced since
            worker = _TrainingWorker(connect(redis_url), registry, job_timeout, graceful_stop)
            worker.work(logging_level="ERROR")
        if not graceful_stop.is_requested:
            time.sleep(1)


class _GracefulStop:
    """After a stop signal, a running job gets `drain_seconds` to finish. After a second signal, it gets none."""

    def __init__(self, drain_seconds: float) -> None:
        self._drain_seconds = drain_seconds
        self._deadline: float | None = None

    def request(self, _signal: int, _frame: FrameType | None) -> None:
        seconds = 0 if self.is_requested else self._drain_seconds
        self._deadline = time.monotonic() + seconds

    @property
    def is_requested(self) -> bool:
        return self._deadline is not None

    @property
    def is_overdue(self) -> bool:
        return self._deadline is not None and time.monotonic() >= self._deadline


class _TrainingWorker(Worker):
    """All methods but `_report_alive` override RQ's."""

    def __init__(self, redis: Redis, registry: Registry, job_timeout: float, graceful_stop: _GracefulStop) -> None:
        self._store = JobStore(redis)
        self._registry = registry
        self._job_timeout = job_timeout
        self._graceful_stop = graceful_stop
        self._recovered_at = 0.0
        self._worker_pid = os.getpid()
        queues = [self._store.deliveries]
        super().__init__(queues, connection=redis, serializer="json", job_monitoring_interval=_HEARTBEAT_SECONDS)

    @property
    def dequeue_timeout(self) -> int:
        return _HEARTBEAT_SECONDS

    def dequeue_job_and_maintain_ttl(self, timeout: int | None, max_idle_time: int | None = None) -> Any:
        """The next delivery, or None to stop. RQ's own would wait for Redis to return even when told to stop."""
        with suppress(Outage), redis_errors_as_outage():
            self.set_state(WorkerStatus.IDLE)
            while not self._graceful_stop.is_requested:
                self._report_alive()
                if self.should_run_maintenance_tasks:
                    self.run_maintenance_tasks()
                with suppress(DequeueTimeout):
                    return Queue.dequeue_any(self.queues, timeout, self.connection, serializer="json")
        return None

    def _install_signal_handlers(self) -> None:
        """RQ's own need Redis, and may raise at any line. Those that `work` installs only set a deadline."""

    def subscribe(self) -> None:
        """No commands are sent to workers: one sees at its next heartbeat that its job was canceled."""

    def procline(self, message: str) -> None:
        """Keep the name that the process was given."""

    def _report_alive(self) -> None:
        """Send a heartbeat, and now and then requeue the jobs that dead workers have dropped."""
        redis = self._store.redis
        now, _ = redis.time()
        with redis.pipeline() as pipe:  # one write to the disk
            self.heartbeat(pipeline=pipe)
            pipe.zadd(_LIVE_WORKERS, {self.name: now})
            pipe.zremrangebyscore(_LIVE_WORKERS, 0, now - LEASE_SECONDS)
            pipe.execute()
        if time.monotonic() - self._recovered_at > _RECOVER_SECONDS:
            self._recovered_at = time.monotonic()
            self._store.recover()
            self._store.forget_expired()

    def register_death(self) -> None:
        self._store.redis.zrem(_LIVE_WORKERS, self.name)
        super().register_death()

    def execute_job(self, job: Job, queue: Queue) -> None:
        """RQ's `job` is one delivery of our job."""
        job_id = job_id_of(job.id)
        claimed = self._store.claim(job_id, job.id)
        if claimed is None:  # it has ended, or another delivery holds it
            queue.intermediate_queue.remove(job.id)
            job.delete()
            return
        request_id.set(claimed["request_id"])
        task.current.set(task.Attempt(claimed, self._store, self._registry, self._job_timeout))
        self._registry.disconnect()  # a database connection must not be shared across a fork
        try:
            super().execute_job(job, queue)
        finally:
            if self.horse_pid and not self.is_horse:
                self.kill_horse()
                self.wait_for_horse()
            # This does nothing once the job has ended. A stop on request is not the job's fault.
            self._store.release(job_id, job.id, counted=not self._graceful_stop.is_overdue)
            request_id.set(None)

    def kill_horse(self, sig: signal.Signals = signal.SIGKILL) -> None:
        """By its id: RQ's kills the horse's process group, which just after the fork is still the worker's."""
        with suppress(ProcessLookupError):
            os.kill(self.horse_pid, sig)

    def main_work_horse(self, job: Job, queue: Queue) -> None:
        die_with(self._worker_pid)
        os.nice(_NICENESS)
        setproctitle(f"wearout: job {job_id_of(job.id)}")
        super().main_work_horse(job, queue)

    def maintain_heartbeats(self, job: Job, execution: Execution) -> None:
        """While the horse runs: renew the lease, and kill the horse if the job was canceled or must stop."""
        held = True
        with suppress(RedisError):  # the fit goes on, and its horse waits for Redis to return
            held = self._store.update(job_id_of(job.id), job.id)
            super().maintain_heartbeats(job, execution)
            self._report_alive()
        if not held or self._graceful_stop.is_overdue:
            self.kill_horse()

    def handle_work_horse_killed(self, job: Job, retpid: int, ret_val: int, rusage: Any) -> None:
        """SIGALRM means that the fit timed out. After any other death, `execute_job` requeues the job."""
        if ret_val and os.WIFSIGNALED(ret_val) and os.WTERMSIG(ret_val) == signal.SIGALRM:
            detail = f"The fit took more than {self._job_timeout:g} s. Send less, or raise WEAROUT_JOB_TIMEOUT."
            outcome = failure(Refusal("timeout", detail))
            if self._store.update(job_id_of(job.id), job.id, **outcome):
                task.log_outcome(task.current.get().job, outcome)


def die_with(parent: int) -> None:
    """End this process when its parent ends, even by `kill -9`. Call first thing after a fork.

    Only on Linux does this outlast an exec.
    """
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
    else:
        threading.Thread(target=_exit_when_orphaned, args=(parent,), daemon=True).start()
    if os.getppid() != parent:  # it has died already
        os._exit(1)


def _exit_when_orphaned(parent: int) -> None:
    while os.getppid() == parent:
        time.sleep(0.5)
    os._exit(1)
