"""The parts that the answers to all queries share."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from marshmallow import Schema, validate

from wearout.bounds.estimate import Estimate
from wearout.bounds.interval_spec import METHODS, IntervalSpec
from wearout.core.errors import ModelWarning, Refusal, pointer, within
from wearout.core.fields import Items, Number, choice, text
from wearout.core.progress import checkpoint
from wearout.core.types import Floats, Ints, Json
from wearout.data.faults import listed, quoted
from wearout.data.levels import level_key
from wearout.life.model import LifeModel, QueryRange, ScenarioWarning
from wearout.life.scenario_batch import ScenarioBatch
from wearout.life.scenarios import damage_field
from wearout.life.uncertainty import Uncertainty
from wearout.terms.request import Level

# For the entry point of a query. Curves rely on IEEE arithmetic at their ends: ln 0 is -∞, exp overflows to ∞ or
# underflows to 0, and a figure that does not exist is NaN. An answer reports these in its own warnings.
allow_non_finite = np.errstate(divide="ignore", over="ignore", under="ignore", invalid="ignore")


@dataclass(frozen=True, kw_only=True)
class Query:
    """What every query says about its bounds and its unit of time. Each kind of query adds its own fields."""

    confidence: float = 0.95
    sides: str = "two"  # or lower, or upper
    bounds: str = "auto"  # or one of `METHODS`
    time_unit: str | None = None  # of all times and ages; None for the model's
    damage: str | None = None  # the rule for changing loads; None for the model's
    without_modes: Sequence[str] = ()  # failure modes to design out: see `designed_out`

    @classmethod
    def of(cls, loaded: Mapping[str, Any]) -> Self:
        """From what the query's schema has loaded. A request's other fields, such as its model, are left out."""
        return cls(**{name: value for name, value in loaded.items() if name in cls.__dataclass_fields__})

    def interval_spec(self, uncertainties: Iterable[Uncertainty]) -> IntervalSpec:
        """The bounds that this query gets from these fits."""
        return IntervalSpec.of(uncertainties, self.bounds, self.confidence, self.sides)


def designed_out(model: LifeModel, modes: Sequence[str]) -> LifeModel:
    """The model that a query's `without_modes` asks about. Names match as levels do, whatever their case."""
    if not modes:
        return model
    known = model.removable_modes
    known_keys = set(map(level_key, known))
    for place, mode in enumerate(modes):
        if level_key(mode) not in known_keys:
            has = f"Its modes are {listed(list(known))}." if known else "It has none: train it with columns.mode."
            detail = f"The model has no failure mode {quoted(mode)}. {has}"
            raise Refusal("invalid_request", detail, at=pointer("without_modes", place))
    keys = set(map(level_key, modes))
    with within("without_modes"):
        return model.without_modes({mode for mode in known if level_key(mode) in keys})


def without_modes_field() -> Items:
    described = {"description": "Failure modes to design out. The other modes are taken to go on as they were."}
    return Items(Level(), validate=validate.Length(max=1000), metadata=described)


class QuerySchema(Schema):
    """The fields that every query takes."""

    confidence = Number(above=0, below=1, load_default=Query.confidence)
    sides = choice("two", "lower", "upper", load_default=Query.sides)
    bounds = choice("auto", *METHODS, load_default=Query.bounds)
    time_unit = text(64, metadata={"description": "The unit of all times and ages. Default: the model's."})
    damage = damage_field(default="the version's")
    without_modes = without_modes_field()


@dataclass(frozen=True, kw_only=True, eq=False)
class Answer:
    """What every answer with bounds holds. Each kind of answer adds its own fields, and extends `to_json`."""

    query: Query
    time_unit: str | None  # the one asked for, or else the model's
    bounds: str  # the method that was used: `IntervalSpec.method`
    warnings: list[ModelWarning]  # `IntervalSpec.warnings` come last

    def to_json(self) -> Json:
        return {
            "time_unit": self.time_unit,
            "confidence": self.query.confidence,
            "sides": self.query.sides,
            "bounds": self.bounds,
            "warnings": self.warnings,
        }


