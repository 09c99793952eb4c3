"""The state of one request: who calls, which bulkhead it is in, and all that a view needs to answer it."""

import random
import re
import time
from dataclasses import dataclass, field
from typing import Any

from flask import Request, current_app, g, request

from registry import Author, Label, Registry
from service import logs
from service.access import Role
from service.api.answers import LoginNeeded
from service.api.bodies import discard, may_be_large
from service.api.bulkheads import Bulkhead, BulkheadName, LargeQueryThrottle
from service.api.callers import Authenticator, Caller, check_own_page
from service.settings import Settings
from wearout.core import progress
from wearout.core.errors import ModelWarning, Refusal, within
from wearout.core.types import Json
from wearout.data.life_data import LifeData
from wearout.life.model import LifeModel
from wearout.models.kinds import build
from workers import JobQueue

# In points of work, about 10 ns each, as the library announces them.
_MOST_SMALL_WORK = 2e5  # a query with more gives way to small ones
_MOST_WORK_WITHOUT_BULKHEAD = 1e6
_MOST_SECONDS_WITHOUT_BULKHEAD = 0.1  # of CPU time, for work that cannot be foreseen, such as building a system

_REQUEST_ID = re.compile(r"[A-Za-z0-9._:=/+-]{1,128}")
_MOST_EXCESS_BYTES = 10**9  # how far past its limit a refused body is still drained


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
    """From its making to `close`, it names this thread's log lines and listens to the library's checkpoints."""

    def __init__(self, request: Request, services: Services) -> None:
        self.request = request
        self.settings = services.settings
        self.limits = services.settings.limits
        self.registry = services.registry
        self.jobs = services.jobs
        self.id = _request_id(request)
        self.route = "other"  # the label in the metrics; an endpoint sets its rule
        self.is_page = False  # whether a browser gets a refusal as a page; an endpoint sets it
        self.caller: Caller | None = None
        self.bulkhead: BulkheadName | None = None
        self.raw_body: Json = {}  # as parsed, before it is checked
        self.warnings: list[ModelWarning] = []  # they join the answer's `warnings`

        self._services = services
        self._started = time.perf_counter()
        self._announced_work = 0.0
        self._cpu_at_start = time.thread_time()
        self._cpu_when_throttled = self._cpu_at_start  # the throttle has been told of the CPU time up to here

        logs.request_id.set(self.id)
        progress.listener.set(self._on_checkpoint)

    # Access

    def check_host_and_origin(self) -> None:
        self._services.authenticator.check_host_and_origin(self.request)

    def authorize(self, role: Role, *, is_own_form: bool = False) -> None:
        """Refuse an unknown key, a key past its rate, or one below `role`."""
        self.caller = self._services.authenticator.identify(self.request, is_own_form=is_own_form)
        if self.caller.token_bucket:
            self.caller.token_bucket.spend()
        self.caller.require(role)

    def authorize_form(self, role: Role) -> None:
        """For a page's form, and the page that holds it. The browser's login counts, so other sites are refused."""
        if self.request.method not in ("GET", "HEAD"):
            check_own_page(self.request)
        try:
            self.authorize(role, is_own_form=True)
        except Refusal as refusal:
            login = self.request.authorization
            has_low_login = refusal.code == "forbidden" and login is not None and login.type == "basic"
            if refusal.code == "unauthorized" or has_low_login:  # after a 403, a browser never asks for another
                raise LoginNeeded(role) from None
            raise

    # Models

    def model(self, raw: Any, *at: str | int) -> LifeModel:
        """The model of a reference or definition that stands `at` this path in the body."""
        with within(*at):
            return build(raw, self.resolve)

    def resolve(self, reference: str) -> LifeModel:
        """The stored version that `reference` names.

        Loading it does not count as the query's work. Other requests may be waiting for the same version, so the
        loading must not be made to wait at a checkpoint.
        """
        cpu_before = time.thread_time()
        token = progress.listener.set(None)
        try:
            resolved = self.registry.resolve(reference)
        finally:
            progress.listener.reset(token)
        self._cpu_at_start += time.thread_time() - cpu_before
        self.warnings += [warning for warning in resolved.warnings if warning not in self.warnings]
        return resolved.model

    def training_data(self, model: LifeModel) -> LifeData | None:
        """The table that the model was fitted to. None for a definition, even one that only names a fitted version."""
        if model.version is None:
            return None
        try:
            return self.registry.training_data(model.version["name"], model.version["version"])
        except Refusal as refusal:
            if refusal.code != "not_found":
                raise
            return None

    def label(self, name: str, body: Json) -> Label:
        """What a new version is called and who makes it."""
        assert self.caller
        if body.get("alias") is not None:
            self.caller.require("admin", "Setting an alias")
        if body.get("promote") is not None:
            self.caller.require("admin", "Promoting a version")
        return Label(name, body.get("alias"), body.get("description"), body.get("tags", {}), self.author)

    @property
    def author(self) -> Author:
        assert self.caller
        return Author(self.caller.role, self.caller.fingerprint) if self.caller.fingerprint else Author()

    # Sharing the process with other requests

    def enter(self, bulkhead: BulkheadName) -> None:
        if not self.try_enter(bulkhead):
            raise Refusal("unavailable", "The service is busy with requests of this kind. Try again after Retry-After.")

    def try_enter(self, bulkhead: BulkheadName) -> bool:
        """Move to this bulkhead. A request is in one at most, so it cannot block one while it waits for another."""
        if bulkhead != self.bulkhead:
            self._release()
            if self._services.bulkheads[bulkhead].enter():
                self.bulkhead = bulkhead
        return self.bulkhead is not None

    def _release(self) -> None:
        if self.bulkhead:
            self._services.bulkheads[self.bulkhead].leave()
            self.bulkhead = None

    def _on_checkpoint(self, work: float) -> None:
        """The work announced so far decides whether a query needs the compute bulkhead, and whether it gives way."""
        if self.bulkhead not in (None, "transfer", "compute"):
            return  # not a query: its own bulkhead limits it
        self._announced_work += work
        cpu_now = time.thread_time()
        outruns_estimate = cpu_now - self._cpu_at_start > _MOST_SECONDS_WITHOUT_BULKHEAD
        if self._announced_work > _MOST_WORK_WITHOUT_BULKHEAD or outruns_estimate:
            self.enter("compute")

        if self.bulkhead == "compute" or self._announced_work > _MOST_SMALL_WORK:
            self._give_way(cpu_now)
        elif work > 0:
            self._services.throttle.note_small_query()

    def _give_way(self, cpu_now: float) -> None:
        cpu_seconds = cpu_now - self._cpu_when_throttled
        self._cpu_when_throttled = cpu_now
        self._services.throttle.give_way(cpu_seconds)

    # The end of the request

    def finish_work(self) -> None:
        """Once the answer is written: a large query takes its last rest, and any request leaves its bulkhead."""
        if self.bulkhead == "compute":
            self._give_way(time.thread_time())
        elif self.bulkhead is None and self._announced_work <= _MOST_SMALL_WORK:
            self._services.throttle.note_small_query()
        self._release()

    def elapsed_seconds(self) -> float:
        return time.perf_counter() - self._started

    def close(self) -> None:
        self._release()
        progress.listener.set(None)
        logs.request_id.set(None)

    def drain_body(self) -> None:
        """Read and drop the rest of a large body, after its refusal was sent.

        Many clients read nothing until they have sent all, and would see a broken pipe in place of the refusal.
        """
        if may_be_large(self.request.environ) and self.try_enter("wait"):
            try:
                discard(self.request, self.settings.max_body_bytes + _MOST_EXCESS_BYTES)
            finally:
                self._release()


def current_context() -> RequestContext:
    """The context of the request that Flask is serving, made on first use."""
    if "context" not in g:
        # Not the proxy: a refused body is drained after Flask has let go of the request.
        own_request = request._get_current_object()  # type: ignore[attr-defined]
        g.context = RequestContext(own_request, current_app.extensions["wearout"])
    return g.context


def _request_id(request: Request) -> str:
    """The caller's `X-Request-ID` if it is safe to log, or else a random one, which need not be secret."""
    offered = request.environ.get("HTTP_X_REQUEST_ID", "")
    if _REQUEST_ID.fullmatch(offered):
        return offered
    return f"{random.getrandbits(96):024x}"
