"""The population family that `poor_fit` names, found by fitting each to the binned table of a poor fit."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from wearout.core.errors import Refusal
from wearout.core.types import Json
from wearout.data.life_data import LifeData
from wearout.families import FAMILIES
from wearout.models.parametric.estimation import estimate
from wearout.models.parametric.fitter import ParametricFitter
from wearout.models.parametric.likelihood import Likelihood, Sample
from wearout.models.populations.binning import binned
from wearout.models.populations.estimation import CLOSE, best_maximum
from wearout.models.populations.families import POPULATION_FAMILIES, Landmarks
from wearout.models.populations.search import climbs
from wearout.models.trainer import Fitted, OnStage, Trainer
from wearout.terms.design import fitted_design


@dataclass(frozen=True, kw_only=True)
class AdvisingFitter(ParametricFitter):
    """Adds the family to try to a `poor_fit`."""

    def train(self, data: LifeData, on_stage: OnStage, *, calibrate: bool) -> Fitted:
        model, summary = super().train(data, on_stage, calibrate=calibrate)
        if all(warning["code"] != "poor_fit" for warning in model.warnings) or data.failed_at_zero.any():
            return Fitted(model, summary)
        name = family_to_try(data)
        if name is None:
            return Fitted(model, summary)
        usual = self.advice.poor_fit
        advice = f"Family {name}, which allows for {POPULATION_FAMILIES[name].feature}, fits better. {usual}"
        warnings = tuple(each | {"detail": each["detail"].replace(usual, advice)} for each in model.warnings)
        return Fitted(replace(model, warnings=warnings), summary | {"warnings": list(warnings)})


def with_advice(trainer: Trainer, request: Json) -> Trainer:
    """The population families take no covariates and are not pooled, so they are no advice to such a fit."""
    if type(trainer) is ParametricFitter and not trainer.covariates and not request.get("by"):
        return AdvisingFitter(**vars(trainer))
    return trainer


def family_to_try(data: LifeData) -> str | None:
    """Of those that beat the Weibull clearly and the lognormal at all, the one with the least BIC by failures."""
    design, matrix = fitted_design((), data)
    sample = Sample.of(data, matrix)
    short = binned(sample)
    plain = dict.fromkeys(("weibull", "lognormal"), -np.inf)
    for name in plain:
        with suppress(Refusal):
            plain[name] = estimate(Likelihood(FAMILIES[name], short), design).log_likelihood

    def candidates() -> Iterator[tuple[float, str]]:
        landmarks = Landmarks.of(sample)
        for name, family in POPULATION_FAMILIES.items():
            best = best_maximum(climbs(family(landmarks), short))
            further = len(family.parameter_names) - 2
            if best is not None and best.log_likelihood > max(plain["weibull"] + CLOSE * further, plain["lognormal"]):
                yield further * np.log(data.failures) - 2 * best.log_likelihood, name

    return min(candidates(), default=(0.0, None))[1]
