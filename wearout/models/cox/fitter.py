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
from wearout.diagnostics.score_tests import UNCHECKED, run_checks
from wearout.families import FAMILIES
from wearout.models.cox.baseline import Baselines
from wearout.models.cox.estimation import Estimation, estimate
from wearout.models.cox.model import CoxModel
from wearout.models.cox.partial_likelihood import PartialLikelihoodState
from wearout.models.cox.scores import CoxScores
from wearout.models.cox.strata import Strata
from wearout.models.cox.tail import tail_shape
from wearout.models.kind import Fit, Fitter
from wearout.models.parametric.weibayes import NO_FAILURES_ADVICE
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
    poor_fit_advice = (
        "Units of like fitted risk fail more or less often than expected: look for a missing term or interaction."
    )

    ties: str = "efron"
    strata: tuple[str, ...] = ()
    penalty: str = "auto"

    @classmethod
    def of(cls, family: str, covariates: tuple[TermRequest, ...], request: Json) -> Self:
        if family == "kaplan_meier" and covariates:
            detail = "Kaplan-Meier has no covariates. Use strata for a curve of each group, or family cox."
            raise Refusal("unsupported", detail, at="/covariates")
        strata = tuple(dict.fromkeys(request.get("strata", ())))
        given = {option: request[option] for option in ("ties", "penalty") if option in request}
        return cls(family=family, covariates=covariates, strata=strata, **given)

    @property
    def columns(self) -> dict[str, ColumnSpec]:
        columns = super().columns
        for name in self.strata:
            wanted = columns.get(name, ColumnSpec())
            if wanted.kind == "numeric":
                raise Refusal("invalid_request", f"{name} cannot be both a stratum and a number.", at="/strata")
            columns[name] = replace(wanted, kind="categorical")
        return columns

    @property
    def takes_failures_at_zero(self) -> bool:
        return True

    def check_data(self, data: LifeData) -> None:
        if (data.failed & ~data.exact).any():
            detail = (
                f"Family {self.family} needs exact failure times, and some here are known only to lie in an interval "
                f"or before a time. These families take such rows: {', '.join(FAMILIES)} and auto."
            )
            raise Refusal("unsupported", detail, at="/family")
        if self.strata and (strata := _combinations(data, self.strata)) > MOST_STRATA:
            detail = (
                f"These columns make {strata:,} strata, and a model may have {MOST_STRATA:,}. "
                "Stratify by fewer, and make the others covariates of a Cox model."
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
        ties = self.ties if self.family == "cox" else "breslow"
        without_failures = levels_without_failures(design, data)
        return strata, estimate(RiskSets(data, codes), design, matrix, ties, self.penalty, without_failures)

    def estimate(self, data: LifeData) -> tuple[CoxModel, Json, PartialLikelihoodState]:
        """The model, the `fit` of its version document, and the partial likelihood at the estimate."""
        strata, best = self.estimate_coefficients(data)
        draws, sets = best.draws, best.draws.sets
        is_cox = self.family == "cox"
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
            family=self.family,
            key=uuid.uuid4().hex,
            ties=self.ties if is_cox else "breslow",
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
