"""Answer a prediction request from any life model."""

from collections.abc import Callable, Iterable, Iterator
from itertools import chain, repeat
from typing import Any

import numpy as np

from wearout.bounds.estimate import Estimate, joined
from wearout.bounds.interval_spec import PROFILE_METHODS, IntervalSpec
from wearout.bounds.propagator import UncertaintyPropagator
from wearout.core.errors import Refusal
from wearout.core.limits import DEFAULT_LIMITS, Limits
from wearout.core.types import Floats, Json
from wearout.life.curve import Curve
from wearout.life.model import LifeModel, QueryRange, ScenarioWarning
from wearout.life.scenario_batch import ScenarioBatch
from wearout.models.kinds import propagator
from wearout.queries.base import Answer, Query, infinite_value, warnings_in_batches
from wearout.queries.outputs import OUTPUTS, OVER_TIME, Outputs
from wearout.queries.prediction_request import (
    DEFAULT_TIMES,
    Outline,
    point_count,
    scenario_count,
    scenarios_of,
    time_count,
)
from wearout.queries.work import (
    MOST_ROWS_WRITTEN,
    NO_SIZE,
    Size,
    affordable,
    check_work,
    size_of_estimates,
    size_of_profile,
    size_of_scenarios,
)

Propagation = Callable[[LifeModel, IntervalSpec, ScenarioBatch], UncertaintyPropagator[Curve]]

_QUADRATURE_POINTS = 200
_ROOT_POINTS = 25
_CHUNK = 2**17  # values in one array: enough to hide NumPy's overhead, few enough to stay in cache
_MOST_HELD = 2**21  # variants times stretches times the model's cost, in one chunk
_TAIL_BYTES = 450
_OBJECT_BYTES, _VALUE_BYTES = 200, 24  # of a scenario in the request, which is held until the answer is written
_RESULT_TEXT = 200  # bytes of a result besides its numbers


def predict(model: LifeModel, query: Json, limits: Limits = DEFAULT_LIMITS) -> Json:
    """`query` is loaded by `PredictionSchema`."""
    found = PredictionPlan(model, query, limits).answer()
    found["results"] = list(found["results"])
    return found


class PredictionPlan:
    """A prediction that is checked against its model and the limits, with its bounds chosen."""

    def __init__(self, model: LifeModel, query: Json, limits: Limits, further: Size = NO_SIZE) -> None:
        """`further` is what the caller will add to the answer."""
        self.model, self.query = model, query
        self.names = [name for name in dict.fromkeys(query["outputs"]) if name in OUTPUTS]
        points = point_count(query)
        if scenario_count(query) * points > limits.max_points:
            detail = f"Scenarios times their times and quantiles may be at most {limits.max_points:,}. Ask in parts."
            raise Refusal("too_large", detail)
        outline, interval_spec = Outline.of(model, query), Query.of(query).interval_spec(model.uncertainties)
        evaluated = _points_evaluated(model, outline, self.names, query)
        if (
            interval_spec.method in PROFILE_METHODS
        ):  # its time goes into the search for each interval, not into the curve
            evaluated = outline.scenarios * points * 2
        self.interval_spec = affordable(model, interval_spec, evaluated, limits)
        size = _size(model, self.interval_spec, outline, self.names, query).plus(further)
        check_work(model, self.interval_spec, evaluated, limits, outline.scenarios, size)

        self.scenarios, self.conditions = scenarios_of(model, query)
        self.times = np.array(query["times"], float) if "times" in query else default_times(model, self.conditions)
        self.fractions = np.array(query["quantiles"], float)
        in_cache = _CHUNK / (points * model.cost().per_point ** 0.5)
        in_memory = _MOST_HELD / (outline.segments * model.cost().per_point)
        at_once = max(1, int(min(in_cache, in_memory) / self.interval_spec.work_per_point))
        self.chunks = self.conditions.split(1 if self.interval_spec.method in PROFILE_METHODS else at_once)

    @np.errstate(all="ignore")
    def answer(self, propagate: Propagation = propagator) -> Json:
        """Its `results` are `Results`, not yet a list."""
        model, interval_spec, conditions = self.model, self.interval_spec, self.conditions
        estimates = self._estimates(propagate)
        for scenario in self.scenarios:
            scenario["warnings"] = [*model.warnings, *interval_spec.warnings]
        flags = warnings_in_batches(model, conditions, _reach(estimates, self.times, len(conditions)))
        for rows, warning in chain(flags, _infinite(estimates)):
            for row in rows.tolist():
                self.scenarios[row]["warnings"].append(warning)
        shared = Answer(
            query=Query.of(self.query),
            time_unit=conditions.time_unit,
            bounds=interval_spec.method,
            warnings=[*model.warnings, *interval_spec.warnings],
        ).to_json()
        results = Results(self.scenarios, estimates)
        return {"model": model.version, "times": self.times, "quantiles": self.fractions, **shared, "results": results}

    def _estimates(self, propagate: Propagation) -> dict[str, Estimate]:
        outputs = Outputs(self.names, self.times, self.fractions)
        parts = []
        for chunk in self.chunks:
            found = outputs.of(propagate(self.model, self.interval_spec, chunk))
            # An estimate is a view, which would keep the values of every variant in memory.
            parts.append([Estimate(estimate.copy(), lower, upper) for estimate, lower, upper in found])
        return {
            name: joined(pieces, axis=0).sided(self.query["sides"])
            for name, *pieces in zip(self.names, *parts, strict=True)
        }


