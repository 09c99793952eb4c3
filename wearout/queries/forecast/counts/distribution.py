"""The distribution of a count N that is the sum of many units' independent counts, and of a mixture of such counts.

The characteristic function of N is the product of the units'. If each count is 0 or 1, N is Poisson-binomial. N lies
within some standard deviations of its mean, and over so narrow a window only the lowest few dozen frequencies are above
rounding. So the distribution is exact, and costs the same for ten units as for ten million.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from wearout.core.types import Floats, Ints

_WINDOW_DEVIATIONS = 12  # on each side of the mean, and as many failures again
_FREQUENCIES_AT_ONCE = 32
_MOST_FREQUENCIES = 2048
_ROUNDING = 1e-9


class CountDistribution(NamedTuple):
    """Of a count N that lies among the `size` whole numbers from `start`."""

    mean: float
    start: float
    size: float
    char_fn: Floats  # complex: E[exp(iθ·(N - start))], at θ = 2π·j / size for j = 1, 2, ...

    @classmethod
    def of_sum(cls, tails: Floats, count: Ints) -> "CountDistribution":
        """Of independent units. `tails[e, k]` is P(Nₑ > k) for each of the `count[e]` units of entry e.

        A unit's characteristic function is 1 + (exp(iθ) - 1)·Σₖ P(Nₑ > k)·exp(iθk).
        """
        if not np.isfinite(tails).all():
            return _UNBOUNDED
        k = np.arange(tails.shape[1])
        unit_means = tails.sum(axis=1)
        unit_variances = tails @ (2 * k + 1) - unit_means**2
        mean = count @ unit_means
        deviation = np.sqrt(max(count @ unit_variances, 0.0))
        # The last term allows for the long tail of a unit that may fail very often.
        half_width = int(_WINDOW_DEVIATIONS * (1 + deviation)) + len(k)
        start = max(int(mean) - half_width, 0)
        size = 2 * half_width + 1

        repeated = count > 1
        blocks = []
        for first in range(1, min(half_width, _MOST_FREQUENCIES) + 1, _FREQUENCIES_AT_ONCE):
            i_theta = 2j * np.pi / size * np.arange(first, min(first + _FREQUENCIES_AT_ONCE, half_width + 1))
            by_entry = 1 + tails @ (np.exp(np.outer(k, i_theta)) * np.expm1(i_theta))
            by_entry[repeated] **= count[repeated, None]
            block = by_entry.prod(axis=0) * np.exp(-i_theta * start)
            blocks.append(block)
            if np.abs(block[-4:]).max() < _ROUNDING:  # it has died away
                break
        return cls(mean, start, size, np.concatenate(blocks))

    def shifted_by_factor(self, factor: float) -> "CountDistribution":
        """Moved by a whole number, so that it centres on about `factor` times its mean."""
        if self is _UNBOUNDED:
            return self
        return self._replace(start=max(self.start + round(self.mean * (factor - 1)), 0))


_UNBOUNDED = CountDistribution(np.inf, np.inf, 1, np.zeros(0))


def mixture_quantiles(components: Sequence[CountDistribution], weights: Floats, levels: Floats) -> Floats:
    """For each level, the least n with P(N ≤ n) at least that. It may be infinite.

    The inverse Fourier transform, summed over the first m numbers of a component's window, gives

        P(N < start + m) = (m + 2·Re Σⱼ φ(θⱼ)·(exp(-iθⱼm) - 1) / (exp(-iθⱼ) - 1)) / size.
    """
    start = np.array([[component.start] for component in components])
    size = np.array([[component.size] for component in components])
    frequencies = max(len(component.char_fn) for component in components)
    char_fn = np.zeros((len(components), frequencies), complex)
    for row, component in zip(char_fn, components, strict=True):
        row[: len(component.char_fn)] = component.char_fn
    minus_i_theta = -2j * np.pi / size * np.arange(1, frequencies + 1)
    coefficients = np.where(char_fn == 0, 0.0, char_fn / np.expm1(minus_i_theta))

    def cdf(n: float) -> float:
        m = np.clip(n - start + 1, 0, size)
        series = (coefficients * np.expm1(minus_i_theta * m)).real.sum(axis=1)
        return weights @ ((m[:, 0] + 2 * series) / size[:, 0])

    def quantile(level: float) -> float:
        """By bisection."""
        low = -1.0
        high = (start + size).max(where=np.isfinite(start), initial=0.0)
        if cdf(high) < level:
            return np.inf
        while high - low > 1:
            middle = (low + high) // 2
            if cdf(middle) >= level:
                high = middle
            else:
                low = middle
        return high

    return np.array([quantile(level - _ROUNDING) for level in levels])
