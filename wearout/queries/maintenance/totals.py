"""A fleet's total failures by each horizon: the chance in the count, mixed over the uncertainty of the fit."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from wearout.bounds.perturbations import drawn_perturbations, select_sets
from wearout.core.errors import Refusal
from wearout.core.progress import checkpoint
from wearout.core.types import Floats, Ints
from wearout.life.uncertainty import DRAWS, Perturbations
from wearout.queries.maintenance.fleet import Grouping
from wearout.queries.maintenance.renewal import Renewal, cells_for, cells_on_grid, spent_within, step_grids
from wearout.queries.maintenance.risks import BUDGET, MOST_GROUPS, Risks

_REACH = 12  # standard deviations, and as many failures again, on each side of the mean
_BLOCK = 32
_MOST_FREQUENCIES = 2048
_ROUNDING = 1e-9


class Total(NamedTuple):
    """A count that lies in the `size` whole numbers from `start`."""

    mean: float
    start: float
    size: float
    waves: Floats  # complex: the characteristic function of count - start, at 2π/size times 1, 2, ...

    @classmethod
    def of(cls, tails: Floats, count: Ints) -> "Total":
        """Of independent units. `tails[i, k]` is the chance that one of the `count[i]` fails more than k times."""
        if not np.isfinite(tails).all():
            return UNBOUNDED
        more_than = np.arange(tails.shape[1])
        means = tails.sum(axis=1)
        mean, variance = count @ means, count @ (tails @ (2 * more_than + 1) - means**2)
        # The last term allows for the long tail of a unit that may fail very often.
        reach = int(_REACH * (1 + np.sqrt(max(variance, 0.0)))) + len(more_than)
        start, size = max(int(mean) - reach, 0), 2 * reach + 1
        blocks = []
        for first in range(1, min(reach, _MOST_FREQUENCIES) + 1, _BLOCK):
            turns = 2j * np.pi / size * np.arange(first, min(first + _BLOCK, reach + 1))
            each = 1 + tails @ (np.exp(np.outer(more_than, turns)) * np.expm1(turns))
            each[count > 1] **= count[count > 1, None]
            blocks.append(each.prod(axis=0) * np.exp(-turns * start))
            if np.abs(blocks[-1][-4:]).max() < _ROUNDING:
                break
        return cls(mean, start, size, np.concatenate(blocks))

    def scaled(self, factor: float) -> "Total":
        """Moved by a whole number, so that its mean is about `factor` times as great."""
        if self is UNBOUNDED:
            return self
        return self._replace(start=max(self.start + round(self.mean * (factor - 1)), 0))


UNBOUNDED = Total(np.inf, np.inf, 1, np.zeros(0))


def mixture_quantiles(totals: Sequence[Total], weights: Floats, levels: Floats) -> Floats:
    """For each level, the least count that is not exceeded with that chance. It may be infinite."""
    start, size = np.array([[total.start, total.size] for total in totals]).T[:, :, None]
    waves = np.zeros((len(totals), max(len(total.waves) for total in totals)), complex)
    for row, total in zip(waves, totals, strict=True):
        row[: len(total.waves)] = total.waves
    turns = -2j * np.pi / size * np.arange(1, waves.shape[1] + 1)
    waves = np.where(waves == 0, 0.0, waves / np.expm1(turns))

    def at_most(count: float) -> float:
        covered = np.clip(count - start + 1, 0, size)
        return weights @ ((covered[:, 0] + 2 * (waves * np.expm1(turns * covered)).real.sum(axis=1)) / size[:, 0])

    def quantile(level: float) -> float:
        low, high = -1.0, (start + size).max(where=np.isfinite(start), initial=0.0)
        if at_most(high) < level:
            return np.inf
        while high - low > 1:
            middle = (low + high) // 2
            low, high = (low, middle) if at_most(middle) >= level else (middle, high)
        return high

    return np.array([quantile(level - _ROUNDING) for level in levels])


_STRATA = 200
_FINER = 4  # the lattice for the estimate against that for the strata, and that against the one that ranks the draws
_RANKING_GROUPS = 64
_GRID_CELLS, _FINE_GRID_CELLS = 2**8, 2**13  # the most that are spent on following a step curve's own grid
_TOTAL_WORK = 16  # of one entry's part in the distribution of a total
_MOST_BUDGETS = 20
_CHUNK = 2**17


class Totals(NamedTuple):
    expected: Floats  # [horizons]
    quantiles: Floats  # [levels, horizons]
    groups: int  # the fewest into which the entries were merged


def totals(risks: Risks, levels: Floats) -> Totals:
    fleet, horizons, interval_spec = risks.fleet, risks.horizons, risks.interval_spec
    draws = drawn_perturbations(interval_spec.fits, interval_spec.methods)
    variants = _STRATA if draws else 1
    cells = fine = rough = np.zeros(len(horizons), int)
    grids = np.zeros(len(horizons))
    if risks.renewed:
        leaders = fleet[risks.affordable(risks.work(1, 60, 1), most=MOST_GROUPS).leaders].renewed
        new, spans = risks.model.renewed.curve(leaders.conditions, {}), leaders.spans(horizons)
        cells, longest = cells_for(new, spans), fleet.usage_rate.max() * horizons
        grids = step_grids(new, longest, _FINE_GRID_CELLS)
        fine, rough = np.maximum(_FINER * cells, cells_on_grid(grids, longest, _FINE_GRID_CELLS)), cells // _FINER
        cells = np.maximum(cells, cells_on_grid(grids, longest, _GRID_CELLS))
    cells = cells if draws else fine

    def first_work(variants: int) -> float:
        return risks.work(variants, len(horizons), len(horizons))

    def later_work(variants: int, cells: Ints) -> float:
        """A cell takes four points of the model, and its transforms as long as eight of a Weibull."""
        return risks.work(variants, 4 * cells.sum(), 2 * len(cells) * risks.renewed) + 8 * variants * cells.sum()

    least_work = later_work(variants, cells) + (later_work(DRAWS, rough) + first_work(DRAWS)) * bool(draws)
    if least_work > _MOST_BUDGETS * BUDGET:
        ways_out = "fewer or shorter horizons" if risks.renewed else "fewer horizons"
        detail = f"This forecast is too much work for this model. Ask for {ways_out}, or with bounds: none."
        raise Refusal("too_large", detail, at="/horizons")
    checkpoint(least_work)

    first = risks.affordable(first_work(variants) + variants * (_TOTAL_WORK * len(horizons) + cells.sum() / 8))
    later = risks.affordable(later_work(variants, cells), least=1) if risks.renewed else first
    outlook = _Outlook(risks, first, later, cells, grids)
    expected = fleet.count @ risks.chance
    if risks.renewed:
        expected = _Outlook(risks, first, risks.affordable(later_work(1, fine)), fine, grids).expected()
    ranking = _Outlook(
        risks,
        risks.affordable(4 * first_work(DRAWS), least=1, most=_RANKING_GROUPS),
        risks.affordable(4 * later_work(DRAWS, rough), least=2, most=_RANKING_GROUPS) if risks.renewed else first,
        rough,
        grids,
    )

    quantiles = []
    for at, mean in enumerate(expected):
        picks, weights = _strata(ranking.means(at, draws)[1:]) if draws else (np.zeros(1, int), np.ones(1))
        # Groups and a coarser lattice miss the mean by a little, which in a large fleet may be more than its chance.
        correction = np.nan_to_num(mean / outlook.means(at, {})[0], nan=1.0, posinf=1.0)
        mixed = [total.scaled(correction) for total in outlook.totals(at, select_sets(draws, picks))]
        quantiles.append(mixture_quantiles(mixed, weights, levels))
    most = np.inf if risks.renewed else fleet.count.sum()
    return Totals(expected, np.minimum(quantiles, most).T, min(len(first.leaders), len(later.leaders)))


def _strata(means: Floats) -> tuple[Ints, Floats]:
    """The middle variant of each stratum of the ranked draws, and its share. Strata narrow towards the tails."""
    edges = np.unique(np.round(len(means) * np.sin(np.linspace(0, np.pi / 2, _STRATA + 1)) ** 2).astype(int))
    return 1 + np.argsort(means, kind="stable")[(edges[:-1] + edges[1:]) // 2], np.diff(edges) / len(means)


class _Outlook:
    """The fleet in groups: `first` for the chance of a first failure, and `later` for the costlier ones after it."""

    def __init__(self, risks: Risks, first: Grouping, later: Grouping, cells: Ints, grids: Floats) -> None:
        self.risks, self.model, self.later, self.cells, self.grids = risks, risks.model, later, cells, grids
        self.fleet, self.factors = risks.stand_ins(first)
        self.renewing, self.renews_as = risks.fleet[later.leaders], later.group[first.leaders]

    def expected(self) -> Floats:
        """[horizons], at the fitted parameters, with every entry's own chance of a first failure."""
        group, leaders = self.later.group, self.later.leaders
        again = np.column_stack([self._renewal(at, {}).means[0] - 1 for at in range(len(self.cells))])[group]
        # Within a group, later failures go nearly as the risk of a new unit.
        risk = -np.expm1(-self.risks.spent_if_new)
        again *= np.where(risk[leaders][group] > 1e-9, risk / risk[leaders][group], 1.0)
        return self.risks.fleet.count @ (self.risks.chance * (1 + again))

    def means(self, at: int, perturbations: Perturbations) -> Floats:
        """[variants]: the expected failures by one horizon."""
        batches = self._batches(at, perturbations)
        each = [chance * (renewal.means[:, self.renews_as] if renewal else 1) for chance, renewal in batches]
        return np.concatenate(each) @ self.fleet.count

    def totals(self, at: int, perturbations: Perturbations) -> Iterator[Total]:
        for chances, renewal in self._batches(at, perturbations):
            for variant, chance in enumerate(chances):
                checkpoint()
                tails = renewal.tails(variant)[self.renews_as] if renewal else 1
                yield Total.of(chance[:, None] * tails, self.fleet.count)

    def _batches(self, at: int, perturbations: Perturbations) -> Iterator[tuple[Floats, Renewal | None]]:
        points = len(self.fleet) + len(self.renewing) * self.cells[at]
        size = max(1, int(_CHUNK / (points * self.model.cost().per_point)))
        span = self.fleet.spans(self.risks.horizons[[at]])
        for start in range(0, max(map(len, perturbations.values()), default=1), size):
            some = select_sets(perturbations, slice(start, start + size))
            spent = spent_within(self.model.curve(self.fleet.conditions, some), span)[..., 0]
            yield -np.expm1(-self.factors[:, at] * spent), self._renewal(at, some) if self.cells[at] else None

    def _renewal(self, at: int, perturbations: Perturbations) -> Renewal:
        present = self.model.curve(self.renewing.conditions, perturbations)
        new = self.model.renewed.curve(self.renewing.renewed.conditions, perturbations)
        return Renewal(
            present, new, self.renewing.spans(self.risks.horizons[[at]]), int(self.cells[at]), self.grids[at]
        )
