"""A predicted curve with its band, dashed and paler where it is extrapolated."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from wearout.core.types import Bools, Floats, Json
from wearout.plots.context import PlotContext
from wearout.plots.figure import INK, MUTED, FigureBuilder
from wearout.plots.wording import bounds_name, plain

_DASHES = (0, (3.5, 2))
_MOST_STEPS = 120
_BARREN_STRATUM = "No unit of this stratum failed, so its curve and bounds say nothing."


class Trace(NamedTuple):
    x: Floats
    estimate: Json  # as a prediction gives it
    seen: Bools  # where data stands behind it
    bounds: str | None  # in words


def trace_over(context: PlotContext, covariates: Json, times: Floats, output: str, *, bounded: bool = True) -> Trace:
    """One output at these times, at the ends of the data, and on both sides of each step."""
    curve, horizon = context.curve_at(covariates), context.horizon_at(covariates)
    start = 0.0 if context.data is None else context.data.entry.min()
    if bounded and context.is_slow:
        times = np.append(times[:-1:3], times[-1])
    steps = np.unique(curve.breaks()) if curve.is_step_function and output != "hazard" else np.empty(0)
    steps = steps[:: 1 + len(steps) // _MOST_STEPS]
    further = np.concatenate([steps * (1 - 1e-9), steps * (1 + 1e-13), [start, horizon]])
    times = np.union1d(times, further[(further > times[0]) & (further < times[-1])])
    bounds = context.options["bounds"] if bounded else "none"
    answer = context.ask(covariates=covariates, times=times.tolist(), quantiles=[], outputs=[output], bounds=bounds)
    inside = covariates != context.covariates or not context.outside_data
    return Trace(times, answer["results"][0][output], inside & (start <= times) & (times <= horizon), bounds_of(answer))


def bounds_of(answer: Json) -> str | None:
    return None if answer["bounds"] == "none" else bounds_name(answer["confidence"], answer["bounds"])


def draw_trace(
    axes: Axes,
    trace: Trace,
    colour: str = INK,
    *,
    place: Callable[[Floats], Floats] = np.asarray,
    faint: bool = False,
) -> Line2D:
    """`place` takes a value to its height. The limits of the axes must be set: an endless bound runs to them."""
    low, high = axes.get_ylim()
    beyond = (
        (low / 1e3, high * 1e3) if axes.get_yscale() == "log" else (low - 9 * (high - low), high + 9 * (high - low))
    )
    estimate, lower, upper = (None if end is None else np.clip(place(end), *beyond) for end in trace.estimate.values())
    assert estimate is not None
    unseen = np.convolve(~trace.seen, [1, 1, 1])[1:-1] > 0  # with its neighbours, so that the two parts meet
    width, shade = (1.1, 0.1) if faint else (1.9, 0.17)
    for part, style, alpha in ((trace.seen, "-", shade), (unseen, _DASHES, shade / 2)):
        if part.any():
            axes.plot(
                trace.x, np.where(part, estimate, np.nan), color=colour, linewidth=width, linestyle=style, zorder=3
            )
            if lower is not None and upper is not None:
                axes.fill_between(trace.x, lower, upper, where=part.tolist(), color=colour, alpha=alpha, linewidth=0)
    return Line2D([], [], color=colour, linewidth=width, linestyle="-" if trace.seen.any() else _DASHES)


def explain(builder: FigureBuilder, context: PlotContext, traces: list[Trace]) -> None:
    """Add the legend's entries for bands and dashes, and the notes that qualify the curves."""
    for trace in traces:
        if trace.bounds:
            builder.key(trace.bounds, Patch(color=INK, alpha=0.17, linewidth=0))
    if not all(trace.seen.all() for trace in traces):
        builder.key("Extrapolated", Line2D([], [], color=MUTED, linestyle=_DASHES))
    if context.outside_data:
        builder.note("The chosen covariates lie outside those tested.")
    if not context.model.uncertainties:
        builder.note("The parameters were given, not estimated, so there are no bounds.")
    elif context.options["bounds"] != "none" and not any(trace.bounds for trace in traces):
        builder.note("The model is too large to draw with bounds.")
    if "no_failures" in context.warning_codes:
        stepped = context.curve_at(context.covariates).is_step_function
        builder.note(_BARREN_STRATUM if stepped else "Without failures, only the pessimistic bound rests on data.")


def mark_ages(builder: FigureBuilder, axes: Axes, context: PlotContext) -> None:
    """Lines at the end of the data and at the age that was asked about."""
    low, high = axes.get_xlim()
    if low < context.horizon < high:
        line = axes.axvline(context.horizon, color=MUTED, linewidth=0.9, linestyle=":")
        builder.key(f"End of data ({plain(context.horizon, 4)})", line)
    if context.time:
        builder.key(
            f"Age {plain(context.time)}", axes.axvline(context.time, color=MUTED, linewidth=0.8, linestyle="-.")
        )
