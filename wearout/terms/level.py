"""The column of `by` as a covariate: its levels are identifiers, such as part numbers, and may be very many."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from wearout.core.caching import cached_property
from wearout.core.errors import Refusal
from wearout.core.fields import as_number
from wearout.core.types import Ints, Json
from wearout.data.levels import level_key, level_name
from wearout.data.life_data import Category
from wearout.terms.covariate import Categorical

_LONGEST_SHOWN = 80  # characters


@dataclass(frozen=True)
class Level(Categorical):
    """A level that the version never saw has the code `len(levels)`. `reference` is the one with most failures."""

    takes_new: bool = False  # whether such a level can be answered for
    errors: Mapping[str, Json] = field(default_factory=dict, compare=False)  # of the levels that could not be fitted

    def __hash__(self) -> int:
        return hash((self.column, len(self.levels)))  # to hash every level would slow each query

    @cached_property
    def _code_of_name(self) -> dict[str, int]:
        return {level: code for code, level in enumerate(self.levels)}

    @cached_property
    def _code_of_key(self) -> dict[str, int]:
        """A key that several levels share stands for none of them."""
        codes: dict[str, int] = {}
        for code, key in enumerate(map(level_key, self.levels)):
            codes[key] = len(self.levels) if key in codes else code
        return codes

    def code(self, value: Any) -> int:
        """That of the level so written, or else of the only one that differs from it just in case or spaces."""
        code = self._code_of_name.get(level_name(value))
        return self._code_of_key.get(level_key(value), len(self.levels)) if code is None else code

    def name(self, value: Any) -> str:
        """As the version spells it, if it knows the level."""
        code = self.code(value)
        return self.levels[code] if code < len(self.levels) else level_name(value)

    def check(self, value: Any) -> None:
        is_level = isinstance(value, str | bool) or as_number(value) is not None
        if not is_level or not level_name(value):
            raise Refusal("invalid_request", f"{self.column} must name a level, such as {self.reference!r}.")
        name = self.name(value)
        shown = repr(name[:_LONGEST_SHOWN])
        if error := self.errors.get(name):
            detail = f"The level {shown} of {self.column} could not be fitted alone. {error['detail']}"
            raise Refusal(error["code"], f"{detail} With pooling: partial, every level has a fit.")
        if name not in self._code_of_name and not self.takes_new:
            detail = (
                f"{self.column} has no level {shown}; the version's /levels lists them. "
                "Only a version with pooling: partial can answer for a level that it never saw."
            )
            raise Refusal("unknown_level", detail)

    def encode(self, values: NDArray[Any] | Category) -> Ints:
        if isinstance(values, Category):
            return np.array([self.code(level) for level in values.levels])[values.codes]
        cells = values.ravel().tolist()
        codes = {cell: self.code(cell) for cell in set(cells)}
        return np.array([codes[cell] for cell in cells], dtype=np.intp).reshape(values.shape)

    @property
    def listed(self) -> str:
        return f"{len(self.levels):,} levels, such as {self.reference}"

    def describe(self) -> Json:
        """Its levels have a route of their own."""
        return {"type": "level", "reference": self.reference}
