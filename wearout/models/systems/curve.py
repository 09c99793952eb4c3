"""A system's curve: at each time, its leaves' cumulative hazards Hᵢ(t) put through the structure function.

H(t) = H(H₁(t), …, Hₙ(t))
h(t) = Σ ∂H/∂Hᵢ·hᵢ(t)
"""

from collections.abc import Callable, Iterator, Sequence
from typing import Literal, NamedTuple

import numpy as np

from wearout.core.errors import Refusal
from wearout.core.progress import checkpoint
from wearout.core.types import Floats
from wearout.life.curve import Curve
from wearout.life.uncertainty import DRAWS
from wearout.models.systems.structure.rules import INFINITE_H
from wearout.models.systems.structure.structure_function import StructureFunction
from wearout.numerics.quadrature import survival_area

Quantity = Literal["cumulative_hazard", "hazard"]  # the name of a method of `Curve`

_MOST_VALUES = 30_000_000  # held at once, for a single time
_MOST_BREAKS = 2000
_NEAR_ZERO = np.array([1e-100, 1e-50]).reshape(1, 1, 2)  # times

# The values in one chunk of times: few enough to stay in cache, but enough to outweigh the overhead of the calls.
_LEAST_CHUNK, _LARGEST_CHUNK = 2**16, 2**22
_LEAST_POINTS = 32
_VALUES_PER_OVERHEAD = 2**11
_BLOCK_OVERHEAD = 4  # as `Rule.overhead` counts


class BlockCurve(NamedTuple):
    """The curve of one block of leaves. Its own scenarios are [leaves × `scenarios`]."""

    curve: Curve
    rows: slice  # of its leaves, in the structure function's table
    scenarios: int  # the system's; or 1, if they make no difference to it

    def values(self, quantity: Quantity, times: Floats) -> Floats:
        """[leaves, sets, scenarios, times], at the system's `times` [sets, scenarios, times]."""
        leaves = self.rows.stop - self.rows.start
        sets, scenarios, points = times.shape
        if self.scenarios == 1:
            times = times.reshape(sets, 1, -1)  # the times of all scenarios, one after another
        elif scenarios > 1:
            times = np.tile(times, (1, leaves, 1))
        values = getattr(self.curve, quantity)(times)
        values = np.broadcast_to(values, (len(values), leaves * self.scenarios, times.shape[2]))
        return values.reshape(len(values), leaves, -1, points).swapaxes(0, 1)

    def breaks(self) -> Floats:
        """[scenarios or 1, breaks]: those of all its leaves."""
        breaks = self.curve.breaks()
        if not breaks.size:
            return breaks
        scenarios = self.scenarios if len(breaks) > 1 else 1
        by_leaf = breaks.reshape(-1, scenarios, breaks.shape[1])
        return by_leaf.swapaxes(0, 1).reshape(scenarios, -1)


