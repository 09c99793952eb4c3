"""How often a fleet of repairable machines will fail: a mixed Poisson forecast.

A machine that the fit expects to fail m times does so at its own multiple u of that rate, which is gamma with mean 1
and variance φ (`Dispersion`). If it has failed n times where M were expected, both counted in batches, then u has

    the mean f = (1 + φ·n) / (1 + φ·M)    and the variance f²·φ / (1 + φ·n).

So a machine's history says the more, the more machines differ. For given parameters the fleet's count has the mean
μ = Σ f·m and the variance batch_size·μ + Σ m²·Var(u), and is taken as the negative binomial with those two. It is then
mixed over the draws of the fit and of φ.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import gammaincinv

from wearout.bounds.estimate import Estimate
from wearout.bounds.perturbations import drawn_perturbations, select_sets
from wearout.core.progress import checkpoint
from wearout.core.types import Floats, Ints
from wearout.core.units import conversion
from wearout.data.life_data import LifeData
from wearout.life.model import LifeModel
from wearout.life.part import RegressionModel
from wearout.life.uncertainty import DRAWS
from wearout.queries.forecast.counts.mixing import Totals, strata
from wearout.queries.forecast.counts.two_moments import mixture_quantiles
from wearout.queries.forecast.fleet import Fleet
from wearout.queries.forecast.renewal import cum_hazard_within
from wearout.queries.forecast.risks import FleetRisks

_CHUNK = 2**17  # points evaluated at once
_WORK_PER_POINT = 4  # of one group's count, in points of a Weibull curve


class Histories(NamedTuple):
    """What the training table has seen of each entry of a fleet. Arrays are [entries], and 0 for a listed one."""

    failures: Floats  # n
    expected: Floats  # M
    since: Floats  # the age at which its observation began
    is_whole_table: bool  # whether every machine of the table is among them

    @classmethod
    def of(cls, model: LifeModel, table: object, last_rows: Ints, fleet: Fleet) -> "Histories":
        """The fleet's first entries are the machines with these `last_rows` in `table`, if that is one."""
        failures, expected, since = np.zeros((3, len(fleet)))
        if not isinstance(table, LifeData) or table.unit is None or not isinstance(model, RegressionModel):
            return cls(failures, expected, since, is_whole_table=False)
        machines, known = table.unit[last_rows], slice(len(last_rows))
        batch_size = model.dispersion.batch_size
        failures[known] = np.bincount(table.unit, table.failed)[machines] / batch_size
        expected[known] = np.bincount(table.unit, model.expected_failures(table))[machines] / batch_size
        first_rows = table.unit.searchsorted(machines)
        since[known] = table.entry[first_rows] * conversion(table.time_unit, fleet.batch.time_unit)
        return cls(failures, expected, since, is_whole_table=len(machines) == table.units)


