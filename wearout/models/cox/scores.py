"""Further terms, scored on the partial likelihood."""

import numpy as np

from wearout.core.types import Floats
from wearout.data.life_data import LifeData
from wearout.data.risk_sets import RiskSets
from wearout.diagnostics.score_tests import EfficientScore
from wearout.models.cox.partial_likelihood import PartialLikelihoodState
from wearout.numerics.linear_algebra import gram

_FAILURES_A_GROUP = 15


class CoxScores:
    def __init__(self, draws: PartialLikelihoodState, data: LifeData) -> None:
        self.draws, self.data, self.terms = draws, data, draws.terms

    def added_covariates(self, terms: Floats) -> EfficientScore:
        draws, means = self.draws, self.draws.means(terms)
        squares = gram(terms, draws.expected)
        shared = gram(terms, draws.expected, self.terms) - gram(means, draws.weights, draws.term_means)
        score = terms @ (draws.sets.failures - draws.expected)
        return EfficientScore.adjusted_for(
            draws.expansion[1:], score, squares - gram(means, draws.weights), shared, np.diag(squares)
        )

    def time_interaction(self) -> EfficientScore:
        """Grambsch and Therneau's test, as R's cox.zph has it: the effect is a line in the Kaplan-Meier curve."""
        draws, sets = self.draws, self.draws.sets
        pooled = sets if len(sets.row_edges) == 2 else RiskSets(self.data)
        before = np.append(1.0, np.cumprod(1 - pooled.step_failures / pooled.at_risk(pooled.count))[:-1])
        clock = before if pooled is sets else before[pooled.step_time.searchsorted(sets.step_time, "right") - 1]
        clock = np.average(clock, weights=sets.step_failures) - clock
        drawn = clock[draws.likelihood.step_of_draw]
        expected = draws.collected(drawn)
        squares = gram(self.terms, draws.collected(drawn**2))
        information = squares - gram(draws.term_means, draws.weights * drawn**2)
        shared = gram(self.terms, expected) - gram(draws.term_means, draws.weights * drawn)
        score = self.terms @ (sets.failures * clock[sets.last] - expected)
        return EfficientScore.adjusted_for(draws.expansion[1:], score, information, shared, np.diag(squares) + 1e-12)

    def goodness_of_fit(self) -> EfficientScore:
        """Grønnesby and Borgan's test: groups by fitted risk, each with an equal part of the expected failures."""
        draws = self.draws
        log_risk, failures = draws.coefficients @ self.terms, draws.weights.sum()
        order = np.argsort(log_risk)
        groups = int(np.clip(failures // _FAILURES_A_GROUP, 3, 6))
        places = draws.expected[order].cumsum().searchsorted(failures * np.arange(1, groups) / groups)
        cuts = np.unique(log_risk[order[places]]) + 1e-9  # clear of the rounding between equal rows
        return self.added_covariates((log_risk > cuts[:, None]).astype(float))
