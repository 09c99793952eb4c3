"""The queries that an old model answers and a new one would refuse, or would read in another unit of time."""

from collections.abc import Iterator, Sequence
from itertools import product
from math import prod
from typing import Any

import numpy as np

from wearout.bounds.interval_spec import METHODS
from wearout.core.errors import Refusal
from wearout.core.types import Bools, Json
from wearout.core.units import conversion
from wearout.data.faults import listed
from wearout.data.levels import level_key
from wearout.life.damage import CUMULATIVE
from wearout.life.levels import level_covariate, needs_level
from wearout.life.model import LifeModel
from wearout.life.scenarios import scenario_batch
from wearout.queries.base import allow_non_finite
from wearout.terms.covariate import Categorical, Covariate, Numeric
from wearout.terms.level import Level

_MOST_COMBINATIONS = 4096  # of levels, to try; of more, a sample of this many
_MOST_CHANGES = 20  # to list


def interface_changes(old: LifeModel, new: LifeModel) -> list[str]:
    """A sentence for each kind of query that would break. None if `new` can stand in for `old`."""
    changes = list(_covariate_changes(old, new))
    if not changes:  # the two then take the same scenarios
        by_level = old.by == new.by and (needs_level(old) or needs_level(new))
        changes += _changes_by_level(old, new) if by_level else _fit_changes(old, new)
    return [*_unit_changes(old, new), *_output_changes(old, new), *changes][:_MOST_CHANGES]


def fitted_levels(model: LifeModel) -> list[str]:
    """Of a model with `by`."""
    covariate = level_covariate(model)
    return [level for level in covariate.levels if level not in covariate.errors]


@allow_non_finite
def answers(model: LifeModel, scenarios: Sequence[Json], damage: str | None = None) -> Bools:
    """[scenarios]: whether the model has a curve for each. Covariates that one leaves out take typical values."""
    typical = model.typical_covariates({})
    whole = [scenario | {"covariates": typical | scenario["covariates"], "age": 0} for scenario in scenarios]
    try:
        model.curve(scenario_batch(model.covariates, whole, model.time_unit, damage=damage), {})
    except Refusal:
        if len(scenarios) == 1:
            return np.array([False])
        half = len(scenarios) // 2
        return np.concatenate([answers(model, part, damage) for part in (scenarios[:half], scenarios[half:])])
    return np.ones(len(scenarios), bool)


def _unit_changes(old: LifeModel, new: LifeModel) -> Iterator[str]:
    """Even units that convert count: a query that names none would be answered, but with other numbers."""
    if _is_same_unit(old.time_unit, new.time_unit):
        return
    before, after = (model.time_unit or "no named unit" for model in (old, new))
    yield (
        f"The alias counts time in {before}, and the new version in {after}. "
        "A query's times and ages would be refused, or read in the wrong unit."
    )


def _is_same_unit(first: str | None, second: str | None) -> bool:
    try:
        return (first is None) == (second is None) and conversion(first, second) == 1
    except Refusal:
        return False


def _output_changes(old: LifeModel, new: LifeModel) -> Iterator[str]:
    if old.is_repairable and not new.is_repairable:
        yield "The alias is a repairable machine, and the new version is not, so it has no expected_failures."
    if new.is_repairable and not old.is_repairable:
        yield "The new version is a repairable machine, and the alias is not. It refuses a forecast with replace."
    if old.by is not None and old.by != new.by:
        yield f"The alias has a model for each level of {old.by}, and the new version does not."
    kept = set(map(level_key, new.removable_modes))
    if lost := [mode for mode in old.removable_modes if level_key(mode) not in kept]:
        yield f"The new version lacks the failure modes {listed(lost)}, which without_modes can name today."


def _covariate_changes(old: LifeModel, new: LifeModel) -> Iterator[str]:
    old_columns, new_columns = (dict.fromkeys(each.column for each in model.covariates) for model in (old, new))
    if added := [column for column in new_columns if column not in old_columns]:
        yield f"The new version needs the covariates {listed(added)}, which today's queries do not give."
    if dropped := [column for column in old_columns if column not in new_columns]:
        yield f"The new version does not take the covariates {listed(dropped)}, which today's queries give."
    for covariate in new.covariates:
        if uses := [each for each in old.covariates if each.column == covariate.column]:
            yield from _lost_values(uses, covariate)


