"""The design matrix: a model's terms, centred and whitened, so that a fit is well scaled whatever their units.

For the terms' values x, the matrix holds basis·(x - centre). On the training data its rows are uncorrelated, with
variance 1. A term that is a linear combination of earlier ones is aliased, and is dropped.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from wearout.core.caching import cached_property
from wearout.core.errors import ModelWarning, Refusal, within
from wearout.core.types import Bools, Floats
from wearout.data.life_data import ColumnSpec, LifeData
from wearout.terms.covariate import Categorical, Covariate, Numeric, categorical, observed
from wearout.terms.expansion import Term, expand, term_name
from wearout.terms.request import Effect, TermRequest, wanted_columns

_ALIASED = 1e-12  # a term is aliased when earlier ones leave less than this share of its variance unexplained
_ROUNDING = 1e-12  # as a share of a term's mean: a standard deviation this small is only rounding
_ALIAS_BROKEN = 1e-3  # in standard deviations of the aliased term
_MOST_VALUES = 250_000_000  # terms times rows
_FEW_VALUES = 5_000_000
_BLOCK = 4096  # rows

Columns = Mapping[str, Any]  # arrays of one shape, or the columns of LifeData


@dataclass(frozen=True, eq=False)
class Design:
    """Models are fitted to `matrix`; `to_term_coefficients` turns their coefficients into those of the terms."""

    covariates: tuple[Covariate, ...]
    terms: tuple[Term, ...]
    kept: Bools  # [terms]: False where aliased
    centre: Floats  # [terms]
    basis: Floats  # [kept terms, terms]
    aliases: Floats  # [dropped terms, terms]: combinations that were zero on every training row

    @property
    def size(self) -> int:
        return len(self.basis)

    @property
    def kept_terms(self) -> list[Term]:
        return [term for term, kept in zip(self.terms, self.kept, strict=True) if kept]

    @cached_property
    def kept_covariates(self) -> tuple[Covariate, ...]:
        """Those that a kept term uses."""
        used = {factor.column for term in self.kept_terms for factor in term}
        return tuple(each for each in self.covariates if each.column in used)

    @cached_property
    def names(self) -> list[str]:
        return [term_name(term) for term in self.kept_terms]

    @cached_property
    def ranges(self) -> tuple[list[Numeric], Floats, Floats]:
        """The covariates with a trained range, and its low and high ends as [covariates, 1, 1]."""
        ranged = [each for each in self.covariates if isinstance(each, Numeric) and each.low is not None]
        low = np.array([each.low for each in ranged], float).reshape(-1, 1, 1)
        high = np.array([each.high for each in ranged], float).reshape(-1, 1, 1)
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
        return np.abs(self.aliases @ self._centred(columns, rows)) > _ALIAS_BROKEN

    def warnings(self) -> list[ModelWarning]:
        advice = (
            "is constant, or collinear with earlier terms (to six digits), so it was dropped. Remove it, or add data "
            "that varies it. If it is a power of a column far from zero, such as a year, subtract a typical value "
            "from that column first."
        )
        return [ModelWarning(code="aliased_term", detail=f"{name} {advice}") for name in self.dropped]

    def _centred(self, columns: Columns, rows: int) -> Floats:
        values = _evaluate(self.terms, self.covariates, columns, rows)
        values -= self.centre[:, None]
        return values


def fitted_design(requests: Sequence[TermRequest], data: LifeData, groups: Any = None) -> tuple[Design, Floats]:
    """The design for training data, and its matrix.

    `groups` is a code for each row, such as its stratum. With it, the terms are whitened within the groups, so one
    that is constant in every group is aliased too.
    """
    return whitened_design(*observed_terms(requests, data), data, groups)


def whitened_design(
    covariates: tuple[Covariate, ...], terms: tuple[Term, ...], data: LifeData, groups: Any = None
) -> tuple[Design, Floats]:
    """The same for terms that are already expanded."""
    values = _evaluate(terms, covariates, data.covariates, len(data))
    centre = values.mean(axis=1)
    values -= centre[:, None]
    deviations = values
    if groups is not None and terms:
        group_means = np.array([np.bincount(groups, row) for row in values]) / np.maximum(np.bincount(groups), 1)
        deviations = values - group_means[:, groups]
    covariance = deviations @ deviations.T / len(data)
    if not np.isfinite(covariance).all():
        raise Refusal(
            "invalid_data",
            "A term is too large to compute. Give its column in a larger unit, such as kPa for Pa.",
            at="/covariates",
        )
    total_variances = np.einsum("ij,ij->i", values, values) / len(data)
    kept, basis, aliases = _whiten(covariance, total_variances, centre)
    for first in range(0, len(data), _BLOCK):  # in place: on a large table, fresh memory costs more than the product
        block = values[:, first : first + _BLOCK]
        block[: len(basis)] = basis @ block
    return Design(covariates, terms, kept, centre, basis, aliases), values[: len(basis)]


def observed_terms(requests: Sequence[TermRequest], data: LifeData) -> tuple[tuple[Covariate, ...], tuple[Term, ...]]:
    """The covariates and terms of training data; refuses requests that do not suit the data."""
    specs = wanted_columns(requests)
    covariates: dict[str, Covariate] = {}
    for index, request in enumerate(requests):
        if isinstance(request, Effect) and (request.levels or request.reference is not None):
            with within("covariates", index):
                covariates[request.column] = _observed_category(request, data, specs[request.column])
    for column, spec in specs.items():
        if column not in covariates:
            covariates[column] = observed(column, data.covariates[column], spec)
    terms = expand(requests, covariates)
    if len(terms) * len(data) > _MOST_VALUES:
        detail = (
            f"The regression is too large: {len(data):,} rows × {len(terms)} terms is more than {_MOST_VALUES:,}. Use "
            "fewer covariates or levels, or group identical rows with a count."
        )
        raise Refusal("too_large", detail, at="/covariates")
    return tuple(covariates[column] for column in specs), terms


def _observed_category(request: Effect, data: LifeData, spec: ColumnSpec) -> Covariate:
    """Refuses a reference that the data lacks, or a level in the data that the request's own list lacks."""
    found = observed(request.column, data.covariates[request.column], spec, request.reference)
    if request.levels and isinstance(found, Categorical):
        listed = categorical(request.column, request.levels)
        for level in found.levels:
            listed.check(level)
    return found


