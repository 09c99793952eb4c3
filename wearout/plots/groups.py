"""Splits the training data into the groups that a plot shows apart: by test condition, where those are few."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from wearout.core.types import Floats, Json
from wearout.data.life_data import Category, LifeData
from wearout.life.part import RegressionModel
from wearout.plots.context import PlotContext, rescaled
from wearout.plots.wording import setting

LEFT_TRUNCATION_NOTE = "Units were observed only from a later age, so the data starts from the fit there."
EQUIVALENT_AGE_NOTE = "Each unit stands at the age that gives its fitted exposure at a steady load."

_MOST_CONDITIONS = 8  # as many as there are colours
_LARGEST_LOG_FACTOR = 200  # keeps adjusted ages finite


class Group(NamedTuple):
    label: str
    data: LifeData
    covariates: Json | None  # those of a fitted curve that describes it

    def failed_before_entry(self, context: PlotContext) -> float:
        """The fitted F₀ = F(t₀), where t₀ is the earliest age at which any unit was observed.

        With left truncation, an empirical curve G is conditional on survival to t₀. So F₀ + (1 - F₀)·G is drawn.
        """
        first_entry = self.data.entry.min()
        if first_entry == 0 or self.covariates is None:
            return 0.0
        cum_hazard = context.curve_at(self.covariates).cumulative_hazard(np.full((1, 1, 1), first_entry)).item()
        return -np.expm1(-cum_hazard)


def by_condition(context: PlotContext, most: int = _MOST_CONDITIONS) -> list[Group] | None:
    """A group for each combination of covariates that was tested. None if there are more than `most`, or if units
    carried their damage from one to another."""
    data = context.data
    if data is None:
        return []
    if context.subject.has_cumulative_exposure:
        return None
    columns = {name: data.covariates[name] for name in context.covariates}
    condition = np.zeros(len(data), np.intp)  # [rows]: numbers the combinations of the columns so far
    for column in columns.values():
        values = column.codes if isinstance(column, Category) else column
        levels = np.unique(values)
        if len(levels) > most:
            return None
        condition = condition * len(levels) + levels.searchsorted(values)
        occurs = np.bincount(condition) > 0
        if occurs.sum() > most:
            return None
        condition = (np.cumsum(occurs) - 1)[condition]  # numbered again, without gaps
    groups = []
    for number in range(condition.max() + 1):
        rows = np.flatnonzero(condition == number)
        covariates = {name: _cell(column, rows[0]) for name, column in columns.items()}
        groups.append(Group(setting(covariates) or "Data", data[rows], covariates))
    return groups


def shown_groups(context: PlotContext) -> tuple[list[Group], str | None]:
    """The test conditions, or else what can stand for them, with a note that says so."""
    if context.loads:
        return [], None if context.data is None else "The data was observed under other loads, so it is not shown."
    groups = by_condition(context)
    if groups is not None:
        return groups, None
    model = context.subject.regression
    data = adjusted_data(context)
    if context.subject.has_cumulative_exposure:
        if model is None:
            return [], "Loads changed within the units' lives, so the data cannot be shown beside a steady load."
        return [Group("Data, moved to these covariates", data, context.covariates)], EQUIVALENT_AGE_NOTE
    if model is None:
        return [Group("Data, all conditions", data, None)], "The conditions are too many to show apart."
    if model.is_accelerated:
        note = "The conditions are too many to show apart, so the fit moves each unit's age to these covariates."
        return [Group("Data, moved to these covariates", data, context.covariates)], note
    notes = ["Only this stratum's data is shown."] if model.stratified_by else []
    if model.design.size:
        notes.append("The conditions are too many to show apart, so the units are in thirds by fitted risk.")
        return _by_risk(model, data), " ".join(notes)
    return [Group("Data", data, context.covariates)], " ".join(notes)


def _by_risk(model: RegressionModel, data: LifeData) -> list[Group]:
    """The rows in tertiles of the linear predictor."""
    risk = model.log_risk(data.covariates, len(data))
    tertile = np.quantile(risk, [1 / 3, 2 / 3]).searchsorted(risk)
    labels = ("Data, low risk", "Data, middle risk", "Data, high risk")
    return [Group(labels[number], data[tertile == number], None) for number in np.unique(tertile)]


def adjusted_data(context: PlotContext, but: str | None = None) -> LifeData:
    """The data as it bears on the chosen covariates x₀, `but` for one column that each row keeps.

    In an accelerated failure time model, age t at x is equivalent to t·scale(x₀) / scale(x). Other models have no such
    equivalence, so the ages stay as they are, and only the chosen stratum's rows are kept.
    """
    model = context.subject.regression
    data = context.data
    assert data is not None
    if model is None:
        return data
    chosen = context.batch_at(context.covariates).during(0)
    if not model.is_accelerated:
        in_stratum = np.ones(len(data), bool)
        for covariate in model.stratified_by:
            column = covariate.column
            if column != but:
                in_stratum &= covariate.encode(data.covariates[column]) == covariate.encode(chosen[column])
        return data[in_stratum]
    if context.subject.has_cumulative_exposure:  # one row for each unit, as if it had always had its last load
        data = model.at_equivalent_ages(data)[data.ends_unit]
        data = replace(data, entry=np.zeros(len(data)), unit=None)
    target = {**chosen, but: data.covariates[but]} if but else chosen
    log_factor = model.log_scale(target, len(data)) - model.log_scale(data.covariates, len(data))
    return rescaled(data, np.exp(np.clip(log_factor, -_LARGEST_LOG_FACTOR, _LARGEST_LOG_FACTOR)))


def _cell(column: Floats | Category, row: int) -> str | float:
    return column.levels[column.codes[row]] if isinstance(column, Category) else float(column[row])
