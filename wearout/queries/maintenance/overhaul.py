"""The best age at which to overhaul a repairable machine: periodic replacement with minimal repair (Barlow and Hunter).

An overhaul at age T costs c_p and makes the machine new; each of the M(T) failures before it costs c_f. The cost rate

    C(T) = (c_p + c_f·M(T)) / T

is least where M(T) = c_p / (c_f·(shape - 1)), for a power law whose shape is above 1. Otherwise it falls for ever,
towards C(∞) = c_f·h(∞). Arrays are [sets, 1, 1].
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from wearout.bounds.estimate import Estimate
from wearout.bounds.interval_spec import PROFILE_METHODS, IntervalSpec
from wearout.bounds.perturbations import drawn_perturbations
from wearout.bounds.propagator import order_statistics, rank_of
from wearout.core.errors import ModelWarning, Refusal
from wearout.core.types import Floats
from wearout.life.curve import Curve
from wearout.life.model import LifeModel, QueryRange
from wearout.life.scenario_batch import ScenarioBatch
from wearout.life.uncertainty import DRAWS
from wearout.queries.maintenance.age_policy import AgePolicy, OptimumEstimates

_ROUNDING = 1e-9  # a shape so near 1 is 1


class Plan(NamedTuple):
    """An optimum, with the bounds that it got."""

    estimates: OptimumEstimates
    interval_spec: IntervalSpec
    warnings: list[ModelWarning]


def best_overhaul(model: LifeModel, batch: ScenarioBatch, policy: AgePolicy, interval_spec: IntervalSpec) -> Plan:
    """Bounds are read from draws, normal ones for Wald's: T* has no slope to follow where the shape may be 1."""
    if np.isfinite(batch.until).any():
        detail = "The best overhaul age needs a load that does not change with age. Give covariates or a cycle."
        raise Refusal("unsupported", detail, at="/profile")
    if interval_spec.method in PROFILE_METHODS:
        if not interval_spec.automatic:
            detail = f"An overhaul age cannot have {interval_spec.method} bounds. Use auto, calibrated, wald or none."
            raise Refusal("unsupported", detail, at="/bounds")
        interval_spec = interval_spec.as_wald()
    curve = model.curve(batch, drawn_perturbations(interval_spec.fits, interval_spec.methods))

    def bounded(values: Floats) -> Estimate:
        if not interval_spec.fits:
            return Estimate(values[0])
        lower, upper = order_statistics(values[1:], rank_of(interval_spec.tail, DRAWS))
        return Estimate(values[0], np.minimum(lower, values[0]), np.maximum(upper, values[0]))

    age, cost_rate = map(bounded, _optimum(curve, policy))
    # Never to overhaul costs without limit or next to nothing in the long run, which is no measure for a saving.
    undefined = Estimate(np.full((1, 1), np.nan))
    observed = model.scenario_warnings(batch, QueryRange(np.nan_to_num(age.estimate[0], posinf=0.0)))
    warnings = [*model.warnings, *(each.warning for each in observed), *_warnings_on_age(age, policy)]
    return Plan(OptimumEstimates(age, cost_rate, undefined, undefined), interval_spec, warnings)


def _optimum(curve: Curve, policy: AgePolicy) -> tuple[Floats, Floats]:
    """T* and C(T*). `min_reliability` caps T* at the age where the chance of no failure falls to it."""
    scale = curve.inverse_cumulative_hazard(np.ones((1, 1, 1)))
    shape = np.nan_to_num(scale * curve.hazard(scale), nan=1.0)  # t·h / M, where M is 1
    wears_out = (shape > 1 + _ROUNDING) & (policy.failure_cost > 0)
    failures = np.where(wears_out, policy.planned_cost / (policy.failure_cost * (shape - 1)), np.inf)  # M(T*)
    if policy.min_reliability is not None:
        failures = np.minimum(failures, -np.log(policy.min_reliability))
    age = scale * failures ** (1 / shape)

    cost_rate = (policy.planned_cost + policy.failure_cost * failures) / age
    without_overhaul = np.where(shape > 1 - _ROUNDING, policy.failure_cost / scale, 0.0)
    return age, np.select([np.isinf(failures), failures == 0], [without_overhaul, 0.0], cost_rate)


def _warnings_on_age(age: Estimate, policy: AgePolicy) -> Iterator[ModelWarning]:
    best = age.estimate.item()
    if best == 0:
        detail = "With planned_cost 0, the sooner the cheaper, so no age is best. Give what an overhaul really costs."
        yield ModelWarning(code="no_finite_optimum", detail=detail)
    elif np.isinf(best):
        cause = "The rate of failures does not rise with age" if policy.failure_cost else "Failures cost nothing"
        detail = f"{cause}, so no overhaul pays for itself."
        if age.lower is not None and np.isfinite(age.lower.item()):
            detail += (
                " That is only the estimate: the data does not rule out an optimal age at or above the lower bound."
            )
        yield ModelWarning(code="no_finite_optimum", detail=detail)
    elif age.upper is not None and np.isinf(age.upper.item()):
        detail = (
            "optimal_age has no upper bound, which is given as null: the data does not rule out that the rate of "
            "failures is steady or falls, so that no overhaul pays for itself."
        )
        yield ModelWarning(code="infinite_value", detail=detail)
