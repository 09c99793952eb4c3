"""A fitted model as plain data: a JSON tree, and an .npz file of the arrays that the tree names.

The kinds below and their fields' names are the stored format. A field may be added with a default; never renamed.
"""

import dataclasses
import inspect
import io
import math
from typing import Any

import numpy as np

from wearout.core.types import Json
from wearout.families import FAMILIES
from wearout.life.model import LifeModel
from wearout.models.cox.baseline import Baselines
from wearout.models.cox.model import CoxModel
from wearout.models.cox.strata import Strata
from wearout.models.parametric.likelihood import Rows, Sample
from wearout.models.parametric.model import FitUncertainty, ParametricModel
from wearout.terms.covariate import Categorical, Numeric
from wearout.terms.design import Design
from wearout.terms.expansion import Factor
from wearout.terms.transforms import TRANSFORMS

_KINDS: dict[str, type] = {
    "parametric": ParametricModel,
    "evidence": FitUncertainty,
    "sample": Sample,
    "rows": Rows,
    "cox": CoxModel,
    "baselines": Baselines,
    "strata": Strata,
    "design": Design,
    "factor": Factor,
    "numeric": Numeric,
    "categorical": Categorical,
}
_NAMES = {kind: name for name, kind in _KINDS.items()}
# Fields that name a formula, of which a later release may have more.
_CHOICES: dict[tuple[str, str], set[str | None]] = {
    ("parametric", "family"): set(FAMILIES),
    ("cox", "family"): {"cox", "kaplan_meier"},
    ("factor", "transform"): {None, *TRANSFORMS},
}


class UnknownContent(ValueError):
    """The tree holds something that this release does not know. To leave it out could give a wrong number."""


def dump(model: LifeModel) -> tuple[Json, bytes]:
    arrays: dict[str, Any] = {}

    def plain(value: Any, path: str) -> Any:
        if type(value) in _NAMES:
            names = [field.name for field in dataclasses.fields(value) if field.init]
            return {"$kind": _NAMES[type(value)]} | {
                name: plain(getattr(value, name), f"{path}.{name}") for name in names
            }
        if isinstance(value, np.ndarray) or (isinstance(value, float) and not math.isfinite(value)):
            arrays[path] = value
            return {"$array": path}
        if isinstance(value, tuple):
            return [plain(item, f"{path}.{index}") for index, item in enumerate(value)]
        return value.item() if isinstance(value, np.generic) else value

    tree = plain(model, "model")
    buffer = io.BytesIO()
    np.savez(buffer, allow_pickle=False, **arrays)
    return tree, buffer.getvalue()


def load(tree: Json, arrays: bytes) -> LifeModel:
    def rebuilt(value: Any) -> Any:
        if isinstance(value, list):
            return tuple(map(rebuilt, value))
        if not isinstance(value, dict):
            return value
        if "$array" in value:
            return stored[value["$array"]][()]
        if "$kind" in value:
            return _instance(value["$kind"], {name: rebuilt(item) for name, item in value.items() if name != "$kind"})
        return value

    with np.load(io.BytesIO(arrays), allow_pickle=False) as stored:
        return rebuilt(tree)


def _instance(kind: str, values: Json) -> Any:
    if kind not in _KINDS:
        raise UnknownContent(f"the kind {kind!r} is unknown")
    signature = inspect.signature(_KINDS[kind])
    for name, value in values.items():
        if name not in signature.parameters:
            raise UnknownContent(f"the field {name!r} of {kind!r} is unknown")
        if (kind, name) in _CHOICES and value not in _CHOICES[kind, name]:
            raise UnknownContent(f"the {name} {value!r} is unknown")
    try:
        signature.bind(**values)
    except TypeError as error:
        raise UnknownContent(f"{kind!r} is {error}") from None
    return _KINDS[kind](**values)
