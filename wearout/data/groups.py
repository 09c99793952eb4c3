"""The levels of the column that `validate.leave_out` names."""

import numpy as np

from wearout.core.errors import Refusal
from wearout.core.types import Ints
from wearout.data.life_data import Category, LifeData

_MOST_LEVELS = 50


def levels_to_leave_out(data: LifeData, column: str) -> tuple[list[str] | list[float], Ints]:
    """The levels in order, and each row's place among them."""
    values = data.covariates[column]
    levels, codes = np.unique(values.codes if isinstance(values, Category) else values, return_inverse=True)
    if not 2 <= len(levels) <= _MOST_LEVELS:
        detail = (
            f"Each level of {column} is left out of a fit in turn, so it needs 2 to {_MOST_LEVELS} levels, "
            f"not {len(levels):,}. Name a column that groups the units, such as the test's load or the batch."
        )
        raise Refusal("invalid_request", detail, at="/validate/leave_out")
    return [values.levels[code] for code in levels] if isinstance(values, Category) else levels.tolist(), codes
