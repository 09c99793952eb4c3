"""`pooling: partial`: fit all levels at once, and tabulate the parameters of each."""

import uuid
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Self, cast

import numpy as np

from wearout.core.errors import Refusal
from wearout.core.types import Floats, Json
from wearout.data.life_data import LifeData
from wearout.diagnostics.score_tests import UNCHECKED, Advice, small_sample_correction
from wearout.families import FAMILIES
from wearout.families.location_scale import LocationScale
from wearout.life.training_range import TrainingRange
from wearout.models.levels.estimation import estimate_population
from wearout.models.levels.pooled import PooledModel
from wearout.models.levels.table import ObservedLevels
from wearout.models.parametric.fitter import ParametricFitter
from wearout.models.parametric.sampling import normal_points
from wearout.models.trainer import Fit, Fitted, Fitter, OnStage
from wearout.numerics.inference import chi_square_test, information_criteria
from wearout.terms.request import TermRequest

POOLED_FAMILIES = [name for name, family in FAMILIES.items() if isinstance(family, LocationScale)]

_DRAWS = 512  # for the bounds in the table of levels
_LEVELS_AT_ONCE = 256
_MOST_LEVELS_TESTED = 5
_FEWEST_FAILURES_TESTED = 30  # of a level; with fewer, the statistics of several would add up to too much


@dataclass(frozen=True, kw_only=True)
class PooledFitter(Fitter):
    column: str
    fixed_shape: float | None
    on_stage: OnStage = field(default=lambda stage: None)

    @classmethod
    def of(cls, family: str, covariates: tuple[TermRequest, ...], request: Json) -> Self:
        fixed_shape = ParametricFitter.of(family, covariates, request).fixed_shape
        return cls(family=family, covariates=covariates, column=request["by"], fixed_shape=fixed_shape)

    @property
    def _for_all(self) -> ParametricFitter:
        """Of one fit for all levels, from which the search starts."""
        return ParametricFitter(family=self.family, covariates=self.covariates, fixed_shape=self.fixed_shape)

    @property
    def takes_failures_at_zero(self) -> bool:
        return self._for_all.takes_failures_at_zero

    @property
    def advice(self) -> Advice:
        poor_fit = "Compare other families with pooling none, and look for mixed failure modes."
        if self.fixed_shape is not None:
            poor_fit = f"The value in `fixed` may be wrong. {poor_fit}"
        return self._for_all.advice._replace(poor_fit=poor_fit)

    def check_data(self, data: LifeData) -> None:
        self._for_all.check_data(data)

    def check_estimable(self, data: LifeData) -> None:
        _check_some_failed(data)
        self._for_all.check_estimable(data)

    def train(self, data: LifeData, on_stage: OnStage, *, calibrate: bool) -> Fitted:
        model, summary = Fitter.train(replace(self, on_stage=on_stage), data, on_stage, calibrate=calibrate)
        pooled = cast(PooledModel, model)
        table = ObservedLevels.of(data, self.column).table(_parameters_of_levels(pooled))
        known = cast(TrainingRange, pooled.training_range)
        own_levels, *others = known.levels
        known = replace(known, levels=(own_levels.with_unlimited_level(), *others))  # for the levels not yet seen
        return Fitted(replace(pooled, table=table, training_range=known), summary)

    def fit(self, data: LifeData, *, calibrate: bool) -> Fit:
        """Each level's posterior gives calibrated bounds, so there is nothing to save without `calibrate`."""
        model = self.fit_unchecked(data)
        estimate = model.estimate
        statistics = information_criteria(estimate.log_likelihood, estimate.cov_factor.shape[1], data.units)
        statistics |= {"tests": None, "concordance": None}
        checks = UNCHECKED | {"goodness_of_fit": self._goodness_of_fit(data)}
        return Fit(model, self.family, statistics, {"candidates": None} | checks)

    def _goodness_of_fit(self, data: LifeData) -> Json | None:
        """The family's test on each of the levels with most failures, fitted alone. Independent chi-squares add up."""
        levels = ObservedLevels.of(data, self.column)
        largest = np.argsort(-levels.failures, kind="stable")[:_MOST_LEVELS_TESTED]
        alone = self._for_subsets(self.family)._for_all
        statistic, df = 0.0, 0
        for level in largest[levels.failures[largest] >= _FEWEST_FAILURES_TESTED]:
            rows = data[levels.codes == level]
            with suppress(Refusal):
                fit = alone.fit(rows, calibrate=False)
                if test := fit.diagnostics["goodness_of_fit"]:
                    statistic += small_sample_correction(fit.model.design, rows) * test["statistic"]
                    df += test["df"]
        return chi_square_test(statistic, df=df) if df else None

    def fit_unchecked(self, data: LifeData) -> PooledModel:
        _check_some_failed(data)
        for_all, _, _, matrix = self._for_all.estimate(data, calibrate=False)
        levels = ObservedLevels.of(data, self.column)
        family = cast(LocationScale, FAMILIES[self.family])
        estimate = estimate_population(
            family, data, levels.codes, matrix, for_all.parameters, self.on_stage, fixed=not for_all.shape_is_free
        )
        return PooledModel(
            family=self.family,
            key=uuid.uuid4().hex,
            level=replace(levels.level, takes_new=True),
            estimate=estimate,
            last_age=float(data.last_seen.max()),
            design=for_all.design,
            time_unit=data.time_unit,
        )


def _check_some_failed(data: LifeData) -> None:
    if not data.failures:
        detail = (
            "No unit of any level failed, so the levels have nothing to learn from each other. For a lower bound on "
            "each, set pooling to none and give the shape in `fixed`."
        )
        raise Refusal("no_finite_estimate", detail)


def _parameters_of_levels(model: PooledModel) -> list[Json]:
    """Each level's parameters with every term at zero, and their 95% bounds and standard errors from its posterior."""
    population, own = model.uncertainties
    z = normal_points(own.dimension + population.dimension, _DRAWS)
    own_z, population_z = np.hsplit(np.vstack([np.zeros(z.shape[1]), z]), [own.dimension])
    count = len(model.level.levels)
    results: list[Json] = []
    for first in range(0, count, _LEVELS_AT_ONCE):
        levels = np.arange(first, min(first + _LEVELS_AT_ONCE, count))
        intercept, coefficients, log_shape = model.level_parameters(levels, population_z, own_z)
        log_scale = intercept + (coefficients @ model.design.origin)[:, None]
        named = FAMILIES[model.family].parameters(log_scale, log_shape)
        entries = {name: _entries(draws, is_logarithm=name != "mu") for name, draws in named.items()}
        results += [{"parameters": dict(zip(entries, row, strict=True))} for row in zip(*entries.values(), strict=True)]
    return results


def _entries(draws: Floats, *, is_logarithm: bool) -> list[Json]:
    """From [1 + draws, levels], the estimate first. The delta method carries a logarithm's error over."""
    values = np.vstack([draws[0], np.quantile(draws[1:], [0.025, 0.975], axis=0)])
    errors = draws[1:].std(axis=0)
    if is_logarithm:
        values = np.exp(values)
        errors *= values[0]
    columns = np.vstack([values, errors]).T.tolist()
    return [dict(zip(("estimate", "lower", "upper", "std_error"), column, strict=True)) for column in columns]
