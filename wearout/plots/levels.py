"""Plots of a model with `by`: which level a plot is of, and the B10 life of each level."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from wearout.core.errors import Refusal
from wearout.core.limits import Limits
from wearout.core.progress import checkpoint
from wearout.core.types import Json
from wearout.life.levels import chosen_level, level_covariate, needs_level, rows_of_level
from wearout.life.scenario_batch import ScenarioBatch
from wearout.plots.context import PlotContext, PlotOptions, PlotSubject
from wearout.plots.wording import bounds_of

B10 = 0.1
MOST_SEPARATE_RANKED = 200  # separate fits are loaded and asked one at a time

_EXTRAPOLATIONS = ("time_extrapolation", "covariate_extrapolation")


def context_of_level(subject: PlotSubject, given: Json, options: PlotOptions, limits: Limits) -> PlotContext:
    """Of the level that is `given`, or else of the reference level. A model without levels stays as it is."""
    while column := subject.model.by:  # a system's components may have different columns
        level = chosen_level(subject.model, given)
        remark = "" if column in given else " (reference level)"
        if level not in level_covariate(subject.model).levels:
            remark = " (never seen)"
        named = subject.named_levels | {column: level + remark}
        subject = replace(_of_level(subject, column, level), named_levels=named)
    given = {column: value for column, value in given.items() if column not in subject.levels}
    return PlotContext(subject, given, options, limits)


def _of_level(subject: PlotSubject, column: str, level: str) -> PlotSubject:
    """With that level's own model, rows and summary."""
    model = subject.model.of_level(level)
    subject_of_level = replace(subject, model=model, levels=subject.levels | {column: level})
    if not subject.lists_levels:
        return subject_of_level

    unseen = {"parameters": None, "units": 0, "failures": 0}
    listed = next((each for each in subject.model.level_table() if each["level"] == level), unseen)
    described = model.describe()
    document = {**subject.document, **described, "levels": None, "fit": None, "diagnostics": {}}
    document["parameters"] = listed["parameters"]
    document["data"] = {"units": listed["units"], "failures": listed["failures"]}
    table = None if subject.table is None else subject.table[rows_of_level(subject.table, column, level)]
    has_aged = table is not None and table.last_seen.any()
    return replace(subject_of_level, document=document, table=table if has_aged else None)


class LevelLife(NamedTuple):
    """A bound that is absent is nan."""

    estimate: float
    lower: float
    upper: float
    is_extrapolated: bool
    bounds: str | None  # their name, such as "95% Wald bounds"


def can_rank_all(context: PlotContext, levels: Sequence[Json]) -> bool:
    return not needs_level(context.model) or len(levels) <= MOST_SEPARATE_RANKED


def b10_estimates(context: PlotContext, levels: Sequence[Json]) -> dict[str, float]:
    """At the context's other covariates. A level that has no answer there is left out."""
    column = context.model.by
    assert column is not None
    cum_hazard = np.full((1, 1, 1), -np.log1p(-B10))
    estimates: dict[str, float] = {}
    for names in _asked_together(context, levels):
        covariates = {name: np.full(len(names), value, object) for name, value in context.covariates.items()}
        covariates[column] = np.array(names, object)
        batch = ScenarioBatch.steady(covariates, np.zeros(len(names)), context.unit)
        with suppress(Refusal):
            lives = context.model.curve(batch, {}).inverse_cumulative_hazard(cum_hazard)
            estimates.update(zip(names, lives.ravel().tolist(), strict=True))
    return {name: life for name, life in estimates.items() if not np.isnan(life)}


def b10_lives(context: PlotContext, levels: Sequence[Json]) -> dict[str, LevelLife]:
    """As `b10_estimates`, but as a prediction gives them, so only for a few levels."""
    column = context.model.by
    others = {name: value for name, value in context.covariates.items() if name != column}
    lives = {}
    for names in _asked_together(context, levels):
        try:
            prediction = context.predict(
                covariates=others, grid={column: names}, times=[0], quantiles=[B10], outputs=["quantiles"]
            )
        except Refusal:
            if needs_level(context.model):  # its own rows lacked a category, or its fit lacks these bounds
                continue
            raise
        quantiles = prediction.estimates["quantiles"]
        for row, (name, warnings) in enumerate(zip(names, prediction.scenario_warnings, strict=True)):
            estimate, lower, upper = (np.nan if part is None else float(part[row, 0]) for part in quantiles)
            is_extrapolated = any(warning["code"] in _EXTRAPOLATIONS for warning in warnings)
            lives[name] = LevelLife(estimate, lower, upper, is_extrapolated, bounds_of(prediction))
    return lives


def bounds_of_lives(lives: Sequence[LevelLife]) -> str | None:
    """Separate fits may differ in their method."""
    return " or ".join(dict.fromkeys(life.bounds for life in lives if life.bounds)) or None


def _asked_together(context: PlotContext, levels: Sequence[Json]) -> Iterator[list[str]]:
    """The names of those that were fitted: all at once, or each separate fit alone."""
    names = [level["level"] for level in levels if not level["error"]]
    if needs_level(context.model):
        for name in names:
            checkpoint()
            yield [name]
    elif names:
        yield names
