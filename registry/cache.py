"""Keeps the models and descriptions of versions in memory, dropping the least recently used.

A model is kept by its whole entry. A name and number may come to mean another run, and a copied or renamed version has
the same run under another name.
"""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

from cachetools import LRUCache, cached

from registry.index import Entry, Index
from registry.outages import is_denial, reaching_mlflow
from registry.runs import Run
from wearout.core.errors import Refusal
from wearout.core.types import Json
from wearout.life.model import LifeModel
from wearout.models.version_files import StoredVersion

_LEAST_SIZE = 100_000  # bytes that even the smallest model counts for
_DESCRIPTIONS_KEPT = 2000


class LoadedModel(NamedTuple):
    model: LifeModel
    size: int  # in bytes
    depth: int  # how many stored definitions deep it is


class VersionCache:
    def __init__(self, index: Index, most_bytes: int) -> None:
        self._index = index
        # A model larger than the whole cache is still kept, alone.
        self._models: LRUCache[Entry, LoadedModel] = LRUCache(most_bytes, lambda loaded: min(loaded.size, most_bytes))
        # With a condition, threads that ask for the same version wait for one reading of it.
        self.load = cached(self._models, key=lambda entry: entry, condition=threading.Condition())(self._load)
        self.describe = cached(LRUCache(_DESCRIPTIONS_KEPT), key=_run_id, lock=threading.Lock())(self._describe)

    def holds(self, entry: Entry) -> bool:
        return entry in self._models

    def pinned(self, pin: Json) -> LifeModel:
        return self.load(Entry(**pin)).model

    def open(self, entry: Entry) -> StoredVersion:
        with _reading(entry):
            run = Run.open(self._index.client, entry.run_id, str(entry))

        def read(name: str) -> bytes | None:
            with _reading(entry):
                return run.read(name)

        return StoredVersion(str(entry), read)

    def _load(self, entry: Entry) -> LoadedModel:
        version = self.open(entry)
        model = version.model(self.pinned).with_version(entry.name, entry.version)
        pins = version.manifest.get("pins", {}).values()
        depth = max((1 + self.load(Entry(**pin)).depth for pin in pins), default=0)
        return LoadedModel(model, max(version.bytes_read, _LEAST_SIZE), depth)

    def _describe(self, entry: Entry) -> Json:
        return self.open(entry).description()


@contextmanager
def _reading(entry: Entry) -> Iterator[None]:
    with reaching_mlflow():
        try:
            yield
        except Exception as error:
            if is_denial(error):
                raise Refusal("unavailable", f"wearout has no permission to read the files of {entry}.") from None
            raise


def _run_id(entry: Entry) -> str:
    return entry.run_id
