"""The files of a version. They are plain data, and open with a JSON parser and NumPy alone.

version.json    format_version, label, summary, and either request and fit or definition and pins
arrays.npz      the arrays of the fit
table.npz       the training table
checksums.json  the SHA-256 of each of those
parts.zip       for a definition: the files of the versions that it rests on, by run id, without their tables

Outside the registry they travel as one zip file. If the version is registered, that also holds name.json.
"""

import hashlib
import io
import zipfile
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import orjson

from wearout.core.errors import Refusal
from wearout.core.types import Json
from wearout.data.life_data import LifeData, unpack
from wearout.life.model import LifeModel
from wearout.models import kinds, storage
from wearout.models.records import UnknownContent

FORMAT_VERSION = 1
MANIFEST, ARRAYS, TABLE, CHECKSUMS = "version.json", "arrays.npz", "table.npz", "checksums.json"
PARTS = "parts.zip"
FILES = (MANIFEST, ARRAYS, TABLE, PARTS, CHECKSUMS)
NAME = "name.json"


def read_local(folder: Path | zipfile.Path, name: str) -> bytes | None:
    return (folder / name).read_bytes() if (folder / name).is_file() else None


def to_json(value: Any) -> bytes:
    return orjson.dumps(value, option=orjson.OPT_SERIALIZE_NUMPY, default=lambda array: array.tolist())


def version_files(content: Json, archives: Mapping[str, bytes]) -> dict[str, bytes]:
    """The manifest, which holds `content`, then the `archives`, and the checksums of them all."""
    files = {MANIFEST: to_json({"format_version": FORMAT_VERSION} | content), **archives}
    return files | {CHECKSUMS: to_json({name: hashlib.sha256(data).hexdigest() for name, data in files.items()})}


def parts_archive(pins: Iterable[Json], open_pin: Callable[[Json], "StoredVersion"]) -> bytes:
    """The pinned versions and those that they pin in turn, so that a definition opens without the registry."""
    files: dict[str, bytes] = {}
    waiting = list(pins)
    while waiting:
        pin = waiting.pop()
        if f"{pin['run_id']}/{MANIFEST}" not in files:
            version = open_pin(pin)
            files |= {f"{pin['run_id']}/{name}": data for name, data in version.model_files().items()}
            waiting += version.manifest.get("pins", {}).values()
    return _zipped(files)


def _zipped(files: Mapping[str, bytes]) -> bytes:
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for name, data in files.items():
            archive.writestr(name, data)
    return buffer.getvalue()


class StoredVersion:
    """Opens a version's files through `read`, which gives None for one that is gone."""

    def __init__(self, title: str, read: Callable[[str], bytes | None]) -> None:
        self._title, self._read = title, read
        self.bytes_read = 0
        text = self._fetch(MANIFEST)
        self.manifest = self._parse(MANIFEST, text)
        # Before the checksum, which a later format may keep differently.
        found = self.manifest.get("format_version")
        if found not in (FORMAT_VERSION, None):
            raise self._unsupported(f"it has format_version {found!r:.40}, and this release reads {FORMAT_VERSION}")
        self._checksums = self._parse(CHECKSUMS, self._fetch(CHECKSUMS))
        self._verify(MANIFEST, text)

    def model(self, open_pin: Callable[[Json], LifeModel]) -> LifeModel:
        """`open_pin` gives the model of a pin: the `name`, `version` and `run_id` that a reference once meant."""
        if "fit" in self.manifest:
            try:
                return storage.load(self.manifest["fit"], self._verified(ARRAYS))
            except UnknownContent as unknown:
                raise self._unsupported(str(unknown)) from None
        if "definition" not in self.manifest:
            raise self._unsupported("it is neither a fit nor a definition")
        parts = {reference: open_pin(pin) for reference, pin in self.manifest["pins"].items()}
        try:
            return kinds.build(self.manifest["definition"], parts.__getitem__)
        except Refusal as refusal:
            if refusal.code != "invalid_request":
                raise
            # The release that stored it found it valid.
            raise self._unsupported(f"its definition is refused ({refusal.detail.rstrip('.')})") from None

    def standalone_model(self) -> LifeModel:
        """The model from these files alone: a definition carries the versions that it pins."""
        parts = self.parts()
        opened: dict[tuple[str, int, str], LifeModel] = {}

        def open_pin(pin: Json) -> LifeModel:
            key = name, version, run_id = pin["name"], pin["version"], pin["run_id"]
            if key not in opened:
                opened[key] = parts[run_id].model(open_pin).with_version(name, version)
            return opened[key]

        return self.model(open_pin)

    def parts(self) -> dict[str, "StoredVersion"]:
        """By run id: the versions that a definition rests on, at any depth."""
        if not self.manifest.get("pins"):
            return {}
        folders = zipfile.Path(io.BytesIO(self._verified(PARTS))).iterdir()
        return {each.name: StoredVersion(f"A part of {self._title}", partial(read_local, each)) for each in folders}

    def archive(self, name: Json | None) -> bytes:
        """All its files as one zip file. `name` is the `name` and `version` under which it is registered."""
        listed = [file for file in FILES if file in self._checksums]
        files = {file: self._verified(file) for file in listed} | {CHECKSUMS: orjson.dumps(self._checksums)}
        return _zipped(files | {NAME: orjson.dumps(name)} if name else files)

    def model_files(self) -> dict[str, bytes]:
        """The files that `model` needs."""
        names = [MANIFEST, ARRAYS] if "fit" in self.manifest else [MANIFEST]
        return {name: self._verified(name) for name in names} | {CHECKSUMS: orjson.dumps(self._checksums)}

    def table(self) -> LifeData:
        if "fit" not in self.manifest:
            raise Refusal("not_found", f"{self._title} is a definition, so it has no training table.")
        return unpack(self._verified(TABLE))

    def description(self) -> Json:
        """The part of the version document that never changes."""
        shown = ("description", "tags", "created_by", "job_id", "request", "definition", "pins")
        if "summary" not in self.manifest:
            raise self._unsupported("it has no summary")
        return self.manifest["summary"] | {key: self.manifest[key] for key in shown if key in self.manifest}

    def _fetch(self, name: str) -> bytes:
        data = self._read(name)
        if data is None:
            raise self._damaged(f"{name} is missing")
        self.bytes_read += len(data)
        return data

    def _parse(self, name: str, text: bytes) -> Json:
        try:
            parsed = orjson.loads(text)
        except orjson.JSONDecodeError:
            parsed = None
        if not isinstance(parsed, dict):
            raise self._damaged(f"{name} is not a JSON object")
        return parsed

    def _verify(self, name: str, data: bytes) -> bytes:
        if hashlib.sha256(data).hexdigest() != self._checksums.get(name):
            raise self._damaged(f"{name} does not match its checksum")
        return data

    def _verified(self, name: str) -> bytes:
        return self._verify(name, self._fetch(name))

    def _unsupported(self, cause: str) -> Refusal:
        return Refusal("unsupported", f"{self._title} was stored by another release: {cause}. Upgrade wearout.")

    def _damaged(self, cause: str) -> Refusal:
        return Refusal(
            "unavailable", f"{self._title} is damaged: {cause}. Restore it from a backup, or train it again."
        )
