"""Whether the partial likelihood rises for ever, decided from the data and not from how far a fit runs.

It does so along a direction in which every failure scores at least as high as all who were at risk with it.
That is a linear programme with a constraint for each such pair; only those that a candidate breaks are added.
"""

import numpy as np

from wearout.core.types import Floats
from wearout.models.cox.partial_likelihood import PartialLikelihood
from wearout.numerics.linear_algebra import ZERO, descending_ray

_ROUNDS = 200
_PAIRS_A_ROUND = 300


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
