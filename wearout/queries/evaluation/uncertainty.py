"""Bounds on the failures E that a model expects of some rows, from the uncertainty of its fits.

They are computed for a weighted sample of the rows, as multiples of its estimate, and then applied to E.
"""

from collections import defaultdict
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.special import gammaincinv, ndtri

from wearout.bounds.interval_spec import PROFILE_METHODS, IntervalSpec
from wearout.bounds.perturbations import wald_perturbations
from wearout.bounds.propagator import UncertaintyPropagator
from wearout.core.errors import Refusal
from wearout.core.progress import checkpoint
from wearout.core.types import Floats, Ints
from wearout.data.calendar import after
from wearout.data.life_data import Category
from wearout.life.curve import Curve
from wearout.life.levels import needs_level
from wearout.life.model import LifeModel
from wearout.life.uncertainty import DRAWS, STEP
from wearout.numerics.sampling import sample_by_risk, weighted_draw
from wearout.queries.base import Query
from wearout.queries.evaluation.expected import counts_up_to
from wearout.queries.evaluation.records import Records

_LEAST_DRAWN_TAIL = 4 / (DRAWS + 1)
_WORK = 1e6  # for one pair of bounds, in points of a Weibull curve
_FEWEST_ROWS, _MOST_ROWS = 12, 500
_MOST_LEVELS = 32


def interval_spec_of(model: LifeModel, bounds: str) -> IntervalSpec:
    """For a model without levels. A query's confidence concerns the ratio alone, so it has no part in the choice."""
    interval_spec = IntervalSpec.of(model.uncertainties, bounds, Query.confidence)
    if interval_spec.method not in PROFILE_METHODS:
        return interval_spec
    if interval_spec.automatic:
        return interval_spec.as_wald()
    detail = f"An evaluation cannot use {interval_spec.method} bounds. Use auto, calibrated, wald or none."
    raise Refusal("unsupported", detail, at="/bounds")


@dataclass(frozen=True, eq=False)
class Exposure:
    """Some rows of a table, within a band of age."""

    data: Records
    risk: Floats  # [rows of the data]: the failures expected of each, at all ages
    rows: Ints
    start: float = -np.inf
    until: float = np.inf
    work: float = _WORK

    def bounds(self, model: LifeModel, method: str, expected: float, tail: float) -> Floats:
        """[2]. `method` is a query's `bounds`, and `tail` the chance that the truth lies beyond each."""
        checkpoint()
        if method == "none" or not model.uncertainties:
            return np.full(2, expected)
        if model.by is not None:
            return expected * self._across_levels(model, model.by, tail)

        interval_spec = interval_spec_of(model, method)
        sample = self._sample(model, interval_spec.work_per_point * interval_spec.work_factor)
        reached = max(tail, _LEAST_DRAWN_TAIL) if interval_spec.uses_draws else tail
        propagator = UncertaintyPropagator(replace(interval_spec, tail=reached), partial(model.curve, sample.scenarios))
        estimate, lower, upper = propagator.estimate(partial(self._expected, sample))
        if not estimate > 0:
            return np.array([0.0, upper])

        # Beyond the reach of the draws, ln E is taken to have exponential tails, as the log of a gamma variable has.
        least, most = (np.array([lower, upper]) / estimate) ** (np.log(tail) / np.log(reached))
        if not interval_spec.uses_draws and least < 1:
            # Wald's lower bound is too high on few failures. This is a gamma's with the same relative error.
            shape = (ndtri(tail) / np.log(least)) ** 2
            least = np.nan_to_num(gammaincinv(shape, tail) / shape)
        return expected * np.array([min(least, 1), max(most, 1)])

    def _across_levels(self, model: LifeModel, by: str, tail: float) -> Floats:
        """[2], as multiples of E, by the delta method on a sample of the levels.

        The errors of the fits that all levels share add up, and so do the variances of each level's own. The
        estimate of a separate fit also has a bias, of the order of the variance of its ln E. That does not average out,
        so it is added. A random effect has none, as E is its posterior mean.
        """
        column = self.data.covariates[by]
        assert isinstance(column, Category)
        codes = column.codes[self.rows]
        levels, multiples = weighted_draw(np.bincount(codes, self.risk[self.rows]).astype(float), _MOST_LEVELS)
        shared_keys = {fit.key for fit in model.uncertainties}
        is_biased = needs_level(model)
        shared: dict[str, Floats] = defaultdict(lambda: np.zeros(1))
        total = variance = bias = 0.0
        for code, multiple in zip(levels.tolist(), multiples.tolist(), strict=True):
            own = replace(self, rows=self.rows[codes == code], work=self.work / _MOST_LEVELS**2)
            expected, gradients = own._gradients(model.of_level(column.levels[code]))
            total += multiple * expected
            for key, gradient in gradients.items():
                if key in shared_keys:
                    shared[key] = shared[key] + multiple * gradient
                elif expected > 0:
                    variance += multiple * (gradient @ gradient)
                    if is_biased:
                        bias += multiple * (gradient @ gradient) / expected
        if not total > 0:
            return np.ones(2)
        variance += sum(float(gradient @ gradient) for gradient in shared.values())
        margin = (bias - ndtri(tail) * np.sqrt(variance)) / total
        return np.exp([-margin, margin])

    def _gradients(self, model: LifeModel) -> tuple[float, dict[str, Floats]]:
        """E, and its gradient in the z of each fit."""
        fits = list({fit.key: fit for fit in model.uncertainties}.values())
        dimensions = [fit.dimension for fit in fits]
        sample = self._sample(model, 2 + sum(dimensions))
        values = self._expected(sample, model.curve(sample.scenarios, wald_perturbations(fits)))
        gradient = np.nan_to_num((values[2:] - values[1:2]) / STEP)
        by_fit = np.split(gradient, np.cumsum(dimensions)[:-1])
        return float(values[0]), {fit.key: part for fit, part in zip(fits, by_fit, strict=False)}

    def _expected(self, sample: Records, curve: Curve) -> Floats:
        """[sets]"""
        edges = np.unique([self.until, np.inf])
        return counts_up_to(curve, sample, edges).expected[..., 0] @ sample.count

    def _sample(self, model: LifeModel, sets: float) -> Records:
        """As many rows as the work allows, counted so that they stand for all."""
        cost = model.cost()
        work_per_row = sets * cost.per_point * self.data.loads.segments
        if not cost.closed_forms:
            work_per_row += cost.per_scenario + work_per_row * cost.setup_points
        size = int(np.clip(self.work / work_per_row, _FEWEST_ROWS, _MOST_ROWS))
        drawn, count = sample_by_risk(self.risk[self.rows], self.data.count[self.rows], size)
        sample = replace(self.data[self.rows[drawn]], count=count)
        # A step curve's error in a band is more than the difference of those at its ends, so the rows enter there.
        return after(sample, np.full(len(sample), self.start))
