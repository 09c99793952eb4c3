"""The account that a layout gives of the lives that it made: what it left out, and why."""

from collections.abc import Mapping

from marshmallow import Schema, fields

from wearout.core.fields import choice
from wearout.core.types import Json

REASONS = {
    "ignored": "orders of a type that event_values ignores",
    "repeated": "orders that repeat another for the same part at the same moment",
    "unknown_start": "lives whose start is not in the records",
    "not_observed": "lives that ended before the records of failures begin",
    "no_length": "lives of zero length, without a failure",
    "missing_covariate": "units with an empty covariate",
    "totals_row": "rows of totals",
    "totals_column": "columns of totals",
    "empty_period": "empty columns after the last period with returns",
    "not_shipped": "units shipped after the records end",
}


class LeftOutSchema(Schema):
    reason = choice(*REASONS, required=True)
    count = fields.Integer(required=True)
    detail = fields.String(required=True, metadata={"description": "What was counted."})


class ConversionSchema(Schema):
    layout = choice("events", "warranty", required=True)
    left_out = fields.List(fields.Nested(LeftOutSchema), required=True)
    assets = fields.Integer(metadata={"description": "Of a log: how many assets it covers."})
    orders = fields.Integer(metadata={"description": "Of a log: its rows."})
    period = fields.String(metadata={"description": "Of returns: month, quarter, week, year or period."})
    ages = choice("interval", "exact", metadata={"description": "Of returns: the reading of ages."})
    age_of_return = fields.String(metadata={"description": "Of a return k periods after its shipment."})


def conversion(layout: str, left_out: Mapping[str, float], **facts: int | str) -> Json:
    """As `ConversionSchema` describes it. `left_out` counts by reason."""
    entries = [
        {"reason": reason, "count": int(left_out[reason]), "detail": detail}
        for reason, detail in REASONS.items()
        if left_out.get(reason)
    ]
    return {"layout": layout, **facts, "left_out": entries}
