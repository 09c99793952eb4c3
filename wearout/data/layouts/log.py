"""A log of work orders and its asset list, read and checked: what happened where and when, before any life is made.

A position is the place of one part: an asset, or with `by` one level within an asset.
A moment is a meter reading, or else a date in seconds since 1970.
"""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from wearout.core.errors import ModelWarning, Refusal
from wearout.core.limits import Limits
from wearout.core.types import Bools, Floats, Ints
from wearout.data.cells import SAMPLE, SEARCHED_COLUMNS, Table
from wearout.data.durations import from_seconds
from wearout.data.faults import quoted
from wearout.data.layouts.log_columns import SharedColumn, Source, asset_codes, log_roles, read_all_dates, read_shared
from wearout.data.layouts.log_times import read_times
from wearout.data.life_data import Category, ColumnSpec
from wearout.data.options import TableOptions
from wearout.data.roles import check_no_status_is_unused
from wearout.data.status import Status, read_status

# Orders at one moment are sorted as they must have happened.
_SEQUENCE = (Status.FAILED, Status.SURVIVED, Status.REMOVED, Status.INSTALLED)
_NAMES_PART = re.compile(
    r"(part|component|position|bauteil|komponente|composant|componente|pieza)(no|nr|number|id|name)?"
)
_NO_LIST = (
    "There is no asset list, so assets that never had an order are missing, which makes lives look too short. List "
    "all the assets in `units`."
)


@dataclass(frozen=True)
class Orders:
    """The orders that are not ignored, sorted by position and moment. Repeats are kept. Arrays are [orders]."""

    position: Ints
    moment: Floats
    status: Ints  # one of FAILED, SURVIVED, REMOVED and INSTALLED
    row: Ints  # an index into `source.table`
    source: Source

    def add_fault(self, role: str, orders: Bools | Ints, cause: str) -> None:
        where = np.zeros(len(self.row), bool)
        where[self.row[orders]] = True
        self.source.faults.add(self.source.roles[role], where, cause)


@dataclass(frozen=True)
class Positions:
    """Every position, those without an order too. Arrays are [positions]; a moment that is not known is NaN."""

    start: Floats  # when the asset was new; on a meter, 0
    observed_from: Floats  # when the records of failures begin; -inf if they have no gap
    end: Floats  # the asset's retirement, or else the end of the records
    retired: Bools
    level: Category | None  # of `by`, where the log has that column
    row: Ints  # an index into `source.table`
    source: Source  # the asset list, or what the log tells of one


@dataclass(frozen=True)
class Log:
    orders: Orders
    positions: Positions
    covariates: Mapping[str, SharedColumn]  # without `by`, where `positions` has its levels
    is_dated: bool  # moments are dates, not meter readings
    time_unit: str | None
    assets: int
    ignored: int
    warnings: tuple[ModelWarning, ...]

    def age(self, span: Floats) -> Floats:
        """Differences of moments, in `time_unit`."""
        return from_seconds(span, self.time_unit) if self.is_dated else span

    def covariate(self, name: str, position: Ints, order: Ints) -> tuple[Floats | Category, Bools]:
        """The values that hold in each `position` from each `order` on (-1: from its start), and which are missing.

        A value is the order's own; failing that, the asset list's; failing that, the one that all of the position's
        orders give, if no position's orders differ.
        """
        column, orders = self.covariates[name], self.orders
        numbers = column.numbers
        index = np.full(len(position), -1)
        if column.list_offset is not None:
            index = column.list_offset + self.positions.row[position]
        elif (filled := ~np.isnan(numbers[orders.row])).any():
            example = np.full(len(self.positions.row), -1)
            example[orders.position[filled]] = orders.row[filled]
            if (numbers[example[orders.position]] == numbers[orders.row])[filled].all():
                index = example[position]
        if column.in_log and len(orders.row):
            own = orders.row[order]
            index = np.where((order >= 0) & ~np.isnan(numbers[own]), own, index)
        return column.values[index], (index < 0) | np.isnan(numbers[index])


def read_log(
    table: Table, units: Table | None, options: TableOptions, specs: Mapping[str, ColumnSpec], limits: Limits
) -> Log:
    """The log in `table`, with the asset list `units`; or a refusal that names the rows that cannot be true."""
    if units is not None and not len(units):
        raise Refusal("invalid_data", "The asset list has no rows.", at=units.pointer)
    log_names, list_names = log_roles(table, units, options, specs)
    whole = Source.of(table, log_names, specs)
    status = _read_order_types(whole, options)
    acting = status != Status.IGNORED
    if not acting.any() and (units is None or (options.by and units.find(options.by) is None)):
        detail = "Every order is of a type that is ignored, and no list in units gives the parts that are in service."
        raise Refusal("invalid_data", detail, at="/event_values/ignored")
    orders = whole if acting.all() else Source.of(table[acting], log_names, specs)
    if units is not None:
        assets = Source.of(units, list_names, specs)
    elif "start_date" in list_names:
        assets = _assets_in_log(table, list_names, None)
    else:  # a position with no order has no known life
        assets = _assets_in_log(orders.table, list_names, options.by)

    dates = read_all_dates([orders, assets])
    covariates = {name: read_shared(name, spec, orders, assets, limits) for name, spec in specs.items()}
    by = options.by if options.by in orders.covariates else None
    parts = covariates.pop(by) if by else None
    position, listed_row, level = _join(orders, assets, by, parts, limits)
    times = read_times(orders, assets, dates, listed_row[position], options)
    of_assets = (times.start, times.observed_from, times.end)
    start, observed_from, end = (moments[listed_row] for moments in of_assets)

    warnings = [*whole.faults.warnings, *orders.faults.warnings, *assets.faults.warnings]
    warnings += _unused_part_warnings(whole, options)
    if units is None:
        warnings.append(ModelWarning(code="uncertain_reading", detail=_NO_LIST))
    return Log(
        _sorted_orders(position, times.moment, status[acting], orders),
        Positions(start, observed_from, end, times.retired[listed_row], level, listed_row, assets),
        covariates,
        is_dated="time" not in orders.roles,
        time_unit=times.time_unit,
        assets=int(asset_codes([assets.roles["unit"]])[0].max()) + 1,
        ignored=int((~acting).sum()),
        warnings=tuple({warning["detail"]: warning for warning in warnings}.values()),
    )


