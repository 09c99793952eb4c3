"""The perturbations at which Wald and calibrated bounds evaluate a model of one or more independent fits.

Each fit gets z as [sets, its dimension], and set 0 is always the estimate.
"""

from collections.abc import Mapping, Sequence

import numpy as np
from scipy.special import ndtri

from wearout.core.types import Floats, Ints
from wearout.life.uncertainty import DRAWS, Perturbations, Uncertainty


def wald_perturbations(fits: Sequence[Uncertainty]) -> Perturbations:
    """Set 1 is the likelihood's maximum. Each later set is one small step from it, along one axis of one fit."""
    if len(fits) == 1:
        return {fits[0].key: fits[0].wald_points}
    sets = 2 + sum(fit.dimension for fit in fits)
    perturbations = {}
    first_step = 2
    for fit in fits:
        rows = np.ones(sets, int)  # it stays at its maximum while the others step
        rows[0] = 0
        rows[first_step : first_step + fit.dimension] = 2 + np.arange(fit.dimension)
        perturbations[fit.key] = fit.wald_points[rows]
        first_step += fit.dimension
    return perturbations


def drawn_perturbations(fits: Sequence[Uncertainty], methods: Mapping[str, str]) -> Perturbations:
    """Sets 1 to `DRAWS` are each fit's calibrated draws, or normal ones where its method is another."""
    perturbations = {}
    for index, fit in enumerate(fits):
        is_calibrated = fit.draws is not None and methods[fit.key] == "calibrated"
        points = fit.calibrated_points if is_calibrated else _normal_points(fit, index)
        if index > 0:  # draws are stored in order, so two fits' would otherwise rise and fall together
            points = np.vstack([points[0], _shuffled(points[1:], index)])
        perturbations[fit.key] = points
    return perturbations


def floor_perturbations(fits: Sequence[Uncertainty], deviations: float) -> Perturbations:
    """Set 1 raises every floor of a step curve to its bound, and later sets raise some. Empty if there is none.

    A difference is greatest when only one side is raised. So each binary digit of the floors' numbers gives a set that
    raises those with a 1 and a set that raises those with a 0, which parts any two floors.
    """
    floors = sum(fit.floor_axes for fit in fits)
    if not floors:
        return {}
    digits = [np.arange(floors) // 2**place % 2 for place in range((floors - 1).bit_length())]
    raised = np.array([np.zeros(floors), np.ones(floors), *digits, *(1 - digit for digit in digits)])
    perturbations = {}
    for fit in fits:
        if fit.floor_axes:
            own, raised = np.hsplit(raised, [fit.floor_axes])
            perturbations[fit.key] = np.hstack([np.zeros((len(own), fit.dimension - fit.floor_axes)), deviations * own])
    return perturbations


def select_sets(perturbations: Perturbations, sets: slice | Ints) -> Perturbations:
    return {key: points[sets] for key, points in perturbations.items()}


def _normal_points(fit: Uncertainty, seed: int) -> Floats:
    """[1 + DRAWS, dimension]: the estimate, and a Latin hypercube sample of N(centre, I)."""
    normal_scores = ndtri(np.arange(1, DRAWS + 1) / (DRAWS + 1))
    axes = [_shuffled(normal_scores, seed, axis) for axis in range(fit.dimension)]
    return np.vstack([np.zeros(fit.dimension), fit.centre + np.column_stack(axes)])


def _shuffled(values: Floats, *seed: int) -> Floats:
    # RandomState's stream is frozen across NumPy releases, as a version's answers must be.
    random = np.random.RandomState([len(seed), *seed])
    return values[random.permutation(len(values))]
