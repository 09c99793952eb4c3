"""The posterior of each level's log scale a and log shape s, given the population: its integrals and its quantiles.

The integrals are by nested adaptive Gauss-Hermite quadrature. The nodes in s are laid around the mode of its marginal
density, and at each of them the nodes in a around the mode there. So they follow the posterior even where it is bent,
as it is when few of many units failed.
"""

from typing import NamedTuple

import numpy as np
from numpy.polynomial.hermite_e import hermegauss
from scipy.special import logsumexp

from wearout.core.types import Floats
from wearout.models.levels.likelihood import LevelLikelihoods
from wearout.models.levels.population import COEFFICIENTS, INTERCEPT, OWN_PARAMETERS, Population
from wearout.models.levels.quantile_map import QuantileMaps, quantiles_at_scores
from wearout.numerics.newton import QuadraticExpansion

_SHAPE_NODES, _SHAPE_WEIGHTS = hermegauss(5)
_SCALE_NODES, _SCALE_WEIGHTS = hermegauss(7)
# [2, nodes]: in standard deviations from the mode, of s and of a.
_NODES = np.array(np.meshgrid(_SHAPE_NODES, _SCALE_NODES, indexing="ij")).reshape(2, -1)
_LOG_WEIGHTS = np.log(np.outer(_SHAPE_WEIGHTS, _SCALE_WEIGHTS)).ravel() + np.sum(_NODES**2, axis=0) / 2
# Where a density is tabulated for its quantiles, in the same unit. They reach to ±10, for a long tail.
_POINTS = np.sinh(np.linspace(-1.8, 1.8, 25)) / 0.3

_MOST_STEPS = 100
_MODE_TOLERANCE = 0.05  # standard deviations
_SHAPE_TOLERANCE = 0.3  # nodes need only be near the mode
_LONGEST_SHAPE_STEP = 0.5
_MOST_START = 6  # z of a level's latest row, where a search starts
_MOST_RISE = 2  # of that z in one step, once the level's H may be large


class _Modes(NamedTuple):
    """Of a, at given values of s. Each is [levels, values]."""

    log_scale: Floats
    sd: Floats  # from the curvature there
    log_marginal: Floats  # the density of s by Laplace's method, up to a constant


class Integrals(NamedTuple):
    expansion: QuadraticExpansion  # of the marginal log-likelihood of these levels
    sensitivity: Floats  # [levels, 2, parameters]: of the posterior means of s and a, in their standard deviations


