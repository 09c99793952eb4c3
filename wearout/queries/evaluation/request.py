"""What an evaluation asks: its typed query, the schema that loads it, and how its table is read for a model."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Self

from marshmallow import fields

from wearout.core.errors import Refusal
from wearout.core.fields import text
from wearout.core.limits import DEFAULT_LIMITS, Limits
from wearout.data.io.table import read_asset_list, read_table
from wearout.data.life_data import BY_COLUMN, ColumnSpec, LifeData
from wearout.data.options import TableOptions, TableOptionsSchema, check_moment
from wearout.data.reader import life_data
from wearout.life.model import LifeModel
from wearout.queries.base import Query, QuerySchema
from wearout.terms.covariate import Numeric


@dataclass(frozen=True, kw_only=True)
class EvaluationQuery(Query):
    """Its `confidence` and `sides` are those of each ratio. Its `bounds` say how drift allows for the model's own."""

    table: TableOptions = field(default_factory=TableOptions)
    since: str | None = None  # a date: only what happened after it counts

    @classmethod
    def of(cls, loaded: Mapping[str, Any]) -> Self:
        return replace(super().of(loaded), table=TableOptions.of(loaded))

    def by(self, model: LifeModel) -> str | None:
        """The column whose levels are evaluated apart."""
        return self.table.by or model.by

    def read(
        self,
        model: LifeModel,
        source: Any,
        limits: Limits = DEFAULT_LIMITS,
        filename: str | None = None,
        units: Any = None,
    ) -> LifeData:
        """A JSON table, a DataFrame or a file's bytes, read as for training, with the model's covariates.

        `units` is the asset list of a log. A failure at age 0 is taken, whether or not the model allows for one.
        """
        options = replace(self.table, by=self.by(model), keeps_dates=self.since is not None)
        options = replace(options, repairs=model.is_repairable)
        table = read_table(source, options, limits, filename)
        assets = read_asset_list(units, options, limits)
        is_life = not model.is_repairable  # a repair needs an exact age above 0
        columns = _columns(model, options.by)
        return life_data(table, options, columns, limits, units=assets, failures_at_zero=is_life, intervals=is_life)


def _columns(model: LifeModel, by: str | None) -> dict[str, ColumnSpec]:
    """In a system, one column may have several uses. It is read as numbers if any needs that."""
    columns = {covariate.column: ColumnSpec("categorical") for covariate in model.covariates}
    for covariate in model.covariates:
        if isinstance(covariate, Numeric):
            if covariate.column == by:
                detail = f"The model takes {by} as a number, so it cannot be `by`. Name a column that groups the units."
                raise Refusal("invalid_request", detail, at="/by")
            so_far = columns[covariate.column]
            above = max((each for each in (so_far.above, covariate.above) if each is not None), default=None)
            apart_from = so_far.apart_from if covariate.apart_from is None else covariate.apart_from
            columns[covariate.column] = ColumnSpec("numeric", above, apart_from)
    return columns | {column: BY_COLUMN for column in (model.by, by) if column is not None}


class EvaluationSchema(TableOptionsSchema, QuerySchema):
    by = text(
        allow_none=True, metadata={"description": "A column whose levels are evaluated apart. Default: the model's."}
    )
    since = fields.String(
        allow_none=True,
        validate=check_moment,
        metadata={"description": "A date: only what happened after it counts. The table must have dates."},
    )
