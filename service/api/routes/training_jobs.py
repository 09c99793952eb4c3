"""Training jobs: submit, follow, list and cancel."""

import hashlib
from typing import get_args

import orjson
from flask import Response, url_for
from marshmallow import Schema, fields

from service.api.answer_schemas import AnswerSchema, ModelName, Page, Problem, Version, about, list_of, number
from service.api.answers import json_answer, with_problem
from service.api.bodies import Upload
from service.api.context import RequestContext
from service.api.endpoints import Routes
from service.api.request_schemas import (
    TRAINING_EXAMPLE,
    PageQuery,
    TablesSchema,
    TrainingLabelSchema,
    model_name,
    source_of,
    training_options,
)
from wearout.core.errors import Refusal
from wearout.core.fields import Number, choice
from wearout.core.types import Json
from wearout.models.training import Training, TrainingSchema
from wearout.queries.promotion.rule import PromotionRule, ReasonCode
from workers import ENDED, JobStatus

routes = Routes("Training")

_LONGEST_IDEMPOTENCY_KEY = 255


class TrainingRequest(TrainingSchema, TrainingLabelSchema, TablesSchema):
    name = model_name(required=True)


class WaitQuery(Schema):
    wait = Number(least=0, most=60, load_default=0, metadata=about("Seconds to hold the answer until the job ends."))


class JobQuery(PageQuery):
    status = choice(*(each.value for each in JobStatus))
    name = model_name(required=False)


class PromotionReason(AnswerSchema):
    code = fields.String(required=True, metadata=about(f"One of {', '.join(get_args(ReasonCode))}."))
    detail = fields.String(required=True)


class Promotion(AnswerSchema):
    """The outcome of `promote`. The version is registered either way."""

    alias = fields.String(required=True)
    promoted = fields.Boolean(required=True)
    against = fields.Nested(ModelName, required=True, allow_none=True, metadata=about("Null for a new alias."))
    change = number(required=True, metadata=about("|new / old - 1|, of the failures expected of the new table."))
    reasons = list_of(PromotionReason, required=True, metadata=about("Why it was not promoted."))


class Job(AnswerSchema):
    id = fields.String(required=True)
    name = fields.String(required=True)
    status = choice(*(each.value for each in JobStatus), required=True)
    stage = fields.String(required=True, allow_none=True)
    model = fields.Nested(Version, required=True, allow_none=True)
    promotion = fields.Nested(Promotion, allow_none=True)
    error = fields.Nested(Problem, required=True, allow_none=True)
    attempts = fields.Integer()
    request_id = fields.String(allow_none=True)
    created_at = fields.DateTime()
    started_at = fields.DateTime(allow_none=True)
    ended_at = fields.DateTime(allow_none=True)


class JobPage(Page):
    items = list_of(Job, required=True)


@routes.post(
    "/v1/training-jobs",
    role="train",
    bulkhead="queue",
    body=TrainingRequest,
    takes_table=True,
    example=TRAINING_EXAMPLE | {"name": "example", "time_unit": "hours", "alias": "champion"},
    query=WaitQuery,
    headers={"Idempotency-Key": "Repeated with the same request, it gives the first job; with another, 409."},
    answer=Job,
    statuses=(200, 202),
)
def create_training_job(context: RequestContext, body: Json, query: Json) -> Response:
    """Fit a model to a table and register it as a new version.

    The request and the table are checked before anything is queued. The answer is 200 if the job has ended, else 202.
    """
    job = _wait_for(context, submit_training(context, body), query["wait"])
    location = url_for(".get_training_job", job_id=job["id"])
    status = 200 if job["status"] in ENDED else 202
    return json_answer(with_problem(job), status, {"Location": location})


@routes.get("/v1/training-jobs", bulkhead="queue", query=JobQuery, answer=JobPage)
def list_training_jobs(context: RequestContext, query: Json) -> Json:
    """List jobs, newest first.

    A filter looks at 10,000 jobs for one page, so a page may be short, or empty, and still have a `next_cursor`.
    """
    page = context.jobs.list(query["limit"], query.get("cursor"), query.get("status"), query.get("name"))
    return page | {"items": [with_problem(job) for job in page["items"]]}


@routes.get("/v1/training-jobs/<job_id>", bulkhead="queue", query=WaitQuery, answer=Job)
def get_training_job(context: RequestContext, job_id: str, query: Json) -> Json:
    """Show a job."""
    return with_problem(_wait_for(context, context.jobs.get(job_id), query["wait"]))


@routes.delete("/v1/training-jobs/<job_id>", role="train", bulkhead="queue", answer=Job)
def cancel_training_job(context: RequestContext, job_id: str) -> Json:
    """Cancel a job that is queued or being fitted."""
    return with_problem(context.jobs.cancel(job_id))


def submit_training(context: RequestContext, body: Json) -> Json:
    """Check the tables and queue the job. `body` is what `TrainingRequest` has loaded of the context's `raw_body`."""
    label = context.label(body["name"], body)
    key = _idempotency_key(context)
    options = training_options(context.raw_body)
    source, filename = source_of(body.pop("data"))
    units, _ = source_of(body.pop("units", None))
    data = Training.of(options).read(source, context.limits, filename, units)
    fingerprint = _request_digest(context.raw_body) if key else ""
    promote = PromotionRule(**body["promote"]) if body.get("promote") else None
    job = context.jobs.submit(
        label, options, data, promote=promote, request_id=context.id, idempotency_key=key, fingerprint=fingerprint
    )
    del context.raw_body["data"]  # a client that waits must not hold its tables in memory
    context.raw_body.pop("units", None)
    return job


def _wait_for(context: RequestContext, job: Json, seconds: float) -> Json:
    """The job after the wait, or as it is where too many clients wait already."""
    if seconds and job["status"] not in ENDED and context.try_enter("wait"):
        return context.jobs.wait(job["id"], seconds)
    return job


def _idempotency_key(context: RequestContext) -> str | None:
    key = context.request.headers.get("Idempotency-Key")
    if key is not None and not 0 < len(key) <= _LONGEST_IDEMPOTENCY_KEY:
        raise Refusal("invalid_request", f"Idempotency-Key must have 1 to {_LONGEST_IDEMPOTENCY_KEY} characters.")
    return key


def _request_digest(body: Json) -> str:
    """The same for the same request, whatever its spacing, order of keys or form boundary."""
    body = body | {
        name: hashlib.sha256(part.content).hexdigest() for name, part in body.items() if isinstance(part, Upload)
    }
    return hashlib.sha256(orjson.dumps(body, option=orjson.OPT_SORT_KEYS)).hexdigest()
