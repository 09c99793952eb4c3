"""The sum of two lives that step, to 1e-4 in survival.

No table of a few knots can follow thousands of steps. So the large steps are added exactly, pair by pair, and the
rest is convolved by FFT on lattices so fine that no cell holds enough probability to matter.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.signal import fftconvolve

from wearout.core.types import Floats
from wearout.life.curve import Curve

RARE = 1e-9  # a failure probability or survival below this is lost in the FFT's rounding

_HEAVIEST_CELL = 4e-5  # no probability is moved by more than two cells
_LIGHTEST_STEP = 1e-6
_MOST_PAIRS = 1_000_000
_FEWEST_CELLS, _MOST_CELLS = 2**11, 2**21
_ZOOM = 4  # each lattice answers for the times that the next, this many times as short, does not reach
_ENDS = np.array([[[1e-12, 28.0]]])  # cumulative hazards
_SAME = 1e-9  # times this close, relatively, are one
_STRIDE, _STRAIGHT = 16, 1e-6


class Steps(NamedTuple):
    times: Floats  # rising
    chances: Floats

    def by(self, times: Floats) -> Floats:
        return np.append(0.0, self.chances.cumsum())[self.times.searchsorted(times * (1 + _SAME), "right")]

    def where(self, kept: np.ndarray) -> "Steps":
        return Steps(self.times[kept], self.chances[kept])

    def largest(self, count: int) -> "Steps":
        return self.where(np.sort(np.argsort(-self.chances)[:count]))

    def on_lattice(self, start: float, width: float, cells: int) -> Floats:
        """Each is shared between the points on its two sides, which keeps its mean."""
        reached = self.times.searchsorted(start + width * cells)
        places, chances = np.maximum((self.times[:reached] - start) / width, 0), self.chances[:reached]
        before = places.astype(int)
        after = (places - before) * chances
        shares = np.bincount(before, chances - after, cells + 2) + np.bincount(before + 1, after, cells + 2)
        return shares[:cells].astype(float)


class SteppedSum(NamedTuple):
    steps: Steps
    knots: Floats
    rest: Floats  # the probability of failure by each knot, outside the steps

    def failed(self, times: Floats) -> Floats:
        return self.steps.by(times) + np.interp(times, self.knots, self.rest)


def stepped_sum(curves: Sequence[Curve], breaks: Sequence[Floats], spend: Callable[[float], None]) -> SteppedSum | None:
    """None if no lattice is fine enough. `spend` is told of each batch of points before the curves are asked for it."""
    starts, ends = np.array([curve.inverse_cumulative_hazard(_ENDS).ravel() for curve in curves]).T
    if not np.isfinite(ends).all():
        return None
    spend(sum(map(len, breaks)))
    own, other, pairs = _paired(*map(_steps_of, curves, breaks))
    spend(min(len(own.times) * len(other.times), _MOST_PAIRS) / 4)
    large = pairs.chances >= _LIGHTEST_STEP
    small = pairs.where(~large)

    def chances(span: float, cells: int) -> Floats:
        spend(cells)
        width, exact, rest = span / (cells - 2), [], []
        for curve, steps, start in zip(curves, (own, other), starts, strict=True):
            edges = start + width * (np.arange(cells) + 0.5)
            exact.append(steps.on_lattice(start, width, cells))
            rest.append(np.diff(_failed(curve, edges) - steps.by(edges), prepend=0))
        mixed = fftconvolve(rest[0], exact[1] + rest[1]) + fftconvolve(exact[0], rest[1])
        return mixed[:cells] + small.on_lattice(starts.sum(), width, cells)

    # The odd factor keeps the cells' edges off the steps of round ages.
    span, knots, rest = max((ends - starts).sum(), _SAME * ends.sum()) * np.pi / 3, [], []
    while True:
        cells = _FEWEST_CELLS
        while (excess := np.abs(found := chances(span, cells))[cells // _ZOOM - 2 :].max() / _HEAVIEST_CELL) > 1:
            if cells * excess > _MOST_CELLS:
                return None
            cells = int(cells * max(1.15 * excess, 1.5))
        at, failed = starts.sum() + span / (cells - 2) * (np.arange(cells) + 0.5), found.cumsum()
        inside = (at > starts.sum() + span / _ZOOM) & (at <= starts.sum() + span)
        if inside.any():
            kept = _bends(failed[inside])
            knots.append(at[inside][kept])
            rest.append(failed[inside][kept])
        span, left = span / _ZOOM, failed[cells // _ZOOM]
        if left < RARE or span < _SAME * starts.sum():
            break
    if left > _HEAVIEST_CELL:
        return None
    rising = np.maximum.accumulate(np.concatenate([[0.0], *rest[::-1]]))
    return SteppedSum(pairs.where(large), np.concatenate([[starts.sum()], *knots[::-1]]), rising)


def _failed(curve: Curve, times: Floats) -> Floats:
    return -np.expm1(-curve.cumulative_hazard(times[None, None])[0, 0]) if len(times) else times


def _steps_of(curve: Curve, breaks: Floats) -> Steps:
    """Any that are not among the breaks stay in the rest, where they can only call for a finer lattice."""
    times = np.sort(breaks[np.isfinite(breaks) & (breaks > 0)])
    times = times[np.diff(times, prepend=0) > 7 * _SAME * times]  # so that none is counted twice
    steps = Steps(times, _failed(curve, times * (1 + 3 * _SAME)) - _failed(curve, times * (1 - 3 * _SAME)))
    return steps.where(steps.chances >= _LIGHTEST_STEP)


def _paired(own: Steps, other: Steps) -> tuple[Steps, Steps, Steps]:
    """As many steps of each as can be added pair by pair, and their sums."""
    if len(own.times) * len(other.times) > _MOST_PAIRS:
        if (sums := _on_whole_units(own, other)) is not None:
            return own, other, sums
        own = own.largest(max(_MOST_PAIRS // len(other.times), int(_MOST_PAIRS**0.5)))
        other = other.largest(_MOST_PAIRS // len(own.times))
    times, chances = np.add.outer(own.times, other.times), np.outer(own.chances, other.chances)
    return own, other, _merged(times.ravel(), chances.ravel())


def _on_whole_units(own: Steps, other: Steps) -> Steps | None:
    """The sums of ages that were recorded to the hour, say. Many fall together, in steps too large for a cell."""
    offsets = [steps.times - steps.times[0] for steps in (own, other)]
    span = max(each[-1] for each in offsets)
    count = np.rint(span / np.concatenate([*map(np.diff, offsets)]).min())
    places = [each * count / span for each in offsets]
    if count > _MOST_PAIRS or any(np.abs(each - np.rint(each)).max() > 1e-6 for each in places):
        return None
    first, second = (np.rint(each).astype(int) for each in places)
    chances = fftconvolve(np.bincount(first, own.chances), np.bincount(second, other.chances))
    return Steps(own.times[0] + other.times[0] + np.arange(len(chances)) * span / count, chances)


def _merged(times: Floats, chances: Floats) -> Steps:
    order = np.argsort(times)
    times = times[order]
    fresh = np.diff(times, prepend=-np.inf) > 1e-3 * _SAME * times
    return Steps(times[fresh], np.add.reduceat(chances[order], fresh.nonzero()[0]))


def _bends(failed: Floats) -> np.ndarray:
    """The places to keep of a table: few, wherever it is nearly straight."""
    places = np.arange(len(failed))
    kept = (places % _STRIDE == 0) | (places == places[-1])
    missed = np.abs(np.interp(places, places[kept], failed[kept]) - failed)
    return kept | (missed > _STRAIGHT)
