"""Residuals: the distribution (Cox-Snell), a covariate's form (martingale) and its constancy (Schoenfeld)."""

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
from wearout.queries import diagnostics as checks

_BINS = 10


def residuals(context: PlotContext) -> FigureBuilder:
    model, table, data = context.model, context.version.table, context.data
    assert isinstance(model, RegressionModel) and table is not None and data is not None
    found = checks.residuals(model, table)
    terms = [] if found.schoenfeld is None else _most_drifting(context, model.design.names)
    rows, columns = 1 + bool(terms), 1 + bool(model.covariates)
    builder = FigureBuilder(context, "Residuals", height=310 if terms else 240)
    grid = builder.figure.add_gridspec(rows, columns)

    _draw_cox_snell(builder.figure.add_subplot(grid[0, 0]), _on_hazard_scale(model, table, found.cox_snell))
    if model.covariates:
        axes, axis = builder.figure.add_subplot(grid[0, 1]), StressAxis.of(context, around_chosen=False)
        axis.draw(axes, ticks=4)
        _draw_scatter(builder, axes, axis.place(data.covariates[axis.column]), found.martingale, data.count)
        axes.set(title="Martingale", ylabel="Seen less expected")
    for place, term in enumerate(terms):
        assert found.schoenfeld is not None
        axes = builder.figure.add_subplot(grid[1, place] if len(terms) > 1 else grid[1, :])
        _draw_scatter(builder, axes, data.lower, found.schoenfeld[term], data.count)
        linear_axis(axes.xaxis, with_unit("Age at failure", context.unit), ticks=3 if len(terms) > 1 else 6)
        axes.set(title="Schoenfeld", ylabel=short(model.design.names[term], 18))
    if len(model.design.names) > len(terms) > 0:
        builder.note("Schoenfeld residuals are those of the two terms whose effect changes most clearly with age.")
    return builder


def _most_drifting(context: PlotContext, names: list[str]) -> list[int]:
    tests = (context.version.document["diagnostics"].get("proportional_hazards") or {}).get("terms", {})
    return sorted(range(len(names)), key=lambda term: (tests.get(names[term]) or {}).get("p_value", 1))[:2]


def _on_hazard_scale(model: RegressionModel, table: LifeData, cox_snell: Floats) -> LifeData:
    """The data with cumulative hazard for age, which under a true model is a sample of the unit exponential."""
    if (table.exact == table.failed).all():
        lower = np.maximum(cox_snell, 1e-300)
        return LifeData(lower, np.where(table.failed, lower, np.inf), np.zeros(len(table)), table.count)
    # One residual for a whole interval would show as a step that is no misfit, so intervals stay intervals.
    ages = np.column_stack([table.entry, table.lower, table.last_seen])[None]
    entry, lower, upper = model.steady_curve(table.covariates, len(table), {}).cumulative_hazard(ages)[0].T
    return replace(table, entry=entry, lower=lower, upper=np.where(table.failed, np.maximum(upper, 1e-300), np.inf))


def _draw_cox_snell(axes: Axes, sample: LifeData) -> None:
    seen = empirical_curve(sample)
    # The middle of a step is the unbiased height for an exact failure; an interval's step is over by its end.
    failed = seen.failed if seen.lower is None else (seen.failed + np.append(0.0, seen.failed[:-1])) / 2
    spent = sample.entry.min() - np.log1p(-np.where((failed > 1e-9) & (failed < 1 - 1e-7), failed, np.nan))
    kept = thinned(np.log(seen.time), np.log(spent), 120)
    low, high = log_range([seen.time[kept], spent[kept]])
    log_axis(axes.xaxis, "Fitted cumulative hazard", low, high, ticks=4)
    log_axis(axes.yaxis, "Observed", low, high, ticks=4)
    axes.plot([low, high], [low, high], ":", color=INK, linewidth=1.1, zorder=3)
    axes.plot(seen.time[kept], spent[kept], "o", color=COLOURS[0], markersize=3.5)
    axes.set_title("Cox-Snell")


def _draw_scatter(builder: FigureBuilder, axes: Axes, x: Floats, y: Floats, count: Floats) -> None:
    """Points, and their means over bins of like size, which all the rows count towards."""
    finite = np.isfinite(x) & np.isfinite(y)
    x, y, count = x[finite], y[finite], count[finite]
    axes.axhline(0, color=INK, linewidth=1.1, linestyle=":")
    if not len(x):
        return
    kept = np.union1d(sampled(builder, np.arange(len(x))), [y.argmin(), y.argmax()])
    axes.plot(x[kept], y[kept], "o", color=MUTED, markersize=3, alpha=0.45, markeredgewidth=0)
    linear_axis(axes.yaxis, "", ticks=4)
    edges = np.unique(x)
    if len(edges) > min(_BINS + 2, len(x) // 2):
        edges = np.quantile(x, np.linspace(0, 1, np.clip(len(x) // 5, 1, _BINS) + 1)[1:])
    bins = edges.searchsorted(x)
    units = np.bincount(bins, count)
    means = [np.bincount(bins, count * each)[units > 0] / units[units > 0] for each in (x, y)]
    builder.key("Local mean", *axes.plot(*means, "s-", color=COLOURS[1], markersize=3.5, linewidth=1.3))
