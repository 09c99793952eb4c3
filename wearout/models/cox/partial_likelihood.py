"""Cox's partial likelihood and its derivatives, by sums over risk sets.

A draw is the choice of a failure from its risk set. Every step has one, in order; under Efron's rule a step with
tied failures has a second, after all those. No array is larger than terms times rows.
"""

from itertools import pairwise

import numpy as np

from wearout.core.caching import cached_property
from wearout.core.types import Floats, Ints
from wearout.data.life_data import LifeData
from wearout.data.risk_sets import RiskSets
from wearout.life.part import ProportionalHazards
from wearout.models.cox.ties import Ties
from wearout.numerics.linear_algebra import gram
from wearout.numerics.newton import QuadraticExpansion
from wearout.terms.design import Design

_WIDEST = 300.0  # log risk from its stratum's median: the square of such a risk still fits in a float
_BLOCK = 4096


class PartialLikelihood:
    def __init__(self, sets: RiskSets, terms: Floats, ties: str = "efron") -> None:
        """`terms` is [terms, rows], in the order of `sets`."""
        self.sets, self.terms = sets, terms
        is_tied = sets.step_failures > (1 if ties == "efron" else np.inf)
        self.tied = np.flatnonzero(is_tied)
        self.ties = Ties(sets.step_failures[self.tied])
        self.tied_rows = np.flatnonzero(sets.failed & np.append(is_tied, False)[sets.last])
        self.tie_of_row = np.searchsorted(self.tied, sets.last[self.tied_rows])
        self.step_of_draw = np.append(np.arange(sets.steps), self.tied)

    def at(self, coefficients: Floats) -> "PartialLikelihoodState":
        return PartialLikelihoodState(self, coefficients)


