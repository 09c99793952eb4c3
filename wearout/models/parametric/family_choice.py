"""Fitting one family, and choosing among them all for `family: auto`.

The estimate is that of the family with the lowest AICc. Its rivals are the families that the data cannot tell from it,
and bounds span those too.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from wearout.core.errors import Refusal
from wearout.core.types import Json
from wearout.data.life_data import LifeData
from wearout.families import FAMILIES
from wearout.models.parametric.estimation import MaximumLikelihood, estimate
from wearout.models.parametric.likelihood import Likelihood, Sample
from wearout.models.parametric.weibayes import estimate_without_failures
from wearout.numerics.inference import information_criteria
from wearout.terms.design import Design
from wearout.terms.separation import levels_without_failures

# However alike two families are, the true one's AIC is this far above the other's in under Φ(-√6) = 0.7% of samples.
_PLAUSIBLE_AIC_GAP = 6


class FamilyFit(NamedTuple):
    family: str
    likelihood: Likelihood
    mle: MaximumLikelihood


class FamilyChoice(NamedTuple):
    best: FamilyFit
    rivals: list[FamilyFit]
    candidates: list[Json] | None  # all families by their AICc, ending with those that were refused


def family_likelihood(family: str, sample: Sample, fixed_shape: float | None) -> Likelihood:
    if fixed_shape is None:
        fixed_shape = FAMILIES[family].fixed_shape
    return Likelihood(FAMILIES[family], sample, fixed_shape)


def fit_family(family: str, sample: Sample, design: Design, data: LifeData, fixed_shape: float | None) -> FamilyFit:
    likelihood = family_likelihood(family, sample, fixed_shape)
    if not sample.failures:
        return FamilyFit(family, likelihood, estimate_without_failures(likelihood))
    return FamilyFit(family, likelihood, estimate(likelihood, design, levels_without_failures(design, data)))


def choose_family(fit: Callable[[str], FamilyFit], units: int) -> FamilyChoice:
    fits: dict[str, FamilyFit] = {}
    refusals: dict[str, Refusal] = {}
    for family in FAMILIES:
        try:
            fits[family] = fit(family)
        except Refusal as refusal:
            refusals[family] = refusal
    if not fits:
        raise refusals["exponential"]

    criteria = {
        family: information_criteria(each.mle.log_likelihood, len(each.mle.parameters), units)
        for family, each in fits.items()
    }

    def rank(family: str) -> tuple[float, float]:
        """Families with too few units for an AICc come last, by their AIC."""
        aicc = criteria[family]["aicc"]
        return np.inf if aicc is None else aicc, criteria[family]["aic"]

    best, *others = ranked = sorted(fits, key=rank)
    # By AIC, because on a tiny sample the AICc would rule out every shape. The exponential is within the Weibull.
    most_aic = criteria[best]["aic"] + _PLAUSIBLE_AIC_GAP
    rivals = [family for family in others if family != "exponential" and criteria[family]["aic"] <= most_aic]

    candidates = [
        {"family": family, "aicc": criteria[family]["aicc"], "in_bounds": family in (best, *rivals), "error": None}
        for family in ranked
    ]
    candidates += [
        {"family": family, "aicc": None, "in_bounds": False, "error": {"code": refusal.code, "detail": refusal.detail}}
        for family, refusal in refusals.items()
    ]
    return FamilyChoice(fits[best], [fits[family] for family in rivals], candidates)
