"""The levels of `by`, ranked by their B10 lives, with bounds."""

import numpy as np
from matplotlib.axes import Axes

from wearout.plots.axes import log_axis, log_range, with_unit
from wearout.plots.context import PlotContext
from wearout.plots.figure import COLOURS, MUTED, FigureBuilder
from wearout.plots.levels import (
    MOST_SEPARATE_RANKED,
    LevelLife,
    b10_estimates,
    b10_lives,
    bounds_of_lives,
    can_rank_all,
)
from wearout.plots.wording import short
from wearout.queries.level_list import selected

_SHORTEST, _LONGEST = 20, 5  # the levels that are shown, where there are more than both together
_WIDEST_BOUND = 100  # a bound further than this factor from all estimates runs off the axis


def levels(context: PlotContext) -> FigureBuilder:
    column = context.model.by
    assert column is not None
    every = context.model.level_table()
    compared = every
    if not can_rank_all(context, every):
        compared = selected(every, sort="-failures")[:MOST_SEPARATE_RANKED]
    estimates = b10_estimates(context, compared)
    ranked = [level for level in compared if np.isfinite(estimates.get(level["level"], np.nan))]
    ranked.sort(key=lambda level: estimates[level["level"]])
    is_cut = len(ranked) > _SHORTEST + _LONGEST
    shown = ranked[:_SHORTEST] + ranked[-_LONGEST:] if is_cut else ranked
    lives = b10_lives(context, shown)
    shown = [level for level in shown if level["level"] in lives]

    where = context.describe_covariates(but=column)
    builder = FigureBuilder(context, f"B10 life by {short(column, 24)}", where, height=55 + 13 * max(len(shown), 3))
    if not shown:
        builder.add_note("No level has a B10 life with these covariates and bounds, so none can be ranked.")
        return builder
    axes = builder.figure.add_subplot()
    _draw_lives(builder, axes, list(lives.values()))
    log_axis(axes.xaxis, with_unit("B10 life", context.unit), *axes.get_xlim(), ticks=5)
    rows = range(len(shown))
    axes.set_yticks(rows, [short(level["level"], 22) for level in shown])
    right = axes.secondary_yaxis("right")
    right.set_yticks(rows, [f"{level['failures']:,} / {level['units']:,}" for level in shown])
    right.tick_params(length=0)
    right.spines["right"].set_visible(False)

    bounds = bounds_of_lives(list(lives.values()))
    builder.add_note(f"Bars are {bounds}. Where they overlap, the order is in doubt." if bounds else "No bounds.")
    builder.add_note("On the right are failures / units.")
    if is_cut:
        axes.axhline(len(shown) - _LONGEST - 0.5, color=MUTED, linewidth=0.8, linestyle=":")
        builder.add_note(f"These are the {_SHORTEST} shortest and the {_LONGEST} longest of {len(ranked):,}.")
    if len(compared) < len(every):
        builder.add_note(f"Of {len(every):,} separate fits, only the {len(compared)} with most failures are ranked.")
    if len(ranked) < len(compared):
        builder.add_note(f"Levels without an estimate here: {len(compared) - len(ranked):,}.")
    return builder


def _draw_lives(builder: FigureBuilder, axes: Axes, lives: list[LevelLife]) -> None:
    estimate, lower, upper = np.array([life[:3] for life in lives]).T
    least, most = log_range([estimate])
    low, high = log_range([estimate, np.fmax(lower, least / _WIDEST_BOUND), np.fmin(upper, most * _WIDEST_BOUND)])
    if not any(life.bounds for life in lives):
        low, high = least, most
    rows = np.arange(len(lives))
    axes.hlines(rows, np.clip(lower, low, high), np.clip(upper, low, high), color=COLOURS[0], linewidth=1.6)
    extrapolated = np.array([life.is_extrapolated for life in lives])
    for chosen, label, fill in ((~extrapolated, "Estimate", COLOURS[0]), (extrapolated, "Extrapolated", "white")):
        if chosen.any():
            points = axes.plot(
                np.fmax(estimate, low)[chosen], rows[chosen], "o", color=COLOURS[0], markerfacecolor=fill
            )
            builder.add_to_legend(label, *points)
    axes.set_xlim(low, high)
    axes.set_ylim(len(lives) - 0.4, -0.6)  # the first row is at the top
    axes.spines["left"].set_visible(False)
    axes.tick_params(axis="y", length=0)
