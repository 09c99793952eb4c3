"""When to replace a part, what that costs, and what it saves over running to failure."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from operator import attrgetter

import numpy as np

from wearout.bounds.estimate import Estimate
from wearout.bounds.interval_spec import PROFILE_METHODS, IntervalSpec
from wearout.bounds.perturbations import select_sets
from wearout.bounds.propagator import UncertaintyPropagator
from wearout.core.errors import ModelWarning, Refusal
from wearout.core.fields import Number
from wearout.core.limits import DEFAULT_LIMITS, Limits
from wearout.core.types import Json
from wearout.core.units import query_unit
from wearout.life.curve import Curve
from wearout.life.model import LifeModel, QueryRange
from wearout.life.scenario_batch import ScenarioBatch
from wearout.life.scenarios import CovariatesField, single_scenario
from wearout.life.uncertainty import Perturbations
from wearout.queries.base import Answer, Query, QuerySchema, estimate_json, infinite_value_warnings
from wearout.queries.maintenance.age_policy import LEAST_SAVING, POINTS, Plan, Policy, step_bounds
from wearout.queries.work import affordable, check_work

Estimates = dict[str, Estimate]

_MOST_COST = 1e100
_PROFILE_POINTS = 40  # a profile's work is counted for each bound, of which these are the costliest
_CHUNK = 500  # variants

_NO_PROFILE = ModelWarning(
    code="bounds_fallback",
    detail="A likelihood ratio cannot be followed from an estimate that has no optimum, so these are Wald bounds.",
)
_PARTLY_PROFILED = ModelWarning(
    code="infinite_value",
    detail="A likelihood ratio cannot be followed from an estimate that has no optimum, so the bounds that depend on "
    "one are null. Ask with bounds: auto to see whether the data allows a saving.",
)


class ReplacementSchema(QuerySchema):
    covariates = CovariatesField()
    planned_cost = Number(least=0, most=_MOST_COST, required=True, metadata={"description": "Of replacing in time."})
    failure_cost = Number(
        least=0, most=_MOST_COST, required=True, metadata={"description": "Of a failure, its replacement included."}
    )
    min_reliability = Number(above=0, below=1, metadata={"description": "Replace before survival falls below this."})


class _Drawn(IntervalSpec):
    """Reads its bounds from draws, whatever the method: for Wald bounds, those are normal."""

    @property
    def uses_draws(self) -> bool:
        return True


@np.errstate(all="ignore")
def replacement(model: LifeModel, query: Json, limits: Limits = DEFAULT_LIMITS) -> Json:
    """`query` is loaded by `ReplacementSchema`."""
    covariates = query.get("covariates", {})
    conditions = single_scenario(model.covariates, covariates, query_unit(query.get("time_unit"), model.time_units))
    version, model = model.version, model.renewed
    policy = Policy(query["planned_cost"], query["failure_cost"], query.get("min_reliability"))
    interval_spec = Query.of(query).interval_spec(model.uncertainties)
    points = _PROFILE_POINTS if interval_spec.method in PROFILE_METHODS else POINTS
    interval_spec = affordable(model, interval_spec, points, limits)
    check_work(model, interval_spec, points, limits)

    curve = model.curve(conditions, {})
    _check_reachable(curve, policy)

    plans = partial(_plans, model, conditions, policy)
    best = plans({})
    uncapped = _plans(model, conditions, replace(policy, min_reliability=None), {}) if policy.min_reliability else best
    age = best.optimal_age.item()
    if interval_spec.method in PROFILE_METHODS and interval_spec.automatic and not 0 < age < np.inf:
        interval_spec = interval_spec.as_wald(_NO_PROFILE)
    if interval_spec.method in PROFILE_METHODS and not 0 < age < np.inf:
        bounds = _without_optimum(
            UncertaintyPropagator(interval_spec, partial(model.curve, conditions)).estimate(policy.run_to_failure), best
        )
        interval_spec = replace(interval_spec, warnings=(_PARTLY_PROFILED,))
    elif curve.is_step_function and interval_spec.fits:
        bounds = step_bounds(
            UncertaintyPropagator(interval_spec, partial(model.curve, conditions)), curve, policy, best
        )
    else:
        bounds = _estimates(UncertaintyPropagator(interval_spec, plans))
        if interval_spec.method == "wald" and not _is_firm(bounds, capped=age < uncapped.optimal_age.item()):
            # The delta method follows a slope, and there is none where running to failure is best.
            drawn = _Drawn(interval_spec.fits, interval_spec.methods, interval_spec.tail)
            check_work(model, drawn, POINTS, limits)
            unplanned = {"run_to_failure_cost_rate": bounds["run_to_failure_cost_rate"]}
            bounds = _estimates(UncertaintyPropagator(drawn, plans)) | unplanned
    estimates = {name: bounds[name].sided(query["sides"]) for name in Plan._fields}

    flags = model.scenario_warnings(
        conditions, QueryRange(np.array([age if age < np.inf else 0.0]), curve.mean().ravel())
    )
    warnings = [*model.warnings, *(flag.warning for flag in flags)]
    warnings += _remarks(policy, estimates["optimal_age"], best, uncapped)
    warnings += infinite_value_warnings({name: each for name, each in estimates.items() if name != "optimal_age"})
    figures = {name: estimate_json(estimate, (0, 0)) for name, estimate in estimates.items()}
    if not 0 < age < np.inf:
        figures["optimal_age"]["estimate"] = None
    own = {"model": version, "covariates": covariates}
    return (
        own
        | Answer(
            query=Query.of(query),
            time_unit=conditions.time_unit,
            bounds=interval_spec.method,
            warnings=[*warnings, *interval_spec.warnings],
        ).to_json()
        | figures
    )


def _check_reachable(curve: Curve, policy: Policy) -> None:
    """No age is early enough to prevent a failure at age 0."""
    if not curve.steps_at_zero():
        return
    starting = np.exp(-curve.cumulative_hazard(np.zeros((1, 1, 1)))).item()
    if starting == 0:
        raise Refusal("unsupported", "Every such unit fails at age 0, so there is no age at which to replace it.")
    if starting < (policy.min_reliability or 0) * (1 - 1e-12):
        detail = f"Only {starting:.4%} of new units work at age 0, so no replacement age keeps min_reliability."
        raise Refusal("invalid_request", detail, at="/min_reliability")


def _plans(model: LifeModel, conditions: ScenarioBatch, policy: Policy, perturbations: Perturbations) -> Plan:
    parts = [
        policy.plan(model.curve(conditions, select_sets(perturbations, slice(first, first + _CHUNK))))
        for first in range(0, max(map(len, perturbations.values()), default=1), _CHUNK)
    ]
    return Plan(*map(np.concatenate, zip(*parts, strict=True)))


def _estimates(spread: UncertaintyPropagator[Plan]) -> Estimates:
    estimates = {name: spread.estimate(attrgetter(name)) for name in Plan._fields if name != "saving"}
    cost_ratio = spread.estimate(lambda plan: 1 - plan.saving)
    return estimates | {"saving": cost_ratio.falling(lambda ratio: 1 - ratio)}


def _without_optimum(unplanned: Estimate, best: Plan) -> Estimates:
    """What follows from the bounds on running to failure alone: the best plan never costs more than that."""
    return {
        "optimal_age": Estimate(best.optimal_age[0]),
        "cost_rate": Estimate(best.cost_rate[0], upper=unplanned.upper),
        "run_to_failure_cost_rate": unplanned,
        "saving": Estimate(best.saving[0], lower=np.zeros((1, 1))),
    }


def _is_firm(estimates: Estimates, *, capped: bool) -> bool:
    """Whether the plan is of one kind throughout its Wald bounds."""
    age, saving = estimates["optimal_age"].estimate, estimates["saving"].lower
    return saving is not None and 0 < age.item() < np.inf and (capped or saving.item() > 0)


def _remarks(policy: Policy, bounds: Estimate, best: Plan, uncapped: Plan) -> Iterator[ModelWarning]:
    age = bounds.estimate.item()
    if age == 0:
        detail = "With planned_cost 0, the sooner the cheaper, so no age is best. Give what a replacement really costs."
        yield ModelWarning(code="no_finite_optimum", detail=detail)
    elif np.isinf(uncapped.optimal_age.item()):
        advice = "Run it to failure." if np.isinf(age) else _at_cap(best)
        yield ModelWarning(code="no_finite_optimum", detail=f"{_why_not(policy, uncapped)} {advice}")
    if age < np.inf and bounds.upper is not None and not np.isfinite(bounds.upper.item()):
        detail = (
            "optimal_age has no upper bound, which is given as null: the data does not rule out that running to "
            "failure is best. Weigh the bounds of the saving before planning replacements."
        )
        yield ModelWarning(code="infinite_value", detail=detail)


def _at_cap(best: Plan) -> str:
    costs = "more than" if best.saving.item() < 0 else "as much as"
    return (
        f"optimal_age is the cap that min_reliability sets, and replacing there costs {costs} running to failure. "
        "Keep min_reliability only if that reliability is required."
    )


def _why_not(policy: Policy, best: Plan) -> str:
    if policy.planned_cost >= policy.failure_cost:
        return "A planned replacement costs no less than a failure, so no age beats running to failure."
    if best.run_to_failure_cost_rate.item() == 0:
        return "The mean life is infinite, so failures cost nothing in the long run; check that the tail is credible."
    return f"The part does not wear out, or so little that no age saves {LEAST_SAVING:.4%} over running to failure."
