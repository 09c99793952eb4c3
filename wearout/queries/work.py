"""The estimate of a query's work and memory. It decides what is refused, and in a service what waits its turn.

The unit of work is one point of a Weibull curve, about 10 ns. Writing a byte of text takes about as long. So

    work = points · parameter sets · cost per point + scenarios · cost per scenario + bytes of text

Limits protect a service that many share. The library passes None for them, and is refused nothing.
"""

from typing import NamedTuple

from wearout.bounds.interval_spec import PROFILE_METHODS, IntervalSpec
from wearout.core.errors import Refusal
from wearout.core.limits import DEFAULT_LIMITS, Limits
from wearout.core.progress import checkpoint
from wearout.life.levels import level_covariate
from wearout.life.model import LifeModel
from wearout.life.scenario_batch import ScenarioBatch

MOST_MEMORY = 700e6  # bytes for one query, which leaves a process under 1 GB
MOST_ROWS_WRITTEN = 200  # that a writer of JSON may hold as text at once
WORK_PER_SEPARATE_FIT = 200_000  # of loading one level's model, and setting a query up for it

_WORK_PER_POINT = 1000  # what `max_points` allows for bounds and costly models, on average

# Bytes.
_NUMBER_MEMORY = 16  # a float that is held twice, as in pieces and then whole
_NUMBER_TEXT = 20
_MEMORY_PER_TEXT_BYTE = 4  # while it is being written
_SCENARIO_MEMORY = 420
_COVARIATE_MEMORY = 40  # its entry in a scenario's dict
_SEGMENT_MEMORY = 8  # the age at which it ends
_CELL_MEMORY = 20  # one covariate in one segment, in a list and then in an array


class Size(NamedTuple):
    """What a query holds in memory and writes, in bytes."""

    memory: float = 0.0
    text: float = 0.0

    def plus(self, other: "Size") -> "Size":
        return Size(self.memory + other.memory, self.text + other.text)


NO_SIZE = Size()


def size_of_scenarios(count: int, columns: int, segments: int = 1) -> Size:
    per_segment = _SEGMENT_MEMORY + _CELL_MEMORY * columns
    return Size(memory=count * (_SCENARIO_MEMORY + _COVARIATE_MEMORY * columns + segments * per_segment))


def size_of_estimates(count: float, numbers: int = 3) -> Size:
    """Each is three numbers if it has bounds."""
    return Size(memory=count * numbers * _NUMBER_MEMORY, text=count * numbers * _NUMBER_TEXT)


def size_of_rows(count: int, text_per_row: int) -> Size:
    """Of text that is written a few rows at a time."""
    being_written = min(count, MOST_ROWS_WRITTEN) * text_per_row
    return Size(memory=_MEMORY_PER_TEXT_BYTE * being_written, text=count * text_per_row)


def size_of_profile(model: LifeModel, interval_spec: IntervalSpec, segments: int) -> Size:
    """Of one scenario's curve under a load history: each change of load holds every parameter set of every part."""
    sets = 1 if interval_spec.method in PROFILE_METHODS else _parameter_sets(model, interval_spec)
    sets *= 1 + len(interval_spec.rivals)
    return Size(memory=_NUMBER_MEMORY * sets * (segments - 1) * model.cost().per_point)


def affordable(model: LifeModel, interval_spec: IntervalSpec, points: float, limits: Limits | None) -> IntervalSpec:
    """The same bounds, or Wald's where `auto` chose a method that would take too long."""
    if affordable_share(model, interval_spec, points, limits) < 1:
        return interval_spec.fall_back_to_wald()
    return interval_spec


def affordable_share(model: LifeModel, interval_spec: IntervalSpec, points: float, limits: Limits | None) -> float:
    """The share of the points that `auto` can give these bounds, in half of the work allowed.

    Without limits, it is half of the default, so that the library and the service choose alike.
    """
    return _work_allowed(limits or DEFAULT_LIMITS) / 2 / max(_curve_work(model, interval_spec, points), 1)


def check_work(
    model: LifeModel,
    interval_spec: IntervalSpec,
    points: float,
    limits: Limits,
    scenarios: int = 1,
    size: Size = NO_SIZE,
) -> None:
    """Refuse an answer that is too long or too large, given how many points of the model's curve it needs.

    Call it before anything is built that grows with the query. Work that passes is announced to `checkpoint`.
    """
    work = _curve_work(model, interval_spec, points) + scenarios * model.cost().per_scenario + size.text
    share = work / _work_allowed(limits)
    if share > 1:
        detail = f"With {interval_spec.method} bounds this query needs {share:.3g} times the computation allowed."
        raise Refusal("too_large", f"{detail} {_way_out(interval_spec)}")
    check_memory(size.memory, limits)
    checkpoint(work)


def check_levels(model: LifeModel, batch: ScenarioBatch, work_per_level: float, limits: Limits, way_out: str) -> None:
    """Refuse a query that would go through too many levels of `by`, one at a time."""
    levels = len(set(batch.by_row[level_covariate(model).column].tolist()))
    most = int(_work_allowed(limits) / work_per_level)
    if levels > most:
        raise Refusal("too_large", f"This query may span {most:,} levels, not {levels:,}. {way_out}")
    checkpoint(levels * work_per_level)


def check_memory(needed: float, limits: Limits) -> None:
    """Whoever raises `max_points` past its default is taken to have the memory for it."""
    allowed = MOST_MEMORY * max(1, limits.max_points / DEFAULT_LIMITS.max_points)
    if needed > allowed:
        detail = f"This query would take about {needed / 1e6:,.0f} MB of memory, and may take {allowed / 1e6:,.0f}."
        raise Refusal("too_large", f"{detail} Ask in parts.")


def _way_out(interval_spec: IntervalSpec) -> str:
    if interval_spec.method == "none":
        return "Ask in parts."
    if interval_spec.method != "wald" and interval_spec.allows_wald:
        return "Ask in parts, or with bounds: wald."
    return "Ask in parts, or with bounds: none."


def _parameter_sets(model: LifeModel, interval_spec: IntervalSpec) -> float:
    if interval_spec.method == "wald":
        return min(interval_spec.work_per_point, model.cost().most_wald_sets)
    return interval_spec.work_per_point


def _curve_work(model: LifeModel, interval_spec: IntervalSpec, points: float) -> float:
    return points * _parameter_sets(model, interval_spec) * interval_spec.work_factor * model.cost().per_point


def _work_allowed(limits: Limits) -> float:
    return limits.max_points * _WORK_PER_POINT
