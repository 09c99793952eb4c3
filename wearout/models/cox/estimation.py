"""The coefficients of a Cox model and their covariance."""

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

_FLATTENED = 1e-3  # of the information at zero: from here on, the climb may be one that never ends
_UNINFORMED = 1e-10  # of a term's mean square


_ROUNDS = 200
_PAIRS_A_ROUND = 300


class Estimation(NamedTuple):
    design: Design  # without the terms that no risk set can tell apart
    draws: PartialLikelihoodState  # at the estimate
    root: Floats  # root·rootᵀ is the covariance
    tests: Json | None
    penalised: bool = False
    runaway: str | None = None  # the terms that have no finite estimate without the penalty


def estimate(
    sets: RiskSets, design: Design, matrix: Floats, ties: str, penalty: str, without_failures: Sequence[Factor]
) -> Estimation:
    """`matrix` is that of the design, in the order of the data. It is sorted in place, to save a copy."""
    for term in matrix:
        term[:] = term.take(sets.order)
    likelihood = PartialLikelihood(sets, matrix, ties)
    null = likelihood.at(np.zeros(design.size))
    design, combinations = _informed(design, null)
    if combinations is not None:
        likelihood = PartialLikelihood(sets, combinations @ likelihood.terms, ties)
        null = likelihood.at(np.zeros(design.size))
    if not design.size:
        return Estimation(design, null, np.empty((0, 0)), None)

    start, runaway = null.expansion, None
    del null
    try:
        best = _maximum(likelihood, start)
    except _Endless as endless:
        best, runaway = None, separated_terms(design, endless.args[0], without_failures)
    if runaway and penalty == "none":
        raise Refusal(
            "no_finite_estimate",
            f"The effect of {runaway} has no finite estimate: it puts every failure ahead of all who outlived it, as "
            f'when a level has no failures. Use "penalty": "auto" for Firth\'s estimate. {KEEP_THE_ROWS}',
        )
    if penalised := bool(runaway) or penalty == "firth":
        best, gain = _penalised_maximum(likelihood, start)
    elif best is not None:
        gain = best.value - start.value
    if best is None:
        raise Refusal(
            "no_finite_estimate",
            "The terms order the failures so nearly perfectly that the hazard ratios are too large to compute. "
            "See whether a covariate was derived from the time, or has wild values.",
        )
    information = best.expansion.information
    tests = {
        "likelihood_ratio": chi_square_test(2 * gain, design.size),
        "wald": chi_square_test(float(best.coefficients @ information @ best.coefficients), design.size),
        "score": chi_square_test(np.sum((start.score @ _root(start.information)) ** 2), design.size),
    }
    return Estimation(design, best, _root(information), tests, penalised, runaway)


class _Endless(Exception):
    """The partial likelihood rises for ever along this direction."""


def _maximum(likelihood: PartialLikelihood, start: QuadraticExpansion) -> PartialLikelihoodState | None:
    root, latest, known_finite = _root(start.information), None, False

    def decide() -> None:
        nonlocal known_finite
        if not known_finite and (direction := endless_direction(likelihood, start.score)) is not None:
            raise _Endless(direction)
        known_finite = True

    def expand(coefficients: Floats) -> QuadraticExpansion:
        nonlocal latest
        if latest is None and not coefficients.any():
            return start
        latest = likelihood.at(coefficients)
        expansion = latest.expansion
        if expansion.finite and np.linalg.eigvalsh(root.T @ expansion.information @ root)[0] < _FLATTENED:
            decide()
        return expansion

    maximum = maximise(expand, np.zeros(len(root)))
    if maximum is None:
        decide()
        return None
    return latest or likelihood.at(maximum.point)


