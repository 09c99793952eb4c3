"""The service's answers and refusals, written for a terminal."""

import json
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import click
from rich import box
from rich.console import Console
from rich.padding import Padding
from rich.table import Table

from service.cli.flags import in_flags
from wearout.core.errors import Refusal
from wearout.core.types import Json
from wearout.library.client import Client, ServiceRefusal, Unreachable, model_path
from wearout.library.summary import (
    LEVELS_TITLE,
    PARTS,
    SHOWN_LEVELS,
    cell,
    facts,
    level_table,
    parts,
    printable,
    statistics_line,
    summary_tables,
    warning_line,
)

console = Console(markup=False, emoji=False, highlight=False)  # users' text stays text

# As in `wearout.queries.outputs`, which is too slow for the command line to import.
_OVER_TIME = (
    "survival",
    "failure_probability",
    "hazard",
    "cumulative_hazard",
    "density",
    "restricted_mean",
    "expected_failures",
)
_SHOWN_CELLS = 4
_SHOWN_UNITS = 10
_SHOWN_LEVELS = 20


@contextmanager
def reporting_refusals() -> Iterator[None]:
    """End a command whose `Client` is refused with one message, and exit code 1."""
    try:
        yield
    except Refusal as refusal:
        raise click.ClickException(_message(refusal)) from None


def _message(refusal: Refusal) -> str:
    if isinstance(refusal, ServiceRefusal):
        return "\n".join(map(printable, _problem_lines(refusal)))
    if isinstance(refusal, Unreachable):
        return f"{refusal.detail} Run `wearout serve`, or set --url."
    if refusal.code == "unauthorized":  # the client could not put the key in a header
        return "WEAROUT_API_KEY must be ASCII, on one line."
    return refusal.detail


def _problem_lines(refusal: Refusal) -> Iterator[str]:
    yield f"{in_flags(refusal.detail)} ({refusal.code})"
    for fault in refusal.errors:
        if fault["detail"] in refusal.detail:
            continue
        if fault["pointer"] and "row" not in fault:  # a fault in a table names its row already
            yield "  " + in_flags(f"{fault['pointer']}: {fault['detail']}")
        else:
            yield "  " + in_flags(fault["detail"])
    if refusal.code == "unauthorized":
        yield "Set WEAROUT_API_KEY."


def show_json(answer: Json) -> None:
    click.echo(json.dumps(answer, indent=2))


def note(text: str) -> None:
    """On standard error, so that standard output can be piped."""
    click.echo(printable(text), err=True)


def show_prediction(answer: Json) -> None:
    _heading(_title(answer))
    shown_warnings = []
    for result in answer["results"]:
        given = dict(result["covariates"])
        if result["age"]:
            given["age"] = result["age"]
        if given:
            _line("at " + ", ".join(f"{name} = {cell(value)}" for name, value in given.items()))
        show_table(("", *PARTS), _scenario_rows(result, answer))
        _warnings(result["warnings"])
        shown_warnings += result["warnings"]
    _warnings([warning for warning in answer["warnings"] if warning not in shown_warnings])


def show_forecast(answer: Json) -> None:
    """The fleet's counts at each horizon; then those of its levels and modes, and its riskiest units, at the last."""
    _heading(_title(answer))
    horizons = [f"by {cell(horizon)}" for horizon in answer["horizons"]]
    spares = f"spares ({100 * answer['service_level']:g}%)"
    rows = _rows(horizons, answer["failures"])
    show_table(("failures", *PARTS, spares), [[*row, count] for row, count in zip(rows, answer["spares"], strict=True)])
    if answer.get("planned"):
        show_table(("planned replacements", *PARTS), _rows(horizons, answer["planned"]))
    if levels := answer.get("levels"):
        by_level = [[each["level"], *_last(each["failures"]), each["spares"][-1]] for each in levels]
        show_table((f"failures {horizons[-1]}", *PARTS, spares), by_level)
    if modes := answer.get("modes"):
        show_table((f"failures {horizons[-1]}", *PARTS), [[each["mode"], *_last(each["failures"])] for each in modes])
    riskiest = [[str(unit["id"]), *_last(unit["failure_probability"])] for unit in answer["units"][:_SHOWN_UNITS]]
    show_table((f"riskiest units: failure probability {horizons[-1]}", *PARTS), riskiest)
    _warnings(answer["warnings"])


def show_evaluation(answer: Json) -> None:
    """The counts in all and by age, and those of the worst levels."""

    def row(label: str, group: Json) -> list[Any]:
        return [label, group["observed"], group["expected"], *parts(group["ratio"]), "drift" * group["drift"]]

    unit = f", ages in {answer['time_unit']}" if answer["time_unit"] else ""
    _heading("{model[name]}/{model[version]} on {units:,} units".format(**answer) + unit)
    headings = ("observed", "expected", "ratio", "lower", "upper", "")
    bands = [row(f"{cell(band['from_age'])} to {cell(band['to_age'])}", band) for band in answer["by_age"]]
    show_table(("ages", *headings), [row("all", answer), *(bands if len(bands) > 1 else ())])
    if levels := answer["levels"]:
        show_table(("worst levels", *headings), [row(each["level"], each) for each in levels[:_SHOWN_LEVELS]])
    scores = [name for name in ("log_likelihood", "concordance") if answer[name] is not None]
    _line(", ".join(f"{name} {cell(answer[name])}" for name in scores))
    _warnings(answer["warnings"])


