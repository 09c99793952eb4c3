"""Training with `columns.mode`: the request's own trainer is run on each mode's table."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from wearout.core.errors import ModelWarning, Refusal
from wearout.core.types import Floats, Json
from wearout.data.life_data import LifeData
from wearout.diagnostics.score_tests import UNCHECKED
from wearout.life.model import LifeModel
from wearout.life.training_range import FEW_FAILURES
from wearout.models.modes.model import CompetingModes, mode_warnings
from wearout.models.modes.tables import HALF_EXPOSED, exposures, failures_by_mode, in_intervals, mode_table
from wearout.models.parametric.fitter import ParametricFitter
from wearout.models.trainer import CompositeTrainer, Fitted, Fitter, OnStage, Trainer
from wearout.numerics.inference import information_criteria

MOST_MODES = 50

_CONSTANT_HAZARD = ParametricFitter(family="exponential")
_EXPOSURE_TOLERANCE = 1e-3
_MOST_PASSES = 30

_Exposures = Mapping[str, Floats | float]  # see `tables.exposures`


def by_mode(trainer: Trainer, request: Json) -> Trainer:
    if not (request.get("columns") or {}).get("mode"):
        return trainer
    if isinstance(trainer, Fitter) and trainer.takes_repairs:
        detail = (
            f"A repaired machine runs on, so its failure modes do not compete, and family {trainer.family} takes no "
            "mode. For the rate of one mode, train on its repairs and on the end of each machine's observation."
        )
        raise Refusal("unsupported", detail, at="/columns/mode")
    return ModesTrainer(trainer, ties_in_order=request.get("family") == "kaplan_meier")


@dataclass(frozen=True)
class ModesTrainer(CompositeTrainer):
    ties_in_order: bool

    def check(self, data: LifeData) -> None:
        modes = len(failures_by_mode(data))
        if modes > MOST_MODES:
            detail = (
                f"The failures have {modes:,} modes, and a model may have {MOST_MODES}. Merge the rare ones into one."
            )
            raise Refusal("too_large", detail, at="/columns/mode")
        self.trainer.check(data)

    def check_estimable(self, data: LifeData) -> None:
        for mode in _modes(data):
            table = mode_table(data, mode, ties_in_order=self.ties_in_order)
            try:
                self.trainer.check_estimable(table)
            except Refusal as refusal:
                _refuse_unless_rare(mode, table, refusal)

    def train(self, data: LifeData, on_stage: OnStage, *, calibrate: bool) -> Fitted:
        fitted = self._train_each(data, self._exposures(data), on_stage, calibrate=calibrate)
        fits = _models(fitted)
        model = CompetingModes(
            fits=fits,
            failures=failures_by_mode(data),
            ties_in_order=self.ties_in_order,
            time_unit=data.time_unit,
            warnings=(*data.warnings, *mode_warnings(fits)),
        )
        summary = model.describe()
        for mode, document in summary["modes"].items():
            document |= {name: fitted[mode].summary[name] for name in ("fit", "diagnostics")}
        diagnostics = {"candidates": None, "leave_out": None} | UNCHECKED
        return Fitted(model, summary | {"fit": _joint_fit(fitted, data), "diagnostics": diagnostics})

    def _exposures(self, data: LifeData) -> _Exposures:
        """They rest on the fits, and the fits on them, so the two are found in turn until they agree."""
        current: _Exposures = dict.fromkeys(_modes(data), HALF_EXPOSED)
        if len(current) == 1 or not in_intervals(data).any():
            return current
        for _ in range(_MOST_PASSES):
            previous = current
            current = exposures(_models(self._train_each(data, previous, lambda stage: None, calibrate=False)), data)
            if max(np.abs(current[mode] - previous[mode]).max() for mode in current) < _EXPOSURE_TOLERANCE:
                return current
        detail = (
            "The fits of the failure modes did not converge: the inspection intervals are too wide to tell which mode "
            "comes first. To fit one distribution to all failures, set columns.mode to null."
        )
        raise Refusal("no_finite_estimate", detail)

    def _train_each(
        self, data: LifeData, exposures: _Exposures, on_stage: OnStage, *, calibrate: bool
    ) -> dict[str, Fitted]:
        fitted = {}
        for mode, exposure in exposures.items():
            table = mode_table(data, mode, exposure, ties_in_order=self.ties_in_order)
            try:
                fitted[mode] = self.trainer.train(table, on_stage, calibrate=calibrate)
            except Refusal as refusal:
                _refuse_unless_rare(mode, table, refusal)
            if mode not in fitted or _has_too_few(table.failures, fitted[mode].model):
                fitted[mode] = _with_constant_hazard(table, on_stage, calibrate=calibrate)
        return fitted


def _modes(data: LifeData) -> list[str]:
    if not data.failures:
        detail = "No unit failed, so there is no failure mode to fit. Set columns.mode to null."
        raise Refusal("no_finite_estimate", detail)
    return list(failures_by_mode(data))


def _models(fitted: Mapping[str, Fitted]) -> dict[str, LifeModel]:
    return {mode: each.model for mode, each in fitted.items()}


def _refuse_unless_rare(mode: str, table: LifeData, refusal: Refusal) -> None:
    """A constant hazard can stand in for a mode with few failures. For one with many it would be a wrong answer."""
    if refusal.code != "no_finite_estimate" or table.failures >= FEW_FAILURES:
        raise Refusal(refusal.code, f"Mode {mode}: {refusal.detail}", errors=refusal.errors)


def _has_too_few(failures: int, model: LifeModel) -> bool:
    """Cox only warns of an infinite coefficient, but one rare mode's would leave the whole part without bounds."""
    is_infinite = any(warning["code"] == "monotone_likelihood" for warning in model.warnings)
    return failures < _parameter_count(model) or (is_infinite and failures < FEW_FAILURES)


def _parameter_count(model: LifeModel) -> int:
    """Of a distribution, or the greatest among its rivals. A step curve can be fitted to any failures, and has 0."""
    fits = [each for fit in model.uncertainties if not fit.floor_axes for each in (fit, *fit.rivals.values())]
    return max((fit.dimension for fit in fits), default=0)


def _with_constant_hazard(table: LifeData, on_stage: OnStage, *, calibrate: bool) -> Fitted:
    model, summary = _CONSTANT_HAZARD.train(table, on_stage, calibrate=calibrate)
    detail = (
        f"The number of failures is {table.failures}, too few for the model that was asked for. This mode was given a "
        "constant hazard, which no covariate changes. If it wears out, late failures may exceed the bounds."
    )
    return Fitted(replace(model, warnings=(ModelWarning(code="few_failures", detail=detail),)), summary)


def _joint_fit(fitted: Mapping[str, Fitted], data: LifeData) -> Json:
    """The log-likelihood of the ages and their modes is the sum of the modes', for distributions and exact ages."""
    is_sum = not in_intervals(data).any() and all(_parameter_count(each.model) for each in fitted.values())
    criteria = dict.fromkeys(("log_likelihood", "aic", "aicc", "bic"))
    if is_sum:
        log_likelihood = sum(each.summary["fit"]["log_likelihood"] for each in fitted.values())
        aic = sum(each.summary["fit"]["aic"] for each in fitted.values())
        criteria = information_criteria(log_likelihood, round(aic / 2 + log_likelihood), data.units)
    return criteria | {"concordance": None, "tests": None}
