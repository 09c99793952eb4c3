"""Training a parametric model: its options, and the fit with its checks."""

import uuid
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any, NamedTuple, Self

import numpy as np
from marshmallow import Schema, ValidationError, fields, validates_schema

from wearout.core.errors import ModelWarning, Refusal
from wearout.core.fields import Number, choice
from wearout.core.types import Floats, Json
from wearout.data.life_data import LifeData
from wearout.diagnostics.concordance import concordance
from wearout.diagnostics.failure_counts import early_failures
from wearout.diagnostics.score_tests import Advice, run_checks
from wearout.families import FAMILIES
from wearout.models.parametric.calibration import (
    WALD_FROM_FAILURES,
    PriorOf,
    calibrated_draws,
    is_nearly_normal,
    normal_draws,
)
from wearout.models.parametric.estimation import MaximumLikelihood, model_tests
from wearout.models.parametric.existence import check_maximum_exists
from wearout.models.parametric.family_choice import FamilyFit, choose_family, family_likelihood, fit_family
from wearout.models.parametric.likelihood import Sample
from wearout.models.parametric.model import FitUncertainty, ParametricModel
from wearout.models.parametric.rank_regression import rank_regression
from wearout.models.parametric.scores import ParametricScores
from wearout.models.parametric.weibayes import NO_FAILURES_ADVICE, check_some_unit_ran
from wearout.models.trainer import Fit, Fitter
from wearout.numerics.inference import information_criteria
from wearout.terms.design import Design, fitted_design, is_small
from wearout.terms.request import TermRequest
from wearout.terms.separation import levels_without_failures

_MOST_ROWS_PROFILED = 20_000  # a model keeps no more for its likelihood-ratio bounds
# For the test of levelling off, which warns too often on a few failures in intervals.
_LEVELLING_FAILURES, _LEVELLING_EXACT_FAILURES = 100, 10
_WITH_PROBABILITY_PAPER = ("weibull", "lognormal", "loglogistic", "exponential")
_NO_FAILURES = ModelWarning(
    code="no_failures",
    detail="No unit failed. The estimate assumes that a first failure was imminent (Weibayes), and life has no upper "
    "bound. Use the lower bound.",
)


class FixedSchema(Schema):
    shape = Number(least=1e-3, most=1e6)
    sigma = Number(least=1e-6, most=1e3, metadata={"description": "The lognormal's."})


class ParametricOptionsSchema(Schema):
    method = choice("mle", "rank_regression")
    positions = choice("median", "mean")
    regress = choice("x", "y", "both")
    fixed = fields.Nested(FixedSchema)

    @validates_schema
    def _check_parametric_options(self, request: Json, **_: Any) -> None:
        family = request.get("family", "weibull")
        by_ranks = request.get("method") == "rank_regression"
        for option in ("positions", "regress"):
            if option in request and not by_ranks:
                raise ValidationError("Only method rank_regression takes this.", option)
        if request.get("fixed"):
            _check_fixed(family, request["fixed"])
        if by_ranks and family not in _WITH_PROBABILITY_PAPER:
            detail = "Rank regression takes family weibull, lognormal, loglogistic or exponential."
            raise Refusal("unsupported", detail, at="/method")
        if by_ranks and request.get("covariates"):
            raise Refusal("unsupported", "Rank regression takes no covariates; use method mle.", at="/method")


def _check_fixed(family: str, fixed: Json) -> None:
    name = "sigma" if family == "lognormal" else "shape"
    if family == "power_law":  # its curve is a Weibull's
        family = "weibull"
    if family not in FAMILIES:
        raise ValidationError(f"Name one parametric family, not {family}, to fix its {name}.", "fixed")
    if fixed.keys() != {name}:
        raise ValidationError(f"The {family} can have its {name} fixed, and nothing else.", "fixed")
    if FAMILIES[family].fixed_shape not in (None, fixed[name]):
        raise ValidationError(f"The shape of the {family} is {FAMILIES[family].fixed_shape:g}.", "fixed")


class ParametricEstimate(NamedTuple):
    model: ParametricModel
    statistics: Json
    candidates: list[Json] | None  # the families that `auto` tried
    matrix: Floats  # [terms, rows]: the design's matrix of the data


