"""The OpenAPI document, made from the endpoints' declarations."""

import inspect
import re
from collections.abc import Iterable, Mapping
from importlib.metadata import version
from typing import Any

import orjson
from apispec import APISpec
from apispec.ext.marshmallow import MarshmallowPlugin
from marshmallow import Schema, fields

from service.api.answer_schemas import Problem
from service.api.answers import PROBLEM_TYPE
from service.api.endpoints import Endpoint, Routes
from service.api.request_schemas import TableField
from wearout.core.types import Json
from wearout.life.scenarios import CovariatesField
from wearout.models.kind import ModelField
from wearout.models.kinds import DEFINITIONS
from wearout.terms.request import TermField

_DESCRIPTION = """\
Fits life models to failure data, keeps them as immutable versions, and answers when parts will fail.

Every answer names the version and the kind of bounds it used, and lists its `warnings`. A value that does not exist is
null. Unknown fields and query parameters are refused. Errors are problem documents with a stable `code`.

Examples that ask use the model `motorette`, which `wearout demo` trains. Those that write use the name `example`."""

# In the order of /docs.
_HEADINGS = {
    "Training": "Fit a model to a table of lives, work orders or warranty returns.",
    "Predictions": "Reliability, B-lives and mean life, with bounds.",
    "Registry": "Models, their versions and their aliases.",
    "Maintenance": "Forecasts of failures, spares and replacement ages.",
    "What if": "Comparisons, other environments and simulated lives.",
    "Systems": "Reliability block diagrams.",
    "Evaluation": "A version against new data.",
    "Plots and pages": "Plots and reports.",
    "Diagnostics": "Checks of a fit.",
    "Operations": "Health, metrics and this description.",
}

_PATH_PARAMETER = re.compile(r"<(?:(\w+)(?:\(.*?\))?:)?(\w+)>")  # Flask's <converter:name>
_PATH_EXAMPLES = {"name": "motorette", "version": 1, "alias": "champion", "kind": "survival"}
_PATH_EXAMPLES_FOR_CHANGES = _PATH_EXAMPLES | {
    "name": "example"
}  # so that trying one changes no answer about `motorette`

_SUCCESSES = {200: "Done.", 201: "Stored.", 202: "Accepted; the job has not ended yet.", 204: "Done."}
_REFUSALS = {
    401: ("Unauthorized", "The key is missing or unknown."),
    403: ("Forbidden", "The key's role is too low, or the Host or Origin is foreign."),
    404: ("NotFound", "There is no such model, version, alias or job."),
    409: ("Conflict", "The request contradicts what is stored."),
    413: ("TooLarge", "The request is past a limit."),
    422: ("Refused", "The request cannot be answered; `errors` says where and why."),
    429: ("RateLimited", "The key is past its rate."),
    500: ("Failed", "The service failed. Its log has the cause."),
    503: ("Unavailable", "The queue or the registry is down, the service is busy, or a stored version is damaged."),
}
_UPLOAD: Json = {
    "type": "object",
    "required": ["file"],
    "additionalProperties": False,
    "properties": {
        "file": {"type": "string", "format": "binary", "description": "CSV, TSV, XLSX, Parquet, JSON or JSON Lines."},
        "spec": {"type": "string", "description": "The fields of the JSON request but `data`, as JSON."},
    },
}
_ASSET_LIST = {"type": "string", "format": "binary", "description": "With layout `events`: the asset list."}
_COMPONENT_BY_FIELD = {ModelField: "Model", TermField: "Term", CovariatesField: "Covariates", TableField: "Table"}


def document(resources: Iterable[Routes]) -> Json:
    plugin = MarshmallowPlugin(schema_name_resolver=_component_name)
    tags = [{"name": heading, "description": about} for heading, about in _HEADINGS.items()]
    spec = APISpec("wearout", version("wearout"), "3.1.0", [plugin], info={"description": _DESCRIPTION}, tags=tags)
    _describe_own_fields(spec, plugin.converter)
    spec.components.security_scheme("key", {"type": "http", "scheme": "bearer"})
    spec.components.schema("Upload", _UPLOAD | {"properties": _UPLOAD["properties"] | {"units": _ASSET_LIST}})
    for status, (name, description) in _REFUSALS.items():
        response = {"description": description, "content": {PROBLEM_TYPE: {"schema": Problem}}}
        if status in (429, 503):
            response |= _headers({"Retry-After": "Seconds until it is worth trying again."})
        spec.components.response(name, response)
    for routes in resources:
        for endpoint in routes.endpoints:
            if endpoint.documented:
                if endpoint.form:
                    spec.components.schema(_upload_name(endpoint.form), _unit_upload(plugin.converter, endpoint.form))
                operation = _operation(endpoint) | {"tags": [routes.heading]}
                path = _PATH_PARAMETER.sub(r"{\2}", endpoint.rule)
                spec.path(path, operations={endpoint.method.lower(): operation})
    # Through JSON, so that only plain values are left.
    return orjson.loads(orjson.dumps(spec.to_dict()))


def _component_name(schema: Any) -> str:
    schema_class = schema if isinstance(schema, type) else type(schema)
    return schema_class.__name__.removesuffix("Schema")


def _upload_name(form: type[Schema]) -> str:
    return f"{_component_name(form)}Upload"


