"""JSON Schema for the fields that apispec does not know, or describes in a way that generated clients stumble on."""

from collections.abc import Iterable
from typing import Any

from apispec import APISpec
from marshmallow import fields

from service.api.tables import TableField
from wearout.core.types import Json
from wearout.life.scenarios import CovariatesField
from wearout.models.kind import ModelField
from wearout.models.kinds import DEFINITIONS
from wearout.terms.request import TermField

_COMPONENTS = {ModelField: "Model", TermField: "Term", CovariatesField: "Covariates", TableField: "Table"}


def teach_fields(spec: APISpec, converter: Any) -> None:
    converter.add_attribute_function(_mend)
    add = spec.components.schema
    add("Covariates", converter.field2property(fields.Raw(metadata=CovariatesField().metadata)))
    add("Record", {"type": "object", "description": "One row of a table."})
    add("TableColumns", {"type": "object", "additionalProperties": {"type": "array", "items": {}}})
    table = [{"type": "array", "items": _reference("Record")}, _reference("TableColumns")]
    add("Table", {"description": "A list of records, or an object of equal-length columns.", "oneOf": table})
    column = {"type": "string", "description": "A column, as it is."}
    add("Term", {"oneOf": _resolved(converter, [column, *TermField.schemas])})
    version = {"type": "string", "description": "`pump` or `pump@latest` (highest), `pump/3` or `pump@champion`."}
    add("Model", {"oneOf": _resolved(converter, [version, *(type(definition.schema) for definition in DEFINITIONS)])})


def _mend(converter: Any, field: fields.Field, ret: Json) -> Json:
    """What replaces `ret`, apispec's own description of the field."""
    schema = dict(ret)
    ret.clear()
    if name := _COMPONENTS.get(type(field)):
        return {"anyOf": [_reference(name), {"type": "null"}]} if field.allow_none else _reference(name)
    for keyword in schema.keys() & field.metadata.keys() & {"oneOf", "anyOf"}:  # these may list schema classes
        schema[keyword] = _resolved(converter, schema[keyword])
    if "pattern" in schema:  # marshmallow matches from the start, and JSON Schema has no \Z
        schema["pattern"] = "^" + schema["pattern"].removeprefix("^").replace(r"\Z", "$")
    if isinstance(field, fields.Mapping):
        schema = {keyword.replace("Length", "Properties"): value for keyword, value in schema.items()}
    if isinstance(field, fields.String) and None in schema.get("enum", ()):
        del schema["type"]
        values = [value for value in schema.pop("enum") if value is not None]
        schema["anyOf"] = [{"type": "string", "enum": values}, {"type": "null"}]
    return schema


def _resolved(converter: Any, shapes: Iterable[Any]) -> list[Json]:
    return [shape if isinstance(shape, dict) else converter.resolve_nested_schema(shape) for shape in shapes]


def _reference(name: str) -> Json:
    return {"$ref": f"#/components/schemas/{name}"}
