"""Aliases: moving and deleting them, and the history of their moves."""

from typing import get_args

from flask import Response
from marshmallow import Schema, fields, validate

from registry.aliases import Cause, Reason
from service.api.answer_schemas import AnswerSchema, Author, Page, about, list_of, number, required_object
from service.api.context import RequestContext
from service.api.endpoints import Routes
from service.api.request_schemas import PLAIN_TEXT, PageQuery
from wearout.core.fields import Whole
from wearout.core.types import Json

routes = Routes("Registry")

_ALIAS_RULE = "/v1/models/<name>/aliases/<alias>"


class AliasRequest(Schema):
    version = Whole(least=1, most=2**31 - 1, required=True)
    expected_version = Whole(
        least=1,
        most=2**31 - 1,
        allow_none=True,
        metadata=about("409 unless the alias has this version now; with null, unless it does not exist."),
    )
    note = fields.String(validate=[validate.Length(max=500), PLAIN_TEXT], metadata=about("Why, for the history."))


class Alias(AnswerSchema):
    name = fields.String(required=True)
    alias = fields.String(required=True)
    version = fields.Integer(required=True)


class AliasMove(AnswerSchema):
    moved_at = fields.DateTime(required=True, allow_none=True, metadata=about("Null for an `external` move."))
    moved_by = required_object(Author)
    from_version = fields.Integer(required=True, allow_none=True, metadata=about("Null if the alias did not exist."))
    to_version = fields.Integer(required=True, allow_none=True, metadata=about("Null if it was deleted."))
    reason = fields.String(required=True, metadata=about(f"One of {', '.join(get_args(Reason))}."))
    job_id = fields.String(required=True, allow_none=True)
    change = number(required=True, metadata=about("As a promotion measured it."))
    note = fields.String(required=True, allow_none=True)


class AliasMovePage(Page):
    items = list_of(AliasMove, required=True)


@routes.put(_ALIAS_RULE, role="admin", bulkhead="registry", body=AliasRequest, example={"version": 1}, answer=Alias)
def set_alias(context: RequestContext, name: str, alias: str, body: Json) -> Json:
    """Point an alias at a version."""
    cause = Cause("set", context.author, note=body.get("note"))
    return context.registry.set_alias(name, alias, body["version"], cause, body.get("expected_version", "any"))


@routes.delete(_ALIAS_RULE, role="admin", bulkhead="registry", answer=None, statuses=(204,))
def delete_alias(context: RequestContext, name: str, alias: str) -> Response:
    """Delete an alias."""
    context.registry.delete_alias(name, alias, context.author)
    return Response(status=204)


@routes.get(f"{_ALIAS_RULE}/history", bulkhead="registry", query=PageQuery, answer=AliasMovePage)
def list_alias_moves(context: RequestContext, name: str, alias: str, query: Json) -> Json:
    """List an alias's moves, newest first.

    A deleted alias keeps its history.
    """
    return context.registry.alias_history(name, alias, query["limit"], query.get("cursor"))
