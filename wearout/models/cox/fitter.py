"""Training a Cox or Kaplan-Meier model: its options, and the fit with its baseline and checks."""

import uuid
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise
from typing import Any, Self

import numpy as np
import pandas as pd
from marshmallow import Schema, ValidationError, fields, validate, validates_schema

from wearout.core.errors import ModelWarning, Refusal
from wearout.core.fields import choice, text
from wearout.core.types import Bools, Floats, Json
from wearout.data.life_data import Category, ColumnSpec, LifeData
from wearout.data.risk_sets import RiskSets, product_limit_steps
from wearout.diagnostics.concordance import concordance
from wearout.diagnostics.score_tests import UNCHECKED, Advice, run_checks
from wearout.families import FAMILIES
from wearout.models.cox.baseline import AtRisk, Baselines
from wearout.models.cox.estimation import Estimation, estimate
from wearout.models.cox.model import CoxModel
from wearout.models.cox.partial_likelihood import PartialLikelihoodState
from wearout.models.cox.scores import CoxScores
from wearout.models.cox.strata import Strata
from wearout.models.cox.tail import tail_shape
from wearout.models.parametric.weibayes import NO_FAILURES_ADVICE
from wearout.models.trainer import Fit, Fitter
from wearout.numerics.inference import information_criteria
from wearout.terms.design import Design, fitted_design, is_small
from wearout.terms.request import TermRequest
from wearout.terms.separation import KEEP_THE_ROWS, levels_without_failures

MOST_STRATA = 10_000  # each takes a Weibull fit of its own, for its tail

_FAMILIES_OF_OPTION = {"ties": ("cox",), "penalty": ("cox",), "strata": ("cox", "kaplan_meier")}


class CoxOptionsSchema(Schema):
    ties = choice("efron", "breslow")
    strata = fields.List(text(), validate=validate.Length(max=10))
    penalty = choice("auto", "none", "firth")

    @validates_schema
    def _check_cox_options(self, request: Json, **_: Any) -> None:
        for option, families in _FAMILIES_OF_OPTION.items():
            if request.get(option) and request.get("family") not in families:
                raise ValidationError(f"Only family {' and '.join(families)} takes {option}.", option)


@dataclass(frozen=True, kw_only=True)
class CoxFitter(Fitter):
    """Kaplan-Meier is the case without terms."""

    families = ("cox", "kaplan_meier")
    options = CoxOptionsSchema
    takes_intervals = False

    ties: str = "efron"
    strata: tuple[str, ...] = ()
    penalty: str = "auto"

    @classmethod
    def of(cls, family: str, covariates: tuple[TermRequest, ...], request: Json) -> Self:
        if family == "kaplan_meier" and covariates:
            detail = "Kaplan-Meier has no covariates. Use `strata` for a curve of each group, or family cox."
            raise Refusal("unsupported", detail, at="/covariates")
        strata = tuple(dict.fromkeys(request.get("strata", ())))
        given = {option: request[option] for option in ("ties", "penalty") if option in request}
        return cls(family=family, covariates=covariates, strata=strata, **given)

    @property
    def columns(self) -> dict[str, ColumnSpec]:
        columns = super().columns
        for name in self.strata:
            spec = columns.get(name, ColumnSpec())
            if spec.kind == "numeric":
                raise Refusal(
                    "invalid_request", f"{name} cannot be both a stratum and a numeric covariate.", at="/strata"
                )
            columns[name] = replace(spec, kind="categorical")
        return columns

    @property
    def takes_failures_at_zero(self) -> bool:
        return True

    @property
    def advice(self) -> Advice:
        return Advice(
            poor_fit="Groups of units with similar fitted risk fail more or less often than expected: look for "
            "a missing term or interaction.",
            non_proportional_hazards="Move it to `strata`, fit its groups apart, or try the lognormal or log-logistic.",
        )

    def check_data(self, data: LifeData) -> None:
        if (data.failed & ~data.exact).any():
            detail = (
                f"Family {self.family} needs exact failure times, and some here are known only to lie in an interval "
                f"or before a time. These families take such rows: {', '.join(FAMILIES)} and auto."
            )
            raise Refusal("unsupported", detail, at="/family")
        strata = _combinations(data, self.strata) if self.strata else 1
        if strata > MOST_STRATA:
            with_family = "" if self.family == "cox" else " of a Cox model"
            detail = (
                f"These columns make {strata:,} strata, and a model may have {MOST_STRATA:,}. "
                f"Stratify by fewer, and make the others covariates{with_family}."
            )
            raise Refusal("too_large", detail, at="/strata")

    def check_estimable(self, data: LifeData) -> None:
        _check_failures(data)
        if not is_small(self.covariates, data):
            return
        if self.penalty == "none":  # whether the partial likelihood has a maximum shows only on the way up
            self.estimate_coefficients(data)
        else:
            fitted_design(self.covariates, data)

    def fit(self, data: LifeData, *, calibrate: bool) -> Fit:
        model, statistics, state = self.estimate(data)
        statistics["concordance"] = None
        checks = UNCHECKED
        if model.design.size:
            log_risk = model.coefficients @ state.terms
            statistics["concordance"] = concordance(state.sets.as_data(), log_risk, state.sets.stratum)
            checks = run_checks(partial(CoxScores, state, data), model.design, data.failures, proportional=True)
        return Fit(model, self.family, statistics, {"candidates": None} | checks)

    def fit_unchecked(self, data: LifeData) -> CoxModel:
        return self.estimate(data)[0]

    def estimate_coefficients(self, data: LifeData) -> tuple[Strata, Estimation]:
        """The coefficients and their covariance alone."""
        _check_failures(data)
        strata, codes = Strata.of(self.strata, data)
        design, matrix = fitted_design(self.covariates, data, codes)
        without_failures = levels_without_failures(design, data)
        return strata, estimate(RiskSets(data, codes), design, matrix, self._ties, self.penalty, without_failures)

    def estimate(self, data: LifeData) -> tuple[CoxModel, Json, PartialLikelihoodState]:
        """The model, the `fit` of its version document, and the partial likelihood at the estimate."""
        strata, best = self.estimate_coefficients(data)
        is_cox = self.family == "cox"
        model = CoxModel(
            family=self.family,
            key=uuid.uuid4().hex,
            ties=self._ties,
            coefficients=best.state.coefficients,
            cov_factor=best.cov_factor,
            strata=strata,
            baselines=_baselines(best, is_cox),
            design=_without_absorbed_aliases(best.design, data),
            time_unit=data.time_unit,
            warnings=tuple(_warnings(best)),
        )
        # As in R, the size of a sample for a partial likelihood is its number of failures.
        criteria = information_criteria(best.state.log_likelihood, best.design.size, data.failures)
        statistics = criteria if is_cox else dict.fromkeys(criteria)
        return model, statistics | {"tests": best.tests, "penalty": "firth" if best.penalised else None}, best.state

    @property
    def _ties(self) -> str:
        return self.ties if self.family == "cox" else "breslow"