def _lost_values(uses: Sequence[Covariate], new: Covariate) -> Iterator[str]:
    """The old model takes a value if all its `uses` of the column do; a system may have several."""

    def is_lost(value: Any) -> bool:
        return all(_takes(use, value) for use in uses) and not _takes(new, value)

    categories = [use for use in uses if isinstance(use, Categorical)]
    if bool(categories) != isinstance(new, Categorical):
        before, after = ("levels", "numbers") if categories else ("numbers", "levels")
        yield f"The alias takes {before} for {new.column}, and the new version {after}."
    elif isinstance(new, Numeric):
        if new.above is not None and is_lost(new.above):
            yield f"The new version refuses a {new.column} of {new.above:g} or less."
        elif new.apart_from is not None and is_lost(new.apart_from):
            yield f"The new version refuses a {new.column} of {new.apart_from:g}."
    else:
        levels = dict.fromkeys(level for category in categories for level in category.levels)
        if lost := list(filter(is_lost, levels)):
            yield f"The new version has no fit for {new.column} {listed(lost)}."
        if all(map(_takes_new_levels, uses)) and not _takes_new_levels(new):
            yield f"The alias answers for a {new.column} that it never saw, and the new version does not."


def _takes(covariate: Covariate, value: Any) -> bool:
    try:
        covariate.check(value)
    except Refusal:
        return False
    return True


def _takes_new_levels(covariate: Covariate) -> bool:
    return isinstance(covariate, Level) and covariate.takes_new


def _changes_by_level(old: LifeModel, new: LifeModel) -> Iterator[str]:
    """A separate fit has categories and bounds of its own. Levels with the same change share a sentence."""
    levels_of_change: dict[str, list[str]] = {}
    for level in fitted_levels(old):
        pair = old.of_level(level), new.of_level(level)
        for change in list(_covariate_changes(*pair)) or _fit_changes(*pair):
            levels_of_change.setdefault(change, []).append(level)
    for change, levels in levels_of_change.items():
        yield f"For {old.by} {listed(levels)}: {change}"


def _fit_changes(old: LifeModel, new: LifeModel) -> Iterator[str]:
    """Of two models that take the same covariates."""
    if lost_methods := [method for method in _bounds_methods(old) if method not in _bounds_methods(new)]:
        yield f"The new version cannot give {' or '.join(lost_methods)} bounds."
    if lost := _lost_scenarios(old, new, _combinations(old)):
        named = [", ".join(f"{column} {level}" for column, level in each["covariates"].items()) for each in lost]
        yield f"The new version has no fit for the combinations {listed(named)}."
    elif _lost_scenarios(old, new, _changing_loads(old), CUMULATIVE):
        yield "The new version cannot take damage: cumulative."


def _bounds_methods(model: LifeModel) -> list[str]:
    """Those that a query may name. Known parameters have no bounds to lose."""
    fits = model.uncertainties
    return [method for method in METHODS if fits and all(method in fit.methods for fit in fits)]


def _lost_scenarios(old: LifeModel, new: LifeModel, scenarios: list[Json], damage: str | None = None) -> list[Json]:
    if not scenarios:
        return []
    refused = [scenarios[at] for at in np.flatnonzero(~answers(new, scenarios, damage))]
    return [refused[at] for at in np.flatnonzero(answers(old, refused, damage))] if refused else []


def _combinations(model: LifeModel) -> list[Json]:
    """Scenarios that combine the levels of its categories. A model with strata knows only some."""
    levels = {each.column: each.levels for each in model.covariates if isinstance(each, Categorical)}
    if len(levels) < 2:
        return []
    if prod(map(len, levels.values())) <= _MOST_COMBINATIONS:
        combinations = list(product(*levels.values()))
    else:
        random = np.random.default_rng(0)
        drawn = [random.choice(each, _MOST_COMBINATIONS).tolist() for each in levels.values()]
        combinations = list(dict.fromkeys(zip(*drawn, strict=True)))
    return [{"covariates": dict(zip(levels, each, strict=True))} for each in combinations]


def _changing_loads(model: LifeModel) -> list[Json]:
    """For each covariate, a scenario in which it changes with age."""
    scenarios = []
    for covariate in model.covariates:
        values = covariate.levels if isinstance(covariate, Categorical) else (covariate.typical, covariate.typical + 1)
        first, last = ({"covariates": {covariate.column: value}} for value in (values[0], values[-1]))
        scenarios.append({"covariates": {}, "profile": [first | {"until": 1.0}, last]})
    return scenarios
