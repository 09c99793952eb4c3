"""Backtests: the failures forecast from each cutoff, beside those that happened."""

import numpy as np

from wearout.plots.axes import linear_axis
from wearout.plots.context import PlotContext
from wearout.plots.figure import COLOURS, INK, FigureBuilder


def backtest(context: PlotContext) -> FigureBuilder:
    every = context.subject.document["diagnostics"]["backtest"]
    results = [result for result in every if result["forecast"]]
    rows = np.arange(len(results))
    estimate, lower, upper = np.array(
        [[result["forecast"][part] for result in results] for part in ("estimate", "lower", "upper")], float
    )
    observed = np.array([result["observed"] for result in results])
    inside = np.array([result["inside"] for result in results])
    right_edge = 1.08 * max(
        np.max([estimate, upper, observed], where=np.isfinite([estimate, upper, observed]), initial=0), 1
    )

    builder = FigureBuilder(context, "Forecast and outcome", height=60 + 24 * max(len(results), 2))
    axes = builder.figure.add_subplot()
    bars = axes.hlines(rows, lower, np.fmin(upper, right_edge), color=COLOURS[5], linewidth=9)
    (ticks,) = axes.plot(estimate, rows, "|", color=COLOURS[0], markersize=15, markeredgewidth=2)
    builder.add_to_legend("Forecast, with 95% interval", bars, ticks)
    for shown, label, marker, colour in (
        (inside, "Happened", "o", INK),
        (~inside, "Happened, outside", "X", COLOURS[1]),
    ):
        if shown.any():
            (points,) = axes.plot(observed[shown], rows[shown], marker, color=colour, markersize=7, clip_on=False)
            builder.add_to_legend(label, points)

    axes.set_xlim(0, right_edge)
    linear_axis(axes.xaxis, "Failures after the cutoff")
    axes.set_yticks(rows, [result["cutoff"] for result in results])
    axes.set_ylim(len(results) - 0.4, -0.6)  # the first row is at the top
    axes.spines["left"].set_visible(False)
    axes.tick_params(axis="y", length=0)
    builder.add_note("Each is a fit to what was known at its cutoff, and counts the units that were then in service.")
    if len(every) > len(results):
        builder.add_note(f"There is no forecast from {len(every) - len(results)} of the {len(every)} cutoffs.")
    return builder
