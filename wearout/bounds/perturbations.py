"""The perturbations at which Wald and calibrated bounds evaluate a model of one or more independent fits.

Each fit gets z as [sets, its dimension], and set 0 is always the estimate.
"""

from collections.abc import Mapping, Sequence
from functools import lru_cache

import numpy as np
from scipy.special import ndtri

from wearout.core.types import Floats, Ints
from wearout.life.uncertainty import DRAWS, Perturbations, Uncertainty

_NORMAL_SCORES = ndtri(np.arange(1, DRAWS + 1) / (DRAWS + 1))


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
    return {fit.key: drawn_points(fit, methods[fit.key], index) for index, fit in enumerate(fits)}


def drawn_points(fit: Uncertainty, method: str, index: int) -> Floats:
    """[1 + DRAWS, dimension]. Those of fits with different `index` are independent."""
    if fit.draws is not None and method == "calibrated":
        points = fit.calibrated_points
    else:
        points = np.vstack([np.zeros(fit.dimension), fit.centre + _latin_hypercube(fit.dimension, index)])
    if index > 0:  # draws are stored in order, so two fits' would otherwise rise and fall together
        points = np.vstack([points[0], points[1:][_permutation(index)]])
    return points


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


def _latin_hypercube(dimension: int, seed: int) -> Floats:
    """[DRAWS, dimension]: a sample of N(0, I)."""
    return np.column_stack([_NORMAL_SCORES[_permutation(seed, axis)] for axis in range(dimension)])


@lru_cache(maxsize=64)
def _permutation(*seed: int) -> Ints:
    # RandomState's stream is frozen across NumPy releases, as a version's answers must be.
    return np.random.RandomState([len(seed), *seed]).permutation(DRAWS)
