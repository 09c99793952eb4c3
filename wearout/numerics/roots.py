"""The time at which a rising function reaches a level, found without knowing its time scale.

A coarse scan brackets each root, and Chandrupatla's method closes the brackets: inverse quadratic interpolation where
that is safe, and else bisection. Both work in x = ln t and f = ln(function / level), where H is nearly straight.
"""

from collections.abc import Callable

import numpy as np

from wearout.core.progress import checkpoint
from wearout.core.types import Floats

_SCAN = np.array([-700.0, -64, -24, -8, -2, 2, 5, 8, 11, 16, 32, 64, 700])  # ln t
_ITERATIONS = 120
_RESOLUTION = 4e-15  # of x, relative


def first_crossing(rising: Callable[[Floats], Floats], levels: Floats) -> Floats:
    """[sets, scenarios, levels]: the first time at which `rising` is at least each level; infinite if it never is.

    The function may have steps.
    """
    log_levels = np.log(levels)
    log_scanned = np.log(rising(np.exp(_SCAN)[None, None]))
    f_scanned = log_scanned[:, :, None, :] - log_levels[..., None]  # [sets, scenarios, levels, scan]
    reached = f_scanned >= 0
    first_reached = reached.argmax(axis=-1)

    def scanned(index: np.ndarray) -> tuple[Floats, Floats]:
        return _SCAN[index], np.take_along_axis(f_scanned, index[..., None], -1)[..., 0]

    # The root lies between a, the newest point, and b. The point that left the bracket last is c.
    a, f_a = scanned(first_reached)
    b, f_b = scanned(np.maximum(first_reached - 1, 0))
    fraction = np.full(a.shape, 0.5)  # of the way from a to b, at which to try next
    for _ in range(_ITERATIONS):
        checkpoint()
        least_fraction = _RESOLUTION * (1 + np.abs(a)) / np.abs(b - a)
        if (least_fraction >= 0.5).all():
            break
        least_fraction = np.minimum(least_fraction, 0.5)
        x = a + np.clip(fraction, least_fraction, 1 - least_fraction) * (b - a)
        f_x = np.log(rising(np.exp(x))) - log_levels
        replaces_a = (f_x >= 0) == (f_a >= 0)
        c, f_c = np.where(replaces_a, a, b), np.where(replaces_a, f_a, f_b)
        b, f_b = np.where(replaces_a, b, a), np.where(replaces_a, f_b, f_a)
        a, f_a = x, f_x
        fraction = _next_fraction((a, b, c), (f_a, f_b, f_c))

    times = np.where(first_reached == 0, 0.0, np.exp(np.maximum(a, b)))
    return np.where(reached.any(axis=-1), times, np.inf)


def _next_fraction(points: tuple[Floats, Floats, Floats], values: tuple[Floats, Floats, Floats]) -> Floats:
    """By inverse quadratic interpolation where the parabola through the three points is monotone; else a half."""
    a, b, c = points
    f_a, f_b, f_c = values
    xi = (a - b) / (c - b)
    phi = (f_a - f_b) / (f_c - f_b)
    is_monotone = (phi**2 < xi) & ((1 - phi) ** 2 < 1 - xi)
    interpolated = f_a / (f_b - f_a) * f_c / (f_b - f_c)
    interpolated += (c - a) / (b - a) * f_a / (f_c - f_a) * f_b / (f_c - f_b)
    return np.where(is_monotone, interpolated, 0.5)
