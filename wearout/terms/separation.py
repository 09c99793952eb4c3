"""Names for an effect that has no finite estimate."""

from collections.abc import Sequence

import numpy as np

from wearout.core.types import Floats
from wearout.data.life_data import LifeData
from wearout.terms.covariate import Categorical
from wearout.terms.design import Design
from wearout.terms.expansion import Factor, term_name

KEEP_THE_ROWS = (
    "Keep all the rows, since survivors are evidence of long life. "
    "Merge levels or drop the term only if it is known to make no difference."
)

_STILL = 1e-4  # of the largest move


def levels_without_failures(design: Design, data: LifeData) -> list[Factor]:
    """Of the categories that have an effect of their own."""
    found = []
    for category in _categories(design):
        codes = category.encode(data.covariates[category.column])
        failures = np.bincount(codes[data.failed], minlength=len(category.levels))
        found += [Factor(category.column, level=category.levels[code]) for code in np.flatnonzero(failures == 0)]
    return found


def separated_terms(design: Design, direction: Floats, without_failures: Sequence[Factor]) -> str:
    """The terms that move as the coefficients of the design's matrix go in `direction`.

    A reference level has no coefficient: when it runs off, those of all the other levels move together.
    """
    moves = design.to_term_coefficients @ direction
    sizes = np.abs(moves) / np.linalg.norm(design.to_term_coefficients, axis=1)
    terms = [term for term, kept in zip(design.terms, design.kept, strict=True) if kept]
    moving = {term: move for term, move, size in zip(terms, moves, sizes, strict=True) if size > _STILL * sizes.max()}

    explained = {level.column for level in without_failures}
    levels = list(without_failures)
    for category in _categories(design):
        own = {level: moving.pop((Factor(category.column, level=level),), 0.0) for level in category.levels}
        if category.column not in explained:
            levels += [Factor(category.column, level=level) for level in _apart(own, category.reference)]
    others = [term for term in moving if explained.isdisjoint(factor.column for factor in term)]
    return ", ".join([*(level.name for level in levels), *map(term_name, others)])


def _categories(design: Design) -> list[Categorical]:
    alone = {term[0].column for term, kept in zip(design.terms, design.kept, strict=True) if kept and len(term) == 1}
    return [each for each in design.covariates if isinstance(each, Categorical) and each.column in alone]


def _apart(moves: dict[str, float], reference: str) -> list[str]:
    """The levels outside the largest group that moves together. In a tie, the reference level's group stays."""
    tolerance = _STILL * max(map(abs, moves.values()))

    def apart_from(anchor: str) -> list[str]:
        return [level for level, move in moves.items() if abs(move - moves[anchor]) > tolerance]

    return min(map(apart_from, [reference, *moves]), key=len)
