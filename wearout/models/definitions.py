"""A model in a request: a reference to a version, or a definition."""

from collections.abc import Callable
from typing import Any, NamedTuple

from marshmallow import Schema

from wearout.core.errors import Refusal
from wearout.core.fields import load
from wearout.core.types import Json
from wearout.life.model import LifeModel
from wearout.life.references import Builder, ModelField
from wearout.models.environment.model import InEnvironmentSchema, in_environment
from wearout.models.parametric.known import KnownModelSchema, known_model
from wearout.models.systems.definition import SystemSchema, system

__all__ = ["DEFINITIONS", "ModelField", "build"]

MOST_NESTED = 16


class _Kind(NamedTuple):
    keys: set[str]  # any of which marks a definition as of this kind
    schema: Schema
    make: Callable[[Json, Builder], LifeModel]


_KINDS = (
    _Kind({"family", "parameters"}, KnownModelSchema(), lambda definition, _: known_model(definition)),
    _Kind({"base", "environment"}, InEnvironmentSchema(), in_environment),
    _Kind({"components", "structure"}, SystemSchema(), system),
)

DEFINITIONS = tuple(type(kind.schema) for kind in _KINDS)


def build(model: Any, resolve: Callable[[str], LifeModel], depth: int = 0) -> LifeModel:
    """The model that a `ModelField` names or defines. `resolve` looks up a reference."""
    if isinstance(model, str):
        return resolve(model)
    if depth > MOST_NESTED:
        raise Refusal("invalid_request", f"Definitions may be nested {MOST_NESTED} deep.")
    for kind in _KINDS:
        if not kind.keys.isdisjoint(model):
            return kind.make(load(kind.schema, model), lambda inner: build(inner, resolve, depth + 1))
    forms = "family and parameters; base and environment; or components and structure"
    raise Refusal("invalid_request", f"A definition has {forms}.")
