"""The restricted mean of a step curve, with its gradient.

For a unit of age a and relative risk r, it is the area A = ∫ exp(-r·(H0(u) - H0(a))) du over a window from a. Within
the data that is a sum over the baseline's cells. Past the data, the tail's area is added.
"""

from typing import NamedTuple

import numpy as np

from wearout.core.progress import checkpoint
from wearout.core.types import Floats
from wearout.models.cox.baseline import Baseline
from wearout.models.cox.tail import tail_area

_CELLS_PER_BATCH = 2**15  # stays in cache


class Areas(NamedTuple):
    area: Floats  # [windows]
    by_log_risk: Floats  # [windows]: dA / d ln r
    gradient: Floats  # [windows, axes]: through the baseline alone


def window_areas(baseline: Baseline, ages: Floats, spans: Floats, log_risks: Floats) -> Areas:
    """Each argument is [windows]. A window is from its age to that plus its span, which may be infinite."""
    size = max(1, _CELLS_PER_BATCH // len(baseline.cells.steps))
    batches = [slice(first, first + size) for first in range(0, len(ages), size)]
    parts = [_within_data(baseline, ages[batch], spans[batch], log_risks[batch]) for batch in batches]
    areas = Areas(*(np.concatenate(each) for each in zip(*parts, strict=True)))

    late = np.flatnonzero(ages + spans > baseline.end)
    if len(late):
        in_tail = _past_data(baseline, ages[late], spans[late], log_risks[late])
        for total, addition in zip(areas, in_tail, strict=True):
            total[late] += addition
    return areas


def _within_data(baseline: Baseline, ages: Floats, spans: Floats, log_risks: Floats) -> Areas:
    """A = Σ over cells of the width inside the window times S. Most arrays are [windows, cells]."""
    checkpoint()
    cells = baseline.cells
    risks = np.exp(log_risks)[:, None]
    first = baseline.last_step_survived(ages)
    last = baseline.step_at(ages + spans)
    at_age = baseline.cum_hazard[first, None]
    gained = np.clip(cells.cum_hazard, at_age, baseline.cum_hazard[last, None]) - at_age
    widths = np.diff(np.clip(cells.edges - ages[:, None], 0, spans[:, None]))
    cell_areas = widths * np.exp(-risks * gained)
    area = cell_areas.sum(axis=1)

    # dA = -r·Σ cell area·d(gained). Before the window's first step, nothing is uncertain.
    cell_areas[gained <= 0] = 0.0
    by_log_risk = -risks[:, 0] * np.einsum("wc,wc->w", cell_areas, gained)
    by_coefficient = cell_areas @ baseline.coefficient_gradient[cells.steps]
    by_coefficient -= cell_areas.sum(axis=1, keepdims=True) * baseline.coefficient_gradient[first]

    # A block moves its own cells by the part of its error that they have passed, and all later cells by the whole.
    block_of_cell = baseline.block_of(cells.steps)
    blocks_after = block_of_cell[:, None] - np.arange(baseline.blocks)  # [cells, blocks]
    variance_at_block = baseline.variance[baseline.block_edges[block_of_cell]]
    variance_from = np.maximum(variance_at_block, baseline.variance[first, None])
    error_passed = np.sqrt(np.maximum(baseline.variance[cells.steps] - variance_from, 0))
    whole_error = baseline.gradient(first, np.full_like(first, baseline.steps))[:, baseline.shape_axis + 1 :]
    by_block = (cell_areas * error_passed) @ (blocks_after == 0) + whole_error * (cell_areas @ (blocks_after > 0))
    return Areas(area, by_log_risk, -risks * baseline.joined_gradient(by_coefficient, by_block))


def _past_data(baseline: Baseline, ages: Floats, spans: Floats, log_risks: Floats) -> Areas:
    """A = S(the end of the data)·the tail's own area from there."""
    risks = np.exp(log_risks)
    first = baseline.last_step_survived(ages)
    gained = risks * (baseline.cum_hazard[-1] - baseline.cum_hazard[first])
    tail_start = np.maximum(ages, baseline.end)
    tail_span = np.maximum(spans - (tail_start - ages), 0)
    if baseline.rises:
        log_cum_hazard = log_risks + np.log(baseline.total_rise)
        own = tail_area(tail_start, tail_span, log_cum_hazard, baseline.shape, baseline.end)
    else:
        own = (tail_span, np.zeros_like(tail_span), np.zeros_like(tail_span))
    area, by_log_cum_hazard, by_log_shape = np.exp(-gained) * own

    gradient = by_log_cum_hazard[:, None] * baseline.log_total_rise_gradient
    gradient -= (area * risks)[:, None] * baseline.gradient(first, np.full_like(first, baseline.steps))
    gradient[:, baseline.shape_axis] = by_log_shape * baseline.log_shape_error
    return Areas(area, by_log_cum_hazard - area * gained, gradient)
