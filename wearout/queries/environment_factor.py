"""The factor between a part's standard and field hazards, with its bounds.

For two Weibulls, h_field(t) = h_standard(t)·t^time_exponent·exp(log_factor). Where both were fitted, one Weibull is
also fitted to their tables together, with a common shape. Its hazards are proportional, which gives one hazard ratio.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from wearout.bounds.estimate import REAL, Estimate
from wearout.bounds.propagator import UncertaintyPropagator
from wearout.core.errors import ModelWarning, about
from wearout.core.types import Floats, Json
from wearout.core.units import conversion, query_unit
from wearout.data.life_data import LifeData
from wearout.life.damage import CUMULATIVE
from wearout.life.model import LifeModel, QueryRange
from wearout.life.scenario_batch import ScenarioBatch
from wearout.life.scenarios import CovariatesField, single_scenario
from wearout.life.uncertainty import Perturbations
from wearout.models.environment.factor import Environment, EnvironmentSchema, PowerLaw, weibull_hazard
from wearout.models.parametric.fitter import ParametricFitter
from wearout.models.parametric.likelihood import Sample
from wearout.models.parametric.model import ParametricModel
from wearout.numerics.inference import chi_square_test
from wearout.queries.base import Answer, Query, QuerySchema, allow_non_finite, estimate_json, infinite_value_warnings
from wearout.terms.design import Columns
from wearout.terms.request import Effect

# The table that a model was trained on, if it has one.
TrainingData = Callable[[ParametricModel], LifeData | None]


@dataclass(frozen=True, kw_only=True)
class EnvironmentFactorQuery(Query):
    covariates: Mapping[str, Any] = field(default_factory=dict)


class EnvironmentFactorSchema(QuerySchema, EnvironmentSchema):
    class Meta:
        exclude = ("without_modes",)  # the factor is that of two Weibulls, which have no modes

    covariates = CovariatesField(metadata={"description": "For each of the two models that uses them."})


class ProportionalFit(NamedTuple):
    """From one fit of both tables, with a common shape."""

    hazard_ratio: Estimate  # [1, 1]
    bounds: str
    equal_shape_test: Json | None  # likelihood ratio against a shape for each; None where both shapes were fixed

    def to_json(self) -> Json:
        return self._asdict() | {"hazard_ratio": estimate_json(self.hazard_ratio, (0, 0))}


@dataclass(frozen=True, kw_only=True, eq=False)
class EnvironmentFactor(Answer):
    query: EnvironmentFactorQuery
    versions: dict[str, Json | None]  # of the standard and the field model
    time_exponent: Estimate  # [1, 1]
    log_factor: Estimate  # [1, 1]
    proportional: ProportionalFit | None

    def to_json(self) -> Json:
        figures = {
            "time_exponent": estimate_json(self.time_exponent, (0, 0)),
            "log_factor": estimate_json(self.log_factor, (0, 0)),
            "proportional": None if self.proportional is None else self.proportional.to_json(),
        }
        return {**self.versions, "covariates": self.query.covariates, **super().to_json(), **figures}


@allow_non_finite
def environment_factor(
    environment: Environment, query: EnvironmentFactorQuery, training_data: TrainingData
) -> EnvironmentFactor:
    standard, field = environment.standard, environment.field
    time_unit = query_unit(query.time_unit, [*standard.time_units, *field.time_units])
    batch = single_scenario([*standard.covariates, *field.covariates], query.covariates, time_unit)
    interval_spec = query.interval_spec([*standard.uncertainties, *field.uncertainties])

    propagator = UncertaintyPropagator(interval_spec, partial(_factor, environment, batch))
    estimates = {
        "time_exponent": propagator.estimate(lambda factor: factor.exponent, REAL).sided(query.sides),
        "log_factor": propagator.estimate(lambda factor: factor.log_factor, REAL).sided(query.sides),
    }
    proportional = _proportional_fit(environment, batch, query, training_data)
    if proportional is not None:
        estimates["hazard_ratio"] = proportional.hazard_ratio
    return EnvironmentFactor(
        query=query,
        time_unit=time_unit,
        bounds=interval_spec.method,
        warnings=[*infinite_value_warnings(estimates), *_model_warnings(environment, batch), *interval_spec.warnings],
        versions={role: model.version for role, model in environment.models},
        time_exponent=estimates["time_exponent"],
        log_factor=estimates["log_factor"],
        proportional=proportional,
    )


def _model_warnings(environment: Environment, batch: ScenarioBatch) -> list[ModelWarning]:
    warnings = []
    for role, model in environment.models:
        found = model.scenario_warnings(batch, QueryRange(latest=np.zeros(1)))
        warnings += [about(role, warning) for warning in [*model.warnings, *(each.warning for each in found)]]
    return warnings


def _factor(environment: Environment, batch: ScenarioBatch, perturbations: Perturbations) -> PowerLaw:
    standard = _hazard(environment.standard, batch, perturbations)
    return _hazard(environment.field, batch, perturbations).divided_by(standard)


def _hazard(model: LifeModel, batch: ScenarioBatch, perturbations: Perturbations) -> PowerLaw:
    """Where nothing failed, some draws have a hazard too slight for a float. They mean none, so its log is infinite."""
    hazard = weibull_hazard(model, batch, perturbations)
    if not any(fit.assumed for fit in model.uncertainties):
        return hazard
    log_ratio = hazard.log_factor - hazard.log_factor[:1]  # to the estimate
    underflows = np.exp(-np.abs(log_ratio)) == 0
    return hazard._replace(log_factor=np.where(underflows, log_ratio * np.inf, hazard.log_factor))


def _proportional_fit(
    environment: Environment, batch: ScenarioBatch, query: Query, training_data: TrainingData
) -> ProportionalFit | None:
    """None unless both models have a table with failures, and a common shape is possible."""
    models = [model for _, model in environment.models if isinstance(model, ParametricModel)]
    fixed_shapes = {model.shape for model in models if not model.shape_is_free}
    if len(fixed_shapes) > 1 or not all(map(_was_fitted_to_failures, models)):
        return None
    tables = [table.at_risk() for table in map(training_data, models) if table is not None]
    if len(tables) < len(environment.models):
        return None
    if any(model.damage == CUMULATIVE and table.unit is not None for model, table in zip(models, tables, strict=True)):
        return None  # the common fit would forget earlier loads

    conversions = [conversion(model.time_unit, batch.time_unit) for model in models]
    terms = _pooled_terms(models, [(table.covariates, len(table)) for table in tables])
    fitter = ParametricFitter(
        family="weibull", covariates=tuple(map(Effect, terms)), fixed_shape=min(fixed_shapes, default=None)
    )
    calibrate = query.bounds in ("auto", "calibrated")
    pooled, statistics, *_ = fitter.estimate(_pooled_table(tables, conversions, terms), calibrate=calibrate)

    # The query's covariates as two scenarios: standard, then field.
    one_row = (batch.during(0), 1)
    both = ScenarioBatch.steady(_pooled_terms(models, [one_row, one_row]), np.zeros(2))

    def log_ratio(perturbations: Perturbations) -> Floats:
        return np.diff(weibull_hazard(pooled, both, perturbations).log_factor, axis=1)

    interval_spec = query.interval_spec(pooled.uncertainties)
    hazard_ratio = UncertaintyPropagator(interval_spec, log_ratio).estimate(np.exp).sided(query.sides)
    test = None
    if any(model.shape_is_free for model in models):
        separate = sum(map(_greatest_log_likelihood, models, tables, conversions))
        test = chi_square_test(2 * (separate - statistics["log_likelihood"]), 1)
    return ProportionalFit(hazard_ratio, interval_spec.method, test)


def _was_fitted_to_failures(model: ParametricModel) -> bool:
    return any(not fit.assumed for fit in model.uncertainties)


def _pooled_terms(models: Sequence[ParametricModel], tables: Sequence[tuple[Columns, int]]) -> dict[str, Any]:
    """For the standard rows and then the field rows: an indicator of the field, and each model's own terms.

    Each table is its covariates and its number of rows. A model's terms are 0 in the other's rows.
    """
    owner = np.repeat([0, 1], [rows for _, rows in tables])
    terms = {"field": owner.astype(float)}
    for side, (model, (covariates, rows)) in enumerate(zip(models, tables, strict=True)):
        for values in model.design.matrix(covariates, rows):
            column = np.zeros(len(owner))
            column[owner == side] = values
            terms[f"term{len(terms)}"] = column
    return terms


def _pooled_table(tables: Sequence[LifeData], conversions: Sequence[float], terms: dict[str, Any]) -> LifeData:
    """The rows of both, in one unit of time, with the field's units numbered after the standard ones."""
    ages = [
        np.array([table.lower, table.upper, table.entry]) * factor
        for table, factor in zip(tables, conversions, strict=True)
    ]
    lower, upper, entry = np.hstack(ages)
    count = np.concatenate([table.count for table in tables])
    standard_units, field_units = (np.arange(len(table)) if table.unit is None else table.unit for table in tables)
    unit = np.concatenate([standard_units, field_units + standard_units.max() + 1])
    return LifeData(lower, upper, entry, count, unit, terms)


def _greatest_log_likelihood(model: ParametricModel, table: LifeData, time_factor: float) -> float:
    """At the maximum, which a rank regression's estimate is not.

    Multiplying time by `time_factor` divides the density of each exact failure by it.
    """
    (fit,) = model.uncertainties
    free_parameters = model.mle_parameters[None, : fit.dimension]
    sample = Sample.of(table, model.design.matrix(table.covariates, len(table)))
    exact_failures = table.count @ table.exact
    return float(model.likelihood(sample).values(free_parameters)[0] - np.log(time_factor) * exact_failures)
