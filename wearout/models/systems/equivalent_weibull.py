"""The minimax Weibull fit to a curve: that whose largest gap in F from it, between 1% and 99% failed, is least.

On Weibull paper, x = ln t and y = ln(−ln(1 − F)), a Weibull is the line y = shape·(x − ln scale). The curves within a
given gap fill the band between F − gap and F + gap. Bisection finds the least gap whose band holds a straight line.
"""

import numpy as np

from wearout.core.types import Floats
from wearout.life.curve import Curve

POINTS = 500  # about how many of the curve's it takes

_FIRST_FAILED, _LAST_FAILED = 0.01, 0.99
_GRID = np.linspace(0, 1, 200)
_BISECTIONS = 40
_FIRST_LOG_SLOPE_STEP = 8  # so the shape is sought between e^−16 and e^16
# In ln t.
_JUST_BEFORE = 1e-8
_JUST_AFTER = 1e-12  # so that rounding cannot put a point before its step


def equivalent_weibull(curve: Curve) -> Floats:
    """[scenarios, 3]: shape, scale and gap; not finite where the curve does not pass from 1% to 99% over time."""
    log_times, failed = _sampled(curve)
    centre = log_times.mean(axis=1, keepdims=True)
    x = log_times - centre
    gap = np.full(centre.shape, 0.5)
    best = np.full((3, *centre.shape), np.nan)
    for bisection in range(2, _BISECTIONS):
        shape, least_intercept, greatest_intercept = _best_line(x, _paper_y(failed - gap), _paper_y(failed + gap))
        holds_a_line = least_intercept <= greatest_intercept
        intercept = (least_intercept + greatest_intercept) / 2
        scale = np.exp(centre - intercept / shape)
        best = np.where(holds_a_line, [shape, scale, gap], best)
        step = 0.5**bisection
        gap = np.where(holds_a_line, gap - step, gap + step)
    return best[..., 0].T


def _paper_y(failed: Floats) -> Floats:
    return np.log(-np.log1p(-np.clip(failed, 1e-300, 1 - 1e-16)))


def _best_line(x: Floats, lower: Floats, upper: Floats) -> tuple[Floats, Floats, Floats]:
    """The slope b that leaves most room in the band, with its least and greatest intercept; each [scenarios, 1].

    The room, min(upper − b·x) − max(lower − b·x), is concave in b, so bisection follows the sign of its derivative.
    """
    scenarios = np.arange(len(x))[:, None]
    log_slope = np.zeros((len(x), 1))
    for bisection in range(_BISECTIONS):
        slope = np.exp(log_slope)
        lower_intercepts = lower - slope * x
        upper_intercepts = upper - slope * x
        touches_lower = (scenarios, lower_intercepts.argmax(axis=1, keepdims=True))
        touches_upper = (scenarios, upper_intercepts.argmin(axis=1, keepdims=True))
        derivative = x[touches_lower] - x[touches_upper]
        log_slope = log_slope + np.sign(derivative) * _FIRST_LOG_SLOPE_STEP * 0.5**bisection
    return slope, lower_intercepts[touches_lower], upper_intercepts[touches_upper]


def _sampled(curve: Curve) -> tuple[Floats, Floats]:
    """ln t and F, each [scenarios, points]: even in ln t, even in F, and on both sides of each step."""

    def failed_by(log_times: Floats) -> Floats:
        return -np.expm1(-curve.cumulative_hazard(np.exp(log_times)[None])[0])

    end_cum_hazards = -np.log1p(-np.array([[[_FIRST_FAILED, _LAST_FAILED]]]))
    log_ends = np.log(curve.inverse_cumulative_hazard(end_cum_hazards)[0])
    first, last = log_ends[:, :1], log_ends[:, 1:]
    span = last - first
    has_span = np.isfinite(span) & (span > _JUST_BEFORE)

    even_in_time = np.where(has_span, first + span * _GRID, 0.0)
    failed = failed_by(even_in_time + _JUST_AFTER)
    targets = _FIRST_FAILED + (_LAST_FAILED - _FIRST_FAILED) * _GRID
    even_in_failed = [np.interp(targets, own, at) for own, at in zip(failed, even_in_time, strict=True)]
    start, end = even_in_time[:, :1], even_in_time[:, -1:]
    steps = np.clip(np.log(np.maximum(curve.breaks(), 1e-300)), start, end)
    before_steps = np.maximum(steps - _JUST_BEFORE, start)

    log_times = np.hstack([even_in_time, even_in_failed, steps, before_steps]) + _JUST_AFTER
    return np.where(has_span, log_times, np.nan), failed_by(log_times)
