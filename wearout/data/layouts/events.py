"""From a checked log to lives: each order that replaces a part ends one life and begins the next (a renewal process).

Every position has one span before each moment with orders, and one after the last. A span is a life unless the
position is empty in it.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from wearout.core.errors import ModelWarning, Refusal
from wearout.core.limits import Limits
from wearout.core.types import Bools, Floats, Ints
from wearout.data.ages import AT_AGE_ZERO, REPAIR_AT_AGE_ZERO, Ages, allow_for_rounding, at_midpoints
from wearout.data.covariates import drop_missing, empty_cell_cause, without_unused_levels
from wearout.data.dates import DAY, HOUR, MINUTE
from wearout.data.episodes import asset_names
from wearout.data.faults import quoted
from wearout.data.layouts.conversion import conversion
from wearout.data.layouts.log import Log, Orders
from wearout.data.life_data import Category, LifeData
from wearout.data.modes import read_modes
from wearout.data.options import TableOptions
from wearout.data.repairs import repair_histories, whole_machines, with_ends_after_failures
from wearout.data.rounding import rounding_warnings
from wearout.data.status import Status

_LEAST_LIVES_TO_TELL_A_GAP = 10


@dataclass(frozen=True)
class _Spans:
    """Arrays are [spans], by position and then by moment. An order's index is -1 where there is no such order."""

    position: Ints
    start: Floats
    end: Floats
    failed: Bools
    first_order: Ints  # the one that begins the span
    last_order: Ints  # the one that ends it

    def __getitem__(self, rows: Bools) -> "_Spans":
        return self if rows.all() else _Spans(*(values[rows] for values in vars(self).values()))


def lives_of_log(
    log: Log, options: TableOptions, limits: Limits, *, failures_at_zero: bool, intervals: bool
) -> LifeData:
    """The lives in a log. `failures_at_zero` and `intervals` say whether the fit takes those."""
    already_warned = len(log.orders.source.faults.warnings)
    own_spans, moments = _occupied_spans(log)
    spans, machine, failures = own_spans, None, np.ones(len(own_spans.start))
    if options.repairs:
        spans, machine, failures = _as_repairs(log.orders, spans)
    in_service = (spans.last_order < 0) & ~log.positions.retired[spans.position]
    observed_from = log.positions.observed_from[spans.position]
    not_observed = (spans.end < observed_from) | ((spans.end == observed_from) & ~in_service)
    unknown_start = np.isnan(spans.start) & ~not_observed
    no_length = (spans.end == spans.start) & ~spans.failed & ~in_service & ~not_observed
    kept = ~(not_observed | unknown_start | no_length)
    left_out = {
        "ignored": log.ignored,
        "repeated": len(log.orders.row) - moments - (failures - 1).sum(),
        "unknown_start": unknown_start.sum(),
        "not_observed": not_observed.sum(),
        "no_length": no_length.sum(),
    }
    lives = spans[kept]
    _check_lives_are_known(log, lives, left_out["unknown_start"])

    ages = _ages(log, lives, options, failures_at_zero)
    if not intervals:
        ages = at_midpoints(ages, options)
    count = failures[kept]
    covariates, missing = _covariates(log, lives, options)
    if machine is not None:
        machine = np.unique(machine[kept], return_inverse=True)[1]
        ages = with_ends_after_failures(machine, ages, np.arange(len(machine)))
        missing = {name: whole_machines(machine, lacking) for name, lacking in missing.items()}
    further: dict[str, Floats | Category] = {"in_service": in_service[kept].astype(float)}
    further["asset"] = asset_names(log.positions.source.roles["unit"])[log.positions.row[lives.position]]
    if log.is_dated:
        further["start_date"] = lives.start / DAY
    if "mode" in log.orders.source.roles:
        further["mode"] = _modes(log.orders, lives, limits)
    warnings = (
        *log.warnings,
        *log.orders.source.faults.warnings[already_warned:],
        *_unknown_start_warnings(spans[unknown_start], log),
        *_early_start_warnings(log, lives if machine is None else own_spans[kept], renewed=machine is None),
        *rounding_warnings(ages.upper, count, ages.exact_as_given, ages.time_unit, options.resolution, intervals),
    )
    data = LifeData(ages.lower, ages.upper, ages.entry, count, machine, covariates, ages.time_unit, warnings, further)
    data = drop_missing(data, missing) if missing else without_unused_levels(data)
    left_out["missing_covariate"] = len(count) - len(data)
    if options.repairs:
        data = repair_histories(data)
    facts = {"assets": log.assets, "orders": len(log.orders.row) + log.ignored}
    return replace(data, conversion=conversion("events", left_out, **facts))


