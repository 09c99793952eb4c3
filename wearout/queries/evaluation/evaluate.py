"""A model held against a table: failures observed and expected, in all, by band of age and by level.

`expected` gives the counts, and `drift` tells whether they disagree. The tests share one chance of a false alarm, by
Bonferroni's inequality.
"""

from dataclasses import dataclass, replace
from itertools import groupby, islice
from operator import itemgetter
from typing import NamedTuple

import numpy as np

from wearout.bounds.estimate import Estimate
from wearout.bounds.interval_spec import IntervalSpec
from wearout.core.errors import ModelWarning, Refusal
from wearout.core.limits import DEFAULT_LIMITS, Limits
from wearout.core.types import Bools, Floats, Ints, Json
from wearout.core.units import query_unit
from wearout.data.calendar import after, ages_on, day_of, require_dates
from wearout.data.faults import listed
from wearout.data.life_data import Category, LifeData
from wearout.data.modes import with_modes_censored
from wearout.diagnostics.concordance import concordance
from wearout.life.levels import level_covariate, model_of_scenario
from wearout.life.model import LifeModel
from wearout.life.scenario_batch import ScenarioBatch
from wearout.queries.base import Answer, allow_non_finite, designed_out, summarise_warnings, warnings_of_many_units
from wearout.queries.evaluation.drift import DriftTest, poisson_bounds
from wearout.queries.evaluation.expected import (
    Counts,
    counts_up_to,
    log_likelihood,
)
from wearout.queries.evaluation.records import Records, answerable
from wearout.queries.evaluation.request import EvaluationQuery
from wearout.queries.evaluation.uncertainty import interval_spec_of
from wearout.queries.work import check_work

# The chances of a false alarm: from the total, from all bands of age together, and from all levels together.
_TOTAL_ALARM, _AGES_ALARM, _LEVELS_ALARM = 0.03, 0.01, 0.01

_MOST_BANDS = 5
_FAILURES_PER_BAND = 5
_POINTS_PER_ROW = _MOST_BANDS + 3
_LEVELS_NAMED = 5
_MOST_WARNINGS_ALIKE = 5  # of one code: each of a thousand separate fits may have its own
_LEAST_RISK, _MOST_RISK = 1e-300, 1e300


@dataclass(frozen=True, eq=False)
class Groups:
    """The failures in some groups of the table, as arrays of [groups]."""

    labels: list[Json]  # the fields that name each group in the answer
    observed: Floats
    expected: Floats
    ratio: Estimate  # observed / expected, with exact Poisson bounds
    drift: Bools

    def in_words(self, group: int) -> str:
        expected = self.expected[group]
        shown = f"{expected:,.0f}" if 100 <= expected < 1e12 else f"{expected:.3g}"
        return f"{self.observed[group]:,.0f} observed, {shown} expected"

    def to_json(self, order: Ints | None = None) -> list[Json]:
        absent = [None] * len(self.labels)
        ratios = zip(*(absent if part is None else part.tolist() for part in self.ratio), strict=True)
        counts = zip(self.observed.tolist(), self.expected.tolist(), ratios, self.drift.tolist(), strict=True)
        entries = [
            label
            | {
                "observed": round(observed) if round(observed, 6).is_integer() else observed,
                "expected": expected,
                "ratio": dict(zip(Estimate._fields, ratio, strict=True)),
                "drift": drift,
            }
            for label, (observed, expected, ratio, drift) in zip(self.labels, counts, strict=True)
        ]
        return entries if order is None else [entries[group] for group in order.tolist()]

    @property
    def worst_first(self) -> Ints:
        """Those that have drifted to more failures; then by the ratio's lower bound, which chance seldom raises."""
        least_observed, _ = poisson_bounds(self.observed, 0.025)
        with np.errstate(divide="ignore", invalid="ignore"):
            least_ratio = np.nan_to_num(least_observed / self.expected)
        return np.lexsort((self.expected, -least_ratio, ~(self.drift & (self.observed > self.expected))))


@dataclass(frozen=True, kw_only=True, eq=False)
class Evaluation(Answer):
    query: EvaluationQuery
    version: Json | None  # of the model
    units: int
    total: Groups  # just one
    by_age: Groups
    levels: Groups | None
    log_likelihood: float | None  # None for a step curve, which has no density
    concordance: float | None  # None without covariates, or without a pair to compare

    @property
    def drift(self) -> bool:
        return any(groups.drift.any() for groups in (self.total, self.by_age, self.levels) if groups)

    def to_json(self) -> Json:
        (total,) = self.total.to_json()
        return super().to_json() | {
            "model": self.version,
            "since": self.query.since,
            "units": self.units,
            **total,
            "drift": self.drift,
            "log_likelihood": self.log_likelihood,
            "concordance": self.concordance,
            "by_age": self.by_age.to_json(),
            "levels": self.levels and self.levels.to_json(self.levels.worst_first),
        }


