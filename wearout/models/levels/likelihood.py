"""The log-likelihood of each of many levels, at several values of its own log scale a and log shape s at once.

A row of level j has z = exp(s)·(ln t - a - β·(x - x̄ⱼ)), where x̄ⱼ is the centre of the level's terms, and β is shared.
It contributes what `parametric.likelihood` says. Values of a and s are arrays of [levels, nodes].
"""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from wearout.core.types import Floats, Ints
from wearout.families.family import Derivatives
from wearout.families.location_scale import LocationScale
from wearout.models.parametric.likelihood import Rows, Sample, log_failure_probability

_BLOCK = 2048  # rows: with some tens of nodes, their temporaries stay in cache


class _Block(NamedTuple):
    """Rows that make the same kind of contribution. Arrays are [rows], but `terms` is [terms, rows]."""

    part: str  # exact, survived or interval
    level: Ints
    log_time: Floats
    log_lower: Floats | None  # of intervals
    terms: Floats  # x - x̄ of the row's level
    by_level: csr_array  # [levels, rows]: each row's count, with its contribution's sign, in its level's line


class LevelLikelihoods:
    """`sample` has the terms x - x̄ after its row of ones, and last the number of each row's level, from 0."""

    def __init__(self, family: LocationScale, sample: Sample, levels: int) -> None:
        self.family = family
        self.levels = levels
        self.constant = sample.constant
        self._blocks = [
            *self._in_blocks("exact", sample.exact, 1),
            *self._in_blocks("survived", sample.right_censored, -1),
            *self._in_blocks("survived", sample.left_truncated, 1),
            *self._in_blocks("interval", sample.intervals, 1, sample.interval_starts),
        ]
        self._exact_failures = np.bincount(sample.exact.terms[-1].astype(int), sample.exact.count, levels)[:, None]

    def _in_blocks(self, part: str, rows: Rows, sign: int, log_lower: Floats | None = None) -> Iterator[_Block]:
        for first, end in pairwise([*range(0, len(rows), _BLOCK), len(rows)]):
            block = rows[first:end]
            level = block.terms[-1].astype(np.intp)
            by_level = csr_array((sign * block.count, (level, np.arange(len(block)))), (self.levels, len(block)))
            lower = None if log_lower is None else log_lower[first:end]
            yield _Block(part, level, block.log_time, lower, block.terms[1:-1], by_level)

    def latest(self, coefficients: Floats) -> Floats:
        """[levels, 1]: the greatest ln t - β·(x - x̄) of each level; -∞ if none of its units has aged."""
        latest = np.full(self.levels, -np.inf)
        for block in self._blocks:
            np.maximum.at(latest, block.level, block.log_time - coefficients @ block.terms)
        return latest[:, None]

    def values(self, log_scale: Floats, log_shape: Floats, coefficients: Floats) -> Floats:
        """[levels, nodes], without the `constant`."""
        total = self._exact_failures * log_shape
        for block, z, z_lower in self._standardised(log_scale, np.exp(log_shape), coefficients):
            if block.part == "exact":
                value = self.family.log_density(z, 1.0)
            elif z_lower is None:
                value = self.family.cumulative_hazard(z, 1.0)
            else:
                increment = self.family.cumulative_hazard(z, 1.0) - self.family.cumulative_hazard(z_lower, 1.0)
                value = np.log(-np.expm1(-increment))
            total += block.by_level @ value
        return np.where(np.isnan(total), -np.inf, total)  # H overflowed at both ends of a row

    def in_log_scale(self, log_scale: Floats, log_shape: Floats, coefficients: Floats) -> Floats:
        """[3, levels, nodes]: the values, and their first and second derivatives in a."""
        shape = np.exp(log_shape)
        total = np.zeros((3, *log_scale.shape))
        for block, z, z_lower in self._standardised(log_scale, shape, coefficients):
            for sums, of_rows in zip(total, self._derivatives(block, z, z_lower), strict=True):
                sums += block.by_level @ of_rows
        value, first, second = total
        return np.array([value + self._exact_failures * log_shape, -shape * first, shape**2 * second])

    def in_coefficients(
        self, log_scale: Floats, log_shape: Floats, coefficients: Floats, weights: Floats
    ) -> tuple[Floats, Floats]:
        """The score in β, [levels, nodes, terms]; and the information in β, summed over all with these `weights`."""
        terms = len(coefficients)
        shape = np.exp(log_shape)
        score = np.zeros((*log_scale.shape, terms))
        information = np.zeros((terms, terms))
        if not terms:
            return score, information
        for block, z, z_lower in self._standardised(log_scale, shape, coefficients):
            _, first, second = self._derivatives(block, z, z_lower)
            is_possible = weights[block.level] > 0  # elsewhere they may overflow
            first = np.where(is_possible, first, 0.0)
            for index, term in enumerate(block.terms):
                score[..., index] -= block.by_level @ (first * term[:, None])
            curvature = np.sum(second * (weights * shape**2)[block.level], axis=1, where=is_possible)
            information -= (block.terms * block.by_level.sum(axis=0) * curvature) @ block.terms.T
        return score * shape[..., None], information

    def _standardised(
        self, log_scale: Floats, shape: Floats, coefficients: Floats
    ) -> Iterator[tuple[_Block, Floats, Floats | None]]:
        """Each block with its z, [rows, nodes]; and for intervals, z at their lower ends."""
        for block in self._blocks:
            row_shape = shape.take(block.level, axis=0)
            z = (block.log_time - coefficients @ block.terms)[:, None] - log_scale.take(block.level, axis=0)
            z *= row_shape
            if block.log_lower is None:
                yield block, z, None
            else:
                yield block, z, z + row_shape * (block.log_lower - block.log_time)[:, None]

    def _derivatives(self, block: _Block, z: Floats, z_lower: Floats | None) -> tuple[Floats, Floats, Floats]:
        """The contribution of one unit, and its first and second derivatives in z."""
        if block.part == "exact":
            return self.family.standard_log_density(z)
        at_upper = self.family.standard_cumulative_hazard(z)
        if z_lower is None:
            return at_upper
        at_lower = np.where(np.isfinite(z_lower), self.family.standard_cumulative_hazard(z_lower), 0.0)
        value, first, second = np.array(at_upper) - at_lower
        unused = np.zeros_like(value)
        found = log_failure_probability(Derivatives(value, w=first, ww=second, s=unused, ws=unused, ss=unused))
        return found.value, found.w, found.ww