def _penalised_maximum(
    likelihood: PartialLikelihood, start: QuadraticExpansion
) -> tuple[PartialLikelihoodState | None, float]:
    """Firth's estimate and its gain over zero. Quasi-Newton: the penalty bends as much as the likelihood does."""
    here, root = likelihood.at(np.zeros(len(start.score))), _root(start.information)
    floor = here.firth()[0]

    def loss(step: Floats, origin: Floats, root: Floats) -> tuple[float, Floats]:
        value, score = likelihood.at(origin + root @ step).firth()
        return (floor - value, -score @ root) if np.isfinite(value + score.sum()) else (np.inf, np.zeros(len(step)))

    for _ in range(8):  # each round starts anew, in the standard errors of where the last one ended
        found = minimize(loss, np.zeros(len(root)), (here.coefficients, root), jac=True, method="BFGS", tol=1e-8)
        here = likelihood.at(here.coefficients + root @ found.x)
        root, (value, score) = _root(here.expansion.information), here.firth()
        if np.sum((score @ root) ** 2) < 1e-10 + 1e-13 * abs(floor):
            return here, value - floor
    return None, 0.0


def _root(information: Floats) -> Floats:
    curvatures, axes = np.linalg.eigh(information)
    return axes / np.sqrt(curvatures)


def _informed(design: Design, null: PartialLikelihoodState) -> tuple[Design, Floats | None]:
    """Drop each term that repeats earlier ones within every risk set, such as one that only follows the clock.

    Also gives the new matrix's rows as combinations of the old one's, or None if nothing changes.
    """
    information = null.expansion.information
    squares = np.maximum(np.diag(information) + np.diag(gram(null.term_means, null.weights)), 1e-10)
    kept, directions = np.zeros(design.size, bool), np.eye(design.size)
    for index, direction in enumerate(directions):
        earlier = directions[kept]
        direction -= (earlier @ (information @ direction)) @ earlier
        left = direction @ information @ direction
        kept[index] = left > _UNINFORMED * squares[index]
        direction /= np.sqrt(left) if kept[index] else 1.0
    if kept.all():
        return design, None
    flat, columns = directions[~kept], np.flatnonzero(design.kept)[~kept]
    aliases = flat @ design.basis
    # A later term was whitened against the dropped ones; adding flat directions takes them out of it again.
    combinations = np.eye(design.size)[kept] - design.basis[kept][:, columns] @ np.linalg.solve(
        aliases[:, columns], flat
    )
    still_kept = design.kept.copy()
    still_kept[columns] = False
    in_order = np.argsort(np.append(np.flatnonzero(~design.kept), columns))
    aliases = np.vstack([design.aliases, aliases])[in_order]
    return replace(design, kept=still_kept, basis=combinations @ design.basis, aliases=aliases), combinations


def endless_direction(likelihood: PartialLikelihood, null_score: Floats) -> Floats | None:
    """Such a direction, if there is one. It must also climb from zero, where the score is `null_score`."""
    sets, terms = likelihood.sets, likelihood.terms
    if not null_score.any():
        return None
    failures = np.flatnonzero(sets.failed)
    pairs, direction = np.empty((0, len(terms))), np.sign(null_score)
    for _ in range(_ROUNDS):
        scores = direction @ terms
        ranked = np.argsort(scores)
        ranks = np.empty(len(scores))
        ranks[ranked] = np.arange(len(scores))
        rivals = ranked[sets.at_risk(ranks, np.maximum).astype(np.intp)][sets.last[failures]]
        excess = scores[rivals] - scores[failures]
        broken = np.flatnonzero(excess > ZERO)
        if not len(broken):
            return direction
        worst = broken[np.argsort(-excess[broken])[:: 1 + len(broken) // _PAIRS_A_ROUND]]
        gaps = (terms[:, rivals[worst]] - terms[:, failures[worst]]).T
        pairs = np.vstack([pairs, gaps / np.minimum(np.linalg.norm(gaps, axis=1, keepdims=True), 1)])
        if (ray := descending_ray(-null_score / np.abs(null_score).max(), pairs)) is None:
            return None
        direction = ray
    return None
