"""Reliability R(t), failure probability F(t) and hazard h(t) over age, each above its nonparametric estimate."""

from typing import NamedTuple

import numpy as np

from wearout.core.types import Floats
from wearout.data.life_data import LifeData
from wearout.diagnostics.empirical import empirical_curve
from wearout.life.scenarios import LATEST
from wearout.plots.axes import linear_axis, log_axis, log_range, thinned, with_unit
from wearout.plots.context import PlotContext
from wearout.plots.figure import COLOURS, MARKERS, FigureBuilder
from wearout.plots.fitted import ToHeight, curve_over_age, draw_curve, explain_curves, mark_ages, model_label
from wearout.plots.groups import LEFT_TRUNCATION_NOTE, shown_groups
from wearout.plots.repairs import failure_rate
from wearout.plots.wording import short

_POINTS = 100
_MOST_BINS = 12
_WIDEST_HAZARD_RATIO = 1e7  # between the ends of a logarithmic axis


class _Line(NamedTuple):
    """The corners of an empirical curve."""

    ages: Floats
    values: Floats

    def values_until(self, age: float) -> Floats:
        return self.values[self.ages <= age]


class _PlotOverAge:
    """What the three plots share. Each sets the vertical axis between making this and calling `draw`."""

    def __init__(self, context: PlotContext, title: str, output: str) -> None:
        self.context = context
        self.builder = FigureBuilder(context, title, context.describe_covariates())
        self.axes = self.builder.figure.add_subplot()
        self.groups, note = shown_groups(context)
        if note:
            self.builder.add_note(note)
        self.last_age = last_age_shown(context)
        self.axes.set_xlim(0, self.last_age)
        linear_axis(self.axes.xaxis, with_unit("Age", context.unit))
        times = self.last_age * np.linspace(0.01, 1, _POINTS) ** 1.5  # closer together where curves bend most
        self.fitted = curve_over_age(context, context.covariates, times, output)

    def draw(self, lines: list[_Line], to_height: ToHeight = np.asarray) -> FigureBuilder:
        """The empirical line of each group, with a marker at its end, and then the fitted curve."""
        builder = self.builder
        for group, (ages, values), colour, marker in zip(self.groups, lines, COLOURS, MARKERS, strict=False):
            if len(ages):
                last = [len(ages) - 1]
                drawn = self.axes.plot(
                    ages, to_height(values), color=colour, linewidth=1.2, marker=marker, markevery=last, markersize=4.5
                )
                builder.add_to_legend(group.label, *drawn)
        builder.add_to_legend(model_label(self.context), draw_curve(self.axes, self.fitted, to_height=to_height))
        explain_curves(builder, self.context, [self.fitted])
        if self.context.loads and "damage_ignored" in self.context.warning_codes:
            builder.add_note("No rule for damage was chosen, so earlier loads are taken to have left none.")
        mark_ages(builder, self.axes, self.context)
        return builder


def survival(context: PlotContext) -> FigureBuilder:
    return _probability_over_age(context, "Reliability", "Still working (%)", lambda failed: 100 * (1 - failed))


def failure_probability(context: PlotContext) -> FigureBuilder:
    return _probability_over_age(context, "Probability of failure", "Failed (%)", lambda failed: 100 * failed)


def hazard(context: PlotContext) -> FigureBuilder:
    if context.model.is_repairable:
        return failure_rate(context)
    plot = _PlotOverAge(context, "Hazard rate", "hazard")
    lines = [_empirical_hazard(group.data) for group in plot.groups]

    # A hazard may start at zero or at infinity, so the earliest ages do not decide the axis.
    later = plot.fitted.x > plot.last_age / 25
    estimate = plot.fitted.y.estimate[later]
    rates = [estimate, *(line.values_until(plot.last_age) for line in lines)]
    label = f"Failure rate (1/{short(context.unit or 'time unit', 24)})"
    if len(plot.groups) > 1:
        low, high = log_range(rates, margin=0.12)
        log_axis(plot.axes.yaxis, label, max(low, high / _WIDEST_HAZARD_RATIO), high)
    else:
        if plot.fitted.y.upper is not None:  # a wide band must not flatten the curve
            rates.append(np.minimum(plot.fitted.y.upper[later], 2 * estimate.max()))
        _, high = log_range(rates, margin=0)
        plot.axes.set_ylim(0, 1.08 * high)
        linear_axis(plot.axes.yaxis, label)

    if any(group.data.failures for group in plot.groups):
        plot.builder.add_note("Steps are the data's mean rate over spans of age.")
    return plot.draw(lines)


