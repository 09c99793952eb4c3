"""The sum of two lives as a curve: a table of their convolution, refined until it is accurate.

The estimate gets a fine table. Its variants, of which there may be thousands, get a coarse table of their ratio
to it, on knots and panels that they all share: their differences then hold no noise from the rule.
A sum that steps has only its hazard and its far tails from a table, and the rest from `lattice`.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from wearout.core.caching import cached_property
from wearout.core.errors import Refusal
from wearout.core.progress import checkpoint
from wearout.core.types import Bools, Floats
from wearout.life.curve import Curve
from wearout.models.systems.standby.convolution import COARSE, FINE, MOST_STEPS, SLIVER, STEPPED, convolved, panel_edges
from wearout.models.systems.standby.lattice import RARE, SteppedSum, stepped_sum
from wearout.models.systems.standby.tables import LOG_ZERO, InterpolationTable, finite_log

MOST_CONVOLUTIONS = 1000
# In points of a Weibull curve, about 10 ns each.
MOST_WORK = 1e9
_SAMPLE = 6e7  # enough to tell what the rest will take

_WAY_OUT = "Ask for fewer scenarios at once, or use parametric models that fit the members."


class ConvolutionBudget:
    """Refuses as soon as the convolutions so far show that all of those `expected` would take too long."""

    def __init__(self, expected: int) -> None:
        if expected > MOST_CONVOLUTIONS:
            detail = f"Over all scenarios, the standbys may take {MOST_CONVOLUTIONS:,} convolutions. Ask in parts."
            raise Refusal("too_large", detail)
        self.expected, self.begun, self.work = expected, 0, 0.0

    def spend(self, work: float, begun: int = 0) -> None:
        """Count work that is about to be done."""
        self.count(work, begun)
        checkpoint(work)

    def count(self, work: float, begun: int) -> None:
        self.work += work
        self.begun += begun
        if self.work > _SAMPLE and self.work * max(self.expected / max(self.begun, 1), 1) > MOST_WORK:
            raise too_long()


def too_long() -> Refusal:
    return Refusal("too_large", f"The standbys would take too long to convolve to 1e-4. {_WAY_OUT}")


def too_rough() -> Refusal:
    return Refusal("too_large", f"A standby's life has too many sharp steps or peaks to convolve to 1e-4. {_WAY_OUT}")


# Cumulative hazards. At the sum of two lives for the first or the last, neither F nor S of the sum underflows.
_EARLY = np.exp([-230.0, -160, -110, -80, -60, -45, -35, -28, -22, -17, -13, -9.5, -7, -5, -3.5, -2.5, -1.5, -0.7])
_LEVELS = np.append(_EARLY, [1, 1.7, 2.7, 4, 6, 9, 13, 18, 24, 31, 40, 60, 90, 130, 200, 300])
_COARSE_LEVELS = np.exp([-60, -35, -20, -14, -10, -7, -5, -3.6, -2.6, -1.8, -1.1, -0.5, 0, 0.45, 0.9, 1.4, 2, 2.7, 3.5])
_TOLERANCE = 2e-5  # relative, before an interval is halved
_STEPPED_TOLERANCE, _WIDEST_DROP = 3e-5, 0.01  # in survival
_ROUGH_KNOTS, _MOST_KNOTS = 100, 20_000
_TABLE_WORK, _PANEL_WORK, _CELL_WORK = 3e5, 8, 30  # as `ConvolutionBudget` counts; a panel's is for each knot
_TABLE_COST = 4  # of reading one point
_LANDMARK_POINTS = 1000
_ALL_LISTED = 1000
_BESIDE = 1e-9  # how far from a step the knots on its two sides are


class Lifetime:
    """The life of one scenario: a member's, or one made from its `sources`."""

    def __init__(self, estimate: Curve, *sources: "Lifetime", cost: float = 1.0) -> None:
        self.estimate, self.sources, self.cost = estimate, sources, cost

    def perturbed_curve(self, curves: dict["Lifetime", Curve]) -> Curve:
        """Its variants, from those of the members that have any. What is worked out on the way joins `curves`."""
        if self not in curves:
            inner = [source.perturbed_curve(curves) for source in self.sources]
            certain = all(curve is source.estimate for curve, source in zip(inner, self.sources, strict=True))
            curves[self] = self.estimate if certain else self._from(inner)
        return curves[self]

    def _from(self, curves: Sequence[Curve]) -> Curve:
        """Its curve, from those of its sources. A member has none."""
        return self.estimate

    @cached_property
    def landmarks(self) -> Floats:
        return np.clip(self.estimate.inverse_cumulative_hazard(_LEVELS[None, None]).ravel(), 1e-290, 1e290)

    @cached_property
    def steps(self) -> Floats:
        """A member with thousands of steps lists only some, so its quantiles show the rest."""
        breaks = self.estimate.breaks().ravel() if self.estimate.is_step_function else np.empty(0)
        if self.sources or len(breaks) < _ALL_LISTED:
            return breaks
        return np.append(
            breaks, self.estimate.inverse_cumulative_hazard(-np.log(np.linspace(0, 1, 20_001)[None, None, 1:-1]))
        )

    @cached_property
    def edges(self) -> Floats:
        return panel_edges(self.estimate, self.landmarks)


