"""Survival, failure probability and hazard over age, above what the data shows by itself."""

from collections.abc import Callable

import numpy as np
from matplotlib.axes import Axes

from wearout.core.types import Floats
from wearout.data.life_data import LifeData
from wearout.diagnostics.empirical import empirical_curve
from wearout.life.scenarios import LATEST
from wearout.plots.context import PlotContext
from wearout.plots.figure import COLOURS, MARKERS, FigureBuilder
from wearout.plots.fitted import Trace, draw_trace, explain, mark_ages, trace_over
from wearout.plots.groups import LATE_START, Group, shown_groups
from wearout.plots.scales import linear_axis, log_axis, log_range, thinned, with_unit
from wearout.plots.wording import short

Line = tuple[Floats, Floats]

_POINTS = 100
_MOST_BINS = 12


def survival(study: PlotContext) -> FigureBuilder:
    return _probability_over_age(study, "Reliability", "Still working (%)", lambda failed: 100 * (1 - failed))


def failure_probability(study: PlotContext) -> FigureBuilder:
    return _probability_over_age(study, "Probability of failure", "Failed (%)", lambda failed: 100 * failed)


def hazard(study: PlotContext) -> FigureBuilder:
    sheet, axes, groups, trace = _begin(study, "Hazard rate", "hazard")
    lines = [_observed_hazard(group.data) for group in groups]
    settled = trace.x > trace.x[-1] / 25  # a hazard may start at zero or at infinity
    observed = [rates[ages <= trace.x[-1]] for ages, rates in lines]
    estimate, _, upper = (None if end is None else end[settled] for end in trace.estimate.values())
    assert estimate is not None
    label = f"Failure rate (1/{short(study.unit or 'time unit', 24)})"
    if len(groups) > 1:
        low, high = log_range([estimate, *observed], margin=0.12)
        log_axis(axes.yaxis, label, max(low, high / 1e7), high)
    else:
        top = log_range([estimate, *observed, 0 if upper is None else np.minimum(upper, 2 * estimate.max())], 0)[1]
        axes.set_ylim(0, 1.08 * top)
        linear_axis(axes.yaxis, label)
    if any(group.data.failures for group in groups):
        sheet.note("Steps are the data's mean rate over spans of age.")
    return _finish(sheet, axes, study, groups, lines, trace, np.asarray)


def _probability_over_age(
    study: PlotContext, title: str, label: str, place: Callable[[Floats], Floats]
) -> FigureBuilder:
    sheet, axes, groups, trace = _begin(study, title, "failure_probability")
    lines = []
    for group in groups:
        ages, failed = _observed_failures(sheet, group.data)
        if unseen := group.unseen(study):
            sheet.note(LATE_START)
        lines.append((ages, unseen + (1 - unseen) * failed))
    estimate, _, upper = trace.estimate.values()
    reached = [estimate if upper is None else upper, *(failed[ages <= trace.x[-1]] for ages, failed in lines)]
    most = float(np.nanmax(np.hstack([*reached, 1e-6])))
    axes.set_ylim(*sorted(place(np.array([-0.02, 1.02]) * (1 if most > 0.5 else 1.1 * most))))
    linear_axis(axes.yaxis, label)
    return _finish(sheet, axes, study, groups, lines, trace, place)


def _begin(study: PlotContext, title: str, output: str) -> tuple[FigureBuilder, Axes, list[Group], Trace]:
    sheet = FigureBuilder(study, title, study.where())
    axes, (groups, note) = sheet.figure.add_subplot(), shown_groups(study)
    if note:
        sheet.note(note)
    end = _last_age(study)
    axes.set_xlim(0, end)
    linear_axis(axes.xaxis, with_unit("Age", study.unit))
    times = end * np.linspace(0.01, 1, _POINTS) ** 1.5  # closer together where curves bend most
    return sheet, axes, groups, trace_over(study, study.covariates, times, output)


def _last_age(study: PlotContext) -> float:
    """Most of the life, but not so far past the data that the data is lost in a corner."""
    most, nearly_all = study.lives(0.9, 0.99)
    if study.outside_data or study.data is None:
        end = min(nearly_all, 1.5 * most)
    elif study.curve_at(study.covariates).is_step_function:
        end = min(1.2 * study.horizon, 2 * nearly_all)
    else:
        end = min(nearly_all, 3 * most, 2 * study.horizon)
        if end < study.horizon < 2 * end:
            end = 1.04 * study.horizon
    if not 1 / LATEST < end < LATEST:
        end = 2 * study.horizon if 0 < study.horizon < LATEST else 1.0
    return min(max(end, 1.05 * (study.time or 0)), LATEST)


def _finish(
    sheet: FigureBuilder,
    axes: Axes,
    study: PlotContext,
    groups: list[Group],
    lines: list[Line],
    trace: Trace,
    place: Callable[[Floats], Floats],
) -> FigureBuilder:
    for group, (ages, values), colour, marker in zip(groups, lines, COLOURS, MARKERS, strict=False):
        if len(ages):
            ends = [len(ages) - 1]
            drawn = axes.plot(ages, place(values), color=colour, linewidth=1.2, marker=marker, markevery=ends, ms=4.5)
            sheet.key(group.label, *drawn)
    label = "Model at these covariates" if study.covariates else "Model"
    sheet.key(label, draw_trace(axes, trace, place=place))
    explain(sheet, study, [trace])
    mark_ages(sheet, axes, study)
    return sheet


def _observed_failures(sheet: FigureBuilder, data: LifeData) -> Line:
    """The empirical curve's corners. A rise that lies somewhere in an interval is a slope across it."""
    if not data.failures:
        return np.array([data.entry.min(), data.lower.max()]), np.zeros(2)
    seen = empirical_curve(data)
    sheet.note(f"The data is drawn as {'Turnbull' if seen.lower is None else 'Kaplan-Meier'} estimates.")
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
