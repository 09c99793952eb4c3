"""A system as a life model like any other."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from math import ceil
from typing import Self

import numpy as np

from wearout.core.caching import cached_property
from wearout.core.errors import Refusal
from wearout.core.types import Floats, Json
from wearout.life.curve import Curve
from wearout.life.model import EvaluationCost, LifeModel, QueryRange, ScenarioWarning
from wearout.life.scenario_batch import ScenarioBatch
from wearout.life.uncertainty import Perturbations, Uncertainty
from wearout.models.systems.block_diagram import BlockDiagram
from wearout.models.systems.chain_rule import ChainRuleCurve, is_linear
from wearout.models.systems.components import Component, ParameterSets, component_warnings
from wearout.models.systems.curve import StepSystemCurve
from wearout.models.systems.standby.sums import MOST_CONVOLUTIONS
from wearout.models.systems.structure.decision_diagram import MOST_STEPS
from wearout.models.systems.structure.modules import Module
from wearout.models.systems.structure.tree import Part
from wearout.terms.covariate import Covariate

MOST_PARTS = 100_000
MOST_MODELS = 2000  # counted in each system; not those from known parameters, which are evaluated together
MOST_PARAMETERS = 8000  # that are uncertain, in all its fits
MOST_LEVELS = 100  # of gates and systems inside one another
MOST_SYSTEMS = 16  # inside one another
MOST_STANDBYS = 4  # inside one another


@dataclass
class SystemSize:
    parts: int = 0
    models: int = 0
    parameters: int = 0
    steps: int = 0  # taken to build its diagrams
    convolutions: int = 0
    levels: int = 0
    systems: int = 0
    standbys: int = 0

    def check(self) -> None:
        for count, most, what in (
            (self.parts, MOST_PARTS, "parts"),
            (self.models, MOST_MODELS, "different fitted or environment-adjusted models"),
            (self.parameters, MOST_PARAMETERS, "uncertain parameters"),
            (self.steps, MOST_STEPS, "steps in the building of its decision diagrams"),
            (self.convolutions, MOST_CONVOLUTIONS, "convolutions for its standbys"),
            (self.levels, MOST_LEVELS, "levels of gates"),
            (self.systems, MOST_SYSTEMS, "levels of systems"),
            (self.standbys, MOST_STANDBYS, "levels of standbys"),
        ):
            if count > most:
                raise Refusal("too_large", f"With the systems inside it, a system may have {most:,} {what}.")


_TABLE_COST, _VARIANT_COST = 1e6, 10_000  # of one convolution
# Thousands of draws of more rows than this would crowd memory. Their cost is set to make `auto` choose Wald.
_MOST_DRAWN_ROWS, _CROWDED_COST = 2500, 260_000


@dataclass(frozen=True, kw_only=True, eq=False)
class SystemModel(LifeModel):
    """Its age is 0 when each component has the age that the definition gives it."""

    components: Mapping[str, Component]
    parts: Sequence[Part]
    root: Module
    block_diagram: BlockDiagram
    units: Sequence[str]
    size: SystemSize
    overridden_covariates: Sequence[
        Covariate
    ] = ()  # that a query gives although every component which uses them sets its own

    def with_version(self, name: str, version: int) -> Self:
        """Once stored, parts without a unit take the system's: a version's life must not follow the query's unit."""
        stored = super().with_version(name, version)
        if not self.time_unit or not any(map(_lacks_unit, self.components.values())):
            return stored
        components = {
            key: each._replace(time_unit=self.time_unit) if _lacks_unit(each) else each
            for key, each in self.components.items()
        }
        block_diagram = BlockDiagram(self.root, {part: components[part.name] for part in self.parts})
        return replace(stored, components=components, block_diagram=block_diagram)

    @property
    def covariates(self) -> Sequence[Covariate]:
        return [*self.block_diagram.covariates, *self.overridden_covariates]

    @property
    def uncertainties(self) -> Sequence[Uncertainty]:
        return self.block_diagram.uncertainties

    @property
    def time_units(self) -> Sequence[str | None]:
        return self.units

    def cost(self) -> EvaluationCost:
        return self._cost

    @cached_property
    def _cost(self) -> EvaluationCost:
        per_point, convolutions = self.block_diagram.cost, self.size.convolutions
        per_set = _VARIANT_COST * convolutions
        if self.flattened.structure_function.width > _MOST_DRAWN_ROWS:
            per_set += _CROWDED_COST
        dimensions = [sum(fit.dimension for fit in block.uncertainties) for block in self.flattened.blocks]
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
            ChainRuleCurve(self.flattened, conditions, own)
            if is_linear(own)
            else self.flattened.curve(conditions, ParameterSets.of(own))
        )
        if conditions.aged:
            varied = varied.conditional_on(conditions.age[None, :, None])
        return (
            StepSystemCurve(varied, self.curve(conditions, {}) if own else varied)
            if varied.is_step_function
            else varied
        )

    def scenario_warnings(self, conditions: ScenarioBatch, reach: QueryRange) -> list[ScenarioWarning]:
        return component_warnings(self.block_diagram.groups, conditions, reach)

    def horizon(self, conditions: ScenarioBatch) -> Floats:
        return np.min([group.horizon(conditions) for group in self.block_diagram.groups], axis=0) - conditions.age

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
        block_diagram = BlockDiagram(self.root, {part: new[part.name] for part in self.parts})
        return replace(self, components=new, block_diagram=block_diagram, version=None)

    @cached_property
    def flattened(self) -> BlockDiagram:
        """With the systems inside it opened, so that the parts of a thousand subsystems still share their batches."""
        if not any(map(_opens, self.components.values())):
            return self.block_diagram
        leaves: dict[Part, Component] = {}
        return BlockDiagram(self._opened(self.root, {}, leaves), leaves)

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
