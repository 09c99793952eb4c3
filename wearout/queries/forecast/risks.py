"""Each unit's probability of failure by each horizon, with its bounds.

A unit of age a that ages by t has the cumulative hazard H = H(a + t) - H(a), and fails with probability 1 - exp(-H).

In a large fleet, bounds are computed for one representative of each group, in standard errors of ln H, and applied to
the others. Entries are grouped by ln H and by its gradient with respect to the perturbation z.
"""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from wearout.bounds.estimate import Estimate
from wearout.bounds.interval_spec import IntervalSpec
from wearout.bounds.perturbations import select_sets, wald_perturbations
from wearout.bounds.propagator import UncertaintyPropagator
from wearout.core.caching import cached_property
from wearout.core.progress import checkpoint
from wearout.core.types import Floats, Ints
from wearout.life.model import LifeModel
from wearout.life.uncertainty import STEP, Perturbations
from wearout.queries.forecast.fleet import Fleet, Grouping, divisive_clustering
from wearout.queries.forecast.renewal import cum_hazard_within

BUDGET = 5e7  # of work for each stage of a forecast, in points of a Weibull curve: about a second
EXACT_ENTRIES = 4000  # the most that are left ungrouped
MOST_GROUPS = 512

_CHUNK = 2**17  # points evaluated at once
_MOST_GRADIENT_FEATURES = 12
_LOG_HAZARD_WEIGHT = 0.25  # a group is rescaled to its members' risk, so ln H matters less than its gradient
_SLIGHT_RISK = 0.01  # of the fleet's mean: below this, one H is as good as another for grouping
_CERTAIN_CUM_HAZARD = 1e4  # and so it is above this
_NEARLY_CERTAIN = 1 - 1e-9  # a probability too close to 1 to give H back


class _Sensitivity(NamedTuple):
    """Of ln H to the parameters, by the delta method."""

    standard_error: Floats  # [entries, horizons]
    gradient: Floats  # [features, entries], at the longest horizon


