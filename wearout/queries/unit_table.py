"""A table of units to ask about, one to a row: read into a prediction's scenarios or a forecast's units.

The cells are read and checked by column, with the readers that training uses. From there on the query is the one that
JSON would have given, so both have the same answer and the same limits.
"""

import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from marshmallow import Schema, fields

from wearout.core.errors import Fault, ModelWarning, Refusal, pointer
from wearout.core.fields import text
from wearout.core.limits import Limits
from wearout.core.types import Floats, Ints, Json
from wearout.data.ages import read_age
from wearout.data.cells import NESTED, SEARCHED_COLUMNS, Column, Table, name_key
from wearout.data.covariates import name_as_written, read_covariate
from wearout.data.export import unescape_spreadsheet_text
from wearout.data.faults import Faults, quoted
from wearout.data.io.records import read_object
from wearout.data.io.table import read_table
from wearout.data.life_data import Category, ColumnSpec
from wearout.data.numbers import check_numbers, parse_numbers, warn_of_decimal_mark
from wearout.data.options import FormatSchema, TableOptions
from wearout.data.roles import ROLE_PREFIX, describe_columns, require_column
from wearout.data.totals import check_no_totals
from wearout.data.unused import NAMES_OF_UNIT_ROLES
from wearout.life.model import LifeModel
from wearout.life.scenarios import LATEST
from wearout.terms.covariate import Covariate, Numeric
from wearout.terms.level import Level

ROLES = {
    "id": "The unit's name, given back as text. Default: the row's number.",
    "age": "The unit has survived this long.",
    "count": "In a forecast: identical units in the row.",
    "usage_rate": "In a forecast: the unit's ageing for each unit of horizon.",
    "start": "In a forecast: the horizon at which the unit enters service.",
    "age_limit": "In a forecast: the age past which the unit's failures do not count.",
}
_DEFAULTS = {"age": 0, "count": 1, "usage_rate": 1, "start": 0, "age_limit": np.inf}
_LARGEST_COUNT = 1e12
_LONGEST_ID = 1000
_ROW_POINTER = re.compile(r"/(?:scenarios|units)(?:/(\d+)(?:/covariates)?(?:/(.*))?)?", re.DOTALL)

UnitColumnsSchema = Schema.from_dict(
    {role: text(allow_none=True, metadata={"description": about}) for role, about in ROLES.items()},
    name="UnitColumnsSchema",
)


class UnitTableSchema(Schema):
    """The fields that say how to read a table of units."""

    columns = fields.Nested(
        UnitColumnsSchema,
        metadata={"description": "Role to column name. A column named like its role needs none; null ignores it."},
    )
    format = fields.Nested(FormatSchema, metadata={"description": "How the file is written. Default: detected."})


@dataclass(frozen=True, eq=False)
class UnitTable:
    """`entries` are as a request's `scenarios` or `units`. An empty covariate is left out, so it takes its default."""

    entries: list[Any]
    warnings: list[ModelWarning]
    rows: Ints  # the number of each entry's row, as the user's editor shows it
    headings: Mapping[str, str]  # the column of each role and covariate that has one
    pointer: str  # to the table, in the request
    description: str  # a sentence that lists its columns

    @contextmanager
    def naming_rows(self) -> Iterator[None]:
        """Make a refusal of one of the entries name the row and column that it came from."""
        try:
            yield
        except Refusal as refusal:
            place = _ROW_POINTER.fullmatch(refusal.errors[0]["pointer"]) if refusal.errors else None
            if place is None:
                raise
            entry, field = place.groups()
            if entry is None:
                raise Refusal(refusal.code, refusal.detail, at=self.pointer) from None
            fault = self._fault(int(entry), (field or "").replace("~1", "/").replace("~0", "~"), refusal.detail)
            code = "invalid_data" if refusal.code == "invalid_request" else refusal.code
            raise Refusal(code, fault["detail"], errors=[fault]) from None

    def _fault(self, entry: int, field: str, cause: str) -> Fault:
        row = int(self.rows[entry])
        if field in self.headings:
            column = self.headings[field]
            detail = f"Row {row}, column {quoted(column)}: {cause}"
            return Fault(pointer=self.pointer, detail=detail, row=row, column=column)
        if field and field not in ROLES:
            detail = f"{cause} Add the column, or give all rows one value in `covariates`. {self.description}"
            return Fault(pointer=self.pointer, detail=detail, column=field)
        return Fault(pointer=self.pointer, detail=f"Row {row}: {cause}", row=row)


