"""The prior for calibrated bounds where no machine was observed from new.

The failures' log ages x then have a density proportional to Y(x)·exp(shape·x), where Y machines are under observation.
That is an exponential family, in which Jeffreys' prior matches confidence bounds: it is the standard deviation of x.
The prior for lives that enter late would favour high shapes, and so too few failures at the ages before the data.
"""

import numpy as np
from scipy.special import exprel

from wearout.core.types import Floats
from wearout.data.life_data import LifeData
from wearout.models.parametric.calibration import Prior
from wearout.models.parametric.likelihood import Likelihood, Rows

_CELLS = 256  # of log age
_LOG_SHAPES = np.linspace(-8, 8, 257)  # the prior is interpolated between these


def late_entry_prior(data: LifeData, likelihood: Likelihood) -> Prior:
    """Jeffreys' for the shape, and flat in the p coefficients of the log rate but for p - ½ failures more.

    Those coefficients are -shape·β. So in β and the log shape, the prior has the further factor shape^(p + 1).
    The hazard at the failures' centre is their expected number times the density of x there, which is divided out.
    """
    failures, size = likelihood.sample.exact, likelihood.coefficient_count
    weights = failures.count / failures.count.sum()
    centre = Rows(np.array([failures.log_time @ weights]), np.array([size - 0.5]), (failures.terms @ weights)[:, None])
    log_density, variance = _log_age_at_failure(data, np.exp(_LOG_SHAPES), centre.log_time.item())
    table = np.log(variance) / 2 - centre.count * log_density
    return Prior(centre, lambda log_shape: (size + 1) * log_shape + np.interp(log_shape, _LOG_SHAPES, table))


def _log_age_at_failure(data: LifeData, shapes: Floats, centre: float) -> tuple[Floats, Floats]:
    """Each [shapes], for machines of one rate: its log density at `centre` but for a constant, and its variance."""
    starts, ends = np.sort(np.log(data.entry)), np.sort(np.log(data.lower))
    edges, width = np.linspace(starts[0], ends[-1], _CELLS + 1, retstep=True)

    def sum_past(points: Floats) -> Floats:
        """Σ max(edge - point, 0), at each edge."""
        passed = points.searchsorted(edges)
        return passed * edges - np.append(0.0, points.cumsum())[passed]

    exposure = np.maximum(np.diff(sum_past(starts) - sum_past(ends)), 0)  # ∫ Y dx over each cell
    x = edges[1:] - edges[-1]
    weights = exposure * np.exp(np.outer(shapes, x)) * exprel(-shapes * width)[:, None]
    log_density = shapes * (centre - edges[-1]) - np.log(weights.sum(axis=1))
    weights /= weights.sum(axis=1, keepdims=True)
    within_cell = 1 / (12 / width**2 + shapes**2)  # from a uniform's variance to an exponential's
    return log_density, weights @ x**2 - (weights @ x) ** 2 + within_cell
