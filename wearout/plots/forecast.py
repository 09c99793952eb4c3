"""A fleet's forecast by horizon: the expected counts with their prediction intervals, and the spares."""

import numpy as np
from matplotlib.axes import Axes

from wearout.bounds.estimate import Estimate
from wearout.core.limits import DEFAULT_LIMITS
from wearout.core.types import Floats, Ints
from wearout.life.model import LifeModel
from wearout.plots.axes import linear_axis, with_unit
from wearout.plots.context import PlotContext, PlotOptions, PlotSubject
from wearout.plots.figure import COLOURS, INK, STYLE, FigureBuilder
from wearout.plots.wording import plain
from wearout.queries.base import allow_non_finite
from wearout.queries.forecast.forecast import Forecast

_MOST_MARKED = 24  # horizons


@allow_non_finite
def plot_forecast(model: LifeModel, answer: Forecast, file_format: str) -> bytes:
    """The file of the plot of this model's answer, as "svg" or "png"."""
    title = "{name}/{version}".format(**answer.version) if answer.version else "Unnamed model"
    subject = PlotSubject(title, model.describe(), model)
    context = PlotContext(subject, {}, PlotOptions(time_unit=answer.time_unit), DEFAULT_LIMITS)
    with STYLE:
        return forecast_figure(context, answer).render(file_format)


def forecast_figure(context: PlotContext, answer: Forecast) -> FigureBuilder:
    """`context` only names the model. Build and render the figure within `STYLE`."""
    query = answer.query
    builder = FigureBuilder(context, f"Forecast for {answer.fleet.count.sum():,} units")
    axes = builder.figure.add_subplot()
    horizons, in_order = np.unique(answer.horizons, return_index=True)
    marked = len(horizons) <= _MOST_MARKED

    series = {"Failures": answer.failures, "Planned replacements": answer.planned}
    counts = {label: count for label, count in series.items() if count is not None}
    for (label, count), colour, marker in zip(counts.items(), COLOURS, "os", strict=False):
        line = axes.plot(horizons, count.estimate[in_order], color=colour, marker=marker * marked, markersize=4)
        builder.add_to_legend(label, *line)
    spares = axes.plot(horizons, answer.spares[in_order], color=INK, linestyle="--", marker="^" * marked, markersize=4)
    builder.add_to_legend(f"Spares for a {plain(100 * query.service_level, 10)}% service level", *spares)

    drawn = np.hstack([answer.spares, *(end for count in counts.values() for end in count if end is not None)])
    top = 1.06 * drawn[np.isfinite(drawn)].max(initial=1.0)
    for count, colour in zip(counts.values(), COLOURS, strict=False):
        _draw_intervals(axes, horizons, in_order, count, colour, top)
    axes.set_xlim(0, 1.03 * horizons[-1] or 1.0)
    axes.set_ylim(0, top)
    linear_axis(axes.xaxis, with_unit("Horizon", answer.time_unit))
    linear_axis(axes.yaxis, "Count from now")

    sides = {"two": "prediction interval", "lower": "lower prediction bound", "upper": "upper prediction bound"}
    holds = "chance alone" if answer.bounds == "none" else "chance and the uncertainty of the fit"
    builder.add_note(f"Shading is the {plain(100 * query.confidence, 10)}% {sides[query.sides]}, which holds {holds}.")
    if query.replace_at is not None:
        builder.add_note(f"Parts are replaced on failure, or at the age of {plain(query.replace_at)}.")
    elif query.replace:
        builder.add_note("Failed units are replaced, and may fail again.")
    if query.age_limit is not None:
        builder.add_note(f"Nothing counts past the age of {plain(query.age_limit)}.")
    of_the_fit = {warning["code"] for warning in context.model.warnings}
    codes = dict.fromkeys(warning["code"] for warning in answer.warnings if warning["code"] not in of_the_fit)
    if codes:
        builder.add_note(f"The forecast has warnings: {', '.join(codes).replace('_', ' ')}.")
    return builder


def _draw_intervals(axes: Axes, horizons: Floats, in_order: Ints, count: Estimate, colour: str, top: float) -> None:
    """A band, and a bar at each horizon. An end that is open or infinite runs to the edge of the plot."""
    lower = np.zeros(len(horizons)) if count.lower is None else np.minimum(count.lower[in_order], top)
    upper = np.full(len(horizons), top) if count.upper is None else np.minimum(count.upper[in_order], top)
    axes.fill_between(horizons, lower, upper, color=colour, alpha=0.15, linewidth=0)
    if len(horizons) <= _MOST_MARKED:
        axes.vlines(horizons, lower, upper, color=colour, alpha=0.35, linewidth=3)
