"""The life-stress plot: the median and B10 lives against one covariate, with the units that were tested."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from wearout.bounds.estimate import Estimate
from wearout.core.errors import Refusal
from wearout.core.types import Floats
from wearout.data.life_data import LifeData
from wearout.plots.axes import StressAxis, log_axis, log_range, sampled, with_unit
from wearout.plots.context import PlotContext
from wearout.plots.figure import COLOURS, INK, MUTED, FigureBuilder
from wearout.plots.fitted import FittedCurve, draw_curve, explain_curves
from wearout.plots.groups import EQUIVALENT_AGE_NOTE, adjusted_data
from wearout.plots.wording import bounds_of, life_name, setting, short
from wearout.terms.covariate import Categorical

_FRACTIONS = [0.5, 0.1]
_LEVEL_OFFSETS = (0.16, 0.3)  # of each fraction's bar from its level, where the units stand


def life_stress(context: PlotContext) -> FigureBuilder:
    axis = StressAxis.of(context)
    title = f"Life against {short(axis.column, 24)}"
    builder = FigureBuilder(context, title, context.describe_covariates(but=axis.column))
    axes = builder.figure.add_subplot()
    curves = _quantile_curves(builder, context, axis)
    data = _shown_units(builder, context, axis)

    lives = [curve.y.estimate for curve in curves]
    if data is not None:
        lives.append(_ages(data))
    low, high = log_range(lives, margin=0.1)
    log_axis(axes.yaxis, with_unit("Life", context.unit), low / 1.3, high * 1.3)
    axis.draw(axes)

    for curve, fraction, colour, offset in zip(curves, _FRACTIONS, COLOURS, _LEVEL_OFFSETS, strict=False):
        if isinstance(axis.covariate, Categorical):
            symbol = _draw_bars(axes, curve, colour, offset)
        else:
            symbol = draw_curve(axes, curve, colour)
        builder.add_to_legend(life_name(fraction), symbol)
    if data is not None:
        _draw_units(builder, axes, axis.position(data.covariates[axis.column]), data)
        _explain_other_covariates(builder, context, axis.column)

    if isinstance(axis.covariate, Categorical):
        _explain_bars(builder, curves, shown_levels=len(axis.values), levels=len(axis.covariate.levels))
        return builder
    chosen = context.given.get(axis.column)
    if chosen is not None:
        line = axes.axvline(float(axis.position(chosen)), color=MUTED, linewidth=0.8, linestyle="-.")
        builder.add_to_legend(setting({axis.column: chosen}), line)
    explain_curves(builder, context, curves)
    return builder


def _quantile_curves(builder: FigureBuilder, context: PlotContext, axis: StressAxis) -> list[FittedCurve]:
    """One for each of `_FRACTIONS`."""
    values = _predicted_values(context, axis)
    bounds = context.options.bounds
    interval_spec = context.interval_spec
    if context.is_slow and interval_spec.uses_draws and interval_spec.fall_back_to_wald().method == "wald":
        bounds = "wald"  # a root for each of thousands of draws would take many seconds
        builder.add_note("For speed these are Wald bounds, which on few failures are too narrow.")
    prediction = context.predict(
        grid={axis.column: values}, quantiles=_FRACTIONS, outputs=["quantiles"], times=[0], bounds=bounds
    )

    was_tested = np.array(
        [
            all(warning["code"] != "covariate_extrapolation" for warning in prediction.warnings + own_warnings)
            for own_warnings in prediction.scenario_warnings
        ]
    )
    horizons = np.array([context.horizon_at(context.covariates | {axis.column: value}) for value in values])
    quantiles = prediction.estimates["quantiles"]  # [values, fractions]
    curves = []
    for index in range(len(_FRACTIONS)):
        life = Estimate._make(None if part is None else part[:, index] for part in quantiles)
        within_data = was_tested & (life.estimate <= horizons)
        curves.append(FittedCurve(axis.position(values), life, within_data, bounds_of(prediction)))
    return curves


def _predicted_values(context: PlotContext, axis: StressAxis) -> list[Any]:
    """The axis's values, without levels that have no stratum, and fewer of them where each is costly."""
    if isinstance(axis.covariate, Categorical):
        return [level for level in axis.values if _has_stratum(context, axis.column, level)]
    if context.is_slow or not context.model.cost().closed_forms:
        ends = (axis.covariate.low, axis.covariate.high, axis.values[-1])
        return [value for index, value in enumerate(axis.values) if index % 4 == 0 or value in ends]
    return axis.values


def _has_stratum(context: PlotContext, column: str, level: str) -> bool:
    try:
        context.horizon_at(context.covariates | {column: level})
    except Refusal:
        return False
    return True


def _shown_units(builder: FigureBuilder, context: PlotContext, axis: StressAxis) -> LifeData | None:
    if context.data is None:
        return None
    data = adjusted_data(context, but=axis.column)
    if context.subject.has_cumulative_exposure:
        if context.subject.regression is None:
            return None
        builder.add_note(EQUIVALENT_AGE_NOTE)
    on_axis = np.isfinite(axis.position(data.covariates[axis.column]))
    return data[sampled(builder, np.flatnonzero(on_axis))]


def _ages(data: LifeData) -> Floats:
    """A failure in an interval stands at its middle."""
    return (data.lower + data.last_seen) / 2


def _draw_units(builder: FigureBuilder, axes: Axes, positions: Floats, data: LifeData) -> None:
    ages = _ages(data)
    style: Any = {"markersize": 4.5, "markerfacecolor": "none", "markeredgewidth": 0.8, "zorder": 2}
    style["alpha"] = 0.8 if len(data) < 100 else 0.45
    for label, rows, marker, colour in (("Still working", ~data.failed, "^", MUTED), ("Failed", data.failed, "x", INK)):
        if rows.any():
            builder.add_to_legend(label, *axes.plot(positions[rows], ages[rows], marker, color=colour, **style))
    if (data.failed & ~data.exact).any():
        builder.add_note("A failure in an interval is drawn at its middle.")


def _explain_other_covariates(builder: FigureBuilder, context: PlotContext, column: str) -> None:
    model = context.subject.regression
    # Other strata are not drawn, so of a regression only the covariates in its terms can differ.
    covariates = context.model.covariates if model is None else model.design.covariates
    if all(covariate.column == column for covariate in covariates):
        return
    if model is not None and model.is_accelerated:
        builder.add_note("Each unit's age is moved by the fit to the covariates that are held.")
    else:
        builder.add_note("Units differ in their other covariates.")


def _draw_bars(axes: Axes, curve: FittedCurve, colour: str, offset: float) -> Line2D:
    """A point and its bounds at each level. Gives its symbol for the legend."""
    low, high = axes.get_ylim()
    x = curve.x + offset
    estimate, lower, upper = curve.y
    if lower is not None and upper is not None:
        axes.vlines(x, np.clip(lower, low, high), np.clip(upper, low, high), color=colour, linewidth=1.6)
    extrapolated = ~curve.within_data
    axes.plot(x[extrapolated], estimate[extrapolated], "o", color=colour, markerfacecolor="white")
    return axes.plot(x[curve.within_data], estimate[curve.within_data], "o", color=colour)[0]


def _explain_bars(builder: FigureBuilder, curves: list[FittedCurve], shown_levels: int, levels: int) -> None:
    bounds = curves[0].bounds
    builder.add_note(f"Bars are {bounds}." if bounds else "There are no bounds.")
    if not all(curve.within_data.all() for curve in curves):
        builder.add_note("Open circles are extrapolated.")
    if shown_levels < levels:
        builder.add_note(f"These are {shown_levels} of {levels:,} levels.")
