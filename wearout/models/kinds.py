"""The table of the kinds of model, and the look-ups in it. A new kind is a folder beside these and a line here."""

from collections.abc import Callable
from typing import Any

from wearout.bounds.interval_spec import IntervalSpec
from wearout.bounds.propagator import UncertaintyPropagator
from wearout.core.errors import Refusal
from wearout.core.fields import load
from wearout.life.curve import Curve
from wearout.life.model import LifeModel
from wearout.life.scenario_batch import ScenarioBatch
from wearout.models import cox, damage, environment, levels, modes, parametric, populations, repairable, systems
from wearout.models.kind import ModelKind

# The order matters only to wrappers, of which each wraps those before it.
KINDS = (
    parametric.KIND,
    cox.KIND,
    repairable.KIND,
    environment.KIND,
    systems.KIND,
    damage.KIND,
    populations.KIND,
    modes.KIND,
    levels.POOLED_KIND,
    levels.SEPARATE_KIND,
)

FITTERS = tuple(kind.fitter for kind in KINDS if kind.fitter)
WRAPPERS = tuple(kind.wrapper for kind in KINDS if kind.wrapper)
DEFINITIONS = tuple(kind.definition for kind in KINDS if kind.definition)

MOST_NESTED = 16

_KIND_OF_CLASS: dict[type, ModelKind] = {kind.model: kind for kind in KINDS}


def kind_of(model: LifeModel) -> ModelKind:
    """That of its own class, or else of its nearest base."""
    return next(_KIND_OF_CLASS[each] for each in type(model).__mro__ if each in _KIND_OF_CLASS)


def propagator(model: LifeModel, interval_spec: IntervalSpec, batch: ScenarioBatch) -> UncertaintyPropagator[Curve]:
    """The model's curve in these scenarios, ready to give bounds on whatever is read off it."""
    return kind_of(model).propagator(model, interval_spec, batch)


def build(model: Any, resolve: Callable[[str], LifeModel], depth: int = 0) -> LifeModel:
    """The model that a `ModelField` names or defines. `resolve` looks up a reference."""
    if isinstance(model, str):
        return resolve(model)
    if depth > MOST_NESTED:
        raise Refusal("invalid_request", f"Definitions may be nested {MOST_NESTED} deep.")
    for definition in DEFINITIONS:
        if any(key in model for key in definition.keys):
            loaded = load(definition.schema, model)
            return definition.build(loaded, lambda inner: build(inner, resolve, depth + 1))
    *others, last = (" and ".join(definition.keys) for definition in DEFINITIONS)
    raise Refusal("invalid_request", f"A definition has {'; '.join(others)}; or {last}.")
