"""Scenarios by their level of `by`, each with that level's own model."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple, cast

import numpy as np

from wearout.core.errors import Refusal, pointer
from wearout.core.progress import checkpoint
from wearout.core.types import Ints
from wearout.data.life_data import Category, LifeData
from wearout.life.model import LifeModel
from wearout.life.scenario_batch import ScenarioBatch
from wearout.terms.covariate import Categorical
from wearout.terms.level import Level


class LevelScenarios(NamedTuple):
    level: str
    model: LifeModel
    rows: Ints  # in the whole batch
    batch: ScenarioBatch


def level_covariate(model: LifeModel) -> Level:
    """Of a model with `by`."""
    return next(each for each in model.covariates if isinstance(each, Level) and each.column == model.by)


def chosen_level(model: LifeModel, covariates: Mapping[str, Any]) -> str:
    """Of a model with `by`: the level among these covariates, or else the reference level, as the model spells it."""
    covariate = level_covariate(model)
    value = covariates.get(covariate.column, covariate.reference)
    try:
        covariate.check(value)
    except Refusal as refusal:
        raise Refusal(refusal.code, refusal.detail, at=pointer("covariates", covariate.column)) from None
    return covariate.name(value)


def rows_of_level(data: LifeData, column: str, level: str) -> Ints:
    """In a training table. `level` is spelt as there; one that it lacks has no rows."""
    category = cast(Category, data.covariates[column])
    code = category.levels.index(level) if level in category.levels else -1
    return np.flatnonzero(category.codes == code)


def needs_level(model: LifeModel) -> bool:
    """Whether its levels have separate fits, so that only `of_level` gives bounds."""
    return model.by is not None and any(fit.needs_level for fit in model.uncertainties)


def split_by_level(model: LifeModel, batch: ScenarioBatch) -> Iterator[LevelScenarios]:
    """For a model with `by`, in the order in which the levels first occur."""
    covariate = level_covariate(model)
    values = batch.covariates[covariate.column]
    names = {value: covariate.name(value) for value in set(values.ravel().tolist())}
    rows_of: dict[str, list[int]] = {}
    for row, (first, *later) in enumerate(values.tolist()):
        if any(names[value] != names[first] for value in later):
            detail = f"A unit keeps its level of {covariate.column} for life, so a profile or cycle cannot change it."
            raise Refusal("invalid_request", detail)
        rows_of.setdefault(names[first], []).append(row)

    for level, listed in rows_of.items():
        checkpoint()
        rows = np.array(listed)
        own = LevelScenarios(level, model.of_level(level), rows, batch[rows])
        _check_categories(own, covariate.column)
        yield own


def model_of_scenario(model: LifeModel, batch: ScenarioBatch) -> LifeModel:
    """For a batch of one: the model of its level, if the model has levels."""
    while model.by is not None:  # a system's components may have different columns
        model = next(split_by_level(model, batch)).model
    return model


def _check_categories(scenarios: LevelScenarios, column: str) -> None:
    """A separate fit knows only the categories that its own rows had."""
    for covariate in scenarios.model.covariates:
        if isinstance(covariate, Categorical):
            for value in set(scenarios.batch.by_row[covariate.column].tolist()):
                try:
                    covariate.check(value)
                except Refusal as refusal:
                    raise Refusal(refusal.code, f"For {column} {scenarios.level!r}: {refusal.detail}") from None
