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
from wearout.life.curve import Curve, with_floor
from wearout.life.damage import NONE
from wearout.life.model import EvaluationCost, LifeModel, QueryRange, ScenarioWarning
from wearout.life.part import RegressionModel
from wearout.life.scenario_batch import ScenarioBatch
from wearout.life.uncertainty import STEP, Perturbations, Uncertainty
from wearout.models.environment.curves import ImmediateFailureCurve, MultipliedCurve, PowerLawWeibull, initial_shape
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
_CHANCE_WORTH_A_WARNING = 0.01  # that the shape is not positive
_INTEGRATION_COST = 30  # evaluations of the base, for each point


class InEnvironmentSchema(Schema):
    """`base` as it would fare in the environment that turned `standard` into `field`."""

    base = ModelField(required=True)
    environment = fields.Nested(EnvironmentSchema, required=True)


@dataclass(frozen=True, kw_only=True, eq=False)
class InEnvironment(HazardAdjustedModel):
    @property
    def _environment_models(self) -> list[tuple[str, LifeModel]]:
        """Each standard and field model, after its role."""
        return [pair for environment in self.environments for pair in environment.models]

    @property
    def models(self) -> list[tuple[str, LifeModel]]:
        return [("base", self.base), *self._environment_models]

    @property
    def covariates(self) -> Sequence[Covariate]:
        return [covariate for _, model in self.models for covariate in model.covariates]

    @property
    def uncertainties(self) -> Sequence[Uncertainty]:
        distinct = {fit.key: fit for _, model in self.models for fit in model.uncertainties}
        return list((distinct | {fit.key: fit for fit in self.base.uncertainties}).values())  # the base's keep rivals

    @property
    def time_units(self) -> Sequence[str | None]:
        return [unit for _, model in self.models for unit in model.time_units]

    def cost(self) -> EvaluationCost:
        return EvaluationCost() if self._has_closed_form else self._integration_cost

    @property
    def _has_closed_form(self) -> bool:
        return is_weibull(self.base) and not self.base.rivals

    @property
    def has_scale(self) -> bool:
        """A Weibull stays one in any environment. In another family, the factor changes the curve's form too."""
        return self._has_closed_form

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
        """One scenario: a new unit with typical covariates."""
        values = {each.column: each.typical for each in self.covariates} | self.base.typical_covariates({})
        covariates = {column: np.array([value], object) for column, value in values.items()}
        return ScenarioBatch.steady(covariates, np.zeros(1), self.time_unit)

    def curve(self, batch: ScenarioBatch, perturbations: Perturbations) -> Curve:
        # A model inside that has no unit takes the query's, so all of them are brought to that unit.
        return with_floor(RegressionModel.curve(replace(self, time_unit=batch.time_unit), batch, perturbations))

    def steady_curve(self, covariates: Columns, scenarios: int, perturbations: Perturbations) -> Curve:
        batch = ScenarioBatch.steady(covariates, np.zeros(scenarios), self.time_unit)
        factor = self.factor(batch, perturbations)
        base_shape = self._base_shape(batch, perturbations)
        # Without a positive shape, the hazard has no finite integral. Such sets get a factor of 1, and are overruled.
        fails_at_once = base_shape + factor.exponent < _LEAST_SHAPE
        if fails_at_once.any():
            factor = PowerLaw(
                np.where(fails_at_once, 0.0, factor.exponent), np.where(fails_at_once, 0.0, factor.log_factor)
            )
        curve: Curve
        if self._has_closed_form:
            curve = PowerLawWeibull(weibull_hazard(self.base, batch, perturbations).multiplied_by(factor))
        else:
            curve = MultipliedCurve(self.base.curve(batch, perturbations).without_floor(), factor, base_shape)
        return ImmediateFailureCurve(curve, fails_at_once) if fails_at_once.any() else curve

    def new_shape(self, perturbations: Perturbations) -> Floats:
        """[sets]: the k for which H grows as t^k near age 0, in this environment."""
        shape = self._base_shape(self.typical, perturbations) + self.factor(self.typical, perturbations).exponent
        return shape[:, 0, 0]

    def _base_shape(self, batch: ScenarioBatch, perturbations: Perturbations) -> Floats:
        if self._has_closed_form:
            return weibull_hazard(self.base, batch, perturbations).exponent + 1
        return initial_shape(self.base.curve(batch, perturbations).without_floor())

    def last_observed(self, covariates: Columns) -> Floats | float:
        return self.base.last_observed(covariates) * conversion(self.base.time_unit, self.time_unit)

    def horizon(self, batch: ScenarioBatch) -> Floats:
        return self.base.horizon(batch)

    def rests_on_tail(self, query_range: QueryRange, horizon: Floats, late: Bools) -> Bools:
        return self.base.rests_on_tail(query_range, horizon, late)

    def scenario_warnings(self, batch: ScenarioBatch, query_range: QueryRange) -> list[ScenarioWarning]:
        own = super().scenario_warnings(batch, query_range)
        # The rule for changing loads applies to the whole, so it is not for the models inside to warn of.
        batch = replace(batch, damage=batch.damage or self.damage or NONE)
        # The factor is used at every age up to the mean, so that far the standard and field models must hold.
        of_environments = [
            ScenarioWarning(scenarios, about(role, warning))
            for role, model in self._environment_models
            for scenarios, warning in model.scenario_warnings(batch, QueryRange(query_range.furthest))
        ]
        # The base says where its data ends, but the share of the mean that lies past there is this curve's own.
        of_base = [each for each in self.base.scenario_warnings(batch, query_range) if "tail_share" not in each.warning]
        of_tail = [each for each in own if "tail_share" in each.warning]
        of_damage = [each for each in own if each.warning["code"] == "damage_ignored"]
        return [*of_damage, *of_base, *of_tail, *of_environments]

    # A scale or rate may pass the range of floats, and a perturbed shape may not be positive.
    @np.errstate(over="ignore", invalid="ignore", divide="ignore")
    def describe(self) -> Json:
        used = [{role: model.version for role, model in environment.models} for environment in self.environments]
        own = {"family": "environment", "method": "environment", "base": self.base.version, "environments": used}
        if is_weibull(self.base):
            own |= {"family": "weibull", "parameters": self._parameters()}
        return super().describe() | own

    def _parameters(self) -> Json:
        """The new Weibull's, with errors by the delta method. Scale and rate only if no covariate changes them."""
        fits = self.uncertainties
        has_errors = all("wald" in fit.methods for fit in fits)
        perturbations = wald_perturbations(fits) if has_errors else {}
        curve = PowerLawWeibull(weibull_hazard(self, self.typical, perturbations))
        logarithms = FAMILIES["weibull"].parameters(curve.log_scale.ravel(), np.log(curve.shape.ravel()))
        parameters = {}
        for name, values in logarithms.items():
            if name == "shape" or not self.covariates:
                estimate, at_maximum, after_steps = values[0], values[1:2], values[2:]
                error = float(np.linalg.norm(after_steps - at_maximum)) / STEP
                parameters[name] = positive_parameter(estimate, None if error == 0 else error)
        return parameters


