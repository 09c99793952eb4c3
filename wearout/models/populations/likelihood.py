"""The log-likelihood of censored and left-truncated lives, for any curve with a general parameter vector θ.

Rows contribute as in `parametric.likelihood`, whose `Sample` sorts them. The score and the information are central
differences, so a family needs no derivatives of its own.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache

import numpy as np

from wearout.core.caching import cached_property
from wearout.core.types import Floats
from wearout.models.parametric.likelihood import Sample
from wearout.models.populations.curves import DensityCurve
from wearout.numerics.newton import QuadraticExpansion

_STEP = 1e-4  # in θ
_VALUES_AT_ONCE = 2**15  # parameter sets times rows: their temporaries stay in cache
_ROWS_AT_ONCE = 2**11

# From a curve and the ages [1, 1, rows] of some rows to what each of them contributes, [sets, 1, rows].
_Contribution = Callable[..., Floats]


@dataclass(frozen=True, eq=False)
class Likelihood:
    curve: Callable[[Floats], DensityCurve]  # of θ, [sets, parameters]
    sample: Sample

    def values(self, theta: Floats) -> Floats:
        """[sets]: the log-likelihood, which is -inf where it is undefined."""
        sets = _VALUES_AT_ONCE // min(max(map(len, self.sample.parts)), _ROWS_AT_ONCE)
        total = np.full(len(theta), self._constant)
        for first in range(0, len(theta), sets):
            curve = self.curve(theta[first : first + sets])
            for contribution, count, ages in self._blocks:
                total[first : first + sets] += contribution(curve, *ages)[:, 0] @ count
        return np.where(np.isfinite(total), total, -np.inf)

    def slope(self, theta: Floats) -> tuple[float, Floats]:
        """The log-likelihood and its score at one θ."""
        size = len(theta)
        values = self.values(theta + _STEP * _stencil(size)[: 1 + 2 * size])
        return values[0], (values[1 : 1 + size] - values[1 + size :]) / (2 * _STEP)

    def expand(self, theta: Floats, step: float = _STEP) -> QuadraticExpansion:
        """The log-likelihood, its score and the observed information at one θ.

        The second difference along the axes i and j together is that along i, plus that along j, plus 2·step²·l_ij.
        """
        size = len(theta)
        values = self.values(theta + step * _stencil(size))
        gains = values[1:] - values[0]
        up, down = gains[:size], gains[size : 2 * size]
        along_axis = up + down
        along_pair = gains[2 * size :].reshape(2, -1).sum(axis=0)
        i, j = _pairs(size)
        second = np.diag(along_axis)
        second[i, j] = second[j, i] = (along_pair - along_axis[i] - along_axis[j]) / 2
        return QuadraticExpansion(values[0], (up - down) / (2 * step), -second / step**2)

    @cached_property
    def _constant(self) -> float:
        """The sample's is for densities of the log age."""
        exact = self.sample.exact
        return self.sample.constant + float(exact.count @ exact.log_time)

    @cached_property
    def _blocks(self) -> list[tuple[_Contribution, Floats, Floats]]:
        """Each with its rows' counts, signed, and their ages, [ages of a row, 1, 1, rows]."""
        exact, censored, truncated, intervals = self.sample.parts

        def blocks(
            contribution: _Contribution, count: Floats, *log_ages: Floats
        ) -> Iterator[tuple[_Contribution, Floats, Floats]]:
            ages = np.exp(log_ages)[:, None, None]
            for first in range(0, len(count), _ROWS_AT_ONCE):
                rows = slice(first, first + _ROWS_AT_ONCE)
                yield contribution, count[rows], ages[..., rows]

        signed_count = np.append(-censored.count, truncated.count)
        return [
            *blocks(_log_density, exact.count, exact.log_time),
            *blocks(_cumulative_hazard, signed_count, np.append(censored.log_time, truncated.log_time)),
            *blocks(_log_failure_probability, intervals.count, self.sample.interval_starts, intervals.log_time),
        ]


def _log_density(curve: DensityCurve, ages: Floats) -> Floats:
    return curve.log_density(ages)


def _cumulative_hazard(curve: DensityCurve, ages: Floats) -> Floats:
    return curve.cumulative_hazard(ages)


def _log_failure_probability(curve: DensityCurve, lower: Floats, upper: Floats) -> Floats:
    """Of a unit that has survived to `lower`."""
    return np.log(-np.expm1(curve.cumulative_hazard(lower) - curve.cumulative_hazard(upper)))


@cache
def _pairs(size: int) -> tuple[np.ndarray, ...]:
    return np.triu_indices(size, 1)


@cache
def _stencil(size: int) -> Floats:
    """No step; one up each axis, and one down each; one up each pair of axes, and one down each."""
    axes = np.eye(size)
    i, j = _pairs(size)
    pairs = axes[i] + axes[j]
    return np.vstack([np.zeros(size), axes, -axes, pairs, -pairs])