class LevelPosteriors:
    """Of some levels. It remembers where each posterior lay, so that the search for the next starts there."""

    def __init__(self, likelihoods: LevelLikelihoods, centres: Floats, units: Floats, parameters: Floats) -> None:
        """`centres` is [levels, terms], and `units` [levels]. `parameters` is the population to start from."""
        self._likelihoods = likelihoods
        self._centres = centres
        self._log_units = np.log(units)[:, None]
        self._use(parameters)
        # Each is [levels, 1].
        self._log_scale = self._population.mean_log_scale
        self._pivot = self._log_scale
        self._log_shape = np.full_like(self._log_scale, self._population.mean_log_shape)
        self._log_shape_sd = np.full_like(self._log_scale, self._population.tau)

    def integrals(self, parameters: Floats) -> Integrals:
        """The marginal log-likelihood Σ ln ∫ L(a, s)·p(a, s), at these parameters of the population.

        With U the score of ln(L·p), its score is Σ E[U] and its information Σ (E[-∇U] - Var U), over each level's
        posterior (Louis's identity). The derivative of any posterior mean E[g] is Cov(g, U).
        """
        self._use(parameters)
        self._find_shape()
        shapes = self._log_shape + self._log_shape_sd * _SHAPE_NODES
        log_scale, log_shape, sd = self._grid(shapes, _SCALE_NODES)
        log_mass = self._log_density(log_scale, log_shape) + np.log(self._log_shape_sd * sd) + _LOG_WEIGHTS
        log_marginal = logsumexp(log_mass, axis=1, keepdims=True)
        weights = np.exp(log_mass - log_marginal)

        scores, information = self._complete_data_derivatives(log_scale, log_shape, weights)
        mean_score = weights[:, None] @ scores
        deviations = scores - mean_score
        weighted = deviations * weights[..., None]
        information -= np.tensordot(weighted, deviations, axes=([0, 1], [0, 1]))

        node_sds = np.sqrt(np.maximum(weights @ _NODES.T**2 - (weights @ _NODES.T) ** 2, 1e-6))
        value = float(log_marginal.sum()) + self._likelihoods.constant
        expansion = QuadraticExpansion(value, mean_score.sum(axis=(0, 1)), information)
        return Integrals(expansion, _NODES @ weighted / node_sds[..., None])

    def quantile_maps(self) -> QuantileMaps:
        """For the population that `integrals` was last given."""
        points = self._log_shape + self._log_shape_sd * _POINTS
        shapes = quantiles_at_scores(points, self._modes(points).log_marginal)
        log_scale, log_shape, _ = self._grid(shapes, _POINTS)
        log_density = self._log_density(log_scale, log_shape)
        by_shape = (*shapes.shape, len(_POINTS))
        scales = quantiles_at_scores(log_scale.reshape(by_shape), log_density.reshape(by_shape))
        return QuantileMaps(shapes, self._pivot[:, 0], np.exp(shapes)[..., None] * (scales - self._pivot[..., None]))

    def _use(self, parameters: Floats) -> None:
        self._population = Population.of(parameters, self._centres)
        self._coefficients = parameters[COEFFICIENTS]
        self._latest = self._likelihoods.latest(self._coefficients)

    def _log_density(self, log_scale: Floats, log_shape: Floats) -> Floats:
        """ln(L·p)."""
        log_likelihood = self._likelihoods.values(log_scale, log_shape, self._coefficients)
        return log_likelihood + self._population.log_density(log_scale, log_shape)

    def _grid(self, shapes: Floats, offsets: Floats) -> tuple[Floats, Floats, Floats]:
        """For each of `shapes` in turn, a at these `offsets` from its mode: a, s and the sd of a, [levels, nodes]."""
        mode, sd, _ = self._modes(shapes)
        log_scale = (mode[..., None] + sd[..., None] * offsets).reshape(len(shapes), -1)
        return log_scale, shapes.repeat(len(offsets), axis=1), sd.repeat(len(offsets), axis=1)

    def _complete_data_derivatives(
        self, log_scale: Floats, log_shape: Floats, weights: Floats
    ) -> tuple[Floats, Floats]:
        """U, [levels, nodes, parameters], and Σ E[-∇U]. β acts through each level's μ, and within its likelihood."""
        levels, terms = self._centres.shape
        jacobian = np.tile(np.eye(OWN_PARAMETERS, OWN_PARAMETERS + terms), (levels, 1, 1))
        jacobian[:, INTERCEPT, COEFFICIENTS] = self._centres
        own_scores, own_information = self._population.derivatives(log_scale, log_shape, weights)
        scores = own_scores @ jacobian
        information = np.tensordot(jacobian, own_information @ jacobian, axes=([0, 1], [0, 1]))

        within = self._likelihoods.in_coefficients(log_scale, log_shape, self._coefficients, weights)
        scores[..., COEFFICIENTS] += within[0]
        information[COEFFICIENTS, COEFFICIENTS] += within[1]
        return scores, information

    def _find_shape(self) -> None:
        """The mode and sd of each level's s, by Newton's method on differences that span one sd each way.

        With f the log marginal density at s - sd, s and s + sd, the curvature is c = 2·f₀ - f₋ - f₊. The step is then
        sd·(f₊ - f₋) / 2c, and the next sd is sd / √c. For a normal density, one step is exact.
        """
        for _ in range(_MOST_STEPS):
            centre, sd = self._log_shape, self._log_shape_sd
            modes = self._modes(centre + sd * np.array([-1, 0, 1]))
            below, middle, above = np.hsplit(modes.log_marginal, 3)
            curvature = np.fmax(2 * middle - below - above, 0.25)  # 1 if the sd is right
            step = sd * np.nan_to_num((above - below) / 2 / curvature)
            step = np.clip(step, -_LONGEST_SHAPE_STEP, _LONGEST_SHAPE_STEP)

            scale_below, self._log_scale, scale_above = np.hsplit(modes.log_scale, 3)
            self._pivot = self._log_scale + (scale_above - scale_below) / (2 * sd)  # on the ridge, da/ds = pivot - a
            self._log_scale = self._on_ridge(centre + step)
            self._log_shape = centre + step
            self._log_shape_sd = np.clip(sd / np.sqrt(curvature), sd / 8, 2 * self._population.tau)
            is_found = np.abs(step) < _SHAPE_TOLERANCE * sd
            if np.all(is_found & (np.abs(self._log_shape_sd / sd - 1) < _SHAPE_TOLERANCE)):
                return

    def _on_ridge(self, log_shape: Floats) -> Floats:
        """A guess at the mode of a, for a shape near the last one found."""
        return self._pivot + (self._log_scale - self._pivot) * np.exp(self._log_shape - log_shape)

    def _modes(self, log_shape: Floats) -> _Modes:
        """By Newton's method. H explodes as the scale falls, so steps down are short once H may be large."""
        population = self._population
        shape = np.exp(log_shape)
        prior_mean = population.log_scale_given(log_shape)
        harmless = self._latest + self._log_units / shape  # here the level expects about one failure or fewer
        log_scale = np.maximum(self._on_ridge(log_shape), self._latest - _MOST_START / shape)
        for _ in range(_MOST_STEPS):
            value, first, second = self._likelihoods.in_log_scale(log_scale, log_shape, self._coefficients)
            value += population.log_density(log_scale, log_shape)
            gradient = first - (log_scale - prior_mean) / population.sigma**2
            precision = np.maximum(-second, 0) + 1 / population.sigma**2
            step = gradient / precision
            least = np.minimum(log_scale, harmless) - _MOST_RISE / shape
            log_scale = np.where(np.isfinite(step), np.maximum(log_scale + step, least), harmless)
            if np.all(step * gradient < _MODE_TOLERANCE**2):
                break
        log_marginal = value + step * gradient / 2 - np.log(precision) / 2
        return _Modes(log_scale, precision**-0.5, np.where(np.isnan(log_marginal), -np.inf, log_marginal))
