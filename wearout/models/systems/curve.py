"""A system's curve: its blocks' curves, put through the circuit a few points at a time."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from wearout.core.errors import Refusal
from wearout.core.progress import checkpoint
from wearout.core.types import Floats
from wearout.life.curve import Curve
from wearout.models.systems.structure.rules import DEAD
from wearout.models.systems.structure.structure_function import StructureFunction
from wearout.numerics.quadrature import survival_area

_MOST_HELD = 30_000_000  # values in one table
_MOST_BREAKS = 2000
_ALMOST_ZERO = np.array([1e-100, 1e-50]).reshape(1, 1, 2)


class BlockCurve(NamedTuple):
    """A curve that fills some rows of the circuit. It has `scenarios` for each: 1, or all of the system's."""

    curve: Curve
    rows: slice
    scenarios: int

    def measure(self, name: str, times: Floats) -> Floats:
        """[rows, variants, scenarios, times] of a method of the curve."""
        size, (variants, scenarios, points) = self.rows.stop - self.rows.start, times.shape
        if self.scenarios == 1:
            times = times.reshape(variants, 1, -1)
        elif scenarios > 1:
            times = np.tile(times, (1, size, 1))
        values = getattr(self.curve, name)(times)
        values = np.broadcast_to(values, (len(values), size * self.scenarios, times.shape[2]))
        return values.reshape(len(values), size, -1, points).swapaxes(0, 1)


