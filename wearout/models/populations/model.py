"""A fitted population model: its curve, its uncertainty and its table of parameters. It has no covariates."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from wearout.bounds.propagator import order_statistics, rank_of
from wearout.core.caching import cached_property
from wearout.core.types import Bools, Floats, Json
from wearout.life.curve import Curve
from wearout.life.model import EvaluationCost
from wearout.life.part import RegressionModel
from wearout.life.uncertainty import STEP, Perturbations, Uncertainty
from wearout.models.parametric.likelihood import Sample
from wearout.models.parametric.model import ParametricModel
from wearout.models.parametric.sampling import normal_points
from wearout.models.populations.families import PopulationFamily
from wearout.models.populations.likelihood import Likelihood
from wearout.terms.design import Columns

TABLE_CONFIDENCE = 0.95  # of the bounds in the table of parameters


@dataclass(frozen=True, kw_only=True, eq=False)
class PopulationModel(RegressionModel):
    """A perturbation z stands for `theta + cov_factor·z`."""

    family: PopulationFamily
    theta: Floats
    cov_factor: Floats
    key: str  # see `Uncertainty`
    draws: Floats | None  # [DRAWS, parameters]: the z of the calibrated draws
    in_region: Bools | None  # [DRAWS]: whether each lies in the likelihood region of `TABLE_CONFIDENCE`
    sample: Sample | None  # kept for likelihood-ratio bounds, unless it is large
    weibull: ParametricModel | None  # the plain Weibull, if it fits about as well; bounds then span it too

    def steady_curve(self, covariates: Columns, scenarios: int, perturbations: Perturbations) -> Curve:
        if self.weibull is not None and self.weibull.uncertainties[0].key in perturbations:
            return self.weibull.steady_curve(covariates, scenarios, perturbations)
        z = perturbations.get(self.key, np.zeros((1, len(self.theta))))
        return self.family.curve(self._theta_at(z), scenarios)

    def _theta_at(self, z: Floats) -> Floats:
        return self.theta + z @ self.cov_factor.T

    def last_observed(self, covariates: Columns) -> float:
        return self.family.landmarks.last_observed

    def log_risk(self, covariates: Columns, rows: int) -> Floats:
        return np.zeros(rows)

    @property
    def is_accelerated(self) -> bool:
        """As every distribution without covariates is."""
        return True

    def cost(self) -> EvaluationCost:
        return EvaluationCost(per_point=self.family.cost, closed_forms=self.family.has_closed_quantiles)

    @cached_property
    def uncertainties(self) -> Sequence[Uncertainty]:
        offered = {"calibrated": self.draws is not None, "wald": True, "likelihood_ratio": self.sample is not None}
        uncertainty = Uncertainty(
            key=self.key,
            dimension=len(self.theta),
            auto="calibrated",
            methods=tuple(method for method, possible in offered.items() if possible),
            draws=self.draws,
            deviance=None if self.sample is None else self._deviance,
            rivals={} if self.weibull is None else {"weibull": self.weibull.uncertainties[0]},
            cost=self.family.cost,
        )
        return (uncertainty,)

    def _deviance(self, z: Floats) -> tuple[float, Floats]:
        """-2 times the log-likelihood at the perturbation z, and its gradient in z."""
        assert self.sample is not None
        value, score = Likelihood(self.family.curve, self.sample).slope(self._theta_at(z))
        return -2 * value, -2 * score @ self.cov_factor

    def describe(self) -> Json:
        estimated = {"family": self.family.name, "method": "mle", "parameters": self.parameter_table()}
        return super().describe() | estimated

    @np.errstate(over="ignore", invalid="ignore", divide="ignore")
    def parameter_table(self) -> Json:
        """Bounds span those of the draws, the profile likelihood and any plain Weibull. Errors are Wald's."""
        size = len(self.theta)
        at_estimate, *stepped = self.family.parameters(self._theta_at(np.vstack([np.zeros(size), STEP * np.eye(size)])))
        errors = np.linalg.norm(np.array(stepped) - at_estimate, axis=0) / STEP
        z = normal_points(size, 4096) if self.draws is None else self.draws
        drawn = self.family.parameters(self._theta_at(z))
        bounding = order_statistics(drawn, rank_of((1 - TABLE_CONFIDENCE) / 2, len(z)))
        if self.in_region is not None:
            bounding = np.vstack([bounding, drawn[self.in_region]])
        lower, upper = bounding.min(axis=0), bounding.max(axis=0)

        plain = {} if self.weibull is None else self.weibull.describe()["parameters"]
        table = {}
        for index, name in enumerate(self.family.parameter_names):
            held = [at_estimate[index], lower[index], upper[index]]
            if name in plain:
                held += [plain[name]["lower"], plain[name]["upper"]]
            elif plain and index == size - 1:
                held += self.family.as_weibull
            entry = {"estimate": held[0], "lower": min(held), "upper": max(held), "std_error": errors[index]}
            table[name] = {field: float(value) for field, value in entry.items()}
        return table
