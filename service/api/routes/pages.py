"""The front page, and the report of a version."""

from flask import Response, url_for
from marshmallow import Schema

from service.api.context import RequestContext
from service.api.endpoints import Routes
from service.api.routes.models import VERSION_RULE
from service.api.routes.plots import stored_version
from service.pages import overview, report
from service.pages.rendering import page, refused
from wearout.core.errors import Refusal
from wearout.core.fields import text
from wearout.core.types import Json
from wearout.plots.context import PlotContext
from wearout.plots.query import StudyQuery

routes = Routes("Plots and pages")


class FrontQuery(Schema):
    model = text(128)
    cursor = text(2000)


@routes.get("/", bulkhead="registry", query=FrontQuery, answer="text/html", documented=False)
def get_front_page(context: RequestContext, query: Json) -> Response:
    try:
        models = overview.listed_models(context.registry, query.get("model"), query.get("cursor"))
    except Refusal as refusal:
        return refused(refusal)
    jobs = overview.recent_jobs(context.jobs) if not query and context.try_enter("queue") else {}
    return page("front.html", query=query, address=context.request.url_root.rstrip("/"), **models, **jobs)


@routes.get(f"{VERSION_RULE}/report", query=StudyQuery, answer="text/html")
def get_report(context: RequestContext, name: str, version: int, query: Json) -> Response:
    """Show a version's report, for a person to review.

    It takes covariates in the query string, as a plot does.
    """
    try:
        stored = stored_version(context.registry, name, version)
    except Refusal as refusal:
        return refused(refusal)
    known = report.of_version(stored, query)
    address = url_for("predictions.create_prediction", _external=True)
    with_key = bool(context.caller and context.caller.fingerprint)
    try:
        predicted = report.of_study(PlotContext(stored, query, context.limits), query, address, with_key=with_key)
    except Refusal as refusal:
        return refused(refusal, "report.html", **known)
    return page("report.html", **known, **predicted)
