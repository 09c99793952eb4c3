"""A candidate against a baseline: two scenarios, or two models.

    mttf_ratio           MTTF_candidate / MTTF_baseline
    quantile_ratio       t_candidate(p) / t_baseline(p), at each fraction failed p
    hazard_ratio         h_candidate(t) / h_baseline(t)
    survival_difference  S_candidate(t) - S_baseline(t)

Both curves are evaluated under the same parameter sets, so the bounds allow for a fit that the two sides share.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple, Self

import numpy as np
from marshmallow import Schema, fields

from wearout.bounds.estimate import REAL, Estimate, joined
from wearout.bounds.interval_spec import PROFILE_METHODS, IntervalSpec
from wearout.bounds.propagator import UncertaintyPropagator
from wearout.core.errors import ModelWarning, about, within
from wearout.core.limits import DEFAULT_LIMITS, Limits
from wearout.core.progress import checkpoint
from wearout.core.types import Floats, Json
from wearout.core.units import query_unit
from wearout.life.curve import Curve
from wearout.life.levels import model_of_scenario
from wearout.life.model import LifeModel, QueryRange
from wearout.life.scenario_batch import ScenarioBatch
from wearout.life.scenarios import (
    CovariatesField,
    CycleField,
    Segment,
    age_field,
    damage_field,
    own_loads,
    profile_field,
)
from wearout.life.uncertainty import Perturbations
from wearout.models.kind import ModelField
from wearout.queries.base import (
    Answer,
    Query,
    QuerySchema,
    allow_non_finite,
    designed_out,
    estimate_json,
    infinite_value_warnings,
    without_modes_field,
)
from wearout.queries.predict import default_times
from wearout.queries.prediction_request import DEFAULT_QUANTILES, PredictionQuery, quantiles_field, times_field
from wearout.queries.work import affordable, check_work, size_of_profile

SIDES = ("baseline", "candidate")

_CHUNK_VALUES = 2**17  # parameter sets times points, evaluated at once
_POINTS_PER_MEAN = 400
_JUST_AFTER = 1 + 1e-9  # times a step's age, to be sure of lying past the step
# The window over which a step curve's quantile is smoothed, in H.
_NARROWEST_WINDOW = 1.01  # as a ratio
_WIDEST_WINDOW = 3  # as a difference


@dataclass(frozen=True)
class ComparedScenario:
    covariates: Mapping[str, Any] = field(default_factory=dict)
    age: float = 0
    profile: Sequence[Segment] = ()
    cycle: Sequence[Segment] = ()
    damage: str | None = None
    without_modes: Sequence[str] = ()


@dataclass(frozen=True, kw_only=True)
class ComparisonQuery(Query):
    baseline: ComparedScenario = ComparedScenario()
    candidate: ComparedScenario = ComparedScenario()
    times: Sequence[float] | None = None  # None for round numbers that span the baseline's life
    quantiles: Sequence[float] = DEFAULT_QUANTILES

    @classmethod
    def of(cls, loaded: Mapping[str, Any]) -> Self:
        shared: Json = {name: loaded[name] for name in ("damage", "without_modes") if name in loaded}
        sides = {
            side: ComparedScenario(**shared | {name: value for name, value in loaded[side].items() if name != "model"})
            for side in SIDES
        }
        return super().of({**loaded, **sides})


class ComparedSchema(Schema):
    model = ModelField(required=True)
    covariates = CovariatesField()
    age = age_field()
    profile = profile_field()
    cycle = CycleField()
    damage = damage_field(default="the query's")
    without_modes = without_modes_field()


class ComparisonSchema(QuerySchema):
    baseline = fields.Nested(ComparedSchema, required=True)
    candidate = fields.Nested(ComparedSchema, required=True)
    times = times_field()
    quantiles = quantiles_field()


class SideReport(NamedTuple):
    version: Json | None
    scenario: ComparedScenario
    bounds: str  # the method for this side's fits
    warnings: list[ModelWarning]

    def to_json(self) -> Json:
        document: Json = {"model": self.version, "covariates": self.scenario.covariates, "age": self.scenario.age}
        if self.scenario.without_modes:
            document["without_modes"] = self.scenario.without_modes
        return document | own_loads(vars(self.scenario)) | {"bounds": self.bounds, "warnings": self.warnings}


@dataclass(frozen=True, kw_only=True, eq=False)
class Comparison(Answer):
    baseline: SideReport
    candidate: SideReport
    times: Floats
    fractions: Floats  # failed at each quantile
    estimates: dict[str, Estimate]  # by the names above: [1, times or quantiles], or [1, 1] for mttf_ratio

    def to_json(self) -> Json:
        sides = {"baseline": self.baseline.to_json(), "candidate": self.candidate.to_json()}
        figures = {
            name: estimate_json(estimate, (0, 0) if name == "mttf_ratio" else 0)
            for name, estimate in self.estimates.items()
        }
        return sides | {"times": self.times, "quantiles": self.fractions} | super().to_json() | figures


class _Side(NamedTuple):
    model: LifeModel
    scenario: ComparedScenario
    batch: ScenarioBatch

    @classmethod
    def of(cls, name: str, model: LifeModel, scenario: ComparedScenario, time_unit: str | None) -> "_Side":
        alone = PredictionQuery(**vars(scenario), time_unit=time_unit)
        with within(name):
            model = designed_out(model, scenario.without_modes)
            _, batch = alone.build_scenarios(model)
            return cls(model_of_scenario(model, batch), scenario, batch)

    def report(self, curve: Curve, times: Floats, cum_hazards: Floats, interval_spec: IntervalSpec) -> SideReport:
        lives = curve.inverse_cumulative_hazard(cum_hazards[None, None]) if len(cum_hazards) else np.empty(0)
        query_range = QueryRange(
            latest=np.append(times, lives).max(keepdims=True),
            mean=curve.mean().ravel(),
            earliest=times.min(where=times > 0, initial=np.inf, keepdims=True),
        )
        found = self.model.scenario_warnings(self.batch, query_range)
        warnings = [*self.model.warnings, *(each.warning for each in found)]
        bounds = interval_spec.method_for(self.model.uncertainties)
        return SideReport(self.model.version, self.scenario, bounds, warnings)


class _Curves(NamedTuple):
    baseline: Curve
    candidate: Curve


@allow_non_finite
def compare(
    baseline: LifeModel, candidate: LifeModel, query: ComparisonQuery, limits: Limits = DEFAULT_LIMITS
) -> Comparison:
    time_unit = query_unit(query.time_unit, [*baseline.time_units, *candidate.time_units])
    sides = (
        _Side.of("baseline", baseline, query.baseline, time_unit),
        _Side.of("candidate", candidate, query.candidate, time_unit),
    )
    interval_spec = query.interval_spec(fit for side in sides for fit in side.model.uncertainties)
    times = default_times(sides[0].model, sides[0].batch) if query.times is None else np.array(query.times, float)
    fractions = np.array(query.quantiles, float)
    interval_spec = _within_limits(sides, interval_spec, 2 * len(times) + len(fractions), limits)

    def curves(perturbations: Perturbations) -> _Curves:
        return _Curves(*(side.model.curve(side.batch, perturbations) for side in sides))

    fitted = curves({})
    cum_hazards = -np.log1p(-fractions)
    estimates = _estimates(UncertaintyPropagator(interval_spec, curves), fitted, times, cum_hazards)
    estimates = {name: estimate.sided(query.sides) for name, estimate in estimates.items()}

    reports = [side.report(curve, times, cum_hazards, interval_spec) for side, curve in zip(sides, fitted, strict=True)]
    warnings = [about(side, each) for side, report in zip(SIDES, reports, strict=True) for each in report.warnings]
    return Comparison(
        query=query,
        time_unit=time_unit,
        bounds=interval_spec.method,
        warnings=[*warnings, *infinite_value_warnings(estimates), *interval_spec.warnings],
        baseline=reports[0],
        candidate=reports[1],
        times=times,
        fractions=fractions,
        estimates=estimates,
    )


def _within_limits(sides: Sequence[_Side], interval_spec: IntervalSpec, points: int, limits: Limits) -> IntervalSpec:
    """The bounds that both sides can afford, or a refusal. Each side may take half of the work and memory."""
    points += 1 if interval_spec.method in PROFILE_METHODS else _POINTS_PER_MEAN
    for model, _, batch in sides:
        interval_spec = affordable(model, interval_spec, 2 * points * batch.segments, limits)
    for model, _, batch in sides:
        size = size_of_profile(model, interval_spec, 2 * batch.segments - 1)
        check_work(model, interval_spec, 2 * points * batch.segments, limits, size=size)
    return interval_spec


def _estimates(
    propagator: UncertaintyPropagator[_Curves], fitted: _Curves, times: Floats, cum_hazards: Floats
) -> dict[str, Estimate]:
    def hazard_ratio(times: Floats) -> Estimate:
        return propagator.estimate(partial(_ratio, lambda curve: curve.hazard(times)))

    def survival_difference(times: Floats) -> Estimate:
        unclipped = propagator.estimate(partial(_survival_difference, times), REAL)
        return unclipped.rising(lambda difference: np.clip(difference, -1, 1))

    size = max(1, _CHUNK_VALUES // propagator.interval_spec.work_per_point)
    estimates = {
        "mttf_ratio": propagator.estimate(partial(_ratio, lambda curve: curve.mean())),
        "quantile_ratio": _in_chunks(partial(_quantile_ratio, propagator, fitted), cum_hazards, size),
        "hazard_ratio": _in_chunks(hazard_ratio, times, size),
    }
    if any(curve.is_step_function for curve in fitted):
        estimates = {name: _without_false_certainty(ratio) for name, ratio in estimates.items()}
    estimates["survival_difference"] = _in_chunks(survival_difference, times, size)
    return {name: _both_bounds_or_neither(estimate) for name, estimate in estimates.items()}


def _in_chunks(estimate: Callable[[Floats], Estimate], points: Floats, size: int) -> Estimate:
    """[1, points], from `size` of them at a time, as each is evaluated for every parameter set."""
    if not len(points):
        return Estimate(np.empty((1, 0)))
    chunks = [estimate(points[None, None, first : first + size]) for first in range(0, len(points), size)]
    return joined(chunks, axis=-1)


def _ratio(measure: Callable[[Curve], Floats], curves: _Curves) -> Floats:
    checkpoint()
    return measure(curves.candidate) / measure(curves.baseline)


def _survival_difference(times: Floats, curves: _Curves) -> Floats:
    """exp(-H_c) - exp(-H_b) = ±exp(-min H)·(1 - exp(-|H_b - H_c|)), which keeps its digits where both H are small."""
    baseline = curves.baseline.cumulative_hazard(times)
    candidate = curves.candidate.cumulative_hazard(times)
    gap = baseline - candidate
    difference = np.exp(-np.minimum(baseline, candidate)) * -np.expm1(-np.abs(gap)) * np.sign(gap)
    return np.where(baseline == candidate, 0.0, difference)  # both may be infinite


def _quantile_ratio(propagator: UncertaintyPropagator[_Curves], fitted: _Curves, cum_hazards: Floats) -> Estimate:
    """The ratio of the times at which H reaches `cum_hazards`, [1, 1, quantiles].

    Close step curves get there at one step or at the next, so their ratio is 1 or far from it, and the truth is
    neither. Their bounds are widened to hold the same margins round ratios of smoothed quantiles.
    """

    def quantile(curve: Curve) -> Floats:
        if curve.is_step_function and propagator.interval_spec.method == "wald":
            return _linearised_quantile(curve, cum_hazards)
        return curve.inverse_cumulative_hazard(cum_hazards)

    ratio, lower, upper = propagator.estimate(partial(_ratio, quantile))
    step_sides = [side for side, curve in enumerate(fitted) if curve.is_step_function]
    if lower is None or upper is None or not step_sides:
        return Estimate(ratio, lower, upper)

    def upper_bound_of_h(side: int) -> Floats:
        times = fitted[side].inverse_cumulative_hazard(cum_hazards) * _JUST_AFTER
        bound = propagator.estimate(lambda curves: curves[side].cumulative_hazard(times)).upper
        assert bound is not None
        return bound[None]

    # Smooth over the values of H that the data cannot tell from this one, which take in more than one step. One
    # window lies below it and one above, which shows how unsure the curve's slope is.
    top = np.nan_to_num(np.max([upper_bound_of_h(side) for side in step_sides], axis=0))
    top = np.clip(top, _NARROWEST_WINDOW * cum_hazards, cum_hazards + _WIDEST_WINDOW)
    bottom = cum_hazards * (cum_hazards / top)
    starts = np.concatenate([bottom, cum_hazards], axis=-1)
    ends = np.concatenate([cum_hazards, top], axis=-1)
    baseline, candidate = (_mean_life_between(curve, starts, ends).reshape(2, 1, -1) for curve in fitted)
    widening = np.nan_to_num(candidate / baseline / ratio, nan=1.0, posinf=1.0)  # [windows, 1, quantiles]
    widened = Estimate(ratio, lower * widening.min(axis=0, initial=1), upper * widening.max(axis=0, initial=1))
    # A floor may bring a quantile forward by far more than its slope tells.
    return propagator.widened_to_floors(
        widened, partial(_ratio, lambda curve: curve.inverse_cumulative_hazard(cum_hazards))
    )


def _mean_life_between(curve: Curve, low: Floats, high: Floats) -> Floats:
    """E[T | low < H(T) ≤ high] = a + ∫ₐᵇ (S(t) - exp(-high)) dt / (exp(-low) - exp(-high)).

    a and b are the times at which H reaches `low` and `high`.
    """
    first = curve.inverse_cumulative_hazard(low)
    last = curve.inverse_cumulative_hazard(high)
    area = curve.restricted_mean(last) - curve.restricted_mean(first) - (last - first) * np.exp(-high)
    return np.clip(first + area / (np.exp(-low) - np.exp(-high)), first, last)


def _linearised_quantile(curve: Curve, cum_hazards: Floats) -> Floats:
    """A step does not move with the parameters. For the delta method, Δ ln t = -ΔH(t) / (t·h(t)), with h smoothed."""
    life = curve.inverse_cumulative_hazard(cum_hazards)[:1]
    cum_hazard = curve.cumulative_hazard(life * _JUST_AFTER)
    log_shortening = (cum_hazard - cum_hazard[:1]) / (life * curve.hazard(life)[:1])
    return np.where(cum_hazard == cum_hazard[:1], life, life * np.exp(-log_shortening))


def _without_false_certainty(ratio: Estimate) -> Estimate:
    """A step curve without failures has no error to carry, but that does not make a ratio of 0 or ∞ certain."""
    if ratio.lower is None or ratio.upper is None:
        return ratio
    lower = np.where(ratio.estimate == np.inf, 0.0, ratio.lower)
    upper = np.where(ratio.estimate == 0, np.inf, ratio.upper)
    return Estimate(ratio.estimate, lower, upper)


def _both_bounds_or_neither(estimate: Estimate) -> Estimate:
    """Draws that have no ratio, such as ∞/∞, sort last. Enough of them to undo one bound could undo the other."""
    if estimate.lower is None or estimate.upper is None:
        return estimate
    return estimate._replace(lower=np.where(np.isnan(estimate.upper), np.nan, estimate.lower))
