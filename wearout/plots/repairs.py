"""A repairable machine's expected failures and their rate over age, each above what the data shows."""

import numpy as np
from matplotlib.axes import Axes

from wearout.core.types import Floats, Json
from wearout.core.units import conversion
from wearout.diagnostics.mean_cumulative import MeanCumulative
from wearout.life.scenarios import LATEST
from wearout.plots.axes import linear_axis, with_unit
from wearout.plots.context import PlotContext
from wearout.plots.figure import COLOURS, FigureBuilder
from wearout.plots.fitted import FittedCurve, curve_over_age, draw_curve, explain_curves, mark_ages, model_label
from wearout.plots.wording import plain, short
from wearout.queries.repairs import observed_mean

_POINTS = 100
_MOST_STEPS = 300
_MOST_BINS = 12
_PAST_THE_DATA = 1.2  # the axis ends at this multiple of the last observed age


def mean_cumulative_function(context: PlotContext) -> FigureBuilder:
    builder, axes, fitted = _over_age(context, "Mean cumulative function", "expected_failures")
    heights = [fitted.y.estimate]
    if (observed := _observed(context, builder)) is not None:
        confidence = context.options.confidence
        observed = observed.thinned(_MOST_STEPS)
        ages, mean = observed.ages, observed.mean
        lower, upper = observed.bounds(confidence)
        start = _first_age(context)
        before = context.curve_at(context.covariates).cumulative_hazard(np.full((1, 1, 1), start)).item()
        if before:
            builder.add_note("Machines were observed only from a later age, so the data starts from the fit there.")
        style: Json = {"where": "post", "color": COLOURS[0]}
        steps = axes.step(np.append(start, ages), before + np.append(0, mean), linewidth=1.2, **style)
        builder.add_to_legend("Data", *steps)
        if context.options.bounds != "none" and mean.any():
            for bound in (lower, upper):
                dotted = axes.step(ages, before + bound, linewidth=0.8, linestyle=":", **style)
            builder.add_to_legend(f"Its {plain(100 * confidence, 10)}% bounds", *dotted)
        heights += [before + mean, before + np.minimum(upper, 1.5 * mean)]
    return _finish(context, builder, axes, fitted, "Failures for each machine", heights)


def failure_rate(context: PlotContext) -> FigureBuilder:
    builder, axes, fitted = _over_age(context, "Rate of failures", "hazard")
    later = fitted.x > fitted.x[-1] / 25  # a falling rate starts at infinity
    heights = [fitted.y.estimate[later]]
    observed = _observed(context, builder)
    if observed is not None and observed.mean.any():
        # The slope of the mean cumulative function, over bins that hold like numbers of its steps.
        ages, mean = np.append(_first_age(context), observed.ages), np.append(0, observed.mean)
        bins = min(_MOST_BINS, round(np.sqrt(len(observed.ages))))
        edges = np.linspace(0, len(ages) - 1, bins + 1).round().astype(int)
        rates = np.diff(mean[edges]) / np.diff(ages[edges])
        steps = axes.plot(np.repeat(ages[edges], 2)[1:-1], np.repeat(rates, 2), color=COLOURS[0], linewidth=1.2)
        builder.add_to_legend("Data", *steps)
        builder.add_note("Steps are the data's mean rate over spans of age.")
        heights.append(rates)
    label = f"Failures for each machine (1/{short(context.unit or 'time unit', 24)})"
    return _finish(context, builder, axes, fitted, label, heights)


def _over_age(context: PlotContext, title: str, output: str) -> tuple[FigureBuilder, Axes, FittedCurve]:
    builder = FigureBuilder(context, title, context.describe_covariates())
    axes = builder.figure.add_subplot()
    last_age = min(max(_PAST_THE_DATA * context.horizon, 1.05 * (context.options.time or 0)), LATEST)
    axes.set_xlim(0, last_age)
    linear_axis(axes.xaxis, with_unit("Age", context.unit))
    times = last_age * np.linspace(0.01, 1, _POINTS) ** 1.5
    return builder, axes, curve_over_age(context, context.covariates, times, output)


def _first_age(context: PlotContext) -> float:
    assert context.data is not None
    return float(context.data.entry.min())


def _observed(context: PlotContext, builder: FigureBuilder) -> MeanCumulative | None:
    """In the plot's unit of time. None if the training table cannot be read."""
    model, table = context.subject.regression, context.subject.table
    if model is None or table is None:
        return None
    if model.design.size:
        builder.add_note("The data is of all machines, each weighted by the fitted effects of its covariates.")
    observed = observed_mean(model, table, context.covariates)
    return observed._replace(ages=observed.ages * conversion(model.time_unit, context.unit))


def _finish(
    context: PlotContext, builder: FigureBuilder, axes: Axes, fitted: FittedCurve, label: str, heights: list[Floats]
) -> FigureBuilder:
    """Set the vertical axis to hold the `heights`, and draw the fitted curve."""
    shown = np.concatenate(heights)
    axes.set_ylim(0, 1.1 * (shown[np.isfinite(shown)].max(initial=0) or 1))
    linear_axis(axes.yaxis, label)
    builder.add_to_legend(model_label(context), draw_curve(axes, fitted))
    explain_curves(builder, context, [fitted])
    mark_ages(builder, axes, context)
    return builder
