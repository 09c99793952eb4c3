"""A parametric life model, fitted or from known parameters: its curve, its uncertainty and its tables.

It is an accelerated failure time model. A unit with terms x has ln scale = intercept + β·x, and all share one shape.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from wearout.core.caching import cached_property
from wearout.core.types import Floats, Json
from wearout.data.life_data import LifeData
from wearout.families import FAMILIES
from wearout.families.family import Family
from wearout.life.curve import Curve
from wearout.life.model import EvaluationCost
from wearout.life.part import ProportionalHazards, RegressionModel
from wearout.life.uncertainty import Perturbations, Uncertainty
from wearout.models.parametric.likelihood import Likelihood, Sample
from wearout.numerics.inference import coefficient_table, positive_parameter, real_parameter
from wearout.terms.design import Columns

_LONG_AXIS = 100
_COMPLEX_STEP = 1e-30
_PER_COMPLEX_STEP = 1e30


class FamilyCurve(Curve):
    """A family's curve. The log scale and the shape are [sets, scenarios, 1], or broadcast to that."""

    def __init__(self, family: Family, log_scale: Floats, shape: Floats) -> None:
        self.family = family
        self.log_scale = log_scale
        self.shape = shape

    def cumulative_hazard(self, times: Floats) -> Floats:
        w = self._with_log_scale(np.subtract, np.log(times))
        return self.family.cumulative_hazard(w, self.shape)

    def hazard(self, times: Floats) -> Floats:
        log_times = np.log(times)
        w = self._with_log_scale(np.subtract, log_times)
        hazard = np.exp(self.family.log_hazard(w, self.shape) - log_times)
        if np.count_nonzero(times) == times.size:
            return hazard
        at_zero = np.exp(np.log(self.family.hazard_at_zero(self.shape)) - self.log_scale)
        return np.where(times > 0, hazard, at_zero)

    def inverse_cumulative_hazard(self, cum_hazard: Floats) -> Floats:
        w = self.family.inverse_cumulative_hazard(cum_hazard, self.shape)
        return np.exp(self._with_log_scale(np.add, w))

    def mean(self) -> Floats:
        return np.exp(self.log_scale + np.log(self.family.mean(self.shape)))

    def mean_residual_life(self, age: Floats) -> Floats | None:
        relative = self.family.mean_residual_life(np.log(age) - self.log_scale, self.shape)
        return None if relative is None else np.exp(self.log_scale + np.log(relative))

    def log_time_scale(self) -> Floats:
        return self.log_scale

    def _with_log_scale(self, operation: np.ufunc, values: Floats) -> Floats:
        """operation(values, log_scale), laid out in memory with a long axis innermost.

        NumPy is quickest that way, and the steps that follow keep the layout.
        """
        sets, scenarios, _ = self.log_scale.shape
        if sets > _LONG_AXIS:
            return operation(values, self.log_scale, order="F")
        if scenarios > _LONG_AXIS and scenarios > values.shape[-1]:
            return operation(np.atleast_2d(values).mT, self.log_scale.mT, order="C").mT
        return operation(values, self.log_scale, order="C")


@dataclass(frozen=True, eq=False)
class FitUncertainty:
    """What the training data says about the parameters. A perturbation z stands for `parameters + cov_factor·z`."""

    key: str  # see `Uncertainty`
    cov_factor: Floats  # [parameters, free parameters]; a fixed shape's row is zero
    auto: str  # what `bounds: auto` means for this fit
    last_observed: float
    centre: Floats | None  # the z of the likelihood's maximum; None without failures, where there is none
    draws: Floats | None  # [DRAWS, free parameters]: the z of the calibrated draws
    sample: Sample | None  # kept for likelihood-ratio bounds, unless it is large


