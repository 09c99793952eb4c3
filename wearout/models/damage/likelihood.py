"""The log-likelihood of Nelson's cumulative exposure model under any family, with its score and information.

With w = ln ε of `histories`, a unit contributes its count times:

    a failure at t, at the terms x    ln f(t) = ln(ε·f₀(ε)) - w - β·x
    right-censored at t               -H₀(ε(t))
    a failure between a and b         -H₀(ε(a)) + ln(1 - exp(-D)), with D = H₀(ε(b)) - H₀(ε(a))

The parameters are those of `Likelihood`: β, and then s = ln shape unless the shape is fixed.
"""

from dataclasses import dataclass

import numpy as np

from wearout.core.types import Floats
from wearout.families.family import Derivatives
from wearout.families.location_scale import LocationScale
from wearout.models.damage.histories import Exposures, Histories, Linearised
from wearout.models.parametric.likelihood import CERTAIN_FAILURE, Likelihood, Sample
from wearout.numerics.linear_algebra import gram
from wearout.numerics.newton import QuadraticExpansion


@dataclass(frozen=True, eq=False, kw_only=True)
class ExposureLikelihood(Likelihood):
    """Its `sample` has each unit's whole life at its mean terms. That is exact where the terms have no effect, so it
    serves for a starting point, and as the model without terms."""

    histories: Histories
    prior: Sample | None = None  # pseudo-observations at a steady load, whose likelihood multiplies this

    def values(self, parameters: Floats) -> Floats:
        family = self.family
        exact, censored, starts, ends, constant = self.histories.parts
        coefficients, shape = self.split(parameters)
        w = exact.w(coefficients)
        total = (family.log_density(w, shape) - w) @ exact.count - coefficients @ (exact.last_terms @ exact.count)
        total -= family.cumulative_hazard(censored.w(coefficients), shape) @ censored.count
        at_start = family.cumulative_hazard(starts.w(coefficients), shape)
        increment = family.cumulative_hazard(ends.w(coefficients), shape) - at_start
        total += (np.log(-np.expm1(-increment)) - at_start) @ ends.count
        if self.prior is not None:
            total += Likelihood(family, self.prior, self.fixed_shape).values(parameters)
        return constant + total

    def expand(self, parameters: Floats) -> QuadraticExpansion:
        """As in `Likelihood`, the information is the curvature along the paths of `take_step`."""
        size = self.coefficient_count  # also the index of s
        coefficients = parameters[:size]
        shape = float(np.exp(parameters[size])) if self.fixed_shape is None else self.fixed_shape
        exact, censored, starts, ends, constant = self.histories.parts

        at = exact.linearised(coefficients)
        density = self.family.log_density_derivatives(at.w, shape)
        failed = _Function(exact, at, density._replace(value=density.value - at.w, w=density.w - 1))
        last_terms = np.append(exact.last_terms @ exact.count, 0.0)
        pieces = [
            QuadraticExpansion(
                constant - last_terms[:size] @ coefficients, -last_terms, np.zeros((size + 1, size + 1))
            ),
            failed.weighted_sum(exact.count),
            self._cumulative_hazard(censored, coefficients, shape).weighted_sum(-censored.count),
        ]
        if len(ends):
            pieces += _intervals(*(self._cumulative_hazard(each, coefficients, shape) for each in (starts, ends)))
        value, score, information = _total(pieces)

        if isinstance(self.family, LocationScale):
            information[size] += score  # the chain rule's term for the bend of those paths
        information[:size, size] = information[size, :size]
        free = len(parameters)
        own = QuadraticExpansion(float(value), score[:free], information[:free, :free])
        if self.prior is None:
            return own
        return _total([own, Likelihood(self.family, self.prior, self.fixed_shape).expand(parameters)])

    def _cumulative_hazard(self, units: Exposures, coefficients: Floats, shape: float) -> "_Function":
        at = units.linearised(coefficients)
        is_new = at.w == -np.inf  # then H and all its derivatives are 0
        derivatives = self.family.cumulative_hazard_derivatives(np.where(is_new, 0.0, at.w), shape)
        return _Function(units, at, Derivatives(*np.where(is_new, 0.0, derivatives)))


@dataclass(frozen=True, eq=False)
class _Function:
    """A function g(w, s) of each of some units."""

    units: Exposures
    at: Linearised
    g: Derivatives

    @property
    def gradient(self) -> Floats:
        """[β and s, units]"""
        return np.vstack([-self.at.mean_terms * self.g.w, self.g.s])

    def weighted_sum(self, weights: Floats) -> QuadraticExpansion:
        """Σ c·g, in β and s. Since V = E[x·xᵀ] - x̄·x̄ᵀ, its second derivatives are

        ββ: Σ c·((g_ww - g_w)·x̄·x̄ᵀ + g_w·E[x·xᵀ])      sβ: -Σ c·g_ws·x̄      ss: Σ c·g_ss
        """
        g, mean_terms = self.g, self.at.mean_terms
        by_episode = np.repeat(weights * g.w, self.units.episodes) * self.at.shares
        hessian = np.empty((len(mean_terms) + 1, len(mean_terms) + 1))
        hessian[:-1, :-1] = gram(mean_terms, weights * (g.ww - g.w)) + gram(self.units.terms, by_episode)
        hessian[-1, :-1] = hessian[:-1, -1] = -mean_terms @ (weights * g.ws)
        hessian[-1, -1] = weights @ g.ss
        return QuadraticExpansion(float(weights @ g.value), self.gradient @ weights, -hessian)


def _total(pieces: list[QuadraticExpansion]) -> QuadraticExpansion:
    return QuadraticExpansion._make(np.sum(each, axis=0) for each in zip(*pieces, strict=True))


def _intervals(at_start: _Function, at_end: _Function) -> list[QuadraticExpansion]:
    """The pieces of Σ count·(-H(a) + φ(D)), where φ = ln(1 - exp(-D)), φ' = 1 / (e^D - 1) and φ'' = -φ'·(1 + φ')."""
    count = at_end.units.count
    increment = at_end.g.value - at_start.g.value
    is_certain = increment > CERTAIN_FAILURE  # φ is flat at 0 there, and H(b) may have overflowed
    at_end = _Function(at_end.units, at_end.at, Derivatives(*np.where(is_certain, 0.0, at_end.g)))
    slope = np.where(is_certain, 0.0, 1 / np.expm1(increment))
    value = count @ (np.log(-np.expm1(-increment)) - at_start.g.value)
    curvature = gram(at_end.gradient - at_start.gradient, count * slope * (1 + slope))
    return [
        QuadraticExpansion(float(value), np.zeros(len(curvature)), curvature),
        at_start.weighted_sum(-count * (1 + slope))._replace(value=0.0),
        at_end.weighted_sum(count * slope)._replace(value=0.0),
    ]
