"""An environment's factor: h_field(t) = h_standard(t)·t^time_exponent·exp(log_factor).

A Weibull's hazard is a power law of age, so the ratio of two of them is one too.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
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
    """t^exponent·exp(log_factor). Both are [sets, scenarios, 1], or broadcast to that."""

    exponent: Floats
    log_factor: Floats

    def at(self, times: Floats) -> Floats:
        log_power = np.where(self.exponent == 0, 0.0, self.exponent * np.log(times))  # t^0 is 1 at age 0 too
        return np.exp(self.log_factor + log_power)

    def multiplied_by(self, other: "PowerLaw") -> "PowerLaw":
        return PowerLaw(self.exponent + other.exponent, self.log_factor + other.log_factor)

    def divided_by(self, other: "PowerLaw") -> "PowerLaw":
        return PowerLaw(self.exponent - other.exponent, self.log_factor - other.log_factor)


@dataclass(frozen=True, kw_only=True, eq=False)
class HazardAdjustedModel(RegressionModel):
    """A part whose hazard is multiplied by the factor of each environment."""

    base: RegressionModel
    environments: tuple["Environment", ...]  # several, where one was applied on top of another

    def factor(self, batch: ScenarioBatch, perturbations: Perturbations) -> PowerLaw:
        factors = [environment.factor(batch, perturbations) for environment in self.environments]
        return reduce(PowerLaw.multiplied_by, factors)

    @property
    def environment_count(self) -> int:
        """Its own, and those inside its standard and field models."""
        inner = [model for environment in self.environments for _, model in environment.models]
        nested = sum(model.environment_count for model in inner if isinstance(model, HazardAdjustedModel))
        return len(self.environments) + nested


def is_weibull(model: LifeModel) -> TypeGuard[ParametricModel]:
    if not isinstance(model, ParametricModel) or model.is_repairable:
        return False
    return FAMILIES[model.family].proportional_hazards


def weibull_hazard(model: LifeModel, batch: ScenarioBatch, perturbations: Perturbations) -> PowerLaw:
    """h(t) = shape·t^(shape - 1) / scale^shape, of a Weibull in any environment, with t in the batch's unit."""
    if isinstance(model, HazardAdjustedModel):
        return weibull_hazard(model.base, batch, perturbations).multiplied_by(model.factor(batch, perturbations))
    assert is_weibull(model)
    curve = model.own_curve(batch.during(0), len(batch), perturbations)
    log_scale = curve.log_scale + np.log(conversion(model.time_unit, batch.time_unit))
    return PowerLaw(curve.shape - 1, np.log(curve.shape) - curve.shape * log_scale)


@dataclass(frozen=True, eq=False)
class Environment:
    """One part's Weibull life as tested, and in the field."""

    standard: LifeModel
    field: LifeModel

    @classmethod
    def of(cls, request: Json, build: Builder) -> "Environment":
        """`request` is loaded by `EnvironmentSchema`."""
        models = []
        for role in ROLES:
            with within(role):
                model = build(request[role])
                base = model.base if isinstance(model, HazardAdjustedModel) else model
                if not is_weibull(base):
                    detail = (
                        f"The {role} model must be a Weibull or exponential. Fit a Weibull, and check that it fits."
                    )
                    raise Refusal("unsupported", detail)
            # A factor is a ratio of two Weibulls, so no other family can enter its bounds.
            models.append(replace(model, rivals=()) if is_weibull(model) else model)
        return cls(*models)

    @property
    def models(self) -> Sequence[tuple[str, LifeModel]]:
        return tuple(zip(ROLES, (self.standard, self.field), strict=True))

    def factor(self, batch: ScenarioBatch, perturbations: Perturbations) -> PowerLaw:
        in_field = weibull_hazard(self.field, batch, perturbations)
        standard = weibull_hazard(self.standard, batch, perturbations)
        return in_field.divided_by(standard)
