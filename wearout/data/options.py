"""The part of a request that says how to read its table."""

import codecs
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from dataclasses import fields as dataclass_fields
from datetime import datetime
from itertools import combinations
from typing import Any, Self

from marshmallow import Schema, ValidationError, fields, validate, validates_schema

from wearout.core.fields import Number, Whole, as_number, choice, text
from wearout.data.levels import level_key

FILE_TYPES = ("csv", "xlsx", "parquet", "json", "jsonl", "html", "xml")
SEPARATORS = (",", ";", "\t", "|")
ROLES = {
    "time": "Age at failure, or when last seen working.",
    "event": "Whether the unit failed then. Null says that the table has no status.",
    "lower": "In place of `time`: the unit failed after this age. Empty is 0.",
    "upper": "With `lower`: the unit had failed by this age. Empty is still working.",
    "start_date": "In place of `time`: the day the unit went into service.",
    "end_date": "With `start_date`: the day it came out. Empty is still working on `as_of`.",
    "count": "Identical units in the row. Empty is 1, and a row with 0 is ignored.",
    "entry": "Age at which observation began. Empty is 0.",
    "unit": "Joins the rows of a unit whose covariates change.",
    "mode": "The cause of each failure; each gets a fit of its own. Empty is `unknown`. Never found by its name alone.",
    "in_service": "1 for a survivor that is still in service, and 0 for one that was replaced or removed.",
    "date": "In a log: the day of each order.",
    "returns": "In a long table of warranty returns: how many came back in the period `end_date`.",
}
MAPPED_ONLY = frozenset({"mode", "in_service", "date", "returns"})  # a name alone gives them to no table of lives
# The roles, lists of codes and fields that not every layout takes, each with the layouts that do.
_LAYOUTS_OF = {
    ("columns", "time"): ("lives", "events"),
    ("columns", "event"): ("lives", "events"),
    ("columns", "entry"): ("lives", "events"),
    ("columns", "lower"): ("lives",),
    ("columns", "upper"): ("lives",),
    ("columns", "in_service"): ("lives",),
    ("columns", "count"): ("lives", "warranty"),
    ("columns", "date"): ("events",),
    ("columns", "returns"): ("warranty",),
    ("event_values", "failed_before"): ("lives",),
    ("event_values", "installed"): ("events",),
    ("event_values", "removed"): ("events",),
    ("event_values", "ignored"): ("events",),
    ("event_values",): ("lives", "events"),
    ("resolution",): ("lives", "events"),
    ("observed_from",): ("events",),
    ("units_format",): ("events",),
    ("ages",): ("warranty",),
    ("age_limit",): ("warranty",),
}


@dataclass(frozen=True)
class Format:
    """How a table is written. What is None is detected."""

    type: str | None = None
    encoding: str | None = None
    separator: str | None = None
    sheet: str | int | None = None
    header_row: int | None = None
    first_row: int | None = None
    last_row: int | None = None
    decimal: str | None = None
    date_order: str | None = None


@dataclass(frozen=True)
class TableOptions:
    """In `columns`, a role set to None is absent even if a column bears its name."""

    columns: Mapping[str, str | None] = field(default_factory=dict)
    event_values: Mapping[str, Sequence[Any]] | None = None
    missing: str = "refuse"
    as_of: str | None = None
    format: Format = Format()
    time_unit: str | None = None
    resolution: float | None = None
    rounding: str = "nearest"
    by: str | None = None
    layout: str = "lives"
    units_format: Format = Format()
    observed_from: str | None = None
    ages: str = "interval"
    age_limit: int | None = None
    keeps_dates: bool = False  # no field of a request: whether its use needs each row's `start_date`
    repairs: bool = False  # no field of a request: whether the rows are machines' repairs, and not lives
    whole_lives: bool = False  # no field of a request: whether each unit's rows must cover its life from age 0

    @classmethod
    def of(cls, loaded: Mapping[str, Any]) -> Self:
        """The options within a request that `TableOptionsSchema`, or a subclass, has loaded."""
        given = {key.name: loaded[key.name] for key in dataclass_fields(cls) if loaded.get(key.name) is not None}
        given["format"] = Format(**given.get("format", {}))
        notation = {"decimal": given["format"].decimal, "date_order": given["format"].date_order}
        units_format = {key: value for key, value in given.get("units_format", {}).items() if value is not None}
        given["units_format"] = Format(**notation | units_format)
        return cls(**given)


def _check_encoding(name: str) -> None:
    try:
        "a".encode(name)
    except (LookupError, ValueError):
        raise ValidationError("Must name an encoding, such as utf-8, utf-16 or cp1252.") from None
    if codecs.lookup(name).name.endswith(("punycode", "idna", "escape")):  # some take quadratic time
        raise ValidationError("Must name an encoding of files.")


def _check_sheet(sheet: Any) -> None:
    is_name = type(sheet) is str and 0 < len(sheet) <= 256
    is_position = type(sheet) is int and 1 <= sheet <= 10_000
    if not is_name and not is_position:
        raise ValidationError("Must be a sheet's name, or its position counted from 1.")


def _check_code(code: Any) -> None:
    if not isinstance(code, str | bool) and as_number(code) is None:
        raise ValidationError("Must be text, a number, true, false or null.")


