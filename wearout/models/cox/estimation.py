"""The coefficients of a Cox model, their covariance, and the three classical tests of β = 0.

Newton's method finds the maximum of the partial likelihood. Where there is none (monotone likelihood), Firth's
penalised likelihood gives a finite estimate.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from wearout.core.errors import Refusal
from wearout.core.types import Floats, Json
from wearout.data.risk_sets import RiskSets
from wearout.models.cox.partial_likelihood import PartialLikelihood, PartialLikelihoodState
from wearout.numerics.inference import chi_square_test
from wearout.numerics.linear_algebra import ZERO, descending_ray, gram
from wearout.numerics.newton import QuadraticExpansion, maximise
from wearout.terms.design import Design
from wearout.terms.expansion import Factor
from wearout.terms.separation import KEEP_THE_ROWS, separated_terms

_NEARLY_FLAT = 1e-3  # of the information at β = 0: below this, the likelihood may be monotone
_NO_INFORMATION = 1e-10  # of a term's mean square
_FIRTH_ROUNDS = 8
_SEPARATION_ROUNDS = 200
_CONSTRAINTS_PER_ROUND = 300


class Estimation(NamedTuple):
    design: Design  # without the terms that no risk set can tell apart
    state: PartialLikelihoodState  # at the estimate
    cov_factor: Floats  # L, where L·Lᵀ is the covariance
    tests: Json | None
    penalised: bool = False
    separated: str | None = None  # the terms that have no finite estimate without the penalty


def estimate(
    sets: RiskSets, design: Design, matrix: Floats, ties: str, penalty: str, without_failures: Sequence[Factor]
) -> Estimation:
    """`matrix` is the design's, as [terms, rows] in the order of the data. It is sorted in place, to save a copy."""
    for term in matrix:
        term[:] = term.take(sets.order)
    likelihood = PartialLikelihood(sets, matrix, ties)
    null_state = likelihood.at(np.zeros(design.size))
    design, combinations = _without_aliased_terms(design, null_state)
    if combinations is not None:
        likelihood = PartialLikelihood(sets, combinations @ likelihood.terms, ties)
        null_state = likelihood.at(np.zeros(design.size))
    if not design.size:
        return Estimation(design, null_state, np.empty((0, 0)), None)
    null = null_state.expansion
    del null_state  # its arrays are as large as the data

    best = None
    separated = None
    try:
        best = _maximum(likelihood, null)
    except _MonotoneLikelihood as monotone:
        separated = separated_terms(design, monotone.direction, without_failures)
    if separated and penalty == "none":
        raise Refusal(
            "no_finite_estimate",
            f"The effect of {separated} has no finite estimate: it separates the failures from the survivors "
            f"perfectly, as when a level has no failures. Use penalty: auto for Firth's estimate. {KEEP_THE_ROWS}",
        )
    penalised = bool(separated) or penalty == "firth"
    if penalised:
        best, gain = _firth_maximum(likelihood, null)
    elif best is not None:
        gain = best.log_likelihood - null.value
    if best is None:
        raise Refusal(
            "no_finite_estimate",
            "The covariates predict the order of the failures so nearly perfectly that the hazard ratios are too "
            "large to compute. See whether a covariate was derived from the time, or has outliers.",
        )

    information = best.expansion.information
    tests = {
        "likelihood_ratio": chi_square_test(2 * gain, design.size),
        "wald": chi_square_test(float(best.coefficients @ information @ best.coefficients), design.size),
        "score": chi_square_test(np.sum((null.score @ _cov_factor(null.information)) ** 2), design.size),
    }
    return Estimation(design, best, _cov_factor(information), tests, penalised, separated)


class _MonotoneLikelihood(Exception):
    """The partial likelihood rises for ever along `direction`."""

    def __init__(self, direction: Floats) -> None:
        self.direction = direction


def _maximum(likelihood: PartialLikelihood, null: QuadraticExpansion) -> PartialLikelihoodState | None:
    """By Newton's method from β = 0. The costly test for separation is made only if the likelihood flattens."""
    null_factor = _cov_factor(null.information)
    latest = None
    has_maximum = False

    def check_for_separation() -> None:
        nonlocal has_maximum
        direction = None if has_maximum else _separating_direction(likelihood, null.score)
        if direction is not None:
            raise _MonotoneLikelihood(direction)
        has_maximum = True

    def expand(coefficients: Floats) -> QuadraticExpansion:
        nonlocal latest
        if latest is None and not coefficients.any():
            return null
        latest = likelihood.at(coefficients)
        expansion = latest.expansion
        if expansion.finite:
            relative_information = null_factor.T @ expansion.information @ null_factor
            if np.linalg.eigvalsh(relative_information)[0] < _NEARLY_FLAT:
                check_for_separation()
        return expansion

    maximum = maximise(expand, np.zeros(len(null_factor)))
    if maximum is None:
        check_for_separation()
        return None
    return latest or likelihood.at(maximum.point)


