"""Residual plots, each of which checks one assumption.

Cox-Snell    the distribution: if the model is true, H(t) of the units is a censored sample of the unit exponential
martingale   a covariate's form: failures seen less those expected have mean 0 at each of its values
Schoenfeld   proportional hazards: a failure's term less the mean of its risk set has mean 0 at each age
"""

from dataclasses import replace

import numpy as np
from matplotlib.axes import Axes

from wearout.core.types import Floats
from wearout.data.life_data import LifeData
from wearout.diagnostics.empirical import empirical_curve
from wearout.life.part import RegressionModel
from wearout.plots.axes import StressAxis, linear_axis, log_axis, log_range, sampled, thinned, with_unit
from wearout.plots.context import PlotContext
from wearout.plots.figure import COLOURS, INK, MUTED, FigureBuilder
from wearout.plots.wording import short
from wearout.queries import diagnostics

_MOST_BINS = 10
_LEAST_ROWS_PER_BIN = 5
_TINY = 1e-300  # a failure's residual must stay above 0


def residuals(context: PlotContext) -> FigureBuilder:
    model = context.subject.regression
    table = context.subject.table  # in the model's unit of time
    data = context.data  # in the plot's
    assert model is not None and table is not None and data is not None
    found = diagnostics.residuals(model, table)
    terms = [] if found.schoenfeld is None else _least_proportional(context, model.design.names)
    builder = FigureBuilder(context, "Residuals", height=310 if terms else 240)
    grid = builder.figure.add_gridspec(nrows=2 if terms else 1, ncols=2 if model.covariates else 1)

    _draw_cox_snell(builder.figure.add_subplot(grid[0, 0]), _on_hazard_scale(model, table, found.cox_snell))
    if model.covariates:
        axes = builder.figure.add_subplot(grid[0, 1])
        axis = StressAxis.of(context, around_chosen=False)
        axis.draw(axes, ticks=4)
        _draw_scatter(builder, axes, axis.position(data.covariates[axis.column]), found.martingale, data.count)
        axes.set(title="Martingale", ylabel="Seen less expected")
    for column, term in enumerate(terms):
        assert found.schoenfeld is not None
        is_alone = len(terms) == 1
        axes = builder.figure.add_subplot(grid[1, :] if is_alone else grid[1, column])
        _draw_scatter(builder, axes, data.lower, found.schoenfeld[term], data.count)
        linear_axis(axes.xaxis, with_unit("Age at failure", context.unit), ticks=6 if is_alone else 3)
        axes.set(title="Schoenfeld", ylabel=short(model.design.names[term], 18))
    if 0 < len(terms) < len(model.design.names):
        builder.add_note("Schoenfeld residuals are those of the two terms whose effect changes most clearly with age.")
    return builder


def _least_proportional(context: PlotContext, names: list[str]) -> list[int]:
    """The indices of the two terms with the smallest p-values in the test of proportional hazards."""
    tests = context.subject.document["diagnostics"].get("proportional_hazards") or {}

    def p_value(term: int) -> float:
        test = tests.get("terms", {}).get(names[term]) or {}
        return test.get("p_value", 1)

    return sorted(range(len(names)), key=p_value)[:2]


def _on_hazard_scale(model: RegressionModel, table: LifeData, cox_snell: Floats) -> LifeData:
    """The data with the fitted cumulative hazard in place of age."""
    if (table.exact == table.failed).all():
        lower = np.maximum(cox_snell, _TINY)
        return LifeData(lower, np.where(table.failed, lower, np.inf), np.zeros(len(table)), table.count)
    # One residual for a whole interval would show as a step that is no lack of fit, so intervals stay intervals.
    table = model.at_equivalent_ages(table)
    ages = np.column_stack([table.entry, table.lower, table.last_seen])
    curve = model.steady_curve(table.covariates, len(table), {})
    entry, lower, upper = curve.cumulative_hazard(ages[None])[0].T
    return replace(table, entry=entry, lower=lower, upper=np.where(table.failed, np.maximum(upper, _TINY), np.inf))


def _draw_cox_snell(axes: Axes, sample: LifeData) -> None:
    """The residuals' empirical cumulative hazard against the residuals. For the unit exponential it is the diagonal."""
    empirical = empirical_curve(sample)
    failed = empirical.failed
    is_kaplan_meier = empirical.lower is not None
    if is_kaplan_meier:  # the middle of a step is the unbiased height; an interval's step is over by its end
        failed = (failed + np.append(0.0, failed[:-1])) / 2
    failed = np.where((failed > 1e-9) & (failed < 1 - 1e-7), failed, np.nan)  # H = 0 or ∞ is off a logarithmic axis
    observed = sample.entry.min() - np.log1p(-failed)  # with left truncation, H starts from the first entry
    kept = thinned(np.log(empirical.time), np.log(observed), cells=120)
    low, high = log_range([empirical.time[kept], observed[kept]])
    log_axis(axes.xaxis, "Fitted cumulative hazard", low, high, ticks=4)
    log_axis(axes.yaxis, "Observed", low, high, ticks=4)
    axes.plot([low, high], [low, high], ":", color=INK, linewidth=1.1, zorder=3)
    axes.plot(empirical.time[kept], observed[kept], "o", color=COLOURS[0], markersize=3.5)
    axes.set_title("Cox-Snell")


def _draw_scatter(builder: FigureBuilder, axes: Axes, x: Floats, y: Floats, count: Floats) -> None:
    """A sample of the points, with the two most extreme, and the local means of them all."""
    finite = np.isfinite(x) & np.isfinite(y)
    x, y, count = x[finite], y[finite], count[finite]
    axes.axhline(0, color=INK, linewidth=1.1, linestyle=":")
    if not len(x):
        return
    kept = np.union1d(sampled(builder, np.arange(len(x))), [y.argmin(), y.argmax()])
    axes.plot(x[kept], y[kept], "o", color=MUTED, markersize=3, alpha=0.45, markeredgewidth=0)
    linear_axis(axes.yaxis, "", ticks=4)
    mean_x, mean_y = _local_means(x, y, count)
    builder.add_to_legend("Local mean", *axes.plot(mean_x, mean_y, "s-", color=COLOURS[1], markersize=3.5, lw=1.3))


def _local_means(x: Floats, y: Floats, count: Floats) -> tuple[Floats, Floats]:
    """Weighted by `count`: at each value of x if those are few, or else over bins of like size."""
    upper_edges = np.unique(x)
    if len(upper_edges) > min(_MOST_BINS + 2, len(x) // 2):
        bins = np.clip(len(x) // _LEAST_ROWS_PER_BIN, 1, _MOST_BINS)
        upper_edges = np.quantile(x, np.linspace(0, 1, bins + 1)[1:])
    bin_of_row = upper_edges.searchsorted(x)
    units = np.bincount(bin_of_row, count)
    filled = units > 0
    mean_x = np.bincount(bin_of_row, count * x)[filled] / units[filled]
    mean_y = np.bincount(bin_of_row, count * y)[filled] / units[filled]
    return mean_x, mean_y
