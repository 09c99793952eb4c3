"""How far a new version differs from an old one: by the failures that each expects of the new version's table."""

from math import inf, isnan
from typing import NamedTuple

import numpy as np
import pandas as pd

from wearout.core.errors import Refusal
from wearout.core.types import Bools
from wearout.core.units import query_unit
from wearout.data.life_data import Category, LifeData
from wearout.life.model import LifeModel
from wearout.queries.evaluation.expected import expected_failures
from wearout.queries.evaluation.records import answerable
from wearout.queries.promotion.interface import answers
from wearout.terms.covariate import Numeric


class Expectations(NamedTuple):
    old: float
    new: float

    @property
    def change(self) -> float:
        """|new / old - 1|"""
        if self.new == self.old:
            return 0.0
        return abs(self.new / self.old - 1) if self.old else inf


def expectations(old: LifeModel, new: LifeModel, data: LifeData) -> Expectations:
    """Of the rows that both can answer for, so that a new part or category is no change. Refuses if there are none.

    Each model takes the ages in its own time unit.
    """
    if old.is_repairable != new.is_repairable:
        raise Refusal("unsupported", "One counts repairs, and the other lives.")
    query_unit(data.time_unit, old.time_units)  # refuses units that do not convert
    data = data.at_risk()
    for model in (old, new):
        data = data[_within_domain(model, data) & answerable(data, model.covariates)]
        if len(data):
            data = data[_in_known_combination(model, data)]
        if not len(data):
            raise Refusal("unsupported", "The new table has no row that both can answer for.")
    expected = Expectations(expected_failures(old, data), expected_failures(new, data))
    if isnan(expected.change) or isnan(expected.new):
        raise Refusal(
            "no_finite_estimate", "The number of failures that they expect in the new table could not be computed."
        )
    return expected


def _within_domain(model: LifeModel, data: LifeData) -> Bools:
    """[rows]: whether the model's transforms take the row's numbers. Refuses a table that lacks a column."""
    rows = np.ones(len(data), bool)
    for covariate in model.covariates:
        column = data.covariates.get(covariate.column)
        if column is None:
            raise Refusal("invalid_data", f"The new table was read without {covariate.column}.")
        if isinstance(covariate, Numeric):
            if isinstance(column, Category):
                raise Refusal("invalid_data", f"The new table has levels for {covariate.column}, not numbers.")
            if covariate.above is not None:
                rows &= column > covariate.above
            if covariate.apart_from is not None:
                rows &= column != covariate.apart_from
    return rows


def _in_known_combination(model: LifeModel, data: LifeData) -> Bools:
    """[rows]: a model may know each of a row's levels and yet not their combination, as with strata."""
    used = {covariate.column: data.covariates[covariate.column] for covariate in model.covariates}
    categories = {name: column for name, column in used.items() if isinstance(column, Category)}
    if len(categories) < 2:
        return np.ones(len(data), bool)
    codes = pd.DataFrame({name: column.codes for name, column in categories.items()})
    combination = codes.groupby(list(categories)).ngroup().to_numpy()
    _, first_rows = np.unique(combination, return_index=True)
    levels = [{name: column.levels[column.codes[row]] for name, column in categories.items()} for row in first_rows]
    return answers(model, [{"covariates": each} for each in levels])[combination]
