"""A request's table, sent as JSON or as a file."""

from typing import Any

from marshmallow import fields

from service.api.bodies import Upload
from wearout.core.types import Json
from wearout.models.training import TrainingSchema

_OPTIONS = frozenset(field.data_key or name for name, field in TrainingSchema().fields.items())

EXAMPLE: Json = {
    "data": {
        "hours": [1764, 2772, 3444, 5448, 408, 1344, 1440, 1680, 408, 504, 528],
        "failed": [1, 1, 1, 0, 1, 1, 1, 0, 1, 1, 0],
        "temp_c": [170, 170, 170, 170, 190, 190, 190, 190, 220, 220, 220],
    },
    "columns": {"time": "hours", "event": "failed"},
    "covariates": [{"column": "temp_c", "transform": "arrhenius"}],
}


class TableField(fields.Raw):
    """Left raw: the reader checks a table by column, far faster than a schema could by cell."""


def training_options(raw_body: Json) -> Json:
    """The fields of a checked request that say how to read and fit its table, as they were sent."""
    return {name: value for name, value in raw_body.items() if name in _OPTIONS}


def source_of(data: Any) -> tuple[Any, str | None]:
    """What the reader takes, and the name of the file it came in."""
    return (data.content, data.filename) if isinstance(data, Upload) else (data, None)
