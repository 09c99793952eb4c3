"""Predictions from any life model: survival, hazard, mean life and quantiles, with bounds, for many scenarios.

A `PredictionPlan` sizes the query, chooses the bounds and builds the scenarios. It then evaluates them a chunk at a
time. Where each level of `by` has a fit of its own, each level has a plan of its own.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import chain
from math import ceil
from typing import NamedTuple

import numpy as np

from wearout.bounds.estimate import Estimate, joined
from wearout.bounds.interpolation import BoundsInterpolator
from wearout.bounds.interval_spec import PROFILE_METHODS, IntervalSpec
from wearout.bounds.propagator import UncertaintyPropagator
from wearout.core.errors import ModelWarning, Refusal
from wearout.core.limits import DEFAULT_LIMITS, Limits
from wearout.core.types import Floats
from wearout.life.curve import Curve
from wearout.life.levels import needs_level, split_by_level
from wearout.life.limited import quantiles_of_failures
from wearout.life.model import LifeModel, QueryRange, ScenarioWarning
from wearout.life.scenario_batch import ScenarioBatch
from wearout.life.scenarios import Scenario, loads_of
from wearout.models.kinds import propagator
from wearout.queries.base import allow_non_finite, designed_out, infinite_value, warnings_in_batches
from wearout.queries.outputs import INCIDENCE, OVER_TIME, Outputs, mode_of, outputs_of
from wearout.queries.prediction import Prediction
from wearout.queries.prediction_request import DEFAULT_TIME_COUNT, PredictionQuery
from wearout.queries.work import (
    NO_SIZE,
    WORK_PER_SEPARATE_FIT,
    Size,
    affordable,
    affordable_share,
    check_levels,
    check_work,
    size_of_estimates,
    size_of_profile,
    size_of_rows,
    size_of_scenarios,
)

Propagation = Callable[[LifeModel, IntervalSpec, ScenarioBatch], UncertaintyPropagator[Curve]]

# Points of the curve that are evaluated for one figure.
_POINTS_PER_INTEGRAL = 200
_POINTS_PER_ROOT = 25
_POINTS_PER_RESTRICTED_MEAN = 17  # at each time, on top of one integral
_POINTS_PER_INCIDENCE = 2  # at each time, on top of the model's `incidence_points`

# Of one chunk of scenarios.
_CHUNK_VALUES = 2**17  # in one array: enough to hide NumPy's overhead, few enough to stay in cache
_CHUNK_CURVES = 2**21  # parameter sets times segments times the model's cost

# Bytes for one scenario.
_TAIL_WARNING_BYTES = 450
_REFERENCE_BYTES = 8  # to a warning that all scenarios share
_REQUEST_BYTES = 200  # the request is held until the answer is written
_REQUEST_BYTES_PER_COVARIATE = 24
_RESULT_TEXT_BYTES = 200  # besides its numbers

# Of an answer whose bounds are interpolated.
_FEWEST_REPRESENTATIVES = 8
_MOST_REPRESENTATIVES = 512
_MOST_INTERPOLATED = 100_000

_SCENARIOS_SAMPLED = 100  # to choose default times
_ROUND_STEPS = (1.5, 2, 2.5, 3, 4, 5, 6, 8)  # besides 1, times a power of ten
_SHORTEST_LIFE = 1e-300  # below it, a tenth of a life might underflow


class _Outline(NamedTuple):
    """What can be told of a query's scenarios without building them."""

    scenarios: int
    columns: int  # covariates of each
    segments: int  # of the longest load history
    cycled: bool  # whether any has a duty cycle
    aged: bool  # whether any unit is not new
    echoed_bytes: int  # of the request, which each result may repeat

    @classmethod
    def of(cls, model: LifeModel, query: PredictionQuery) -> "_Outline":
        given = query.scenarios or [{}]
        used_columns = {covariate.column for covariate in model.covariates}
        default_loads = query.profile or query.cycle
        segments = max(len(loads_of(scenario) or default_loads) for scenario in given)
        echoed_bytes = 0
        if query.scenario_count > 1:
            longest_values = [max(len(str(value)) for value in values) for values in query.grid.values()]
            echoed_bytes = len(str([query.covariates, default_loads, list(query.grid)])) + sum(longest_values)
        return cls(
            scenarios=query.scenario_count,
            columns=max(len(used_columns), len({*query.covariates, *query.grid})),
            segments=max(segments, 1),
            cycled=segments > 1 and any("cycle" in scenario or query.cycle for scenario in given),
            aged=any(scenario.get("age", query.age) for scenario in given),
            echoed_bytes=echoed_bytes,
        )


