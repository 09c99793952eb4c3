"""An axis along one covariate: on the scale of its transform if it is a number, or else level by level."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from wearout.core.errors import Refusal, pointer
from wearout.core.types import Floats
from wearout.life.part import RegressionModel
from wearout.life.scenarios import LATEST
from wearout.plots.context import PlotContext
from wearout.plots.scales import ROUND_STEPS, round_numbers, spread_ticks
from wearout.plots.wording import short, tick_labels
from wearout.terms.covariate import TRANSFORMS, Categorical, Covariate, Numeric

_SCALES = {"arrhenius": " (°C, Arrhenius scale)", "log": " (log scale)", "reciprocal": " (reciprocal scale)"}
_MOST_LEVELS = 12
_POINTS = 40


@dataclass(frozen=True)
class StressAxis:
    covariate: Covariate
    transform: str | None
    values: list[Any]  # at which to predict

    @classmethod
    def of(cls, study: PlotContext, *, around_chosen: bool = True) -> Self:
        """Along `against`; by default the first covariate with a transform, or else the first number."""
        terms = study.model.design.terms if isinstance(study.model, RegressionModel) else ()
        transforms = {factor.column: factor.transform for term in terms for factor in term if factor.transform}
        columns = study.version.columns
        best = min(columns, key=lambda name: (name not in transforms, isinstance(columns[name], Categorical)))
        covariate = columns[study.options.get("against", best)]
        chosen, transform = study.covariates[covariate.column], transforms.get(covariate.column)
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
