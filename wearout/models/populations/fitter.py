"""Training a population model: what it refuses, the fit, and the warning that the data leaves it weakly determined."""

import uuid
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from marshmallow import Schema, validates_schema

from wearout.core.errors import ModelWarning, Refusal
from wearout.core.types import Json
from wearout.data.life_data import LifeData
from wearout.diagnostics.failure_counts import CumulativeHazards, grouped_fit
from wearout.diagnostics.score_tests import UNCHECKED, Advice
from wearout.models.parametric.fitter import ParametricFitter
from wearout.models.parametric.likelihood import Sample
from wearout.models.parametric.model import ParametricModel
from wearout.models.populations.estimation import (
    CLOSE,
    Estimate,
    calibrated_draws,
    estimate,
    in_likelihood_region,
    no_maximum,
)
from wearout.models.populations.families import POPULATION_FAMILIES
from wearout.models.populations.model import TABLE_CONFIDENCE, PopulationModel
from wearout.models.trainer import Fit, Fitter
from wearout.numerics.inference import information_criteria
from wearout.terms.design import fitted_design
from wearout.terms.request import TermRequest

_WEIBULL = ParametricFitter(family="weibull")
_MOST_ROWS_PREVIEWED = 20_000
_MOST_ROWS_PROFILED = 1000  # a model keeps no more for its likelihood-ratio bounds


class PopulationOptionsSchema(Schema):
    @validates_schema
    def _check_population_options(self, request: Json, **_: Any) -> None:
        if request.get("family") in POPULATION_FAMILIES and request.get("covariates"):
            detail = f"Family {request['family']} takes no covariates. Fit the units of each condition apart."
            raise Refusal("unsupported", detail, at="/covariates")


@dataclass(frozen=True, kw_only=True)
class PopulationFitter(Fitter):
    families = tuple(POPULATION_FAMILIES)
    options = PopulationOptionsSchema

    @classmethod
    def of(cls, family: str, covariates: tuple[TermRequest, ...], request: Json) -> Self:
        return cls(family=family)

    @property
    def advice(self) -> Advice:
        return Advice("Try family kaplan_meier, which assumes no distribution, and look for mixed failure modes.", "")

    def check_data(self, data: LifeData) -> None:
        """It takes counts, intervals and late entry."""

    def check_estimable(self, data: LifeData) -> None:
        self._check_failures(data)
        if len(data) <= _MOST_ROWS_PREVIEWED:
            self.fit_unchecked(data)

    def fit(self, data: LifeData, *, calibrate: bool) -> Fit:
        model, statistics = self.estimate(data, calibrate=calibrate)
        curve = model.steady_curve({}, 1, {})
        rows = CumulativeHazards.of(data, lambda ages, chosen: curve.cumulative_hazard(ages[None, None, chosen])[0, 0])
        checks = UNCHECKED | {"candidates": None, "goodness_of_fit": grouped_fit(rows, len(model.theta))}
        return Fit(model, self.family, statistics, checks)

    def fit_unchecked(self, data: LifeData) -> PopulationModel:
        return self.estimate(data, calibrate=False)[0]

    def estimate(self, data: LifeData, *, calibrate: bool) -> tuple[PopulationModel, Json]:
        """The model by maximum likelihood, and the `fit` of its version document."""
        self._check_failures(data)
        design, matrix = fitted_design((), data)
        sample = Sample.of(data, matrix)
        best = estimate(self.family, sample)
        draws = calibrated_draws(best) if calibrate else None
        model = PopulationModel(
            family=best.family,
            theta=best.theta,
            cov_factor=best.cov_factor,
            key=uuid.uuid4().hex,
            draws=None if draws is None else (draws - best.theta) @ np.linalg.inv(best.cov_factor).T,
            in_region=None if draws is None else in_likelihood_region(best, draws, TABLE_CONFIDENCE),
            sample=sample if len(sample) <= _MOST_ROWS_PROFILED else None,
            weibull=_rival_weibull(best, data, calibrate=calibrate),
            design=design,
            time_unit=data.time_unit,
        )
        if causes := list(_why_weak(model, best, lacks_draws=calibrate and draws is None)):
            detail = f"{' '.join(causes)} Decide by the bounds, not by the estimate."
            model = replace(model, warnings=(ModelWarning(code="weakly_determined", detail=detail),))
        statistics = information_criteria(best.log_likelihood, len(best.theta), data.units)
        return model, statistics | {"tests": None, "concordance": None}

    def _check_failures(self, data: LifeData) -> None:
        needed = len(POPULATION_FAMILIES[self.family].parameter_names)
        if data.failures < needed:
            detail = (
                f"Family {self.family} has {needed} parameters, and the number of failures is {data.failures}. "
                "Use family weibull."
            )
            raise Refusal("no_finite_estimate", detail)


def _rival_weibull(best: Estimate, data: LifeData, *, calibrate: bool) -> ParametricModel | None:
    """The plain Weibull, if it fits about as well. It is a limit of the family, so one that fits better is refused."""
    gain = np.inf
    with suppress(Refusal):
        gain = best.log_likelihood - _WEIBULL.estimate(data, calibrate=False).statistics["log_likelihood"]
    if gain < -CLOSE:
        raise no_maximum(best.family.name)
    further_parameters = len(best.theta) - 2
    return _WEIBULL.estimate(data, calibrate=calibrate).model if gain < CLOSE * further_parameters else None


def _why_weak(model: PopulationModel, best: Estimate, *, lacks_draws: bool) -> Iterator[str]:
    if model.weibull is not None:
        yield (
            f"A plain Weibull fits about as well, so the data does not show {model.family.feature}. The bounds cover "
            "both models."
        )
        return
    if best.has_rival:
        yield "Other parameters, far from the estimate, fit about as well."
    if lacks_draws:
        yield "The likelihood is too irregular for calibrated bounds, so the parameters have only Wald bounds."
    table = model.parameter_table()
    for name, widest in model.family.widest_ratios.items():
        lower, upper = table[name]["lower"], table[name]["upper"]
        if upper > widest * lower:
            yield f"The data allows any {name} from {lower:.3g} to {upper:.3g}."
