"""What a version's report says."""

import json
import shlex
from collections.abc import Iterator, Mapping
from typing import NamedTuple
from urllib.parse import urlencode

import numpy as np

from wearout.core.errors import ModelWarning, WarningCode
from wearout.core.types import Json
from wearout.diagnostics.score_tests import LEVEL
from wearout.models.systems.model import SystemModel
from wearout.plots.context import PlotContext, PlotSubject
from wearout.plots.groups import by_condition
from wearout.plots.kinds import KINDS, kinds_for
from wearout.plots.query import OPTIONS, option_name
from wearout.plots.wording import bounds_name, life_name, number, percent, plain

_FRACTIONS = [0.1, 0.5]
_MOST_CONDITIONS = 24
_MOST_DEFINITION = 6000  # characters
_UNBOUNDED = (
    "The data sets no limit to it, or the tail is too heavy for a mean. Go by the lower bounds and the B10 life."
)

HEADLINES: dict[WarningCode, str] = {
    "covariate_extrapolation": "These conditions were not tested",
    "time_extrapolation": "Some figures lie outside the ages observed",
    "tail_extrapolation": "The mean life rests on an assumed tail",
    "few_failures": "There are few failures",
    "no_failures": "No unit failed",
    "monotone_likelihood": "The data sets no limit to an effect",
    "aliased_term": "A term was dropped",
    "non_proportional_hazards": "An effect changes with age",
    "nonlinear_effect": "An effect is not a straight line",
    "poor_fit": "The model fits the data badly",
    "rows_dropped": "Some rows were left out",
    "unused_column": "A column that may matter was not used",
    "uncertain_reading": "The table may have been misread",
    "infinite_value": "A figure or a bound has no finite value",
    "bounds_fallback": "The bounds may be too narrow",
}


class Figure(NamedTuple):
    name: str
    value: str
    unit: str
    bounds: tuple[str, str] | None
    meaning: str
    extrapolated: bool


def of_version(version: PlotSubject, query: Mapping[str, str]) -> Json:
    """The part that holds whatever was asked, so that a refused what-if still has its form."""
    names = {option: option_name(option, version.columns) for option in OPTIONS}
    typed = {name.lstrip("_"): value for name, value in query.items() if name not in version.columns}
    definition = json.dumps(version.document.get("definition"), ensure_ascii=False)
    return {
        "version": version.document,
        "reference": version.reference,
        "damage": version.damage,
        "query": query,
        "options": {option: {"name": name, "value": typed.get(option, "")} for option, name in names.items()},
        "checks": list(_checks(version.document["diagnostics"] or {})),
        "components": list(version.model.components.values()) if isinstance(version.model, SystemModel) else [],
        "training": json.dumps(version.document.get("request"), ensure_ascii=False),
        "definition": definition if len(definition) <= _MOST_DEFINITION else None,
    }


@np.errstate(all="ignore")
def of_context(context: PlotContext, query: Mapping[str, str], address: str, *, with_key: bool) -> Json:
    """The part at the chosen covariates. Its figures are the answer to the request that it shows."""
    asked = {"quantiles": _FRACTIONS, "outputs": ["quantiles", "mttf"]}
    if context.time:
        asked |= {"times": [context.time], "outputs": ["survival", "quantiles", "mttf"]}
    answer = context.ask(**asked)
    (result,) = answer["results"]
    bounded = answer["bounds"] != "none"
    body = {"model": context.version.reference} | context.request(**asked)
    body |= {"bounds": "none"} if context.model.uncertainties and not bounded else {}
    given = urlencode(sorted((name, value) for name, value in query.items() if value.strip()))
    return {
        "context": context,
        "figures": list(_figures(context, result)),
        "bounds": bounds_name(answer["confidence"], answer["bounds"]) if bounded else None,
        "warnings": _in_plain_words(result["warnings"]),
        "command": _command(address, body, with_key),
        "plots": {name: KINDS[name].reading for name in kinds_for(context.version)},
        "plot_query": f"?{given}" if given else "",
        "conditions": by_condition(context, _MOST_CONDITIONS) if context.covariates else None,
    }


def _figures(context: PlotContext, result: Json) -> Iterator[Figure]:
    def figure(name: str, output: str, at: int | tuple[()], meaning: str, age: float | None = None) -> Figure:
        value, lower, upper = (None if end is None else float(np.asarray(end)[at]) for end in result[output].values())
        assert value is not None
        write, unit = (percent, "") if age else (number, context.unit or "time units")
        bounds = (
            None
            if lower is None or not np.isfinite(lower)
            else (write(lower), "100%" if age and upper == 1 else write(upper))
        )
        if not np.isfinite(value):  # "∞ hours" would read as a finding
            return Figure(name, "Not known", "", bounds, meaning, extrapolated=False)
        assumed = output == "mttf" and any(each.get("tail_share", 0) > 0.05 for each in result["warnings"])
        beyond = context.outside_data or assumed or (age or value) > context.horizon
        return Figure(name, write(value), unit, bounds, meaning, beyond)

    if context.time:
        age = f"{plain(context.time)} {context.unit or 'time units'}"
        yield figure("Reliability", "survival", 0, f"Share still working at {age}", context.time)
    for place, fraction in enumerate(_FRACTIONS):
        yield figure(life_name(fraction), "quantiles", place, f"Age by which {fraction:.0%} have failed")
    yield figure("MTTF", "mttf", (), "Mean time to failure")


def _in_plain_words(cautions: list[ModelWarning]) -> dict[str, list[str]]:
    """The details under each headline."""
    details: dict[str, list[str]] = {}
    for warning in cautions:
        detail = _UNBOUNDED if warning["code"] == "infinite_value" else warning["detail"]
        alike = details.setdefault(HEADLINES.get(warning["code"], "Take care"), [])
        alike += [detail] * (detail not in alike)
    return details


def _checks(diagnostics: Json) -> Iterator[Json]:
    hazards = diagnostics.get("proportional_hazards") or {}
    tests = {
        "The model fits the data": diagnostics.get("goodness_of_fit"),
        "Hazard ratios stay the same with age": hazards.get("global"),
    }
    tests |= {f"The effect of {term} is straight": t for term, t in (diagnostics.get("nonlinear_effect") or {}).items()}
    for claim, test in tests.items():
        if test and test["p_value"] is not None:
            yield test | {"claim": claim, "rejected": test["p_value"] < LEVEL}


def _command(address: str, body: Json, with_key: bool) -> str:
    fields = ",\n       ".join(
        f"{json.dumps(key)}: {json.dumps(value, ensure_ascii=False)}" for key, value in body.items()
    )
    lines = [
        f"curl {shlex.quote(address)}",
        "-H 'Content-Type: application/json'",
        f"-d {shlex.quote(f'{{{fields}}}')}",
    ]
    if with_key:
        lines.insert(1, '-H "Authorization: Bearer $WEAROUT_API_KEY"')
    return " \\\n  ".join(lines)
