"""The factor between a part's standard and field hazards, with its bounds."""

from functools import partial

import numpy as np

from wearout.bounds.estimate import REAL
from wearout.bounds.interval_spec import IntervalSpec, QuerySchema
from wearout.bounds.propagator import UncertaintyPropagator
from wearout.core.errors import about
from wearout.core.types import Json
from wearout.core.units import query_unit
from wearout.life.model import QueryRange
from wearout.life.scenario_batch import ScenarioBatch
from wearout.life.scenarios import CovariatesField, scenario_batch
from wearout.life.uncertainty import Perturbations
from wearout.models.environment.factor import Environment, EnvironmentSchema, PowerLaw, weibull_hazard
from wearout.queries.answers import answer, not_finite, shown
from wearout.queries.proportional_fit import TrainingData, proportional


class EnvironmentFactorSchema(QuerySchema, EnvironmentSchema):
    covariates = CovariatesField(metadata={"description": "For each of the two models that uses them."})


@np.errstate(all="ignore")
def environment_factor(environment: Environment, query: Json, training_data: TrainingData) -> Json:
    """`query` is loaded by `EnvironmentFactorSchema`."""
    standard, field = environment.standard, environment.field
    time_unit = query_unit(query.get("time_unit"), [*standard.time_units, *field.time_units])
    scenario = {"covariates": query.get("covariates", {}), "age": 0}
    conditions = scenario_batch([*standard.covariates, *field.covariates], [scenario], time_unit)
    interval_spec = IntervalSpec.of([*standard.uncertainties, *field.uncertainties], query)
    spread = UncertaintyPropagator(interval_spec, partial(_factor, environment, conditions))
    estimates = {
        "time_exponent": spread.estimate(lambda factor: factor.exponent, REAL).sided(query["sides"]),
        "log_factor": spread.estimate(lambda factor: factor.log_factor, REAL).sided(query["sides"]),
    }
    figures: Json = {name: shown(estimate, (0, 0)) for name, estimate in estimates.items()} | {"proportional": None}
    if joint := proportional(environment, conditions, query, training_data):
        ratio, joint_bounding, test = joint
        estimates["hazard_ratio"] = ratio = ratio.sided(query["sides"])
        shown_ratio = shown(ratio, (0, 0))
        figures["proportional"] = {
            "hazard_ratio": shown_ratio,
            "bounds": joint_bounding.method,
            "equal_shape_test": test,
        }

    warnings = not_finite(estimates)
    for role, model in environment.models:
        flags = model.scenario_warnings(conditions, QueryRange(np.zeros(1)))
        warnings += [about(role, warning) for warning in [*model.warnings, *(flag.warning for flag in flags)]]
    versions = {role: model.version for role, model in environment.models}
    return (
        versions | {"covariates": scenario["covariates"]} | answer(query, time_unit, interval_spec, warnings) | figures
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
