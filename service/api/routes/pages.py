"""The front page, and the report of a version."""

from flask import Response, url_for
from marshmallow import Schema

from registry import Outage, Registry
from service.api.context import RequestContext
from service.api.endpoints import Routes
from service.api.routes.models import VERSION_RULE
from service.api.routes.plots import plot_subject
from service.pages import level_table, report
from service.pages.query_string import plot_context
from service.pages.rendering import page, refused
from wearout.core.errors import Refusal
from wearout.core.fields import text
from wearout.core.types import Json
from workers import JobQueue

routes = Routes("Plots and pages")


class FrontQuery(Schema):
    model = text(128)
    cursor = text(2000)


@routes.get("/", bulkhead="registry", query=FrontQuery, answer="text/html", documented=False)
def get_front_page(context: RequestContext, query: Json) -> Response:
    try:
        models = listed_models(context.registry, query.get("model"), query.get("cursor"))
    except Refusal as refusal:
        return refused(refusal)
    jobs = recent_jobs(context.jobs) if not query and context.try_enter("queue") else {}
    return page("front.html", query=query, address=context.request.url_root.rstrip("/"), **models, **jobs)


@routes.get(f"{VERSION_RULE}/report", query=level_table.ReportQuery, answer="text/html")
def get_report(context: RequestContext, name: str, version: int, query: Json) -> Response:
    """Show a version's report, for a person to review.

    It takes covariates in the query string, as a plot does. With `by` it lists the levels, until one is given.
    """
    try:
        subject = plot_subject(context.registry, name, version)
    except Refusal as refusal:
        return refused(refusal)
    table_options: dict[str, str] = {}
    if subject.lists_levels:
        query, table_options = level_table.split_query(query, subject.columns)
    shows_all_levels = subject.lists_levels and not query.get(subject.model.by or "", "").strip()
    about_version = report.about_version(subject, query)
    address = url_for("predictions.create_prediction", _external=True)
    with_key = bool(context.caller and context.caller.fingerprint)
    try:
        chosen = plot_context(subject, query, context.limits, "levels" if shows_all_levels else "survival")
        if chosen.loads:
            raise Refusal("unsupported", "A report is for a steady load. A single plot takes a profile or a cycle.")
        if shows_all_levels:
            at_covariates = level_table.all_levels(chosen, query, table_options)
        else:
            at_covariates = report.at_covariates(chosen, query, address, with_key=with_key)
    except Refusal as refusal:
        return refused(refusal, "report.html", **about_version)
    return page("report.html", **about_version, **at_covariates)


_MODELS, _VERSIONS_OF_EACH, _VERSIONS_OF_ONE, _JOBS = 20, 3, 50, 10


def listed_models(registry: Registry, name: str | None, cursor: str | None) -> Json:
    """A page of models with their latest versions, or with `name` a page of that model's versions."""
    try:
        if name:
            versions = registry.versions(name, _VERSIONS_OF_ONE, cursor)
            return {"models": [registry.model(name) | {"versions": versions}], "next_cursor": versions["next_cursor"]}
        found = registry.models(_MODELS, cursor)
        models = [_with_versions(registry, model) for model in found["items"]]
        return {"models": models, "next_cursor": found["next_cursor"]}
    except Refusal as refusal:
        if refusal.code != "unavailable":
            raise
        return {"registry_fault": refusal.detail}


def _with_versions(registry: Registry, model: Json) -> Json:
    """A model whose versions cannot be listed shows why, and does not spoil the page."""
    try:
        return model | {"versions": registry.versions(model["name"], _VERSIONS_OF_EACH)}
    except Outage:
        raise
    except Refusal as refusal:
        return model | {"fault": model["error"]["detail"] if "error" in model else refusal.detail}


def recent_jobs(jobs: JobQueue) -> Json:
    try:
        return {"jobs": jobs.list(_JOBS)["items"]}
    except Refusal as refusal:
        return {"queue_fault": refusal.detail}