@dataclass(eq=False)
class _Tabled(Curve):
    """Each pair of tables is for ln H and ln(t·h), against ln t."""

    tables: Sequence[InterpolationTable]
    steps: Floats
    exact: Callable[[Floats], Floats] | None = None  # the cumulative hazard, where the table of it is rough
    is_step_function: bool = False
    ratios: Sequence[InterpolationTable] = ()  # of the variants to the estimate

    def cumulative_hazard(self, times: Floats) -> Floats:
        return self._read(0, times, self.exact)

    def hazard(self, times: Floats) -> Floats:
        return self._read(1, times) / times

    def breaks(self) -> Floats:
        return self.steps[None]

    def _read(self, which: int, times: Floats, exact: Callable[[Floats], Floats] | None = None) -> Floats:
        if exact and not self.ratios:
            return exact(times)
        at = np.log(times).reshape(len(times), -1) + 2 * _BESIDE * self.is_step_function
        estimate = np.log(exact(times)).reshape(at.shape) if exact else self.tables[which](at)
        values = np.exp(estimate + self.ratios[which](at) if self.ratios else estimate)
        return np.where(estimate > LOG_ZERO + 1, values, 0.0).reshape(-1, *times.shape[1:])


class _TabledLife(Lifetime, ABC):
    estimate: _Tabled

    @abstractmethod
    def _coarse(self, curves: Sequence[Curve], times: Floats) -> Floats:
        """[2, variants, times]: roughly ln H and ln(t·h), given the curves of its sources."""

    def _from(self, curves: Sequence[Curve]) -> Curve:
        ratios = self._coarse(curves, np.exp(self._knots)) - self._coarse_estimate
        return replace(self.estimate, ratios=[InterpolationTable(self._knots, each) for each in ratios])

    @cached_property
    def _coarse_estimate(self) -> Floats:
        return self._coarse([life.estimate for life in self.sources], np.exp(self._knots))

    @cached_property
    def _knots(self) -> Floats:
        times = np.clip(self.estimate.inverse_cumulative_hazard(_COARSE_LEVELS[None, None]), 1e-290, 1e290)
        return np.unique(np.ceil(np.log(times) * 1e6 + 1) / 1e6)


class LifetimeSum(_TabledLife):
    def __init__(self, first: Lifetime, second: Lifetime, budget: ConvolutionBudget) -> None:
        budget.spend(_TABLE_WORK, begun=1)
        curves, edges = [_tables_only(life.estimate) for life in (first, second)], (first.edges, second.edges)
        landmarks, stepped = first.landmarks + second.landmarks, any(curve.is_step_function for curve in curves)

        def values_at(times: Floats) -> Floats:
            budget.spend(_PANEL_WORK * len(times) * sum(map(len, edges)) * (2 + first.cost + second.cost))
            return convolved(curves, edges, STEPPED if stepped else FINE, times)

        def spend(cells: float) -> None:
            budget.spend(cells * (_CELL_WORK + _cost(first) + _cost(second)))

        if not stepped:
            table = _accurate(values_at, landmarks)
        elif total := stepped_sum([first.estimate, second.estimate], [first.steps, second.steps], spend):
            rough = _tabled(values_at, landmarks, _ROUGH_KNOTS, np.empty(0))[0]
            table = replace(rough, steps=total.steps.times, exact=partial(_spent, total, rough))
        else:  # a sharp rise after each of a few steps, which knots can follow where a lattice cannot
            curves = [first.estimate, second.estimate]
            table = _accurate(values_at, landmarks, _few_steps(first, second))
        super().__init__(table, first, second, cost=_TABLE_COST)

    def _coarse(self, curves: Sequence[Curve], times: Floats) -> Floats:
        edges = [life.landmarks[10:24:2] * (1 + SLIVER) for life in self.sources]
        return convolved([*map(_tables_only, curves)], edges, COARSE, times)