# The checks evaluate the base so near age 0 that H may be 0, and its scale may pass the range of floats.
@np.errstate(over="ignore", invalid="ignore", divide="ignore")
def in_environment(definition: Json, build: Builder) -> InEnvironment:
    """`definition` is loaded by `InEnvironmentSchema`."""
    with within("base"):
        base = build(definition["base"])
        earlier: tuple[Environment, ...] = ()
        if isinstance(base, InEnvironment):
            earlier = base.environments
            base = base.base
        if base.by is not None:
            raise Refusal("unsupported", f"The base has a model for each level of {base.by}. Train that part alone.")
        if base.modes:
            detail = "An environment may act differently on each failure mode. Train the base without columns.mode."
            raise Refusal("unsupported", detail)
        if not isinstance(base, RegressionModel):
            detail = "An environment acts on one part's hazard. For a system, apply it to each component."
            raise Refusal("unsupported", detail)
        if base.is_repairable:
            detail = "An environment acts on a part's life. For repairable machines, make it a covariate of their fit."
            raise Refusal("unsupported", detail)
    with within("environment"):
        environments = (*earlier, Environment.of(definition["environment"], build))
    model = InEnvironment(base=base, design=base.design, environments=environments, damage=base.damage)
    if model.environment_count > MOST_ENVIRONMENTS:
        raise Refusal("too_large", f"At most {MOST_ENVIRONMENTS} environments may be applied to one part.", at="/base")
    first_unit = next((unit for unit in model.time_units if unit), None)
    model = replace(model, time_unit=first_unit)
    _check(model)
    inherited = [about(role, warning) for role, inner in model.models for warning in inner.warnings]
    return replace(model, warnings=(*inherited, *_shape_warnings(model)))


def _check(model: InEnvironment) -> None:
    batch = model.typical
    try:
        for unit in model.time_units:
            conversion(unit, model.time_unit)
        for covariate in model.covariates:
            covariate.check(batch.covariates[covariate.column].item())
    except Refusal as refusal:
        raise Refusal(refusal.code, f"The three models do not agree. {refusal.detail}", at="/environment") from None
    if model.base.has_failures_at_zero:
        detail = (
            "The base has failures at age 0, where the environment's factor, a power of age, is undefined. Fit the "
            "base to the units that started, and allow separately for the share that is dead on arrival."
        )
        raise Refusal("unsupported", detail, at="/base")
    shape = model.new_shape({})[0]
    if shape < _LEAST_SHAPE:
        detail = (
            f"The base's shape plus the environment's time_exponent is {shape:.4g}, and a shape must be positive. "
            "This factor does not carry over to this part."
        )
        raise Refusal("invalid_request", detail, at="/environment")


def _shape_warnings(model: InEnvironment) -> list[ModelWarning]:
    """Warns where the fits leave a real chance that the new shape is not positive."""
    if np.isinf(model.new_shape({})[0]):  # the base begins with a step
        return []
    fits = model.uncertainties
    draws = drawn_perturbations(fits, {fit.key: fit.auto for fit in fits})
    chance = np.mean(model.new_shape(draws) < _LEAST_SHAPE)
    detail = (
        f"The fits leave a {chance:.0%} chance that the shape in this environment is not positive, which would mean "
        "immediate failure. Calibrated bounds allow for that chance; Wald bounds cannot. Gather more failures."
    )
    return [ModelWarning(code="few_failures", detail=detail)] if chance > _CHANCE_WORTH_A_WARNING else []