class SystemCurve(Curve):
    def __init__(
        self, structure_function: StructureFunction, blocks: Sequence[BlockCurve], sets: int, scenarios: int
    ) -> None:
        self.structure_function = structure_function
        self.blocks = blocks
        self.sets = sets
        self.scenarios = scenarios
        self.is_step_function = any(block.curve.is_step_function for block in blocks)

    def cumulative_hazard(self, times: Floats) -> Floats:
        return self.in_chunks(self._cumulative_hazard, times)

    def hazard(self, times: Floats) -> Floats:
        hazard = self.in_chunks(self._hazard, times)
        indeterminate = np.isnan(hazard) & (times == 0)
        if not indeterminate.any():
            return hazard
        # At time 0, an infinite hᵢ meets a ∂H/∂Hᵢ of 0. Near 0, h is a power of t, and its trend gives the limit.
        nearer, farther = np.split(self.in_chunks(self._hazard, _NEAR_ZERO), 2, axis=-1)
        limit = np.select([nearer > 1.05 * farther, nearer < 0.95 * farther], [np.inf, 0.0], default=farther)
        return np.where(indeterminate, limit, hazard)

    def breaks(self) -> Floats:
        by_block = [thinned(breaks, _MOST_BREAKS) for breaks in map(BlockCurve.breaks, self.blocks) if breaks.size]
        scenarios = max(map(len, by_block), default=1)
        columns = [np.broadcast_to(breaks, (scenarios, breaks.shape[1])) for breaks in by_block]
        return thinned(np.hstack([np.empty((scenarios, 0)), *columns]), _MOST_BREAKS)

    def leaf_values(self, quantity: Quantity, times: Floats) -> Floats:
        """[leaves, sets, scenarios, times]: each leaf's Hᵢ or hᵢ."""
        checkpoint()
        table = np.empty((self.structure_function.leaf_count, *self._sets_and_scenarios(times), times.shape[2]))
        for block in self.blocks:
            table[block.rows] = block.values(quantity, times)
        return table

    def cumulative_hazards(self, times: Floats) -> Floats:
        """[rows, sets, scenarios, times]: the H of every leaf and gate, with the system's last."""
        return self.structure_function.cumulative_hazards(self.leaf_values("cumulative_hazard", times))

    def chunks(self, times: Floats) -> Iterator[Floats]:
        """The times in runs, since every leaf and gate holds a value for each."""
        per_point = self.structure_function.values_held
        sets, scenarios = self._sets_and_scenarios(times)
        per_time = per_point * sets * scenarios
        if per_time > _MOST_VALUES:
            detail = "This system is too large for so many scenarios. Ask in parts."
            if sets > 1:
                cheaper = "wald" if sets > DRAWS else "none"
                detail = f"This system is too large for these bounds. Ask in parts, or with bounds: {cheaper}."
            raise Refusal("too_large", detail)
        overhead = self.structure_function.overhead + _BLOCK_OVERHEAD * len(self.blocks)
        per_chunk = max(_LEAST_CHUNK, _LEAST_POINTS * per_point, _VALUES_PER_OVERHEAD * overhead)
        step = max(1, min(per_chunk, _LARGEST_CHUNK) // per_time)
        return (times[..., first : first + step] for first in range(0, max(times.shape[2], 1), step))

    def in_chunks(self, function: Callable[[Floats], Floats], times: Floats) -> Floats:
        """`function(times)`, with a row for every scenario."""
        values = times
        if times.size:
            values = np.concatenate([function(chunk) for chunk in self.chunks(times)], axis=-1)
        sets, scenarios, points = values.shape
        return np.broadcast_to(values, (sets, max(self.scenarios, scenarios), points))

    def _sets_and_scenarios(self, times: Floats) -> tuple[int, int]:
        sets = max(self.sets, len(times))
        scenarios = max(times.shape[1], *(block.scenarios for block in self.blocks))
        return sets, scenarios

    def _cumulative_hazard(self, times: Floats) -> Floats:
        cum_hazard = self.cumulative_hazards(times)[-1]
        return np.where(cum_hazard >= INFINITE_H, np.inf, cum_hazard)

    def _hazard(self, times: Floats) -> Floats:
        derivatives = self.structure_function.partial_derivatives(self.cumulative_hazards(times))
        terms = self.leaf_values("hazard", times) * derivatives
        # A leaf that no longer matters adds nothing, even if its own hazard is infinite.
        return np.where((derivatives == 0) & (times > 0), 0.0, terms).sum(axis=0)


def thinned(breaks: Floats, most: int) -> Floats:
    """[scenarios, breaks], sorted and without repeats. Of more than `most`, each of them slight, a sample is kept."""
    breaks = np.sort(np.maximum(breaks, 0), axis=1)
    is_new = (np.diff(breaks, prepend=0) > 0).any(axis=0)
    breaks = breaks[:, is_new]
    if breaks.shape[1] <= most:
        return breaks
    earliest = most // 4  # are all kept: a long series may not outlive them
    kept = np.append(np.arange(earliest), np.linspace(earliest, breaks.shape[1] - 1, most - earliest))
    return breaks[:, kept.round().astype(int)]


class _Quadrature(NamedTuple):
    nodes: int  # in each panel
    most_steps: int  # that get a panel's edge


_FINE = _Quadrature(nodes=3, most_steps=2000)
_COARSE = _Quadrature(nodes=1, most_steps=100)
_ALL_FAILED = 40.0  # a cumulative hazard
# Panels also end at these fractions of the last step's time, and about where H has these values.
_EDGE_FRACTIONS = np.append(np.geomspace(1e-9, 0.1, 24), np.linspace(0.15, 1, 12))
_EDGE_H = np.array([0.01, 0.03, 0.07, 0.15, 0.25, 0.4, 0.6, 0.8, 1, 1.3, 1.7, 2.2, 3, 4, 5, 6.5, 8, 11, 15, 22])


class StepSystemCurve(Curve):
    """The curve of a system with step functions among its components, with its own integral for the mean life.

    Adaptive quadrature would halve its way down to each of thousands of small steps. Here the panels between the
    steps get a fixed Gauss-Legendre rule. The other parameter sets get a coarser one, since only their ratio to the
    estimate is needed.
    """

    is_step_function = True

    def __init__(self, all_sets: Curve, estimate: Curve) -> None:
        self.all_sets = all_sets
        self.estimate = estimate

    def cumulative_hazard(self, times: Floats) -> Floats:
        return self.all_sets.cumulative_hazard(times)

    def hazard(self, times: Floats) -> Floats:
        return self.all_sets.hazard(times)

    def inverse_cumulative_hazard(self, cum_hazard: Floats) -> Floats:
        return self.all_sets.inverse_cumulative_hazard(cum_hazard)

    def breaks(self) -> Floats:
        return self.estimate.breaks()

    def restricted_mean(self, times: Floats) -> Floats:
        steps = self.breaks()
        if not steps.size:
            return super().restricted_mean(times)
        end_of_life = self.estimate.inverse_cumulative_hazard(np.full((1, 1, 1), _ALL_FAILED))[0]
        last_step = np.minimum(steps.max(axis=1, keepdims=True), end_of_life)  # [scenarios, 1]
        fixed_edges = self._edges_before(last_step)
        tail_length = np.where(last_step < end_of_life, np.maximum(times - last_step, 0), 0.0)

        def area(curve: Curve, quadrature: _Quadrature) -> Floats:
            edges = np.hstack([fixed_edges, thinned(np.minimum(steps, last_step), quadrature.most_steps)])
            among_steps = _gauss_legendre_area(curve, np.minimum(times[0], last_step), edges, quadrature.nodes)
            if not tail_length.any():
                return among_steps
            return among_steps + _tail_area(curve, last_step, tail_length)

        fine = area(self.estimate, _FINE)
        if self.all_sets is self.estimate:
            return fine
        coarse = area(self.all_sets, _COARSE)
        has_ratio = (coarse[0] > 0) & np.isfinite(coarse[0])
        return np.where(has_ratio, fine * coarse / coarse[0], coarse)

    def _edges_before(self, last_step: Floats) -> Floats:
        """[scenarios, edges]. The second pass homes in on a steep fall."""
        edges = last_step * _EDGE_FRACTIONS
        for _ in range(2):
            cum_hazard = np.minimum(self.estimate.cumulative_hazard(edges[None])[0], _ALL_FAILED)
            found = [np.interp(_EDGE_H, own_h, own_edges) for own_h, own_edges in zip(cum_hazard, edges, strict=True)]
            edges = np.sort(np.hstack([edges, found]))
        return edges


def _gauss_legendre_area(curve: Curve, ends: Floats, edges: Floats, nodes: int) -> Floats:
    """[sets, scenarios, times]: ∫ S from 0 to each of `ends` [scenarios, times], in panels between the edges."""
    unsorted = np.hstack([ends, np.minimum(edges, ends.max(axis=1, keepdims=True))])
    order = np.argsort(unsorted, axis=1)
    right_edges = np.take_along_axis(unsorted, order, axis=1)
    widths = np.diff(right_edges, prepend=0)
    abscissae, weights = np.polynomial.legendre.leggauss(nodes)
    times = right_edges[..., None] - widths[..., None] * (1 - abscissae) / 2  # [scenarios, panels, nodes]
    survival = np.exp(-curve.cumulative_hazard(times.reshape(1, len(times), -1))).reshape(-1, *times.shape)
    area_to_edge = np.cumsum(survival @ weights * widths / 2, axis=-1)
    panel_of_end = np.argsort(order, axis=1)[:, : ends.shape[1]]
    return np.take_along_axis(area_to_edge, panel_of_end[None], axis=-1)


def _tail_area(curve: Curve, start: Floats, length: Floats) -> Floats:
    """∫ S from `start` to `start` + `length`, where the curve is smooth."""
    no_breaks = np.empty((1, 0))
    time_scale = start / 2
    return survival_area(
        lambda after: curve.cumulative_hazard(start + after),
        lambda after: curve.hazard(start + after),
        length,
        time_scale,
        no_breaks,
    )
