"""Shipments and their returns by period, from a Nevada chart (wide) or from a row for each pair of periods (long)."""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from wearout.core.errors import Refusal
from wearout.core.types import Bools, Floats, Ints
from wearout.data.cells import SEARCHED_COLUMNS, Column, Table, column_of
from wearout.data.faults import Faults, quoted
from wearout.data.layouts.periods import Calendar, read_periods
from wearout.data.numbers import parse_numbers, read_counts
from wearout.data.options import TableOptions
from wearout.data.roles import describe_columns, layout_roles, require_column
from wearout.data.totals import names_total

_MOST_PERIODS = 5000
_EXAMPLES = "2025-03, Mar 2025, 2025-Q1, 2025-W07 or 3"


@dataclass(frozen=True)
class Returns:
    """A table without its totals. A cell is a place for a number of returns; periods are numbered by `calendar`."""

    calendar: Calendar
    roles: Mapping[str, Column]
    covariates: Mapping[str, Column]
    faults: Faults
    shipped: Floats  # [rows]: the period of shipment
    count: Floats  # [rows]: NaN where the cell is empty
    columns: list[Column]  # those that hold returns: one for each period if the table is wide, and else just one
    returned: Floats  # [rows, columns]: the period of return
    number: Floats  # [rows, columns]: NaN where the cell is empty
    left_out: Mapping[str, int]

    @property
    def is_wide(self) -> bool:
        return "returns" not in self.roles

    def add_fault(self, cells: Bools, cause: str) -> None:
        for column, where in zip(self.columns, cells.T, strict=True):
            self.faults.add(column, where, cause)


def warranty_roles(table: Table, options: TableOptions, covariates: Collection[str]) -> dict[str, str]:
    """Role to column name. In a wide table, a column called "returns" would hold totals."""
    is_long = options.columns.get("returns") or layout_roles(table, options, covariates, [], ["end_date"])
    required = ["start_date", "count", *(["end_date", "returns"] if is_long else [])]
    if options.columns.get("mode") and not is_long:
        detail = (
            "A Nevada chart, with a column for each period, cannot hold failure modes. Give a row for each shipment, "
            "period of return and mode."
        )
        raise Refusal("invalid_request", detail, at="/columns/mode")
    return layout_roles(
        table, options, covariates, required, [role for role in ("unit", "mode") if options.columns.get(role)]
    )


def read_returns(table: Table, options: TableOptions, covariates: Collection[str]) -> Returns:
    names = warranty_roles(table, options, covariates)
    used = {table.find(name) for name in (*names.values(), *covariates)}
    others = [index for index, column in enumerate(table.columns) if column not in used]
    is_wide = "returns" not in names
    if is_wide:
        table = _with_periods_in_first_row(table, names, others)

    def role(name: str) -> Column:
        return require_column(table, names[name], "/columns")

    headings = column_of("", [table.columns[index].name for index in others])
    in_weeks = (options.time_unit or "").strip().casefold() in ("week", "weeks")
    calendar, shipped, returned = _periods(
        role("start_date"), headings if is_wide else role("end_date"), table, in_weeks
    )
    is_total = _totals_rows(table, np.isnan(shipped), None if is_wide else np.isnan(returned))
    is_total |= _totals_of_groups(table, role("count" if is_wide else "returns"), is_total)
    if is_total.all():
        raise Refusal("invalid_data", "The table has only rows of totals.", at=table.pointer)
    table, shipped = table[~is_total], shipped[~is_total]
    roles = {name: role(name) for name in names}
    held = {name: require_column(table, name, "/covariates") for name in covariates}
    left_out = {"totals_row": int(is_total.sum())}

    unread = Faults(table, roles.values())
    unread.add(
        roles["start_date"],
        np.isnan(shipped),
        f"is not a period in the same form as the others. Write them as {_EXAMPLES}.",
    )
    unread.refuse_if_any()
    if is_wide:
        candidates = [table.columns[index] for index in others]
        columns, returned, skipped = _period_columns(table, candidates, returned, names_total(headings), calendar)
        returned = np.broadcast_to(returned, (len(table), len(columns)))
        left_out |= skipped
    else:
        columns, returned = [roles["returns"]], returned[~is_total, None]

    faults = Faults(replace(table, columns=[roles["count"], *columns, *held.values()]), roles.values())
    count = read_counts(roles["count"], faults, empty_is_one=False)
    number = np.column_stack([read_counts(column, faults, empty_is_one=False) for column in columns])
    if not is_wide:
        undated = np.isnan(returned[:, 0]) & (~roles["end_date"].empty | (number[:, 0] > 0))
        faults.add(
            roles["end_date"],
            undated,
            f"is not a period in the same form as those of the shipments, such as {_EXAMPLES}.",
        )
    return Returns(calendar, roles, held, faults, shipped, count, columns, returned, number, left_out)