@dataclass(frozen=True, kw_only=True, eq=False)
class ParametricModel(RegressionModel):
    family: str
    method: str
    parameters: Floats  # the log scale's intercept, its coefficients of the design's matrix, and the log shape
    fit_uncertainty: FitUncertainty | None = None  # None for known parameters
    rivals: tuple["ParametricModel", ...] = ()  # with `family: auto`, the other families that fit about as well

    def steady_curve(self, covariates: Columns, scenarios: int, perturbations: Perturbations) -> FamilyCurve:
        for rival in self.rivals:
            if rival.uncertainties[0].key in perturbations:
                return rival.steady_curve(covariates, scenarios, perturbations)
        return self.own_curve(covariates, scenarios, perturbations)

    def own_curve(self, covariates: Columns, scenarios: int, perturbations: Perturbations) -> FamilyCurve:
        """In its own family, whichever rival the perturbations name."""
        terms = self.design.matrix(covariates, scenarios)
        log_scale = (self.parameters[0] + self.parameters[1:-1] @ terms)[None]  # [sets, scenarios]
        log_shape = self.parameters[-1:]  # [sets]
        fit = self.fit_uncertainty
        if fit is not None and fit.key in perturbations:
            z = perturbations[fit.key]
            log_scale_gradient = fit.cov_factor[:1].T + fit.cov_factor[1:-1].T @ terms  # [free parameters, scenarios]
            log_scale = log_scale + z @ log_scale_gradient
            log_shape = log_shape + z @ fit.cov_factor[-1]
        return FamilyCurve(FAMILIES[self.family], log_scale[:, :, None], np.exp(log_shape)[:, None, None])

    def last_observed(self, covariates: Columns) -> float:
        return np.inf if self.fit_uncertainty is None else self.fit_uncertainty.last_observed

    def cost(self) -> EvaluationCost:
        return EvaluationCost(per_point=FAMILIES[self.family].cost)

    def log_scale(self, covariates: Columns, rows: int) -> Floats:
        return self.steady_curve(covariates, rows, {}).log_scale.ravel()

    def log_risk(self, covariates: Columns, rows: int) -> Floats:
        return -self.parameters[1:-1] @ self.design.matrix(covariates, rows)

    def proportional_hazards(self, data: LifeData) -> ProportionalHazards | None:
        """A Weibull's log hazard ratios are -shape times its coefficients of the log scale."""
        if not FAMILIES[self.family].proportional_hazards:
            return None
        return ProportionalHazards(-self.shape * self.parameters[1:-1], strata=None, ties="efron")

    @property
    def is_accelerated(self) -> bool:
        return True

    @property
    def probability_paper(self) -> tuple[str, float]:
        return self.family, self.shape

    @property
    def shape(self) -> float:
        return float(np.exp(self.parameters[-1]))

    @property
    def mle_parameters(self) -> Floats:
        """The parameters at the likelihood's maximum; rank regression's estimate lies elsewhere."""
        fit = self.fit_uncertainty
        if fit is None or fit.centre is None:
            return self.parameters
        return self.parameters + fit.cov_factor @ fit.centre

    @property
    def shape_is_free(self) -> bool:
        return self.fit_uncertainty is not None and bool(self.fit_uncertainty.cov_factor[-1].any())

    @cached_property
    def uncertainties(self) -> Sequence[Uncertainty]:
        fit = self.fit_uncertainty
        if fit is None:
            return ()
        dimension = fit.cov_factor.shape[1]
        has_maximum = fit.centre is not None
        can_profile = has_maximum and fit.sample is not None
        offered = {
            "calibrated": fit.draws is not None,
            "wald": has_maximum,
            "likelihood_ratio": can_profile,
            "likelihood_ratio_fixed_shape": can_profile,
        }
        uncertainty = Uncertainty(
            key=fit.key,
            dimension=dimension,
            auto=fit.auto,
            methods=tuple(method for method, possible in offered.items() if possible),
            centre=0.0 if fit.centre is None else fit.centre,
            draws=fit.draws,
            deviance=self._deviance if can_profile else None,
            shape_axis=dimension - 1 if self.shape_is_free else None,
            assumed=not has_maximum,
            rivals={rival.family: rival.uncertainties[0] for rival in self.rivals},
            cost=FAMILIES[self.family].cost,
        )
        return (uncertainty,)

    def likelihood(self, sample: Sample) -> Likelihood:
        return Likelihood(FAMILIES[self.family], sample, None if self.shape_is_free else self.shape)

    def _deviance(self, z: Floats) -> tuple[float, Floats]:
        """-2 times the log-likelihood at the perturbation z, and its gradient in z."""
        fit = self.fit_uncertainty
        assert fit is not None and fit.sample is not None
        cov_factor = fit.cov_factor[: len(z)]  # without the row of a fixed shape
        parameters = self.parameters[: len(z)] + cov_factor @ z
        value, score, _ = self.likelihood(fit.sample).expand(parameters)
        return -2 * value, -2 * score @ cov_factor

    # A rate or a hazard ratio may pass the range of floats, and then meet a zero.
    @np.errstate(over="ignore", invalid="ignore", divide="ignore")
    def describe(self) -> Json:
        tables = self._tables(self.parameters)
        if self.method == "rank_regression":
            tables = _with_mle_bounds(tables, self._tables(self.mle_parameters))
        return super().describe() | {"family": self.family, "method": self.method} | tables

    def _tables(self, point: Floats) -> Json:
        """The reported parameters and coefficients at `point`, with standard errors by the delta method.

        The gradients in z are by complex steps: f(θ + i·h·v) has the imaginary part h·∇f·v, without cancellation.
        So each quantity below is a complex array, [1 + free parameters]: no step, and one along each column of L.
        """
        family, design, fit = FAMILIES[self.family], self.design, self.fit_uncertainty
        has_errors = fit is not None and fit.centre is not None
        cov_factor = np.zeros((len(point), 0)) if fit is None else fit.cov_factor
        steps = np.column_stack([np.zeros(len(point)), cov_factor])
        stepped = point[:, None] + 1j * _COMPLEX_STEP * steps
        log_scale = stepped[0] + design.origin @ stepped[1:-1]  # with every term at zero
        slopes = design.to_term_coefficients @ stepped[1:-1]
        log_shape = stepped[-1]

        parameters = {}
        for name, values in family.parameters(log_scale, log_shape).items():
            error = _PER_COMPLEX_STEP * float(np.linalg.norm(values.imag))
            is_estimated = has_errors and error != 0  # a fixed shape is not
            entry = real_parameter if name == "mu" else positive_parameter
            parameters[name] = entry(values[0].real, error if is_estimated else None)

        def table(names: list[str], values: NDArray[Any], *, hazard_ratios: bool) -> Json:
            errors = _PER_COMPLEX_STEP * np.linalg.norm(values.imag, axis=1) if has_errors else None
            return coefficient_table(names, values[:, 0].real, errors, hazard_ratios=hazard_ratios)

        aft = np.vstack([log_scale, slopes])
        coefficients = {"aft": table(["(intercept)", *design.names], aft, hazard_ratios=False)}
        if family.proportional_hazards:
            coefficients["ph"] = table(design.names, -np.exp(log_shape) * slopes, hazard_ratios=True)
        return {"parameters": parameters, "coefficients": coefficients}


def _with_mle_bounds(by_ranks: Json, by_mle: Json) -> Json:
    """Rank regression's tables with the likelihood's errors and bounds, widened to hold the line's estimates."""
    if "estimate" not in by_ranks:
        return {name: _with_mle_bounds(entry, by_mle[name]) for name, entry in by_ranks.items()}
    if by_mle["lower"] is None:
        return by_ranks
    value = by_ranks["estimate"]
    return by_mle | {"estimate": value, "lower": min(by_mle["lower"], value), "upper": max(by_mle["upper"], value)}
