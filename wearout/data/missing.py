"""Rows with an empty covariate. Leaving them out is safe only if failures and survivors lose alike."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from wearout.core.errors import ModelWarning, Refusal
from wearout.core.types import Bools, Floats
from wearout.data.cells import Table
from wearout.data.covariates import without_unused_levels
from wearout.data.faults import listed
from wearout.data.life_data import Category, LifeData

_FAIR_RATIO = 0.8  # of the smaller to the larger of the shares of failures and of survivors that are kept


def empty_cell_cause(dropped: Bools, failed: Bools, count: Floats) -> str:
    """What to say of an empty covariate, where `dropped` are all the rows that have one."""
    if bias := _bias(dropped, failed, count):
        return f"gives no value. Fill it in, or fit without this covariate: leaving such rows out would {bias}."
    return 'gives no value. Fill it in, or set missing to "drop" to leave such rows out.'


def without_gaps(data: LifeData, gaps: Mapping[str, Bools], table: Table) -> LifeData:
    """The data without the rows that `gaps` marks under any column's name, and with a warning of what that cost."""
    dropped = np.any(list(gaps.values()), axis=0)
    if dropped.all():
        detail = f"No row is left: each has an empty cell in {listed(list(gaps))}."
        raise Refusal("invalid_data", detail, at=table.pointer)
    kept = data[~dropped]
    rows = table.rows[dropped]
    survivors = data.units - data.failures
    lost_survivors = max(survivors - (kept.units - kept.failures), 0)
    bias = _bias(dropped, data.failed, data.count)
    detail = (
        f"Left out {len(rows):,} of {len(table):,} rows for an empty cell in {listed(list(gaps))} "
        f"(row {', '.join(map(str, rows[:10]))}{', …' if len(rows) > 10 else ''}): "
        f"{data.failures - kept.failures:,} of {data.failures:,} failures "
        f"and {lost_survivors:,} of {survivors:,} survivors. "
    )
    if bias:
        detail += f"That will {bias}. Fill the cells in, or fit without the covariate."
    else:
        detail += "Fill them in if they may differ from the rest."
    return replace(
        kept,
        unit=None if kept.unit is None else pd.factorize(kept.unit)[0],
        covariates={
            name: without_unused_levels(values) if isinstance(values, Category) else values
            for name, values in kept.covariates.items()
        },
        warnings=(*data.warnings, ModelWarning(code="rows_dropped", detail=detail)),
    )


def _bias(dropped: Bools, failed: Bools, count: Floats) -> str | None:
    """What dropping the rows would do to the fit, if it takes far more of the survivors or of the failures."""
    failures, survivors = count @ failed, count @ ~failed
    if not failures or not survivors:
        return None
    failures_kept = count @ (failed & ~dropped) / failures
    survivors_kept = count @ (~failed & ~dropped) / survivors
    if survivors_kept < _FAIR_RATIO * failures_kept:
        return f"lose {1 - survivors_kept:.0%} of the survivors, and make lives look too short"
    if failures_kept < _FAIR_RATIO * survivors_kept:
        return f"lose {1 - failures_kept:.0%} of the failures, and make lives look too long"
    return None
