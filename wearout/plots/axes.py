"""Axes whose ticks read as plain numbers, an axis along a covariate, and the thinning that keeps a plot small."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter

from wearout.core.errors import Refusal, pointer
from wearout.core.types import Floats, Ints
from wearout.life.scenarios import LATEST
from wearout.plots.context import PlotContext
from wearout.plots.figure import FigureBuilder
from wearout.plots.wording import short, tick_labels
from wearout.terms.covariate import TRANSFORMS, Categorical, Covariate, Numeric

_ROUND_STEPS = (1, 2, 2.5, 5, 10)
_NEARLY_LINEAR = 0.5  # decades; a shorter logarithmic axis takes even ticks
_MOST_SCATTERED = 250

_SCALE_NAMES = {"arrhenius": " (°C, Arrhenius scale)", "log": " (log scale)", "reciprocal": " (reciprocal scale)"}
_MOST_LEVELS = 12
_STRESS_POINTS = 40
_ARRHENIUS_MARGIN = 40  # °C either side of the chosen temperature, where there is no tested range


def with_unit(quantity: str, unit: str | None) -> str:
    return f"{quantity} ({short(unit or 'time units', 24)})"


def linear_axis(axis: Axis, label: str, ticks: int = 6) -> None:
    """Label it, with about this many even ticks. Call it once the limits are known."""
    _set_ticks(axis, label, MaxNLocator(ticks, steps=_ROUND_STEPS).tick_values(*axis.get_view_interval()))


def log_axis(axis: Axis, label: str, low: float, high: float, ticks: int = 7) -> None:
    """Make it logarithmic between these limits and label it, with about this many ticks."""
    name = axis.axis_name  # type: ignore[attr-defined]
    axis.axes.set(**{f"{name}scale": "log", f"{name}lim": (low, high)})
    ends = np.log10([low, high])
    decades = np.ptp(ends)
    if decades < _NEARLY_LINEAR:
        linear_axis(axis, label, ticks - 1)
    elif decades > ticks / 2.6:  # there is room for powers of ten only
        _set_ticks(axis, label, LogLocator(numticks=ticks + ticks // 3 - 1).tick_values(low, high))
    else:
        _set_ticks(axis, label, spaced_ticks(_round_numbers(low, high), np.log10, ends, most=ticks + 2))
    axis.set_minor_formatter(NullFormatter())
    if _NEARLY_LINEAR <= decades < 0.8 * ticks:
        axis.grid(True, "minor", linewidth=0.3)
    else:
        axis.set_ticks([], minor=True)


def _set_ticks(axis: Axis, label: str, values: Iterable[float]) -> None:
    low, high = axis.get_view_interval()
    shown = [value for value in values if low <= value <= high]
    axis.set_ticks(shown, tick_labels(shown))
    axis.set_label_text(label)


def _round_numbers(low: float, high: float) -> Floats:
    """Candidates for the ticks of a logarithmic axis, the roundest first."""
    powers_of_ten = 10 ** np.arange(np.floor(np.log10(low)), np.log10(high))
    return np.outer([1, 5, 2, 3, 7, 1.5], powers_of_ten).ravel().astype(float)


def log_range(values: Iterable[Floats | float], margin: float = 0.05) -> tuple[float, float]:
    """Limits that hold all the values which a logarithmic axis can show. `margin` is a share of their span."""
    joined = np.hstack([*values, np.nan])  # the nan lets `values` be empty
    shown = joined[(joined >= 1 / LATEST) & (joined <= LATEST)]
    low, high = (shown.min(), shown.max()) if len(shown) else (1.0, 10.0)
    factor = (high / low) ** margin if high > low * 1.00001 else 2.0
    return max(low / factor, 1 / LATEST), min(high * factor, LATEST)


def spaced_ticks(
    candidates: Iterable[float], position: Callable[[Floats], Floats], ends: Floats, most: int
) -> list[float]:
    """For an uneven axis between the positions `ends`: those candidates that keep their distance from earlier ones."""
    least_gap = np.ptp(ends) / most
    chosen: dict[float, float] = {}  # the position of each
    for value in candidates:
        at = float(position(np.array(value)))
        if ends.min() <= at <= ends.max() and all(abs(at - other) > least_gap for other in chosen.values()):
            chosen[value] = at
    return sorted(chosen)


def sampled(builder: FigureBuilder, rows: Ints) -> Ints:
    """For a scatter, whose density must stay true: a random sample of many rows, the same one every time."""
    if len(rows) <= _MOST_SCATTERED:
        return rows
    builder.add_note(f"Scattered points are a sample of {_MOST_SCATTERED}.")
    return np.sort(np.random.default_rng(0).choice(rows, _MOST_SCATTERED, replace=False))


def thinned(x: Floats, y: Floats, cells: int) -> Ints:
    """For points along a curve: the index of the last finite one in each cell of a `cells` by `cells` grid."""
    finite = np.flatnonzero(np.isfinite(x) & np.isfinite(y))
    if len(finite) <= cells:
        return finite

    def cell_of(values: Floats) -> Ints:
        span = np.ptp(values) or 1
        return ((values - values.min()) / span * (cells - 1)).astype(int)

    last = np.full(cells * cells, -1)
    np.maximum.at(last, cell_of(x[finite]) * cells + cell_of(y[finite]), finite)
    return np.sort(last[last >= 0])


@dataclass(frozen=True)
class StressAxis:
    """A horizontal axis along one covariate: on the scale of its transform if it is a number, else level by level."""

    covariate: Covariate
    transform: str | None
    values: list[Any]  # at which to predict, in order

    @classmethod
    def of(cls, context: PlotContext, *, around_chosen: bool = True) -> Self:
        """Along `against`; by default the first covariate with a transform, or else the first number."""
        regression = context.subject.regression
        terms = () if regression is None else regression.design.terms
        transforms = {factor.column: factor.transform for term in terms for factor in term if factor.transform}
        columns = context.subject.columns
        default = min(columns, key=lambda name: (name not in transforms, isinstance(columns[name], Categorical)))
        column = default if context.options.against is None else context.options.against
        covariate = columns[column]
        chosen = context.covariates[column]
        if isinstance(covariate, Categorical):
            others = [level for level in covariate.levels if level != chosen][: _MOST_LEVELS - 1]
            return cls(covariate, None, sorted([chosen, *others], key=covariate.levels.index))
        if abs(chosen) > LATEST:
            raise Refusal("invalid_request", f"{column} is too large to plot.", at=pointer(column))
        transform = transforms.get(column)
        values = _stress_values(covariate, chosen if around_chosen else covariate.typical, transform)
        if transform == "reciprocal" and values[0] < 0 < values[-1]:
            transform = None  # no axis can run through 1/0
        return cls(covariate, transform, values[values != covariate.apart_from].tolist())

    @property
    def column(self) -> str:
        return self.covariate.column

    def position(self, values: Any) -> Floats:
        """Where values lie along the axis. A level that is not shown is nan."""
        if isinstance(self.covariate, Categorical):
            by_code = [self.values.index(level) if level in self.values else np.nan for level in self.covariate.levels]
            codes = self.covariate.encode(np.array(values, object) if isinstance(values, list) else values)
            return np.array(by_code)[codes]
        numbers = np.asarray(values, float)
        return TRANSFORMS[self.transform].apply(numbers) if self.transform else numbers

    def draw(self, axes: Axes, ticks: int = 8) -> None:
        """`ticks` is about how many there is room for."""
        scale_name = _SCALE_NAMES.get(self.transform or "", "")
        axes.set_xlabel(short(self.column, 3 * ticks) + scale_name)
        if isinstance(self.covariate, Categorical):
            self._draw_levels(axes, ticks)
        else:
            self._draw_numbers(axes, ticks)

    def _draw_levels(self, axes: Axes, ticks: int) -> None:
        labels = [short(level, 16) for level in self.values]
        is_crowded = max(map(len, labels)) * len(labels) > 7 * ticks
        slant: Any = {"rotation": 35, "ha": "right", "rotation_mode": "anchor"} if is_crowded else {}
        axes.set_xticks(range(len(labels)), labels, **slant)
        axes.set_xlim(-0.6, len(labels) - 0.4)

    def _draw_numbers(self, axes: Axes, ticks: int) -> None:
        low, high = self.values[0], self.values[-1]
        candidates: Iterable[float]
        if self.transform in ("log", "reciprocal") and high > 5 * low > 0:
            candidates = _round_numbers(low, high)
        else:
            count = ticks + ticks // 2 if self.transform else ticks  # a transform crowds some of them out
            candidates = MaxNLocator(count, steps=_ROUND_STEPS).tick_values(low, high)
        ends = self.position([low, high])
        shown = spaced_ticks(candidates, self.position, ends, most=2 * ticks)
        axes.set_xticks(self.position(shown), tick_labels(shown))
        axes.set_xlim(*ends)


def _stress_values(covariate: Numeric, chosen: float, transform: str | None) -> Floats:
    """Across the trained range and the chosen value, with a margin. Without a range, around the chosen value."""
    if covariate.low is None or covariate.high is None or covariate.low == covariate.high == chosen:
        required = [chosen]
        margin = _ARRHENIUS_MARGIN if transform == "arrhenius" else (abs(chosen) / 2 or 1)
        kept_distance = 0.5
    else:
        required = [covariate.low, covariate.high, chosen]
        margin = 0.07 * (max(required) - min(required))
        kept_distance = 0.8
    low = min(required) - margin
    high = max(required) + margin
    pole = covariate.above if covariate.above is not None else covariate.apart_from  # where its transform is infinite
    if pole is None or min(required) <= pole:
        return np.union1d(np.linspace(low, high, _STRESS_POINTS), required)
    # The margin keeps a share of the distance to the pole, and the values are closer together near it.
    low = max(low, pole + (min(required) - pole) * kept_distance)
    return np.union1d(pole + np.geomspace(low - pole, high - pole, _STRESS_POINTS), required)
