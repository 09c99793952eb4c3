"""The parts that the answers to all queries share."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from wearout.bounds.estimate import Estimate
from wearout.bounds.interval_spec import IntervalSpec
from wearout.core.errors import ModelWarning
from wearout.core.types import Json


def answer(query: Json, time_unit: str | None, interval_spec: IntervalSpec, warnings: Iterable[ModelWarning]) -> Json:
    return {
        "time_unit": time_unit,
        "confidence": query["confidence"],
        "sides": query["sides"],
        "bounds": interval_spec.method,
        "warnings": [*warnings, *interval_spec.warnings],
    }


def shown(estimate: Estimate, at: Any) -> Json:
    """The estimate at one index of its arrays."""
    value, lower, upper = estimate
    return {
        "estimate": value[at].tolist(),
        "lower": None if lower is None else lower[at].tolist(),
        "upper": None if upper is None else upper[at].tolist(),
    }


def not_finite(estimates: Mapping[str, Estimate]) -> list[ModelWarning]:
    """A warning for each estimate that JSON will show with a null in it."""
    return [
        infinite_value(name)
        for name, estimate in estimates.items()
        if not all(end is None or np.isfinite(end).all() for end in estimate)
    ]


def infinite_value(name: str) -> ModelWarning:
    causes = {
        "mttf": "The tail is, or may be, too heavy for a mean, or the data sets no limit to it; use quantiles.",
        "hazard": "A falling hazard starts at infinity, so ask at a later time; or the data sets no limit to it.",
    }
    cause = causes.get(name, "The curve never gets there, or the data sets no limit to it.")
    return ModelWarning(
        code="infinite_value", detail=f"{name} or a bound of it is not finite, and is given as null. {cause}"
    )
