"""The reliability R(t) of a baseline and a candidate on one plot, each with its pointwise bounds."""

from collections.abc import Sequence

import numpy as np

from wearout.plots.axes import linear_axis, with_unit
from wearout.plots.context import PlotContext
from wearout.plots.curves import last_age_shown
from wearout.plots.figure import COLOURS, MUTED, STYLE, FigureBuilder
from wearout.plots.fitted import curve_over_age, draw_curve, explain_curves
from wearout.plots.wording import plain, setting
from wearout.queries.base import allow_non_finite
from wearout.queries.comparison import SIDES

_POINTS = 100


@allow_non_finite
def plot_comparison(contexts: Sequence[PlotContext], file_format: str) -> bytes:
    """`contexts` are the baseline's and the candidate's, in one unit of time."""
    with STYLE:
        return _figure(contexts).render(file_format)


def _figure(contexts: Sequence[PlotContext]) -> FigureBuilder:
    baseline, candidate = contexts
    builder = FigureBuilder(baseline, "Reliability")
    titles = dict.fromkeys([candidate.subject.title, baseline.subject.title])
    builder.describe_as(" against ".join(titles), contexts)
    axes = builder.figure.add_subplot()
    last_age = max(map(last_age_shown, contexts))
    axes.set_xlim(0, last_age)
    axes.set_ylim(-2, 102)
    linear_axis(axes.xaxis, with_unit("Age", baseline.unit))
    linear_axis(axes.yaxis, "Still working (%)")

    times = last_age * np.linspace(0.01, 1, _POINTS) ** 1.5  # closer together where curves bend most
    curves = [curve_over_age(context, context.covariates, times, "survival") for context in contexts]
    for side, context, curve, colour in zip(SIDES, contexts, curves, COLOURS, strict=False):
        symbol = draw_curve(axes, curve, colour, to_height=lambda share: 100 * share)
        names = [context.subject.title if len(titles) > 1 else "", setting(context.subject.levels | context.covariates)]
        builder.add_to_legend(f"{side.capitalize()}: {', '.join(filter(None, names))}", symbol)
    for context, curve in zip(contexts, curves, strict=True):
        explain_curves(builder, context, [curve])
    if age := baseline.options.time:
        builder.add_to_legend(f"Age {plain(age)}", axes.axvline(age, color=MUTED, linewidth=0.8, linestyle="-."))
    return builder
