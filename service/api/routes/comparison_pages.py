"""The page that compares two versions or levels, and its plot."""

from urllib.parse import urlencode

from flask import Response

from service.api.context import RequestContext
from service.api.endpoints import Routes
from service.api.routes.plots import plot_answer, referenced_subject
from service.pages import comparison
from service.pages.comparison import ComparisonPageQuery
from service.pages.rendering import page, refused
from wearout.core.errors import Refusal
from wearout.core.types import Json
from wearout.plots.context import PlotSubject
from wearout.plots.kinds import MEDIA_TYPES
from wearout.queries.comparison import SIDES

routes = Routes("Plots and pages")

_SUGGESTED_MODELS = 100


@routes.get("/compare", query=ComparisonPageQuery, answer="text/html", documented=False)
def get_comparison_page(context: RequestContext, query: Json) -> Response:
    form: Json = {"query": query, "sides": SIDES, "subjects": [], "suggestions": _suggestions(context)}
    if not any(query.values()):
        return page("comparison.html", **form)
    try:
        subjects = form["subjects"] = _subjects(context, query)
        values = comparison.compared(subjects, query, context.limits)
    except Refusal as refusal:
        return refused(refusal, "comparison.html", **form)
    # By number, so that the plot is of these versions though an alias moves.
    pinned = query | {side: subject.title for side, subject in zip(SIDES, subjects, strict=True)}
    plot_query = urlencode({name: value for name, value in pinned.items() if value.strip()})
    return page("comparison.html", **form, **values, plot_query=plot_query)


@routes.get("/compare.svg", query=ComparisonPageQuery, answer=MEDIA_TYPES["svg"], documented=False)
def get_comparison_plot(context: RequestContext, query: Json) -> Response:
    from wearout.plots.comparison import plot_comparison  # loads matplotlib

    contexts = comparison.plot_contexts(_subjects(context, query), query, context.limits)
    return plot_answer(plot_comparison(contexts, "svg"), "svg")


def _subjects(context: RequestContext, query: Json) -> list[PlotSubject]:
    return [referenced_subject(context.registry, reference) for reference in comparison.references(query)]


def _suggestions(context: RequestContext) -> list[str]:
    """References to offer in the form. The page works without them."""
    try:
        models = context.registry.models(_SUGGESTED_MODELS)["items"]
    except Refusal:
        return []
    highest = ["{name}/{latest_version}".format(**model) for model in models]
    return sorted(highest + [f"{model['name']}@{alias}" for model in models for alias in model["aliases"]])
