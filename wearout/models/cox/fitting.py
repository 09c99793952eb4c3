"""From checked data to a Cox or Kaplan-Meier model."""

import uuid
from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise

import numpy as np
from scipy.special import digamma, polygamma

from wearout.core.errors import ModelWarning, Refusal
from wearout.core.types import Bools, Floats, Json
from wearout.data.life_data import LifeData
from wearout.data.risk_sets import RiskSets
from wearout.models.cox.baseline import Baselines
from wearout.models.cox.estimation import Estimation, estimate
from wearout.models.cox.model import CoxModel
from wearout.models.cox.partial_likelihood import PartialLikelihoodState
from wearout.models.cox.strata import Strata
from wearout.models.cox.tail import tail_shape
from wearout.models.parametric.weibayes import NO_FAILURES_ADVICE
from wearout.models.training_request import Training
from wearout.numerics.inference import information_criteria
from wearout.terms.design import Design, fitted_design, is_small
from wearout.terms.runaway import KEEP_THE_ROWS, levels_without_failures


def check_cox(data: LifeData, training: Training) -> None:
    """The refusals of `fit_cox` that can be told quickly."""
    _check_failures(data)
    if not is_small(training.covariates, data):
        return
    if training.penalty == "none":  # whether the partial likelihood has a maximum shows only on the way up
        estimate_cox(data, training)
    else:
        fitted_design(training.covariates, data)


def estimate_cox(data: LifeData, training: Training) -> tuple[Strata, Estimation]:
    """The coefficients and their covariance alone."""
    _check_failures(data)
    strata, codes = Strata.of(training.strata, data)
    design, matrix = fitted_design(training.covariates, data, codes)
    ties = training.ties if training.family == "cox" else "breslow"
    without_failures = levels_without_failures(design, data)
    return strata, estimate(RiskSets(data, codes), design, matrix, ties, training.penalty, without_failures)


def fit_cox(data: LifeData, training: Training) -> tuple[CoxModel, Json, PartialLikelihoodState]:
    """The model, the `fit` of its version document, and the partial likelihood at the estimate."""
    strata, best = estimate_cox(data, training)
    draws, sets = best.draws, best.draws.sets
    is_cox = training.family == "cox"
    rises, variances, fatal = _breslow_steps(draws) if is_cox else product_limit_steps(sets)
    shapes, shape_errors = np.array([*_tail_shapes(draws)]).T
    slopes = -best.root.T @ draws.term_means
    slopes *= draws.weights * draws.rates
    baselines = Baselines(
        edges=sets.step_edges,
        time=sets.step_time,
        failures=sets.step_failures,
        hazard=sets.accumulated(rises),
        variance=sets.accumulated(variances),
        slopes=sets.accumulated(draws.by_step(slopes)),
        fatal=fatal,
        offset=draws.offsets,
        start=np.minimum.reduceat(sets.entry, sets.row_edges[:-1]),
        end=sets.time[sets.row_edges[1:] - 1],
        shape=shapes,
        shape_error=shape_errors,
        lumps=int(min(np.clip(64 // len(strata), 4, 24), np.diff(sets.step_edges).max())),
    )
    model = CoxModel(
        family=training.family,
        key=uuid.uuid4().hex,
        ties=training.ties if is_cox else "breslow",
        coefficients=draws.coefficients,
        root=best.root,
        strata=strata,
        baselines=baselines,
        design=_watching_true_aliases(best.design, data),
        time_unit=data.time_unit,
        warnings=tuple(_warnings(best)),
    )
    # As in R, the size of a sample for a partial likelihood is its number of failures.
    criteria = information_criteria(draws.value, best.design.size, data.failures)
    fit = criteria if is_cox else dict.fromkeys(criteria)
    return model, fit | {"tests": best.tests, "penalty": "firth" if best.penalised else None}, draws


def _check_failures(data: LifeData) -> None:
    if not data.failures:
        raise Refusal("no_finite_estimate", f"No unit failed, so there is no curve to estimate. {NO_FAILURES_ADVICE}")


def _watching_true_aliases(design: Design, data: LifeData) -> Design:
    """A term that follows the strata or the clock lives on in the baseline, so no query is flagged for its value."""
    if not len(design.aliases):
        return design
    absorbed = design.breaks_aliases(data.covariates, len(data)).any(axis=1, keepdims=True)
    return replace(design, aliases=design.aliases * ~absorbed)


def _breslow_steps(draws: PartialLikelihoodState) -> tuple[Floats, Floats, Bools]:
    rises = draws.weights * draws.rates
    variances = rises * draws.rates
    return draws.by_step(rises), draws.by_step(variances), np.zeros(draws.sets.steps, bool)


def product_limit_steps(sets: RiskSets) -> tuple[Floats, Floats, Bools]:
    """With Greenwood's variance. A step to zero is given the rise of its failures taken one at a time."""
    at_risk, failures = sets.at_risk(sets.count), sets.step_failures
    fatal = failures >= at_risk
    rises, variances = -np.log1p(-failures / at_risk), failures / at_risk / (at_risk - failures)
    rises[fatal] = digamma(failures[fatal] + 1) - digamma(1)
    variances[fatal] = polygamma(1, 1) - polygamma(1, failures[fatal] + 1)
    return rises, variances, fatal


def _tail_shapes(draws: PartialLikelihoodState) -> Iterator[tuple[float, float]]:
    """For each stratum. Where a Weibull cannot take all the terms, it takes their sum in the Cox model, or none."""
    sets, log_risk = draws.sets, draws.coefficients @ draws.terms
    for rows in (slice(*edges) for edges in pairwise(sets.row_edges.tolist())):
        matrices = [draws.terms[:, rows]] if len(sets.row_edges) == 2 and len(draws.terms) else []
        if (spread := log_risk[rows].std()) > 1e-9:
            matrices.append((log_risk[None, rows] - log_risk[rows].mean()) / spread)
        yield tail_shape(sets.as_data(rows), [*matrices, draws.terms[:0, rows]])


def _warnings(best: Estimation) -> Iterator[ModelWarning]:
    if best.runaway:
        detail = (
            f"The effect of {best.runaway} has no finite estimate, so Firth's penalty was applied. The data shows its "
            f"direction but sets no limit to its size, until there are more failures. {KEEP_THE_ROWS}"
        )
        yield ModelWarning(code="monotone_likelihood", detail=detail)