def predict(model: LifeModel, query: PredictionQuery, limits: Limits | None = DEFAULT_LIMITS) -> Prediction:
    """With None for `limits`, no query is too large."""
    model = designed_out(model, query.without_modes)
    if needs_level(model):
        return _level_by_level(model, query, limits)
    return PredictionPlan(model, query, limits).answer()


def _level_by_level(model: LifeModel, query: PredictionQuery, limits: Limits | None) -> Prediction:
    """Each level's scenarios get the answer of its own fit, with their share of the work that is allowed."""
    whole = PredictionPlan(model, replace(query, bounds="none"), limits)
    if limits is not None:
        check_levels(model, whole.batch, WORK_PER_SEPARATE_FIT, limits, "Ask in parts.")
    answers = []
    for _, own_model, rows, batch in split_by_level(model, whole.batch):
        scenarios = [whole.scenarios[row] for row in rows]
        outputs = [name for name in query.outputs if name != INCIDENCE or own_model.modes]
        own_query = replace(query, scenarios=scenarios, grid={}, times=whole.times.tolist(), outputs=outputs)
        own_limits = limits and replace(limits, max_points=ceil(limits.max_points * len(rows) / len(whole.batch)))
        plan = PredictionPlan(own_model, own_query, own_limits, built=(scenarios, batch))
        answers.append((rows, plan.answer()))
    return Prediction.joined(answers, query, whole.outputs, model.warnings)