def check_moment(moment: str) -> None:
    try:
        datetime.fromisoformat(moment)
    except ValueError:
        raise ValidationError("Must be an ISO 8601 date, such as 2024-07-13, with or without a time.") from None


def _documented(description: str, **more: Any) -> dict[str, Any]:
    return {"allow_none": True, "metadata": {"description": description, **more}}


def _codes(description: str) -> fields.List:
    code = fields.Raw(validate=_check_code, allow_none=True)
    return fields.List(code, validate=validate.Length(max=1000), metadata={"description": description})


class FormatSchema(Schema):
    type = choice(*FILE_TYPES, **_documented("`csv` is any delimited text, and `xlsx` any workbook."))
    encoding = fields.String(
        validate=_check_encoding, **_documented("Of a text file: utf-8, utf-16, cp1252 and so on.")
    )
    separator = fields.String(validate=validate.Regexp(r"[\t !#-/:-@\[-`{-~]\Z"), **_documented("One character."))
    sheet = fields.Raw(
        validate=_check_sheet, **_documented("A name, or a position from 1.", type=["string", "integer"])
    )
    header_row = Whole(least=1, most=100_000, **_documented("The row of column names, as an editor numbers it."))
    first_row = Whole(
        least=1, most=100_000, **_documented("The first row of data, where units or notes follow the header.")
    )
    last_row = Whole(least=1, most=10**9, **_documented("The last row of data, where totals or notes follow it."))
    decimal = choice(".", ",", **_documented("The decimal mark. The other mark then separates thousands."))
    date_order = choice("dmy", "mdy", "ymd", **_documented("How to read a date such as 01/02/03."))


class EventValuesSchema(Schema):
    failed = _codes("The status codes of a failure.")
    survived = _codes("The status codes of a unit still working. Null stands for an empty cell.")
    failed_before = _codes("The status codes of a unit found failed at its age: left-censored.")
    installed = _codes("In a log: the types of order with which a life begins.")
    removed = _codes("In a log: the types of order that end a life without a failure, and begin none.")
    ignored = _codes("In a log: the types of order that replace nothing.")

    @validates_schema
    def _check_apart(self, loaded: Mapping[str, Any], **_: Any) -> None:
        codes = {side: {level_key(code) for code in listed} for side, listed in loaded.items()}
        if not any(codes.values()):
            raise ValidationError("Must list the codes for `failed` and for `survived`.")
        for one, other in combinations(codes, 2):
            if shared := codes[one] & codes[other]:
                raise ValidationError(f"'{min(shared)}' cannot mean both {one} and {other}.")


ColumnsSchema = Schema.from_dict(
    {role: text(**_documented(about)) for role, about in ROLES.items()}, name="ColumnsSchema"
)


class TableOptionsSchema(Schema):
    columns = fields.Nested(
        ColumnsSchema, **_documented("Role to column name. A column named like its role needs none.")
    )
    event_values = fields.Nested(EventValuesSchema, **_documented("What the status column's codes mean."))
    missing = choice(
        "refuse", "drop", **_documented("What to do with a row that has an empty covariate; default `refuse`.")
    )
    as_of = fields.String(
        validate=check_moment, **_documented("The date on which units with no `end_date` still worked.")
    )
    format = fields.Nested(FormatSchema, **_documented("How the table is written. What is left out is detected."))
    time_unit = text(64, **_documented("The unit of the table's ages. Dates are turned into it, or else into days."))
    resolution = Number(
        least=1e-100,
        most=1e100,
        **_documented("The step to which failure ages were rounded, in `time_unit`. Each becomes an interval."),
    )
    rounding = choice(
        "nearest", "up", "down", **_documented("How failure ages were rounded to `resolution`; default `nearest`.")
    )
    by = text(**_documented("A column, such as the part number. One version holds a model for each of its levels."))
    layout = choice(
        "lives",
        "events",
        "warranty",
        **_documented("A row is a life (the default), a work order in a log, or a shipment with its returns."),
    )
    units_format = fields.Nested(FormatSchema, **_documented("As `format`, for the asset list of a log."))
    observed_from = fields.String(
        validate=check_moment, **_documented("Of a log: the date from which failures were recorded.")
    )
    ages = choice("interval", "exact", **_documented("How the ages of warranty returns are read; default `interval`."))
    age_limit = Whole(
        least=1, most=10**6, **_documented("Of warranty returns: the age, in periods, up to which they were recorded.")
    )

    @validates_schema
    def _check_layout(self, loaded: Mapping[str, Any], **_: Any) -> None:
        for (name, *inner), layouts in _LAYOUTS_OF.items():
            value = (loaded.get(name) or {}).get(inner[0]) if inner else loaded.get(name)
            if value and (loaded.get("layout") or "lives") not in layouts:
                message = [f"Goes only with layout {' or '.join(layouts)}."]
                raise ValidationError({name: {inner[0]: message} if inner else message})

    @validates_schema
    def _check_rounding(self, loaded: Mapping[str, Any], **_: Any) -> None:
        if loaded.get("rounding") is not None and loaded.get("resolution") is None:
            raise ValidationError("Needs `resolution`: the step to which failure ages were rounded.", "rounding")
