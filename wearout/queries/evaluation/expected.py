"""The failures that a model expects of a table's rows, and the table's log-likelihood under it.

A unit that was watched from age `entry` to age t is expected to have had H(t) - H(entry) failures. Under a true model,
observed less expected failures is a martingale: its mean is 0, however the units were censored.

A failure in an interval has no one age, so it counts with the mean of that figure given the interval, which keeps the
mean at 0. If H gains d over the interval, that is H(lower) - H(entry) + 1 - d / (e^d - 1).
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from wearout.core.errors import Refusal
from wearout.core.progress import checkpoint
from wearout.core.types import Floats
from wearout.core.units import query_unit
from wearout.data.life_data import Category, LifeData
from wearout.life.curve import Curve
from wearout.life.model import LifeModel
from wearout.life.scenario_batch import ScenarioBatch
from wearout.queries.base import allow_non_finite
from wearout.terms.covariate import Categorical

ALL_AGES = np.array([np.inf])

_CHUNK = 2**16  # rows of a Weibull that are evaluated at once
_CERTAIN_FAILURE = np.full((1, 1, 1), 1e3)  # an H that a step curve reaches only where it falls to zero
_JUST_BEFORE = 1 - 1e-9


class Counts(NamedTuple):
    """Failures observed and expected, as arrays that broadcast together."""

    observed: Floats
    expected: Floats


@allow_non_finite
def expected_failures(model: LifeModel, data: LifeData) -> float:
    """Of the whole table, which must hold the model's covariates. Its ages are converted from its own time unit."""
    check_levels(model, data)
    chunks = in_chunks(model, data)
    return float(sum(rows.count @ counts_up_to(curve, rows, ALL_AGES).expected[0, :, 0] for rows, curve in chunks))


def check_levels(model: LifeModel, data: LifeData) -> None:
    """Refuse a level that the model cannot answer for."""
    for covariate in model.covariates:
        if isinstance(covariate, Categorical):
            values = data.covariates[covariate.column]
            if isinstance(values, Category):
                present = [values.levels[code] for code in np.flatnonzero(np.bincount(values.codes))]
            else:
                present = np.unique(values).tolist()
            try:
                for level in present:
                    covariate.check(level)
            except Refusal as refusal:
                detail = f"{refusal.detail} Leave its rows out, or train a model that has it."
                raise Refusal(refusal.code, detail, at="/data") from None


def scenarios_of(model: LifeModel, data: LifeData) -> ScenarioBatch:
    """Each row as a unit of the age at which it entered."""
    covariates = {each.column: _values(data.covariates[each.column]) for each in model.covariates}
    return ScenarioBatch.steady(covariates, data.entry, query_unit(data.time_unit, model.time_units))


def _values(column: Floats | Category) -> NDArray[Any]:
    return np.array(column.levels, object)[column.codes] if isinstance(column, Category) else column


def in_chunks(model: LifeModel, data: LifeData) -> Iterator[tuple[LifeData, Curve]]:
    """Some rows at a time, with the curve of their scenarios at the estimate."""
    size = max(1, int(_CHUNK / model.cost().per_point))
    for first in range(0, len(data), size):
        checkpoint()
        rows = data[np.arange(first, min(first + size, len(data)))]
        yield rows, model.curve(scenarios_of(model, rows), {})


def counts_up_to(curve: Curve, rows: LifeData, ages: Floats) -> Counts:
    """[sets, rows, ages]: of one unit of each row, from its entry to each of `ages` [ages] or [rows, ages].

    The last of the ages must be infinite. Where an age lies within a failure's interval, and H has gained x of its d
    there, the share (1 - e^-x) / (1 - e^-d) of the failure lies before it.
    """
    entry = rows.entry[:, None]
    cum_hazard = _cum_hazard(curve, np.clip(ages, entry, rows.last_seen[:, None]) - entry)
    observed = ((rows.upper[:, None] <= ages) & rows.failed[:, None])[None].astype(float)
    in_interval = rows.failed & ~rows.exact
    if not in_interval.any():
        return Counts(observed, cum_hazard)

    at_lower = _cum_hazard(curve, rows.lower[:, None] - entry)
    x = np.maximum(cum_hazard - at_lower, 0)
    d = x[..., -1:]
    share = np.expm1(-x) / np.expm1(-d)
    within = share - x / np.expm1(d)  # the mean of min(X, x), for a standard exponential X that is less than d
    is_spread = in_interval[:, None] & (d > 0) & np.isfinite(d)
    return Counts(
        np.where(is_spread, share, observed),
        np.where(is_spread, np.minimum(cum_hazard, at_lower) + within, cum_hazard),
    )


def log_likelihood(curve: Curve, rows: LifeData) -> float:
    """Σ count·ln L, given survival to entry. L is S for a survivor, h·S for a failure, or the fall of S over its
    interval."""
    to_lower = (rows.lower - rows.entry)[None, :, None]
    at_lower = curve.cumulative_hazard(to_lower)[0, :, 0]
    terms = -at_lower
    if rows.exact.any():
        terms = np.where(rows.exact, terms + np.log(curve.hazard(to_lower)[0, :, 0]), terms)
    in_interval = rows.failed & ~rows.exact
    if in_interval.any():
        at_upper = curve.cumulative_hazard((rows.last_seen - rows.entry)[None, :, None])[0, :, 0]
        terms = np.where(in_interval, terms + np.log(-np.expm1(at_lower - at_upper)), terms)
    return float(rows.count @ terms)


def _cum_hazard(curve: Curve, times: Floats) -> Floats:
    """[sets, rows, times]. Where a step curve falls to zero, H is infinite, but that step expects just one failure."""
    cum_hazard = curve.cumulative_hazard(times[None])
    is_finite = np.isfinite(cum_hazard)
    if is_finite.all():
        return cum_hazard
    if not curve.is_step_function:
        return np.where(is_finite, cum_hazard, np.inf)
    fall = curve.inverse_cumulative_hazard(_CERTAIN_FAILURE)[:1]
    before_fall = np.nan_to_num(curve.cumulative_hazard(fall * _JUST_BEFORE), posinf=0.0)
    return np.where(np.isfinite(cum_hazard[:1]), cum_hazard, before_fall + 1)
