"""The probability plot: the data by test condition, on the paper that makes the family's curves straight."""

from collections.abc import Callable

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from wearout.core.types import Floats
from wearout.data.life_data import LifeData
from wearout.diagnostics.empirical import empirical_curve
from wearout.families import FAMILIES
from wearout.models.parametric.rank_regression import plotting_positions
from wearout.plots.axes import log_axis, log_range, spread_ticks, thinned, with_unit
from wearout.plots.context import PlotContext
from wearout.plots.figure import COLOURS, MARKERS, MUTED, FigureBuilder
from wearout.plots.fitted import draw_trace, explain, mark_ages, trace_over
from wearout.plots.groups import LATE_START, Group, shown_groups
from wearout.plots.wording import family_name, plain

Paper = Callable[[Floats], Floats]  # from the fraction failed to the height

_TICKS = (0.5, 0.1, 0.01, 0.9, 0.99, *10.0 ** -np.arange(3, 13), 0.999, 0.05, 0.2, 0.02, 0.7, 0.3, 0.95, 0.8, 0.005)
_MOST_RANKED = 1_000_000
_MOST_BANDS = 4


def probability(context: PlotContext) -> FigureBuilder:
    name, paper = _paper(context)
    builder = FigureBuilder(context, f"Probability plot on {name} paper", context.where())
    axes = builder.figure.add_subplot()
    groups, note = shown_groups(context)
    points = [_points(builder, context, group) for group in groups]
    low, high = _frame(axes, context, paper, groups, points)
    times = np.geomspace(low, high, 80)

    traces = []
    for group, (ages, fractions), colour, marker in zip(groups, points, COLOURS, MARKERS, strict=False):
        kept = thinned(np.log(ages), paper(fractions), 120)
        style = {"color": colour, "markersize": 5 if len(kept) < 40 else 3.5, "markerfacecolor": "none", "zorder": 4}
        keys = axes.plot(ages[kept], paper(fractions[kept]), marker, **style)  # type: ignore[arg-type]
        _draw_survivors(axes, group.data, colour)
        if group.covariates and len(groups) > 1:
            chosen = group.covariates == context.covariates
            bounded = chosen or (len(groups) <= _MOST_BANDS and not context.is_slow)
            traces.append(trace_over(context, group.covariates, times, "failure_probability", bounded=bounded))
            keys.insert(0, draw_trace(axes, traces[-1], colour, place=paper, faint=not chosen))
        builder.key(group.label + ("" if group.data.failures else " (no failures)"), *keys)
    if len(groups) < 2 or all(group.covariates != context.covariates for group in groups):
        traces.append(trace_over(context, context.covariates, times, "failure_probability"))
        label = "Model at these covariates" if context.covariates else "Model"
        builder.key(label, draw_trace(axes, traces[-1], place=paper))
    if any(not group.data.failed.all() for group in groups):
        builder.key("Still working", Line2D([], [], color=MUTED, marker="|", markersize=7, linestyle=""))
    explain(builder, context, traces)
    if context.time:
        mark_ages(builder, axes, context)
    if note:
        builder.note(note)
    return builder


def _paper(context: PlotContext) -> tuple[str, Paper]:
    family, shape = context.model.probability_paper
    name = family_name(family) if family == "weibull" else family_name(family).lower()
    return (
        name,
        lambda failed: (
            FAMILIES[family].inverse_cumulative_hazard(-np.log1p(-np.atleast_1d(failed)), shape).reshape(failed.shape)
        ),
    )


def _points(builder: FigureBuilder, context: PlotContext, group: Group) -> tuple[Floats, Floats]:
    """Ages and fractions failed. Ranks suit only exact failures of units that were watched from new."""
    data = group.data
    if not data.failures:
        return np.empty(0), np.empty(0)
    document, inspected = context.version.document, (data.failed & ~data.exact).any()
    if document["method"] == "rank_regression" or not (inspected or data.entry.any() or data.failures > _MOST_RANKED):
        positions = document["request"].get("positions", "median")
        builder.note(f"Points are {positions} ranks.")
        return plotting_positions(data, positions)
    seen = empirical_curve(data)
    if inspected:
        builder.note("Points are Turnbull's estimate at the ends of the intervals.")
        failed = np.where(seen.failed > 1 - 1e-6, np.nan, seen.failed)
    else:
        builder.note("Points are the middles of the Kaplan-Meier steps.")
        failed = (seen.failed + np.append(0.0, seen.failed[:-1])) / 2
    if unseen := group.unseen(context):
        builder.note(LATE_START)
    return seen.time, unseen + (1 - unseen) * failed


def _frame(
    axes: Axes, context: PlotContext, paper: Paper, groups: list[Group], points: list[tuple[Floats, Floats]]
) -> tuple[float, float]:
    """Set both axes to hold the points and the bulk of the model's line, and give the range of ages."""
    fractions = np.hstack([np.empty(0), *(failed for _, failed in points)])
    fractions = fractions[(fractions > 1e-12) & (fractions < 1)]
    least = min(0.01, fractions.min(initial=1) / 1.5)
    greatest = fractions.max() if len(fractions) else 0.9
    most = max(0.99 if greatest > 0.3 else min(0.9, max(10 * greatest, 0.2)), 1 - (1 - greatest) / 2)
    ends = paper(np.array([least, most]))
    ticks = spread_ticks(_TICKS, paper, ends, 16)
    axes.set_yticks(paper(np.array(ticks)), [plain(100 * tick) for tick in ticks])
    axes.set(ylim=ends + np.ptp(ends) * np.array([-0.03, 0.01]), ylabel="Failed (%)")

    stepped = context.curve_at(context.covariates).is_step_function and len(fractions)
    ages = [*(ages for ages, _ in points), *(group.data.last_seen.max() for group in groups), context.time or np.nan]
    low, high = log_range([*ages, *([] if stepped else [context.lives(max(least, greatest / 100), min(most, 0.9))])])
    log_axis(axes.xaxis, with_unit("Age", context.unit), low, high)
    return low, high


def _draw_survivors(axes: Axes, data: LifeData, colour: str) -> None:
    ages = data.lower[~data.failed]
    ages = ages[thinned(np.log(ages), np.zeros(len(ages)), 80)]
    axes.plot(ages, np.full(len(ages), 0.018), "|", color=colour, markersize=7, transform=axes.get_xaxis_transform())
