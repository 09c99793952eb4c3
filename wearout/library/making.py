"""The ways to get a `Model` without a service: `fit`, `define`, `system` and `load`."""

import io
import zipfile
import zlib
from collections.abc import Iterable, Mapping
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

import orjson
import pandas as pd

from wearout.core.errors import Refusal
from wearout.core.types import Json
from wearout.library.arguments import TABLE_LIMITS, TableSource, opened, plain, request_of
from wearout.library.model import Model
from wearout.library.origins import Defined, Opened, Origin, Trained
from wearout.life.model import LifeModel
from wearout.models import kinds
from wearout.models.training import Training
from wearout.models.version_files import FILES, MANIFEST, NAME, StoredVersion, read_local
from wearout.queries.evaluation.backtest import train_and_backtest


def fit(frame: TableSource, family: str = "weibull", covariates: Iterable[Any] | None = None, **options: Any) -> Model:
    """Fit a file in any format that the service reads, a DataFrame, a list of records or a dict of columns.

    `options` are a training job's other fields, such as `columns={"time": "hours", "event": "failed"}` and `by`.
    With `layout="events"`, `units` is the asset list, in any of the same forms.
    Raises `Refusal`, with the cause, where the input is wrong or the data has no finite estimate.
    """
    units, _ = opened(options.pop("units", None))
    request = request_of({"family": family, "covariates": covariates} | options)
    try:
        training = Training.of(request)
    except Refusal:
        _check_not_as_in_lifelines(frame, family)
        raise
    source, filename = opened(frame)
    data = training.read(source, TABLE_LIMITS, filename, units)
    fitted = train_and_backtest(data, training)
    return Model(fitted.model, fitted.summary | {"request": request}, Trained(request, data, fitted))


def _check_not_as_in_lifelines(frame: Any, family: Any) -> None:
    """As in fit(frame, "T", "E") and fit(durations, observed)."""
    is_column = isinstance(frame, pd.DataFrame) and isinstance(family, str) and family in frame.columns
    if is_column or not isinstance(family, str | None):
        detail = (
            'The second argument is the family. Give one table, and name its columns: fit(frame, columns={"time": '
            '"hours", "event": "failed"}).'
        )
        raise Refusal("invalid_request", detail, at="/family") from None


def define(definition: Mapping[str, Any]) -> Model:
    """A model without data: known parameters, a part in another environment, or a system.

    `definition` is as in the API, such as `{"family": "weibull", "parameters": {"shape": 2, "scale": 900}}`.
    A `Model` may stand wherever the API takes a reference to a version.
    """
    if not isinstance(definition, Mapping):
        raise Refusal("invalid_request", 'A definition is a dict, such as {"family": "weibull", "parameters": {...}}.')
    references: dict[Model, str] = {}
    request = _with_references(plain(definition), references)
    models: dict[str, LifeModel] = {}
    parts: dict[str, tuple[Json, Origin]] = {}
    for part, reference in references.items():
        name = part._model.version or {"name": reference, "version": 1}
        models[reference] = part._model.with_version(**name)
        parts[reference] = name, part._origin

    def resolve(reference: str) -> LifeModel:
        if reference not in models:
            detail = f"There is no registry here to find {reference!r} in. Give a Model, such as client.model(...)."
            raise Refusal("not_found", detail)
        return models[reference]

    model = kinds.build(request, resolve)
    summary = model.describe()
    return Model(_as_stored(model, None), summary | {"definition": request}, Defined(request, summary, parts))


def _with_references(value: Any, references: dict[Model, str]) -> Any:
    """With a reference in place of each `Model`, which joins `references`."""
    if isinstance(value, Model):
        return references.setdefault(value, f"local-model-{len(references) + 1}")
    if isinstance(value, dict):
        return {key: _with_references(item, references) for key, item in value.items()}
    return [_with_references(item, references) for item in value] if isinstance(value, list) else value


def system(components: Mapping[str, Model | Mapping[str, Any]], structure: str | Mapping[str, Any]) -> Model:
    """A system of named components, such as `system({"a": pump, "b": valve}, {"series": ["a", "b"]})`.

    A component is a `Model`, a definition, or a dict with one of those as `model` and its own `covariates` or `age`.
    Components that share a fit share its uncertainty.
    """
    if not isinstance(components, Mapping):
        raise Refusal("invalid_request", 'The components are a dict, such as {"a": pump}.', at="/components")
    full = {
        name: each if isinstance(each, Mapping) and "model" in each else {"model": each}
        for name, each in components.items()
    }
    return define({"components": full, "structure": structure})


def load(path: str | PathLike[str]) -> Model:
    """Open a file of `Model.save` or of the service, or the folder of a version in MLflow. No code in it is run."""
    path = Path(path).expanduser()
    return _model_in(path, str(path)) if path.is_dir() else from_archive(path.read_bytes(), str(path))


def from_archive(content: bytes, title: str) -> Model:
    """`title` names it in messages."""
    try:
        return _model_in(zipfile.Path(io.BytesIO(content)), title)
    except (zipfile.BadZipFile, zlib.error, orjson.JSONDecodeError):
        raise _not_a_model(title) from None


def _model_in(folder: Path | zipfile.Path, title: str) -> Model:
    files = {name: read_local(folder, name) for name in (*FILES, NAME)}
    if files[MANIFEST] is None:
        raise _not_a_model(title)
    name = orjson.loads(files[NAME] or b"{}")
    version = StoredVersion(title, files.get)
    return Model(_as_stored(version.standalone_model(), name), name | version.description(), Opened(version))


def _not_a_model(title: str) -> Refusal:
    return Refusal("invalid_data", f"{title} is not a saved wearout model, or is damaged.")


def _as_stored(model: LifeModel, name: Json | None) -> LifeModel:
    """A stored system fixes its parts' time units. So does one without a name, or saving would change its answers."""
    return model.with_version(**name) if name else replace(model.with_version("model", 1), version=None)
