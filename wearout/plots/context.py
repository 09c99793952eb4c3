"""What a plot is of: one model and its data, at chosen covariates, in one unit of time."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from wearout.bounds.interval_spec import IntervalSpec
from wearout.core.caching import cached_property
from wearout.core.errors import Refusal, pointer
from wearout.core.fields import Number, text
from wearout.core.limits import Limits
from wearout.core.types import Floats, Json
from wearout.core.units import conversion, query_unit
from wearout.data.histories import changes_within_units
from wearout.data.life_data import LifeData
from wearout.life.curve import Curve
from wearout.life.damage import CUMULATIVE
from wearout.life.model import LifeModel, QueryRange
from wearout.life.part import RegressionModel
from wearout.life.scenario_batch import ScenarioBatch
from wearout.life.scenarios import (
    LATEST,
    CycleField,
    Segment,
    loads_of,
    own_loads,
    place_in_loads,
    profile_field,
    scenario_batch,
)
from wearout.plots.wording import setting, short
from wearout.queries.base import Query, QuerySchema
from wearout.queries.predict import Prediction, predict
from wearout.queries.prediction_request import PredictionQuery
from wearout.terms.covariate import Categorical, Covariate
from wearout.terms.level import Level

_SLOW_WORK = 100_000  # for one point of a band, in the unit of `EvaluationCost`


@dataclass(frozen=True)
class PlotSubject:
    """A model, with what is known of its fit. It need not be a stored version."""

    title: str  # names it in each plot's heading
    document: Json  # its summary, as training or `describe` gives it, and the training `request` if there is one
    model: LifeModel
    table: LifeData | None = None  # the rows that it was trained on and that were at risk
    damage: str | None = None  # why the table cannot be read
    levels: dict[str, str] = field(default_factory=dict)  # by column of `by`: the level that all the above are of
    named_levels: dict[str, str] = field(default_factory=dict)  # the same for a heading, which marks a default

    @property
    def lists_levels(self) -> bool:
        """Whether it is all the levels of a fit with `by`. A system that takes a level has no list of them."""
        return bool(self.document.get("levels"))

    @cached_property
    def columns(self) -> dict[str, Covariate]:
        return {covariate.column: covariate for covariate in self.model.covariates}

    @property
    def regression(self) -> RegressionModel | None:
        """The model, if it has the interface of one part with covariates: terms, strata and residuals."""
        return self.model if isinstance(self.model, RegressionModel) else None

    @cached_property
    def has_cumulative_exposure(self) -> bool:
        """Whether it was fitted under that rule to loads that changed. Then no row stands for a steady condition."""
        of_part = self.regression.damage if self.regression else self.document.get("request", {}).get("damage")
        return of_part == CUMULATIVE and self.table is not None and changes_within_units(self.table, self.columns)

    @property
    def components(self) -> list[Any]:
        """Those of a model that is made of named components, as a system is."""
        return list(getattr(self.model, "components", {}).values())


@dataclass(frozen=True, kw_only=True)
class PlotOptions(Query):
    """A plot's bounds are two-sided, so `sides` must keep its default."""

    time: float | None = None  # an age to mark on the curves, and to rank components at
    against: str | None = None  # the covariate along the axis of `life_stress` and `residuals`
    profile: Sequence[Segment] = ()  # for the curves over age; its covariates go over those chosen
    cycle: Sequence[Segment] = ()


class PlotOptionsSchema(QuerySchema):
    class Meta:
        exclude = ("sides", "without_modes")

    time = Number(least=1 / LATEST, most=LATEST)
    against = text(1024)
    profile = profile_field()
    cycle = CycleField()