class PartialLikelihoodState:
    """The partial likelihood at one set of coefficients."""

    def __init__(self, likelihood: PartialLikelihood, coefficients: Floats) -> None:
        self.likelihood, self.coefficients = likelihood, coefficients
        self.sets, self.terms = sets, terms = likelihood.sets, likelihood.terms
        log_risk, self.offsets, representable = _levelled(coefficients @ terms, sets)
        self.risk = sets.count * np.exp(log_risk)
        total = sets.at_risk(self.risk)
        self.value = float(sets.failures @ log_risk - sets.step_failures @ np.log(total)) if representable else -np.inf
        self.weights, self.rates = sets.step_failures, 1 / total  # for each draw: its failures, and one over its risk
        if len(tied := likelihood.tied):
            held = self._over_ties(self.risk) / total[tied]
            gain, pulls, weights = likelihood.ties.draws(held)
            self.value += gain
            self._pulls = pulls / total[tied]
            self.weights = self._with_ties(self.weights, weights)
            self.rates = self._with_ties(self.rates, (1 + held * pulls) / total[tied])

    def means(self, terms: Floats) -> Floats:
        """[terms, draws]: the mean of the rows' values, weighted by their chance of being drawn."""
        tied, steps = self.likelihood.tied, self.sets.steps
        means, weighted = np.empty((len(terms), len(self.weights))), np.empty_like(self.risk)
        for mean, term in zip(means, terms, strict=True):
            totals = self.sets.at_risk(np.multiply(self.risk, term, out=weighted))
            np.multiply(totals, self.rates[:steps], out=mean[:steps])
            if len(tied):
                lost = self._pulls * self._over_ties(weighted)
                mean[tied] -= lost[0]
                mean[steps:] = totals[tied] * self.rates[steps:] - lost[1]
        return means

    def collected(self, values: Floats | float) -> Floats:
        """[rows]: the sum of the draws' values, each times the row's chance of being drawn there."""
        likelihood, weighted = self.likelihood, self.weights * values
        totals = self.sets.while_at_risk(self.by_step(weighted * self.rates))
        if len(tied := likelihood.tied):
            lost = self._pulls[0] * weighted[tied] + self._pulls[1] * weighted[self.sets.steps :]
            totals[likelihood.tied_rows] -= lost[likelihood.tie_of_row]
        totals *= self.risk
        return totals

    def by_step(self, values: Floats) -> Floats:
        """Sum [..., draws] to [..., steps], in place."""
        totals = values[..., : self.sets.steps]
        totals[..., self.likelihood.tied] += values[..., self.sets.steps :]
        return totals

    @cached_property
    def term_means(self) -> Floats:
        return self.means(self.terms)

    @cached_property
    def expected(self) -> Floats:
        """[rows]: the failures that the model expects of each."""
        return self.collected(1.0)

    @cached_property
    def expansion(self) -> QuadraticExpansion:
        information = gram(self.terms, self.expected) - gram(self.term_means, self.weights)
        return QuadraticExpansion(self.value, self.terms @ (self.sets.failures - self.expected), information)

    def firth(self) -> tuple[float, Floats]:
        """The value and score, with half the log determinant of the information added."""
        value, score, information = self.expansion
        if not self.expansion.finite:
            return -np.inf, score
        curvatures, axes = np.linalg.eigh(information)
        if curvatures[0] <= 0:
            return -np.inf, score
        # The determinant's slope is a third moment of the terms, here summed row by row.
        lengths, mean_lengths, crossed = np.zeros(len(self.risk)), np.zeros(len(self.weights)), np.zeros(len(self.risk))
        for axis in (axes / np.sqrt(curvatures)).T:
            along, mean_along = axis @ self.terms, axis @ self.term_means
            lengths += along**2
            mean_lengths += mean_along**2
            crossed += along * self.collected(mean_along)
        skew = lengths * self.expected - 2 * crossed - self.collected(self.means(lengths[None])[0] - 2 * mean_lengths)
        return value + np.log(curvatures).sum() / 2, score + self.terms @ skew / 2

    def schoenfeld_residuals(self) -> tuple[Ints, Floats]:
        """The rows of the data that failed, and [terms, those rows] their terms less the mean of their risk set."""
        sets = self.sets
        means = self.by_step(self.term_means * self.weights) / sets.step_failures
        return sets.order[sets.failed], self.terms[:, sets.failed] - means[:, sets.last[sets.failed]]

    def _over_ties(self, values: Floats) -> Floats:
        return np.bincount(self.likelihood.tie_of_row, values[self.likelihood.tied_rows]).astype(float, copy=False)

    def _with_ties(self, of_steps: Floats, of_ties: Floats) -> Floats:
        joined = np.append(of_steps, of_ties[1])
        joined[self.likelihood.tied] = of_ties[0]
        return joined


def _levelled(log_risk: Floats, sets: RiskSets) -> tuple[Floats, Floats, bool]:
    """Log risks that can be exponentiated, the offset of each stratum, and whether they still tell the truth."""
    if max(log_risk.max(), -log_risk.min()) < _WIDEST / 10:
        return log_risk, np.zeros(len(sets.row_edges) - 1), True
    offsets = np.array([np.median(log_risk[start:end]) for start, end in pairwise(sets.row_edges)])
    log_risk = log_risk - offsets[sets.stratum]
    # One wild row at either end is as good as certain to fail first, or last, with or without the clip.
    representable = (log_risk > _WIDEST).sum() <= 1 and (log_risk[sets.failed] < -_WIDEST).sum() <= 1
    return np.clip(log_risk, -_WIDEST, _WIDEST), offsets, bool(representable)


def state_at(hazards: ProportionalHazards, design: Design, data: LifeData) -> PartialLikelihoodState:
    """The partial likelihood of `data` at a fitted model's log hazard ratios."""
    sets = RiskSets(data, hazards.strata)
    terms = design.matrix(data.covariates, len(data)).take(sets.order, axis=1)
    return PartialLikelihood(sets, terms, hazards.ties).at(hazards.coefficients)
