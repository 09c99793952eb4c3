"""From the terms that a caller wrote to one product of factors for each coefficient."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import islice, product
from typing import Any

import numpy as np
from numpy.typing import NDArray

from wearout.core.errors import Refusal
from wearout.terms.covariate import TRANSFORMS, Categorical, Covariate
from wearout.terms.request import MOST_TERMS, Effect, TermRequest


@dataclass(frozen=True)
class Factor:
    """A power of a transformed number, its change of slope at a knot, or the indicator of a level."""

    column: str
    transform: str | None = None
    power: int = 1
    knot: float | None = None
    level: str | None = None

    @property
    def name(self) -> str:
        if self.level is not None:
            return f"{self.column}[{self.level}]"
        if self.knot is not None:
            return f"{self.column}>{self.knot:.15g}"
        base = f"{self.transform}({self.column})" if self.transform else self.column
        return base if self.power == 1 else f"{base}^{self.power}"

    def values(self, encoded: NDArray[Any], covariate: Covariate) -> NDArray[Any]:
        """For a column as `covariate.encode` gives it. With transform f, a knot gives f(x) - f(knot) past it."""
        if isinstance(covariate, Categorical):
            return encoded == covariate.levels.index(self.level)
        values = self._transformed(encoded)
        if self.knot is not None:
            return np.where(encoded > self.knot, values - self._transformed(np.array(self.knot)), 0.0)
        return values if self.power == 1 else values**self.power

    def _transformed(self, values: NDArray[Any]) -> NDArray[Any]:
        return TRANSFORMS[self.transform].apply(values) if self.transform else values


Term = tuple[Factor, ...]


def term_name(term: Term) -> str:
    return ":".join(factor.name for factor in term)


def expand(requests: Sequence[TermRequest], covariates: Mapping[str, Covariate]) -> tuple[Term, ...]:
    """The terms, in the order of their requests."""
    terms = tuple(islice(_terms(requests, covariates), MOST_TERMS + 1))
    if len(terms) > MOST_TERMS:
        raise Refusal("too_large", f"The covariates make more than {MOST_TERMS} coefficients.", at="/covariates")
    if len(set(map(term_name, terms))) < len(set(terms)):
        detail = "Two different terms would have one name. Rename the column that looks like a term, or drop one."
        raise Refusal("invalid_request", detail, at="/covariates")
    return terms


def _terms(requests: Sequence[TermRequest], covariates: Mapping[str, Covariate]) -> Iterator[Term]:
    effects = [request for request in requests if isinstance(request, Effect)]
    transforms: dict[str, str | None] = {}  # in an interaction, a column enters as in its first effect
    for effect in effects:
        transforms.setdefault(effect.column, effect.transform)
    requested = [{request.column} if isinstance(request, Effect) else set(request.columns) for request in requests]

    def linear_factors(column: str, transform: str | None, partners: set[str]) -> list[Factor]:
        """A number's one factor, or a category's indicators, in a term that also has the columns `partners`."""
        covariate = covariates[column]
        if not isinstance(covariate, Categorical):
            return [Factor(column, transform)]
        # As in R: the reference level is left out where the intercept, or the partners' own term, stands for it.
        # A lone level keeps its indicator, to be reported as the constant that it is.
        levels = list(covariate.levels)
        has_lower_term = not partners or partners in requested
        if has_lower_term and len(levels) > 1:
            levels = [level for level in levels if level != covariate.reference]
        return [Factor(column, level=level) for level in levels]

    for request in requests:
        if isinstance(request, Effect):
            column, transform = request.column, request.transform
            factors = linear_factors(column, transform, partners=set())
            factors += [Factor(column, transform, power=power) for power in range(2, request.degree + 1)]
            factors += [Factor(column, transform, knot=knot) for knot in sorted(request.knots)]
            yield from ((factor,) for factor in factors)
        else:
            columns = set(request.columns)
            choices = [linear_factors(each, transforms.get(each), columns - {each}) for each in request.columns]
            yield from product(*choices)
