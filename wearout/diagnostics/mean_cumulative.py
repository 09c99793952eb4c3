"""The mean cumulative function (MCF) of a table of repairs: the failures of an average machine by each age.

Nelson's estimate is M(t) = Σ dN(s) / Y(s) over the ages s ≤ t at which dN failures fell among Y machines.
Lawless and Nadeau's variance is Σᵢ Aᵢ(t)², where Aᵢ(t) = Σ (dNᵢ(s) - wᵢ·dM(s)) / Y(s) over the ages at which machine i
was observed. It holds however the machines differ.

A machine counts wᵢ times in Y: its rate as a multiple of that at the covariates asked for, as in Breslow's estimate.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from wearout.core.types import Floats, Ints
from wearout.data.life_data import LifeData
from wearout.numerics.quadrature import spaced

ROBUST_FROM_MACHINES = 10  # a variance that is summed over fewer is too noisy


class MeanCumulative(NamedTuple):
    """Arrays are [ages]: those at which a machine failed, and the last that was observed."""

    ages: Floats
    mean: Floats
    std_error: Floats
    at_risk: Ints  # the machines under observation

    def thinned(self, most: int) -> "MeanCumulative":
        """At no more than so many of its ages, the last among them."""
        kept = spaced(len(self.ages), most)[1:] - 1
        return MeanCumulative(self.ages[kept], self.mean[kept], self.std_error[kept], self.at_risk[kept])

    @np.errstate(invalid="ignore")
    def bounds(self, confidence: float) -> tuple[Floats, Floats]:
        """Lower and upper, by Wald's method on ln M. They are NaN where nothing failed."""
        factor = np.exp(ndtri((1 + confidence) / 2) * self.std_error / self.mean)
        return self.mean / factor, self.mean * factor


class _Spans:
    """The ages that each row (entry, time] covers."""

    def __init__(self, data: LifeData) -> None:
        self.ages = np.unique(np.append(data.lower[data.failed], data.lower.max()))
        # For each row, so many ages lie at or before its entry, and so many at or before its end.
        self.first = self.ages.searchsorted(data.entry, side="right")
        self.end = self.ages.searchsorted(data.lower, side="right")

    def sum_from(self, first: Ints, values: Floats) -> Floats:
        """[ages]: the sum of the rows' values, each from its `first` age on."""
        return np.bincount(first, values, len(self.ages) + 1)[:-1].cumsum()

    def sum_at_risk(self, values: Floats) -> Floats:
        """[ages]: the sum of the values of the rows that cover each."""
        return self.sum_from(self.first, values) - self.sum_from(self.end, values)


def mean_cumulative(data: LifeData, rates: Floats, log_rate_errors: Iterable[Floats] = ()) -> MeanCumulative:
    """`rates` [rows] are the w. Each of `log_rate_errors` is how one independent error moves their logarithms.

    Among a few machines the robust variance is too small, and for one it is 0. So it is at least the sum of the
    Poisson variances dN / Y² of the steps among too few.
    """
    spans = _Spans(data)
    failed = data.failed.astype(float)
    at_risk = spans.sum_at_risk(np.ones(len(data))).round().astype(int)
    exposure = spans.sum_at_risk(rates)  # Y
    steps = np.bincount(spans.end, failed, len(spans.ages) + 1)[1:] / exposure  # dM

    variance = _lawless_nadeau(data, spans, rates, steps, exposure)
    among_few = np.where(at_risk < ROBUST_FROM_MACHINES, steps / exposure, 0.0)
    variance = np.maximum(variance, among_few.cumsum())
    for error in log_rate_errors:  # the delta method
        variance += np.cumsum(steps * spans.sum_at_risk(rates * error) / exposure) ** 2
    return MeanCumulative(spans.ages, steps.cumsum(), np.sqrt(variance), at_risk)


def _lawless_nadeau(data: LifeData, spans: _Spans, rates: Floats, steps: Floats, exposure: Floats) -> Floats:
    """[ages]: Σᵢ Aᵢ², in one pass over the rows.

    With G = Σ dM / Y, a machine has A = c - w·G within a row, for a constant c, and gains 1 / Y at its failure. So a
    row that has ended adds its change in A², and one that is under way adds a quadratic in G.
    """
    assert data.unit is not None
    drift = np.append(0.0, np.cumsum(steps / exposure))  # G after so many ages
    gains = data.failed / exposure[spans.end - 1] - rates * (drift[spans.end] - drift[spans.first])
    before = gains.cumsum() - gains
    starts_machine = np.append(True, data.unit[1:] != data.unit[:-1])
    at_entry = before - before[starts_machine][starts_machine.cumsum() - 1]

    # A row is done with at the age of its failure, and otherwise after the last age that it covers.
    done = spans.end - data.failed
    begun = np.minimum(spans.first, done)

    def under_way(values: Floats) -> Floats:
        return spans.sum_from(begun, values) - spans.sum_from(done, values)

    constant = at_entry + rates * drift[spans.first]
    variance = spans.sum_from(done, (at_entry + gains) ** 2 - at_entry**2) + under_way(constant**2 - at_entry**2)
    return variance - 2 * drift[1:] * under_way(constant * rates) + drift[1:] ** 2 * under_way(rates**2)
