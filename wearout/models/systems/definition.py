"""Checks a system's definition, its components and its structure, and builds its model."""

from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import Any

from marshmallow import Schema, ValidationError, fields

from wearout.core.errors import Refusal, within
from wearout.core.fields import BulkSchema, load, text
from wearout.core.progress import checkpoint
from wearout.core.types import Json
from wearout.core.units import conversion
from wearout.life.levels import level_covariate
from wearout.life.model import LifeModel
from wearout.life.scenarios import (
    CovariatesField,
    CycleField,
    age_field,
    damage_field,
    loads_of,
    own_loads,
    profile_field,
)
from wearout.models.kind import Builder, ModelField
from wearout.models.systems.block_diagram import BlockDiagram, StandbyBlock
from wearout.models.systems.components import Component, is_datasheet, named_warnings
from wearout.models.systems.model import SystemModel, SystemSize
from wearout.models.systems.structure.decision_diagram import DiagramBudget
from wearout.models.systems.structure.modules import Module, StandbyModule, decompose
from wearout.models.systems.structure.tree import LONGEST_NAME, Part, read_structure

MOST_COMPONENTS = 50_000


class ComponentSchema(BulkSchema):
    model = ModelField(required=True)
    covariates = CovariatesField(metadata={"description": "The query gives those that are not set here."})
    age = age_field(metadata={"description": "It has survived this long, in its own time unit."})
    time_unit = text(64, metadata={"description": "Of its ages, and of a model that has none. Default: the model's."})
    profile = profile_field()
    cycle = CycleField()
    damage = damage_field(default="the query's")


class _ComponentsField(fields.Dict):
    """Kept as they came, and checked one by one as they are built."""

    def __init__(self) -> None:
        super().__init__(fields.String(), fields.Nested(ComponentSchema), required=True)

    def _deserialize(self, value: Any, *_: Any, **__: Any) -> Json:
        if not isinstance(value, dict) or not value:
            raise ValidationError("Must be an object of one or more names, each with its component.")
        return value


class SystemSchema(Schema):
    """Components, each used at least once in the structure."""

    components = _ComponentsField()
    structure = fields.Raw(
        required=True,
        metadata={
            "type": ["string", "object"],
            "description": "A component's name, or one of series, parallel, k_of_n, network and standby.",
        },
    )


_ONE_PART = SystemSize(parts=1, models=1)
_COMPONENT = ComponentSchema()


def system(definition: Json, build: Builder) -> SystemModel:
    """`definition` is loaded by `SystemSchema`. Each limit is checked before the work that it guards."""
    given = definition["components"]
    if len(given) > MOST_COMPONENTS:
        raise Refusal("too_large", f"A system may have {MOST_COMPONENTS:,} components.", at="/components")
    structure, parts = read_structure(definition["structure"], given)
    models = _ModelCache(build)
    components, units = _read_components(given, {part.name for part in parts}, models)

    budget = DiagramBudget(models.size.diagram_steps)
    root = decompose(structure, budget)
    size = replace(_module_size(root, components), models=models.size.models, diagram_steps=budget.steps)
    size.system_levels += 1
    size.check()

    block_diagram = BlockDiagram(root, {part: components[part.name] for part in parts})
    size.parameters = sum(fit.dimension for fit in block_diagram.uncertainties)
    size.convolutions = _convolutions(block_diagram)
    size.check()

    warnings = named_warnings((each, warning) for each in components.values() for warning in each.model.warnings)
    return SystemModel(
        components=components,
        parts=parts,
        root=root,
        block_diagram=block_diagram,
        size=size,
        component_units=units,
        time_unit=_common_unit(units),
        warnings=tuple(warnings),
    )


class _ModelCache:
    """Builds each different model once, and stops as soon as they are too many."""

    def __init__(self, build: Builder) -> None:
        self.build = build
        self.built: dict[Hashable, LifeModel] = {}
        self.size = SystemSize()

    def get(self, given: Any) -> LifeModel:
        key = repr(given)
        if key in self.built:
            return self.built[key]
        try:
            model = self.build(given)
        except Refusal:
            with within("model"):
                raise
        return self._kept(key, model)

    def of_level(self, model: LifeModel, level: Any) -> LifeModel:
        """Each level counts as a model of its own."""
        covariate = level_covariate(model)
        with within("covariates", covariate.column):
            covariate.check(level)
        key = model, covariate.name(level)
        return self.built[key] if key in self.built else self._kept(key, model.of_level(covariate.name(level)))

    def _kept(self, key: Hashable, model: LifeModel) -> LifeModel:
        self.built[key] = model
        if not is_datasheet(model):
            inner = _model_size(model)
            self.size.models += inner.models
            self.size.diagram_steps += inner.diagram_steps
            self.size.check()
        return model


