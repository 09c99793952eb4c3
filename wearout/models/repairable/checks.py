"""Tests of a table of repairs: for a trend in the rate of failures, and of the power law's fit."""

import numpy as np
from scipy.special import ndtr

from wearout.core.types import Floats, Json
from wearout.data.life_data import Category, LifeData
from wearout.diagnostics.mean_cumulative import ROBUST_FROM_MACHINES
from wearout.diagnostics.score_tests import EfficientScore
from wearout.models.parametric.scores import ParametricScores, _Effects
from wearout.models.repairable.machines import Machines
from wearout.models.repairable.model import PowerLawModel


def laplace_trend(data: LifeData, machines: Machines, batch_size: float) -> Json | None:
    """Laplace's test. Its statistic is standard normal if each machine has a constant rate, and above 0 if they rise.

    Without a trend, the failures in a window of observation (a, b] are uniform on it. So U = Σ (t - (a + b)/2) has
    the variance Σ (b - a)²/12, summed over failures. A failure that ends its window is left out. With enough machines
    the variance is robust: the sum of the squares of their own U (Lawless and Nadeau).
    """
    starts_window = _starts_window(data)
    ends_window = np.append(starts_window[1:], True)
    window = np.cumsum(starts_window) - 1
    start, end = data.entry[starts_window][window], data.lower[ends_window][window]
    is_counted = data.failed & ~ends_window
    if not is_counted.any():
        return None
    by_machine = machines.sums(np.where(is_counted, data.lower - (start + end) / 2, 0.0))
    if np.count_nonzero(by_machine) >= ROBUST_FROM_MACHINES:
        variance = by_machine @ by_machine
    else:
        variance = batch_size * np.sum((end - start)[is_counted] ** 2) / 12
    statistic = float(by_machine.sum() / np.sqrt(variance))
    return {"statistic": statistic, "df": None, "p_value": float(2 * ndtr(-abs(statistic)))}


def _starts_window(data: LifeData) -> np.ndarray:
    """[rows]: a window is a span in which one machine was observed without a gap, at the same covariates."""
    assert data.unit is not None
    goes_on = (data.unit[1:] == data.unit[:-1]) & (data.entry[1:] == data.lower[:-1])
    for column in data.covariates.values():
        values = column.codes if isinstance(column, Category) else column
        goes_on &= values[1:] == values[:-1]
    return np.append(True, ~goes_on)


class DispersedScores(ParametricScores):
    """The Weibull's score tests, which would take machines that differ for a misfit.

    A score whose Poisson variance is I has the variance batch_size·I + φ·Σ e·eᵀ, where e is its ∫ x·g dH over one
    machine, less what the fitted parameters account for.
    """

    def __init__(self, model: PowerLawModel, data: LifeData, terms: Floats, machines: Machines) -> None:
        super().__init__(model, data, terms)
        self._dispersion = model.dispersion
        self._machines = machines

    def _added(self, effects: list[_Effects]) -> EfficientScore:
        added = super()._added(effects)
        regression = np.linalg.solve(self._own_information, self._information(self._own, effects)).T
        by_machine = self._by_machine(effects) - regression @ self._by_machine(self._own)
        by_frailty = self._dispersion.frailty_variance * by_machine @ by_machine.T
        return added._replace(information=self._dispersion.batch_size * added.information + by_frailty)

    def _by_machine(self, effects: list[_Effects]) -> Floats:
        """[parameters, machines]"""
        return np.vstack([self._machines.sums(x * self._integral_while_alive(g)) for x, g in effects])
