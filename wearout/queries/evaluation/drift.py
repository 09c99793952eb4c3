"""Whether observed failures O differ from the expected E by more than chance and the model's uncertainty allow.

O has exact Poisson bounds, and E has the bounds of the fits behind it. They are combined by the method of variance
estimates recovery (MOVER): there is drift if |O - E| exceeds the root of the sum of squares of two margins, that of O
towards E and that of E towards O. For a model without uncertainty, this is the exact Poisson test.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.special import gammaincinv, ndtri

from wearout.bounds.interval_spec import PROFILE_METHODS, IntervalSpec
from wearout.bounds.propagator import UncertaintyPropagator
from wearout.core.errors import Refusal
from wearout.core.progress import checkpoint
from wearout.core.types import Bools, Floats, Ints
from wearout.data.life_data import Category
from wearout.life.curve import Curve
from wearout.life.model import LifeModel
from wearout.life.uncertainty import DRAWS
from wearout.queries.base import Query
from wearout.queries.evaluation.expected import Counts, counts_up_to
from wearout.queries.evaluation.records import Records
from wearout.queries.evaluation.request import EvaluationQuery

_LEAST_DRAWN_TAIL = 4 / (DRAWS + 1)
_FEWEST_ROWS, _MOST_ROWS = 12, 4000  # that stand for a table in the bounds on E
_WORK = 1e6  # for those bounds, in points of a Weibull curve
# One place in each of a sample's equal stretches. Evenly spaced ones could all meet the same row of a cycle.
_PLACES = np.arange(_MOST_ROWS) + np.random.RandomState(0).random_sample(_MOST_ROWS)
_RISKLESS_WEIGHT = 0.1  # of the mean risk: a step curve's rows without any risk still have an upper bound


def poisson_bounds(observed: Floats, tail: float) -> tuple[Floats, Floats]:
    """Garwood's exact bounds on a Poisson mean: the quantiles of gamma distributions of shapes O and O + 1."""
    lower = np.where(observed > 0, gammaincinv(observed, tail), 0.0)
    return lower, gammaincinv(observed + 1, 1 - tail)


def interval_spec_of(model: LifeModel, query: Query) -> IntervalSpec:
    """How E is bounded. The query's confidence concerns the ratio alone, so it has no part in the choice."""
    interval_spec = IntervalSpec.of(model.uncertainties, query.bounds, Query.confidence)
    if interval_spec.method not in PROFILE_METHODS:
        return interval_spec
    if interval_spec.automatic:
        return interval_spec.as_wald()
    detail = f"An evaluation cannot use {interval_spec.method} bounds. Use auto, calibrated, wald or none."
    raise Refusal("unsupported", detail, at="/bounds")