@allow_non_finite
def evaluate(
    model: LifeModel, data: LifeData, query: EvaluationQuery, limits: Limits | None = DEFAULT_LIMITS
) -> Evaluation:
    """`data` is as `query.read` gives it. Without `limits`, no table is too much work."""
    if query.without_modes:
        model = designed_out(model, query.without_modes)
        data = with_modes_censored(data, query.without_modes)
    time_unit = query_unit(data.time_unit, model.time_units)
    if model.by is not None:
        data = _of_fitted_levels(model, data)
    _check_work(model, len(data), 1, limits)
    records = Records.of(model, data, query.damage)
    _check_work(model, len(data), records.loads.segments, limits)
    interval_spec = interval_spec_of(model_of_scenario(model, records.loads[:1]), query.bounds)
    data = _counted_rows(model, records, query.since)
    edges = _band_edges(data)
    scores = _scores(model, data, edges)
    test = DriftTest(model, query, data, scores.by_row.expected)

    in_all = Counts(*(np.array([by_row.sum()]) for by_row in scores.by_row))
    total = _groups([{}], in_all, test.of_bands(in_all, np.array([np.inf]), _TOTAL_ALARM), query)
    bands = _band_labels(data, edges)
    by_age = _groups(bands, scores.by_band, test.of_bands(scores.by_band, edges, _AGES_ALARM), query)
    levels = _levels(test, scores.by_row)

    warnings = [
        *_drift_warnings(total, by_age, levels),
        *data.warnings,
        *(warning for warning in model.warnings if warning not in data.warnings),
        *_warnings_on_rows(model, data),
        *_null_warnings(total, scores.log_likelihood),
    ]
    return Evaluation(
        query=query,
        time_unit=time_unit,
        bounds=interval_spec.method,
        warnings=[*warnings, *interval_spec.warnings],
        version=model.version,
        units=data.units,
        total=total,
        by_age=by_age,
        levels=levels,
        log_likelihood=scores.log_likelihood,
        concordance=_concordance(model, data),
    )


def _check_work(model: LifeModel, rows: int, segments: int, limits: Limits | None) -> None:
    """Of the pass over all rows. The bounds on what is expected keep to a budget of their own."""
    if limits is not None:
        without_bounds = IntervalSpec.of((), "none", EvaluationQuery.confidence)
        curves = 0 if model.cost().closed_forms else rows  # such a model spends its setup on means
        check_work(model, without_bounds, rows * segments * _POINTS_PER_ROW, limits, curves)


def _of_fitted_levels(model: LifeModel, data: LifeData) -> LifeData:
    """One new part must not keep a whole catalogue from being evaluated. With no other, it is refused later."""
    level = level_covariate(model)
    is_fitted = answerable(data, [level])
    if is_fitted.all() or not is_fitted.any():
        return data
    left_out = data[~is_fitted]
    column = left_out.covariates[level.column]
    assert isinstance(column, Category)
    names = [column.levels[code] for code in np.unique(column.codes)]
    detail = (
        f"Left out {left_out.units:,} units with {left_out.failures:,} failures, as the model has no fit for their "
        f"{len(names):,} levels of {level.column}, such as {listed(names[:_LEVELS_NAMED])}."
    )
    return replace(data[is_fitted], warnings=(*data.warnings, ModelWarning(code="rows_dropped", detail=detail)))


def _counted_rows(model: LifeModel, data: Records, since: str | None) -> Records:
    """Those at risk after `since`. A failure whose interval holds that date counts by its chance of coming later."""
    if since is not None:
        require_dates(data, "/since")
        ages = ages_on(data, day_of(since))
        spans_the_date = data.failed & (data.lower < ages) & (ages < data.upper)
        count = data.count.copy()
        rows = np.flatnonzero(spans_the_date)
        for chunk, curve in data[rows].in_chunks(model):
            own, rows = np.split(rows, [len(chunk)])
            until = np.column_stack([ages[own], np.full(len(own), np.inf)])
            count[own] *= 1 - counts_up_to(curve, chunk, until).observed[0, :, 0]
        data = after(replace(data, count=count), ages)
    data = data.at_risk()
    if not len(data):
        if since is None:
            raise Refusal(
                "invalid_data",
                "Every unit's observation ends at the age at which it begins, so there is no time at risk. Check "
                "columns.entry.",
                at="/data",
            )
        raise Refusal("invalid_data", f"No unit was in service after {since}. Give an earlier date.", at="/since")
    return data


