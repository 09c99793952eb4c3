"""Health, readiness and metrics."""

from flask import Response
from marshmallow import fields
from prometheus_client import CONTENT_TYPE_PLAIN_0_0_4

from service.api.endpoints import Routes
from service.api.metrics import exposition
from service.api.shapes import Shape
from service.api.visits import Visit
from wearout.core.errors import Refusal
from wearout.core.types import Json

routes = Routes("Operations")


class Health(Shape):
    status = fields.String(required=True)


@routes.get("/healthz", role=None, lane=None, answer=Health)
def get_health(visit: Visit) -> Json:
    """Say that the process lives."""
    return {"status": "ok"}


@routes.get("/readyz", role=None, lane=None, answer=Health)
def get_readiness(visit: Visit) -> Json:
    """Say whether the queue and a worker answer, and the registry can take a version."""
    if not visit.jobs.live_workers():
        raise Refusal("unavailable", "No worker is running.")
    visit.registry.check()
    return {"status": "ready"}


@routes.get("/metrics", lane=None, answer="text/plain")
def get_metrics(visit: Visit) -> Response:
    """Give metrics for Prometheus."""
    return Response(exposition(visit.jobs), content_type=CONTENT_TYPE_PLAIN_0_0_4)
