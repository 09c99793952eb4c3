"""Plots of a version, and of a forecast."""

import warnings

from flask import Response

from registry import Outage, Registry
from service.api.context import RequestContext
from service.api.endpoints import Routes
from service.api.routes.maintenance import FORECAST_EXAMPLE, ForecastRequest, forecast_query
from service.api.routes.models import VERSION_RULE
from service.pages.query_string import PlotQuery, plot_context
from wearout.core.errors import Refusal
from wearout.core.types import Json
from wearout.plots.context import PlotSubject
from wearout.plots.kinds import MEDIA_TYPES, check_kind, plot
from wearout.queries.forecast.forecast import forecast

routes = Routes("Plots and pages")

# Users' text may be in any script. A letter that the font lacks is no matter for the service's log.
warnings.filterwarnings("ignore", r"Glyph \d+ .* missing from font")

_HEADERS = {
    # Opened by itself, an SVG is a document. Its styles are inline, and it needs nothing else.
    "Content-Security-Policy": "default-src 'none'; style-src 'unsafe-inline'",
    "Cross-Origin-Resource-Policy": "cross-origin",
}


@routes.get(f"{VERSION_RULE}/plots/<kind>.svg", query=PlotQuery, answer=MEDIA_TYPES["svg"])
def get_plot_svg(context: RequestContext, name: str, version: int, kind: str, query: Json) -> Response:
    """Draw a plot as SVG.

    `kind` is `probability`, `survival`, `failure_probability`, `hazard`, `life_stress`, `coefficients`, `residuals`,
    `likelihood_contour`, `importance`, `modes`, `incidence`, `mean_cumulative_function`, `backtest` or `levels`.
    Any further query parameter is a covariate, such as `temp_c=130`;
    those left out take their median or reference level.
    """
    return _drawn(context, name, version, kind, query, "svg")


@routes.get(f"{VERSION_RULE}/plots/<kind>.png", query=PlotQuery, answer=MEDIA_TYPES["png"])
def get_plot_png(context: RequestContext, name: str, version: int, kind: str, query: Json) -> Response:
    """Draw a plot as PNG.

    The kinds and the covariates are those of the SVG.
    """
    return _drawn(context, name, version, kind, query, "png")


@routes.post("/v1/maintenance/forecast.svg", body=ForecastRequest, example=FORECAST_EXAMPLE, answer=MEDIA_TYPES["svg"])
def plot_forecast_svg(context: RequestContext, body: Json) -> Response:
    """Draw a fleet's forecast by horizon, with its prediction interval, as SVG."""
    return _forecast_drawn(context, body, "svg")


@routes.post("/v1/maintenance/forecast.png", body=ForecastRequest, example=FORECAST_EXAMPLE, answer=MEDIA_TYPES["png"])
def plot_forecast_png(context: RequestContext, body: Json) -> Response:
    """Draw a fleet's forecast by horizon, with its prediction interval, as PNG."""
    return _forecast_drawn(context, body, "png")


def plot_subject(registry: Registry, name: str, version: int) -> PlotSubject:
    """A damaged training table spoils only the plots that need it."""
    document = registry.version(name, version)
    title = f"{document['name']}/{document['version']}"
    model = registry.resolve(f"{name}/{version}").model
    try:
        table = registry.training_data(name, version).at_risk() if document.get("data") else None
    except Outage:
        raise
    except Refusal as refusal:
        return PlotSubject(title, document, model, damage=refusal.detail)
    return PlotSubject(title, document, model, table)


def referenced_subject(registry: Registry, reference: str) -> PlotSubject:
    """Of the version that `pump`, `pump/3` or `pump@champion` means now."""
    version = registry.resolve(reference).model.version
    assert version is not None
    return plot_subject(registry, version["name"], version["version"])


def plot_answer(file: bytes, file_format: str) -> Response:
    return Response(file, headers=_HEADERS, mimetype=MEDIA_TYPES[file_format])


def _drawn(context: RequestContext, name: str, version: int, kind: str, query: Json, file_format: str) -> Response:
    check_kind(kind)
    subject = plot_subject(context.registry, name, version)
    file = plot(plot_context(subject, query, context.limits, kind), kind, file_format)
    return plot_answer(file, file_format)


def _forecast_drawn(context: RequestContext, body: Json, file_format: str) -> Response:
    from wearout.plots.forecast import plot_forecast  # loads matplotlib

    model = context.model(body["model"], "model")
    answer = forecast(model, forecast_query(context, model, body), context.limits)
    return plot_answer(plot_forecast(model, answer, file_format), file_format)
