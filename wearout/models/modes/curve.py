"""The life of a part that fails by whichever mode comes first, and the cumulative incidence of each mode.

    H(t) = Σ H_j(t)
    F_j(t) = ∫ S(u) dH_j(u) from 0 to t

The integral is taken over panels of time. Each panel's fall in S is shared among the modes, so Σ F_j = 1 - S to
rounding, for step curves too.
"""

from collections.abc import Callable, Mapping

import numpy as np

from wearout.core.caching import cached_property
from wearout.core.progress import checkpoint
from wearout.core.types import Floats, Ints
from wearout.life.curve import Curve
from wearout.models.systems.curve import StepSystemCurve, thinned

MOST_STEPS = 2000  # that get panels of their own
# Panels end where the estimated H has these values.
PANEL_H = np.append(np.geomspace(1e-5, 2e-3, 6), np.geomspace(3e-3, 20, 36))

_ROUGH_PANEL_H = np.array([0.04, 0.3, 1, 2.5, 5, 8, 13, 20])
_STEP_WIDTH = 1e-7  # of a step's own panel, as a share of its time
_ALL_FAILED = 1e4  # stands for an infinite cumulative hazard
_ROUNDING = 1 - 1e-10  # a value of H that equals a step is reached there, whatever the rounding
_VALUES_AT_ONCE = 2**18


