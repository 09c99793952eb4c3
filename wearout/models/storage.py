"""A fitted model as plain data: a JSON tree, and an .npz file of the arrays that the tree names.

In the tree, an object with "$kind" is a model or a `Record` within one. An object with "$array" stands for the array
of that name. One with "$models" stands for `ManyModels`: a run of bytes that holds each one's own tree and file,
compressed, with the `offsets` at which they begin.
"""

import io
import math
import zlib
from typing import Any

import numpy as np
import orjson

from wearout.core.types import Json
from wearout.life.model import LifeModel
from wearout.models.kinds import KINDS, kind_of
from wearout.models.records import KIND, ManyModels, Record

_ARRAY = "$array"
_MODELS = "$models"
_FORMAT = "format_version"  # of the kind; left out while it is 1
_FORMS = {kind.name: kind.stored_form for kind in KINDS if kind.stored_form}


def dump(model: LifeModel) -> tuple[Json, bytes]:
    """The tree and the .npz file."""
    arrays: dict[str, Any] = {}
    tree = _without_arrays(model, "model", arrays)
    buffer = io.BytesIO()
    np.savez(buffer, allow_pickle=False, **arrays)
    return tree, buffer.getvalue()


def load(tree: Json, npz: bytes) -> LifeModel:
    """Raises `UnknownContent` for a kind, format, field or formula of a later release."""
    records: list[Record] = []
    with np.load(io.BytesIO(npz), allow_pickle=False) as arrays:
        model = _with_arrays(tree, arrays, records)
    if isinstance(model, Record):
        model.expect(*_FORMS)
    for record in records:
        record.check_all_read()
    return model


def _fields(model: LifeModel) -> Json:
    name = kind_of(model).name
    form = _FORMS[name]
    fields = {KIND: name} | form.dump(model)
    if form.format_version > 1:
        fields[_FORMAT] = form.format_version
    return fields


def _model(stored: Record) -> LifeModel:
    form = _FORMS[stored.kind]
    if _FORMAT in stored:
        stored.one_of(_FORMAT, range(1, form.format_version + 1))
    return form.load(stored)


def _packed(models: ManyModels) -> Json:
    parts = [zlib.compress(orjson.dumps(tree) + b"\n" + npz, level=1) for tree, npz in map(dump, models)]
    return {_MODELS: np.frombuffer(b"".join(parts), np.uint8), "offsets": np.cumsum([0, *map(len, parts)])}


def _unpacked(packed: np.ndarray, offsets: np.ndarray) -> ManyModels:
    def load_one(index: int) -> LifeModel:
        tree, npz = zlib.decompress(packed[offsets[index] : offsets[index + 1]].data).split(b"\n", 1)
        return load(orjson.loads(tree), npz)

    load_one(0)  # so that the form of a later release is refused at once
    return ManyModels(len(offsets) - 1, load_one)


def _without_arrays(value: Any, path: str, arrays: dict[str, Any]) -> Any:
    """`value` as JSON. Its arrays, and the numbers that JSON cannot hold, move to `arrays` under their paths."""
    if isinstance(value, LifeModel):
        value = _fields(value)
    if isinstance(value, ManyModels):
        value = _packed(value)
    if isinstance(value, np.ndarray) or (isinstance(value, float) and not math.isfinite(value)):
        arrays[path] = value
        return {_ARRAY: path}
    if isinstance(value, dict):
        return {name: _without_arrays(item, f"{path}.{name}", arrays) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return [_without_arrays(item, f"{path}.{index}", arrays) for index, item in enumerate(value)]
    return value.item() if isinstance(value, np.generic) else value


def _with_arrays(value: Any, arrays: Any, records: list[Record]) -> Any:
    """The reverse, with lists as tuples. Each record that is made joins `records`."""
    if isinstance(value, list):
        return tuple(_with_arrays(item, arrays, records) for item in value)
    if not isinstance(value, dict):
        return value
    if _ARRAY in value:
        return arrays[value[_ARRAY]][()]  # the index turns an array without axes into a number
    fields = {name: _with_arrays(item, arrays, records) for name, item in value.items() if name != KIND}
    if _MODELS in value:
        return _unpacked(fields[_MODELS], fields["offsets"])
    if KIND not in value:
        return fields
    records.append(Record(value[KIND], fields))
    return _model(records[-1]) if value[KIND] in _FORMS else records[-1]
