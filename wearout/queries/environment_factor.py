"""The factor between a part's standard and field hazards, with its bounds."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from wearout.bounds.estimate import REAL, Estimate
from wearout.bounds.interval_spec import IntervalSpec
from wearout.bounds.propagator import UncertaintyPropagator
from wearout.core.errors import about
from wearout.core.types import Floats, Json
from wearout.core.units import conversion, query_unit
from wearout.data.life_data import LifeData
from wearout.life.model import QueryRange
from wearout.life.scenario_batch import ScenarioBatch
from wearout.life.scenarios import CovariatesField, scenario_batch
from wearout.life.uncertainty import Perturbations
from wearout.models.environment.factor import Environment, EnvironmentSchema, PowerLaw, weibull_hazard
from wearout.models.parametric.fitter import ParametricFitter
from wearout.models.parametric.likelihood import Sample
from wearout.models.parametric.model import ParametricModel
from wearout.numerics.inference import chi_square_test
from wearout.queries.base import Answer, Query, QuerySchema, estimate_json, infinite_value_warnings
from wearout.terms.design import Columns
from wearout.terms.request import Effect

# The table that a model was trained on, if it has one.
TrainingData = Callable[[ParametricModel], LifeData | None]


class EnvironmentFactorSchema(QuerySchema, EnvironmentSchema):
    covariates = CovariatesField(metadata={"description": "For each of the two models that uses them."})


@np.errstate(all="ignore")
def environment_factor(environment: Environment, query: Json, training_data: TrainingData) -> Json:
    """`query` is loaded by `EnvironmentFactorSchema`."""
    standard, field = environment.standard, environment.field
    time_unit = query_unit(query.get("time_unit"), [*standard.time_units, *field.time_units])
    scenario = {"covariates": query.get("covariates", {}), "age": 0}
    conditions = scenario_batch([*standard.covariates, *field.covariates], [scenario], time_unit)
    interval_spec = Query.of(query).interval_spec([*standard.uncertainties, *field.uncertainties])
    spread = UncertaintyPropagator(interval_spec, partial(_factor, environment, conditions))
    estimates = {
        "time_exponent": spread.estimate(lambda factor: factor.exponent, REAL).sided(query["sides"]),
        "log_factor": spread.estimate(lambda factor: factor.log_factor, REAL).sided(query["sides"]),
    }
    figures: Json = {name: estimate_json(estimate, (0, 0)) for name, estimate in estimates.items()} | {
        "proportional": None
    }
    if joint := proportional(environment, conditions, query, training_data):
        ratio, joint_bounding, test = joint
        estimates["hazard_ratio"] = ratio = ratio.sided(query["sides"])
        shown_ratio = estimate_json(ratio, (0, 0))
        figures["proportional"] = {
            "hazard_ratio": shown_ratio,
            "bounds": joint_bounding.method,
            "equal_shape_test": test,
        }

    warnings = infinite_value_warnings(estimates)
    for role, model in environment.models:
        flags = model.scenario_warnings(conditions, QueryRange(np.zeros(1)))
        warnings += [about(role, warning) for warning in [*model.warnings, *(flag.warning for flag in flags)]]
    versions = {role: model.version for role, model in environment.models}
    return (
        versions
        | {"covariates": scenario["covariates"]}
        | Answer(
            query=Query.of(query),
            time_unit=time_unit,
            bounds=interval_spec.method,
            warnings=[*warnings, *interval_spec.warnings],
        ).to_json()
        | figures
    )


def _factor(environment: Environment, conditions: ScenarioBatch, perturbations: Perturbations) -> PowerLaw:
    """Where nothing failed, some draws have a hazard too slight for a float. They mean none, so its log is infinite."""
    hazards = []
    for _, model in environment.models:
        hazard = weibull_hazard(model, conditions, perturbations)
        if any(fit.assumed for fit in model.uncertainties):
            moved = hazard.log_factor - hazard.log_factor[:1]
            never = np.exp(-np.abs(moved)) == 0
            hazard = hazard._replace(log_factor=np.where(never, moved * np.inf, hazard.log_factor))
        hazards.append(hazard)
    return hazards[1].divided_by(hazards[0])


def proportional(
    environment: Environment, conditions: ScenarioBatch, query: Json, training_data: TrainingData
) -> tuple[Estimate, IntervalSpec, Json | None] | None:
    """The hazard ratio, how it was bounded, and the test of equal shapes. None unless both have failures to fit."""
    models = [model for _, model in environment.models if isinstance(model, ParametricModel)]
    fixed = {model.shape for model in models if not model.shape_is_free}
    if len(fixed) > 1 or any(model.fit_uncertainty is None or model.fit_uncertainty.centre is None for model in models):
        return None
    tables = [table.at_risk() for model in models if (table := training_data(model)) is not None]
    if len(tables) < len(environment.models):
        return None
    factors = [conversion(model.time_unit, conditions.time_unit) for model in models]
    terms = _terms(models, [(table.covariates, len(table)) for table in tables])
    fitter = ParametricFitter(
        family="weibull", covariates=tuple(map(Effect, terms)), fixed_shape=min(fixed, default=None)
    )
    calibrate = query["bounds"] in ("auto", "calibrated")
    joint, fit, *_ = fitter.estimate(_stacked(tables, factors, terms), calibrate=calibrate)

    both = ScenarioBatch.steady(_terms(models, [(conditions.during(0), 1)] * 2), np.zeros(2))

    def log_ratio(perturbations: Perturbations) -> Floats:
        return np.diff(weibull_hazard(joint, both, perturbations).log_factor, axis=1)

    interval_spec = Query.of(query).interval_spec(joint.uncertainties)
    apart = sum(map(_greatest_log_likelihood, models, tables, factors))
    tested = any(model.shape_is_free for model in models)
    test = chi_square_test(2 * (apart - fit["log_likelihood"]), 1) if tested else None
    return UncertaintyPropagator(interval_spec, log_ratio).estimate(np.exp), interval_spec, test


def _terms(models: Sequence[ParametricModel], parts: Sequence[tuple[Columns, int]]) -> dict[str, Any]:
    """For the standard rows and then the field rows: which they are, and each model's own terms on its own rows."""
    in_field = np.repeat([False, True], [rows for _, rows in parts])
    terms = {"field": in_field.astype(float)}
    for side, (model, part) in enumerate(zip(models, parts, strict=True)):
        for values in model.design.matrix(*part):
            terms[f"term{len(terms)}"] = column = np.zeros(len(in_field))
            column[in_field == side] = values
    return terms


def _stacked(tables: Sequence[LifeData], factors: Sequence[float], terms: dict[str, Any]) -> LifeData:
    ages = np.hstack(
        [np.array([each.lower, each.upper, each.entry]) * by for each, by in zip(tables, factors, strict=True)]
    )
    units = [np.arange(len(table)) if table.unit is None else table.unit for table in tables]
    unit = np.concatenate([units[0], units[1] + units[0].max() + 1])
    lower, upper, entry = ages
    return LifeData(lower, upper, entry, np.concatenate([table.count for table in tables]), unit, terms)


def _greatest_log_likelihood(model: ParametricModel, table: LifeData, factor: float) -> float:
    """At its maximum, which a rank regression's estimate is not; and with time multiplied by `factor`."""
    (fit,) = model.uncertainties
    best = model.mle_parameters[None, : fit.dimension]
    sample = Sample.of(table, model.design.matrix(table.covariates, len(table)))
    return float(model.likelihood(sample).values(best)[0] - np.log(factor) * (table.count @ table.exact))