@np.errstate(all="ignore")
def default_times(model: LifeModel, conditions: ScenarioBatch) -> Floats:
    """Round steps up to the B90 life, or to the end of the data where that lies past the median."""
    sample = conditions[:: 1 + len(conditions) // 100]
    median, most = model.curve(sample, {}).inverse_cumulative_hazard(np.log([[[2.0, 10.0]]]))[0].T
    horizon = model.horizon(sample)
    ends = np.where(horizon >= median, np.minimum(horizon, most), most)
    ends = ends[np.isfinite(ends) & (ends > 1e-300)]
    widest = (ends.max() if len(ends) else DEFAULT_TIMES) / DEFAULT_TIMES
    decade = 10 ** np.floor(np.log10(widest))
    step = decade * max(step for step in (1, 1.5, 2, 2.5, 3, 4, 5, 6, 8) if step == 1 or step * decade <= widest)
    return np.array([float(f"{step * count:.6g}") for count in range(1, DEFAULT_TIMES + 1)])


def _points_evaluated(model: LifeModel, outline: Outline, names: list[str], query: Json) -> int:
    times, fractions = time_count(query), len(query["quantiles"])
    integrated = not model.cost().closed_forms or outline.segments > 1 or outline.aged
    each = model.cost().setup_points + times * sum(name in OVER_TIME for name in names)
    each += ("quantiles" in names) * fractions * (1 if model.cost().closed_forms else _ROOT_POINTS)
    each += ("mttf" in names) * (_QUADRATURE_POINTS if integrated else 1)
    each += ("restricted_mean" in names) * (_QUADRATURE_POINTS + 17 * times)
    return each * outline.scenarios * outline.segments


def _size(model: LifeModel, interval_spec: IntervalSpec, outline: Outline, names: list[str], query: Json) -> Size:
    count = outline.scenarios
    lengths = {"mttf": 1, "quantiles": len(query["quantiles"])}
    estimates = sum(lengths.get(name, time_count(query)) for name in names)
    numbers = 1 if interval_spec.method == "none" else 3
    # A fitted model may give each scenario a warning of its own, with the share of its mean that is past the data.
    tails = bool(model.uncertainties) and ("mttf" in names or model.cost().per_scenario > 0)
    warnings = count * (_TAIL_BYTES * tails + 8 * len(model.warnings))
    repeated = outline.repeated + sum(len(warning["detail"]) for warning in model.warnings)
    being_written = 4 * min(count, MOST_ROWS_WRITTEN) * repeated
    requested = len(query.get("scenarios", ())) * (_OBJECT_BYTES + _VALUE_BYTES * outline.columns)
    own = Size(requested + warnings + being_written, count * (_RESULT_TEXT + repeated))
    scenarios = size_of_scenarios(count, outline.columns, outline.segments)
    curve = size_of_profile(model, interval_spec, outline.segments)
    return own.plus(scenarios).plus(curve).plus(size_of_estimates(count * estimates, numbers))


def _reach(estimates: dict[str, Estimate], times: Floats, scenarios: int) -> QueryRange:
    asked = [] if estimates.keys().isdisjoint(OVER_TIME) else times.tolist()
    lives = estimates["quantiles"].estimate if "quantiles" in estimates else np.empty((scenarios, 0))
    latest = np.fmax.reduce(lives, axis=1, initial=max(asked, default=0.0))
    earliest = min(filter(None, asked), default=np.inf) if asked else None
    return QueryRange(latest, estimates["mttf"].estimate[:, 0] if "mttf" in estimates else None, earliest)


def _infinite(estimates: dict[str, Estimate]) -> Iterable[ScenarioWarning]:
    for name, estimate in estimates.items():
        finite = np.isfinite(np.concatenate([end for end in estimate if end is not None], axis=1))
        if not finite.all():
            yield ScenarioWarning(np.flatnonzero(~finite.all(axis=1)), infinite_value(name))


class Results:
    def __init__(self, scenarios: list[Json], estimates: dict[str, Estimate]) -> None:
        """Each scenario has its warnings. A column has a row for each, or for the mean a number."""
        self.scenarios = scenarios
        self.columns = {
            name: [end if end is None else end[:, 0] if name == "mttf" else np.ascontiguousarray(end) for end in ends]
            for name, ends in estimates.items()
        }

    def __len__(self) -> int:
        return len(self.scenarios)

    @property
    def size(self) -> int:
        """How many estimates it holds."""
        return sum(ends[0].size for ends in self.columns.values() if ends[0] is not None)

    def __getitem__(self, rows: slice) -> list[Json]:
        return list(self._documents(rows))

    def __iter__(self) -> Iterator[Json]:
        return self._documents(slice(None))

    def _documents(self, part: slice) -> Iterator[Json]:
        rows = {
            name: zip(*(_cells(None if end is None else end[part]) for end in ends), strict=False)
            for name, ends in self.columns.items()
        }
        for scenario in self.scenarios[part]:
            result = dict(scenario)
            for name, ends in rows.items():
                estimate, lower, upper = next(ends)
                result[name] = {"estimate": estimate, "lower": lower, "upper": upper}
            yield result


def _cells(column: Floats | None) -> Iterable[Any]:
    return repeat(None) if column is None else column.tolist() if column.ndim == 1 else column
