"""The area under a survival curve, by adaptive Clenshaw-Curtis panels in log time.

All variants of a scenario share their nodes, so the difference between two variants holds no noise from the rule.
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
_BATCH = 2**18
_INSIDE = 1e-10  # keeps a panel's end nodes off the steps at its edges


def _weights(intervals: int) -> Floats:
    degrees = np.arange(intervals + 1)
    integrals = np.array([0.0 if degree % 2 else 1 / (1 - degree**2) for degree in degrees])
    return np.linalg.solve(np.cos(np.outer(degrees, degrees) * np.pi / intervals), integrals)


_NODES = (1 - np.cos(np.arange(17) * np.pi / 16)) / 2
_FINE, _COARSE = _weights(16), _weights(8)


def survival_area(
    cumulative_hazard: Function, hazard: Function, times: Floats, median: Floats, breaks: Floats
) -> Floats:
    """∫ S from 0 to each of `times` [1, S, T], which may be infinite.

    `median` [S, 1] sets each scenario's time scale; `breaks` [S, B] are where the curve steps or bends.
    """
    scale = np.where(np.isfinite(median) & (median > 0), np.clip(median, 1e-180, 1e180), 1.0)
    scenarios = max(len(scale), times.shape[1], len(breaks))
    ends, grid, breaks = (
        np.broadcast_to(part, (scenarios, part.shape[1])) for part in (times[0], scale * _FIRST_EDGES, breaks)
    )
    start = np.minimum(grid[:, :1], 1e-12 * np.where(ends > 0, ends, np.inf).min(axis=1, keepdims=True))
    far = np.where(np.isinf(ends), grid[:, -1:], ends).max(axis=1, keepdims=True)
    unsorted = np.clip(np.hstack([ends, start, grid, breaks]), start, np.maximum(far, start))
    order = np.argsort(unsorted, axis=1)
    edges = np.take_along_axis(unsorted, order, axis=1)

    def survival(at: Floats) -> Floats:
        return np.exp(-cumulative_hazard(at[None]))

    panels = _panel_areas(survival, edges[:, :-1], edges[:, 1:])
    running = np.cumsum(np.concatenate([start * survival(start), panels], axis=-1), axis=-1)
    areas = np.take_along_axis(running, np.argsort(order, axis=1)[None, :, : ends.shape[1]], axis=-1)
    if np.isinf(ends).any():
        # Whatever is left this far out falls as a power of time, whose index decides if the mean exists.
        left, index = survival(far), far * hazard(far[None])
        beyond = np.where(left > 0, np.where(index > 1 + 1e-9, far * left / (index - 1), np.inf), 0.0)
        areas = areas + np.where(np.isinf(ends), beyond, 0.0)
    return np.where(ends > 0, areas, 0.0)


def _panel_areas(survival: Function, left: Floats, right: Floats) -> Floats:
    high, low = survival(left * (1 + _INSIDE)), survival(right * (1 - _INSIDE))
    areas = (right - left) * (high + low) / 2
    # Survival only falls, so a panel with level ends is already exact.
    so_far = np.cumsum((right - left) * low, axis=-1) + left[:, :1]
    owners = _unsettled((right - left) * (high - low), 1e-3 * so_far)
    left, right = left[:, owners], right[:, owners]
    areas[..., owners] = 0.0
    batch = max(1, _BATCH // (areas[..., 0].size * len(_NODES)))
    splits = 0
    while len(owners):
        parts = [
            _rules(survival, left[:, at : at + batch], right[:, at : at + batch]) for at in range(0, len(owners), batch)
        ]
        fine, coarse = np.concatenate(parts, axis=-1)
        split = _unsettled(fine - coarse, so_far[..., owners] + fine)
        splits += len(split)
        if splits > _MOST_SPLITS:
            split = split[:0]
        fine[..., split] = 0.0
        for panel, owner in enumerate(owners):
            areas[..., owner] += fine[..., panel]
        middle = np.sqrt(left[:, split]) * np.sqrt(right[:, split])
        left, right = np.hstack([left[:, split], middle]), np.hstack([middle, right[:, split]])
        owners = np.tile(owners[split], 2)
    return areas


def _unsettled(errors: Floats, areas: Floats) -> Ints:
    """The panels that are too rough for some scenario. Draws count by their mean: only their quantiles are used."""
    return np.flatnonzero(((np.abs(errors) / areas).mean(axis=0) > _TOLERANCE).any(axis=0))


def _rules(survival: Function, left: Floats, right: Floats) -> Floats:
    checkpoint()
    nodes = left[..., None] * (right / left)[..., None] ** _NODES
    nodes[..., 0] *= 1 + _INSIDE
    nodes[..., -1] *= 1 - _INSIDE
    values = survival(nodes.reshape(len(nodes), -1)).reshape(-1, *nodes.shape)

    def area(weights: Floats, at: slice) -> Floats:
        weights = weights * nodes[..., at]
        weights *= ((right - left) / weights.sum(axis=-1))[..., None]  # exact wherever survival is level
        return np.einsum("vspn,spn->vsp", values[..., at], weights)

    return np.array([area(_FINE, slice(None)), area(_COARSE, slice(None, None, 2))])


def spaced(size: int, parts: int) -> Ints:
    """The edges of at most so many parts of a range. They are short at both ends, where a curve changes fastest."""
    if size <= parts:
        return np.arange(size + 1)
    turned = np.linspace(0, 1, parts + 1)
    eased = turned**3 / (turned**3 + (1 - turned) ** 3) if size > 100 * parts else np.sin(turned * np.pi / 2) ** 2
    return np.arange(parts + 1) + np.round((size - parts) * eased).astype(np.intp)
