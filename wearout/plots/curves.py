"""Survival, failure probability and hazard over age, above what the data shows by itself."""

from collections.abc import Callable

import numpy as np
from matplotlib.axes import Axes

from wearout.core.types import Floats
from wearout.data.life_data import LifeData
from wearout.diagnostics.empirical import empirical_curve
from wearout.life.scenarios import LATEST
from wearout.plots.axes import linear_axis, log_axis, log_range, thinned, with_unit
from wearout.plots.context import PlotContext
from wearout.plots.figure import COLOURS, MARKERS, FigureBuilder
from wearout.plots.fitted import Trace, draw_trace, explain, mark_ages, trace_over
from wearout.plots.groups import LATE_START, Group, shown_groups
from wearout.plots.wording import short

Line = tuple[Floats, Floats]

_POINTS = 100
_MOST_BINS = 12


def survival(context: PlotContext) -> FigureBuilder:
    return _probability_over_age(context, "Reliability", "Still working (%)", lambda failed: 100 * (1 - failed))


def failure_probability(context: PlotContext) -> FigureBuilder:
    return _probability_over_age(context, "Probability of failure", "Failed (%)", lambda failed: 100 * failed)


def hazard(context: PlotContext) -> FigureBuilder:
    builder, axes, groups, trace = _begin(context, "Hazard rate", "hazard")
    lines = [_observed_hazard(group.data) for group in groups]
    settled = trace.x > trace.x[-1] / 25  # a hazard may start at zero or at infinity
    observed = [rates[ages <= trace.x[-1]] for ages, rates in lines]
    estimate, _, upper = (None if end is None else end[settled] for end in trace.estimate.values())
    assert estimate is not None
    label = f"Failure rate (1/{short(context.unit or 'time unit', 24)})"
    if len(groups) > 1:
        low, high = log_range([estimate, *observed], margin=0.12)
        log_axis(axes.yaxis, label, max(low, high / 1e7), high)
    else:
        top = log_range([estimate, *observed, 0 if upper is None else np.minimum(upper, 2 * estimate.max())], 0)[1]
        axes.set_ylim(0, 1.08 * top)
        linear_axis(axes.yaxis, label)
    if any(group.data.failures for group in groups):
        builder.note("Steps are the data's mean rate over spans of age.")
    return _finish(builder, axes, context, groups, lines, trace, np.asarray)


def _probability_over_age(
    context: PlotContext, title: str, label: str, place: Callable[[Floats], Floats]
) -> FigureBuilder:
    builder, axes, groups, trace = _begin(context, title, "failure_probability")
    lines = []
    for group in groups:
        ages, failed = _observed_failures(builder, group.data)
        if unseen := group.unseen(context):
            builder.note(LATE_START)
        lines.append((ages, unseen + (1 - unseen) * failed))
    estimate, _, upper = trace.estimate.values()
    reached = [estimate if upper is None else upper, *(failed[ages <= trace.x[-1]] for ages, failed in lines)]
    most = float(np.nanmax(np.hstack([*reached, 1e-6])))
    axes.set_ylim(*sorted(place(np.array([-0.02, 1.02]) * (1 if most > 0.5 else 1.1 * most))))
    linear_axis(axes.yaxis, label)
    return _finish(builder, axes, context, groups, lines, trace, place)


def _begin(context: PlotContext, title: str, output: str) -> tuple[FigureBuilder, Axes, list[Group], Trace]:
    builder = FigureBuilder(context, title, context.where())
    axes, (groups, note) = builder.figure.add_subplot(), shown_groups(context)
    if note:
        builder.note(note)
    end = _last_age(context)
    axes.set_xlim(0, end)
    linear_axis(axes.xaxis, with_unit("Age", context.unit))
    times = end * np.linspace(0.01, 1, _POINTS) ** 1.5  # closer together where curves bend most
    return builder, axes, groups, trace_over(context, context.covariates, times, output)


def _last_age(context: PlotContext) -> float:
    """Most of the life, but not so far past the data that the data is lost in a corner."""
    most, nearly_all = context.lives(0.9, 0.99)
    if context.outside_data or context.data is None:
        end = min(nearly_all, 1.5 * most)
    elif context.curve_at(context.covariates).is_step_function:
        end = min(1.2 * context.horizon, 2 * nearly_all)
    else:
        end = min(nearly_all, 3 * most, 2 * context.horizon)
        if end < context.horizon < 2 * end:
            end = 1.04 * context.horizon
    if not 1 / LATEST < end < LATEST:
        end = 2 * context.horizon if 0 < context.horizon < LATEST else 1.0
    return min(max(end, 1.05 * (context.time or 0)), LATEST)


def _finish(
    builder: FigureBuilder,
    axes: Axes,
    context: PlotContext,
    groups: list[Group],
    lines: list[Line],
    trace: Trace,
    place: Callable[[Floats], Floats],
) -> FigureBuilder:
    for group, (ages, values), colour, marker in zip(groups, lines, COLOURS, MARKERS, strict=False):
        if len(ages):
            ends = [len(ages) - 1]
            drawn = axes.plot(ages, place(values), color=colour, linewidth=1.2, marker=marker, markevery=ends, ms=4.5)
            builder.key(group.label, *drawn)
    label = "Model at these covariates" if context.covariates else "Model"
    builder.key(label, draw_trace(axes, trace, place=place))
    explain(builder, context, [trace])
    mark_ages(builder, axes, context)
    return builder


def _observed_failures(builder: FigureBuilder, data: LifeData) -> Line:
    """The empirical curve's corners. A rise that lies somewhere in an interval is a slope across it."""
    if not data.failures:
        return np.array([data.entry.min(), data.lower.max()]), np.zeros(2)
    seen = empirical_curve(data)
    builder.note(f"The data is drawn as {'Turnbull' if seen.lower is None else 'Kaplan-Meier'} estimates.")
    kept = thinned(seen.time, seen.failed, 200)
    ages = np.column_stack([seen.since[kept], seen.time[kept]]).ravel()
    return np.hstack([data.entry.min(), ages, seen.end]), np.repeat(np.append(0.0, seen.failed[kept]), 2)


def _observed_hazard(data: LifeData) -> Line:
    """The slope of the empirical cumulative hazard, over spans that hold like numbers of its steps."""
    data = data[~data.failed_at_zero]  # a step at age 0 is no rate
    if not data.failures:
        return np.empty(0), np.empty(0)
    seen = empirical_curve(data)
    alive = seen.failed < 1 - 1e-6
    ages, spent = np.append(data.entry.min(), seen.time[alive]), np.append(0.0, -np.log1p(-seen.failed[alive]))
    if alive.all():
        ages[-1] = seen.end
    bins = min(_MOST_BINS, len(ages) // 2, round(np.sqrt(data.failures)))
    edges = np.linspace(0, len(ages) - 1, bins + 1).round().astype(int)
    return np.repeat(ages[edges], 2)[1:-1], np.repeat(np.diff(spent[edges]) / np.diff(ages[edges]), 2)