def estimate_json(estimate: Estimate, at: Any) -> Json:
    """The estimate at one index of its arrays."""
    value, lower, upper = estimate
    return {
        "estimate": value[at].tolist(),
        "lower": None if lower is None else lower[at].tolist(),
        "upper": None if upper is None else upper[at].tolist(),
    }


def infinite_value_warnings(estimates: Mapping[str, Estimate]) -> list[ModelWarning]:
    """A warning for each estimate that JSON will show with a null in it."""
    return [
        infinite_value(name)
        for name, estimate in estimates.items()
        if not all(end is None or np.isfinite(end).all() for end in estimate)
    ]


def infinite_value(name: str) -> ModelWarning:
    causes = {
        "mttf": "The distribution's tail may be too heavy to have a mean, or the data too sparse to bound it. Use "
        "quantiles, such as the median life.",
        "hazard": "A falling hazard starts at infinity, so ask at a later time. Otherwise, the data is too "
        "sparse to bound it.",
    }
    cause = causes.get(
        name, "The fitted curve never reaches the value asked for, or the data is too sparse to bound it."
    )
    return ModelWarning(
        code="infinite_value", detail=f"{name} or a bound of it is not finite, and is given as null. {cause}"
    )


_NAMED_UNITS = 3
_MOST_TAILS = 200
_BATCH = 2**16  # scenarios of a Weibull


def warnings_in_batches(model: LifeModel, batch: ScenarioBatch, query_range: QueryRange) -> Iterator[ScenarioWarning]:
    """The model's scenario warnings, a chunk at a time: finding them takes memory for every part and segment."""
    size = max(1, int(_BATCH / (model.cost().per_point * batch.segments)))
    for number, chunk in enumerate(batch.split(size)):
        checkpoint()
        first = number * size
        for scenarios, warning in model.scenario_warnings(chunk, query_range.of_scenarios(slice(first, first + size))):
            yield ScenarioWarning(first + scenarios, warning)


def warnings_of_many_units(model: LifeModel, batch: ScenarioBatch, latest: Floats) -> list[ScenarioWarning]:
    """The same, for answers that look `latest` [scenarios] ahead.

    A step curve works out a tail's share for each scenario past its data, which is slow. So it is asked about those
    furthest out, and the rest of them get the warnings of the very furthest.
    """
    overshoot = latest - model.horizon(batch)
    late = np.flatnonzero(overshoot > 0)
    if len(late) <= _MOST_TAILS or not model.curve(batch[:1], {}).is_step_function:
        return list(warnings_in_batches(model, batch, QueryRange(latest)))
    late = late[np.argsort(-overshoot[late], kind="stable")]
    asked = latest.copy()
    asked[late[_MOST_TAILS:]] = -np.inf
    return [
        ScenarioWarning(np.union1d(scenarios, late), warning)
        if warning["code"] in ("time_extrapolation", "tail_extrapolation") and late[0] in scenarios
        else ScenarioWarning(scenarios, warning)
        for scenarios, warning in model.scenario_warnings(batch, QueryRange(asked))
    ]


def summarise_warnings(
    warnings: Iterable[ScenarioWarning], counts: Ints, name: Callable[[int], str]
) -> list[ModelWarning]:
    """One warning for each cause, with how many units it concerns. Scenario k stands for `counts[k]` units."""
    causes: dict[tuple[str, str], list[ScenarioWarning]] = {}
    for each in warnings:
        warning = each.warning
        cause = warning.get("component", "") if "tail_share" in warning else warning["detail"]
        causes.setdefault((warning["code"], cause), []).append(each)
    summary: list[ModelWarning] = []
    for alike in causes.values():
        scenarios = np.unique(np.concatenate([each.scenarios for each in alike]))
        worst = max((each.warning for each in alike), key=lambda warning: warning.get("tail_share", 0))
        names = ", ".join(map(name, scenarios[:_NAMED_UNITS].tolist()))
        if len(scenarios) > _NAMED_UNITS:
            names += ", ..."
        units = f"{counts[scenarios].sum():,} of {counts.sum():,} units ({names})"
        summary.append(worst | {"detail": f"For {units}: {worst['detail']}"})
    return summary
