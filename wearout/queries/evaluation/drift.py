"""Whether observed failures O differ from the expected E by more than chance and the model's uncertainty allow.

O has exact Poisson bounds, and E has the bounds of the fits behind it. They are combined by the method of variance
estimates recovery (MOVER): there is drift if |O - E| exceeds the root of the sum of squares of two margins, that of O
towards E and that of E towards O. For a model without uncertainty, this is the exact Poisson test.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import gammaincinv

from wearout.core.types import Bools, Floats, Ints
from wearout.data.life_data import Category
from wearout.life.model import LifeModel
from wearout.queries.evaluation.expected import Counts
from wearout.queries.evaluation.records import Records
from wearout.queries.evaluation.request import EvaluationQuery
from wearout.queries.evaluation.uncertainty import Exposure


def poisson_bounds(observed: Floats, tail: float) -> tuple[Floats, Floats]:
    """Garwood's exact bounds on a Poisson mean: the quantiles of gamma distributions of shapes O and O + 1."""
    lower = np.where(observed > 0, gammaincinv(observed, tail), 0.0)
    return lower, gammaincinv(observed + 1, 1 - tail)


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
            exposure = Exposure(self.data, self.risk, rows, start, edges[band])
            return exposure.bounds(self.model, self.query.bounds, counts.expected[band], tail)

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
            exposure = Exposure(self.data, self.risk, rows, work=Exposure.work / len(codes))
            return exposure.bounds(model, self.query.bounds, counts.expected[level], tail)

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
