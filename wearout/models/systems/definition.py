"""A system's definition: its components and its structure."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from marshmallow import Schema, ValidationError, fields

from wearout.core.errors import Refusal, within
from wearout.core.fields import BulkSchema, load, text
from wearout.core.progress import checkpoint
from wearout.core.types import Json
from wearout.core.units import conversion
from wearout.life.model import LifeModel
from wearout.life.scenarios import CovariatesField, age_field
from wearout.models.kind import Builder, ModelField
from wearout.models.systems.block_diagram import BlockDiagram, StandbyBlock
from wearout.models.systems.components import Component, is_datasheet, named
from wearout.models.systems.model import SystemModel, SystemSize
from wearout.models.systems.structure.decision_diagram import DiagramBudget
from wearout.models.systems.structure.modules import Module, StandbyModule, decompose
from wearout.models.systems.structure.tree import Part, read_structure

MOST_COMPONENTS = 50_000
LONGEST_NAME = 256


class ComponentSchema(BulkSchema):
    model = ModelField(required=True)
    covariates = CovariatesField(metadata={"description": "The query gives those that are not set here."})
    age = age_field(metadata={"description": "It has survived this long, in its own time unit."})
    time_unit = text(64, metadata={"description": "Of `age`, and of a model that has none. Default: the model's."})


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


_ONE_PART = SystemSize(parts=1)
_COMPONENT = ComponentSchema()


def system(definition: Json, build: Builder) -> SystemModel:
    """`definition` is loaded by `SystemSchema`."""
    given = definition["components"]
    if len(given) > MOST_COMPONENTS:
        raise Refusal("too_large", f"A system may have {MOST_COMPONENTS:,} components.", at="/components")
    structure, parts = read_structure(definition["structure"], given)
    used = {part.name for part in parts}
    models, units, components = _Models(build), dict[str, None](), {}
    for name, component in given.items():
        checkpoint()
        try:
            if name not in used:
                raise Refusal("invalid_request", f"{name[:LONGEST_NAME]!r} is not used in the structure.")
            components[name] = _component(name, component, models)
            _note_units(components[name], units)
        except Refusal:
            with within("components", name):
                raise
    budget = DiagramBudget(models.size.steps)
    root = decompose(structure, budget)
    size = replace(_extent(root, components), models=models.size.models, steps=budget.spent)
    size.systems += 1
    size.check()
    block_diagram = BlockDiagram(root, {part: components[part.name] for part in parts})
    size.parameters = sum(fit.dimension for fit in block_diagram.uncertainties)
    size.convolutions = _convolutions(block_diagram)
    size.check()
    return SystemModel(
        components=components,
        parts=parts,
        root=root,
        block_diagram=block_diagram,
        size=size,
        units=list(units),
        time_unit=_shared(list(units)),
        warnings=tuple(named((each, warning) for each in components.values() for warning in each.model.warnings)),
    )


class _Models:
    """Builds each different model once, and stops as soon as they are too many."""

    def __init__(self, build: Builder) -> None:
        self.build, self.size = build, SystemSize()
        self.built: dict[str, LifeModel] = {}

    def get(self, given: Any) -> LifeModel:
        if (model := self.built.get(key := repr(given))) is None:
            try:
                model = self.built[key] = self.build(given)
            except Refusal:
                with within("model"):
                    raise
            if not is_datasheet(model):
                inner = model.size if isinstance(model, SystemModel) else SystemSize(models=1)
                self.size.models += inner.models
                self.size.steps += inner.steps
                self.size.check()
        return model


def _extent(module: Module, components: Mapping[str, Component]) -> SystemSize:
    if isinstance(module, Part):
        model = components[module.name].model
        return model.size if isinstance(model, SystemModel) else _ONE_PART
    inside = [_extent(member, components) for member in module.members]
    return SystemSize(
        parts=sum([each.parts for each in inside]),
        levels=max([each.levels for each in inside]) + 1,
        systems=max([each.systems for each in inside]),
        standbys=max([each.standbys for each in inside]) + isinstance(module, StandbyModule),
    )


def _convolutions(block_diagram: BlockDiagram) -> int:
    count = 0
    for block in block_diagram.blocks:
        if isinstance(block, StandbyBlock):
            count += block.convolutions + sum(map(_convolutions, block.members))
        elif isinstance(block.model, SystemModel):
            count += block.model.size.convolutions * len({repr(each.covariates) for each in block.components})
    return count


def _component(name: str, given: Any, models: _Models) -> Component:
    if not 1 <= len(name) <= LONGEST_NAME:
        raise Refusal("invalid_request", f"A component's name has 1 to {LONGEST_NAME} characters.")
    given = load(_COMPONENT, given)
    model = models.get(given["model"])
    return Component(name, model, given.get("covariates", {}), given.get("age", 0.0), given.get("time_unit"))


def _note_units(component: Component, units: dict[str, None]) -> None:
    own = [unit for unit in component.model.time_units if unit is not None]
    if component.age and own and component.time_unit is None and component.model.time_unit is None:
        detail = f"Its models count in {' and '.join(own)}: give the component a time_unit, for its age."
        raise Refusal("unit_mismatch", detail, at="/age")
    for unit in own or filter(None, [component.time_unit]):
        if unit not in units or component.time_unit:
            conversion(component.time_unit, unit)
            try:
                conversion(unit, next(iter(units), None))
            except Refusal as refusal:
                raise Refusal(refusal.code, refusal.detail, at="/model" if own else "/time_unit") from None
            units[unit] = None


def _shared(units: list[str]) -> str | None:
    return units[0] if units and all(conversion(unit, units[0]) == 1 for unit in units) else None
