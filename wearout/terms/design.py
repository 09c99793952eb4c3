"""A model's terms, centred and whitened, so that fitting is well scaled whatever the covariates' units."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from wearout.core.caching import cached_property
from wearout.core.errors import ModelWarning, Refusal, within
from wearout.core.types import Bools, Floats
from wearout.data.life_data import LifeData
from wearout.terms.covariate import Covariate, Numeric, categorical, observed
from wearout.terms.expansion import Term, expand, term_name
from wearout.terms.request import Effect, TermRequest, wanted_columns

# A term repeats earlier ones when they leave less than this share of its variance unexplained.
_ALIASED = 1e-12
_MOST_CELLS = 250_000_000
_FEW_CELLS = 5_000_000
_BLOCK = 4096

Columns = Mapping[str, Any]  # arrays of one shape, or the columns of LifeData


@dataclass(frozen=True, eq=False)
class Design:
    """Models work on the rows of `matrix`; `named` turns their coefficients back into those of the terms."""

    covariates: tuple[Covariate, ...]
    terms: tuple[Term, ...]
    kept: Bools  # for each term: False where it repeats earlier ones
    centre: Floats
    basis: Floats  # [kept terms, terms]
    aliases: Floats  # [dropped terms, terms]: combinations that were zero on every training row

    @property
    def size(self) -> int:
        return len(self.basis)

    @cached_property
    def names(self) -> list[str]:
        return [term_name(term) for term, kept in zip(self.terms, self.kept, strict=True) if kept]

    @cached_property
    def ranges(self) -> tuple[list[Numeric], Floats, Floats]:
        """The covariates with a trained range, and its low and high ends as [covariates, 1, 1]."""
        ranged = [each for each in self.covariates if isinstance(each, Numeric) and each.low is not None]
        low, high = np.array([(each.low, each.high) for each in ranged], float).T.reshape(2, -1, 1, 1)
        return ranged, low, high

    @property
    def dropped(self) -> list[str]:
        return [term_name(term) for term, kept in zip(self.terms, self.kept, strict=True) if not kept]

    @property
    def to_term_coefficients(self) -> Floats:
        """The matrix that takes coefficients of `matrix` to coefficients of `names`."""
        return self.basis[:, self.kept].T

    @property
    def origin(self) -> Floats:
        """The column of `matrix` at which every term is zero."""
        return -self.basis @ self.centre

    def matrix(self, columns: Columns, rows: int) -> Floats:
        """[size, rows]"""
        return self.basis @ self._centred(columns, rows)

    def breaks_aliases(self, columns: Columns, rows: int) -> Bools:
        """[dropped terms, rows]: where a row leaves the pattern that made a term redundant in training."""
        return np.abs(self.aliases @ self._centred(columns, rows)) > 1e-3

    def warnings(self) -> list[ModelWarning]:
        advice = (
            "is constant or repeats earlier terms to six digits, so it was dropped. Remove it, or add data that "
            "varies it. If it is a power of a column far from zero, such as a year, count that from near its range."
        )
        return [ModelWarning(code="aliased_term", detail=f"{name} {advice}") for name in self.dropped]

    def _centred(self, columns: Columns, rows: int) -> Floats:
        values = _evaluate(self.terms, self.covariates, columns, rows)
        values -= self.centre[:, None]
        return values


def fitted_design(requests: Sequence[TermRequest], data: LifeData, groups: Any = None) -> tuple[Design, Floats]:
    """The design for training data, and its matrix. With `groups` (a code for each row, such as its stratum),
    a term that is constant within every group counts as aliased too."""
    covariates, terms = observed_terms(requests, data)
    values = _evaluate(terms, covariates, data.covariates, len(data))
    centre = values.mean(axis=1)
    values -= centre[:, None]
    varying = values
    if groups is not None and terms:
        means = np.array([np.bincount(groups, row) for row in values]) / np.maximum(np.bincount(groups), 1)
        varying = values - means[:, groups]
    gram = varying @ varying.T / len(data)
    if not np.isfinite(gram).all():
        raise Refusal("invalid_data", "A term overflows: give its column in a larger unit.", at="/covariates")
    spreads = np.einsum("ij,ij->i", values, values) / len(data)
    kept, basis, aliases = _whiten(gram, spreads, centre)
    for first in range(0, len(data), _BLOCK):  # in place: on a large table, fresh memory costs more than the product
        block = values[:, first : first + _BLOCK]
        block[: len(basis)] = basis @ block
    return Design(covariates, terms, kept, centre, basis, aliases), values[: len(basis)]


def observed_terms(requests: Sequence[TermRequest], data: LifeData) -> tuple[tuple[Covariate, ...], tuple[Term, ...]]:
    """The covariates and terms of training data; refuses requests that do not suit the data."""
    wanted = wanted_columns(requests)
    covariates = {}
    for index, request in enumerate(requests):
        if isinstance(request, Effect) and (request.levels or request.reference is not None):
            column = request.column
            with within("covariates", index):
                found = observed(column, data.covariates[column], wanted[column], request.reference)
                covariates[column] = found
                for level in getattr(found, "levels", ()) if request.levels else ():
                    categorical(column, request.levels).check(level)
    ordered = {name: covariates.get(name) or observed(name, data.covariates[name], wanted[name]) for name in wanted}
    terms = expand(requests, ordered)
    if len(terms) * len(data) > _MOST_CELLS:
        detail = f"{len(data):,} rows of {len(terms)} terms are more than {_MOST_CELLS:,} values."
        raise Refusal("too_large", detail, at="/covariates")
    return tuple(ordered.values()), terms


def is_small(requests: Sequence[TermRequest], data: LifeData) -> bool:
    """Whether the design's matrix is cheap enough to make while a client waits."""
    _, terms = observed_terms(requests, data)
    return len(terms) * len(data) <= _FEW_CELLS


