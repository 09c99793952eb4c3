"""Training, for every kind of model: read a request, read and check its table, fit, and write the summary."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from marshmallow import Schema, ValidationError, fields, validate, validates_schema

from wearout.core.errors import ModelWarning, Refusal, pointer
from wearout.core.fields import Items, choice, load, text
from wearout.core.limits import DEFAULT_LIMITS, Limits
from wearout.core.types import Json
from wearout.data.calendar import check_within_records, day_of
from wearout.data.io.table import Table, read_asset_list, read_table
from wearout.data.life_data import BY_COLUMN, ColumnSpec, LifeData
from wearout.data.options import TableOptions, TableOptionsSchema, check_moment
from wearout.data.preview import counts, preview
from wearout.data.reader import life_data
from wearout.life.damage import CUMULATIVE
from wearout.models.kinds import FITTERS, WRAPPERS
from wearout.models.trainer import Fitted, Fitter, OnStage, Trainer
from wearout.terms.request import terms_field

_MOST_CUTOFFS = 24

_FITTER_OF_FAMILY = {family: fitter for fitter in FITTERS for family in fitter.families}
_OPTIONS = [fitter.options for fitter in FITTERS] + [wrapper.options for wrapper in WRAPPERS if wrapper.options]
_EveryKindsOptions: Any = type("Options", tuple(_OPTIONS), {})


class ValidateSchema(Schema):
    leave_out = text(metadata={"description": "Refit without each level of this column in turn."})
    backtest = Items(
        fields.String(validate=[validate.Length(max=40), check_moment]),
        validate=validate.Length(1, _MOST_CUTOFFS),
        metadata={"description": "Past dates. Refit on what was known at each, and forecast what followed."},
    )

    @validates_schema
    def _check_asked(self, loaded: Json, **_: Any) -> None:
        if not loaded:
            raise ValidationError("Give leave_out, backtest or both.", "leave_out")
        cutoffs = loaded.get("backtest", ())
        if len(set(map(day_of, cutoffs))) < len(cutoffs):
            raise ValidationError("Each date may be given once.", "backtest")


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
    trainer: Trainer  # the fitter, or what wraps it
    cutoffs: tuple[str, ...] = ()  # of backtests, which `queries.evaluation.backtest` runs, as they need forecasts
    refit: "Training | None" = None  # for those: the same request without `validate`

    @classmethod
    def of(cls, options: Json) -> Self:
        """From the fields of `TrainingSchema`, as JSON gives them."""
        request = load(_SCHEMA, options)
        family = request.get("family", "weibull")
        fitter = _FITTER_OF_FAMILY[family].of(family, tuple(request.get("covariates", ())), request)
        fitter = replace(fitter, leave_out=request.get("validation", {}).get("leave_out"), damage=request.get("damage"))
        trainer: Trainer = fitter
        for wrapper in WRAPPERS:
            trainer = wrapper.wrap(trainer, request)
        implied = {"repairs": fitter.takes_repairs, "whole_lives": fitter.damage == CUMULATIVE}
        cutoffs = tuple(request.get("validation", {}).get("backtest", ()))
        refit = cls.of({name: value for name, value in options.items() if name != "validate"}) if cutoffs else None
        return cls(TableOptions.of(request | implied | {"keeps_dates": bool(cutoffs)}), fitter, trainer, cutoffs, refit)

    @property
    def wanted(self) -> dict[str, ColumnSpec]:
        """The columns to read besides the roles."""
        if self.table.by is None:
            return self.trainer.columns
        return self.trainer.columns | {self.table.by: BY_COLUMN}

    def read(
        self, source: Any, limits: Limits = DEFAULT_LIMITS, filename: str | None = None, units: Any = None
    ) -> LifeData:
        """The checked data of a JSON table, a DataFrame or a file's bytes. Only the fit itself can fail after this.

        `units` is the asset list of a log, in any of those forms.
        """
        table = read_table(source, self.table, limits, filename)
        data = life_data(
            table,
            self.table,
            self.wanted,
            limits,
            units=read_asset_list(units, self.table, limits),
            failures_at_zero=self.trainer.takes_failures_at_zero,
            intervals=self.trainer.takes_intervals,
        )
        self.check(data)
        return data

    def preview(self, table: Table, units: Table | None, limits: Limits = DEFAULT_LIMITS) -> Json:
        """How `read` would take these cells. What it or the fit would refuse is the document's `error`."""
        return preview(
            table,
            self.table,
            self.wanted,
            limits,
            units=units,
            failures_at_zero=self.trainer.takes_failures_at_zero,
            intervals=self.trainer.takes_intervals,
            check=lambda data: check_trainable(data, self),
        )

    def check(self, data: LifeData) -> None:
        """Refuse data that does not suit this request."""
        for place, cutoff in enumerate(self.cutoffs):
            check_within_records(data, cutoff, self.table.as_of, pointer("validate", "backtest", place))
        data = data.at_risk()
        if not len(data):
            raise Refusal(
                "invalid_data",
                "Every unit's observation ends at the age at which it begins, so there is no time at risk. Check "
                "columns.entry.",
            )
        if data.failures and not data.last_seen.any():
            raise Refusal("invalid_data", "Every age is 0, so the data says nothing about life.")
        self.trainer.check(data)


# Like `train`, it may search for a maximum.
@np.errstate(over="ignore", invalid="ignore", divide="ignore")
def check_trainable(data: LifeData, training: Training) -> None:
    """Refuse as a submission would, and then as its job would, as far as that can be told without fitting."""
    training.check(data)
    training.trainer.check_estimable(data.at_risk())


# The search for a maximum tries parameters at which the likelihood is 0 or overflows, and rejects them.
@np.errstate(over="ignore", invalid="ignore", divide="ignore")
def train(
    data: LifeData, training: Training, on_stage: OnStage = lambda stage: None, *, calibrate: bool = True
) -> Fitted:
    """Fit, check and validate. `calibrate` is passed to `Trainer.train`."""
    on_stage("fitting")
    model, summary = training.trainer.train(data.at_risk(), on_stage, calibrate=calibrate)
    summary["data"] = counts(data)
    summary["damage"] = training.fitter.damage
    summary["warnings"] += _missing_figures(summary)
    return Fitted(model, summary)


def _missing_figures(summary: Json) -> Iterator[ModelWarning]:
    """Why the document has nulls. These concern no prediction, so the model does not carry them."""
    if not (_all_finite(summary["parameters"]) and _all_finite(summary["coefficients"])):
        detail = (
            "A parameter, hazard ratio or bound is too large for a number, and is given as null; predictions are not "
            "affected. To see it, centre and rescale each covariate, as with years since 2020 in place of the year."
        )
        yield ModelWarning(code="infinite_value", detail=detail)
    if summary["fit"] and summary["fit"].get("aic") is not None and summary["fit"]["aicc"] is None:
        detail = "There are too few units or failures for an AICc; use the AIC."
        yield ModelWarning(code="infinite_value", detail=detail)


def _all_finite(entry: Any) -> bool:
    if isinstance(entry, dict):
        return all(map(_all_finite, entry.values()))
    return entry is None or bool(np.isfinite(entry))
