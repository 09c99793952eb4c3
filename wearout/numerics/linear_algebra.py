"""Weighted Gram matrices, and the linear programme that shows a likelihood to have no finite maximum."""

import numpy as np
from scipy.optimize import linprog

from wearout.core.types import Floats

ZERO = 1e-9  # in standard deviations of the terms
_BLOCK = 4096


def descending_ray(slope: Floats, limits: Floats) -> Floats | None:
    """A direction d with slope·d < 0 and limits·d ≤ 0, if there is one. `limits` is [constraints, dimension]."""
    options = {"primal_feasibility_tolerance": ZERO / 10}
    best = linprog(slope, A_ub=limits, b_ub=np.zeros(len(limits)), bounds=(-1, 1), options=options)
    # A true ray reaches the edge of the box; a shorter one is rounding.
    is_ray = best.success and best.fun <= -ZERO and np.abs(best.x).max() >= 0.5
    return best.x if is_ray else None


def gram(left: Floats, weights: Floats, right: Floats | None = None) -> Floats:
    """left · diag(weights) · rightᵀ, for matrices [terms, rows], in blocks that stay in cache."""
    right = left if right is None else right
    total = np.zeros((len(left), len(right)))
    for first in range(0, len(weights), _BLOCK):
        block = slice(first, first + _BLOCK)
        total += (left[:, block] * weights[block]) @ right[:, block].T
    return total


def leverages(terms: Floats, weights: Floats) -> Floats:
    """[rows]: the hat values w·xᵀ·(Σ w·x·xᵀ)⁻¹·x of a weighted regression on `terms` [terms, rows]."""
    return weights * np.einsum("ir,ir->r", terms, np.linalg.pinv(gram(terms, weights)) @ terms)
