"""Predictions for the rows of a table, and any answer with a row for each unit as a DataFrame or as CSV."""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from wearout.bounds.estimate import Estimate
from wearout.core.errors import ModelWarning, Refusal
from wearout.core.limits import DEFAULT_LIMITS, Limits
from wearout.core.types import Floats, Json
from wearout.data.cells import Table
from wearout.data.export import csv_header, csv_rows, escape_for_spreadsheet
from wearout.data.levels import level_name
from wearout.life.model import LifeModel
from wearout.queries.base import Answer
from wearout.queries.predict import Prediction, predict
from wearout.queries.prediction_request import PredictionQuery, PredictionSchema
from wearout.queries.unit_table import UnitTableSchema, read_units
from wearout.queries.work import check_memory, size_of_scenarios

_CELLS_AT_ONCE = 100_000  # of a CSV answer
_NO_QUOTES = re.compile(r"[\w.+-]+")  # a figure's name may hold that of a failure mode


class PredictionSpecSchema(PredictionSchema, UnitTableSchema):
    """A prediction whose scenarios are the rows of a table."""

    class Meta:
        exclude = ("scenarios", "grid")


def predict_table(model: LifeModel, table: Table, request: Json, limits: Limits | None) -> Prediction:
    """A scenario for each row. `request` is as `PredictionSpecSchema` loads it."""
    query = PredictionQuery.of(request)
    if limits is not None:
        if len(table) * query.point_count > limits.max_points:
            detail = (
                f"The query is too large: rows × (times + quantiles) may be at most {limits.max_points:,}, and is "
                f"{len(table):,} × {query.point_count:,}. Ask for fewer times, or split the file."
            )
            raise Refusal("too_large", detail, at=table.pointer)
        check_memory(size_of_scenarios(len(table), len(model.covariates)).memory, limits)
    units = read_units(table, model, request, limits or DEFAULT_LIMITS, is_fleet=False)
    with units.naming_rows():
        prediction = predict(model, replace(query, scenarios=units.entries), limits)
    return replace(prediction, warnings=[*units.warnings, *prediction.warnings])


@dataclass(frozen=True, eq=False)
class AnswerTable:
    """An answer with one row for each scenario or unit, in the order in which they were given."""

    answer: Answer
    version: Json | None  # of the model
    labels: dict[str, Sequence[Any]]  # the columns that tell the rows apart: `id`, and perhaps covariates
    figures: dict[str, Floats]  # such as mttf, quantile_0.1_lower and survival_1000_upper
    shared_warnings: list[ModelWarning]  # hold for every row
    row_warnings: Sequence[Sequence[ModelWarning]]

    @classmethod
    def of_prediction(cls, prediction: Prediction) -> "AnswerTable":
        figures: dict[str, Floats] = {}
        for output, estimate in prediction.estimates.items():
            if output == "mttf":
                figures |= _figures(["mttf"], estimate)
            elif output == "quantiles":
                figures |= figures_at("quantile", prediction.fractions, estimate)
            else:
                figures |= figures_at(output, prediction.times, estimate)
        scenarios = prediction.scenarios
        labels: dict[str, Sequence[Any]] = {"id": [scenario["id"] for scenario in scenarios]}
        table = cls(prediction, prediction.version, labels, figures, prediction.warnings, prediction.scenario_warnings)
        assert isinstance(prediction.query, PredictionQuery)
        grid = {column: [each["covariates"][column] for each in scenarios] for column in prediction.query.grid}
        return table.with_covariates(grid)

    def with_covariates(self, covariates: Mapping[str, Sequence[Any]]) -> "AnswerTable":
        """With a column for each, where no id tells the rows apart. One whose name is taken is `covariates.NAME`."""
        taken = {"warnings", *self.labels, *self.figures}
        named = {f"covariates.{name}" if name in taken else name: cells for name, cells in covariates.items()}
        return replace(self, labels=self.labels | named)

    def with_warnings(self, warnings: Iterable[ModelWarning]) -> "AnswerTable":
        """With more that hold for every row."""
        return replace(self, shared_warnings=[*self.shared_warnings, *warnings])

    def about(self) -> Json:
        """What the cells do not say: the version, the bounds, the unit, and the first warning of each code."""
        first_of_code: dict[str, ModelWarning] = {}
        for warning in chain(self.answer.warnings, self.shared_warnings, *self.row_warnings):
            first_of_code.setdefault(warning["code"], warning)
        return {"model": self.version} | Answer.to_json(self.answer) | {"warnings": list(first_of_code.values())}

    def to_frame(self, index: pd.Index) -> pd.DataFrame:
        """The figures, and a list of warning codes for each row. `attrs` holds `about`."""
        frame = pd.DataFrame(self.figures | {"warnings": self._codes(slice(None))}, index=index)
        frame.attrs = self.about()
        return frame

    def to_csv(self) -> Iterator[bytes]:
        """UTF-8 in pieces, with the byte order mark that a spreadsheet needs unless all is ASCII.

        A figure that is not finite is empty, as it is null in JSON. Warning codes are set apart by spaces.
        """
        labels = {escape_for_spreadsheet(name): list(map(_label, cells)) for name, cells in self.labels.items()}
        if not all(text is None or text.isascii() for text in chain(labels, self.figures, *labels.values())):
            yield "\ufeff".encode()
        has_plain_names = all(name.isidentifier() for name in labels) and all(map(_NO_QUOTES.fullmatch, self.figures))
        step = max(1, _CELLS_AT_ONCE // (len(labels) + len(self.figures)))
        for first in range(0, len(self.row_warnings), step):
            rows = slice(first, first + step)
            cells = {name: pa.array(texts[rows], pa.string()) for name, texts in labels.items()}
            for name, values in self.figures.items():
                cells[name] = pa.array(values[rows], mask=~np.isfinite(values[rows]))
            cells["warnings"] = pa.array([" ".join(codes) for codes in self._codes(rows)], pa.string())
            if first == 0:
                yield csv_header(cells, plain=has_plain_names)
            yield csv_rows(cells)

    def _codes(self, rows: slice) -> list[list[str]]:
        shared = [warning["code"] for warning in self.shared_warnings]
        return [list(dict.fromkeys(shared + [warning["code"] for warning in own])) for own in self.row_warnings[rows]]


def figures_at(name: str, points: Floats, estimate: Estimate) -> dict[str, Floats]:
    """The columns of an `estimate` [rows, points], such as survival_500 and survival_500_lower."""
    return _figures([f"{name}_{point:.15g}" for point in points], estimate)


def _figures(names: list[str], estimate: Estimate) -> dict[str, Floats]:
    """The columns of `estimate` [rows, names], then those of each bound. A bound that it lacks is NaN."""
    absent = np.broadcast_to(np.nan, estimate.estimate.shape)
    return {
        name + suffix: (absent if values is None else values)[:, place]
        for suffix, values in zip(("", "_lower", "_upper"), estimate, strict=True)
        for place, name in enumerate(names)
    }


def _label(value: Any) -> str | None:
    if value is None:
        return None
    return escape_for_spreadsheet(value if isinstance(value, str) else level_name(value))
