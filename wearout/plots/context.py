"""One version at chosen covariates: what a plot or a report is of."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from wearout.bounds.interval_spec import IntervalSpec
from wearout.core.caching import cached_property
from wearout.core.errors import Refusal
from wearout.core.fields import load
from wearout.core.limits import Limits
from wearout.core.types import Floats, Json
from wearout.core.units import conversion, query_unit
from wearout.data.life_data import LifeData
from wearout.life.curve import Curve
from wearout.life.model import LifeModel, QueryRange
from wearout.life.scenario_batch import ScenarioBatch
from wearout.life.scenarios import scenario_batch
from wearout.plots.query import read_query
from wearout.plots.wording import setting
from wearout.queries.predict import predict
from wearout.queries.prediction_request import PredictionQuery, PredictionSchema
from wearout.terms.covariate import Categorical, Covariate


@dataclass(frozen=True)
class PlotSubject:
    document: Json
    model: LifeModel
    table: LifeData | None  # what it was trained on
    damage: str | None = None  # why the table cannot be read

    @property
    def reference(self) -> str:
        return f"{self.document['name']}/{self.document['version']}"

    @cached_property
    def columns(self) -> dict[str, Covariate]:
        return {covariate.column: covariate for covariate in self.model.covariates}


class PlotContext:
    """All its times are in `unit`."""

    def __init__(self, version: PlotSubject, query: Mapping[str, str], limits: Limits) -> None:
        self.version, self.model, self.limits = version, version.model, limits
        self.given, self.options = read_query(query, version.columns)
        self.time: float | None = self.options.get("time")
        units = self.model.time_units
        self.unit = query_unit(self.options.get("time_unit") or next(filter(None, units), None), units)
        try:
            chosen = self.model.typical_covariates(self.given)
            self.covariates = {column: _as_trained(version.columns[column], value) for column, value in chosen.items()}
            self.horizon = self.horizon_at(self.covariates)
        except Refusal as refusal:  # a query string has no `covariates` to point into
            refusal.errors = [
                fault | {"pointer": fault["pointer"].removeprefix("/covariates")} for fault in refusal.errors
            ]
            raise

    def request(self, **fields: Any) -> Json:
        """The body of a prediction, but for its `model`."""
        shared = {"covariates": self.covariates, "confidence": self.options["confidence"]}
        shared |= {"time_unit": self.unit, "bounds": self.options["bounds"]}
        return {key: value for key, value in shared.items() if value not in (None, {}, "auto")} | fields

    def ask(self, **fields: Any) -> Json:
        """A prediction. Where even Wald bounds are too much work, it comes without bounds."""
        query = PredictionQuery.of(load(PredictionSchema(), self.request(**fields)))
        try:
            return predict(self.model, query, self.limits).to_json()
        except Refusal as refusal:
            if refusal.code != "too_large" or query.bounds != "auto":
                raise
            return predict(self.model, replace(query, bounds="none"), self.limits).to_json()

    def conditions(self, covariates: Json) -> ScenarioBatch:
        return scenario_batch(self.model.covariates, [{"covariates": covariates, "age": 0}], self.unit)

    def curve_at(self, covariates: Json) -> Curve:
        return self.model.curve(self.conditions(covariates), {})

    def horizon_at(self, covariates: Json) -> float:
        return float(self.model.horizon(self.conditions(covariates))[0])

    def lives(self, *fractions: float) -> Floats:
        """The estimated ages by which these fractions have failed."""
        return self.curve_at(self.covariates).inverse_cumulative_hazard(-np.log1p(-np.array([[fractions]]))).ravel()

    @cached_property
    def warning_codes(self) -> set[str]:
        """Those that hold at these covariates whatever is asked."""
        flags = self.model.scenario_warnings(self.conditions(self.covariates), QueryRange(np.zeros(1)))
        return {warning["code"] for warning in (*self.model.warnings, *(flag.warning for flag in flags))}

    @property
    def outside_data(self) -> bool:
        return "covariate_extrapolation" in self.warning_codes

    @cached_property
    def interval_spec(self) -> IntervalSpec:
        return IntervalSpec.of(self.model.uncertainties, self.options["bounds"], self.options["confidence"])

    @property
    def is_slow(self) -> bool:
        """Whether each point of a band is a search or a large sum, so that a plot should ask for few."""
        return self.interval_spec.work_per_point * self.model.cost().per_point > 100_000

    @cached_property
    def data(self) -> LifeData | None:
        table, factor = self.version.table, conversion(self.model.time_unit, self.unit)
        return table if table is None or factor == 1 else rescaled(table, factor)

    @property
    def defaults(self) -> dict[str, str]:
        """For each covariate that was not given, what stands in for it."""
        columns = self.version.columns
        return {
            name: _default_name(columns[name], at) for name, at in self.covariates.items() if name not in self.given
        }

    def where(self, but: str | None = None) -> str:
        """The covariates in words, saying which are defaults."""
        defaults = self.defaults
        return ", ".join(
            setting({column: value}) + (f" ({defaults[column]})" if column in defaults else "")
            for column, value in self.covariates.items()
            if column != but
        )


def rescaled(data: LifeData, factor: Floats | float) -> LifeData:
    return replace(data, lower=data.lower * factor, upper=data.upper * factor, entry=data.entry * factor)


def _as_trained(covariate: Covariate, value: Any) -> Any:
    if isinstance(covariate, Categorical):
        return covariate.levels[covariate.encode(np.array([value], object))[0]]
    return value


def _default_name(covariate: Covariate, value: Any) -> str:
    if isinstance(covariate, Categorical):
        return "reference level" if value == covariate.reference else "first stratum"
    return "default" if covariate.median is None else "median"
