"""A candidate against a baseline: two scenarios, or two models. What they share of a fit moves together."""

from collections.abc import Callable
from functools import partial

import numpy as np
from marshmallow import Schema, fields

from wearout.bounds.estimate import REAL, Estimate, joined
from wearout.bounds.interval_spec import PROFILE_METHODS
from wearout.bounds.propagator import UncertaintyPropagator
from wearout.core.errors import about, within
from wearout.core.limits import DEFAULT_LIMITS, Limits
from wearout.core.progress import checkpoint
from wearout.core.types import Floats, Json
from wearout.core.units import query_unit
from wearout.life.curve import Curve
from wearout.life.model import LifeModel, QueryRange
from wearout.life.scenario_batch import ScenarioBatch
from wearout.life.scenarios import CovariatesField, age_field, profile_field
from wearout.models.kind import ModelField
from wearout.queries.base import Answer, Query, QuerySchema, estimate_json, infinite_value_warnings
from wearout.queries.predict import default_times
from wearout.queries.prediction_request import quantiles_field, scenarios_of, times_field
from wearout.queries.work import affordable, check_work, size_of_profile

SIDES = ("baseline", "candidate")

Pair = list[Curve]

_CHUNK = 2**17
_MEAN_POINTS = 400


class ComparedSchema(Schema):
    model = ModelField(required=True)
    covariates = CovariatesField()
    age = age_field()
    profile = profile_field()


class ComparisonSchema(QuerySchema):
    baseline = fields.Nested(ComparedSchema, required=True)
    candidate = fields.Nested(ComparedSchema, required=True)
    times = times_field()
    quantiles = quantiles_field()


@np.errstate(all="ignore")
def compare(baseline: LifeModel, candidate: LifeModel, query: Json, limits: Limits = DEFAULT_LIMITS) -> Json:
    """`query` is loaded by `ComparisonSchema`."""
    models = (baseline, candidate)
    time_unit = query_unit(query.get("time_unit"), [*baseline.time_units, *candidate.time_units])
    scenarios, sides = zip(
        *(_side(side, model, query, time_unit) for side, model in zip(SIDES, models, strict=True)), strict=True
    )
    interval_spec = Query.of(query).interval_spec([*baseline.uncertainties, *candidate.uncertainties])
    times = np.array(query["times"], float) if "times" in query else default_times(*sides[0])
    fractions = np.array(query["quantiles"], float)
    points = 2 * len(times) + len(fractions) + (1 if interval_spec.method in PROFILE_METHODS else _MEAN_POINTS)
    for model, conditions in sides:
        interval_spec = affordable(model, interval_spec, 2 * points * conditions.segments, limits)
    for model, conditions in sides:
        size = size_of_profile(model, interval_spec, 2 * conditions.segments - 1)  # both sides are held at once
        check_work(model, interval_spec, 2 * points * conditions.segments, limits, size=size)

    spread = UncertaintyPropagator(
        interval_spec, lambda perturbations: [model.curve(conditions, perturbations) for model, conditions in sides]
    )
    levels = -np.log1p(-fractions)
    fitted = [model.curve(conditions, {}) for model, conditions in sides]
    estimates = {
        "mttf_ratio": spread.estimate(partial(_ratio, lambda curve, _: curve.mean(), np.empty(0))),
        "quantile_ratio": _in_parts(spread, levels, partial(_quantile_ratio, spread, fitted)),
        "hazard_ratio": _in_parts(
            spread, times, lambda at: spread.estimate(partial(_ratio, lambda curve, at: curve.hazard(at), at))
        ),
        "survival_difference": _in_parts(
            spread, times, lambda at: spread.estimate(partial(_survival_difference, at), REAL)
        ).rising(lambda difference: np.clip(difference, -1, 1)),
    }
    if any(curve.is_step_function for curve in fitted):
        estimates |= {name: _opened(each) for name, each in estimates.items() if name.endswith("ratio")}
    estimates = {name: _defined(estimate).sided(query["sides"]) for name, estimate in estimates.items()}

    warnings, described = [], {}
    for side, scenario, (model, conditions), curve in zip(SIDES, scenarios, sides, fitted, strict=True):
        latest = np.append(times, curve.inverse_cumulative_hazard(levels[None, None]) if len(levels) else []).max(
            keepdims=True
        )
        earliest = times.min(where=times > 0, initial=np.inf, keepdims=True)
        flags = model.scenario_warnings(conditions, QueryRange(latest, curve.mean().ravel(), earliest))
        own = [*model.warnings, *(flag.warning for flag in flags)]
        described[side] = scenario | {"bounds": interval_spec.method_for(model.uncertainties), "warnings": own}
        warnings += [about(side, warning) for warning in own]
    figures = {name: estimate_json(each, (0, 0) if name == "mttf_ratio" else 0) for name, each in estimates.items()}
    shared = Answer(
        query=Query.of(query),
        time_unit=time_unit,
        bounds=interval_spec.method,
        warnings=[*warnings, *infinite_value_warnings(estimates), *interval_spec.warnings],
    ).to_json()
    return described | {"times": times, "quantiles": fractions} | shared | figures


