"""Rank regression: a least-squares line through the failures on the family's probability paper.

The paper's axes are x = ln t and y = the standard distribution's quantile at the fraction failed F; for a Weibull,
y = ln(-ln(1 - F)). A member of the family is the line y = shape·(x - ln scale).
"""

import numpy as np
from scipy.optimize import brentq

from wearout.core.errors import Refusal
from wearout.core.types import Floats
from wearout.data.life_data import LifeData
from wearout.families.family import Family

_MOST_FAILURES = 5_000_000


def plotting_positions(data: LifeData, positions: str = "median") -> tuple[Floats, Floats]:
    """Each failed unit's time and fraction failed, both [failures], in order of time.

    With n units, Johnson's adjusted rank i rises at each failure by (n + 1 - i) / (1 + m), where m units are still at
    risk. The fraction failed is Benard's median rank (i - 0.3) / (n + 0.4), or the mean rank i / (n + 1).
    """
    if data.failures > _MOST_FAILURES:
        raise Refusal("too_large", f"Rank regression takes at most {_MOST_FAILURES:,} failures; use method mle.")
    times = np.where(data.failed, (data.lower + data.upper) / 2, data.lower)  # an interval's failure is at its middle
    order = np.lexsort((~data.failed, times))  # a survivor outlives the failures at its own time
    times, failed, count = times[order], data.failed[order], data.count[order]
    units = count.sum()

    # Each of the failures that a row counts has a rank of its own.
    repeats = count[failed].astype(int)
    censored_so_far = np.cumsum(np.where(failed, 0, count))
    censored_before = np.repeat(censored_so_far[failed], repeats)
    failed_before = np.arange(repeats.sum())
    at_risk = units - censored_before - failed_before

    # Each failure multiplies n + 1 - i by m / (1 + m), so i = (n + 1)·(1 - Π m / (1 + m)).
    log_product = -np.cumsum(np.log1p(1 / at_risk))
    ranks = -(units + 1) * np.expm1(log_product)
    fractions = (ranks - 0.3) / (units + 0.4) if positions == "median" else ranks / (units + 1)
    return np.repeat(times[failed], repeats), fractions


def rank_regression(data: LifeData, family: Family, shape: float | None, positions: str, regress: str) -> Floats:
    """The log scale and log shape. The line passes through the mean of the points; a given shape is its slope."""
    times, fractions = plotting_positions(data, positions)
    x = np.log(times)
    y = family.inverse_cumulative_hazard(-np.log1p(-fractions), 1.0)
    if shape is None:
        shape = _slope(x, y, regress)
    return np.array([x.mean() - y.mean() / shape, np.log(shape)])


def _slope(x: Floats, y: Floats, regress: str) -> float:
    """The slope b that minimises the squared distances to the line in `regress`: "x", "y", or "both" summed."""
    if np.ptp(x) == 0:
        detail = "A line needs failures at two different times. Use method mle, or fix the shape."
        raise Refusal("no_finite_estimate", detail)
    (xx, xy), (_, yy) = np.cov(x, y)
    y_on_x = xy / xx
    x_on_y = yy / xy
    if regress == "y":
        return y_on_x
    if regress == "x":
        return x_on_y

    def scaled_derivative(b: float) -> float:
        """Of the sum (1 + 1/b²)·(yy - 2·b·xy + b²·xx), times b³ / 2. Its root lies between the other two slopes."""
        return b**3 * (b * xx - xy) + b * xy - yy

    return brentq(scaled_derivative, y_on_x / 2, 2 * x_on_y, xtol=1e-300)  # only the relative tolerance counts
