"""The estimate of a population family: its best interior maximum, or a refusal; and draws from its likelihood."""

from typing import NamedTuple

import numpy as np
from scipy.special import chdtri

from wearout.core.errors import Refusal
from wearout.core.types import Bools, Floats
from wearout.models.parametric.estimation import covariance_factor
from wearout.models.parametric.likelihood import Sample
from wearout.models.populations.binning import binned
from wearout.models.populations.families import POPULATION_FAMILIES, Landmarks, PopulationFamily
from wearout.models.populations.likelihood import Likelihood
from wearout.models.populations.sampling import draws_from
from wearout.models.populations.search import Climb, are_close, climbs, refined

CLOSE = 2.0  # in log-likelihood, for each parameter: about the 95% point of a likelihood-ratio test

_NEGLIGIBLE = 10.0  # in log-likelihood: a mode so far below the best gets no proposal of its own
_MOST_MODES = 8
_LEAST_CURVATURE = 0.25  # of a proposal in θ, along an axis on which the likelihood is flat

_INSTEAD = {
    "weibull_threshold": "Either the data shows no threshold, or the first failures crowd so closely that the "
    "likelihood rises without limit as the threshold nears them. Use family weibull or auto.",
    "weibull_limited": "The failures do not level off, so the data cannot tell a fraction that never fails from one "
    "that has not failed yet. Use family weibull or auto.",
    "weibull_mixture": "The data does not show two populations: any second group of failures "
    "is small or tight enough to be chance. "
    "Use family weibull or auto; or weibull_limited, if the failures level off while many units still work.",
}


class Estimate(NamedTuple):
    family: PopulationFamily
    theta: Floats
    cov_factor: Floats  # L, with L·Lᵀ the covariance of θ
    log_likelihood: float
    short: Sample  # the binned sample
    best: Climb  # on that sample
    others: list[Climb]  # where the other searches ended, the highest first

    @property
    def has_rival(self) -> bool:
        """Whether a search ended about as high somewhere else."""
        return any(
            end.log_likelihood > self.best.log_likelihood - CLOSE and not are_close(self.family, end.theta, self.best)
            for end in self.others
        )


def no_maximum(name: str) -> Refusal:
    detail = f"Family {name} cannot be fitted: its likelihood has no maximum. {_INSTEAD[name]}"
    return Refusal("no_finite_estimate", detail)


def estimate(name: str, sample: Sample) -> Estimate:
    """Refuses where there is no interior maximum, or where the likelihood is far higher at a limit of the family."""
    family = POPULATION_FAMILIES[name](Landmarks.of(sample))
    short = binned(sample)
    ends = climbs(family, short)
    best = best_maximum(ends)
    maximum = None if best is None else refined(family, sample, best)
    if best is None or maximum is None:
        raise no_maximum(name)
    others = [end for end in ends if end is not best]
    cov_factor = covariance_factor(maximum.expansion.information)
    return Estimate(family, maximum.point, cov_factor, float(maximum.expansion.value), short, best, others)


def best_maximum(ends: list[Climb]) -> Climb | None:
    """Of ends with the highest first."""
    return next((end for end in ends if end.is_maximum and end.log_likelihood > ends[0].log_likelihood - CLOSE), None)


def in_likelihood_region(fit: Estimate, draws: Floats, confidence: float) -> Bools:
    """[draws]: those whose extremes are, nearly, the profile-likelihood bounds of any one parameter."""
    log_likelihoods = Likelihood(fit.family.curve, fit.short).values(draws - (fit.theta - fit.best.theta))
    return 2 * (fit.best.log_likelihood - log_likelihoods) <= chdtri(1, 1 - confidence)


def calibrated_draws(fit: Estimate) -> Floats | None:
    """[DRAWS, parameters]: θ from the likelihood times the family's prior. None if they cannot be had.

    The likelihood is capped at its highest end, so that a spike, which is high but very narrow, gets no weight.
    """
    family, best = fit.family, fit.best
    likelihood = Likelihood(family.curve, fit.short)
    ends = [best, *(end for end in fit.others if end.log_likelihood > best.log_likelihood - _NEGLIGIBLE)]
    cap = max(end.log_likelihood for end in ends)

    def log_density(theta: Floats) -> Floats:
        counts = family.is_interior(theta) & (family.aligned(theta, best.theta) == theta).all(axis=1)
        log_densities = np.full(len(theta), -np.inf)
        log_densities[counts] = np.minimum(likelihood.values(theta[counts]), cap) + family.log_prior(theta[counts])
        return log_densities

    def mode(end: Climb) -> tuple[Floats, Floats]:
        theta = family.aligned(end.theta[None], best.theta)[0]
        information = end.information if (theta == end.theta).all() else likelihood.expand(theta).information
        curvatures, axes = np.linalg.eigh(information)
        return theta, axes / (np.abs(curvatures) + _LEAST_CURVATURE) @ axes.T

    draws = draws_from(log_density, [mode(end) for end in ends[:_MOST_MODES]])
    # Binning may have moved the maximum a little.
    return None if draws is None else draws + (fit.theta - best.theta)
