"""The optimal age at which to replace a part, its long-run cost rate, and the saving over running to failure.

`age_policy` finds the optimum. This module chooses its bounds, and says why there is none where that is so.
For a repairable machine, `overhaul` does all three.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from wearout.bounds.estimate import Estimate
from wearout.bounds.interval_spec import PROFILE_METHODS, IntervalSpec
from wearout.bounds.perturbations import select_sets
from wearout.bounds.propagator import UncertaintyPropagator
from wearout.core.errors import ModelWarning, Refusal
from wearout.core.fields import Number
from wearout.core.limits import DEFAULT_LIMITS, Limits
from wearout.core.types import Json
from wearout.life.curve import Curve
from wearout.life.levels import model_of_scenario
from wearout.life.model import LifeModel, QueryRange
from wearout.life.scenario_batch import ScenarioBatch
from wearout.life.scenarios import CovariatesField, CycleField, Segment, own_loads, profile_field
from wearout.life.uncertainty import Perturbations
from wearout.queries.base import (
    Answer,
    Query,
    QuerySchema,
    allow_non_finite,
    designed_out,
    estimate_json,
    infinite_value_warnings,
)
from wearout.queries.maintenance.age_policy import (
    LEAST_SAVING,
    POINTS_PER_SET,
    AgePolicy,
    Optimum,
    OptimumEstimates,
    step_function_bounds,
)
from wearout.queries.maintenance.overhaul import Plan, best_overhaul
from wearout.queries.prediction_request import PredictionQuery
from wearout.queries.work import affordable, check_work

_MOST_COST = 1e100
_PROFILE_POINTS = 40  # the likelihood-ratio bounds here take as long as those of so many points of a curve
_SETS_AT_ONCE = 500
_ROUNDING = 1e-12
_NOTABLE_SAVING = 0.01

_WALD_INSTEAD = ModelWarning(
    code="bounds_fallback",
    detail="The fitted model has no optimal replacement age, and likelihood-ratio bounds need one. These are "
    "Wald bounds instead.",
)
_SOME_BOUNDS_NULL = ModelWarning(
    code="infinite_value",
    detail="The fitted model has no optimal replacement age, so the likelihood-ratio bounds that need one are "
    "null. Ask with bounds: auto to see whether the data allows a saving.",
)


@dataclass(frozen=True, kw_only=True)
class ReplacementQuery(Query):
    covariates: Mapping[str, Any] = field(default_factory=dict)
    profile: Sequence[Segment] = ()  # on the part's age, so each new part goes through it again
    cycle: Sequence[Segment] = ()
    planned_cost: float
    failure_cost: float  # its replacement included
    min_reliability: float | None = None  # replace before survival falls below this


class ReplacementSchema(QuerySchema):
    covariates = CovariatesField()
    profile = profile_field()
    cycle = CycleField()
    planned_cost = Number(least=0, most=_MOST_COST, required=True, metadata={"description": "Of replacing in time."})
    failure_cost = Number(
        least=0, most=_MOST_COST, required=True, metadata={"description": "Of a failure, its replacement included."}
    )
    min_reliability = Number(above=0, below=1, metadata={"description": "Replace before survival falls below this."})


@dataclass(frozen=True, kw_only=True, eq=False)
class Replacement(Answer):
    """Each estimate is [1, 1]."""

    query: ReplacementQuery
    version: Json | None  # of the model
    optimal_age: Estimate  # infinite for running to failure, and 0 if sooner is always cheaper
    cost_rate: Estimate
    run_to_failure_cost_rate: Estimate
    saving: Estimate  # as a fraction of `run_to_failure_cost_rate`

    def to_json(self) -> Json:
        optimal_age = estimate_json(self.optimal_age, (0, 0))
        if not 0 < optimal_age["estimate"] < np.inf:
            optimal_age["estimate"] = None
        return {
            "model": self.version,
            "covariates": self.query.covariates,
            **own_loads(vars(self.query)),
            **super().to_json(),
            "optimal_age": optimal_age,
            "cost_rate": estimate_json(self.cost_rate, (0, 0)),
            "run_to_failure_cost_rate": estimate_json(self.run_to_failure_cost_rate, (0, 0)),
            "saving": estimate_json(self.saving, (0, 0)),
        }


@allow_non_finite
def replacement(model: LifeModel, query: ReplacementQuery, limits: Limits = DEFAULT_LIMITS) -> Replacement:
    model = designed_out(model, query.without_modes)
    _, batch = PredictionQuery.of(vars(query)).build_scenarios(model)
    model = model_of_scenario(model, batch)
    policy = AgePolicy(query.planned_cost, query.failure_cost, query.min_reliability)
    if model.is_repairable:
        estimates, interval_spec, warnings = best_overhaul(
            model, batch, policy, query.interval_spec(model.uncertainties)
        )
    else:
        estimates, interval_spec, warnings = _best_replacement(model, batch, policy, query, limits)
    return Replacement(
        query=query,
        time_unit=batch.time_unit,
        bounds=interval_spec.method,
        warnings=[*warnings, *interval_spec.warnings],
        version=model.version,
        optimal_age=estimates.age.sided(query.sides),
        cost_rate=estimates.cost_rate.sided(query.sides),
        run_to_failure_cost_rate=estimates.run_to_failure_cost_rate.sided(query.sides),
        saving=estimates.saving.sided(query.sides),
    )


def _best_replacement(
    model: LifeModel, batch: ScenarioBatch, policy: AgePolicy, query: ReplacementQuery, limits: Limits
) -> Plan:
    new_model = model.renewed  # every cycle starts with a new part
    interval_spec = query.interval_spec(new_model.uncertainties)
    points = _PROFILE_POINTS if interval_spec.method in PROFILE_METHODS else POINTS_PER_SET
    points *= batch.segments
    interval_spec = affordable(new_model, interval_spec, points, limits)
    check_work(new_model, interval_spec, points, limits)

    problem = _ReplacementProblem(new_model, batch, policy)
    if interval_spec.method in PROFILE_METHODS and not problem.has_optimum:
        if interval_spec.automatic:
            interval_spec = interval_spec.as_wald(_WALD_INSTEAD)
        else:
            interval_spec = replace(interval_spec, warnings=(_SOME_BOUNDS_NULL,))
    estimates = OptimumEstimates._make(each.sided(query.sides) for each in problem.estimates(interval_spec, limits))
    return Plan(estimates, interval_spec, list(problem.warnings(estimates)))


class _MonteCarloSpec(IntervalSpec):
    """Reads its bounds from draws, whatever the method. For Wald bounds, the draws are normal."""

    @property
    def uses_draws(self) -> bool:
        return True


class _ReplacementProblem:
    """One policy for one part, solved at the fitted parameters."""

    def __init__(self, model: LifeModel, batch: ScenarioBatch, policy: AgePolicy) -> None:
        self.model = model
        self.batch = batch
        self.policy = policy
        self.curve = model.curve(batch, {})
        _check_failures_at_zero(self.curve, policy)

        self.optimum = policy.optimum(self.curve)
        self.age = self.optimum.age.item()
        self.has_optimum = 0 < self.age < np.inf
        self.uncapped = self.optimum  # as it would be without `min_reliability`
        if policy.min_reliability is not None:
            self.uncapped = replace(policy, min_reliability=None).optimum(self.curve)

    def estimates(self, interval_spec: IntervalSpec, limits: Limits) -> OptimumEstimates:
        """The optimum, with its bounds."""
        curves = UncertaintyPropagator(interval_spec, partial(self.model.curve, self.batch))
        if interval_spec.method in PROFILE_METHODS and not self.has_optimum:
            return self._without_optimum(curves.estimate(self.policy.run_to_failure_cost_rate))
        if self.curve.is_step_function and interval_spec.fits:
            return step_function_bounds(curves, self.curve, self.policy, self.optimum)

        estimates = self._propagated(interval_spec)
        if interval_spec.method != "wald" or self._delta_method_holds(estimates):
            return estimates
        monte_carlo = _MonteCarloSpec(interval_spec.fits, interval_spec.methods, interval_spec.tail)
        check_work(self.model, monte_carlo, POINTS_PER_SET * self.batch.segments, limits)
        return self._propagated(monte_carlo)._replace(run_to_failure_cost_rate=estimates.run_to_failure_cost_rate)

    def warnings(self, estimates: OptimumEstimates) -> Iterator[ModelWarning]:
        yield from self.model.warnings
        latest = self.age if self.age < np.inf else 0.0
        query_range = QueryRange(latest=np.array([latest]), mean=self.curve.mean().ravel())
        for _, warning in self.model.scenario_warnings(self.batch, query_range):
            yield warning
        yield from self._warnings_on_age(estimates.age, estimates.saving)
        yield from infinite_value_warnings({name: each for name, each in estimates._asdict().items() if name != "age"})

    def _propagated(self, interval_spec: IntervalSpec) -> OptimumEstimates:
        """Bounds from solving the problem again at each parameter set."""
        optima = UncertaintyPropagator(interval_spec, self._optimum_at)
        return OptimumEstimates(
            age=optima.estimate(lambda optimum: optimum.age),
            cost_rate=optima.estimate(lambda optimum: optimum.cost_rate),
            run_to_failure_cost_rate=optima.estimate(lambda optimum: optimum.run_to_failure_cost_rate),
            # Bounds are found on a log scale, which suits the ratio of the costs; a saving may be 0 or less.
            saving=optima.estimate(lambda optimum: 1 - optimum.saving).falling(lambda ratio: 1 - ratio),
        )

    def _optimum_at(self, perturbations: Perturbations) -> Optimum:
        sets = max(map(len, perturbations.values()), default=1)
        optima = []
        for first in range(0, sets, _SETS_AT_ONCE):
            chunk = select_sets(perturbations, slice(first, first + _SETS_AT_ONCE))
            optima.append(self.policy.optimum(self.model.curve(self.batch, chunk)))
        return Optimum._make(np.concatenate(pieces) for pieces in zip(*optima, strict=True))

    def _delta_method_holds(self, wald: OptimumEstimates) -> bool:
        """It follows a slope, and there is none where running to failure is best. So the bounds must rule that out."""
        if wald.saving.lower is None or not 0 < wald.age.estimate.item() < np.inf:
            return False
        is_capped = self.age < self.uncapped.age.item()
        return is_capped or wald.saving.lower.item() > 0

    def _without_optimum(self, run_to_failure: Estimate) -> OptimumEstimates:
        """What follows from the bounds on running to failure alone: the best policy never costs more than that."""
        return OptimumEstimates(
            age=Estimate(self.optimum.age[0]),
            cost_rate=Estimate(self.optimum.cost_rate[0], upper=run_to_failure.upper),
            run_to_failure_cost_rate=run_to_failure,
            saving=Estimate(self.optimum.saving[0], lower=np.zeros((1, 1))),
        )

    def _warnings_on_age(self, estimate: Estimate, saving: Estimate) -> Iterator[ModelWarning]:
        age = estimate.estimate.item()
        if age == 0:
            detail = (
                "With planned_cost 0, the sooner the cheaper, so no age is best. Give what a replacement really costs."
            )
            yield ModelWarning(code="no_finite_optimum", detail=detail)
        elif np.isinf(self.uncapped.age.item()):
            advice = _advice_without_optimum(saving) if np.isinf(age) else self._advice_at_cap()
            yield ModelWarning(code="no_finite_optimum", detail=f"{self._why_no_optimum()} {advice}")
        if age < np.inf and estimate.upper is not None and not np.isfinite(estimate.upper.item()):
            detail = (
                "optimal_age has no upper bound, which is given as null: the data does not rule out that running to "
                "failure is best. Weigh the bounds of the saving before planning replacements."
            )
            yield ModelWarning(code="infinite_value", detail=detail)

    def _advice_at_cap(self) -> str:
        costs = "more than" if self.optimum.saving.item() < 0 else "as much as"
        return (
            f"optimal_age is the cap that min_reliability sets, and replacing there costs {costs} running to failure. "
            "Keep min_reliability only if that reliability is required."
        )

    def _why_no_optimum(self) -> str:
        if self.policy.planned_cost >= self.policy.failure_cost:
            return "A planned replacement costs no less than a failure, so no age beats running to failure."
        if self.uncapped.run_to_failure_cost_rate.item() == 0:
            return (
                "The mean life is infinite, so failures cost nothing in the long run; check that the tail is credible."
            )
        return f"The part does not wear out, or so little that no age saves {LEAST_SAVING:.4%} over running to failure."


def _advice_without_optimum(saving: Estimate) -> str:
    if saving.upper is None or not saving.upper.item() >= _NOTABLE_SAVING:
        return "Run it to failure."
    return (
        f"That is only the estimate: the data does not rule out a saving of {saving.upper.item():.0%}. "
        "Weigh that before deciding to run it to failure."
    )


def _check_failures_at_zero(curve: Curve, policy: AgePolicy) -> None:
    """No age is early enough to prevent a failure at age 0."""
    if not curve.steps_at_zero():
        return
    survival = np.exp(-curve.cumulative_hazard(np.zeros((1, 1, 1)))).item()
    if survival == 0:
        raise Refusal("unsupported", "Every such unit fails at age 0, so there is no age at which to replace it.")
    if policy.min_reliability is not None and survival < policy.min_reliability * (1 - _ROUNDING):
        detail = f"Only {survival:.4%} of new units work at age 0, so no replacement age keeps min_reliability."
        raise Refusal("invalid_request", detail, at="/min_reliability")
