"""The time at which a rising curve reaches a level, found without knowing its time scale."""

from collections.abc import Callable

import numpy as np

from wearout.core.progress import checkpoint
from wearout.core.types import Floats

_SCAN = np.array([-700.0, -64, -24, -8, -2, 2, 5, 8, 11, 16, 32, 64, 700]).reshape(1, 1, -1)  # ln t
_ITERATIONS = 120


def first_crossing(rising: Callable[[Floats], Floats], levels: Floats) -> Floats:
    """The first time at which `rising` is at least each level; infinite if it never is. Steps are allowed.

    Chandrupatla's bracketing method, on logarithmic axes where a cumulative hazard is nearly straight.
    """
    target = np.log(levels)
    gaps = np.log(rising(np.exp(_SCAN)))[:, :, None, :] - target[..., None]
    reached = gaps >= 0
    never = ~reached.any(axis=-1)
    crossing = reached.argmax(axis=-1)
    before = np.maximum(crossing - 1, 0)
    new, other = _SCAN.ravel()[crossing], _SCAN.ravel()[before]
    new_gap, other_gap = (np.take_along_axis(gaps, at[..., None], -1)[..., 0] for at in (crossing, before))
    share = np.full(new.shape, 0.5)
    for _ in range(_ITERATIONS):
        checkpoint()
        least = 4e-15 * (1 + np.abs(new)) / np.abs(other - new)
        if (least >= 0.5).all():
            break
        least = np.minimum(least, 0.5)
        trial = new + np.clip(share, least, 1 - least) * (other - new)
        gap = np.log(rising(np.exp(trial))) - target
        same_side = (gap >= 0) == (new_gap >= 0)
        old, old_gap = np.where(same_side, new, other), np.where(same_side, new_gap, other_gap)
        other, other_gap = np.where(same_side, other, new), np.where(same_side, other_gap, new_gap)
        new, new_gap = trial, gap
        place, height = (new - other) / (old - other), (new_gap - other_gap) / (old_gap - other_gap)
        quadratic = new_gap / (other_gap - new_gap) * old_gap / (other_gap - old_gap)
        quadratic += (old - new) / (other - new) * new_gap / (old_gap - new_gap) * other_gap / (old_gap - other_gap)
        share = np.where((height**2 < place) & ((1 - height) ** 2 < 1 - place), quadratic, 0.5)
    return np.where(never, np.inf, np.where(crossing == 0, 0.0, np.exp(np.maximum(new, other))))
