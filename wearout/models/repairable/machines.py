"""What a Poisson fit expects of each machine, and how far the machines scatter about that (`Dispersion`).

With gamma frailty of variance φ, a machine that is expected to fail M times has a negative binomial count n:

    ln P(n) = ln Γ(n + 1/φ) - ln Γ(1/φ) + n·ln φ - (n + 1/φ)·ln(1 + φ·M) + terms without φ

A few machines say little about φ, and its estimate is often 0 though they differ. So its whole posterior is kept.
"""

import numpy as np
from scipy.special import gammaln

from wearout.core.types import Floats, Json
from wearout.data.life_data import LifeData
from wearout.life.dispersion import Dispersion
from wearout.life.uncertainty import DRAWS
from wearout.models.parametric.model import ParametricModel

_PRIOR_MEAN_SD = 1.0  # the standard deviation √φ has an exponential prior with this mean
_LEAST_SD, _MOST_SD = 1e-3, 30.0
_GRID_POINTS = 40
_DEPTH = 12  # of the log posterior below its peak, where the finer grid ends


class Machines:
    """A table of repairs beside the power law that was fitted to it. `matrix` is the design's, [terms, rows]."""

    def __init__(self, data: LifeData, matrix: Floats, model: ParametricModel) -> None:
        assert data.unit is not None
        self._data = data
        self._first_rows = np.flatnonzero(np.append(True, data.unit[1:] != data.unit[:-1]))
        self._terms = np.vstack([np.ones(len(data)), matrix])
        self._shape = model.shape
        self._free_parameters = len(self._terms) + model.shape_is_free

        # ln M and M at the two ends of each row, [2, rows]. M(0) is 0, so any finite logarithm serves there.
        ages = np.array([data.entry, data.lower])
        log_mean = model.shape * (np.log(ages) - model.parameters[:-1] @ self._terms)
        self._mean = np.exp(log_mean)
        self._log_mean = np.where(ages > 0, log_mean, 0.0)

        self.failures = self.sums(data.failed.astype(float))  # [machines]
        self.expected = self.sums(self._mean[1] - self._mean[0])  # [machines]

    def __len__(self) -> int:
        return len(self._first_rows)

    def sums(self, by_row: Floats) -> Floats:
        """From [..., rows] to [..., machines]."""
        return np.add.reduceat(by_row, self._first_rows, axis=-1)

    def expected_gradients(self) -> Floats:
        """[free parameters, machines]: of `expected`, from ∂M/∂β = -shape·M·x and ∂M/∂ln shape = M·ln M."""
        at_entry, at_end = self._mean
        by_log_shape = at_end * self._log_mean[1] - at_entry * self._log_mean[0]
        return self._by_parameter(at_end - at_entry, by_log_shape)

    def scores(self) -> Floats:
        """[free parameters, machines]: the gradient of each one's log-likelihood, Σ ln h(failure) - `expected`."""
        failed = self._data.failed
        return self._by_parameter(failed, failed * (1 + self._log_mean[1])) - self.expected_gradients()

    def _by_parameter(self, by_log_mean: np.ndarray, by_log_shape: Floats) -> Floats:
        """Sums of the rows' derivatives. The coefficients β act through ln M."""
        by_coefficient = -self._shape * self.sums(self._terms * by_log_mean)
        return np.vstack([by_coefficient, self.sums(by_log_shape)])[: self._free_parameters]

    def dispersion(self) -> Dispersion:
        batch_size = self._batch_size()
        can_compare = self.failures.any() and np.count_nonzero(self.expected) > len(self._terms)
        return Dispersion(batch_size, self._frailty_variances(batch_size) if can_compare else None)

    def _batch_size(self) -> float:
        """E[B²] / E[B], for B failures at one age: 1 + the other failures that each is tied with.

        Ages that are rounded to a step tie a failure with about h·step others by chance, and those are taken off.
        """
        data = self._data
        failed = data.failed
        is_first_of_batch = (data.entry < data.lower)[failed]
        if is_first_of_batch.all():
            return 1.0
        sizes = np.bincount(np.cumsum(is_first_of_batch))
        ages = data.lower[failed]
        step = np.diff(np.unique(ages), prepend=0).min()
        by_chance = step * np.mean(self._shape * self._mean[1, failed] / ages)
        return max(float(sizes @ sizes / sizes.sum() - by_chance), 1.0)

    def _frailty_variances(self, batch_size: float) -> Floats:
        """[DRAWS]: evenly spaced quantiles of the posterior of φ, shuffled. Counts are in batches.

        The fitted coefficients make the machines look more alike than they are. As in REML, they are integrated out,
        which divides the likelihood by the root of their information, about Σ M / (1 + φ·M) for each.
        """
        failures, expected = self.failures / batch_size, self.expected / batch_size
        counts, frequencies = np.unique(failures, return_counts=True)

        def log_posterior(log_sd: float) -> float:
            variance = np.exp(2 * log_sd)
            size = 1 / variance
            inflation = 1 + variance * expected
            log_likelihood = frequencies @ (gammaln(counts + size) - gammaln(size) + counts * 2 * log_sd)
            log_likelihood -= (failures + size) @ np.log(inflation)
            log_likelihood -= len(self._terms) / 2 * np.log(np.sum(expected / inflation))
            return log_likelihood + log_sd - np.exp(log_sd) / _PRIOR_MEAN_SD

        coarse = np.linspace(np.log(_LEAST_SD), np.log(_MOST_SD), _GRID_POINTS)
        heights = np.array([log_posterior(each) for each in coarse])
        first, last = coarse[heights > heights.max() - _DEPTH][[0, -1]]
        margin = coarse[1] - coarse[0]
        edges = np.linspace(first - margin, last + margin, _GRID_POINTS + 1)
        heights = np.array([log_posterior(each) for each in (edges[1:] + edges[:-1]) / 2])
        cumulative = np.append(0.0, np.cumsum(np.exp(heights - heights.max())))
        shares = np.random.RandomState(0).permutation(np.arange(1, DRAWS + 1)) / (DRAWS + 1)
        return np.exp(2 * np.interp(shares * cumulative[-1], cumulative, edges))


def describe_dispersion(dispersion: Dispersion) -> Json:
    """For the version document: √φ with 95% bounds, and the batch size."""
    frailty_sd = None
    if dispersion.frailty_variances is not None:
        quantiles = np.sqrt(np.quantile(dispersion.frailty_variances, [0.5, 0.025, 0.975]))
        frailty_sd = dict(zip(("estimate", "lower", "upper"), quantiles.tolist(), strict=True))
    return {"frailty_sd": frailty_sd, "batch_size": dispersion.batch_size}
