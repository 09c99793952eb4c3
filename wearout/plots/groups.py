"""The training data in the groups that a plot shows apart."""

from typing import NamedTuple

import numpy as np

from wearout.core.types import Floats, Json
from wearout.data.life_data import Category, LifeData
from wearout.life.part import RegressionModel
from wearout.plots.context import PlotContext, rescaled
from wearout.plots.wording import setting

MOST_CONDITIONS = 8
LATE_START = "Units were observed only from a later age, so the data starts from the fit there."


class Group(NamedTuple):
    label: str
    data: LifeData
    covariates: Json | None  # those of a fitted curve that describes it

    def unseen(self, context: PlotContext) -> float:
        """The fitted fraction failed before the first unit was observed. The empirical curve is one of the rest."""
        start = self.data.entry.min()
        if not start or self.covariates is None:
            return 0.0
        return -np.expm1(-context.curve_at(self.covariates).cumulative_hazard(np.full((1, 1, 1), start)).item())


def by_condition(context: PlotContext, most: int = MOST_CONDITIONS) -> list[Group] | None:
    """A group for each combination of covariates that was tested, unless there are too many."""
    data = context.data
    if data is None:
        return []
    columns = {name: data.covariates[name] for name in context.covariates}
    codes = np.zeros(len(data), np.intp)
    for column in columns.values():
        values = column.codes if isinstance(column, Category) else column
        levels = np.unique(values)
        if len(levels) > most:
            return None
        codes = codes * len(levels) + levels.searchsorted(values)
        codes = (np.cumsum(np.bincount(codes) > 0) - 1)[codes]
        if codes.max() >= most:
            return None
    groups = []
    for code in range(codes.max() + 1):
        rows = np.flatnonzero(codes == code)
        covariates = {name: _cell(column, rows[0]) for name, column in columns.items()}
        groups.append(Group(setting(covariates) or "Data", data[rows], covariates))
    return groups


def shown_groups(context: PlotContext) -> tuple[list[Group], str | None]:
    """The test conditions, or else what can stand for them, with a sentence that says so."""
    if (groups := by_condition(context)) is not None:
        return groups, None
    model = context.model
    assert isinstance(model, RegressionModel)
    if model.is_accelerated:
        note = "The conditions are too many to show apart, so the fit moves each unit's age to these covariates."
        return [Group("Data, moved to these covariates", comparable(context), context.covariates)], note
    data = comparable(context)
    note = "Only this stratum's data is shown. " if model.stratified_by else ""
    if not model.design.size:
        return [Group("Data", data, context.covariates)], note.strip()
    risk = model.log_risk(data.covariates, len(data))
    third = np.quantile(risk, [1 / 3, 2 / 3]).searchsorted(risk)
    names = enumerate(("Data, low risk", "Data, middle risk", "Data, high risk"))
    groups = [Group(name, data[third == place], None) for place, name in names if (third == place).any()]
    return groups, note + "The conditions are too many to show apart, so the units are in thirds by fitted risk."


def comparable(context: PlotContext, but: str | None = None) -> LifeData:
    """The data as it bears on the study's covariates, `but` for one that stays as it was.

    A distribution moves each age by the ratio of the fitted scales. A Cox model cannot, and keeps the stratum's rows.
    """
    model, data = context.model, context.data
    assert data is not None and isinstance(model, RegressionModel)
    chosen = context.conditions(context.covariates).during(0)
    if not model.is_accelerated:
        kept = np.ones(len(data), bool)
        for each in model.stratified_by:
            if each.column != but:
                kept &= each.encode(data.covariates[each.column]) == each.encode(chosen[each.column])
        return data[kept]
    target = {**chosen, **({but: data.covariates[but]} if but else {})}
    log_factor = model.log_scale(target, len(data)) - model.log_scale(data.covariates, len(data))
    return rescaled(data, np.exp(np.clip(log_factor, -200, 200)))


def _cell(column: Floats | Category, row: int) -> str | float:
    return column.levels[column.codes[row]] if isinstance(column, Category) else float(column[row])
