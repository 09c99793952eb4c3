"""What a kind of model provides: one `ModelKind`. Its folder defines it, and `kinds.KINDS` lists it."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar, NamedTuple, Self

from marshmallow import Schema, ValidationError, fields

from wearout.bounds.interval_spec import IntervalSpec
from wearout.bounds.propagator import UncertaintyPropagator
from wearout.core.types import Json
from wearout.data.life_data import ColumnSpec, LifeData
from wearout.diagnostics.score_tests import Advice
from wearout.life.curve import Curve
from wearout.life.model import LifeModel
from wearout.life.part import RegressionModel
from wearout.life.scenario_batch import ScenarioBatch
from wearout.models.records import Record
from wearout.terms.request import TermRequest, wanted_columns

# Makes the model that a `ModelField` holds.
Builder = Callable[[Any], LifeModel]


class ModelField(fields.Field[Any]):
    """A reference or a definition, kept as it came: `kinds.build` checks it."""

    def _deserialize(self, value: Any, *_: Any, **__: Any) -> Any:
        if not isinstance(value, str | dict):
            raise ValidationError('A model is a reference, such as "pump@champion", or a definition.')
        return value


class Fit(NamedTuple):
    """A fitted model, with the `fit` and `diagnostics` of its version document."""

    model: RegressionModel
    family: str  # the one chosen, where the request said `auto`
    statistics: Json
    diagnostics: Json


@dataclass(frozen=True, kw_only=True)
class Fitter(ABC):
    """A kind's training options, and what it does with a table. Tables hold only rows that were at risk."""

    families: ClassVar[tuple[str, ...]]  # the values of a request's `family` that it takes
    options: ClassVar[type[Schema]]  # its fields of a training request; they must refuse other kinds' families
    takes_intervals: ClassVar[bool] = True  # if not, a rounded failure age is put at the middle of its step

    family: str
    covariates: tuple[TermRequest, ...] = ()

    @classmethod
    @abstractmethod
    def of(cls, family: str, covariates: tuple[TermRequest, ...], request: Json) -> Self:
        """With its options from a loaded training request."""

    @property
    def columns(self) -> dict[str, ColumnSpec]:
        """The columns that it needs besides the roles."""
        return wanted_columns(self.covariates)

    @property
    def takes_failures_at_zero(self) -> bool:
        return False

    @property
    @abstractmethod
    def advice(self) -> Advice:
        """What to try when a check fails, leaving out what this request already did."""

    @abstractmethod
    def check_data(self, data: LifeData) -> None:
        """Refuse data of a form that it cannot fit. This runs before a job exists."""

    @abstractmethod
    def check_estimable(self, data: LifeData) -> None:
        """Refuse as `fit` would, as far as that can be told quickly. A preview runs this."""

    @abstractmethod
    def fit(self, data: LifeData, *, calibrate: bool) -> Fit:
        """Without `calibrate` the model gets no draws for calibrated bounds, which saves most of a small fit."""

    @abstractmethod
    def fit_unchecked(self, data: LifeData) -> RegressionModel:
        """The model without draws or diagnostics, for the many refits of a validation."""


class StoredForm(NamedTuple):
    """How a fitted model is stored. `load` must read whatever any released `dump` wrote."""

    dump: Callable[[Any], Json]
    load: Callable[[Record], LifeModel]
    format_version: int = 1


class Definition(NamedTuple):
    """How a request defines a model without data. It is stored as the request gave it."""

    keys: tuple[str, str]  # either of them marks a definition as of this kind
    schema: Schema
    build: Callable[[Json, Builder], LifeModel]


def evaluating_every_set(
    model: LifeModel, interval_spec: IntervalSpec, batch: ScenarioBatch
) -> UncertaintyPropagator[Curve]:
    return UncertaintyPropagator(interval_spec, partial(model.curve, batch))


@dataclass(frozen=True, kw_only=True)
class ModelKind:
    """A kind is trained (`fitter` and `stored_form`), defined (`definition`), or both.

    Its curve, warnings, cost and part of the version document are methods of its `model`.
    """

    name: str  # stored with its versions
    model: type[LifeModel]
    fitter: type[Fitter] | None = None
    stored_form: StoredForm | None = None
    definition: Definition | None = None
    propagator: Callable[[Any, IntervalSpec, ScenarioBatch], UncertaintyPropagator[Curve]] = evaluating_every_set
