"""The estimate of a query's work and memory. It decides what is refused, and in a service what waits its turn.

Work is counted in points of a Weibull curve, about 10 ns each.
"""

from typing import NamedTuple

from wearout.bounds.interval_spec import PROFILE_METHODS, IntervalSpec
from wearout.core.errors import Refusal
from wearout.core.limits import Limits
from wearout.core.progress import checkpoint
from wearout.life.model import LifeModel

MOST_MEMORY = 700e6  # bytes for one query, which leaves a process under 1 GB
MOST_ROWS_WRITTEN = 200  # that a writer of JSON may hold as text at once

_WORK_PER_POINT = 1000  # what `max_points` allows for bounds and costly models, on average
_NUMBER_TEXT = 20  # bytes


class Size(NamedTuple):
    """What a query holds in memory and writes, in bytes. A byte of text is about a point of work."""

    memory: float = 0.0
    text: float = 0.0

    def plus(self, other: "Size") -> "Size":
        return Size(self.memory + other.memory, self.text + other.text)


NO_SIZE = Size()


def size_of_scenarios(count: int, columns: int, segments: int = 1) -> Size:
    """Each has a dict of its covariates, and each of its stretches a cell in a list and in an array."""
    return Size(count * (420 + 40 * columns + segments * (8 + 20 * columns)))


def size_of_estimates(count: float, numbers: int = 3) -> Size:
    """Each is three numbers if it has bounds. They are held once in pieces and once whole."""
    return Size(count * numbers * 16, count * numbers * _NUMBER_TEXT)


def size_of_profile(model: LifeModel, interval_spec: IntervalSpec, segments: int) -> Size:
    """The curve of one scenario holds every variant of every part, for each stretch."""
    variants = 1 if interval_spec.method in PROFILE_METHODS else _variant_count(model, interval_spec)
    return Size(16 * variants * (segments - 1) * model.cost().per_point)


def affordable(model: LifeModel, interval_spec: IntervalSpec, points: float, limits: Limits) -> IntervalSpec:
    """The bounding, or Wald's where `auto` chose a method that would take many seconds."""
    return (
        interval_spec.fall_back_to_wald()
        if _evaluation(model, interval_spec, points) > _allowed(limits) / 2
        else interval_spec
    )


def check_work(
    model: LifeModel,
    interval_spec: IntervalSpec,
    points: float,
    limits: Limits,
    scenarios: int = 1,
    size: Size = NO_SIZE,
) -> None:
    """Refuse an answer that is too long or too large, given how many points of the model's curve it needs.

    Call it before anything is built that grows with the query. Work that passes is announced.
    """
    work = _evaluation(model, interval_spec, points) + scenarios * model.cost().per_scenario + size.text
    if (share := work / _allowed(limits)) > 1:
        cheaper = (
            "wald"
            if interval_spec.method != "wald" and all("wald" in fit.methods for fit in interval_spec.fits)
            else "none"
        )
        way_out = "" if interval_spec.method == "none" else f", or with bounds: {cheaper}"
        detail = (
            f"With {interval_spec.method} bounds this is {share:.3g} times the work allowed. Ask in parts{way_out}."
        )
        raise Refusal("too_large", detail)
    check_memory(size.memory, limits)
    checkpoint(work)


def check_memory(needed: float, limits: Limits) -> None:
    """Whoever raises `max_points` past its default is taken to have the memory for it."""
    allowed = MOST_MEMORY * max(1, limits.max_points / Limits.max_points)
    if needed > allowed:
        detail = f"This query would take about {needed / 1e6:,.0f} MB of memory, and may take {allowed / 1e6:,.0f}."
        raise Refusal("too_large", f"{detail} Ask in parts.")


def _variant_count(model: LifeModel, interval_spec: IntervalSpec) -> float:
    return (
        min(interval_spec.work_per_point, model.cost().most_wald_sets)
        if interval_spec.method == "wald"
        else interval_spec.work_per_point
    )


def _evaluation(model: LifeModel, interval_spec: IntervalSpec, points: float) -> float:
    return points * _variant_count(model, interval_spec) * model.cost().per_point


def _allowed(limits: Limits) -> float:
    return limits.max_points * _WORK_PER_POINT
