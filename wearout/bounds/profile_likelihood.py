"""Likelihood-ratio bounds: the least and greatest value of a quantity where the deviance is within a limit."""

from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache

import numpy as np
from scipy.optimize import minimize

from wearout.core.types import Floats
from wearout.life.uncertainty import STEP, Perturbations, Uncertainty

_SLACK = 1e-6  # in deviance
_ROUNDS = 14
_HUGE = 1e12


class Region:
    """The shifts of all fits together whose deviance is at most `radius` squared."""

    def __init__(self, fits: Sequence[Uncertainty], radius: float, *, fixed_shape: bool) -> None:
        self.fits, self.radius = fits, radius
        ends = np.cumsum([fit.dimension for fit in fits])
        self.parts = [slice(end - fit.dimension, end) for fit, end in zip(fits, ends, strict=True)]
        free = np.concatenate([np.arange(fit.dimension) != (fit.shape_axis if fixed_shape else None) for fit in fits])
        self.axes = np.eye(ends[-1])[free]
        self.origin = np.concatenate([np.zeros(fit.dimension) + (0.0 if fixed_shape else fit.centre) for fit in fits])
        self.limit = self._deviance(np.zeros(len(self.axes)))[0] + radius**2

    def extremes(self, quantity: Callable[[Perturbations], Floats]) -> tuple[float, float]:
        """`quantity` gives one value for each variant. An end that the data does not bound is infinite."""
        steps = np.vstack([np.zeros(len(self.axes)), STEP * np.eye(len(self.axes))])

        def slope_at(point: Floats) -> tuple[float, Floats]:
            perturbations = self.origin + (point + steps) @ self.axes
            values = quantity(
                {fit.key: perturbations[:, part] for fit, part in zip(self.fits, self.parts, strict=True)}
            )
            return values[0], (values[1:] - values[0]) / STEP

        return self._furthest(slope_at, -1), self._furthest(slope_at, 1)

    def _furthest(self, slope_at: Callable[[Floats], tuple[float, Floats]], sign: int) -> float:
        point = np.zeros(len(self.axes))
        value, slope = slope_at(point)
        if sign * value == -np.inf:  # an infinite mean may yet have a finite lower bound
            point = next((start for start in self._outskirts() if np.isfinite(slope_at(start)[1]).all()), point)
            value, slope = slope_at(point)
        if not np.isfinite(value) or not np.any(slope):
            return value
        reach = self.radius
        # The search is kept in a box that moves and grows, so that it never leaps to where nothing is finite.
        for _ in range(_ROUNDS):
            found = self._search(slope_at, sign / float(np.linalg.norm(slope)), point, 2 * reach)
            if found is None:
                reach /= 4
                continue
            on_edge = np.abs(found - point).max() > 1.999 * reach
            point, (value, slope) = found, slope_at(found)
            if not on_edge or not np.isfinite(value + slope.sum()) or not np.any(slope):
                return value if np.isfinite(slope).all() else sign * np.inf
            reach *= 3
        return sign * np.inf

    def _outskirts(self) -> Iterator[Floats]:
        """The region's furthest points along its last axis, which is the shape's."""
        axis = np.eye(len(self.axes))[-1]
        for sign in (1, -1):
            point = self._search(lambda at: (at[-1], axis), sign, 0 * axis, 4 * self.radius)
            if point is not None:
                yield point

    def _search(
        self, slope_at: Callable[[Floats], tuple[float, Floats]], gain: float, start: Floats, reach: float
    ) -> Floats | None:
        @lru_cache(maxsize=1)
        def room(point: tuple[float, ...]) -> tuple[float, Floats]:
            deviance, gradient = self._deviance(np.array(point))
            if not np.isfinite(deviance + gradient.sum()):
                return -_HUGE, start - point
            return self.limit - deviance, -gradient

        def loss(point: Floats) -> tuple[float, Floats]:
            value, slope = slope_at(point)
            if gain * value == np.inf and room(tuple(point))[0] >= 0:
                raise _Unbounded(point.copy())
            return (-gain * value, -gain * slope) if np.isfinite(value + slope.sum()) else (_HUGE, point - start)

        inside = {"type": "ineq", "fun": lambda at: room(tuple(at))[0], "jac": lambda at: room(tuple(at))[1]}
        box = np.column_stack([start - reach, start + reach])
        try:
            found = minimize(loss, start, jac=True, method="SLSQP", bounds=box, constraints=inside, tol=1e-7)
        except _Unbounded as unbounded:
            return unbounded.args[0]
        return found.x if found.success and room(tuple(found.x))[0] > -_SLACK else None

    def _deviance(self, point: Floats) -> tuple[float, Floats]:
        shift = self.origin + point @ self.axes
        each = [fit.deviance(shift[part]) for fit, part in zip(self.fits, self.parts, strict=True) if fit.deviance]
        return sum(value for value, _ in each), self.axes @ np.concatenate([gradient for _, gradient in each])


class _Unbounded(Exception):
    """The quantity is infinite at this point inside the region."""
