"""The predictive distribution of a fleet's total failures N by each horizon.

For given parameters, N is a sum of independent counts, so its characteristic function is the product of theirs.
Without renewal each count is 0 or 1, and N is Poisson-binomial. N lies within some standard deviations of its mean,
and over so narrow a window only the lowest few dozen frequencies are above rounding. So the distribution is exact,
and costs the same for ten units as for ten million.

The uncertainty of the fit enters as a mixture over draws of the parameters. The draws are ranked by their E[N] and
cut into strata, and the middle draw of each stratum stands for it.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from wearout.bounds.perturbations import drawn_perturbations, select_sets
from wearout.core.errors import Refusal
from wearout.core.progress import checkpoint
from wearout.core.types import Floats, Ints
from wearout.life.uncertainty import DRAWS, Perturbations, unseen_failures, z_of_unseen_failures
from wearout.queries.maintenance.fleet import Grouping
from wearout.queries.maintenance.renewal import (
    RenewalCounts,
    cells_for_grid,
    cells_for_scatter,
    cum_hazard_within,
    step_grids,
)
from wearout.queries.maintenance.risks import BUDGET, MOST_GROUPS, FleetRisks

_WINDOW_DEVIATIONS = 12  # on each side of the mean, and as many failures again
_FREQUENCIES_AT_ONCE = 32
_MOST_FREQUENCIES = 2048
_ROUNDING = 1e-9

_STRATA = 200
_RANKING_GROUPS = 64
_RANKING_SHARE = 1 / 4  # of the budget
_LATTICE_RATIO = 4  # of cells: for the estimate to those for the strata, and those to the ones for ranking
_GRID_CELLS, _FINE_GRID_CELLS = 2**8, 2**13  # the most that are spent on following a step function's own grid
_QUARTILE_POINTS = 60  # evaluated in finding a curve's quartiles
_CHAR_FN_WORK = 16  # of one entry's factor in a characteristic function
_MOST_BUDGETS = 20
_CHUNK = 2**17  # points evaluated at once


class CountDistribution(NamedTuple):
    """Of a count N that lies among the `size` whole numbers from `start`."""

    mean: float
    start: float
    size: float
    char_fn: Floats  # complex: E[exp(iθ·(N - start))], at θ = 2π·j / size for j = 1, 2, ...

    @classmethod
    def of_sum(cls, tails: Floats, count: Ints) -> "CountDistribution":
        """Of independent units. `tails[e, k]` is P(Nₑ > k) for each of the `count[e]` units of entry e.

        A unit's characteristic function is 1 + (exp(iθ) - 1)·Σₖ P(Nₑ > k)·exp(iθk).
        """
        if not np.isfinite(tails).all():
            return _UNBOUNDED
        k = np.arange(tails.shape[1])
        unit_means = tails.sum(axis=1)
        unit_variances = tails @ (2 * k + 1) - unit_means**2
        mean = count @ unit_means
        deviation = np.sqrt(max(count @ unit_variances, 0.0))
        # The last term allows for the long tail of a unit that may fail very often.
        half_width = int(_WINDOW_DEVIATIONS * (1 + deviation)) + len(k)
        start = max(int(mean) - half_width, 0)
        size = 2 * half_width + 1

        repeated = count > 1
        blocks = []
        for first in range(1, min(half_width, _MOST_FREQUENCIES) + 1, _FREQUENCIES_AT_ONCE):
            i_theta = 2j * np.pi / size * np.arange(first, min(first + _FREQUENCIES_AT_ONCE, half_width + 1))
            by_entry = 1 + tails @ (np.exp(np.outer(k, i_theta)) * np.expm1(i_theta))
            by_entry[repeated] **= count[repeated, None]
            block = by_entry.prod(axis=0) * np.exp(-i_theta * start)
            blocks.append(block)
            if np.abs(block[-4:]).max() < _ROUNDING:  # it has died away
                break
        return cls(mean, start, size, np.concatenate(blocks))

    def shifted_by_factor(self, factor: float) -> "CountDistribution":
        """Moved by a whole number, so that it centres on about `factor` times its mean."""
        if self is _UNBOUNDED:
            return self
        return self._replace(start=max(self.start + round(self.mean * (factor - 1)), 0))


_UNBOUNDED = CountDistribution(np.inf, np.inf, 1, np.zeros(0))


def mixture_quantiles(components: Sequence[CountDistribution], weights: Floats, levels: Floats) -> Floats:
    """For each level, the least n with P(N ≤ n) at least that. It may be infinite.

    The inverse Fourier transform, summed over the first m numbers of a component's window, gives

        P(N < start + m) = (m + 2·Re Σⱼ φ(θⱼ)·(exp(-iθⱼm) - 1) / (exp(-iθⱼ) - 1)) / size.
    """
    start = np.array([[component.start] for component in components])
    size = np.array([[component.size] for component in components])
    frequencies = max(len(component.char_fn) for component in components)
    char_fn = np.zeros((len(components), frequencies), complex)
    for row, component in zip(char_fn, components, strict=True):
        row[: len(component.char_fn)] = component.char_fn
    minus_i_theta = -2j * np.pi / size * np.arange(1, frequencies + 1)
    coefficients = np.where(char_fn == 0, 0.0, char_fn / np.expm1(minus_i_theta))

    def cdf(n: float) -> float:
        m = np.clip(n - start + 1, 0, size)
        series = (coefficients * np.expm1(minus_i_theta * m)).real.sum(axis=1)
        return weights @ ((m[:, 0] + 2 * series) / size[:, 0])

    def quantile(level: float) -> float:
        """By bisection."""
        low = -1.0
        high = (start + size).max(where=np.isfinite(start), initial=0.0)
        if cdf(high) < level:
            return np.inf
        while high - low > 1:
            middle = (low + high) // 2
            if cdf(middle) >= level:
                high = middle
            else:
                low = middle
        return high

    return np.array([quantile(level - _ROUNDING) for level in levels])


class TotalFailures(NamedTuple):
    expected: Floats  # [horizons], at the fitted parameters
    # [levels, horizons]: the extremes of each quantile, over rival families and over a step curve's floors.
    least: Floats
    greatest: Floats
    groups: int  # the fewest into which the entries were merged


def total_failures(risks: FleetRisks, levels: Floats) -> TotalFailures:
    """It takes three passes over the fleet. The more parameter sets a pass has, the coarser its groups and lattices:
    the estimate alone for E[N], one draw of each stratum for the distribution, and all draws for their ranking."""
    specs = [risks.interval_spec, *risks.interval_spec.rivals]
    draws_by_family = [drawn_perturbations(spec.fits, spec.methods) for spec in specs]
    draws = draws_by_family[0]
    sets = _STRATA if draws else 1
    lattices = _lattices(risks)
    cells = lattices.for_strata if draws else lattices.for_estimate

    renewal_work = _renewal_work(risks, sets, cells)
    ranking_first_work = _first_failure_work(risks, DRAWS)
    ranking_renewal_work = _renewal_work(risks, DRAWS, lattices.for_ranking)
    _check_work(risks, renewal_work + (ranking_renewal_work + ranking_first_work if draws else 0))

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

    def quantiles_at(horizon: int, draws: Perturbations, correction: float) -> Floats:
        if draws:
            chosen_sets, weights = _strata(ranking.means(horizon, draws)[1:])
        else:
            chosen_sets, weights = np.zeros(1, int), np.ones(1)
        distributions = grouped.distributions(horizon, select_sets(draws, chosen_sets))
        corrected = [distribution.shifted_by_factor(correction) for distribution in distributions]
        return mixture_quantiles(corrected, weights, levels)

    least, greatest = np.empty((2, len(levels), len(expected)))
    for horizon, mean in enumerate(expected):
        # Groups and a coarser lattice miss the mean by a little, which in a large fleet may be more than N's scatter.
        correction = np.nan_to_num(mean / grouped.means(horizon, {})[0], nan=1.0, posinf=1.0)
        alternatives = [each for draws in draws_by_family for each in _with_and_without_floors(draws, risks, horizon)]
        quantiles = [quantiles_at(horizon, draws, correction) for draws in alternatives]
        least[:, horizon] = np.min(quantiles, axis=0)
        greatest[:, horizon] = np.max(quantiles, axis=0)
    most_failures = np.inf if risks.with_renewal else risks.fleet.count.sum()
    groups = min(len(first.representatives), len(later.representatives))
    return TotalFailures(expected, np.minimum(least, most_failures), np.minimum(greatest, most_failures), groups)


def _with_and_without_floors(draws: Perturbations, risks: FleetRisks, horizon: int) -> list[Perturbations]:
    """The draws with step curves' floors lowered to suit the fleet as a whole; and without floors, for the lower bound.

    A unit's floor puts a failure that the data just missed in its own window of age. That failure cannot lie in every
    window: at worst it lies at the age that most of the risk passes through, as in Fay and Feuer's gamma interval.
    So each floor is scaled by that age's share of the risk.
    """
    fleet = risks.fleet
    added_risk = fleet.count * (-np.expm1(-risks.cum_hazard_on_floors[:, horizon]) - risks.probability[:, horizon])
    if not added_risk.sum() > 0:
        return [draws]
    starts = fleet.batch.age
    ends = starts + fleet.spans(risks.horizons[[horizon]]).ravel()
    order = np.argsort(np.append(ends, starts), kind="stable")
    share = np.append(-added_risk, added_risk)[order].cumsum().max() / added_risk.sum()

    shared = dict(draws)
    without = dict(draws)
    for fit in risks.interval_spec.fits:
        if fit.floor_axes:
            others, along_floors = np.hsplit(draws[fit.key], [-fit.floor_axes])
            shared[fit.key] = np.hstack([others, z_of_unseen_failures(share * unseen_failures(along_floors))])
            without[fit.key] = np.hstack([others, np.zeros_like(along_floors)])
    return [shared, without]


def _strata(means: Floats) -> tuple[Ints, Floats]:
    """The parameter set in the middle of each stratum of the draws, ranked by `means`; and each stratum's share.

    The edges lie at sin² of equal angles, so the strata narrow towards the tails.
    """
    shares = np.sin(np.linspace(0, np.pi / 2, _STRATA + 1)) ** 2
    edges = np.unique(np.round(len(means) * shares).astype(int))
    middle_draws = np.argsort(means, kind="stable")[(edges[:-1] + edges[1:]) // 2]
    return 1 + middle_draws, np.diff(edges) / len(means)  # set 0 is the estimate


class _Lattices(NamedTuple):
    """[horizons]: the cells for `RenewalCounts` in each pass, and its `grid`. All are 0 without renewal."""

    for_estimate: Ints
    for_strata: Ints
    for_ranking: Ints
    grids: Floats


def _lattices(risks: FleetRisks) -> _Lattices:
    horizons = risks.horizons
    if not risks.with_renewal:
        no_cells = np.zeros(len(horizons), int)
        return _Lattices(no_cells, no_cells, no_cells, np.zeros(len(horizons)))
    work = risks.work_per_entry(sets=1, points=_QUARTILE_POINTS, curves=1)
    sample = risks.fleet[risks.grouping_within_budget(work, most=MOST_GROUPS).representatives].renewed
    new = risks.model.renewed.curve(sample.batch, {})
    cells = cells_for_scatter(new, sample.spans(horizons))
    longest_spans = risks.fleet.usage_rate.max() * horizons
    grids = step_grids(new, longest_spans, _FINE_GRID_CELLS)
    return _Lattices(
        for_estimate=np.maximum(cells * _LATTICE_RATIO, cells_for_grid(grids, longest_spans, _FINE_GRID_CELLS)),
        for_strata=np.maximum(cells, cells_for_grid(grids, longest_spans, _GRID_CELLS)),
        for_ranking=cells // _LATTICE_RATIO,
        grids=grids,
    )


def _first_failure_work(risks: FleetRisks, sets: int) -> float:
    """For one entry: a curve for each horizon, evaluated once."""
    return risks.work_per_entry(sets=sets, points=len(risks.horizons), curves=len(risks.horizons))


def _renewal_work(risks: FleetRisks, sets: int, cells: Ints) -> float:
    """For one entry: two curves for each horizon. A cell takes four points of them, and transforms worth eight."""
    curves = 2 * len(cells) if risks.with_renewal else 0
    return risks.work_per_entry(sets=sets, points=4 * cells.sum(), curves=curves) + 8 * sets * cells.sum()


def _check_work(risks: FleetRisks, least_work: float) -> None:
    """`least_work` is what the forecast would take even as a single group."""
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
        chunk_size = max(1, int(_CHUNK / (points * model.cost().per_point)))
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
        return RenewalCounts(remaining, new, span, int(self.cells[horizon]), self.grids[horizon])
