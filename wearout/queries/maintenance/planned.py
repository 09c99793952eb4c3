"""The predictive distributions of a fleet's planned replacements, and of the spares that all replacements take.

A failure often takes the place of a planned replacement, so the sum of the two scatters less than its parts suggest,
and has a distribution of its own. `replacement_counts` gives both for one unit. They are summed over the fleet and
mixed over the fit as `totals` does it for failures, one horizon at a time.
"""

from collections.abc import Iterator
from typing import NamedTuple, cast

import numpy as np

from wearout.bounds.perturbations import select_sets
from wearout.core.errors import Refusal
from wearout.core.progress import checkpoint
from wearout.core.types import Floats, Ints
from wearout.life.uncertainty import DRAWS, Perturbations
from wearout.queries.maintenance.age_replaced import AgeReplacedModel
from wearout.queries.maintenance.count_distribution import CountDistribution
from wearout.queries.maintenance.mixing import STRATA, Totals, predictive_quantiles
from wearout.queries.maintenance.renewal import MOST_LIVES, ROUNDING, cells_for_grid, cells_for_scatter
from wearout.queries.maintenance.replacement_counts import ReplacementCounts
from wearout.queries.maintenance.risks import FleetRisks
from wearout.queries.maintenance.totals import LATTICE_RATIO, check_least_work, new_units, renewal_lattices

_CELLS_PER_CYCLE = 2 * LATTICE_RATIO  # for the strata, which leaves two for the ranking
_LEAST_GROUPS = 8
_RANKING_GROUPS = {"least": 4, "most": 64}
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
        groups = min(len(risks.fleet), _LEAST_GROUPS)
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
        """The same three passes as for failures."""

        def grouped(cells: int, work: float, **limits: int) -> _GroupedFleet:
            return _GroupedFleet(self.model, risks, cells, lattice.grid, work, **limits)

        finest = grouped(lattice.finest_cells, self._work(1, lattice.finest_cells), least=_LEAST_GROUPS)
        cells = lattice.cells if risks.interval_spec.fits else lattice.finest_cells
        strata = grouped(cells, self._strata_work(lattice), least=_LEAST_GROUPS)
        ranking = grouped(lattice.cells // LATTICE_RATIO, 4 * self._ranking_work(lattice), **_RANKING_GROUPS)
        for planned_only in (True, False):
            mean = _Count(finest, planned_only).means(0, {})
            least, greatest = predictive_quantiles(
                risks, _Count(strata, planned_only), _Count(ranking, planned_only), mean, levels
            )
            yield Totals(mean, least, greatest, len(strata.fleet))

    def _choose_lattices(self) -> list[_Lattice]:
        risks, replace_at = self.risks, self.model.replace_at
        longest_spans = risks.fleet.spans(risks.horizons)[0].max(axis=0)
        cycles = longest_spans / replace_at
        if cycles.max() > MOST_LIVES:
            detail = f"A horizon may span {MOST_LIVES:,} planned replacements of a unit. Check the unit of replace_at."
            raise Refusal("too_large", detail, at="/replace_at")
        sample = new_units(risks)
        new = self.model.part.renewed.curve(sample.batch, {})
        for_cycles = 2 ** np.ceil(np.log2(_CELLS_PER_CYCLE * cycles + 1)).astype(int)
        cells = np.maximum(cells_for_scatter(new, sample.spans(risks.horizons)), for_cycles)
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


class _GroupedFleet:
    """The representatives of as many groups as the budget allows, at the one horizon of `risks`."""

    def __init__(
        self, model: AgeReplacedModel, risks: FleetRisks, cells: int, grid: float, work: float, **limits: int
    ) -> None:
        self.model = model
        self.cells = cells
        self.fleet, factors = risks.reduced_fleet(risks.grouping_within_budget(work, **limits))
        self._factor = factors[None]
        self._span = self.fleet.spans(risks.horizons)
        self._scheduled: Ints = self.fleet.scheduled(risks.horizons)[None]
        # On a step function's own grid, lives that add up to exactly the horizon count in full.
        steps = model.replace_at / grid if grid else 0.5
        follows_grid = abs(steps - round(steps)) < 2 * ROUNDING * steps and grid * (cells - 1) >= self._span.max()
        self._pitch = model.replace_at / round(steps) if follows_grid else model.replace_at

    def counts(self, perturbations: Perturbations) -> Iterator[ReplacementCounts]:
        """For some parameter sets and all groups at a time."""
        chunk_size = max(1, int(_CHUNK / (len(self.fleet) * self.cells * self.model.part.cost().per_point)))
        for start in range(0, max(map(len, perturbations.values()), default=1), chunk_size):
            checkpoint()
            curve = self.model.curve(self.fleet.batch, select_sets(perturbations, slice(start, start + chunk_size)))
            yield ReplacementCounts(curve, self._span, self._scheduled, self._factor, self.cells, self._pitch)


class _Count(NamedTuple):
    """One of the two counts, as a `FleetCount`."""

    groups: _GroupedFleet
    planned_only: bool

    def means(self, horizon: int, perturbations: Perturbations) -> Floats:
        by_unit = [counts.means(planned_only=self.planned_only) for counts in self.groups.counts(perturbations)]
        return np.concatenate(by_unit) @ self.groups.fleet.count

    def distributions(self, horizon: int, perturbations: Perturbations) -> Iterator[CountDistribution]:
        for counts in self.groups.counts(perturbations):
            for tails in counts.tail_probabilities(planned_only=self.planned_only):
                yield CountDistribution.of_sum(tails, self.groups.fleet.count)
