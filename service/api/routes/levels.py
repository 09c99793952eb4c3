"""The levels of a version that was trained with `by`."""

from flask import Response
from marshmallow import fields, validate

from service.api.answer_schemas import (
    AnswerSchema,
    Cause,
    Caution,
    Coefficients,
    FailureMode,
    ModelName,
    Page,
    Parameter,
    about,
    list_of,
    map_of,
    required_object,
)
from service.api.context import RequestContext
from service.api.endpoints import Routes
from service.api.routes.models import VERSION_RULE, TableQuery
from service.api.row_pages import RowsQuery, page_of_rows
from service.api.tables import CSV, prefers_csv
from wearout.core.fields import text
from wearout.core.types import Json
from wearout.queries.level_list import level_csv, selected

routes = Routes("Registry")


class LevelQuery(RowsQuery, TableQuery):
    search = fields.String(
        validate=validate.Length(max=256),
        load_default="",
        metadata=about("Only the levels whose names hold this text, whatever the case and spaces."),
    )
    sort = text(
        load_default="level",
        metadata=about("`level`, `units`, `failures` or a parameter. `-failures` has the highest first."),
    )


class FittedLevel(AnswerSchema):
    """Only a separate fit has `family`, `coefficients`, `modes` and `warnings` of its own."""

    level = fields.String(required=True)
    units = fields.Integer(required=True)
    failures = fields.Integer(required=True)
    parameters = map_of(
        Parameter,
        required=True,
        allow_none=True,
        metadata=about("With every term at zero. With partial pooling, the bounds are the posterior's."),
    )
    error = required_object(Cause, allow_none=True, metadata=about("Why it could not be fitted."))
    family = fields.String()
    coefficients = fields.Nested(Coefficients, allow_none=True)
    modes = map_of(FailureMode)
    warnings = list_of(Caution)


class LevelPage(Page):
    model = required_object(ModelName)
    total = fields.Integer(required=True, metadata=about("The levels that the search finds, on all pages."))
    items = list_of(FittedLevel, required=True)


@routes.get(f"{VERSION_RULE}/levels", query=LevelQuery, answer=LevelPage, also_as=CSV)
def list_levels(context: RequestContext, name: str, version: int, query: Json) -> Json | Response:
    """List the levels of a version that was trained with `by`.

    As CSV it is not paged: it has every level that the search finds.
    """
    model = context.resolve(f"{name}/{version}")
    levels = selected(model.level_table(), query["search"], query["sort"])
    if query.get("format", "csv" if prefers_csv(context.request) else "json") == "csv":
        disposition = f'attachment; filename="{name}-{version}-levels.csv"'  # the registry has checked the name
        return Response(level_csv(levels), mimetype=CSV, headers={"Content-Disposition": disposition})
    rows, following = page_of_rows(len(levels), query)
    items = levels[rows.start : rows.stop]
    return {"model": model.version, "total": len(levels), "items": items, "next_cursor": following}
