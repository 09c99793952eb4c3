"""The values that fill the comparison page: two versions, or two levels or conditions of one, and their ratios.

The query string names each side's version, as `baseline=pump/1`, and its covariates, as `baseline.load=5`.
"""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from marshmallow import INCLUDE, Schema

from service.pages.key_figures import (
    KeyFigure,
    bounds_text,
    key_figures,
    prediction_fields,
    values_of,
    warnings_of,
)
from service.pages.query_string import figure_options, option_name, plot_context
from service.pages.report import by_headline
from wearout.bounds.estimate import Estimate
from wearout.core.errors import Refusal, about, pointer
from wearout.core.limits import Limits
from wearout.core.types import Json
from wearout.plots.context import PlotContext, PlotSubject
from wearout.plots.wording import bounds_of, number
from wearout.queries.base import allow_non_finite
from wearout.queries.comparison import SIDES, ComparedScenario, ComparisonQuery, compare

_PLOT_OPTIONS = ("time", "confidence", "bounds", "time_unit")
_OPTIONS = (*_PLOT_OPTIONS, "b_life")


class ComparisonPageQuery(Schema):
    class Meta:
        unknown = INCLUDE


class Row(NamedTuple):
    """One figure of both sides, and the candidate's against the baseline's."""

    figures: tuple[KeyFigure, KeyFigure]
    contrast: str
    bounds: str | None
    verdict: str | None  # "better" or "worse", where the bounds leave out no difference


def references(query: Mapping[str, str]) -> list[str]:
    """Each side's. Without a candidate, the baseline is compared with itself at other covariates."""
    for name in query:
        if name not in _OPTIONS and name.partition(".")[0] not in SIDES:
            detail = f"{name} is not known. Give {', '.join((*SIDES, *_OPTIONS))}, and covariates as baseline.COLUMN."
            raise Refusal("invalid_request", detail, at=pointer(name))
    baseline, candidate = (query.get(side, "").strip() for side in SIDES)
    if not baseline:
        raise Refusal("invalid_request", "Name the baseline: a model such as pump, pump/3 or pump@champion.")
    return [baseline, candidate or baseline]


def plot_contexts(subjects: Sequence[PlotSubject], query: Mapping[str, str], limits: Limits) -> list[PlotContext]:
    """What the candidate leaves out, it takes from the baseline: its own medians would be another condition."""
    options = {name: query[name] for name in _PLOT_OPTIONS if query.get(name, "").strip()}
    inherited: Json = {}
    contexts = []
    for side, subject in zip(SIDES, subjects, strict=True):
        if subject.model.is_repairable:
            detail = f"{subject.title} is of repairable machines, and this page compares lives. See its report."
            raise Refusal("unsupported", detail)
        given = {column: str(value) for column, value in inherited.items() if column in subject.columns}
        given |= _own_covariates(side, subject, query)
        named_options = {option_name(name, subject.columns): value for name, value in options.items()}
        context = plot_context(subject, given | named_options, limits)
        contexts.append(context)
        inherited = _scenario(context)
        if context.unit:
            options["time_unit"] = context.unit
    return contexts


@allow_non_finite
def compared(subjects: Sequence[PlotSubject], query: Mapping[str, str], limits: Limits) -> Json:
    contexts = plot_contexts(subjects, query, limits)
    scenarios = [_scenario(context) for context in contexts]
    if subjects[0].title == subjects[1].title and scenarios[0] == scenarios[1]:
        return {"contexts": contexts}

    options = figure_options({"b_life": query.get("b_life", "")})
    predictions = [context.predict(**prediction_fields(context, options)) for context in contexts]
    figures = [key_figures(context, options, each) for context, each in zip(contexts, predictions, strict=True)]
    shared = contexts[0].options
    ratios_query = ComparisonQuery(
        baseline=ComparedScenario(scenarios[0]),
        candidate=ComparedScenario(scenarios[1]),
        times=[shared.time or 0],
        quantiles=options.fractions,
        confidence=shared.confidence,
        bounds=shared.bounds,
        time_unit=contexts[1].unit,
    )
    comparison = compare(subjects[0].model, subjects[1].model, ratios_query, limits)

    estimates = comparison.estimates
    contrasts = [_ratio(estimates["quantile_ratio"], index) for index in range(len(options.fractions))]
    contrasts.append(_ratio(estimates["mttf_ratio"], 0))
    if shared.time:
        contrasts.insert(0, _difference(estimates["survival_difference"]))
    warnings = [about(side, each) for side, own in zip(SIDES, predictions, strict=True) for each in warnings_of(own)]
    warnings += [each for each in comparison.warnings if each["code"] == "bounds_fallback"]
    return {
        "contexts": contexts,
        "rows": [Row(pair, *contrast) for pair, contrast in zip(zip(*figures, strict=True), contrasts, strict=True)],
        "bounds": bounds_of(comparison),
        "warnings": by_headline(warnings),
    }


def _own_covariates(side: str, subject: PlotSubject, query: Mapping[str, str]) -> dict[str, str]:
    prefix = f"{side}."
    given = {name.removeprefix(prefix): value for name, value in query.items() if name.startswith(prefix)}
    given = {column: value for column, value in given.items() if value.strip()}
    for column in given:
        if column not in subject.columns:
            detail = (
                f"{subject.title} does not use {column}. Its covariates are: {', '.join(subject.columns) or 'none'}."
            )
            raise Refusal("invalid_request", detail, at=pointer(prefix + column))
    return given


def _scenario(context: PlotContext) -> Json:
    """The covariates, as the whole version takes them."""
    return context.subject.levels | context.covariates


def _ratio(estimate: Estimate, index: int) -> tuple[str, str | None, str | None]:
    ratio, lower, upper = values_of(estimate, index)
    if not 0 < ratio < math.inf:  # one side's figure is not known
        return "Not known", None, None
    return f"× {number(ratio)}", bounds_text(lower, upper), _verdict(lower, upper, even=1)


def _difference(estimate: Estimate) -> tuple[str, str | None, str | None]:
    """Of two reliabilities, in percentage points."""
    difference, lower, upper = (100 * value for value in values_of(estimate))
    if math.isnan(difference):
        return "Not known", None, None
    sign = "+" if difference > 0 else ""
    return f"{sign}{number(difference)} points", bounds_text(lower, upper), _verdict(lower, upper, even=0)


def _verdict(lower: float, upper: float, even: float) -> str | None:
    if lower > even:
        return "better"
    return "worse" if upper < even else None
