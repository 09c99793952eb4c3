"""The query string of a plot or a report: covariates by their column names, and a few options.

A column keeps its name even where an option has the same. The option then takes a leading underscore.
"""

import json
from collections.abc import Collection, Mapping

from marshmallow import INCLUDE, Schema, fields

from service.pages.key_figures import FigureOptions, FigureOptionsSchema
from wearout.bounds.interval_spec import METHODS
from wearout.core.errors import Refusal, pointer
from wearout.core.fields import load
from wearout.core.limits import Limits
from wearout.core.types import Json
from wearout.plots.context import PlotContext, PlotOptions, PlotOptionsSchema, PlotSubject
from wearout.plots.kinds import context_for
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
    profile = _option("string", "As in a prediction, in JSON. For `survival`, `failure_probability` and `hazard`.")
    cycle = _option("string", "Likewise.")
    damage = _option("string", "With either: none or cumulative. Default: the version's.")


class FiguresQuery(PlotQuery):
    b_life = _option("number", "The percentage failed at the B-life among the key figures. Default: 10.")
    sides = _option("string", "Of the key figures' bounds: two (default), lower or upper.")
    age = _option("number", "That the unit has survived. The key figures and `time` then count from it.")


OPTIONS = tuple(PlotQuery().fields)
FIGURE_OPTIONS = tuple(FigureOptionsSchema().fields)


def option_name(option: str, columns: Collection[str]) -> str:
    """The option's name in the query string of a model with these columns."""
    while option in columns:
        option = f"_{option}"
    return option


def split_query(
    query: Mapping[str, str], columns: Collection[str], options: Collection[str]
) -> tuple[dict[str, str], dict[str, str]]:
    """The query string without these options, and those of them that are not empty."""
    rest, given = {}, {}
    for name, written in query.items():
        if name in columns or name.lstrip("_") not in options:
            rest[name] = written
        elif written.strip():
            given[name.lstrip("_")] = written
    return rest, given


def figure_options(given: Mapping[str, str]) -> FigureOptions:
    typed = {option: number_or_text(written) for option, written in given.items() if written.strip()}
    return FigureOptions(**load(FigureOptionsSchema(), typed))


def plot_context(subject: PlotSubject, query: Mapping[str, str], limits: Limits, kind: str = "survival") -> PlotContext:
    """What this query string asks to see of the subject. With `by`, the `kind` of plot says whether of one level."""
    covariates, options = _read_query(query, subject.columns)
    try:
        return context_for(kind, subject, covariates, options, limits)
    except Refusal as refusal:  # a query string has no `covariates` to point into
        refusal.errors = [fault | {"pointer": fault["pointer"].removeprefix("/covariates")} for fault in refusal.errors]
        raise


def _read_query(query: Mapping[str, str], columns: Mapping[str, Covariate]) -> tuple[Json, PlotOptions]:
    """The covariates that are given, and the options. An empty value, as a form sends it, is not given."""
    covariates: Json = {}
    options: Json = {}
    for name, written in query.items():
        option = name.lstrip("_")
        if name not in columns and option not in OPTIONS:
            raise _unknown_name(name, columns)
        if not written.strip():
            continue
        if name in columns:
            covariates[name] = number_or_text(written) if isinstance(columns[name], Numeric) else written
        elif option in options:
            raise Refusal("invalid_request", f"The option {option} is given twice.", at=pointer(name))
        elif option in ("profile", "cycle"):
            options[option] = _json(name, written)
        else:
            options[option] = number_or_text(written) if option in ("time", "confidence") else written
    return covariates, PlotOptions.of(load(PlotOptionsSchema(), options))


def _unknown_name(name: str, columns: Collection[str]) -> Refusal:
    covariates = ", ".join(columns) or "none"
    options = ", ".join(option_name(option, columns) for option in OPTIONS)
    detail = f"The model does not use {name}. Its covariates are: {covariates}. The options are: {options}."
    return Refusal("invalid_request", detail, at=pointer(name))


def _json(name: str, written: str) -> object:
    try:
        return json.loads(written)
    except (ValueError, RecursionError):
        raise Refusal("invalid_request", f"{name} must be JSON, as in a prediction.", at=pointer(name)) from None


def number_or_text(written: str) -> float | str:
    """Text that is no number stays text, for the check that follows to refuse by name."""
    try:
        return float(written)
    except ValueError:
        return written
