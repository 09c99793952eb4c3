"""A predicted curve with its pointwise confidence band, dashed and paler where it is extrapolated."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from wearout.bounds.estimate import Estimate
from wearout.core.types import Bools, Floats, Json
from wearout.plots.context import PlotContext
from wearout.plots.figure import INK, MUTED, FigureBuilder
from wearout.plots.wording import bounds_of, plain

ToHeight = Callable[[Floats], Floats]  # from values to their places on the vertical axis

_DASHES = (0, (3.5, 2))
_BAND_OPACITY = 0.17
_FAINT_BAND_OPACITY = 0.1
_MOST_STEPS = 120


class FittedCurve(NamedTuple):
    x: Floats  # [points]
    y: Estimate  # [points]
    within_data: Bools  # [points]: false where it is extrapolated
    bounds: str | None  # their name, such as "95% Wald bounds"


def curve_over_age(
    context: PlotContext, covariates: Json, times: Floats, output: str, *, bounded: bool = True
) -> FittedCurve:
    """One output of a prediction: at these times, at the ends of the data, and on both sides of each step."""
    if bounded and context.is_slow:
        times = np.append(times[:-1:3], times[-1])
    first_observed = 0.0 if context.data is None else context.data.entry.min()
    last_observed = context.horizon_at(covariates)

    curve = context.curve_at(covariates)
    steps = np.unique(curve.breaks()) if curve.is_step_function and output != "hazard" else np.empty(0)
    steps = steps[:: 1 + len(steps) // _MOST_STEPS]
    before_steps = steps * (1 - 1e-9)
    after_steps = steps * (1 + 1e-13)
    corners = np.concatenate([before_steps, after_steps, [first_observed, last_observed]])
    times = np.union1d(times, corners[(corners > times[0]) & (corners < times[-1])])

    bounds = context.options.bounds if bounded else "none"
    prediction = context.predict(
        covariates=covariates, times=times.tolist(), quantiles=[], outputs=[output], bounds=bounds
    )
    # Covariates other than the chosen ones are those of a group in the data.
    was_tested = covariates != context.covariates or not context.outside_data
    within_data = was_tested & (first_observed <= times) & (times <= last_observed)
    y = prediction.estimates[output].rising(lambda by_scenario: by_scenario[0])
    return FittedCurve(times, y, within_data, bounds_of(prediction))


def draw_curve(
    axes: Axes, curve: FittedCurve, colour: str = INK, *, to_height: ToHeight = np.asarray, faint: bool = False
) -> Line2D:
    """Gives its symbol for the legend. Set the limits of the axes first: an infinite bound is drawn to beyond them."""
    far_below, far_above = _far_outside(axes)
    estimate, lower, upper = curve.y.rising(lambda values: np.clip(to_height(values), far_below, far_above))
    # Each extrapolated point with its neighbours, so that the solid and the dashed parts meet.
    dashed = np.convolve(~curve.within_data, [1, 1, 1])[1:-1] > 0
    width = 1.1 if faint else 1.9
    opacity = _FAINT_BAND_OPACITY if faint else _BAND_OPACITY
    for part, style, alpha in ((curve.within_data, "-", opacity), (dashed, _DASHES, opacity / 2)):
        if not part.any():
            continue
        axes.plot(curve.x, np.where(part, estimate, np.nan), color=colour, linewidth=width, linestyle=style, zorder=3)
        if lower is not None and upper is not None:
            axes.fill_between(curve.x, lower, upper, where=part.tolist(), color=colour, alpha=alpha, linewidth=0)
    return Line2D([], [], color=colour, linewidth=width, linestyle="-" if curve.within_data.any() else _DASHES)


def _far_outside(axes: Axes) -> tuple[float, float]:
    """Heights so far out of view that a line clipped to them leaves the panel at about its true slope."""
    low, high = axes.get_ylim()
    if axes.get_yscale() == "log":
        return low / 1e3, high * 1e3
    return low - 9 * (high - low), high + 9 * (high - low)


def model_label(context: PlotContext) -> str:
    return "Model at these covariates" if context.covariates else "Model"


def explain_curves(builder: FigureBuilder, context: PlotContext, curves: list[FittedCurve]) -> None:
    """Add the legend's entries for bands and dashes, and the notes that qualify the curves."""
    for curve in curves:
        if curve.bounds:
            builder.add_to_legend(curve.bounds, Patch(color=INK, alpha=_BAND_OPACITY, linewidth=0))
    if not all(curve.within_data.all() for curve in curves):
        builder.add_to_legend("Extrapolated", Line2D([], [], color=MUTED, linestyle=_DASHES))
    if context.outside_data:
        builder.add_note("The chosen covariates lie outside those tested.")
    if not context.model.uncertainties:
        builder.add_note("The parameters were given, not estimated, so there are no bounds.")
    elif context.options.bounds != "none" and not any(curve.bounds for curve in curves):
        builder.add_note("The model is too large to draw with bounds.")
    if "no_failures" in context.warning_codes:
        if context.is_step_function:
            builder.add_note("Where no unit has failed, only the pessimistic bound rests on data.")
        else:
            builder.add_note("Without failures, only the pessimistic bound rests on data.")


def mark_ages(builder: FigureBuilder, axes: Axes, context: PlotContext) -> None:
    """Lines at the end of the data and at the age that was asked about."""
    low, high = axes.get_xlim()
    if low < context.horizon < high:
        line = axes.axvline(context.horizon, color=MUTED, linewidth=0.9, linestyle=":")
        builder.add_to_legend(f"End of data ({plain(context.horizon, 4)})", line)
    if age := context.options.time:
        line = axes.axvline(age, color=MUTED, linewidth=0.8, linestyle="-.")
        builder.add_to_legend(f"Age {plain(age)}", line)
