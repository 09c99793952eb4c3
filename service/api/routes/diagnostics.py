"""What a fitted version looks like beside its data: its baseline and its residuals."""

from contextlib import suppress

from marshmallow import INCLUDE, Schema, fields

from service.api.answer_schemas import (
    AnswerSchema,
    Estimates,
    ModelName,
    Page,
    QueryAnswer,
    about,
    list_of,
    map_of,
    number,
    required_object,
)
from service.api.context import RequestContext
from service.api.endpoints import Routes
from service.api.routes.models import VERSION_RULE
from service.api.row_pages import RowsQuery, page_of_rows
from wearout.core.fields import text
from wearout.core.types import Json
from wearout.queries.diagnostics import baseline, residual_rows, with_its_rows
from wearout.terms.covariate import Numeric

routes = Routes("Diagnostics")


class BaselineQuery(Schema):
    """Each parameter sets the covariate or stratum of its name."""

    class Meta:
        unknown = INCLUDE


class ResidualQuery(RowsQuery):
    level = text(metadata=about("With `by`: only the rows of this level. Separate fits need it."))


class Tail(AnswerSchema):
    """Past `start`, the cumulative hazard grows as time to the power `shape`."""

    start = fields.Float(required=True)
    shape = fields.Float(required=True)


class MeanCumulativeFunction(Estimates):
    """The failures of an average machine by each time, from the data alone, with Lawless and Nadeau's errors."""

    std_error = list_of(number(), required=True)
    at_risk = list_of(fields.Integer(), required=True, metadata=about("The machines under observation."))


class BaselineCurve(QueryAnswer):
    model = required_object(ModelName)
    covariates = fields.Dict(required=True, metadata=about("Where the curves stand."))
    times = list_of(fields.Float(), required=True)
    cumulative_hazard = required_object(Estimates)
    hazard = required_object(Estimates)
    survival = required_object(Estimates)
    tail = fields.Nested(Tail, required=True, allow_none=True, metadata=about("For Cox and Kaplan-Meier."))
    mean_cumulative_function = fields.Nested(MeanCumulativeFunction, metadata=about("For `power_law`."))


class Residual(AnswerSchema):
    """For one unit of a row of the version's `/data`."""

    row = fields.Integer(required=True, metadata=about("Counted from 0."))
    time = fields.Float(required=True, metadata=about("The age at which its observation ended."))
    failed = fields.Boolean(required=True)
    count = fields.Integer(required=True)
    cox_snell = number(required=True)
    martingale = number(required=True)
    schoenfeld = map_of(number(), required=True, allow_none=True, metadata=about("By term, for a failure."))


class ResidualPage(Page):
    model = required_object(ModelName)
    items = list_of(Residual, required=True)


@routes.get(f"{VERSION_RULE}/baseline", bulkhead=None, query=BaselineQuery, answer=BaselineCurve)
def get_baseline(context: RequestContext, name: str, version: int, query: Json) -> Json:
    """Give a version's cumulative and smoothed hazard.

    It stands at each covariate's median or reference level, unless a query parameter of that name sets another.
    """
    model = context.resolve(f"{name}/{version}")
    for covariate in model.covariates:
        if isinstance(covariate, Numeric) and covariate.column in query:
            with suppress(ValueError):  # the model says what is wrong with it
                query[covariate.column] = float(query[covariate.column])
    repairs = context.registry.training_data(name, version) if model.is_repairable else None
    return baseline(model, query, repairs).to_json()


@routes.get(f"{VERSION_RULE}/residuals", bulkhead="upload", query=ResidualQuery, answer=ResidualPage)
def list_residuals(context: RequestContext, name: str, version: int, query: Json) -> Json:
    """List the Cox-Snell, martingale and Schoenfeld residuals of a version's training rows."""
    data, model = context.registry.training_data(name, version), context.resolve(f"{name}/{version}")
    own_model, places = with_its_rows(model, data, query.get("level"))
    rows, following = page_of_rows(len(places), query)
    items = residual_rows(own_model, data[places] if "level" in query else data, rows)
    items = [item | {"row": int(places[item["row"]])} for item in items]
    return {"model": model.version, "items": items, "next_cursor": following}