def shipments(returns: Returns) -> Ints:
    """Each row's shipment, numbered in order of appearance; with faults where a shipment's rows disagree."""
    if returns.is_wide:
        return np.arange(len(returns.shipped))
    roles, faults = returns.roles, returns.faults

    def codes(column: Column) -> Ints:
        return (column.distinct(len(column)) or (np.empty(0, np.intp), []))[0]

    telling_apart = [*returns.covariates.values(), *([roles["unit"]] if "unit" in roles else [])]
    keys = pd.DataFrame(dict(enumerate([returns.shipped, *map(codes, telling_apart)])))
    shipment = keys.groupby(list(keys), sort=False).ngroup().to_numpy()
    advice = "If these are separate shipments, name the column that tells them apart in columns.unit."
    first_count = pd.Series(returns.count).groupby(shipment).transform("first").to_numpy()
    differs = (returns.count != first_count) & ~np.isnan(returns.count)
    faults.add(roles["count"], differs, f"differs from the count in its shipment's first row. {advice}")
    keys["returned"] = returns.returned[:, 0]
    if "mode" in roles:
        keys["mode"] = codes(roles["mode"])
    cause = f"has another row for this shipment. {advice} If they are one, add the returns up in one row."
    faults.add(roles["end_date"], keys.duplicated().to_numpy(), cause)
    return shipment


def _with_periods_in_first_row(table: Table, names: Mapping[str, str], others: list[int]) -> Table:
    """A chart may have one heading over all its returns, and their periods in the row below."""
    roles_are_empty = not any(require_column(table, name, "/columns").cell(0) for name in names.values())
    if len(table) < 2 or not roles_are_empty or not any(table.columns[index].name == "" for index in others):
        return table
    columns = list(table.columns)
    for index in others:
        columns[index] = replace(columns[index], name=columns[index].cell(0) or columns[index].name)
    return replace(table, columns=columns)[1:]


def _periods(shipped: Column, returned: Column, table: Table, in_weeks: bool) -> tuple[Calendar, Floats, Floats]:
    """Each cell's period. Each spelling is read once."""
    first, last = shipped.distinct(_MOST_PERIODS), returned.distinct(_MOST_PERIODS)
    if first is None or last is None:
        raise Refusal("too_large", f"The table names more than {_MOST_PERIODS:,} periods.", at=table.pointer)
    calendar, numbers = read_periods(first[1] + last[1], len(first[1]), table, in_weeks)
    return calendar, numbers[first[0]], numbers[len(first[1]) + last[0]]


def _totals_rows(table: Table, no_shipment: Bools, no_return: Bools | None) -> Bools:
    """Rows that lack a period and are labelled as totals; and a last row without a period that sums the others."""
    undated = no_shipment if no_return is None else no_shipment | no_return
    is_total = np.zeros(len(table), bool)
    for column in table.columns[:SEARCHED_COLUMNS]:
        is_total[undated] |= names_total(column[undated])
    if no_shipment[-1] and not is_total[-1] and len(table) > 2:
        others = ~is_total[:-1]
        sums = [parse_numbers(column, table).values for column in table.columns[:SEARCHED_COLUMNS]]
        matches = [values[-1] == np.nansum(values[:-1][others]) for values in sums if values[-1] > 0]
        is_total[-1] = bool(matches) and all(matches)
    return is_total


def _totals_of_groups(table: Table, amount: Column, known: Bools) -> Bools:
    """Rows with their periods that sum over such things as products. Total may be a name, so the sums must agree."""
    values = np.where(known, 0, np.nan_to_num(parse_numbers(amount, table).values, posinf=0, neginf=0))
    for column in table.columns[:SEARCHED_COLUMNS]:
        labelled = names_total(column) & ~known
        if labelled.any() and 0 < values[labelled].sum() == values[~labelled].sum():
            return labelled
    return np.zeros(len(table), bool)


def _period_columns(
    table: Table, columns: list[Column], period: Floats, is_total: Bools, calendar: Calendar
) -> tuple[list[Column], Floats, dict[str, int]]:
    """Of the `columns` without a role, those of returns; their periods; and how many others were left out."""
    is_period = ~np.isnan(period)
    if not is_period.any():
        detail = (
            "No column of returns was found. Head each with its calendar period, written like the shipments' periods, "
            "and not with an age. If the table has a row for each shipment and period, name columns.end_date and "
            f"columns.returns. {describe_columns(table)}"
        )
        raise Refusal("invalid_data", detail, at="/columns")
    is_empty = np.array([column.empty.all() for column in columns])
    between = np.maximum.accumulate(is_period) & np.maximum.accumulate(is_period[::-1])[::-1]
    for index in np.flatnonzero(~is_period & ~is_total & ~is_empty):
        name = columns[index].name
        if between[index] or not name or re.search(r"\d{4}|^[^\W\d]{3,9}[-/. ]+\d\d$", name):
            raise _column_refusal(
                table, name, "is not headed by a period like the others. Correct its name, or delete it."
            )
    twice = is_period & pd.Index(period).duplicated()
    if twice.any():
        raise _column_refusal(table, columns[twice.argmax()].name, "is for the same period as an earlier one.")
    steps = np.diff(period[is_period])
    if calendar.offset is None and (steps < 0).any() and (steps > 0).any():
        name = columns[np.flatnonzero(is_period)[1 + (steps < 0).argmax()]].name
        raise _column_refusal(table, name, "is out of order. If a new year begins there, give every period its year.")
    # A form may have columns for periods yet to come. With no returns at all, nothing tells them from the others.
    filled = period[is_period & ~is_empty]
    to_come = period > filled.max() if len(filled) else np.zeros(len(period), bool)
    kept = is_period & ~to_come
    skipped = {"totals_column": int((is_total & ~is_period).sum()), "empty_period": int(to_come.sum())}
    return [columns[index] for index in np.flatnonzero(kept)], period[kept], skipped


def _column_refusal(table: Table, name: str, cause: str) -> Refusal:
    detail = f"Column {quoted(name)} {cause}"
    return Refusal("invalid_data", detail, errors=[{"pointer": table.pointer, "detail": detail, "column": name}])
