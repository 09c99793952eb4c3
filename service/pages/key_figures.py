"""A model's key figures as text: reliability, a B-life, the median and the mean; or those of a repairable machine."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from marshmallow import Schema

from wearout.bounds.estimate import Estimate
from wearout.core.errors import ModelWarning, Refusal
from wearout.core.fields import Number, choice
from wearout.core.types import Json
from wearout.life.scenarios import LATEST
from wearout.plots.context import PlotContext
from wearout.plots.wording import life_name, number, percent, plain
from wearout.queries.predict import Prediction

_NOTABLE_TAIL_SHARE = 0.05  # of the mean life; with more than this past the data, the mean counts as extrapolated
_NOT_KNOWN = "Not known"


@dataclass(frozen=True)
class FigureOptions:
    """What may be asked of the figures, besides the options that plots take too."""

    b_life: float = 10  # percent failed
    sides: str = "two"
    age: float = 0  # that the unit has survived; all times then count from it

    @property
    def fractions(self) -> list[float]:
        return sorted({self.b_life / 100, 0.5})


class FigureOptionsSchema(Schema):
    b_life = Number(least=1e-6, below=100)
    sides = choice("two", "lower", "upper")
    age = Number(least=0, most=LATEST)


class KeyFigure(NamedTuple):
    name: str
    value: str
    unit: str
    bounds: str | None
    meaning: str
    extrapolated: bool


def prediction_fields(context: PlotContext, options: FigureOptions) -> Json:
    """Those of the prediction that gives the figures, without any that are at their defaults."""
    fields: Json = {"quantiles": options.fractions, "outputs": ["quantiles", "mttf"]}
    if context.model.is_repairable:
        if options.b_life != FigureOptions.b_life:
            raise Refusal("unsupported", "A repairable machine has no B-life: it runs on after a failure.")
        fields = {"times": [context.options.time or context.horizon], "outputs": ["expected_failures", "hazard"]}
    elif context.options.time:
        fields["times"] = [context.options.time]
        fields["outputs"].insert(0, "survival")
    if options.age:
        fields["age"] = options.age
    if options.sides != FigureOptions.sides:
        fields["sides"] = options.sides
    return fields


def warnings_of(prediction: Prediction) -> list[ModelWarning]:
    return prediction.warnings + prediction.scenario_warnings[0]


def key_figures(context: PlotContext, options: FigureOptions, prediction: Prediction) -> list[KeyFigure]:
    """`prediction` answers `prediction_fields`."""
    figures = _repair_figures if context.model.is_repairable else _life_figures
    return list(figures(context, options, prediction))


def values_of(estimate: Estimate, index: int = 0) -> list[float]:
    """The estimate, lower bound and upper bound of the one scenario. A bound that is absent is nan."""
    return [math.nan if part is None else float(part[0, index]) for part in estimate]


def bounds_text(lower: float, upper: float, written: Callable[[float], str] = number) -> str | None:
    if math.isfinite(lower):
        return f"at least {written(lower)}" if math.isnan(upper) else f"{written(lower)} to {written(upper)}"
    return None if math.isnan(upper) or lower == math.inf else f"at most {written(upper)}"


def _life_figures(context: PlotContext, options: FigureOptions, prediction: Prediction) -> Iterator[KeyFigure]:
    estimates, unit = prediction.estimates, context.unit or "time units"

    def is_extrapolated(time: float) -> bool:
        return context.outside_data or options.age + time > context.horizon

    def life_figure(name: str, meaning: str, values: list[float], *, rests_on_tail: bool = False) -> KeyFigure:
        life, lower, upper = values
        bounds = bounds_text(lower, upper)
        if not math.isfinite(life):  # "∞ hours" would read as a finding
            return KeyFigure(name, _NOT_KNOWN, "", bounds, meaning, extrapolated=False)
        return KeyFigure(name, number(life), unit, bounds, meaning, rests_on_tail or is_extrapolated(life))

    if time := context.options.time:
        value, lower, upper = values_of(estimates["survival"])
        bounds = bounds_text(lower, upper, lambda share: "100%" if share == upper == 1 else percent(share))
        meaning = f"Share still working {'after a further' if options.age else 'at'} {plain(time)} {unit}"
        is_known = math.isfinite(value)
        written = percent(value) if is_known else _NOT_KNOWN
        yield KeyFigure("Reliability", written, "", bounds, meaning, is_known and is_extrapolated(time))

    for index, fraction in enumerate(options.fractions):
        name = life_name(fraction).replace("life", "life left" if options.age else "life")
        meaning = f"{'Further time' if options.age else 'Age'} by which {plain(100 * fraction)}% have failed"
        yield life_figure(name, meaning, values_of(estimates["quantiles"], index))

    rests_on_tail = any(warning.get("tail_share", 0) > _NOTABLE_TAIL_SHARE for warning in warnings_of(prediction))
    name, meaning = ("Mean life left", "Mean residual life") if options.age else ("MTTF", "Mean time to failure")
    yield life_figure(name, meaning, values_of(estimates["mttf"]), rests_on_tail=rests_on_tail)


def _repair_figures(context: PlotContext, options: FigureOptions, prediction: Prediction) -> Iterator[KeyFigure]:
    """After the time that was asked, or else after one as long as the data."""
    end, unit = options.age + prediction.times.item(), context.unit or "time units"
    extrapolated = context.outside_data or end > context.horizon
    at_end = f"{plain(end)} {unit}"
    start = plain(options.age) if options.age else "new"
    count, rate = values_of(prediction.estimates["expected_failures"]), values_of(prediction.estimates["hazard"])
    mtbf, longest, shortest = np.reciprocal(rate).tolist()
    for name, (value, lower, upper), its_unit, meaning in (
        ("Expected failures", count, "", f"Of an average machine, from {start} to {at_end}"),
        ("Rate of failures", rate, f"/ {unit}", f"At the age of {at_end}"),
        ("MTBF", [mtbf, shortest, longest], unit, "Mean time between failures at that rate"),
    ):
        yield KeyFigure(name, number(value), its_unit, bounds_text(lower, upper), meaning, extrapolated)
