"""A parametric life model, fitted or from known parameters."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from wearout.core.caching import cached_property
from wearout.core.types import Floats, Json
from wearout.data.life_data import LifeData
from wearout.families import FAMILIES
from wearout.life.model import EvaluationCost
from wearout.life.part import ProportionalHazards, RegressionModel
from wearout.life.uncertainty import Perturbations, Uncertainty
from wearout.models.parametric.curve import FamilyCurve
from wearout.models.parametric.likelihood import Likelihood, Sample
from wearout.numerics.inference import coefficient_table, positive_parameter, real_parameter
from wearout.terms.design import Columns


@dataclass(frozen=True, eq=False)
class FitUncertainty:
    """What the training data says about the parameters. A shift z stands for `parameters + root·z`."""

    key: str
    root: Floats  # [parameters, free parameters]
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
    evidence: FitUncertainty | None = None

    def steady_curve(self, covariates: Columns, scenarios: int, perturbations: Perturbations) -> FamilyCurve:
        terms, parameters = self.design.matrix(covariates, scenarios), self.parameters
        log_scale, log_shape = (parameters[0] + parameters[1:-1] @ terms)[None], parameters[-1:]
        if self.evidence is not None and (shift := perturbations.get(self.evidence.key)) is not None:
            root = self.evidence.root
            log_scale = log_scale + shift @ (root[:1].T + root[1:-1].T @ terms)
            log_shape = log_shape + shift @ root[-1]
        return FamilyCurve(FAMILIES[self.family], log_scale[:, :, None], np.exp(log_shape)[:, None, None])

    def last_observed(self, covariates: Columns) -> float:
        return np.inf if self.evidence is None else self.evidence.last_observed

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
    def most_likely(self) -> Floats:
        """The parameters at the likelihood's maximum; rank regression's estimate lies elsewhere."""
        if self.evidence is None or self.evidence.centre is None:
            return self.parameters
        return self.parameters + self.evidence.root @ self.evidence.centre

    @property
    def shape_is_free(self) -> bool:
        return self.evidence is not None and bool(self.evidence.root[-1].any())

    @cached_property
    def uncertainties(self) -> Sequence[Uncertainty]:
        evidence = self.evidence
        if evidence is None:
            return ()
        has_maximum, dimension = evidence.centre is not None, evidence.root.shape[1]
        profiled = has_maximum and evidence.sample is not None
        offered = {
            "calibrated": evidence.draws is not None,
            "wald": has_maximum,
            "likelihood_ratio": profiled,
            "likelihood_ratio_fixed_shape": profiled,
        }
        uncertainty = Uncertainty(
            evidence.key,
            dimension,
            evidence.auto,
            tuple(method for method, possible in offered.items() if possible),
            0.0 if evidence.centre is None else evidence.centre,
            evidence.draws,
            self._deviance if profiled else None,
            dimension - 1 if self.shape_is_free else None,
            assumed=not has_maximum,
        )
        return (uncertainty,)

    def likelihood(self, sample: Sample) -> Likelihood:
        return Likelihood(FAMILIES[self.family], sample, None if self.shape_is_free else self.shape)

    def _deviance(self, shift: Floats) -> tuple[float, Floats]:
        assert self.evidence is not None and self.evidence.sample is not None
        root = self.evidence.root[: len(shift)]
        value, score, _ = self.likelihood(self.evidence.sample).expand(self.parameters[: len(shift)] + root @ shift)
        return -2 * value, -2 * score @ root

    @np.errstate(all="ignore")
    def describe(self) -> Json:
        tables = self._tables(self.parameters)
        if self.method == "rank_regression":
            tables = _with_bounds_of(self._tables(self.most_likely), tables)
        return super().describe() | {"family": self.family, "method": self.method} | tables

    def _tables(self, point: Floats) -> Json:
        family, design = FAMILIES[self.family], self.design
        has_errors = self.evidence is not None and self.evidence.centre is not None
        root = self.evidence.root if self.evidence is not None else np.zeros((len(self.parameters), 0))
        # A complex step along each axis of the uncertainty gives the delta method exactly.
        stepped = point[:, None] + 1e-30j * np.column_stack([np.zeros(len(root)), root])
        log_scale, log_shape = stepped[0] + design.origin @ stepped[1:-1], stepped[-1]
        slopes = design.named @ stepped[1:-1]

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
