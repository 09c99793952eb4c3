"""Life against one covariate, with the units that were tested."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from wearout.core.errors import Refusal
from wearout.core.types import Floats
from wearout.data.life_data import LifeData
from wearout.life.part import RegressionModel
from wearout.plots.axes import StressAxis, log_axis, log_range, sampled, with_unit
from wearout.plots.context import PlotContext
from wearout.plots.figure import COLOURS, INK, MUTED, FigureBuilder
from wearout.plots.fitted import Trace, bounds_of, draw_trace, explain
from wearout.plots.groups import comparable
from wearout.plots.wording import life_name, setting, short
from wearout.terms.covariate import Categorical

_FRACTIONS = [0.5, 0.1]


def life_stress(context: PlotContext) -> FigureBuilder:
    axis = StressAxis.of(context)
    builder = FigureBuilder(context, f"Life against {short(axis.column, 24)}", context.where(but=axis.column))
    axes, traces = builder.figure.add_subplot(), _traces(builder, context, axis)
    data = None if context.data is None else comparable(context, but=axis.column)
    if data is not None:
        data = data[sampled(builder, np.flatnonzero(np.isfinite(axis.place(data.covariates[axis.column]))))]
    lives = [trace.estimate["estimate"] for trace in traces]
    low, high = log_range([*lives, *([] if data is None else [_ages(data)])], margin=0.1)
    log_axis(axes.yaxis, with_unit("Life", context.unit), low / 1.3, high * 1.3)
    axis.draw(axes)

    by_level = isinstance(axis.covariate, Categorical)
    for trace, fraction, colour, offset in zip(traces, _FRACTIONS, COLOURS, (0.16, 0.3), strict=False):
        key = _draw_levels(axes, trace, colour, offset) if by_level else draw_trace(axes, trace, colour)
        builder.key(life_name(fraction), key)
    if data is not None:
        _draw_units(builder, axes, axis.place(data.covariates[axis.column]), data)
        assert isinstance(context.model, RegressionModel)
        if any(each.column != axis.column for each in context.model.design.covariates):
            moved = "Each unit's age is moved by the fit to the covariates that are held."
            builder.note(moved if context.model.is_accelerated else "Units differ in their other covariates.")
    if by_level:
        builder.note(f"Bars are {traces[0].bounds}." if traces[0].bounds else "There are no bounds.")
        if not all(trace.seen.all() for trace in traces):
            builder.note("Open circles are extrapolated.")
        if isinstance(axis.covariate, Categorical) and len(axis.values) < len(axis.covariate.levels):
            builder.note(f"These are {len(axis.values)} of {len(axis.covariate.levels):,} levels.")
        return builder
    if (chosen := context.given.get(axis.column)) is not None:
        line = axes.axvline(float(axis.place(chosen)), color=MUTED, linewidth=0.8, linestyle="-.")
        builder.key(setting({axis.column: chosen}), line)
    explain(builder, context, traces)
    return builder


def _traces(builder: FigureBuilder, context: PlotContext, axis: StressAxis) -> list[Trace]:
    values = axis.values
    if isinstance(axis.covariate, Categorical):
        values = [level for level in values if _has_stratum(context, axis.column, level)]
    elif context.is_slow or not context.model.cost().closed_forms:
        marks = (axis.covariate.low, axis.covariate.high, values[-1])
        values = [value for place, value in enumerate(values) if place % 4 == 0 or value in marks]
    bounds = context.options["bounds"]
    if (
        context.is_slow
        and context.interval_spec.uses_draws
        and context.interval_spec.fall_back_to_wald().method == "wald"
    ):
        bounds = "wald"  # a root for each of thousands of draws would take many seconds
        builder.note("For speed these are Wald bounds, which on few failures are too narrow.")
    answer = context.ask(
        grid={axis.column: values}, quantiles=_FRACTIONS, outputs=["quantiles"], times=[0], bounds=bounds
    )
    results = answer["results"]
    inside = np.array([all(each["code"] != "covariate_extrapolation" for each in r["warnings"]) for r in results])
    horizons = np.array([context.horizon_at(result["covariates"]) for result in results])
    traces = []
    for place in range(len(_FRACTIONS)):
        estimate: dict[str, Any] = {
            end: None if first is None else np.array([result["quantiles"][end][place] for result in results])
            for end, first in results[0]["quantiles"].items()
        }
        seen = inside & (estimate["estimate"] <= horizons)
        traces.append(Trace(axis.place(values), estimate, seen, bounds_of(answer)))
    return traces


def _has_stratum(context: PlotContext, column: str, level: str) -> bool:
    try:
        context.horizon_at(context.covariates | {column: level})
    except Refusal:
        return False
    return True


def _ages(data: LifeData) -> Floats:
    """A failure in an interval stands at its middle."""
    return (data.lower + data.last_seen) / 2


def _draw_units(builder: FigureBuilder, axes: Axes, places: Floats, data: LifeData) -> None:
    ages, failed = _ages(data), data.failed
    for label, rows, marker, colour in (("Still working", ~failed, "^", MUTED), ("Failed", failed, "x", INK)):
        if rows.any():
            style: Any = {"markersize": 4.5, "markerfacecolor": "none", "markeredgewidth": 0.8, "zorder": 2}
            alpha = 0.8 if len(data) < 100 else 0.45
            builder.key(label, *axes.plot(places[rows], ages[rows], marker, color=colour, alpha=alpha, **style))
    if (failed & ~data.exact).any():
        builder.note("A failure in an interval is drawn at its middle.")


def _draw_levels(axes: Axes, trace: Trace, colour: str, offset: float) -> Any:
    low, high = axes.get_ylim()
    x, (estimate, lower, upper) = trace.x + offset, trace.estimate.values()
    if lower is not None:
        axes.vlines(x, np.clip(lower, low, high), np.clip(upper, low, high), color=colour, linewidth=1.6)
    axes.plot(x[~trace.seen], estimate[~trace.seen], "o", color=colour, markerfacecolor="white")
    return axes.plot(x[trace.seen], estimate[trace.seen], "o", color=colour)[0]