class FleetRisks:
    """A fleet's first failures under a model, and the groupings of it that the budget of work allows."""

    def __init__(
        self,
        model: LifeModel,
        fleet: Fleet,
        horizons: Floats,
        interval_spec: IntervalSpec,
        *,
        with_renewal: bool,
        share: float = 1.0,
    ) -> None:
        """`share` is of the budget, where this is only a part of a forecast."""
        self.share = share
        self.model = model
        self.fleet = fleet
        self.horizons = horizons
        self.interval_spec = interval_spec
        self.with_renewal = with_renewal
        # Both are [entries, horizons], at the fitted parameters.
        self.cum_hazard = self._cum_hazard(model, fleet, {})[0]
        self.probability = -np.expm1(-self.cum_hazard)
        self._groupings: dict[int, Grouping] = {}

    def at_horizon(self, horizon: int) -> "FleetRisks":
        """Those at the horizon with this index, with its share of the budget."""
        if len(self.horizons) == 1:
            return self
        return self._part(self.fleet, self.horizons[[horizon]], self.share / len(self.horizons))

    def cum_hazard_of_entries(self, entries: Ints) -> Estimate:
        """[entries, horizons], with bounds, for rising `entries`."""
        is_all = len(entries) == len(self.fleet)
        return (self if is_all else self._part(self.fleet[entries], self.horizons, self.share)).cum_hazard_with_bounds()

    def _part(self, fleet: Fleet, horizons: Floats, share: float) -> "FleetRisks":
        checkpoint()
        return FleetRisks(self.model, fleet, horizons, self.interval_spec, with_renewal=self.with_renewal, share=share)

    @cached_property
    def cum_hazard_if_new(self) -> Floats:
        """[entries, horizons]: H of a new unit in each entry's place."""
        return self._cum_hazard(self.model.renewed, self.fleet.renewed, {})[0]

    @cached_property
    def cum_hazard_on_floors(self) -> Floats:
        """[entries, horizons]: H with every step curve raised to its floor."""
        perturbations = self.interval_spec.floor_perturbations
        if not perturbations:
            return self.cum_hazard
        all_raised = select_sets(perturbations, slice(2))
        # A step curve holds a gradient for each point, so it takes the memory of Wald bounds.
        chunks = self.fleet.split(self._chunk_size(self.interval_spec.as_wald().work_per_point))
        return np.concatenate([self._cum_hazard(self.model, chunk, all_raised)[-1] for chunk in chunks])

    def probability_with_bounds(self) -> Estimate:
        """[entries, horizons]: the probability that one unit fails."""
        return self.cum_hazard_with_bounds().rising(lambda cum_hazard: -np.expm1(-cum_hazard))

    def cum_hazard_with_bounds(self) -> Estimate:
        if not self.interval_spec.fits:
            return Estimate(self.cum_hazard)
        lower, upper = self._cum_hazard_bounds()
        return Estimate(self.cum_hazard, np.minimum(lower, self.cum_hazard), np.maximum(upper, self.cum_hazard))

    def work_per_entry(self, *, sets: int, points: float, curves: int) -> float:
        """Of building so many `curves` and evaluating them at so many `points` in all, for each parameter set."""
        cost = self.model.cost()
        work = curves * cost.per_scenario + sets * (points + curves * cost.setup_points) * cost.per_point
        work *= self.fleet.batch.segments
        return work * self.interval_spec.work_factor if sets > 1 else work

    def entries_within_budget(self, work_per_entry: float, least: int, most: int) -> int:
        return int(np.clip(self.share * BUDGET / max(work_per_entry, 1), least, most))

    def grouping_within_budget(self, work_per_entry: float, *, least: int = 8, most: int | None = None) -> Grouping:
        """Every entry on its own if the budget allows it, and otherwise as many groups as it does allow."""
        allowed = self.entries_within_budget(work_per_entry, least, EXACT_ENTRIES if most is None else most)
        if len(self.fleet) <= allowed:
            return Grouping.singletons(len(self.fleet))
        groups = min(allowed, MOST_GROUPS)
        if groups not in self._groupings:
            # Risky entries weigh more, as they give more of the failures; but none weighs nothing.
            risk = self.probability.max(axis=1)
            weights = self.fleet.count * (risk + risk.mean() + 1e-100)
            self._groupings[groups] = divisive_clustering(self.features, self.fleet.count, weights, groups)
        return self._groupings[groups]

    def reduced_fleet(self, grouping: Grouping) -> tuple[Fleet, Floats]:
        """The representatives, each with its whole group's count; and a factor on the H of each, [groups, horizons].

        The factor keeps the group's expected failures: 1 - exp(-factor·H) is its members' mean probability.
        """
        count = grouping.sum_by_group(self.fleet.count)
        failures = [grouping.sum_by_group(self.fleet.count * at_horizon) for at_horizon in self.probability.T]
        mean_probability = np.column_stack(failures) / count[:, None]
        factors = -np.log1p(-mean_probability) / self.cum_hazard[grouping.representatives]
        usable = np.isfinite(factors) & (factors > 0) & (mean_probability < _NEARLY_CERTAIN)
        reduced = replace(self.fleet[grouping.representatives], count=count.astype(int))
        return reduced, np.where(usable, factors, 1.0)

    def _cum_hazard_bounds(self) -> Floats:
        """[2, entries, horizons]: the lower and upper bounds on H."""
        sets = self.interval_spec.work_per_point
        work = self.work_per_entry(sets=sets, points=len(self.horizons), curves=1)
        grouping = self.grouping_within_budget(work, least=1)
        representatives = self.fleet[grouping.representatives]
        chunks = representatives.split(self._chunk_size(sets))
        bounds = np.concatenate([self._own_bounds(chunk) for chunk in chunks], axis=1)
        if len(representatives) < len(self.fleet):
            lower, upper = self._applied_to_members(bounds, grouping)
            return np.array([lower, np.maximum(upper, self.cum_hazard_on_floors)])
        return bounds

    def _own_bounds(self, fleet: Fleet) -> Floats:
        propagator = UncertaintyPropagator(self.interval_spec, partial(self.model.curve, fleet.batch))
        _, lower, upper = propagator.estimate(partial(cum_hazard_within, spans=fleet.spans(self.horizons)))
        return np.array([lower, upper])

    def _applied_to_members(self, bounds: Floats, grouping: Grouping) -> Floats:
        """Each member's bound is H·exp(k·se), with its own standard error of ln H and its representative's k."""
        errors = self._sensitivity.standard_error
        representatives = grouping.representatives
        multiples = np.log(bounds / self.cum_hazard[representatives]) / errors[representatives]
        # Where a step function gives the representative no risk, k is undefined, and the normal quantile serves.
        normal_multiples = np.array([-1.0, 1.0])[:, None, None] * -ndtri(self.interval_spec.tail)
        is_undefined = np.isnan(multiples) | (self.cum_hazard[representatives] == 0)
        multiples = np.where(is_undefined, normal_multiples, multiples)
        return np.where(errors > 0, self.cum_hazard * np.exp(multiples[:, grouping.group_of] * errors), self.cum_hazard)

    @cached_property
    def _sensitivity(self) -> _Sensitivity:
        dimension = sum(fit.dimension for fit in self.interval_spec.fits)
        if dimension == 0:
            return _Sensitivity(np.zeros_like(self.cum_hazard), np.empty((0, len(self.fleet))))
        perturbations = wald_perturbations(self.interval_spec.fits)
        # A Gaussian random projection shortens long gradients, and roughly keeps the distances between them.
        normal = np.random.RandomState(0).standard_normal((_MOST_GRADIENT_FEATURES, dimension))
        projection = normal / np.sqrt(_MOST_GRADIENT_FEATURES)
        errors, gradients = [], []
        for chunk in self.fleet.split(self._chunk_size(2 + dimension)):
            # Set 1 is the likelihood's maximum, and each later set is a step from it along one axis of z.
            log_cum_hazard = np.log(self._cum_hazard(self.model, chunk, perturbations))
            gradient = np.nan_to_num((log_cum_hazard[2:] - log_cum_hazard[1]) / STEP, posinf=0.0, neginf=0.0)
            errors.append(np.linalg.norm(gradient, axis=0))
            at_longest = gradient[..., self.horizons.argmax()]
            if dimension > _MOST_GRADIENT_FEATURES:
                gradients.append(projection @ at_longest)
            else:
                gradients.append(at_longest.copy())  # a view would keep every horizon in memory
        return _Sensitivity(np.concatenate(errors), np.hstack(gradients))

    @cached_property
    def features(self) -> Floats:
        """[features, entries], for grouping: ln H at the shortest and longest horizons, and its gradient.

        With renewal, ln(1 + H) of a new unit is a feature too: it measures how many failures follow the first.
        """
        ends = np.unique([self.horizons.argmin(), self.horizons.argmax()])
        slight = _SLIGHT_RISK * self.probability[:, ends].mean(axis=0) + 1e-300
        log_cum_hazard = np.log(np.minimum(self.cum_hazard[:, ends], _CERTAIN_CUM_HAZARD) + slight)
        features = [_LOG_HAZARD_WEIGHT * log_cum_hazard.T]
        if self.interval_spec.floor_perturbations:  # entries without a risk differ only in their floors
            on_floors = np.minimum(self.cum_hazard_on_floors[:, ends], _CERTAIN_CUM_HAZARD)
            features.append(_LOG_HAZARD_WEIGHT * np.log(on_floors + slight).T)
        if self.with_renewal:
            features.append(np.log1p(np.minimum(self.cum_hazard_if_new[:, ends], 1e300)).T)
        return np.vstack([*features, self._sensitivity.gradient])

    def _cum_hazard(self, model: LifeModel, fleet: Fleet, perturbations: Perturbations) -> Floats:
        """[sets, entries, horizons]."""
        chunks = [
            cum_hazard_within(model.curve(chunk.batch, perturbations), chunk.spans(self.horizons))
            for chunk in fleet.split(self._chunk_size(1))
        ]
        return np.concatenate(chunks, axis=1)

    def _chunk_size(self, sets: int) -> int:
        """In entries."""
        per_point = self.model.cost().per_point * self.fleet.batch.segments
        return max(1, int(_CHUNK / (sets * len(self.horizons) * per_point)))
