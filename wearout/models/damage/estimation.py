"""Maximum likelihood under cumulative exposure, and the draws for its calibrated bounds.

The log-likelihood is not concave: in a step-stress test, wear-out and a rising load both make failures come late.
So Newton's method starts from each explanation, and the higher maximum stands.
"""

from dataclasses import replace

import numpy as np
from scipy.linalg import null_space
from scipy.special import chdtri

from wearout.core.errors import Refusal
from wearout.core.types import Floats
from wearout.data.life_data import LifeData
from wearout.families import FAMILIES
from wearout.models.damage.likelihood import ExposureLikelihood
from wearout.models.parametric.calibration import (
    FEW_PROPOSALS,
    FEW_ROWS,
    MANY_PROPOSALS,
    WALD_FROM_FAILURES,
    log_shape_prior,
    normal_draws,
    time_censoring_correction,
)
from wearout.models.parametric.estimation import MaximumLikelihood, at_maximum, on_plateau, starting_point
from wearout.models.parametric.existence import FIX_THE_SHAPE, monotone_direction
from wearout.models.parametric.likelihood import Sample
from wearout.models.parametric.sampling import sample_posterior
from wearout.numerics.newton import Maximum, QuadraticExpansion, maximise
from wearout.terms.design import Design
from wearout.terms.separation import separated_terms

_NO_EFFECT = 1e-6  # a part of a direction whose length is about 1
_FAR = 60.0  # in log scale: an episode then adds no exposure
_LEAST_DROP = chdtri(1, 0.001) / 2  # of the log-likelihood, at an infinite effect, for the data to rule that out
_MOST_WORK = 50_000  # episodes, times the family's cost

# One schedule of rising loads confounds the shape with the slope. Bounds from the prior of a steady fit then lie too
# high and too close. These two corrections were set by simulation: see benchmarks/coverage.py.
_SHAPE_POWER = 0.4  # a further power of the shape in the prior
_TEMPERING_FAILURES = 4  # with r failures, the likelihood is raised to the power r / (r + this)


def estimate(likelihood: ExposureLikelihood, by_episode: Sample, design: Design) -> MaximumLikelihood:
    """Refuses where there is no finite maximum. `by_episode` is the same table with each row at its own load."""
    climbs = [maximise(likelihood.expand, start, likelihood.take_step) for start in _starting_points(likelihood)]
    peaks = [each for each in climbs if each is not None and not on_plateau(likelihood, each)]
    best = max(peaks, key=lambda peak: peak.expansion.value, default=None)

    # A load at which nothing failed may still show its effect, by the damage that it leaves. So separation alone does
    # not refuse a table.
    direction = monotone_direction(by_episode, free_shape=False)
    is_separated = direction is not None and np.abs(direction[1:]).max(initial=0) > _NO_EFFECT
    if direction is not None and is_separated and (best is None or _allows_limit(likelihood, best, direction)):
        detail = (
            f"The effect of {separated_terms(design, direction[1:], ())} has no finite estimate: no unit failed at a "
            "level or at one end of the range, and the data does not show that time spent there did any damage. The "
            "test needs failures at that load, or units that spent very different times at it before their next load."
        )
        raise Refusal("no_finite_estimate", detail)
    if best is None:
        detail = "The fit has no finite estimate: the data cannot separate the effect of the load from that of age."
        advice = FIX_THE_SHAPE if likelihood.fixed_shape is None else "It needs more failures, at several loads."
        raise Refusal("no_finite_estimate", f"{detail} {advice}")
    return at_maximum(best)


def _starting_points(likelihood: ExposureLikelihood) -> list[Floats]:
    """Age explains all, with no effect of the terms; and the terms explain all, with a constant hazard."""
    exponential = replace(likelihood, family=FAMILIES["exponential"], fixed_shape=1.0)
    found = maximise(exponential.expand, starting_point(exponential), tolerance=1e-3)
    starts = [starting_point(likelihood)]
    if found is not None:
        starts.append(np.append(found.point, 0.0)[: len(starts[0])])
    return starts


def _allows_limit(likelihood: ExposureLikelihood, best: Maximum, direction: Floats) -> bool:
    """Whether the profile likelihood is nearly as high infinitely far along a direction of β as at its maximum."""
    changes = direction @ likelihood.histories.survived.terms
    if changes.max() < _NO_EFFECT:
        return True
    along = np.append(direction, 0.0)[: len(best.point)]
    far = best.point + along * _FAR / changes.max()
    across = null_space(along[None])

    def expand(offset: Floats) -> QuadraticExpansion:
        value, score, information = likelihood.expand(far + across @ offset)
        return QuadraticExpansion(value, score @ across, across.T @ information @ across)

    limit = maximise(expand, np.zeros(across.shape[1]), tolerance=1e-2)
    return limit is None or limit.expansion.value > best.expansion.value - _LEAST_DROP


def calibrated_draws(
    lives: LifeData, likelihood: ExposureLikelihood, mle: MaximumLikelihood, *, nearly_normal: bool
) -> Floats | None:
    """As for steady loads, whose prior is used here with each unit at its mean load. `lives` has a row for each."""
    work = len(likelihood.histories.survived.duration) * likelihood.family.cost
    if nearly_normal and work > FEW_ROWS:
        return normal_draws(mle)
    if lives.failures < len(mle.parameters) or work > _MOST_WORK:
        return None

    steady, matrix = likelihood.histories.as_steady(lives, mle.parameters[: likelihood.coefficient_count])
    pseudo_failure, shape_power = time_censoring_correction(steady, matrix, likelihood, mle.parameters)
    no_rows = pseudo_failure[:0]
    prior = Sample(pseudo_failure, no_rows, pseudo_failure, no_rows, interval_starts=np.empty(0), constant=0.0)
    proper_prior = log_shape_prior(lives, likelihood, len(mle.parameters))

    def log_prior(log_shape: Floats) -> Floats:
        return proper_prior(log_shape) + (shape_power + _SHAPE_POWER) * log_shape

    histories = likelihood.histories
    if likelihood.fixed_shape is None:
        tempered = histories.survived.count * lives.failures / (lives.failures + _TEMPERING_FAILURES)
        histories = replace(histories, survived=replace(histories.survived, count=tempered))
    proposals = FEW_PROPOSALS if lives.failures >= WALD_FROM_FAILURES or work > FEW_ROWS else MANY_PROPOSALS
    return sample_posterior(replace(likelihood, histories=histories, prior=prior), mle, log_prior, proposals)
