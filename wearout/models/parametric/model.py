"""A parametric life model, fitted or from known parameters."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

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


class FamilyCurve(Curve):
    def __init__(self, family: Family, log_scale: Floats, shape: Floats) -> None:
        self.family, self.log_scale, self.shape = family, log_scale, shape

    def cumulative_hazard(self, times: Floats) -> Floats:
        return self.family.cumulative_hazard(self._by_scale(np.subtract, np.log(times)), self.shape)

    def hazard(self, times: Floats) -> Floats:
        log_times = np.log(times)
        hazard = np.exp(self.family.log_hazard(self._by_scale(np.subtract, log_times), self.shape) - log_times)
        if np.count_nonzero(times) == times.size:
            return hazard
        first = np.exp(np.log(self.family.hazard_at_zero(self.shape)) - self.log_scale)
        return np.where(times > 0, hazard, first)

    def inverse_cumulative_hazard(self, levels: Floats) -> Floats:
        return np.exp(self._by_scale(np.add, self.family.inverse_cumulative_hazard(levels, self.shape)))

    def mean(self) -> Floats:
        return np.exp(self.log_scale + np.log(self.family.mean(self.shape)))

    def _by_scale(self, operation: np.ufunc, logs: Floats) -> Floats:
        """`logs` with the log scale. NumPy is quickest with a long axis innermost, and later steps keep the layout."""
        variants, scenarios, _ = self.log_scale.shape
        if variants <= _LONG_AXIS < scenarios and logs.shape[-1] < scenarios:
            return operation(np.atleast_2d(logs).mT, self.log_scale.mT, order="C").mT
        return operation(logs, self.log_scale, order="F" if variants > _LONG_AXIS else "C")


@dataclass(frozen=True, eq=False)
class FitUncertainty:
    """What the training data says about the parameters. A shift z stands for `parameters + root·z`."""

    key: str
    cov_factor: Floats  # [parameters, free parameters]
    auto: str
    last_observed: float
    centre: Floats | None  # the shift to the likelihood's maximum; None without failures, where there is none
    draws: Floats | None
    sample: Sample | None  # kept for likelihood-ratio bounds, unless it is large


@dataclass(frozen=True, kw_only=True, eq=False)
class ParametricModel(RegressionModel):
    family: str
    method: str
    parameters: Floats  # the log scale's intercept, its coefficients of the design's matrix, and the log shape
    fit_uncertainty: FitUncertainty | None = None

    def steady_curve(self, covariates: Columns, scenarios: int, perturbations: Perturbations) -> FamilyCurve:
        terms, parameters = self.design.matrix(covariates, scenarios), self.parameters
        log_scale, log_shape = (parameters[0] + parameters[1:-1] @ terms)[None], parameters[-1:]
        if self.fit_uncertainty is not None and (shift := perturbations.get(self.fit_uncertainty.key)) is not None:
            cov_factor = self.fit_uncertainty.cov_factor
            log_scale = log_scale + shift @ (cov_factor[:1].T + cov_factor[1:-1].T @ terms)
            log_shape = log_shape + shift @ cov_factor[-1]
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
        if self.fit_uncertainty is None or self.fit_uncertainty.centre is None:
            return self.parameters
        return self.parameters + self.fit_uncertainty.cov_factor @ self.fit_uncertainty.centre

    @property
    def shape_is_free(self) -> bool:
        return self.fit_uncertainty is not None and bool(self.fit_uncertainty.cov_factor[-1].any())

    @cached_property
    def uncertainties(self) -> Sequence[Uncertainty]:
        fit_uncertainty = self.fit_uncertainty
        if fit_uncertainty is None:
            return ()
        has_maximum, dimension = fit_uncertainty.centre is not None, fit_uncertainty.cov_factor.shape[1]
        profiled = has_maximum and fit_uncertainty.sample is not None
        offered = {
            "calibrated": fit_uncertainty.draws is not None,
            "wald": has_maximum,
            "likelihood_ratio": profiled,
            "likelihood_ratio_fixed_shape": profiled,
        }
        uncertainty = Uncertainty(
            fit_uncertainty.key,
            dimension,
            fit_uncertainty.auto,
            tuple(method for method, possible in offered.items() if possible),
            0.0 if fit_uncertainty.centre is None else fit_uncertainty.centre,
            fit_uncertainty.draws,
            self._deviance if profiled else None,
            dimension - 1 if self.shape_is_free else None,
            assumed=not has_maximum,
        )
        return (uncertainty,)

    def likelihood(self, sample: Sample) -> Likelihood:
        return Likelihood(FAMILIES[self.family], sample, None if self.shape_is_free else self.shape)

    def _deviance(self, shift: Floats) -> tuple[float, Floats]:
        assert self.fit_uncertainty is not None and self.fit_uncertainty.sample is not None
        cov_factor = self.fit_uncertainty.cov_factor[: len(shift)]
        value, score, _ = self.likelihood(self.fit_uncertainty.sample).expand(
            self.parameters[: len(shift)] + cov_factor @ shift
        )
        return -2 * value, -2 * score @ cov_factor

    @np.errstate(all="ignore")
    def describe(self) -> Json:
        tables = self._tables(self.parameters)
        if self.method == "rank_regression":
            tables = _with_bounds_of(self._tables(self.mle_parameters), tables)
        return super().describe() | {"family": self.family, "method": self.method} | tables

    def _tables(self, point: Floats) -> Json:
        family, design = FAMILIES[self.family], self.design
        has_errors = self.fit_uncertainty is not None and self.fit_uncertainty.centre is not None
        cov_factor = (
            self.fit_uncertainty.cov_factor if self.fit_uncertainty is not None else np.zeros((len(self.parameters), 0))
        )
        # A complex step along each axis of the uncertainty gives the delta method exactly.
        stepped = point[:, None] + 1e-30j * np.column_stack([np.zeros(len(cov_factor)), cov_factor])
        log_scale, log_shape = stepped[0] + design.origin @ stepped[1:-1], stepped[-1]
        slopes = design.to_term_coefficients @ stepped[1:-1]

        def table(names: list[str], values: np.ndarray, *, hazard_ratios: bool) -> Json:
            errors = 1e30 * np.linalg.norm(values.imag, axis=1) if has_errors else None
            return coefficient_table(names, values[:, 0].real, errors, hazard_ratios=hazard_ratios)

        parameters = {}
        for name, values in family.parameters(log_scale, log_shape).items():
            error = 1e30 * float(np.linalg.norm(values.imag)) if has_errors else 0.0
            parameters[name] = (real_parameter if name == "mu" else positive_parameter)(values[0].real, error or None)
        coefficients = {
            "aft": table(["(intercept)", *design.names], np.vstack([log_scale, slopes]), hazard_ratios=False)
        }
        if family.proportional_hazards:
            coefficients["ph"] = table(design.names, -np.exp(log_shape) * slopes, hazard_ratios=True)
        return {"parameters": parameters, "coefficients": coefficients}


def _with_bounds_of(likelihood: Json, line: Json) -> Json:
    """The line's estimates with the likelihood's errors and bounds, widened to hold them."""
    if "estimate" not in line:
        return {name: _with_bounds_of(likelihood[name], entry) for name, entry in line.items()}
    if likelihood["lower"] is None:
        return line
    value = line["estimate"]
    return likelihood | {
        "estimate": value,
        "lower": min(likelihood["lower"], value),
        "upper": max(likelihood["upper"], value),
    }
