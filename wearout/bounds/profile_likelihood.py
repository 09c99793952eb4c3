"""Likelihood-ratio (profile likelihood) bounds on any smooth quantity g.

They are the least and greatest g(z) over the region where D(z) - D(ẑ) ≤ r². D is the deviance, -2 ln L, summed over
the fits, and r the normal quantile of the confidence. Each end is a constrained optimum, found by SLSQP.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache

import numpy as np
from scipy.optimize import minimize

from wearout.core.types import Floats
from wearout.life.uncertainty import STEP, Perturbations, Uncertainty

_TOLERANCE = 1e-6  # in deviance: how far outside the region an optimum may lie
_ROUNDS = 14
_HUGE = 1e12  # stands in for a value that is not finite, which SLSQP cannot take

# From a point [free axes] to a value and its gradient there.
WithGradient = Callable[[Floats], tuple[float, Floats]]


class LikelihoodRegion:
    """A point here holds the free axes of z for all fits together, counted from the likelihood's maximum."""

    def __init__(self, fits: Sequence[Uncertainty], radius: float, *, fixed_shape: bool) -> None:
        """`radius` is r. With `fixed_shape`, each shape is held at its estimate."""
        self._fits = fits
        self._radius = radius
        ends = np.cumsum([fit.dimension for fit in fits])
        self._axes_of_fit = [slice(end - fit.dimension, end) for fit, end in zip(fits, ends, strict=True)]
        is_free = np.ones(ends[-1], bool)
        self._origin = np.zeros(ends[-1])
        for fit, axes in zip(fits, self._axes_of_fit, strict=True):
            if not fixed_shape:
                self._origin[axes] = fit.centre
            elif fit.shape_axis is not None:
                is_free[axes.start + fit.shape_axis] = False
        self._free_axes = np.eye(ends[-1])[is_free]  # [free axes, all axes]
        self._dimension = len(self._free_axes)
        self._most_deviance = self._deviance(np.zeros(self._dimension))[0] + radius**2

    def extremes(self, quantity: Callable[[Perturbations], Floats]) -> tuple[float, float]:
        """The lower and upper bound. `quantity` gives [sets]. An end that the data does not bound is infinite."""
        steps = np.vstack([np.zeros(self._dimension), STEP * np.eye(self._dimension)])

        def with_gradient(point: Floats) -> tuple[float, Floats]:
            z = self._origin + (point + steps) @ self._free_axes
            values = quantity({fit.key: z[:, axes] for fit, axes in zip(self._fits, self._axes_of_fit, strict=True)})
            return values[0], (values[1:] - values[0]) / STEP

        return self._extreme(with_gradient, -1), self._extreme(with_gradient, 1)

    def _extreme(self, quantity: WithGradient, sign: int) -> float:
        """The greatest value for `sign` 1, and the least for -1."""
        point = np.zeros(self._dimension)
        value, gradient = quantity(point)
        if sign * value == -np.inf:  # an infinite mean may yet have a finite lower bound
            usable = (start for start in self._shape_extremes() if np.isfinite(quantity(start)[1]).all())
            point = next(usable, point)
            value, gradient = quantity(point)
        if not np.isfinite(value) or not np.any(gradient):
            return value

        # A trust region: each search is kept in a box, so that it never leaps to where nothing is finite.
        half_width = 2 * self._radius
        for _ in range(_ROUNDS):
            weight = sign / float(np.linalg.norm(gradient))
            found = self._maximise_in_box(quantity, weight, point, half_width)
            if found is None:
                half_width /= 4
                continue
            stopped_by_box = np.abs(found - point).max() > 0.9995 * half_width
            point = found
            value, gradient = quantity(point)
            can_go_on = np.isfinite(value + gradient.sum()) and np.any(gradient)
            if not (stopped_by_box and can_go_on):
                return value if np.isfinite(gradient).all() else sign * np.inf
            half_width *= 3
        return sign * np.inf

    def _shape_extremes(self) -> Iterator[Floats]:
        """The region's furthest points along its last axis, which is the shape's."""
        last_axis = np.eye(self._dimension)[-1]
        start = np.zeros(self._dimension)
        for sign in (1, -1):
            point = self._maximise_in_box(lambda at: (at[-1], last_axis), sign, start, 4 * self._radius)
            if point is not None:
                yield point

    def _maximise_in_box(
        self, quantity: WithGradient, weight: float, start: Floats, half_width: float
    ) -> Floats | None:
        """Where weight·quantity is greatest, within the region and a box around `start`. None if the search fails."""

        @lru_cache(maxsize=1)  # SLSQP asks for the value and the gradient apart
        def slack(point: tuple[float, ...]) -> tuple[float, Floats]:
            """Positive inside the region."""
            deviance, gradient = self._deviance(np.array(point))
            if not np.isfinite(deviance + gradient.sum()):
                return -_HUGE, start - point
            return self._most_deviance - deviance, -gradient

        def loss(point: Floats) -> tuple[float, Floats]:
            value, gradient = quantity(point)
            if weight * value == np.inf and slack(tuple(point))[0] >= 0:
                raise _Unbounded(point.copy())
            if not np.isfinite(value + gradient.sum()):
                return _HUGE, point - start
            return -weight * value, -weight * gradient

        in_region = {"type": "ineq", "fun": lambda at: slack(tuple(at))[0], "jac": lambda at: slack(tuple(at))[1]}
        box = np.column_stack([start - half_width, start + half_width])
        try:
            found = minimize(loss, start, jac=True, method="SLSQP", bounds=box, constraints=in_region, tol=1e-7)
        except _Unbounded as unbounded:
            return unbounded.args[0]
        if found.success and slack(tuple(found.x))[0] > -_TOLERANCE:
            return found.x
        return None

    def _deviance(self, point: Floats) -> tuple[float, Floats]:
        """D and its gradient [free axes]."""
        z = self._origin + point @ self._free_axes
        total = 0.0
        gradients = []
        for fit, axes in zip(self._fits, self._axes_of_fit, strict=True):
            assert fit.deviance is not None
            deviance, gradient = fit.deviance(z[axes])
            total += deviance
            gradients.append(gradient)
        return total, self._free_axes @ np.concatenate(gradients)


class _Unbounded(Exception):
    """The quantity is infinite at this point inside the region."""
