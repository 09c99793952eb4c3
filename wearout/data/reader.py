"""From a table's cells to `LifeData`: assign the roles, read counts, ages and covariates, and gather the warnings."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from wearout.core.errors import Refusal
from wearout.core.limits import DEFAULT_LIMITS, Limits
from wearout.core.types import Floats, Ints
from wearout.data.ages import Ages, read_ages
from wearout.data.cells import Column, Table
from wearout.data.covariates import drop_missing, empty_cell_cause, read_covariate
from wearout.data.episodes import asset_names, read_units
from wearout.data.faults import Faults
from wearout.data.histories import WHOLE_LIVES, follows_a_gap
from wearout.data.layouts.events import lives_of_log
from wearout.data.layouts.log import read_log
from wearout.data.layouts.warranty import lives_of_returns
from wearout.data.life_data import Category, ColumnSpec, LifeData
from wearout.data.modes import check_modes_are_failures, read_modes
from wearout.data.numbers import read_counts, warn_of_decimal_mark
from wearout.data.options import TableOptions
from wearout.data.repairs import check_one_machine_is_meant, read_machines, repair_histories, whole_machines
from wearout.data.roles import assign_roles, check_no_status_is_unused, require_column, warn_of_time_of_day
from wearout.data.rounding import rounding_warnings
from wearout.data.totals import check_no_totals
from wearout.data.unused import unused_column_warnings

_NUMERIC_ROLES = ("time", "lower", "upper", "entry", "count", "event")


def life_data(
    table: Table,
    options: TableOptions,
    specs: Mapping[str, ColumnSpec],
    limits: Limits = DEFAULT_LIMITS,
    *,
    units: Table | None = None,
    failures_at_zero: bool = False,
    intervals: bool = True,
) -> LifeData:
    """The failure data in `table`, with the covariates in `specs`; or a refusal that lists the cells at fault.

    `units` is the asset list of a log. `failures_at_zero` and `intervals` say whether the fit takes those.
    """
    if not len(table):
        raise Refusal("invalid_data", "The table has no rows of data.", at=table.pointer)
    if options.layout == "events":
        log = read_log(table, units, options, specs, limits)
        return lives_of_log(log, options, limits, failures_at_zero=failures_at_zero, intervals=intervals)
    if options.layout == "warranty":
        if options.repairs:
            detail = (
                "Warranty returns do not give each machine's history of repairs. For power_law, give a row for each "
                "repair."
            )
            raise Refusal("unsupported", detail, at="/layout")
        return lives_of_returns(table, options, specs, limits, failures_at_zero=failures_at_zero, intervals=intervals)
    roles = assign_roles(table, options, specs)
    columns = {name: require_column(table, name, "/covariates") for name in specs}
    used = [*roles.values(), *columns.values()]
    numeric = numeric_columns(table, roles, specs)
    faults = Faults(numeric, roles.values())
    count = read_counts(roles.get("count"), faults)
    if not count.any():
        raise Refusal("invalid_data", "The table has no units: every count is 0.", at=table.pointer)
    if not count.all() and not options.repairs:  # there, a row without failures still ends an observation
        counted = table[count != 0]
        return life_data(counted, options, specs, limits, failures_at_zero=failures_at_zero, intervals=intervals)

    ages = read_ages(roles, options, faults, failures_at_zero=failures_at_zero, intervals=intervals)
    covariates = {}
    missing = {}  # for each covariate's column that has empty cells, the rows that they are in
    for name, column in columns.items():
        covariates[name], empty = read_covariate(column, specs[name], faults, limits)
        if empty.any():
            missing[column] = empty
    if missing and options.missing == "refuse":
        incomplete = np.any(list(missing.values()), axis=0)
        cause = empty_cell_cause(incomplete, np.isfinite(ages.upper), np.nan_to_num(count))
        for column, empty in missing.items():
            faults.add(column, empty, cause)
    further: dict[str, Floats | Category] = {}
    if options.keeps_dates and ages.start_date is not None:
        further["start_date"] = ages.start_date
    if (in_service := _in_service(roles.get("in_service"), ages, faults, limits)) is not None:
        further["in_service"] = in_service
    if "mode" in roles:
        failed = np.isfinite(ages.upper)
        further["mode"] = modes = read_modes(roles["mode"], failed, faults, limits)
        if "event" not in roles and "event" not in options.columns and failed.all():
            check_modes_are_failures(roles["mode"], modes, faults)
    check_no_totals(table, roles, ages.last_seen, count, faults)
    faults.refuse_if_any()
    _check_no_status_is_meant(table, roles, ages, options, used)
    unused = [column for column in table.columns if column not in used]
    if options.repairs:
        if "unit" not in roles and "unit" not in options.columns:
            check_one_machine_is_meant(unused)
        machine, ages = read_machines(roles, ages, count, faults)
        missing = {column: whole_machines(machine, empty) for column, empty in missing.items()}
        unit: Ints | None = machine
        if "unit" in roles:
            further["asset"] = asset_names(roles["unit"])
    else:
        unit = read_units(roles, ages, count, faults) if "unit" in roles else None

    if "time" in roles and "time" not in options.columns:
        warn_of_time_of_day(roles["time"], table, faults)
    warn_of_decimal_mark(table, faults)
    warnings = (
        *unused_column_warnings(unused, roles, ages, options, numeric),
        *faults.warnings,
        *rounding_warnings(ages.upper, count, ages.exact_as_given, ages.time_unit, options.resolution, intervals),
    )
    data = LifeData(ages.lower, ages.upper, ages.entry, count, unit, covariates, ages.time_unit, warnings, further)
    if options.whole_lives and "entry" in roles:
        after_gap = follows_a_gap(data) & data.informative
        faults.add(
            roles["entry"],
            after_gap,
            f"leaves a gap in the unit's history: no row covers the ages just before it. {WHOLE_LIVES}",
        )
        faults.refuse_if_any()
    if missing:
        data = drop_missing(data, {column.name: empty for column, empty in missing.items()}, table)
    return repair_histories(data) if options.repairs else data


def numeric_columns(table: Table, roles: Mapping[str, Column], specs: Mapping[str, ColumnSpec]) -> Table:
    """The table with just the columns that are read as numbers, which alone may decide the decimal mark."""
    numeric = [roles[role] for role in _NUMERIC_ROLES if role in roles]
    numeric += [require_column(table, name, "/covariates") for name in specs if specs[name].kind != "categorical"]
    return replace(table, columns=list(dict.fromkeys(numeric)))


def _in_service(column: Column | None, ages: Ages, faults: Faults, limits: Limits) -> Floats | None:
    """1 for each survivor that is still in service; None where the table shows none that is not."""
    if column is None and ages.ended_early is None:
        return None
    survived = np.isinf(ages.upper)
    if column is not None:
        given, _ = read_covariate(column, ColumnSpec("numeric"), faults, limits)
        faults.add(column, survived & (given != 0) & (given != 1), "must be 1 for a unit in service, or else 0.")
        return (survived & (given == 1)).astype(float)
    if ages.ended_early is None or not (survived & ages.ended_early).any():
        return None
    return (survived & ~ages.ended_early).astype(float)


def _check_no_status_is_meant(
    table: Table, roles: Mapping[str, Column], ages: Ages, options: TableOptions, used: list[Column]
) -> None:
    """Refuse to take all rows as failures where the table or the request seems to have a status."""
    if "event" in roles or "event" in options.columns:
        return
    # Empty upper ends tell the survivors; end dates do not tell a planned removal from a failure.
    if "upper" in roles and np.isinf(ages.upper).any():
        return
    check_no_status_is_unused(table, used)
    if options.event_values is not None:
        detail = "event_values needs a status. Name its column in columns.event."
        raise Refusal("invalid_data", detail, at="/columns/event")