class PredictionPlan:
    """A prediction that is checked against its model and the limits, with its bounds chosen."""

    def __init__(
        self,
        model: LifeModel,
        query: PredictionQuery,
        limits: Limits | None,
        further: Size = NO_SIZE,
        built: tuple[list[Scenario], ScenarioBatch] | None = None,
    ) -> None:
        """`further` is what the caller will add to the answer. `built` are the query's scenarios, if it has them."""
        self.model = model
        self.query = query
        self.outputs = outputs_of(model, query.outputs)
        self._incidences = sum(mode_of(name) is not None for name in self.outputs)
        if limits is not None and query.scenario_count * query.point_count > limits.max_points:
            detail = (
                f"The query is too large: scenarios × (times + quantiles) may be at most {limits.max_points:,}. Split "
                "it into several."
            )
            raise Refusal("too_large", detail)

        self._outline = outline = _Outline.of(model, query)
        interval_spec = query.interval_spec(model.uncertainties)
        points = self._points_evaluated(outline, interval_spec)
        every_scenario = affordable(model, interval_spec, points, limits)  # the bounds that each one is given first
        self.interval_spec = every_scenario
        self.representatives = 0
        if every_scenario is not interval_spec:
            self._plan_interpolation(interval_spec, affordable_share(model, interval_spec, points, limits))
            points = self._points_evaluated(outline, every_scenario)
        if limits is not None:
            check_work(model, every_scenario, points, limits, outline.scenarios, self._size(outline).plus(further))

        self.scenarios, self.batch = built or query.build_scenarios(model)
        self.chunks = self.batch.split(self._scenarios_per_chunk(every_scenario))
        self.times = default_times(model, self.batch) if query.times is None else np.array(query.times, float)
        self.fractions = np.array(query.quantiles, float)

    def _plan_interpolation(self, interval_spec: IntervalSpec, share: float) -> None:
        """Where only this share of the scenarios can have bounds of their own, the others' may be interpolated."""
        scenarios = self._outline.scenarios
        most = 2 * scenarios * share  # in all the work that is allowed; they get a quarter of it
        if most < _FEWEST_REPRESENTATIVES or scenarios > _MOST_INTERPOLATED or not self.outputs:
            return
        detail = (
            f"This answer is too large for each scenario to get its own {interval_spec.method} bounds, so they are "
            "interpolated between those of representative scenarios. Ask for less at once to have them exactly."
        )
        warnings = (*interval_spec.warnings, ModelWarning(code="bounds_fallback", detail=detail))
        self.interval_spec = replace(interval_spec, warnings=warnings)
        self.representatives = int(np.clip(most / 4, _FEWEST_REPRESENTATIVES, _MOST_REPRESENTATIVES))

    @allow_non_finite
    def answer(self, propagate: Propagation = propagator) -> Prediction:
        estimates = self._estimates(propagate)

        scenario_warnings: list[list[ModelWarning]] = [[] for _ in self.scenarios]
        from_model = warnings_in_batches(self.model, self.batch, self._query_range(estimates))
        for rows, warning in chain(from_model, _infinite_values(estimates)):
            for row in rows.tolist():
                scenario_warnings[row].append(warning)

        return Prediction(
            query=self.query,
            time_unit=self.batch.time_unit,
            bounds=self.interval_spec.method,
            warnings=[*self.model.warnings, *self.interval_spec.warnings],
            version=self.model.version,
            times=self.times,
            fractions=self.fractions,
            scenarios=self.scenarios,
            estimates=estimates,
            scenario_warnings=scenario_warnings,
        )

    def _estimates(self, propagate: Propagation) -> dict[str, Estimate]:
        outputs = Outputs(self.outputs, self.times, self.fractions)
        if self.representatives:
            estimates = self._interpolated(outputs, propagate)
        else:
            estimates = self._evaluated(outputs, propagate, self.interval_spec, self.batch)
        return {name: each.sided(self.query.sides) for name, each in zip(self.outputs, estimates, strict=True)}

    def _evaluated(
        self, outputs: Outputs, propagate: Propagation, interval_spec: IntervalSpec, batch: ScenarioBatch
    ) -> list[Estimate]:
        pieces: list[list[Estimate]] = [[] for _ in outputs.names]
        for chunk in batch.split(self._scenarios_per_chunk(interval_spec)):
            found = outputs.of(propagate(self.model, interval_spec, chunk))
            for own, (estimate, lower, upper) in zip(pieces, found, strict=True):
                # The estimate is a view, which would keep the values of every parameter set in memory.
                own.append(Estimate(estimate.copy(), lower, upper))
        return [joined(own, axis=0) for own in pieces]

    def _interpolated(self, outputs: Outputs, propagate: Propagation) -> list[Estimate]:
        measured = outputs.measured
        wald = self._evaluated(measured, propagate, self.interval_spec.as_wald(), self.batch)
        interpolator = BoundsInterpolator(wald, self.batch.age, self.representatives)
        exact = self._evaluated(measured, propagate, self.interval_spec, self.batch[interpolator.representatives])
        estimates = interpolator.interpolate(wald, exact)
        return outputs.from_measured(dict(zip(measured.names, estimates, strict=True)))

    def _query_range(self, estimates: dict[str, Estimate]) -> QueryRange:
        """How far ahead the answer looks, which the model compares with its data."""
        times = self.times.tolist() if self._incidences or not estimates.keys().isdisjoint(OVER_TIME) else []
        lives = estimates["quantiles"].estimate if "quantiles" in estimates else np.empty((len(self.batch), 0))
        return QueryRange(
            latest=np.fmax.reduce(lives, axis=1, initial=max(times, default=0.0)),
            mean=estimates["mttf"].estimate[:, 0] if "mttf" in estimates else None,
            earliest=min((time for time in times if time > 0), default=np.inf) if times else None,
        )

    def _points_evaluated(self, outline: _Outline, interval_spec: IntervalSpec) -> int:
        """Of the model's curve, for one parameter set."""
        query = self.query
        if interval_spec.method in PROFILE_METHODS:  # the time goes into the search for each bound, not the curve
            return outline.scenarios * (query.point_count + self._incidences * query.time_count) * 2

        cost = self.model.cost()
        points = cost.setup_points + query.time_count * sum(name in OVER_TIME for name in self.outputs)
        if "quantiles" in self.outputs:
            points += len(query.quantiles) * (1 if cost.closed_forms and not outline.cycled else _POINTS_PER_ROOT)
        if "mttf" in self.outputs:
            has_formula = cost.closed_forms and outline.segments == 1 and not outline.aged
            points += 1 if has_formula else _POINTS_PER_INTEGRAL
        if "restricted_mean" in self.outputs:
            points += _POINTS_PER_INTEGRAL + _POINTS_PER_RESTRICTED_MEAN * query.time_count
        if self._incidences:
            points += cost.incidence_points + _POINTS_PER_INCIDENCE * self._incidences * query.time_count
        return points * outline.scenarios * outline.segments

    def _size(self, outline: _Outline) -> Size:
        """The memory and text of the request, the scenarios, one curve and the answer."""
        model, query, count = self.model, self.query, outline.scenarios
        request_bytes = len(query.scenarios) * (_REQUEST_BYTES + _REQUEST_BYTES_PER_COVARIATE * outline.columns)

        warning_bytes = _REFERENCE_BYTES * len(model.warnings)
        if model.uncertainties and ("mttf" in self.outputs or model.cost().per_scenario > 0):
            warning_bytes += _TAIL_WARNING_BYTES  # with the share of this scenario's mean that lies past the data

        repeated_text = outline.echoed_bytes + sum(len(warning["detail"]) for warning in model.warnings)
        lengths = {"mttf": 1, "quantiles": len(query.quantiles)}
        estimates = sum(lengths.get(name, query.time_count) for name in self.outputs)
        return (
            Size(memory=request_bytes + count * warning_bytes, text=count * _RESULT_TEXT_BYTES)
            .plus(size_of_rows(count, repeated_text))
            .plus(size_of_scenarios(count, outline.columns, outline.segments))
            .plus(size_of_profile(model, self.interval_spec, outline.segments))
            .plus(size_of_estimates(count * estimates, numbers=1 if self.interval_spec.method == "none" else 3))
        )

    def _scenarios_per_chunk(self, interval_spec: IntervalSpec) -> int:
        if interval_spec.method in PROFILE_METHODS:
            return 1
        model_cost = self.model.cost()
        cost = model_cost.per_point
        points = self.query.point_count + (model_cost.incidence_points if self._incidences else 0)
        in_cache = _CHUNK_VALUES / (points * cost**0.5)
        in_memory = _CHUNK_CURVES / (self._outline.segments * cost * (1 + len(interval_spec.rivals)))
        return max(1, int(min(in_cache, in_memory) / interval_spec.work_per_point))


