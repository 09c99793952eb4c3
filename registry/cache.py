"""Versions that have been opened, kept by their run's id: unlike a name and number, it never comes to mean another."""

import threading
from typing import NamedTuple

from cachetools import LRUCache, cached

from registry.index import Entry, Index
from registry.outages import reaching_mlflow
from registry.runs import Run
from registry.stored import StoredVersion
from wearout.life.model import LifeModel
from wearout.types import Json

_LEAST_WEIGHT = 100_000  # bytes that even the smallest model counts for
_DESCRIPTIONS_KEPT = 2000


class Loaded(NamedTuple):
    model: LifeModel
    weight: int
    depth: int  # how many stored definitions deep it is


class VersionCache:
    def __init__(self, index: Index, most_bytes: int) -> None:
        self._index = index
        # A model larger than the whole cache is still kept, alone.
        self._models: LRUCache[str, Loaded] = LRUCache(most_bytes, lambda loaded: min(loaded.weight, most_bytes))
        self.load = cached(self._models, key=_run_id, condition=threading.Condition())(self._load)
        self.describe = cached(LRUCache(_DESCRIPTIONS_KEPT), key=_run_id, lock=threading.Lock())(self._describe)

    def holds(self, entry: Entry) -> bool:
        return entry.run_id in self._models

    def pinned(self, pin: Json) -> LifeModel:
        return self.load(Entry(**pin)).model

    def open(self, entry: Entry) -> StoredVersion:
        with reaching_mlflow():
            run = Run(self._index.client, entry.run_id)
        return StoredVersion(str(entry), reaching_mlflow()(run.read))

    def _load(self, entry: Entry) -> Loaded:
        version = self.open(entry)
        model = version.model(self.pinned)
        model.become(entry.name, entry.version)
        depth = max((1 + self.load(Entry(**pin)).depth for pin in version.manifest.get("pins", {}).values()), default=0)
        return Loaded(model, max(version.bytes_read, _LEAST_WEIGHT), depth)

    def _describe(self, entry: Entry) -> Json:
        return self.open(entry).description()


def _run_id(entry: Entry) -> str:
    return entry.run_id
