"""Equally weighted draws from a density with ridges or several modes, by incremental mixture importance sampling.

The proposal is a mixture of multivariate t densities. It starts with one at each known mode. Each round adds one at the
point of greatest importance weight, where the proposal is thinnest beside the target, with the covariance of that
point's neighbours. The points are quasi-random, so the same data gives the same draws.
"""

from collections.abc import Callable, Sequence
from functools import cache

import numpy as np
from scipy.special import chdtri, ndtr

from wearout.core.types import Floats
from wearout.models.parametric.sampling import normal_points, resample

_POINTS = 512  # from each component
_FIRST_COMPONENTS = 4  # at least
_MOST_COMPONENTS = 48
_ENOUGH = 3000  # as an effective sample size
_NEIGHBOURS = 300
_DEGREES_OF_FREEDOM = 6
_WIDENING = 1.3  # of the neighbours' standard deviations


def draws_from(log_density: Callable[[Floats], Floats], modes: Sequence[tuple[Floats, Floats]]) -> Floats | None:
    """[DRAWS, parameters], or None if the weights stay too uneven. `modes` are each a point and its covariance."""
    mixture = _Mixture(log_density, len(modes[0][0]))
    for centre, covariance in modes:
        mixture.add(centre, covariance)
    centre, covariance = modes[0]
    for width in (3.0, 1.0, 1.0)[: max(_FIRST_COMPONENTS - len(modes), 1)]:
        mixture.add(centre, width**2 * covariance)
    while len(mixture) < _MOST_COMPONENTS:
        log_weights = mixture.log_weights
        weights = np.exp(log_weights - log_weights.max())
        if not weights.sum() ** 2 < _ENOUGH * (weights @ weights):
            break
        mixture.add(*mixture.around_heaviest(weights))
    return resample(mixture.points, mixture.log_weights)


class _Mixture:
    """The proposal, in which all components have one weight; and the points that they gave."""

    def __init__(self, log_density: Callable[[Floats], Floats], dimension: int) -> None:
        self._log_density = log_density
        self._centres = np.empty((0, dimension))
        self._inverse_factors = np.empty((0, dimension, dimension))  # each L⁻¹, with L·Lᵀ the component's scale matrix
        self.points = np.empty((0, dimension))
        self._log_target = np.empty(0)
        self._proposal = np.empty(0)  # the sum of the components' densities at each point

    def __len__(self) -> int:
        return len(self._centres)

    @property
    def log_weights(self) -> Floats:
        return self._log_target - np.log(self._proposal)

    def add(self, centre: Floats, covariance: Floats) -> None:
        factor = np.linalg.cholesky(covariance)
        new = centre + _t_points(len(centre))[len(self) % _MOST_COMPONENTS] @ factor.T
        self._centres = np.vstack([self._centres, centre])
        self._inverse_factors = np.concatenate([self._inverse_factors, np.linalg.inv(factor)[None]])
        at_old = self._proposal + self._densities(self.points, slice(-1, None))
        self._proposal = np.append(at_old, self._densities(new, slice(None)))
        self._log_target = np.append(self._log_target, self._log_density(new))
        self.points = np.vstack([self.points, new])

    def around_heaviest(self, weights: Floats) -> tuple[Floats, Floats]:
        """A centre and covariance. Neighbours are points that matter, nearest as its own component measures."""
        heaviest = int(weights.argmax())
        least_weight = min(weights.mean() / 10, np.partition(weights, -_NEIGHBOURS)[-_NEIGHBOURS])
        mattering = np.flatnonzero(weights >= least_weight)
        gaps = self.points[mattering] - self.points[heaviest]
        z = gaps @ self._inverse_factors[heaviest // _POINTS].T
        nearest = np.argpartition(np.einsum("ij,ij->i", z, z), _NEIGHBOURS - 1)[:_NEIGHBOURS]
        shares = weights[mattering[nearest]] + weights.mean()
        covariance = (gaps[nearest].T * shares) @ gaps[nearest] / shares.sum()
        return self.points[heaviest], _WIDENING**2 * covariance

    def _densities(self, points: Floats, components: slice) -> Floats:
        """[points]: the sum over these components, up to a constant factor."""
        inverse_factors = self._inverse_factors[components]
        z = inverse_factors @ (points.T - self._centres[components, :, None])  # [components, parameters, points]
        kernels = (1 + np.einsum("cpn,cpn->cn", z, z) / _DEGREES_OF_FREEDOM) ** -((_DEGREES_OF_FREEDOM + len(z[0])) / 2)
        return np.prod(np.diagonal(inverse_factors, axis1=1, axis2=2), axis=1) @ kernels


@cache
def _t_points(dimension: int) -> Floats:
    """[components, points, dimension]: standard multivariate t points, z / √(χ² / its degrees of freedom)."""
    z = normal_points(dimension + 1, 64 * _POINTS)
    chi_square = chdtri(_DEGREES_OF_FREEDOM, ndtr(z[:, -1:]))
    points = z[:, :-1] / np.sqrt(chi_square / _DEGREES_OF_FREEDOM)
    # They come in Z order, so each component takes one at random from every run of neighbours.
    runs = points.reshape(_POINTS, 64, dimension)
    order = np.argsort(np.random.RandomState(0).random_sample((_POINTS, 64, 1)), axis=1)
    return np.take_along_axis(runs, order, axis=1).swapaxes(0, 1)
