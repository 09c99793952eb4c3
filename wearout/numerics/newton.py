"""Newton-Raphson with step halving, for log-likelihoods in well-scaled parameters."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from wearout.core.types import Floats

_ITERATIONS = 200
_HALVINGS = 60


class QuadraticExpansion(NamedTuple):
    """A function's value, gradient [parameters] and negative Hessian [parameters, parameters] at a point."""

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
    noise: float = 0.0,
) -> Maximum | None:
    """The maximum, to `tolerance` standard errors; or None where the search diverges or stalls.

    Each step is I⁻¹·U, for the information I and the score U. `move` takes it, for parameters that do not simply add.
    `noise` is the error of a value that is only approximate: a step may seem to lose that much.
    """
    point = start
    here = expand(start)
    if not here.finite:
        return None
    gained_only_rounding = False
    for _ in range(_ITERATIONS):
        eigenvalues, eigenvectors = np.linalg.eigh(here.information)
        largest = np.abs(eigenvalues).max(initial=0.0)
        # Taking the eigenvalues as positive turns the step uphill where the surface is not concave.
        curvatures = np.maximum(np.abs(eigenvalues), 1e-18 * largest + 1e-300)
        step = eigenvectors @ (eigenvectors.T @ here.score / curvatures)
        decrement = float(step @ here.score)  # Uᵀ·I⁻¹·U: the step's squared length in standard errors

        # On a plateau that rises for ever the decrement vanishes too, but the step does not.
        step_is_small = np.abs(step).max(initial=0.0) < 1e3 * tolerance * (1 + np.abs(point).max(initial=0.0))
        if step_is_small and (gained_only_rounding or decrement < tolerance**2):
            is_concave = eigenvalues.min(initial=np.inf) > 1e-15 * largest
            return Maximum(point, here) if is_concave else None

        rounding = noise + 1e-12 * (1 + abs(here.value) + largest)
        for _ in range(_HALVINGS):
            next_point = move(point, step)
            there = expand(next_point)
            if there.finite and there.value >= here.value - rounding:
                break
            step = step / (2 if there.finite else 4)
        else:
            return None
        point, here = next_point, there
        gained_only_rounding = decrement < rounding
    return None
