"""The registry: models and their versions."""

from flask import Response, url_for
from marshmallow import Schema, fields, validate

from service.api.answer_schemas import AnswerSchema, Cause, Page, Version, about, list_of, map_of
from service.api.answers import json_answer
from service.api.context import RequestContext
from service.api.endpoints import Routes
from service.api.request_schemas import LabelSchema, PageQuery
from wearout.core.errors import within
from wearout.core.fields import choice
from wearout.core.types import Json
from wearout.data.export import as_columns, as_csv
from wearout.models.kind import ModelField

routes = Routes("Registry")

VERSION_RULE = "/v1/models/<name>/versions/<int:version>"


class ModelQuery(PageQuery):
    tag = fields.List(
        fields.String(validate=validate.Regexp(r"^[^:]+:", error="Must be key:value.")),
        load_default=list,
        validate=validate.Length(max=20),
        metadata=about("`key:value`. Repeated, all must match."),
    )
    search = fields.String(validate=validate.Length(max=128), metadata=about("Part of the name, in any letter case."))


class DefinitionRequest(LabelSchema):
    definition = ModelField(required=True)


class TableQuery(Schema):
    format = choice("json", "csv", metadata=about("By default, what `Accept` prefers; else JSON."))


class RegisteredModel(AnswerSchema):
    """A name and its versions. Description, tags, family and unit are those of the latest."""

    name = fields.String(required=True)
    latest_version = fields.Integer(required=True, allow_none=True)
    aliases = map_of(fields.Integer(), required=True)
    updated_at = fields.DateTime()
    description = fields.String(allow_none=True)
    tags = map_of(fields.String())
    family = fields.String(allow_none=True)
    time_unit = fields.String(allow_none=True)
    error = fields.Nested(Cause, metadata=about("Why it cannot be used, where that is known without opening it."))


class ModelPage(Page):
    items = list_of(RegisteredModel, required=True)


class VersionPage(Page):
    items = list_of(Version, required=True)


class TrainingTable(AnswerSchema):
    data = map_of(list_of(fields.Raw(allow_none=True)), required=True)


@routes.get("/v1/models", bulkhead="registry", query=ModelQuery, answer=ModelPage)
def list_models(context: RequestContext, query: Json) -> Json:
    """List models."""
    return context.registry.models(query["limit"], query.get("cursor"), tuple(query["tag"]), query.get("search", ""))


@routes.get("/v1/models/<name>", bulkhead="registry", answer=RegisteredModel)
def get_model(context: RequestContext, name: str) -> Json:
    """Show a model."""
    return context.registry.model(name)


@routes.get("/v1/models/<name>/versions", bulkhead="registry", query=PageQuery, answer=VersionPage)
def list_versions(context: RequestContext, name: str, query: Json) -> Json:
    """List a model's versions."""
    return context.registry.versions(name, query["limit"], query.get("cursor"))


@routes.post(
    "/v1/models/<name>/versions",
    role="train",
    bulkhead="registry",
    body=DefinitionRequest,
    example={"definition": {"family": "weibull", "parameters": {"shape": 1.5, "scale": 900}, "time_unit": "hours"}},
    answer=Version,
    statuses=(201,),
)
def create_version(context: RequestContext, name: str, body: Json) -> Response:
    """Store a definition as a new version.

    References in it are pinned to the versions they name now.
    """
    label = context.label(name, body)
    with within("definition"):
        version = context.registry.register_definition(label, body["definition"])
    return json_answer(version, 201, {"Location": url_for(".get_version", name=name, version=version["version"])})


@routes.get(VERSION_RULE, bulkhead="registry", answer=Version)
def get_version(context: RequestContext, name: str, version: int) -> Json:
    """Show a version."""
    return context.registry.version(name, version)


@routes.delete(VERSION_RULE, role="admin", bulkhead="registry", answer=None, statuses=(204,))
def delete_version(context: RequestContext, name: str, version: int) -> Response:
    """Delete a version that no alias and no stored model uses."""
    context.registry.delete_version(name, version, context.author)
    return Response(status=204)


@routes.get(f"{VERSION_RULE}/data", bulkhead="upload", query=TableQuery, answer=TrainingTable, also_as="text/csv")
def get_training_data(context: RequestContext, name: str, version: int, query: Json) -> Json | Response:
    """Give the table that a version was trained on."""
    data = context.registry.training_data(name, version)
    preferred = context.request.accept_mimetypes.best_match(["application/json", "text/csv"])
    default_format = "csv" if preferred == "text/csv" else "json"
    if query.get("format", default_format) == "json":
        return {"data": as_columns(data)}
    disposition = f'attachment; filename="{name}-{version}.csv"'  # the registry has checked the name
    return Response(as_csv(data), mimetype="text/csv", headers={"Content-Disposition": disposition})
