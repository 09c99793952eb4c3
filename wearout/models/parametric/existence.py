"""Whether a likelihood has a finite maximum, decided from the data and not from how far a fit runs.

Each row's z = shape·(ln t - β·x) is linear in (shape·β, shape). The likelihood is monotone, and so has no maximum,
along a direction in those parameters that

    leaves z unchanged at every exact failure,
    raises z at no age that a unit is known to have survived, and
    lowers z at no age that a unit is known to have failed before.

This is separation, as in logistic regression. Finding such a direction is a linear programme.
"""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import null_space

from wearout.core.errors import Refusal
from wearout.core.types import Floats
from wearout.models.parametric.likelihood import Likelihood, Rows, Sample
from wearout.numerics.linear_algebra import ZERO, descending_ray
from wearout.terms.design import Design
from wearout.terms.expansion import Factor
from wearout.terms.separation import KEEP_THE_ROWS, separated_terms

FIX_THE_SHAPE = (
    "Set fixed.shape to a shape known from experience; every answer then depends on it. The exponential is shape 1, "
    "and is right only for a part that does not age."
)

_FIRST_ROWS = 1000  # about so many, spread over a large table, nearly always settle the question
_ADDED_ROWS = 200  # in each further round of the linear programme
_NO_EFFECT = 1e-6  # a coefficient's part in a direction whose length is about 1


def check_maximum_exists(likelihood: Likelihood, design: Design, without_failures: Sequence[Factor] = ()) -> None:
    """Refuse a monotone likelihood. The message names the levels `without_failures`, if terms are the cause."""
    direction = monotone_direction(likelihood.sample, free_shape=False)
    if direction is not None:
        raise Refusal("no_finite_estimate", _explain(direction[1:], design, without_failures))
    if likelihood.fixed_shape is None and monotone_direction(likelihood.sample, free_shape=True) is not None:
        raise Refusal(
            "no_finite_estimate",
            "The shape cannot be estimated, because the data shows no scatter in life. That happens when the failures "
            "(at each test condition) share one age or one inspection interval, and no unit is known to have run "
            f"longer. {FIX_THE_SHAPE}",
        )


def _explain(direction: Floats, design: Design, without_failures: Sequence[Factor]) -> str:
    """`direction` is that of the terms' coefficients, without the intercept."""
    if np.abs(direction).max(initial=0) < _NO_EFFECT:
        return (
            "No unit is known to have survived to any age: all were found already failed (left-censored). "
            "So life cannot be estimated. Add the survivors, or inspect earlier."
        )
    names = separated_terms(design, direction, without_failures)
    return (
        f"The effect of {names} has no finite estimate: a level, or one end of its range, has no failures, or only "
        "units that were found already failed. With exact failure times, use family cox, which applies Firth's "
        f"penalty. {KEEP_THE_ROWS}"
    )


def monotone_direction(sample: Sample, *, free_shape: bool) -> Floats | None:
    """A direction in shape·β, and in the shape if that is free, along which the likelihood never falls."""
    failures = sample.exact if len(sample.exact) else sample.intervals
    mean_log_time = np.mean(failures.log_time)

    def z_gradient(rows: Rows) -> Floats:
        """[rows, parameters]"""
        if free_shape:
            return np.vstack([-rows.terms, rows.log_time - mean_log_time]).T
        return -rows.terms.T

    some_exact = sample.exact[:: 1 + len(sample.exact) // _FIRST_ROWS]
    for exact in (some_exact, sample.exact):
        basis = _null_space(z_gradient(exact))  # of the directions that leave these failures' z unchanged
        if not basis.size:
            return None
    constraints = np.vstack([z_gradient(sample.right_censored), -z_gradient(sample.intervals)])
    if free_shape:
        shape_may_only_grow = -np.eye(len(basis))[-1]
        constraints = np.vstack([constraints, shape_may_only_grow])
    direction = _feasible_direction(constraints @ basis)
    return None if direction is None else basis @ direction


def _feasible_direction(constraints: Floats) -> Floats | None:
    """A direction d other than 0 with constraints·d ≤ 0, by constraint generation.

    The programme minimises the sum of constraints·d. It starts with some rows, and adds those that d violates most.
    """
    constraints = constraints[np.abs(constraints).max(axis=1, initial=0) > ZERO]
    constraints /= np.linalg.norm(constraints, axis=1, keepdims=True)
    unconstrained = _null_space(constraints)
    if unconstrained.size:
        return unconstrained[:, 0]
    objective = constraints.sum(axis=0)
    active = constraints[:: 1 + len(constraints) // _FIRST_ROWS]
    while True:
        direction = descending_ray(objective, active)
        if direction is None:
            return None
        violations = constraints @ direction
        if violations.max() <= 10 * ZERO:
            return direction
        if len(active) > len(constraints):
            return None
        active = np.vstack([active, constraints[np.argsort(violations)[-_ADDED_ROWS:]]])


def _null_space(matrix: Floats) -> Floats:
    """[columns, nullity]. The R of a QR decomposition has the same null space, and is small however many the rows."""
    return null_space(np.linalg.qr(matrix, mode="r"), rcond=ZERO)
