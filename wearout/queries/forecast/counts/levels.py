"""The counts of a fleet whose model has levels: those of each level, and of all together.

Each level's count has a mean and a variance in each draw of the parameters (`level_moments`). Levels that rest on one
fit, such as their population, take the same draws of it, and all other fits are drawn independently. So the fleet's
moments are the levels' sums, draw by draw. Quantiles come from the moments, mixed over the draws (`two_moments`).

Separate fits' errors are independent, but their small-sample biases are alike. Over K levels the errors grow as √K and
the biases as K, so the fleet's variance is raised to allow for those: see `_bias_allowance`.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from wearout.bounds.estimate import Estimate, joined
from wearout.bounds.interval_spec import IntervalSpec, joint_method
from wearout.bounds.random_effects import quadrature
from wearout.core.limits import Limits
from wearout.core.types import Floats, Ints
from wearout.life.levels import needs_level, split_by_level
from wearout.life.model import LifeModel, ScenarioWarning
from wearout.life.uncertainty import DRAWS, Uncertainty
from wearout.models.parametric.sampling import normal_points
from wearout.queries.forecast.counts.level_moments import level_moments
from wearout.queries.forecast.counts.mixing import STRATA, Totals, middle_ranks
from wearout.queries.forecast.counts.two_moments import mixture_quantiles
from wearout.queries.forecast.risks import BUDGET, FleetRisks
from wearout.queries.work import WORK_PER_SEPARATE_FIT, check_levels

_WORK = 2 * BUDGET  # for the draws of all levels together
# The least that one level takes, and each of its horizons.
_WORK_PER_LEVEL = 30_000
_WORK_PER_HORIZON = 10_000
_WORK_PER_RENEWED_HORIZON = 100_000

_DRAWS_IN_ALL = 2**20  # levels times horizons times draws, as far as the limits below allow
_RENEWAL_COST = 32  # of a draw, beside one without renewal
_FEWEST_DRAWS, _MOST_DRAWS = 64, 4096
_DRAWS_IN_TAIL = 2  # at least, beyond the furthest quantile
_FEWEST_STRATA = 40

_BIAS_FACTOR = 0.75  # set by simulation, on Weibull fits of 4 to 8 failures
_DEVIATIONS_IN_90_PERCENT = 3.29


class _Level(NamedTuple):
    model: LifeModel  # under the fleet's plan
    interval_spec: IntervalSpec
    rows: Ints  # its entries in the fleet


class FleetByLevel:
    """`risks` are those of the whole fleet under `model`, or under the plan that `planned` makes of it."""

    def __init__(
        self,
        model: LifeModel,
        risks: FleetRisks,
        planned: Callable[[LifeModel], LifeModel],
        interval_spec_of: Callable[[LifeModel], IntervalSpec],
        limits: Limits,
    ) -> None:
        self._risks = risks
        self._is_separate = needs_level(model)
        self._check_work(model, limits)
        self._levels = {
            level: _Level(planned(own), interval_spec_of(own), rows)
            for level, own, rows, _ in split_by_level(model, risks.fleet.batch)
        }
        self.names = list(self._levels)
        self.units = np.array([risks.fleet.count[level.rows].sum() for level in self._levels.values()])

    def _check_work(self, model: LifeModel, limits: Limits) -> None:
        risks = self._risks
        per_horizon = _WORK_PER_RENEWED_HORIZON if risks.with_renewal else _WORK_PER_HORIZON
        work = _WORK_PER_LEVEL + per_horizon * len(risks.horizons)
        if self._is_separate:
            work += WORK_PER_SEPARATE_FIT
        check_levels(model, risks.fleet.batch, work, limits, "Ask for fewer horizons, or list the units in parts.")

    @property
    def method(self) -> str:
        """Of the levels' bounds."""
        return joint_method(level.interval_spec.method for level in self._levels.values())

    def warnings(self) -> list[ScenarioWarning]:
        """Those of the separate fits' bounds."""
        levels = self._levels.values() if self._is_separate else []
        return [ScenarioWarning(level.rows, warning) for level in levels for warning in level.interval_spec.warnings]

    def cum_hazard_of_entries(self, entries: Ints) -> Estimate:
        """[entries, horizons], with bounds, for rising `entries`."""
        risks = self._risks
        if not self._is_separate:
            return risks.cum_hazard_of_entries(entries)
        is_asked = np.zeros(len(risks.fleet), bool)
        is_asked[entries] = True
        places, estimates = [], []
        for model, interval_spec, rows in self._levels.values():
            if len(asked := rows[is_asked[rows]]):
                share = len(asked) / len(entries)
                own = FleetRisks(
                    model, risks.fleet[asked], risks.horizons, interval_spec, with_renewal=False, share=share
                )
                places.append(asked)
                estimates.append(own.cum_hazard_with_bounds())
        order = np.argsort(np.concatenate(places))
        return Estimate._make(None if each is None else each[order] for each in joined(estimates, axis=0))

    def totals(self, probabilities: Floats) -> tuple[list[list[Totals]], list[Totals]]:
        """Those of each level, and those of the fleet: one for each of the counts that `level_moments` gives."""
        draws = _Draws(self._draw_count(probabilities))
        size = len(self._levels) * len(self._risks.horizons)
        ranks, weights = middle_ranks(draws.count, int(np.clip(STRATA**2 / size, _FEWEST_STRATA, STRATA)))
        expected, in_strata, biases = [], [], []
        of_fleet = np.zeros(1)
        for level, most in zip(self._levels.values(), self._most_failures, strict=True):
            mean, moments = self._moments(level, draws)
            moments = np.minimum(moments, most)
            middle_draws = np.argsort(moments[:1], axis=2)[:, :, ranks]
            expected.append(np.minimum(mean, most))
            in_strata.append(np.take_along_axis(moments, middle_draws, axis=2))
            of_fleet = of_fleet + moments
            if self._is_separate:
                biases.append(_bias_allowance(moments[0], most))

        by_level = self._quantiles(np.array(expected), np.array(in_strata), weights, probabilities, self._most_failures)
        if len(by_level) == 1:
            return by_level, by_level[0]
        if biases:
            of_fleet[1] += _variance_of_shared_bias(np.array(biases), of_fleet[0])
        equal_weights = np.full(draws.count, 1 / draws.count)
        total, most = np.sum(expected, axis=0, keepdims=True), self._most_failures.sum(keepdims=True)
        return by_level, self._quantiles(total, of_fleet[None], equal_weights, probabilities, most)[0]

    @property
    def _most_failures(self) -> Floats:
        """[levels]"""
        fails_again = self._risks.with_renewal or self._risks.model.is_repairable
        return self.units * (np.inf if fails_again else 1.0)

    def _draw_count(self, probabilities: Floats) -> int:
        """A power of 2, at which Sobol points are most even."""
        risks = self._risks
        cost = len(self._levels) * len(risks.horizons) * (_RENEWAL_COST if risks.with_renewal else 1)
        for_tails = _DRAWS_IN_TAIL / np.minimum(probabilities, 1 - probabilities).min()
        wanted = np.clip(max(_DRAWS_IN_ALL / cost, for_tails), _FEWEST_DRAWS, _MOST_DRAWS)
        return 2 ** int(np.ceil(np.log2(wanted)))

    def _moments(self, level: _Level, draws: "_Draws") -> tuple[Floats, Floats]:
        """The expected counts, [counts, horizons]; and the moments in each draw, [2, counts, draws, horizons].

        The first axis holds the mean and the variance. The expected counts are those at the estimate, or for a pooled
        level their posterior mean Σ wₖ·E[N | node k]. With F rival families, each supplies every F-th draw.
        """
        risks = self._risks
        fleet = risks.fleet[level.rows]
        risk = fleet.count * risks.probability[level.rows].max(axis=1)
        nodes, weights = quadrature(level.model.uncertainties)
        families = [level.interval_spec, *level.interval_spec.rivals]
        work = _WORK / len(self._levels) / len(families)

        def in_sets(family: IntervalSpec) -> Floats:
            """The estimate, the nodes, and then the draws."""
            sets = {key: np.vstack([np.zeros_like(z[0]), z]) for key, z in nodes.items()}
            for fit in family.fits:
                before = sets.get(fit.key, np.zeros((1 + len(weights), fit.dimension)))
                sets[fit.key] = np.vstack([before, draws.of(fit, family.methods[fit.key])])
            return level_moments(level.model, fleet, risk, risks.horizons, sets, work, renewed=risks.with_renewal)

        moments, *of_rivals = map(in_sets, families)
        mean = weights @ moments[:, :, 1 : 1 + len(weights)] if nodes else moments[:, :, 0]
        if not level.interval_spec.fits:
            return mean[0], mean[:, :, None].repeat(draws.count, axis=2)
        for turn, of_rival in enumerate(of_rivals, start=1):  # the families take turns
            moments[:, :, turn :: len(families)] = of_rival[:, :, turn :: len(families)]
        return mean[0], moments[:, :, -draws.count :]

    def _quantiles(
        self, expected: Floats, moments: Floats, weights: Floats, probabilities: Floats, most: Floats
    ) -> list[list[Totals]]:
        """From `expected` [levels, counts, horizons] and `moments` [levels, 2, counts, sets, horizons]."""
        mean, variance = moments.transpose(1, 0, 2, 4, 3).reshape(2, -1, len(weights))
        found = mixture_quantiles(mean, variance, weights, probabilities).reshape(*expected.shape, -1)
        found = np.minimum(found.mT, most[:, None, None, None])
        groups = len(self._risks.fleet)
        return [
            [Totals(of_count, quantiles, quantiles, groups) for of_count, quantiles in zip(*of_level, strict=True)]
            for of_level in zip(expected, found, strict=True)
        ]


