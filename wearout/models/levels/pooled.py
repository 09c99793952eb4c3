"""A model of many levels that learn from each other: a random-effects accelerated failure time model.

A unit of level j with terms x has ln scale = aⱼ + β·(x - x̄ⱼ), and the shape exp(sⱼ). The estimate of (aⱼ, sⱼ) is the
median of its posterior. A level that was never seen is a new draw from the population.

It has two uncertainties: the population's, which all levels share, and the level's own.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import orjson

from wearout.core.caching import cached_property
from wearout.core.errors import ModelWarning
from wearout.core.types import Floats, Ints, Json
from wearout.families import FAMILIES
from wearout.life.model import EvaluationCost, QueryRange, ScenarioWarning
from wearout.life.part import RegressionModel
from wearout.life.scenario_batch import ScenarioBatch
from wearout.life.training_range import LevelGrouping
from wearout.life.uncertainty import Perturbations, Uncertainty
from wearout.models.levels.estimation import PooledEstimate
from wearout.models.levels.population import COEFFICIENTS, INTERCEPT, LOG_SIGMA, LOG_TAU, MEAN_LOG_SHAPE, SLOPE
from wearout.models.parametric.model import FamilyCurve, FitUncertainty, ParametricModel
from wearout.terms.covariate import Covariate
from wearout.terms.design import Columns
from wearout.terms.level import Level

_METHODS = ("calibrated", "wald")
_MAP_COST = 8  # of a level's quantile map, in points of a curve


@dataclass(frozen=True, kw_only=True, eq=False)
class PooledModel(RegressionModel):
    family: str
    key: str  # see `Uncertainty`
    level: Level
    estimate: PooledEstimate
    last_age: float  # of any level
    table: bytes = b"[]"  # `level_table`, as JSON
    chosen: str | None = None  # the one level that it stands for, after `of_level`

    @property
    def by(self) -> str | None:
        return self.level.column if self.chosen is None else None

    def of_level(self, level: str) -> Self:
        return self if self.by is None else replace(self, chosen=self.level.name(level))

    def level_table(self) -> list[Json]:
        return orjson.loads(self.table)

    @property
    def covariates(self) -> Sequence[Covariate]:
        return self.design.covariates if self.by is None else (self.level, *self.design.covariates)

    @cached_property
    def uncertainties(self) -> Sequence[Uncertainty]:
        """Until a level is chosen, all share one z of their own. That is right for each scenario taken alone."""
        population = Uncertainty(self.key, self.estimate.cov_factor.shape[1], "calibrated", _METHODS)
        own = Uncertainty(f"{self.key}/{self.chosen or ''}", 2, "calibrated", _METHODS, is_random_effect=True)
        return population, own

    def steady_curve(self, covariates: Columns, scenarios: int, perturbations: Perturbations) -> FamilyCurve:
        population_z, own_z = (perturbations.get(fit.key, np.zeros((1, fit.dimension))) for fit in self.uncertainties)
        levels, level_of_scenario = np.unique(self._codes(covariates, scenarios), return_inverse=True)
        intercept, coefficients, log_shape = self.level_parameters(levels, population_z, own_z)
        log_scale = intercept[:, level_of_scenario] + coefficients @ self.design.matrix(covariates, scenarios)
        shape = np.exp(log_shape)[:, level_of_scenario]
        return FamilyCurve(FAMILIES[self.family], log_scale[..., None], shape[..., None])

    def level_parameters(self, levels: Ints, population_z: Floats, own_z: Floats) -> tuple[Floats, Floats, Floats]:
        """The intercepts aⱼ - β·x̄ⱼ, [sets, levels]; β, [sets, terms]; and the log shapes, [sets, levels].

        A known level's (aⱼ, sⱼ) is its posterior's quantile at the normal scores own_z + Bⱼ·population_z, where Bⱼ is
        its `sensitivity` to the population. A new level is drawn as `population` says, with (e₁, e₂) = own_z.
        """
        estimate = self.estimate
        population = estimate.parameters + population_z @ estimate.cov_factor.T
        coefficients = population[:, COEFFICIENTS]

        is_new = levels == len(self.level.levels)
        seen = np.where(is_new, 0, levels)
        z1, z2 = (own_z[:, [axis]] + population_z @ estimate.sensitivity[seen, axis].T for axis in range(2))
        log_scale, log_shape = estimate.posteriors.at(seen, z1, z2)
        intercept = log_scale - coefficients @ estimate.centres[seen].T

        if is_new.any():
            e1, e2 = own_z.T
            sigma, tau = np.exp(population[:, [LOG_SIGMA, LOG_TAU]].T)
            intercept[:, is_new] = (population[:, INTERCEPT] + sigma * (population[:, SLOPE] * e1 + e2))[:, None]
            log_shape[:, is_new] = (population[:, MEAN_LOG_SHAPE] + tau * e1)[:, None]
        return intercept, coefficients, log_shape

    def _codes(self, covariates: Columns, rows: int) -> Ints:
        if self.chosen is None:
            return self.level.encode(covariates[self.level.column])
        return np.full(rows, self.level.code(self.chosen))

    def last_observed(self, covariates: Columns) -> float:
        return self.last_age

    def groupings(self, covariates: Columns, rows: int) -> list[LevelGrouping]:
        return [LevelGrouping([self.level], self._codes(covariates, rows)), *super().groupings(covariates, rows)]

    def scenario_warnings(self, batch: ScenarioBatch, query_range: QueryRange) -> list[ScenarioWarning]:
        column = self.level.column
        if self.chosen is not None:  # warnings name the level
            chosen = np.full((len(batch), batch.segments), self.chosen, object)
            batch = replace(batch, covariates={**batch.covariates, column: chosen})
        warnings = super().scenario_warnings(batch, query_range)
        codes = self._codes(batch.by_row, len(batch) * batch.segments).reshape(len(batch), -1)
        is_new = np.any(codes == len(self.level.levels), axis=1)
        if not is_new.any():
            return warnings
        detail = (
            f"This level of {column} is not in the training data. It is treated as one more like the "
            f"{len(self.level.levels):,} levels that are: the estimate is that of a typical level, and the bounds "
            "allow for how much levels differ."
        )
        return [ScenarioWarning(np.flatnonzero(is_new), ModelWarning(code="new_level", detail=detail)), *warnings]

    def cost(self) -> EvaluationCost:
        return EvaluationCost(per_point=FAMILIES[self.family].cost, setup_points=_MAP_COST)

    @property
    def is_accelerated(self) -> bool:
        return True

    def log_scale(self, covariates: Columns, rows: int) -> Floats:
        return self.steady_curve(covariates, rows, {}).log_scale.ravel()

    def log_risk(self, covariates: Columns, rows: int) -> Floats:
        return -self.log_scale(covariates, rows)

    @property
    def probability_paper(self) -> tuple[str, float]:
        return self.family, 1.0

    def describe(self) -> Json:
        """`parameters` are those of the typical level, at the population's mean."""
        parameters = self.estimate.parameters
        sigma, tau = np.exp(parameters[[LOG_SIGMA, LOG_TAU]])
        total_sd = np.hypot(1, parameters[SLOPE])  # of a, in units of σ
        population = {
            "log_scale_sd": float(sigma * total_sd),
            "log_shape_sd": float(tau),
            "correlation": float(parameters[SLOPE] / total_sd),
        }
        typical = self._typical_level().describe()
        return super().describe() | {
            "family": self.family,
            "method": "marginal_likelihood",
            "parameters": typical["parameters"],
            "coefficients": {"aft": typical["coefficients"]["aft"]},  # hazard ratios differ with the level's shape
            "levels": {
                "column": self.level.column,
                "count": len(self.level.levels),
                "pooling": "partial",
                "population": population,
            },
        }

    def _typical_level(self) -> ParametricModel:
        indices = np.arange(len(self.estimate.parameters))
        order = [INTERCEPT, *indices[COEFFICIENTS], MEAN_LOG_SHAPE]
        cov_factor = self.estimate.cov_factor[order]
        fit = FitUncertainty(self.key, cov_factor, "wald", self.last_age, np.zeros(cov_factor.shape[1]), None, None)
        parameters = self.estimate.parameters[order]
        return ParametricModel(
            family=self.family, method="mle", parameters=parameters, fit_uncertainty=fit, design=self.design
        )
