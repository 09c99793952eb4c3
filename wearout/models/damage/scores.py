"""Checks of a fit under cumulative exposure: of its family, and of further terms."""

from dataclasses import replace

import numpy as np

from wearout.core.types import Floats
from wearout.data.life_data import LifeData
from wearout.diagnostics.score_tests import EfficientScore
from wearout.families import FAMILIES
from wearout.models.damage.histories import Histories
from wearout.models.damage.likelihood import ExposureLikelihood
from wearout.models.parametric.model import ParametricModel
from wearout.models.parametric.scores import ParametricScores
from wearout.numerics.newton import maximise

_TOLERANCE = 1e-3  # standard errors
_REDUNDANT = 1e-8  # a variance, of terms whose own are about 1


class ExposureScores:
    """The `Scores` of the fit to this table. `terms` is the design's matrix of it."""

    def __init__(self, model: ParametricModel, data: LifeData, terms: Floats) -> None:
        self.terms = terms
        self._model = model
        self._data = data

    def added_covariates(self, terms: Floats) -> EfficientScore:
        """To be tested one at a time: each score is the root of that term's likelihood-ratio statistic.

        Rao's own statistic is erratic here, as the observed information away from a maximum may be near 0 or below.
        """
        roots = np.sqrt([self._likelihood_ratio(term) for term in terms])
        is_known = np.isfinite(roots)
        return EfficientScore(np.where(is_known, roots, 0.0), np.diag(is_known.astype(float)), np.ones(len(terms)))

    def _likelihood_ratio(self, term: Floats) -> float:
        """NaN where the term adds nothing new, or has no finite effect."""
        model, terms = self._model, np.vstack([self.terms, term])
        if np.linalg.matrix_rank(np.cov(terms), tol=_REDUNDANT) < len(terms):  # as the square of two loads is
            return np.nan
        histories, lives = Histories.of(self._data, terms)
        shape = None if model.shape_is_free else model.shape
        larger = ExposureLikelihood(FAMILIES[model.family], histories.sample(lives), shape, histories=histories)
        size = 1 + len(self.terms)
        start = np.insert(model.parameters[: size + model.shape_is_free], size, 0.0)
        found = maximise(larger.expand, start, larger.take_step, tolerance=_TOLERANCE)
        return np.nan if found is None else 2 * max(found.expansion.value - larger.values(start[None])[0], 0.0)

    def time_interaction(self) -> EfficientScore:
        """Nothing to test: hazards are not proportional where they depend on earlier loads."""
        return EfficientScore(np.empty(0), np.empty((0, 0)), np.empty(0))

    def goodness_of_fit(self) -> EfficientScore:
        """The usual smooth test, on the units' exposures: under the model they are lives of scale 1.

        It allows for the fitted scale and shape, but not for the coefficients. That can only make it more cautious.
        """
        model = self._model
        assert model.fit_uncertainty is not None
        histories, lives = Histories.of(self._data, self.terms)
        lower, end = (np.exp(each.w(model.parameters[:-1])) for each in (histories.survived, histories.observed))
        exposures = replace(lives, lower=lower, upper=np.where(lives.failed, end, np.inf))
        of_scale_one = replace(
            model,
            parameters=np.array([0.0, model.parameters[-1]]),
            fit_uncertainty=replace(model.fit_uncertainty, centre=None),
        )
        return ParametricScores(of_scale_one, exposures, np.empty((0, len(lives)))).goodness_of_fit()
