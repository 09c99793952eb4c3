"""Axes whose ticks read as plain numbers, and the thinning that keeps a plot of many rows small."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter

from wearout.core.errors import Refusal, pointer
from wearout.core.types import Floats, Ints
from wearout.life.part import RegressionModel
from wearout.life.scenarios import LATEST
from wearout.plots.context import PlotContext
from wearout.plots.figure import FigureBuilder
from wearout.plots.wording import short, tick_labels
from wearout.terms.covariate import TRANSFORMS, Categorical, Covariate, Numeric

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


def sampled(builder: FigureBuilder, rows: Ints) -> Ints:
    """For a scatter, whose density must stay true: at most so many of the rows, the same ones every time."""
    if len(rows) <= _MOST_SCATTERED:
        return rows
    builder.note(f"Scattered points are a sample of {_MOST_SCATTERED}.")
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


_SCALES = {"arrhenius": " (°C, Arrhenius scale)", "log": " (log scale)", "reciprocal": " (reciprocal scale)"}
_MOST_LEVELS = 12
_POINTS = 40


@dataclass(frozen=True)
class StressAxis:
    covariate: Covariate
    transform: str | None
    values: list[Any]  # at which to predict

    @classmethod
    def of(cls, context: PlotContext, *, around_chosen: bool = True) -> Self:
        """Along `against`; by default the first covariate with a transform, or else the first number."""
        terms = context.model.design.terms if isinstance(context.model, RegressionModel) else ()
        transforms = {factor.column: factor.transform for term in terms for factor in term if factor.transform}
        columns = context.version.columns
        best = min(columns, key=lambda name: (name not in transforms, isinstance(columns[name], Categorical)))
        covariate = columns[context.options.get("against", best)]
        chosen, transform = context.covariates[covariate.column], transforms.get(covariate.column)
        if isinstance(covariate, Categorical):
            others = [level for level in covariate.levels if level != chosen][: _MOST_LEVELS - 1]
            return cls(covariate, None, sorted([chosen, *others], key=covariate.levels.index))
        if abs(chosen) > LATEST:
            raise Refusal("invalid_request", f"{covariate.column} is too large to plot.", at=pointer(covariate.column))
        values = _values(covariate, chosen if around_chosen else covariate.typical, transform)
        crosses_pole = transform == "reciprocal" and values[0] < 0 < values[-1]
        return cls(covariate, None if crosses_pole else transform, values[values != covariate.apart_from].tolist())

    @property
    def column(self) -> str:
        return self.covariate.column

    def place(self, values: Any) -> Floats:
        """Where values lie along the axis. A level that is not shown is nan."""
        if isinstance(self.covariate, Categorical):
            places = [self.values.index(level) if level in self.values else np.nan for level in self.covariate.levels]
            return np.array(places)[self.covariate.encode(np.array(values, object) if type(values) is list else values)]
        numbers = np.asarray(values, float)
        return TRANSFORMS[self.transform].apply(numbers) if self.transform else numbers

    def draw(self, axes: Axes, ticks: int = 8) -> None:
        axes.set_xlabel(short(self.column, 3 * ticks) + _SCALES.get(self.transform or "", ""))
        if isinstance(self.covariate, Categorical):
            labels = [short(level, 16) for level in self.values]
            crowded = max(map(len, labels)) * len(labels) > 7 * ticks
            slant: Any = {"rotation": 35, "ha": "right", "rotation_mode": "anchor"} if crowded else {}
            axes.set_xticks(range(len(labels)), labels, **slant)
            axes.set_xlim(-0.6, len(labels) - 0.4)
            return
        low, high = self.values[0], self.values[-1]
        ends = self.place([low, high])
        spans_decades = self.transform in ("log", "reciprocal") and high > 5 * low > 0
        even = MaxNLocator(ticks + ticks // 2 * bool(self.transform), steps=ROUND_STEPS).tick_values(low, high)
        candidates = round_numbers(low, high) if spans_decades else even
        shown = spread_ticks(candidates, self.place, ends, 2 * ticks)
        axes.set_xticks(self.place(shown), tick_labels(shown))
        axes.set_xlim(*ends)


def _values(covariate: Numeric, chosen: float, transform: str | None) -> Floats:
    """Across the trained range and the chosen value, with a margin. Without data, around the chosen value."""
    if covariate.low is None or covariate.high is None or covariate.low == covariate.high == chosen:
        reach = 40 if transform == "arrhenius" else abs(chosen) / 2 or 1
        marks = [chosen]
    else:
        marks = [covariate.low, covariate.high, chosen]
        reach = 0.07 * (max(marks) - min(marks))
    low, high = min(marks) - reach, max(marks) + reach
    pole = covariate.above if covariate.above is not None else covariate.apart_from
    if pole is not None and min(marks) > pole:
        low = max(low, pole + (min(marks) - pole) * (0.8 if len(marks) > 1 else 0.5))
        return np.union1d(pole + np.geomspace(low - pole, high - pole, _POINTS), marks)
    return np.union1d(np.linspace(low, high, _POINTS), marks)