def declared_design(requests: Sequence[TermRequest]) -> Design:
    """The design of a model from known parameters: its terms as they are."""
    covariates: dict[str, Covariate] = {
        column: Numeric(column, above=wanted.above, apart_from=wanted.apart_from)
        for column, wanted in wanted_columns(requests).items()
    }
    for index, request in enumerate(requests):
        if isinstance(request, Effect) and request.type == "categorical":
            with within("covariates", index):
                if not request.levels:
                    raise Refusal("invalid_request", f"List the levels of {request.column}.", at="/levels")
                levels = sorted(request.levels, key=str.casefold)
                covariates[request.column] = categorical(request.column, levels, request.reference)
    terms = tuple(dict.fromkeys(expand(requests, covariates)))
    size = len(terms)
    return Design(
        tuple(covariates.values()), terms, np.ones(size, bool), np.zeros(size), np.eye(size), np.empty((0, size))
    )


def _evaluate(terms: Sequence[Term], covariates: Sequence[Covariate], columns: Columns, rows: int) -> Floats:
    encoded = {each.column: (each.encode(columns[each.column]), each) for each in covariates}
    values = np.empty((len(terms), rows))
    for place, term in enumerate(terms):
        values[place] = term[0].of(*encoded[term[0].column])
        for factor in term[1:]:
            values[place] *= factor.of(*encoded[factor.column])
    return values


def _whiten(gram: Floats, spreads: Floats, centre: Floats) -> tuple[Bools, Floats, Floats]:
    """Gram-Schmidt on the terms in their order, so that of two that repeat each other the later is dropped."""
    size = len(gram)
    kept, directions = np.zeros(size, bool), np.eye(size)
    for index, direction in enumerate(directions):
        earlier = directions[kept]
        for _ in range(2):  # the second pass removes the first one's rounding
            direction -= (earlier @ (gram @ direction)) @ earlier
        left, rounding = direction @ gram @ direction, (1e-12 * centre[index]) ** 2
        kept[index] = left > _ALIASED * spreads[index] + rounding
        direction /= np.sqrt(left if kept[index] else spreads[index] + 1e6 * rounding + 1e-300)
    return kept, directions[kept], directions[~kept]
