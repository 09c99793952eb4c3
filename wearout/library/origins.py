"""Where a library model came from, which gives its training table and its files. Files are made only when needed."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass

from wearout.core.errors import Refusal
from wearout.core.types import Json
from wearout.data.life_data import LifeData, pack
from wearout.models import storage
from wearout.models.trainer import Fitted
from wearout.models.version_files import ARRAYS, CHECKSUMS, PARTS, TABLE, StoredVersion, parts_archive, version_files


class Origin:
    def table(self) -> LifeData | None:
        """The training table; None for a definition."""
        return None

    def stored(self) -> StoredVersion:
        """The model's files, as the registry would hold them."""
        raise Refusal("unsupported", "Only a model from fit, define, system, load or a Client can be saved.")


NO_ORIGIN = Origin()


@dataclass(frozen=True)
class Trained(Origin):
    request: Json
    data: LifeData
    fitted: Fitted

    def table(self) -> LifeData:
        return self.data

    def stored(self) -> StoredVersion:
        tree, arrays = storage.dump(self.fitted.model)
        content = {"request": self.request, "summary": self.fitted.summary, "fit": tree}
        return _in_memory(content, {ARRAYS: arrays, TABLE: pack(self.data)})


@dataclass(frozen=True)
class Defined(Origin):
    definition: Json
    summary: Json
    parts: Mapping[str, tuple[Json, Origin]]  # by reference: the `name` and `version` of that model, and its origin

    def stored(self) -> StoredVersion:
        pins = {}
        versions: dict[str, StoredVersion] = {}
        for reference, (name, origin) in self.parts.items():
            part = origin.stored()
            run_id = hashlib.sha256(part.model_files()[CHECKSUMS]).hexdigest()[:32]  # its content stands for a run
            pins[reference] = name | {"run_id": run_id}
            versions |= {run_id: part} | part.parts()
        archives = {PARTS: parts_archive(pins.values(), lambda pin: versions[pin["run_id"]])} if pins else {}
        return _in_memory({"definition": self.definition, "pins": pins, "summary": self.summary}, archives)


@dataclass(frozen=True)
class Opened(Origin):
    version: StoredVersion

    def table(self) -> LifeData | None:
        return self.version.table() if "fit" in self.version.manifest else None

    def stored(self) -> StoredVersion:
        return self.version


def _in_memory(content: Json, archives: Mapping[str, bytes]) -> StoredVersion:
    return StoredVersion("The model", version_files(content, archives).get)
