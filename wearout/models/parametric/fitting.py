"""From checked data to a parametric model."""

import uuid
from typing import NamedTuple

import numpy as np

from wearout.core.errors import ModelWarning, Refusal
from wearout.core.types import Json
from wearout.data.life_data import LifeData
from wearout.families import FAMILIES
from wearout.models.parametric.calibration import WALD_FROM_FAILURES, calibrated_draws
from wearout.models.parametric.estimation import Estimation, estimate, model_tests
from wearout.models.parametric.existence import check_maximum_exists
from wearout.models.parametric.likelihood import Likelihood, Sample
from wearout.models.parametric.model import FitUncertainty, ParametricModel
from wearout.models.parametric.rank_regression import rank_regression
from wearout.models.parametric.weibayes import NO_FAILURES_ADVICE, check_some_unit_ran, without_failures
from wearout.models.training_request import Training
from wearout.numerics.inference import information_criteria
from wearout.terms.design import Design, fitted_design, is_small
from wearout.terms.runaway import levels_without_failures

_MOST_ROWS_PROFILED = 20_000


class _Candidate(NamedTuple):
    family: str
    likelihood: Likelihood
    best: Estimation


def check_parametric(data: LifeData, training: Training) -> None:
    """The refusals of `fit_parametric` that need no search for the maximum, nor a large design matrix."""
    _check_failures(data, training)
    if not is_small(training.covariates, data):
        return
    design, matrix = fitted_design(training.covariates, data)
    # `auto` fails only where even the exponential does.
    family = "exponential" if training.family == "auto" else training.family
    likelihood = _likelihood(family, Sample.of(data, matrix), training.fixed_shape)
    if data.failures:
        check_maximum_exists(likelihood, design, levels_without_failures(design, data))
    else:
        check_some_unit_ran(likelihood)
    if training.method == "rank_regression":
        rank_regression(data, likelihood.family, likelihood.fixed_shape, training.positions, training.regress)


def fit_parametric(data: LifeData, training: Training, *, calibrate: bool = True) -> tuple[ParametricModel, Json, Json]:
    """The model, with the `fit` and `diagnostics` of its version document. `calibrate` makes its draws."""
    _check_failures(data, training)
    design, matrix = fitted_design(training.covariates, data)
    sample = Sample.of(data, matrix)
    del matrix
    diagnostics: Json = {"candidates": None}
    if training.family == "auto":
        (family, likelihood, best), diagnostics["candidates"] = _choose(sample, design, data)
    else:
        family, likelihood, best = _candidate(training.family, sample, design, data, training.fixed_shape)

    free = len(best.parameters)
    fixed = np.log([likelihood.fixed_shape] if likelihood.fixed_shape else [])
    parameters = np.append(best.parameters, fixed)
    if training.method == "rank_regression":
        parameters = rank_regression(
            data, likelihood.family, likelihood.fixed_shape, training.positions, training.regress
        )
        log_likelihood = float(likelihood.values(parameters[None, :free])[0])
    else:
        log_likelihood = best.log_likelihood
    to_shift = np.linalg.inv(best.root).T
    draws = calibrated_draws(data, design, likelihood, best) if calibrate else None
    profiled = len(sample) <= _MOST_ROWS_PROFILED
    evidence = FitUncertainty(
        key=uuid.uuid4().hex,
        root=np.vstack([best.root, np.zeros((len(fixed), free))]),
        auto="calibrated" if data.failures < WALD_FROM_FAILURES else "wald",
        last_observed=float(data.last_seen.max()),
        centre=(best.parameters - parameters[:free]) @ to_shift if data.failures else None,
        draws=None if draws is None else (draws - parameters[:free]) @ to_shift,
        sample=sample if profiled else None,
    )
    model = ParametricModel(
        family=family,
        method=training.method,
        parameters=parameters,
        evidence=evidence,
        design=design,
        time_unit=data.time_unit,
        warnings=() if data.failures else (_NO_FAILURES,),
    )
    return (
        model,
        information_criteria(log_likelihood, free, data.units) | {"tests": model_tests(likelihood, best)},
        diagnostics,
    )


_NO_FAILURES = ModelWarning(
    code="no_failures",
    detail="No unit failed. The estimate assumes that one was about to, and life has no upper bound: use the lower.",
)


def _check_failures(data: LifeData, training: Training) -> None:
    if not data.failures and (training.fixed_shape is None or training.covariates or training.method != "mle"):
        detail = f"No unit failed, so the data sets no upper limit to the life. {NO_FAILURES_ADVICE}"
        raise Refusal("no_finite_estimate", detail)


def _likelihood(family: str, sample: Sample, fixed_shape: float | None) -> Likelihood:
    return Likelihood(FAMILIES[family], sample, fixed_shape or FAMILIES[family].fixed_shape)


def _candidate(
    family: str, sample: Sample, design: Design, data: LifeData, fixed_shape: float | None = None
) -> _Candidate:
    likelihood = _likelihood(family, sample, fixed_shape)
    if not sample.failures:
        return _Candidate(family, likelihood, without_failures(likelihood))
    return _Candidate(family, likelihood, estimate(likelihood, design, levels_without_failures(design, data)))


def _choose(sample: Sample, design: Design, data: LifeData) -> tuple[_Candidate, list[Json]]:
    """The family of lowest AICc, and all five in order. Too few units for an AICc rank last, by their AIC."""
    fitted, refused = [], {}
    units = data.units
    for family in FAMILIES:
        try:
            candidate = _candidate(family, sample, design, data)
        except Refusal as refusal:
            refused[family] = refusal
        else:
            fitted.append(
                (information_criteria(candidate.best.log_likelihood, len(candidate.best.root), units), candidate)
            )
    if not fitted:
        raise refused["exponential"]
    fitted.sort(key=lambda each: (np.inf if each[0]["aicc"] is None else each[0]["aicc"], each[0]["aic"]))
    listed = [{"family": candidate.family, "aicc": fit["aicc"], "error": None} for fit, candidate in fitted]
    listed += [
        {"family": family, "aicc": None, "error": {"code": refusal.code, "detail": refusal.detail}}
        for family, refusal in refused.items()
    ]
    return fitted[0][1], listed
