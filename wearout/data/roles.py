"""Which column plays which role: the one that the request names, else one with the role's name, else a synonym."""

from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress

from wearout.core.errors import Refusal, pointer
from wearout.data.cells import SAMPLE, SEARCHED_COLUMNS, Column, Table, name_key
from wearout.data.dates import MINUTE, holds_dates, read_dates
from wearout.data.durations import duration_seconds, holds_durations, holds_times_of_day
from wearout.data.faults import Faults, listed, quoted
from wearout.data.options import MAPPED_ONLY, ROLES, TableOptions
from wearout.data.proposal import Proposal, propose
from wearout.data.status import looks_like_status

AGE_FORMS: tuple[tuple[str, ...], ...] = (("time",), ("lower", "upper"), ("start_date", "end_date"))
_AGE_ROLES = frozenset(role for form in AGE_FORMS for role in form)
ROLE_PREFIX = "role:"  # marks a role in an export where a covariate has taken its name
IN_SERVICE_HEADING = f"{ROLE_PREFIX}in_service"  # in an export; the bare name gives no role
_LAST_INSPECTED = "Last Inspected"
_STATE_END = "State End Time"
# Names that can mean only one role. All but the first head the columns of a Weibull++ sheet.
SYNONYMS = {
    "counts": "count",
    "Number in State": "count",
    "State F or S": "event",
    _STATE_END: "time",
    _LAST_INSPECTED: "lower",
}
_FOUND_BY_NAME = [role for role in ROLES if role not in MAPPED_ONLY]
ROLE_NAMES = (*_FOUND_BY_NAME, *(ROLE_PREFIX + role for role in _FOUND_BY_NAME), *SYNONYMS)
_SPAN_TOLERANCE = MINUTE  # a duration may be written without its seconds


def assign_roles(table: Table, options: TableOptions, covariates: Collection[str]) -> dict[str, Column]:
    """Role to column, with exactly one of the forms in which ages can be given."""
    roles, mapped_forms = _named_roles(table, options, covariates)
    if not roles.keys() & _AGE_ROLES:
        detail = (
            "No column is named as the ages. Name one in columns.time, or else give columns.lower and columns.upper, "
            f"or columns.start_date and columns.end_date. {describe_columns(table)}"
        )
        proposal = propose(table, options, roles, covariates)
        raise Refusal("invalid_data", f"{detail} {proposal.advice}" if proposal else detail, at="/columns/time")
    form = _age_form(table, roles, mapped_forms or list(AGE_FORMS))
    if form == ("time",) and not mapped_forms:
        _check_time_is_an_age(table, roles)
    other_forms = _AGE_ROLES.difference(form)
    return {role: roles[role] for role in ROLES if role in roles and role not in other_forms}


def propose_roles(table: Table, options: TableOptions, covariates: Collection[str]) -> Proposal | None:
    """What the request might add, where it and the columns' names leave the ages, their unit or the status open."""
    roles, _ = _named_roles(table, options, covariates)
    return propose(table, options, roles, covariates)


def _named_roles(
    table: Table, options: TableOptions, covariates: Collection[str]
) -> tuple[dict[str, Column], list[tuple[str, ...]]]:
    """Every role that has a column, and the form of the ages if the request maps one."""
    mapped = {
        role: require_column(table, name, pointer("columns", role)) for role, name in options.columns.items() if name
    }
    _check_one_role_each(mapped)
    mapped_forms = [form for form in AGE_FORMS if mapped.keys() & form]
    if len(mapped_forms) > 1:
        raise Refusal(
            "invalid_request",
            "Give the ages in one way only: columns.time; or columns.lower and columns.upper; or columns.start_date "
            "and columns.end_date.",
            at="/columns",
        )
    open_roles = set(_FOUND_BY_NAME) - options.columns.keys()
    if mapped_forms:
        open_roles -= _AGE_ROLES.difference(mapped_forms[0])

    covariate_keys = {name_key(name) for name in covariates}
    roles = dict(mapped)
    for role in open_roles:
        column = _column_named_as(role, table, covariate_keys)
        if column is not None and column not in mapped.values():
            roles[role] = column

    if "in_service" not in options.columns and (exported := table.find(IN_SERVICE_HEADING)) is not None:
        roles["in_service"] = exported

    if any(roles.keys() >= set(form) for form in AGE_FORMS):
        open_roles -= _AGE_ROLES
    taken = covariate_keys | {column.key for column in roles.values()}
    for role, column in _synonyms(table, taken).items():
        if role in open_roles:
            roles.setdefault(role, column)
    return roles, mapped_forms


def layout_roles(
    table: Table, options: TableOptions, covariates: Collection[str], required: Sequence[str], optional: Sequence[str]
) -> dict[str, str]:
    """Role to column name, for a layout that has these roles in this table."""
    taken = {name_key(name) for name in (*covariates, *options.columns.values()) if name}
    roles = {}
    for role in (*required, *optional):
        if name := options.columns.get(role):
            roles[role] = require_column(table, name, pointer("columns", role))
        elif role not in options.columns and name_key(role) not in taken and (column := table.find(role)) is not None:
            roles[role] = column
        elif role in required:
            detail = f"Layout {options.layout} needs a column in columns.{role}. {describe_columns(table)}"
            raise Refusal("invalid_data", detail, at=pointer("columns", role))
    _check_one_role_each(roles)
    return {role: column.name for role, column in roles.items()}


