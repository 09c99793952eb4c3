"""Curves that are costly to compute, kept as interpolation tables of ln H and ln(t·h) against ln t.

On these axes a Weibull curve is a straight line, so few knots are needed, and a table can be extended linearly.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.interpolate import CubicSpline, PchipInterpolator, PPoly

from wearout.core.types import Bools, Floats
from wearout.life.curve import Curve

LOG_ZERO = -700.0  # stands for ln 0

_LOG_CUM_HAZARD, _LOG_HAZARD = 0, 1  # the places of ln H and ln(t·h) in a pair of tables
_FARTHEST = 1e4  # stands for an infinite ln t
_STEP_OFFSET = 1e-9  # in ln t: how far from a step the knots on its two sides are
_NARROWEST = 100 * _STEP_OFFSET  # in ln t: no narrower interval is halved
_WIDEST_SPLINE = 30.0  # in ln t: a wider interval gets a straight line

_TOLERANCE = 2e-5  # of a smooth curve, in ln H and ln(t·h)
_TAIL_TOLERANCE = 1e-2  # the same, where H is outside the range below
_LEAST_CUM_HAZARD, _MOST_CUM_HAZARD = 1e-35, 40
_STEP_TOLERANCE = 3e-5  # of a step function, in survival
_WIDEST_DROP = 0.01  # of a step function's survival between two knots

LogValues = Callable[[Floats], Floats]  # from [times] to [2, 1, times]: ln H and ln(t·h)


def finite_log(values: Floats) -> Floats:
    """The logarithm, clipped so that it can be interpolated. NaN, which comes of an overflow, counts as infinite."""
    return np.clip(np.nan_to_num(np.log(values), nan=-LOG_ZERO), LOG_ZERO, -LOG_ZERO)


class InterpolationTable:
    """Rows of values: piecewise cubic between the knots, and linear beyond them."""

    def __init__(self, knots: Floats, values: Floats, *, smooth: bool = False) -> None:
        """`values` are [rows, knots]. `smooth` ones get a cubic spline; others get PCHIP, which never overshoots."""
        if len(knots) == 1:
            knots = np.append(knots, knots + 1)
            values = np.tile(values, 2)
        interpolator = CubicSpline if smooth else PchipInterpolator
        self.knots = knots
        self.pieces: PPoly = interpolator(knots, values, axis=1)
        slopes = np.diff(values) / np.diff(knots)
        if smooth:
            # After a steep fall, a spline swings far above its knots in a wide gap, such as a level tail has.
            wide = np.diff(knots) > _WIDEST_SPLINE
            self.pieces.c[:2, wide] = 0.0
            self.pieces.c[2, wide] = slopes.T[wide]
        self.end_slopes = slopes[:, [0, -1], None]  # [rows, 2, 1]

    def __call__(self, points: Floats) -> Floats:
        """[rows, points], at points that are [1, points] or each row's own."""
        points = np.clip(points, -_FARTHEST, _FARTHEST)
        inside = np.clip(points, self.knots[0], self.knots[-1])
        if len(points) == 1 or len(self.end_slopes) == 1:
            values = self.pieces(inside).reshape(-1, points.shape[1])
        else:
            values = self._row_by_row(inside)
        slopes = np.where(points < inside, self.end_slopes[:, 0], self.end_slopes[:, 1])
        return values + (points - inside) * slopes

    def _row_by_row(self, points: Floats) -> Floats:
        """Horner's rule, because SciPy would evaluate every row at every other row's points too."""
        piece = np.minimum(np.searchsorted(self.knots, points, side="right"), len(self.knots) - 1) - 1
        rows = np.arange(len(points))[:, None]
        cubic, square, linear, constant = self.pieces.c[:, piece, rows]
        offset = points - self.knots[piece]
        return ((cubic * offset + square) * offset + linear) * offset + constant