def _probability_over_age(context: PlotContext, title: str, label: str, to_height: ToHeight) -> FigureBuilder:
    plot = _PlotOverAge(context, title, "failure_probability")
    lines = []
    for group in plot.groups:
        ages, failed = _empirical_failures(plot.builder, group.data)
        before_entry = group.failed_before_entry(context)
        if before_entry:
            plot.builder.add_note(LEFT_TRUNCATION_NOTE)
        lines.append(_Line(ages, before_entry + (1 - before_entry) * failed))

    # The axis runs to 100% only if more than half fail.
    estimate, _, upper = plot.fitted.y
    shown = [estimate if upper is None else upper, *(line.values_until(plot.last_age) for line in lines)]
    most_failed = float(np.nanmax(np.hstack([*shown, 1e-6])))
    top = 1 if most_failed > 0.5 else 1.1 * most_failed
    plot.axes.set_ylim(*sorted(to_height(np.array([-0.02, 1.02]) * top)))
    linear_axis(plot.axes.yaxis, label)
    return plot.draw(lines, to_height)


def last_age_shown(context: PlotContext) -> float:
    """The end of the axis: most of the life, but not so far past the data that the data is lost in a corner."""
    b90, b99 = context.quantiles(0.9, 0.99)
    horizon = context.horizon
    if context.outside_data or context.data is None:
        end = min(b99, 1.5 * b90)
    elif context.is_step_function:
        end = min(1.2 * horizon, 2 * b99)
    else:
        end = min(b99, 3 * b90, 2 * horizon)
        if end < horizon < 2 * end:  # the rest of the data is near enough to show
            end = 1.04 * horizon
    if not 1 / LATEST < end < LATEST:
        end = 2 * horizon if 0 < horizon < LATEST else 1.0
    if context.options.time:
        end = max(end, 1.05 * context.options.time)
    return min(end, LATEST)


def _empirical_failures(builder: FigureBuilder, data: LifeData) -> _Line:
    """The Kaplan-Meier or Turnbull estimate of F. A rise that lies somewhere in an interval is a slope across it."""
    first_entry = data.entry.min()
    if not data.failures:
        return _Line(np.array([first_entry, data.lower.max()]), np.zeros(2))
    empirical = empirical_curve(data)
    estimator = "Turnbull" if empirical.lower is None else "Kaplan-Meier"
    builder.add_note(f"The data is drawn as {estimator} estimates.")
    kept = thinned(empirical.time, empirical.failed, cells=200)
    # Each height is held from the end of one rise to the start of the next.
    rises = np.column_stack([empirical.since[kept], empirical.time[kept]]).ravel()
    heights = np.append(0.0, empirical.failed[kept])
    return _Line(np.hstack([first_entry, rises, empirical.end]), np.repeat(heights, 2))


def _empirical_hazard(data: LifeData) -> _Line:
    """The mean hazard ΔH / Δt, with H = -ln(1 - F) of the empirical F, over bins that hold like numbers of steps."""
    data = data[~data.failed_at_zero]  # a step at age 0 is no rate
    if not data.failures:
        return _Line(np.empty(0), np.empty(0))
    empirical = empirical_curve(data)
    has_survivors = empirical.failed < 1 - 1e-6  # elsewhere H is infinite
    ages = np.append(data.entry.min(), empirical.time[has_survivors])
    cum_hazard = np.append(0.0, -np.log1p(-empirical.failed[has_survivors]))
    if has_survivors.all():
        ages[-1] = empirical.end  # the time at risk after the last failure counts too
    bins = min(_MOST_BINS, len(ages) // 2, round(np.sqrt(data.failures)))
    edges = np.linspace(0, len(ages) - 1, bins + 1).round().astype(int)
    rates = np.diff(cum_hazard[edges]) / np.diff(ages[edges])
    return _Line(np.repeat(ages[edges], 2)[1:-1], np.repeat(rates, 2))
