"""Training, for every kind of model: read a request, read and check its table, fit, and write the summary."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np
from marshmallow import Schema, fields

from wearout.core.errors import ModelWarning, Refusal
from wearout.core.fields import choice, load, text
from wearout.core.limits import DEFAULT_LIMITS, Limits
from wearout.core.types import Json
from wearout.data.io.table import read_table
from wearout.data.life_data import ColumnSpec, LifeData
from wearout.data.options import TableOptions, TableOptionsSchema
from wearout.data.preview import counts
from wearout.data.reader import life_data
from wearout.diagnostics.leave_out import leave_out, levels_to_leave_out
from wearout.diagnostics.score_tests import failed_checks
from wearout.life.part import RegressionModel
from wearout.life.training_range import FAILURES_PER_TERM, FEW_FAILURES, TrainingRange
from wearout.models.kind import Fitter
from wearout.models.kinds import FITTERS
from wearout.terms.design import observed_terms
from wearout.terms.request import Effect, terms_field

_FITTER_OF_FAMILY = {family: fitter for fitter in FITTERS for family in fitter.families}
_EveryKindsOptions: Any = type("Options", tuple(fitter.options for fitter in FITTERS), {})


class ValidateSchema(Schema):
    leave_out = text(required=True, metadata={"description": "Refit without each level of this column in turn."})


class TrainingSchema(TableOptionsSchema, _EveryKindsOptions):
    family = choice(*_FITTER_OF_FAMILY, metadata={"description": "Default: weibull."})
    covariates = terms_field()
    validation = fields.Nested(ValidateSchema, data_key="validate")


_SCHEMA = TrainingSchema()


@dataclass(frozen=True)
class Training:
    """A training request: how to read the table, what to fit, and how to validate the fit."""

    table: TableOptions
    fitter: Fitter
    leave_out: str | None = None

    @classmethod
    def of(cls, options: Json) -> Self:
        """From the fields of `TrainingSchema`, as JSON gives them."""
        request = load(_SCHEMA, options)
        family = request.get("family", "weibull")
        fitter = _FITTER_OF_FAMILY[family].of(family, tuple(request.get("covariates", ())), request)
        return cls(TableOptions.of(request), fitter, request.get("validation", {}).get("leave_out"))

    @property
    def wanted(self) -> dict[str, ColumnSpec]:
        """The columns to read besides the roles."""
        wanted = self.fitter.columns
        if self.leave_out is not None:
            wanted.setdefault(self.leave_out, ColumnSpec())
        return wanted

    def read(self, source: Any, limits: Limits = DEFAULT_LIMITS, filename: str | None = None) -> LifeData:
        """The checked data of a JSON table, a DataFrame or a file's bytes. Only the fit itself can fail after this."""
        table = read_table(source, self.table, limits, filename)
        data = life_data(
            table,
            self.table,
            self.wanted,
            limits,
            failures_at_zero=self.fitter.takes_failures_at_zero,
            intervals=self.fitter.takes_intervals,
        )
        self.check(data)
        return data

    def check(self, data: LifeData) -> None:
        """Refuse data that does not suit this request."""
        data = data.at_risk()
        if not len(data):
            raise Refusal("invalid_data", "Every unit left at the age of its entry, so none was at risk.")
        if data.failures and not data.last_seen.any():
            raise Refusal("invalid_data", "Every age is 0, so the data says nothing about life.")
        observed_terms(self.fitter.covariates, data)
        if self.leave_out is not None:
            levels_to_leave_out(data, self.leave_out)
        self.fitter.check_data(data)


class Fitted(NamedTuple):
    model: RegressionModel
    summary: Json  # the statistical part of the version document


# Like `train`, it may search for a maximum.
@np.errstate(over="ignore", invalid="ignore", divide="ignore")
def check_trainable(data: LifeData, training: Training) -> None:
    """Refuse as a submission would, and then as its job would, as far as that can be told without fitting."""
    training.check(data)
    training.fitter.check_estimable(data.at_risk())


# The search for a maximum tries parameters at which the likelihood is 0 or overflows, and rejects them.
@np.errstate(over="ignore", invalid="ignore", divide="ignore")
def train(
    data: LifeData, training: Training, on_stage: Callable[[str], None] = lambda stage: None, *, calibrate: bool = True
) -> Fitted:
    """Fit, check and validate. `calibrate` is passed to `Fitter.fit`."""
    on_stage("fitting")
    data_counts = counts(data)
    data = data.at_risk()
    model, family, statistics, diagnostics = training.fitter.fit(data, calibrate=calibrate)

    diagnostics["leave_out"] = None
    if training.leave_out is not None:
        on_stage("validating")
        refit = _for_subsets(training.fitter, family).fit_unchecked
        diagnostics["leave_out"] = leave_out(data, training.leave_out, model.design, refit)

    warnings = (
        *data.warnings,
        *model.design.warnings(),
        *_few_failures(data, model),
        *model.warnings,
        *failed_checks(diagnostics, model.design, data, family, training.fitter.advice),
    )
    training_range = TrainingRange.of(model.design, model.groupings(data.covariates, len(data)), data)
    model = replace(model, warnings=warnings, training_range=training_range)
    summary: Json = model.describe() | {"fit": statistics, "data": data_counts, "diagnostics": diagnostics}
    summary["warnings"] += _missing_figures(summary)
    return Fitted(model, summary)


def _for_subsets(fitter: Fitter, family: str) -> Fitter:
    """With the family that was chosen, and no named levels: the reference may be the level that is left out."""
    covariates = tuple(
        replace(term, reference=None, levels=()) if isinstance(term, Effect) else term for term in fitter.covariates
    )
    return replace(fitter, family=family, covariates=covariates)


def _few_failures(data: LifeData, model: RegressionModel) -> Iterator[ModelWarning]:
    needed = max(FEW_FAILURES, FAILURES_PER_TERM * model.design.size)
    if data.failures < needed:
        detail = (
            f"The number of failures is {data.failures}, where a steady fit needs {needed}. "
            "Decide by the bounds, not by the estimate."
        )
        yield ModelWarning(code="few_failures", detail=detail)


def _missing_figures(summary: Json) -> Iterator[ModelWarning]:
    """Why the document has nulls. These concern no prediction, so the model does not carry them."""
    if not (_all_finite(summary["parameters"]) and _all_finite(summary["coefficients"])):
        detail = (
            "A parameter, hazard ratio or bound is too large for a number, and is given as null; predictions are not "
            "affected. To see it, count each covariate from near its range, in a unit about as large as that range."
        )
        yield ModelWarning(code="infinite_value", detail=detail)
    if summary["fit"].get("aic") is not None and summary["fit"]["aicc"] is None:
        detail = "There are too few units or failures for an AICc; use the AIC."
        yield ModelWarning(code="infinite_value", detail=detail)


def _all_finite(entry: Any) -> bool:
    if isinstance(entry, dict):
        return all(map(_all_finite, entry.values()))
    return entry is None or bool(np.isfinite(entry))