def is_inspection_sheet(lower: Column, upper: Column) -> bool:
    """Whether the two ages are headed as in Weibull++."""
    return (lower.key, upper.key) == (name_key(_LAST_INSPECTED), name_key(_STATE_END))


def require_column(table: Table, name: str, at: str) -> Column:
    column = table.find(name)
    if column is None:
        in_table = "" if table.part == "data" else f" in {table.part}"
        raise Refusal("invalid_data", f"There is no column {quoted(name)}{in_table}. {describe_columns(table)}", at=at)
    return column


def check_no_status_is_unused(table: Table, used: Collection[Column]) -> None:
    """Guard the rule that with no `event` all failed."""
    for column in table.columns:
        if column not in used and looks_like_status(column):
            detail = (
                f"Column {quoted(column.name)} looks like a status, but is not used, so every row would count as a "
                "failure. Name it in columns.event, or set columns.event to null if all did fail."
            )
            raise Refusal(
                "invalid_data", detail, errors=[{"pointer": "/columns/event", "detail": detail, "column": column.name}]
            )


def _column_named_as(role: str, table: Table, covariate_keys: Collection[str]) -> Column | None:
    column = table.find(ROLE_PREFIX + role)
    # Age at entry is a usual covariate. Any other column asked for as one only shares a role's name.
    if column is None and (role == "entry" or name_key(role) not in covariate_keys):
        return table.find(role)
    return column


def _synonyms(table: Table, taken: Collection[str]) -> dict[str, Column]:
    """The roles of the columns that bear a synonym, except those whose keys are `taken`."""
    free = {column.key for column in table.columns}.difference(taken)
    roles = {
        role: require_column(table, name, table.pointer) for name, role in SYNONYMS.items() if name_key(name) in free
    }
    # A last inspection is a role only beside a state's end, which is then the upper end of an interval.
    if "lower" in roles and "time" in roles:
        roles["upper"] = roles.pop("time")
    else:
        roles.pop("lower", None)
    return roles


def _check_one_role_each(given: dict[str, Column]) -> None:
    for role, column in given.items():
        sharing = [other for other in given if given[other] is column]
        if len(sharing) > 1 and set(sharing) not in ({"lower", "upper"}, {"lower", "entry"}, {"event", "mode"}):
            detail = f"Column {quoted(column.name)} cannot be both {' and '.join(sharing)}."
            raise Refusal("invalid_request", detail, at=pointer("columns", role))


def _age_form(table: Table, roles: dict[str, Column], forms: list[tuple[str, ...]]) -> tuple[str, ...]:
    """The first of `forms` whose roles all have a column."""
    complete = [form for form in forms if roles.keys() >= set(form)]
    if ("time",) in complete and ("lower", "upper") in complete:
        detail = (
            "The table has time as well as lower and upper. Name the ones to use: columns.time, or else columns.lower "
            "and columns.upper."
        )
        raise Refusal("invalid_data", detail, at="/columns")
    if complete:
        return complete[0]
    form = next(form for form in forms if roles.keys() & form)
    has, lacks = form if form[0] in roles else form[::-1]
    detail = f"The table has {has} but no {lacks}. Name it in columns.{lacks}. {describe_columns(table)}"
    raise Refusal("invalid_data", detail, at=pointer("columns", lacks))


def describe_columns(table: Table) -> str:
    names = listed([column.name for column in table.columns])
    if table.format.header_row is None:
        return f"The columns are {names}."
    field = table.format_field
    settings = f"{field}.sheet" if table.sheets else f"{field}.separator, {field}.encoding"
    return f"Row {table.format.header_row} names {names}; if that is misread, set {settings} or {field}.header_row."


def _check_time_is_an_age(table: Table, roles: Mapping[str, Column]) -> None:
    """Refuse clock times beside two columns of dates, unless they are the spans between those dates."""
    time = roles["time"]
    if not holds_times_of_day(time):
        return
    dates = [roles[role] for role in ("start_date", "end_date") if role in roles]
    if len(dates) < 2:
        dates = _date_columns(table)[:2]
    if len(dates) < 2 or _is_span(time, dates, table):
        return
    names = listed([date.name for date in dates])
    detail = (
        f"Column {quoted(time.name)} may be a time of day, beside the dates in {names}. "
        "To take ages from the dates, name them in columns.start_date and columns.end_date. "
        "Only if it does hold ages, name it in columns.time."
    )
    raise Refusal("invalid_data", detail, at="/columns")


def warn_of_time_of_day(time: Column, table: Table, faults: Faults) -> None:
    """Warn of clock times beside a single date, as in a log."""
    if not holds_times_of_day(time):
        return
    dates = _date_columns(table)
    if len(dates) == 1:
        faults.warn(
            f"Column {quoted(time.name)} was read as ages, but may be the time of day on the date in "
            f"{quoted(dates[0].name)}. If it does hold ages, name it in columns.time."
        )


def _date_columns(table: Table) -> list[Column]:
    return [column for column in table.columns[:SEARCHED_COLUMNS] if holds_dates(column[SAMPLE])]


def _is_span(time: Column, dates: list[Column], table: Table) -> bool:
    if not holds_durations(time):
        return False
    with suppress(Refusal):  # dates that cannot be read confirm nothing
        (start, end), _ = read_dates(dates, Faults(table))
        span = abs(end.middle - start.middle)
        error = abs(span - duration_seconds(time))  # NaN where a cell is empty
        return bool((error <= _SPAN_TOLERANCE).any() and not (error > _SPAN_TOLERANCE).any())
    return False
