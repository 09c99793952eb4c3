"""Cox's partial likelihood, with its score and information.

Row i has the terms x_i, the linear predictor η_i = β·x_i and the risk r_i = count_i·exp(η_i). At a failure time t with
d(t) failures, let S0(t) = Σ r_i and x̄(t) = Σ r_i·x_i / S0(t), both over the risk set. With Breslow's ties:

    log-likelihood     Σ_i failures_i·η_i - Σ_t d(t)·ln S0(t)
    expected failures  E_i = r_i · Σ d(t) / S0(t), over the times at which row i is at risk
    score              Σ_i x_i·(failures_i - E_i)
    information        Σ_i E_i·x_i·x_iᵀ - Σ_t d(t)·x̄(t)·x̄(t)ᵀ

The sums over t are here sums over denominators. Breslow's likelihood has one denominator for each step. With Efron's,
a tied step has two, which stand exactly for all of its d (see `ties.py`); the second ones come last in each array.
No array is larger than terms times rows.
"""

from itertools import pairwise

import numpy as np

from wearout.core.caching import cached_property
from wearout.core.types import Floats, Ints
from wearout.data.life_data import LifeData
from wearout.data.risk_sets import RiskSets
from wearout.life.part import ProportionalHazards
from wearout.models.cox.ties import EfronTies
from wearout.numerics.linear_algebra import gram
from wearout.numerics.newton import QuadraticExpansion
from wearout.terms.design import Design

_MOST_LOG_RISK = 300.0  # from its stratum's median: the square of such a risk still fits in a float


class PartialLikelihood:
    def __init__(self, sets: RiskSets, terms: Floats, ties: str = "efron") -> None:
        """`terms` is [terms, rows], in the order of `sets`."""
        self.sets = sets
        self.terms = terms
        is_tied = sets.step_failures > 1 if ties == "efron" else np.zeros(sets.steps, bool)
        self.tied_steps = np.flatnonzero(is_tied)
        self.ties = EfronTies(sets.step_failures[self.tied_steps])
        ends_at_tie = np.append(is_tied, False)[sets.last_step]  # a row before any step has the last step -1
        self.tied_rows = np.flatnonzero(sets.failed & ends_at_tie)
        self.tie_of_row = np.searchsorted(self.tied_steps, sets.last_step[self.tied_rows])
        self.step_of_denominator = np.append(np.arange(sets.steps), self.tied_steps)

    def at(self, coefficients: Floats) -> "PartialLikelihoodState":
        return PartialLikelihoodState(self, coefficients)