def _occupied_spans(log: Log) -> tuple[_Spans, int]:
    """The spans in which a position holds a part, and the number of moments with orders."""
    orders, positions = log.orders, log.positions
    is_new_moment = (np.diff(orders.position, prepend=-1) != 0) | (np.diff(orders.moment, prepend=np.nan) != 0)
    first = np.flatnonzero(is_new_moment)  # each moment's first order, which is its failure if it has one
    last = np.flatnonzero(np.roll(is_new_moment, -1))  # and its last, which is its installation if it has one
    position, moment = orders.position[first], orders.moment[first]
    failed = orders.status[first] == Status.FAILED
    installs = orders.status[last] == Status.INSTALLED
    only_installs = orders.status[first] == Status.INSTALLED
    empties = orders.status[last] == Status.REMOVED

    opens_position = np.diff(position, prepend=-1) != 0
    was_empty = np.roll(empties, 1) & ~opens_position
    cause = "comes after the part was removed, with no installation between. Add the order that installed a part."
    orders.add_fault("unit", first[was_empty & ~installs], f"has an order that {cause}")
    if (unannounced := first[only_installs & ~was_empty & ~opens_position]).size:
        where = np.zeros(len(orders.row), bool)
        where[orders.row[unannounced]] = True
        cause = (
            "installs a part where one was in service, whose life was ended there without a failure. If the earlier "
            "part failed or came out before, add that order."
        )
        orders.source.faults.warn_of_cells(orders.source.roles["event"], where, cause)
    orders.source.faults.refuse_if_any()

    # Each position has one span more than it has moments.
    size = len(first) + len(positions.row)
    before = np.arange(len(first)) + position
    after = before + 1
    of_span = np.repeat(np.arange(len(positions.row)), np.bincount(position, minlength=len(positions.row)) + 1)
    no_order = np.full(size, -1)
    spans = _Spans(
        of_span, positions.start[of_span], positions.end[of_span], np.zeros(size, bool), no_order, no_order.copy()
    )
    spans.end[before], spans.failed[before], spans.last_order[before] = moment, failed, first
    spans.start[after], spans.first_order[after] = moment, last
    occupied = np.ones(size, bool)
    occupied[after[empties]] = False
    occupied[before[opens_position & only_installs]] = False
    # A part that goes into an empty position and fails at once has a life, of no length.
    at_once = was_empty & failed
    occupied[before[at_once]] = True
    spans.start[before[at_once]], spans.first_order[before[at_once]] = moment[at_once], last[at_once]
    return spans[occupied], len(first)


def _as_repairs(orders: Orders, spans: _Spans) -> tuple[_Spans, Ints, Floats]:
    """The spans, each from when its machine was new; their machines; and the failures that each failed one ends in.

    Only an installation begins a new machine. Other orders leave its age as it was. Failures at one moment all count.
    """
    installs = np.append(orders.status == Status.INSTALLED, False)  # the last stands for no order
    is_new = (np.diff(spans.position, prepend=-1) != 0) | installs[spans.first_order]
    machine = np.cumsum(is_new) - 1
    is_failure = orders.status == Status.FAILED
    is_repeat = is_failure[1:] & (np.diff(orders.position) == 0) & (np.diff(orders.moment) == 0)
    batch = np.cumsum(np.append(True, ~is_repeat))  # [orders]: equal for the failures of one position at one moment
    failures = np.where(spans.failed, np.bincount(batch)[batch[spans.last_order]], 1.0)
    return replace(spans, start=spans.start[is_new][machine]), machine, failures


def _check_lives_are_known(log: Log, lives: _Spans, unknown_starts: int) -> None:
    if not len(lives.start):
        detail = (
            "No life is left to fit: each has zero length, or ended before the records of failures begin. Check "
            "observed_from and the dates."
        )
        if unknown_starts:
            detail = (
                "No life has a known start. List the assets in `units`, and name their dates in columns.start_date."
            )
        raise Refusal("invalid_data", detail, at=log.orders.source.table.pointer)
    if open_lives := int(np.isnan(lives.end).sum()):
        problem = f"The parts that are still in service ({open_lives:,}) have no end."
        if log.is_dated:
            detail = f"{problem} Set as_of to the date on which the records were taken."
            raise Refusal("invalid_data", detail, at="/as_of")
        meter = quoted(log.orders.source.roles["time"].name)
        detail = f"{problem} List the assets in `units`, each with its current meter reading in a column {meter}."
        raise Refusal("invalid_data", detail, at="/units")


def _ages(log: Log, lives: _Spans, options: TableOptions, failures_at_zero: bool) -> Ages:
    age = log.age(lives.end - lives.start)
    entry = log.age(np.maximum(log.positions.observed_from[lives.position] - lives.start, 0))
    lower, upper = age, np.where(lives.failed, age, np.inf)
    if options.resolution is not None:
        lower, upper = allow_for_rounding(lower, upper, options.resolution, options.rounding)
    at_once = lives.failed & (age == 0)
    if log.is_dated and at_once.any():  # a failure on the day of installation is one within a day
        step = next((step for step in (DAY, HOUR, MINUTE) if not (log.orders.moment % step).any()), 1.0)
        upper = np.where(at_once, np.maximum(upper, log.age(np.array(step))), upper)
    if not failures_at_zero and (upper == 0).any():
        log.orders.add_fault(
            "time", lives.last_order[upper == 0], REPAIR_AT_AGE_ZERO if options.repairs else AT_AGE_ZERO
        )
        log.orders.source.faults.refuse_if_any()
    return Ages(np.maximum(lower, entry), upper, entry, age, log.time_unit, lives.failed)


