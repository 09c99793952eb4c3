"""The Weibull whose largest gap in survival from a curve, between 1% and 99% failed, is least."""

import numpy as np

from wearout.core.types import Floats
from wearout.life.curve import Curve

POINTS = 500  # about how many of the curve's it takes

_ENDS = -np.log1p(-np.array([[[0.01, 0.99]]]))
_SHARES = np.linspace(0, 1, 200)
_HALVINGS = 40


def equivalent_weibull(curve: Curve) -> Floats:
    """[scenarios, 3]: shape, scale and that gap; not finite where the curve does not pass from 1% to 99% in time.

    On Weibull paper, the curves within a gap of this one fill a corridor. Halving finds the least gap whose
    corridor still holds a straight line.
    """
    log_times, spent = _sampled(curve)
    centre = log_times.mean(axis=1, keepdims=True)
    log_times, failed = log_times - centre, -np.expm1(-spent)
    gap, best = np.full(centre.shape, 0.5), np.full((3, *centre.shape), np.nan)
    for halving in range(2, _HALVINGS):
        floor, ceiling = (np.log(-np.log1p(-np.clip(failed + side, 1e-300, 1 - 1e-16))) for side in (-gap, gap))
        shape, lowest, highest = _roomiest_line(log_times, floor, ceiling)
        fits = lowest <= highest
        best = np.where(fits, [shape, np.exp(centre - (lowest + highest) / 2 / shape), gap], best)
        gap = gap + np.where(fits, -1, 1) * 0.5**halving
    return best[..., 0].T


def _roomiest_line(x: Floats, floor: Floats, ceiling: Floats) -> tuple[Floats, Floats, Floats]:
    """The slope that leaves the most room between floor and ceiling, with its least and greatest intercept."""
    rows, log_slope = np.arange(len(x))[:, None], np.zeros((len(x), 1))
    for halving in range(_HALVINGS):
        slope = np.exp(log_slope)
        lowest, highest = floor - slope * x, ceiling - slope * x
        under, over = (rows, lowest.argmax(axis=1, keepdims=True)), (rows, highest.argmin(axis=1, keepdims=True))
        log_slope = log_slope + np.sign(x[under] - x[over]) * 8 * 0.5**halving
    return slope, lowest[under], highest[over]


def _sampled(curve: Curve) -> tuple[Floats, Floats]:
    """Log times that are even in time, even in probability and on both sides of each step; and H there."""
    first, last = np.log(curve.inverse_cumulative_hazard(_ENDS)[0]).T[..., None]
    last = np.where(last - first > 1e-8, last, np.nan)
    even = np.nan_to_num(first + (last - first) * _SHARES, posinf=0.0, neginf=0.0)
    failed = -np.expm1(-curve.cumulative_hazard(np.exp(even + 1e-12)[None])[0])
    likely = np.array([np.interp(0.01 + 0.98 * _SHARES, *row) for row in zip(failed, even, strict=True)])
    steps = np.clip(np.log(np.maximum(curve.breaks(), 1e-300)), even[:, :1], even[:, -1:])
    log_times = np.hstack([even, likely, steps, np.maximum(steps - 1e-8, even[:, :1])]) + 1e-12
    return log_times + 0 * (last - first), curve.cumulative_hazard(np.exp(log_times)[None])[0]
