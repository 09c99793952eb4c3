"""From shipments and returns to lives: each cell is a group of failures, and what is left of a shipment survives.

A return k periods after its shipment has an age in (k - 1 + d, k + d], never below 0, and survivors stand at k + d
for the last period of the records. d is ½ if the table can hold returns in the period of shipment, so that units
left in its middle on average, and 0 if it cannot. With `ages: exact`, the age is k.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from wearout.core.errors import Refusal
from wearout.core.limits import Limits
from wearout.core.types import Bools, Floats, Ints
from wearout.core.units import conversion as unit_conversion
from wearout.data.cells import Table
from wearout.data.covariates import drop_missing, empty_cell_cause, read_covariate, without_unused_levels
from wearout.data.dates import DAY, timestamp_of
from wearout.data.layouts.conversion import conversion
from wearout.data.layouts.returns import Returns, read_returns, shipments
from wearout.data.life_data import Category, ColumnSpec, LifeData
from wearout.data.modes import read_modes
from wearout.data.options import TableOptions

_LEAST_STEPS_TO_TELL_TOTALS = 12
_LEAST_MISSING_RETURNS = 7  # when so many are expected, none come about once in a thousand times


def lives_of_returns(
    table: Table,
    options: TableOptions,
    specs: Mapping[str, ColumnSpec],
    limits: Limits,
    *,
    failures_at_zero: bool,
    intervals: bool,
) -> LifeData:
    """The lives in a table of returns. `failures_at_zero` and `intervals` say whether the fit takes those."""
    returns = read_returns(table, options, specs)
    faults = returns.faults
    shipment = shipments(returns)
    _, first_row = np.unique(shipment, return_index=True)
    shipped, left = _shipped_and_left(returns, shipment, first_row)
    delay = returns.returned - returns.shipped[:, None]  # k, as [rows, columns]
    has_returns = returns.number > 0
    returns.add_fault(has_returns & (delay < 0), "counts returns in a period before their shipment.")
    if options.age_limit is not None:
        returns.add_fault(has_returns & (delay > options.age_limit), "counts returns at an age past age_limit.")
    if options.ages == "exact" and not failures_at_zero:
        cause = 'counts returns in the period of shipment, whose exact age would be 0. Set ages to "interval".'
        returns.add_fault(has_returns & (delay == 0), cause)
    last = _last_period(returns, options)
    covariates = {name: read_covariate(returns.covariates[name], spec, faults, limits) for name, spec in specs.items()}
    faults.refuse_if_any()

    # The lives are the cells with returns, and then each shipment's survivors.
    elapsed = last - returns.shipped[first_row]
    survives = (left > 0) & (elapsed >= 0)
    watched = np.minimum(elapsed, options.age_limit or np.inf)
    row = np.concatenate([np.nonzero(has_returns)[0], first_row[survives]])
    count = np.concatenate([returns.number[has_returns], left[survives]])
    failed = np.arange(len(row)) < has_returns.sum()
    if not len(row):
        raise Refusal("invalid_data", "No unit was shipped before the records end.", at=table.pointer)
    shift = 0.5 if options.ages == "interval" and _holds_period_of_shipment(returns, delay) else 0.0
    age = np.concatenate([delay[has_returns], watched[survives]]) + shift
    lower, upper, age_of_return = _ages(age, failed, shift, options.ages, intervals)

    calendar = returns.calendar
    own_unit = None if calendar.period == "period" else f"{calendar.period}s"
    scale = unit_conversion(own_unit, options.time_unit)
    in_service = np.concatenate([np.zeros(failed.sum()), (watched == elapsed)[survives]])
    further: dict[str, Floats | Category] = {"in_service": in_service}
    if calendar.offset is not None:
        # Counted back in periods of equal length, so that all survivors reach their ages on the last day.
        periods_ago = last - returns.shipped[row] + shift
        further["start_date"] = calendar.first_day(last + 1) - periods_ago * unit_conversion(own_unit, "days")
    if "mode" in returns.roles:
        modes = read_modes(returns.roles["mode"], has_returns[:, 0], faults, limits)
        further["mode"] = Category(np.where(failed, modes.codes[row], 0), modes.levels)
    missing = {name: empty[row] for name, (_, empty) in covariates.items() if empty[row].any()}
    if missing and options.missing == "refuse":
        cause = empty_cell_cause(np.any(list(missing.values()), axis=0), failed, count)
        for name in missing:
            faults.add(returns.covariates[name], covariates[name][1], cause)
    faults.refuse_if_any()

    _warn_of_absent_periods(returns, last, options)
    _warn_of_running_totals(returns, shipment)
    if options.age_limit is None:
        _warn_of_age_limit(returns, delay, shipped, elapsed)
    if options.ages == "interval" and not intervals:
        faults.warn(
            "This family cannot fit interval-censored data, so each return was put at the middle of its period. "
            "Survival is right only at the ends of the periods; for quantiles, use a parametric family."
        )
    data = LifeData(
        lower * scale,
        upper * scale,
        np.zeros(len(row)),
        count,
        covariates={name: values[row] for name, (values, _) in covariates.items()},
        time_unit=options.time_unit or own_unit,
        warnings=tuple(faults.warnings),
        further=further,
    )
    data = drop_missing(data, missing) if missing else without_unused_levels(data)
    left_out = {
        **returns.left_out,
        "not_shipped": left[elapsed < 0].sum(),
        "missing_covariate": count.sum() - data.units,
    }
    facts = {"period": calendar.period, "ages": options.ages, "age_of_return": age_of_return}
    return replace(data, conversion=conversion("warranty", left_out, **facts))


def _shipped_and_left(returns: Returns, shipment: Ints, first_row: Ints) -> tuple[Floats, Floats]:
    """Each shipment's size, and how many of its units have not come back."""
    shipped = pd.Series(returns.count).groupby(shipment).first().to_numpy()
    returned = np.bincount(shipment, np.nansum(returns.number, axis=1))
    column = returns.roles["count"]
    returns.faults.add(column, np.isnan(shipped)[shipment], "must be the number of units shipped.")
    too_many = np.zeros(len(shipment), bool)
    too_many[first_row] = returned > shipped
    cause = "is fewer units than came back. Give each period's own returns, not running totals."
    returns.faults.add(column, too_many, cause)
    return shipped, shipped - returned


