"""What a kind of model provides: one `ModelKind`. Its folder defines it, and `kinds.KINDS` lists it."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

from marshmallow import Schema, ValidationError, fields

from wearout.bounds.interval_spec import IntervalSpec
from wearout.bounds.propagator import UncertaintyPropagator
from wearout.core.types import Json
from wearout.life.curve import Curve
from wearout.life.model import LifeModel
from wearout.life.scenario_batch import ScenarioBatch
from wearout.models.records import Record
from wearout.models.trainer import Fitter, Trainer

# Makes the model that a `ModelField` holds.
Builder = Callable[[Any], LifeModel]


class ModelField(fields.Field[Any]):
    """A reference or a definition, kept as it came: `kinds.build` checks it."""

    def _deserialize(self, value: Any, *_: Any, **__: Any) -> Any:
        if not isinstance(value, str | dict):
            raise ValidationError('A model is a reference, such as "pump@champion", or a definition.')
        return value


class StoredForm(NamedTuple):
    """How a fitted model is stored. `load` must read whatever any released `dump` wrote.

    What `dump` returns may hold other models, which `load` then finds in their places.
    """

    dump: Callable[[Any], Json]
    load: Callable[[Record], LifeModel]
    format_version: int = 1


class Definition(NamedTuple):
    """How a request defines a model without data. It is stored as the request gave it."""

    keys: tuple[str, str]  # either of them marks a definition as of this kind
    schema: Schema
    build: Callable[[Json, Builder], LifeModel]


class Wrapper(NamedTuple):
    """How a kind that is made of other trained models, such as one for each failure mode, joins a training."""

    wrap: Callable[[Trainer, Json], Trainer]  # given the loaded request; it returns its argument if not asked for
    options: type[Schema] | None = None  # its own fields of that request


def evaluating_every_set(
    model: LifeModel, interval_spec: IntervalSpec, batch: ScenarioBatch
) -> UncertaintyPropagator[Curve]:
    return UncertaintyPropagator(interval_spec, partial(model.curve, batch))


@dataclass(frozen=True, kw_only=True)
class ModelKind:
    """A kind is trained (`fitter` or `wrapper`, and `stored_form`), defined (`definition`), or both.

    Its curve, warnings, cost and part of the version document are methods of its `model`.
    """

    name: str  # stored with its versions
    model: type[LifeModel]
    fitter: type[Fitter] | None = None
    wrapper: Wrapper | None = None
    stored_form: StoredForm | None = None
    definition: Definition | None = None
    propagator: Callable[[Any, IntervalSpec, ScenarioBatch], UncertaintyPropagator[Curve]] = evaluating_every_set