class PlotContext:
    """Covariates that are not `given` take their typical values. All times are in `unit`."""

    def __init__(self, subject: PlotSubject, given: Json, options: PlotOptions, limits: Limits) -> None:
        if options.against is not None and options.against not in subject.columns:
            known = ", ".join(subject.columns) or "none"
            detail = f"against must name one of the model's covariates, which are: {known}."
            raise Refusal("invalid_request", detail, at="/against")
        self.subject = subject
        self.model = subject.model
        self.given = given
        self.options = options
        self.limits = limits
        self.loads = own_loads(vars(options))
        units = self.model.time_units
        first_unit = next((unit for unit in units if unit), None)
        self.unit = query_unit(options.time_unit or first_unit, units)
        chosen = self.model.typical_covariates(given)
        self.horizon = self.horizon_at(chosen)  # this also checks the covariates
        self.covariates = {column: _as_trained(subject.columns[column], value) for column, value in chosen.items()}

    def query_fields(self) -> Json:
        """The fields that every query behind this plot shares."""
        return {
            "covariates": self.covariates,
            "confidence": self.options.confidence,
            "time_unit": self.unit,
            "bounds": self.options.bounds,
            "damage": self.options.damage,
        } | self.loads

    def predict(self, **fields: Any) -> Prediction:
        """`fields` are those of a `PredictionQuery`. Where even Wald bounds are too much work, there are none."""
        query = PredictionQuery(**(self.query_fields() | fields))
        try:
            return predict(self.model, query, self.limits)
        except Refusal as refusal:
            if refusal.code != "too_large" or query.bounds != "auto":
                raise
            return predict(self.model, replace(query, bounds="none"), self.limits)

    def batch_at(self, covariates: Json) -> ScenarioBatch:
        """One scenario: a new unit at these covariates, under any profile or cycle."""

        def locate(_: int, segment: int, column: str) -> str:
            return place_in_loads(self.loads, segment, column) or pointer("covariates", column)

        scenario = {"covariates": covariates, "age": 0} | self.loads
        return scenario_batch(self.model.covariates, [scenario], self.unit, locate, self.options.damage)

    def curve_at(self, covariates: Json) -> Curve:
        return self.model.curve(self.batch_at(covariates), {})

    def horizon_at(self, covariates: Json) -> float:
        """The age at which the data ends."""
        batch = self.batch_at(covariates)
        if self.subject.lists_levels:  # no one level stands for all: its own fit may lack these categories
            return np.inf
        horizon = float(self.model.horizon(batch)[0])
        if self.subject.levels and self.data is not None:  # a pooled model's is that of all its levels
            return min(horizon, float(self.data.last_seen.max()))
        return horizon

    def quantiles(self, *fractions: float) -> Floats:
        """The estimated ages by which these fractions F have failed: those at which H = -ln(1 - F)."""
        cum_hazard = -np.log1p(-np.array([[fractions]]))
        return self.curve_at(self.covariates).inverse_cumulative_hazard(cum_hazard).ravel()

    @property
    def is_step_function(self) -> bool:
        return self.curve_at(self.covariates).is_step_function

    @cached_property
    def warning_codes(self) -> set[str]:
        """Of the warnings that hold at these covariates whatever the time."""
        found = self.model.scenario_warnings(self.batch_at(self.covariates), QueryRange(np.zeros(1)))
        warnings = [*self.model.warnings, *(each.warning for each in found)]
        return {warning["code"] for warning in warnings}

    @property
    def outside_data(self) -> bool:
        """Whether the chosen covariates lie outside those tested."""
        return "covariate_extrapolation" in self.warning_codes

    @cached_property
    def interval_spec(self) -> IntervalSpec:
        return self.options.interval_spec(self.model.uncertainties)

    @property
    def is_slow(self) -> bool:
        """Whether each point of a band is a search or a large sum, so that a plot should ask for few."""
        return self.interval_spec.work_per_point * self.model.cost().per_point > _SLOW_WORK

    @cached_property
    def data(self) -> LifeData | None:
        """The training table, in `unit`."""
        table = self.subject.table
        factor = conversion(self.model.time_unit, self.unit)
        return table if table is None or factor == 1 else rescaled(table, factor)

    @property
    def defaults(self) -> dict[str, str]:
        """For each covariate that was not given, what stands in for it, such as "median"."""
        return {
            column: _default_name(self.subject.columns[column], value)
            for column, value in self.covariates.items()
            if column not in self.given
        }

    def describe_covariates(self, but: str | None = None) -> str:
        """Such as "load = 5 (median), supply = 24V"."""
        defaults = self.defaults
        phrases = []
        for column, value in self.covariates.items():
            if any(column in segment["covariates"] for segment in loads_of(self.loads)):
                phrases.append(f"{short(column, 24)} as in the {next(iter(self.loads))}")
            elif column != but:
                remark = f" ({defaults[column]})" if column in defaults else ""
                phrases.append(setting({column: value}) + remark)
        return ", ".join(phrases)


def rescaled(data: LifeData, factor: Floats | float) -> LifeData:
    """With every age multiplied by `factor`, which may be one for each row."""
    return replace(data, lower=data.lower * factor, upper=data.upper * factor, entry=data.entry * factor)


def _as_trained(covariate: Covariate, value: Any) -> Any:
    """A level as the training table spelt it."""
    if isinstance(covariate, Level):
        return covariate.name(value)
    if isinstance(covariate, Categorical):
        return covariate.levels[covariate.encode(np.array([value], object))[0]]
    return value


def _default_name(covariate: Covariate, value: Any) -> str:
    if isinstance(covariate, Categorical):
        return "reference level" if value == covariate.reference else "first stratum"
    return "default" if covariate.median is None else "median"