@dataclass(frozen=True, kw_only=True)
class ParametricFitter(Fitter):
    families = (*FAMILIES, "auto")
    options = ParametricOptionsSchema

    method: str = "mle"
    positions: str = "median"
    regress: str = "x"
    fixed_shape: float | None = None
    prior_of: PriorOf | None = None  # for calibrated bounds, where the rows are not lives

    @classmethod
    def of(cls, family: str, covariates: tuple[TermRequest, ...], request: Json) -> Self:
        fixed = request.get("fixed", {})
        fixed_shape = 1 / fixed["sigma"] if "sigma" in fixed else fixed.get("shape")
        given = {option: request[option] for option in ("method", "positions", "regress") if option in request}
        return cls(family=family, covariates=covariates, fixed_shape=fixed_shape, **given)

    @property
    def has_constant_hazard(self) -> bool:
        return self.family == "exponential" or (self.family == "weibull" and self.fixed_shape == 1)

    @property
    def takes_failures_at_zero(self) -> bool:
        """Only a constant hazard has a finite density above zero at age 0."""
        return self.has_constant_hazard and self.method == "mle"

    @property
    def advice(self) -> Advice:
        without_distribution = "family cox" if self.covariates else "family kaplan_meier"
        poor_fit = f"Try {without_distribution}, which assumes no distribution, and look for mixed failure modes."
        non_proportional = "Make it a stratum of a Cox model, or fit its groups apart."
        if self.family != "auto":
            poor_fit += " Family auto compares the other distributions."
            non_proportional += " The lognormal or log-logistic may also suit."
        if self.fixed_shape is not None:
            poor_fit = f"The value in `fixed` may be wrong. {poor_fit}"
        return Advice(poor_fit, non_proportional)

    def check_data(self, data: LifeData) -> None:
        if self.method == "rank_regression" and data.entry.any():
            raise Refusal("unsupported", "Rank regression cannot take delayed entry; use method mle.", at="/method")

    def check_estimable(self, data: LifeData) -> None:
        self._check_failures(data)
        if not is_small(self.covariates, data):
            return
        design, matrix = fitted_design(self.covariates, data)
        # `auto` fails only where even the exponential does.
        family = "exponential" if self.family == "auto" else self.family
        likelihood = family_likelihood(family, Sample.of(data, matrix), self.fixed_shape)
        if data.failures:
            check_maximum_exists(likelihood, design, levels_without_failures(design, data))
        else:
            check_some_unit_ran(likelihood)
        if self.method == "rank_regression":
            rank_regression(data, likelihood.family, likelihood.fixed_shape, self.positions, self.regress)

    def fit(self, data: LifeData, *, calibrate: bool) -> Fit:
        model, statistics, candidates, matrix = self.estimate(data, calibrate=calibrate)
        statistics["concordance"] = None
        if model.design.size:
            log_risk = -model.parameters[1:-1] @ matrix
            statistics["concordance"] = concordance(data, log_risk)
        scores = cache(partial(ParametricScores, model, data, matrix))
        proportional = FAMILIES[model.family].proportional_hazards
        checks = run_checks(scores, model.design, data.failures, proportional=proportional)
        if checks["goodness_of_fit"] is not None:
            checks["early_failures"] = early_failures(scores().rows)
            has_enough = data.failures >= _LEVELLING_FAILURES or data.count @ data.exact >= _LEVELLING_EXACT_FAILURES
            if model.shape_is_free and not model.design.size and has_enough:
                checks["levelling_off"] = scores().levelling_off().test_for_less()
        return Fit(model, model.family, statistics, {"candidates": candidates} | checks)

    def fit_unchecked(self, data: LifeData) -> ParametricModel:
        return self.estimate(data, calibrate=False).model

    def estimate(self, data: LifeData, *, calibrate: bool) -> ParametricEstimate:
        """The model by maximum likelihood or rank regression. Its uncertainty is always the likelihood's."""
        self._check_failures(data)
        design, matrix = fitted_design(self.covariates, data)
        sample = Sample.of(data, matrix)
        fit_one = partial(fit_family, sample=sample, design=design, data=data, fixed_shape=self.fixed_shape)
        draw = partial(calibrated_draws, data, matrix, prior_of=self.prior_of)
        return self.estimate_by(fit_one, draw, data, design, matrix, calibrate=calibrate)

    def estimate_by(
        self,
        fit_one: Callable[[str], FamilyFit],
        draw: Callable[..., Floats | None],
        data: LifeData,
        design: Design,
        matrix: Floats,
        *,
        calibrate: bool,
    ) -> ParametricEstimate:
        """For any likelihood: `fit_one` maximises it in one family, and `draw` stands for `calibrated_draws`."""
        if self.family == "auto":
            best, rivals, candidates = choose_family(fit_one, data.units)
        else:
            best, rivals, candidates = fit_one(self.family), [], None
        nearly_normal = self.wald_will_do(data, design)

        def model_of(fit: FamilyFit) -> ParametricModel:
            parameters = self._parameters(fit, data)
            draws = None
            if calibrate:
                draws = draw(fit.likelihood, fit.mle, nearly_normal=nearly_normal)
            auto = "wald" if nearly_normal else "calibrated"
            if draws is None and data.failures >= WALD_FROM_FAILURES:  # too many levels or rows for the integral
                auto = "wald"
                draws = normal_draws(fit.mle) if calibrate else None
            return ParametricModel(
                family=fit.family,
                method=self.method,
                parameters=parameters,
                fit_uncertainty=_fit_uncertainty(parameters, fit.mle, auto, draws, data, fit.likelihood.sample),
                design=design,
                time_unit=data.time_unit,
                warnings=() if data.failures else (_NO_FAILURES,),
            )

        model = replace(model_of(best), rivals=tuple(map(model_of, rivals)))
        free = len(best.mle.parameters)
        log_likelihood = best.mle.log_likelihood
        if self.method == "rank_regression":
            log_likelihood = float(best.likelihood.values(model.parameters[None, :free])[0])
        statistics = information_criteria(log_likelihood, free, data.units)
        statistics["tests"] = model_tests(best.likelihood, best.mle)
        return ParametricEstimate(model, statistics, candidates, matrix)

    def wald_will_do(self, data: LifeData, design: Design) -> bool:
        return is_nearly_normal(data, design)

    def _parameters(self, fit: FamilyFit, data: LifeData) -> Floats:
        """The coefficients and the log shape, even if that is fixed."""
        fixed_shape = fit.likelihood.fixed_shape
        if self.method == "rank_regression":
            return rank_regression(data, fit.likelihood.family, fixed_shape, self.positions, self.regress)
        return fit.mle.parameters if fixed_shape is None else np.append(fit.mle.parameters, np.log(fixed_shape))

    def _check_failures(self, data: LifeData) -> None:
        is_weibayes = self.fixed_shape is not None and not self.covariates and self.method == "mle"
        if data.failures or is_weibayes:
            return
        if self.fixed_shape is None:
            advice = NO_FAILURES_ADVICE
        elif self.covariates:
            advice = "For a lower bound, fit without covariates: take the units of each load or condition apart."
        else:
            advice = "For a lower bound, use method mle."
        raise Refusal("no_finite_estimate", f"No unit failed, so the data sets no upper limit to the life. {advice}")


def _fit_uncertainty(
    parameters: Floats, mle: MaximumLikelihood, auto: str, draws: Floats | None, data: LifeData, sample: Sample
) -> FitUncertainty:
    """The likelihood's maximum and its draws, each θ as the perturbation z = L⁻¹·(θ - parameters)."""
    free = len(mle.parameters)
    inverse_factor = np.linalg.inv(mle.cov_factor)

    def perturbation(points: Floats) -> Floats:
        return (points - parameters[:free]) @ inverse_factor.T

    fixed_shape_row = np.zeros((len(parameters) - free, free))  # no row if the shape is free
    return FitUncertainty(
        key=uuid.uuid4().hex,
        cov_factor=np.vstack([mle.cov_factor, fixed_shape_row]),
        auto=auto,
        last_observed=float(data.last_seen.max()),
        centre=perturbation(mle.parameters) if data.failures else None,
        draws=None if draws is None else perturbation(draws),
        sample=sample if len(sample) <= _MOST_ROWS_PROFILED else None,
    )
