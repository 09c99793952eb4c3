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

_MOST_HELD = 30_000_000  # values in one table
_MOST_BREAKS = 2000
_ALMOST_ZERO = np.array([1e-100, 1e-50]).reshape(1, 1, 2)


class Source(NamedTuple):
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
    def __init__(self, circuit: StructureFunction, sources: Sequence[Source], variants: int, scenarios: int) -> None:
        self.circuit, self.sources, self.variants, self.scenarios = circuit, sources, variants, scenarios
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
        table = np.empty((self.circuit.leaves, *self._across(times), times.shape[2]))
        for source in self.sources:
            table[source.rows] = source.measure(name, times)
        return table

    def chunks(self, times: Floats) -> Iterator[Floats]:
        width = self.circuit.width
        held = width * int(np.prod(self._across(times)))
        if held > _MOST_HELD:
            detail = "This system is too large for so many scenarios, or these bounds. Ask in parts, or use wald."
            raise Refusal("too_large", detail)
        # Few enough values to stay in cache, but enough points that the steps' own overhead stays small.
        wanted = max(2**16, 32 * width, 2**11 * (self.circuit.calls + 4 * len(self.sources)))
        step = max(1, min(wanted, 2**22) // held)
        return (times[..., first : first + step] for first in range(0, max(times.shape[2], 1), step))

    def in_chunks(self, measure: Callable[[Floats], Floats], times: Floats) -> Floats:
        values = np.concatenate([measure(chunk) for chunk in self.chunks(times)], axis=-1) if times.size else times
        return np.broadcast_to(values, (len(values), max(self.scenarios, values.shape[1]), values.shape[2]))

    def _across(self, times: Floats) -> tuple[int, int]:
        return max(self.variants, len(times)), max(times.shape[1], *(source.scenarios for source in self.sources))

    def _cumulative_hazard(self, times: Floats) -> Floats:
        spent = self.circuit.spent(self.leaves("cumulative_hazard", times))[-1]
        return np.where(spent >= DEAD, np.inf, spent)

    def _hazard(self, times: Floats) -> Floats:
        spent = self.circuit.spent(self.leaves("cumulative_hazard", times))
        return weighted(self.leaves("hazard", times), self.circuit.slopes(spent), times).sum(axis=0)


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