@dataclass(frozen=True, eq=False)
class DriftTest:
    """Of groups of one table. `alarm` is the chance that any of the groups raises a false alarm."""

    model: LifeModel
    query: EvaluationQuery
    data: Records
    risk: Floats  # [rows]: the failures expected of each

    def of_bands(self, counts: Counts, edges: Floats, alarm: float) -> Bools:
        """[bands], which end at the ages `edges`."""

        def bounds(band: int, tail: float) -> Floats:
            start = edges[band - 1] if band else -np.inf
            rows = np.flatnonzero((self.data.last_seen > start) & (self.data.entry <= edges[band]))
            return self._bounds(self.model, rows, (start, edges[band]), counts.expected[band], tail, _WORK)

        return _have_drifted(counts, bounds, alarm, self._overdispersion(np.zeros(len(self.data), np.intp)))

    def of_levels(self, counts: Counts, column: Category, codes: Ints, alarm: float) -> Bools:
        """[levels], whose `codes` in the column these are."""
        by_code = np.argsort(column.codes, kind="stable")
        firsts = np.append(0, np.bincount(column.codes).cumsum())
        has_own_models = self.query.by(self.model) == self.model.by

        def bounds(level: int, tail: float) -> Floats:
            code = codes[level]
            model = self.model.of_level(column.levels[code]) if has_own_models else self.model
            rows = by_code[firsts[code] : firsts[code + 1]]
            return self._bounds(model, rows, (-np.inf, np.inf), counts.expected[level], tail, _WORK / len(codes))

        return _have_drifted(counts, bounds, alarm, self._overdispersion(column.codes)[codes])

    def _overdispersion(self, groups: Ints) -> Floats:
        """[groups]: the variance of O over its mean. For repairable machines that each expect M failures, it is
        batch_size + φ·ΣM² / ΣM. The total's serves for every band of age, whose own is seldom greater."""
        dispersion = self.model.dispersion
        if not dispersion.frailty_variance:
            return np.full(groups.max() + 1, dispersion.batch_size)
        unit = np.arange(len(groups)) if self.data.unit is None else self.data.unit
        of_own_machine = np.bincount(unit, self.risk / self.data.count)[unit]
        mean_of_machines = np.bincount(groups, self.risk * of_own_machine) / np.bincount(groups, self.risk)
        return dispersion.batch_size + dispersion.frailty_variance * np.nan_to_num(mean_of_machines, posinf=0.0)

    def _bounds(
        self, model: LifeModel, rows: Ints, ages: tuple[float, float], expected: float, tail: float, work: float
    ) -> Floats:
        """[2]: on the failures `expected` of these rows between two ages."""
        interval_spec = interval_spec_of(model, self.query)
        if not interval_spec.fits:
            return np.full(2, expected)
        checkpoint()
        sample = self._sample(rows, _rows_within(work / self.data.loads.segments, model, interval_spec))
        edges = np.array([*(age for age in ages if np.isfinite(age)), np.inf])

        def total(curve: Curve) -> Floats:
            up_to = sample.count @ counts_up_to(curve, sample, edges).expected
            return up_to[:, 0] if np.isinf(ages[0]) else up_to[:, 1] - up_to[:, 0]

        reached = max(tail, _LEAST_DRAWN_TAIL) if interval_spec.uses_draws else tail
        build = partial(model.curve, sample.scenarios)
        estimate, lower, upper = UncertaintyPropagator(replace(interval_spec, tail=reached), build).estimate(total)
        if not estimate > 0:
            return np.array([0.0, upper])

        # Beyond the reach of the draws, ln E is taken to have exponential tails, as the log of a gamma variable has.
        least, most = (np.array([lower, upper]) / estimate) ** (np.log(tail) / np.log(reached))
        if not interval_spec.uses_draws and least < 1:
            # Wald's lower bound is too high on few failures. This is a gamma's with the same relative error.
            shape = (ndtri(tail) / np.log(least)) ** 2
            least = np.nan_to_num(gammaincinv(shape, tail) / shape)
        return expected * np.array([min(least, 1), max(most, 1)])

    def _sample(self, rows: Ints, size: int) -> Records:
        """Drawn in proportion to their risk, and counted so that they stand for all (Horvitz and Thompson)."""
        if len(rows) <= size:
            return self.data[rows]
        count, risk = self.data.count[rows], self.risk[rows]
        weight = risk + (_RISKLESS_WEIGHT * risk.sum() / count.sum() or 1.0) * count
        cumulative = np.cumsum(weight)
        spacing = cumulative[-1] / size
        drawn, times = np.unique(cumulative.searchsorted(spacing * _PLACES[:size]), return_counts=True)
        return replace(self.data[rows[drawn]], count=count[drawn] * times * spacing / weight[drawn])


def _rows_within(work: float, model: LifeModel, interval_spec: IntervalSpec) -> int:
    cost = model.cost()
    sets = interval_spec.work_per_point * interval_spec.work_factor
    work_per_row = sets * cost.per_point
    if not cost.closed_forms:
        work_per_row += cost.per_scenario + work_per_row * cost.setup_points
    return int(np.clip(work / work_per_row, _FEWEST_ROWS, _MOST_ROWS))


def _have_drifted(
    counts: Counts, expected_bounds: Callable[[int, float], Floats], alarm: float, overdispersion: Floats
) -> Bools:
    """A group that passes the Poisson test passes this one too, so the bounds on its E are not computed."""
    observed, expected = counts
    tail = alarm / 2 / len(observed)
    lower, upper = (overdispersion * bound for bound in poisson_bounds(observed / overdispersion, tail))
    drifted = (expected < lower) | (expected > upper)
    for group in np.flatnonzero(drifted & np.isfinite(expected)).tolist():
        least, most = expected_bounds(group, tail)
        if observed[group] > expected[group]:
            margin = np.hypot(observed[group] - lower[group], most - expected[group])
        else:
            margin = np.hypot(upper[group] - observed[group], expected[group] - least)
        drifted[group] = abs(observed[group] - expected[group]) > margin
    return drifted