def read_cells(source: Any, model: LifeModel, request: Json, limits: Limits, filename: str | None = None) -> Table:
    """Of a file's bytes, or of a DataFrame. The latter keeps its empty rows, so that an answer can have its index."""
    # The names that the reader expects help it to find the header and the separator.
    expected = {name: name for name in (*ROLES, *(each.column for each in model.covariates))}
    options = TableOptions.of(request | {"columns": expected | request.get("columns", {})})
    if not isinstance(source, pd.DataFrame):
        return read_table(source, options, limits, filename)
    return replace(read_object(source, limits), rows=np.arange(1, len(source) + 1), format=options.format)


def read_units(
    table: Table,
    model: LifeModel,
    request: Json,
    limits: Limits,
    *,
    is_fleet: bool,
    default_ids: Sequence[str | int] | None = None,
) -> UnitTable:
    """`request` is loaded. A fleet has all the `ROLES` and an id of its own for each row; else, just `id` and `age`.

    Without a column of ids or `default_ids`, the units go by their rows' numbers.
    """
    if not len(table):
        raise Refusal("invalid_data", "The table has no rows of data.", at=table.pointer)
    uses: dict[str, list[Covariate]] = {}
    for covariate in model.covariates:
        uses.setdefault(covariate.column, []).append(covariate)
    columns = {name: column for name in uses if (column := table.find(name)) is not None}
    mapped = request.get("columns", {})
    wanted = tuple(ROLES) if is_fleet else ("id", "age")
    roles = _assign_roles(table, mapped, wanted, uses)
    if not roles and not columns and table.layout == "file":
        detail = "No column has a role or is a covariate. Name the units' ages in columns.age, or their ids in "
        raise Refusal("invalid_data", f"{detail}columns.id. {describe_columns(table)}", at="/columns")

    numeric = {name: use for name in columns for use in uses[name] if isinstance(use, Numeric)}
    quantities = {role: column for role, column in roles.items() if role != "id"}
    # Only the columns that are read as numbers have a say in the decimal mark.
    read_as_numbers = [*quantities.values(), *(columns[name] for name in numeric)]
    faults = Faults(replace(table, columns=read_as_numbers), quantities.values())
    time_unit = request.get("time_unit") or model.time_unit
    numbers = {role: _read_quantity(role, column, time_unit, faults) for role, column in quantities.items()}
    ones = np.ones(len(table))
    check_no_totals(table, {}, numbers.get("age", ones), numbers.get("count", ones), faults)
    covariates = {
        name: _read_numbers(column, numeric[name], faults, limits)
        if name in numeric
        else _read_levels(column, uses[name], faults, limits)
        for name, column in columns.items()
    }
    ids = _read_ids(roles["id"], faults, must_differ=is_fleet) if "id" in roles else default_ids or table.rows.tolist()
    faults.refuse_if_any()

    values: dict[str, Sequence[Any]] = {"id": ids, "covariates": _records(covariates, len(table))}
    for role, column in quantities.items():
        values[role] = _with_default(role, column, numbers[role], request.get(role), faults)
    warn_of_decimal_mark(table, faults)
    unused = [column for column in table.columns if column not in (*roles.values(), *columns.values())]
    open_roles = [role for role in wanted if role not in roles and role not in mapped and role not in request]
    warnings = [*faults.warnings, *_unused_column_warnings(unused, open_roles)]
    if mapped.get("usage_rate") and not is_fleet:
        detail = "columns.usage_rate is not used: a prediction's times are in the unit of age. A forecast applies it."
        warnings.append(ModelWarning(code="unused_column", detail=detail))
    return UnitTable(
        entries=[dict(zip(values, row, strict=True)) for row in zip(*values.values(), strict=True)],
        warnings=warnings,
        rows=table.rows,
        headings={name: column.name for name, column in (roles | columns).items()},
        pointer=table.pointer,
        description=describe_columns(table),
    )


def _assign_roles(
    table: Table, mapped: Mapping[str, str | None], wanted: Collection[str], covariates: Collection[str]
) -> dict[str, Column]:
    """The column that is mapped, else the one with the role's name, unless a covariate has that name."""
    roles = {role: require_column(table, name, pointer("columns", role)) for role, name in mapped.items() if name}
    covariate_keys = set(map(name_key, covariates)) - {"id"}
    for role in wanted:
        column = None if role in mapped else table.find(ROLE_PREFIX + role)
        if column is None and role not in mapped and name_key(role) not in covariate_keys:
            column = table.find(role)
        if column is not None and column not in roles.values():
            roles[role] = column
    return {role: roles[role] for role in wanted if role in roles}


