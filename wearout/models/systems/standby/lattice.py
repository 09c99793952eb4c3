"""The distribution of X + Y when either life is a step function, to 1e-4 in survival.

No table of a few knots can follow thousands of steps. So each distribution is split into its large steps, which are
point masses P, and a remainder R:

    (P_X + R_X) * (P_Y + R_Y) = P_X * P_Y + R_X * (P_Y + R_Y) + P_X * R_Y

The first convolution is exact, pair by pair. The other two are taken by FFT, on lattices so fine that no cell holds
enough probability to matter.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.signal import fftconvolve

from wearout.core.types import Bools, Floats, Ints
from wearout.life.curve import Curve

FFT_ROUNDING = 1e-9  # a failure probability or survival below this is lost in the FFT's rounding

_MOST_CELL_MASS = 4e-5  # no probability is moved by more than two cells, so the error is under twice this
_LEAST_POINT_MASS = 1e-6  # a smaller step stays in the remainder
_MOST_PAIRS = 1_000_000
_FEWEST_CELLS, _MOST_CELLS = 2**11, 2**21
_ZOOM = 4  # each lattice is this many times as long as the next
_SUPPORT = np.array([[[1e-12, 28.0]]])  # the cumulative hazards between which a life is taken to end
_TIE = 1e-9  # times this close, relatively, are the same
_OFF_ROUND = np.pi / 3  # a factor on the span, which keeps the cells' edges off the steps at round ages
_KNOT_STRIDE = 16  # in cells, where F is nearly straight
_KNOT_TOLERANCE = 1e-6  # in F


class PointMasses(NamedTuple):
    """The steps of a distribution."""

    times: Floats  # rising
    masses: Floats

    def cdf(self, times: Floats) -> Floats:
        passed = self.times.searchsorted(times * (1 + _TIE), "right")
        return np.append(0.0, self.masses.cumsum())[passed]

    def select(self, kept: Bools | Ints) -> "PointMasses":
        return PointMasses(self.times[kept], self.masses[kept])

    def largest(self, count: int) -> "PointMasses":
        return self.select(np.sort(np.argsort(-self.masses)[:count]))

    def on_lattice(self, start: float, width: float, cells: int) -> Floats:
        """[cells]: linear binning. Each mass is shared between the points on its two sides, to keep its mean."""
        reached = self.times.searchsorted(start + width * cells)
        positions = np.maximum((self.times[:reached] - start) / width, 0)
        masses = self.masses[:reached]
        left = positions.astype(int)
        right_share = (positions - left) * masses
        binned = np.bincount(left, masses - right_share, cells + 2) + np.bincount(left + 1, right_share, cells + 2)
        return binned[:cells].astype(float)


class LatticeSum(NamedTuple):
    """The distribution of X + Y: point masses, and a remainder whose F is linear between knots."""

    steps: PointMasses
    knots: Floats
    remainder_cdf: Floats

    def cdf(self, times: Floats) -> Floats:
        return self.steps.cdf(times) + np.interp(times, self.knots, self.remainder_cdf)


def lattice_sum(curves: Sequence[Curve], breaks: Sequence[Floats], spend: Callable[[float], None]) -> LatticeSum | None:
    """Of the curves of X and Y, which may step at their `breaks`. None if no lattice is fine enough.

    `spend` is told the number of points before the curves are evaluated at them.
    """
    starts, ends = np.array([curve.inverse_cumulative_hazard(_SUPPORT).ravel() for curve in curves]).T
    if not np.isfinite(ends).all():
        return None
    origin = starts.sum()  # the least X + Y
    spend(sum(map(len, breaks)))
    x_steps, y_steps, pairs = _pairwise_sums(*map(_point_masses, curves, breaks))
    spend(min(len(x_steps.times) * len(y_steps.times), _MOST_PAIRS) / 4)  # a pair costs a quarter of a point
    is_large = pairs.masses >= _LEAST_POINT_MASS
    small_pairs = pairs.select(~is_large)

    def cell_masses(span: float, cells: int) -> Floats:
        """[cells]: all of X + Y but its large steps, on a lattice that reaches just past `origin + span`."""
        spend(cells)
        width = span / (cells - 2)
        x_points, x_remainder = _discretise(curves[0], x_steps, starts[0], width, cells)
        y_points, y_remainder = _discretise(curves[1], y_steps, starts[1], width, cells)
        convolved = fftconvolve(x_remainder, y_points + y_remainder) + fftconvolve(x_points, y_remainder)
        return convolved[:cells] + small_pairs.on_lattice(origin, width, cells)

    span = max((ends - starts).sum(), _TIE * ends.sum()) * _OFF_ROUND
    remainder = _remainder_cdf(cell_masses, origin, span)
    return None if remainder is None else LatticeSum(pairs.select(is_large), *remainder)


def _remainder_cdf(
    cell_masses: Callable[[float, int], Floats], origin: float, span: float
) -> tuple[Floats, Floats] | None:
    """Knots, and F at each, from ever shorter lattices. Each gives the times that the next does not reach."""
    knots: list[Floats] = []
    cdf: list[Floats] = []
    while True:
        masses = _fine_lattice(cell_masses, span)
        if masses is None:
            return None
        cells = len(masses)
        times = origin + span / (cells - 2) * (np.arange(cells) + 0.5)
        failed = masses.cumsum()
        own = (times > origin + span / _ZOOM) & (times <= origin + span)
        if own.any():
            kept = _knots_to_keep(failed[own])
            knots.insert(0, times[own][kept])
            cdf.insert(0, failed[own][kept])
        span /= _ZOOM
        unresolved = failed[cells // _ZOOM]
        if unresolved < FFT_ROUNDING or span < _TIE * origin:
            break
    if unresolved > _MOST_CELL_MASS:
        return None
    return np.concatenate([[origin], *knots]), np.maximum.accumulate(np.concatenate([[0.0], *cdf]))


def _fine_lattice(cell_masses: Callable[[float, int], Floats], span: float) -> Floats | None:
    """The masses on enough cells that none is too heavy, in the part of the span that no shorter lattice covers."""
    cells = _FEWEST_CELLS
    while True:
        masses = cell_masses(span, cells)
        excess = np.abs(masses)[cells // _ZOOM - 2 :].max() / _MOST_CELL_MASS
        if not excess > 1:
            return masses
        if cells * excess > _MOST_CELLS:
            return None
        cells = int(cells * max(1.15 * excess, 1.5))  # with room to spare, so that few tries are needed


def _discretise(curve: Curve, steps: PointMasses, start: float, width: float, cells: int) -> tuple[Floats, Floats]:
    """P and R, each [cells]. R is rounded to the nearest lattice point."""
    edges = start + width * (np.arange(cells) + 0.5)
    remainder = np.diff(_cdf(curve, edges) - steps.cdf(edges), prepend=0)
    return steps.on_lattice(start, width, cells), remainder


def _cdf(curve: Curve, times: Floats) -> Floats:
    if not len(times):
        return times
    return -np.expm1(-curve.cumulative_hazard(times[None, None])[0, 0])


def _point_masses(curve: Curve, breaks: Floats) -> PointMasses:
    """A step that is not among the breaks stays in the remainder, where it can only call for a finer lattice."""
    times = np.sort(breaks[np.isfinite(breaks) & (breaks > 0)])
    # Each mass is read over 3 ties on either side, so times under 7 ties apart would count one step twice.
    times = times[np.diff(times, prepend=0) > 7 * _TIE * times]
    masses = _cdf(curve, times * (1 + 3 * _TIE)) - _cdf(curve, times * (1 - 3 * _TIE))
    return PointMasses(times, masses).select(masses >= _LEAST_POINT_MASS)


def _pairwise_sums(x: PointMasses, y: PointMasses) -> tuple[PointMasses, PointMasses, PointMasses]:
    """P_X, P_Y and P_X * P_Y. Where there would be too many pairs, only the largest steps are taken."""
    if len(x.times) * len(y.times) > _MOST_PAIRS:
        sums = _sums_on_common_grid(x, y)
        if sums is not None:
            return x, y, sums
        x = x.largest(max(_MOST_PAIRS // len(y.times), int(_MOST_PAIRS**0.5)))
        y = y.largest(_MOST_PAIRS // len(x.times))
    times = np.add.outer(x.times, y.times).ravel()
    masses = np.outer(x.masses, y.masses).ravel()
    return x, y, _merge_ties(times, masses)


def _sums_on_common_grid(x: PointMasses, y: PointMasses) -> PointMasses | None:
    """P_X * P_Y by FFT, if all ages lie on one grid, such as whole hours. Many sums then tie, in steps too large for
    a cell."""
    offsets = [steps.times - steps.times[0] for steps in (x, y)]
    span = max(offset[-1] for offset in offsets)
    least_gap = np.concatenate([np.diff(offset) for offset in offsets]).min()
    intervals = np.rint(span / least_gap)
    positions = [offset * intervals / span for offset in offsets]
    off_grid = any(np.abs(position - np.rint(position)).max() > 1e-6 for position in positions)
    if intervals > _MOST_PAIRS or off_grid:
        return None
    x_index, y_index = (np.rint(position).astype(int) for position in positions)
    masses = fftconvolve(np.bincount(x_index, x.masses), np.bincount(y_index, y.masses))
    return PointMasses(x.times[0] + y.times[0] + np.arange(len(masses)) * span / intervals, masses)


def _merge_ties(times: Floats, masses: Floats) -> PointMasses:
    """Sort the times, and add up the masses of those that differ only by rounding."""
    order = np.argsort(times)
    times = times[order]
    is_new = np.diff(times, prepend=-np.inf) > 1e-3 * _TIE * times
    return PointMasses(times[is_new], np.add.reduceat(masses[order], is_new.nonzero()[0]))


def _knots_to_keep(cdf: Floats) -> Bools:
    """Knots at a regular stride, and every other that linear interpolation between those would miss."""
    index = np.arange(len(cdf))
    regular = (index % _KNOT_STRIDE == 0) | (index == index[-1])
    error = np.abs(np.interp(index, index[regular], cdf[regular]) - cdf)
    return regular | (error > _KNOT_TOLERANCE)
