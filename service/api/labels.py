"""The request fields that name and describe a new version, and the paging of lists."""

from collections.abc import Callable

from marshmallow import Schema, ValidationError, fields, validate

from registry.references import ALIAS, NAME, check_alias, check_name
from service.api.shapes import about
from wearout.core.errors import Refusal
from wearout.core.fields import Whole, text

# PostgreSQL cannot store a NUL, and the other control characters would reach terminals.
_PLAIN_TEXT = validate.Regexp(r"^[^\x00-\x08\x0b\x0c\x0e-\x1f]*$", error="Must hold no control characters.")


def _validator(check: Callable[[str], object]) -> Callable[[str], None]:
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
    description = fields.String(allow_none=True, validate=[validate.Length(max=5000), _PLAIN_TEXT])
    tags = fields.Dict(
        fields.String(validate=[validate.Length(1, 200), _PLAIN_TEXT]),
        fields.String(validate=[validate.Length(max=1000), _PLAIN_TEXT]),
        validate=validate.Length(max=50),
        metadata=about("Such things as part numbers."),
    )


class PageQuery(Schema):
    limit = Whole(least=1, most=1000, load_default=50)
    cursor = text(2000, metadata=about("The `next_cursor` of the page before."))
