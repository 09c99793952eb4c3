"""The failures that a model expects of a table's rows, and the table's log-likelihood under it.

A unit that was watched from age `entry` to age t is expected to have had H(t) - H(entry) failures. Under a true model,
observed less expected failures is a martingale: its mean is 0, however the units were censored.

A failure in an interval has no one age, so it counts with the mean of that figure given the interval, which keeps the
mean at 0. If H gains d over the interval, that is H(lower) - H(entry) + 1 - d / (e^d - 1).
"""

from typing import NamedTuple

import numpy as np

from wearout.core.types import Floats
from wearout.data.life_data import LifeData
from wearout.life.curve import Curve
from wearout.life.model import LifeModel
from wearout.queries.base import allow_non_finite
from wearout.queries.evaluation.records import Records

ALL_AGES = np.array([np.inf])

_CERTAIN_FAILURE = np.full((1, 1, 1), 1e3)  # an H that a step curve reaches only where it falls to zero
_JUST_BEFORE = 1 - 1e-9


class Counts(NamedTuple):
    """Failures observed and expected, as arrays that broadcast together."""

    observed: Floats
    expected: Floats


@allow_non_finite
def expected_failures(model: LifeModel, data: LifeData) -> float:
    """Of the whole table, which must hold the model's covariates. Its ages are converted from its own time unit."""
    chunks = Records.of(model, data).in_chunks(model)
    return float(sum(rows.count @ counts_up_to(curve, rows, ALL_AGES).expected[0, :, 0] for rows, curve in chunks))


def counts_up_to(curve: Curve, rows: LifeData, ages: Floats) -> Counts:
    """[sets, rows, ages]: of one unit of each row, from its entry to each of `ages` [ages] or [rows, ages].

    The last of the ages must be infinite. Where an age lies within a failure's interval, and H has gained x of its d
    there, the share (1 - e^-x) / (1 - e^-d) of the failure lies before it.
    """
    entry = rows.entry[:, None]
    cum_hazard = _cum_hazard(curve, rows.last_seen[:, None] - entry)
    if ages.shape[-1] > 1:
        # H never falls, so it is cut at the row's end afterwards. Rows without late entry then share their times.
        times = np.maximum(ages[..., :-1] - entry, 0) if entry.any() else np.atleast_2d(ages[..., :-1])
        cum_hazard = np.concatenate([np.minimum(_cum_hazard(curve, times), cum_hazard), cum_hazard], axis=-1)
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
    return np.where(is_finite[:1], cum_hazard, before_fall + 1)
