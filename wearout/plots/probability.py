"""The probability plot: the data by test condition, on the paper that makes the family's curves straight.

The horizontal axis is ln t. A fraction failed F stands at the height ln t₁(F), where t₁ is the quantile function of the
family with scale 1. On Weibull paper that is a multiple of ln(-ln(1 - F)).
"""

from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from wearout.core.types import Floats
from wearout.data.life_data import LifeData
from wearout.diagnostics.empirical import empirical_curve
from wearout.families import FAMILIES
from wearout.models.parametric.rank_regression import plotting_positions
from wearout.plots.axes import log_axis, log_range, spaced_ticks, thinned, with_unit
from wearout.plots.context import PlotContext
from wearout.plots.figure import COLOURS, MARKERS, MUTED, FigureBuilder
from wearout.plots.fitted import ToHeight, curve_over_age, draw_curve, explain_curves, mark_ages, model_label
from wearout.plots.groups import LEFT_TRUNCATION_NOTE, Group, shown_groups
from wearout.plots.wording import family_name, plain

# Fractions failed, in the order in which they are given room on the axis.
_TICKS = (0.5, 0.1, 0.01, 0.9, 0.99, *10.0 ** -np.arange(3, 13), 0.999, 0.05, 0.2, 0.02, 0.7, 0.3, 0.95, 0.8, 0.005)
_CURVE_POINTS = 80
_MOST_RANKED = 1_000_000  # failures; ranking takes memory for each
_MOST_BANDS = 4


class _Points(NamedTuple):
    ages: Floats
    failed: Floats  # the plotting position of each


def probability(context: PlotContext) -> FigureBuilder:
    name, paper = paper_of(context)
    builder = FigureBuilder(context, f"Probability plot on {name} paper", context.describe_covariates())
    axes = builder.figure.add_subplot()
    groups, note = shown_groups(context)
    points = [points_of(builder, context, group) for group in groups]
    first_age, last_age = set_paper_axes(axes, context, paper, groups, points)
    times = np.geomspace(first_age, last_age, _CURVE_POINTS)

    curves = []
    for group, group_points, colour, marker in zip(groups, points, COLOURS, MARKERS, strict=False):
        symbols = [draw_points(axes, group_points, paper, colour, marker)]
        _draw_survivors(axes, group.data, colour)
        if group.covariates and len(groups) > 1:
            is_chosen = group.covariates == context.covariates
            bounded = is_chosen or (len(groups) <= _MOST_BANDS and not context.is_slow)
            curve = curve_over_age(context, group.covariates, times, "failure_probability", bounded=bounded)
            curves.append(curve)
            symbols.insert(0, draw_curve(axes, curve, colour, to_height=paper, faint=not is_chosen))
        label = group.label if group.data.failures else f"{group.label} (no failures)"
        builder.add_to_legend(label, *symbols)

    chosen_is_drawn = len(groups) > 1 and any(group.covariates == context.covariates for group in groups)
    if not chosen_is_drawn:
        curve = curve_over_age(context, context.covariates, times, "failure_probability")
        curves.append(curve)
        builder.add_to_legend(model_label(context), draw_curve(axes, curve, to_height=paper))
    if any(not group.data.failed.all() for group in groups):
        builder.add_to_legend("Still working", Line2D([], [], color=MUTED, marker="|", markersize=7, linestyle=""))
    explain_curves(builder, context, curves)
    if context.options.time:
        mark_ages(builder, axes, context)
    if note:
        builder.add_note(note)
    return builder


def paper_of(context: PlotContext) -> tuple[str, ToHeight]:
    """Its name, and the height of a fraction failed on it."""
    family, shape = context.model.probability_paper

    def height(failed: Floats) -> Floats:
        cum_hazard = -np.log1p(-np.atleast_1d(failed))
        return FAMILIES[family].inverse_cumulative_hazard(cum_hazard, shape).reshape(failed.shape)

    name = family_name(family)
    return (name if family == "weibull" else name.lower()), height


