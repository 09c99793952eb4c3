"""The score and information of further terms in a parametric model, for score tests.

Every parameter θ, fitted or added, changes a row's log hazard by ∂ln h/∂θ = x·g(H): a number x for that row, times a
function g of its fitted cumulative hazard. In counting-process form, which holds under censoring and late entry,

    score          Σ count·x·(g(H) if it failed at a known time, less ∫ g dH over the ages that it survived)
    information    Σ count·x₁·x₂·∫ g₁·g₂ dH over the same ages

A failure within an interval, over which H rises by D, adds x·∫ g dH / (e^D - 1) over that interval to the score.
Each g is tabulated as a step function on a fine grid of H, so that all these integrals are sums.
"""

from typing import NamedTuple

import numpy as np

from wearout.core.types import Floats, Ints
from wearout.data.life_data import LifeData
from wearout.diagnostics.failure_counts import CumulativeHazards
from wearout.diagnostics.score_tests import EfficientScore
from wearout.families import FAMILIES
from wearout.models.parametric.model import ParametricModel
from wearout.numerics.linear_algebra import gram

_CELLS = 200
_LEAST_SPAN, _MOST_SPAN = 8, 40  # of the grid, in ln H
_SPAN_MARGIN = 2  # in ln H: the grid starts this far below the first failure


class _Positions(NamedTuple):
    """Cumulative hazards on the grid."""

    cell: Ints
    offset: Floats  # from the cell's lower edge


class _Grid:
    """Cells of H, of equal width in ln H but for the first, which starts at 0."""

    def __init__(self, first_failure: float, most: float) -> None:
        self._most = most
        span = np.clip(np.log(most / first_failure) + _SPAN_MARGIN, _LEAST_SPAN, _MOST_SPAN)
        self._log_width = span / _CELLS
        self.edges = np.append(0.0, most * np.exp(self._log_width * np.arange(1 - _CELLS, 1)))
        self.widths = np.diff(self.edges)

    def locate(self, cum_hazard: Floats) -> _Positions:
        cell = np.clip(np.log(cum_hazard / self._most) / self._log_width + _CELLS, 0, _CELLS - 1).astype(np.intp)
        return _Positions(cell, cum_hazard - self.edges.take(cell))

    def integral(self, g: Floats, up_to: _Positions) -> Floats:
        """∫ g dH from 0 to each position; g is [cells]."""
        at_edges = np.append(0.0, np.cumsum(g * self.widths))
        return at_edges.take(up_to.cell) + g.take(up_to.cell) * up_to.offset

    def exposure(self, up_to: _Positions, count: Floats) -> Floats:
        """[cells]: how much H these units pass through in each cell, on their way from 0."""
        ending = np.bincount(up_to.cell, count, _CELLS)
        passing_through = ending.sum() - ending.cumsum()
        return np.bincount(up_to.cell, count * up_to.offset, _CELLS) + passing_through * self.widths


class _Effects(NamedTuple):
    """Parameters that share one function g."""

    x: Floats  # [parameters, rows]
    g: Floats  # [cells]


