"""Score tests on the partial likelihood: of added terms, of proportional hazards, and of the fit as a whole.

Each adds terms w(t) with coefficients of 0. In the notation of `partial_likelihood.py`, their score is
Σ w_i·(failures_i - E_i), and the information between any two terms is Σ d(t)·their covariance over the risk set.
"""

import numpy as np

from wearout.core.types import Floats
from wearout.data.life_data import LifeData
from wearout.data.risk_sets import RiskSets
from wearout.diagnostics.score_tests import EfficientScore
from wearout.models.cox.partial_likelihood import PartialLikelihoodState
from wearout.numerics.linear_algebra import gram

_FAILURES_PER_GROUP = 15


class CoxScores:
    def __init__(self, state: PartialLikelihoodState, data: LifeData) -> None:
        self.state = state
        self.data = data
        self.terms = state.terms

    def added_covariates(self, terms: Floats) -> EfficientScore:
        """For further terms [terms, rows] that do not change with time."""
        state = self.state
        means = state.risk_set_means(terms)
        score = terms @ (state.sets.failures - state.expected)
        squares = gram(terms, state.expected)
        information = squares - gram(means, state.weights)
        with_fitted = gram(terms, state.expected, self.terms) - gram(means, state.weights, state.term_means)
        return EfficientScore.adjusted_for(state.expansion[1:], score, information, with_fitted, np.diag(squares))

    def time_interaction(self) -> EfficientScore:
        """Grambsch and Therneau's test, as R's cox.zph has it: w(t) = x·g(t), with g from the Kaplan-Meier curve."""
        state = self.state
        sets = state.sets
        g_by_step = self._time_transform()
        g = g_by_step[state.likelihood.step_of_denominator]
        expected = state.expected_sum(g)
        score = self.terms @ (sets.failures * g_by_step[sets.last_step] - expected)
        squares = gram(self.terms, state.expected_sum(g**2))
        information = squares - gram(state.term_means, state.weights * g**2)
        with_fitted = gram(self.terms, expected) - gram(state.term_means, state.weights * g)
        sizes = np.diag(squares) + 1e-12
        return EfficientScore.adjusted_for(state.expansion[1:], score, information, with_fitted, sizes)

    def goodness_of_fit(self) -> EfficientScore:
        """Grønnesby and Borgan's test: groups by fitted risk, each with an equal part of the expected failures."""
        state = self.state
        log_risk = state.coefficients @ self.terms
        failures = state.weights.sum()
        groups = int(np.clip(failures // _FAILURES_PER_GROUP, 3, 6))
        order = np.argsort(log_risk)
        places = state.expected[order].cumsum().searchsorted(failures * np.arange(1, groups) / groups)
        cuts = np.unique(log_risk[order[places]]) + 1e-9  # clear of the rounding between equal rows
        return self.added_covariates((log_risk > cuts[:, None]).astype(float))

    def _time_transform(self) -> Floats:
        """[steps]: 1 - S(t-) of all strata together, less its mean over the failures."""
        sets = self.state.sets
        pooled = sets if sets.strata == 1 else RiskSets(self.data)
        survival = np.cumprod(1 - pooled.step_failures / pooled.at_risk(pooled.count))
        survival_before = np.append(1.0, survival[:-1])
        if pooled is not sets:
            survival_before = survival_before[pooled.step_time.searchsorted(sets.step_time, "right") - 1]
        return np.average(survival_before, weights=sets.step_failures) - survival_before
