"""A fleet's failures by each failure mode: the expected count, and a prediction interval.

Without renewal, a unit fails by a mode with the chance of that mode's incidence. With renewal, every failure brings a
new unit, so one mode's failures are a renewal process too. In the terms of `renewal`, let φ be the transform of the
lives that end by that mode, and ψ that of the others. The time from one of its failures to the next has the transform

    g = φ + ψ·g = φ / (1 - ψ)

and the time to its first has φ₀ + ψ₀·g. The counts are summed over the fleet and mixed over the fit as in `totals`.
"""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from wearout.bounds.estimate import Estimate, joined
from wearout.bounds.perturbations import select_sets
from wearout.core.errors import ModelWarning
from wearout.core.progress import checkpoint
from wearout.core.types import Floats, Ints
from wearout.life.curve import Curve
from wearout.life.uncertainty import DRAWS, Perturbations
from wearout.queries.forecast.counts.distribution import CountDistribution
from wearout.queries.forecast.counts.mixing import STRATA, predictive_quantiles
from wearout.queries.forecast.counts.totals import Lattices, renewal_lattices
from wearout.queries.forecast.renewal import RenewalCounts, incidence_within, life_transforms
from wearout.queries.forecast.risks import BUDGET, FleetRisks

NO_INTERVALS = ModelWarning(
    code="bounds_fallback",
    detail="Each mode's failures have no interval: the forecast is too large for that, or its model has levels. "
    "Ask for fewer horizons at once, or train the part alone.",
)

_ROUGH_POINTS = 30  # of the curve, for a rough incidence
_POINTS_PER_CELL = 16  # two curves, at two nodes and the middles between them, and the sharing out
_DISTRIBUTION_WORK = 10_000  # of one `CountDistribution`, however few the entries
_RANKING_GROUPS = 64
_MOST_BUDGETS = 10
_CHUNK = 2**18  # points evaluated at once


def failures_by_mode(risks: FleetRisks, expected: Floats, *, with_intervals: bool = True) -> dict[str, Estimate]:
    """Each is [horizons], and their estimates add up to `expected`. They lack intervals if those are too much work."""
    lattices = renewal_lattices(risks)
    modes = risks.model.modes
    strata = STRATA * len(modes) if risks.interval_spec.fits else len(modes)
    least_work = _work(risks, DRAWS, lattices.for_ranking) + _work(risks, strata, lattices.for_strata)
    least_work += strata * len(expected) * _DISTRIBUTION_WORK * (1 + len(risks.interval_spec.rivals))
    with_intervals &= least_work <= _MOST_BUDGETS * BUDGET
    checkpoint(least_work if with_intervals else BUDGET)

    if not risks.fleet.has_schedule:
        return dict(zip(modes, _in_three_passes(risks, lattices, expected, with_intervals), strict=True))
    by_horizon = [
        _in_three_passes(risks.at_horizon(at), Lattices._make(each[[at]] for each in lattices), mean, with_intervals)
        for at, mean in enumerate(expected[:, None])
    ]
    return {mode: joined(parts, axis=0) for mode, *parts in zip(modes, *by_horizon, strict=True)}


def _in_three_passes(risks: FleetRisks, lattices: Lattices, total: Floats, with_intervals: bool) -> list[Estimate]:
    """The same passes as for all failures: the estimate, a draw of each stratum, and the ranking of all draws."""
    modes = len(risks.model.modes)
    finest_work = _work(risks, 1, lattices.for_estimate, risks.model.cost().incidence_points)
    finest = _GroupedFleet(risks, lattices.for_estimate, lattices.grids, finest_work, rough=False)
    expected = np.column_stack([finest.means(horizon, {})[:, 0] for horizon in range(len(total))])
    expected *= np.nan_to_num(total / expected.sum(axis=0), nan=1.0, posinf=1.0)  # groups miss the sum by a little
    if not with_intervals:
        return [Estimate(mean) for mean in expected]

    strata = ranking = finest
    if risks.interval_spec.fits:
        strata_work = _work(risks, STRATA * modes, lattices.for_strata)
        strata = _GroupedFleet(risks, lattices.for_strata, lattices.grids, strata_work, least=1)
        ranking_work = 4 * _work(risks, DRAWS, lattices.for_ranking)
        ranking = _GroupedFleet(
            risks, lattices.for_ranking, lattices.grids, ranking_work, least=1, most=_RANKING_GROUPS
        )
    levels = np.array([risks.interval_spec.tail, 1 - risks.interval_spec.tail])
    estimates = []
    for mode, mean in enumerate(expected):
        least, greatest = predictive_quantiles(risks, _Count(strata, mode), _Count(ranking, mode), mean, levels)
        most = np.inf if risks.with_renewal else risks.fleet.count.sum()
        estimates.append(Estimate(mean, np.minimum(least[0], most), np.minimum(greatest[1], most)))
    return estimates


