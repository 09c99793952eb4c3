"""Whether a likelihood has a finite maximum, decided from the data and not from how far a fit runs.

In (shape·coefficients, shape) each row's z = shape·(ln t - log scale) is linear. There is no maximum exactly when
some direction leaves the z of every exact failure alone, raises none that a unit outlived, and lowers none that a
unit failed before: along it, the likelihood never falls. Finding one is a linear programme.
"""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import null_space

from wearout.core.errors import Refusal
from wearout.core.types import Floats
from wearout.models.parametric.likelihood import Likelihood, Rows
from wearout.numerics.linear_algebra import ZERO, descending_ray
from wearout.terms.design import Design
from wearout.terms.expansion import Factor
from wearout.terms.separation import KEEP_THE_ROWS, separated_terms

FIX_THE_SHAPE = (
    'Set "fixed": {"shape": ...} to a shape known from experience; every answer then rests on it. '
    "The exponential is shape 1, and is right only for a part that does not age."
)


def check_maximum_exists(likelihood: Likelihood, design: Design, without_failures: Sequence[Factor] = ()) -> None:
    """`without_failures` are the levels without failures."""
    direction = _endless_direction(likelihood, free_shape=False)
    if direction is not None:
        raise Refusal("no_finite_estimate", _why_endless(direction[1:], design, without_failures))
    if likelihood.fixed_shape is None and _endless_direction(likelihood, free_shape=True) is not None:
        raise Refusal(
            "no_finite_estimate",
            "The data sets no limit to the shape: the failures could all lie at one time (for their covariates) "
            f"that no unit is known to outlive. {FIX_THE_SHAPE}",
        )


def _why_endless(direction: Floats, design: Design, without_failures: Sequence[Factor]) -> str:
    if np.abs(direction).max(initial=0) < 1e-6:
        return "No unit is known to have survived to any age, so the data sets no lower limit to the life."
    names = separated_terms(design, direction, without_failures)
    return (
        f"The effect of {names} has no finite estimate: a level or one end of the range has no failures, or no known "
        f"survival. With exact failure times, use family cox, which applies Firth's penalty. {KEEP_THE_ROWS}"
    )


def _endless_direction(likelihood: Likelihood, *, free_shape: bool) -> Floats | None:
    sample = likelihood.sample
    centre = np.mean((sample.exact if len(sample.exact) else sample.intervals).log_time)

    def slopes(rows: Rows) -> Floats:
        return (np.vstack([-rows.terms, rows.log_time - centre]) if free_shape else -rows.terms).T

    # A spread-out part of a large table nearly always settles it, at no cost.
    for exact in (sample.exact[:: 1 + len(sample.exact) // 1000], sample.exact):
        free = null_space(np.linalg.qr(slopes(exact), mode="r"), rcond=ZERO)
        if not free.size:
            return None
    pushes = np.vstack([slopes(sample.right_censored), -slopes(sample.intervals)])
    if free_shape:
        pushes = np.vstack([pushes, -np.eye(len(free))[-1]])  # the shape may only grow
    direction = _feasible_ray(pushes @ free)
    return None if direction is None else free @ direction


def _feasible_ray(pushes: Floats) -> Floats | None:
    """A direction d other than 0 with pushes·d ≤ 0. Rows join the programme only once a candidate violates them."""
    pushes = pushes[np.abs(pushes).max(axis=1, initial=0) > ZERO]
    pushes /= np.linalg.norm(pushes, axis=1, keepdims=True)
    level = null_space(np.linalg.qr(pushes, mode="r"), rcond=ZERO)
    if level.size:
        return level[:, 0]
    active, total = pushes[:: 1 + len(pushes) // 1000], pushes.sum(axis=0)
    while (ray := descending_ray(total, active)) is not None:
        violations = pushes @ ray
        if violations.max() <= 10 * ZERO:
            return ray
        if len(active) > len(pushes):
            return None
        active = np.vstack([active, pushes[np.argsort(violations)[-200:]]])
    return None
