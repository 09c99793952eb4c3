"""A fitted Cox or Kaplan-Meier model: H(t | x) = H0(t)·exp(β·x), with an H0 for each stratum.

The axes of its z are the coefficients', then those of each stratum's baseline in turn, and last one for each stratum's
floor, which is its zero-failure bound.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, lru_cache, partial
from typing import Any

import numpy as np

from wearout.core.caching import cached_property
from wearout.core.errors import ModelWarning
from wearout.core.types import Bools, Floats, Ints, Json
from wearout.core.units import conversion
from wearout.data.life_data import LifeData
from wearout.life.curve import Curve, with_floor
from wearout.life.model import EvaluationCost, QueryRange, ScenarioWarning
from wearout.life.part import ProportionalHazards, RegressionModel
from wearout.life.scenario_batch import ScenarioBatch
from wearout.life.scenarios import scenario_batch
from wearout.life.stratified import StratifiedCurve
from wearout.life.uncertainty import LEAST_FLOOR_Z, Perturbations, Uncertainty
from wearout.models.cox.baseline import MOST_CELLS, Baseline, Baselines
from wearout.models.cox.curve import StratumCurve
from wearout.models.cox.partial_likelihood import state_at
from wearout.models.cox.smoothing import SmoothHazard
from wearout.models.cox.strata import Strata
from wearout.numerics.inference import coefficient_table
from wearout.terms.covariate import Categorical, Covariate
from wearout.terms.design import Columns

_INDEPENDENT_STRATA = 200  # further ones share the axes of these
_MOST_LOG_RISK = 700.0  # so that the risk is finite


@dataclass(frozen=True, kw_only=True, eq=False)
class CoxModel(RegressionModel):
    """Kaplan-Meier is the case without terms, with its own steps."""

    family: str
    key: str
    ties: str
    coefficients: Floats  # β, of the design's matrix
    cov_factor: Floats  # L, where L·Lᵀ is the covariance of β
    strata: Strata
    baselines: Baselines

    def curve(self, batch: ScenarioBatch, perturbations: Perturbations) -> Curve:
        return with_floor(super().curve(batch, perturbations))

    def steady_curve(self, covariates: Columns, scenarios: int, perturbations: Perturbations) -> Curve:
        strata = self.strata.find(covariates, scenarios)
        terms = self.design.matrix(covariates, scenarios)
        z = perturbations.get(self.key)
        if (strata == strata[0]).all():
            return self._stratum_curve(int(strata[0]), terms, z)
        order = np.argsort(strata, kind="stable")
        groups = np.split(order, np.flatnonzero(np.diff(strata[order])) + 1)
        curves = [self._stratum_curve(int(strata[rows[0]]), terms[:, rows], z) for rows in groups]
        return StratifiedCurve(curves, groups)

    def _stratum_curve(self, stratum: int, terms: Floats, z: Floats | None) -> StratumCurve:
        """`terms` is [terms, scenarios]. The curve gets only the axes of z that concern its stratum."""
        baseline, smooth_hazard = self._baseline(stratum, z is not None)
        size, scenarios = terms.shape
        log_risk = self.coefficients @ terms - self.baselines.offset[stratum]
        floor_deviations = None if z is None else self._floor_deviations(stratum, z)
        if z is None:
            gradient = np.zeros((scenarios, 1))
            z = np.zeros((1, 1))
        else:
            first_axis = size + stratum % _INDEPENDENT_STRATA * self._axes_per_stratum
            own_axes = 1 + baseline.blocks
            gradient = np.hstack([terms.T @ self.cov_factor, np.zeros((scenarios, own_axes))])
            z = np.hstack([z[:, :size], z[:, first_axis : first_axis + own_axes]])
        return StratumCurve(
            baseline=baseline,
            smooth_hazard=smooth_hazard,
            log_risk=np.clip(log_risk, -_MOST_LOG_RISK, _MOST_LOG_RISK)[None, :, None],
            log_risk_gradient=gradient[None, :, None],
            perturbations=z,
            age=np.zeros((1, scenarios, 1)),
            floor_deviations=floor_deviations,
        )

    def _floor_deviations(self, stratum: int, z: Floats) -> Floats | None:
        """[sets, 1, 1], and 0 in the sets that leave its floor down. None if they all leave every floor down."""
        along_floors = z[:, -self._independent_strata :]
        if along_floors.max() < LEAST_FLOOR_Z:
            return None
        own = along_floors[:, stratum % _INDEPENDENT_STRATA, None, None]
        return np.where(own < LEAST_FLOOR_Z, 0.0, own)

    @cached_property
    def _baseline(self) -> Callable[[int, bool], tuple[Baseline, Callable[[], SmoothHazard]]]:
        """A stratum's baseline and smoothed hazard, through a cache of the strata that were last asked for."""
        baselines = self.baselines

        @lru_cache(maxsize=2 * _INDEPENDENT_STRATA)
        def baseline_of(stratum: int, with_gradients: bool) -> tuple[Baseline, Callable[[], SmoothHazard]]:
            baseline = Baseline(baselines, stratum, with_gradients)
            return baseline, cache(partial(SmoothHazard, baseline))

        return baseline_of

    def __getstate__(self) -> dict[str, Any]:
        """Pickle cannot write that cache, which fills again on use."""
        return {name: value for name, value in vars(self).items() if name != "_baseline"}

    @property
    def _independent_strata(self) -> int:
        return min(len(self.strata), _INDEPENDENT_STRATA)

    @property
    def _axes_per_stratum(self) -> int:
        return 1 + self.baselines.variance_blocks

    @cached_property
    def covariates(self) -> Sequence[Covariate]:
        used = {covariate.column for covariate in self.design.covariates}
        return (*self.design.covariates, *(each for each in self.strata.covariates if each.column not in used))

    @cached_property
    def uncertainties(self) -> Sequence[Uncertainty]:
        strata = self._independent_strata
        dimension = self.design.size + strata * self._axes_per_stratum + strata
        return (Uncertainty(self.key, dimension, floor_axes=strata),)

    def cost(self) -> EvaluationCost:
        """A mean passes over every cell of the baseline; and scenarios in different strata are answered apart."""
        other_strata = min(len(self.strata) - 1, _INDEPENDENT_STRATA)
        return EvaluationCost(per_point=1 + self._cells / 500, per_scenario=10 * self._cells + 500 * other_strata)

    def typical_covariates(self, given: Mapping[str, Any]) -> Json:
        """If the reference levels of the strata columns never occur together, those of a stratum that does."""
        typical = super().typical_covariates(given)
        columns = scenario_batch(self.covariates, [{"covariates": typical, "age": 0}], None).during(0)
        if self.strata.locate(columns, 1)[0] >= 0:
            return typical
        agrees = np.ones(len(self.strata), bool)
        for covariate, levels in zip(self.strata.covariates, self.strata.levels.T, strict=True):
            if covariate.column in given:
                agrees &= levels == covariate.encode(columns[covariate.column])
        return typical | self.strata.named(int(agrees.argmax())) | dict(given)

    def steps(self, batch: ScenarioBatch) -> tuple[Floats, float]:
        stratum = self.strata.find(batch.during(0), 1)[0]
        first, end = self.baselines.edges[stratum : stratum + 2]
        return self.baselines.time[first:end], float(np.nan_to_num(self.baselines.shape[stratum], nan=1.0))

    def log_risk(self, covariates: Columns, rows: int) -> Floats:
        return self.coefficients @ self.design.matrix(covariates, rows)

    def stratum(self, covariates: Columns, rows: int) -> Ints:
        return self.strata.locate(covariates, rows)

    def proportional_hazards(self, data: LifeData) -> ProportionalHazards:
        return ProportionalHazards(self.coefficients, self.strata.locate(data.covariates, len(data)), self.ties)

    def expected_failures(self, data: LifeData) -> Floats:
        """From the partial likelihood, so that tied failures are shared as they were in the fit."""
        state = state_at(self.proportional_hazards(data), self.design, data)
        expected = np.empty(len(data))
        expected[state.sets.order] = state.expected / state.sets.count
        return expected

    @property
    def stratified_by(self) -> Sequence[Categorical]:
        return self.strata.covariates

    @property
    def has_failures_at_zero(self) -> bool:
        return not self.baselines.time.all()

    @cached_property
    def _cells(self) -> int:
        return min(int(np.diff(self.baselines.edges).max()), MOST_CELLS)

    @cached_property
    def _fails_only_at_zero(self) -> Bools:
        """[strata]: whether there are failures, and all of them at age 0."""
        edges = self.baselines.edges
        with_one_step = np.flatnonzero(np.diff(edges) == 1)
        only_at_zero = np.zeros(len(self.strata), bool)
        only_at_zero[with_one_step] = self.baselines.time[edges[with_one_step]] == 0
        return only_at_zero

    def first_observed(self, covariates: Columns) -> Floats | float:
        if not self.strata.covariates or not self.baselines.start.any():
            return float(self.baselines.start[0])
        return self.baselines.start[self.strata.find(covariates, 0)]

    def last_observed(self, covariates: Columns) -> Floats | float:
        if not self.strata.covariates:
            return float(self.baselines.end[0])
        return self.baselines.end[self.strata.find(covariates, 0)]

    def rests_on_tail(self, query_range: QueryRange, horizon: Floats, late: Bools) -> Bools:
        return late | (query_range.mean is not None)

    def scenario_warnings(self, batch: ScenarioBatch, query_range: QueryRange) -> list[ScenarioWarning]:
        final_strata = self.strata.find(batch.during(batch.segments - 1), len(batch))
        warnings = []
        for scenarios, warning in super().scenario_warnings(batch, query_range):
            if warning["code"] == "tail_extrapolation" and np.isnan(self.baselines.shape[final_strata[scenarios[0]]]):
                warning["detail"] += (
                    " The data is too sparse to fit a Weibull tail, so the hazard there is a guess: it is taken as "
                    "constant."
                )
            warnings.append(ScenarioWarning(scenarios, warning))
        for concerned, warning in self._blind_spots(batch, query_range):
            if concerned.any():
                warnings.append(ScenarioWarning(np.flatnonzero(concerned), warning))
        return warnings

    def _blind_spots(self, batch: ScenarioBatch, query_range: QueryRange) -> Iterator[tuple[Bools, ModelWarning]]:
        """Where the curve is level for want of failures, or of units: a mask [scenarios] with each warning."""
        factor = conversion(self.time_unit, batch.time_unit)
        strata = np.array([self.strata.find(batch.during(segment), len(batch)) for segment in range(batch.segments)])
        has_no_steps = np.diff(self.baselines.edges) == 0
        with_family = "" if self.family == "cox" else " of a Cox model"
        detail = (
            "No unit of this stratum failed, so its curve stays at 1. Use the pessimistic bound, which rests on the "
            f"number at risk. For an estimate, make the column a covariate{with_family}."
        )
        yield has_no_steps[strata].any(axis=0), ModelWarning(code="no_failures", detail=detail)

        detail = (
            "Units failed only at age 0, so the survival curve is flat after that. For later failures use the "
            "pessimistic bound, or fit the other units with a fixed shape."
        )
        yield self._fails_only_at_zero[strata].any(axis=0), ModelWarning(code="no_failures", detail=detail)

        ages = batch.age / factor
        first_failure = np.empty(len(batch))
        next_zero = np.empty(len(batch))
        for stratum in np.unique(strata[0]).tolist():
            baseline, _ = self._baseline(stratum, False)
            rows = strata[0] == stratum
            first_failure[rows] = baseline.time[min(1, baseline.steps)]
            next_zero[rows] = baseline.next_zero(ages[rows])
        if query_range.earliest is not None:
            before_first_failure = ages + query_range.earliest / factor < first_failure * (1 - 1e-12)
            detail = (
                "A time lies before the first failure in the data. Estimated survival is 1 there, so use the "
                "pessimistic bound, which rests on the number at risk. A parametric family can estimate such early "
                "failures."
            )
            yield before_first_failure, ModelWarning(code="no_failures", detail=detail)

        reaches_zero = ages + query_range.latest / factor >= next_zero * (1 - 1e-12)
        if query_range.mean is not None:  # a mean is harmed only by a fall that is not the curve's ordinary end
            reaches_zero |= (next_zero == first_failure) | (next_zero < self.baselines.end[strata[0]])
        detail = (
            "Estimated survival falls to zero at an age where all the units then at risk failed, however few they "
            "were. Its bounds there are meaningless. If others were observed later, ask with an `age` past that point."
        )
        yield reaches_zero & np.isfinite(next_zero), ModelWarning(code="few_failures", detail=detail)

    @np.errstate(over="ignore", divide="ignore", invalid="ignore")  # a dropped term's error is 0
    def describe(self) -> Json:
        to_terms = self.design.to_term_coefficients
        errors = np.linalg.norm(to_terms @ self.cov_factor, axis=1)
        table = coefficient_table(self.design.names, to_terms @ self.coefficients, errors, hazard_ratios=True)
        return super().describe() | {"family": self.family, "method": "mle", "coefficients": {"ph": table}}
