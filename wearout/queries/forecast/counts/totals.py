"""The predictive distribution of a fleet's total failures N by each horizon.

For given parameters, N is a sum of independent counts: 0 or 1 for each unit, or with renewal any number.
`distribution` sums them, and `mixing` adds the uncertainty of the fit. This module chooses the groups and the
lattices that the budget of work allows.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from wearout.bounds.perturbations import select_sets
from wearout.core.errors import Refusal
from wearout.core.progress import checkpoint
from wearout.core.types import Floats, Ints
from wearout.life.uncertainty import DRAWS, Perturbations
from wearout.queries.forecast.counts.distribution import CountDistribution
from wearout.queries.forecast.counts.mixing import STRATA, Totals, predictive_quantiles
from wearout.queries.forecast.fleet import Fleet, Grouping
from wearout.queries.forecast.renewal import (
    RenewalCounts,
    cells_for_grid,
    cells_for_scatter,
    cum_hazard_within,
    step_grids,
)
from wearout.queries.forecast.risks import BUDGET, MOST_GROUPS, FleetRisks

_RANKING_GROUPS = 64
_RANKING_SHARE = 1 / 4  # of the budget
LATTICE_RATIO = 4  # of cells: for the estimate to those for the strata, and those to the ones for ranking
_GRID_CELLS, _FINE_GRID_CELLS = 2**8, 2**13  # the most that are spent on following a step function's own grid
_QUARTILE_POINTS = 60  # evaluated in finding a curve's quartiles
_CHAR_FN_WORK = 16  # of one entry's factor in a characteristic function
_MOST_BUDGETS = 20
_ROUNDING = 1e-9
_CHUNK = 2**17  # points evaluated at once


def total_failures(risks: FleetRisks, levels: Floats) -> Totals:
    lattices = renewal_lattices(risks)
    if risks.interval_spec.fits:
        ranking_work = _first_failure_work(risks, DRAWS) + _renewal_work(risks, DRAWS, lattices.for_ranking)
        check_least_work(risks, ranking_work + _renewal_work(risks, STRATA, lattices.for_strata))
    else:
        check_least_work(risks, _renewal_work(risks, 1, lattices.for_estimate))
    if not risks.fleet.has_schedule:
        return _in_three_passes(risks, lattices, levels)
    # Entries that are alike at one horizon may differ at the next, so each horizon has its own groups.
    by_horizon = [
        _in_three_passes(risks.at_horizon(horizon), Lattices._make(each[[horizon]] for each in lattices), levels)
        for horizon in range(len(risks.horizons))
    ]
    return Totals.joined(by_horizon)


def _in_three_passes(risks: FleetRisks, lattices: "Lattices", levels: Floats) -> Totals:
    """The more parameter sets a pass has, the coarser its groups and lattices: the estimate alone for E[N], one draw
    of each stratum for the distribution, and all draws for their ranking."""
    sets, cells = (STRATA, lattices.for_strata) if risks.interval_spec.fits else (1, lattices.for_estimate)
    renewal_work = _renewal_work(risks, sets, cells)
    ranking_first_work = _first_failure_work(risks, DRAWS)
    ranking_renewal_work = _renewal_work(risks, DRAWS, lattices.for_ranking)

    char_fn_work = sets * (_CHAR_FN_WORK * len(risks.horizons) + cells.sum() / 8)  # renewals lengthen each tail
    first = risks.grouping_within_budget(_first_failure_work(risks, sets) + char_fn_work)
    ranking_first = risks.grouping_within_budget(ranking_first_work / _RANKING_SHARE, least=1, most=_RANKING_GROUPS)
    if risks.with_renewal:
        later = risks.grouping_within_budget(renewal_work, least=1)
        ranking_later = risks.grouping_within_budget(
            ranking_renewal_work / _RANKING_SHARE, least=2, most=_RANKING_GROUPS
        )
        finest = risks.grouping_within_budget(_renewal_work(risks, 1, lattices.for_estimate))
        expected = _GroupedFleet(risks, first, finest, lattices.for_estimate, lattices.grids).expected_failures()
    else:
        later = ranking_later = first
        expected = risks.fleet.count @ risks.probability
    grouped = _GroupedFleet(risks, first, later, cells, lattices.grids)
    ranking = _GroupedFleet(risks, ranking_first, ranking_later, lattices.for_ranking, lattices.grids)

    least, greatest = predictive_quantiles(risks, grouped, ranking, expected, levels)
    most_failures = np.inf if risks.with_renewal else risks.fleet.count.sum()
    groups = min(len(first.representatives), len(later.representatives))
    return Totals(expected, np.minimum(least, most_failures), np.minimum(greatest, most_failures), groups)


class Lattices(NamedTuple):
    """[horizons]: the cells for `RenewalCounts` in each pass, and its `grid`. All are 0 without renewal."""

    for_estimate: Ints
    for_strata: Ints
    for_ranking: Ints
    grids: Floats


def renewal_lattices(risks: FleetRisks) -> Lattices:
    horizons = risks.horizons
    if not risks.with_renewal:
        no_cells = np.zeros(len(horizons), int)
        return Lattices(no_cells, no_cells, no_cells, np.zeros(len(horizons)))
    sample = new_units(risks)
    new = risks.model.renewed.curve(sample.batch, {})
    cells = cells_for_scatter(new, sample.spans(horizons))
    longest_spans = risks.fleet.spans(horizons)[0].max(axis=0)
    grids = step_grids(new, longest_spans, _FINE_GRID_CELLS)
    return Lattices(
        for_estimate=np.maximum(cells * LATTICE_RATIO, cells_for_grid(grids, longest_spans, _FINE_GRID_CELLS)),
        for_strata=np.maximum(cells, cells_for_grid(grids, longest_spans, _GRID_CELLS)),
        for_ranking=cells // LATTICE_RATIO,
        grids=grids,
    )


def new_units(risks: FleetRisks) -> Fleet:
    """A sample of the fleet, at age 0, by whose lives a lattice is chosen."""
    work = risks.work_per_entry(sets=1, points=_QUARTILE_POINTS, curves=1)
    return risks.fleet[risks.grouping_within_budget(work, most=MOST_GROUPS).representatives].renewed


def _first_failure_work(risks: FleetRisks, sets: int) -> float:
    """For one entry: a curve for each horizon, evaluated once."""
    return risks.work_per_entry(sets=sets, points=len(risks.horizons), curves=len(risks.horizons))


def _renewal_work(risks: FleetRisks, sets: int, cells: Ints) -> float:
    """For one entry: two curves for each horizon. A cell takes four points of them, and transforms worth eight."""
    curves = 2 * len(cells) if risks.with_renewal else 0
    return risks.work_per_entry(sets=sets, points=4 * cells.sum(), curves=curves) + 8 * sets * cells.sum()


def check_least_work(risks: FleetRisks, least_work: float) -> None:
    """`least_work` is what the count would take even in the fewest groups."""
    if least_work > _MOST_BUDGETS * BUDGET:
        ways_out = "fewer or shorter horizons" if risks.with_renewal else "fewer horizons"
        if risks.interval_spec.method != "none":
            ways_out += ", or with bounds: none"
        detail = f"This forecast is too much work for this model. Ask for {ways_out}."
        raise Refusal("too_large", detail, at="/horizons")
    checkpoint(least_work)


class _GroupedFleet:
    """The fleet in two groupings: `first` for first failures, and `later` for the renewals, which cost more work.

    A unit has P(N > k) = P(N ≥ 1)·P(N > k | N ≥ 1), with one factor from each. A `horizon` here is an index.
    """

    def __init__(self, risks: FleetRisks, first: Grouping, later: Grouping, cells: Ints, grids: Floats) -> None:
        self.risks = risks
        self.later = later
        self.cells = cells
        self.grids = grids
        self.first_fleet, self.hazard_factors = risks.reduced_fleet(first)
        self.later_fleet = risks.fleet[later.representatives]
        self.later_group_of = later.group_of[first.representatives]  # for each entry of `first_fleet`

    def expected_failures(self) -> Floats:
        """[horizons]: E[N] at the fitted parameters, with every entry's own probability of a first failure."""
        representatives, group_of = self.later
        by_group = [self._renewals(horizon, {}).means[0] - 1 for horizon in range(len(self.cells))]
        later_failures = np.column_stack(by_group)[group_of]  # [entries, horizons], given a first
        # Within a group, later failures are nearly in proportion to the risk of a new unit, unless that is about 0.
        own_risk = -np.expm1(-self.risks.cum_hazard_if_new)
        group_risk = own_risk[representatives][group_of]
        later_failures *= np.where(group_risk > _ROUNDING, own_risk / group_risk, 1.0)
        return self.risks.fleet.count @ (self.risks.probability * (1 + later_failures))

    def means(self, horizon: int, perturbations: Perturbations) -> Floats:
        """[sets]: E[N]."""
        unit_means = [
            probability if renewals is None else probability * renewals.means[:, self.later_group_of]
            for probability, renewals in self._in_chunks(horizon, perturbations)
        ]
        return np.concatenate(unit_means) @ self.first_fleet.count

    def distributions(self, horizon: int, perturbations: Perturbations) -> Iterator[CountDistribution]:
        """That of N, for each parameter set in turn."""
        for probabilities, renewals in self._in_chunks(horizon, perturbations):
            for parameter_set, probability in enumerate(probabilities):
                checkpoint()
                tails = probability[:, None]
                if renewals is not None:
                    tails = tails * renewals.tail_probabilities(parameter_set)[self.later_group_of]
                yield CountDistribution.of_sum(tails, self.first_fleet.count)

    def _in_chunks(self, horizon: int, perturbations: Perturbations) -> Iterator[tuple[Floats, RenewalCounts | None]]:
        """For some parameter sets at a time: P(N ≥ 1) as [sets, groups], and the renewals if there are any."""
        model = self.risks.model
        points = len(self.first_fleet) + len(self.later_fleet) * self.cells[horizon]
        chunk_size = max(1, int(_CHUNK / (points * model.cost().per_point * self.risks.fleet.batch.segments)))
        sets = max(map(len, perturbations.values()), default=1)
        span = self.first_fleet.spans(self.risks.horizons[[horizon]])
        for start in range(0, sets, chunk_size):
            chunk = select_sets(perturbations, slice(start, start + chunk_size))
            cum_hazard = cum_hazard_within(model.curve(self.first_fleet.batch, chunk), span)[..., 0]
            probability = -np.expm1(-self.hazard_factors[:, horizon] * cum_hazard)
            yield probability, self._renewals(horizon, chunk) if self.risks.with_renewal else None

    def _renewals(self, horizon: int, perturbations: Perturbations) -> RenewalCounts:
        remaining = self.risks.model.curve(self.later_fleet.batch, perturbations)
        new = self.risks.model.renewed.curve(self.later_fleet.renewed.batch, perturbations)
        span = self.later_fleet.spans(self.risks.horizons[[horizon]])
        return RenewalCounts.of(remaining, new, span, int(self.cells[horizon]), self.grids[horizon])
