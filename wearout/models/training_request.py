"""What to fit, as a request says it."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd
from marshmallow import Schema, ValidationError, fields, validate, validates_schema

from wearout.core.errors import Refusal
from wearout.core.fields import Number, choice, load, text
from wearout.core.limits import DEFAULT_LIMITS, Limits
from wearout.core.types import Json
from wearout.data.groups import levels_to_leave_out
from wearout.data.io.table import read_table
from wearout.data.life_data import Category, LifeData, Wanted
from wearout.data.options import TableOptions, TableOptionsSchema
from wearout.data.roles import life_data
from wearout.families import FAMILIES
from wearout.terms.design import observed_terms
from wearout.terms.request import TermRequest, terms_field, wanted_columns

_FAMILIES_OF_OPTION = {"ties": ("cox",), "penalty": ("cox",), "strata": ("cox", "kaplan_meier")}


class FixedSchema(Schema):
    shape = Number(least=1e-3, most=1e6)
    sigma = Number(least=1e-6, most=1e3, metadata={"description": "The lognormal's."})


class ValidateSchema(Schema):
    leave_out = text(required=True, metadata={"description": "Refit without each level of this column in turn."})


class TrainingSchema(TableOptionsSchema):
    family = choice(*FAMILIES, "cox", "kaplan_meier", "auto", metadata={"description": "Default: weibull."})
    covariates = terms_field()
    method = choice("mle", "rank_regression")
    positions = choice("median", "mean")
    regress = choice("x", "y", "both")
    fixed = fields.Nested(FixedSchema)
    ties = choice("efron", "breslow")
    strata = fields.List(text(), validate=validate.Length(max=10))
    penalty = choice("auto", "none", "firth")
    validation = fields.Nested(ValidateSchema, data_key="validate")

    @validates_schema
    def _options_suit_the_family(self, request: Json, **_: Any) -> None:
        family = request.get("family", "weibull")
        for option, families in _FAMILIES_OF_OPTION.items():
            if request.get(option) and family not in families:
                raise ValidationError(f"Only family {' and '.join(families)} takes {option}.", option)
        for option in ("positions", "regress"):
            if option in request and request.get("method") != "rank_regression":
                raise ValidationError("Only method rank_regression takes this.", option)
        if fixed := request.get("fixed"):
            name = "sigma" if family == "lognormal" else "shape"
            if family not in FAMILIES:
                raise ValidationError(f"Name one parametric family, not {family}, to fix its {name}.", "fixed")
            if fixed.keys() != {name}:
                raise ValidationError(f"The {family} can have its {name} fixed, and nothing else.", "fixed")
            if FAMILIES[family].fixed_shape not in (None, fixed[name]):
                raise ValidationError(f"The shape of the {family} is {FAMILIES[family].fixed_shape:g}.", "fixed")


_SCHEMA = TrainingSchema()

MOST_STRATA = 10_000  # each takes a Weibull fit of its own, for its tail


def _combinations(data: LifeData, columns: tuple[str, ...]) -> int:
    """How many combinations of these categories occur."""
    groups = np.zeros(len(data), np.intp)
    for category in (data.covariates[column] for column in columns):
        assert isinstance(category, Category)
        groups = pd.factorize(groups * len(category.levels) + category.codes)[0]
    return int(groups.max()) + 1


@dataclass(frozen=True)
class Training:
    table: TableOptions
    family: str = "weibull"
    covariates: tuple[TermRequest, ...] = ()
    method: str = "mle"
    positions: str = "median"
    regress: str = "x"
    fixed_shape: float | None = None
    ties: str = "efron"
    strata: tuple[str, ...] = ()
    penalty: str = "auto"
    leave_out: str | None = None

    @classmethod
    def of(cls, options: Json) -> Self:
        """From the fields of `TrainingSchema`, as JSON gives them."""
        request = load(_SCHEMA, options)
        words = ("family", "method", "positions", "regress", "ties", "penalty")
        fixed = request.get("fixed", {})
        training = cls(
            TableOptions.of(request),
            covariates=tuple(request.get("covariates", ())),
            fixed_shape=1 / fixed["sigma"] if "sigma" in fixed else fixed.get("shape"),
            strata=tuple(dict.fromkeys(request.get("strata", ()))),
            leave_out=request.get("validation", {}).get("leave_out"),
            **{word: request[word] for word in words if word in request},
        )
        training._check_supported()
        return training

    @property
    def wanted(self) -> dict[str, Wanted]:
        """The columns to read besides the roles."""
        wanted = wanted_columns(self.covariates)
        for column in self.strata:
            if wanted.get(column, Wanted()).kind == "numeric":
                raise Refusal("invalid_request", f"{column} cannot be both a stratum and a number.", at="/strata")
            wanted[column] = replace(wanted.get(column, Wanted()), kind="categorical")
        if self.leave_out is not None:
            wanted.setdefault(self.leave_out, Wanted())
        return wanted

    @property
    def is_cox(self) -> bool:
        """Kaplan-Meier is the case without terms."""
        return self.family in ("cox", "kaplan_meier")

    @property
    def takes_failures_at_zero(self) -> bool:
        """A step curve can step at age 0, and a constant hazard has a finite density there."""
        constant_hazard = self.family == "exponential" or (self.family == "weibull" and self.fixed_shape == 1)
        return self.is_cox or (constant_hazard and self.method == "mle")

    def read(self, source: Any, limits: Limits = DEFAULT_LIMITS, filename: str | None = None) -> LifeData:
        """The checked data of a JSON table, a DataFrame or a file's bytes. Only the fit itself can fail after this."""
        table = read_table(source, self.table, limits, filename)
        data = life_data(table, self.table, self.wanted, limits, failures_at_zero=self.takes_failures_at_zero)
        self.check(data)
        return data

    def check(self, data: LifeData) -> None:
        """Refuse data that does not suit this request."""
        data = data.at_risk()
        if not len(data):
            raise Refusal("invalid_data", "Every unit left at the age of its entry, so none was at risk.")
        if data.failures and not data.last_seen.any():
            raise Refusal("invalid_data", "Every age is 0, so the data says nothing about life.")
        observed_terms(self.covariates, data)
        if self.leave_out is not None:
            levels_to_leave_out(data, self.leave_out)
        if self.is_cox and (data.failed & ~data.exact).any():
            detail = (
                f"Family {self.family} needs exact failure times, and some here are known only to lie in an interval "
                f"or before a time. These families take such rows: {', '.join(FAMILIES)} and auto."
            )
            raise Refusal("unsupported", detail, at="/family")
        if self.strata and (strata := _combinations(data, self.strata)) > MOST_STRATA:
            detail = (
                f"These columns make {strata:,} strata, and a model may have {MOST_STRATA:,}. "
                "Stratify by fewer, and make the others covariates of a Cox model."
            )
            raise Refusal("too_large", detail, at="/strata")
        if self.method == "rank_regression" and data.entry.any():
            detail = "Rank regression cannot take delayed entry; use method mle."
            raise Refusal("unsupported", detail, at="/method")

    def _check_supported(self) -> None:
        if self.family == "kaplan_meier" and self.covariates:
            detail = "Kaplan-Meier has no covariates. Use strata for a curve of each group, or family cox."
            raise Refusal("unsupported", detail, at="/covariates")
        if self.method == "rank_regression":
            if self.family not in ("weibull", "lognormal", "loglogistic", "exponential"):
                detail = "Rank regression takes family weibull, lognormal, loglogistic or exponential."
                raise Refusal("unsupported", detail, at="/method")
            if self.covariates:
                raise Refusal("unsupported", "Rank regression takes no covariates; use method mle.", at="/method")