def show_beside_csv(about: Json) -> None:
    """On standard error: what answered, and the first warning of each code."""
    note(_title(about))
    for warning in about["warnings"]:
        note(in_flags(warning_line(warning)))


def _title(answer: Json) -> str:
    model = answer["model"]
    unit = f"times in {answer['time_unit']}, " if answer["time_unit"] else ""
    bounds = "no bounds" if answer["bounds"] == "none" else f"{100 * answer['confidence']:g}% {answer['bounds']} bounds"
    return f"{model['name']}/{model['version']}: {unit}{bounds}"


def _last(estimates: Json) -> list[Any]:
    """The estimate and its bounds at the last horizon."""
    return [None if values is None else values[-1] for values in parts(estimates)]


def show_preview(preview: Json, *, with_warnings: bool) -> None:
    proposed = (preview.get("proposal") or {}).get("columns", {})
    _show_columns("Read", preview, preview["roles"] | {f"{role}?": column for role, column in proposed.items()})
    if "units" in preview:
        _show_columns("Read the asset list", preview["units"], preview["roles"])
    if preview["data"]:
        if "conversion" in preview["data"]:
            _show_conversion(preview["data"]["conversion"], preview["read_as"])
        counts = "{rows:,} rows, {units:,} units: {failures:,} failed, {right_censored:,} still working\n"
        _line(counts.format(**preview["data"]))
    if with_warnings:
        _warnings(preview["warnings"])


def _show_columns(verb: str, table: Json, roles: Json) -> None:
    file_format = {name: value for name, value in table["format"].items() if value is not None}
    _heading(f"{verb} with " + ", ".join(f"{name.replace('_', ' ')} {value!r}" for name, value in file_format.items()))
    role_of = {column: role for role, column in roles.items()}
    rows = []
    for index, column in enumerate(table["columns"]):
        first_cells = " | ".join(row["cells"][index] for row in table["first_rows"][:_SHOWN_CELLS])
        if "level_count" in column:
            rows.append([column["name"], "by", f"{column['level_count']:,} levels", first_cells])
        else:
            rows.append([column["name"], role_of.get(column["name"]), column["type"], first_cells])
    show_table(("column", "role", "holds", "first cells"), rows, numeric=False)


def _show_conversion(conversion: Json, first_lives: Json) -> None:
    _heading("The first lives made")
    show_table(list(first_lives), list(zip(*first_lives.values(), strict=True)))
    if "age_of_return" in conversion:
        _line(f"Age of a return k {conversion['period']}s after its shipment: {conversion['age_of_return']}")
    for entry in conversion["left_out"]:
        _line(f"Left out, {entry['detail']}: {entry['count']:,}")


def show_version(client: Client, version: Json, lead: str = "") -> None:
    aliases = "".join(f" @{alias}" for alias in version["aliases"])
    unit = f", times in {version['time_unit']}" if version["time_unit"] else ""
    _heading(f"{lead}{version['name']}/{version['version']}{aliases}: {version['family']}{unit}")
    if version.get("description"):
        _line(version["description"])
    for fact in facts(version):
        _line(fact)
    for table in summary_tables(version):
        show_table(*table)
    if "levels" in version:
        path = model_path(version["name"], "versions", version["version"], "levels")
        levels = client.call("GET", path, params={"sort": "-failures", "limit": SHOWN_LEVELS})["items"]
        _line(LEVELS_TITLE)
        show_table(*level_table(version, levels))
    _line(statistics_line(version))
    _warnings(version["warnings"])


def _scenario_rows(result: Json, answer: Json) -> Iterator[Sequence[Any]]:
    """The rows of one scenario's table: a label, an estimate and its bounds."""
    for output in _OVER_TIME:
        if output in result:
            labels = [f"{output.replace('_', ' ')} at {cell(time)}" for time in answer["times"]]
            yield from _rows(labels, result[output])
    for mode, incidence in result.get("incidence", {}).items():
        yield from _rows([f"incidence of {mode} at {cell(time)}" for time in answer["times"]], incidence)
    if "mttf" in result:
        label = "mean remaining life" if result["age"] else "MTTF"
        yield [label, *parts(result["mttf"])]
    if "quantiles" in result:
        labels = [f"B{100 * fraction:g} life" for fraction in answer["quantiles"]]
        yield from _rows(labels, result["quantiles"])


def _rows(labels: list[str], estimates: Json) -> Iterator[Sequence[Any]]:
    """One for each label, from the arrays of an estimate and its bounds."""
    absent = [None] * len(labels)
    columns = [absent if values is None else values for values in parts(estimates)]
    return zip(labels, *columns, strict=True)


def show_table(headings: Sequence[str], rows: Iterable[Sequence[Any]], *, numeric: bool = True) -> None:
    """The first column holds labels. If the others are `numeric`, they are set to the right."""
    table = Table(box=box.SIMPLE_HEAD, show_edge=False)
    for index, heading in enumerate(headings):
        table.add_column(printable(heading), justify="right" if numeric and index > 0 else "left", overflow="fold")
    for row in rows:
        table.add_row(*map(cell, row))
    console.print(Padding(table, (1, 0), expand=False))


def _warnings(warnings: list[Json]) -> None:
    for warning in warnings:
        _line(in_flags(warning_line(warning)), style="yellow")


def _heading(text: str) -> None:
    _line(text, style="bold")


def _line(text: str, style: str | None = None) -> None:
    console.print(printable(text), style=style)