def _last_period(returns: Returns, options: TableOptions) -> float:
    """The last period of the records: the last whole one by `as_of`, or else the last that has a place for returns."""
    if options.as_of is None:
        if np.isnan(returns.returned).all():
            returns.faults.refuse_if_any()
            raise Refusal(
                "invalid_data",
                "No row has a period of return. Set as_of to the date on which the records end.",
                at="/as_of",
            )
        return float(np.nanmax(returns.returned))
    if returns.calendar.offset is None:
        detail = (
            "The periods are numbered, not dated, so as_of cannot be used. Leave it out, and give the last period 0 "
            "returns."
        )
        raise Refusal("invalid_request", detail, at="/as_of")
    last = returns.calendar.period_of(timestamp_of(options.as_of) // DAY + 1) - 1
    cause = (
        f"counts returns in a period that is not over by as_of ({options.as_of}). "
        "Delete that period's returns if it is incomplete, or else set as_of to its last day."
    )
    returns.add_fault((returns.number > 0) & (returns.returned > last), cause)
    return last


def _holds_period_of_shipment(returns: Returns, delay: Floats) -> bool:
    """Whether the table has a place for returns at k = 0. Zeros that only fill the chart's empty corner are none."""
    at_once = returns.number[delay == 0]
    if (at_once > 0).any():
        return True
    if np.isnan(at_once).all() and not np.isnan(returns.number[delay > 0]).any():
        return False  # all other places are filled, so an empty cell does not stand for 0
    if returns.is_wide or (delay < 0).any():
        return bool(np.nanmin(returns.returned) <= returns.shipped.min())
    return len(at_once) > 0


def _ages(age: Floats, failed: Bools, shift: float, ages: str, intervals: bool) -> tuple[Floats, Floats, str]:
    """Lower and upper from each row's k + d, and the reading in words."""
    if ages == "exact":
        return age, np.where(failed, age, np.inf), "k"
    lower = np.where(failed, np.maximum(age - 1, 0), age)
    interval = "(k - 0.5, k + 0.5]" if shift else "(k - 1, k]"
    if intervals:
        return lower, np.where(failed, age, np.inf), interval
    middle = (lower + age) / 2
    return middle, np.where(failed, middle, np.inf), f"the middle of {interval}"


def _warn_of_absent_periods(returns: Returns, last: float, options: TableOptions) -> None:
    """A period without a column had no returns, or else no records."""
    if not returns.is_wide:
        if options.as_of is None and returns.shipped.max() > last:
            returns.faults.warn(
                "The records were taken to end with the last period of return, and later shipments were left out. "
                "If they go on, set as_of, or give the last period a row with 0 returns."
            )
        return
    if options.as_of is None and returns.left_out["empty_period"]:
        returns.faults.warn(
            "The empty columns of the last periods were left out, as periods yet to come. If they had no returns, "
            "write 0 in them."
        )
    periods, first = returns.returned[0], returns.shipped.min()
    absent = int(last - first - ((periods > first) & (periods <= last)).sum())
    if absent > 0 and not (options.as_of and periods.min() <= first + 1 and np.ptp(periods) + 1 == len(periods)):
        returns.faults.warn(
            f"The table has no column for {absent:,} of the periods since the first shipment, which were read as "
            "having no returns. If their returns are unknown, lives look too long: delete the earlier shipments."
        )


def _warn_of_running_totals(returns: Returns, shipment: Ints) -> None:
    """Counts that are alike within their Poisson error would fall about as often as they rise."""
    filled = ~np.isnan(returns.number)
    of_cell = shipment[np.nonzero(filled)[0]]
    order = np.lexsort((returns.returned[filled], of_cell))
    number, is_pair = returns.number[filled][order], np.diff(of_cell[order]) == 0
    earlier, later = number[:-1][is_pair], number[1:][is_pair]
    alike = (earlier > 0) & (later - earlier < np.sqrt(earlier + later))
    if (later >= earlier).all() and alike.sum() >= _LEAST_STEPS_TO_TELL_TOTALS:
        returns.faults.warn(
            "No shipment's returns ever fall from one period to the next, as if they were running totals. They were "
            "read as each period's own. If they are totals, lives look too short: give the differences."
        )


def _warn_of_age_limit(returns: Returns, delay: Floats, shipped: Floats, elapsed: Floats) -> None:
    """Returns stop with the warranty, while the units go on failing."""
    has_returns = returns.number > 0
    if not has_returns.any() or (oldest := delay[has_returns].max()) < 1:
        return
    # The rate in the later half of the ages with returns, carried on over the periods after them.
    half = oldest // 2
    rate = returns.number[has_returns & (delay > half)].sum() / (shipped @ np.clip(elapsed - half, 0, oldest - half))
    if rate * (shipped @ np.maximum(elapsed - oldest, 0)) >= _LEAST_MISSING_RETURNS:
        returns.faults.warn(
            f"No unit came back more than {oldest:g} periods after its shipment, though many are older, and those "
            f"were read as still working. If the warranty ends there, lives look too long: set age_limit to {oldest:g}."
        )