def _read_quantity(role: str, column: Column, time_unit: str | None, faults: Faults) -> Floats:
    """The numbers of a role, NaN where a cell is empty."""
    if role == "age":
        values = read_age(column, time_unit, faults)
    else:
        advice = f" If the column means something else, set columns.{role} to null."
        values = check_numbers(column, parse_numbers(column, faults.table), faults, advice)
    if role == "count":
        faults.add(column, (values < 1) | (values > np.floor(values)), "is not a whole number of units, 1 or more.")
    faults.add(column, values < 0, "is negative.")
    largest = _LARGEST_COUNT if role == "count" else LATEST
    faults.add(column, values > largest, f"is too large; the limit is {largest:g}.")
    return values


def _with_default(role: str, column: Column, values: Floats, given: float | None, faults: Faults) -> list[Any]:
    """An empty cell takes the request's value; or else the usual one, which is a guess."""
    empty = np.isnan(values)
    if given is None:
        faults.warn_of_cells(column, empty, f"was read as {_DEFAULTS[role]}. Fill it in.")
    filled = np.where(empty, _DEFAULTS[role] if given is None else given, values).tolist()
    return list(map(int, filled)) if role == "count" else filled


def _read_numbers(column: Column, covariate: Numeric, faults: Faults, limits: Limits) -> list[float | None]:
    spec = ColumnSpec("numeric", covariate.above, covariate.apart_from)
    values, empty = read_covariate(column, spec, faults, limits)
    assert not isinstance(values, Category)
    return np.where(empty, None, values).tolist()  # type: ignore[call-overload]


def _read_levels(column: Column, uses: list[Covariate], faults: Faults, limits: Limits) -> list[str | None]:
    """As they are written. One that the `uses` do not know so is tried as training names it: 2,50 as 2.5."""
    codes, spellings = _spellings(column)
    names = [name_as_written(spelling) or None for spelling in spellings]
    are_identifiers = any(isinstance(covariate, Level) for covariate in uses)  # training kept those as written
    if not are_identifiers and len(names) <= limits.max_levels:
        unknown = [code for code, name in enumerate(names) if name and not _is_level(name, uses)]
        if unknown:
            trained, _ = read_covariate(column, ColumnSpec("categorical"), Faults(faults.table), limits)
            assert isinstance(trained, Category)
            for code in unknown:
                level = trained.codes[np.argmax(codes == code)]
                if level >= 0 and _is_level(trained.levels[level], uses):
                    names[code] = trained.levels[level]
    faults.add(column, np.array([name == NESTED for name in names])[codes], "cannot be a level.")
    return np.array(names, object)[codes].tolist()


def _is_level(name: str, uses: list[Covariate]) -> bool:
    try:
        for covariate in uses:
            covariate.check(name)
    except Refusal:
        return False
    return True


def _read_ids(column: Column, faults: Faults, *, must_differ: bool) -> list[str | None]:
    codes, spellings = _spellings(column)
    too_long = np.array([len(spelling) > _LONGEST_ID for spelling in spellings])
    faults.add(column, too_long[codes], f"is too long for an id; the limit is {_LONGEST_ID:,} characters.")
    ids = np.array([unescape_spreadsheet_text(spelling) or None for spelling in spellings], object)[codes]
    if must_differ:
        advice = "Give each row its own, or set columns.id to null to go by the rows' numbers."
        faults.add(column, column.empty, f"is no id. {advice}")
        faults.add(column, pd.Index(ids, dtype=object).duplicated(), f"is the id of an earlier row too. {advice}")
    if faults.table.guessed_encoding:
        cause = f"was read as {faults.table.format.encoding}, by a guess. Set format.encoding to confirm or correct it."
        faults.warn_of_cells(column, column.matches(r".*[^\x00-\x7f].*"), cause)
    return ids.tolist()


def _spellings(column: Column) -> tuple[Ints, list[str]]:
    distinct = column.distinct(most=len(column))
    assert distinct is not None
    return distinct


def _records(columns: Mapping[str, list[Any]], rows: int) -> list[Json]:
    """A dict for each row, without its empty cells."""
    records: list[Json] = [{} for _ in range(rows)]
    for name, values in columns.items():
        for record, value in zip(records, values, strict=True):
            if value is not None:
                record[name] = value
    return records


def _unused_column_warnings(unused: list[Column], open_roles: Collection[str]) -> Iterator[ModelWarning]:
    """A column of ages under another name would otherwise make every unit new, without a word."""
    for role, names in NAMES_OF_UNIT_ROLES.items():
        column = next((column for column in unused[:SEARCHED_COLUMNS] if names.describes(column.name)), None)
        if role in open_roles and column is not None:
            detail = (
                f"Column {quoted(column.name)} is not used, so every row has the {role} {_DEFAULTS[role]}. "
                f"If it holds the {role}, name it in columns.{role}. Otherwise, set columns.{role} to null."
            )
            yield ModelWarning(code="unused_column", detail=detail)
