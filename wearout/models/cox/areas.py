"""The area under a step curve within windows of age, and how it moves with each axis of the uncertainty."""

import numpy as np

from wearout.core.progress import checkpoint
from wearout.core.types import Floats
from wearout.models.cox.baseline import Baseline
from wearout.models.cox.tail import tail_area

_BATCH = 2**15


def window_areas(base: Baseline, ages: Floats, spans: Floats, log_risks: Floats) -> tuple[Floats, Floats, Floats]:
    """For each window: its area, what that loses to a rise in log risk, and [windows, axes] its other moves."""
    size = max(1, _BATCH // len(base.cells[1]))
    batches = [slice(first, first + size) for first in range(0, len(ages), size)]
    parts = [_step_areas(base, ages[batch], spans[batch], log_risks[batch]) for batch in batches]
    area, lost, moves = (np.concatenate(each) for each in zip(*parts, strict=True))

    if len(late := np.flatnonzero(ages + spans > base.end)):
        age, log_risk, now = ages[late], log_risks[late], base.outlived(ages[late])
        far, risk = np.maximum(age, base.end), np.exp(log_risk)
        span = np.maximum(spans[late] - (far - age), 0)
        gained = risk * (base.hazard[-1] - base.hazard[now])
        beyond, by_level, by_shape = np.exp(-gained) * (
            tail_area(far, span, log_risk + np.log(base.risen), base.shape, base.end)
            if base.rises
            else np.array([span, np.zeros_like(span), np.zeros_like(span)])
        )
        area[late] += beyond
        lost[late] += beyond * gained - by_level
        moves[late] += by_level[:, None] * base.whole
        moves[late] -= (beyond * risk)[:, None] * base.moves(now, np.full_like(now, base.steps))
        moves[late, base.slopes.shape[1]] = by_shape * base.shape_error
    return area, lost, moves


def _step_areas(base: Baseline, ages: Floats, spans: Floats, log_risks: Floats) -> tuple[Floats, Floats, Floats]:
    """The same, up to the end of the data."""
    checkpoint()
    edges, levels, steps = base.cells
    now, then, risks = base.outlived(ages), base.step_at(ages + spans), np.exp(log_risks)[:, None]
    gained = np.clip(levels, base.hazard[now, None], base.hazard[then, None]) - base.hazard[now, None]
    masses = np.diff(np.clip(edges - ages[:, None], 0, spans[:, None])) * np.exp(-risks * gained)
    area = masses.sum(axis=1)
    masses *= gained > 0
    lost = np.einsum("wc,wc->w", masses, gained)
    slopes = masses @ base.slopes[steps] - masses.sum(axis=1, keepdims=True) * base.slopes[now]

    # A lump moves its own cells by the part of its error that they have passed, and all later cells by the whole.
    lump_of = base.lump_of(steps)
    past = lump_of[:, None] - np.arange(len(base.lump_edges) - 1)
    begun = np.maximum(base.variance[base.lump_edges[lump_of]], base.variance[now, None])
    own = (masses * np.sqrt(np.maximum(base.variance[steps] - begun, 0))) @ (past == 0)
    later = masses @ (past > 0)
    whole = base.moves(now, np.full_like(now, base.steps))[:, slopes.shape[1] + 1 :]
    return area, risks[:, 0] * lost, -risks * base.axes(slopes, 0.0, own + whole * later)
