"""The area under a survival curve, ∫ S dt, by adaptive Clenshaw-Curtis quadrature on panels in log time.

All parameter sets of a scenario share their nodes, so the difference between two sets holds no noise from the rule.
The rule includes each panel's ends, so a sudden drop cannot hide between nodes.
"""

from collections.abc import Callable

import numpy as np

from wearout.core.progress import checkpoint
from wearout.core.types import Floats, Ints

Function = Callable[[Floats], Floats]

_FIRST_EDGES = np.exp([-30.0, -8, -3, -1, 0, 0.75, 2, 4, 8, 16, 32, 64, 128, 256])  # as multiples of the median
_TOLERANCE = 1e-7  # between the 9- and 17-point rules; the latter's own error is far smaller
_MOST_SPLITS = 400
_VALUES_AT_ONCE = 2**18
_INSIDE = 1e-10  # keeps a panel's end nodes off the steps at its edges


def _clenshaw_curtis_weights(intervals: int) -> Floats:
    """[intervals + 1]: the weights on (0, 1) that integrate each Chebyshev polynomial up to that degree exactly."""
    degrees = np.arange(intervals + 1)
    integrals = np.array([0.0 if degree % 2 else 1 / (1 - degree**2) for degree in degrees])
    polynomials_at_nodes = np.cos(np.outer(degrees, degrees) * np.pi / intervals)
    return np.linalg.solve(polynomials_at_nodes, integrals)


_NODES = (1 - np.cos(np.arange(17) * np.pi / 16)) / 2
_FINE_WEIGHTS = _clenshaw_curtis_weights(16)
_COARSE_WEIGHTS = _clenshaw_curtis_weights(8)  # on every other node


def survival_area(
    cumulative_hazard: Function, hazard: Function, times: Floats, median: Floats, breaks: Floats
) -> Floats:
    """[sets, scenarios, times]: ∫ S from 0 to each of `times` [1, scenarios, times], which may be infinite.

    `median` [scenarios, 1] sets the time scale, and `breaks` [scenarios, breaks] are where the curve steps or bends.
    """

    def survival(at: Floats) -> Floats:
        return np.exp(-cumulative_hazard(at[None]))

    scale = np.where(np.isfinite(median) & (median > 0), np.clip(median, 1e-180, 1e180), 1.0)
    scenarios = max(len(scale), times.shape[1], len(breaks))
    ends = np.broadcast_to(times[0], (scenarios, times.shape[2]))
    grid = np.broadcast_to(scale * _FIRST_EDGES, (scenarios, len(_FIRST_EDGES)))
    breaks = np.broadcast_to(breaks, (scenarios, breaks.shape[1]))

    # Panels run from `start`, before which S is taken as level, to `far`. Every end and every break is an edge.
    earliest_end = np.where(ends > 0, ends, np.inf).min(axis=1, keepdims=True)
    start = np.minimum(grid[:, :1], 1e-12 * earliest_end)
    far = np.where(np.isinf(ends), grid[:, -1:], ends).max(axis=1, keepdims=True)
    unsorted_edges = np.clip(np.hstack([ends, start, grid, breaks]), start, np.maximum(far, start))
    order = np.argsort(unsorted_edges, axis=1)
    edges = np.take_along_axis(unsorted_edges, order, axis=1)

    panel_areas = _panel_areas(survival, edges[:, :-1], edges[:, 1:])
    area_to_edge = np.cumsum(np.concatenate([start * survival(start), panel_areas], axis=-1), axis=-1)
    edge_of_end = np.argsort(order, axis=1)[None, :, : ends.shape[1]]
    areas = np.take_along_axis(area_to_edge, edge_of_end, axis=-1)
    if np.isinf(ends).any():
        tail_area = _power_tail_area(far, survival(far), hazard(far[None]))
        areas = areas + np.where(np.isinf(ends), tail_area, 0.0)
    return np.where(ends > 0, areas, 0.0)


