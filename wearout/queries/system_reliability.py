"""A prediction for a system, with what only a system has: importance, minimal cut sets and an equivalent Weibull."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import chain
from typing import NamedTuple

import numpy as np

from wearout.bounds.interval_spec import IntervalSpec
from wearout.core.errors import Fault, ModelWarning, Refusal, pointer
from wearout.core.fields import choice
from wearout.core.limits import DEFAULT_LIMITS, Limits
from wearout.core.types import Floats, Json
from wearout.life.model import LifeModel
from wearout.life.scenarios import loads_of
from wearout.models.kinds import propagator
from wearout.models.systems.envelope import Envelope
from wearout.models.systems.equivalent_weibull import POINTS, equivalent_weibull
from wearout.models.systems.importance import importance
from wearout.models.systems.model import SystemModel
from wearout.models.systems.structure.cut_sets import minimal_cut_sets
from wearout.models.systems.structure.modules import StandbyModule, parts_of
from wearout.queries.base import allow_non_finite, designed_out
from wearout.queries.predict import Prediction, PredictionPlan
from wearout.queries.prediction_request import PredictionQuery, PredictionSchema, outputs_field
from wearout.queries.work import Size, check_work, size_of_estimates

SYSTEM_OUTPUTS = ("importance", "cut_sets", "equivalent_weibull")

_MOST_EQUIVALENT_WEIBULLS = 500
_POINTS_PER_IMPORTANCE = 3  # of the system's curve, at each time
_ENTRY_BYTES = 520  # of a dict of arrays in a result
_PUNCTUATION_BYTES = 3  # of a name in JSON

_NO_CRITICALITY = ModelWarning(
    code="infinite_value",
    detail="criticality is a share of the system's failures, so it is null at a time by which none can have occurred.",
)
_NO_WEIBULL = ModelWarning(
    code="infinite_value",
    detail="equivalent_weibull is null: the system's failure probability starts above 1%, never reaches 99%, or jumps "
    "there in one step. No Weibull approximates such a curve.",
)


@dataclass(frozen=True, kw_only=True)
class ReliabilityQuery(PredictionQuery):
    """`outputs` may also name importance, cut_sets and equivalent_weibull."""

    propagation: str = "joint"  # or envelope, which puts every component at its own bound at once


class ReliabilitySchema(PredictionSchema):
    outputs = outputs_field(*SYSTEM_OUTPUTS)
    propagation = choice("joint", "envelope", load_default=ReliabilityQuery.propagation)


class Importance(NamedTuple):
    components: list[str]
    birnbaum: Floats  # [scenarios, components, times]
    criticality: Floats  # likewise
    in_standby: set[str]  # these have the values of their whole standby

    def to_json(self, scenario: int) -> Json:
        rows = zip(self.components, self.birnbaum[scenario], self.criticality[scenario], strict=True)
        document: Json = {name: {"birnbaum": birnbaum, "criticality": share} for name, birnbaum, share in rows}
        for name in self.in_standby:
            document[name]["whole_standby"] = True
        return document


class ComponentUsed(NamedTuple):
    version: Json | None
    bounds: str  # the method for its fits

    def to_json(self) -> Json:
        return (self.version or {"name": None, "version": None}) | {"bounds": self.bounds}


@dataclass(frozen=True, kw_only=True, eq=False)
class SystemReliability:
    """An output that was not asked for is None."""

    prediction: Prediction
    propagation: str
    components: dict[str, ComponentUsed]
    importance: Importance | None
    equivalent_weibull: Floats | None  # [scenarios, 3]: shape, scale and the largest gap in survival
    cut_sets: list[list[str]] | None

    def to_json(self) -> Json:
        document = self.prediction.to_json()
        results = list(document["results"])
        for scenario, result in enumerate(results):
            if self.importance is not None:
                result["importance"] = self.importance.to_json(scenario)
            if self.equivalent_weibull is not None:
                shape, scale, max_error = self.equivalent_weibull[scenario].tolist()
                result["equivalent_weibull"] = {"shape": shape, "scale": scale, "max_error": max_error}
            if self.cut_sets is not None:
                result["cut_sets"] = self.cut_sets
        components = {name: used.to_json() for name, used in self.components.items()}
        return document | {"results": results, "propagation": self.propagation, "components": components}


@allow_non_finite
def reliability(model: LifeModel, query: ReliabilityQuery, limits: Limits = DEFAULT_LIMITS) -> SystemReliability:
    model = designed_out(model, query.without_modes)
    if not isinstance(model, SystemModel):
        detail = "This is the model of one part. Ask /v1/predictions about it, or make it a component of a system."
        raise Refusal("invalid_request", detail, at="/system")
    given = _columns_given(query)
    _check_covariates(model, given)
    model = _accepting(model, given)
    cut_sets = minimal_cut_sets(model.root, model.parts) if "cut_sets" in query.outputs else None
    _check_size(model, query, cut_sets or [], limits)

    plan = PredictionPlan(model, query, limits, _further_size(model, query, cut_sets or []))
    if model.size.convolutions:  # the standbys of all scenarios must share one allowance of work
        model.curve(plan.batch, {})
    prediction = plan.answer(propagator if query.propagation == "joint" else Envelope)

    measures = None
    if "importance" in query.outputs:
        measures = _importance(model, plan)
        for scenario in np.flatnonzero(np.isnan(measures.criticality).any(axis=(1, 2))):
            prediction.scenario_warnings[scenario].append(_NO_CRITICALITY)
    weibulls = None
    if "equivalent_weibull" in query.outputs:
        weibulls = np.concatenate([equivalent_weibull(model.curve(chunk, {})) for chunk in plan.chunks])
        for scenario in np.flatnonzero(~np.isfinite(weibulls).all(axis=1)):
            prediction.scenario_warnings[scenario].append(_NO_WEIBULL)
    return SystemReliability(
        prediction=prediction,
        propagation=query.propagation,
        components=_components_used(model, plan.interval_spec),
        importance=measures,
        equivalent_weibull=weibulls,
        cut_sets=cut_sets,
    )


def _importance(model: SystemModel, plan: PredictionPlan) -> Importance:
    birnbaum, criticality = np.concatenate([importance(model, chunk, plan.times) for chunk in plan.chunks], axis=1)
    standbys = [leaf for leaf in model.block_diagram.leaves if isinstance(leaf, StandbyModule)]
    in_standby = {part.name for standby in standbys for part in parts_of(standby)}
    return Importance(list(model.components), birnbaum, criticality, in_standby)


def _components_used(model: SystemModel, interval_spec: IntervalSpec) -> dict[str, ComponentUsed]:
    used = {}
    for name, component in model.components.items():
        fits = component.model.uncertainties
        used[name] = ComponentUsed(component.model.version, interval_spec.method_for(fits) if fits else "none")
    return used


def _columns_given(query: ReliabilityQuery) -> set[str]:
    """The covariates that the query sets anywhere."""
    columns = {*query.covariates, *query.grid}
    profiles = [query.profile, query.cycle]
    for scenario in query.scenarios:
        columns.update(scenario.get("covariates", ()))
        profiles.append(loads_of(scenario))
    for segment in chain.from_iterable(profiles):
        columns.update(segment["covariates"])
    return columns


def _check_covariates(model: SystemModel, given: set[str]) -> None:
    """Names the component whose covariate the query gives nowhere. The prediction makes every other check."""
    for group in model.block_diagram.groups:
        missing = next((covariate.column for covariate in group.covariates if covariate.column not in given), None)
        if missing is None:
            continue
        name = group.components[0].name
        known = ", ".join(dict.fromkeys(covariate.column for covariate in group.model.covariates))
        detail = (
            f"{missing} is missing for component {name}: set it on the component, or in the query's "
            f"covariates. Its model's covariates are: {known}."
        )
        places = [pointer("covariates", missing)]
        if model.version is None:  # the system is defined in this request
            places.insert(0, pointer("system", "components", name, "covariates", missing))
        raise Refusal("invalid_request", detail, errors=[Fault(pointer=place, detail=detail) for place in places])


def _accepting(model: SystemModel, given: set[str]) -> SystemModel:
    """A query's covariate is a default, so it is no fault that every component has a value of its own."""
    unused = given - {covariate.column for covariate in model.covariates}
    if not unused:
        return model
    known = {each.column: each for group in model.flattened.groups for each in group.model.covariates}
    return replace(model, overridden_covariates=[each for column, each in known.items() if column in unused])