def _work(risks: FleetRisks, sets: int, cells: Ints, incidence_points: int = _ROUGH_POINTS) -> float:
    """For one entry at all horizons. With renewal, each takes seven incidences: see `life_transforms`."""
    incidences = len(cells) * (7 if risks.with_renewal else 1)
    points = incidences * incidence_points + _POINTS_PER_CELL * cells.sum()
    return risks.work_per_entry(sets=sets, points=points, curves=len(cells))


class _UnitCounts(NamedTuple):
    """One mode's count N for a unit of each group, at some parameter sets."""

    at_least_one: Floats  # [sets, groups]: P(N ≥ 1)
    renewals: RenewalCounts | None

    @property
    def means(self) -> Floats:
        return self.at_least_one if self.renewals is None else self.at_least_one * self.renewals.means

    def tail_probabilities(self, parameter_set: int) -> Floats:
        """[groups, k]: P(N > k)."""
        tails = self.at_least_one[parameter_set, :, None]
        return tails if self.renewals is None else tails * self.renewals.tail_probabilities(parameter_set)


class _GroupedFleet:
    """The representatives of as many groups as the budget allows. A `horizon` here is an index."""

    def __init__(
        self, risks: FleetRisks, cells: Ints, grids: Floats, work: float, *, rough: bool = True, **limits: int
    ) -> None:
        self.fleet, _ = risks.reduced_fleet(risks.grouping_within_budget(work, **limits))
        self._risks = risks
        self._cells = cells
        self._grids = grids
        self._rough = rough
        self._means: dict[tuple[int, int], Floats] = {}

    def means(self, horizon: int, perturbations: Perturbations) -> Floats:
        """[modes, sets]: the fleet's E[N]. They are kept, since every mode asks about the same draws."""
        key = horizon, hash(tuple((fit, z.tobytes()) for fit, z in perturbations.items()))
        if key not in self._means:
            chunks = [[each.means for each in by_mode] for by_mode in self.counts(horizon, perturbations)]
            self._means[key] = np.concatenate(chunks, axis=1) @ self.fleet.count
        return self._means[key]

    def counts(self, horizon: int, perturbations: Perturbations) -> Iterator[list[_UnitCounts]]:
        """For some parameter sets at a time, those of each mode."""
        model, cells = self._risks.model, int(self._cells[horizon])
        span = self.fleet.spans(self._risks.horizons[[horizon]])
        chunk_size = max(1, int(_CHUNK / (len(self.fleet) * (1 + cells) * model.cost().per_point)))
        for start in range(0, max(map(len, perturbations.values()), default=1), chunk_size):
            checkpoint()
            chunk = select_sets(perturbations, slice(start, start + chunk_size))
            first_cdf = partial(self._incidence, model.curve(self.fleet.batch, chunk))
            if self._risks.with_renewal:
                life_cdf = partial(self._incidence, model.renewed.curve(self.fleet.renewed.batch, chunk))
                first, life = life_transforms(first_cdf, life_cdf, span, cells, self._grids[horizon])
                yield list(_with_renewal(first_cdf(span), first, life))
            else:
                yield [_UnitCounts(failed[..., 0], None) for failed in first_cdf(span)]

    def _incidence(self, curve: Curve, times: Floats) -> Floats:
        """[modes, sets, groups, times]. A mode that a scenario's own level lacks has none."""
        by_mode = incidence_within(curve, times, rough=self._rough)
        return np.array(np.broadcast_arrays(*(by_mode.get(mode, 0.0) for mode in self._risks.model.modes)))


def _with_renewal(first_fails: Floats, first: Floats, life: Floats) -> Iterator[_UnitCounts]:
    """For each mode along the first axis, from the present unit's incidence and the transforms φ₀ and φ."""
    first_of_all, life_of_all = first.sum(axis=0), life.sum(axis=0)
    for own_fails, own_first, own_life in zip(first_fails, first, life, strict=True):
        between = own_life / (1 - (life_of_all - own_life))
        after_another_mode = (first_of_all - own_first) * between
        at_least_one = np.clip(own_fails + after_another_mode.real.sum(axis=-1, keepdims=True), 0, 1)
        yield _UnitCounts(at_least_one[..., 0], RenewalCounts(own_first + after_another_mode, between, at_least_one))


class _Count(NamedTuple):
    """One mode's count, as a `FleetCount`."""

    groups: _GroupedFleet
    mode: int

    def means(self, horizon: int, perturbations: Perturbations) -> Floats:
        return self.groups.means(horizon, perturbations)[self.mode]

    def distributions(self, horizon: int, perturbations: Perturbations) -> Iterator[CountDistribution]:
        for by_mode in self.groups.counts(horizon, perturbations):
            counts = by_mode[self.mode]
            for parameter_set in range(len(counts.at_least_one)):
                yield CountDistribution.of_sum(counts.tail_probabilities(parameter_set), self.groups.fleet.count)