def _combinations(data: LifeData, columns: tuple[str, ...]) -> int:
    """How many combinations of these categories occur."""
    groups = np.zeros(len(data), np.intp)
    for category in (data.covariates[column] for column in columns):
        assert isinstance(category, Category)
        groups = pd.factorize(groups * len(category.levels) + category.codes)[0]
    return int(groups.max()) + 1


def _check_failures(data: LifeData) -> None:
    if not data.failures:
        raise Refusal("no_finite_estimate", f"No unit failed, so there is no curve to estimate. {NO_FAILURES_ADVICE}")


def _without_absorbed_aliases(design: Design, data: LifeData) -> Design:
    """A term that follows the strata or the clock lives on in the baseline, so no query is warned of its value."""
    if not len(design.aliases):
        return design
    is_absorbed = design.breaks_aliases(data.covariates, len(data)).any(axis=1, keepdims=True)
    return replace(design, aliases=np.where(is_absorbed, 0.0, design.aliases))


def _baselines(best: Estimation, is_cox: bool) -> Baselines:
    """H0 and its uncertainty. Its derivative in β is -Σ x̄(t)·d(t) / S0(t), and its gradient in z is Lᵀ times that."""
    state = best.state
    sets = state.sets
    rises, variances, to_zero = _breslow_steps(state) if is_cox else product_limit_steps(sets)
    gradients = -best.cov_factor.T @ state.term_means
    gradients *= state.weights * state.inverse_s0
    shapes, log_shape_errors = np.array(list(_tail_shapes(state))).T
    blocks = np.clip(64 // sets.strata, 4, 24)  # each is an axis of z, so many strata get fewer each
    return Baselines(
        edges=sets.step_edges,
        time=sets.step_time,
        failures=sets.step_failures,
        cum_hazard=sets.accumulated(rises),
        variance=sets.accumulated(variances),
        coefficient_gradient=sets.accumulated(state.by_step(gradients)),
        to_zero=to_zero,
        offset=state.offsets,
        start=np.minimum.reduceat(sets.entry, sets.row_edges[:-1]),
        end=sets.time[sets.row_edges[1:] - 1],
        shape=shapes,
        log_shape_error=log_shape_errors,
        variance_blocks=int(min(blocks, np.diff(sets.step_edges).max())),
        at_risk=AtRisk.of(sets, state.risk),
    )


def _breslow_steps(state: PartialLikelihoodState) -> tuple[Floats, Floats, Bools]:
    """Breslow's estimate rises by d(t) / S0(t), with the variance d(t) / S0(t)². It never takes S to zero."""
    rises = state.weights * state.inverse_s0
    variances = rises * state.inverse_s0
    return state.by_step(rises), state.by_step(variances), np.zeros(state.sets.steps, bool)


def _tail_shapes(state: PartialLikelihoodState) -> Iterator[tuple[float, float]]:
    """For each stratum. Where a Weibull cannot take all the terms, it takes the linear predictor as one, or none."""
    sets = state.sets
    log_risk = state.coefficients @ state.terms
    for start, end in pairwise(sets.row_edges.tolist()):
        rows = slice(start, end)
        matrices = []
        if sets.strata == 1 and len(state.terms):
            matrices.append(state.terms[:, rows])
        deviation = log_risk[rows].std()
        if deviation > 1e-9:
            matrices.append((log_risk[None, rows] - log_risk[rows].mean()) / deviation)
        matrices.append(np.empty((0, end - start)))
        yield tail_shape(sets.as_data(rows), matrices)


def _warnings(best: Estimation) -> Iterator[ModelWarning]:
    if best.separated:
        detail = (
            f"The effect of {best.separated} has no finite estimate, so Firth's penalty was applied. The data shows "
            f"its direction but sets no limit to its size, until there are more failures. {KEEP_THE_ROWS}"
        )
        yield ModelWarning(code="monotone_likelihood", detail=detail)
