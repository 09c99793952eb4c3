"""A prediction's results, held by column: a document for each of many would cost more than computing them."""

from collections.abc import Iterable, Iterator
from itertools import repeat
from typing import Any

import numpy as np

from wearout.bounds.estimate import Estimate
from wearout.core.types import Floats, Json

MOST_ROWS_WRITTEN = 200  # at once


class Results:
    def __init__(self, scenarios: list[Json], estimates: dict[str, Estimate]) -> None:
        """Each scenario has its warnings. A column has a row for each, or for the mean a number."""
        self.scenarios = scenarios
        self.columns = {
            name: [end if end is None else end[:, 0] if name == "mttf" else np.ascontiguousarray(end) for end in ends]
            for name, ends in estimates.items()
        }

    def __len__(self) -> int:
        return len(self.scenarios)

    @property
    def size(self) -> int:
        """How many estimates it holds."""
        return sum(ends[0].size for ends in self.columns.values() if ends[0] is not None)

    def __iter__(self) -> Iterator[Json]:
        rows = {name: zip(*map(_cells, ends), strict=False) for name, ends in self.columns.items()}
        for scenario in self.scenarios:
            result = dict(scenario)
            for name, ends in rows.items():
                estimate, lower, upper = next(ends)
                result[name] = {"estimate": estimate, "lower": lower, "upper": upper}
            yield result


def _cells(column: Floats | None) -> Iterable[Any]:
    return repeat(None) if column is None else column.tolist() if column.ndim == 1 else column
