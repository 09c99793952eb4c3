"""Fit what a request asks for, check the fit, and write the statistical part of the version document."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from wearout.core.errors import ModelWarning
from wearout.core.types import Json
from wearout.data.life_data import LifeData
from wearout.data.preview import counts
from wearout.diagnostics.concordance import concordance
from wearout.diagnostics.diagnosis import UNCHECKED, failed_checks, run_checks
from wearout.diagnostics.leave_out import leave_out
from wearout.families import FAMILIES
from wearout.life.part import RegressionModel
from wearout.models.cox.fitting import check_cox, fit_cox
from wearout.models.cox.scores import CoxScores
from wearout.models.parametric.fitting import check_parametric, fit_parametric
from wearout.models.parametric.scores import ParametricScores
from wearout.models.training_request import Training, TrainingSchema
from wearout.terms.request import Effect

__all__ = ["Fitted", "Training", "TrainingSchema", "check_trainable", "train"]

_FEW_FAILURES = 10
_FAILURES_PER_TERM = 5


class Fitted(NamedTuple):
    model: RegressionModel
    summary: Json


class _Checked(NamedTuple):
    model: RegressionModel
    family: str
    fit: Json
    diagnostics: Json


@np.errstate(all="ignore")
def check_trainable(data: LifeData, training: Training) -> None:
    """Refuse as a submission would, and then as its job would, as far as that can be told without fitting."""
    training.check(data)
    check_fit = check_cox if training.is_cox else check_parametric
    check_fit(data.at_risk(), training)


@np.errstate(all="ignore")
def train(
    data: LifeData, training: Training, on_stage: Callable[[str], None] = lambda stage: None, *, calibrate: bool = True
) -> Fitted:
    """Without `calibrate`, a parametric model gets no draws for calibrated bounds, which saves most of a small fit."""
    on_stage("fitting")
    counted = counts(data)
    data = data.at_risk()
    model, family, fit, diagnostics = (
        _checked_cox(data, training) if training.is_cox else _checked_parametric(data, training, calibrate)
    )
    diagnostics["leave_out"] = None
    if training.leave_out is not None:
        on_stage("validating")
        refit = partial(_refit, replace(training, family=family))
        diagnostics["leave_out"] = leave_out(data, training.leave_out, model.design, refit)
    model.warnings = (
        *data.warnings,
        *model.design.warnings(),
        *_few_failures(data, model),
        *model.warnings,
        *failed_checks(diagnostics, family),
    )
    summary: Json = model.describe() | {"fit": fit, "data": counted, "diagnostics": diagnostics}
    summary["warnings"] += _missing_figures(summary)
    return Fitted(model, summary)


def _checked_cox(data: LifeData, training: Training) -> _Checked:
    model, fit, draws = fit_cox(data, training)
    fit["concordance"], checks = None, UNCHECKED
    if model.design.size:
        sets = draws.sets
        fit["concordance"] = concordance(sets.as_data(), model.coefficients @ draws.terms, sets.stratum)
        checks = run_checks(partial(CoxScores, draws, data), model.design, data.failures, proportional=True)
    return _Checked(model, model.family, fit, {"candidates": None} | checks)


def _checked_parametric(data: LifeData, training: Training, calibrate: bool) -> _Checked:
    model, fit, diagnostics = fit_parametric(data, training, calibrate=calibrate)
    terms = model.design.matrix(data.covariates, len(data))
    fit["concordance"] = concordance(data, -model.parameters[1:-1] @ terms) if model.design.size else None
    scores, proportional = partial(ParametricScores, model, data, terms), FAMILIES[model.family].proportional_hazards
    checks = run_checks(scores, model.design, data.failures, proportional=proportional)
    return _Checked(model, model.family, fit, diagnostics | checks)


def _refit(training: Training, data: LifeData) -> RegressionModel:
    # A reference level only names the coefficients, and may be the one that was left out.
    terms = tuple(
        replace(term, reference=None, levels=()) if isinstance(term, Effect) else term for term in training.covariates
    )
    training = replace(training, covariates=terms)
    return fit_cox(data, training)[0] if training.is_cox else fit_parametric(data, training, calibrate=False)[0]


def _few_failures(data: LifeData, model: RegressionModel) -> list[ModelWarning]:
    wanted = max(_FEW_FAILURES, _FAILURES_PER_TERM * model.design.size)
    if data.failures >= wanted:
        return []
    detail = (
        f"The number of failures is {data.failures}, where a steady fit needs {wanted}. "
        "Decide by the bounds, not by the estimate."
    )
    return [ModelWarning(code="few_failures", detail=detail)]


def _missing_figures(summary: Json) -> Iterator[ModelWarning]:
    """Why the document has nulls. These concern no prediction, so the model does not carry them."""

    def finite(entry: Any) -> bool:
        return all(map(finite, entry.values())) if isinstance(entry, dict) else entry is None or np.isfinite(entry)

    if not finite({part: summary[part] for part in ("parameters", "coefficients")}):
        detail = (
            "A parameter, hazard ratio or bound is too large for a number, and is given as null; predictions are not "
            "affected. To see it, count each covariate from near its range, in a unit about as large as that range."
        )
        yield ModelWarning(code="infinite_value", detail=detail)
    if summary["fit"].get("aic") is not None and summary["fit"]["aicc"] is None:
        yield ModelWarning(
            code="infinite_value", detail="There are too few units or failures for an AICc; use the AIC."
        )
