"""The values that fill a version's report: its key figures, warnings and checks, and the request behind them."""

import json
import math
import shlex
from collections.abc import Iterator, Mapping
from typing import NamedTuple
from urllib.parse import urlencode

from service.pages.query_string import OPTIONS, option_name
from wearout.bounds.estimate import Estimate
from wearout.core.errors import ModelWarning, WarningCode
from wearout.core.types import Json
from wearout.diagnostics.score_tests import LEVEL
from wearout.plots.context import PlotContext, PlotSubject
from wearout.plots.groups import by_condition
from wearout.plots.kinds import KINDS, kinds_for
from wearout.plots.wording import bounds_of, life_name, number, percent, plain
from wearout.queries.base import allow_non_finite
from wearout.queries.outputs import INCIDENCE, mode_of
from wearout.queries.predict import Prediction

_FRACTIONS = [0.1, 0.5]
_MOST_CONDITIONS = 24
_LONGEST_DEFINITION = 6000  # characters
_NOTABLE_TAIL_SHARE = 0.05  # of the mean life; with more than this past the data, the mean counts as extrapolated
_NOT_KNOWN = "Not known"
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


class KeyFigure(NamedTuple):
    """One card at the top of the report, as text."""

    name: str
    value: str
    unit: str
    bounds: tuple[str, str] | None
    meaning: str
    extrapolated: bool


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
        "options": _option_fields(subject, query),
        "checks": list(_checks(document["diagnostics"] or {})),
        "checks_by_mode": {name: list(_checks(each.get("diagnostics") or {})) for name, each in modes.items()},
        "components": subject.components,
        "training": json.dumps(document.get("request"), ensure_ascii=False),
        "definition": definition if len(definition) <= _LONGEST_DEFINITION else None,
    }


@allow_non_finite
def at_covariates(context: PlotContext, query: Mapping[str, str], address: str, *, with_key: bool) -> Json:
    """The part at the chosen covariates. Its figures are the answer to the request to `address` that it shows."""
    fields: Json = {"quantiles": _FRACTIONS, "outputs": ["quantiles", "mttf"]}
    if context.model.is_repairable:
        fields = {"times": [context.options.time or context.horizon], "outputs": ["expected_failures", "hazard"]}
    elif context.options.time:
        fields["times"] = [context.options.time]
        fields["outputs"].insert(0, "survival")
    prediction = context.predict(**fields)
    warnings = prediction.warnings + prediction.scenario_warnings[0]
    return {
        "context": context,
        "figures": list(_key_figures(context, prediction, warnings)),
        "bounds": bounds_of(prediction),
        "warnings": by_headline(warnings),
        "command": _curl_command(address, _request_body(context, fields, prediction), with_key),
        "conditions": by_condition(context, _MOST_CONDITIONS) if context.covariates else None,
        **plots_of(context, query),
        **_incidence(context),
    }


def plots_of(context: PlotContext, query: Mapping[str, str]) -> Json:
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
    return {"incidence_age": age, "incidence": {mode_of(name): _values(each) for name, each in estimates.items()}}


def _option_fields(subject: PlotSubject, query: Mapping[str, str]) -> Json:
    """For each option, the name of its field in the form and what was typed there."""
    typed = {name.lstrip("_"): value for name, value in query.items() if name not in subject.columns}
    return {
        option: {"name": option_name(option, subject.columns), "value": typed.get(option, "")} for option in OPTIONS
    }


def _key_figures(context: PlotContext, prediction: Prediction, warnings: list[ModelWarning]) -> Iterator[KeyFigure]:
    estimates = prediction.estimates
    if context.model.is_repairable:
        yield from _repair_figures(context, prediction)
        return
    if context.options.time:
        yield _reliability_figure(context, estimates["survival"], context.options.time)
    for index, fraction in enumerate(_FRACTIONS):
        meaning = f"Age by which {fraction:.0%} have failed"
        yield _life_figure(context, life_name(fraction), meaning, _values(estimates["quantiles"], index))
    rests_on_tail = any(warning.get("tail_share", 0) > _NOTABLE_TAIL_SHARE for warning in warnings)
    yield _life_figure(context, "MTTF", "Mean time to failure", _values(estimates["mttf"]), rests_on_tail=rests_on_tail)


def _repair_figures(context: PlotContext, prediction: Prediction) -> Iterator[KeyFigure]:
    """At the age that was asked, or else at the end of the data."""
    age, unit = prediction.times.item(), context.unit or "time units"
    extrapolated = context.outside_data or age > context.horizon
    at_age = f"{plain(age)} {unit}"
    count, rate = prediction.estimates["expected_failures"], prediction.estimates["hazard"]
    for name, estimate, its_unit, meaning in (
        ("Expected failures", count, "", f"Of an average machine, from new to {at_age}"),
        ("Rate of failures", rate, f"/ {unit}", f"At the age of {at_age}"),
        ("MTBF", rate.falling(lambda each: 1 / each), unit, "Mean time between failures at that rate"),
    ):
        value, lower, upper = _values(estimate)
        bounds = (number(lower), number(upper)) if math.isfinite(lower) else None
        yield KeyFigure(name, number(value), its_unit, bounds, meaning, extrapolated)


def _values(estimate: Estimate, index: int = 0) -> list[float]:
    """The estimate, lower bound and upper bound of the one scenario. A bound that is absent is nan."""
    return [math.nan if part is None else float(part[0, index]) for part in estimate]


def _reliability_figure(context: PlotContext, survival: Estimate, age: float) -> KeyFigure:
    value, lower, upper = _values(survival)
    meaning = f"Share still working at {plain(age)} {context.unit or 'time units'}"
    bounds = None
    if math.isfinite(lower):
        bounds = (percent(lower), "100%" if upper == 1 else percent(upper))
    if not math.isfinite(value):
        return KeyFigure("Reliability", _NOT_KNOWN, "", bounds, meaning, extrapolated=False)
    extrapolated = context.outside_data or age > context.horizon
    return KeyFigure("Reliability", percent(value), "", bounds, meaning, extrapolated)


def _life_figure(
    context: PlotContext, name: str, meaning: str, values: list[float], *, rests_on_tail: bool = False
) -> KeyFigure:
    life, lower, upper = values
    bounds = (number(lower), number(upper)) if math.isfinite(lower) else None
    if not math.isfinite(life):  # "∞ hours" would read as a finding
        return KeyFigure(name, _NOT_KNOWN, "", bounds, meaning, extrapolated=False)
    extrapolated = context.outside_data or rests_on_tail or life > context.horizon
    return KeyFigure(name, number(life), context.unit or "time units", bounds, meaning, extrapolated)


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