class RepairCounts:
    """The failures of a fleet of repairable machines by each horizon."""

    def __init__(self, risks: FleetRisks, histories: Histories) -> None:
        self._risks = risks
        self._histories = histories
        self._batch_size, self._frailty_variances = risks.model.dispersion
        self._variance = risks.model.dispersion.frailty_variance  # φ, at its estimate
        frailty = _mean_frailty(self._variance, histories.failures, histories.expected)
        self._means = risks.cum_hazard * frailty[:, None]  # [entries, horizons]: f·m
        self.expected = self._means * self._shares()  # [entries, horizons]: of one machine

    def _shares(self) -> Floats:
        """The fit is the mean of the table's machines. If all are here, histories only share out what it expects."""
        if not self._histories.is_whole_table:
            return np.ones(1)
        is_known = self._histories.expected > 0
        ratio = self._risks.cum_hazard[is_known].sum(axis=0) / self._means[is_known].sum(axis=0)
        return np.where(is_known[:, None] & np.isfinite(ratio), ratio, 1.0)

    def by_own_histories(self, by_fit: Estimate, entries: Ints) -> Estimate:
        """f·m with bounds, from m with bounds, both [entries, horizons]. The margins of m and u add as errors do."""
        expected = self.expected[entries]
        of_fit, lower, upper = by_fit
        if lower is None or upper is None:
            return Estimate(expected)
        below = above = np.zeros(1)
        if self._variance:
            shape = (1 / self._variance + self._histories.failures[entries])[:, None]
            tail = self._risks.interval_spec.tail
            has_history = self._histories.expected[entries, None] > 0
            below, above = (has_history * np.log(gammaincinv(shape, share) / shape) for share in (tail, 1 - tail))
        lower = expected * np.exp(-np.hypot(np.log(lower / of_fit), below))
        upper = expected * np.exp(np.hypot(np.log(upper / of_fit), above))
        return Estimate(expected, np.fmin(lower, expected), np.fmax(upper, expected))

    def totals(self, levels: Floats) -> Totals:
        """The quantiles at these levels, of which the first two are the ends of an interval."""
        means, variances, groups = self._moments()
        quantiles = []
        for mean, variance in zip(means.T, variances.T, strict=True):
            checkpoint()
            sets, weights = strata(mean[1:]) if len(mean) > 1 else (np.zeros(1, int), np.ones(1))
            quantiles.append(mixture_quantiles(mean[None, sets], variance[None, sets], weights, levels)[0])
        expected = self._risks.fleet.count @ self.expected
        least = np.transpose(quantiles)
        greatest = least.copy()
        if self._histories.is_whole_table:  # the estimate is then not the distribution's own mean
            np.minimum(least[0], np.ceil(expected), out=least[0], where=np.isfinite(least[0]))
            greatest[1] = np.maximum(greatest[1], np.floor(expected))
        return Totals(expected, least, greatest, groups)

    def _moments(self) -> tuple[Floats, Floats, int]:
        """The count's mean and variance, [sets, horizons]; and the number of groups.

        Each group's part of them changes with the parameters as its representative's would, with its mean history.
        """
        risks, histories, count = self._risks, self._histories, self._risks.fleet.count
        draws = drawn_perturbations(risks.interval_spec.fits, risks.interval_spec.methods)
        sets = 1 + DRAWS if draws else 1
        points = 1 + len(risks.horizons)
        grouping = risks.grouping_within_budget(
            risks.work_per_entry(sets=sets, points=_WORK_PER_POINT * points, curves=2)
        )

        def by_group(values: Floats) -> Floats:
            """From [entries, columns] to the sums over machines, [groups, columns]."""
            return np.column_stack([grouping.sum_by_group(count * column) for column in values.T])

        machines = grouping.sum_by_group(count)[:, None]
        failures, expected = (by_group(each[:, None]) / machines for each in (histories.failures, histories.expected))
        means = by_group(self._means)
        squares = by_group(self._means**2 / (1 + self._variance * histories.failures[:, None]))

        fleet = risks.fleet[grouping.representatives]
        since = histories.since[grouping.representatives]
        past = replace(fleet.batch, age=since)
        past_spans = (fleet.batch.age - since)[None, :, None]

        def expected_at(chunk: dict[str, Floats]) -> tuple[Floats, Floats]:
            """[sets, groups, 1 or horizons]: the representatives' failures so far, and from now on."""
            so_far = cum_hazard_within(risks.model.curve(past, chunk), past_spans)
            return so_far, cum_hazard_within(risks.model.curve(fleet.batch, chunk), fleet.spans(risks.horizons))

        frailty_variances = np.full(sets, self._variance)
        if draws and self._frailty_variances is not None:
            frailty_variances[1:] = self._frailty_variances
        so_far_at_estimate, ahead_at_estimate = expected_at({})
        moments = []
        chunk_size = max(1, _CHUNK // (len(fleet) * points))
        for first in range(0, sets, chunk_size):
            checkpoint()
            chunk = slice(first, first + chunk_size)
            variance = frailty_variances[chunk, None, None]
            so_far, ahead = expected_at(dict(select_sets(draws, chunk)))
            ratio = _ratio(ahead, ahead_at_estimate)
            ratio *= _mean_frailty(variance, failures, expected * _ratio(so_far, so_far_at_estimate))
            ratio /= _mean_frailty(self._variance, failures, expected)
            scatter = variance * (1 + self._variance * failures) / (1 + variance * failures)
            mean = np.sum(means * ratio, axis=1)
            moments.append([mean, self._batch_size * mean + np.sum(squares * scatter * ratio**2, axis=1)])
        mean, variance = np.concatenate(moments, axis=1)
        return mean, variance, len(fleet)


def _mean_frailty(variance: Floats | float, failures: Floats, expected: Floats) -> Floats:
    return (1 + variance * failures) / (1 + variance * expected)


def _ratio(perturbed: Floats, at_estimate: Floats) -> Floats:
    """1 where nothing is expected."""
    return np.where(at_estimate > 0, perturbed / at_estimate, 1.0)
