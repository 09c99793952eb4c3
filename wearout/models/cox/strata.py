"""Strata: the groups that each have a baseline of their own."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from wearout.core.caching import cached_property
from wearout.core.errors import Refusal, pointer
from wearout.core.types import Ints
from wearout.data.life_data import ColumnSpec, LifeData
from wearout.terms.covariate import Categorical, observed
from wearout.terms.design import Columns

_LISTED = 20


@dataclass(frozen=True, eq=False)
class Strata:
    covariates: tuple[Categorical, ...]
    levels: Ints  # [strata, covariates]: the combinations that occur, sorted

    @classmethod
    def of(cls, columns: Sequence[str], data: LifeData) -> tuple["Strata", Ints | None]:
        """The strata of training data, and that of each row; None where there is only one."""
        found = [observed(column, data.covariates[column], ColumnSpec("categorical")) for column in columns]
        covariates = tuple(each for each in found if isinstance(each, Categorical))
        if not covariates:
            return cls((), np.empty((1, 0), np.intp)), None
        codes = np.array([each.encode(data.covariates[each.column]) for each in covariates])
        strata = np.zeros(len(data), np.intp)
        first_rows = np.zeros(1, np.intp)
        for covariate, column in zip(covariates, codes, strict=True):
            combined = strata * len(covariate.levels) + column
            _, first_rows, strata = np.unique(combined, return_index=True, return_inverse=True)
        return cls(covariates, codes[:, first_rows].T), strata

    def __len__(self) -> int:
        return len(self.levels)

    def named(self, stratum: int) -> dict[str, str]:
        return self._named(self.levels[stratum])

    def locate(self, columns: Columns, rows: int) -> Ints:
        """The stratum of each row, or -1 for a combination that never occurred."""
        if not self.covariates:
            return np.zeros(rows, np.intp)
        combinations = zip(*(each.encode(columns[each.column]).tolist() for each in self.covariates), strict=True)
        return np.array([self._places.get(combination, -1) for combination in combinations], np.intp)

    def find(self, columns: Columns, rows: int) -> Ints:
        """The same, but an unknown combination is refused."""
        strata = self.locate(columns, rows)
        if strata.min() >= 0:
            return strata
        asked = self._named([each.encode(columns[each.column])[strata.argmin()] for each in self.covariates])
        known = "; ".join(", ".join(self.named(stratum).values()) for stratum in range(min(len(self), _LISTED)))
        more = f"; and {len(self) - _LISTED} more" if len(self) > _LISTED else ""
        detail = f"No unit was trained with {label(asked)}, so it has no baseline. The strata are: {known}{more}."
        raise Refusal("unknown_level", detail, at=pointer("covariates", self.covariates[-1].column))

    @cached_property
    def _places(self) -> dict[tuple[int, ...], int]:
        return {tuple(levels): stratum for stratum, levels in enumerate(self.levels.tolist())}

    def _named(self, codes: Sequence[int] | Ints) -> dict[str, str]:
        return {each.column: each.levels[code] for each, code in zip(self.covariates, codes, strict=True)}


def label(levels: dict[str, str]) -> str:
    return " and ".join(f"{column} {level}" for column, level in levels.items())
