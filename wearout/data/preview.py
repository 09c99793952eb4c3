"""How a table is read, shown before anything is fitted."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import asdict, replace
from typing import Any

import numpy as np
from marshmallow import Schema, fields

from wearout.core.errors import Refusal
from wearout.core.fields import choice
from wearout.core.limits import DEFAULT_LIMITS, Limits
from wearout.core.types import Json
from wearout.data.cells import SAMPLE, SEARCHED_COLUMNS, Column, Table, name_key
from wearout.data.covariates import as_numbers
from wearout.data.dates import holds_dates, read_dates
from wearout.data.export import as_columns, digest
from wearout.data.faults import Faults
from wearout.data.layouts.conversion import ConversionSchema
from wearout.data.layouts.log_columns import log_roles
from wearout.data.layouts.returns import warranty_roles
from wearout.data.life_data import Category, ColumnSpec, LifeData
from wearout.data.options import ColumnsSchema, FormatSchema, TableOptions
from wearout.data.reader import life_data, numeric_columns
from wearout.data.roles import assign_roles, propose_roles

_DATE_ROLES = ("date", "start_date", "end_date")
_DOUBTS = ("unused_column", "uncertain_reading")
_SHOWN_ROWS = 10
_SHOWN_LEVELS = 100  # of `by`
_SHOWN_CHARACTERS = 200


def _documented(description: str, *, nullable: bool = False) -> dict[str, Any]:
    return {"required": True, "allow_none": nullable, "metadata": {"description": description}}


class PreviewColumnSchema(Schema):
    name = fields.String(required=True)
    type = choice("number", "text", "date", "status", "empty", **_documented("What its cells hold.", nullable=True))
    decimal = fields.String(**_documented("The decimal mark, where numbers are written as text.", nullable=True))
    levels = fields.List(fields.String(), **_documented("Of a category. Of `by`, the first 100.", nullable=True))
    level_count = fields.Integer(metadata={"description": "Of the column of `by`."})


class PreviewRowSchema(Schema):
    row = fields.Integer(**_documented("As the user's editor numbers it."))
    cells = fields.List(fields.String(), **_documented("As written, in the order of `columns`."))


class PreviewCountsSchema(Schema):
    rows = fields.Integer(required=True)
    units = fields.Integer(required=True)
    failures = fields.Integer(required=True)
    right_censored = fields.Integer(**_documented("The survivors."))
    sha256 = fields.String(required=True)
    conversion = fields.Nested(ConversionSchema, metadata={"description": "Where the layout is not `lives`."})


class ProposalSchema(Schema):
    columns = fields.Nested(ColumnsSchema, **_documented("To add to the request's `columns`."))
    time_unit = fields.String(**_documented("As the heading of the ages names it.", nullable=True))
    doubts = fields.List(fields.String(), **_documented("What to check first. Empty where the roles are evident."))


class PreviewTableSchema(Schema):
    format = fields.Nested(FormatSchema, **_documented("What was set or detected. It can be sent back as `format`."))
    sheets = fields.List(fields.String(), **_documented("A workbook's sheets."))
    columns = fields.List(fields.Nested(PreviewColumnSchema), required=True)
    first_rows = fields.List(fields.Nested(PreviewRowSchema), required=True)


class PreviewSchema(PreviewTableSchema):
    units = fields.Nested(PreviewTableSchema, metadata={"description": "The asset list of a log."})
    roles = fields.Nested(ColumnsSchema, **_documented("Role to column name; empty if the roles cannot be told."))
    proposal = fields.Nested(
        ProposalSchema, **_documented("The roles that unused columns seem to have. None is applied.", nullable=True)
    )
    read_as = fields.Dict(**_documented("The first rows as a fit would get them, by column.", nullable=True))
    time_unit = fields.String(required=True, allow_none=True)
    data = fields.Nested(PreviewCountsSchema, **_documented("As a version would report it.", nullable=True))
    error = fields.Dict(**_documented("The problem document that training would refuse or fail with.", nullable=True))
    warnings = fields.List(fields.Dict(), required=True)


def preview(
    table: Table,
    options: TableOptions,
    specs: Mapping[str, ColumnSpec],
    limits: Limits = DEFAULT_LIMITS,
    *,
    units: Table | None = None,
    failures_at_zero: bool = False,
    intervals: bool = True,
    check: Callable[[LifeData], None] = lambda data: None,
) -> Json:
    """What training would make of `table`.

    A refusal, by the reader or by `check`, is shown under `error`, beside all that could be read.
    """

    def read(options: TableOptions) -> LifeData:
        return life_data(
            table, options, specs, limits, units=units, failures_at_zero=failures_at_zero, intervals=intervals
        )

    roles: dict[str, str] = {}
    data = error = None
    try:
        roles = _roles(table, units, options, specs) if len(table) else {}
        data = read(options)
        check(data)
    except Refusal as refusal:
        error = {"code": refusal.code, "detail": refusal.detail, "errors": refusal.errors}
    return {
        **_as_written(table, roles, specs, data),
        **({} if units is None else {"units": _as_written(units, roles, specs, data)}),
        "roles": roles,
        "proposal": _proposal(table, options, specs, read),
        "read_as": None if data is None else as_columns(data[np.arange(min(len(data), _SHOWN_ROWS))]),
        "time_unit": options.time_unit if data is None else data.time_unit,
        "data": None if data is None else counts(data),
        "error": error,
        "warnings": [] if data is None else list(data.warnings),
    }


def counts(data: LifeData) -> Json:
    """The `data` of a preview, and of a version."""
    units, failures = data.units, data.failures
    # A repairable machine is a survivor however often it failed.
    survivors = units - failures if data.unit is None else int(data.count @ (data.ends_unit & ~data.failed))
    return {
        "rows": len(data),
        "units": units,
        "failures": failures,
        "right_censored": survivors,
        "sha256": digest(data),
    } | ({"conversion": data.conversion} if data.conversion else {})


def _roles(table: Table, units: Table | None, options: TableOptions, specs: Mapping[str, ColumnSpec]) -> dict[str, str]:
    if options.layout == "events":
        in_log, in_list = log_roles(table, units, options, specs)
        return in_log | in_list
    if options.layout == "warranty":
        return warranty_roles(table, options, specs)
    return {role: column.name for role, column in assign_roles(table, options, specs).items()}


def _proposal(
    table: Table, options: TableOptions, specs: Mapping[str, ColumnSpec], read: Callable[[TableOptions], LifeData]
) -> Json | None:
    """The proposed roles are tried, and whatever the reader then objects to is a further doubt."""
    proposal = None
    if options.layout == "lives" and len(table):
        with suppress(Refusal):  # it is shown under `error`
            proposal = propose_roles(table, options, specs)
    if proposal is None:
        return None
    if proposal.columns:
        columns = {**options.columns, **proposal.columns}
        try:
            data = read(replace(options, columns=columns, time_unit=options.time_unit or proposal.time_unit))
        except Refusal as refusal:
            proposal.doubts.append(refusal.detail)
        else:
            proposal.doubts += [warning["detail"] for warning in data.warnings if warning["code"] in _DOUBTS]
    return asdict(proposal)


def _as_written(table: Table, names: Mapping[str, str], specs: Mapping[str, ColumnSpec], data: LifeData | None) -> Json:
    """The fields of `PreviewTableSchema`. `names` gives each role's column, which may be in another table."""
    by_name = {column.name: column for column in table.columns}
    roles = {role: by_name[name] for role, name in names.items() if name in by_name}
    return {
        "format": asdict(table.format) | {"date_order": _date_order(table, roles)},
        "sheets": list(table.sheets),
        "columns": _columns(table, roles, specs, data),
        "first_rows": [
            {"row": int(row), "cells": [column.cell(index)[:_SHOWN_CHARACTERS] for column in table.columns]}
            for index, row in enumerate(table.rows[:_SHOWN_ROWS])
        ],
    }


