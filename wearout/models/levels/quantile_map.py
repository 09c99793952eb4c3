"""Each level's posterior as a map from two standard normal scores to its log shape s and log scale a.

It is the inverse Rosenblatt transformation: s is the quantile of its posterior at Φ(z₁), and a is the quantile at Φ(z₂)
of its posterior given that s. So normal z give draws from the posterior, skew included.

With few failures the posterior follows a bent ridge, along which exp(s)·(a - pivot) is about constant. The table holds
that product, so that a straight line between two of its entries stays on the ridge.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import exprel, ndtri

from wearout.core.types import Floats, Ints

_SPACING = 0.8
SCORES = _SPACING * np.arange(-3.5, 4)  # at which quantiles are tabulated; 0 is not among them, as it needs a slope
_LEAST_TAIL = 1e-6


class QuantileMaps(NamedTuple):
    log_shape: Floats  # [levels, z₁]
    pivot: Floats  # [levels]
    scaled_log_scale: Floats  # [levels, z₁, z₂]: exp(s)·(a - pivot)

    def at(self, levels: Ints, z1: Floats, z2: Floats) -> tuple[Floats, Floats]:
        """a and s, each [sets, levels] as the scores are, by bilinear interpolation."""
        cell_1, share_1 = _cell(z1)
        cell_2, share_2 = _cell(z2)
        first = levels * len(SCORES) + cell_1
        log_shape = _between(self.log_shape, first, share_1)

        corner = first * len(SCORES) + cell_2
        at_lesser_shape = _between(self.scaled_log_scale, corner, share_2)
        at_greater_shape = _between(self.scaled_log_scale, corner + len(SCORES), share_2)
        scaled = at_lesser_shape + np.clip(share_1, 0, 1) * (at_greater_shape - at_lesser_shape)
        return self.pivot[levels] + scaled * np.exp(-log_shape), log_shape


def _cell(z: Floats) -> tuple[Ints, Floats]:
    """The index of the last of the `SCORES` below z, and its share of the way on. The outer cells go on for ever."""
    position = (z - SCORES[0]) / _SPACING
    cell = np.clip(position, 0, len(SCORES) - 2).astype(np.intp)
    return cell, position - cell


def _between(table: Floats, flat_index: Ints, share: Floats) -> Floats:
    low = table.take(flat_index)
    return low + share * (table.take(flat_index + 1) - low)


def quantiles_at_scores(points: Floats, log_density: Floats) -> Floats:
    """[..., SCORES]: the quantiles of a density whose logarithm, up to a constant, is given at rising [..., points].

    The logarithm is taken as linear between points, and so are the quantiles in their normal scores.
    """
    log_density = np.maximum(log_density - log_density.max(axis=-1, keepdims=True), 3 * np.log(_LEAST_TAIL))
    masses = np.diff(points) * np.exp(log_density[..., :-1]) * exprel(np.diff(log_density))
    cumulative = np.concatenate([np.zeros_like(masses[..., :1]), masses.cumsum(axis=-1)], axis=-1)
    scores = ndtri(np.clip(cumulative / cumulative[..., -1:], _LEAST_TAIL, 1 - _LEAST_TAIL))

    above = np.sum(scores[..., None, :] < SCORES[:, None], axis=-1)

    def at(values: Floats, index: Ints) -> Floats:
        return np.take_along_axis(values, index, axis=-1)

    share = (SCORES - at(scores, above - 1)) / (at(scores, above) - at(scores, above - 1))
    return at(points, above - 1) + share * (at(points, above) - at(points, above - 1))