class SystemCurve(Curve):
    def __init__(
        self, structure_function: StructureFunction, sources: Sequence[BlockCurve], variants: int, scenarios: int
    ) -> None:
        self.structure_function, self.sources, self.variants, self.scenarios = (
            structure_function,
            sources,
            variants,
            scenarios,
        )
        self.is_step_function = any(source.curve.is_step_function for source in sources)

    def cumulative_hazard(self, times: Floats) -> Floats:
        return self.in_chunks(self._cumulative_hazard, times)

    def hazard(self, times: Floats) -> Floats:
        hazard = self.in_chunks(self._hazard, times)
        unsettled = np.isnan(hazard) & (times == 0)
        if unsettled.any():  # an infinite hazard times a zero chance that it matters: take the limit
            first, then = np.split(self.in_chunks(self._hazard, _ALMOST_ZERO), 2, axis=-1)
            limit = np.where(first > 1.05 * then, np.inf, np.where(first < 0.95 * then, 0.0, then))
            hazard = np.where(unsettled, limit, hazard)
        return hazard

    def breaks(self) -> Floats:
        each = []
        for curve, _, scenarios in self.sources:
            if (breaks := curve.breaks()).size:
                breaks = breaks.reshape(-1, scenarios if len(breaks) > 1 else 1, breaks.shape[1]).swapaxes(0, 1)
                each.append(thinned(breaks.reshape(len(breaks), -1), _MOST_BREAKS))
        rows = max(map(len, each), default=1)
        wide = [np.broadcast_to(breaks, (rows, breaks.shape[1])) for breaks in each]
        return thinned(np.hstack([np.empty((rows, 0)), *wide]), _MOST_BREAKS)

    def leaves(self, name: str, times: Floats) -> Floats:
        """[leaves, variants, scenarios, times] of a method of the blocks' curves."""
        checkpoint()
        table = np.empty((self.structure_function.leaves, *self._across(times), times.shape[2]))
        for source in self.sources:
            table[source.rows] = source.measure(name, times)
        return table

    def chunks(self, times: Floats) -> Iterator[Floats]:
        width = self.structure_function.width
        held = width * int(np.prod(self._across(times)))
        if held > _MOST_HELD:
            detail = "This system is too large for so many scenarios, or these bounds. Ask in parts, or use wald."
            raise Refusal("too_large", detail)
        # Few enough values to stay in cache, but enough points that the steps' own overhead stays small.
        wanted = max(2**16, 32 * width, 2**11 * (self.structure_function.calls + 4 * len(self.sources)))
        step = max(1, min(wanted, 2**22) // held)
        return (times[..., first : first + step] for first in range(0, max(times.shape[2], 1), step))

    def in_chunks(self, measure: Callable[[Floats], Floats], times: Floats) -> Floats:
        values = np.concatenate([measure(chunk) for chunk in self.chunks(times)], axis=-1) if times.size else times
        return np.broadcast_to(values, (len(values), max(self.scenarios, values.shape[1]), values.shape[2]))

    def _across(self, times: Floats) -> tuple[int, int]:
        return max(self.variants, len(times)), max(times.shape[1], *(source.scenarios for source in self.sources))

    def _cumulative_hazard(self, times: Floats) -> Floats:
        spent = self.structure_function.spent(self.leaves("cumulative_hazard", times))[-1]
        return np.where(spent >= DEAD, np.inf, spent)

    def _hazard(self, times: Floats) -> Floats:
        spent = self.structure_function.spent(self.leaves("cumulative_hazard", times))
        return weighted(self.leaves("hazard", times), self.structure_function.slopes(spent), times).sum(axis=0)


def weighted(values: Floats, slopes: Floats, times: Floats) -> Floats:
    """Each leaf's part of the system's value. One that no longer matters has none, even if its own is infinite."""
    return np.where((slopes == 0) & (times > 0), 0.0, values * slopes)


def thinned(breaks: Floats, most: int) -> Floats:
    """Sorted, without repeats; and where there are too many to honour, each of them slight, an even share of them."""
    breaks = np.sort(np.maximum(breaks, 0), axis=1)
    breaks = breaks[:, (np.diff(breaks, prepend=0) > 0).any(axis=0)]
    if breaks.shape[1] <= most:
        return breaks
    # The first are kept: a long series may not outlive them.
    places = np.append(np.arange(most // 4), np.linspace(most // 4, breaks.shape[1] - 1, most - most // 4))
    return breaks[:, places.round().astype(int)]


_ALL_FAILED = np.full((1, 1, 1), 40.0)
_LEVELS = np.array([0.01, 0.03, 0.07, 0.15, 0.25, 0.4, 0.6, 0.8, 1, 1.3, 1.7, 2.2, 3, 4, 5, 6.5, 8, 11, 15, 22])
_SHARES = np.append(np.geomspace(1e-9, 0.1, 24), np.linspace(0.15, 1, 12))
_FINE, _COARSE = (3, 2000), (1, 100)  # nodes in a panel, and the most steps that get an edge


class StepSystemCurve(Curve):
    is_step_function = True

    def __init__(self, varied: Curve, estimate: Curve) -> None:
        self.varied, self.estimate = varied, estimate

    def cumulative_hazard(self, times: Floats) -> Floats:
        return self.varied.cumulative_hazard(times)

    def hazard(self, times: Floats) -> Floats:
        return self.varied.hazard(times)

    def inverse_cumulative_hazard(self, levels: Floats) -> Floats:
        return self.varied.inverse_cumulative_hazard(levels)

    def breaks(self) -> Floats:
        return self.estimate.breaks()

    def restricted_mean(self, times: Floats) -> Floats:
        breaks, end = self.breaks(), self.estimate.inverse_cumulative_hazard(_ALL_FAILED)[0]
        if not breaks.size:
            return super().restricted_mean(times)
        last = np.minimum(breaks.max(axis=1, keepdims=True), end)
        marks = last * _SHARES
        for _ in range(2):  # homes in on a steep fall
            spent = self.estimate.cumulative_hazard(marks[None])[0]
            found = [np.interp(_LEVELS, *row) for row in zip(np.minimum(spent, 40), marks, strict=True)]
            marks = np.sort(np.hstack([marks, found]))
        beyond = np.where(last < end, np.maximum(times - last, 0), 0.0)

        def area(curve: Curve, nodes: int, steps: int) -> Floats:
            edges = np.hstack([marks, thinned(np.minimum(breaks, last), steps)])
            inside = _area_between(curve, np.minimum(times[0], last), edges, nodes)
            if not beyond.any():
                return inside
            spent, hazard = (lambda at: curve.cumulative_hazard(last + at)), (lambda at: curve.hazard(last + at))
            return inside + survival_area(spent, hazard, beyond, last / 2, np.empty((1, 0)))

        estimate = area(self.estimate, *_FINE)
        if self.varied is self.estimate:
            return estimate
        rough = area(self.varied, *_COARSE)
        return np.where((rough[0] > 0) & np.isfinite(rough[0]), estimate * rough / rough[0], rough)


def _area_between(curve: Curve, ends: Floats, edges: Floats, nodes: int) -> Floats:
    """∫ S from 0 to each of `ends` [scenarios, times], by Gauss's rule between the edges."""
    unsorted = np.hstack([ends, np.minimum(edges, ends.max(axis=1, keepdims=True))])
    order = np.argsort(unsorted, axis=1)
    right = np.take_along_axis(unsorted, order, axis=1)
    widths = np.diff(right, prepend=0)
    places, weights = np.polynomial.legendre.leggauss(nodes)
    at = right[..., None] - widths[..., None] * (1 - places) / 2
    survival = np.exp(-curve.cumulative_hazard(at.reshape(1, len(at), -1))).reshape(-1, *at.shape)
    running = np.cumsum(survival @ weights * widths / 2, axis=-1)
    return np.take_along_axis(running, np.argsort(order, axis=1)[None, :, : ends.shape[1]], axis=-1)