def _date_order(table: Table, roles: Mapping[str, Column]) -> str | None:
    if dated := [roles[role] for role in _DATE_ROLES if role in roles]:
        with suppress(Refusal):  # it is shown under `error`
            _, order = read_dates(dated, Faults(table))
            return order
    return table.format.date_order


def _columns(
    table: Table, roles: Mapping[str, Column], specs: Mapping[str, ColumnSpec], data: LifeData | None
) -> list[Json]:
    role_of = {column: role for role, column in roles.items()}
    covariate_of = {name_key(name): name for name in specs}
    numeric = table
    with suppress(Refusal):  # it is shown under `error`
        numeric = numeric_columns(table, roles, specs)
    described = []
    for index, column in enumerate(table.columns):
        role = role_of.get(column)
        name = covariate_of.get(column.key)
        description: Json = {"name": column.name, "type": None, "decimal": None, "levels": None}
        if role or name:
            description |= _cell_type(column, numeric, role, specs[name].kind if name else "auto")
        elif index < SEARCHED_COLUMNS:
            description |= _cell_type(column[SAMPLE], numeric, None, "auto")
        values = data.covariates[name] if name and data is not None else None
        if name and specs[name].is_by and isinstance(values, Category):
            description |= {"type": "text", "decimal": None, "level_count": len(values.levels)}
            description["levels"] = list(values.levels[:_SHOWN_LEVELS])
        elif isinstance(values, Category):
            description["levels"] = list(values.levels)
        described.append(description)
    return described


def _cell_type(column: Column, table: Table, role: str | None, kind: str) -> Json:
    if column.empty.all():
        return {"type": "empty"}
    if role == "event":
        return {"type": "status"}
    if role in _DATE_ROLES or holds_dates(column[SAMPLE]):
        return {"type": "date"}
    numbers = as_numbers(column, table, kind if role in (None, "unit") else "numeric")
    return {"type": "text"} if numbers is None else {"type": "number", "decimal": numbers.decimal}
