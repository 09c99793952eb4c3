"""The predictive distributions of a fleet's planned replacements, and of the spares that all replacements take.

A failure often takes the place of a planned replacement, so the sum of the two scatters less than its parts suggest,
and has a distribution of its own. `replacements` gives both for one unit.

If nothing fails, a unit has the s replacements of its schedule. A failure puts later planned replacements off, and adds
a replacement of its own. So the planned ones are s - D and all are s + D, each with its own difference D ≥ 0. The sum
of s is exact for every entry. Only D is left to groups, and is mixed over the fit as `totals` does it for failures.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple, cast

import numpy as np

from wearout.bounds.perturbations import select_sets
from wearout.core.caching import cached_property
from wearout.core.errors import Refusal
from wearout.core.progress import checkpoint
from wearout.core.types import Floats, Ints
from wearout.life.uncertainty import DRAWS, Perturbations
from wearout.queries.forecast.age_replaced import AgeReplacedModel
from wearout.queries.forecast.counts.distribution import CountDistribution
from wearout.queries.forecast.counts.mixing import STRATA, Totals, predictive_quantiles
from wearout.queries.forecast.counts.replacements import ReplacementCounts
from wearout.queries.forecast.counts.totals import LATTICE_RATIO, check_least_work, new_units, renewal_lattices
from wearout.queries.forecast.fleet import Fleet, Grouping, divisive_clustering
from wearout.queries.forecast.renewal import MOST_LIVES, ROUNDING, cells_for_grid, cells_for_scatter
from wearout.queries.forecast.risks import EXACT_ENTRIES, MOST_GROUPS, FleetRisks

_CELLS_PER_CYCLE = 2 * LATTICE_RATIO  # for the strata, which leaves two for the ranking
_STRATA_GROUPS, _RANKING_GROUPS = (8, MOST_GROUPS), (4, 64)  # the least and the most
_LEAST_FINEST_GROUPS = 128
_APART = 1e5  # a distance between features that outweighs all others
_SLIGHT = 0.02  # of the fleet's mean D: below this, one D is as good as another for grouping
_TINY = 1e-7  # a mean D that may be only the lattice's rounding
_TRANSFORM_WORK = 16  # for each cell
_FURTHER_STEPS = 8  # of the recurrence for the tails, past the mean count
_MEDIAN_CUM_HAZARD = np.full((1, 1, 1), np.log(2))
_CHUNK = 2**16  # points evaluated at once


class _Lattice(NamedTuple):
    """For one horizon."""

    cells: int  # for the strata
    finest_cells: int  # for the estimate
    grid: float  # of a step function's steps, or 0
    replacements: float  # of one unit, roughly at most


class PlannedReplacements:
    """`risks` are those of a fleet under an `AgeReplacedModel`. Making this refuses what would take too long."""

    def __init__(self, risks: FleetRisks) -> None:
        self.model = cast(AgeReplacedModel, risks.model)
        self.risks = risks
        self._is_due = [risks.fleet.scheduled(horizon).any() for horizon in risks.horizons[:, None]]
        self._lattices = self._choose_lattices()
        groups = min(len(risks.fleet), _STRATA_GROUPS[0])
        due = [self._lattices[horizon] for horizon in np.flatnonzero(self._is_due)]
        check_least_work(risks, groups * sum(self._strata_work(each) + self._ranking_work(each) / 2 for each in due))

    def totals(self, failures: Totals, levels: Floats) -> tuple[Totals, Totals]:
        """Of the planned replacements, and of all. By a horizon at which nothing is due, all are `failures`."""
        planned, every = [], []
        none = Totals(np.zeros(1), np.zeros((len(levels), 1)), np.zeros((len(levels), 1)), failures.groups)
        for horizon, lattice in enumerate(self._lattices):
            if self._is_due[horizon]:
                of_planned, of_every = self._at(self.risks.at_horizon(horizon), lattice, levels)
            else:
                of_planned, of_every = none, failures.at_horizon(horizon)
            planned.append(of_planned)
            every.append(of_every)
        return Totals.joined(planned), Totals.joined(every)

    def _at(self, risks: FleetRisks, lattice: _Lattice, levels: Floats) -> Iterator[Totals]:
        """The same three passes as for failures, for each of the two counts."""
        scheduled = risks.fleet.count @ risks.fleet.scheduled(risks.horizons)
        grouping = self._finest_grouping(risks, lattice)
        fleet, factors = risks.reduced_fleet(grouping)
        features = risks.features[:, grouping.representatives]
        groups = risks.entries_within_budget(self._strata_work(lattice), *_STRATA_GROUPS)
        ranking_groups = risks.entries_within_budget(4 * self._ranking_work(lattice), *_RANKING_GROUPS)
        cells = lattice.cells if risks.interval_spec.fits else lattice.finest_cells

        for planned_only in (True, False):
            finest = _Difference(
                self.model, fleet, factors, risks.horizons, lattice.finest_cells, lattice.grid, planned_only
            )
            mean = np.array([fleet.count @ finest.fitted_means])
            strata = finest.grouped(groups, features, cells)
            ranking = finest.grouped(ranking_groups, features, lattice.cells // LATTICE_RATIO)
            if planned_only:
                least, greatest = predictive_quantiles(risks, strata, ranking, mean, 1 - levels)
                left = (np.maximum(scheduled - each, 0.0) for each in (mean, greatest, least))
                yield Totals._make((*left, len(strata.fleet)))
            else:
                least, greatest = predictive_quantiles(risks, strata, ranking, mean, levels)
                yield Totals(scheduled + mean, scheduled + least, scheduled + greatest, len(strata.fleet))

    def _finest_grouping(self, risks: FleetRisks, lattice: _Lattice) -> Grouping:
        """By risk and by schedule. An entry with nothing due is never grouped with one that has something."""
        fleet, replace_at = risks.fleet, self.model.replace_at
        groups = risks.entries_within_budget(self._work(1, lattice.finest_cells), _LEAST_FINEST_GROUPS, EXACT_ENTRIES)
        if len(fleet) <= groups:
            return Grouping.singletons(len(fleet))
        scheduled, span = fleet.scheduled(risks.horizons).ravel(), fleet.spans(risks.horizons).ravel()
        first_due = np.maximum(1 - fleet.batch.age / replace_at, 0.0)  # in cycles, as is the next
        after_last = span / replace_at - first_due - (scheduled - 1)
        schedule = np.where(scheduled > 0, [_APART + np.log1p(scheduled), first_due, after_last], 0.0)
        risk = risks.probability[:, 0]
        weights = fleet.count * (risk + risk.mean() + _TINY)
        features = np.vstack([risks.features, schedule])
        return divisive_clustering(features, fleet.count, weights, min(groups, MOST_GROUPS))

    def _choose_lattices(self) -> list[_Lattice]:
        risks, replace_at = self.risks, self.model.replace_at
        longest_spans = risks.fleet.spans(risks.horizons)[0].max(axis=0)
        cycles = longest_spans / replace_at
        sample = new_units(risks)
        new = self.model.part.renewed.curve(sample.batch, {})
        cells = np.maximum(cells_for_scatter(new, sample.spans(risks.horizons)), cells_for_cycles(cycles))
        of_failures = renewal_lattices(risks)
        finest = np.maximum(cells * LATTICE_RATIO, of_failures.for_estimate)
        cells = np.maximum(cells, cells_for_grid(of_failures.grids, longest_spans, of_failures.for_strata))
        median_life = new.inverse_cumulative_hazard(_MEDIAN_CUM_HAZARD).min()
        replacements = np.fmin(np.fmax(cycles, longest_spans / median_life), cells)
        return list(map(_Lattice, cells.tolist(), finest.tolist(), of_failures.grids, replacements))

    def _work(self, sets: int, cells: int) -> float:
        """For one entry and both counts, without their tails."""
        return 2 * (self.risks.work_per_entry(sets=sets, points=2 * cells, curves=1) + _TRANSFORM_WORK * sets * cells)

    def _strata_work(self, lattice: _Lattice) -> float:
        sets, cells = (STRATA, lattice.cells) if self.risks.interval_spec.fits else (1, lattice.finest_cells)
        return self._work(sets, cells) + 2 * sets * cells * (lattice.replacements + _FURTHER_STEPS)

    def _ranking_work(self, lattice: _Lattice) -> float:
        return self._work(DRAWS, lattice.cells // LATTICE_RATIO) if self.risks.interval_spec.fits else 0.0


@dataclass(frozen=True, eq=False)
class _Difference:
    """The fleet's total D for one of the two counts, at one horizon. It is a `FleetCount`."""

    model: AgeReplacedModel
    fleet: Fleet
    factors: Floats  # [entries, 1]: on H
    horizons: Floats
    cells: int
    grid: float
    planned_only: bool

    @cached_property
    def fitted_means(self) -> Floats:
        """[entries]: E[D] of one unit, at the fitted parameters."""
        return self._unit_means({})[0]

    def grouped(self, groups: int, features: Floats, cells: int) -> "_Difference":
        """Each representative gets the count that keeps its group's E[D], and so about its variance too."""
        if len(self.fleet) <= groups:
            return replace(self, cells=cells)
        count, means = self.fleet.count, np.minimum(self.fitted_means, self.cells)  # it may be past counting
        sizes = means + _SLIGHT * np.average(means, weights=count) + _TINY
        weights = count * sizes
        grouping = divisive_clustering(np.vstack([features, np.log(sizes) / 4]), weights, weights, groups)
        own_means = means[grouping.representatives]
        matched = np.maximum(np.round(grouping.sum_by_group(count * means) / own_means), 1)
        group_count = np.where(own_means > _TINY, matched, grouping.sum_by_group(count)).astype(int)
        fleet = replace(self.fleet[grouping.representatives], count=group_count)
        return replace(self, fleet=fleet, factors=self.factors[grouping.representatives], cells=cells)

    def means(self, horizon: int, perturbations: Perturbations) -> Floats:
        return self._unit_means(perturbations) @ self.fleet.count

    def distributions(self, horizon: int, perturbations: Perturbations) -> Iterator[CountDistribution]:
        scheduled = self.fleet.scheduled(self.horizons)
        for counts in self._counts(perturbations):
            for tails in counts.tail_probabilities(planned_only=self.planned_only):
                yield CountDistribution.of_sum(self._tails_of_difference(tails, scheduled), self.fleet.count)

    def _tails_of_difference(self, tails: Floats, scheduled: Ints) -> Floats:
        """[entries, k]: P(D > k), which is 1 - P(N > s - k - 1) for planned replacements and P(N > s + k) for all."""
        if not np.isfinite(tails).all():
            return tails
        known = tails.shape[1]
        padded = np.pad(tails, ((0, 0), (1, 1)), constant_values=(1.0, 0.0))  # with k = -1 and all past the last
        if self.planned_only:
            k = scheduled - np.arange(max(scheduled.max(), 1)) - 1
            return 1 - np.take_along_axis(padded, 1 + np.clip(k, -1, known), axis=1)
        k = scheduled + np.arange(max(known - scheduled.min(), 1))
        return np.take_along_axis(padded, 1 + np.minimum(k, known), axis=1)

    def _unit_means(self, perturbations: Perturbations) -> Floats:
        """[sets, entries]."""
        means = np.concatenate([counts.means(planned_only=self.planned_only) for counts in self._counts(perturbations)])
        excess = means - self.fleet.scheduled(self.horizons).T
        return np.maximum(-excess if self.planned_only else excess, 0.0)

    def _counts(self, perturbations: Perturbations) -> Iterator[ReplacementCounts]:
        """For some parameter sets and all entries at a time."""
        span, scheduled = self.fleet.spans(self.horizons), self.fleet.scheduled(self.horizons)[None]
        pitch = self._pitch(span.max())
        chunk_size = max(1, int(_CHUNK / (len(self.fleet) * self.cells * self.model.part.cost().per_point)))
        for start in range(0, max(map(len, perturbations.values()), default=1), chunk_size):
            checkpoint()
            curve = self.model.curve(self.fleet.batch, select_sets(perturbations, slice(start, start + chunk_size)))
            yield ReplacementCounts(curve, span, scheduled, self.factors[None], self.cells, pitch)

    def _pitch(self, longest_span: float) -> float:
        """T, or a step function's own grid if that divides it: lives that add up to the horizon then count in full."""
        replace_at = self.model.replace_at
        if self.grid == 0 or self.grid * (self.cells - 1) < longest_span:
            return replace_at
        steps = replace_at / self.grid
        return replace_at / round(steps) if abs(steps - round(steps)) < 2 * ROUNDING * steps else replace_at


def cells_for_cycles(cycles: Floats) -> Ints:
    """[horizons]: a number of cells that gives each of so many times between planned replacements its own."""
    if cycles.max() > MOST_LIVES:
        detail = f"A horizon may span {MOST_LIVES:,} planned replacements of a unit. Check the unit of replace_at."
        raise Refusal("too_large", detail, at="/replace_at")
    return 2 ** np.ceil(np.log2(_CELLS_PER_CYCLE * cycles + 1)).astype(int)