class CompetingCurve(Curve):
    """`at_estimate` builds the same curve with one parameter set; it is None if this is that curve.

    With `ties_in_order`, modes that step at one time strike in their order here.
    """

    def __init__(
        self, curves: Mapping[str, Curve], at_estimate: Callable[[], Curve] | None, *, ties_in_order: bool
    ) -> None:
        self._curves = curves
        self._at_estimate = at_estimate
        self._ties_in_order = ties_in_order
        self.is_step_function = any(curve.is_step_function for curve in curves.values())

    @cached_property
    def _estimate(self) -> Curve:
        return self if self._at_estimate is None else self._at_estimate()

    def cumulative_hazard(self, times: Floats) -> Floats:
        return sum((curve.cumulative_hazard(times) for curve in self._curves.values()), np.zeros(1))

    def hazard(self, times: Floats) -> Floats:
        return sum((curve.hazard(times) for curve in self._curves.values()), np.zeros(1))

    def inverse_cumulative_hazard(self, cum_hazard: Floats) -> Floats:
        if len(self._curves) == 1:
            (only,) = self._curves.values()
            return only.inverse_cumulative_hazard(cum_hazard)
        return super().inverse_cumulative_hazard(cum_hazard * _ROUNDING if self.is_step_function else cum_hazard)

    def restricted_mean(self, times: Floats) -> Floats:
        if self.is_step_function:
            return StepSystemCurve(self, self._estimate).restricted_mean(times)
        return super().restricted_mean(times)

    def breaks(self) -> Floats:
        return thinned(_side_by_side([curve.breaks() for curve in self._curves.values()]), MOST_STEPS)

    def incidence(self, times: Floats, *, rough: bool = False) -> Mapping[str, Floats]:
        edges, edge_of_time = _panels(times[0], self._rough_edges if rough else self._fine_edges)
        at_zero = self._cumulative_hazards(edges[:, :1])
        so_far = self._at_step(np.zeros_like(at_zero), at_zero)  # [modes, sets, scenarios, 1]
        incidence = np.repeat(so_far, edge_of_time.shape[1], axis=-1)
        size = max(1, _VALUES_AT_ONCE // so_far.size)
        for first in range(0, edges.shape[1] - 1, size):
            checkpoint()
            to_edges = so_far + np.cumsum(self._in_panels(edges[:, first : first + size + 1]), axis=-1)
            so_far = to_edges[..., -1:]
            scenarios, columns = np.nonzero((edge_of_time > first) & (edge_of_time <= first + size))
            incidence[..., scenarios, columns] = to_edges[..., scenarios, edge_of_time[scenarios, columns] - first - 1]
        return dict(zip(self._curves, incidence, strict=True))

    @cached_property
    def _fine_edges(self) -> list[Floats]:
        """Each is [scenarios or 1, edges]. They follow the estimate, so that all parameter sets share them."""
        breaks = self._estimate.breaks()
        return [self._estimate.inverse_cumulative_hazard(PANEL_H[None, None])[0], breaks, breaks * (1 - _STEP_WIDTH)]

    @cached_property
    def _rough_edges(self) -> list[Floats]:
        return [self._estimate.inverse_cumulative_hazard(_ROUGH_PANEL_H[None, None])[0]]

    def _cumulative_hazards(self, times: Floats) -> Floats:
        """[modes, sets, scenarios, times], at `times` [scenarios, times]."""
        by_mode = [curve.cumulative_hazard(times[None]) for curve in self._curves.values()]
        return np.fmin(np.broadcast_arrays(*by_mode), _ALL_FAILED)

    def _in_panels(self, edges: Floats) -> Floats:
        """[modes, sets, scenarios, panels]: the chance of failing by each mode within each panel.

        Sharing by `_in_proportion` errs as the square of a panel's width. Richardson's extrapolation from the whole
        panel and its halves, in log time, removes that term.
        """
        left, right = edges[:, :-1], edges[:, 1:]
        at_edges = self._cumulative_hazards(edges)
        at_left, at_right = at_edges[..., :-1], at_edges[..., 1:]
        middle = np.clip(np.sqrt(left) * np.sqrt(right), left, right)  # by rounding, it might lie across a step
        at_middle = self._cumulative_hazards(middle)
        by_halves = _in_proportion(at_left, at_middle) + _in_proportion(at_middle, at_right)
        failed = np.maximum(by_halves + (by_halves - _in_proportion(at_left, at_right)) / 3, 0)
        if not self._ties_in_order:
            return failed
        return np.where(left >= right * (1 - 2 * _STEP_WIDTH), _in_order(at_left, at_right), failed)

    def _at_step(self, before: Floats, after: Floats) -> Floats:
        return _in_order(before, after) if self._ties_in_order else _in_proportion(before, after)


def _panels(times: Floats, further_edges: list[Floats]) -> tuple[Floats, Ints]:
    """The edges [scenarios, edges], from 0 to the last of `times` [scenarios, times]; and each time's edge."""
    unsorted = _side_by_side([np.zeros((1, 1)), times, *further_edges])
    order = np.argsort(unsorted, axis=1, kind="stable")
    edge_of_time = np.argsort(order, axis=1)[:, 1 : 1 + times.shape[1]]
    edges = np.take_along_axis(unsorted, order[:, : edge_of_time.max(initial=0) + 1], axis=1)
    return np.fmin(edges, times.max(axis=1, keepdims=True, initial=0)), edge_of_time


def _side_by_side(parts: list[Floats]) -> Floats:
    """[scenarios, all columns], from parts that are each [scenarios or 1, columns]."""
    scenarios = max(map(len, parts))
    return np.hstack([np.broadcast_to(part, (scenarios, part.shape[1])) for part in parts])


def _in_proportion(before: Floats, after: Floats) -> Floats:
    """The fall in S between two sets of cumulative hazards [modes, ...], shared in the ratio of their gains."""
    gains = np.maximum(after - before, 0)
    total = gains.sum(axis=0)
    fall = np.exp(-before.sum(axis=0)) * -np.expm1(-total)
    return gains * np.divide(fall, total, out=np.zeros_like(fall), where=total > 0)


def _in_order(before: Floats, after: Floats) -> Floats:
    """The same fall, where each mode takes its share of the units that the modes before it left."""
    gains = np.maximum(after - before, 0)
    of_earlier_modes = np.cumsum(gains, axis=0) - gains
    return np.exp(-before.sum(axis=0) - of_earlier_modes) * -np.expm1(-gains)