class PartialLikelihoodState:
    """The partial likelihood at one β."""

    def __init__(self, likelihood: PartialLikelihood, coefficients: Floats) -> None:
        self.likelihood = likelihood
        self.coefficients = coefficients
        self.sets = sets = likelihood.sets
        self.terms = likelihood.terms

        log_risk, self.offsets, is_representable = _centred_log_risks(coefficients @ self.terms, sets)
        self.risk = sets.count * np.exp(log_risk)
        s0 = sets.at_risk(self.risk)
        self.log_likelihood = -np.inf
        if is_representable:
            self.log_likelihood = float(sets.failures @ log_risk - sets.step_failures @ np.log(s0))
        self.weights = sets.step_failures  # [denominators]: the failures that each stands for
        self.inverse_s0 = 1 / s0  # [denominators]

        tied = likelihood.tied_steps
        if len(tied):
            risk_share = self._sum_over_ties(self.risk) / s0[tied]
            gain, corrections, weights = likelihood.ties.corrections(risk_share)
            self.log_likelihood += gain
            self.weights = self._with_ties(self.weights, weights)
            self.inverse_s0 = self._with_ties(self.inverse_s0, (1 + risk_share * corrections) / s0[tied])
            self._tie_discounts = corrections / s0[tied]  # [2, ties]: a tied row's probability is r·(1/S0 - this)

    def risk_set_means(self, values: Floats) -> Floats:
        """x̄(t) as [terms, denominators], for any values [terms, rows]."""
        tied = self.likelihood.tied_steps
        steps = self.sets.steps
        means = np.empty((len(values), len(self.weights)))
        weighted = np.empty_like(self.risk)
        for mean, term in zip(means, values, strict=True):
            np.multiply(self.risk, term, out=weighted)
            s1 = self.sets.at_risk(weighted)
            np.multiply(s1, self.inverse_s0[:steps], out=mean[:steps])
            if len(tied):
                first_discount, second_discount = self._tie_discounts * self._sum_over_ties(weighted)
                mean[tied] -= first_discount
                mean[steps:] = s1[tied] * self.inverse_s0[steps:] - second_discount
        return means

    def expected_sum(self, values: Floats | float) -> Floats:
        """[rows]: r_i · Σ values(t)·d(t) / S0(t) while row i is at risk, for values [denominators]."""
        likelihood = self.likelihood
        weighted = self.weights * values
        totals = self.sets.while_at_risk(self.by_step(weighted * self.inverse_s0))
        if len(likelihood.tied_steps):
            first, second = weighted[likelihood.tied_steps], weighted[self.sets.steps :]
            discounts = self._tie_discounts[0] * first + self._tie_discounts[1] * second
            totals[likelihood.tied_rows] -= discounts[likelihood.tie_of_row]
        totals *= self.risk
        return totals

    def by_step(self, values: Floats) -> Floats:
        """Sum [..., denominators] to [..., steps], in place."""
        totals = values[..., : self.sets.steps]
        totals[..., self.likelihood.tied_steps] += values[..., self.sets.steps :]
        return totals

    @cached_property
    def term_means(self) -> Floats:
        """x̄(t), as [terms, denominators]."""
        return self.risk_set_means(self.terms)

    @cached_property
    def expected(self) -> Floats:
        """E, as [rows]."""
        return self.expected_sum(1.0)

    @cached_property
    def expansion(self) -> QuadraticExpansion:
        """The log-likelihood, score and information."""
        score = self.terms @ (self.sets.failures - self.expected)
        information = gram(self.terms, self.expected) - gram(self.term_means, self.weights)
        return QuadraticExpansion(self.log_likelihood, score, information)

    def firth(self) -> tuple[float, Floats]:
        """Firth's penalised log-likelihood, ln L + ½·ln det I, and its score.

        The penalty's score is ½·Σ_t d(t)·E[(x - x̄)·|u - ū|²], where u is x whitened by I, and E is the mean over the
        risk set. The square is multiplied out, so that the sum can be taken by rows.
        """
        log_likelihood, score, information = self.expansion
        if not self.expansion.finite:
            return -np.inf, score
        eigenvalues, eigenvectors = np.linalg.eigh(information)
        if eigenvalues[0] <= 0:
            return -np.inf, score

        squares = np.zeros(len(self.risk))  # |u|²
        squared_means = np.zeros(len(self.weights))  # |ū|²
        cross_products = np.zeros(len(self.risk))  # the expected sum of u·ū
        for axis in (eigenvectors / np.sqrt(eigenvalues)).T:
            whitened = axis @ self.terms
            whitened_mean = axis @ self.term_means
            squares += whitened**2
            squared_means += whitened_mean**2
            cross_products += whitened * self.expected_sum(whitened_mean)
        mean_squares = self.risk_set_means(squares[None])[0]
        by_row = squares * self.expected - 2 * cross_products - self.expected_sum(mean_squares - 2 * squared_means)
        return log_likelihood + np.log(eigenvalues).sum() / 2, score + self.terms @ by_row / 2

    def schoenfeld_residuals(self) -> tuple[Ints, Floats]:
        """The rows of the data that failed, and x_i - x̄(t_i) as [terms, those rows]."""
        sets = self.sets
        means = self.by_step(self.term_means * self.weights) / sets.step_failures
        residuals = self.terms[:, sets.failed] - means[:, sets.last_step[sets.failed]]
        return sets.order[sets.failed], residuals

    def _sum_over_ties(self, values: Floats) -> Floats:
        """[ties]: the sum of values [rows] over the failures of each tie."""
        return np.bincount(self.likelihood.tie_of_row, values[self.likelihood.tied_rows]).astype(float, copy=False)

    def _with_ties(self, of_steps: Floats, of_ties: Floats) -> Floats:
        """[denominators], from values [steps] and the two values [2, ties] that replace those of the tied steps."""
        joined = np.append(of_steps, of_ties[1])
        joined[self.likelihood.tied_steps] = of_ties[0]
        return joined


def _centred_log_risks(log_risk: Floats, sets: RiskSets) -> tuple[Floats, Floats, bool]:
    """Log risks that can be exponentiated, the offset taken from each stratum's, and whether clipping did no harm."""
    if max(log_risk.max(), -log_risk.min()) < _MOST_LOG_RISK / 10:
        return log_risk, np.zeros(sets.strata), True
    offsets = np.array([np.median(log_risk[start:end]) for start, end in pairwise(sets.row_edges)])
    log_risk = log_risk - offsets[sets.stratum]
    # One wild row at either end is as good as certain to fail first, or last, with or without the clip.
    too_high = np.count_nonzero(log_risk > _MOST_LOG_RISK)
    too_low = np.count_nonzero(log_risk[sets.failed] < -_MOST_LOG_RISK)
    return np.clip(log_risk, -_MOST_LOG_RISK, _MOST_LOG_RISK), offsets, bool(too_high <= 1 and too_low <= 1)


def state_at(hazards: ProportionalHazards, design: Design, data: LifeData) -> PartialLikelihoodState:
    """The partial likelihood of `data` at a fitted model's log hazard ratios."""
    sets = RiskSets(data, hazards.strata)
    terms = design.matrix(data.covariates, len(data)).take(sets.order, axis=1)
    return PartialLikelihood(sets, terms, hazards.ties).at(hazards.coefficients)
