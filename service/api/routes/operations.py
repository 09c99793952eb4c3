"""Health, readiness and metrics."""

from flask import Response
from marshmallow import fields
from prometheus_client import CONTENT_TYPE_PLAIN_0_0_4

from service.api.answer_schemas import AnswerSchema
from service.api.context import RequestContext
from service.api.endpoints import Routes
from service.api.metrics import exposition
from wearout.core.errors import Refusal
from wearout.core.types import Json

routes = Routes("Operations")


class Health(AnswerSchema):
    status = fields.String(required=True)


@routes.get("/healthz", role=None, bulkhead=None, answer=Health)
def get_health(context: RequestContext) -> Json:
    """Say that the process lives."""
    return {"status": "ok"}


@routes.get("/readyz", role=None, bulkhead=None, answer=Health)
def get_readiness(context: RequestContext) -> Json:
    """Say whether the queue and a worker answer, and the registry can take a version."""
    if not context.jobs.live_workers():
        raise Refusal("unavailable", "No worker is running.")
    context.registry.check()
    return {"status": "ready"}


@routes.get("/metrics", bulkhead=None, answer="text/plain")
def get_metrics(context: RequestContext) -> Response:
    """Give metrics for Prometheus."""
    return Response(exposition(context.jobs), content_type=CONTENT_TYPE_PLAIN_0_0_4)
