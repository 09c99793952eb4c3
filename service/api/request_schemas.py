"""The request fields that several routes share: a new version's name and labels, paging, and a training table."""

from collections.abc import Callable
from typing import Any, get_args

from marshmallow import Schema, ValidationError, fields, validate, validates_schema

from registry.references import ALIAS, NAME, check_alias, check_name
from service.api.answer_schemas import about
from service.api.bodies import Upload
from wearout.core.errors import Refusal, WarningCode
from wearout.core.fields import Items, Number, Whole, choice, text
from wearout.core.types import Json
from wearout.models.training import TrainingSchema
from wearout.queries.promotion.rule import PromotionRule

# PostgreSQL cannot store a NUL, and the other control characters would reach terminals.
PLAIN_TEXT = validate.Regexp(r"^[^\x00-\x08\x0b\x0c\x0e-\x1f]*$", error="Must hold no control characters.")

_TRAINING_OPTIONS = frozenset(field.data_key or name for name, field in TrainingSchema().fields.items())

TRAINING_EXAMPLE: Json = {
    "data": {
        "hours": [1764, 2772, 3444, 5448, 408, 1344, 1440, 1680, 408, 504, 528],
        "failed": [1, 1, 1, 0, 1, 1, 1, 0, 1, 1, 0],
        "temp_c": [170, 170, 170, 170, 190, 190, 190, 190, 220, 220, 220],
    },
    "columns": {"time": "hours", "event": "failed"},
    "covariates": [{"column": "temp_c", "transform": "arrhenius"}],
}


def _validator(check: Callable[[str], object]) -> Callable[[str], None]:
    """A check that raises `Refusal`, as a marshmallow validator."""

    def run(value: str) -> None:
        try:
            check(value)
        except Refusal as refusal:
            raise ValidationError(refusal.detail) from None

    return run


def model_name(*, required: bool) -> fields.String:
    return fields.String(required=required, validate=_validator(check_name), metadata={"pattern": f"^{NAME.pattern}$"})


class LabelSchema(Schema):
    alias = fields.String(
        allow_none=True,
        validate=_validator(check_alias),
        metadata={"pattern": f"^{ALIAS.pattern}$"} | about("Moved to the new version. Needs the role `admin`."),
    )
    description = fields.String(allow_none=True, validate=[validate.Length(max=5000), PLAIN_TEXT])
    tags = fields.Dict(
        fields.String(validate=[validate.Length(1, 200), PLAIN_TEXT]),
        fields.String(validate=[validate.Length(max=1000), PLAIN_TEXT]),
        validate=validate.Length(max=50),
        metadata=about("Such things as part numbers."),
    )


class PromoteSchema(Schema):
    """Move an alias to the new version only if it passes these checks, and answers every query that the alias does."""

    alias = fields.String(required=True, validate=_validator(check_alias), metadata={"pattern": f"^{ALIAS.pattern}$"})
    max_change = Number(
        least=0,
        allow_none=True,
        load_default=PromotionRule.max_change,
        metadata=about("In the failures expected of the new table, as a share of the alias's. Null for no limit."),
    )
    forbid = Items(
        choice(*get_args(WarningCode)),
        validate=validate.Length(max=100),
        metadata=about("Warnings that the new version must not have."),
    )


class TrainingLabelSchema(LabelSchema):
    promote = fields.Nested(PromoteSchema, allow_none=True, metadata=about("Needs the role `admin`."))

    @validates_schema
    def _check_aliases_differ(self, loaded: Json, **_: Any) -> None:
        if loaded.get("promote") and loaded["promote"]["alias"] == loaded.get("alias"):
            raise ValidationError("This would move the alias whatever promote finds. Leave it out.", "alias")


class PageQuery(Schema):
    limit = Whole(least=1, most=1000, load_default=50)
    cursor = text(2000, metadata=about("The `next_cursor` of the page before."))


class TableField(fields.Raw):
    """Left raw: the reader checks a table by column, far faster than a schema could by cell."""


class TablesSchema(Schema):
    data = TableField(required=True)
    units = TableField(allow_none=True, metadata=about("With layout `events`: the asset list."))


def training_options(raw_body: Json) -> Json:
    """The fields of a checked request that say how to read and fit its table, as they were sent."""
    return {name: value for name, value in raw_body.items() if name in _TRAINING_OPTIONS}


def source_of(data: Any) -> tuple[Any, str | None]:
    """What the reader takes, and the name of the file it came in."""
    return (data.content, data.filename) if isinstance(data, Upload) else (data, None)
