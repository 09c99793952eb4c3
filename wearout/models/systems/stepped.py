"""The mean life of a system with stepped components.

Thousands of small steps would each draw an adaptive rule's full effort. Here each panel between them gets three
nodes, and the variants get fewer panels still, for only their ratio to the estimate is needed.
"""

import numpy as np

from wearout.core.types import Floats
from wearout.life.curve import Curve
from wearout.models.systems.curve import thinned
from wearout.numerics.quadrature import survival_area

_ALL_FAILED = np.full((1, 1, 1), 40.0)
_LEVELS = np.array([0.01, 0.03, 0.07, 0.15, 0.25, 0.4, 0.6, 0.8, 1, 1.3, 1.7, 2.2, 3, 4, 5, 6.5, 8, 11, 15, 22])
_SHARES = np.append(np.geomspace(1e-9, 0.1, 24), np.linspace(0.15, 1, 12))
_FINE, _COARSE = (3, 2000), (1, 100)  # nodes in a panel, and the most steps that get an edge


class Stepped(Curve):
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
