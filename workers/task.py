"""Runs one attempt at a job: fit the model, register its version, promote it, record the outcome.

This runs in a work horse, RQ's name for the process that a worker forks for each job. The horse may be killed at any
step, so each is safe to do again.
"""

import logging
import signal
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any, TypeVar

from registry import Label, Outage, Registry
from wearout.core.errors import Refusal
from wearout.core.limits import DEFAULT_LIMITS
from wearout.core.types import Json
from wearout.models.training import Training, train
from wearout.queries.evaluation.backtest import train_and_backtest
from workers.payload import JobPayload
from workers.promotion import Promoter
from workers.store import JobStatus, JobStore, failure, redis_errors_as_outage

log = logging.getLogger(__name__)

MOST_ATTEMPTS = 5
_REGISTER_TRIES = 30  # while MLflow is up; for as long as it is down, a job waits
_MAX_TIMER_SECONDS = 1e8  # some systems refuse a longer timer
_MEMORY_ADVICE = (
    "Give the workers more, join equal rows with a count, or send a random sample of the units, "
    "drawn from survivors and failures alike."
)
_Result = TypeVar("_Result")


class _LeaseLost(BaseException):
    """The job was canceled, or has passed to another worker. Not an `Exception`, so that no handler swallows it."""


@dataclass(frozen=True)
class Attempt:
    job: Json  # its record, as it was claimed
    store: JobStore
    registry: Registry
    timeout: float  # seconds that the fit may take

    def run(self) -> None:
        with suppress(_LeaseLost):
            try:
                outcome = {"status": JobStatus.SUCCEEDED} | self._results()
            except Refusal as refusal:
                outcome = failure(refusal)
            except MemoryError:
                outcome = failure(Refusal("too_large", f"The worker ran out of memory. {_MEMORY_ADVICE}"))
            except Exception:
                log.exception("Job crashed", extra={"job_id": self.job["id"]})
                outcome = failure(Refusal("internal_error", "The fit failed unexpectedly; the worker's log says how."))
            self._update(**outcome)
            log_outcome(self.job, outcome)

    def _results(self) -> Json:
        """The job's `model` and, if it asked for one, its `promotion`."""
        payload = self._read_payload()
        version = self._fit_and_register(payload)
        if payload.promote is None:
            return {"model": version}
        self._update(stage="promoting")
        keeps_dying = self.job["attempts"] > MOST_ATTEMPTS
        promotion = self._promote(Promoter(self.registry, payload.promote, payload, version, self._update, keeps_dying))
        if promotion["promoted"]:
            version = version | {"aliases": sorted([*version["aliases"], payload.promote.alias])}
        return {"model": version, "promotion": promotion}

    def _promote(self, promoter: Promoter) -> Json:
        for _ in range(_REGISTER_TRIES):
            with suppress(Outage):
                return promoter.promote()
            time.sleep(1)
            _retry_during_outage(self.registry.check)
        raise Refusal(
            "unavailable",
            f"The job made version {promoter.version['version']}, but MLflow would not let it finish the promotion. "
            "The worker's log has the reason, and the alias's history shows whether it moved.",
        )

    def _fit_and_register(self, payload: JobPayload) -> Json:
        """Returns the document of the job's version."""
        if self.job["committed"]:  # an earlier attempt began to register
            version = self._registered_version(payload.label)
            if version:
                return version
        if self.job["attempts"] > MOST_ATTEMPTS:
            raise Refusal(
                "worker_lost",
                f"The job's worker died {MOST_ATTEMPTS} times, most likely for lack of memory. {_MEMORY_ADVICE}",
            )

        self._update(stage="fitting")
        with _killed_after(self.timeout):
            fitted = train_and_backtest(payload.data(), Training.of(payload.options), on_stage=self._report_stage)

        self._update(stage="waiting_for_registry")
        _retry_during_outage(self.registry.check)

        self._update(stage="registering", committed=True)
        for _ in range(_REGISTER_TRIES):
            with suppress(Outage):
                return self.registry.register_fit(payload.label, payload.options, fitted, payload.table, self.job["id"])
            time.sleep(1)
            _retry_during_outage(self.registry.check)
        version = self._registered_version(payload.label)  # the last try may have worked, and its answer been lost
        if version:
            return version
        raise Refusal("unavailable", "MLflow answers, but will not take the version. The worker's log has its reason.")

    def _read_payload(self) -> JobPayload:
        try:
            return _retry_during_outage(lambda: self.store.payload(self.job["id"]))
        except Refusal:
            # The refusal says to submit the job again, which would double a version that it has already made.
            version = self._registered_version(Label(self.job["name"])) if self.job["committed"] else None
            if not version:
                raise
            raise Refusal(
                "internal_error",
                f"The job made version {version['version']}, and then its request in Redis became unreadable. "
                "Do not submit it again. If it asked for an alias, set that on the version. "
                "If it asked for a promotion, the alias's history shows whether that was made.",
            ) from None

    def _registered_version(self, label: Label) -> Json | None:
        """The version that this job has already made, if any, with its registration completed."""
        return _retry_during_outage(lambda: self.registry.finish_registering(label, self.job["id"]))

    def _report_stage(self, stage: str) -> None:
        with suppress(Outage), redis_errors_as_outage():  # progress is not worth holding up a fit for
            self.store.update(self.job["id"], self.job["delivery"], stage=stage)

    def _update(self, **changes: Any) -> None:
        """Change the job's record, or stop the attempt if it no longer holds the job."""
        is_held = _retry_during_outage(lambda: self.store.update(self.job["id"], self.job["delivery"], **changes))
        if not is_held:
            raise _LeaseLost


current: ContextVar[Attempt] = ContextVar("attempt")  # set by the worker before it forks


def run(job_id: str) -> None:
    """What RQ calls. Queued jobs hold this function's name and argument, so neither may change."""
    attempt = current.get()
    log.info("Job started", extra={"job_id": job_id, "attempt": attempt.job["attempts"]})
    attempt.run()


def warm_up() -> None:
    """Fit a tiny table before a fork, so that no work horse pays for what a fit imports on first use."""
    training = Training.of({})
    data = training.read({"time": [3, 5, 8, 13]}, DEFAULT_LIMITS, "")
    train(data, training)


def log_outcome(job: Json, outcome: Json) -> None:
    fields = {"job_id": job["id"], "model": job["name"]}
    if outcome["status"] == JobStatus.SUCCEEDED:
        log.info("Job succeeded", extra=fields | {"version": outcome["model"]["version"]})
        if (promotion := outcome.get("promotion")) and not promotion["promoted"]:
            log.warning("Promotion refused", extra=fields | {key: promotion[key] for key in ("alias", "reasons")})
    else:
        log.warning("Job failed", extra=fields | outcome["error"])


def _retry_during_outage(call: Callable[[], _Result]) -> _Result:
    """Wait out an outage of Redis or MLflow, however long. The worker kills the horse if the job is canceled."""
    while True:
        with suppress(Outage), redis_errors_as_outage():
            return call()
        time.sleep(1)


@contextmanager
def _killed_after(seconds: float) -> Iterator[None]:
    """The kernel ends the process with SIGALRM, even deep in compiled code; the worker takes that as a timeout."""
    signal.signal(signal.SIGALRM, signal.SIG_DFL)
    signal.setitimer(signal.ITIMER_REAL, min(seconds, _MAX_TIMER_SECONDS))
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