def is_small(requests: Sequence[TermRequest], data: LifeData) -> bool:
    """Whether the design's matrix is cheap enough to make while a client waits."""
    _, terms = observed_terms(requests, data)
    return len(terms) * len(data) <= _FEW_VALUES


def declared_design(requests: Sequence[TermRequest]) -> Design:
    """The design of a model from known parameters: its terms as they are."""
    covariates: dict[str, Covariate] = {
        column: Numeric(column, above=spec.above, apart_from=spec.apart_from)
        for column, spec in wanted_columns(requests).items()
    }
    for index, request in enumerate(requests):
        if isinstance(request, Effect) and request.type == "categorical":
            with within("covariates", index):
                if not request.levels:
                    raise Refusal("invalid_request", f"List the levels of {request.column}.", at="/levels")
                levels = sorted(request.levels, key=str.casefold)
                covariates[request.column] = categorical(request.column, levels, request.reference)
    terms = tuple(dict.fromkeys(expand(requests, covariates)))  # each once, in order
    size = len(terms)
    return Design(
        tuple(covariates.values()),
        terms,
        kept=np.ones(size, bool),
        centre=np.zeros(size),
        basis=np.eye(size),
        aliases=np.empty((0, size)),
    )


def _evaluate(terms: Sequence[Term], covariates: Sequence[Covariate], columns: Columns, rows: int) -> Floats:
    """[terms, rows]: each term is the product of its factors."""
    by_column = {each.column: each for each in covariates}
    encoded = {each.column: each.encode(columns[each.column]) for each in covariates}
    values = np.empty((len(terms), rows))
    for index, (first, *others) in enumerate(terms):
        values[index] = first.values(encoded[first.column], by_column[first.column])
        for factor in others:
            values[index] *= factor.values(encoded[factor.column], by_column[factor.column])
    return values


def _whiten(covariance: Floats, total_variances: Floats, means: Floats) -> tuple[Bools, Floats, Floats]:
    """A design's `kept`, `basis` and `aliases`, by Gram-Schmidt with the covariance as the inner product.

    It takes the terms in their order, so that of two that repeat each other the later is dropped.
    """
    size = len(covariance)
    kept = np.zeros(size, bool)
    combinations = np.eye(size)  # row i becomes term i, less its regression on the earlier terms
    for index, combination in enumerate(combinations):
        earlier = combinations[kept]
        for _ in range(2):  # the second pass removes the first one's rounding
            combination -= (earlier @ (covariance @ combination)) @ earlier
        residual_variance = combination @ covariance @ combination
        rounding = (_ROUNDING * means[index]) ** 2
        kept[index] = residual_variance > _ALIASED * total_variances[index] + rounding
        if kept[index]:
            combination /= np.sqrt(residual_variance)
        else:
            # In the term's own standard deviations. A constant has none, so nearly any change in it breaks the alias.
            combination /= np.sqrt(total_variances[index] + 1e6 * rounding + 1e-300)
    return kept, combinations[kept], combinations[~kept]
