"""The uncertainty of a power law fit, widened for machines that differ and for failures that come in batches.

The Poisson estimate of the fleet's mean stays right for those, but its covariance V does not. It becomes the sum of

    batch_size·V
    φ·V·(Σ g·gᵀ)·V    for frailty of variance φ, where g is the gradient of a machine's expected failures
    what the sandwich V·(Σ u·uᵀ)·V has beyond those two, where u is a machine's score (Lawless and Nadeau)

The sandwich assumes nothing, but needs many machines, and is too small in the samples that lack a bad one. The frailty
term needs only two, and its draws carry the uncertainty of φ as Student's t does that of a variance.

All is worked in the Poisson fit's perturbations z, where V is the identity.
"""

from dataclasses import replace

import numpy as np

from wearout.core.types import Floats
from wearout.diagnostics.mean_cumulative import ROBUST_FROM_MACHINES
from wearout.life.dispersion import Dispersion
from wearout.life.uncertainty import DRAWS
from wearout.models.parametric.model import FitUncertainty
from wearout.models.repairable.machines import Machines

_MACHINES_PER_PARAMETER = 5  # for the sandwich
_WALD_FROM_MACHINES = 200  # that failed
_EDGEWORTH_SHIFT = 0.8  # z²/6 + 1/3, at the normal quantile z of 95%


def widened(poisson: FitUncertainty, machines: Machines, dispersion: Dispersion) -> FitUncertainty:
    """It has no likelihood-ratio bounds, unless there was nothing to allow for."""
    batch_size, frailty_variances = dispersion
    if batch_size == 1 and frailty_variances is None:
        return poisson
    size = poisson.cov_factor.shape[1]
    to_z = poisson.cov_factor[:size].T  # takes a gradient in the parameters to one in z

    gradients = to_z @ machines.expected_gradients()
    by_frailty = gradients @ gradients.T
    covariance = batch_size * np.eye(size) + dispersion.frailty_variance * by_frailty
    excess_root = np.zeros((size, size))
    if len(machines) >= max(ROBUST_FROM_MACHINES, _MACHINES_PER_PARAMETER * size):
        scores = to_z @ machines.scores()
        excess_root = _root(scores @ scores.T - covariance)
    # Upper triangular, like the Poisson fit's factor, so that only the last axis of z moves the shape.
    factor = np.flip(np.linalg.cholesky(np.flip(covariance + excess_root @ excess_root.T)))

    draws = None
    if poisson.draws is not None:
        # RandomState's stream is frozen across NumPy releases, so a table always gives the same draws.
        of_frailty, of_excess = np.random.RandomState(1).standard_normal((2, DRAWS, size))
        draws = np.sqrt(batch_size) * poisson.draws + of_excess @ excess_root.T
        if frailty_variances is not None:
            draws += np.sqrt(frailty_variances)[:, None] * (of_frailty @ _root(by_frailty).T)
            draws += frailty_variances[:, None] * _skew_correction(machines, gradients)
        draws = np.linalg.solve(factor, draws.T).T
    has_many = np.count_nonzero(machines.failures) >= _WALD_FROM_MACHINES
    auto = poisson.auto if has_many or draws is None else "calibrated"
    return replace(poisson, cov_factor=poisson.cov_factor @ factor, draws=draws, auto=auto, sample=None)


def _skew_correction(machines: Machines, gradients: Floats) -> Floats:
    """The z by which a draw moves for each unit of its φ.

    Frailty is skewed, so a sample that lacks bad machines has both too low a rate and too little scatter. For m like
    machines, the Edgeworth expansion of the studentised mean moves both 5% bounds on ln M up by 0.8·φ / m.
    """
    shares = machines.expected / machines.expected.sum()
    raising_log_mean_by_one = gradients.sum(axis=1)
    return _EDGEWORTH_SHIFT * (shares @ shares) * raising_log_mean_by_one


def _root(symmetric: Floats) -> Floats:
    """The symmetric R with R·Rᵀ = the matrix, less its negative eigenvalues."""
    eigenvalues, eigenvectors = np.linalg.eigh(symmetric)
    return eigenvectors * np.sqrt(np.maximum(eigenvalues, 0)) @ eigenvectors.T
