"""The shifts at which Wald and calibrated bounds evaluate a model. Row 0 is always the estimate."""

from collections.abc import Mapping, Sequence

import numpy as np
from scipy.special import ndtri

from wearout.core.types import Floats, Ints
from wearout.life.uncertainty import DRAWS, Perturbations, Uncertainty


def wald_perturbations(fits: Sequence[Uncertainty]) -> Perturbations:
    """Row 1 is the likelihood's maximum, and each later row one small step from it."""
    perturbations, before, after = {}, 0, sum(fit.dimension for fit in fits)
    for fit in fits:
        after -= fit.dimension
        own = fit.wald_points
        if before or after:  # it stays at its maximum while the others step
            own = own[np.r_[0, np.ones(before, int), 1 : len(own), np.ones(after, int)]]
        perturbations[fit.key] = own
        before += fit.dimension
    return perturbations


def drawn_perturbations(fits: Sequence[Uncertainty], methods: Mapping[str, str]) -> Perturbations:
    """Each fit's calibrated draws, or normal ones, paired so that different fits are independent."""
    perturbations = {}
    for place, fit in enumerate(fits):
        if fit.draws is not None and methods[fit.key] == "calibrated":
            own = fit.calibrated_points
        else:
            scores = ndtri(np.arange(1, DRAWS + 1) / (DRAWS + 1))
            draws = fit.centre + np.column_stack([_shuffled(scores, place, axis) for axis in range(fit.dimension)])
            own = np.vstack([np.zeros(fit.dimension), draws])
        perturbations[fit.key] = np.vstack([own[0], _shuffled(own[1:], place)]) if place else own
    return perturbations


def select_sets(perturbations: Perturbations, variants: slice | Ints) -> Perturbations:
    return {key: rows[variants] for key, rows in perturbations.items()}


def _shuffled(values: Floats, *seed: int) -> Floats:
    # RandomState's stream is frozen across NumPy releases, as a version's answers must be.
    return values[np.random.RandomState([len(seed), *seed]).permutation(len(values))]