@dataclass(eq=False)
class TabulatedCurve(Curve):
    """The curve of one scenario. Each pair of tables is for ln H and ln(t·h), against ln t."""

    tables: Sequence[InterpolationTable]  # of the estimate
    step_times: Floats
    exact_cum_hazard: Callable[[Floats], Floats] | None = None  # takes the place of a table of H that is rough
    is_step_function: bool = False
    log_ratios: Sequence[InterpolationTable] = ()  # of each parameter set to the estimate

    def cumulative_hazard(self, times: Floats) -> Floats:
        if self.exact_cum_hazard is None:
            return self._read(_LOG_CUM_HAZARD, times)
        exact = self.exact_cum_hazard(times)
        if not self.log_ratios:
            return exact
        return self._read(_LOG_CUM_HAZARD, times, np.log(exact).reshape(len(times), -1))

    def hazard(self, times: Floats) -> Floats:
        return self._read(_LOG_HAZARD, times) / times

    def breaks(self) -> Floats:
        return self.step_times[None]

    def _read(self, which: int, times: Floats, log_estimate: Floats | None = None) -> Floats:
        """H or t·h for every parameter set: the estimate's, from its table unless given, times the set's ratio."""
        log_times = np.log(times).reshape(len(times), -1)
        if self.is_step_function:
            log_times = log_times + 2 * _STEP_OFFSET  # at a step, read the value after it
        if log_estimate is None:
            log_estimate = self.tables[which](log_times)
        log_values = log_estimate + self.log_ratios[which](log_times) if self.log_ratios else log_estimate
        values = np.where(log_estimate > LOG_ZERO + 1, np.exp(log_values), 0.0)
        return values.reshape(-1, *times.shape[1:])


def tabulate(
    log_values_at: LogValues, start_times: Floats, most_knots: int, step_times: Floats | None = None
) -> tuple[TabulatedCurve, bool]:
    """Adaptive bisection: an interval is halved until the table predicts the value at its midpoint.

    Gives the table, and whether about `most_knots` made it accurate. A smooth curve has None for `step_times`.
    """
    has_steps = step_times is not None
    knots = _first_knots(start_times, step_times)
    values = log_values_at(np.exp(knots))[:, 0]  # [2, knots]
    to_halve = np.diff(knots) > _NARROWEST
    while to_halve.any() and len(knots) < most_knots:
        midpoints = ((knots[:-1] + knots[1:]) / 2)[to_halve]
        exact = log_values_at(np.exp(midpoints))[:, 0]
        interpolated = InterpolationTable(knots, values, smooth=not has_steps)(midpoints[None])
        missed = _missed_step(interpolated, exact) if has_steps else _missed_smooth(interpolated, exact)

        order = np.argsort(np.append(knots, midpoints))
        missed_at_knot = np.append(np.zeros(len(knots), bool), missed)[order]
        knots = np.append(knots, midpoints)[order]
        values = np.hstack([values, exact])[:, order]

        to_halve = missed_at_knot[:-1] | missed_at_knot[1:]
        if has_steps:
            to_halve |= -np.diff(_survival(values)) > _WIDEST_DROP
        to_halve &= np.diff(knots) > _NARROWEST
    tables = [InterpolationTable(knots, row[None], smooth=not has_steps) for row in values]
    curve = TabulatedCurve(tables, np.empty(0) if step_times is None else step_times, is_step_function=has_steps)
    return curve, not to_halve.any()


def _first_knots(start_times: Floats, step_times: Floats | None) -> Floats:
    """In ln t. Each step has a knot on either side, and so has the earliest time, which may be a step too."""
    knots = np.log(start_times)
    if step_times is not None:
        steps = np.append(np.log(step_times), knots[0])
        knots = np.concatenate([knots + _STEP_OFFSET, steps - _STEP_OFFSET, steps + _STEP_OFFSET])
    return np.unique(knots.round(12))


def _survival(log_values: Floats) -> Floats:
    return np.exp(-np.exp(log_values[_LOG_CUM_HAZARD]))


def _missed_step(interpolated: Floats, exact: Floats) -> Bools:
    return np.abs(_survival(interpolated) - _survival(exact)) > _STEP_TOLERANCE


def _missed_smooth(interpolated: Floats, exact: Floats) -> Bools:
    """[points]: whether the relative error of F, S or h is too great. Less is asked far out in either tail."""
    cum_hazard = np.exp(exact[_LOG_CUM_HAZARD])
    error = np.abs(interpolated - exact)
    # The relative error of S = exp(-H) is H times that of H. This is followed down to S = exp(-30).
    error[_LOG_CUM_HAZARD] *= np.clip(cum_hazard, 1, 30)
    # In a lull, where t·h is under a hundredth of min(H, 1), the hazard's error counts only in proportion.
    relative_hazard = np.exp(exact[_LOG_HAZARD] - np.minimum(exact[_LOG_CUM_HAZARD], 0))
    error[_LOG_HAZARD] *= np.minimum(relative_hazard * 100, 1)
    central = (cum_hazard > _LEAST_CUM_HAZARD) & (cum_hazard < _MOST_CUM_HAZARD)
    return error.max(axis=0) > np.where(central, _TOLERANCE, _TAIL_TOLERANCE)