def _firth_maximum(
    likelihood: PartialLikelihood, null: QuadraticExpansion
) -> tuple[PartialLikelihoodState | None, float]:
    """Firth's estimate, and its gain in penalised log-likelihood over β = 0.

    By BFGS, since the penalty bends as much as the likelihood does and its second derivatives are costly. Each round
    starts anew, in the standard errors of the point where the last one ended.
    """
    state = likelihood.at(np.zeros(len(null.score)))
    null_value = state.firth()[0]
    cov_factor = _cov_factor(null.information)

    def loss(z: Floats, origin: Floats, cov_factor: Floats) -> tuple[float, Floats]:
        value, score = likelihood.at(origin + cov_factor @ z).firth()
        if not np.isfinite(value + score.sum()):
            return np.inf, np.zeros(len(z))
        return null_value - value, -score @ cov_factor

    for _ in range(_FIRTH_ROUNDS):
        start = np.zeros(len(cov_factor))
        found = minimize(loss, start, (state.coefficients, cov_factor), jac=True, method="BFGS", tol=1e-8)
        state = likelihood.at(state.coefficients + cov_factor @ found.x)
        cov_factor = _cov_factor(state.expansion.information)
        value, score = state.firth()
        if np.sum((score @ cov_factor) ** 2) < 1e-10 + 1e-13 * abs(null_value):
            return state, value - null_value
    return None, 0.0


def _cov_factor(information: Floats) -> Floats:
    """L, where L·Lᵀ is the inverse of the information."""
    eigenvalues, eigenvectors = np.linalg.eigh(information)
    return eigenvectors / np.sqrt(eigenvalues)


def _without_aliased_terms(design: Design, null: PartialLikelihoodState) -> tuple[Design, Floats | None]:
    """Drop each term that repeats earlier ones within every risk set, such as one that only follows the clock.

    By Gram-Schmidt, with the information as the inner product. Also gives the new matrix's rows as combinations of the
    old one's, or None if nothing changes.
    """
    information = null.expansion.information
    mean_squares = np.maximum(np.diag(information) + np.diag(gram(null.term_means, null.weights)), 1e-10)
    kept = np.zeros(design.size, bool)
    directions = np.eye(design.size)
    for index, direction in enumerate(directions):
        earlier = directions[kept]
        direction -= (earlier @ (information @ direction)) @ earlier
        own_information = direction @ information @ direction
        if own_information > _NO_INFORMATION * mean_squares[index]:
            kept[index] = True
            direction /= np.sqrt(own_information)
    if kept.all():
        return design, None

    flat_directions = directions[~kept]
    dropped = np.flatnonzero(design.kept)[~kept]  # counted among all the design's terms
    new_aliases = flat_directions @ design.basis
    # A later term was whitened against the dropped ones; adding flat directions takes them out of it again.
    to_remove = np.linalg.solve(new_aliases[:, dropped], flat_directions)
    combinations = np.eye(design.size)[kept] - design.basis[kept][:, dropped] @ to_remove
    still_kept = design.kept.copy()
    still_kept[dropped] = False
    in_order = np.argsort(np.append(np.flatnonzero(~design.kept), dropped))
    aliases = np.vstack([design.aliases, new_aliases])[in_order]
    return replace(design, kept=still_kept, basis=combinations @ design.basis, aliases=aliases), combinations


def _separating_direction(likelihood: PartialLikelihood, null_score: Floats) -> Floats | None:
    """A direction b along which the likelihood rises for ever, if there is one.

    It needs null_score·b > 0, and b·x_i ≥ b·x_j for each failure i and every j in its risk set. That is a linear
    programme with a constraint for each such pair, so constraints are added only as they are found broken.
    """
    if not null_score.any():
        return None
    sets = likelihood.sets
    terms = likelihood.terms
    failures = np.flatnonzero(sets.failed)
    constraints = np.empty((0, len(terms)))
    direction = np.sign(null_score)
    for _ in range(_SEPARATION_ROUNDS):
        log_risk = direction @ terms
        by_risk = np.argsort(log_risk)
        ranks = np.empty(len(log_risk))
        ranks[by_risk] = np.arange(len(log_risk))
        riskiest_by_step = by_risk[sets.at_risk(ranks, np.maximum).astype(np.intp)]
        riskiest = riskiest_by_step[sets.last_step[failures]]
        excess = log_risk[riskiest] - log_risk[failures]
        broken = np.flatnonzero(excess > ZERO)
        if not len(broken):
            return direction

        stride = 1 + len(broken) // _CONSTRAINTS_PER_ROUND
        chosen = broken[np.argsort(-excess[broken])[::stride]]
        gaps = (terms[:, riskiest[chosen]] - terms[:, failures[chosen]]).T
        lengths = np.linalg.norm(gaps, axis=1, keepdims=True)
        constraints = np.vstack([constraints, gaps / np.minimum(lengths, 1)])
        ray = descending_ray(-null_score / np.abs(null_score).max(), constraints)
        if ray is None:
            return None
        direction = ray
    return None