def _unit_upload(converter: Any, form: type[Schema]) -> Json:
    """A query's form: a table with one scenario or unit to a row, and the other fields."""
    spec = {
        "type": "string",
        "description": f"The other fields, as JSON: a {_component_name(form)}.",
        "contentMediaType": "application/json",
        "contentSchema": converter.resolve_nested_schema(form),
    }
    return _UPLOAD | {"required": ["file", "spec"], "properties": _UPLOAD["properties"] | {"spec": spec}}


def _operation(endpoint: Endpoint) -> Json:
    summary, _, description = (inspect.getdoc(endpoint.view) or "").partition("\n\n")
    needs = f"Needs the role `{endpoint.role}`." if endpoint.role else "Needs no key."
    operation: Json = {
        "operationId": endpoint.view.__name__,
        "summary": summary.rstrip("."),
        "description": f"{description}\n\n{needs}".strip(),
        "security": [{"key": []}, {}] if endpoint.role else [],
        "parameters": _parameters(endpoint),
        "responses": {str(status): _success_response(status, endpoint) for status in endpoint.statuses},
    }
    refusals = _REFUSALS if endpoint.role else (403, 422, 503)
    operation["responses"] |= {str(status): _REFUSALS[status][0] for status in refusals}
    if endpoint.body:
        content: Json = {"application/json": {"schema": endpoint.body, "example": endpoint.example}}
        if endpoint.takes_table:
            content["multipart/form-data"] = {"schema": "Upload"}
        elif endpoint.form:
            content["multipart/form-data"] = {"schema": _upload_name(endpoint.form)}
        operation["requestBody"] = {"required": True, "content": content}
    return operation


def _parameters(endpoint: Endpoint) -> list[Json]:
    examples = _PATH_EXAMPLES if endpoint.method == "GET" else _PATH_EXAMPLES_FOR_CHANGES
    parameters: list[Json] = []
    for converter, name in _PATH_PARAMETER.findall(endpoint.rule):
        parameter = {"in": "path", "name": name, "schema": {"type": "integer" if converter == "int" else "string"}}
        if name in examples:
            parameter["example"] = examples[name]
        parameters.append(parameter)
    headers = dict(endpoint.headers)
    if endpoint.takes_table or endpoint.form:
        # Any route takes it. With two kinds of body and no optional parameter, openapi-python-client omits an import.
        headers["X-Request-ID"] = "The caller's own name for the request, in the log and the answer."
    for name, description in headers.items():
        parameters.append({"in": "header", "name": name, "description": description, "schema": {"type": "string"}})
    if endpoint.query:
        parameters.append({"in": "query", "schema": endpoint.query})
    return parameters


def _success_response(status: int, endpoint: Endpoint) -> Json:
    content: Json = {}
    for answer in (endpoint.answer, endpoint.also_as):
        if isinstance(answer, str):
            content[answer] = {"schema": _media_type_schema(answer)}
        elif answer:
            content["application/json"] = {"schema": answer}
    response: Json = {"description": _SUCCESSES[status]}
    if content:
        response["content"] = content
    if endpoint.answer_headers:
        response |= _headers(endpoint.answer_headers)
    if status in (201, 202):
        response |= _headers({"Location": "Where to find it."})
    return response


def _media_type_schema(media_type: str) -> Json:
    if media_type == "application/json":
        return {"type": "object"}
    if media_type in ("image/png", "application/octet-stream"):
        return {"type": "string", "format": "binary"}
    return {"type": "string"}


def _headers(described: Mapping[str, str]) -> Json:
    return {"headers": {name: {"description": text, "schema": {"type": "string"}} for name, text in described.items()}}


def _describe_own_fields(spec: APISpec, converter: Any) -> None:
    """Add a component for each field that apispec does not know."""
    converter.add_attribute_function(_correct_field)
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


def _correct_field(converter: Any, field: fields.Field, ret: Json) -> Json:
    """The field's JSON Schema, where apispec's is wrong or trips generated clients.

    apispec passes its own as `ret`, and merges the result into it; so `ret` is emptied first.
    """
    schema = dict(ret)
    ret.clear()
    if type(field) in _COMPONENT_BY_FIELD:
        reference = _reference(_COMPONENT_BY_FIELD[type(field)])
        return {"anyOf": [reference, {"type": "null"}]} if field.allow_none else reference
    for keyword in schema.keys() & field.metadata.keys() & {"oneOf", "anyOf"}:  # these may list schema classes
        schema[keyword] = _resolved(converter, schema[keyword])
    if "pattern" in schema:  # marshmallow matches from the start, and JSON Schema has no \Z
        schema["pattern"] = "^" + schema["pattern"].removeprefix("^").replace(r"\Z", "$")
    if isinstance(field, fields.Mapping):  # an object has maxProperties, not maxLength
        schema = {keyword.replace("Length", "Properties"): value for keyword, value in schema.items()}
    if isinstance(field, fields.String) and None in schema.get("enum", ()):  # null moves out of the enum
        del schema["type"]
        values = [value for value in schema.pop("enum") if value is not None]
        schema["anyOf"] = [{"type": "string", "enum": values}, {"type": "null"}]
    return schema


def _resolved(converter: Any, schemas: Iterable[Any]) -> list[Json]:
    """JSON Schemas as they are, and marshmallow's as references to their components."""
    return [schema if isinstance(schema, dict) else converter.resolve_nested_schema(schema) for schema in schemas]


def _reference(name: str) -> Json:
    return {"$ref": f"#/components/schemas/{name}"}
