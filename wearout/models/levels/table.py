"""The levels of a training table, and the rows that a version lists for them."""

from typing import NamedTuple, Self, cast

import numpy as np
import orjson

from wearout.core.types import Floats, Ints, Json
from wearout.data.life_data import Category, LifeData
from wearout.terms.level import Level


class ObservedLevels(NamedTuple):
    level: Level
    codes: Ints  # [rows]
    units: Floats  # [levels]
    failures: Floats  # [levels]

    @classmethod
    def of(cls, data: LifeData, column: str) -> Self:
        """Only those that have a row."""
        category = cast(Category, data.covariates[column])
        is_present = np.bincount(category.codes, minlength=len(category.levels)) > 0
        codes = (is_present.cumsum() - 1)[category.codes]
        names = tuple(name for name, present in zip(category.levels, is_present, strict=True) if present)

        first_rows = np.arange(len(data)) if data.unit is None else np.unique(data.unit, return_index=True)[1]
        units = np.bincount(codes[first_rows], data.count[first_rows], len(names)).astype(float)
        failures = np.bincount(codes, data.count * data.failed).astype(float)
        return cls(Level(column, names, reference=names[failures.argmax()]), codes, units, failures)

    def table(self, results: list[Json]) -> bytes:
        """As JSON: a row for each level, with its `results`, which are its `parameters` or its `error`."""
        rows = [
            {"level": name, "units": int(units), "failures": int(failures), "parameters": None, "error": None} | result
            for name, units, failures, result in zip(self.level.levels, self.units, self.failures, results, strict=True)
        ]
        return orjson.dumps(rows, option=orjson.OPT_SERIALIZE_NUMPY)
