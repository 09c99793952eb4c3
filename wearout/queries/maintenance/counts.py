"""The distribution of a fleet's total failures, from its characteristic function.

A total lies within some standard deviations of its mean, and over so narrow a window only the lowest few dozen
frequencies are above rounding. So the distribution is exact, and costs the same for ten units as for ten million.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from wearout.core.types import Floats, Ints

_REACH = 12  # standard deviations, and as many failures again, on each side of the mean
_BLOCK = 32
_MOST_FREQUENCIES = 2048
_ROUNDING = 1e-9


class Total(NamedTuple):
    """A count that lies in the `size` whole numbers from `start`."""

    mean: float
    start: float
    size: float
    waves: Floats  # complex: the characteristic function of count - start, at 2π/size times 1, 2, ...

    @classmethod
    def of(cls, tails: Floats, count: Ints) -> "Total":
        """Of independent units. `tails[i, k]` is the chance that one of the `count[i]` fails more than k times."""
        if not np.isfinite(tails).all():
            return UNBOUNDED
        more_than = np.arange(tails.shape[1])
        means = tails.sum(axis=1)
        mean, variance = count @ means, count @ (tails @ (2 * more_than + 1) - means**2)
        # The last term allows for the long tail of a unit that may fail very often.
        reach = int(_REACH * (1 + np.sqrt(max(variance, 0.0)))) + len(more_than)
        start, size = max(int(mean) - reach, 0), 2 * reach + 1
        blocks = []
        for first in range(1, min(reach, _MOST_FREQUENCIES) + 1, _BLOCK):
            turns = 2j * np.pi / size * np.arange(first, min(first + _BLOCK, reach + 1))
            each = 1 + tails @ (np.exp(np.outer(more_than, turns)) * np.expm1(turns))
            each[count > 1] **= count[count > 1, None]
            blocks.append(each.prod(axis=0) * np.exp(-turns * start))
            if np.abs(blocks[-1][-4:]).max() < _ROUNDING:
                break
        return cls(mean, start, size, np.concatenate(blocks))

    def scaled(self, factor: float) -> "Total":
        """Moved by a whole number, so that its mean is about `factor` times as great."""
        if self is UNBOUNDED:
            return self
        return self._replace(start=max(self.start + round(self.mean * (factor - 1)), 0))


UNBOUNDED = Total(np.inf, np.inf, 1, np.zeros(0))


def mixture_quantiles(totals: Sequence[Total], weights: Floats, levels: Floats) -> Floats:
    """For each level, the least count that is not exceeded with that chance. It may be infinite."""
    start, size = np.array([[total.start, total.size] for total in totals]).T[:, :, None]
    waves = np.zeros((len(totals), max(len(total.waves) for total in totals)), complex)
    for row, total in zip(waves, totals, strict=True):
        row[: len(total.waves)] = total.waves
    turns = -2j * np.pi / size * np.arange(1, waves.shape[1] + 1)
    waves = np.where(waves == 0, 0.0, waves / np.expm1(turns))

    def at_most(count: float) -> float:
        covered = np.clip(count - start + 1, 0, size)
        return weights @ ((covered[:, 0] + 2 * (waves * np.expm1(turns * covered)).real.sum(axis=1)) / size[:, 0])

    def quantile(level: float) -> float:
        low, high = -1.0, (start + size).max(where=np.isfinite(start), initial=0.0)
        if at_most(high) < level:
            return np.inf
        while high - low > 1:
            middle = (low + high) // 2
            low, high = (low, middle) if at_most(middle) >= level else (middle, high)
        return high

    return np.array([quantile(level - _ROUNDING) for level in levels])
