"""Each unit's risk of failure, and its bounds."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.special import ndtri

from wearout.bounds.estimate import Estimate
from wearout.bounds.interval_spec import IntervalSpec
from wearout.bounds.perturbations import wald_perturbations
from wearout.bounds.propagator import UncertaintyPropagator
from wearout.core.caching import cached_property
from wearout.core.types import Floats
from wearout.life.model import LifeModel
from wearout.life.uncertainty import STEP, Perturbations
from wearout.queries.maintenance.fleet import Fleet, Grouping, grouped
from wearout.queries.maintenance.renewal import spent_within

BUDGET = 5e7  # points of a Weibull curve for each stage of a forecast: about a second
EXACT_ENTRIES = 4000
MOST_GROUPS = 512

_CHUNK = 2**17
_MOST_SLOPES = 12
_LEVEL_WEIGHT = 0.25  # groups are rescaled to their members' risk, so its level matters less than its slopes
_SLIGHT = 0.01  # of the fleet's mean risk: below it, one level is as good as another
_CERTAIN = 1e4  # and above this cumulative hazard too


class Risks:
    """The cumulative hazard of every entry [entries, horizons] at the fitted parameters, and which are alike."""

    def __init__(
        self, model: LifeModel, fleet: Fleet, horizons: Floats, interval_spec: IntervalSpec, *, renewed: bool
    ) -> None:
        self.model, self.fleet, self.horizons, self.interval_spec, self.renewed = (
            model,
            fleet,
            horizons,
            interval_spec,
            renewed,
        )
        self.spent = self._spent(model, fleet, {})[0]
        self.chance = -np.expm1(-self.spent)
        self._groupings: dict[int, Grouping] = {}

    @cached_property
    def spent_if_new(self) -> Floats:
        return self._spent(self.model.renewed, self.fleet.renewed, {})[0]

    def work(self, variants: int, points: float, curves: int) -> float:
        """For one entry, in points of a Weibull: so many `curves`, evaluated at so many `points` in all."""
        model = self.model
        return (
            curves * model.cost().per_scenario
            + variants * (points + curves * model.cost().setup_points) * model.cost().per_point
        )

    def affordable(self, work: float, *, least: int = 8, most: int | None = None) -> Grouping:
        """Every entry on its own, if the budget allows `work` points for each; else the groups that it does allow."""
        allowed = int(np.clip(BUDGET / max(work, 1), least, most or EXACT_ENTRIES))
        return self.grouping(allowed if len(self.fleet) <= allowed else min(allowed, MOST_GROUPS))

    def grouping(self, most: int) -> Grouping:
        if len(self.fleet) <= most:
            return Grouping(*np.tile(np.arange(len(self.fleet)), (2, 1)))
        if most not in self._groupings:
            chance = self.chance.max(axis=1)
            weights = self.fleet.count * (chance + chance.mean() + 1e-100)
            self._groupings[most] = grouped(self._traits, self.fleet.count, weights, most)
        return self._groupings[most]

    def stand_ins(self, grouping: Grouping) -> tuple[Fleet, Floats]:
        """The leaders, each counting for its group; and [groups, horizons], the factor on a leader's hazard that
        gives the group's expected failures."""
        count = grouping.total(self.fleet.count)
        chance = np.column_stack([grouping.total(self.fleet.count * each) / count for each in self.chance.T])
        factor = -np.log1p(-chance) / self.spent[grouping.leaders]
        leaders = replace(self.fleet[grouping.leaders], count=count.astype(int))
        return leaders, np.where(np.isfinite(factor) & (factor > 0) & (chance < 1 - 1e-9), factor, 1.0)

    def failure_probability(self) -> Estimate:
        """A leader has its own bounds. The others lie as many of their own standard errors from their estimates."""
        estimate = Estimate(self.spent)
        if self.interval_spec.fits:
            grouping = self.affordable(self.work(self.interval_spec.work_per_point, len(self.horizons), 1), least=1)
            leaders = self.fleet[grouping.leaders]
            size = self._size(self.interval_spec.work_per_point)
            ends = np.concatenate([self._bounds(part) for part in _parts(leaders, size)], axis=1)
            if len(leaders) < len(self.fleet):
                ends = self._lent(ends, grouping)
            estimate = Estimate(self.spent, np.minimum(ends[0], self.spent), np.maximum(ends[1], self.spent))
        return estimate.rising(lambda spent: -np.expm1(-spent))

    def _bounds(self, fleet: Fleet) -> Floats:
        spread = UncertaintyPropagator(self.interval_spec, partial(self.model.curve, fleet.conditions))
        return np.array(spread.estimate(partial(spent_within, times=fleet.spans(self.horizons)))[1:])

    def _lent(self, ends: Floats, grouping: Grouping) -> Floats:
        errors, leaders = self._slopes[0], grouping.leaders
        margins = np.log(ends / self.spent[leaders]) / errors[leaders]
        # Where a step curve is level for the leader, it has no margin to lend.
        usual = np.array([-1.0, 1.0])[:, None, None] * -ndtri(self.interval_spec.tail)
        margins = np.where(np.isnan(margins), usual, margins)
        return np.where(errors > 0, self.spent * np.exp(margins[:, grouping.group] * errors), self.spent)

    @cached_property
    def _slopes(self) -> tuple[Floats, Floats]:
        """Of the log cumulative hazard: its standard errors, and its slopes at the longest horizon [axes, entries]."""
        perturbations = wald_perturbations(self.interval_spec.fits)
        axes = sum(fit.dimension for fit in self.interval_spec.fits)
        if not axes:
            return np.zeros_like(self.spent), np.empty((0, len(self.fleet)))
        # A random projection keeps the distances between many slopes in a few.
        fewer = np.random.RandomState(0).standard_normal((_MOST_SLOPES, axes)) / np.sqrt(_MOST_SLOPES)
        errors, slopes = [], []
        for part in _parts(self.fleet, self._size(2 + axes)):
            logs = np.log(self._spent(self.model, part, perturbations))
            each = np.nan_to_num((logs[2:] - logs[1]) / STEP, posinf=0.0, neginf=0.0)
            errors.append(np.linalg.norm(each, axis=0))
            longest = each[..., self.horizons.argmax()]
            slopes.append(longest.copy() if axes <= _MOST_SLOPES else fewer @ longest)
        return np.concatenate(errors), np.hstack(slopes)

    @cached_property
    def _traits(self) -> Floats:
        ends = np.unique([self.horizons.argmin(), self.horizons.argmax()])
        slight = _SLIGHT * self.chance[:, ends].mean(axis=0) + 1e-300
        levels = [_LEVEL_WEIGHT * np.log(np.minimum(self.spent[:, ends], _CERTAIN) + slight).T]
        if self.renewed:
            levels.append(np.log1p(np.minimum(self.spent_if_new[:, ends], 1e300)).T)
        return np.vstack([*levels, self._slopes[1]])

    def _spent(self, model: LifeModel, fleet: Fleet, perturbations: Perturbations) -> Floats:
        parts = [
            spent_within(model.curve(part.conditions, perturbations), part.spans(self.horizons))
            for part in _parts(fleet, self._size(1))
        ]
        return np.concatenate(parts, axis=1)

    def _size(self, variants: int) -> int:
        return max(1, int(_CHUNK / (variants * len(self.horizons) * self.model.cost().per_point)))


def _parts(fleet: Fleet, size: int) -> Iterator[Fleet]:
    return (fleet[first : first + size] for first in range(0, len(fleet), size))
