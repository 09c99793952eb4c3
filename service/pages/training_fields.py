"""The fields of the training page. Each is named by its path in a training request, such as `columns.time`."""

from collections.abc import Mapping
from typing import Any, Literal, NamedTuple

Section = Literal["columns", "more_columns", "model", "more_model", "format", "units_format"]


class Field(NamedTuple):
    name: str
    label: str
    kind: Literal["column", "choice", "text", "number", "date"]
    section: Section
    hint: str = ""
    choices: Mapping[Any, str] = {}  # value to label; that of "" says what leaving the field out means


LAYOUTS = {
    "lives": ("Lives", "A row for each unit or group: its age, and whether it failed or was suspended."),
    "events": ("Work orders", "A row for each order: the asset, the date and the type of work."),
    "warranty": ("Warranty returns", "Shipments and their returns by period, as in a Nevada chart."),
}

_FAILED_OR_SUSPENDED = {"failed": "Failure", "survived": "Suspension"}
MEANINGS = {  # of status codes, by layout: the lists of `event_values`
    "lives": _FAILED_OR_SUSPENDED | {"failed_before": "Found failed (left-censored)"},
    "events": {
        "failed": "Replaced after a failure",
        "survived": "Replaced while working",
        "installed": "Installed",
        "removed": "Removed, not replaced",
        "ignored": "Nothing was replaced",
    },
}

EFFECTS = {  # how a covariate acts on life: the label, and the fields of its term
    "plain": ("Linear, or category", {}),
    "arrhenius": ("Arrhenius (°C)", {"transform": "arrhenius"}),
    "log": ("Inverse power law", {"transform": "log"}),
    "reciprocal": ("Reciprocal (1/x)", {"transform": "reciprocal"}),
    "categorical": ("Category", {"type": "categorical"}),
}

_FAMILIES = {
    "": "Weibull, 2 parameters",
    "weibull_threshold": "Weibull, 3 parameters",
    "weibull_mixture": "Mixed Weibull, 2 populations",
    "weibull_limited": "Weibull, only some can fail",
    "lognormal": "Lognormal",
    "exponential": "Exponential",
    "loglogistic": "Log-logistic",
    "gamma": "Gamma",
    "auto": "The best fit by AICc",
    "kaplan_meier": "Kaplan-Meier",
    "cox": "Cox proportional hazards",
    "power_law": "Crow-AMSAA (repairs)",
}


def _column(role: str, label: str, hint: str, section: Section = "columns") -> Field:
    return Field(f"columns.{role}", label, "column", section, hint)


def _choice(name: str, label: str, section: Section, choices: Mapping[Any, str], hint: str = "") -> Field:
    return Field(name, label, "choice", section, hint, choices)


def _format_fields(section: Section) -> list[Field]:
    separators = {"": "Detect", ",": "Comma", ";": "Semicolon", "\t": "Tab", "|": "Bar"}
    date_orders = {"": "Detect", "dmy": "Day, month, year", "mdy": "Month, day, year", "ymd": "Year, month, day"}
    return [
        Field(f"{section}.sheet", "Sheet", "text", section, "Its name"),
        Field(f"{section}.header_row", "Row of headings", "number", section),
        Field(f"{section}.first_row", "First row of data", "number", section),
        Field(f"{section}.last_row", "Last row of data", "number", section),
        _choice(f"{section}.decimal", "Decimal mark", section, {"": "Detect", ".": "Point: 1.5", ",": "Comma: 1,5"}),
        _choice(f"{section}.date_order", "Order in dates", section, date_orders),
        _choice(f"{section}.separator", "Separator", section, separators, "Of a text file"),
        Field(f"{section}.encoding", "Encoding", "text", section, "Of a text file, such as cp1252"),
    ]


_MODE = _column("mode", "Failure mode", "Each mode gets its own fit")
_BY = Field("by", "Fit for each", "column", "columns", "Such as the part number")
_ROUNDING = {"": "To the nearest", "up": "Up", "down": "Down"}
_SHARED = [
    _choice("missing", "Empty covariates", "more_columns", {"": "Are an error", "drop": "Leave the row out"}),
    Field("name", "Name", "text", "model", "A name in use gets a new version"),
    _choice("family", "Distribution", "model", _FAMILIES),
    Field("description", "Description", "text", "model", "Shown on the report"),
    _choice("method", "Method", "more_model", {"": "Maximum likelihood", "rank_regression": "Rank regression"}),
    Field("fixed.shape", "Known shape β", "number", "more_model", "For a Weibayes analysis"),
    _choice("pooling", "Pooling", "more_model", {"": "Partial", "none": "None: separate fits"}, "With “Fit for each”"),
    _choice(
        "damage",
        "Damage",
        "more_model",
        {"": "Not chosen", "cumulative": "Cumulative", "none": "Present load only"},
        "Where a unit's load changes",
    ),
    *_format_fields("format"),
]

FIELDS = {
    "lives": [
        _column("time", "Age", "At failure or suspension"),
        _column("event", "Status", "Failed or suspended"),
        _column("count", "Number of units", "If a row stands for several"),
        _MODE,
        _BY,
        Field("time_unit", "Unit of age", "text", "columns", "Such as hours, cycles or km"),
        _column("lower", "Last inspected", "In place of Age: last seen working", "more_columns"),
        _column("upper", "Found failed at", "Empty if still working", "more_columns"),
        _column("start_date", "Start date", "In place of Age", "more_columns"),
        _column("end_date", "End date", "Empty if still working", "more_columns"),
        Field("as_of", "Records end on", "date", "more_columns", "For units without an end date"),
        _column("entry", "Age at entry", "When observation began", "more_columns"),
        _column("unit", "Serial number", "If a unit has several rows", "more_columns"),
        _column("in_service", "Still in service", "1 or 0, for forecasts", "more_columns"),
        Field("resolution", "Rounding step", "number", "more_columns", "If failure ages were rounded"),
        _choice("rounding", "Direction of rounding", "more_columns", _ROUNDING),
        *_SHARED,
    ],
    "events": [
        _column("unit", "Asset", "Named alike in both tables"),
        _column("date", "Date of order", "When the work was done"),
        _column("event", "Type of order", "Such as corrective or preventive"),
        _column("start_date", "Date installed", "Of each asset"),
        _column("end_date", "Date retired", "Empty if still in service"),
        Field("as_of", "Records end on", "date", "columns", "The day of the export"),
        _MODE,
        _BY,
        Field("observed_from", "Records begin on", "date", "more_columns", "If earlier failures went unrecorded"),
        _column("time", "Meter reading", "In place of the date", "more_columns"),
        _column("entry", "First meter reading", "When the records began", "more_columns"),
        Field("time_unit", "Unit of age", "text", "more_columns", "With dates, days if left empty"),
        *_SHARED,
        *_format_fields("units_format"),
    ],
    "warranty": [
        _column("start_date", "Period shipped", "A month, quarter or week"),
        _column("count", "Units shipped", "In that period"),
        _column("end_date", "Period returned", "Not in a Nevada chart"),
        _column("returns", "Units returned", "Not in a Nevada chart"),
        Field("age_limit", "Length of warranty", "number", "columns", "In periods, if returns stop then"),
        _BY,
        _MODE._replace(section="more_columns"),
        _column("unit", "Lot", "If a period has several shipments", "more_columns"),
        Field("as_of", "Records end on", "date", "more_columns"),
        _choice("ages", "Ages of returns", "more_columns", {"": "Intervals", "exact": "Exact"}),
        Field("time_unit", "Unit of age", "text", "more_columns", "The period, if left empty"),
        *_SHARED,
    ],
}
