"""One request, from arrival to its log line, with all that a view needs to answer it."""

import logging
import random
import re
import time
from dataclasses import dataclass, field
from typing import Any

from flask import Request, Response

from registry import Author, Label, Registry
from service import logs
from service.access import Role
from service.api import metrics
from service.api.bodies import discard, may_be_large
from service.api.bulkheads import (
    MOST_SMALL_WORK,
    MOST_WORK_WITHOUT_BULKHEAD,
    Bulkhead,
    BulkheadName,
    LargeQueryThrottle,
)
from service.api.callers import Authenticator, Caller
from service.settings import Settings
from wearout.core import progress
from wearout.core.errors import ModelWarning, Refusal, within
from wearout.core.types import Json
from wearout.life.model import LifeModel
from wearout.models.kinds import build
from workers import JobQueue

_REQUEST_ID = re.compile(r"[A-Za-z0-9._:=/+-]{1,128}")
_MOST_EXCESS_BYTES = 10**9
_MOST_SECONDS_WITHOUT_BULKHEAD = 0.1  # of the processor, for work that cannot be foreseen, such as building a system
_PROBES = frozenset(("/healthz", "/readyz", "/metrics"))


@dataclass(frozen=True)
class Services:
    """What the requests of one process share."""

    settings: Settings
    registry: Registry
    jobs: JobQueue
    authenticator: Authenticator
    bulkheads: dict[BulkheadName, Bulkhead]
    throttle: LargeQueryThrottle = field(default_factory=LargeQueryThrottle)


class RequestContext:
    def __init__(self, request: Request, services: Services) -> None:
        self._services, self._started = services, time.perf_counter()
        self.request = request
        self.settings, self.limits = services.settings, services.settings.limits
        self.registry, self.jobs = services.registry, services.jobs
        offered = request.environ.get("HTTP_X_REQUEST_ID", "")
        self.id = offered if _REQUEST_ID.fullmatch(offered) else f"{random.getrandbits(96):024x}"  # no secret
        self.route = "other"
        self.caller: Caller | None = None
        self.bulkhead: BulkheadName | None = None
        self.raw_body: Json = {}
        self.warnings: list[ModelWarning] = []  # they join the answer's `warnings`
        self._work = 0.0  # announced so far
        self._clock_started = self._clock = time.thread_time()

    def begin(self) -> None:
        logs.request_id.set(self.id)
        progress.listener.set(self._pace)
        self._services.authenticator.check_host_and_origin(self.request)

    def authorize(self, role: Role) -> None:
        self.caller = self._services.authenticator.identify(self.request)
        if self.caller.token_bucket:
            self.caller.token_bucket.spend()
        self.caller.require(role)

    def model(self, raw: Any, *at: str | int) -> LifeModel:
        """The model of a reference or definition that stands `at` this path in the body."""
        with within(*at):
            return build(raw, self.resolve)

    def resolve(self, reference: str) -> LifeModel:
        # Loading a version does not make a query large. Others may be waiting for it, so it must not wait for a lane.
        before, listening = time.thread_time(), progress.listener.set(None)
        try:
            resolved = self.registry.resolve(reference)
        finally:
            progress.listener.reset(listening)
        self._clock_started += time.thread_time() - before
        self.warnings += [warning for warning in resolved.warnings if warning not in self.warnings]
        return resolved.model

    def label(self, name: str, body: Json) -> Label:
        """What a new version is called and who makes it."""
        assert self.caller
        if body.get("alias") is not None:
            self.caller.require("admin", "Setting an alias")
        author = Author(self.caller.role, self.caller.fingerprint) if self.caller.fingerprint else Author()
        return Label(name, body.get("alias"), body.get("description"), body.get("tags", {}), author)

    def _pace(self, work: float) -> None:
        """At each of the library's checkpoints: the work that it announces decides the lane, and who gives way."""
        if self.bulkhead not in (None, "transfer", "compute"):
            return
        self._work += work
        clock = time.thread_time()
        if self._work > MOST_WORK_WITHOUT_BULKHEAD or clock - self._clock_started > _MOST_SECONDS_WITHOUT_BULKHEAD:
            self.enter("compute")
        if self.bulkhead == "compute" or self._work > MOST_SMALL_WORK:
            worked, self._clock = clock - self._clock, clock
            self._services.throttle.give_way(worked)
        elif work:
            self._services.throttle.claim()

    def enter(self, bulkhead: BulkheadName) -> None:
        if not self.try_enter(bulkhead):
            raise Refusal("unavailable", "The service is busy with requests of this kind. Try again after Retry-After.")

    def try_enter(self, bulkhead: BulkheadName) -> bool:
        """Change lanes. A request is in one at most, so none can hold up a lane while it waits for another."""
        if bulkhead != self.bulkhead:
            self.leave_bulkhead()
            if self._services.bulkheads[bulkhead].enter():
                self.bulkhead = bulkhead
        return self.bulkhead is not None

    def leave_bulkhead(self) -> None:
        if self.bulkhead:
            self._services.bulkheads[self.bulkhead].leave()
            self.bulkhead = None

    def end(self, answer: Response) -> None:
        progress.listener.set(None)
        if self.bulkhead == "compute":
            self._pace(0)
        elif self.bulkhead is None and self._work <= MOST_SMALL_WORK:
            self._services.throttle.claim()
        self.leave_bulkhead()
        if answer.status_code >= 400 and may_be_large(self.request.environ):
            answer.call_on_close(self._hear_out)
        headers = answer.headers
        headers.add("X-Request-ID", self.id)
        headers.add("X-Content-Type-Options", "nosniff")
        method, status, seconds = self.request.method, answer.status_code, time.perf_counter() - self._started
        metrics.count_request(method, self.route, status, seconds)
        level = logging.DEBUG if status == 200 and self.route in _PROBES else logging.INFO
        facts = {"method": method, "path": self.request.path[:300], "status": status, "ms": round(seconds * 1e3, 2)}
        logs.log_request(level, facts | {"key": self.caller and self.caller.fingerprint})
        logs.request_id.set(None)

    def _hear_out(self) -> None:
        """Many clients read nothing until they have sent all, and would see a broken pipe in place of the refusal."""
        if self.try_enter("wait"):
            try:
                discard(self.request, self.settings.max_body_bytes + _MOST_EXCESS_BYTES)
            finally:
                self.leave_bulkhead()
