"""The mean cumulative function of a repairable model's training table, at chosen covariates."""

from typing import Any

import numpy as np

from wearout.bounds.perturbations import wald_perturbations
from wearout.data.life_data import LifeData
from wearout.diagnostics.mean_cumulative import MeanCumulative, mean_cumulative
from wearout.life.part import RegressionModel
from wearout.life.scenarios import single_scenario
from wearout.life.uncertainty import STEP
from wearout.queries.base import allow_non_finite


@allow_non_finite
def observed_mean(model: RegressionModel, data: LifeData, covariates: dict[str, Any]) -> MeanCumulative:
    """Machines at other covariates count by their fitted rate, relative to that at these; its error is carried over."""
    if not model.design.size:
        return mean_cumulative(data, np.ones(len(data)))
    chosen = single_scenario(model.covariates, covariates, model.time_unit).during(0)
    perturbations = wald_perturbations(model.uncertainties)
    age = np.full((1, 1, 1), model.last_observed(chosen))  # the ratio is the same at any
    of_rows = model.steady_curve(data.covariates, len(data), perturbations).cumulative_hazard(age)
    of_chosen = model.steady_curve(chosen, 1, perturbations).cumulative_hazard(age)
    log_rates = np.log(of_rows / of_chosen)[..., 0]  # [sets, rows]
    return mean_cumulative(data, np.exp(log_rates[0]), (log_rates[2:] - log_rates[1]) / STEP)
