"""The front page, and the report of a version."""

from flask import Response, url_for
from marshmallow import Schema, fields, validate

from service.api.context import RequestContext
from service.api.endpoints import Routes
from service.api.routes.models import VERSION_RULE
from service.api.routes.plots import plot_subject, referenced_subject
from service.pages import front, level_table, report
from service.pages.query_string import FIGURE_OPTIONS, figure_options, plot_context, split_query
from service.pages.rendering import page, refused
from wearout.core.errors import Refusal
from wearout.core.fields import text
from wearout.core.types import Json
from wearout.plots.context import PlotSubject

routes = Routes("Plots and pages")


class FrontQuery(Schema):
    model = text(128)
    search = fields.String(validate=validate.Length(max=128))
    cursor = text(2000)


@routes.get("/", bulkhead="registry", query=FrontQuery, answer="text/html", documented=False)
def get_front_page(context: RequestContext, query: Json) -> Response:
    models = front.listed_models(context.registry, query)
    jobs = front.notable_jobs(context.jobs) if not any(query.values()) and context.try_enter("queue") else {}
    return page("front.html", query=query, address=context.request.url_root.rstrip("/"), **models, **jobs)


@routes.get(f"{VERSION_RULE}/report", query=level_table.ReportQuery, answer="text/html")
def get_report(context: RequestContext, name: str, version: int, query: Json) -> Response:
    """Show a version's report, for a person to review.

    It takes covariates in the query string, as a plot does. With `by` it lists the levels, until one is given.
    """
    return _report(context, plot_subject(context.registry, name, version), query)


@routes.get("/v1/models/<name>/aliases/<alias>/report", query=level_table.ReportQuery, answer="text/html")
def get_report_by_alias(context: RequestContext, name: str, alias: str, query: Json) -> Response:
    """Show the report of the version that an alias points to now.

    The alias `latest` gives the highest version.
    """
    return _report(context, referenced_subject(context.registry, f"{name}@{alias}"), query)


def _report(context: RequestContext, subject: PlotSubject, query: Json) -> Response:
    table_options: dict[str, str] = {}
    if subject.lists_levels:
        query, table_options = split_query(query, subject.columns, level_table.OPTIONS)
    shows_all_levels = subject.lists_levels and not query.get(subject.model.by or "", "").strip()
    about_version = report.about_version(subject, query)
    address = url_for("predictions.create_prediction", _external=True)
    with_key = bool(context.caller and context.caller.fingerprint)
    for_plots, for_figures = split_query(query, subject.columns, FIGURE_OPTIONS)
    try:
        options = figure_options(for_figures)
        chosen = plot_context(subject, for_plots, context.limits, "levels" if shows_all_levels else "survival")
        if chosen.loads:
            raise Refusal("unsupported", "A report is for a steady load. A single plot takes a profile or a cycle.")
        if shows_all_levels:
            at_covariates = level_table.all_levels(chosen, query, table_options)
        else:
            at_covariates = report.at_covariates(chosen, options, query, address, with_key=with_key)
    except Refusal as refusal:
        return refused(refusal, "report.html", **about_version)
    return page("report.html", **about_version, **at_covariates)