def _check_size(model: SystemModel, query: ReliabilityQuery, cut_sets: Sequence[Sequence[str]], limits: Limits) -> None:
    scenarios = query.scenario_count
    importance_times = query.time_count if "importance" in query.outputs else 0
    entries = importance_times * len(model.components) + sum(map(len, cut_sets))
    if scenarios * entries > limits.max_points:
        detail = f"Importance and cut sets may hold {limits.max_points:,} entries, over all scenarios. Ask in parts."
        raise Refusal("too_large", detail, at="/outputs")

    points = _POINTS_PER_IMPORTANCE * importance_times
    if "equivalent_weibull" in query.outputs:
        if scenarios > _MOST_EQUIVALENT_WEIBULLS:
            detail = f"equivalent_weibull is for up to {_MOST_EQUIVALENT_WEIBULLS:,} scenarios."
            raise Refusal("too_large", detail, at="/outputs")
        points += POINTS
    check_work(model, query.interval_spec(()), scenarios * points, limits)  # neither has bounds


def _further_size(model: SystemModel, query: ReliabilityQuery, cut_sets: Sequence[Sequence[str]]) -> Size:
    """What a system's results hold beyond a prediction's: each output and each importance is a dict of arrays."""
    scenarios = query.scenario_count
    ranked = list(model.components) if "importance" in query.outputs else []
    entries = scenarios * (len(set(query.outputs)) + len(ranked))
    name_bytes = sum(len(name) + _PUNCTUATION_BYTES for name in chain(ranked, *cut_sets))
    listed = Size(memory=entries * _ENTRY_BYTES + 2 * name_bytes, text=scenarios * name_bytes)
    return listed.plus(size_of_estimates(scenarios * len(ranked) * query.time_count))
