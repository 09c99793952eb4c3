"""Axes whose ticks read as plain numbers, and the thinning that keeps a plot of many rows small."""

from collections.abc import Callable, Iterable

import numpy as np
from matplotlib.axis import Axis
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter

from wearout.core.types import Floats, Ints
from wearout.life.scenarios import LATEST
from wearout.plots.figure import FigureBuilder
from wearout.plots.wording import short, tick_labels

ROUND_STEPS = (1, 2, 2.5, 5, 10)
_MOST_SCATTERED = 250


def with_unit(quantity: str, unit: str | None) -> str:
    return f"{quantity} ({short(unit or 'time units', 24)})"


def linear_axis(axis: Axis, label: str, ticks: int = 6) -> None:
    """Call it once the limits are known."""
    _mark(axis, label, MaxNLocator(ticks, steps=ROUND_STEPS).tick_values(*axis.get_view_interval()))


def log_axis(axis: Axis, label: str, low: float, high: float, ticks: int = 7) -> None:
    name = axis.axis_name  # type: ignore[attr-defined]
    axis.axes.set(**{f"{name}scale": "log", f"{name}lim": (low, high)})
    ends = np.log10([low, high])
    if np.ptp(ends) < 0.5:
        linear_axis(axis, label, ticks - 1)
    elif np.ptp(ends) > ticks / 2.6:
        _mark(axis, label, LogLocator(numticks=ticks + ticks // 3 - 1).tick_values(low, high))
    else:
        _mark(axis, label, spread_ticks(round_numbers(low, high), np.log10, ends, ticks + 2))
    axis.set_minor_formatter(NullFormatter())
    if 0.5 <= np.ptp(ends) < 0.8 * ticks:
        axis.grid(True, "minor", linewidth=0.3)
    else:
        axis.set_ticks([], minor=True)


def _mark(axis: Axis, label: str, values: Iterable[float]) -> None:
    low, high = axis.get_view_interval()
    shown = [value for value in values if low <= value <= high]
    axis.set_ticks(shown, tick_labels(shown))
    axis.set_label_text(label)


def round_numbers(low: float, high: float) -> Floats:
    """For a logarithmic axis, the roundest first."""
    return (
        np.outer([1, 5, 2, 3, 7, 1.5], 10 ** np.arange(np.floor(np.log10(low)), np.log10(high))).ravel().astype(float)
    )


def log_range(values: Iterable[Floats | float], margin: float = 0.05) -> tuple[float, float]:
    """Limits that hold all the values which a logarithmic axis can show."""
    joined = np.hstack([*values, np.nan])
    shown = joined[(joined >= 1 / LATEST) & (joined <= LATEST)]
    low, high = (shown.min(), shown.max()) if len(shown) else (1.0, 10.0)
    room = (high / low) ** margin if high > low * 1.00001 else 2.0
    return max(low / room, 1 / LATEST), min(high * room, LATEST)


def spread_ticks(
    candidates: Iterable[float], place: Callable[[Floats], Floats], ends: Floats, most: int
) -> list[float]:
    """For an uneven axis between the places `ends`: the candidates, best first, that keep their distance."""
    chosen: dict[float, float] = {}
    for value in candidates:
        at = float(place(np.array(value)))
        if ends.min() <= at <= ends.max() and all(abs(at - other) > np.ptp(ends) / most for other in chosen.values()):
            chosen[value] = at
    return sorted(chosen)


def sampled(sheet: FigureBuilder, rows: Ints) -> Ints:
    """For a scatter, whose density must stay true: at most so many of the rows, the same ones every time."""
    if len(rows) <= _MOST_SCATTERED:
        return rows
    sheet.note(f"Scattered points are a sample of {_MOST_SCATTERED}.")
    return np.sort(np.random.default_rng(0).choice(rows, _MOST_SCATTERED, replace=False))


def thinned(x: Floats, y: Floats, cells: int) -> Ints:
    """For points along a curve: in order, the last finite one in each cell of a square grid, so that its ends stay."""
    finite = np.flatnonzero(np.isfinite(x) & np.isfinite(y))
    if len(finite) <= cells:
        return finite
    across, up = (
        ((each - each.min()) / (np.ptp(each) or 1) * (cells - 1)).astype(int) for each in (x[finite], y[finite])
    )
    last = np.full(cells * cells, -1)
    np.maximum.at(last, across * cells + up, finite)
    return np.sort(last[last >= 0])
