"""A prediction for a system, with what only a system can add to it."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import chain

import numpy as np

from wearout.bounds.interval_spec import IntervalSpec
from wearout.core.errors import Fault, ModelWarning, Refusal, pointer
from wearout.core.fields import choice
from wearout.core.limits import DEFAULT_LIMITS, Limits
from wearout.core.types import Floats, Json
from wearout.life.model import LifeModel
from wearout.models.kinds import propagator
from wearout.models.systems.envelope import Envelope
from wearout.models.systems.equivalent_weibull import POINTS, equivalent_weibull
from wearout.models.systems.importance import importance
from wearout.models.systems.model import SystemModel
from wearout.models.systems.structure.cut_sets import minimal_cut_sets
from wearout.models.systems.structure.modules import StandbyModule, parts_of
from wearout.queries.base import Query
from wearout.queries.predict import PredictionPlan
from wearout.queries.prediction_request import PredictionSchema, outputs_field, scenario_count, time_count
from wearout.queries.work import Size, check_work, size_of_estimates

_MOST_SUMMARIES = 500  # scenarios with an equivalent Weibull
_ENTRY_BYTES = 520
_NO_CRITICALITY = ModelWarning(
    code="infinite_value",
    detail="criticality is a share of the system's failures, so it is null at a time by which none can have occurred.",
)
_NO_WEIBULL = ModelWarning(
    code="infinite_value",
    detail="equivalent_weibull is null: the curve starts past 1% failed, does not reach 99%, or gets there in one "
    "step. Use survival.",
)


class ReliabilitySchema(PredictionSchema):
    outputs = outputs_field("importance", "cut_sets", "equivalent_weibull")
    propagation = choice("joint", "envelope", load_default="joint")


@np.errstate(all="ignore")
def reliability(model: LifeModel, query: Json, limits: Limits = DEFAULT_LIMITS) -> Json:
    """`query` is loaded by `ReliabilitySchema`."""
    if not isinstance(model, SystemModel):
        detail = "This is the model of one part. Ask /v1/predictions about it, or make it a component of a system."
        raise Refusal("invalid_request", detail, at="/system")
    outputs = query["outputs"]
    given = _columns_given(query)
    _check_covariates(model, given)
    model = _accepting(model, given)
    cut_sets = minimal_cut_sets(model.root, model.parts) if "cut_sets" in outputs else []
    _check_size(model, query, sum(map(len, cut_sets)), limits)
    plan = PredictionPlan(model, query, limits, _further_size(model, query, cut_sets))
    if model.size.convolutions:  # the standbys of all scenarios must share one allowance of work
        model.curve(plan.conditions, {})
    answer = plan.answer(propagator if query["propagation"] == "joint" else Envelope)
    answer["results"] = list(answer["results"])
    results = iter(answer["results"])
    for conditions in plan.chunks:
        own = [next(results) for _ in range(len(conditions))]
        if "importance" in outputs:
            _add_importance(own, model, importance(model, conditions, answer["times"]))
        if "equivalent_weibull" in outputs:
            _add_weibulls(own, equivalent_weibull(model.curve(conditions, {})))
    for result in answer["results"] if "cut_sets" in outputs else ():
        result["cut_sets"] = cut_sets
    return answer | {"propagation": query["propagation"], "components": dict(_used(model, plan.interval_spec))}


def _columns_given(query: Json) -> set[str]:
    holders = [query, *query.get("scenarios", ())]
    holders += [segment for holder in holders for segment in holder.get("profile", ())]
    return {column for holder in holders for column in holder.get("covariates", ())}.union(query.get("grid", ()))


def _accepting(model: SystemModel, given: set[str]) -> SystemModel:
    """A query's covariate is a default, so it is no fault that every component has a value of its own."""
    spare = given - {each.column for each in model.covariates}
    if spare:
        known = {each.column: each for batch in model.flattened.groups for each in batch.model.covariates}
        model = replace(model, overridden_covariates=[each for column, each in known.items() if column in spare])
    return model