def points_of(builder: FigureBuilder, context: PlotContext, group: Group) -> _Points:
    """By ranks, which suit only exact failures without left truncation; or else from the empirical curve."""
    data = group.data
    if not data.failures:
        return _Points(np.empty(0), np.empty(0))
    document = context.subject.document
    interval_censored = (data.failed & ~data.exact).any()
    suits_ranks = not interval_censored and not data.entry.any() and data.failures <= _MOST_RANKED
    if suits_ranks or document["method"] == "rank_regression":
        positions = document.get("request", {}).get("positions", "median")
        builder.add_note(f"Points are {positions} ranks.")
        return _Points(*plotting_positions(data, positions))

    empirical = empirical_curve(data)
    if interval_censored:
        builder.add_note("Points are Turnbull's estimate at the ends of the intervals.")
        failed = np.where(empirical.failed > 1 - 1e-6, np.nan, empirical.failed)  # 100% is off the paper
    else:
        builder.add_note("Points are the middles of the Kaplan-Meier steps.")
        failed = (empirical.failed + np.append(0.0, empirical.failed[:-1])) / 2
    before_entry = group.failed_before_entry(context)
    if before_entry:
        builder.add_note(LEFT_TRUNCATION_NOTE)
    return _Points(empirical.time, before_entry + (1 - before_entry) * failed)


def set_paper_axes(
    axes: Axes, context: PlotContext, paper: ToHeight, groups: list[Group], points: list[_Points]
) -> tuple[float, float]:
    """Make both axes hold the points and the bulk of the model's line, and give the range of ages."""
    fractions = np.hstack([np.empty(0), *(each.failed for each in points)])
    fractions = fractions[(fractions > 1e-12) & (fractions < 1)]
    highest_point = fractions.max() if len(fractions) else 0.9
    bottom = min(0.01, fractions.min(initial=1) / 1.5)
    if highest_point > 0.3:
        top = max(0.99, 1 - (1 - highest_point) / 2)
    else:
        top = max(min(0.9, 10 * highest_point), 1 - (1 - highest_point) / 2)
    ends = paper(np.array([bottom, top]))
    ticks = spaced_ticks(_TICKS, paper, ends, most=16)
    axes.set_yticks(paper(np.array(ticks)), [plain(100 * tick) for tick in ticks])
    axes.set(ylim=ends + np.ptp(ends) * np.array([-0.03, 0.01]), ylabel="Failed (%)")

    ages: list[Floats | float] = [each.ages for each in points]
    ages += [group.data.last_seen.max() for group in groups]
    if context.options.time:
        ages.append(context.options.time)
    if not (context.is_step_function and len(fractions)):  # a step function says nothing beyond its points
        ages.append(context.quantiles(max(bottom, highest_point / 100), min(top, 0.9)))
    low, high = log_range(ages)
    log_axis(axes.xaxis, with_unit("Age", context.unit), low, high)
    return low, high


def draw_points(axes: Axes, points: _Points, paper: ToHeight, colour: str, marker: str) -> Line2D:
    kept = thinned(np.log(points.ages), paper(points.failed), cells=120)
    size = 5 if len(kept) < 40 else 3.5
    style: Any = {"color": colour, "markersize": size, "markerfacecolor": "none", "zorder": 4}
    return axes.plot(points.ages[kept], paper(points.failed[kept]), marker, **style)[0]


def _draw_survivors(axes: Axes, data: LifeData, colour: str) -> None:
    """A rug along the bottom, at the right-censored ages."""
    ages = data.lower[~data.failed]
    ages = ages[thinned(np.log(ages), np.zeros(len(ages)), cells=80)]
    axes.plot(ages, np.full(len(ages), 0.018), "|", color=colour, markersize=7, transform=axes.get_xaxis_transform())
