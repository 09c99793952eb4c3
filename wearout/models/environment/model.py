"""A part in a new environment: its own hazard, times the factor that the environment gave another part."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from marshmallow import Schema, fields

from wearout.bounds.perturbations import drawn_perturbations, wald_perturbations
from wearout.core.caching import cached_property
from wearout.core.errors import ModelWarning, Refusal, about, within
from wearout.core.types import Bools, Floats, Json
from wearout.core.units import conversion
from wearout.families import FAMILIES
from wearout.life.curve import Curve
from wearout.life.model import EvaluationCost, LifeModel, QueryRange, ScenarioWarning
from wearout.life.part import RegressionModel
from wearout.life.scenario_batch import ScenarioBatch
from wearout.life.uncertainty import STEP, Perturbations, Uncertainty
from wearout.models.environment.curves import FailingAtOnce, Multiplied, PowerHazard, first_shape
from wearout.models.environment.factor import (
    Environment,
    EnvironmentSchema,
    HazardAdjustedModel,
    PowerLaw,
    is_weibull,
    weibull_hazard,
)
from wearout.models.kind import Builder, ModelField
from wearout.numerics.inference import positive_parameter
from wearout.terms.covariate import Covariate
from wearout.terms.design import Columns

MOST_ENVIRONMENTS = 16

_LEAST_SHAPE = 1e-9  # below it, a shape is zero but for rounding
_DOUBTFUL = 0.01  # a chance of no positive shape that is worth a warning
_INTEGRATION_COST = 30


class InEnvironmentSchema(Schema):
    """`base` as it would fare in the environment that turned `standard` into `field`."""

    base = ModelField(required=True)
    environment = fields.Nested(EnvironmentSchema, required=True)


@dataclass(frozen=True, kw_only=True, eq=False)
class InEnvironment(HazardAdjustedModel):
    @property
    def _sources(self) -> list[tuple[str, LifeModel]]:
        return [source for environment in self.environments for source in environment.models]

    @property
    def models(self) -> list[tuple[str, LifeModel]]:
        return [("base", self.base), *self._sources]

    @property
    def covariates(self) -> Sequence[Covariate]:
        return [covariate for _, model in self.models for covariate in model.covariates]

    @property
    def uncertainties(self) -> Sequence[Uncertainty]:
        return list({fit.key: fit for _, model in self.models for fit in model.uncertainties}.values())

    @property
    def time_units(self) -> Sequence[str | None]:
        return [unit for _, model in self.models for unit in model.time_units]

    def cost(self) -> EvaluationCost:
        return EvaluationCost() if is_weibull(self.base) else self._integration_cost

    @cached_property
    def _integration_cost(self) -> EvaluationCost:
        """Every break is a panel to integrate, however few points are then asked for."""
        breaks = self.base.curve(self.typical, {}).breaks().shape[1]
        per_point = self.base.cost().per_point * (_INTEGRATION_COST + breaks / 4)
        return EvaluationCost(per_point=per_point, closed_forms=False)

    def log_risk(self, covariates: Columns, rows: int) -> Floats:
        return self.base.log_risk(covariates, rows)

    @cached_property
    def typical(self) -> ScenarioBatch:
        values = {each.column: each.typical for each in self.covariates} | self.base.typical_covariates({})
        covariates = {column: np.array([value], object) for column, value in values.items()}
        return ScenarioBatch.steady(covariates, np.zeros(1), self.time_unit)

    def curve(self, conditions: ScenarioBatch, perturbations: Perturbations) -> Curve:
        # A model inside that has no unit takes the query's, so all of them are brought to that unit.
        return RegressionModel.curve(replace(self, time_unit=conditions.time_unit), conditions, perturbations)

    def steady_curve(self, covariates: Columns, scenarios: int, perturbations: Perturbations) -> Curve:
        conditions = ScenarioBatch.steady(covariates, np.zeros(scenarios), self.time_unit)
        factor, shape = self.factor(conditions, perturbations), self._base_shape(conditions, perturbations)
        doomed = shape + factor.exponent < _LEAST_SHAPE
        if doomed.any():
            factor = PowerLaw(np.where(doomed, 0.0, factor.exponent), np.where(doomed, 0.0, factor.log_factor))
        curve: Curve
        if is_weibull(self.base):
            curve = PowerHazard(weibull_hazard(self.base, conditions, perturbations).times(factor))
        else:
            curve = Multiplied(self.base.curve(conditions, perturbations), factor, shape)
        return FailingAtOnce(curve, doomed) if doomed.any() else curve

    def new_shape(self, perturbations: Perturbations) -> Floats:
        """[variants]: the power of time by which the cumulative hazard first grows."""
        return (self._base_shape(self.typical, perturbations) + self.factor(self.typical, perturbations).exponent)[
            :, 0, 0
        ]

    def _base_shape(self, conditions: ScenarioBatch, perturbations: Perturbations) -> Floats:
        if is_weibull(self.base):
            return weibull_hazard(self.base, conditions, perturbations).exponent + 1
        return first_shape(self.base.curve(conditions, perturbations))

    def last_observed(self, covariates: Columns) -> Floats | float:
        return self.base.last_observed(covariates) * conversion(self.base.time_unit, self.time_unit)

    def horizon(self, conditions: ScenarioBatch) -> Floats:
        return self.base.horizon(conditions)

    def rests_on_tail(self, reach: QueryRange, horizon: Floats, late: Bools) -> Bools:
        return self.base.rests_on_tail(reach, horizon, late)

    def scenario_warnings(self, conditions: ScenarioBatch, reach: QueryRange) -> list[ScenarioWarning]:
        furthest = QueryRange(reach.latest if reach.mean is None else np.fmax(reach.latest, reach.mean))
        borrowed = [
            ScenarioWarning(scenarios, about(role, warning))
            for role, model in self._sources
            for scenarios, warning in model.scenario_warnings(conditions, furthest)
        ]
        # The base says where its data ends, but the share of the mean that lies past there is this curve's own.
        inherited = [
            flag for flag in self.base.scenario_warnings(conditions, reach) if "tail_share" not in flag.warning
        ]
        tails = [flag for flag in super().scenario_warnings(conditions, reach) if "tail_share" in flag.warning]
        return [*inherited, *tails, *borrowed]

    @np.errstate(all="ignore")
    def describe(self) -> Json:
        used = [{role: model.version for role, model in environment.models} for environment in self.environments]
        own = {"family": "environment", "method": "environment", "base": self.base.version, "environments": used}
        if is_weibull(self.base):
            own |= {"family": "weibull", "parameters": self._parameters()}
        return super().describe() | own

    def _parameters(self) -> Json:
        """Scale and rate are left out where they depend on covariates."""
        fits = self.uncertainties
        has_errors = all("wald" in fit.methods for fit in fits)
        perturbations = wald_perturbations(fits) if has_errors else {}
        curve = PowerHazard(weibull_hazard(self, self.typical, perturbations))
        logarithms = FAMILIES["weibull"].parameters(curve.log_scale.ravel(), np.log(curve.shape.ravel()))
        return {
            name: positive_parameter(values[0], float(np.linalg.norm(values[2:] - values[1:2])) / STEP or None)
            for name, values in logarithms.items()
            if name == "shape" or not self.covariates
        }


@np.errstate(all="ignore")
def in_environment(definition: Json, build: Builder) -> InEnvironment:
    """`definition` is loaded by `InEnvironmentSchema`."""
    with within("base"):
        base = build(definition["base"])
        base, earlier = (base.base, base.environments) if isinstance(base, InEnvironment) else (base, ())
        if not isinstance(base, RegressionModel):
            detail = "An environment acts on one part's hazard. For a system, apply it to each component."
            raise Refusal("unsupported", detail)
    with within("environment"):
        environments = (*earlier, Environment.of(definition["environment"], build))
    model = InEnvironment(base=base, design=base.design, environments=environments)
    if model.factors > MOST_ENVIRONMENTS:
        raise Refusal("too_large", f"One part may rest on at most {MOST_ENVIRONMENTS} environments.", at="/base")
    model = replace(model, time_unit=next(filter(None, model.time_units), None))
    _check(model)
    inherited = [about(role, warning) for role, inner in model.models for warning in inner.warnings]
    return replace(model, warnings=(*inherited, *_doubts(model)))


def _check(model: InEnvironment) -> None:
    conditions = model.typical
    try:
        for unit in model.time_units:
            conversion(unit, model.time_unit)
        for covariate in model.covariates:
            covariate.check(conditions.covariates[covariate.column].item())
    except Refusal as refusal:
        raise Refusal(refusal.code, f"The three models do not agree. {refusal.detail}", at="/environment") from None
    if model.base.has_failures_at_zero:
        detail = (
            "The base has failures at age 0, where a factor that is a power of age has no value. Fit the base to the "
            "units that started, and allow for the share that is dead on arrival apart."
        )
        raise Refusal("unsupported", detail, at="/base")
    if (shape := model.new_shape({})[0]) < _LEAST_SHAPE:
        detail = (
            f"The base's shape plus the environment's time_exponent is {shape:.4g}, and a shape must be positive. "
            "This factor does not carry over to this part."
        )
        raise Refusal("invalid_request", detail, at="/environment")


def _doubts(model: InEnvironment) -> list[ModelWarning]:
    fits = model.uncertainties
    if np.isinf(model.new_shape({})[0]):
        return []
    chance = np.mean(model.new_shape(drawn_perturbations(fits, {fit.key: fit.auto for fit in fits})) < _LEAST_SHAPE)
    detail = (
        f"The fits leave a {chance:.0%} chance that the shape in this environment is not positive, so they may not "
        "rule out failure at once. Calibrated bounds count that chance; Wald bounds cannot. Gather more failures."
    )
    return [ModelWarning(code="few_failures", detail=detail)] if chance > _DOUBTFUL else []
