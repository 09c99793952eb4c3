"""What `wearout predict` and `wearout forecast` share: their common options, and sending the query."""

import json
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any, BinaryIO

import click

from service.cli.options import json_option, parse_pairs, read_spec, url_option, without_empty
from service.cli.output import show_beside_csv
from wearout.core.types import Json
from wearout.library.client import Client, form

_OPTIONS = (
    click.argument("model"),
    click.option("-f", "--file", type=click.File("rb"), help="A table with one unit to a row; - for standard input."),
    click.option(
        "--column",
        "columns",
        multiple=True,
        callback=parse_pairs,
        metavar="ROLE=COLUMN",
        help="The file's id, age, count, usage_rate or start. ROLE= ignores a column of that name. Repeatable.",
    ),
    click.option(
        "-c", "--covariate", "covariates", multiple=True, callback=parse_pairs, metavar="NAME=VALUE", help="Repeatable."
    ),
    click.option("--confidence", type=float, help="Of the bounds; 0.95 by default."),
    click.option("--sides", help="two, lower or upper."),
    click.option("--bounds", help="auto, calibrated, wald, likelihood_ratio, likelihood_ratio_fixed_shape or none."),
    click.option("--time-unit", help="Of the times asked and answered."),
    click.option("--spec", metavar="JSON|FILE", help="Any fields of the request. Options win over them."),
    click.option("--csv", "as_csv", is_flag=True, help="Print a row of CSV for each unit."),
    json_option,
    url_option,
)


def query_options(command: Callable[..., Any]) -> Callable[..., Any]:
    for option in reversed(_OPTIONS):
        command = option(command)
    return command


def request_of(spec: str | None, options: Json) -> Json:
    """The options win over `spec`; `columns` and `covariates` key by key."""
    request = read_spec(spec)
    given = options | {
        "columns": {role: column or None for role, column in options["columns"].items()},
        "covariates": {name: _covariate_value(text) for name, text in options["covariates"].items()},
    }
    for field in ("columns", "covariates"):
        if isinstance(request.get(field), dict):
            given[field] = request[field] | given[field]
    return request | without_empty(given)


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
    client = Client(url, os.environ.get("WEAROUT_API_KEY"))
    body = {"json": request} if file is None else form({"file": (Path(file.name).name, file.read())}, request)
    if as_csv:
        answer = client.fetch("POST", path, "text/csv", **body)
        click.echo(answer.content, nl=False)
        show_beside_csv(json.loads(answer.headers["X-Answer"]))
    elif as_json:
        click.echo(json.dumps(client.call("POST", path, **body), indent=2))
    else:
        show(client.call("POST", path, **body))


def _covariate_value(text: str) -> Any:
    """A number if JSON would read one; so 007 stays a level, and "1.10" in quotes does too."""
    try:
        value = json.loads(text, parse_constant=str)
    except ValueError:
        return text
    return value if type(value) in (int, float, str) else text