@allow_non_finite
def default_times(model: LifeModel, batch: ScenarioBatch) -> Floats:
    """Round steps up to the B90 life, or to the end of the data where that lies between the median and B90."""
    sample = batch[:: 1 + len(batch) // _SCENARIOS_SAMPLED]
    cum_hazards = np.log([[[2.0, 10.0]]])  # H = -ln S, at S = 1/2 and S = 1/10
    median, b90 = quantiles_of_failures(model.curve(sample, {}), cum_hazards)[0].T
    horizon = model.horizon(sample)
    ends = np.where(horizon >= median, np.minimum(horizon, b90), b90)
    ends = ends[np.isfinite(ends) & (ends > _SHORTEST_LIFE)]

    widest_step = ends.max() / DEFAULT_TIME_COUNT if len(ends) else 1.0
    decade = 10 ** np.floor(np.log10(widest_step))
    step = decade * max((step for step in _ROUND_STEPS if step * decade <= widest_step), default=1)
    return np.array([float(f"{step * count:.6g}") for count in range(1, DEFAULT_TIME_COUNT + 1)])


def _infinite_values(estimates: dict[str, Estimate]) -> Iterator[ScenarioWarning]:
    """For each output, the scenarios in which it or a bound of it is not finite."""
    for name, estimate in estimates.items():
        finite = np.isfinite(np.concatenate([values for values in estimate if values is not None], axis=1))
        if not finite.all():
            yield ScenarioWarning(np.flatnonzero(~finite.all(axis=1)), infinite_value(name))
