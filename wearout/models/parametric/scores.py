"""Further terms, scored on a parametric likelihood.

Every parameter, fitted or added, changes the log hazard by a number for each row times a profile: a function of the
row's fitted cumulative hazard. Its score is the profile at the failures less its integral over the hazard that the
units were exposed to, which holds under censoring and delayed entry alike. Profiles are tabulated on a fine grid.
"""

from typing import NamedTuple

import numpy as np

from wearout.core.types import Floats, Ints
from wearout.data.life_data import LifeData
from wearout.diagnostics.score_tests import EfficientScore
from wearout.families import FAMILIES
from wearout.models.parametric.model import ParametricModel
from wearout.numerics.linear_algebra import gram

_CELLS = 200
_CERTAIN = 30.0  # a gain in cumulative hazard that nothing outlives


class _Places(NamedTuple):
    """Cumulative hazards, as cells of the grid and the way into them."""

    cell: Ints
    into: Floats


class ParametricScores:
    def __init__(self, model: ParametricModel, data: LifeData, terms: Floats) -> None:
        best, family = model.mle_parameters, FAMILIES[model.family]
        log_scale, shape = best[0] + best[1:-1] @ terms, float(np.exp(best[-1]))

        def spent(ages: Floats, rows: Ints | slice) -> Floats:
            return family.cumulative_hazard(np.log(ages[rows]) - log_scale[rows], shape)

        self.terms, self.count, self.failures, self.free_shape = terms, data.count, data.failures, model.shape_is_free
        self.left_truncated, failed = np.flatnonzero(data.entry), np.flatnonzero(data.failed & ~data.exact)
        lower = spent(data.lower, slice(None))
        gains = np.minimum(spent(data.upper, failed) - lower[failed], _CERTAIN)
        wide = gains > 1e-7 * lower[failed]
        self.within, self.gains = failed[wide], gains[wide]
        self.exact = data.count * data.failed
        self.exact[self.within] = 0
        upper = lower[self.within] + self.gains

        least = min(lower.min(where=(self.exact > 0) & (lower > 0), initial=np.inf), upper.min(initial=np.inf))
        self._most = max(lower.max(), upper.max(initial=0))
        self._ratio = np.clip(np.log(self._most / least) + 2, 8, 40) / _CELLS
        self._edges = np.append(0.0, self._most * np.exp(self._ratio * np.arange(1 - _CELLS, 1)))
        self.widths = np.diff(self._edges)
        self.lower, self.upper, self.entry = map(self._placed, (lower, upper, spent(data.entry, self.left_truncated)))

        jet = family.cumulative_hazard_derivatives(family.inverse_cumulative_hazard(self._edges[1:], shape), shape)
        self.by_scale, by_shape = np.diff([jet.w, jet.s], prepend=0.0) / self.widths
        self.by_scale /= np.abs(self.by_scale).max()
        self._own = [(np.ones((1, len(data))), self.by_scale), (terms, self.by_scale)]
        self._own += [(self._own[0][0], by_shape)] * self.free_shape
        self.progress = self._progress(lower)
        score = np.concatenate([rows @ self._residuals(profile) for rows, profile in self._own])
        self._fitted = score, np.vstack([self._shared(*each) for each in self._own])

    def added_covariates(self, terms: Floats) -> EfficientScore:
        return self._added([(terms, self.by_scale)])

    def time_interaction(self) -> EfficientScore:
        """A drift that all units share is a misfit of the family, not of the terms, so it is allowed for."""
        score, information, sizes = self._added([(self._own[0][0], self.progress), (self.terms, self.progress)])
        common = score[:1], information[:1, :1]
        return EfficientScore.adjusted_for(common, score[1:], information[1:, 1:], information[1:, :1], sizes[1:])

    def goodness_of_fit(self) -> EfficientScore:
        """Neyman's smooth test on the hazard: Legendre polynomials, past the line that a free shape already gives."""
        x, ones = self.progress, self._own[0][0]
        profiles = [x, 3 * x**2 - 1, 5 * x**3 - 3 * x]
        return self._added([(ones, profile) for profile in (profiles[1:] if self.free_shape else profiles[:2])])

    def _added(self, parts: list[tuple[Floats, Floats]]) -> EfficientScore:
        score = np.concatenate([rows @ self._residuals(profile) for rows, profile in parts])
        information = np.vstack([self._shared(*part, parts) for part in parts])
        shared = np.vstack([self._shared(*part) for part in parts])
        added = EfficientScore.adjusted_for(self._fitted, score, information, shared, np.diag(information))
        # Few failures leave residuals that look smaller than they are, as in least squares.
        return added._replace(information=added.information * (1 + len(self._fitted[0]) / self.failures))

    def _shared(self, rows: Floats, profile: Floats, parts: list[tuple[Floats, Floats]] | None = None) -> Floats:
        """The information between these and other parameters; by default, the model's own."""
        return np.hstack([gram(rows, self._products(profile, second), others) for others, second in parts or self._own])

    def _residuals(self, profile: Floats) -> Floats:
        residuals = self.exact * profile[self.lower.cell] - self._exposed(profile)
        residuals[self.within] += self.count[self.within] * self._across(profile) / np.expm1(self.gains)
        return residuals

    def _products(self, first: Floats, second: Floats) -> Floats:
        if not len(self.within):
            return self._exposed(first * second)
        # What inspections that were never recorded would have shown is unknown, so take the information as observed.
        products = self.exact * (first * second)[self.lower.cell]
        crossed = self._across(first) * self._across(second) / (2 * np.sinh(self.gains / 2)) ** 2
        products[self.within] = self.count[self.within] * crossed
        return products

    def _exposed(self, profile: Floats) -> Floats:
        """[rows]: the profile's integral over the hazard that they are known to have outlived."""
        totals = self._integral(profile, self.lower)
        totals[self.left_truncated] -= self._integral(profile, self.entry)
        return totals * self.count

    def _across(self, profile: Floats) -> Floats:
        start = _Places(self.lower.cell[self.within], self.lower.into[self.within])
        return self._integral(profile, self.upper) - self._integral(profile, start)

    def _integral(self, profile: Floats, places: _Places) -> Floats:
        before = np.append(0.0, np.cumsum(profile * self.widths))
        return before.take(places.cell) + profile.take(places.cell) * places.into

    def _placed(self, spent: Floats) -> _Places:
        cell = np.clip(np.log(spent / self._most) / self._ratio + _CELLS, 0, _CELLS - 1).astype(np.intp)
        return _Places(cell, spent - self._edges.take(cell))

    def _progress(self, lower: Floats) -> Floats:
        """For each cell, the share of the expected failures that come before it, stretched to run from -1 to 1."""

        def exposure(places: _Places, count: Floats) -> Floats:
            ended = np.bincount(places.cell, count, _CELLS)
            return np.bincount(places.cell, count * places.into, _CELLS) + (ended.sum() - ended.cumsum()) * self.widths

        ends = lower.copy()
        ends[self.within] += 1 - self.gains / np.expm1(self.gains)
        expected = exposure(self._placed(ends), self.count) - exposure(self.entry, self.count[self.left_truncated])
        return (2 * expected.cumsum() - expected) / expected.sum() - 1