class ParametricScores:
    """The `Scores` of a parametric fit, at the likelihood's maximum."""

    def __init__(self, model: ParametricModel, data: LifeData, terms: Floats) -> None:
        family, parameters = FAMILIES[model.family], model.mle_parameters
        log_scale = parameters[0] + parameters[1:-1] @ terms
        shape = float(np.exp(parameters[-1]))

        def cum_hazard(ages: Floats, rows: Ints | slice) -> Floats:
            return family.cumulative_hazard(np.log(ages[rows]) - log_scale[rows], shape)

        self.terms = terms
        self._ones = np.ones((1, len(data)))
        self._count = data.count
        self._failures = data.failures
        self._shape_is_free = model.shape_is_free

        # The rows, by their cumulative hazards.
        self.rows = rows = CumulativeHazards.of(data, cum_hazard)
        at_lower, at_upper = rows.at_lower, rows.at_upper
        self._interval_rows = rows.interval_rows
        self._increments = rows.increments  # D
        self._exact_failures = rows.exact_failures
        self._truncated_rows = rows.late_rows

        first_exact = at_lower.min(where=(self._exact_failures > 0) & (at_lower > 0), initial=np.inf)
        first_failure = min(first_exact, at_upper.min(initial=np.inf))
        self._grid = grid = _Grid(first_failure, most=max(at_lower.max(), at_upper.max(initial=0)))
        self._lower = grid.locate(at_lower)  # of every row
        self._upper = grid.locate(at_upper)  # of the interval rows
        self._entry = grid.locate(rows.at_entry)

        # For the model's own parameters ∫ g dH = ∂H/∂θ, so g is that derivative's slope across each cell.
        w_at_edges = family.inverse_cumulative_hazard(grid.edges[1:], shape)
        at_edges = family.cumulative_hazard_derivatives(w_at_edges, shape)
        g_of_scale, g_of_shape = np.diff([at_edges.w, at_edges.s], prepend=0.0) / grid.widths
        self._g_of_scale = g_of_scale / np.abs(g_of_scale).max()  # a test does not depend on a parameter's unit
        self._own = [_Effects(self._ones, self._g_of_scale), _Effects(terms, self._g_of_scale)]
        if self._shape_is_free:
            self._own.append(_Effects(self._ones, g_of_shape))
        self._own_score = self._score(self._own)
        self._own_information = self._information(self._own, self._own)
        self._time = self._transformed_time(at_lower)

    def added_covariates(self, terms: Floats) -> EfficientScore:
        return self._added([_Effects(terms, self._g_of_scale)])

    def time_interaction(self) -> EfficientScore:
        """Each term times time. A trend that all units share is a misfit of the family, so it is allowed for."""
        score, information, sizes = self._added([_Effects(self._ones, self._time), _Effects(self.terms, self._time)])
        common_trend = score[:1], information[:1, :1]
        return EfficientScore.adjusted_for(common_trend, score[1:], information[1:, 1:], information[1:, :1], sizes[1:])

    def goodness_of_fit(self) -> EfficientScore:
        """Neyman's smooth test on the hazard: two Legendre polynomials in time. A free shape stands for the first."""
        time = self._time
        linear, quadratic, cubic = time, 3 * time**2 - 1, 5 * time**3 - 3 * time
        polynomials = (quadratic, cubic) if self._shape_is_free else (linear, quadratic)
        return self._added([_Effects(self._ones, polynomial) for polynomial in polynomials])

    def levelling_off(self) -> EfficientScore:
        """The first of those polynomials, beside a free shape. Its score is negative where failures die away."""
        return self._added([_Effects(self._ones, self._time)])

    def _added(self, effects: list[_Effects]) -> EfficientScore:
        information = self._information(effects, effects)
        with_own = self._information(effects, self._own)
        own = self._own_score, self._own_information
        added = EfficientScore.adjusted_for(own, self._score(effects), information, with_own, np.diag(information))
        # Few failures leave residuals that look smaller than they are, as in least squares.
        inflation = 1 + len(self._own_score) / self._failures
        return added._replace(information=added.information * inflation)

    def _score(self, effects: list[_Effects]) -> Floats:
        return np.concatenate([x @ self._row_scores(g) for x, g in effects])

    def _information(self, first: list[_Effects], second: list[_Effects]) -> Floats:
        """[first parameters, second parameters]"""
        return np.block([[gram(x1, self._row_information(g1, g2), x2) for x2, g2 in second] for x1, g1 in first])

    def _row_scores(self, g: Floats) -> Floats:
        """[rows]: each one's part of the score, for x = 1."""
        scores = self._exact_failures * g[self._lower.cell] - self._integral_while_alive(g)
        rows = self._interval_rows
        scores[rows] += self._count[rows] * self._integral_over_intervals(g) / np.expm1(self._increments)
        return scores

    def _row_information(self, g1: Floats, g2: Floats) -> Floats:
        """[rows]: each one's part of the information, for x = 1.

        With intervals, the expected information would need the inspections that a unit did not live to see. So it is
        taken as observed: g₁·g₂ at an exact failure, and ∫ g₁ dH·∫ g₂ dH·e^D / (e^D - 1)² over an interval.
        """
        rows = self._interval_rows
        if not len(rows):
            return self._integral_while_alive(g1 * g2)
        information = self._exact_failures * (g1 * g2)[self._lower.cell]
        product = self._integral_over_intervals(g1) * self._integral_over_intervals(g2)
        information[rows] = self._count[rows] * (product / (2 * np.sinh(self._increments / 2)) ** 2)
        return information

    def _integral_while_alive(self, g: Floats) -> Floats:
        """[rows]: count·∫ g dH, from entry to the last age that the row is known to have survived."""
        integrals = self._grid.integral(g, self._lower)
        integrals[self._truncated_rows] -= self._grid.integral(g, self._entry)
        return integrals * self._count

    def _integral_over_intervals(self, g: Floats) -> Floats:
        """[interval rows]"""
        start = _Positions(self._lower.cell[self._interval_rows], self._lower.offset[self._interval_rows])
        return self._grid.integral(g, self._upper) - self._grid.integral(g, start)

    def _transformed_time(self, at_lower: Floats) -> Floats:
        """[cells]: the share of the expected failures that come before the cell's middle, rescaled to -1 to 1."""
        at_exit = at_lower.copy()
        at_exit[self._interval_rows] += 1 - self._increments / np.expm1(self._increments)  # its mean in the interval
        to_exit = self._grid.exposure(self._grid.locate(at_exit), self._count)
        to_entry = self._grid.exposure(self._entry, self._count[self._truncated_rows])
        expected = to_exit - to_entry
        return (2 * expected.cumsum() - expected) / expected.sum() - 1