def _read_components(given: Json, used: set[str], models: _ModelCache) -> tuple[dict[str, Component], list[str]]:
    """The components by name, and their different time units."""
    components = {}
    units: dict[str, None] = {}  # an ordered set
    for name, each in given.items():
        checkpoint()
        try:
            if name not in used:
                raise Refusal("invalid_request", f"{name[:LONGEST_NAME]!r} is not used in the structure.")
            components[name] = _read_component(name, each, models)
            _add_units(components[name], units)
        except Refusal:
            with within("components", name):  # entered only on a fault, since there may be 50,000
                raise
    return components, list(units)


def _read_component(name: str, given: Any, models: _ModelCache) -> Component:
    if not 1 <= len(name) <= LONGEST_NAME:
        raise Refusal("invalid_request", f"A component's name has 1 to {LONGEST_NAME} characters.")
    given = load(_COMPONENT, given)
    model = models.get(given["model"])
    covariates, age = dict(given.get("covariates", {})), given.get("age", 0.0)
    while model.by in covariates:
        model = models.of_level(model, covariates.pop(model.by))
    if any(model.by in segment["covariates"] for segment in loads_of(given)):
        raise Refusal("invalid_request", f"Give the level of {model.by} in the component's own covariates.")
    return Component(name, model, covariates, age, given.get("time_unit"), own_loads(given), given.get("damage"))


def _add_units(component: Component, units: dict[str, None]) -> None:
    """Adds its time units to those of the components before it, and refuses any that do not convert."""
    model_units = [unit for unit in component.model.time_units if unit is not None]
    has_ages = component.age or "profile" in component.loads
    if has_ages and model_units and component.time_unit is None and component.model.time_unit is None:
        detail = f"Its models count in {' and '.join(model_units)}: give the component a time_unit, for its age."
        raise Refusal("unit_mismatch", detail, at="/age")
    if model_units:
        own_units, at = model_units, "/model"
    elif component.time_unit:
        own_units, at = [component.time_unit], "/time_unit"
    else:
        return
    for unit in own_units:
        if component.time_unit:
            conversion(component.time_unit, unit)
        if unit not in units:
            first_unit = next(iter(units), None)
            try:
                conversion(unit, first_unit)
            except Refusal as refusal:
                raise Refusal(refusal.code, refusal.detail, at=at) from None
            units[unit] = None


def _common_unit(units: list[str]) -> str | None:
    """The first, if all are names for the same unit."""
    if units and all(conversion(unit, units[0]) == 1 for unit in units):
        return units[0]
    return None


def _model_size(model: LifeModel) -> SystemSize:
    return model.size if isinstance(model, SystemModel) else _ONE_PART


def _module_size(module: Module, components: Mapping[str, Component]) -> SystemSize:
    """Its parts and levels."""
    if isinstance(module, Part):
        return _model_size(components[module.name].model)
    members = [_module_size(member, components) for member in module.members]
    size = SystemSize(
        parts=sum([each.parts for each in members]),
        levels=max([each.levels for each in members]) + 1,
        system_levels=max([each.system_levels for each in members]),
        standby_levels=max([each.standby_levels for each in members]),
    )
    if isinstance(module, StandbyModule):
        size.standby_levels += 1
    return size


def _convolutions(block_diagram: BlockDiagram) -> int:
    """In one scenario. An inner system's count anew for each set of covariates that its components give it."""
    count = 0
    for block in block_diagram.blocks:
        if isinstance(block, StandbyBlock):
            count += block.convolutions + sum(map(_convolutions, block.members))
            continue
        inner = _model_size(block.model).convolutions
        if inner:
            count += inner * len({repr((each.covariates, each.loads)) for each in block.components})
    return count
