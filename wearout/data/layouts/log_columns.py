"""The columns of a log and of its asset list: which plays which role, and those that are read in both together."""

from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from wearout.core.errors import Refusal, pointer
from wearout.core.limits import Limits
from wearout.core.types import Floats, Ints
from wearout.data.cells import SAMPLE, Column, Table, concatenate
from wearout.data.covariates import read_covariate
from wearout.data.dates import Dates, read_dates
from wearout.data.faults import Faults, quoted
from wearout.data.life_data import Category, ColumnSpec
from wearout.data.options import TableOptions
from wearout.data.roles import layout_roles, require_column

_ASSET_DATES = ("start_date", "end_date")
_MOST_DAYS = 100_000


@dataclass(frozen=True)
class Source:
    """One of the two tables: its columns by role, those of the covariates that it holds, and its faults so far."""

    table: Table
    roles: Mapping[str, Column]
    covariates: Mapping[str, Column]
    faults: Faults

    @classmethod
    def of(cls, table: Table, roles: Mapping[str, str], covariates: Collection[str]) -> "Source":
        """`roles` gives each role's column by name."""
        by_role = {role: require_column(table, name, pointer("columns", role)) for role, name in roles.items()}
        held = {name: column for name in covariates if (column := table.find(name)) is not None}
        # Unused columns have no say in the decimal mark.
        used = replace(table, columns=list(dict.fromkeys([*by_role.values(), *held.values()])))
        return cls(table, by_role, held, Faults(used, by_role.values()))


def log_roles(
    table: Table, units: Table | None, options: TableOptions, covariates: Collection[str]
) -> tuple[dict[str, str], dict[str, str]]:
    """Role to column name, in the log and in the asset list. Without a list, the log may give the assets' dates."""
    optional = ["event", "date", "time"] + (["mode"] if options.columns.get("mode") else [])
    if options.columns.get("date") and "time" not in options.columns:
        optional.remove("time")  # beside a date, a column of that name may be the time of day
    in_log = layout_roles(table, options, covariates, ["unit"], optional)
    if "date" not in in_log and "time" not in in_log:
        detail = "Name the column of the orders' dates in columns.date, or that of meter readings in columns.time."
        raise Refusal("invalid_data", detail, at="/columns/date")
    if "date" in in_log and "time" in in_log and not options.columns.get("time"):
        detail = "The log has a date and a time. Name the date in columns.date, or a meter reading in columns.time."
        raise Refusal("invalid_data", detail, at="/columns")
    has_meter = "time" in in_log
    if has_meter and options.observed_from is not None:
        detail = (
            "observed_from is a date, but this log goes by meter readings. Leave observed_from out, and name in "
            "columns.entry the column of the asset list that holds each asset's reading when the records began."
        )
        raise Refusal("invalid_request", detail, at="/observed_from")
    if options.columns.get("entry") and not has_meter:
        detail = "columns.entry is a meter reading. With dates, set observed_from to the day the records began."
        raise Refusal("invalid_request", detail, at="/columns/entry")

    optional = [*_ASSET_DATES, "entry"] if options.columns.get("entry") else [*_ASSET_DATES]
    in_list = layout_roles(table if units is None else units, options, covariates, [], optional)
    in_list["unit"] = in_log["unit"]
    if has_meter and units is not None:
        in_list["time"] = in_log["time"]
    return in_log, in_list


def asset_codes(columns: Sequence[Column]) -> list[Ints]:
    """Equal, in all the columns, for cells that name one asset: case does not count, and 12.0 is 12. -1 if empty."""
    distinct = [column.distinct(len(column)) or (np.empty(0, np.intp), []) for column in columns]
    keys = [name.casefold().removesuffix(".0") or None for _, names in distinct for name in names]
    code_of_spelling = pd.factorize(np.array(keys, object))[0]
    offsets = np.cumsum([0, *(len(names) for _, names in distinct)])
    return [code_of_spelling[offset + codes] for offset, (codes, _) in zip(offsets, distinct, strict=False)]


def read_all_dates(sources: Sequence[Source]) -> dict[str, Dates]:
    """The dates by role. Both tables together decide the order of day and month."""
    dated = [
        (role, source, source.roles[role])
        for source in sources
        for role in ("date", *_ASSET_DATES)
        if role in source.roles
    ]
    order = None
    if dated and len({source.table.format.date_order for source in sources}) == 1:
        cells = concatenate("", [column for _, _, column in dated])
        spellings, index = _spellings(cells)
        faults = Faults(replace(sources[0].faults.table, rows=np.arange(len(spellings))))
        with suppress(Refusal):  # a fault is found again below, with its table and row
            (dates,), order = read_dates([spellings], faults)
            faults.refuse_if_any()
            if not faults.warnings:
                parts = np.split(index, np.cumsum([len(column) for _, _, column in dated[:-1]], dtype=np.intp))
                return {role: dates[part] for (role, _, _), part in zip(dated, parts, strict=True)}
    by_role: dict[str, Dates] = {}
    for source in sources:
        columns = {role: column for role, owner, column in dated if owner is source}
        by_role |= zip(columns, read_dates(list(columns.values()), source.faults, order)[0], strict=True)
    return by_role


def _spellings(column: Column) -> tuple[Column, Ints]:
    """Cells that stand for all, and each cell's index into them. Days repeat, and need be read only once."""
    few = column.distinct(_MOST_DAYS) if column[SAMPLE].matches(".*:.*").mean() < 0.5 else None
    if few is None:
        return column, np.arange(len(column))
    index, spellings = few
    row_of_spelling = np.empty(len(spellings), np.intp)
    row_of_spelling[index] = np.arange(len(index))
    return column[row_of_spelling], index


@dataclass(frozen=True)
class SharedColumn:
    """A covariate's values: those of the log's rows and then those of the list's. NaN or code -1 is an empty cell.

    `list_offset` is where the list's values begin, or None if the list lacks the column.
    """

    values: Floats | Category
    in_log: bool
    list_offset: int | None

    @property
    def numbers(self) -> Floats:
        """The values, or the codes of the levels; NaN where a cell is empty."""
        if isinstance(self.values, Category):
            return np.where(self.values.codes < 0, np.nan, self.values.codes)
        return self.values


def read_shared(name: str, spec: ColumnSpec, orders: Source, assets: Source, limits: Limits) -> SharedColumn:
    """A covariate from either table, or from both with the same levels."""
    holders = [source for source in (orders, assets) if name in source.covariates]
    if not holders:
        require_column(orders.table, name, "/by" if spec.is_by else "/covariates")
    values = [read_covariate(source.covariates[name], spec, source.faults, limits)[0] for source in holders]
    if len(holders) == 1:
        in_log = holders[0] is orders
        return SharedColumn(values[0], in_log, None if in_log else 0)
    for source in holders:
        source.faults.refuse_if_any()
    together = concatenate(name, [source.covariates[name] for source in holders])
    faults = Faults(replace(orders.faults.table, rows=np.arange(len(together))))
    joined, _ = read_covariate(together, spec, faults, limits)
    try:
        faults.refuse_if_any()
    except Refusal:
        detail = (
            f"Column {quoted(name)} is written in one way in the log, and in another in the asset list. Write it alike."
        )
        raise Refusal("invalid_data", detail, at="/units") from None
    return SharedColumn(joined, True, len(orders.table))
