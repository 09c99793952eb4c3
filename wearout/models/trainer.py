"""`Trainer`: what turns a checked table into a model and its summary. `Fitter` does so for one regression model."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import ClassVar, NamedTuple, Self

import numpy as np
from marshmallow import Schema

from wearout.core.errors import ModelWarning
from wearout.core.types import Json
from wearout.data.histories import changes_within_units
from wearout.data.life_data import ColumnSpec, LifeData
from wearout.diagnostics.leave_out import leave_out, levels_to_leave_out
from wearout.diagnostics.score_tests import Advice, failed_checks
from wearout.life.damage import damage_ignored, is_ageing
from wearout.life.model import LifeModel
from wearout.life.part import RegressionModel
from wearout.life.training_range import FAILURES_PER_TERM, FEW_FAILURES, TrainingRange
from wearout.terms.design import observed_terms
from wearout.terms.request import Effect, TermRequest, wanted_columns

OnStage = Callable[[str], None]  # told what a job is doing


class Fitted(NamedTuple):
    model: LifeModel
    summary: Json  # the statistical part of the version document


class Trainer(ABC):
    """The tables that it is given hold only rows that were at risk."""

    @property
    @abstractmethod
    def columns(self) -> dict[str, ColumnSpec]:
        """The columns that it needs besides the roles."""

    @property
    def takes_intervals(self) -> bool:
        """If not, a rounded failure age is put at the middle of its step."""
        return True

    @property
    def takes_failures_at_zero(self) -> bool:
        return False

    @abstractmethod
    def check(self, data: LifeData) -> None:
        """Refuse data of a form that it cannot fit. This runs before a job exists."""

    @abstractmethod
    def check_estimable(self, data: LifeData) -> None:
        """Refuse as `train` would, as far as that can be told quickly. A preview runs this."""

    @abstractmethod
    def train(self, data: LifeData, on_stage: OnStage, *, calibrate: bool) -> Fitted:
        """Without `calibrate` the model gets no draws for calibrated bounds, which saves most of a small fit."""


@dataclass(frozen=True)
class CompositeTrainer(Trainer):
    """Trains a model for each mode or level of a table. It reads the table as the `trainer` of each does."""

    trainer: Trainer

    @property
    def columns(self) -> dict[str, ColumnSpec]:
        return self.trainer.columns

    @property
    def takes_intervals(self) -> bool:
        return self.trainer.takes_intervals

    @property
    def takes_failures_at_zero(self) -> bool:
        return self.trainer.takes_failures_at_zero


class Fit(NamedTuple):
    """A fitted model, with the `fit` and `diagnostics` of its version document."""

    model: RegressionModel
    family: str  # the one chosen, where the request said `auto`
    statistics: Json
    diagnostics: Json


@dataclass(frozen=True, kw_only=True)
class Fitter(Trainer):
    """A kind's training options, and how it fits. Validation, warnings and the training range are added here."""

    families: ClassVar[tuple[str, ...]]  # the values of a request's `family` that it takes
    options: ClassVar[type[Schema]]  # its fields of a training request; they must refuse other kinds' families
    takes_repairs: ClassVar[bool] = False  # whether its table holds machines' repairs, and not lives

    family: str
    covariates: tuple[TermRequest, ...] = ()
    leave_out: str | None = None  # a column: refit without each of its levels in turn
    damage: str | None = None  # the rule for changing loads, if the request chose one

    @classmethod
    @abstractmethod
    def of(cls, family: str, covariates: tuple[TermRequest, ...], request: Json) -> Self:
        """With its options from a loaded training request."""

    @property
    @abstractmethod
    def advice(self) -> Advice:
        """What to try when a check fails, leaving out what this request already did."""

    @abstractmethod
    def check_data(self, data: LifeData) -> None:
        """The kind's own part of `check`."""

    @abstractmethod
    def fit(self, data: LifeData, *, calibrate: bool) -> Fit:
        """The kind's own part of `train`."""

    @abstractmethod
    def fit_unchecked(self, data: LifeData) -> RegressionModel:
        """The model without draws or diagnostics, for the many refits of a validation."""

    @property
    def columns(self) -> dict[str, ColumnSpec]:
        columns = wanted_columns(self.covariates)
        if self.leave_out is not None:
            columns.setdefault(self.leave_out, ColumnSpec())
        return columns

    def check(self, data: LifeData) -> None:
        observed_terms(self.covariates, data)
        if self.leave_out is not None:
            levels_to_leave_out(data, self.leave_out)
        self.check_data(data)

    def train(self, data: LifeData, on_stage: OnStage, *, calibrate: bool) -> Fitted:
        model, family, statistics, diagnostics = self.fit(data, calibrate=calibrate)

        diagnostics["leave_out"] = None
        if self.leave_out is not None:
            on_stage("validating")
            refit = self._for_subsets(family).fit_unchecked
            diagnostics["leave_out"] = leave_out(data, self.leave_out, model.design, refit)

        warnings = (
            *data.warnings,
            *model.design.warnings(),
            *_few_failures(data, model),
            *model.warnings,
            *self._damage_warnings(data, model),
            *failed_checks(diagnostics, model.design, data, family, self.advice),
        )
        training_range = TrainingRange.of(model.design, model.groupings(data.covariates, len(data)), data)
        model = replace(model, warnings=warnings, training_range=training_range, damage=self.damage)
        return Fitted(model, model.describe() | {"fit": statistics, "diagnostics": diagnostics})

    def _damage_warnings(self, data: LifeData, model: RegressionModel) -> Iterator[ModelWarning]:
        """Where the two rules for changing loads would give different fits, and neither was chosen."""
        if self.damage or not changes_within_units(data, [each.column for each in model.covariates]):
            return
        if is_ageing(model.steady_curve(data[np.arange(1)].covariates, 1, {})).any():
            yield damage_ignored(in_training=True, has_scale=model.has_scale)

    def _for_subsets(self, family: str) -> Self:
        """With the family that was chosen, and no named levels: the reference may be the level that is left out."""
        covariates = tuple(
            replace(term, reference=None, levels=()) if isinstance(term, Effect) else term for term in self.covariates
        )
        return replace(self, family=family, covariates=covariates)


def _few_failures(data: LifeData, model: RegressionModel) -> Iterator[ModelWarning]:
    needed = max(FEW_FAILURES, FAILURES_PER_TERM * model.design.size)
    if data.failures < needed:
        detail = (
            f"The number of failures is {data.failures}, and a reliable fit needs {needed}. Decide by the bounds, not "
            "by the estimate."
        )
        yield ModelWarning(code="few_failures", detail=detail)