def _band_edges(data: LifeData) -> Floats:
    """[bands]: the age at which each ends, so that they hold about equally many failures. The last is infinite."""
    failed = data.failed
    ages, count = data.upper[failed], data.count[failed]
    bands = min(int(count.sum()) // _FAILURES_PER_BAND, _MOST_BANDS)
    if bands < 2:
        return np.array([np.inf])
    weights = None if (count == 1).all() else count  # which spares a sort
    edges = np.unique(np.quantile(ages, np.arange(1, bands) / bands, weights=weights, method="inverted_cdf"))
    return np.append(edges[edges < ages.max()], np.inf)


def _band_labels(data: LifeData, edges: Floats) -> list[Json]:
    ends = [*edges[:-1].tolist(), float(data.last_seen.max())]
    starts = [float(data.entry.min()), *ends[:-1]]
    return [{"from_age": start, "to_age": end} for start, end in zip(starts, ends, strict=True)]


class _Scores(NamedTuple):
    by_row: Counts  # [rows]: of all the row's units
    by_band: Counts  # [bands]
    log_likelihood: float | None


def _scores(model: LifeModel, data: Records, edges: Floats) -> _Scores:
    expected = []
    up_to_edges = np.zeros((2, len(edges)))
    log_likelihoods = []
    for rows, curve in data.in_chunks(model):
        counts = counts_up_to(curve, rows, edges)
        expected.append(rows.count * counts.expected[0, :, -1])
        up_to_edges += [rows.count @ each[0] for each in counts]
        if not curve.is_step_function:
            log_likelihoods.append(log_likelihood(curve, rows))
    return _Scores(
        by_row=Counts(data.count * data.failed, np.concatenate(expected)),
        by_band=Counts(*np.maximum(np.diff(up_to_edges, prepend=0), 0)),
        log_likelihood=sum(log_likelihoods) if log_likelihoods else None,
    )


def _levels(test: DriftTest, by_row: Counts) -> Groups | None:
    by = test.query.by(test.model)
    if by is None:
        return None
    column = test.data.covariates[by]
    assert isinstance(column, Category)
    present = np.flatnonzero(np.bincount(column.codes))
    counts = Counts(*(np.bincount(column.codes, values)[present].astype(float) for values in by_row))
    labels = [{"level": column.levels[code]} for code in present]
    return _groups(labels, counts, test.of_levels(counts, column, present, _LEVELS_ALARM), test.query)


def _groups(labels: list[Json], counts: Counts, drift: Bools, query: EvaluationQuery) -> Groups:
    observed, expected = counts
    tail = (1 - query.confidence) / (2 if query.sides == "two" else 1)
    ratio = Estimate(observed, *poisson_bounds(observed, tail)).rising(lambda failures: failures / expected)
    return Groups(labels, observed, expected, ratio.sided(query.sides), drift)


def _concordance(model: LifeModel, data: Records) -> float | None:
    """Units are ranked by a new one's H at the middle failure's age; or at the last age, if that leaves them level."""
    if not model.covariates or not data.failed.any():
        return None
    own_loads = data.loads.during(data.loads.segments - 1)
    zeros = np.zeros(len(data))
    new = replace(data, entry=zeros, loads=ScenarioBatch.steady(own_loads, zeros, data.loads.time_unit))
    for age in (np.median(data.upper[data.failed]), data.last_seen.max()):
        chunks = [
            np.broadcast_to(curve.cumulative_hazard(np.full((1, 1, 1), age)).ravel(), len(rows))
            for rows, curve in new.in_chunks(model)
        ]
        risk = np.log(np.clip(np.concatenate(chunks), _LEAST_RISK, _MOST_RISK))
        if np.ptp(risk) > 0:
            break
    return concordance(data, risk)


def _drift_warnings(total: Groups, by_age: Groups, levels: Groups | None) -> list[ModelWarning]:
    findings = []
    if total.drift[0]:
        findings.append(f"In all: {total.in_words(0)}.")
    elif by_age.drift.any():
        for band in np.flatnonzero(by_age.drift).tolist():
            ages = "{from_age:.6g} to {to_age:.6g}".format(**by_age.labels[band])
            findings.append(f"At ages {ages}: {by_age.in_words(band)}.")
    if levels and levels.drift.any():
        drifted = [level for level in levels.worst_first if levels.drift[level]]
        findings += [f"{levels.labels[each]['level']}: {levels.in_words(each)}." for each in drifted[:_LEVELS_NAMED]]
        if len(drifted) > _LEVELS_NAMED:
            findings.append(f"`levels` has {len(drifted) - _LEVELS_NAMED:,} more.")
    if not findings:
        return []
    detail = (
        "Failures differ from what the model expects by more than chance and its own uncertainty allow. "
        f"{' '.join(findings)} Check that the table has its survivors and the right time_unit; if so, retrain."
    )
    return [ModelWarning(code="drift", detail=detail)]


def _warnings_on_rows(model: LifeModel, data: Records) -> list[ModelWarning]:
    """Where the table goes beyond the model's own data."""
    last_seen = data.last_seen
    found = warnings_of_many_units(model, data.scenarios, last_seen - data.entry)
    summary = summarise_warnings(found, np.ceil(data.count).astype(np.int64), lambda row: f"age {last_seen[row]:.6g}")
    by_code = groupby(sorted(summary, key=itemgetter("code")), itemgetter("code"))
    return [warning for _, alike in by_code for warning in islice(alike, _MOST_WARNINGS_ALIKE)]


def _null_warnings(total: Groups, log_likelihood: float | None) -> list[ModelWarning]:
    causes = []
    if total.expected[0] == 0:
        causes.append("The model expects no failure at these ages, so the ratio is given as null.")
    if not np.isfinite([total.expected[0], log_likelihood or 0]).all():
        causes.append(
            "By the model, what happened in some row has probability 0, so figures that are infinite are given as null."
        )
    return [ModelWarning(code="infinite_value", detail=cause) for cause in causes]
