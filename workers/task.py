"""One attempt at a job, in a work horse: fit, register, record. Any step may be cut short and done again."""

import logging
import signal
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any, TypeVar

from registry import Label, Outage, Registry
from wearout.limits import DEFAULT_LIMITS
from wearout.problems import Refusal
from wearout.training import Training, train
from wearout.types import Json
from workers.payload import JobPayload
from workers.store import JobStatus, JobStore, failure, reaching_redis

log = logging.getLogger(__name__)

MOST_ATTEMPTS = 5
_REGISTER_TRIES = 30  # while MLflow is up; for as long as it is down, a job waits
_LESS_MEMORY = (
    "Give the workers more, join equal rows with a count, or send a random sample of the units, "
    "drawn from survivors and failures alike."
)
_Result = TypeVar("_Result")


class _Taken(BaseException):
    """The job was canceled, or has passed to another worker. No handler in a fit may swallow this."""


@dataclass(frozen=True)
class Attempt:
    job: Json  # its record, as it was claimed
    store: JobStore
    registry: Registry
    timeout: float

    def run(self) -> None:
        with suppress(_Taken):
            try:
                outcome = {"status": JobStatus.SUCCEEDED, "model": self._version()}
            except Refusal as refusal:
                outcome = failure(refusal)
            except MemoryError:
                outcome = failure(Refusal("too_large", f"The worker ran out of memory. {_LESS_MEMORY}"))
            except Exception:
                log.exception("Job crashed", extra={"job_id": self.job["id"]})
                outcome = failure(Refusal("internal_error", "The fit failed unexpectedly; the worker's log says how."))
            self._record(**outcome)
            log_end(self.job, outcome)

    def _version(self) -> Json:
        job_id = self.job["id"]
        payload = self._payload()
        if self.job["committed"] and (
            made := _patiently(lambda: self.registry.finish_registering(payload.label, job_id))
        ):
            return made
        if self.job["attempts"] > MOST_ATTEMPTS:
            raise Refusal(
                "worker_lost",
                f"The job's worker died {MOST_ATTEMPTS} times, most likely for lack of memory. {_LESS_MEMORY}",
            )
        self._record(stage="fitting")
        with _killed_after(self.timeout):
            fitted = train(payload.data(), Training.of(payload.options), on_stage=self._report)
        self._record(stage="waiting_for_registry")
        _patiently(self.registry.check)
        self._record(stage="registering", committed=True)
        for _ in range(_REGISTER_TRIES):
            with suppress(Outage):
                return self.registry.register_fit(payload.label, payload.options, fitted, payload.table, job_id)
            time.sleep(1)
            _patiently(self.registry.check)
        if made := _patiently(lambda: self.registry.finish_registering(payload.label, job_id)):
            return made
        raise Refusal("unavailable", "MLflow answers, but will not take the version. The worker's log has its reason.")

    def _payload(self) -> JobPayload:
        try:
            return _patiently(lambda: self.store.payload(self.job["id"]))
        except Refusal:
            label = Label(self.job["name"])
            made = self.job["committed"] and _patiently(lambda: self.registry.finish_registering(label, self.job["id"]))
            if not made:
                raise
        raise Refusal(
            "internal_error",
            f"The job made version {made['version']}, and then its request in Redis became unreadable. "
            "Do not submit it again. If it asked for an alias, set that on the version.",
        )

    def _report(self, stage: str) -> None:
        with suppress(Outage), reaching_redis():  # progress is not worth holding up a fit for
            self.store.update(self.job["id"], self.job["delivery"], stage=stage)

    def _record(self, **changes: Any) -> None:
        if not _patiently(lambda: self.store.update(self.job["id"], self.job["delivery"], **changes)):
            raise _Taken


current: ContextVar[Attempt] = ContextVar("attempt")  # set by the worker before it forks


def run(job_id: str) -> None:
    """What RQ calls."""
    log.info("Job started", extra={"job_id": job_id, "attempt": current.get().job["attempts"]})
    current.get().run()


def warm_up() -> None:
    """Fit a tiny table before a fork, so that no horse pays for what a fit imports on first use."""
    training = Training.of({})
    train(training.read({"time": [3, 5, 8, 13]}, DEFAULT_LIMITS, ""), training)


def log_end(job: Json, outcome: Json) -> None:
    error = outcome.get("error")
    about = {"job_id": job["id"], "model": job["name"]} | (error or {"version": outcome["model"]["version"]})
    log.log(logging.WARNING if error else logging.INFO, "Job %s", outcome["status"], extra=about)


def _patiently(call: Callable[[], _Result]) -> _Result:
    """Wait out an outage of Redis or MLflow, however long. The worker kills the horse if the job is canceled."""
    while True:
        with suppress(Outage), reaching_redis():
            return call()
        time.sleep(1)


@contextmanager
def _killed_after(seconds: float) -> Iterator[None]:
    """The kernel ends the process with SIGALRM, even deep in compiled code; the worker takes that as a timeout."""
    signal.signal(signal.SIGALRM, signal.SIG_DFL)
    signal.setitimer(signal.ITIMER_REAL, min(seconds, 1e8))
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
