"""The training option `damage`, and the fit of a parametric family under cumulative exposure."""

from dataclasses import dataclass, replace
from functools import partial

from marshmallow import Schema

from wearout.core.errors import Refusal
from wearout.core.types import Json
from wearout.data.histories import WHOLE_LIVES, changes_within_units, follows_a_gap
from wearout.data.life_data import LifeData
from wearout.diagnostics.score_tests import Advice, run_checks
from wearout.families import FAMILIES
from wearout.life.damage import CUMULATIVE
from wearout.life.scenarios import damage_field
from wearout.models.damage.estimation import calibrated_draws, estimate
from wearout.models.damage.histories import Histories
from wearout.models.damage.likelihood import ExposureLikelihood
from wearout.models.damage.model import CumulativeExposureModel
from wearout.models.damage.scores import ExposureScores
from wearout.models.parametric.family_choice import FamilyFit, family_likelihood
from wearout.models.parametric.fitter import ParametricEstimate, ParametricFitter
from wearout.models.parametric.likelihood import Sample
from wearout.models.trainer import Fit, Fitter, Trainer
from wearout.terms.design import Design, fitted_design, is_small
from wearout.terms.request import wanted_columns

_WALD_FROM_FAILURES = 2000  # a step-stress likelihood stays skewed for longer than that of steady loads


class DamageOptionsSchema(Schema):
    damage = damage_field(default="none, with a warning")


def with_damage_rule(trainer: Trainer, request: Json) -> Trainer:
    """The request's fitter, which nothing has wrapped yet, under the rule that it chose."""
    assert isinstance(trainer, Fitter)
    if trainer.damage != CUMULATIVE:
        return trainer
    if trainer.family not in CumulativeExposureFitter.families:
        detail = (
            f"damage: cumulative needs an accelerated failure time model, and {trainer.family} is not one. Set family "
            f"to one of {', '.join(CumulativeExposureFitter.families)}."
        )
        raise Refusal("unsupported", detail, at="/damage")
    return CumulativeExposureFitter(**vars(trainer))


@dataclass(frozen=True, kw_only=True)
class CumulativeExposureFitter(ParametricFitter):
    """Where no load changes, or the hazard is constant, the two rules have one likelihood and this is the usual fit."""

    def _rules_differ(self, data: LifeData) -> bool:
        return not self.has_constant_hazard and changes_within_units(data, wanted_columns(self.covariates))

    @property
    def advice(self) -> Advice:
        poor_fit = "Damage may not accumulate as the model assumes: compare the AIC with that of damage: none."
        if self.family != "auto":
            poor_fit += " Family auto compares the other distributions."
        if self.fixed_shape is not None:
            poor_fit = f"The value in `fixed` may be wrong. {poor_fit}"
        return super().advice._replace(poor_fit=poor_fit)

    def wald_will_do(self, data: LifeData, design: Design) -> bool:
        is_skewed = data.failures < _WALD_FROM_FAILURES and self._rules_differ(data)
        return not is_skewed and super().wald_will_do(data, design)

    def check_data(self, data: LifeData) -> None:
        """The reader names the row of a gap that the table itself shows."""
        super().check_data(data)
        after_gap = follows_a_gap(data)
        if after_gap.any():
            detail = f"A unit's load history is missing before age {data.entry[after_gap][0]:.6g}. {WHOLE_LIVES}"
            raise Refusal("invalid_data", detail, at="/damage")
        if self.leave_out is not None and changes_within_units(data, [self.leave_out]):
            detail = (
                f"{self.leave_out} changes within units' lives, and under damage: cumulative no part of a life can be "
                "left out. Name a column that groups whole units, such as the test's schedule."
            )
            raise Refusal("invalid_request", detail, at="/validate/leave_out")

    def check_estimable(self, data: LifeData) -> None:
        if not (data.failures and self._rules_differ(data)):
            super().check_estimable(data)
        elif is_small(self.covariates, data):  # only the search itself can tell
            self.estimate(data, calibrate=False)

    def fit(self, data: LifeData, *, calibrate: bool) -> Fit:
        """There is no concordance: the present load alone does not rank the units by their risk."""
        if not self._rules_differ(data):
            return super().fit(data, calibrate=calibrate)
        model, statistics, candidates, matrix = self.estimate(data, calibrate=calibrate)
        scores = partial(ExposureScores, model, data, matrix)
        checks = run_checks(scores, model.design, data.failures, proportional=False)
        return Fit(model, model.family, statistics | {"concordance": None}, {"candidates": candidates} | checks)

    def estimate(self, data: LifeData, *, calibrate: bool) -> ParametricEstimate:
        if not (data.failures and self._rules_differ(data)):
            found = super().estimate(data, calibrate=calibrate)
            return found._replace(model=replace(found.model, damage=CUMULATIVE))
        design, matrix = fitted_design(self.covariates, data)
        by_episode = Sample.of(data, matrix)
        histories, lives = Histories.of(data, matrix)
        sample = histories.sample(lives)

        def fit_family(family: str) -> FamilyFit:
            fixed_shape = family_likelihood(family, sample, self.fixed_shape).fixed_shape
            likelihood = ExposureLikelihood(FAMILIES[family], sample, fixed_shape, histories=histories)
            return FamilyFit(family, likelihood, estimate(likelihood, by_episode, design))

        found = self.estimate_by(
            fit_family, partial(calibrated_draws, lives), data, design, matrix, calibrate=calibrate
        )
        fit = found.model.fit_uncertainty
        keeps_sample = fit is not None and fit.sample is not None
        return found._replace(model=CumulativeExposureModel.of(found.model, histories if keeps_sample else None))
