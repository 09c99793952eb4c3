"""Training a power law process on a table of repairs.

A row (entry, time] contributes h(time)·exp(M(entry) - M(time)) if it ends in a failure. That is the likelihood of a
Weibull life with late entry, so the Weibull's fitter finds the estimate. Its uncertainty and tests are then widened.
"""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

import numpy as np
from marshmallow import Schema, validates_schema

from wearout.core.errors import ModelWarning, Refusal
from wearout.core.types import Json
from wearout.data.life_data import LifeData
from wearout.diagnostics.score_tests import Advice, run_checks
from wearout.life.part import RegressionModel
from wearout.models.parametric.fitter import ParametricFitter
from wearout.models.repairable.checks import DispersedScores, laplace_trend
from wearout.models.repairable.late_entry import late_entry_prior
from wearout.models.repairable.machines import Machines, describe_dispersion
from wearout.models.repairable.model import FAMILY, PowerLawModel
from wearout.models.repairable.robust import widened
from wearout.models.trainer import Fit, Fitter
from wearout.numerics.inference import chi_square_test, information_criteria
from wearout.terms.request import TermRequest

_ADVICE_ON_COX = re.compile(r" With exact failure times, use family cox[^.]*\.")
_NO_FAILURES = (
    "No machine failed, so the data sets no lower limit to the rate. For an upper bound, set fixed.shape to a shape "
    "known from experience, and give no covariates. Shape 1 is a constant rate."
)


class PowerLawOptionsSchema(Schema):
    """It has no fields of its own, and refuses those that are for lives."""

    @validates_schema
    def _check_power_law_options(self, request: Json, **_: Any) -> None:
        if request.get("family") != FAMILY:
            return
        if "leave_out" in request.get("validation", {}):
            detail = (
                "leave_out does not apply to repairable machines: it compares shares of units that failed, and a "
                "machine fails many times."
            )
            raise Refusal("unsupported", detail, at="/validate/leave_out")


@dataclass(frozen=True, kw_only=True)
class PowerLawFitter(Fitter):
    families = (FAMILY,)
    options = PowerLawOptionsSchema
    takes_repairs = True

    fixed_shape: float | None = None

    @classmethod
    def of(cls, family: str, covariates: tuple[TermRequest, ...], request: Json) -> Self:
        return cls(family=family, covariates=covariates, fixed_shape=request.get("fixed", {}).get("shape"))

    @property
    def takes_intervals(self) -> bool:
        return False

    @property
    def advice(self) -> Advice:
        poor_fit = (
            "Compare it with the mean cumulative function. If the trend changed at some age, fit only the later ages, "
            "with columns.entry; and if an overhaul renews a machine, count its age from there."
        )
        if self.fixed_shape is not None:
            poor_fit = f"The value in `fixed` may be wrong. {poor_fit}"
        return Advice(poor_fit, non_proportional_hazards="Fit its groups apart.")

    @property
    def _weibull(self) -> ParametricFitter:
        return ParametricFitter(family="weibull", covariates=self.covariates, fixed_shape=self.fixed_shape)

    def check_data(self, data: LifeData) -> None:
        """The reader has checked that the rows make histories."""

    def check_estimable(self, data: LifeData) -> None:
        with _worded_for_machines(data):
            self._weibull.check_estimable(data)

    def fit(self, data: LifeData, *, calibrate: bool) -> Fit:
        weibull = self._weibull
        if self.fixed_shape is None and data.entry.all():
            weibull = replace(weibull, prior_of=late_entry_prior)
        with _worded_for_machines(data):
            poisson, statistics, _, matrix = weibull.estimate(data, calibrate=calibrate)
        assert poisson.fit_uncertainty is not None
        machines = Machines(data, matrix, poisson)
        dispersion = machines.dispersion()
        uncertainty = widened(poisson.fit_uncertainty, machines, dispersion)
        model = PowerLawModel.of(replace(poisson, fit_uncertainty=uncertainty), dispersion)

        free_parameters = uncertainty.cov_factor.shape[1]
        statistics |= information_criteria(statistics["log_likelihood"], free_parameters, max(data.failures, 1))
        statistics["concordance"] = None
        if model.design.size and uncertainty is not poisson.fit_uncertainty:  # the other two take failures as Poisson
            statistics["tests"] = {"likelihood_ratio": None, "wald": _wald_test(model), "score": None}

        scores = partial(DispersedScores, model, data, matrix, machines)
        diagnostics = run_checks(scores, model.design, data.failures, proportional=True) | {
            "candidates": None,
            "trend": laplace_trend(data, machines, dispersion.batch_size),
            "dispersion": describe_dispersion(dispersion),
        }
        return Fit(model, FAMILY, statistics, diagnostics)

    def _damage_warnings(self, data: LifeData, model: RegressionModel) -> Iterator[ModelWarning]:
        """There is no rule to choose: in this fit the rate always follows the present load."""
        return iter(())

    def fit_unchecked(self, data: LifeData) -> PowerLawModel:
        model = self.fit(data, calibrate=False).model
        assert isinstance(model, PowerLawModel)
        return model


def _wald_test(model: PowerLawModel) -> Json:
    """bᵀ·Cov(b)⁻¹·b, for the coefficients b of all terms."""
    assert model.fit_uncertainty is not None
    slopes, cov_factor = model.parameters[1:-1], model.fit_uncertainty.cov_factor[1:-1]
    return chi_square_test(slopes @ np.linalg.solve(cov_factor @ cov_factor.T, slopes), len(slopes))


@contextmanager
def _worded_for_machines(data: LifeData) -> Iterator[None]:
    """The Weibull's refusals advise other families, which take no repairs."""
    try:
        yield
    except Refusal as refusal:
        if refusal.code != "no_finite_estimate":
            raise
        detail = _ADVICE_ON_COX.sub("", refusal.detail) if data.failures else _NO_FAILURES
        raise Refusal(refusal.code, detail) from None