def _power_tail_area(time: Floats, survival: Floats, hazard: Floats) -> Floats:
    """∫ S from `time` on, if S falls as t^-k from there, with k = t·h(t): t·S(t) / (k - 1), or ∞ unless k > 1."""
    tail_index = time * hazard
    area = np.where(tail_index > 1 + 1e-9, time * survival / (tail_index - 1), np.inf)
    return np.where(survival > 0, area, 0.0)


def _panel_areas(survival: Function, left: Floats, right: Floats) -> Floats:
    """[sets, scenarios, panels]: ∫ S over each panel, whose edges are [scenarios, panels]."""
    at_left = survival(left * (1 + _INSIDE))
    at_right = survival(right * (1 - _INSIDE))
    widths = right - left
    areas = widths * (at_left + at_right) / 2
    least_area_so_far = np.cumsum(widths * at_right, axis=-1) + left[:, :1]

    # S only falls, so where it is level from edge to edge the trapezoid is exact. The other panels are refined, in
    # pieces that are halved until the two rules agree. `panels` says which panel each piece is part of.
    panels = _too_rough(widths * (at_left - at_right), 1e-3 * least_area_so_far)
    left, right = left[:, panels], right[:, panels]
    areas[..., panels] = 0.0
    at_once = max(1, _VALUES_AT_ONCE // (areas[..., 0].size * len(_NODES)))
    splits = 0
    while len(panels):
        chunks = [slice(first, first + at_once) for first in range(0, len(panels), at_once)]
        fine, coarse = np.concatenate([_both_rules(survival, left[:, at], right[:, at]) for at in chunks], axis=-1)
        to_split = _too_rough(fine - coarse, least_area_so_far[..., panels] + fine)
        splits += len(to_split)
        if splits > _MOST_SPLITS:
            to_split = to_split[:0]
        fine[..., to_split] = 0.0
        for piece, panel in enumerate(panels):
            areas[..., panel] += fine[..., piece]
        middle = np.sqrt(left[:, to_split]) * np.sqrt(right[:, to_split])
        left = np.hstack([left[:, to_split], middle])
        right = np.hstack([middle, right[:, to_split]])
        panels = np.tile(panels[to_split], 2)
    return areas


def _too_rough(errors: Floats, areas: Floats) -> Ints:
    """The panels whose error is too large in some scenario. Sets count by their mean, as only quantiles are used."""
    relative_errors = (np.abs(errors) / areas).mean(axis=0)
    return np.flatnonzero((relative_errors > _TOLERANCE).any(axis=0))


def _both_rules(survival: Function, left: Floats, right: Floats) -> Floats:
    """[2, sets, scenarios, panels]: ∫ S(t)·t d(ln t) by the 17-point and the 9-point rule."""
    checkpoint()
    nodes = left[..., None] * (right / left)[..., None] ** _NODES
    nodes[..., 0] *= 1 + _INSIDE
    nodes[..., -1] *= 1 - _INSIDE
    values = survival(nodes.reshape(len(nodes), -1)).reshape(-1, *nodes.shape)

    def area(weights: Floats, used: slice) -> Floats:
        weights = weights * nodes[..., used]
        weights *= ((right - left) / weights.sum(axis=-1))[..., None]  # so that it is exact where S is level
        return np.einsum("vspn,spn->vsp", values[..., used], weights)

    return np.array([area(_FINE_WEIGHTS, slice(None)), area(_COARSE_WEIGHTS, slice(None, None, 2))])


def spaced(size: int, parts: int) -> Ints:
    """[at most parts + 1]: edges that cut 0 to `size` into parts, short at both ends, where a curve changes fastest."""
    if size <= parts:
        return np.arange(size + 1)
    even = np.linspace(0, 1, parts + 1)
    if size > 100 * parts:
        graded = even**3 / (even**3 + (1 - even) ** 3)
    else:
        graded = np.sin(even * np.pi / 2) ** 2
    # Each part gets one, and a share of the rest.
    return np.arange(parts + 1) + np.round((size - parts) * graded).astype(np.intp)
