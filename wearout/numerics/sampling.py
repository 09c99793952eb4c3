"""Systematic sampling with probability proportional to size, and its Horvitz-Thompson weights."""

import numpy as np

from wearout.core.types import Floats, Ints

LARGEST_SAMPLE = 4000

_RISKLESS_WEIGHT = 0.1  # of the mean risk: units that a step curve gives no risk still have an upper bound
# One place in each of a sample's equal stretches. Evenly spaced ones could all meet the same row of a cycle.
_PLACES = np.arange(LARGEST_SAMPLE) + np.random.RandomState(0).random_sample(LARGEST_SAMPLE)


def weighted_draw(weights: Floats, size: int) -> tuple[Ints, Floats]:
    """At most `size` items, drawn in proportion to their weights, and how many each stands for."""
    if np.count_nonzero(weights) <= size:
        return np.flatnonzero(weights), np.ones(np.count_nonzero(weights))
    cumulative = np.cumsum(weights)
    spacing = cumulative[-1] / size
    drawn, times = np.unique(cumulative.searchsorted(spacing * _PLACES[:size]), return_counts=True)
    return drawn, times * spacing / weights[drawn]


def sample_by_risk(risk: Floats, count: Floats | Ints, size: int) -> tuple[Ints, Floats]:
    """Rows of `count` units that expect `risk` failures in all: those drawn, and the units that each stands for."""
    floor = _RISKLESS_WEIGHT * risk.sum() / count.sum() or 1.0
    drawn, multiples = weighted_draw(risk + floor * count, min(size, LARGEST_SAMPLE))
    return drawn, count[drawn] * multiples