def _side(
    side: str, model: LifeModel, query: Json, time_unit: str | None
) -> tuple[Json, tuple[LifeModel, ScenarioBatch]]:
    with within(side):
        (scenario,), conditions = scenarios_of(model, query[side] | {"time_unit": time_unit})
    del scenario["id"]
    return {"model": model.version} | scenario, (model, conditions)


def _ratio(measure: Callable[[Curve, Floats], Floats], at: Floats, pair: Pair) -> Floats:
    checkpoint()
    return measure(pair[1], at) / measure(pair[0], at)


def _survival_difference(times: Floats, pair: Pair) -> Floats:
    before, after = (curve.cumulative_hazard(times) for curve in pair)
    # Written so that it keeps its digits where both are nearly sure to survive.
    difference = np.exp(-np.minimum(before, after)) * -np.expm1(-np.abs(before - after)) * np.sign(before - after)
    return np.where(before == after, 0.0, difference)


def _quantile_ratio(spread: UncertaintyPropagator[Pair], fitted: Pair, levels: Floats) -> Estimate:
    """Close step curves reach a level at one step or at the next, so their ratio is 1 or far from it, and the truth
    is neither. The bounds are widened to hold the same margins round ratios of smoothed quantiles."""
    life = (
        _life_along_slope
        if spread.interval_spec.method == "wald"
        else lambda curve, at: curve.inverse_cumulative_hazard(at)
    )
    ratio, lower, upper = spread.estimate(partial(_ratio, life, levels))
    stepped = [side for side, curve in enumerate(fitted) if curve.is_step_function]
    if lower is None or upper is None or not stepped:
        return Estimate(ratio, lower, upper)

    def highest(side: int) -> Floats:
        times = fitted[side].inverse_cumulative_hazard(levels) * (1 + 1e-9)
        return np.array(spread.estimate(lambda pair: pair[side].cumulative_hazard(times)))[2:]

    # Smooth over the levels that the data cannot tell from this one, which take in more than one step. Doing so below
    # and above it apart shows how unsure the curve's slope is.
    top = np.clip(np.nan_to_num(np.max([highest(side) for side in stepped], axis=0)), 1.01 * levels, levels + 3)
    windows = np.concatenate([levels * (levels / top), levels], axis=-1), np.concatenate([levels, top], axis=-1)
    before, after = (_mean_life_between(curve, *windows).reshape(2, 1, -1) for curve in fitted)
    moved = np.nan_to_num(after / before / ratio, nan=1.0, posinf=1.0)
    return Estimate(ratio, lower * moved.min(axis=0, initial=1), upper * moved.max(axis=0, initial=1))


def _mean_life_between(curve: Curve, low: Floats, high: Floats) -> Floats:
    """Of the units that fail between two levels of the cumulative hazard."""
    first, last = curve.inverse_cumulative_hazard(low), curve.inverse_cumulative_hazard(high)
    area = curve.restricted_mean(last) - curve.restricted_mean(first) - (last - first) * np.exp(-high)
    return np.clip(first + area / (np.exp(-low) - np.exp(-high)), first, last)


def _life_along_slope(curve: Curve, levels: Floats) -> Floats:
    """A step does not move with the parameters, so for the delta method it moves as the smoothed curve would."""
    if not curve.is_step_function:
        return curve.inverse_cumulative_hazard(levels)
    life = curve.inverse_cumulative_hazard(levels)[:1]
    spent = curve.cumulative_hazard(life * (1 + 1e-9))
    moved = (spent - spent[:1]) / (life * curve.hazard(life)[:1])
    return np.where(spent == spent[:1], life, life * np.exp(-moved))


def _opened(ratio: Estimate) -> Estimate:
    """A step curve without failures has no error to carry, but that does not make a ratio of 0 or ∞ certain."""
    if ratio.lower is None or ratio.upper is None:
        return ratio
    lower, upper = np.where(ratio.lower == np.inf, 0.0, ratio.lower), np.where(ratio.upper == 0, np.inf, ratio.upper)
    return Estimate(ratio.estimate, lower, upper)


def _defined(estimate: Estimate) -> Estimate:
    """Draws that have no ratio, such as ∞/∞, sort last. Enough of them to undo one bound could undo the other."""
    if estimate.lower is None or estimate.upper is None:
        return estimate
    return estimate._replace(lower=np.where(np.isnan(estimate.upper), np.nan, estimate.lower))


def _in_parts(spread: UncertaintyPropagator[Pair], points: Floats, estimate: Callable[[Floats], Estimate]) -> Estimate:
    """Few points at a time, as each is evaluated for every variant."""
    if not len(points):
        return Estimate(np.empty((1, 0)))
    size = max(1, _CHUNK // spread.interval_spec.work_per_point)
    parts = [estimate(points[None, None, first : first + size]) for first in range(0, len(points), size)]
    return joined(parts, axis=-1)