class TabulatedLifetime(_TabledLife):
    """A member that would be too slow to evaluate at every node of a convolution."""

    def __init__(self, member: Lifetime, budget: ConvolutionBudget) -> None:
        curve = member.estimate
        budget.spend(_LANDMARK_POINTS * member.cost)

        def values_at(times: Floats) -> Floats:
            budget.spend(4 * len(times) * member.cost)
            return self._coarse([curve], times)

        if curve.is_step_function:
            rough = _tabled(values_at, member.landmarks, 5 * _ROUGH_KNOTS, np.empty(0))[0]
            table = replace(rough, steps=curve.breaks()[0], exact=partial(_at_any, curve))
        else:
            table = _accurate(values_at, member.landmarks)
        super().__init__(table, member, cost=member.cost if curve.is_step_function else _TABLE_COST)

    def _coarse(self, curves: Sequence[Curve], times: Floats) -> Floats:
        at = times[None, None]
        return finite_log(np.array([curves[0].cumulative_hazard(at), at * curves[0].hazard(at)])[:, :, 0])


def _accurate(values_at: Callable[[Floats], Floats], landmarks: Floats, steps: Floats | None = None) -> _Tabled:
    table, accurate = _tabled(values_at, landmarks, _MOST_KNOTS, steps)
    if not accurate:
        raise too_rough()
    return table


def _tabled(
    values_at: Callable[[Floats], Floats], landmarks: Floats, most: int, steps: Floats | None = None
) -> tuple[_Tabled, bool]:
    """The table, and whether about `most` knots made it accurate. A smooth curve has no `steps`."""
    knots, stepped, steps = np.log(landmarks), steps is not None, np.empty(0) if steps is None else steps
    if stepped:
        marks = np.append(np.log(steps), knots[0])
        knots = np.concatenate([knots + _BESIDE, marks - _BESIDE, marks + _BESIDE])
    knots = np.unique(knots.round(12))
    values, doubtful = values_at(np.exp(knots))[:, 0], np.diff(knots) > 100 * _BESIDE
    while doubtful.any() and len(knots) < most:
        middles = ((knots[:-1] + knots[1:]) / 2)[doubtful]
        found = values_at(np.exp(middles))[:, 0]
        wrong = _wrong(InterpolationTable(knots, values, smooth=not stepped)(middles[None]), found, stepped=stepped)
        order = np.argsort(np.append(knots, middles))
        marked = np.append(np.zeros(len(knots), bool), wrong)[order]
        knots, values = np.append(knots, middles)[order], np.hstack([values, found])[:, order]
        steep = stepped & (-np.diff(np.exp(-np.exp(values[0]))) > _WIDEST_DROP)
        doubtful = (marked[:-1] | marked[1:] | steep) & (np.diff(knots) > 100 * _BESIDE)
    tables = [InterpolationTable(knots, row[None], smooth=not stepped) for row in values]
    return _Tabled(tables, steps, is_step_function=stepped), not doubtful.any()


def _spent(total: SteppedSum, rough: Curve, times: Floats) -> Floats:
    failed = total.failed(times)
    spent = -np.log1p(-np.clip(failed, RARE, 1 - RARE))
    for tail, bounded in ((failed < RARE, np.fmin), (failed > 1 - RARE, np.fmax)):
        if tail.any():
            spent[tail] = bounded(spent[tail], _at_any(rough, times[tail]))
    return spent


def _at_any(curve: Curve, times: Floats) -> Floats:
    return curve.cumulative_hazard(times.reshape(1, 1, -1)).reshape(times.shape)


def _cost(life: Lifetime) -> float:
    return life.cost * (
        10 if life.estimate.is_step_function and not isinstance(life, LifetimeSum) else 1
    )  # steps are looked up


def _tables_only(curve: Curve) -> Curve:
    return replace(curve, exact=None) if isinstance(curve, _Tabled) else curve


def _few_steps(first: Lifetime, second: Lifetime) -> Floats:
    """Where the sum steps or bends. Each step of either life must have had a panel of its own."""
    own, other = (np.unique(np.append(life.estimate.breaks().clip(0), 0.0)) for life in (first, second))
    if max(len(own), len(other)) > MOST_STEPS or len(own) * len(other) > _MOST_KNOTS / 4:
        raise too_rough()
    return np.unique(np.add.outer(own, other))[1:]


def _wrong(guessed: Floats, found: Floats, *, stepped: bool) -> Bools:
    """Whether interpolation missed. Less is asked of it far out in either tail, and in a lull of the hazard."""
    spent = np.exp(found[0])
    if stepped:
        return np.abs(np.exp(-np.exp(guessed[0])) - np.exp(-spent)) > _STEPPED_TOLERANCE
    missed = np.abs(guessed - found)
    missed[0] *= np.clip(spent, 1, 30)
    missed[1] *= np.minimum(np.exp(found[1] - np.minimum(found[0], 0)) * 100, 1)
    return missed.max(axis=0) > np.where((spent > 1e-35) & (spent < 40), _TOLERANCE, 1e-2)
