"""A fitted Cox or Kaplan-Meier model."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, lru_cache, partial
from typing import Any

import numpy as np

from wearout.core.caching import cached_property
from wearout.core.errors import ModelWarning
from wearout.core.types import Bools, Floats, Json
from wearout.core.units import conversion
from wearout.data.life_data import LifeData
from wearout.life.curve import Curve
from wearout.life.model import EvaluationCost, QueryRange, ScenarioWarning
from wearout.life.part import ProportionalHazards, RegressionModel
from wearout.life.scenario_batch import ScenarioBatch
from wearout.life.scenarios import scenario_batch
from wearout.life.uncertainty import Perturbations, Uncertainty
from wearout.models.cox.baseline import MOST_CELLS, Baseline, Baselines
from wearout.models.cox.curve import StratumCurve
from wearout.models.cox.partial_likelihood import state_at
from wearout.models.cox.smoothing import SmoothHazard
from wearout.models.cox.strata import Strata, StratifiedCurve
from wearout.numerics.inference import coefficient_table
from wearout.terms.covariate import Categorical, Covariate
from wearout.terms.design import Columns

_INDEPENDENT_STRATA = 200  # further ones share the axes of these
_WIDEST = 700.0  # of a log risk, so that the risk is finite


@dataclass(frozen=True, kw_only=True, eq=False)
class CoxModel(RegressionModel):
    """Kaplan-Meier is the case without terms, with its own steps."""

    family: str
    key: str
    ties: str
    coefficients: Floats  # of the design's matrix
    root: Floats  # root·rootᵀ is their covariance
    strata: Strata
    baselines: Baselines

    def steady_curve(self, covariates: Columns, scenarios: int, perturbations: Perturbations) -> Curve:
        strata, terms = self.strata.find(covariates, scenarios), self.design.matrix(covariates, scenarios)
        shift = perturbations.get(self.key)
        if (strata == strata[0]).all():
            return self._stratum_curve(int(strata[0]), terms, shift)
        order = np.argsort(strata, kind="stable")
        rows = np.split(order, np.flatnonzero(np.diff(strata[order])) + 1)
        return StratifiedCurve(
            [self._stratum_curve(int(strata[each[0]]), terms[:, each], shift) for each in rows], rows
        )

    def _stratum_curve(self, stratum: int, terms: Floats, shift: Floats | None) -> StratumCurve:
        (baseline, smooth), (size, scenarios) = self._opened(stratum, shift is not None), terms.shape
        log_risk = np.clip(self.coefficients @ terms - self.baselines.offset[stratum], -_WIDEST, _WIDEST)
        if shift is None:
            moves, shift = np.zeros((scenarios, 1)), np.zeros((1, 1))
        else:
            first, own = size + stratum % _INDEPENDENT_STRATA * (1 + self.baselines.lumps), len(baseline.lump_edges)
            moves = np.hstack([terms.T @ self.root, np.zeros((scenarios, own))])
            shift = np.hstack([shift[:, :size], shift[:, first : first + own]])
        age = np.zeros((1, scenarios, 1))
        return StratumCurve(baseline, smooth, log_risk[None, :, None], moves[None, :, None], shift, age)

    @cached_property
    def _opened(self) -> Callable[[int, bool], tuple[Baseline, Callable[[], SmoothHazard]]]:
        baselines = self.baselines

        @lru_cache(maxsize=2 * _INDEPENDENT_STRATA)
        def opened(stratum: int, moving: bool) -> tuple[Baseline, Callable[[], SmoothHazard]]:
            baseline = Baseline(baselines, stratum, moving)
            return baseline, cache(partial(SmoothHazard, baseline))

        return opened

    def __getstate__(self) -> dict[str, Any]:
        """Pickle cannot write that cache, which fills again on use."""
        return {name: value for name, value in vars(self).items() if name != "_opened"}

    @cached_property
    def covariates(self) -> Sequence[Covariate]:
        used = {covariate.column for covariate in self.design.covariates}
        return (*self.design.covariates, *(each for each in self.strata.covariates if each.column not in used))

    @cached_property
    def uncertainties(self) -> Sequence[Uncertainty]:
        own = min(len(self.strata), _INDEPENDENT_STRATA) * (1 + self.baselines.lumps)
        return (Uncertainty(self.key, self.design.size + own),)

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

    def steps(self, conditions: ScenarioBatch) -> tuple[Floats, float]:
        stratum = self.strata.find(conditions.during(0), 1)[0]
        first, end = self.baselines.edges[stratum : stratum + 2]
        return self.baselines.time[first:end], float(np.nan_to_num(self.baselines.shape[stratum], nan=1.0))

    def log_risk(self, covariates: Columns, rows: int) -> Floats:
        return self.coefficients @ self.design.matrix(covariates, rows)

    def has_stratum(self, covariates: Columns, rows: int) -> Bools:
        return self.strata.locate(covariates, rows) >= 0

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
    def _only_at_zero(self) -> Bools:
        """[strata]: whether there are failures, and all of them at age 0."""
        edges, only = self.baselines.edges, np.diff(self.baselines.edges) == 1
        only[only] = self.baselines.time[edges[:-1][only]] == 0
        return only

    def last_observed(self, covariates: Columns) -> Floats | float:
        if not self.strata.covariates:
            return float(self.baselines.end[0])
        return self.baselines.end[self.strata.find(covariates, 0)]

    def rests_on_tail(self, reach: QueryRange, horizon: Floats, late: Bools) -> Bools:
        return late | (reach.mean is not None)

    def scenario_warnings(self, conditions: ScenarioBatch, reach: QueryRange) -> list[ScenarioWarning]:
        strata, flags = self.strata.find(conditions.during(conditions.segments - 1), len(conditions)), []
        for scenarios, warning in super().scenario_warnings(conditions, reach):
            if warning["code"] == "tail_extrapolation":
                if self.family == "kaplan_meier" and warning["tail_share"] < 1e-12:
                    continue  # the curve has reached zero, and has no tail
                if np.isnan(self.baselines.shape[strata[scenarios[0]]]):
                    warning["detail"] += " The data gives no Weibull shape for it, so its hazard is a guess: constant."
            flags.append(ScenarioWarning(scenarios, warning))
        return [
            *flags,
            *(ScenarioWarning(rows.nonzero()[0], why) for rows, why in self._unseen(conditions, reach) if rows.any()),
        ]

    def _unseen(self, conditions: ScenarioBatch, reach: QueryRange) -> Iterator[tuple[Bools, ModelWarning]]:
        """Where the curve is level for want of failures, or of units."""
        factor, segments = conversion(self.time_unit, conditions.time_unit), range(conditions.segments)
        strata = np.array([self.strata.find(conditions.during(segment), len(conditions)) for segment in segments])
        empty = (np.diff(self.baselines.edges)[strata] == 0).any(axis=0)
        detail = (
            "No unit of this stratum failed, so its curve stays at 1 and its bounds say nothing. "
            "Make the column a covariate of a Cox model. Merge strata only if they are known to be alike."
        )
        yield empty, ModelWarning(code="no_failures", detail=detail)
        detail = (
            "Units failed only at age 0, so the curve is level from there and its bounds say nothing of later "
            "failures. A lower bound on the life of the others can be had from a fit of them with a fixed shape."
        )
        yield self._only_at_zero[strata].any(axis=0), ModelWarning(code="no_failures", detail=detail)
        start = self.baselines.start[strata[0]] * factor
        early = conditions.age < start * (1 - 1e-12)
        detail = (
            f"No unit was observed before age {start[early].max(initial=0):.6g}, so the curve takes it that none "
            "fails until then. Ask with that `age` or a later one, or use a parametric family."
        )
        yield early, ModelWarning(code="time_extrapolation", detail=detail)

        ages, first, fatal = conditions.age / factor, np.empty(len(conditions)), np.empty(len(conditions))
        for stratum in np.unique(strata[0]).tolist():
            baseline, rows = self._opened(stratum, False)[0], strata[0] == stratum
            first[rows] = baseline.time[min(1, baseline.steps)]
            fatal[rows] = baseline.next_fatal(ages[rows])
        if reach.earliest is not None:
            detail = (
                "A time lies before the first failure in the data. The curve is 1 there and its bounds say nothing; "
                "a parametric family can bound such early failures."
            )
            yield ages + reach.earliest / factor < first * (1 - 1e-12), ModelWarning(code="no_failures", detail=detail)
        if np.isfinite(fatal).any():
            abrupt = (fatal == first) | (fatal < self.baselines.end[strata[0]])
            touched = (ages + reach.latest / factor >= fatal * (1 - 1e-12)) | (abrupt & (reach.mean is not None))
            detail = (
                "The curve falls to zero where the last units at risk failed, however few they were. Its bounds there "
                "say nothing. If others were observed later, ask with an `age` past that point."
            )
            yield touched & np.isfinite(fatal), ModelWarning(code="few_failures", detail=detail)

    @np.errstate(all="ignore")
    def describe(self) -> Json:
        named = self.design.to_term_coefficients
        errors = np.linalg.norm(named @ self.root, axis=1)
        table = coefficient_table(self.design.names, named @ self.coefficients, errors, hazard_ratios=True)
        return super().describe() | {"family": self.family, "method": "mle", "coefficients": {"ph": table}}
