"""The mean and variance of the counts of one level's units, in each of many parameter sets.

The counts are the failures; and under `replace_at` also the planned replacements, and both together. They are found at
the estimate for all the units. A sample of the units then tells by what ratio each other set changes them.
"""

from dataclasses import replace
from typing import cast

import numpy as np

from wearout.bounds.perturbations import select_sets
from wearout.core.types import Floats, Ints
from wearout.life.model import LifeModel
from wearout.life.uncertainty import Perturbations
from wearout.numerics.sampling import sample_by_risk
from wearout.queries.forecast.age_replaced import AgeReplacedCurve
from wearout.queries.forecast.counts.planned import cells_for_cycles
from wearout.queries.forecast.counts.replacements import ReplacementCounts
from wearout.queries.forecast.counts.totals import LATTICE_RATIO
from wearout.queries.forecast.fleet import Fleet
from wearout.queries.forecast.renewal import RenewalCounts, cells_for_scatter, cum_hazard_within

_WORK_PER_POINT = 4  # of a first failure, in points of a Weibull curve
_WORK_PER_CELL = 12  # of a renewal
_FEWEST_ENTRIES = 3  # in a sample
_LEAST_WORK_AT_ESTIMATE = 3e5
_MOST_POINTS = 2**21  # in one array


def level_moments(
    model: LifeModel, fleet: Fleet, risk: Floats, horizons: Floats, sets: Perturbations, work: float, *, renewed: bool
) -> Floats:
    """[2, counts, sets, horizons]: the means, and then the variances. Set 0 is the estimate.

    `risk` [entries] is each entry's expected failures, roughly. About so much `work` is done in each of the two passes.
    """
    size = max(map(len, sets.values()), default=1)
    estimate = select_sets(sets, slice(1))  # its keys may name a rival family

    def sample(sets: int, cells: int, work: float) -> Fleet:
        per_entry = sets * len(horizons) * max(_WORK_PER_POINT, _WORK_PER_CELL * cells) * model.cost().per_point
        in_memory = _MOST_POINTS / (sets * max(len(horizons), cells))
        entries, count = sample_by_risk(risk, fleet.count, max(int(min(work / per_entry, in_memory)), _FEWEST_ENTRIES))
        return replace(fleet[entries], count=cast(Ints, count))  # a weight, and not always whole

    if not renewed:
        at_estimate = _first_failures(model, fleet, horizons, estimate)
        in_sets = _first_failures(model, sample(size, 0, work), horizons, sets)
    else:
        cells = _cells(model, sample(1, 1, work), horizons)
        coarse = cells // LATTICE_RATIO
        at_estimate = _renewals(model, sample(1, cells, max(work, _LEAST_WORK_AT_ESTIMATE)), horizons, estimate, cells)
        means = _renewals(model, sample(size, coarse, work), horizons, sets, coarse, variances=False)[0]
        in_sets = np.array([means, means])  # the variance is taken to change as the mean does

    # Where a step curve shows no risk at the estimate, the sample's own figure stands.
    ratio = at_estimate / in_sets[:, :, :1]
    return in_sets * np.where(np.isfinite(ratio), ratio, 1.0)


def _first_failures(model: LifeModel, fleet: Fleet, horizons: Floats, sets: Perturbations) -> Floats:
    """A part fails once at most. A repairable machine's count is mixed Poisson, as in `repairs`."""
    cum_hazard = cum_hazard_within(model.curve(fleet.batch, sets), fleet.spans(horizons))
    if model.is_repairable:
        dispersion = model.dispersion
        mean = cum_hazard
        variance = dispersion.batch_size * mean + dispersion.frailty_variance * mean**2
    else:
        mean = -np.expm1(-cum_hazard)
        variance = mean * (1 - mean)
    return np.array([[fleet.count @ mean], [fleet.count @ variance]])


def _cells(model: LifeModel, fleet: Fleet, horizons: Floats) -> int:
    """Of the lattice, for the longest horizon."""
    spans = fleet.spans(horizons.max(keepdims=True))
    new = model.renewed.curve(fleet.renewed.batch, {})
    if fleet.replace_at is None:
        return int(cells_for_scatter(new, spans)[0])
    for_scatter = cells_for_scatter(cast(AgeReplacedCurve, new).new, spans)
    return int(np.maximum(for_scatter, cells_for_cycles(spans.max(keepdims=True)[0, 0] / fleet.replace_at))[0])


def _renewals(
    model: LifeModel, fleet: Fleet, horizons: Floats, sets: Perturbations, cells: int, *, variances: bool = True
) -> Floats:
    """The variances are those of set 0 alone."""
    remaining = model.curve(fleet.batch, sets)
    new = model.renewed.curve(fleet.renewed.batch, sets)
    by_horizon = []
    for horizon in horizons[:, None]:
        span = fleet.spans(horizon)
        probability = -np.expm1(-cum_hazard_within(remaining, span))[..., 0]
        renewals = RenewalCounts.of(remaining, new, span, cells, grid=0.0)
        means = [np.nan_to_num(probability * renewals.means, posinf=np.inf)]
        tails = [probability[0, :, None] * renewals.tail_probabilities(0)] if variances else []
        if fleet.replace_at is not None:
            curve, scheduled = cast(AgeReplacedCurve, remaining), fleet.scheduled(horizon)[None]
            replacements = ReplacementCounts(curve, span, scheduled, np.ones(1), cells, fleet.replace_at)
            for planned_only in (True, False):
                means.append(replacements.means(planned_only=planned_only))
                tails += replacements.tail_probabilities(planned_only=planned_only) if variances else []
        moments = [np.array(means)]
        if variances:
            moments.append(np.array([_variance(each) for each in tails])[:, None])
        by_horizon.append(np.array(moments) @ fleet.count)
    return np.stack(by_horizon, axis=-1)


def _variance(tails: Floats) -> Floats:
    """[entries], from P(N > k) as [entries, k]: E[N²] = Σ (2k + 1)·P(N > k)."""
    return np.maximum(tails @ (2 * np.arange(tails.shape[1]) + 1) - tails.sum(axis=1) ** 2, 0.0)
