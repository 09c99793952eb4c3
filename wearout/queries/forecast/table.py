"""A forecast with a table at either end: its fleet read from one, and its units' risks laid out as one."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from wearout.core.errors import ModelWarning, Refusal
from wearout.core.limits import Limits
from wearout.core.types import Json
from wearout.data.cells import Table
from wearout.life.model import LifeModel
from wearout.queries.forecast.forecast import Forecast, forecast
from wearout.queries.forecast.request import MOST_ENTRIES, ForecastQuery, ForecastSchema
from wearout.queries.tabular import AnswerTable, figures_at
from wearout.queries.unit_table import UnitTableSchema, read_units


class ForecastSpecSchema(ForecastSchema, UnitTableSchema):
    """A forecast whose units are the rows of a table."""

    class Meta:
        exclude = ("units",)


def forecast_table(
    model: LifeModel, table: Table, request: Json, limits: Limits, ids: Sequence[str | int] | None = None
) -> Forecast:
    """An entry for each row. `request` is as `ForecastSpecSchema` loads it. `ids` serve if the table has none."""
    if len(table) > MOST_ENTRIES:
        detail = f"A fleet may have {MOST_ENTRIES:,} rows, not {len(table):,}. Group identical units with `count`."
        raise Refusal("too_large", detail, at=table.pointer)
    units = read_units(table, model, request, limits, is_fleet=True, default_ids=ids)
    with units.naming_rows():
        answer = forecast(model, ForecastQuery.of(request | {"units": units.entries}), limits)
    return replace(answer, warnings=[*units.warnings, *answer.warnings])


def risk_table(answer: Forecast) -> AnswerTable:
    """Each entry's failure probability at each horizon, in the fleet's order. Survivors come with what they are."""
    fleet = answer.fleet
    if len(answer.shown) < len(fleet):
        detail = (
            f"The table has {len(answer.names.rows):,} different survivors, too many for a row each. "
            "Ask for JSON, which lists the riskiest, or upload the fleet as a file."
        )
        raise Refusal("too_large", detail, at="/units")
    labels: dict[str, Sequence[Any]] = {"id": list(map(answer.names.id_of, range(len(fleet))))}
    covariates = {}
    if len(answer.names.rows):
        if any(assets := list(map(answer.asset_of, range(len(fleet))))):
            labels["asset"] = assets
        labels |= {"age": fleet.batch.age.tolist(), "count": fleet.count.tolist()}
        covariates = {name: values.tolist() for name, values in fleet.batch.during(0).items()}

    flags, summaries = answer.unit_warnings
    row_warnings: list[list[ModelWarning]] = [[] for _ in range(len(fleet))]
    for entries, warning in flags:
        for entry in entries.tolist():
            row_warnings[entry].append(warning)
    shared = [warning for warning in answer.warnings if warning not in summaries]
    figures = figures_at("failure_probability", answer.horizons, answer.failure_probability)
    if answer.expected_failures is not None:
        figures |= figures_at("expected_failures", answer.horizons, answer.expected_failures)
    return AnswerTable(answer, answer.version, labels, figures, shared, row_warnings).with_covariates(covariates)
