"""Rank regression: a straight line through the failures on the family's probability paper."""

import numpy as np
from scipy.optimize import brentq

from wearout.core.errors import Refusal
from wearout.core.types import Floats
from wearout.data.life_data import LifeData
from wearout.families.family import Family

_MOST_FAILURES = 5_000_000


def plotting_positions(data: LifeData, positions: str = "median") -> tuple[Floats, Floats]:
    """Each failed unit's time and fraction failed, with Johnson's ranks: survivors shift the ranks after them."""
    if data.failures > _MOST_FAILURES:
        raise Refusal("too_large", f"Rank regression takes at most {_MOST_FAILURES:,} failures; use method mle.")
    times = np.where(data.failed, (data.lower + data.upper) / 2, data.lower)
    order = np.lexsort((~data.failed, times))  # a survivor outlives the failures at its own time
    times, failed, count = times[order], data.failed[order], data.count[order]
    units, repeats = count.sum(), count[failed].astype(int)
    survivors_before = np.repeat(np.cumsum(count * ~failed)[failed], repeats)
    remaining = units - survivors_before - np.arange(repeats.sum())
    ranks = -(units + 1) * np.expm1(-np.cumsum(np.log1p(1 / remaining)))
    fractions = (ranks - 0.3) / (units + 0.4) if positions == "median" else ranks / (units + 1)
    return np.repeat(times[failed], repeats), fractions


def rank_regression(data: LifeData, family: Family, shape: float | None, positions: str, regress: str) -> Floats:
    """The log scale and log shape. A given shape is the line's slope, and then all three directions agree."""
    times, fractions = plotting_positions(data, positions)
    x, y = np.log(times), family.inverse_cumulative_hazard(-np.log1p(-fractions), 1.0)
    if shape is None:
        if np.ptp(x) == 0:
            detail = "A line needs failures at two different times. Use method mle, or fix the shape."
            raise Refusal("no_finite_estimate", detail)
        (xx, xy), (_, yy) = np.cov(x, y)
        slopes = {"y": xy / xx, "x": yy / xy}
        shape = slopes[regress] if regress in slopes else _between(xx, xy, yy)
    return np.array([x.mean() - y.mean() / shape, np.log(shape)])


def _between(xx: float, xy: float, yy: float) -> float:
    """The slope b that minimises the squared distances in y and in x together: (1 + 1/b²)·Σ(y - b·x)²."""
    return brentq(lambda b: b**3 * (b * xx - xy) + b * xy - yy, xy / xx / 2, 2 * yy / xy, xtol=1e-300)
