"""A system as a life model like any other, and the limits on its size."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from math import ceil
from typing import Self

import numpy as np

from wearout.core.caching import cached_property
from wearout.core.errors import Refusal
from wearout.core.types import Floats, Json
from wearout.life.composite import CompositeModel
from wearout.life.curve import Curve
from wearout.life.model import EvaluationCost, LifeModel, QueryRange, ScenarioWarning
from wearout.life.scenario_batch import ScenarioBatch
from wearout.life.uncertainty import Perturbations, Uncertainty
from wearout.models.systems.block_diagram import BlockDiagram
from wearout.models.systems.chain_rule import ChainRuleCurve, suits_chain_rule
from wearout.models.systems.components import Component, ParameterSets, component_warnings
from wearout.models.systems.curve import StepSystemCurve
from wearout.models.systems.standby.sums import MOST_CONVOLUTIONS
from wearout.models.systems.structure.decision_diagram import MOST_STEPS
from wearout.models.systems.structure.modules import Module
from wearout.models.systems.structure.tree import Part
from wearout.terms.covariate import Covariate

MOST_PARTS = 100_000
MOST_MODELS = 2000
MOST_PARAMETERS = 8000
MOST_LEVELS = 100
MOST_SYSTEM_LEVELS = 16
MOST_STANDBY_LEVELS = 4

# In the units of `EvaluationCost`.
_CONVOLUTION_COST = 1e6  # at the estimate
_CONVOLUTION_COST_PER_SET = 10_000
# Thousands of draws of more values than this would crowd memory. Their cost is set to make `auto` choose Wald.
_MOST_VALUES_PER_DRAW = 2500
_CROWDED_COST_PER_SET = 260_000
_CHAIN_RULE_SETS = 8  # its own work, as a number of parameter sets


@dataclass
class SystemSize:
    """Counted through the systems inside it, so that nesting cannot get round a limit."""

    parts: int = 0  # with copies counted once
    models: int = 0  # the different ones in each system; not datasheets, which are evaluated together
    parameters: int = 0  # that are uncertain, in all its fits
    diagram_steps: int = 0
    convolutions: int = 0
    levels: int = 0  # of gates inside one another
    system_levels: int = 0
    standby_levels: int = 0

    def check(self) -> None:
        for count, most, what in (
            (self.parts, MOST_PARTS, "parts"),
            (self.models, MOST_MODELS, "different fitted or environment-adjusted models"),
            (self.parameters, MOST_PARAMETERS, "uncertain parameters"),
            (self.diagram_steps, MOST_STEPS, "steps in the building of its decision diagrams"),
            (self.convolutions, MOST_CONVOLUTIONS, "convolutions for its standbys"),
            (self.levels, MOST_LEVELS, "levels of gates"),
            (self.system_levels, MOST_SYSTEM_LEVELS, "levels of systems"),
            (self.standby_levels, MOST_STANDBY_LEVELS, "levels of standbys"),
        ):
            if count > most:
                raise Refusal("too_large", f"With the systems inside it, a system may have {most:,} {what}.")


@dataclass(frozen=True, kw_only=True, eq=False)
class SystemModel(CompositeModel):
    """Its age is 0 when each component has the age that the definition gives it."""

    components: Mapping[str, Component]
    parts: Sequence[Part]  # in the order written
    root: Module
    block_diagram: BlockDiagram  # in which a system that is a component is one leaf
    component_units: Sequence[str]  # the different time units
    size: SystemSize
    overridden_covariates: Sequence[Covariate] = ()  # that a query gives, though every component sets its own

    def curve(self, batch: ScenarioBatch, perturbations: Perturbations) -> Curve:
        own = {key: perturbations[key] for fit in self.uncertainties for key in fit.keys if key in perturbations}
        curve: Curve
        if suits_chain_rule(own):
            curve = ChainRuleCurve(self.flattened, batch, own)
        else:
            curve = self.flattened.curve(batch, ParameterSets.of(own))
        if batch.aged:
            curve = curve.conditional_on(batch.age[None, :, None])
        if not curve.is_step_function:
            return curve
        estimate = self.curve(batch, {}) if own else curve
        return StepSystemCurve(curve, estimate)

    @property
    def members(self) -> Mapping[str, LifeModel]:
        return {name: component.model for name, component in self.components.items()}

    def with_members(self, members: Mapping[str, LifeModel]) -> Self:
        components = {name: each._replace(model=members[name]) for name, each in self.components.items()}
        return self._with_components(components)

    @property
    def covariates(self) -> Sequence[Covariate]:
        return [*self.block_diagram.covariates, *self.overridden_covariates]

    @property
    def uncertainties(self) -> Sequence[Uncertainty]:
        return self.block_diagram.uncertainties

    @property
    def time_units(self) -> Sequence[str | None]:
        return self.component_units

    def scenario_warnings(self, batch: ScenarioBatch, query_range: QueryRange) -> list[ScenarioWarning]:
        return component_warnings(self.block_diagram.groups, batch, query_range)

    def horizon(self, batch: ScenarioBatch) -> Floats:
        return np.min([group.horizon(batch) for group in self.block_diagram.groups], axis=0) - batch.age

    def describe(self) -> Json:
        return super().describe() | {"family": "system", "method": "definition"}

    def cost(self) -> EvaluationCost:
        return self._cost

    @cached_property
    def _cost(self) -> EvaluationCost:
        per_point = self.block_diagram.cost
        per_set = _CONVOLUTION_COST_PER_SET * self.size.convolutions
        if self.flattened.structure_function.values_held > _MOST_VALUES_PER_DRAW:
            per_set += _CROWDED_COST_PER_SET
        block_parameters = [sum(fit.dimension for fit in block.uncertainties) for block in self.flattened.blocks]
        return EvaluationCost(
            per_point=per_point,
            per_scenario=_CONVOLUTION_COST * self.size.convolutions if self.covariates else 0.0,
            setup_points=ceil(per_set / per_point) if self.uncertainties else 0,
            most_wald_sets=_CHAIN_RULE_SETS + max(block_parameters, default=0),
            closed_forms=False,
        )

    def with_version(self, name: str, version: int) -> Self:
        """Once stored, parts without a unit take the system's: a version's life must not follow the query's unit."""
        stored = super().with_version(name, version)
        if not self.time_unit or not any(map(_lacks_unit, self.components.values())):
            return stored
        components = {
            key: each._replace(time_unit=self.time_unit) if _lacks_unit(each) else each
            for key, each in self.components.items()
        }
        return stored._with_components(components)

    @property
    def renewed(self) -> "SystemModel":
        return self if self._with_new_parts is None else self._with_new_parts

    @cached_property
    def _with_new_parts(self) -> "SystemModel | None":
        """None if they are new already. Kept, so that the uses of one inner system still share a group."""
        if all(not each.age and each.model.renewed is each.model for each in self.components.values()):
            return None
        new = {name: each.renewed for name, each in self.components.items()}
        return replace(self._with_components(new), version=None)

    def _with_components(self, components: Mapping[str, Component]) -> Self:
        block_diagram = BlockDiagram(self.root, {part: components[part.name] for part in self.parts})
        return replace(self, components=components, block_diagram=block_diagram)

    @cached_property
    def flattened(self) -> BlockDiagram:
        """With inner systems written out, so that the parts of a thousand subsystems still share a few groups."""
        if not any(map(_can_flatten, self.components.values())):
            return self.block_diagram
        components: dict[Part, Component] = {}
        root = self._flatten(self.root, {}, components)
        return BlockDiagram(root, components)

    def _flatten(self, module: Module, inherited: Json, components: dict[Part, Component]) -> Module:
        """A copy of the module, whose parts join `components`. `inherited` are covariates set by outer systems."""
        if not isinstance(module, Part):
            return replace(module, members=[self._flatten(member, inherited, components) for member in module.members])
        component = self.components[module.name]
        model = component.model
        used = {each.column: inherited[each.column] for each in model.covariates if each.column in inherited}
        component = component._replace(covariates=used | component.covariates)
        if isinstance(model, SystemModel) and _can_flatten(component):
            return model._flatten(model.root, component.covariates, components)
        part = replace(module)  # each use of an inner system has parts of its own
        components[part] = component
        return part


def _lacks_unit(component: Component) -> bool:
    model = component.model
    if component.time_unit is not None:
        return False
    if isinstance(model, SystemModel):
        return any(map(_lacks_unit, model.components.values()))
    return None in model.time_units


def _can_flatten(component: Component) -> bool:
    """An inner system's age, time unit or loads apply to its curve as a whole, so such a one stays a leaf."""
    has_its_own = component.age or component.time_unit or component.loads or component.damage
    return isinstance(component.model, SystemModel) and not has_its_own
