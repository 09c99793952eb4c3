"""The ratio of two Weibull hazards: h_field(t) = h_standard(t)·t^time_exponent·exp(log_factor)."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from typing import NamedTuple, TypeGuard

import numpy as np
from marshmallow import Schema

from wearout.core.errors import Refusal, within
from wearout.core.types import Floats, Json
from wearout.core.units import conversion
from wearout.families import FAMILIES
from wearout.life.model import LifeModel
from wearout.life.part import RegressionModel
from wearout.life.scenario_batch import ScenarioBatch
from wearout.life.uncertainty import Perturbations
from wearout.models.kind import Builder, ModelField
from wearout.models.parametric.model import ParametricModel

ROLES = ("standard", "field")


class EnvironmentSchema(Schema):
    """Two Weibull or exponential models of one part."""

    standard = ModelField(required=True, metadata={"description": "The part as it was tested."})
    field = ModelField(required=True, metadata={"description": "The same part in the new environment."})


class PowerLaw(NamedTuple):
    """t^exponent·exp(log_factor), for [variants, scenarios, 1]."""

    exponent: Floats
    log_factor: Floats

    def at(self, times: Floats) -> Floats:
        return np.exp(self.log_factor + np.where(self.exponent == 0, 0.0, self.exponent * np.log(times)))

    def times(self, other: "PowerLaw") -> "PowerLaw":
        return PowerLaw(self.exponent + other.exponent, self.log_factor + other.log_factor)

    def divided_by(self, other: "PowerLaw") -> "PowerLaw":
        return PowerLaw(self.exponent - other.exponent, self.log_factor - other.log_factor)


@dataclass(frozen=True, kw_only=True, eq=False)
class HazardAdjustedModel(RegressionModel):
    """A part whose hazard is multiplied by the factor of each environment."""

    base: RegressionModel
    environments: tuple["Environment", ...]  # several, where one was applied on top of another

    def factor(self, conditions: ScenarioBatch, perturbations: Perturbations) -> PowerLaw:
        return reduce(
            PowerLaw.times, (environment.factor(conditions, perturbations) for environment in self.environments)
        )

    @property
    def factors(self) -> int:
        """How many it rests on, those inside its standard and field models included."""
        inside = (model for environment in self.environments for _, model in environment.models)
        return len(self.environments) + sum(model.factors for model in inside if isinstance(model, HazardAdjustedModel))


def is_weibull(model: LifeModel) -> TypeGuard[ParametricModel]:
    return isinstance(model, ParametricModel) and FAMILIES[model.family].proportional_hazards


def weibull_hazard(model: LifeModel, conditions: ScenarioBatch, perturbations: Perturbations) -> PowerLaw:
    """Of a Weibull, in any environment, with t in the unit of the conditions."""
    if isinstance(model, HazardAdjustedModel):
        return weibull_hazard(model.base, conditions, perturbations).times(model.factor(conditions, perturbations))
    assert is_weibull(model)
    curve = model.steady_curve(conditions.during(0), len(conditions), perturbations)
    log_scale = curve.log_scale + np.log(conversion(model.time_unit, conditions.time_unit))
    return PowerLaw(curve.shape - 1, np.log(curve.shape) - curve.shape * log_scale)


@dataclass(frozen=True, eq=False)
class Environment:
    standard: LifeModel
    field: LifeModel

    @classmethod
    def of(cls, request: Json, build: Builder) -> "Environment":
        """`request` is loaded by `EnvironmentSchema`."""
        models = []
        for role in ROLES:
            with within(role):
                model = build(request[role])
                if not is_weibull(model.base if isinstance(model, HazardAdjustedModel) else model):
                    detail = (
                        f"The {role} model must be a Weibull or exponential. Fit a Weibull, and check that it fits."
                    )
                    raise Refusal("unsupported", detail)
            models.append(model)
        return cls(*models)

    @property
    def models(self) -> Sequence[tuple[str, LifeModel]]:
        return tuple(zip(ROLES, (self.standard, self.field), strict=True))

    def factor(self, conditions: ScenarioBatch, perturbations: Perturbations) -> PowerLaw:
        return weibull_hazard(self.field, conditions, perturbations).divided_by(
            weibull_hazard(self.standard, conditions, perturbations)
        )
