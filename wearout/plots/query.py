"""The query string of a plot or a report: covariates by their column names, and a few options.

A column keeps its name even where an option has the same. The option then takes a leading underscore.
"""

from collections.abc import Collection, Mapping
from contextlib import suppress
from typing import Any

from marshmallow import INCLUDE, Schema, fields

from wearout.bounds.interval_spec import METHODS
from wearout.core.errors import Refusal, pointer
from wearout.core.fields import Number, load, text
from wearout.core.types import Json
from wearout.life.scenarios import LATEST
from wearout.queries.base import QuerySchema
from wearout.terms.covariate import Covariate, Numeric


def _option(kind: str, description: str) -> fields.Raw:
    return fields.Raw(metadata={"type": kind, "description": description})


class PlotQuery(Schema):
    """Checks nothing: until the model is known, any of these names may be a covariate."""

    class Meta:
        unknown = INCLUDE

    time = _option("number", "An age to mark on the curves, to give reliability at, and to rank components at.")
    confidence = _option("number", "Of the bounds. Default: 0.95.")
    bounds = _option("string", f"One of auto (default), {', '.join(METHODS)}.")
    time_unit = _option("string", "The unit of all times. Default: the model's.")
    against = _option("string", "The covariate along the axis of `life_stress` and `residuals`.")


class _Options(QuerySchema):
    class Meta:
        exclude = ("sides",)

    time = Number(least=1 / LATEST, most=LATEST)
    against = text(1024)


OPTIONS = tuple(PlotQuery().fields)


def option_name(option: str, columns: Collection[str]) -> str:
    while option in columns:
        option = f"_{option}"
    return option


def read_query(query: Mapping[str, str], columns: Mapping[str, Covariate]) -> tuple[Json, Json]:
    """The covariates that are given, and the options. An empty value, as a form sends it, is not given."""
    covariates, options = {}, {}
    for name, written in query.items():
        option = name.lstrip("_")
        if name not in columns and option not in OPTIONS:
            detail = (
                f"The model does not use {name}. Its covariates are: {', '.join(columns) or 'none'}. "
                f"The options are: {', '.join(option_name(each, columns) for each in OPTIONS)}."
            )
            raise Refusal("invalid_request", detail, at=pointer(name))
        if not written.strip():
            continue
        if name in columns:
            covariates[name] = _numeric(written) if isinstance(columns[name], Numeric) else written
        elif option in options:
            raise Refusal("invalid_request", f"The option {option} is given twice.", at=pointer(name))
        else:
            options[option] = _numeric(written) if option in ("time", "confidence") else written
    options = load(_Options(), options)
    if "against" in options and options["against"] not in columns:
        detail = f"against must name one of the model's covariates, which are: {', '.join(columns) or 'none'}."
        raise Refusal("invalid_request", detail, at="/against")
    return covariates, options


def _numeric(written: str) -> Any:
    """Text that is no number stays text, for the check that follows to refuse by name."""
    with suppress(ValueError):
        return float(written)
    return written