def _modes(orders: Orders, lives: _Spans, limits: Limits) -> Category:
    """Each failure's cause stands on the order that ends the life."""
    row = orders.row[lives.last_order[lives.failed]]
    is_failure = np.zeros(len(orders.row), bool)
    is_failure[row] = True
    modes = read_modes(orders.source.roles["mode"], is_failure, orders.source.faults, limits)
    orders.source.faults.refuse_if_any()
    codes = np.zeros(len(lives.failed), modes.codes.dtype)
    codes[lives.failed] = modes.codes[row]
    return Category(codes, modes.levels)


def _covariates(
    log: Log, lives: _Spans, options: TableOptions
) -> tuple[dict[str, Floats | Category], dict[str, Bools]]:
    """Each life's covariates; and for each covariate that some lives lack, which those are."""
    covariates: dict[str, Floats | Category] = {}
    missing = {}
    for name in log.covariates:
        covariates[name], lacking = log.covariate(name, lives.position, lives.first_order)
        if lacking.any():
            missing[name] = lacking
    if options.by and log.positions.level is not None:
        covariates[options.by] = log.positions.level[lives.position]
    if missing and options.missing == "refuse":
        _refuse_missing(log, lives, missing)
    return covariates, missing


def _refuse_missing(log: Log, lives: _Spans, missing: dict[str, Bools]) -> None:
    """Name the cells that should have given the values."""
    cause = empty_cell_cause(np.any(list(missing.values()), axis=0), lives.failed, np.ones(len(lives.failed)))
    orders, assets = log.orders.source, log.positions.source
    for name, lacking in missing.items():
        if name in assets.covariates:
            rows = log.positions.row[lives.position[lacking]]
            assets.faults.add(assets.covariates[name], np.isin(np.arange(len(assets.table)), rows), cause)
        else:
            rows = log.orders.row[lives.first_order[lacking & (lives.first_order >= 0)]]
            orders.faults.add(orders.covariates[name], np.isin(np.arange(len(orders.table)), rows), cause)
    assets.faults.refuse_if_any()
    orders.faults.refuse_if_any()
    name, lacking = next(iter(missing.items()))
    detail = (
        f"The log gives {quoted(name)} for the part that each order puts in, so {lacking.sum():,} lives that began "
        f"with their asset have none. Give it for those in a column {quoted(name)} of the asset list, or fit without "
        "it."
    )
    raise Refusal("invalid_data", detail, at="/units")


def _unknown_start_warnings(spans: _Spans, log: Log) -> Iterator[ModelWarning]:
    if len(spans.start):
        open_lives = ((spans.last_order < 0) & ~log.positions.retired[spans.position]).sum()
        detail = (
            f"Left out {len(spans.start):,} lives whose start is unknown: {spans.failed.sum():,} that failed, and "
            f"{open_lives:,} still in service. If the log goes back to the assets' installation, give those dates in "
            "`units` and name them in columns.start_date."
        )
        yield ModelWarning(code="rows_dropped", detail=detail)


def _early_start_warnings(log: Log, lives: _Spans, *, renewed: bool) -> Iterator[ModelWarning]:
    """Replacements before the log began are not in it, and the parts then in service look older than they were.

    That holds only where an order has `renewed` the part. Failures that the log lacks matter in any case.
    """
    original = lives.first_order < 0
    observed_from = log.positions.observed_from[lives.position]
    unseen = original & (lives.start < observed_from)
    if renewed and unseen.any() and (log.orders.moment >= log.positions.observed_from[log.orders.position]).all():
        detail = (
            f"{unseen.sum():,} parts in service when the records began were assumed to be their assets' original "
            "parts. If some had been replaced before, lives look too long: add those orders, or leave these assets' "
            "starts empty."
        )
        yield ModelWarning(code="uncertain_reading", detail=detail)
    whole = ~original & (lives.last_order >= 0)
    if not log.is_dated or np.isfinite(observed_from).any() or whole.sum() < _LEAST_LIVES_TO_TELL_A_GAP:
        return
    silence = log.orders.moment.min() - lives.start.min()
    if silence > (lives.end - lives.start)[whole].max():
        first_day = np.datetime64(int(log.orders.moment.min() // DAY), "D")
        detail = (
            f"The log has no order for {silence / DAY:,.0f} days after the first asset was installed, which is longer "
            f"than any life between two orders. If the records only begin near {first_day}, lives look too long: "
            "set observed_from."
        )
        yield ModelWarning(code="uncertain_reading", detail=detail)
