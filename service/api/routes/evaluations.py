"""Evaluations: a model held against new records."""

from marshmallow import fields

from service.api import metrics
from service.api.answer_schemas import (
    AnswerSchema,
    Estimate,
    ModelName,
    QueryAnswer,
    about,
    list_of,
    number,
    required_object,
)
from service.api.context import RequestContext
from service.api.endpoints import Routes
from service.api.request_schemas import TRAINING_EXAMPLE, TablesSchema, source_of
from wearout.core.types import Json
from wearout.models.kind import ModelField
from wearout.queries.evaluation.evaluate import evaluate
from wearout.queries.evaluation.request import EvaluationQuery, EvaluationSchema

routes = Routes("Evaluation")


class EvaluationRequest(EvaluationSchema, TablesSchema):
    """A model, and a table with the options that training would read it by. It must hold the model's covariates."""

    model = ModelField(required=True)


class FailureCounts(AnswerSchema):
    observed = number(required=True, metadata=about("A failure whose interval lies only partly here counts in part."))
    expected = number(required=True)
    ratio = required_object(Estimate, metadata=about("Observed over expected, with exact Poisson bounds."))
    drift = fields.Boolean(
        required=True, metadata=about("Whether they differ by more than chance and the model's uncertainty allow.")
    )


class AgeBand(FailureCounts):
    from_age = fields.Float(required=True)
    to_age = fields.Float(required=True)


class EvaluatedLevel(FailureCounts):
    level = fields.String(required=True)


class Evaluation(QueryAnswer, FailureCounts):
    """`drift` is true if the total, a band of age or a level has drifted."""

    model = required_object(ModelName, allow_none=True)
    since = fields.String(required=True, allow_none=True)
    units = fields.Integer(required=True)
    log_likelihood = number(required=True, metadata=about("In the table's time unit. Null for a step curve."))
    concordance = number(required=True, metadata=about("Null for a model without covariates."))
    by_age = list_of(AgeBand, required=True)
    levels = list_of(EvaluatedLevel, required=True, allow_none=True, metadata=about("Of `by`, worst first."))


@routes.post(
    "/v1/evaluations",
    bulkhead="upload",
    body=EvaluationRequest,
    takes_table=True,
    example={"model": "motorette@champion", "data": TRAINING_EXAMPLE["data"], "columns": TRAINING_EXAMPLE["columns"]},
    answer=Evaluation,
)
def create_evaluation(context: RequestContext, body: Json) -> Json:
    """Set the failures in a table beside those that a model expects of it, and say whether they disagree."""
    model = context.model(body["model"], "model")
    query = EvaluationQuery.of(body)
    source, filename = source_of(body["data"])
    data = query.read(model, source, context.limits, filename, units=source_of(body.get("units"))[0])
    evaluation = evaluate(model, data, query, context.limits)
    metrics.count_evaluation(evaluation.drift)
    return evaluation.to_json()
