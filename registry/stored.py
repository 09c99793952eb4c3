"""Writes the files of a version. `wearout.models.version_files` describes and reads them."""

import hashlib
import io
from collections.abc import Callable, Iterable, Mapping
from dataclasses import asdict
from typing import Any
from zipfile import ZipFile

import orjson

from registry.label import Label
from wearout.core.types import Json
from wearout.models.version_files import CHECKSUMS, FORMAT_VERSION, MANIFEST, StoredVersion


def to_json(value: Any) -> bytes:
    return orjson.dumps(value, option=orjson.OPT_SERIALIZE_NUMPY, default=lambda array: array.tolist())


def files_of(label: Label, content: Json, arrays: Mapping[str, bytes]) -> dict[str, bytes]:
    about = {"description": label.description, "tags": dict(label.tags), "created_by": asdict(label.author)}
    files = {MANIFEST: to_json({"format_version": FORMAT_VERSION} | about | content), **arrays}
    return files | {CHECKSUMS: to_json({name: hashlib.sha256(data).hexdigest() for name, data in files.items()})}


def parts_archive(pins: Iterable[Json], open_pin: Callable[[Json], StoredVersion]) -> bytes:
    """The pinned versions and those that they pin in turn, so that MLflow can serve a definition by itself."""
    buffer = io.BytesIO()
    waiting = list(pins)
    written = set()
    with ZipFile(buffer, "w") as archive:
        while waiting:
            pin = waiting.pop()
            if pin["run_id"] in written:
                continue
            written.add(pin["run_id"])
            version = open_pin(pin)
            for name, data in version.model_files().items():
                archive.writestr(f"{pin['run_id']}/{name}", data)
            waiting += version.manifest.get("pins", {}).values()
    return buffer.getvalue()