def _check_covariates(model: SystemModel, given: set[str]) -> None:
    """Names the component whose covariate the query gives nowhere. `predict` makes every other check."""
    for batch in model.block_diagram.groups:
        if missing := [each.column for each in batch.covariates if each.column not in given]:
            name = batch.components[0].name
            known = ", ".join(dict.fromkeys(each.column for each in batch.model.covariates))
            detail = (
                f"{missing[0]} is missing for component {name}: set it on the component, or in the query's "
                f"covariates. Its model's covariates are: {known}."
            )
            places = [("system", "components", name, "covariates")] * (model.version is None) + [("covariates",)]
            faults = [Fault(pointer=pointer(*place, missing[0]), detail=detail) for place in places]
            raise Refusal("invalid_request", detail, errors=faults)


def _check_size(model: SystemModel, query: Json, names_in_cuts: int, limits: Limits) -> None:
    scenarios, outputs = scenario_count(query), query["outputs"]
    times = time_count(query) * ("importance" in outputs)
    if scenarios * (times * len(model.components) + names_in_cuts) > limits.max_points:
        detail = f"Importance and cut sets may hold {limits.max_points:,} entries, over all scenarios. Ask in parts."
        raise Refusal("too_large", detail, at="/outputs")
    if "equivalent_weibull" in outputs and scenarios > _MOST_SUMMARIES:
        raise Refusal("too_large", f"equivalent_weibull is for up to {_MOST_SUMMARIES:,} scenarios.", at="/outputs")
    points = 3 * times + POINTS * ("equivalent_weibull" in outputs)
    check_work(model, Query.of(query).interval_spec(()), scenarios * points, limits)


def _further_size(model: SystemModel, query: Json, cut_sets: Sequence[Sequence[str]]) -> Size:
    """What a system's results hold beyond a prediction's: each output and each importance is a dict of arrays."""
    outputs, scenarios = set(query["outputs"]), scenario_count(query)
    ranked = list(model.components) if "importance" in outputs else []
    names = sum(len(name) + 3 for name in chain(ranked, *cut_sets))
    listed = Size(scenarios * _ENTRY_BYTES * (len(outputs) + len(ranked)) + 2 * names, scenarios * names)
    return listed.plus(size_of_estimates(scenarios * len(ranked) * time_count(query)))


def _add_importance(results: list[Json], model: SystemModel, measures: Floats) -> None:
    standbys = [leaf for leaf in model.block_diagram.leaves if isinstance(leaf, StandbyModule)]
    in_standby = {part.name for standby in standbys for part in parts_of(standby)}
    for result, birnbaum, criticality in zip(results, *measures, strict=True):
        each = zip(model.components, birnbaum, criticality, strict=True)
        result["importance"] = {name: {"birnbaum": one, "criticality": other} for name, one, other in each}
        for name in in_standby:
            result["importance"][name]["whole_standby"] = True
        result["warnings"] += [_NO_CRITICALITY] * bool(np.isnan(criticality).any())


def _add_weibulls(results: list[Json], weibulls: Floats) -> None:
    for result, weibull in zip(results, weibulls, strict=True):
        result["equivalent_weibull"] = dict(zip(("shape", "scale", "max_error"), weibull.tolist(), strict=True))
        result["warnings"] += [_NO_WEIBULL] * (not np.isfinite(weibull).all())


def _used(model: SystemModel, interval_spec: IntervalSpec) -> Iterator[tuple[str, Json]]:
    certain = interval_spec.method_for(())  # once, for there may be 50,000 datasheets
    for name, component in model.components.items():
        inner = component.model
        bounds = interval_spec.method_for(fits) if (fits := inner.uncertainties) else certain
        yield name, (inner.version or {"name": None, "version": None}) | {"bounds": bounds}