def _read_order_types(log: Source, options: TableOptions) -> Ints:
    """Each order's `Status`. With no column for it, all are failures."""
    if "event" not in log.roles:
        if options.event_values is not None:
            detail = "event_values needs the orders' types. Name their column in columns.event."
            raise Refusal("invalid_data", detail, at="/columns/event")
        if "event" not in options.columns:
            check_no_status_is_unused(log.table, log.faults.table.columns)
            log.faults.warn(
                "No column gives the orders' types, so every order was read as a failure. Name one in columns.event, "
                "or set columns.event to null if all are failures."
            )
        return np.full(len(log.table), Status.FAILED)
    status = read_status(log.roles["event"], options.event_values, log.faults, of_orders=True)
    log.faults.refuse_if_any()
    return status


def _assets_in_log(table: Table, roles: Mapping[str, str], by: str | None) -> Source:
    """In place of an asset list: the first row of each asset, and each later one that tells otherwise of it."""
    covariates = [by] if by else []
    log = Source.of(table, roles, covariates)
    cells = pd.DataFrame(dict(enumerate(asset_codes([column])[0] for column in log.roles.values())))
    for column in log.covariates.values():
        cells["by"] = pd.factorize(column.as_text().text.to_pandas())[0]  # type: ignore[union-attr]
    return Source.of(log.faults.table[~cells.duplicated().to_numpy()], roles, covariates)


def _join(
    orders: Source, assets: Source, by: str | None, parts: SharedColumn | None, limits: Limits
) -> tuple[Ints, Ints, Category | None]:
    """Each order's position; and each position's row in the asset list, and its level."""
    listed, ordered = asset_codes([assets.roles["unit"], orders.roles["unit"]])
    for source, codes in ((assets, listed), (orders, ordered)):
        source.faults.add(source.roles["unit"], codes < 0, "must name an asset.")
    levels = parts.values if parts is not None and isinstance(parts.values, Category) else None
    lists_parts = by in assets.covariates
    if by and levels:
        ordered_part, listed_part = levels.codes[: len(ordered)], levels.codes[len(ordered) :]
        orders.faults.add(orders.covariates[by], ordered_part < 0, "must name the part. Give each part its own row.")
        if lists_parts:
            assets.faults.add(assets.covariates[by], listed_part < 0, "must name the part.")
            listed, ordered = listed * len(levels.levels) + listed_part, ordered * len(levels.levels) + ordered_part
    assets.faults.refuse_if_any()
    twice = "has other dates of service in an earlier row."
    if assets.table.part == "units":
        twice = "is listed twice." + ("" if by else " If it has several parts, name their column in `by`.")
    assets.faults.add(assets.roles["unit"], pd.Index(listed).duplicated(), twice)
    assets.faults.refuse_if_any()
    row = pd.Index(listed).get_indexer(ordered)
    absent = "is not in the asset list with this part." if lists_parts else "is not in the asset list."
    orders.faults.add(orders.roles["unit"], row < 0, f"{absent} Add it there, or correct the name.")
    orders.faults.refuse_if_any()

    rows = np.arange(len(listed))
    if levels is None or lists_parts:
        return row, rows, None if levels is None else levels[len(ordered) :]
    width = len(levels.levels)
    if len(rows) * width > limits.max_rows:
        detail = (
            f"{len(rows):,} assets that each hold all {width:,} parts make more than {limits.max_rows:,} rows (the "
            f"limit max_rows). List each asset's own parts in `units`, in a column {quoted(by or '')}."
        )
        raise Refusal("too_large", detail, at="/units")
    every_level = Category(np.tile(np.arange(width), len(rows)), levels.levels)
    return row * width + levels.codes, np.repeat(rows, width), every_level


def _sorted_orders(position: Ints, moment: Floats, status: Ints, source: Source) -> Orders:
    place_in_sequence = np.zeros(len(Status), np.intp)
    place_in_sequence[list(_SEQUENCE)] = np.arange(len(_SEQUENCE))
    rank, distinct = pd.factorize(moment, sort=True)
    # One key sorts several times faster than three.
    row = np.argsort((position * len(distinct) + rank) * len(_SEQUENCE) + place_in_sequence[status])
    return Orders(position[row], moment[row], status[row], row, source)


def _unused_part_warnings(log: Source, options: TableOptions) -> Iterator[ModelWarning]:
    """Without `by`, the orders for different parts of an asset would end each other's lives."""
    if options.by in log.covariates:
        return
    for column in log.table.columns[:SEARCHED_COLUMNS]:
        is_part = _NAMES_PART.fullmatch(column.key) and column not in log.roles.values()
        if is_part and column[SAMPLE].distinct(1) is None:
            detail = (
                f"Column {quoted(column.name)} seems to name several parts, but all of an asset's orders were read "
                "as replacing the same one. If an asset holds several parts, name the column in `by`."
            )
            yield ModelWarning(code="unused_column", detail=detail)
            return
