"""A system as a life model like any other."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from math import ceil
from typing import Self

import numpy as np

from wearout.core.caching import cached_property
from wearout.core.types import Floats, Json
from wearout.life.curve import Curve
from wearout.life.model import EvaluationCost, LifeModel, QueryRange, ScenarioWarning
from wearout.life.scenario_batch import ScenarioBatch
from wearout.life.uncertainty import Perturbations, Uncertainty
from wearout.models.systems.assembly import Assembly
from wearout.models.systems.components import Component, Variants
from wearout.models.systems.extent import Extent
from wearout.models.systems.linear import LinearCurve, is_linear
from wearout.models.systems.stepped import Stepped
from wearout.models.systems.structure.modules import Module
from wearout.models.systems.structure.tree import Part
from wearout.models.systems.warnings import component_warnings
from wearout.terms.covariate import Covariate

_TABLE_COST, _VARIANT_COST = 1e6, 10_000  # of one convolution
# Thousands of draws of more rows than this would crowd memory. Their cost is set to make `auto` choose Wald.
_MOST_DRAWN_ROWS, _CROWDED_COST = 2500, 260_000


@dataclass(frozen=True, kw_only=True, eq=False)
class SystemModel(LifeModel):
    """Its age is 0 when each component has the age that the definition gives it."""

    components: Mapping[str, Component]
    parts: Sequence[Part]
    root: Module
    assembly: Assembly
    units: Sequence[str]
    extent: Extent
    overruled: Sequence[Covariate] = ()  # that a query gives although every component which uses them sets its own

    def with_version(self, name: str, version: int) -> Self:
        """Once stored, parts without a unit take the system's: a version's life must not follow the query's unit."""
        stored = super().with_version(name, version)
        if not self.time_unit or not any(map(_lacks_unit, self.components.values())):
            return stored
        components = {
            key: each._replace(time_unit=self.time_unit) if _lacks_unit(each) else each
            for key, each in self.components.items()
        }
        assembly = Assembly(self.root, {part: components[part.name] for part in self.parts})
        return replace(stored, components=components, assembly=assembly)

    @property
    def covariates(self) -> Sequence[Covariate]:
        return [*self.assembly.covariates, *self.overruled]

    @property
    def uncertainties(self) -> Sequence[Uncertainty]:
        return self.assembly.uncertainties

    @property
    def time_units(self) -> Sequence[str | None]:
        return self.units

    def cost(self) -> EvaluationCost:
        return self._cost

    @cached_property
    def _cost(self) -> EvaluationCost:
        per_point, convolutions = self.assembly.cost, self.extent.convolutions
        per_set = _VARIANT_COST * convolutions
        if self.flat.circuit.width > _MOST_DRAWN_ROWS:
            per_set += _CROWDED_COST
        dimensions = [sum(fit.dimension for fit in block.uncertainties) for block in self.flat.blocks]
        return EvaluationCost(
            per_point=per_point,
            per_scenario=_TABLE_COST * convolutions if self.covariates else 0.0,
            setup_points=ceil(per_set / per_point) if self.uncertainties else 0,
            most_wald_sets=8 + max(dimensions, default=0),
            closed_forms=False,
        )

    def curve(self, conditions: ScenarioBatch, perturbations: Perturbations) -> Curve:
        own = {fit.key: perturbations[fit.key] for fit in self.uncertainties if fit.key in perturbations}
        varied: Curve = (
            LinearCurve(self.flat, conditions, own) if is_linear(own) else self.flat.curve(conditions, Variants.of(own))
        )
        if conditions.aged:
            varied = varied.conditional_on(conditions.age[None, :, None])
        return Stepped(varied, self.curve(conditions, {}) if own else varied) if varied.is_step_function else varied

    def scenario_warnings(self, conditions: ScenarioBatch, reach: QueryRange) -> list[ScenarioWarning]:
        return component_warnings(self.assembly.batches, conditions, reach)

    def horizon(self, conditions: ScenarioBatch) -> Floats:
        return np.min([batch.horizon(conditions) for batch in self.assembly.batches], axis=0) - conditions.age

    def describe(self) -> Json:
        return super().describe() | {"family": "system", "method": "definition"}

    @property
    def renewed(self) -> "SystemModel":
        return self._with_new_parts or self

    @cached_property
    def _with_new_parts(self) -> "SystemModel | None":
        """None if they are new already. Kept, so that the uses of one inner system still share a batch."""
        if all(not each.age and each.model.renewed is each.model for each in self.components.values()):
            return None
        new = {name: each._replace(model=each.model.renewed, age=0.0) for name, each in self.components.items()}
        assembly = Assembly(self.root, {part: new[part.name] for part in self.parts})
        return replace(self, components=new, assembly=assembly, version=None)

    @cached_property
    def flat(self) -> Assembly:
        """With the systems inside it opened, so that the parts of a thousand subsystems still share their batches."""
        if not any(map(_opens, self.components.values())):
            return self.assembly
        leaves: dict[Part, Component] = {}
        return Assembly(self._opened(self.root, {}, leaves), leaves)

    def _opened(self, module: Module, inherited: Json, leaves: dict[Part, Component]) -> Module:
        if not isinstance(module, Part):
            return replace(module, members=[self._opened(member, inherited, leaves) for member in module.members])
        component = self.components[module.name]
        used = {each.column: inherited[each.column] for each in component.model.covariates if each.column in inherited}
        component = component._replace(covariates=used | component.covariates)
        if isinstance(inner := component.model, SystemModel) and _opens(component):
            return inner._opened(inner.root, component.covariates, leaves)
        leaves[part := replace(module)] = component
        return part


def _lacks_unit(component: Component) -> bool:
    model = component.model
    if component.time_unit is not None:
        return False
    if isinstance(model, SystemModel):
        return any(map(_lacks_unit, model.components.values()))
    return None in model.time_units


def _opens(component: Component) -> bool:
    return isinstance(component.model, SystemModel) and not component.age and component.time_unit is None
