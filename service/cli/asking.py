"""What `wearout predict` and `wearout forecast` share, and `evaluate` in part: options, and sending the query."""

import json
from collections.abc import Callable
from typing import BinaryIO

import click

from service.cli.flags import field_option
from service.cli.options import (
    column_option,
    connect,
    damage_option,
    format_option,
    option_group,
    parse_values,
    service_options,
    spec_option,
    uploads,
)
from service.cli.output import show_beside_csv, show_json
from wearout.core.types import Json
from wearout.library.client import form

_BOUNDS = ("auto", "calibrated", "wald", "likelihood_ratio", "likelihood_ratio_fixed_shape", "none")

answer_options = option_group(
    field_option("--confidence", type=float, help="Of the bounds; 0.95 by default."),
    field_option("--sides", values=("two", "lower", "upper"), help="Of the bounds."),
    field_option("--bounds", values=_BOUNDS, help="Their method."),
    damage_option,
    field_option("--without-mode", "without_modes", multiple=True, metavar="MODE", help="Designed out. Repeatable."),
)
query_options = option_group(
    click.argument("model"),
    click.option("-f", "--file", type=click.File("rb"), help="A table with one unit to a row; - for standard input."),
    column_option("The file's id, age, count, usage_rate or start."),
    format_option("--format", "the file"),
    field_option(
        "-c",
        "--covariate",
        "covariates",
        multiple=True,
        callback=parse_values,
        metavar="NAME=VALUE",
        help="Repeatable.",
    ),
    answer_options,
    field_option("--time-unit", help="Of the times asked and answered."),
    spec_option,
    click.option("--csv", "as_csv", is_flag=True, help="Print a row of CSV for each unit."),
    service_options,
)


def ask(
    url: str,
    path: str,
    request: Json,
    file: BinaryIO | None,
    show: Callable[[Json], None],
    *,
    as_json: bool,
    as_csv: bool,
) -> None:
    """Send the query, and print its answer as JSON, as CSV, or else by `show`."""
    if as_json and as_csv:
        raise click.UsageError("Give --json or --csv, not both.")
    if file is None and "columns" in request:
        raise click.UsageError("--column needs --file.")
    client = connect(url)
    body = {"json": request} if file is None else form(uploads(file=file), request)
    if as_csv:
        answer = client.fetch("POST", path, "text/csv", **body)
        click.echo(answer.content, nl=False)
        show_beside_csv(json.loads(answer.headers["X-Answer"]))
    elif as_json:
        show_json(client.call("POST", path, **body))
    else:
        show(client.call("POST", path, **body))