def _bias_allowance(means: Floats, most: float) -> Floats:
    """[counts, horizons]: about how far the draws of a level's E[N], [counts, draws, horizons], lean on average.

    An estimate with the standard error σ and the relative error c has a bias of the order of σ·c, whose sign depends on
    the censoring and the ages asked about. c is that of the failures, or of the survivors if those are fewer.
    """
    low, median, high = np.quantile(means, [0.05, 0.5, 0.95], axis=1, method="nearest")
    error = np.nan_to_num(high - low, posinf=0.0) / _DEVIATIONS_IN_90_PERCENT
    relative_error = error[0] / np.minimum(median[0], most - median[0])
    return _BIAS_FACTOR * error * np.fmin(relative_error, 1.0)


def _variance_of_shared_bias(biases: Floats, means: Floats) -> Floats:
    """What the fleet's variance gains in each draw if the levels' `biases` [levels, counts, horizons] move together.

    That is (Σ b)² - Σ b², since each level's own bounds allow for its own bias. It is taken in proportion to the
    square of the fleet's E[N], which `means` has as [counts, draws, horizons].
    """
    covariances = biases.sum(axis=0) ** 2 - (biases**2).sum(axis=0)
    relative = covariances / np.median(means, axis=1) ** 2
    return np.nan_to_num(relative[:, None] * means**2, posinf=0.0)


class _Draws:
    """So many draws of each fit, spread evenly, and in an order of that fit's own."""

    def __init__(self, count: int) -> None:
        self.count = count
        self._random = np.random.RandomState(0)
        self._orders: dict[str, Ints] = {}

    def of(self, fit: Uncertainty, method: str) -> Floats:
        """[count, dimension]"""
        if fit.key not in self._orders:
            self._orders[fit.key] = self._random.permutation(self.count)
        order = self._orders[fit.key]
        if fit.draws is not None and method == "calibrated":
            return fit.draws[((order + 0.5) * DRAWS / self.count).astype(int)]  # neighbours in the list lie close
        return fit.centre + normal_points(fit.dimension, self.count)[order]
