"""A safeguarded Newton method for log-likelihoods in well-scaled parameters."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from wearout.core.types import Floats

_ITERATIONS = 200
_HALVINGS = 60


class QuadraticExpansion(NamedTuple):
    """A function's value, gradient and negative Hessian at a point."""

    value: float
    score: Floats
    information: Floats

    @property
    def finite(self) -> bool:
        return bool(np.isfinite(self.value + self.score.sum() + self.information.sum()))


class Maximum(NamedTuple):
    point: Floats
    expansion: QuadraticExpansion


def maximise(
    expand: Callable[[Floats], QuadraticExpansion],
    start: Floats,
    move: Callable[[Floats, Floats], Floats] = np.add,
    tolerance: float = 1e-7,
) -> Maximum | None:
    """The maximum, to `tolerance` standard errors, or None where the climb drifts off or stalls.

    `move` takes a step from a point, for parameters that do not simply add.
    """
    point, here = start, expand(start)
    if not here.finite:
        return None
    polished = False
    for _ in range(_ITERATIONS):
        curvatures, axes = np.linalg.eigh(here.information)
        steepest = np.abs(curvatures).max(initial=0.0)
        # Taking curvatures as positive turns the step uphill where the surface is not concave.
        step = axes @ (axes.T @ here.score / np.maximum(np.abs(curvatures), 1e-18 * steepest + 1e-300))
        gain = float(step @ here.score)
        # On a plateau that rises for ever the gain vanishes too, but the step does not.
        settled = np.abs(step).max(initial=0.0) < 1e3 * tolerance * (1 + np.abs(point).max(initial=0.0))
        if settled and (polished or gain < tolerance**2):
            return Maximum(point, here) if curvatures.min(initial=np.inf) > 1e-15 * steepest else None
        rounding = 1e-12 * (1 + abs(here.value) + steepest)
        for _ in range(_HALVINGS):
            moved = move(point, step)
            there = expand(moved)
            if there.finite and there.value >= here.value - rounding:
                break
            step = step / (2 if there.finite else 4)
        else:
            return None
        point, here, polished = moved, there, gain < rounding
    return None
