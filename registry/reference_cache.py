"""Remembers which version each reference means, so that a warm prediction does not wait for MLflow.

An answer is refreshed in the background before it grows too old to trust. If MLflow does not answer, the old answer is
still given, marked as stale. A reference that was never looked up has nothing to fall back on, so it is refused.
"""

import math
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor, wait
from dataclasses import dataclass

from cachetools import LRUCache

from registry.index import Entry
from registry.outages import NO_ANSWER, Outage
from registry.references import Reference

# In seconds.
_REFRESH_AFTER = 0.8  # a reference in steady use is then looked up again, while its callers go on
_TRUSTED_FOR = 1.8
_REFRESH_TIMEOUT = 2.0  # how long a caller waits for MLflow when there is an older answer to fall back on
_DOWN_FOR = 5.0  # after MLflow has failed, nobody waits for it for this long

_MOST_REFERENCES = 10_000
_REFRESH_THREADS = 4


@dataclass
class _Cached:
    entry: Entry
    checked_at: float  # when the look-up that gave `entry` began
    refresh: Future[None] | None = None  # the one under way
    refresh_began_at: float = -math.inf  # the latest, whether or not it succeeded
    gone: bool = False  # MLflow has answered that the reference no longer means anything

    def is_trusted(self, now: float) -> bool:
        return now - self.checked_at <= _TRUSTED_FOR

    def needs_refresh(self, now: float) -> bool:
        return self.refresh is None and now - max(self.checked_at, self.refresh_began_at) > _REFRESH_AFTER


class ReferenceCache:
    def __init__(self, find: Callable[[Reference], Entry]) -> None:
        self._find = find
        self._known: LRUCache[Reference, _Cached] = LRUCache(_MOST_REFERENCES)
        self._lock = threading.Lock()
        self._refreshers = ThreadPoolExecutor(_REFRESH_THREADS, "registry")
        self._down_until = 0.0
        self._expiries = 0  # calls of `expire`, by which a look-up can tell that one came while it ran
        self._probe_lock = threading.Lock()  # while MLflow hangs, one thread at a time waits for it

    def follow(self, reference: Reference) -> tuple[Entry, bool]:
        """The version, and whether it is stale: only the last one known, because MLflow does not answer."""
        now = time.monotonic()
        with self._lock:
            cached = self._known.get(reference)
            if cached and cached.needs_refresh(now):
                cached.refresh_began_at = now
                cached.refresh = self._refreshers.submit(self._refresh, reference, cached)
            refresh = cached.refresh if cached else None
        if cached is None:
            return self._look_up(reference), False
        if cached.is_trusted(now):
            return cached.entry, False
        if refresh is not None and now >= self._down_until:
            timed_out = wait([refresh], _REFRESH_TIMEOUT).not_done
            if timed_out:
                self._mark_down()
        if cached.gone:
            return self._look_up(reference), False
        return cached.entry, not cached.is_trusted(now)

    def expire(self, name: str) -> None:
        """Look up every reference to `name` afresh. Look-ups already under way no longer count."""
        with self._lock:
            self._expiries += 1
            self._down_until = 0.0
            for reference in [each for each in self._known if each.name == name]:
                self._known[reference] = _Cached(self._known[reference].entry, checked_at=-math.inf)

    def _look_up(self, reference: Reference) -> Entry:
        """Ask MLflow in the caller's thread, for a reference with no answer to fall back on."""
        began = time.monotonic()
        expiries = self._expiries
        is_probe = began < self._down_until
        if is_probe and not self._probe_lock.acquire(blocking=False):
            raise Outage(NO_ANSWER)
        try:
            entry = self._find(reference)
        except Outage:
            self._mark_down()
            raise
        finally:
            if is_probe:
                self._probe_lock.release()
        with self._lock:
            self._down_until = 0.0
            if expiries == self._expiries:  # else the answer may date from before a change made here
                self._known[reference] = _Cached(entry, began)
                self._remember_by_number(entry)
        return entry

    def _refresh(self, reference: Reference, cached: _Cached) -> None:
        began = time.monotonic()
        try:
            cached.entry = self._find(reference)
            cached.checked_at = began
            self._down_until = 0.0
            with self._lock:
                self._remember_by_number(cached.entry)
        except Outage:
            self._mark_down()
        except Exception:  # it is gone; the next caller's own look-up gives the reason
            cached.gone = True
            with self._lock:
                if self._known.get(reference) is cached:
                    del self._known[reference]
        finally:
            with self._lock:
                cached.refresh = None

    def _remember_by_number(self, entry: Entry) -> None:
        """A version reached by an alias can then be asked for by its number during an outage."""
        self._known.setdefault(Reference(entry.name, entry.version), _Cached(entry, checked_at=-math.inf))

    def _mark_down(self) -> None:
        self._down_until = time.monotonic() + _DOWN_FOR
