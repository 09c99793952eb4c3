"""The table that each mode is fitted to: its own failures, with those of the other modes as survivors.

Where failure ages are exact, the likelihood is the product of these tables' likelihoods. Two cases need more:

- A unit that another mode took somewhere in (a, b] was at risk of this one for an unknown part of that interval. So
  the share w of it survives to b, and the rest to a: see `exposures`.
- Kaplan-Meier curves multiply to that of all failures only if tied failures of different modes leave the risk set one
  mode after another: (1 - d₁/n)·(1 - d₂/(n - d₁)) = 1 - (d₁ + d₂)/n.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from wearout.core.types import Bools, Floats
from wearout.data.life_data import Category, LifeData
from wearout.life.model import LifeModel
from wearout.life.scenario_batch import ScenarioBatch

HALF_EXPOSED = 0.5  # the actuarial w, which is right for a short interval

_JUST_BEFORE = 1 - 1e-11  # a factor on an age
_LEAST_SHARE = 1e-9  # of a row's count, which must stay above 0
_NODES = np.linspace(0, 1, 33)  # across an interval
_ROWS_AT_ONCE = 2048


def mode_column(data: LifeData) -> Category:
    column = data.further["mode"]
    assert isinstance(column, Category)
    return column


def failures_by_mode(data: LifeData) -> dict[str, int]:
    """Of the modes that have any, in the order of their names."""
    column = mode_column(data)
    failures = np.bincount(column.codes, data.count * data.failed, len(column.levels))
    return {mode: int(count) for mode, count in zip(column.levels, failures, strict=True) if count}


def in_intervals(data: LifeData) -> Bools:
    """[rows]: the failures whose ages are not known exactly."""
    return data.failed & ~data.exact


def mode_table(
    data: LifeData, mode: str, exposure: Floats | float = HALF_EXPOSED, *, ties_in_order: bool = False
) -> LifeData:
    """`exposure` is w, for each of the rows `in_intervals`. Without such rows or ties, the rows are those of `data`."""
    column = mode_column(data)
    code = column.levels.index(mode)
    is_own = column.codes == code
    table = replace(data, upper=np.where(is_own, data.upper, np.inf), warnings=())
    if ties_in_order:
        left_first = data.failed & (column.codes < code) & np.isin(data.lower, data.lower[is_own])
        table = replace(
            table, lower=np.where(left_first, np.maximum(data.lower * _JUST_BEFORE, data.entry), data.lower)
        )
        return table[~(left_first & data.failed_at_zero)].at_risk()

    is_split = in_intervals(data) & ~is_own
    if not is_split.any():
        return table
    share = np.zeros(len(data))
    share[in_intervals(data)] = np.clip(exposure, _LEAST_SHARE, 1 - _LEAST_SHARE)
    return _with_later_survivors(table, np.where(is_split, share, 0.0), np.where(is_split, data.upper, data.lower))


def _with_later_survivors(table: LifeData, share: Floats, later: Floats) -> LifeData:
    """With this `share` [rows] of each unit split off, as a unit of its own whose rows end at the ages `later`."""
    if table.unit is not None:
        share = np.bincount(table.unit, share).astype(float)[table.unit]  # only a unit's last row has one
    copied = np.flatnonzero(share)
    both = table[np.append(np.arange(len(table)), copied)]
    return replace(
        both,
        lower=np.append(table.lower, later[copied]),
        count=both.count * np.append(1 - share, share[copied]),
        unit=None if table.unit is None else np.append(table.unit, table.unit[copied] + table.unit.max() + 1),
    ).at_risk()


def exposures(fits: Mapping[str, LifeModel], data: LifeData) -> dict[str, Floats]:
    """For each mode, w [rows `in_intervals`]: the actuarial number at risk, worked out from the fits.

    Let F(t) be the chance that this mode alone ends a life in (a, t], and F̄ its mean over the ages at which the others
    alone would end one in (a, b]. With w = odds(F̄) / odds(F(b)), the mode's score has the expectation 0 in an interval
    of any width, so its fit is consistent.
    """
    rows = np.flatnonzero(in_intervals(data))
    found = np.empty((len(fits), len(rows)))
    for first in range(0, len(rows), _ROWS_AT_ONCE):
        chunk = slice(first, first + _ROWS_AT_ONCE)
        found[:, chunk] = _exposures(fits, data[rows[chunk]])
    return dict(zip(fits, found, strict=True))


@np.errstate(divide="ignore", over="ignore", invalid="ignore")
def _exposures(fits: Mapping[str, LifeModel], intervals: LifeData) -> Floats:
    """[modes, rows]. The mean is by the trapezoidal rule; where a mode has no hazard at all, w makes no difference."""
    covariates = {
        name: np.array(values.levels, object)[values.codes] if isinstance(values, Category) else values
        for name, values in intervals.covariates.items()
    }
    batch = ScenarioBatch.steady(covariates, intervals.lower, intervals.time_unit)
    times = np.outer(intervals.upper - intervals.lower, _NODES)[None]
    own = np.concatenate([fit.curve(batch, {}).cumulative_hazard(times) for fit in fits.values()])
    own_failed = -np.expm1(-own)  # [modes, rows, nodes]
    others_failed = -np.expm1(own - own.sum(axis=0))
    in_panels = np.diff(others_failed) * (own_failed[..., 1:] + own_failed[..., :-1]) / 2
    mean_failed = in_panels.sum(axis=-1) / others_failed[..., -1]
    exposure = mean_failed / (1 - mean_failed) / np.expm1(own[..., -1])
    return np.where(np.isfinite(exposure), exposure, HALF_EXPOSED)
