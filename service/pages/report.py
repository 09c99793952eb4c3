"""The values that fill a version's report: its key figures, warnings and checks, and the request behind them."""

import json
import shlex
from collections.abc import Iterator, Mapping
from urllib.parse import urlencode

from service.pages.key_figures import FigureOptions, key_figures, prediction_fields, values_of, warnings_of
from service.pages.query_string import FIGURE_OPTIONS, OPTIONS, option_name, split_query
from wearout.core.errors import ModelWarning, WarningCode
from wearout.core.types import Json
from wearout.diagnostics.score_tests import LEVEL
from wearout.plots.context import PlotContext, PlotSubject
from wearout.plots.groups import by_condition
from wearout.plots.kinds import KINDS, kinds_for
from wearout.plots.wording import bounds_of
from wearout.queries.base import allow_non_finite
from wearout.queries.outputs import INCIDENCE, mode_of
from wearout.queries.predict import Prediction

_MOST_CONDITIONS = 24
_LONGEST_DEFINITION = 6000  # characters
_UNBOUNDED = (
    "The data sets no limit to it, or the tail is too heavy for a mean. Go by the lower bounds and the B10 life."
)

HEADLINES: dict[WarningCode, str] = {
    "covariate_extrapolation": "These conditions were not tested",
    "time_extrapolation": "Some figures lie outside the ages observed",
    "tail_extrapolation": "The mean life rests on an assumed tail",
    "few_failures": "There are few failures",
    "new_level": "The version never saw this level",
    "no_failures": "No unit failed",
    "monotone_likelihood": "The data sets no limit to an effect",
    "aliased_term": "A term was dropped",
    "non_proportional_hazards": "An effect changes with age",
    "nonlinear_effect": "An effect is not a straight line",
    "poor_fit": "The model fits the data badly",
    "failed_backtest": "A forecast from a past date did not come true",
    "weakly_determined": "The data does not pin the model down",
    "rows_dropped": "Some rows were left out",
    "unused_column": "A column that may matter was not used",
    "uncertain_reading": "The table may have been misread",
    "coarse_times": "The failure ages look rounded",
    "damage_ignored": "Earlier loads are taken to have left no damage",
    "infinite_value": "A figure or a bound has no finite value",
    "bounds_fallback": "The bounds may be too narrow",
}


def about_version(subject: PlotSubject, query: Mapping[str, str]) -> Json:
    """The part that holds whatever was asked, so that a refused what-if still has its form."""
    document = subject.document
    modes = document.get("modes") or {}
    definition = json.dumps(document.get("definition"), ensure_ascii=False)
    return {
        "version": document,
        "reference": subject.title,
        "damage": subject.damage,
        "level_columns": [column for column, each in document["covariates"].items() if each["type"] == "level"],
        "query": query,
        "compared_as": {f"baseline.{column}": query[column] for column in subject.columns if query.get(column)},
        "options": _option_fields(subject, query),
        "checks": list(_checks(document["diagnostics"] or {})),
        "checks_by_mode": {name: list(_checks(each.get("diagnostics") or {})) for name, each in modes.items()},
        "components": subject.components,
        "training": json.dumps(document.get("request"), ensure_ascii=False),
        "definition": definition if len(definition) <= _LONGEST_DEFINITION else None,
    }


@allow_non_finite
def at_covariates(
    context: PlotContext, options: FigureOptions, query: Mapping[str, str], address: str, *, with_key: bool
) -> Json:
    """The part at the chosen covariates. Its figures are the answer to the request to `address` that it shows."""
    fields = prediction_fields(context, options)
    prediction = context.predict(**fields)
    return {
        "context": context,
        "asked": options,
        "figures": key_figures(context, options, prediction),
        "bounds": bounds_of(prediction),
        "warnings": by_headline(warnings_of(prediction)),
        "command": _curl_command(address, _request_body(context, fields, prediction), with_key),
        "conditions": by_condition(context, _MOST_CONDITIONS) if context.covariates else None,
        **plots_of(context, query),
        **_incidence(context),
    }


def plots_of(context: PlotContext, query: Mapping[str, str]) -> Json:
    query, _ = split_query(query, context.subject.columns.keys() | context.subject.levels, FIGURE_OPTIONS)
    query_string = urlencode(sorted((name, value) for name, value in query.items() if value.strip()))
    return {
        "plots": {name: KINDS[name].caption for name in kinds_for(context.subject)},
        "plot_query": f"?{query_string}" if query_string else "",
    }


def _incidence(context: PlotContext) -> Json:
    """Each failure mode's, with its bounds, at the age that was asked or else at the end of the data."""
    if not context.model.modes:
        return {}
    age = context.options.time or context.horizon
    estimates = context.predict(times=[age], quantiles=[], outputs=[INCIDENCE]).estimates
    return {"incidence_age": age, "incidence": {mode_of(name): values_of(each) for name, each in estimates.items()}}


def _option_fields(subject: PlotSubject, query: Mapping[str, str]) -> Json:
    """For each option, the name of its field in the form and what was typed there."""
    typed = {name.lstrip("_"): value for name, value in query.items() if name not in subject.columns}
    return {
        option: {"name": option_name(option, subject.columns), "value": typed.get(option, "")}
        for option in (*OPTIONS, *FIGURE_OPTIONS)
    }


def by_headline(warnings: list[ModelWarning]) -> dict[str, list[str]]:
    """The details under each headline, each once."""
    sections: dict[str, list[str]] = {}
    for warning in warnings:
        headline = HEADLINES.get(warning["code"], "Take care")
        detail = _UNBOUNDED if warning["code"] == "infinite_value" else warning["detail"]
        details = sections.setdefault(headline, [])
        if detail not in details:
            details.append(detail)
    return sections


def _checks(diagnostics: Json) -> Iterator[Json]:
    """Each test that has a p-value, with the assumption that it tests and its verdict."""
    proportional_hazards = diagnostics.get("proportional_hazards") or {}
    tests = {
        "The model fits the data": diagnostics.get("goodness_of_fit"),
        "The first failures do not come too soon": diagnostics.get("early_failures"),
        "Failures do not level off": diagnostics.get("levelling_off"),
        "Hazard ratios stay the same with age": proportional_hazards.get("global"),
    }
    for term, test in (diagnostics.get("nonlinear_effect") or {}).items():
        tests[f"The effect of {term} is straight"] = test
    for claim, test in tests.items():
        if test and test["p_value"] is not None:
            yield test | {"claim": claim, "rejected": test["p_value"] < LEVEL}


def _request_body(context: PlotContext, fields: Json, prediction: Prediction) -> Json:
    """The request that gives this prediction, without the fields that say nothing."""
    asked = context.query_fields() | {"covariates": context.subject.levels | context.covariates}
    shared = {name: value for name, value in asked.items() if value not in (None, {}, "auto")}
    body = {"model": context.subject.title} | shared | fields
    if context.model.uncertainties and prediction.bounds == "none":  # they may have been too much work
        body["bounds"] = "none"
    return body


def _curl_command(address: str, body: Json, with_key: bool) -> str:
    fields = [f"{json.dumps(name)}: {json.dumps(value, ensure_ascii=False)}" for name, value in body.items()]
    one_field_to_a_line = "{" + ",\n       ".join(fields) + "}"
    lines = [f"curl {shlex.quote(address)}"]
    if with_key:
        lines.append('-H "Authorization: Bearer $WEAROUT_API_KEY"')
    lines.append("-H 'Content-Type: application/json'")
    lines.append(f"-d {shlex.quote(one_field_to_a_line)}")
    return " \\\n  ".join(lines)
