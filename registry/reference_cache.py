"""Remembers which version each reference points to, so that a warm prediction does not wait for MLflow."""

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

_REFRESH_AFTER = 0.8  # seconds; a reference in steady use is looked up again behind its callers' backs
_TRUSTED_FOR = 1.8
_PATIENCE = 2.0  # how long a caller waits for MLflow when there is an older answer to fall back on
_DOWN_FOR = 5.0  # after MLflow has failed, nobody waits for it for this long


@dataclass
class _Pointer:
    entry: Entry
    checked: float  # when the look-up that gave `entry` began
    lookup: Future[None] | None = None
    asked: float = -math.inf
    gone: bool = False


class ReferenceCache:
    def __init__(self, find: Callable[[Reference], Entry]) -> None:
        self._find = find
        self._known: LRUCache[Reference, _Pointer] = LRUCache(10_000)
        self._lock = threading.Lock()
        self._lookups = ThreadPoolExecutor(4, "registry")
        self._down_until = 0.0
        self._changes = 0
        self._scout = threading.Lock()

    def follow(self, reference: Reference) -> tuple[Entry, bool]:
        """The version, and whether it is only the last one known because MLflow does not answer."""
        now = time.monotonic()
        with self._lock:
            pointer = self._known.get(reference)
            if pointer and pointer.lookup is None and now - max(pointer.checked, pointer.asked) > _REFRESH_AFTER:
                pointer.asked = now
                pointer.lookup = self._lookups.submit(self._refresh, reference, pointer)
            lookup = pointer.lookup if pointer else None
        if pointer is None:
            return self._first_look(reference), False
        if now - pointer.checked <= _TRUSTED_FOR:
            return pointer.entry, False
        if lookup is not None and now >= self._down_until and wait([lookup], _PATIENCE).not_done:
            self._down_until = time.monotonic() + _DOWN_FOR
        if pointer.gone:
            return self._first_look(reference), False
        return pointer.entry, now - pointer.checked > _TRUSTED_FOR

    def expire(self, name: str) -> None:
        """Look up every reference to `name` afresh. Look-ups already under way no longer count."""
        with self._lock:
            self._changes += 1
            self._down_until = 0.0
            for reference in [each for each in self._known if each.name == name]:
                self._known[reference] = _Pointer(self._known[reference].entry, checked=-math.inf)

    def _first_look(self, reference: Reference) -> Entry:
        began, changes = time.monotonic(), self._changes
        scouting = began < self._down_until  # while MLflow hangs, one thread at a time waits for it
        if scouting and not self._scout.acquire(blocking=False):
            raise Outage(NO_ANSWER)
        try:
            entry = self._find(reference)
        except Outage:
            self._down_until = time.monotonic() + _DOWN_FOR
            raise
        finally:
            if scouting:
                self._scout.release()
        with self._lock:
            self._down_until = 0.0
            if changes == self._changes:  # else the answer may date from before a change made here
                self._known[reference] = _Pointer(entry, began)
                self._note_number(entry)
        return entry

    def _note_number(self, entry: Entry) -> None:
        """A version reached by an alias can then be asked for by its number during an outage."""
        self._known.setdefault(Reference(entry.name, entry.version), _Pointer(entry, checked=-math.inf))

    def _refresh(self, reference: Reference, pointer: _Pointer) -> None:
        began = time.monotonic()
        try:
            pointer.entry = self._find(reference)
            pointer.checked, self._down_until = began, 0.0
            with self._lock:
                self._note_number(pointer.entry)
        except Outage:
            self._down_until = time.monotonic() + _DOWN_FOR
        except Exception:  # it is gone; the next caller's own look-up gives the reason
            pointer.gone = True
            with self._lock:
                if self._known.get(reference) is pointer:
                    del self._known[reference]
        finally:
            with self._lock:
                pointer.lookup = None
