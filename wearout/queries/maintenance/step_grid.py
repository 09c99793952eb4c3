"""The grid on which a step curve's lives lie, such as whole days, so that their sums can fall exactly on a horizon."""

import numpy as np

from wearout.core.types import Floats, Ints
from wearout.life.curve import Curve

ROUNDING = 1e-9


def step_grids(curve: Curve, spans: Floats, most_cells: int) -> Floats:
    """For each span, the widest spacing of which all steps within it are multiples. 0 if it needs too many cells."""
    if not curve.is_step_function:
        return np.zeros(len(spans))
    breaks = np.unique(curve.breaks())
    breaks = breaks[(breaks > 0) & (breaks <= spans.max() * (1 + ROUNDING))]
    if not len(breaks):
        return np.zeros(len(spans))
    before, after = (curve.cumulative_hazard(breaks[None, None] * (1 + side * ROUNDING))[0] for side in (-1, 1))
    steps = breaks[(after > before * (1 + 1000 * ROUNDING)).any(axis=0)]  # the others are bends
    return np.array([_spacing(steps[steps <= span * (1 + ROUNDING)], span / (most_cells - 1)) for span in spans])


def cells_on_grid(grids: Floats, spans: Floats, most: int) -> Ints:
    """How many cells give each point of a grid its own. 0 where that is more than `most`."""
    cells = 2 ** np.ceil(np.log2(spans / grids + 1))
    return np.where(cells <= most, cells, 0).astype(int)


def _spacing(steps: Floats, least: float) -> float:
    if not len(steps):
        return 0.0
    spacings = steps[0] / np.arange(1, steps[0] / least + ROUNDING)
    for step in steps:
        if not len(spacings := spacings[np.abs(step - spacings * np.round(step / spacings)) < ROUNDING * step]):
            return 0.0
    return spacings[0]
