"""Separation: naming the effects that have no finite estimate, because the likelihood is monotone in them."""

from collections.abc import Sequence

import numpy as np

from wearout.core.types import Floats
from wearout.data.life_data import LifeData
from wearout.terms.covariate import Categorical
from wearout.terms.design import Design
from wearout.terms.expansion import Factor, Term, term_name

KEEP_THE_ROWS = (
    "Keep all the rows, since survivors are evidence of long life. "
    "Merge levels or drop the term only if it is known to make no difference."
)

_NEGLIGIBLE = 1e-4  # as a share of the largest change in a coefficient


def levels_without_failures(design: Design, data: LifeData) -> list[Factor]:
    """Among the categories that have a main effect."""
    found = []
    for category in _categories_with_main_effects(design):
        codes = category.encode(data.covariates[category.column])
        failures = np.bincount(codes[data.failed], minlength=len(category.levels))
        found += [Factor(category.column, level=category.levels[code]) for code in np.flatnonzero(failures == 0)]
    return found


def separated_terms(design: Design, direction: Floats, without_failures: Sequence[Factor]) -> str:
    """The names of the terms whose coefficients diverge as those of the design's matrix go in `direction`.

    The levels `without_failures` are named first, and stand for every term that uses their column.
    """
    diverging = _diverging_terms(design, direction)
    explained_columns = {level.column for level in without_failures}
    levels = list(without_failures)
    for category in _categories_with_main_effects(design):
        changes = {level: diverging.pop((Factor(category.column, level=level),), 0.0) for level in category.levels}
        if category.column not in explained_columns:
            levels += [Factor(category.column, level=level) for level in _separated_levels(changes, category.reference)]
    others = [term for term in diverging if explained_columns.isdisjoint(factor.column for factor in term)]
    return ", ".join([level.name for level in levels] + [term_name(term) for term in others])


def _diverging_terms(design: Design, direction: Floats) -> dict[Term, float]:
    """The terms whose coefficients change along `direction`, with each one's change."""
    changes = design.to_term_coefficients @ direction
    sizes = np.abs(changes) / np.linalg.norm(design.to_term_coefficients, axis=1)  # free of the terms' units
    return {
        term: change
        for term, change, size in zip(design.kept_terms, changes, sizes, strict=True)
        if size > _NEGLIGIBLE * sizes.max()
    }


def _categories_with_main_effects(design: Design) -> list[Categorical]:
    columns = {term[0].column for term in design.kept_terms if len(term) == 1}
    return [each for each in design.covariates if isinstance(each, Categorical) and each.column in columns]


def _separated_levels(changes: dict[str, float], reference: str) -> list[str]:
    """The levels outside the largest group whose coefficients change alike. In a tie, the reference's group stays.

    The reference level has no coefficient: when it is the separated one, those of all the others change together.
    """
    tolerance = _NEGLIGIBLE * max(map(abs, changes.values()))

    def unlike(anchor: str) -> list[str]:
        return [level for level, change in changes.items() if abs(change - changes[anchor]) > tolerance]

    return min(map(unlike, [reference, *changes]), key=len)
